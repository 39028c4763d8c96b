//! Each radio format, through its decoder and through a live link of its kind.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use iwf_adapters::trace::{Item, Trace, TraceOptions};
use iwf_adapters::{
    Channel, Command, DecodeOptions, Decoder, Destination, Direction, EventKind, FORMATS, Format,
    Framing, Link, LinkOutput, LinkPlan, Port, RadioEvent, StandIn, Talkgroup, Ticket, UnitId,
    UnitNumber, Writes, dmr, read_p25_block,
};

use super::steps::{self, Timed, arguments};
use super::{Input, corpus, files_in, hex_fields, read};
use crate::config::{self, Config};

const REMOTE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 1);
const STRANGER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)), 2);
const DIRECTIONS: [Direction; 3] = [Direction::Mixed, Direction::Inbound, Direction::Outbound];
const PIECES_IN_A_SEED: usize = 14;

static LINKS: LazyLock<Config> = LazyLock::new(|| {
    config::parse(include_str!("links.toml"), Path::new("links.toml"))
        .unwrap_or_else(|faults| panic!("{faults}"))
});

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Input,
    /// By the link's stand-in, which logs in first. From then on it also answers the link.
    Play,
    FromStranger,
    /// With the checksum that a Kenwood sentence needs.
    Sentence,
    Wait,
    Acknowledge,
    Alarm,
    Text,
    Reopen,
}

const STEPS: &[Step] = {
    use Step::*;
    &[Input, Play, FromStranger, Sentence, Wait, Acknowledge, Alarm, Text, Reopen]
};

pub fn options(choice: u8) -> DecodeOptions {
    DecodeOptions { direction: DIRECTIONS[usize::from(choice) % 3], sample_rate_hz: 8000 }
}

fn plans(format: &Format) -> Vec<&'static LinkPlan> {
    LINKS.links.iter().map(|link| &link.plan).filter(|plan| plan.format == format.name).collect()
}

pub fn check(event: &RadioEvent) {
    if let EventKind::Position(position) | EventKind::Emergency { position: Some(position), .. } =
        &event.kind
    {
        assert!(position.lat().abs() <= 90.0 && position.lon().abs() <= 180.0, "{event:?}");
        assert!(position.accuracy_m.is_none_or(f64::is_finite), "{event:?}");
    }
    let written = UnitId::parse(event.unit.technology, &event.unit.to_string());
    assert!(written.is_err() || written == Ok(event.unit), "{event:?} reads as another radio");
}

/// The first byte chooses the link's role and P25's direction.
pub fn format(format: &Format, input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let (mut decoder, mut events) = ((format.decoder)(options(choice)), Vec::new());
    let plans = plans(format);
    let mut live = plans.get(usize::from(choice) % plans.len().max(1)).map(|it| Live::open(it));
    let mut at = Duration::ZERO;
    for (step, bytes) in steps::split(input, STEPS) {
        let sentence = (step == Step::Sentence).then(|| sentence(bytes));
        let bytes = sentence.as_deref().unwrap_or(bytes);
        match step {
            Step::Input | Step::Play | Step::Sentence => {
                decoder.frame_length(bytes);
                decoder.feed(Some(at).filter(|_| choice < 0x80), bytes, &mut events);
            }
            Step::Wait => at += steps::duration(bytes),
            _ => {}
        }
        live.iter_mut().for_each(|live| live.take(step, bytes));
    }
    decoder.finish(&mut events);
    events.iter().for_each(check);
    live.iter_mut().for_each(Live::close);
}

fn sentence(body: &[u8]) -> Vec<u8> {
    let sum = body.iter().fold(0, |sum, byte| sum ^ byte);
    [b"$", body, format!("*{sum:02X}\r\n").as_bytes()].concat()
}

struct Live {
    plan: &'static LinkPlan,
    link: Box<dyn Link>,
    stand_in: Option<Box<dyn StandIn>>,
    writes: Writes,
    now: Instant,
    tickets: u64,
    unanswered: BTreeSet<Ticket>,
}

impl Timed for Live {
    fn clock(&mut self) -> &mut Instant {
        &mut self.now
    }

    fn deadline(&self) -> Option<Instant> {
        self.link.poll_deadline()
    }

    fn time_out(&mut self) {
        self.link.handle_timeout(self.now);
        self.stand_in.iter_mut().for_each(|far| far.handle_tick(self.now, &mut self.writes));
        self.settle();
    }
}

impl Live {
    fn open(plan: &'static LinkPlan) -> Self {
        let (mut link, now) = ((plan.build)(1), Instant::now());
        link.handle_opened(now, Some(REMOTE));
        let (writes, unanswered) = Default::default();
        Self { plan, link, stand_in: None, writes, now, tickets: 0, unanswered }
    }

    fn input(&mut self, from: SocketAddr, bytes: &[u8]) {
        let is_udp = matches!(self.plan.ports.main, Port::Udp { .. });
        self.link.handle_input(self.now, is_udp.then_some(from), bytes);
    }

    fn take(&mut self, step: Step, bytes: &[u8]) {
        let [a, b, c, d, slot] = arguments(bytes);
        let number = u32::from_le_bytes([a, b, c, d]);
        let technologies = &self.plan.technologies;
        let unit = UnitId::new(technologies[usize::from(a) % technologies.len()], number);
        let channel = Channel { site: 310_001, slot: slot % 3, access_code: slot.into() };
        let (from, talkgroup) = (UnitNumber(9000), (number != 0).then_some(Talkgroup(number)));
        match step {
            Step::Input | Step::Sentence => self.input(REMOTE, bytes),
            Step::FromStranger => self.input(STRANGER, bytes),
            Step::Play => self.play(bytes),
            Step::Wait => self.wait(steps::duration(bytes)),
            Step::Acknowledge => self.command(Command::Acknowledge { unit, talkgroup, channel }),
            Step::Alarm => self.command(Command::Alarm { from, talkgroup }),
            Step::Text => {
                let to = [Destination::Group(talkgroup), Destination::Unit(unit, channel)];
                let text = String::from_utf8_lossy(bytes.get(5..).unwrap_or_default()).into();
                self.command(Command::Text { from, to: to[usize::from(slot % 2)], text });
            }
            Step::Reopen => {
                self.close();
                self.link.handle_opened(self.now, Some(REMOTE));
            }
        }
        self.settle();
    }

    fn play(&mut self, piece: &[u8]) {
        for _ in 0..20 {
            let far = self.stand_in.get_or_insert_with(|| self.link.stand_in());
            if far.play(self.now, piece, &mut self.writes) {
                return;
            }
            self.settle();
            self.wait(Duration::from_millis(500));
        }
    }

    fn command(&mut self, command: Command) {
        self.tickets += 1;
        self.unanswered.insert(Ticket(self.tickets));
        self.link.handle_command(self.now, Ticket(self.tickets), command);
    }

    fn settle(&mut self) {
        for _ in 0..10_000 {
            for bytes in std::mem::take(&mut self.writes) {
                self.input(REMOTE, &bytes);
            }
            while let Some(output) = self.link.poll_output() {
                match (output, &mut self.stand_in) {
                    (LinkOutput::Event(event), _) => check(&event),
                    (LinkOutput::Transmit { bytes, .. }, Some(far)) => {
                        far.handle_input(self.now, &bytes, &mut self.writes);
                    }
                    (LinkOutput::Done { ticket, .. }, _) => {
                        assert!(self.unanswered.remove(&ticket), "a command was answered twice");
                    }
                    _ => {}
                }
            }
            self.writes.retain(|bytes| !bytes.is_empty());
            if self.writes.is_empty() {
                self.link.health();
                return;
            }
        }
        panic!("the link and its far end answer each other for ever");
    }

    fn close(&mut self) {
        (self.stand_in, self.writes) = (None, Writes::new());
        self.link.handle_closed(self.now);
        self.settle();
        assert!(self.unanswered.is_empty(), "a command was never answered");
    }
}

fn traces_of(format: &Format) -> Vec<Vec<Vec<u8>>> {
    let index: Vec<serde_json::Value> =
        serde_json::from_slice(&read(&corpus("traces/index.json"))).expect("a bad index");
    let pieces = |entry: &serde_json::Value| {
        let file = read(&corpus("traces").join(entry["file"].as_str()?));
        let options = TraceOptions { format: *format, decode: options(0), port: None };
        let pieces = Trace::open(&*file, options).ok()?.filter_map(|item| match item {
            Ok(Item::Piece(piece)) if piece.sample_rate_hz.is_none_or(|rate| rate == 8000) => {
                Some(piece.bytes)
            }
            _ => None,
        });
        Some(pieces.collect())
    };
    index.iter().filter(|entry| entry["format"] == format.name).filter_map(pieces).collect()
}

pub fn seeds(format: &Format) -> Vec<Input> {
    let mut traces = traces_of(format);
    if format.framing == Framing::Audio {
        let packet =
            |rtp_type| [vec![0x80, rtp_type, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1], vec![0x55; 160]];
        traces.push([0, 8, 96].map(|rtp_type| packet(rtp_type).concat()).into());
    }
    let commands: [(Step, &[u8]); 5] = [
        (Step::Acknowledge, b"\x34\x12\0\0\x02"),
        (Step::Alarm, b"\x29\x23"),
        (Step::Text, b"\x29\x23\0\0\0EMERGENCY \xC3\x89quipe 4"),
        (
            Step::Sentence,
            b"PKLDS,120000,A,4500.0000,N,03000.0000,W,0,0,010126,,W00,100,1001,99,00,",
        ),
        (Step::Wait, &[60]),
    ];
    let mut seeds = Vec::new();
    let parts = traces.iter().flat_map(|trace| trace.chunks(PIECES_IN_A_SEED).take(3));
    for (number, pieces) in parts.enumerate() {
        let way = [Step::Play, Step::Input, Step::Play][number % 3];
        let steps: Vec<_> = pieces.iter().map(|piece| (way, &**piece)).chain(commands).collect();
        let choices = 0..plans(format).len().max(1) as u8;
        seeds.extend(choices.map(|choice| [vec![choice], steps::join(&steps, STEPS)].concat()));
    }
    seeds
}

/// What lies behind DMR's and P25's checksums, which no mutation of a frame would pass.
pub fn blocks(input: &[u8]) {
    let format = FORMATS.iter().find(|format| format.name == "dmr-burst").expect("no such format");
    let mut decoder: Box<dyn Decoder> = (format.decoder)(options(0));
    let mut events = Vec::new();
    for (content, bytes) in steps::split(input, &dmr::fuzzing::CONTENTS) {
        for burst in dmr::fuzzing::bursts(content, bytes) {
            decoder.feed(None, &burst, &mut events);
        }
        for direction in DIRECTIONS {
            read_p25_block(direction, arguments(bytes));
        }
    }
    events.iter().for_each(check);
}

pub fn block_seeds() -> Vec<Input> {
    use dmr::fuzzing::{CONTENTS, Content, messages};
    let tables = [".tsv", "blocks_"].map(|part| files_in(&corpus("traces"), part)).concat();
    let blocks = hex_fields(&tables).into_iter().filter(|block| block.len() <= 12);
    let blocks = blocks.map(|block| steps::join(&CONTENTS.map(|it| (it, &*block)), &CONTENTS));
    let message = |bytes: Vec<u8>| steps::join(&[(Content::Message, &*bytes)], &CONTENTS);
    blocks.chain(messages().into_iter().map(message)).collect()
}
