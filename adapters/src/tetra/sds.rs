//! Short data: statuses, texts and their delivery reports (EN 300 392-2 clause 29).

use super::Ssi;
use super::line::END_OF_DATA;
use crate::text::{latin1, printable, utf16};

pub(super) const SERVICE_DATA: u8 = 12;
pub(super) const SERVICE_STATUS: u8 = 13;
pub(super) const EMERGENCY_STATUS: u16 = 0;

const SIMPLE_TEXT: u8 = 0x02;
const SIMPLE_IMMEDIATE_TEXT: u8 = 0x09;
/// Protocols from here up have a transport header.
const TRANSPORTED: u8 = 0x80;
const TEXT: u8 = 0x82;
const IMMEDIATE_TEXT: u8 = 0x89;
const TEXT_WITH_HEADER: u8 = 0x8A;

const TRANSFER: u8 = 0x00;
const REPORT: u8 = 0x10;
const ACK: u8 = 0x20;
const WANTS_ACK: u8 = 0x08;
const WANTS_RECEIVED: u8 = 0x04;
const NO_SHORT_REPORT: u8 = 0x02;
const FORWARDED: u8 = 0x01;
const RECEIVED: u8 = 0x00;
const READ: u8 = 0x02;
const HAS_TIMESTAMP: u8 = 0x80;

/// In direct mode a Motorola radio adds two CRs and its TSI of 16 digits to a text.
pub(super) const DIRECT_MODE_TRAILER: usize = 18;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Coding {
    Latin1 = 0x01,
    Utf16 = 0x1A,
}

/// What became of a text at the far radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Delivery {
    pub(super) reference: u8,
    pub(super) succeeded: bool,
}

impl Delivery {
    /// The statuses 7C00 to 7FFF are short delivery reports.
    pub(super) fn in_status(status: u16) -> Option<Self> {
        let [kind, reference] = status.to_be_bytes();
        matches!(kind, 0x7C..=0x7F).then_some(Self { reference, succeeded: kind >= 0x7E })
    }
}

/// What a message of service 12 holds, unless it is a location report.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Contents {
    pub(super) text: Option<String>,
    pub(super) delivery: Option<Delivery>,
    /// The report or acknowledgement that the sender asks for.
    pub(super) reply: Option<[u8; 4]>,
}

impl Contents {
    pub(super) fn read(data: &[u8]) -> Self {
        match *data {
            [SIMPLE_TEXT | SIMPLE_IMMEDIATE_TEXT, coding, ref text @ ..] => {
                Self { text: read_text(coding, text), ..Self::default() }
            }
            [protocol @ TRANSPORTED..=u8::MAX, flags, reference, ref rest @ ..]
                if flags & 0xF0 == TRANSFER =>
            {
                let reply = [protocol, REPORT, RECEIVED, reference];
                Self {
                    text: transferred_text(protocol, flags, rest),
                    delivery: None,
                    reply: (flags & WANTS_RECEIVED != 0).then_some(reply),
                }
            }
            [protocol @ TRANSPORTED..=u8::MAX, flags, status, reference, ..]
                if flags & 0xF0 == REPORT =>
            {
                let succeeded = match status {
                    RECEIVED | READ => Some(true),
                    0x40..=0x5F => Some(false),
                    _ => None,
                };
                Self {
                    text: None,
                    delivery: succeeded.map(|succeeded| Delivery { reference, succeeded }),
                    reply: (flags & WANTS_ACK != 0).then_some([protocol, ACK, status, reference]),
                }
            }
            _ => Self::default(),
        }
    }
}

fn transferred_text(protocol: u8, flags: u8, mut rest: &[u8]) -> Option<String> {
    if flags & FORWARDED != 0 {
        let address_bytes = match rest.first()? & 0x07 {
            0 => 1,
            1 => 3,
            7 => 0,
            _ => return None,
        };
        rest = rest.get(1 + address_bytes..)?;
    }
    let (&coding, rest) = rest.split_first()?;
    let rest = rest.get(if coding & HAS_TIMESTAMP == 0 { 0 } else { 3 }..)?;
    match protocol {
        TEXT | IMMEDIATE_TEXT => read_text(coding, rest),
        TEXT_WITH_HEADER => read_text(coding, rest.get(1 + usize::from(*rest.first()?)..)?),
        _ => None,
    }
}

fn read_text(coding: u8, bytes: &[u8]) -> Option<String> {
    let bytes = match bytes.split_last_chunk::<DIRECT_MODE_TRAILER>() {
        Some((text, [b'\r', b'\r', tsi @ ..])) if tsi.iter().all(u8::is_ascii_digit) => text,
        _ => bytes,
    };
    match coding & !HAS_TIMESTAMP {
        coding if coding == Coding::Latin1 as u8 => printable(&latin1(bytes)),
        coding if coding == Coding::Utf16 as u8 => printable(&utf16(bytes, u16::from_be_bytes)),
        _ => None,
    }
}

/// A message for the radio to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Message {
    pub(super) to: Ssi,
    service: u8,
    data: Vec<u8>,
}

impl Message {
    pub(super) fn status(to: Ssi, status: u16) -> Self {
        Self { to, service: SERVICE_STATUS, data: status.to_be_bytes().into() }
    }

    pub(super) fn data(to: Ssi, data: impl Into<Vec<u8>>) -> Self {
        Self { to, service: SERVICE_DATA, data: data.into() }
    }

    /// A pop-up text that asks for a delivery report, cut to `most_bytes` with its header.
    pub(super) fn text(
        to: Ssi,
        reference: u8,
        text: &str,
        coding: Coding,
        most_bytes: usize,
    ) -> Self {
        let flags = TRANSFER | WANTS_RECEIVED | NO_SHORT_REPORT;
        let mut data = vec![IMMEDIATE_TEXT, flags, reference, coding as u8];
        let room = most_bytes.saturating_sub(data.len());
        let shown = text.chars().map(|c| if c.is_control() { ' ' } else { c });
        match coding {
            Coding::Latin1 => data.extend(shown.take(room).map(|c| c.try_into().unwrap_or(b'?'))),
            Coding::Utf16 => {
                let units = shown.take(room / 2).map(|c| c.try_into().unwrap_or(b'?'.into()));
                data.extend(units.flat_map(u16::to_be_bytes));
            }
        }
        Self::data(to, data)
    }

    /// The number by which reports name this message, if it has one.
    pub(super) fn reference(&self) -> Option<u8> {
        match self.data[..] {
            [_, flags, reference, ..] if flags & 0xF0 == TRANSFER => Some(reference),
            _ => None,
        }
    }

    /// The service stays in force, so it is chosen before every message.
    pub(super) fn service_command(&self) -> &'static str {
        if self.service == SERVICE_STATUS { "AT+CTSDS=13,0\r" } else { "AT+CTSDS=12,0,0,0,0\r" }
    }

    /// The data goes as hex digits, so nothing in it can end this command or begin another.
    pub(super) fn send_command(&self) -> String {
        let (bits, digits) = (self.data.len() * 8, hex::encode_upper(&self.data));
        format!("AT+CMGS={},{bits}\r\n{digits}{END_OF_DATA}", self.to.0)
    }
}
