//! A live link to a Kenwood base radio, which takes one command at a time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::receiver::{News, Receiver};
use super::{ETX, KenwoodSettings, STX};
use crate::pacing::{TransmitQueue, failed};
use crate::stand_in::Writes;
use crate::{
    Command, Counters, Decoder, Destination, Health, Link, LinkOutput, Outcome, StandIn, Ticket,
};

const EVERYONE: u32 = 0;
const SHORT_TEXT_CHARACTERS: usize = 48;
/// Long enough for an alert, and short enough to hold the channel for only seconds.
const LONG_TEXT_CHARACTERS: usize = 160;
/// The radio answers only after its own retries on the air.
const ANSWER_WAIT: Duration = Duration::from_secs(20);

const CLOSED: &str = "the radio's port is not open; check `device`";
const SILENT: &str =
    "the radio is silent; check that it is on, its cable, `baud`, and that its port is set to data";

struct Open {
    ticket: Ticket,
    until: Instant,
    has_heard_radio: bool,
}

pub(super) struct KenwoodLink {
    settings: KenwoodSettings,
    receiver: Receiver,
    is_open: bool,
    /// Opening the port again proves nothing, so only input clears this.
    is_silent: bool,
    silent_at: Option<Instant>,
    queue: TransmitQueue,
    open: Option<Open>,
    outputs: VecDeque<LinkOutput>,
}

impl KenwoodLink {
    pub(super) fn new(settings: KenwoodSettings) -> Self {
        let receiver = Receiver::new(settings.statuses.clone());
        let (is_open, is_silent, silent_at, queue, open, outputs) = Default::default();
        Self { settings, receiver, is_open, is_silent, silent_at, queue, open, outputs }
    }

    /// The command to send a status is not known, so there is no alarm, only the text after it.
    fn encode(&self, command: &Command) -> Option<Vec<u8>> {
        let (to, text) = match command {
            Command::Alarm { .. } => return None,
            Command::Acknowledge { unit, .. } => (unit.number.0, &self.settings.acknowledge_text),
            Command::Text { to: Destination::Unit(unit, _), text, .. } => (unit.number.0, text),
            Command::Text { to: Destination::Group(_), text, .. } => (EVERYONE, text),
        };
        let is_long =
            self.settings.sends_long_texts && text.chars().count() > SHORT_TEXT_CHARACTERS;
        let (letter, most) =
            if is_long { ('G', LONG_TEXT_CHARACTERS) } else { ('F', SHORT_TEXT_CHARACTERS) };
        // Only printable ASCII goes out, so no text can end this command or begin another.
        let shown = text.chars().take(most).map(|character| match character {
            ' '..='~' => character as u8,
            _ if character.is_control() => b' ',
            _ => b'?',
        });
        let address = format!("{letter}{to:07}").into_bytes();
        Some([STX].into_iter().chain(address).chain(shown).chain([ETX]).collect())
    }

    fn send_next(&mut self, now: Instant) {
        if self.open.is_none()
            && let Some((ticket, command)) = self.queue.pop(now)
            && let Some(bytes) = self.encode(&command)
        {
            self.open = Some(Open { ticket, until: now + ANSWER_WAIT, has_heard_radio: false });
            self.outputs.push_back(LinkOutput::Transmit { to: None, bytes });
        }
    }

    fn finish_command(&mut self, outcome: Outcome) {
        let ticket = self.open.take().map(|open| open.ticket);
        self.outputs.extend(ticket.map(|ticket| LinkOutput::Done { ticket, outcome }));
    }

    fn fail_all(&mut self, reason: &str) {
        self.finish_command(Outcome::Failed(reason.to_owned()));
        self.outputs.extend(self.queue.fail_all(reason));
    }
}

impl Link for KenwoodLink {
    fn handle_opened(&mut self, now: Instant, _remote: Option<SocketAddr>) {
        (self.is_open, self.silent_at) = (true, Some(now + self.settings.timeout));
    }

    fn handle_closed(&mut self, _now: Instant) {
        (self.is_open, self.silent_at) = (false, None);
        self.receiver.interrupt();
        self.fail_all(CLOSED);
    }

    fn handle_input(&mut self, now: Instant, _from: Option<SocketAddr>, bytes: &[u8]) {
        (self.is_silent, self.silent_at) = (false, Some(now + self.settings.timeout));
        self.open.iter_mut().for_each(|open| open.has_heard_radio = true);
        for news in self.receiver.read(bytes) {
            match news {
                News::Event(event) if Some(event.unit.number) == self.settings.unit_id => {}
                News::Event(event) => self.outputs.push_back(LinkOutput::Event(event)),
                News::Result { succeeded: true } => self.finish_command(Outcome::Sent),
                News::Result { succeeded: false } => self.finish_command(Outcome::Failed(
                    "the base radio could not send the text, or it was not received".to_owned(),
                )),
                News::Unknown(line) => tracing::info!(?line, "unknown line from a Kenwood radio"),
                News::Damaged(line) => tracing::warn!(?line, "damaged line from a Kenwood radio"),
            }
        }
        self.send_next(now);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        let refusal = match self.encode(&command) {
            None => Some(LinkOutput::Done { ticket, outcome: Outcome::Unsupported }),
            Some(_) if !self.is_open => Some(failed(ticket, CLOSED)),
            Some(_) => self.queue.push(ticket, command),
        };
        self.outputs.extend(refusal);
        self.send_next(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        let late = self.open.as_ref().filter(|open| open.until <= now);
        let is_quiet = self.silent_at.is_some_and(|at| at <= now) && self.open.is_none();
        if is_quiet || late.is_some_and(|open| !open.has_heard_radio) {
            (self.is_silent, self.silent_at) = (true, None);
            self.fail_all(SILENT);
            self.outputs.push_back(LinkOutput::Reopen { reason: SILENT.to_owned() });
        } else if late.is_some() {
            self.finish_command(Outcome::Failed("the base radio did not answer".to_owned()));
            self.send_next(now);
        }
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        self.open.as_ref().map(|open| open.until).or(self.silent_at)
    }

    fn health(&self) -> Health {
        match (self.is_open, self.is_silent) {
            (false, _) => Health::Down(CLOSED.to_owned()),
            (true, true) => Health::Down(SILENT.to_owned()),
            (true, false) => self.receiver.hearing.health(),
        }
    }

    fn counters(&self) -> Counters {
        self.receiver.counters()
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(BaseRadio::default())
    }
}

/// Says that each command succeeded, but never in the middle of one of the trace's messages.
#[derive(Default)]
struct BaseRadio {
    unanswered: usize,
    is_in_message: bool,
}

impl BaseRadio {
    fn answer(&mut self, out: &mut Writes) {
        if !self.is_in_message && self.unanswered > 0 {
            out.push([STX, b'0', ETX].repeat(std::mem::take(&mut self.unanswered)));
        }
    }
}

impl StandIn for BaseRadio {
    fn handle_input(&mut self, _now: Instant, bytes: &[u8], out: &mut Writes) {
        self.unanswered += bytes.iter().filter(|byte| **byte == ETX).count();
        self.answer(out);
    }

    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        self.is_in_message = !matches!(piece.last(), Some(&(ETX | b'\r' | b'\n')));
        out.push(piece.to_vec());
        self.answer(out);
        true
    }
}
