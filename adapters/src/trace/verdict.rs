//! Judging whether a file is in the format that was named, and which it is in if not.

use super::{Decoders, FileKind, Item, Trace, TraceOptions};
use crate::{Counters, FORMATS, Format, Framing};

/// What a format's decoder made of a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Evidence {
    pub events: u64,
    pub counters: Counters,
}

impl Evidence {
    pub fn accepted(&self) -> u64 {
        self.counters.frames.saturating_sub(self.counters.rejected)
    }

    /// Frames without a checksum turn up in any noise, so without events most must be good.
    pub fn is_convincing(&self) -> bool {
        self.events > 0 || self.accepted() > self.counters.rejected
    }

    fn gather(start: &[u8], options: TraceOptions) -> Option<Self> {
        let trace = Trace::open(start, options).ok()?;
        if trace.kind() == FileKind::Wav {
            let is_audio = options.format.framing == Framing::Audio;
            return Some(Self { events: is_audio.into(), ..Self::default() });
        }
        let (mut decoders, mut events) = (Decoders::new(options.format, options.decode), 0);
        for item in trace.map_while(Result::ok) {
            if let Item::Piece(piece) = item {
                events += decoders.feed(&piece).len() as u64;
            }
        }
        events += decoders.finish().len() as u64;
        Some(Self { events, counters: decoders.counters() })
    }
}

/// The format that makes most sense of the start of a file, if any makes sense of it.
pub fn likely_format(start: &[u8], options: TraceOptions) -> Option<Format> {
    let tried = FORMATS.iter().filter_map(|format| {
        let evidence = Evidence::gather(start, TraceOptions { format: *format, ..options })?;
        let is_named = format.name == options.format.name;
        // Without events, a count of frames is no reason to contradict the user.
        let is_trusted = is_named && evidence.events == 0;
        // Nor does a count of events decide: air frames are also found inside a modem's frames.
        let soundness = evidence.accepted().checked_signed_diff(evidence.counters.rejected);
        let score = (evidence.events > 0, is_trusted, soundness, is_named);
        evidence.is_convincing().then_some((score, *format))
    });
    tried.max_by_key(|(score, _)| *score).map(|(_, format)| format)
}
