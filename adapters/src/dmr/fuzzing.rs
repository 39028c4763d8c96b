//! Gives a fuzzer's bytes the codes and checksums that let them through to the parsers.

use super::burst::{self, Block, Burst, DataType};
use super::codes::{checksum, embedded, reed_solomon};
use super::data::{self, TextFormat};
use super::{Addresses, link_control::LcBytes};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    ControlBlock,
    VoiceHeader,
    Superframe,
    Terminator,
    /// Ten bytes of header, then the data.
    Message,
    ConfirmedMessage,
    UnifiedData,
}

pub const CONTENTS: [Content; 7] = {
    use Content::*;
    [ControlBlock, VoiceHeader, Superframe, Terminator, Message, ConfirmedMessage, UnifiedData]
};

fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or_default())
}

fn sealed(data_type: DataType, mut block: Block) -> Burst {
    checksum::seal(&mut block, data_type.mask());
    burst::block(1, data_type, &block)
}

pub fn bursts(content: Content, bytes: &[u8]) -> Vec<Burst> {
    let link_control: LcBytes = padded(bytes);
    let framing = |data_type: DataType| {
        burst::block(1, data_type, &reed_solomon::encode(&link_control, data_type.mask() as u8))
    };
    match content {
        Content::ControlBlock => vec![sealed(DataType::CSBK, padded(bytes))],
        Content::VoiceHeader => vec![framing(DataType::VOICE_HEADER)],
        Content::Superframe => burst::superframe(1, embedded::encode(&link_control)).into(),
        Content::Terminator => vec![framing(DataType::TERMINATOR)],
        _ => message(content, padded(bytes), bytes.get(10..).unwrap_or_default().to_vec()),
    }
}

fn message(content: Content, mut header: Block, mut data: Vec<u8>) -> Vec<Burst> {
    let size = if content == Content::ConfirmedMessage { 10 } else { 12 };
    let count = (data.len() + 4).div_ceil(size).min(15);
    data.resize(count * size - 4, 0);
    data.extend(checksum::message_crc(&data));
    match header[0] & 0xF {
        _ if content == Content::UnifiedData => {
            checksum::seal(&mut data, 0);
            (header[0], header[8]) = (header[0] & 0xF0, header[8] & 0xFC | (count as u8 - 1) & 3);
        }
        13 => header[1] = header[1] & 0xF0 | count as u8,
        _ => header[8] = header[8] & 0x80 | count as u8,
    }
    let blocks = (0..).zip(data.chunks(size)).map(|(serial, data)| {
        let crc = checksum::confirmed_block_crc(data, serial, DataType::RATE_HALF.mask());
        let number = (u16::from(serial) << 9 | crc).to_be_bytes();
        burst::block(1, DataType::RATE_HALF, &padded(&[&number[..12 - size], data].concat()))
    });
    std::iter::once(sealed(DataType::DATA_HEADER, header)).chain(blocks).collect()
}

/// A text in each format, and a location report, each as a [`Content::Message`].
pub fn messages() -> Vec<Vec<u8>> {
    let addresses = Addresses { source: 1001, destination: 9001, to_group: true };
    let texts = TextFormat::NAMES.iter().map(|(_, format)| {
        let blocks = data::text(*format, addresses, 1, "Help");
        let mut bytes: Vec<u8> = blocks.into_iter().flat_map(|(_, block)| block).collect();
        bytes.drain(10..12);
        bytes.truncate(bytes.len() - 4);
        bytes
    });
    let report = b"\x82\x30\0\x23\x29\0\x03\xE9\x80\0\0\x01\0\0\0\x0F\xA1\x0F\xA1\
        \x0D\x15\x22\x03\0\0\x01\x51\x40\0\0\0\x10\0\0\0\x05\0\x6C\0\x10\x56\x2D";
    texts.chain([report.to_vec()]).collect()
}
