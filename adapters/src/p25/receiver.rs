//! Turns the frames of one channel into events.

use std::time::Duration;

use super::Message;
use super::air::{AirFrame, DataUnit, Nac, sync_errors};
use super::link_control::{self, Symbols};
use super::signalling::{self, Block};
use crate::health::Hearing;
use crate::{
    Channel, Counters, Decoder, Direction, EventKind, Format, Framing, RadioEvent, Settings,
};

pub(crate) const AIR_FORMAT: Format = Format {
    name: "p25-air",
    framing: Framing::Frames,
    decoder: |options| Box::new(Receiver::new(Rules::new(options.direction))),
};

const MOST_BLOCKS: usize = 3;

const DIRECTIONS: &[(&str, Direction)] = &[
    ("inbound", Direction::Inbound),
    ("outbound", Direction::Outbound),
    ("mixed", Direction::Mixed),
];

/// How a channel's signalling is to be read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules {
    pub(super) direction: Direction,
    pub(super) accept_cancel: bool,
    /// A control channel's output shows an alarm only by acknowledging it.
    pub(super) alarm_from_ack: bool,
    /// Frames with any other code are ignored.
    pub(crate) nac: Option<Nac>,
}

impl Rules {
    pub(crate) fn new(direction: Direction) -> Self {
        Self { direction, accept_cancel: true, alarm_from_ack: false, nac: None }
    }

    /// Reads `direction`, `accept_cancel` and `alarm_from_ack`.
    pub(crate) fn configure(settings: &mut dyn Settings) -> Self {
        let mut rules = Self::new(settings.choice("direction", DIRECTIONS).unwrap_or_default());
        rules.accept_cancel = settings.flag("accept_cancel").unwrap_or(rules.accept_cancel);
        rules.alarm_from_ack = settings.flag("alarm_from_ack").unwrap_or(rules.alarm_from_ack);
        if rules.alarm_from_ack && rules.direction != Direction::Outbound {
            settings.fault(
                "alarm_from_ack",
                "`alarm_from_ack` would take every console's acknowledgement for an alarm",
                "remove it, or set direction = \"outbound\" if this is a control channel's output",
            );
        }
        rules
    }
}

/// The link counts `frames` itself.
#[derive(Debug)]
pub(crate) struct Receiver {
    rules: Rules,
    pub(crate) events: Vec<RadioEvent>,
    pub(crate) counters: Counters,
    pub(crate) hearing: Hearing,
    /// Set by speech, for the link to take.
    pub(crate) heard_speech: bool,
    /// Of the latest frame that was let through.
    channel: Channel,
    other_systems_frames: u64,
}

impl Receiver {
    pub(crate) fn new(rules: Rules) -> Self {
        let (events, counters, hearing, channel) = Default::default();
        Self {
            rules,
            events,
            counters,
            hearing,
            heard_speech: false,
            channel,
            other_systems_frames: 0,
        }
    }

    pub(crate) fn receive(&mut self, frame: AirFrame) {
        let Some((nac, data_unit, corrected)) = frame.identifier() else {
            return self.count(None);
        };
        // Another system's speech takes the channel just the same.
        self.heard_speech |=
            matches!(data_unit, DataUnit::HEADER | DataUnit::LDU1 | DataUnit::LDU2);
        if let Some(own) = self.rules.nac.filter(|own| *own != nac) {
            self.other_systems_frames += 1;
            // Ever more seldom, so that a busy neighbour does not fill the log.
            if self.other_systems_frames.is_power_of_two() {
                let count = self.other_systems_frames;
                tracing::warn!(%nac, %own, count, "ignored a P25 frame: it has another `nac`");
            }
            return;
        }
        self.channel.access_code = nac.0;
        let body = match data_unit {
            DataUnit::SIGNALLING => self.receive_blocks(frame),
            DataUnit::LDU1 => self.receive_link_control(frame.voice_link_control()),
            DataUnit::TERMINATOR_WITH_LC => {
                self.receive_link_control(frame.terminator_link_control())
            }
            // Nothing in the body is checked, so it says nothing of how well the link hears.
            _ => return self.counters.corrected += u64::from(corrected),
        };
        self.count(body.map(|in_body| in_body || corrected));
    }

    /// `None` if a block failed its CRC, otherwise whether any needed correction.
    fn receive_blocks(&mut self, frame: AirFrame) -> Option<bool> {
        let mut result = None;
        for (block, corrected) in (0..MOST_BLOCKS).map_while(|index| frame.block(index)) {
            let is_intact = self.read_block(&block);
            let so_far = result.unwrap_or(Some(false));
            result = Some(so_far.filter(|_| is_intact).map(|any: bool| any || corrected));
            if is_intact && signalling::is_last(&block) {
                break;
            }
        }
        result.flatten()
    }

    fn read_block(&mut self, block: &Block) -> bool {
        let is_intact = signalling::is_intact(block);
        if is_intact {
            self.emit(signalling::read(block, &self.rules));
        }
        is_intact
    }

    fn receive_link_control(&mut self, received: Option<(Symbols, bool)>) -> Option<bool> {
        let (mut symbols, had_errors) = received?;
        let corrected = link_control::correct(&mut symbols)?;
        self.emit(link_control::read(&symbols));
        Some(had_errors || corrected)
    }

    /// A block that a base station has already decoded. `None` if it was cut short.
    pub(super) fn receive_decoded_block(&mut self, block: Option<&Block>) {
        let is_intact = block.is_some_and(|block| self.read_block(block));
        self.count(is_intact.then_some(false));
    }

    /// Software on the way may have changed the link control and not its parity, and correction
    /// undoes that. So correction may not make an emergency.
    pub(super) fn receive_decoded_link_control(&mut self, received: &Symbols) {
        let is_emergency = |symbols: &Symbols| {
            link_control::read(symbols)
                .is_some_and(|it| matches!(it.kind, EventKind::Emergency { .. }))
        };
        let mut symbols = *received;
        let corrected = link_control::correct(&mut symbols)
            .filter(|_| is_emergency(received) || !is_emergency(&symbols));
        if corrected.is_some() {
            self.emit(link_control::read(&symbols));
        }
        self.count(corrected);
    }

    /// `None` is a frame that failed its checks.
    fn count(&mut self, corrected: Option<bool>) {
        self.hearing.record(corrected.is_some());
        self.counters.rejected += u64::from(corrected.is_none());
        self.counters.corrected += u64::from(corrected == Some(true));
    }

    fn emit(&mut self, message: Option<Message>) {
        if let Some(Message { unit, talkgroup, kind }) = message {
            self.events.push(RadioEvent { unit, talkgroup, channel: self.channel, kind });
        }
    }
}

impl Decoder for Receiver {
    fn feed(&mut self, _at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        let first = AirFrame::new(bytes);
        let frames = first.into_iter().chain(AirFrame::search(bytes, bytes.len()));
        let count = frames.map(|frame| self.receive(frame)).count();
        self.counters.frames += count.max(1) as u64;
        self.counters.rejected += u64::from(count == 0);
        events.append(&mut self.events);
    }

    fn frame_length(&self, bytes: &[u8]) -> Option<usize> {
        let next_sync = bytes.windows(6).skip(1).position(|start| sync_errors(start) <= 4);
        next_sync.map(|position| position + 1)
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}
