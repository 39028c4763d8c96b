//! The two companding laws of ITU-T G.711. A code is a sign, a segment and a step within it.

const SIGN: u8 = 0x80;
/// Makes each segment of the mu-law start at a power of two.
const MU_BIAS: i16 = 0x84;
const A_LAW_INVERTED: u8 = 0x55;

fn segment_and_step(code: u8) -> (u8, i16) {
    (code >> 4 & 7, i16::from(code & 0x0F))
}

pub(super) fn expand_mu(code: u8) -> i16 {
    let (segment, step) = segment_and_step(!code);
    let magnitude = (((step << 3) + MU_BIAS) << segment) - MU_BIAS;
    if code & SIGN == 0 { -magnitude } else { magnitude }
}

pub(super) fn compress_mu(sample: i16) -> u8 {
    let biased = sample.saturating_abs().saturating_add(MU_BIAS);
    let segment = biased.ilog2() - 7;
    let code = (segment << 4) as u8 | (biased >> (segment + 3)) as u8 & 0x0F;
    !(if sample < 0 { code | SIGN } else { code })
}

pub(super) fn expand_a(code: u8) -> i16 {
    let magnitude = match segment_and_step(code ^ A_LAW_INVERTED) {
        (0, step) => (step << 4) + 8,
        (segment, step) => ((step << 4) + 0x108) << (segment - 1),
    };
    if code & SIGN == 0 { -magnitude } else { magnitude }
}

pub(super) fn compress_a(sample: i16) -> u8 {
    let magnitude = sample.saturating_abs();
    let segment = (magnitude | 0x80).ilog2() - 7;
    let code = (segment << 4) as u8 | (magnitude >> (segment.max(1) + 3)) as u8 & 0x0F;
    (if sample < 0 { code } else { code | SIGN }) ^ A_LAW_INVERTED
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_each_law_have_the_standards_values() {
        assert_eq!([0xFF, 0xFE, 0x80, 0x00].map(expand_mu), [0, 8, 32124, -32124]);
        assert_eq!([0xD5, 0x55, 0xAA, 0x2A].map(expand_a), [8, -8, 32256, -32256]);
        assert_eq!([0, i16::MAX, i16::MIN].map(compress_mu), [0xFF, 0x80, 0x00]);
        assert_eq!([0, i16::MAX, i16::MIN].map(compress_a), [0xD5, 0xAA, 0x2A]);
    }

    #[test]
    fn every_code_survives_expanding_and_compressing() {
        for code in 0..=u8::MAX {
            assert_eq!(compress_a(expand_a(code)), code);
            assert_eq!(expand_mu(compress_mu(expand_mu(code))), expand_mu(code));
        }
    }
}
