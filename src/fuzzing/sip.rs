//! The whole gateway behind its SIP entry point, and the framer of SIP streams.

mod seeds;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use iwf_adapters::{
    Cause, Channel, EventKind, Health, Outcome, Position, RadioEvent, Talkgroup, Technology, UnitId,
};
use jiff::Timestamp;

pub use self::seeds::gateway_seeds;
use super::steps::{self, Timed, arguments};
use super::{Input, corpus, files_in};
use crate::config::{self, Config};
use crate::gateway::{Gateway, LinkReport, Output};
use crate::procedures::{
    Action, ActionTicket, Changes, Datagram, LegId, MediaCommand, MediaReport, Ports, Snapshot,
    Stream,
};
use crate::sip::{Advertised, FlowId, Frame, Framer, Source, Transport};
use crate::time::Now;

pub const SETTINGS: &str = include_str!("site.toml");
/// In a message, this stands for its right length, so that a body can be mutated alone.
const ANY_LENGTH: &str = "Content-Length: *";

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    let config = config::parse(SETTINGS, Path::new("site.toml"));
    Arc::new(config.unwrap_or_else(|faults| panic!("{faults}")))
});

#[derive(Clone, Copy, PartialEq)]
enum Step {
    FromPeer,
    FromPeerOverTcp,
    FromClient,
    FromStranger,
    /// A response to one of the gateway's requests, which supplies the headers that must match.
    Answer,
    /// A request in the dialog of one of the gateway's messages.
    InDialog,
    /// A floor or speech packet for one of the members in a call.
    Media,
    Radio,
    Operator,
    Wait,
    Restart,
}

const STEPS: &[Step] = {
    use Step::*;
    &[
        FromPeer,
        FromPeerOverTcp,
        FromClient,
        FromStranger,
        Answer,
        InDialog,
        Media,
        Radio,
        Operator,
        Wait,
        Restart,
    ]
};

pub fn gateway(input: &[u8]) {
    play(input);
}

/// Records that a disk has garbled, or that another version wrote, if they still read.
pub fn stored(input: &[u8]) {
    let Ok(stored) = serde_json::from_slice(input) else { return };
    let mut site = Site::start(stored);
    for step in 0..4 {
        site.hear([step, 0, step]);
        site.operate([step, step]);
        site.settle();
        site.wait(Duration::from_secs(20));
    }
}

pub fn stored_seeds() -> Vec<Input> {
    let records = |input: Input| {
        let stored = Changes { audit: Vec::new(), ..play(&input).stored };
        serde_json::to_vec(&stored).expect("a record cannot be written")
    };
    gateway_seeds().into_iter().map(records).collect()
}

fn play(input: &[u8]) -> Site {
    let mut site = Site::start(Changes::default());
    for (step, bytes) in steps::split(input, STEPS) {
        match step {
            Step::FromPeer => site.receive(Transport::Udp, 20, bytes),
            Step::FromPeerOverTcp => site.receive(Transport::Tcp, 20, bytes),
            Step::FromClient => site.receive(Transport::Udp, 30, bytes),
            Step::FromStranger => {
                site.receive(Transport::Udp, 99, bytes);
                assert!(
                    site.gateway.is_settled() || !site.was_settled,
                    "a stranger changed something"
                );
            }
            Step::Answer | Step::InDialog => site.follow(step == Step::Answer, bytes),
            Step::Media => site.media(bytes),
            Step::Radio => site.hear(arguments(bytes)),
            Step::Operator => site.operate(arguments(bytes)),
            Step::Wait => site.wait(steps::duration(bytes)),
            Step::Restart => site = Site::start(site.stored),
        }
        site.settle();
    }
    site
}

struct Site {
    gateway: Gateway,
    started: Instant,
    instant: Instant,
    stored: Changes,
    sent: Vec<String>,
    legs: Vec<LegId>,
    was_settled: bool,
}

impl Timed for Site {
    fn clock(&mut self) -> &mut Instant {
        &mut self.instant
    }

    fn deadline(&self) -> Option<Instant> {
        self.gateway.poll_deadline()
    }

    fn time_out(&mut self) {
        self.gateway.handle_timeout(self.now());
        self.settle();
    }
}

fn address(host: u8) -> SocketAddr {
    ([192, 0, 2, host], 5060).into()
}

/// Whatever is stored must be readable, or the next start would find the store damaged.
fn through_json<T: serde::Serialize + serde::de::DeserializeOwned>(record: &T) -> T {
    let text = serde_json::to_string(record).expect("a record cannot be written");
    serde_json::from_str(&text).expect("a record cannot be read")
}

impl Site {
    fn start(stored: Changes) -> Self {
        let now = Now { instant: Instant::now(), wall: Timestamp::constant(1_800_000_000, 0) };
        let mut gateway = Gateway::new(now, CONFIG.clone(), Advertised::fixed(address(10)), [1, 2]);
        let alerts = stored.alerts.values().filter(|alert| alert.is_live()).map(through_json);
        let states: BTreeMap<_, _> = stored
            .states
            .iter()
            .filter_map(|(key, it)| Some((key.clone(), through_json(it)?)))
            .collect();
        let snapshot = Snapshot { alerts: alerts.collect(), states: states.into_iter().collect() };
        gateway.handle_restore(now, snapshot);
        gateway.handle_link(now, &CONFIG.links[0].name, LinkReport::Health(Health::Up));
        let (started, instant) = (now.instant, now.instant);
        let mut site = Self {
            gateway,
            started,
            instant,
            stored,
            sent: Vec::new(),
            legs: Vec::new(),
            was_settled: true,
        };
        site.settle();
        site
    }

    fn now(&self) -> Now {
        let wall = Timestamp::constant(1_800_000_000, 0) + (self.instant - self.started);
        Now { instant: self.instant, wall }
    }

    fn receive(&mut self, transport: Transport, host: u8, bytes: &[u8]) {
        let find = |text: &str| memchr::memmem::find(bytes, text.as_bytes());
        let mut bytes = bytes.to_vec();
        if let Some((at, head)) = find(ANY_LENGTH).zip(find("\r\n\r\n")) {
            let header = format!("Content-Length: {}", bytes.len() - head - 4);
            bytes.splice(at..at + ANY_LENGTH.len(), header.bytes());
        }
        let source = Source::new(transport, address(host), FlowId(1));
        self.gateway.handle_sip(self.now(), source, bytes.into());
    }

    /// The first byte counts back through the gateway's messages.
    fn follow(&mut self, is_answer: bool, bytes: &[u8]) {
        let Some((back, bytes)) = bytes.split_first() else { return };
        let Some(sent) = self.sent.iter().rev().nth(usize::from(*back % 8)) else { return };
        let swaps = !is_answer && !sent.starts_with("SIP/");
        let header = |line: &str| {
            let (name, value) = line.split_once(':')?;
            let tag = if name == "To" && !value.contains(";tag=") { ";tag=far" } else { "" };
            let name = match name {
                "From" if swaps => "To",
                "To" if swaps => "From",
                "From" | "To" | "Call-ID" => name,
                "Via" | "CSeq" if is_answer => name,
                _ => return None,
            };
            Some(format!("{name}:{value}{tag}\r\n"))
        };
        let headers: String =
            sent.lines().take_while(|it| !it.is_empty()).filter_map(header).collect();
        let (first, rest) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |end| end + 1));
        self.receive(Transport::Udp, 20, &[first, headers.as_bytes(), rest].concat());
    }

    fn media(&mut self, bytes: &[u8]) {
        let Some((choice, bytes)) = bytes.split_first() else { return };
        let Some(&leg) = self.legs.get(usize::from(choice / 2 % 4)) else { return };
        let (stream, port) =
            [(Stream::Floor, 20_002), (Stream::Speech, 20_000)][usize::from(choice % 2)];
        let (remote, bytes) = ((address(10).ip(), port).into(), bytes.to_vec().into());
        let report = MediaReport::Received(Datagram { leg, stream, remote, bytes });
        self.gateway.handle_media(self.now(), report);
    }

    fn hear(&mut self, [kind, unit, group]: [u8; 3]) {
        let position = Position::new(51.5 + f64::from(kind / 8) / 1000.0, -0.12);
        let kind = match kind % 8 {
            0 => EventKind::Emergency { cause: Cause::Alarm, position },
            1 => EventKind::Emergency { cause: Cause::Call, position: None },
            2 => EventKind::Cancel,
            3 => EventKind::Affiliation,
            4 => EventKind::Deregistration,
            5 => EventKind::Acknowledgement { by: None },
            _ => position.map_or(EventKind::Call, EventKind::Position),
        };
        let unit = UnitId::new(Technology::Dmr, 1001 + u32::from(unit % 3));
        let talkgroup =
            [Some(9001), Some(42), Some(7), None][usize::from(group % 4)].map(Talkgroup);
        let event = RadioEvent { unit, talkgroup, channel: Channel::default(), kind };
        self.gateway.handle_link(self.now(), &CONFIG.links[0].name, LinkReport::Event(event));
    }

    fn operate(&mut self, [kind, which]: [u8; 2]) {
        let Some(&alert) = self.stored.alerts.keys().nth(usize::from(which % 4)) else { return };
        let action = match kind % 3 {
            0 => Action::Acknowledge(alert.into()),
            kind => Action::Cancel { alert: alert.into(), note: None, force: kind == 2 },
        };
        self.gateway.handle_action(
            self.now(),
            ActionTicket(self.sent.len() as u64),
            "desk",
            action,
        );
    }

    fn settle(&mut self) {
        let now = self.now();
        while let Some(output) = self.gateway.poll_output(now) {
            match output {
                Output::Sip(transmit) => {
                    check_sent(&transmit.bytes);
                    self.sent.push(String::from_utf8_lossy(&transmit.bytes).into_owned());
                }
                Output::Air { link, ticket, .. } => {
                    self.gateway.handle_link(now, &link, LinkReport::Done(ticket, Outcome::Sent));
                }
                Output::Media(MediaCommand::Open { leg, .. }) => {
                    self.legs.push(leg);
                    let ports = Ports { speech: (address(10).ip(), 4000).into(), floor: 4002 };
                    self.gateway.handle_media(now, MediaReport::Opened(leg, Ok(ports)));
                }
                Output::Commit(changes) => {
                    self.stored.append(Arc::unwrap_or_clone(changes));
                    self.gateway.handle_committed(now, Ok(()));
                }
                _ => {}
            }
        }
        self.was_settled = self.gateway.is_settled();
    }
}

/// Nothing that came in may end a header line, or the message, early.
fn check_sent(message: &[u8]) {
    let text = String::from_utf8_lossy(message);
    let (head, body) = text.split_once("\r\n\r\n").expect("a message without an end");
    assert!(!head.replace("\r\n", "").contains(['\r', '\n']), "a stray line end in {head:?}");
    let lengths = head.lines().filter_map(|line| line.strip_prefix("Content-Length: "));
    let body_length = message.len() - memchr::memmem::find(message, b"\r\n\r\n").unwrap_or(0) - 4;
    assert_eq!(lengths.collect::<Vec<_>>(), [body_length.to_string()], "{head}{body}");
}

fn frames<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Frame> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for piece in pieces {
        framer.push(piece);
        frames.extend(std::iter::from_fn(|| framer.next_frame()));
    }
    frames
}

/// Where a stream is cut makes no difference. The first byte is the size of the pieces.
pub fn framer(input: &[u8]) {
    let Some((size, stream)) = input.split_first() else { return };
    assert_eq!(frames(stream.chunks(usize::from(*size) + 1)), frames([stream].into_iter()));
}

pub fn framer_seeds() -> Vec<Input> {
    let messages = files_in(&corpus("sip"), ".sip");
    messages.chunks(2).map(|pair| [vec![6], pair.join(&b"\r\n\r\n"[..])].concat()).collect()
}
