//! The datagrams of the Homebrew protocol.

use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::dmr::receiver::{Receiver, next_start};
use crate::dmr::slot::Envelope;
use crate::dmr::{Addresses, Burst, BurstKind, DataType, id_bytes, read_id};

const SHORTEST_DMRD: usize = 53;

const SLOT_2: u8 = 0x80;
const PRIVATE: u8 = 0x40;
const DATA: u8 = 0x20;
const VOICE_SYNC: u8 = 0x10;

/// What a datagram is, by its first letters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tag {
    Traffic,
    Login,
    Key,
    Logout,
    Configuration,
    Options,
    Ping,
    Accepted,
    Refused,
    Pong,
    Closing,
    /// From MMDVMHost, which does not log in.
    HostConfiguration,
    HostPing,
    /// Copies of what the bursts hold, and requests for a beacon.
    Unused,
}

/// `RPTCL` comes before `RPTC`, which begins it.
const TAGS: &[(&[u8], Tag)] = &[
    (b"DMRD", Tag::Traffic),
    (b"RPTL", Tag::Login),
    (b"RPTK", Tag::Key),
    (b"RPTCL", Tag::Logout),
    (b"RPTC", Tag::Configuration),
    (b"RPTO", Tag::Options),
    (b"RPTPING", Tag::Ping),
    (b"RPTACK", Tag::Accepted),
    (b"MSTNAK", Tag::Refused),
    (b"MSTPONG", Tag::Pong),
    (b"MSTCL", Tag::Closing),
    (b"DMRC", Tag::HostConfiguration),
    (b"DMRP", Tag::HostPing),
    (b"DMRA", Tag::Unused),
    (b"DMRB", Tag::Unused),
    (b"DMRG", Tag::Unused),
    (b"RPTG", Tag::Unused),
    (b"RPTSBKN", Tag::Unused),
];

impl Tag {
    pub(super) fn write(self, fields: &[&[u8]]) -> Vec<u8> {
        let letters = TAGS.iter().filter(|(_, tag)| *tag == self).map(|(letters, _)| letters);
        letters.take(1).chain(fields).flat_map(|field| field.iter()).copied().collect()
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Packet<'a> {
    pub(super) tag: Tag,
    /// What follows the tag.
    pub(super) body: &'a [u8],
}

impl<'a> Packet<'a> {
    pub(super) fn read(datagram: &'a [u8]) -> Option<Self> {
        TAGS.iter().find_map(|(letters, tag)| {
            let body = datagram.strip_prefix(*letters)?;
            // A longer one is the configuration of a repeater whose ID begins with the byte `L`.
            (*tag != Tag::Logout || body.len() == 4).then_some(Self { tag: *tag, body })
        })
    }

    /// The ID of the repeater that sent this.
    pub(super) fn repeater(self) -> Option<u32> {
        let start = if self.tag == Tag::Traffic { 7 } else { 0 };
        self.body.get(start..)?.first_chunk().copied().map(u32::from_be_bytes)
    }
}

/// No datagram states its length, so each ends where the next tag begins.
pub(super) fn frame_length(bytes: &[u8]) -> Option<usize> {
    let least = if bytes.starts_with(b"DMRD") { SHORTEST_DMRD } else { 1 };
    next_start(bytes, least, |rest| TAGS.iter().any(|(letters, _)| rest.starts_with(letters)))
}

/// The answer to a master's challenge.
pub(super) fn login_key(salt: &[u8], password: &str) -> [u8; 32] {
    Sha256::new().chain_update(salt).chain_update(password).finalize().into()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameType {
    /// 0 to 5 for the bursts A to F.
    Voice(u8),
    Data(DataType),
}

/// One burst, in either direction.
#[derive(Debug, Clone, Copy)]
pub(in crate::dmr) struct Dmrd {
    pub(in crate::dmr) sequence: u8,
    pub(in crate::dmr) envelope: Envelope,
    pub(in crate::dmr) repeater: u32,
    pub(in crate::dmr) slot: u8,
    pub(in crate::dmr) frame_type: FrameType,
    pub(in crate::dmr) burst: Burst,
}

impl Dmrd {
    pub(super) fn read(packet: Packet<'_>) -> Option<Self> {
        let (header, rest) = packet.body.split_first_chunk::<16>()?;
        let [sequence, .., flags, a, b, c, d] = *header;
        let addresses = Addresses {
            source: read_id(&header[1..]),
            destination: read_id(&header[4..]),
            to_group: flags & PRIVATE == 0,
        };
        Some(Self {
            sequence,
            envelope: Envelope { addresses, stream: u32::from_be_bytes([a, b, c, d]) },
            repeater: packet.repeater()?,
            slot: if flags & SLOT_2 == 0 { 1 } else { 2 },
            frame_type: match flags & DATA {
                0 => FrameType::Voice(flags & 0xF),
                _ => FrameType::Data(DataType(flags & 0xF)),
            },
            burst: *rest.first_chunk()?,
        })
    }

    pub(in crate::dmr) fn write(&self) -> Vec<u8> {
        let Envelope { addresses, stream } = self.envelope;
        let frame_type = match self.frame_type {
            FrameType::Voice(0) => VOICE_SYNC,
            FrameType::Voice(position) => position,
            FrameType::Data(DataType(data_type)) => DATA | data_type,
        };
        let slot = if self.slot == 2 { SLOT_2 } else { 0 };
        let call_type = if addresses.to_group { 0 } else { PRIVATE };
        // DMRGateway drops a datagram that lacks these.
        let bit_errors_and_signal = [0, 0];
        Tag::Traffic.write(&[
            &[self.sequence],
            &id_bytes(addresses.source),
            &id_bytes(addresses.destination),
            &self.repeater.to_be_bytes(),
            &[slot | call_type | frame_type],
            &stream.to_be_bytes(),
            &self.burst,
            &bit_errors_and_signal,
        ])
    }

    pub(super) fn deliver(&self, at: Option<Duration>, receiver: &mut Receiver) {
        let kind = match self.frame_type {
            FrameType::Voice(_) => BurstKind::Voice,
            FrameType::Data(data_type) => BurstKind::Data(data_type),
        };
        let (slot, out) = receiver.slot(self.repeater, self.slot, Some(self.envelope));
        slot.receive(at, kind, &self.burst, out);
    }
}
