//! Location reports of the location information protocol (TS 100 392-18-1).

use std::time::Duration;

use crate::Position;
use crate::fec::bits::{field, set_field, signed_field};

pub(super) const PROTOCOL: u8 = 0x0A;

pub(super) const REASON_EMERGENCY: u8 = 2;
const REASON_FIX_LOST: u8 = 21;
pub(super) const REASON_TIMER: u8 = 129;

const SHORT_REPORT: u32 = 0;
const EXTENDED: u32 = 1;
const LONG_REPORT: u32 = 3;
const LONGITUDE_BITS: usize = 25;
const LATITUDE_BITS: usize = 24;
/// The same for both: 360 degrees in 25 bits, and 180 in 24.
const DEGREES_PER_STEP: f64 = 180.0 / (1 << LATITUDE_BITS) as f64;

/// By shape, the bits that follow the coordinates.
const SHAPE_BITS: [usize; 11] = [0, 0, 6, 23, 12, 18, 35, 21, 38, 51, 3];
const NO_SHAPE: usize = 0;
const UNCONFIRMED_SHAPE: usize = 8;
const POINT_WITH_ERROR: usize = 10;
/// By velocity type, its bits.
const VELOCITY_BITS: [usize; 8] = [0, 7, 10, 15, 21, 15, 21, 32];
const CONFIRMED_VELOCITIES: [usize; 2] = [0, 5];
const ELEMENT_HEADER_BITS: usize = 11;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Report {
    pub(super) position: Option<Position>,
    pub(super) is_emergency: bool,
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    end: usize,
}

impl Reader<'_> {
    /// Gives where the skipped bits begin.
    fn skip(&mut self, width: usize) -> Option<usize> {
        let start = self.at;
        self.at += width;
        (self.at <= self.end).then_some(start)
    }

    fn take(&mut self, width: usize) -> Option<u32> {
        Some(field(self.bytes, self.skip(width)?, width))
    }

    fn degrees(&mut self, width: usize) -> Option<f64> {
        Some(f64::from(signed_field(self.bytes, self.skip(width)?, width)) * DEGREES_PER_STEP)
    }

    fn position(&mut self, age: Option<Duration>) -> Option<Option<Position>> {
        let (lon, lat) = (self.degrees(LONGITUDE_BITS)?, self.degrees(LATITUDE_BITS)?);
        let mut position = Position::new(lat, lon);
        position.iter_mut().for_each(|position| position.age = age);
        Some(position)
    }

    /// The least age that the field allows.
    fn age(&mut self) -> Option<Option<Duration>> {
        Some([0, 5, 300].get(self.take(2)? as usize).copied().map(Duration::from_secs))
    }

    fn error(&mut self, position: &mut Option<Position>) -> Option<()> {
        let limits_m = [2.0, 20.0, 200.0, 2e3, 2e4, 2e5, 2e5];
        let accuracy_m = limits_m.get(self.take(3)? as usize).copied();
        position.iter_mut().for_each(|position| position.accuracy_m = accuracy_m);
        Some(())
    }

    /// Reads the additional data, which is the reason for sending or else the user's own.
    fn report(&mut self, position: Option<Position>) -> Option<Report> {
        let (is_reason, data) = (self.take(1)? == 0, self.take(8)? as u8);
        let reason = is_reason.then_some(data);
        Some(Report {
            position: position.filter(|_| reason != Some(REASON_FIX_LOST)),
            is_emergency: reason == Some(REASON_EMERGENCY),
        })
    }

    fn skip_optional_elements(&mut self) -> Option<()> {
        while self.end - self.at >= ELEMENT_HEADER_BITS {
            self.skip(5)?;
            let length = self.take(6)?;
            self.skip(length as usize)?;
        }
        Some(())
    }
}

/// Reads the first `bits` of a message, whose first byte is [`PROTOCOL`]. `None` if it is damaged.
pub(super) fn read(bytes: &[u8], bits: usize, all_layouts: bool) -> Option<Report> {
    let mut reader = Reader { bytes, at: 8, end: bits.min(bytes.len() * 8) };
    match reader.take(2)? {
        SHORT_REPORT => {
            let age = reader.age()?;
            let mut position = reader.position(age)?;
            reader.error(&mut position)?;
            let (speed, heading) = (7, 4);
            reader.skip(speed + heading)?;
            reader.report(position)
        }
        EXTENDED if reader.take(4)? == LONG_REPORT => read_long(&mut reader, all_layouts),
        _ => Some(Report::default()),
    }
}

fn read_long(reader: &mut Reader, all_layouts: bool) -> Option<Report> {
    let age = match reader.take(2)? {
        0 => None,
        1 => reader.age()?,
        2 => reader.skip(5 + 5 + 6 + 6).map(|_| None)?,
        _ => return None,
    };
    let shape = reader.take(4)? as usize;
    let mut position = if shape == NO_SHAPE { None } else { reader.position(age)? };
    if shape == POINT_WITH_ERROR {
        reader.error(&mut position)?;
    } else {
        reader.skip(*SHAPE_BITS.get(shape)?)?;
    }
    let velocity = reader.take(3)? as usize;
    let is_confirmed = shape != UNCONFIRMED_SHAPE && CONFIRMED_VELOCITIES.contains(&velocity);
    let acknowledgement_wanted = 1;
    let report = reader.skip(VELOCITY_BITS[velocity] + acknowledgement_wanted);
    let report = report.and_then(|_| reader.report(position));
    if is_confirmed {
        return report;
    }
    // The reason may have been read from the wrong place, unless what follows it fits too.
    let trusted = report.filter(|_| all_layouts && reader.skip_optional_elements().is_some());
    trusted.or(Some(Report { position, is_emergency: false }))
}

/// A fresh short report from a radio at rest, good to 20 m, padded to whole bytes.
pub(super) fn short_report(lat: f64, lon: f64, reason: u8) -> [u8; 11] {
    let steps = |degrees: f64| ((degrees / DEGREES_PER_STEP).round() as i32).cast_unsigned();
    let mut bytes = [0; 11];
    bytes[0] = PROTOCOL;
    set_field(&mut bytes, 12, LONGITUDE_BITS, steps(lon));
    set_field(&mut bytes, 37, LATITUDE_BITS, steps(lat));
    set_field(&mut bytes, 61, 3, 1);
    set_field(&mut bytes, 76, 8, reason.into());
    bytes
}
