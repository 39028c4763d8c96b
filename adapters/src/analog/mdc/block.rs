//! The 112-bit block: a CRC, a systematic convolutional code of rate 1/2, and interleaving.

use crc::{Algorithm, Crc};

pub(super) const SYNC: u64 = 0x07_09_2A_44_6F;
pub(super) const SYNC_BITS: usize = 40;
pub(super) const BLOCK_BITS: usize = 112;
const DATA_BITS: usize = BLOCK_BITS / 2;

const CRC: Crc<u16> =
    Crc::<u16>::new(&Algorithm { xorout: 0xFFFF, check: 0xDE76, ..crc::CRC_16_KERMIT });

/// Parity bit n is the sum of data bits n, n - 2, n - 5 and n - 6.
const PARITY_TAPS: usize = 0b110_0101;
const STATES: usize = 64;
/// Noise is further than this from any block, so it never gets a try at the CRC.
const MOST_CORRECTED_BITS: usize = 14;
/// With half of its bits lost, a block is only a guess.
const MOST_FAINT_BITS: usize = 44;

/// What one block says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packet {
    pub op: u8,
    pub arg: u8,
    pub unit: u16,
}

/// Where bit `n` of the data and parity is on the air.
fn air_position(n: usize) -> usize {
    n % 7 * 16 + n / 7
}

/// `recent` has the newest data bit lowest.
fn parity(recent: usize) -> bool {
    (recent & PARITY_TAPS).count_ones() % 2 == 1
}

/// The bits to send for 56 data bits, of which the first is lowest.
fn encode(data: u64) -> [bool; BLOCK_BITS] {
    let (mut bits, mut recent) = ([false; BLOCK_BITS], 0);
    for n in 0..DATA_BITS {
        recent = recent << 1 | (data >> n & 1) as usize;
        bits[air_position(n)] = recent & 1 == 1;
        bits[air_position(DATA_BITS + n)] = parity(recent);
    }
    bits
}

/// The data whose block is nearest to `soft`, by Viterbi's algorithm.
fn most_likely(soft: &[f32; BLOCK_BITS]) -> u64 {
    let agreement = |bit: bool, n| if bit { soft[air_position(n)] } else { -soft[air_position(n)] };
    let mut paths = [(f32::NEG_INFINITY, 0_u64); STATES];
    paths[0].0 = 0.0;
    for n in 0..DATA_BITS {
        paths = std::array::from_fn(|state| {
            let [low, high] = [state, state | STATES].map(|recent| {
                let ((score, data), bit) = (paths[recent >> 1], recent & 1 == 1);
                let gain = agreement(bit, n) + agreement(parity(recent), DATA_BITS + n);
                (score + gain, data | u64::from(bit) << n)
            });
            if high.0 > low.0 { high } else { low }
        });
    }
    paths.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, data)| data)
}

impl Packet {
    fn data(self) -> u64 {
        let [high, low] = self.unit.to_be_bytes();
        let covered = [self.op, self.arg, high, low];
        u64::from(u32::from_le_bytes(covered)) | u64::from(CRC.checksum(&covered)) << 32
    }

    /// The block, in the order of sending.
    pub(super) fn bits(self) -> [bool; BLOCK_BITS] {
        encode(self.data())
    }

    /// Reads a block whose ones are positive and whose lost bits are near zero. Also gives whether
    /// any bit was corrected.
    pub(super) fn read(soft: &[f32; BLOCK_BITS]) -> Option<(Self, bool)> {
        let data = most_likely(soft);
        let [op, arg, high, low, ..] = data.to_le_bytes();
        let packet = Self { op, arg, unit: u16::from_be_bytes([high, low]) };
        // The seventh byte is outside the CRC, and only lets the code run out.
        let passes = packet.data() == data & ((1 << 48) - 1);

        let faint = soft.iter().map(|value| value.abs()).sum::<f32>() / BLOCK_BITS as f32 / 4.0;
        let wrong = || soft.iter().zip(encode(data)).filter(|(value, bit)| (**value > 0.0) != *bit);
        let is_near =
            wrong().filter(|(value, _)| value.abs() > faint).count() <= MOST_CORRECTED_BITS;
        let is_heard = soft.iter().filter(|value| value.abs() <= faint).count() <= MOST_FAINT_BITS;
        (passes && is_near && is_heard).then(|| (packet, wrong().next().is_some()))
    }
}
