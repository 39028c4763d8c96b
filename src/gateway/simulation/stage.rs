//! What all the actors share: the virtual clock, the dice, the history and a bad network.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fastrand::Rng;
use jiff::Timestamp;

use super::cast::{Key, Node, Site, Variant, Who};
use super::history::{Fact, History, Place, Postmark, header};
use super::script::Act;
use crate::gateway::LinkReport;
use crate::sip::Transmit;
use crate::time::Now;

pub const LONGEST_DELAY_MS: u64 = 3000;
pub const EPOCH: Timestamp = Timestamp::constant(1_800_000_000, 0);

#[derive(Debug)]
pub enum Event {
    Act(Act),
    Datagram(Datagram),
    /// These two are for one run of the gateway, counted from 1.
    Link(u32, Site, LinkReport),
    CommitEnds(u32),
}

#[derive(Debug, Clone)]
pub struct Datagram {
    pub from: Node,
    pub to: Node,
    pub bytes: Bytes,
    pub postmark: Postmark,
}

/// What a MESSAGE to the gateway means to its sender.
#[derive(Debug, Clone, Copy)]
pub struct Meaning {
    pub key: Key,
    /// Who cancels. Without one it is an alert.
    pub canceller: Option<Who>,
    pub is_notification: bool,
}

/// The chance of each mishap, in percent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Weather {
    pub loss: u8,
    pub duplication: u8,
    pub delay: u8,
    /// The peer answers 503.
    pub overload: u8,
}

pub struct Stage {
    pub variant: Variant,
    pub random: Rng,
    pub history: History,
    pub weather: Weather,
    /// Until then nothing passes between the gateway and the peer.
    pub partitioned_until: Duration,
    /// By Call-ID.
    pub meanings: HashMap<String, Meaning>,
    /// What each receipt for an alert answers, by Call-ID, whether it says so or not.
    pub receipts: HashMap<String, Key>,
    written: HashMap<String, Place>,
    start: Instant,
    events: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
}

pub fn call_id(message: &[u8]) -> &str {
    header(message, "Call-ID: ")
}

impl Stage {
    pub fn new(variant: Variant, random: Rng) -> Self {
        Self {
            variant,
            random,
            history: History::default(),
            weather: Weather::default(),
            partitioned_until: Duration::ZERO,
            meanings: HashMap::new(),
            receipts: HashMap::new(),
            written: HashMap::new(),
            start: Instant::now(),
            events: BTreeMap::new(),
            scheduled: 0,
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.history.now
    }

    pub fn now(&self) -> Now {
        Now { instant: self.start + self.elapsed(), wall: EPOCH + self.elapsed() }
    }

    pub fn time_of(&self, instant: Instant) -> Duration {
        instant.saturating_duration_since(self.start)
    }

    pub fn record(&mut self, fact: Fact) {
        self.history.record(fact);
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    pub fn millis(&mut self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.random.u64(range))
    }

    pub fn schedule(&mut self, delay: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.elapsed() + delay, self.scheduled), event);
    }

    pub fn next_event_at(&self) -> Option<Duration> {
        self.events.first_key_value().map(|((at, _), _)| *at)
    }

    pub fn pop_event(&mut self) -> Option<Event> {
        self.events.pop_first().map(|(_, event)| event)
    }

    /// Says when the MESSAGE was made, if that was before its first copy went.
    pub fn backdate(&mut self, message: &[u8], written: Place) {
        self.written.insert(call_id(message).to_owned(), written);
    }

    pub fn transmit(&mut self, from: Node, Transmit { to, bytes }: Transmit) {
        let (to, mut written) = (Node::at(to.address().unwrap()), self.history.next_place());
        if bytes.starts_with(b"MESSAGE") {
            written = *self.written.entry(call_id(&bytes).to_owned()).or_insert(written);
        }
        let is_cut = self.elapsed() < self.partitioned_until && [from, to].contains(&Node::Peer);
        let (copies, fate) = if is_cut || self.chance(self.weather.loss) {
            (0, "LOST")
        } else if self.chance(self.weather.duplication) {
            (2, "TWICE")
        } else {
            (1, "")
        };
        self.record(Fact::Datagram { from, to, fate, bytes: bytes.clone() });
        for _ in 0..copies {
            let longest = match self.chance(self.weather.delay) {
                true => self.random.choice([300, 900, LONGEST_DELAY_MS]).unwrap(),
                false => 20,
            };
            let travelled = self.millis(1..longest);
            let postmark = Postmark { written, travelled };
            let datagram = Datagram { from, to, bytes: bytes.clone(), postmark };
            self.schedule(travelled, Event::Datagram(datagram));
        }
    }
}
