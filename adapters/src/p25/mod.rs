//! P25 Phase 1 (TIA-102): the air formats, then the Quantar V.24 link.

mod air;
mod codes;
mod encoder;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod link_control;
mod receiver;
mod signalling;
pub(crate) mod v24;

#[cfg(test)]
mod corpus_tests;
#[cfg(test)]
pub(crate) mod examples;
#[cfg(test)]
mod tests;

pub(crate) use air::{AirFrame, Nac, sync_errors};
pub(crate) use encoder::Encoder;
pub(crate) use receiver::{AIR_FORMAT, Receiver, Rules};

use crate::{Cause, EventKind, Talkgroup, Technology, UnitId};

/// The address of the fixed network and its consoles. Those above it are no radio's either.
const FIXED_NETWORK: u32 = 0xFF_FFFC;

/// In the service options of a request, a grant or a call.
const EMERGENCY: u8 = 0x80;

/// An opcode has a meaning only together with its manufacturer (MFID).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Manufacturer {
    Standard,
    Motorola,
    Other,
}

impl From<u8> for Manufacturer {
    fn from(id: u8) -> Self {
        match id {
            0x00 | 0x01 => Self::Standard,
            0x90 => Self::Motorola,
            _ => Self::Other,
        }
    }
}

/// What a block or a link control says about one radio.
#[derive(Debug, Clone, PartialEq)]
struct Message {
    unit: UnitId,
    talkgroup: Option<Talkgroup>,
    kind: EventKind,
}

impl Message {
    /// `None` unless `unit` is a radio's address. Group 0 is no group.
    fn new(unit: u32, group: u32, kind: EventKind) -> Option<Self> {
        Some(Self { unit: radio(unit)?, talkgroup: (group != 0).then_some(Talkgroup(group)), kind })
    }
}

fn radio(address: u32) -> Option<UnitId> {
    (1..FIXED_NETWORK).contains(&address).then_some(UnitId::new(Technology::P25, address))
}

fn emergency(cause: Cause) -> EventKind {
    EventKind::Emergency { cause, position: None }
}

fn call(options: u8) -> EventKind {
    if options & EMERGENCY == 0 { EventKind::Call } else { emergency(Cause::Call) }
}
