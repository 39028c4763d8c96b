//! Bytes as they came off a port.

use std::io::BufRead;

use super::{Item, Items, Piece, Source, TraceError, TraceOptions, play_time};
use crate::{Decoder, Framing};

const LONGEST_FRAME: usize = 65_535;
/// Audio is handed on in parts of 20 ms, which is how exactly an event's time is known.
pub(super) const AUDIO_PIECES_PER_SECOND: u32 = 50;

pub(super) enum Raw {
    Stream,
    Audio { rate_hz: u32, bytes_read: u64 },
    Frames { divider: Box<dyn Decoder>, waiting: Vec<u8> },
}

impl Raw {
    pub(super) fn new(options: TraceOptions) -> Self {
        match options.format.framing {
            Framing::Stream => Self::Stream,
            Framing::Audio => Self::Audio { rate_hz: options.decode.sample_rate_hz, bytes_read: 0 },
            Framing::Frames => {
                let divider = (options.format.decoder)(options.decode);
                Self::Frames { divider, waiting: Vec::new() }
            }
        }
    }
}

impl Source for Raw {
    fn read(&mut self, input: &mut dyn BufRead, items: &mut Items) -> Result<bool, TraceError> {
        let mut available = input.fill_buf()?;
        let more = !available.is_empty();
        let mut add = |at, bytes: &[u8]| {
            if !bytes.is_empty() {
                items.push_back(Item::Piece(Piece { at, bytes: bytes.into(), ..Piece::default() }));
            }
        };
        match self {
            Self::Stream => add(None, available),
            Self::Audio { rate_hz, bytes_read } => {
                let samples = (*rate_hz / AUDIO_PIECES_PER_SECOND).max(1) as usize;
                available = available.get(..samples * 2).unwrap_or(available);
                add(Some(play_time(*bytes_read / 2, *rate_hz)), available);
                *bytes_read += available.len() as u64;
            }
            Self::Frames { divider, waiting } => {
                waiting.extend_from_slice(available);
                let mut rest = waiting.as_slice();
                while let Some((frame, after)) = rest
                    .split_at_checked(divider.frame_length(rest).unwrap_or(LONGEST_FRAME).max(1))
                {
                    add(None, frame);
                    rest = after;
                }
                if !more {
                    add(None, rest);
                }
                *waiting = rest.to_vec();
            }
        }
        let used = available.len();
        input.consume(used);
        Ok(more)
    }
}
