//! Signalling blocks (TSBK, TIA-102.AABC).
//!
//! An opcode means one thing from a radio and another to it, and no bit says which. A conventional
//! channel carries both, so there the reserved fields have to decide.

use super::{EMERGENCY, FIXED_NETWORK, Manufacturer, Message, Rules, call, emergency, radio};
use crate::fec::bits::{field, set_field};
use crate::fec::crc16;
use crate::{Cause, Direction, EventKind};

/// With its CRC.
pub(super) type Block = [u8; 12];

const LAST_BLOCK: u8 = 0x80;

const GROUP_VOICE: u8 = 0x00;
/// Outbound, a grant with a channel where the request has its options.
const UNIT_VOICE: u8 = 0x04;
const MOTOROLA_ALARM: u8 = 0x0A;
const CALL_ALERT: u8 = 0x1F;
const ACKNOWLEDGEMENT: u8 = 0x20;
const CANCEL: u8 = 0x23;
/// Outbound, a deny.
const ALARM: u8 = 0x27;
const AFFILIATION: u8 = 0x28;
/// Outbound, the answer to a location registration.
const DEREGISTRATION: u8 = 0x2B;
const REGISTRATION: u8 = 0x2C;
const LOCATION_REGISTRATION: u8 = 0x2D;
const DEREGISTRATION_ACKNOWLEDGEMENT: u8 = 0x2F;

/// The parts of the first argument byte, by opcode.
const MAN_DOWN: u8 = 0x01;
const EXTRA_IS_VALID: u8 = 0x80;
const SERVICE: u8 = 0x3F;
const RESULT: u8 = 0x03;

pub(super) fn is_intact(block: &Block) -> bool {
    crc16::is_sealed(block, 0)
}

pub(super) fn is_last(block: &Block) -> bool {
    block[0] & LAST_BLOCK != 0
}

/// `block` has passed its CRC. A protected block matches no opcode.
pub(super) fn read(block: &Block, rules: &Rules) -> Option<Message> {
    use Manufacturer::{Motorola, Standard};
    let [opcode, manufacturer, first, second, ..] = *block;
    let (group, unit) = (field(block, 40, 16), field(block, 56, 24));
    let may_be_inbound = rules.direction != Direction::Outbound;
    let may_be_outbound = rules.direction != Direction::Inbound;
    let is_inbound = |fits: bool| may_be_inbound && (fits || !may_be_outbound);

    let (group, kind) = match (manufacturer.into(), opcode & !LAST_BLOCK) {
        // A deny always has a reason in the second byte.
        (Standard | Motorola, ALARM) if is_inbound(second == 0) => (group, read_alarm(block)),
        (Motorola, MOTOROLA_ALARM) if may_be_outbound => (group, emergency(Cause::Alarm)),
        (Standard, GROUP_VOICE) => (group, call(first)),
        (Standard, UNIT_VOICE) if is_inbound(second == 0) => (0, call(first)),
        (Standard, REGISTRATION) if may_be_inbound && first & EMERGENCY != 0 => (0, call(first)),
        (Standard, LOCATION_REGISTRATION) if may_be_inbound && first & EMERGENCY != 0 => {
            (group, call(first))
        }
        (Standard, CANCEL) if may_be_inbound && first & SERVICE == ALARM && rules.accept_cancel => {
            let names_group = first & EXTRA_IS_VALID != 0 && block[4] == 0;
            (if names_group { group } else { 0 }, EventKind::Cancel)
        }
        (Standard, ACKNOWLEDGEMENT) if first & SERVICE == ALARM => {
            // Outbound, the extra field is zero unless it is marked valid.
            let extra = field(block, 32, 24);
            let by_radio = is_inbound(first & EXTRA_IS_VALID == 0 && extra != 0);
            let names_sender = first & !SERVICE == EXTRA_IS_VALID;
            let (unit, by) = if by_radio { (extra, unit) } else { (unit, extra) };
            let by = radio(by).filter(|_| by_radio || names_sender);
            let acknowledged = EventKind::Acknowledgement { by };
            let kind = if rules.alarm_from_ack { emergency(Cause::Alarm) } else { acknowledged };
            return Message::new(unit, 0, kind);
        }
        (Standard, AFFILIATION) if group != 0 && (!may_be_outbound || first & RESULT == 0) => {
            (group, EventKind::Affiliation)
        }
        (Standard, DEREGISTRATION) if is_inbound(first == 0) => (0, EventKind::Deregistration),
        (Standard, DEREGISTRATION_ACKNOWLEDGEMENT) if may_be_outbound => {
            (0, EventKind::Deregistration)
        }
        (Standard, UNIT_VOICE | CALL_ALERT | ACKNOWLEDGEMENT | CANCEL | ALARM | AFFILIATION)
        | (Standard, DEREGISTRATION | REGISTRATION | LOCATION_REGISTRATION) => {
            (0, EventKind::Heard)
        }
        _ => return None,
    };
    Message::new(unit, group, kind)
}

fn read_alarm(block: &Block) -> EventKind {
    let [_, _, first, second, ..] = *block;
    if first & !MAN_DOWN != 0 || second != 0 {
        let block = hex::encode_upper(block);
        tracing::info!(block, "a P25 alarm has special bits whose meaning is not known");
    }
    emergency(if first & MAN_DOWN == 0 { Cause::Alarm } else { Cause::ManDown })
}

fn write(opcode: u8, first: u8, middle: u32, unit: u32) -> Block {
    let mut block = Block::default();
    (block[0], block[2]) = (LAST_BLOCK | opcode, first);
    set_field(&mut block, 32, 24, middle);
    set_field(&mut block, 56, 24, unit);
    crc16::seal(&mut block, 0);
    block
}

/// The second argument byte is zero, so this is never a deny.
pub(super) fn alarm(source: u32, group: u16) -> Block {
    write(ALARM, 0, group.into(), source)
}

pub(super) fn alarm_acknowledgement(target: u32, names_sender: bool) -> Block {
    match names_sender {
        true => write(ACKNOWLEDGEMENT, EXTRA_IS_VALID | ALARM, FIXED_NETWORK, target),
        false => write(ACKNOWLEDGEMENT, ALARM, 0, target),
    }
}
