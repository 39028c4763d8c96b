//! The traffic of Hytera IP Multi-site Connect: whole bursts, as they were on the air.

use std::time::Duration;

use crate::dmr::receiver::Receiver;
use crate::dmr::slot::Envelope;
use crate::dmr::{Addresses, Burst, BurstKind, DataType};

pub(super) const TRAFFIC_BYTES: usize = 72;
const PING_BYTES: usize = 20;
const BURST_AT: usize = 26;

/// `None` if the datagram is not of this protocol. Its first four bytes vary, so it is known by
/// the fields that repeat one digit four times.
pub(super) fn read(receiver: &mut Receiver, at: Option<Duration>, datagram: &[u8]) -> Option<()> {
    if datagram == [0] || datagram.len() == PING_BYTES && datagram.starts_with(b"ZZZZ") {
        return Some(());
    }
    let packet: &[u8; TRAFFIC_BYTES] = datagram.first_chunk()?;
    let digit = |at: usize| {
        let digit = packet[at] & 0xF;
        (packet[at..at + 2] == [digit * 0x11; 2]).then_some(digit)
    };
    let slot = digit(16).filter(|slot| matches!(slot, 1 | 2))?;
    let kind = match digit(18)? {
        data_type @ 0..=3 => BurstKind::Data(DataType(data_type)),
        4 => BurstKind::Data(DataType::DATA_HEADER),
        5 => BurstKind::Data(DataType::RATE_HALF),
        6 => BurstKind::Data(DataType::RATE_THREE_QUARTERS),
        7..=0xC => BurstKind::Voice,
        // Wake-up and sync packets hold no burst.
        0xD | 0xE => return Some(()),
        _ => return None,
    };
    let id = |at: usize| u32::from_le_bytes([packet[at], packet[at + 1], packet[at + 2], 0]);
    let addresses = Addresses { source: id(68), destination: id(64), to_group: packet[62] != 0 };
    let burst: Burst = std::array::from_fn(|index| packet[BURST_AT + (index ^ 1)]);

    // A packet names neither its repeater nor its call.
    let (decoder, out) = receiver.slot(0, slot, Some(Envelope { addresses, stream: 0 }));
    digit(20).into_iter().for_each(|colour_code| decoder.note_colour_code(colour_code));
    decoder.receive(at, kind, &burst, out);
    Some(())
}
