//! The two ways in which the station's HDLC frames reach a computer.

use crate::framing::Start;

/// With the high byte of the length, which is zero for all that a station sends.
const STUN_START: [u8; 5] = [0x08, 0x31, 0, 0, 0];
const STUN_HEADER: usize = 7;

const ADAPTER_START: u8 = 0xFE;
const ADAPTER_STATUS: u8 = 0x01;
const ADAPTER_RECORD: u8 = 0x31;
const STATION_IS_CONNECTED: u8 = 0x40;

pub(super) const ADAPTER_POLL: [u8; 3] = [ADAPTER_START, 3, ADAPTER_STATUS];

/// HDLC control fields.
pub(super) mod control {
    pub(in super::super) const RR: u8 = 0x01;
    pub(in super::super) const UI: u8 = 0x03;
    pub(in super::super) const SABM: u8 = 0x3F;
    pub(in super::super) const UA: u8 = 0x73;
    pub(in super::super) const XID: u8 = 0xBF;
}

pub(super) const STATION_ADDRESS: u8 = 0xFD;
pub(super) const OWN_ADDRESS: u8 = 0x07;

pub(super) fn recognise(bytes: &[u8]) -> Start {
    match *bytes {
        [ADAPTER_START] | [ADAPTER_START, _] | [ADAPTER_START, 5..=64, ADAPTER_RECORD] => {
            Start::Undecided
        }
        [ADAPTER_START, length @ 5..=64, ADAPTER_RECORD, 0, ..] => {
            Start::Unmistakable(length.into())
        }
        // A status, or debugging text.
        [ADAPTER_START, length @ 3..=32, ADAPTER_STATUS, ..]
        | [ADAPTER_START, length @ 3..=128, 0xF1..=0xF5, ..] => Start::Plausible(length.into()),
        _ if !STUN_START.iter().zip(bytes).all(|(start, byte)| start == byte) => Start::Nothing,
        [_, _, _, _, _, length, ..] => Start::Unmistakable(STUN_HEADER + usize::from(length)),
        _ => Start::Undecided,
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Frame<'a> {
    Stun { group: u8, control: u8, data: &'a [u8] },
    AdapterRecord(&'a [u8]),
    AdapterStatus { station_is_connected: bool },
    Other,
}

impl<'a> Frame<'a> {
    /// `bytes` are a whole frame that was recognised.
    pub(super) fn read(bytes: &'a [u8]) -> Self {
        match *bytes {
            [ADAPTER_START, _, ADAPTER_RECORD, _, ref record @ ..] => Self::AdapterRecord(record),
            [ADAPTER_START, _, ADAPTER_STATUS, flags, ..] => {
                Self::AdapterStatus { station_is_connected: flags & STATION_IS_CONNECTED != 0 }
            }
            [ADAPTER_START, ..] => Self::Other,
            [_, _, _, _, _, _, group, _, control, ref data @ ..] => {
                Self::Stun { group, control, data }
            }
            _ => Self::Other,
        }
    }

    pub(super) fn record(self) -> Option<&'a [u8]> {
        match self {
            Self::Stun { control: control::UI, data, .. } | Self::AdapterRecord(data) => Some(data),
            _ => None,
        }
    }
}

pub(super) fn stun(group: u8, address: u8, control: u8, data: &[u8]) -> Vec<u8> {
    [&STUN_START[..], &[data.len() as u8 + 2, group, address, control], data].concat()
}

pub(super) fn adapter_record(record: &[u8]) -> Vec<u8> {
    [&[ADAPTER_START, record.len() as u8 + 4, ADAPTER_RECORD, 0], record].concat()
}
