//! What a replay shows: the events in both directions, and how far it has come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use iwf_adapters::trace::{Decoded, Decoders, Flow, Piece, TraceOptions, Way};
use iwf_adapters::{EventKind, Framing};

use crate::cli::Failure;
use crate::cli::decode::{counted, lines, note};

/// Where the line cannot be rewritten in place.
const LOG_EVERY: Duration = Duration::from_secs(2);
const ERASE_LINE: &str = "\r\x1B[K";

pub(super) struct Progress {
    decoders: Decoders,
    is_audio: bool,
    as_json: bool,
    is_terminal: bool,
    /// Unknown for a pipe.
    length: Option<Duration>,
    /// The next cue's offset, when it is due, and the speed.
    next: Option<(Duration, Instant, f64)>,
    started: Option<Instant>,
    logged: Option<Instant>,
    pieces: u64,
    emergencies: u64,
    acknowledgements: u64,
}

impl Progress {
    pub(super) fn new(options: TraceOptions, length: Option<Duration>, as_json: bool) -> Self {
        Self {
            decoders: Decoders::new(options.format, options.decode),
            is_audio: options.format.framing == Framing::Audio,
            as_json,
            is_terminal: io::stderr().is_terminal(),
            length,
            next: None,
            started: None,
            logged: None,
            pieces: 0,
            emergencies: 0,
            acknowledgements: 0,
        }
    }

    pub(super) fn expect(&mut self, offset: Duration, due: Instant, speed: f64) {
        self.next = Some((offset, due, speed));
        if self.started.is_none() {
            self.started = Some(due);
            self.tick();
        }
    }

    pub(super) fn played(&mut self, piece: Piece) {
        self.pieces += 1;
        let flow = Flow { way: Some(Way::Received), ..piece.flow };
        self.decode(Piece { flow, ..piece });
    }

    pub(super) fn answered(&mut self, bytes: &[u8]) {
        let flow = Flow { way: Some(Way::Sent), ..Flow::default() };
        self.decode(Piece { flow, bytes: bytes.into(), ..Piece::default() });
    }

    /// Both directions get the replay's own clock, so that they can be read together.
    fn decode(&mut self, piece: Piece) {
        let at = piece.at.filter(|_| self.is_audio).unwrap_or_else(|| self.position());
        let events = self.decoders.feed(&Piece { at: Some(at), time: None, ..piece });
        self.print(events);
    }

    /// A reader that has left does not stop the replay.
    fn print(&mut self, events: Vec<Decoded>) {
        for decoded in events {
            match (&decoded.event.kind, decoded.flow.way) {
                (EventKind::Emergency { .. }, Some(Way::Received)) => self.emergencies += 1,
                (EventKind::Acknowledgement { .. }, Some(Way::Sent)) => self.acknowledgements += 1,
                _ => {}
            }
            self.erase();
            lines::print(&decoded, self.as_json).ok();
        }
    }

    fn position(&self) -> Duration {
        self.next.map_or(Duration::ZERO, |(offset, due, speed)| {
            offset.saturating_sub(due.saturating_duration_since(Instant::now()).mul_f64(speed))
        })
    }

    pub(super) fn tick(&mut self) {
        let is_due = self.is_terminal || self.logged.is_none_or(|at| at.elapsed() >= LOG_EVERY);
        if self.started.is_none() || !is_due {
            return;
        }
        self.logged = Some(Instant::now());
        let position = self.position();
        let of = self.length.map(|length| {
            let share = if length.is_zero() { 1.0 } else { position.div_duration_f64(length) };
            format!(" of {} ({:.0}%)", clock(length), 100.0 * share.min(1.0))
        });
        let line = format!("at {}{}", clock(position), of.unwrap_or_default());
        match self.is_terminal {
            true => _ = write!(io::stderr(), "{ERASE_LINE}{line}"),
            false => note(&line),
        }
    }

    pub(super) fn remark(&self, line: &str) {
        self.erase();
        note(line);
    }

    fn erase(&self) {
        if self.is_terminal {
            write!(io::stderr(), "{ERASE_LINE}").ok();
        }
    }

    pub(super) fn finish(mut self, ended: Instant) -> Result<(), Failure> {
        let last = self.decoders.finish();
        self.print(last);
        self.erase();
        let started = self.started.ok_or("the trace holds nothing for a link to receive")?;
        // Where the gateway acknowledges through commands to a radio, no decoder reads them.
        let answers = match self.acknowledgements {
            0 => String::new(),
            count => format!(", {} from the gateway", counted(count, "acknowledgement")),
        };
        note(&format!(
            "played {}, {} of trace, in {}; {} in emergency{answers}",
            counted(self.pieces, "piece"),
            clock(self.position()),
            clock(ended.duration_since(started)),
            counted(self.emergencies, "event"),
        ));
        Ok(())
    }
}

/// So that a failure's message starts on a clean line.
impl Drop for Progress {
    fn drop(&mut self) {
        self.erase();
    }
}

fn clock(time: Duration) -> String {
    let (seconds, tenths) = (time.as_secs(), time.subsec_millis() / 100);
    format!("{}:{:02}:{:02}.{tenths}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
