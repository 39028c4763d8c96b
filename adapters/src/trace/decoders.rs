//! A decoder for each flow of a trace, so that one sender's bytes never split another's frame.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use jiff::Timestamp;

use super::{Flow, Piece};
use crate::{Counters, DecodeOptions, Decoder, Format, RadioEvent};

const MOST_FLOWS: usize = 512;
/// The same event on two channels of one audio file within this time is one burst.
const SAME_BURST: Duration = Duration::from_millis(100);
const REMEMBERED_BURSTS: usize = 16;

/// An event, with the piece that completed it.
#[derive(Debug, Clone, PartialEq)]
pub struct Decoded {
    pub event: RadioEvent,
    pub at: Option<Duration>,
    pub time: Option<Timestamp>,
    pub flow: Flow,
}

struct Active {
    decoder: Box<dyn Decoder>,
    sample_rate_hz: Option<u32>,
    last_used: u64,
    last_times: (Option<Duration>, Option<Timestamp>),
}

pub struct Decoders {
    format: Format,
    options: DecodeOptions,
    by_flow: HashMap<Flow, Active>,
    pieces: u64,
    finished: Counters,
    recent: VecDeque<Decoded>,
}

impl Decoders {
    pub fn new(format: Format, options: DecodeOptions) -> Self {
        let (by_flow, finished, recent) = Default::default();
        Self { format, options, by_flow, pieces: 0, finished, recent }
    }

    pub fn feed(&mut self, piece: &Piece) -> Vec<Decoded> {
        let stale = match self.by_flow.get(&piece.flow) {
            Some(active) => (active.sample_rate_hz != piece.sample_rate_hz).then_some(piece.flow),
            None if self.by_flow.len() < MOST_FLOWS => None,
            None => self.least_recent(),
        };
        let mut decoded = stale.map(|flow| self.retire(flow)).unwrap_or_default();
        let active = self.by_flow.entry(piece.flow).or_insert_with(|| {
            let sample_rate_hz = piece.sample_rate_hz.unwrap_or(self.options.sample_rate_hz);
            Active {
                decoder: (self.format.decoder)(DecodeOptions { sample_rate_hz, ..self.options }),
                sample_rate_hz: piece.sample_rate_hz,
                last_used: 0,
                last_times: (None, None),
            }
        });
        self.pieces += 1;
        (active.last_used, active.last_times) = (self.pieces, (piece.at, piece.time));
        let mut events = Vec::new();
        active.decoder.feed(piece.at, &piece.bytes, &mut events);
        decoded.extend(self.place(events, piece.flow, (piece.at, piece.time)));
        decoded
    }

    /// The trace has ended: yields what was still buffered.
    pub fn finish(&mut self) -> Vec<Decoded> {
        let mut decoded = Vec::new();
        while let Some(flow) = self.least_recent() {
            decoded.extend(self.retire(flow));
        }
        decoded
    }

    pub fn counters(&self) -> Counters {
        self.by_flow.values().fold(self.finished, |sum, active| sum + active.decoder.counters())
    }

    fn least_recent(&self) -> Option<Flow> {
        self.by_flow.iter().min_by_key(|(_, active)| active.last_used).map(|(flow, _)| *flow)
    }

    fn retire(&mut self, flow: Flow) -> Vec<Decoded> {
        let Some(mut active) = self.by_flow.remove(&flow) else { return Vec::new() };
        let mut events = Vec::new();
        active.decoder.finish(&mut events);
        self.finished = self.finished + active.decoder.counters();
        self.place(events, flow, active.last_times)
    }

    fn place(
        &mut self,
        events: Vec<RadioEvent>,
        flow: Flow,
        (at, time): (Option<Duration>, Option<Timestamp>),
    ) -> Vec<Decoded> {
        let placed = events.into_iter().map(|event| Decoded { event, at, time, flow });
        placed.filter(|decoded| self.is_news(decoded)).collect()
    }

    fn is_news(&mut self, new: &Decoded) -> bool {
        let is_copy = self.recent.iter().any(|old| {
            let is_near = old.at.zip(new.at).is_some_and(|(a, b)| a.abs_diff(b) <= SAME_BURST);
            old.flow.track != new.flow.track && is_near && old.event == new.event
        });
        if !is_copy {
            self.recent.truncate(REMEMBERED_BURSTS);
            self.recent.push_front(new.clone());
        }
        !is_copy
    }
}
