//! The error-correcting codes of the air interface (TIA-102.BAAA).

use crate::fec::gf64;
use crate::fec::trellis::Trellis;

/// The rate 1/2 code of a signalling block.
pub(super) const TRELLIS: Trellis<4, 12> = Trellis([0x2C1F, 0xE0D3, 0x97A4, 0x5B68]);

const BCH_GENERATOR: u64 = 0o6331141367235453;
const GOLAY_GENERATOR: u64 = 0xC75;

/// The parity of each data bit of Hamming (10,6), the most significant first.
const HAMMING_PARITIES: [u8; 6] = [0xE, 0xD, 0xB, 0x7, 0x3, 0xC];

const fn remainder(mut word: u64, generator: u64) -> u64 {
    while word >> generator.ilog2() != 0 {
        word ^= generator << (word.ilog2() - generator.ilog2());
    }
    word
}

/// BCH (63,16).
pub(super) fn bch_encode(data: u16) -> u64 {
    let shifted = u64::from(data) << 47;
    shifted | remainder(shifted, BCH_GENERATOR)
}

/// The data, and how many bits were wrong: at most 11.
pub(super) fn bch_decode(word: u64) -> Option<(u16, u32)> {
    if remainder(word, BCH_GENERATOR) == 0 {
        return Some(((word >> 47) as u16, 0));
    }
    let mut bits: [u8; 63] = std::array::from_fn(|index| (word >> (62 - index) & 1) as u8);
    let errors = gf64::correct::<22>(&mut bits)?;
    Some((bits[..16].iter().fold(0, |data, bit| data << 1 | u16::from(*bit)), errors))
}

/// The wrong bits by syndrome. Golay (23,12) is perfect: each belongs to one set of up to three.
static GOLAY_ERRORS: [u32; 2048] = {
    let (mut errors, mut positions) = ([0; 2048], 0);
    while positions < 23 * 23 * 23 {
        let wrong: u32 =
            1 << (positions % 23) | 1 << (positions / 23 % 23) | 1 << (positions / 529);
        errors[remainder(wrong as u64, GOLAY_GENERATOR) as usize] = wrong;
        positions += 1;
    }
    errors
};

/// The data of a Golay (24,12) word, and whether it was corrected. The last bit could only detect a
/// fourth error, which the Reed-Solomon code around this one then corrects.
pub(super) fn golay_decode(word: u32) -> (u16, bool) {
    let wrong = GOLAY_ERRORS[remainder(u64::from(word >> 1), GOLAY_GENERATOR) as usize];
    (((word >> 1 ^ wrong) >> 11) as u16, wrong != 0)
}

/// The data of a Hamming (10,6) word, and whether it had errors.
pub(super) fn hamming_decode(word: u16) -> (u8, bool) {
    let data = (word >> 4) as u8;
    let rows = HAMMING_PARITIES.into_iter().zip([0x20, 0x10, 8, 4, 2, 1]);
    let set = rows.clone().filter(|(_, bit)| data & bit != 0);
    let syndrome = set.fold(word as u8 & 0xF, |sum, (parity, _)| sum ^ parity);
    let wrong = rows.into_iter().find(|(parity, _)| *parity == syndrome).map_or(0, |(_, bit)| bit);
    (data ^ wrong, syndrome != 0)
}
