//! UDP over IPv4, as radios carry it (TS 102 361-3).

use super::text::{MOTOROLA_PORT, STANDARD_PORT};
use crate::dmr::{Addresses, id_bytes};

const IP_HEADER_BYTES: usize = 20;
const UDP_HEADER_BYTES: usize = 8;
const UDP: u8 = 17;
const TIME_TO_LIVE: u8 = 64;

/// The first byte of an address. The other three are the DMR ID.
const RADIO_NETWORK: u8 = 12;
const GROUP_NETWORK: u8 = 225;

pub(super) struct Datagram<'a> {
    /// The source's and the destination's. Either may be the one that names the service.
    pub(super) ports: [u16; 2],
    pub(super) payload: &'a [u8],
}

/// The message's CRC has covered the packet, so its own checksums are not looked at.
pub(super) fn read(packet: &[u8]) -> Option<Datagram<'_>> {
    let header: &[u8; IP_HEADER_BYTES] = packet.first_chunk()?;
    let is_later_fragment = header[6] & 0x1F != 0 || header[7] != 0;
    if header[0] >> 4 != 4 || header[9] != UDP || is_later_fragment {
        return None;
    }
    let udp = packet.get(usize::from(header[0] & 0xF) * 4..)?;
    let word = |index: usize| udp.as_chunks().0.get(index).copied().map(u16::from_be_bytes);
    let payload = udp.get(UDP_HEADER_BYTES..usize::from(word(2)?).min(udp.len()))?;
    Some(Datagram { ports: [word(0)?, word(1)?], payload })
}

/// A compressed header has a seven-bit index for each port, or 0 and then the port in full.
pub(super) fn read_compressed(packet: &[u8]) -> Option<Datagram<'_>> {
    let ([.., source, destination], mut payload) = packet.split_first_chunk::<5>()?;
    let mut ports = [0; 2];
    for (port, index) in ports.iter_mut().zip([source, destination]) {
        match index & 0x7F {
            0 => {
                let (full, rest) = payload.split_first_chunk()?;
                (*port, payload) = (u16::from_be_bytes(*full), rest);
            }
            1 => *port = STANDARD_PORT,
            0x62 => *port = MOTOROLA_PORT,
            _ => {}
        }
    }
    Some(Datagram { ports, payload })
}

pub(super) fn write(addresses: Addresses, port: u16, id: u16, payload: &[u8]) -> Vec<u8> {
    let network = if addresses.to_group { GROUP_NETWORK } else { RADIO_NETWORK };
    let (source, destination) = (id_bytes(addresses.source), id_bytes(addresses.destination));
    let hosts = [&[RADIO_NETWORK][..], &source, &[network], &destination].concat();

    let udp_length = (UDP_HEADER_BYTES + payload.len()) as u16;
    let mut udp =
        [[port, port, udp_length, 0].map(u16::to_be_bytes).as_flattened(), payload].concat();
    let covered = [&hosts[..], &[0, UDP], &udp_length.to_be_bytes(), &udp].concat();
    // RFC 768: a checksum of zero would mean that there is none.
    let udp_checksum = Some(checksum(&covered)).filter(|sum| *sum != 0).unwrap_or(u16::MAX);
    udp[6..8].copy_from_slice(&udp_checksum.to_be_bytes());

    let length = IP_HEADER_BYTES as u16 + udp_length;
    let words = [0x4500, length, id, 0, u16::from_be_bytes([TIME_TO_LIVE, UDP]), 0];
    let mut header = [words.map(u16::to_be_bytes).as_flattened(), &hosts].concat();
    let header_checksum = checksum(&header);
    header[10..12].copy_from_slice(&header_checksum.to_be_bytes());
    [header, udp].concat()
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> u16 {
    let words =
        bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)]));
    !words.fold(0, |sum: u16, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    })
}
