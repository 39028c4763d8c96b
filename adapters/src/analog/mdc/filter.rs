//! The demodulator's front end: audio at any rate in, the matched filter's output out.
//!
//! The tones are minimum shift keying about 1500 Hz. At each bit boundary the filter's output
//! points one way for a 1 and the opposite way for a 0, so a wrong decision spoils only its own bit.

use std::f32::consts::{PI, TAU};
use std::ops::{Add, Mul};

use super::BITS_PER_SECOND;

pub(super) const STEPS_PER_BIT: usize = 8;
const STEPS_PER_SECOND: u32 = BITS_PER_SECOND * STEPS_PER_BIT as u32;
/// How far the 1500 Hz carrier turns in one step.
pub(super) const RADIANS_PER_STEP: f32 = TAU * 1500.0 / STEPS_PER_SECOND as f32;

/// The filter is half a cosine, two bits long.
const TAPS: usize = 2 * STEPS_PER_BIT - 1;
/// Removes any offset, and weakens hum and squelch tones, with a corner near 150 Hz.
const OFFSET_TRACKING: f32 = 0.1;
/// Far below one step of a sample. Numbers that shrink for ever become slow to compute with.
const NOTHING: f32 = 1e-3;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Phasor {
    pub(super) re: f32,
    pub(super) im: f32,
}

impl Phasor {
    pub(super) fn polar(length: f32, radians: f32) -> Self {
        let (sin, cos) = radians.sin_cos();
        Self { re: length * cos, im: length * sin }
    }

    pub(super) fn conjugate(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    pub(super) fn scaled(self, factor: f32) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    pub(super) fn power(self) -> f32 {
        self.re * self.re + self.im * self.im
    }
}

impl Add for Phasor {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Mul for Phasor {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re * other.im + self.im * other.re,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Filter {
    /// The part of the present step that has been filled, and the sum over it.
    filled: f32,
    sum: f32,
    offset: f32,
    /// The oldest first.
    recent: [f32; TAPS],
    taps: [Phasor; TAPS],
}

impl Filter {
    pub(super) fn new() -> Self {
        let taps = std::array::from_fn(|tap| {
            let steps = tap as f32 - (TAPS / 2) as f32;
            let weight = (steps * PI / (TAPS + 1) as f32).cos();
            Phasor::polar(weight, -steps * RADIANS_PER_STEP)
        });
        Self { filled: 0.0, sum: 0.0, offset: 0.0, recent: [0.0; TAPS], taps }
    }

    /// Gives the output at each step that `samples` completes. A step is their mean over its time.
    pub(super) fn run(&mut self, rate_hz: u32, samples: &[i16]) -> Vec<Phasor> {
        let steps_per_sample = STEPS_PER_SECOND as f32 / rate_hz as f32;
        let mut output = Vec::new();
        for &sample in samples {
            let (value, mut left) = (f32::from(sample), steps_per_sample);
            while self.filled + left >= 1.0 {
                let share = 1.0 - self.filled;
                output.push(self.step(self.sum + value * share));
                (self.filled, self.sum, left) = (0.0, 0.0, left - share);
            }
            self.filled += left;
            self.sum += value * left;
        }
        output
    }

    fn step(&mut self, value: f32) -> Phasor {
        let centred = value - self.offset;
        let centred = if centred.abs() < NOTHING { 0.0 } else { centred };
        self.offset += centred * OFFSET_TRACKING;
        self.recent.copy_within(1.., 0);
        self.recent[TAPS - 1] = centred;
        let terms = self.taps.iter().zip(&self.recent);
        terms.fold(Phasor::default(), |sum, (tap, value)| sum + tap.scaled(*value))
    }
}
