//! Bits into tones.

use std::f64::consts::TAU;

use super::BITS_PER_SECOND;
use super::block::{Packet, SYNC, SYNC_BITS};

const PREAMBLE_BITS: usize = 56;

/// A burst of 173 ms whose peak is `level`, where 1 is full scale.
pub fn burst(packet: Packet, rate_hz: u32, level: f64) -> Vec<i16> {
    let preamble = (0..PREAMBLE_BITS).map(|n| n % 2 == 1);
    let sync = (0..SYNC_BITS).rev().map(|n| SYNC >> n & 1 == 1);
    modulate(&preamble.chain(sync).chain(packet.bits()).collect::<Vec<_>>(), rate_hz, level)
}

/// A bit like the last is one cycle of 1200 Hz, and one that differs is 1.5 cycles of 1800 Hz.
pub(super) fn modulate(bits: &[bool], rate_hz: u32, level: f64) -> Vec<i16> {
    let samples = (bits.len() * rate_hz as usize).div_ceil(BITS_PER_SECOND as usize);
    let sample = |n: usize| {
        let time = n as f64 * f64::from(BITS_PER_SECOND) / f64::from(rate_hz);
        let index = time as usize;
        let previous = index > 0 && bits[index - 1];
        let cycles = if bits[index] == previous { 1.0 } else { 1.5 };
        let phase = f64::from(u8::from(previous)) / 2.0 + cycles * time.fract();
        ((phase * TAU).sin() * level * f64::from(i16::MAX)) as i16
    };
    (0..samples).map(sample).collect()
}
