//! The CRCs of blocks and messages (B.3.8 to B.3.12).

use crc::{Algorithm, CRC_32_CKSUM, Crc};

use crate::fec::bits::bit;
pub(crate) use crate::fec::crc16::{is_sealed, seal};

static CRC_32: Crc<u32> = Crc::<u32>::new(&Algorithm { xorout: 0, ..CRC_32_CKSUM });

/// The four bytes that end a message. They cover it as little-endian 16-bit words.
pub(crate) fn message_crc(data: &[u8]) -> [u8; 4] {
    let swapped: Vec<u8> = data.chunks(2).flat_map(|pair| pair.iter().rev()).copied().collect();
    CRC_32.checksum(&swapped).to_le_bytes()
}

/// The CRC-9 of a confirmed block, which covers its data and then its seven-bit serial number.
pub(crate) fn confirmed_block_crc(data: &[u8], serial: u8, mask: u16) -> u16 {
    let data_bits = (0..data.len() * 8).map(|index| bit(data, index));
    let serial_bits = (1..8).map(|index| bit(&[serial], index));
    let remainder = data_bits.chain(serial_bits).fold(0, |crc: u16, bit| {
        let feedback = (crc & 0x100 != 0) != bit;
        (crc << 1 & 0x1FF) ^ if feedback { 0x059 } else { 0 }
    });
    remainder ^ 0x1FF ^ mask
}
