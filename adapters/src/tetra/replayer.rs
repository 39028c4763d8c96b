//! Takes the radio's place while a trace is replayed.

use std::time::Instant;

use super::Ssi;
use super::line::{Answer, Line, Splitter};
use super::radio::Radio;
use crate::StandIn;
use crate::stand_in::Writes;

/// Plays whole messages, so that its answers to the gateway's commands fall only between them.
pub(super) struct Replayer {
    radio: Radio,
    splitter: Splitter,
    /// A `+CTSDSR` line that waits for its data.
    header: Option<String>,
}

impl Replayer {
    pub(super) fn new(own: Option<Ssi>) -> Self {
        let issi = own.map_or(Ssi::BROADCAST.0 - 1, |own| own.0);
        Self { radio: Radio::new(issi), splitter: Splitter::default(), header: None }
    }

    fn play_line(&mut self, line: String, out: &mut Writes) {
        let lines = match Line::parse(&line) {
            // These were about the commands of another session.
            Some(Line::Answer(Answer::Final(_) | Answer::Echo | Answer::Transmitted { .. })) => {
                return;
            }
            Some(Line::DataHeader(_)) => return self.header = Some(line),
            _ => self.header.take().into_iter().chain([line]),
        };
        out.push(lines.flat_map(|line| format!("\r\n{line}\r\n").into_bytes()).collect());
    }
}

impl StandIn for Replayer {
    fn handle_input(&mut self, _now: Instant, bytes: &[u8], out: &mut Writes) {
        out.push(self.radio.answer(bytes));
        self.radio.take_transmissions();
    }

    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        for byte in piece {
            if let Some(line) = self.splitter.push(*byte) {
                self.play_line(line, out);
            }
        }
        true
    }

    fn sign_off(&mut self, out: &mut Writes) {
        if let Some(line) = self.splitter.push(b'\r') {
            self.play_line(line, out);
        }
    }
}
