//! DMR (ETSI TS 102 361): the air formats, then the links that carry them.

mod alias;
mod burst;
mod codes;
mod csbk;
mod data;
mod encoder;
#[cfg(fuzzing)]
pub mod fuzzing;
pub(crate) mod homebrew;
pub(crate) mod ipsc;
mod link_control;
mod network;
pub mod radio;
mod receiver;
mod recent;
mod slot;

#[cfg(test)]
mod corpus_tests;
#[cfg(test)]
mod tests;

pub(crate) use burst::{Burst, BurstKind, DataType};
pub(crate) use encoder::Encoder;
pub(crate) use receiver::BURST_FORMAT;
pub(crate) use slot::{Reception, SlotDecoder};

use std::time::Duration;

use crate::text::{latin1, printable, utf16};
use crate::{Talkgroup, Technology, UnitId};

/// A time slot carries one burst in this time.
pub const BURST_PERIOD: Duration = Duration::from_millis(60);

/// Who sent something, and to which group or radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Addresses {
    source: u32,
    destination: u32,
    to_group: bool,
}

impl Addresses {
    /// Reads the destination and then the source, which is their order in every block.
    fn read(bytes: &[u8], to_group: bool) -> Self {
        Self { destination: read_id(bytes), source: read_id(&bytes[3..]), to_group }
    }

    fn write(self, bytes: &mut [u8]) {
        bytes[..3].copy_from_slice(&id_bytes(self.destination));
        bytes[3..6].copy_from_slice(&id_bytes(self.source));
    }

    fn talkgroup(self) -> Option<Talkgroup> {
        self.to_group.then_some(Talkgroup(self.destination))
    }
}

const LARGEST_ID: u32 = 0xFF_FFFF;

/// Feature set IDs. An opcode has a meaning only together with one.
mod feature_set {
    pub(super) const STANDARD: u8 = 0x00;
    pub(super) const MOTOROLA: u8 = 0x10;
    pub(super) const HYTERA: u8 = 0x68;
}

fn read_id(bytes: &[u8]) -> u32 {
    u32::from_be_bytes([0, bytes[0], bytes[1], bytes[2]])
}

fn id_bytes(id: u32) -> [u8; 3] {
    let [_, low @ ..] = id.to_be_bytes();
    low
}

/// Zero is the null address, and no radio's.
fn unit(id: u32) -> Option<UnitId> {
    (id != 0).then_some(UnitId::new(Technology::Dmr, id))
}
