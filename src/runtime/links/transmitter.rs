//! What a link sends, in order and without holding up reception.
//!
//! A link says "sent" when it hands over the bytes. That is passed on only once they are written.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use iwf_adapters::{Outcome, Ticket};
use tokio::io::ReadBuf;

use super::endpoint::{Endpoint, PortEvent};
use super::keying::Key;
use super::yield_turn;

const WAITING_BYTES: usize = 4 << 20;
const WAITING_STEPS: usize = 8192;
const STALL: Duration = Duration::from_secs(3);
const STALLED: &str = "the far end takes no data; check that it is running, and its flow control";

enum Step {
    Write { to: Option<SocketAddr>, bytes: Vec<u8>, written: usize },
    Key(bool),
    Confirm(Ticket),
}

pub(super) struct Transmitter {
    /// Where writes go, if not to the main port.
    port: Option<Endpoint>,
    key: Option<Key>,
    steps: VecDeque<Step>,
    waiting_bytes: usize,
    blocked_since: Option<Instant>,
    /// The commands not yet answered, each with the reason why it may not have gone out.
    unanswered: BTreeMap<Ticket, Option<String>>,
    answers: Vec<(Ticket, Outcome)>,
}

impl Transmitter {
    pub(super) fn new(port: Option<Endpoint>, key: Option<Key>) -> Self {
        Self {
            port,
            key,
            steps: VecDeque::new(),
            waiting_bytes: 0,
            blocked_since: None,
            unanswered: BTreeMap::new(),
            answers: Vec::new(),
        }
    }

    pub(super) fn expect(&mut self, ticket: Ticket) {
        self.unanswered.insert(ticket, None);
    }

    pub(super) fn write(&mut self, now: Instant, to: Option<SocketAddr>, bytes: Vec<u8>) {
        if self.waiting_bytes >= WAITING_BYTES || self.steps.len() >= WAITING_STEPS {
            return self.doubt(STALLED);
        }
        if let Some(port) = self.port.as_mut().filter(|_| self.steps.is_empty()) {
            port.hurry(now);
        }
        self.waiting_bytes += bytes.len();
        self.steps.push_back(Step::Write { to, bytes, written: 0 });
    }

    pub(super) fn key(&mut self, keyed: bool) {
        self.steps.push_back(Step::Key(keyed));
    }

    pub(super) fn done(&mut self, ticket: Ticket, outcome: Outcome) {
        match outcome {
            Outcome::Sent => self.steps.push_back(Step::Confirm(ticket)),
            outcome => self.answer(ticket, outcome),
        }
    }

    /// Drops what waits, releases the key, and fails every command not yet answered.
    pub(super) fn abandon(&mut self, reason: &str) {
        self.discard(reason);
        let failed = std::mem::take(&mut self.unanswered).into_keys();
        self.answers.extend(failed.map(|ticket| (ticket, Outcome::Failed(reason.to_owned()))));
    }

    pub(super) fn take_answers(&mut self) -> Vec<(Ticket, Outcome)> {
        std::mem::take(&mut self.answers)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.steps.is_empty()
    }

    pub(super) fn fault(&self) -> Option<&str> {
        self.port.as_ref().and_then(Endpoint::fault).or(self.key.as_ref().and_then(Key::fault))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let stall = self.blocked_since.map(|since| since + STALL);
        let port = self.port.as_ref().and_then(Endpoint::deadline);
        [stall, port, self.key.as_ref().map(Key::deadline)].into_iter().flatten().min()
    }

    /// Does as much as can be done without waiting. It closes `main` if that stalls or breaks.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, now: Instant, main: &mut Endpoint) {
        if let Some(key) = &mut self.key {
            key.check(now);
        }
        self.tend_port(cx, now);
        while let Some(step) = self.steps.pop_front() {
            match step {
                Step::Confirm(ticket) => self.answer(ticket, Outcome::Sent),
                Step::Key(keyed) => self.set_key(keyed),
                Step::Write { to, bytes, written } => {
                    let port = self.port.as_mut().unwrap_or(main);
                    let rest = bytes.get(written..).unwrap_or_default();
                    let result = port.connection().map(|open| open.poll_write(cx, to, rest));
                    let count = match result.unwrap_or(Poll::Pending) {
                        Poll::Ready(Ok(count)) if count == rest.len() => {
                            self.blocked_since = None;
                            self.waiting_bytes -= bytes.len();
                            continue;
                        }
                        Poll::Ready(Err(fault)) => {
                            self.waiting_bytes -= bytes.len();
                            self.fail_write(cx, now, main, fault);
                            continue;
                        }
                        Poll::Ready(Ok(count)) => count,
                        Poll::Pending => 0,
                    };
                    self.steps.push_front(Step::Write { to, bytes, written: written + count });
                    if count > 0 {
                        self.blocked_since = None;
                    } else if now < *self.blocked_since.get_or_insert(now) + STALL {
                        return;
                    } else {
                        self.discard(STALLED);
                        self.fail_write(cx, now, main, STALLED.to_owned());
                    }
                }
            }
        }
    }

    /// Opens the transmit port, and notices its end. What arrives on it is of no use.
    fn tend_port(&mut self, cx: &mut Context<'_>, now: Instant) {
        let Some(port) = &mut self.port else { return };
        if let Poll::Ready(event) = port.poll(cx, now, &mut ReadBuf::new(&mut [0; 512])) {
            yield_turn(cx);
            if let (PortEvent::Closed, Some(fault)) = (event, port.fault().map(str::to_owned)) {
                self.discard(&fault);
            }
        }
    }

    fn fail_write(&mut self, cx: &mut Context<'_>, now: Instant, main: &mut Endpoint, why: String) {
        self.blocked_since = None;
        self.doubt(&why);
        let port = self.port.as_mut().unwrap_or(main);
        if port.connection().is_some_and(|open| open.is_broken_by_failed_write()) {
            port.close(now, why.clone());
            self.discard(&why);
            yield_turn(cx);
        }
    }

    fn set_key(&mut self, keyed: bool) {
        let Some(key) = &mut self.key else { return };
        key.set(keyed);
        if let Some(fault) = key.fault().filter(|_| keyed).map(str::to_owned) {
            self.doubt(&fault);
        }
    }

    fn discard(&mut self, reason: &str) {
        self.doubt(reason);
        (self.waiting_bytes, self.blocked_since) = (0, None);
        self.set_key(false);
        for step in std::mem::take(&mut self.steps) {
            if let Step::Confirm(ticket) = step {
                self.answer(ticket, Outcome::Sent);
            }
        }
    }

    /// Bytes name no command, so a loss counts against all that are under way. Sending one again
    /// does less harm than believing that it was sent.
    fn doubt(&mut self, reason: &str) {
        for doubt in self.unanswered.values_mut() {
            doubt.get_or_insert_with(|| reason.to_owned());
        }
    }

    fn answer(&mut self, ticket: Ticket, outcome: Outcome) {
        let outcome = match (self.unanswered.remove(&ticket), outcome) {
            (None, _) => return,
            (Some(Some(reason)), Outcome::Sent) => Outcome::Failed(reason),
            (Some(_), outcome) => outcome,
        };
        self.answers.push((ticket, outcome));
    }
}
