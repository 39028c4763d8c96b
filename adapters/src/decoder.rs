//! Reading a trace, where there is nobody to answer.

use std::time::Duration;

use crate::{Counters, RadioEvent};

/// One value of `iwf decode --format`.
#[derive(Debug, Clone, Copy)]
pub struct Format {
    pub name: &'static str,
    pub framing: Framing,
    pub decoder: fn(DecodeOptions) -> Box<dyn Decoder>,
}

/// What one call of [`Decoder::feed`] is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// One whole datagram or frame.
    Frames,
    /// Any part of a byte stream.
    Stream,
    /// Any part of a stream of 16-bit little-endian mono samples.
    Audio,
}

/// Which way P25 signalling travelled. Some opcodes differ by direction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    Inbound,
    Outbound,
    #[default]
    Mixed,
}

#[derive(Debug, Clone, Copy)]
pub struct DecodeOptions {
    pub direction: Direction,
    pub sample_rate_hz: u32,
}

pub trait Decoder {
    /// `at` is the time since the trace began, where the trace has times.
    fn feed(&mut self, at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>);

    /// The input has ended: yields what was still buffered.
    fn finish(&mut self, _events: &mut Vec<RadioEvent>) {}

    /// The length of the frame at the start of `bytes`, for files that hold frames with nothing
    /// between them. `None` where it cannot be told, or not yet.
    fn frame_length(&self, _bytes: &[u8]) -> Option<usize> {
        None
    }

    fn counters(&self) -> Counters;
}
