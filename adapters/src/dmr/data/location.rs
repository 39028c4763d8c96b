//! Positions in data messages: Motorola's LRRP, and NMEA in unified data transport.

use crate::Position;
use crate::fec::bits::{bit, field};

pub(super) const LRRP_PORT: u16 = 4001;

// LRRP messages that have a position.
const ANSWER: u8 = 0x07;
const REPORT: u8 = 0x0D;

// Their tokens.
const REQUEST_ID: u8 = 0x22;
const TIME: u8 = 0x34;
const RESULT: u8 = 0x37;
const SUCCESS: u8 = 0x38;
const CIRCLE: u8 = 0x51;
const CIRCLE_WITH_ALTITUDE: u8 = 0x55;
const HEADING: u8 = 0x56;
const POINT: u8 = 0x66;
const POINT_WITH_ALTITUDE: u8 = 0x69;
const SPEED: u8 = 0x6C;

/// A token's length follows from its type, so an unknown one before the position hides it.
pub(super) fn read_lrrp(message: &[u8]) -> Option<Position> {
    let [ANSWER | REPORT, rest @ ..] = message else { return None };
    let mut rest = rest;
    let length = integer(&mut rest)?;
    let tokens = &mut rest.get(..length as usize)?;
    loop {
        match *tokens.split_off_first()? {
            REQUEST_ID => {
                let length = *tokens.split_off_first()?;
                tokens.split_off(..usize::from(length))?;
            }
            TIME => _ = tokens.split_off(..5)?,
            HEADING => _ = tokens.split_off_first()?,
            SPEED => _ = number(tokens)?,
            RESULT if integer(tokens)? == 0 => {}
            SUCCESS => {}
            POINT | POINT_WITH_ALTITUDE => return point(tokens),
            CIRCLE | CIRCLE_WITH_ALTITUDE => {
                let mut position = point(tokens)?;
                position.accuracy_m = number(tokens);
                return Some(position);
            }
            _ => return None,
        }
    }
}

/// Base 128, with the top bit set in every byte but the last.
fn integer(bytes: &mut &[u8]) -> Option<u32> {
    let mut value = 0_u32;
    loop {
        let byte = *bytes.split_off_first()?;
        value = value.checked_mul(128)? | u32::from(byte & 0x7F);
        if byte & 0x80 == 0 {
            return Some(value);
        }
    }
}

fn number(bytes: &mut &[u8]) -> Option<f64> {
    Some(f64::from(integer(bytes)?) + f64::from(*bytes.split_off_first()?) / 128.0)
}

fn point(bytes: &mut &[u8]) -> Option<Position> {
    let point = bytes.split_off(..8)?;
    let half_turn = f64::from(1_u32 << 31);
    let lat = f64::from(field(point, 1, 31)) * 90.0 / half_turn;
    let lon = f64::from(field(point, 32, 32).cast_signed()) * 180.0 / half_turn;
    Position::new(if bit(point, 0) { -lat } else { lat }, lon)
}

pub(super) fn read_nmea(data: &[u8; 10]) -> Option<Position> {
    let [encrypted, north, east, has_fix] = [0, 1, 2, 3].map(|index| bit(data, index));
    let angle = |start, width, positive: bool| {
        let minutes = field(data, start + width, 6);
        let ten_thousandths = field(data, start + width + 6, 14);
        let degrees = f64::from(field(data, start, width))
            + (f64::from(minutes) + f64::from(ten_thousandths) / 1e4) / 60.0;
        (minutes < 60 && ten_thousandths < 10_000).then_some(if positive {
            degrees
        } else {
            -degrees
        })
    };
    Position::new(angle(11, 7, north)?, angle(38, 8, east)?).filter(|_| has_fix && !encrypted)
}
