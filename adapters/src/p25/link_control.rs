//! Link control (TIA-102.AABF), which says during a call whose it is.

use super::{Manufacturer, Message, call, emergency};
use crate::Cause;
use crate::fec::bits::{field, set_field};
use crate::fec::gf64;

/// Twelve symbols of six bits, then twelve of Reed-Solomon (24,12) parity.
pub(super) type Symbols = [u8; 24];

const GROUP_VOICE: u8 = 0x00;
const UNIT_VOICE: u8 = 0x03;
const MOTOROLA_ALARM: u8 = 0x0A;

/// Gives whether anything was wrong, or `None` if too much was.
pub(super) fn correct(symbols: &mut Symbols) -> Option<bool> {
    gf64::correct::<12>(symbols).map(|errors| errors > 0)
}

/// An encrypted link control, and one without a manufacturer's byte, match no opcode.
pub(super) fn read(symbols: &Symbols) -> Option<Message> {
    let mut bytes = [0; 9];
    for (symbol, start) in symbols.iter().zip((0..72).step_by(6)) {
        set_field(&mut bytes, start, 6, (*symbol).into());
    }
    let [opcode, manufacturer, options, ..] = bytes;
    let (group, source) = (field(&bytes, 32, 16), field(&bytes, 48, 24));
    match (manufacturer.into(), opcode) {
        (Manufacturer::Standard, GROUP_VOICE) => Message::new(source, group, call(options)),
        (Manufacturer::Standard, UNIT_VOICE) => Message::new(source, 0, call(options)),
        (Manufacturer::Motorola, MOTOROLA_ALARM) => {
            // Two sources put the group in different places. It counts unless they conflict.
            let group = match (field(&bytes, 16, 16), group) {
                (0, group) | (group, 0) => group,
                (first, second) if first == second => first,
                _ => 0,
            };
            Message::new(source, group, emergency(Cause::Alarm))
        }
        _ => None,
    }
}
