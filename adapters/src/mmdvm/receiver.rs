//! Turns what the modem heard into events.

use std::time::Duration;

use super::frame;
use crate::dmr::{BurstKind, DataType, Reception, SlotDecoder};
use crate::framing::{Framer, Start};
use crate::p25::{self, AirFrame, Rules};
use crate::{Counters, Decoder, Health, RadioEvent};

/// The parts of the byte before a DMR burst.
const HEARD_WHILE_IDLE: u8 = 0x80;
const DATA_SYNC: u8 = 0x40;

/// Once it has found a P25 sync, the modem cuts what follows into pieces of a voice frame's length.
const PIECE_BYTES: usize = 216;
/// The first piece comes 92 ms after the header frame that holds its beginning.
const COPY_TIME: Duration = Duration::from_millis(400);

/// What has been on the air since it was last asked.
#[derive(Debug, Default)]
pub(super) struct Activity {
    pub(super) speech: bool,
    pub(super) dmr: bool,
    /// A DMR radio wants a duplex modem's carrier.
    pub(super) wake_up: bool,
}

#[derive(Debug)]
pub(super) struct Receiver {
    slots: [SlotDecoder; 2],
    dmr: Reception,
    p25: p25::Receiver,
    /// When the last frame came and what it said, if it was a header frame.
    header: Option<(Option<Duration>, RadioEvent)>,
    /// The last piece, in which a frame may begin that ends in the next.
    piece: Vec<u8>,
    /// P25 frames that were found inside pieces.
    found: u64,
    pub(super) activity: Activity,
    pub(super) events: Vec<RadioEvent>,
}

impl Receiver {
    pub(super) fn new(rules: Rules) -> Self {
        let (dmr, header, piece, found, activity, events) = Default::default();
        let (slots, p25) =
            ([1, 2].map(|slot| SlotDecoder::new(0, slot)), p25::Receiver::new(rules));
        Self { slots, dmr, p25, header, piece, found, activity, events }
    }

    /// `at` is the time since any fixed moment, where it is known.
    pub(super) fn receive(&mut self, at: Option<Duration>, kind: u8, data: &[u8]) {
        match (kind, data) {
            (frame::DMR_SLOT_1, _) => self.receive_burst(at, 0, data),
            (frame::DMR_SLOT_2, _) => self.receive_burst(at, 1, data),
            (frame::DMR_SLOT_1_LOST, _) => self.slots[0].end_call(),
            (frame::DMR_SLOT_2_LOST, _) => self.slots[1].end_call(),
            (frame::P25_HEADER, [_, air @ ..]) => {
                self.end_p25();
                self.header = self.receive_p25(air).first().map(|event| (at, event.clone()));
                self.events.append(&mut self.p25.events);
            }
            // Two bytes of signal strength may follow.
            (frame::P25_FRAME, [_, air @ ..]) => {
                self.receive_piece(at, &air[..air.len().min(PIECE_BYTES)])
            }
            (frame::P25_LOST, _) => self.end_p25(),
            _ => {}
        }
        self.activity.speech |= std::mem::take(&mut self.p25.heard_speech);
    }

    fn receive_burst(&mut self, at: Option<Duration>, slot: usize, data: &[u8]) {
        let Some((&control, rest)) = data.split_first() else { return };
        let Some(burst) = rest.first_chunk() else { return };
        let kind = match control {
            _ if control & DATA_SYNC != 0 => BurstKind::Data(DataType(control & 0xF)),
            0x20 | 1..=5 => BurstKind::Voice,
            _ => BurstKind::Unstated,
        };
        self.slots[slot].receive(at, kind, burst, &mut self.dmr);
        self.activity.dmr = true;
        self.activity.speech |= kind == BurstKind::Voice;
        self.activity.wake_up |= control & HEARD_WHILE_IDLE != 0 && !self.dmr.events.is_empty();
        self.events.append(&mut self.dmr.events);
    }

    /// Without a sync, `air` is the noise that the modem passes on after every transmission.
    fn receive_p25(&mut self, air: &[u8]) -> &[RadioEvent] {
        AirFrame::new(air).into_iter().for_each(|frame| self.p25.receive(frame));
        &self.p25.events
    }

    fn receive_piece(&mut self, at: Option<Duration>, piece: &[u8]) {
        self.search_last_piece(piece);
        let header = self.header.take().filter(|(header_at, _)| {
            at.zip(*header_at).is_none_or(|(at, header_at)| at.abs_diff(header_at) <= COPY_TIME)
        });
        let first = self.receive_p25(piece).first();
        let is_copy = header.is_some_and(|(_, event)| first == Some(&event));
        self.events.extend(self.p25.events.drain(..).skip(is_copy.into()));
    }

    /// For 0.9 s after a transmission the modem looks for a sync only at the start of a piece, so an
    /// alarm that closely follows someone's call lies anywhere inside one.
    fn search_last_piece(&mut self, next: &[u8]) {
        let length = self.piece.len();
        // A piece that lost its end has swallowed serial frames, which the framer gives by itself.
        let is_frame =
            |at: &usize| matches!(frame::recognise(&next[*at..]), Start::Unmistakable(_));
        self.piece.extend_from_slice(&next[..(0..next.len()).find(is_frame).unwrap_or(next.len())]);
        for frame in AirFrame::search(&self.piece, length) {
            self.found += 1;
            self.p25.receive(frame);
        }
        self.piece.drain(..length);
        self.events.append(&mut self.p25.events);
    }

    fn end_p25(&mut self) {
        self.search_last_piece(&[]);
        self.header = None;
    }

    /// Nothing that comes later belongs to what came before.
    pub(super) fn end(&mut self) {
        self.end_p25();
        self.slots.iter_mut().for_each(SlotDecoder::end_call);
    }

    /// Without the modem's own frames, which the framer counts.
    pub(super) fn counters(&self) -> Counters {
        Counters { frames: self.found, ..self.dmr.counters + self.p25.counters }
    }

    pub(super) fn health(&self) -> Health {
        match self.dmr.hearing.health() {
            Health::Up => self.p25.hearing.health(),
            deaf => deaf,
        }
    }
}

pub(super) struct TraceDecoder {
    framer: Framer,
    receiver: Receiver,
}

impl TraceDecoder {
    pub(super) fn new(rules: Rules) -> Self {
        Self { framer: Framer::new(frame::recognise), receiver: Receiver::new(rules) }
    }

    fn read(&mut self, at: Option<Duration>, frames: Vec<Vec<u8>>) {
        for (kind, data) in frames.iter().map(|bytes| frame::read(bytes)) {
            self.receiver.receive(at, kind, data);
        }
    }
}

impl Decoder for TraceDecoder {
    fn feed(&mut self, at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        let frames = self.framer.push(bytes);
        self.read(at, frames);
        events.append(&mut self.receiver.events);
    }

    fn finish(&mut self, events: &mut Vec<RadioEvent>) {
        let frames = self.framer.flush();
        self.read(None, frames);
        self.receiver.end();
        events.append(&mut self.receiver.events);
    }

    fn counters(&self) -> Counters {
        self.framer.counters() + self.receiver.counters()
    }
}
