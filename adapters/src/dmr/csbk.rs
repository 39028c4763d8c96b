//! Control signalling blocks (TS 102 361-1 clause 7.2).

use super::Addresses;
use super::burst::{Block, DataType};
use super::codes::checksum;
use super::feature_set::{MOTOROLA, STANDARD};

const LAST_BLOCK: u8 = 0x80;

const CALL_ALERT: u8 = 0x1F;
const ACKNOWLEDGEMENT: u8 = 0x20;
const ALARM: u8 = 0x27;
const PRIVATE_GRANT: u8 = 0x30;
const GROUP_GRANT: u8 = 0x31;
const BROADCAST_GRANT: u8 = 0x32;
const WAKE_UP: u8 = 0x38;
const PREAMBLE: u8 = 0x3D;

const GRANT_EMERGENCY: u8 = 0x02;
const PREAMBLE_OF_DATA: u8 = 0x80;
const PREAMBLE_TO_GROUP: u8 = 0x40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Alarm,
    /// The destination is the radio whose alarm is acknowledged.
    AlarmAcknowledgement,
    /// A Tier III voice channel grant (TS 102 361-4 clause 7.1.1.1).
    Grant {
        emergency: bool,
    },
    /// Anything else that is known to name its sender.
    Routine,
}

/// `block` has passed its CRC. A protected block matches no opcode.
pub(super) fn read(block: &Block) -> Option<(Meaning, Addresses)> {
    let [opcode, feature_set, first, second, ..] = *block;
    let grant = Meaning::Grant { emergency: second & GRANT_EMERGENCY != 0 };
    let (meaning, to_group) = match (feature_set, opcode & !LAST_BLOCK) {
        (MOTOROLA, ALARM) => (Meaning::Alarm, true),
        (MOTOROLA, ACKNOWLEDGEMENT) if first & 0x3F == ALARM => {
            (Meaning::AlarmAcknowledgement, false)
        }
        (STANDARD, PRIVATE_GRANT) => (grant, false),
        (STANDARD, GROUP_GRANT | BROADCAST_GRANT) => (grant, true),
        (STANDARD, PREAMBLE) => (Meaning::Routine, first & PREAMBLE_TO_GROUP != 0),
        (MOTOROLA, CALL_ALERT | ACKNOWLEDGEMENT) | (STANDARD, WAKE_UP) => (Meaning::Routine, false),
        _ => return None,
    };
    Some((meaning, Addresses::read(&block[4..], to_group)))
}

fn write(opcode: u8, feature_set: u8, arguments: [u8; 2], addresses: Addresses) -> Block {
    let mut block = Block::default();
    block[..4].copy_from_slice(&[LAST_BLOCK | opcode, feature_set, arguments[0], arguments[1]]);
    addresses.write(&mut block[4..]);
    checksum::seal(&mut block, DataType::CSBK.mask());
    block
}

pub(super) fn alarm(addresses: Addresses, sequence: u8) -> Block {
    write(ALARM, MOTOROLA, [sequence & 0xF, 0], addresses)
}

pub(super) fn alarm_acknowledgement(addresses: Addresses, high_bit: bool) -> Block {
    write(ACKNOWLEDGEMENT, MOTOROLA, [u8::from(high_bit) << 7 | ALARM, 0], addresses)
}

pub(super) fn preamble(addresses: Addresses, of_data: bool, bursts_to_follow: u8) -> Block {
    let flags =
        (u8::from(of_data) * PREAMBLE_OF_DATA) | (u8::from(addresses.to_group) * PREAMBLE_TO_GROUP);
    write(PREAMBLE, STANDARD, [flags, bursts_to_follow], addresses)
}
