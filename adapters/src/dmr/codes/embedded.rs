//! The code that spreads link control over four voice bursts (B.2.1).

use super::hamming;
use crate::dmr::link_control::LcBytes;
use crate::fec::bits::{field, set_field};

/// The 32 bits in the middle of each of the bursts B to E.
pub(crate) type Fragments = [u32; 4];

/// The code's distance is 8, so up to this many errors have one explanation only.
pub(crate) const SURELY_CORRECTED: u32 = 3;

/// Where each row's bits lie in the link control. The ten-bit rows end in a checksum bit.
const DATA_FIELDS: [(usize, usize); 7] =
    [(0, 11), (11, 11), (22, 10), (32, 10), (42, 10), (52, 10), (62, 10)];

pub(crate) fn encode(lc: &LcBytes) -> Fragments {
    let checksum = checksum(lc);
    let mut rows = [0; 8];
    for (index, (start, width)) in DATA_FIELDS.into_iter().enumerate() {
        let bits = field(lc, start, width);
        let data = if width == 11 { bits } else { bits << 1 | checksum >> (6 - index) & 1 };
        rows[index] = with_parity(hamming::encode(data as u16));
        rows[7] ^= rows[index];
    }
    let mut fragments = Fragments::default();
    for cell in 0..128 {
        let bit = rows[cell % 8] >> (15 - cell / 8) & 1;
        fragments[cell / 32] = fragments[cell / 32] << 1 | u32::from(bit);
    }
    fragments
}

/// The link control, and how many bits were wrong.
pub(crate) fn decode(fragments: &Fragments) -> Option<(LcBytes, u32)> {
    let mut received = [0_u16; 8];
    for cell in 0..128 {
        let bit = fragments[cell / 32] >> (31 - cell % 32) & 1;
        received[cell % 8] = received[cell % 8] << 1 | bit as u16;
    }
    let corrected = received.map(|row| with_parity((row >> 1) ^ hamming::error(row >> 1)));

    // One row can be rebuilt from the others. That uses up the column parity, so few errors are
    // allowed; with the columns agreeing, every row may have had one.
    let mismatch = corrected.iter().fold(0, |parity, row| parity ^ row);
    let (rows, errors) = (0..8).find_map(|suspect| {
        let mut rows = corrected;
        rows[suspect] ^= mismatch;
        let by_row: [u32; 8] = std::array::from_fn(|row| (rows[row] ^ received[row]).count_ones());
        let errors = by_row.iter().sum();
        let scattered = mismatch == 0 && by_row.iter().all(|errors| *errors <= 1);
        (errors <= SURELY_CORRECTED || scattered).then_some((rows, errors))
    })?;

    let mut lc = LcBytes::default();
    for (row, (start, width)) in rows.into_iter().zip(DATA_FIELDS) {
        set_field(&mut lc, start, width, u32::from(row >> (16 - width)));
    }
    let sent = rows[2..7].iter().fold(0, |sum, row| sum << 1 | u32::from(row >> 5 & 1));
    (sent == checksum(&lc)).then_some((lc, errors))
}

fn checksum(lc: &LcBytes) -> u32 {
    lc.iter().map(|byte| u32::from(*byte)).sum::<u32>() % 31
}

/// Extends Hamming (15,11) to (16,11).
fn with_parity(word: u16) -> u16 {
    word << 1 | (word.count_ones() % 2) as u16
}
