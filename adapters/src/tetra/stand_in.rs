//! A radio that answers the gateway's commands while a trace supplies what it hears.

use std::time::Instant;

use super::Ssi;
use super::line::{Line, Splitter};
use super::radio::Radio;
use crate::{StandIn, Writes};

/// For a link without a `unit_id`: an identity that no trace is likely to call.
const NOBODY: Ssi = Ssi(0xFF_FFFE);
const MOST_HELD_BYTES: usize = 64 << 10;

pub(super) struct ReplayRadio {
    radio: Radio,
    splitter: Splitter,
    /// An answer must not come within a line, so the trace is sent a whole message at a time.
    held: Vec<u8>,
    /// Where the last line in `held` begins. Only a data header can be before it.
    line_start: usize,
}

impl ReplayRadio {
    pub(super) fn new(own: Option<Ssi>) -> Self {
        let radio = Radio::new(own.unwrap_or(NOBODY).0);
        Self { radio, splitter: Splitter::default(), held: Vec::new(), line_start: 0 }
    }

    /// Gives whether what is held can be sent.
    fn take(&mut self, byte: u8) -> bool {
        self.held.push(byte);
        let Some(line) = self.splitter.push(byte) else { return self.held.len() > MOST_HELD_BYTES };
        match Line::parse(&line) {
            // It would be taken for the answer to one of today's commands.
            Some(Line::Answer(_)) => self.held.truncate(self.line_start),
            Some(Line::DataHeader(_)) => {
                self.held.drain(..self.line_start);
                self.line_start = self.held.len();
            }
            _ => return true,
        }
        false
    }
}

impl StandIn for ReplayRadio {
    fn handle_input(&mut self, _now: Instant, bytes: &[u8], out: &mut Writes) {
        out.push(self.radio.answer(bytes));
        self.radio.take_transmissions();
    }

    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        if !self.radio.is_set_up() {
            return false;
        }
        for byte in piece {
            if self.take(*byte) {
                out.push(std::mem::take(&mut self.held));
                self.line_start = 0;
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crate::testing::Harness;
    use crate::tetra::{KIND, radio};
    use crate::{EventKind, Health};

    #[test]
    fn a_trace_survives_polls_between_any_two_of_its_bytes_and_its_own_old_answers() {
        let mut link = Harness::open(KIND, &[("device", "x"), ("poll_interval", "100ms")]);
        let old_answers = b"\r\n+CREG: 0\r\n\r\n+CME ERROR: 3\r\n".to_vec();
        let trace =
            [radio::emergency(2001, 300), old_answers, radio::emergency(2002, 300)].concat();
        link.replay(trace.chunks(1), Duration::from_millis(100));
        assert!(link.events.iter().all(|event| matches!(event.kind, EventKind::Emergency { .. })));
        assert_eq!((link.events.len(), link.link.counters().rejected), (2, 0));
        assert_eq!(link.link.health(), Health::Up);
    }
}
