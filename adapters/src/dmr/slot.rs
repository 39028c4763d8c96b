//! Turns the bursts of one time slot into events.

use std::time::Duration;

use super::alias::AliasBlocks;
use super::burst::{self, Block, Burst, BurstKind, Content, DataType, Embedded, Part, Payload};
use super::codes::embedded::{self, Fragments, SURELY_CORRECTED};
use super::codes::{bptc, checksum, distance, reed_solomon, trellis};
use super::csbk::{self, Meaning};
use super::data::{Message, Progress};
use super::link_control::{LcBytes, LinkControl};
use super::{Addresses, unit};
use crate::health::Hearing;
use crate::{Cause, Channel, Counters, EventKind, RadioEvent};

/// After two superframes of silence, another radio may have the slot.
const CALL_GAP: Duration = Duration::from_millis(720);

/// A confirmed message waits this long for its missing blocks to be sent again.
const MESSAGE_GAP: Duration = Duration::from_secs(10);

/// Of a payload's 196 bits. Noise differs from its nearest reading in about 50.
const PLAUSIBLE_ERRORS: u32 = 20;

/// What the slots of one link have yielded. The link counts `frames` and `foreign` itself.
#[derive(Debug, Default)]
pub(crate) struct Reception {
    pub(crate) events: Vec<RadioEvent>,
    pub(crate) counters: Counters,
    /// Of whole blocks only. Restricted access (RAS) spoils their checksums, and with them every
    /// alarm, so good link control inside voice must not make such a link look well.
    pub(crate) hearing: Hearing,
}

impl Reception {
    pub(super) fn reject(&mut self) {
        self.counters.rejected += 1;
        self.hearing.record(false);
    }
}

/// What a network link says about a burst. It has no checksum, and never shows an emergency.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Envelope {
    pub(super) addresses: Addresses,
    pub(super) stream: u32,
}

#[derive(Debug)]
pub(crate) struct SlotDecoder {
    channel: Channel,
    last_burst_at: Option<Duration>,
    envelope: Option<Envelope>,
    call: Call,
    message: Option<Message>,
}

/// Positions and aliases name no radio, so this must not outlive the call.
#[derive(Debug, Default)]
struct Call {
    addresses: Option<Addresses>,
    fragments: Fragments,
    fragments_received: usize,
    /// A link control that needed so much correction that it counts only when it comes again.
    doubtful: Option<LcBytes>,
    alias: AliasBlocks,
}

impl SlotDecoder {
    /// `slot` is 1 or 2.
    pub(crate) fn new(site: u32, slot: u8) -> Self {
        Self {
            channel: Channel { site, slot, access_code: 0 },
            last_burst_at: None,
            envelope: None,
            call: Call::default(),
            message: None,
        }
    }

    /// `at` is the time since any fixed moment, where it is known.
    pub(crate) fn receive(
        &mut self,
        at: Option<Duration>,
        kind: BurstKind,
        burst: &Burst,
        out: &mut Reception,
    ) {
        self.note_time(at);
        match burst::read(burst, kind) {
            None => out.counters.rejected += 1,
            Some(Content::VoiceSync) => self.receive_voice_sync(out),
            Some(Content::Voice { embedded, corrected }) => {
                let errors = self.receive_embedded(embedded, out);
                out.counters.corrected += u64::from(corrected || errors.is_some_and(|n| n > 0));
            }
            Some(Content::Data { data_type, colour_code, payload, corrected }) => {
                let errors = self.receive_payload(data_type, colour_code, &payload, out);
                out.counters.corrected += u64::from(errors.is_some_and(|any| any || corrected));
            }
        }
    }

    /// The signal is gone: what comes next may be another radio's.
    pub(crate) fn end_call(&mut self) {
        self.call = Call::default();
    }

    pub(super) fn note_time(&mut self, at: Option<Duration>) {
        let gap = at.zip(self.last_burst_at).map(|(at, last)| at.abs_diff(last));
        self.last_burst_at = at;
        if gap > Some(CALL_GAP) {
            self.end_call();
        }
        if gap > Some(MESSAGE_GAP) {
            self.message = None;
        }
    }

    pub(super) fn note_envelope(&mut self, envelope: Envelope) {
        if self.envelope.replace(envelope) != Some(envelope) {
            self.end_call();
        }
    }

    pub(super) fn note_colour_code(&mut self, colour_code: u8) {
        self.channel.access_code = colour_code.into();
    }

    /// Until link control says what kind of call this is, the envelope at least says whose.
    fn note_voice(&mut self, out: &mut Reception) {
        if let (None, Some(Envelope { addresses, .. })) = (self.call.addresses, self.envelope) {
            self.call.addresses = Some(addresses);
            self.emit(addresses, EventKind::Heard, out);
        }
    }

    /// Burst A, which begins a superframe.
    pub(super) fn receive_voice_sync(&mut self, out: &mut Reception) {
        self.call.fragments_received = 0;
        self.note_voice(out);
    }

    /// If this fragment completes a link control, gives the number of bits corrected in it.
    pub(super) fn receive_embedded(&mut self, piece: Embedded, out: &mut Reception) -> Option<u32> {
        self.note_colour_code(piece.colour_code);
        self.note_voice(out);
        let call = &mut self.call;
        // A repeated datagram overwrites itself: of the middle parts, the first and last count.
        let index = match (piece.part, std::mem::take(&mut call.fragments_received)) {
            (Part::First, _) => 0,
            (Part::Middle, 1) => 1,
            (Part::Middle, 2 | 3) => 2,
            (Part::Last, 3) => 3,
            _ => return None,
        };
        call.fragments[index] = piece.fragment;
        call.fragments_received = index + 1;
        if piece.part != Part::Last {
            return None;
        }
        let Some((lc, errors)) = embedded::decode(&call.fragments) else {
            out.counters.rejected += 1;
            return None;
        };
        // The five-bit checksum is too weak to vouch for heavy correction.
        if errors > SURELY_CORRECTED && call.doubtful.replace(lc) != Some(lc) {
            out.counters.rejected += 1;
            return None;
        }
        self.receive_link_control(&lc, out);
        Some(errors)
    }

    /// `None` if the payload failed a check, otherwise whether it needed correction.
    fn receive_payload(
        &mut self,
        data_type: DataType,
        colour_code: Option<u8>,
        payload: &Payload,
        out: &mut Reception,
    ) -> Option<bool> {
        colour_code.into_iter().for_each(|colour_code| self.note_colour_code(colour_code));
        match data_type {
            DataType::RATE_THREE_QUARTERS => {
                let (data, errors) = trellis::CODE.decode(payload);
                self.receive_data(data_type, &data, out).then_some(errors > 0)
            }
            DataType::RATE_ONE => {
                // Four bits of padding lie between the halves.
                let second_half = payload[12..].windows(2).map(|pair| pair[0] << 4 | pair[1] >> 4);
                let data: Vec<u8> = payload[..12].iter().copied().chain(second_half).collect();
                self.receive_data(data_type, &data, out).then_some(false)
            }
            _ => {
                let decoded = bptc::decode(payload);
                let plausible = |block: &Block| {
                    decoded.consistent
                        || distance(&bptc::encode(block), payload) <= PLAUSIBLE_ERRORS
                };
                let block = self.receive_block(data_type, &decoded.block, plausible, out)?;
                Some(decoded.corrected || block != decoded.block)
            }
        }
    }

    /// Gives the block, corrected, if it passed its checksum and is then `plausible`.
    pub(super) fn receive_block(
        &mut self,
        data_type: DataType,
        received: &Block,
        plausible: impl Fn(&Block) -> bool,
        out: &mut Reception,
    ) -> Option<Block> {
        if data_type == DataType::RATE_HALF {
            return self.receive_data(data_type, received, out).then_some(*received);
        }
        // Only a privacy header comes in the middle of a call.
        if data_type != DataType::PRIVACY_HEADER {
            self.end_call();
        }
        let checked = match data_type {
            DataType::VOICE_HEADER | DataType::TERMINATOR => {
                reed_solomon::correct(received, data_type.mask() as u8)
                    .filter(|block| block == received || self.trusts_correction(received, block))
            }
            DataType::PRIVACY_HEADER | DataType::CSBK | DataType::DATA_HEADER => {
                checksum::is_sealed(received, data_type.mask()).then_some(*received)
            }
            _ => return None,
        };
        let Some(block) = checked.filter(plausible) else {
            out.reject();
            return None;
        };
        out.hearing.record(true);
        match data_type {
            DataType::VOICE_HEADER => self.receive_link_control(&link_control(&block), out),
            DataType::TERMINATOR => {
                self.receive_link_control(&link_control(&block), out);
                self.end_call();
            }
            DataType::CSBK => self.receive_csbk(&block, out),
            DataType::DATA_HEADER => {
                self.message = Message::begin(&block, self.message.take());
                if let Some(message) = &self.message {
                    self.emit(message.addresses(), EventKind::Heard, out);
                }
            }
            _ => {}
        }
        Some(block)
    }

    /// One block in 5,500 with foreign parity, as on a RAS system, looks like a one-byte error. So
    /// correction may not make an emergency, nor contradict the link about who is calling.
    fn trusts_correction(&self, received: &Block, corrected: &Block) -> bool {
        let [before, after] = [received, corrected].map(|it| LinkControl::read(&link_control(it)));
        let LinkControl::Voice { addresses, emergency } = after else { return false };
        let agrees = self.envelope.is_none_or(|envelope| envelope.addresses == addresses);
        agrees && (!emergency || before.is_emergency())
    }

    /// `lc` has passed its checks.
    pub(super) fn receive_link_control(&mut self, lc: &LcBytes, out: &mut Reception) {
        let kind = match LinkControl::read(lc) {
            LinkControl::Voice { addresses, emergency } => {
                if self.call.addresses.replace(addresses).is_some_and(|old| old != addresses) {
                    self.call.alias = AliasBlocks::default();
                }
                Some(call_event(emergency))
            }
            LinkControl::Alias { block, bytes } if self.call.addresses.is_some() => {
                self.call.alias.add(block, bytes).map(EventKind::Alias)
            }
            LinkControl::Position(position) => Some(EventKind::Position(position)),
            _ => None,
        };
        if let Some((addresses, kind)) = self.call.addresses.zip(kind) {
            self.emit(addresses, kind, out);
        }
    }

    fn receive_csbk(&self, block: &Block, out: &mut Reception) {
        let Some((meaning, mut addresses)) = csbk::read(block) else { return };
        let kind = match meaning {
            Meaning::Alarm => EventKind::Emergency { cause: Cause::Alarm, position: None },
            Meaning::AlarmAcknowledgement => {
                let by = unit(std::mem::replace(&mut addresses.source, addresses.destination));
                EventKind::Acknowledgement { by }
            }
            Meaning::Grant { emergency } => call_event(emergency),
            Meaning::Routine => EventKind::Heard,
        };
        self.emit(addresses, kind, out);
    }

    pub(super) fn awaits_confirmed_blocks(&self) -> bool {
        self.message.as_ref().is_some_and(Message::is_confirmed)
    }

    /// False if the block, or the message that it ends, failed its CRC.
    pub(super) fn receive_data(
        &mut self,
        rate: DataType,
        data: &[u8],
        out: &mut Reception,
    ) -> bool {
        self.end_call();
        let Some(message) = &mut self.message else { return true };
        match message.add(rate, data) {
            Progress::Incomplete => {}
            Progress::Damaged => {
                out.counters.rejected += 1;
                return false;
            }
            Progress::Whole(kind) => {
                let addresses = message.addresses();
                self.message = None;
                kind.into_iter().for_each(|kind| self.emit(addresses, kind, out));
            }
        }
        true
    }

    fn emit(&self, addresses: Addresses, kind: EventKind, out: &mut Reception) {
        let (talkgroup, channel) = (addresses.talkgroup(), self.channel);
        let event =
            unit(addresses.source).map(|unit| RadioEvent { unit, talkgroup, channel, kind });
        out.events.extend(event);
    }
}

fn link_control(block: &Block) -> LcBytes {
    let [lc @ .., _, _, _] = *block;
    lc
}

fn call_event(emergency: bool) -> EventKind {
    match emergency {
        true => EventKind::Emergency { cause: Cause::Call, position: None },
        false => EventKind::Call,
    }
}
