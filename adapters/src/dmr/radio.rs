//! The Homebrew datagrams that a repeater sends when a radio transmits, for demonstrations and
//! tests. Send them [`super::BURST_PERIOD`] apart.

use super::burst::{self, DataType};
use super::codes::{embedded, reed_solomon};
use super::homebrew::{Dmrd, FrameType};
use super::slot::Envelope;
use super::{Addresses, alias, csbk, link_control};
use crate::{Channel, Position, Talkgroup, UnitNumber};

/// A radio or console, on one slot of one repeater.
#[derive(Debug, Clone)]
pub struct Radio {
    unit: UnitNumber,
    channel: Channel,
    transmissions: u32,
}

/// A silent voice call.
#[derive(Debug, Clone)]
pub struct Call {
    pub to: Callee,
    pub emergency: bool,
    pub position: Option<Position>,
    pub alias: Option<String>,
}

#[derive(Debug, Clone, Copy)]
pub enum Callee {
    Group(Talkgroup),
    Unit(UnitNumber),
}

impl Call {
    pub fn routine(to: Talkgroup) -> Self {
        Self { to: Callee::Group(to), emergency: false, position: None, alias: None }
    }

    pub fn emergency(to: Talkgroup) -> Self {
        Self { emergency: true, ..Self::routine(to) }
    }
}

impl Radio {
    /// On slot 2 of repeater 310001, with colour code 1.
    pub fn new(unit: UnitNumber) -> Self {
        Self::on(unit, Channel { site: 310_001, slot: 2, access_code: 1 })
    }

    pub fn on(unit: UnitNumber, channel: Channel) -> Self {
        Self { unit, channel, transmissions: 0 }
    }

    /// One copy of an emergency alarm.
    pub fn alarm(&mut self, talkgroup: Talkgroup) -> Vec<u8> {
        let addresses = self.addresses(Callee::Group(talkgroup));
        self.control_block(addresses, &csbk::alarm(addresses, 0))
    }

    /// A console's acknowledgement of the alarm of `unit`.
    pub fn acknowledgement(&mut self, unit: UnitNumber) -> Vec<u8> {
        let addresses = self.addresses(Callee::Unit(unit));
        self.control_block(addresses, &csbk::alarm_acknowledgement(addresses, true))
    }

    /// A header, a superframe for each link control, and a terminator.
    pub fn call(&mut self, call: &Call) -> Vec<Vec<u8>> {
        let (addresses, colour_code) = (self.addresses(call.to), self.colour_code());
        let voice = link_control::voice(addresses, call.emergency);
        let framing = |data_type: DataType| {
            let block = reed_solomon::encode(&voice, data_type.mask() as u8);
            (FrameType::Data(data_type), burst::block(colour_code, data_type, &block))
        };
        let mut link_controls = vec![voice];
        link_controls.extend(call.position.map(link_control::position));
        link_controls.extend(call.alias.iter().flat_map(|name| alias::encode(name)));

        let mut bursts = vec![framing(DataType::VOICE_HEADER)];
        for lc in &link_controls {
            let superframe = burst::superframe(colour_code, embedded::encode(lc));
            bursts.extend((0..).map(FrameType::Voice).zip(superframe));
        }
        bursts.push(framing(DataType::TERMINATOR));

        let envelope = self.next_envelope(addresses);
        let datagram =
            |(index, (frame_type, burst))| self.datagram(index, envelope, frame_type, burst);
        bursts.into_iter().enumerate().map(datagram).collect()
    }

    fn control_block(&mut self, addresses: Addresses, block: &burst::Block) -> Vec<u8> {
        let burst = burst::block(self.colour_code(), DataType::CSBK, block);
        let envelope = self.next_envelope(addresses);
        self.datagram(0, envelope, FrameType::Data(DataType::CSBK), burst)
    }

    fn datagram(
        &self,
        index: usize,
        envelope: Envelope,
        frame_type: FrameType,
        burst: burst::Burst,
    ) -> Vec<u8> {
        let Channel { site, slot, .. } = self.channel;
        Dmrd { sequence: index as u8, envelope, repeater: site, slot, frame_type, burst }.write()
    }

    fn next_envelope(&mut self, addresses: Addresses) -> Envelope {
        self.transmissions = self.transmissions.wrapping_add(1);
        Envelope { addresses, stream: (self.unit.0 << 8).wrapping_add(self.transmissions) }
    }

    fn addresses(&self, to: Callee) -> Addresses {
        let (destination, to_group) = match to {
            Callee::Group(Talkgroup(group)) => (group, true),
            Callee::Unit(UnitNumber(unit)) => (unit, false),
        };
        Addresses { source: self.unit.0, destination, to_group }
    }

    fn colour_code(&self) -> u8 {
        self.channel.access_code as u8 & 0xF
    }
}
