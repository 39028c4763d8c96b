//! Link control: who is speaking to whom, and from where (TS 102 361-2 clause 7.1.1).

use super::Addresses;
use super::feature_set::{HYTERA, MOTOROLA, STANDARD};
use crate::Position;
use crate::fec::bits::{field, set_field, signed_field};

pub(crate) type LcBytes = [u8; 9];

const GROUP_VOICE: u8 = 0;
const PRIVATE_VOICE: u8 = 3;
pub(super) const ALIAS_HEADER: u8 = 4;
const ALIAS_LAST_BLOCK: u8 = 7;
const GPS: u8 = 8;

/// Drops the reserved bit. The protect flag stays, so a protected LC matches no opcode.
const OPCODE_MASK: u8 = 0xBF;
const EMERGENCY: u8 = 0x80;

/// Of both coordinates: 360 / 2^25 and 180 / 2^24.
const DEGREES_PER_STEP: f64 = 180.0 / (1 << 24) as f64;

/// The bound of each position error class. The two classes after these have none.
const ERROR_BOUNDS_M: [f64; 6] = [2.0, 20.0, 200.0, 2e3, 2e4, 2e5];
const ERROR_UNKNOWN: usize = 7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum LinkControl {
    Voice {
        addresses: Addresses,
        emergency: bool,
    },
    /// Block 0 is the header.
    Alias {
        block: usize,
        bytes: [u8; 7],
    },
    Position(Position),
    Other,
}

impl LinkControl {
    pub(super) fn read(lc: &LcBytes) -> Self {
        let [opcode, feature_set, bytes @ ..] = *lc;
        match (feature_set, opcode & OPCODE_MASK) {
            (STANDARD | MOTOROLA | HYTERA, opcode @ (GROUP_VOICE | PRIVATE_VOICE)) => Self::Voice {
                addresses: Addresses::read(&lc[3..], opcode == GROUP_VOICE),
                emergency: lc[2] & EMERGENCY != 0,
            },
            (STANDARD, opcode @ ALIAS_HEADER..=ALIAS_LAST_BLOCK) => {
                Self::Alias { block: usize::from(opcode - ALIAS_HEADER), bytes }
            }
            (STANDARD, GPS) => read_position(lc).map_or(Self::Other, Self::Position),
            _ => Self::Other,
        }
    }

    pub(super) fn is_emergency(self) -> bool {
        matches!(self, Self::Voice { emergency: true, .. })
    }
}

fn read_position(lc: &LcBytes) -> Option<Position> {
    let degrees = |start, width| f64::from(signed_field(lc, start, width)) * DEGREES_PER_STEP;
    let mut position = Position::new(degrees(48, 24), degrees(23, 25))?;
    position.accuracy_m = ERROR_BOUNDS_M.get(field(lc, 20, 3) as usize).copied();
    Some(position)
}

pub(super) fn voice(addresses: Addresses, emergency: bool) -> LcBytes {
    let mut lc = LcBytes::default();
    lc[0] = if addresses.to_group { GROUP_VOICE } else { PRIVATE_VOICE };
    lc[2] = if emergency { EMERGENCY } else { 0 };
    addresses.write(&mut lc[3..]);
    lc
}

pub(super) fn position(position: Position) -> LcBytes {
    let error_class = position
        .accuracy_m
        .and_then(|accuracy| ERROR_BOUNDS_M.iter().position(|bound| accuracy <= *bound));
    let steps = |degrees: f64| (degrees / DEGREES_PER_STEP).round() as i32;
    let mut lc = [GPS, STANDARD, 0, 0, 0, 0, 0, 0, 0];
    set_field(&mut lc, 20, 3, error_class.unwrap_or(ERROR_UNKNOWN) as u32);
    set_field(&mut lc, 23, 25, steps(position.lon()).cast_unsigned());
    // 90 degrees north is one step too many, and would wrap to the south pole.
    set_field(&mut lc, 48, 24, steps(position.lat()).min((1 << 23) - 1).cast_unsigned());
    lc
}
