//! The serial protocol: `E0`, the total length, the type, and data.

use crate::framing::Start;
use crate::{Technology, p25};

const START: u8 = 0xE0;

pub(super) const VERSION: u8 = 0x00;
pub(super) const STATUS: u8 = 0x01;
pub(super) const SET_CONFIGURATION: u8 = 0x02;
pub(super) const SET_MODE: u8 = 0x03;
pub(super) const SET_FREQUENCY: u8 = 0x04;
pub(super) const DMR_SLOT_1: u8 = 0x18;
pub(super) const DMR_SLOT_1_LOST: u8 = 0x19;
pub(super) const DMR_SLOT_2: u8 = 0x1A;
pub(super) const DMR_SLOT_2_LOST: u8 = 0x1B;
pub(super) const DMR_CARRIER: u8 = 0x1D;
pub(super) const P25_HEADER: u8 = 0x30;
pub(super) const P25_FRAME: u8 = 0x31;
pub(super) const P25_LOST: u8 = 0x32;
pub(super) const ACCEPTED: u8 = 0x70;
pub(super) const REFUSED: u8 = 0x7F;
const DUMP: u8 = 0xFA;

/// The mode in which the modem listens for all that are enabled.
pub(super) const IDLE: u8 = 0;

/// The modem transmits in one mode at a time, and meanwhile hears no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Dmr = 2,
    P25 = 4,
}

impl Mode {
    pub(super) const ALL: [Self; 2] = [Self::Dmr, Self::P25];

    pub(super) fn technology(self) -> Technology {
        match self {
            Self::Dmr => Technology::Dmr,
            Self::P25 => Technology::P25,
        }
    }

    /// In the modem's capabilities, and in the modes that it is told to enable.
    pub(super) fn bit(self) -> u8 {
        match self {
            Self::Dmr => 0x02,
            Self::P25 => 0x08,
        }
    }
}

/// Knows the frames of both directions, because a trace has both. Each type must have a length that
/// it can really have, since `E0` also occurs in data.
pub(super) fn recognise(bytes: &[u8]) -> Start {
    let (length, kind, data) = match *bytes {
        [START, 0, extra, DUMP, ..] => return Start::Plausible(255 + usize::from(extra)),
        [START] | [START, _] | [START, 0, _] => return Start::Undecided,
        [START, length, kind, ref data @ ..] => (usize::from(length), kind, data),
        _ => return Start::Nothing,
    };
    match (kind, length, data) {
        (DMR_SLOT_1 | DMR_SLOT_2, 37 | 39, _) => Start::Unmistakable(length),
        (P25_HEADER | P25_FRAME, 22..=222, [0 | 1, air @ ..]) => match air.get(..4) {
            Some(start) if p25::sync_errors(start) <= 4 => Start::Unmistakable(length),
            Some(_) => Start::Plausible(length),
            None => Start::Undecided,
        },
        (P25_HEADER | P25_FRAME, 22..=222, []) | (VERSION, 4.., []) => Start::Undecided,
        (VERSION, 4.., [1..=9, ..])
        | (VERSION | STATUS | DMR_SLOT_1_LOST | DMR_SLOT_2_LOST | P25_LOST, 3, _)
        | (STATUS, 6..=32, _)
        | (SET_CONFIGURATION, 16..=64, _)
        | (SET_FREQUENCY, 12..=17, _)
        | (SET_MODE | DMR_CARRIER | ACCEPTED, 4, _)
        | (REFUSED, 5, _)
        | (0xF1..=0xF5 | DUMP, 3.., _) => Start::Plausible(length),
        _ => Start::Nothing,
    }
}

/// The type and data of a whole frame that was recognised.
pub(super) fn read(frame: &[u8]) -> (u8, &[u8]) {
    match *frame {
        [_, 1..=255, kind, ref data @ ..] => (kind, data),
        _ => (DUMP, &[]),
    }
}

pub(super) fn write(kind: u8, data: &[u8]) -> Vec<u8> {
    [&[START, data.len() as u8 + 3, kind], data].concat()
}

/// Whether frames of this type tell of the air rather than of the modem.
pub(super) fn is_traffic(kind: u8) -> bool {
    matches!(kind, DMR_SLOT_1..=DMR_SLOT_2_LOST | P25_HEADER..=P25_LOST)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    One,
    Two,
}

/// The modem has a transmit buffer for each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Slot1,
    Slot2,
    P25,
}

impl Lane {
    pub(super) fn mode(self) -> Mode {
        if self == Self::P25 { Mode::P25 } else { Mode::Dmr }
    }

    /// The frame that has the modem transmit `air`.
    pub(super) fn write(self, air: &[u8]) -> Vec<u8> {
        write([DMR_SLOT_1, DMR_SLOT_2, P25_FRAME][self as usize], &[&[0], air].concat())
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Status {
    pub(super) is_transmitting: bool,
    /// An input of the modem forbids it to receive and transmit.
    pub(super) is_locked_out: bool,
    /// Whether the receiver's audio is too loud, or was lost for lack of time.
    pub(super) is_overloaded: bool,
    /// How many frames each lane has room for.
    pub(super) room: [u8; 3],
}

impl Status {
    pub(super) fn read(data: &[u8], protocol: Protocol) -> Option<Self> {
        let flags = *data.get(if protocol == Protocol::One { 2 } else { 1 })?;
        Some(Self {
            is_transmitting: flags & 0x01 != 0,
            is_locked_out: flags & 0x10 != 0,
            is_overloaded: flags & 0x06 != 0,
            room: [4, 5, 7].map(|offset| data.get(offset).copied().unwrap_or(0)),
        })
    }
}
