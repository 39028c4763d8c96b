//! The CRC that ends a DMR or P25 block. DMR XORs a mask into it.

use crc::{CRC_16_GSM, Crc};

static CRC_16: Crc<u16> = Crc::<u16>::new(&CRC_16_GSM);

/// Stores in the last two bytes the CRC of those before.
pub(crate) fn seal(bytes: &mut [u8], mask: u16) {
    if let Some((data, crc)) = bytes.split_last_chunk_mut() {
        *crc = (CRC_16.checksum(data) ^ mask).to_be_bytes();
    }
}

pub(crate) fn is_sealed(bytes: &[u8], mask: u16) -> bool {
    bytes
        .split_last_chunk()
        .is_some_and(|(data, crc)| CRC_16.checksum(data) ^ mask == u16::from_be_bytes(*crc))
}
