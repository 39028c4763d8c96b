//! Finding frames in a byte stream that has no checksum and no escaping.
//!
//! Garbage, or a frame that lost bytes, claims a length and so swallows what follows it. Therefore
//! the inside of every frame is searched too, for the starts that data is unlikely to imitate.

use crate::Counters;

/// What some bytes are the beginning of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    Nothing,
    /// More bytes are needed to tell.
    Undecided,
    /// A frame of this length, which counts only outside other frames.
    Plausible(usize),
    Unmistakable(usize),
}

/// Must not change a decision when it is given more bytes.
pub(crate) type Recognise = fn(&[u8]) -> Start;

/// Holds at most one frame between calls.
#[derive(Debug)]
pub(crate) struct Framer {
    recognise: Recognise,
    buffer: Vec<u8>,
    /// How many bytes of the buffer belong to frames that were already given.
    covered: usize,
    in_garbage: bool,
    /// Whether the buffer has begun at the same byte since the last [`Self::tick`].
    is_stalled: bool,
    counters: Counters,
}

impl Framer {
    pub(crate) fn new(recognise: Recognise) -> Self {
        let (buffer, counters) = Default::default();
        Self { recognise, buffer, covered: 0, in_garbage: false, is_stalled: false, counters }
    }

    /// Each run of garbage counts as one rejected frame.
    pub(crate) fn counters(&self) -> Counters {
        self.counters
    }

    /// Another stream begins.
    pub(crate) fn restart(&mut self) {
        *self = Self { counters: self.counters, ..Self::new(self.recognise) };
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.buffer.extend_from_slice(bytes);
        self.scan(0)
    }

    /// Gives the whole frames that wait behind an unfinished one.
    pub(crate) fn flush(&mut self) -> Vec<Vec<u8>> {
        let is_whole = |at: &usize| match self.start_at(*at) {
            Start::Plausible(length) | Start::Unmistakable(length) => {
                at + length <= self.buffer.len()
            }
            Start::Nothing | Start::Undecided => false,
        };
        let last_whole = (0..self.buffer.len()).rfind(is_whole);
        self.scan(last_whole.unwrap_or(0))
    }

    /// To be called at intervals much longer than a frame takes to arrive.
    pub(crate) fn tick(&mut self) -> Vec<Vec<u8>> {
        let frames = if self.is_stalled { self.flush() } else { Vec::new() };
        self.is_stalled = !self.buffer.is_empty();
        frames
    }

    fn start_at(&self, at: usize) -> Start {
        match (self.recognise)(&self.buffer[at..]) {
            Start::Plausible(_) if at < self.covered => Start::Nothing,
            start => start,
        }
    }

    /// Does not wait for the rest of a frame that begins before `waits_from`.
    fn scan(&mut self, waits_from: usize) -> Vec<Vec<u8>> {
        let (mut frames, mut at) = (Vec::new(), 0);
        while at < self.buffer.len() {
            match self.start_at(at) {
                Start::Plausible(length) | Start::Unmistakable(length)
                    if at + length <= self.buffer.len() =>
                {
                    frames.push(self.buffer[at..at + length].to_vec());
                    self.counters.frames += 1;
                    (self.covered, self.in_garbage) = (self.covered.max(at + length), false);
                }
                start if start != Start::Nothing && at >= waits_from => break,
                _ if at < self.covered || self.in_garbage => {}
                _ => {
                    self.in_garbage = true;
                    self.counters.frames += 1;
                    self.counters.rejected += 1;
                }
            }
            at += 1;
        }
        self.buffer.drain(..at);
        self.covered = self.covered.saturating_sub(at);
        self.is_stalled &= at == 0;
        frames
    }
}
