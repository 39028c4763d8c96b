//! Trace files: reading every kind as a stream, and the lines of a recording.

mod capture;
mod decoders;
mod hex_lines;
mod packet;
mod raw;
mod recording;
mod sniff;
mod tcp;
#[cfg(test)]
mod tests;
mod verdict;
mod wav;

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};
use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

pub use self::decoders::{Decoded, Decoders};
pub use self::recording::{Heading, Way, recording_line};
pub use self::sniff::FileKind;
pub use self::verdict::{Evidence, likely_format};
use crate::{DecodeOptions, Format};

#[derive(Debug, Clone, Copy)]
pub struct TraceOptions {
    /// Says how raw bytes divide into frames.
    pub format: Format,
    /// Its sample rate is for audio whose file does not give one.
    pub decode: DecodeOptions,
    /// In a capture, only what is to or from this port.
    pub port: Option<u16>,
}

/// One sender's traffic, which needs a decoder of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Flow {
    /// Known in a recording.
    pub way: Option<Way>,
    pub from: Option<SocketAddr>,
    pub to: Option<SocketAddr>,
    /// The channel of a WAV file, from 0.
    pub track: u16,
}

/// One frame, or part of a stream. Audio is 16-bit little-endian mono.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Piece {
    /// Since the trace began.
    pub at: Option<Duration>,
    pub time: Option<Timestamp>,
    pub flow: Flow,
    pub sample_rate_hz: Option<u32>,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Item {
    Piece(Piece),
    /// What follows was recorded by the gateway.
    Heading(Heading),
    /// Something was skipped. The text says where and why.
    Damage(String),
}

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The text gives the cause and the remedy.
    #[error("{0}")]
    Unreadable(String),
}

/// Reads one kind of file.
trait Source {
    /// Takes a bounded step, which may add items. Gives false at the end of the file.
    fn read(&mut self, input: &mut dyn BufRead, items: &mut Items) -> Result<bool, TraceError>;
}

type Items = VecDeque<Item>;

/// The items of a trace of any kind, read in bounded memory.
pub struct Trace<'a> {
    kind: FileKind,
    input: Box<dyn BufRead + 'a>,
    source: Option<Box<dyn Source>>,
    items: Items,
}

impl<'a> Trace<'a> {
    /// Tells the kind of file from its content.
    pub fn open(input: impl Read + 'a, options: TraceOptions) -> Result<Self, TraceError> {
        let (kind, mut input) = sniff::open(input, options.format.framing)?;
        let source: Box<dyn Source> = match kind {
            FileKind::HexLines => Box::new(hex_lines::HexLines::default()),
            FileKind::Raw => Box::new(raw::Raw::new(options)),
            FileKind::Wav => Box::new(wav::Wav::open(&mut input)?),
            FileKind::Capture => Box::new(capture::Capture::new(options.port)),
        };
        Ok(Self { kind, input, source: Some(source), items: Items::new() })
    }

    pub fn kind(&self) -> FileKind {
        self.kind
    }
}

impl Iterator for Trace<'_> {
    type Item = Result<Item, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.items.is_empty() {
            let more = self.source.as_mut()?.read(&mut self.input, &mut self.items);
            if !matches!(more, Ok(true)) {
                self.source = None;
            }
            if let Err(error) = more {
                return Some(Err(error));
            }
        }
        self.items.pop_front().map(Ok)
    }
}

/// Adds `count` bytes to `bytes`, or fewer at the end of the input, and gives whether it had all.
fn read_more(input: &mut dyn BufRead, count: usize, bytes: &mut Vec<u8>) -> io::Result<bool> {
    Ok(input.take(count as u64).read_to_end(bytes)? == count)
}

/// The bytes of a fixed-size field.
fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// How long a number of samples lasts.
fn play_time(samples: u64, rate_hz: u32) -> Duration {
    Duration::from_secs(samples) / rate_hz.max(1)
}
