//! Kenwood's NMEA sentences.

use super::unit;
use crate::{Position, UnitId};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Sentence {
    /// `$PKLDS`, or `$PKLSH`, which has no status.
    Report {
        unit: UnitId,
        position: Option<Position>,
        status: Option<u16>,
    },
    Other,
}

impl Sentence {
    /// Reads what follows the `$`. `None` if it is damaged, unless only in its position.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (body, checksum) = text.split_once('*')?;
        let sum = body.chars().fold(0, |sum, character| sum ^ character as u8);
        if hex::decode(checksum).ok()? != [sum] {
            return None;
        }
        let fields: Vec<&str> = body.split(',').collect();
        let (fix, place, fleet, id, status) = match fields[..] {
            ["PKLDS", _, fix, a, b, c, d, _, _, _, _, _, fleet, id, status, ..] => {
                (fix, [a, b, c, d], fleet, id, status.parse().ok())
            }
            ["PKLSH", a, b, c, d, _, fix, fleet, id, ..] => (fix, [a, b, c, d], fleet, id, None),
            ["PKLDS" | "PKLSH", ..] => return None,
            _ => return Some(Self::Other),
        };
        // Without a fix the numbers are stale, or the factory's.
        let position = position(place).filter(|_| fix == "A");
        Some(Self::Report { unit: unit(fleet, id)?, position, status })
    }
}

fn position([lat, north_south, lon, east_west]: [&str; 4]) -> Option<Position> {
    Position::new(degrees(lat, north_south, ["N", "S"])?, degrees(lon, east_west, ["E", "W"])?)
}

/// Reads degrees and minutes, written as one number.
fn degrees(text: &str, side: &str, sides: [&str; 2]) -> Option<f64> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let number: f64 = text.parse().ok().filter(|_| is_plain)?;
    let (whole, minutes) = ((number / 100.0).trunc(), number % 100.0);
    let sign = [1.0, -1.0][sides.iter().position(|known| *known == side)?];
    (minutes < 60.0).then_some(sign * (whole + minutes / 60.0))
}
