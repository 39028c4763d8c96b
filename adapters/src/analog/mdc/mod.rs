//! MDC-1200: data bursts in the audio of an analog channel.
//!
//! [`Packet`] and [`burst`] are public so that tests and benchmarks can play a radio.

mod block;
mod demodulator;
mod filter;
mod link;
mod modulator;
mod settings;
mod transmitter;

#[cfg(test)]
mod tests;

use std::time::Duration;

pub use self::block::Packet;
use self::demodulator::Demodulator;
pub use self::modulator::burst;
use super::audio::TraceAudio;
use crate::{
    Cause, Channel, Counters, Decoder, EventKind, Format, Framing, LinkKind, RadioEvent,
    Technology, UnitId,
};

pub(crate) const KIND: LinkKind = LinkKind { name: "mdc1200", configure: settings::configure };

pub const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Audio,
    decoder: |options| {
        let audio = TraceAudio::new(options.sample_rate_hz);
        Box::new(TraceDecoder { audio, demodulator: Demodulator::new() })
    },
};

const BITS_PER_SECOND: u32 = 1200;

mod op {
    pub(super) const EMERGENCY: u8 = 0x00;
    pub(super) const PTT_ID: u8 = 0x01;
    pub(super) const RADIO_CHECK_REPLY: u8 = 0x03;
    pub(super) const STATUS_REPLY: u8 = 0x06;
    pub(super) const MESSAGE: u8 = 0x07;
    pub(super) const INHIBIT_REPLY: u8 = 0x0B;
    pub(super) const EMERGENCY_ACKNOWLEDGE: u8 = 0x20;
    pub(super) const STATUS: u8 = 0x46;
    pub(super) const CONFIRMED_MESSAGE: u8 = 0x47;
}

impl Packet {
    pub const fn emergency(unit: u16) -> Self {
        Self { op: op::EMERGENCY, arg: 0x80, unit }
    }

    /// `unit` is the radio in emergency.
    pub const fn acknowledgement(unit: u16) -> Self {
        Self { op: op::EMERGENCY_ACKNOWLEDGE, arg: 0x00, unit }
    }

    /// Commands give no event: their ID is that of a radio which may not be there at all.
    fn event(self) -> Option<RadioEvent> {
        let unit = UnitId::new(Technology::Mdc, self.unit.into());
        let kind = match (self.op, self.arg) {
            (op::EMERGENCY, 0x80 | 0x81) => {
                EventKind::Emergency { cause: Cause::Alarm, position: None }
            }
            (op::EMERGENCY, arg) => {
                tracing::warn!(
                    %unit,
                    arg = format_args!("{arg:02X}"),
                    "an MDC burst has the emergency opcode with an unknown argument; call the radio"
                );
                EventKind::Heard
            }
            (op::EMERGENCY_ACKNOWLEDGE, 0x00) => EventKind::Acknowledgement { by: None },
            (op::PTT_ID, _) => EventKind::Call,
            (op::STATUS | op::STATUS_REPLY, status) => EventKind::Status(status.into()),
            (
                op::MESSAGE | op::CONFIRMED_MESSAGE | op::RADIO_CHECK_REPLY | op::INHIBIT_REPLY,
                _,
            ) => EventKind::Heard,
            _ => return None,
        };
        Some(RadioEvent { unit, talkgroup: None, channel: Channel::default(), kind })
    }
}

struct TraceDecoder {
    audio: TraceAudio,
    demodulator: Demodulator,
}

impl Decoder for TraceDecoder {
    fn feed(&mut self, _at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        for audio in self.audio.read(bytes) {
            events.extend(self.demodulator.read(&audio).into_iter().filter_map(Packet::event));
        }
    }

    fn finish(&mut self, events: &mut Vec<RadioEvent>) {
        events.extend(self.demodulator.finish().into_iter().filter_map(Packet::event));
    }

    fn counters(&self) -> Counters {
        self.demodulator.counters
    }
}
