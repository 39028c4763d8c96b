//! Data messages: a header, then blocks (TS 102 361-1 clause 8).

mod ip;
mod location;
mod text;

#[cfg(test)]
mod tests;

pub(super) use text::TextFormat;

use super::burst::{Block, DataType};
use super::codes::checksum;
use super::{Addresses, latin1, printable, utf16};
use crate::EventKind;

const TO_GROUP: u8 = 0x80;
const RESPONSE_WANTED: u8 = 0x40;
const WHOLE_MESSAGE: u8 = 0x80;

// Data packet formats (clause 9.3.17).
const UDT: u8 = 0;
const RESPONSE: u8 = 1;
const UNCONFIRMED: u8 = 2;
const CONFIRMED: u8 = 3;
const DEFINED_SHORT_DATA: u8 = 13;

// Service access points (clause 9.3.18).
const COMPRESSED_UDP: u8 = 3;
const IP: u8 = 4;
const SHORT_DATA: u8 = 10;

// What unified data transport holds (clause 9.3.41).
const UDT_LATIN_1: u8 = 4;
const UDT_NMEA: u8 = 5;
const UDT_UTF_16: u8 = 7;

const MESSAGE_CRC_BYTES: usize = 4;

/// A message being received. Its header bounds it to 127 blocks.
#[derive(Debug)]
pub(super) struct Message {
    header: Block,
    blocks: Vec<Option<Vec<u8>>>,
    arrived: usize,
}

pub(super) enum Progress {
    Incomplete,
    /// The block or the message failed its CRC.
    Damaged,
    /// With what the message says, if it is a text or a position.
    Whole(Option<EventKind>),
}

impl Message {
    /// `header` has passed its CRC. It may announce the blocks that `earlier` still lacks.
    pub(super) fn begin(header: &Block, earlier: Option<Self>) -> Option<Self> {
        let blocks = match header[0] & 0xF {
            UDT => (header[8] & 3) + 1,
            RESPONSE => 0,
            CONFIRMED if header[8] & WHOLE_MESSAGE == 0 => {
                return earlier.filter(|earlier| earlier.header[2..8] == header[2..8]);
            }
            UNCONFIRMED | CONFIRMED => header[8] & !WHOLE_MESSAGE,
            DEFINED_SHORT_DATA => header[0] & 0x30 | header[1] & 0xF,
            _ => return None,
        };
        Some(Self { header: *header, blocks: vec![None; blocks.into()], arrived: 0 })
    }

    pub(super) fn addresses(&self) -> Addresses {
        Addresses::read(&self.header[2..], self.header[0] & TO_GROUP != 0)
    }

    fn format(&self) -> u8 {
        self.header[0] & 0xF
    }

    /// Whether each block has a serial number and a CRC of its own.
    pub(super) fn is_confirmed(&self) -> bool {
        self.format() == CONFIRMED
            || self.format() == DEFINED_SHORT_DATA && self.header[0] & RESPONSE_WANTED != 0
    }

    pub(super) fn add(&mut self, rate: DataType, block: &[u8]) -> Progress {
        let in_turn = self.arrived;
        self.arrived = self.arrived.saturating_add(1);
        let (index, data) = match block {
            [high, low, data @ ..] if self.is_confirmed() => {
                let (serial, crc) = (high >> 1, u16::from_be_bytes([high & 1, *low]));
                if checksum::confirmed_block_crc(data, serial, rate.mask()) != crc {
                    return Progress::Damaged;
                }
                (serial.into(), data)
            }
            _ => (in_turn, block),
        };
        let Some(place) = self.blocks.get_mut(index) else { return Progress::Incomplete };
        *place = Some(data.to_vec());
        if self.blocks.contains(&None) {
            return Progress::Incomplete;
        }
        let bytes: Vec<u8> = self.blocks.iter().flatten().flatten().copied().collect();
        match bytes.split_last_chunk::<MESSAGE_CRC_BYTES>() {
            _ if self.format() == UDT && checksum::is_sealed(&bytes, 0) => {
                Progress::Whole(self.read_udt(&bytes))
            }
            Some((padded, crc)) if checksum::message_crc(padded) == *crc => {
                Progress::Whole(self.read_packet(padded))
            }
            _ => Progress::Damaged,
        }
    }

    fn read_packet(&self, padded: &[u8]) -> Option<EventKind> {
        let padding = match self.format() {
            DEFINED_SHORT_DATA => self.header[9] / 8,
            _ => self.header[0] & 0x10 | self.header[1] & 0xF,
        };
        let data = &padded[..padded.len().checked_sub(padding.into())?];
        let datagram = match self.header[1] >> 4 {
            SHORT_DATA => return text::read_hytera(data).map(EventKind::Text),
            IP => ip::read(data)?,
            COMPRESSED_UDP => ip::read_compressed(data)?,
            _ => return None,
        };
        datagram.ports.into_iter().find_map(|port| match port {
            text::MOTOROLA_PORT => text::read_motorola(datagram.payload).map(EventKind::Text),
            text::STANDARD_PORT => text::read_standard(datagram.payload).map(EventKind::Text),
            location::LRRP_PORT => location::read_lrrp(datagram.payload).map(EventKind::Position),
            _ => None,
        })
    }

    fn read_udt(&self, sealed: &[u8]) -> Option<EventKind> {
        let padding_nibbles = usize::from(self.header[8] >> 3);
        let text = || sealed.get(..sealed.len().checked_sub(2 + padding_nibbles.div_ceil(2))?);
        match self.header[1] & 0xF {
            UDT_NMEA => location::read_nmea(sealed.first_chunk()?).map(EventKind::Position),
            UDT_LATIN_1 => printable(&latin1(text()?)).map(EventKind::Text),
            UDT_UTF_16 => printable(&utf16(text()?, u16::from_be_bytes)).map(EventKind::Text),
            _ => None,
        }
    }
}

/// The header and blocks of a text message.
pub(super) fn text(
    format: TextFormat,
    addresses: Addresses,
    sequence: u16,
    text: &str,
) -> Vec<(DataType, Block)> {
    let payload = format.payload(sequence, text);
    match format.port() {
        Some(port) => unconfirmed(IP, addresses, ip::write(addresses, port, sequence, &payload)),
        None => unconfirmed(SHORT_DATA, addresses, payload),
    }
}

fn unconfirmed(service: u8, addresses: Addresses, mut data: Vec<u8>) -> Vec<(DataType, Block)> {
    let blocks = (data.len() + MESSAGE_CRC_BYTES).div_ceil(size_of::<Block>());
    let padded_length = blocks * size_of::<Block>() - MESSAGE_CRC_BYTES;
    let (blocks, padding) = (blocks as u8, (padded_length - data.len()) as u8);
    data.resize(padded_length, 0);
    data.extend(checksum::message_crc(&data));

    let mut header = Block::default();
    [header[0], header[1], header[8], header[9]] = match service {
        SHORT_DATA => [DEFINED_SHORT_DATA | blocks & 0x30, blocks & 0xF, 0x05, padding * 8],
        _ => [UNCONFIRMED, padding, WHOLE_MESSAGE | blocks, 0],
    };
    header[0] |= if addresses.to_group { TO_GROUP } else { 0 };
    header[1] |= service << 4;
    addresses.write(&mut header[2..]);
    checksum::seal(&mut header, DataType::DATA_HEADER.mask());

    let blocks = data.as_chunks().0.iter().map(|block| (DataType::RATE_HALF, *block));
    std::iter::once((DataType::DATA_HEADER, header)).chain(blocks).collect()
}
