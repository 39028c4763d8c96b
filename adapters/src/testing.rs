//! Settings and a driver for the tests of links and decoders.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::{
    Command, Counters, DecodeOptions, Direction, Format, Link, LinkKind, LinkOutput, LinkPlan,
    Outcome, RadioEvent, Settings, Ticket,
};

/// A link's table, with every value as text. Arrays are `a,b` and durations `5s` or `60ms`.
struct MapSettings {
    values: BTreeMap<String, String>,
    asked: BTreeSet<&'static str>,
    faults: Vec<String>,
}

impl MapSettings {
    fn parsed<T>(&mut self, key: &'static str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        let value = parse(&self.text(key)?);
        if value.is_none() {
            self.fault(key, "wrong value", "correct it");
        }
        value
    }
}

impl Settings for MapSettings {
    fn has(&mut self, key: &'static str) -> bool {
        self.values.contains_key(key)
    }

    fn text(&mut self, key: &'static str) -> Option<String> {
        self.asked.insert(key);
        self.values.get(key).cloned()
    }

    fn texts(&mut self, key: &'static str) -> Option<Vec<String>> {
        Some(self.text(key)?.split_terminator(',').map(str::to_owned).collect())
    }

    fn integer(&mut self, key: &'static str, range: RangeInclusive<i64>) -> Option<i64> {
        self.parsed(key, |text| text.parse().ok().filter(|value| range.contains(value)))
    }

    fn flag(&mut self, key: &'static str) -> Option<bool> {
        self.parsed(key, |text| text.parse().ok())
    }

    fn duration(&mut self, key: &'static str) -> Option<Duration> {
        self.parsed(key, |text| match text.strip_suffix("ms") {
            Some(milliseconds) => milliseconds.parse().ok().map(Duration::from_millis),
            None => text.strip_suffix('s')?.parse().ok().map(Duration::from_secs),
        })
    }

    fn secret(&mut self, key: &'static str) -> Option<String> {
        self.text(key)
    }

    fn resolve(&self, path: &str) -> PathBuf {
        path.into()
    }

    fn fault(&mut self, key: &'static str, problem: &str, remedy: &str) {
        self.faults.push(format!("{key}: {problem}; {remedy}"));
    }
}

/// The plan, or each fault as `KEY: PROBLEM; REMEDY`. A key that was not asked for is a fault.
pub(crate) fn configure(kind: LinkKind, values: &[(&str, &str)]) -> Result<LinkPlan, Vec<String>> {
    let values = values.iter().map(|(key, value)| (key.to_string(), value.to_string())).collect();
    let mut settings = MapSettings { values, asked: BTreeSet::new(), faults: Vec::new() };
    let plan = (kind.configure)(&mut settings);
    let MapSettings { values, asked, mut faults } = settings;
    let unknown = values.keys().filter(|key| !asked.contains(key.as_str()));
    faults.extend(unknown.map(|key| format!("{key}: unknown key")));
    if faults.is_empty() { Ok(plan.expect("no plan, and no fault either")) } else { Err(faults) }
}

/// The key of each fault in settings that must have some.
pub(crate) fn faulty_keys(kind: LinkKind, values: &[(&str, &str)]) -> Vec<String> {
    let faults = configure(kind, values).unwrap_err();
    faults.iter().map(|fault| fault.split(':').next().unwrap().to_owned()).collect()
}

/// A transmission, and the time since the harness was made.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sent {
    pub(crate) at: Duration,
    pub(crate) to: Option<SocketAddr>,
    pub(crate) bytes: Vec<u8>,
}

/// Drives a link on virtual time, and sorts what it yields.
pub(crate) struct Harness {
    pub(crate) link: Box<dyn Link>,
    pub(crate) now: Instant,
    pub(crate) events: Vec<RadioEvent>,
    pub(crate) sent: Vec<Sent>,
    pub(crate) outcomes: BTreeMap<Ticket, Outcome>,
    /// Keying and requests to reopen.
    pub(crate) others: Vec<LinkOutput>,
    started: Instant,
    last_ticket: u64,
}

impl Harness {
    /// A link whose ports have just opened. A UDP link's `remote` must be an IP address and port.
    pub(crate) fn open(kind: LinkKind, values: &[(&str, &str)]) -> Self {
        let now = Instant::now();
        let mut harness = Self {
            link: (configure(kind, values).unwrap().build)(1),
            now,
            events: Vec::new(),
            sent: Vec::new(),
            outcomes: BTreeMap::new(),
            others: Vec::new(),
            started: now,
            last_ticket: 0,
        };
        let remote = values.iter().find(|(key, _)| *key == "remote");
        let remote = remote.and_then(|(_, address)| address.parse().ok());
        harness.call(|link, now| link.handle_opened(now, remote));
        harness
    }

    /// Calls a `handle_` method and collects the outputs.
    pub(crate) fn call(&mut self, handle: impl FnOnce(&mut dyn Link, Instant)) {
        handle(self.link.as_mut(), self.now);
        let at = self.now - self.started;
        while let Some(output) = self.link.poll_output() {
            match output {
                LinkOutput::Event(event) => self.events.push(event),
                LinkOutput::Transmit { to, bytes } => self.sent.push(Sent { at, to, bytes }),
                LinkOutput::Done { ticket, outcome } => {
                    let earlier = self.outcomes.insert(ticket, outcome);
                    assert_eq!(earlier, None, "{ticket:?} was answered twice");
                }
                other => self.others.push(other),
            }
        }
    }

    /// Part of a stream.
    pub(crate) fn input(&mut self, bytes: &[u8]) {
        self.call(|link, now| link.handle_input(now, None, bytes));
    }

    pub(crate) fn datagram(&mut self, from: &str, bytes: &[u8]) {
        self.call(|link, now| link.handle_input(now, Some(from.parse().unwrap()), bytes));
    }

    pub(crate) fn command(&mut self, command: Command) -> Ticket {
        self.last_ticket += 1;
        let ticket = Ticket(self.last_ticket);
        self.call(|link, now| link.handle_command(now, ticket, command));
        ticket
    }

    /// Lets time pass, stopping at each deadline.
    pub(crate) fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        let mut calls_at_this_time = 0;
        while let Some(deadline) = self.link.poll_deadline().filter(|deadline| *deadline <= end) {
            calls_at_this_time = if deadline > self.now { 0 } else { calls_at_this_time + 1 };
            assert!(calls_at_this_time < 1000, "the link's deadline does not move");
            self.now = self.now.max(deadline);
            self.call(|link, now| link.handle_timeout(now));
        }
        self.now = end;
    }

    /// Plays a stream through the link's stand-in, with `pause` after each piece.
    pub(crate) fn replay<'a>(
        &mut self,
        pieces: impl IntoIterator<Item = &'a [u8]>,
        pause: Duration,
    ) {
        let (mut stand_in, mut writes) = (self.link.stand_in(), Vec::new());
        for piece in pieces {
            let is_played = (0..1000).any(|_| {
                let is_played = stand_in.play(self.now, piece, &mut writes);
                self.advance(pause);
                stand_in.handle_tick(self.now, &mut writes);
                while !(writes.is_empty() && self.sent.is_empty()) {
                    writes.drain(..).for_each(|bytes| self.input(&bytes));
                    stand_in.handle_input(self.now, &self.take_sent().concat(), &mut writes);
                    writes.retain(|bytes| !bytes.is_empty());
                }
                is_played
            });
            assert!(is_played, "the link never became ready");
        }
    }

    /// The bytes of each transmission since the last call.
    pub(crate) fn take_sent(&mut self) -> Vec<Vec<u8>> {
        self.sent.drain(..).map(|sent| sent.bytes).collect()
    }
}

/// Hex digits, with any white space between them.
pub(crate) fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}

/// Runs a whole input, without times, through a format's decoder.
pub(crate) fn decode(
    format: Format,
    pieces: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> (Vec<RadioEvent>, Counters) {
    let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: 8000 };
    let (mut decoder, mut events) = ((format.decoder)(options), Vec::new());
    for piece in pieces {
        decoder.feed(None, piece.as_ref(), &mut events);
    }
    decoder.finish(&mut events);
    (events, decoder.counters())
}

/// A file under `traces` in the folder that `IWF_CORPUS` names.
pub(crate) fn corpus_file(name: &str) -> Vec<u8> {
    let corpus = std::env::var_os("IWF_CORPUS").expect("IWF_CORPUS is not set");
    let path = PathBuf::from(corpus).join("traces").join(name);
    std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The frames of a hex trace in the corpus.
pub(crate) fn corpus_frames(name: &str) -> Vec<Vec<u8>> {
    let text = String::from_utf8(corpus_file(name)).unwrap();
    let lines = text.lines().filter_map(|line| line.split('#').next());
    let digits = lines.map(|line| line.split_whitespace().filter(|word| !word.starts_with('@')));
    digits
        .map(|words| bytes(&words.collect::<String>()))
        .filter(|frame| !frame.is_empty())
        .collect()
}

/// Property tests that try the same cases at every run.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
