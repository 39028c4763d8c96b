//! A simulated radio at the far end of a PEI, for the demo and for tests.

use super::line::{END_OF_DATA, Splitter};
use super::lip;
use super::sds::{Contents, EMERGENCY_STATUS, SERVICE_DATA, SERVICE_STATUS};
use crate::Position;

/// The status with which simulated radios cancel. A link needs it in its `cancel_statuses`.
pub const CANCEL_STATUS: u16 = 0x8001;

/// A message that the gateway had the radio send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Transmission {
    Status {
        to: u32,
        status: u16,
    },
    Text {
        to: u32,
        text: String,
    },
    /// Anything else, such as a delivery report.
    Data {
        to: u32,
        bytes: Vec<u8>,
    },
}

/// Answers AT commands. A new one is a radio that has just been switched on.
#[derive(Debug)]
pub struct Radio {
    issi: u32,
    splitter: Splitter,
    echoes: bool,
    passes_statuses: bool,
    is_set_up: bool,
    service: u8,
    /// The destination of the `AT+CMGS` whose data is awaited.
    called: Option<u32>,
    transmissions: Vec<Transmission>,
}

impl Radio {
    pub fn new(issi: u32) -> Self {
        Self {
            issi,
            splitter: Splitter::default(),
            echoes: true,
            passes_statuses: false,
            is_set_up: false,
            service: SERVICE_DATA,
            called: None,
            transmissions: Vec::new(),
        }
    }

    /// Takes any part of what the gateway writes, and gives what the radio writes back.
    pub fn answer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut answer = String::new();
        for byte in bytes {
            let Some(line) = self.splitter.push(*byte) else { continue };
            if self.echoes {
                answer += &format!("{line}\r");
            }
            let lines = self.obey(&line).unwrap_or_else(|| vec!["+CME ERROR: 35".to_owned()]);
            answer.extend(lines.iter().map(|line| format!("\r\n{line}\r\n")));
        }
        answer.into()
    }

    /// Whether the gateway has asked for statuses and for its own identity, as its start-up does.
    pub fn is_set_up(&self) -> bool {
        self.is_set_up
    }

    /// What the radio has sent since the last call.
    pub fn take_transmissions(&mut self) -> Vec<Transmission> {
        std::mem::take(&mut self.transmissions)
    }

    fn obey(&mut self, line: &str) -> Option<Vec<String>> {
        if let Some(to) = self.called.take() {
            return self.transmit(to, hex::decode(line.strip_suffix(END_OF_DATA)?).ok()?);
        }
        let (name, values) = line.split_once('=').unwrap_or((line, ""));
        let first = values.split(',').next()?;
        let mut result = None;
        match name {
            "AT" | "AT+CTGS" => {}
            "ATE0" => self.echoes = false,
            "AT+CTSP" => self.passes_statuses |= values.ends_with(",2,20"),
            "AT+CTSDS" => self.service = first.parse().ok()?,
            "AT+CNUMF?" => {
                self.is_set_up = self.passes_statuses;
                result = Some(format!("+CNUMF: 6,090116383{:08}", self.issi));
            }
            "AT+CTOM?" => result = Some("+CTOM: 0".to_owned()),
            "AT+CREG?" => result = Some("+CREG: 1,1,90116383".to_owned()),
            "AT+CMGS" if first == "?" => result = Some("+CMGS: (0-16777214),(8-1184)".to_owned()),
            "AT+CMGS" => {
                self.called = Some(first.parse().ok()?);
                return Some(Vec::new());
            }
            _ => return None,
        }
        Some(result.into_iter().chain(["OK".to_owned()]).collect())
    }

    fn transmit(&mut self, to: u32, bytes: Vec<u8>) -> Option<Vec<String>> {
        let mut sent = "+CMGS: 0,4".to_owned();
        let transmission = match (self.service, Contents::read(&bytes)) {
            (SERVICE_STATUS, _) => {
                Transmission::Status { to, status: u16::from_be_bytes(bytes.try_into().ok()?) }
            }
            (_, Contents { text: Some(text), reply, .. }) => {
                sent.extend(reply.map(|[.., reference]| format!(",{reference}")));
                Transmission::Text { to, text }
            }
            _ => Transmission::Data { to, bytes },
        };
        self.transmissions.push(transmission);
        Some(vec!["+CMGS: 0".to_owned(), "OK".to_owned(), sent])
    }
}

/// What the attached radio writes when `from` presses its emergency button. `to` is a group, or
/// the attached radio itself.
pub fn emergency(from: u32, to: u32) -> Vec<u8> {
    status(from, to, EMERGENCY_STATUS)
}

/// The status [`CANCEL_STATUS`].
pub fn cancel(from: u32, to: u32) -> Vec<u8> {
    status(from, to, CANCEL_STATUS)
}

pub fn status(from: u32, to: u32, status: u16) -> Vec<u8> {
    short_data(SERVICE_STATUS, from, to, &status.to_be_bytes())
}

/// A routine location report.
pub fn position(from: u32, to: u32, position: Position) -> Vec<u8> {
    location_report(from, to, position, lip::REASON_TIMER)
}

/// A location report whose reason is an emergency.
pub fn emergency_position(from: u32, to: u32, position: Position) -> Vec<u8> {
    location_report(from, to, position, lip::REASON_EMERGENCY)
}

fn location_report(from: u32, to: u32, position: Position, reason: u8) -> Vec<u8> {
    short_data(SERVICE_DATA, from, to, &lip::short_report(position.lat(), position.lon(), reason))
}

fn short_data(service: u8, from: u32, to: u32, data: &[u8]) -> Vec<u8> {
    let (bits, digits) = (data.len() * 8, hex::encode_upper(data));
    format!("\r\n+CTSDSR: {service},{from},0,{to},0,{bits}\r\n{digits}\r\n").into()
}
