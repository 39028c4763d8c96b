//! The packets of MOTOTRBO IP Site Connect. The repeater has already removed the error
//! correction, but it passes on what it could not correct, so each checksum is still ours to test.

use std::time::Duration;

use crate::dmr::burst::Embedded;
use crate::dmr::codes::embedded;
use crate::dmr::link_control::{LcBytes, LinkControl};
use crate::dmr::receiver::{Receiver, next_start};
use crate::dmr::slot::Envelope;
use crate::dmr::{Addresses, DataType, Reception, SlotDecoder, read_id};

const GROUP_VOICE: u8 = 0x80;
const PRIVATE_VOICE: u8 = 0x81;
const GROUP_DATA: u8 = 0x83;
const PRIVATE_DATA: u8 = 0x84;

// Each answer's type is its request's plus one.
pub(super) const REGISTER_WITH_MASTER: u8 = 0x90;
pub(super) const MASTER_REGISTERED: u8 = 0x91;
pub(super) const ASK_FOR_PEERS: u8 = 0x92;
pub(super) const PEER_LIST: u8 = 0x93;
pub(super) const REGISTER_WITH_PEER: u8 = 0x94;
pub(super) const PEER_REGISTERED: u8 = 0x95;
pub(super) const PING_MASTER: u8 = 0x96;
pub(super) const MASTER_ALIVE: u8 = 0x97;
pub(super) const PING_PEER: u8 = 0x98;
pub(super) const PEER_ALIVE: u8 = 0x99;
pub(super) const LEAVE: u8 = 0x9A;
pub(super) const LEFT: u8 = 0x9B;

/// Confirmations, call monitoring, diagnostics and wake-ups.
const UNUSED_TYPES: [u8; 8] = [0x05, 0x54, 0x61, 0x62, 0x63, 0x70, 0x85, 0x86];

/// Operational, digital, and on both slots.
pub(super) const MODE: u8 = 0x6A;
pub(super) const VERSIONS: [u8; 4] = [0x04, 0x02, 0x04, 0x01];

/// With the RTP header.
const HEADER_BYTES: usize = 30;
const SLOT_2: u8 = 0x20;

// What follows the header begins with a data type, or with one of these.
const VOICE: u8 = 0x0A;
const VOICE_ON_SLOT_2: u8 = 0x8A;
const BURST_LOST: u8 = 0x13;

const SPEECH_BYTES: usize = 20;

/// The type and the sender's peer ID, with which every packet begins.
pub(super) fn heading(packet: &[u8]) -> Option<(u8, u32)> {
    let [kind, id @ ..] = *packet.first_chunk::<5>()?;
    Some((kind, u32::from_be_bytes(id)))
}

pub(super) fn write(kind: u8, id: u32, fields: &[&[u8]]) -> Vec<u8> {
    [&[kind][..], &id.to_be_bytes(), &fields.concat()].concat()
}

pub(super) fn is_traffic(packet: &[u8]) -> bool {
    matches!(packet, [GROUP_VOICE | PRIVATE_VOICE | GROUP_DATA | PRIVATE_DATA, ..])
}

/// Whether a digest follows cannot be told, so a packet ends where the next traffic begins.
pub(super) fn frame_length(bytes: &[u8]) -> Option<usize> {
    let is_start = |rest: &[u8]| {
        is_traffic(rest) && matches!(rest.get(18..20), Some([0x80, 0x5D | 0x5E | 0xDD | 0xDE]))
    };
    next_start(bytes, if is_start(bytes) { HEADER_BYTES } else { 1 }, is_start)
}

/// `None` if the packet is not of this protocol. A digest at its end is passed over.
pub(super) fn read(receiver: &mut Receiver, at: Option<Duration>, packet: &[u8]) -> Option<()> {
    let (kind, peer) = heading(packet)?;
    if !is_traffic(packet) {
        let is_known = matches!(kind, REGISTER_WITH_MASTER..=LEFT) || UNUSED_TYPES.contains(&kind);
        return is_known.then_some(());
    }
    let (header, payload) = packet.split_first_chunk::<HEADER_BYTES>()?;
    let addresses = Addresses {
        source: read_id(&header[6..]),
        destination: read_id(&header[9..]),
        to_group: matches!(kind, GROUP_VOICE | GROUP_DATA),
    };
    let stream = u32::from_be_bytes(*header[13..].first_chunk()?);
    let slot = if header[17] & SLOT_2 == 0 { 1 } else { 2 };
    let (decoder, out) = receiver.slot(peer, slot, Some(Envelope { addresses, stream }));
    decoder.note_time(at);
    match *payload {
        [VOICE | VOICE_ON_SLOT_2, length, ref rest @ ..]
            if matches!(kind, GROUP_VOICE | PRIVATE_VOICE) =>
        {
            read_voice(rest.get(SPEECH_BYTES..length.into())?, addresses, decoder, out)
        }
        [BURST_LOST, ..] => Some(()),
        [data_type @ 0..=0xF, _, _, _, _, _, high, low, ref rest @ ..] => {
            let bits = usize::from(u16::from_be_bytes([high, low]));
            let (block, trailer) = rest.split_at_checked(bits / 8)?;
            if let [_, slot_type, ..] = trailer {
                decoder.note_colour_code(slot_type >> 4);
            }
            read_block(DataType(data_type), block, decoder, out)
        }
        _ => None,
    }
}

/// Burst A has no signalling. The others have a fragment and the EMB's seven data bits, and between
/// the two E has the repeater's own reading of the link control.
fn read_voice(
    signalling: &[u8],
    addresses: Addresses,
    decoder: &mut SlotDecoder,
    out: &mut Reception,
) -> Option<()> {
    if signalling.is_empty() {
        decoder.receive_voice_sync(out);
        return Some(());
    }
    let (fragment, rest) = signalling.split_first_chunk()?;
    let (emb, assembled) = rest.split_last()?;
    let piece = Embedded::new(emb >> 1, u32::from_be_bytes(*fragment));
    // On a weak signal that reading is noise, and it has no checksum. It stands in for lost
    // fragments only if it names this call, and the last fragment is its exact parity.
    let is_proven = |lc: &&LcBytes| {
        matches!(LinkControl::read(lc), LinkControl::Voice { addresses: named, .. } if named == addresses)
            && embedded::encode(lc)[3] == piece.fragment
    };
    match (decoder.receive_embedded(piece, out), assembled.first_chunk().filter(is_proven)) {
        (Some(errors), _) => out.counters.corrected += u64::from(errors > 0),
        (None, Some(lc)) => decoder.receive_link_control(lc, out),
        (None, None) => {}
    }
    Some(())
}

fn read_block(
    data_type: DataType,
    bytes: &[u8],
    decoder: &mut SlotDecoder,
    out: &mut Reception,
) -> Option<()> {
    if matches!(data_type, DataType::RATE_THREE_QUARTERS | DataType::RATE_ONE) {
        let mut block = bytes.to_vec();
        // At rate 3/4 the repeater puts the serial number and CRC last; on the air they are first.
        if data_type == DataType::RATE_THREE_QUARTERS && decoder.awaits_confirmed_blocks() {
            block.rotate_right(2.min(bytes.len()));
        }
        decoder.receive_data(data_type, &block, out);
    } else {
        let received = bytes.first_chunk()?;
        let block = decoder.receive_block(data_type, received, |_| true, out);
        out.counters.corrected += u64::from(block.is_some_and(|block| block != *received));
    }
    Some(())
}
