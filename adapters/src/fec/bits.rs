//! Fields that do not end on byte boundaries. Bit 0 is the first byte's most significant.
//!
//! The caller has checked the length: a bit beyond the end panics, as an index would.

pub(crate) fn bit(bytes: &[u8], index: usize) -> bool {
    bytes[index / 8] & (0x80 >> (index % 8)) != 0
}

pub(crate) fn set_bit(bytes: &mut [u8], index: usize, value: bool) {
    let mask = 0x80 >> (index % 8);
    bytes[index / 8] = if value { bytes[index / 8] | mask } else { bytes[index / 8] & !mask };
}

/// The `width` bits from `start` on, at most 32.
pub(crate) fn field(bytes: &[u8], start: usize, width: usize) -> u32 {
    let end = start + width;
    let spanned = &bytes[start / 8..end.div_ceil(8)];
    let window = spanned.iter().fold(0, |window, &byte| window << 8 | u64::from(byte));
    (window >> (end.next_multiple_of(8) - end) & ((1 << width) - 1)) as u32
}

/// A two's complement [`field`] of at least one bit.
pub(crate) fn signed_field(bytes: &[u8], start: usize, width: usize) -> i32 {
    (field(bytes, start, width) << (32 - width)).cast_signed() >> (32 - width)
}

/// Stores the low `width` bits of `value`.
pub(crate) fn set_field(bytes: &mut [u8], start: usize, width: usize, value: u32) {
    for offset in 0..width {
        set_bit(bytes, start + offset, value >> (width - 1 - offset) & 1 != 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_cross_bytes_and_leave_their_neighbours() {
        let mut bytes = [0xFF; 5];
        set_field(&mut bytes, 4, 32, 0x8234_5670);
        assert_eq!(bytes, [0xF8, 0x23, 0x45, 0x67, 0x0F]);
        assert_eq!(field(&bytes, 4, 32), 0x8234_5670);
        assert_eq!(field(&bytes, 10, 3), 0b100);
        assert_eq!(signed_field(&bytes, 10, 3), -4);
        assert_eq!(signed_field(&bytes, 8, 8), 0x23);
        assert!(bit(&bytes, 4) && !bit(&bytes, 5));
    }
}
