//! Finding the UDP or TCP payload in a captured frame.

use std::net::{IpAddr, SocketAddr};

use pcap_parser::Linktype;

use super::{Flow, field};

const ETHER_IP: [u16; 2] = [0x0800, 0x86DD];
const ETHER_VLAN: [u16; 3] = [0x8100, 0x88A8, 0x9100];
const TCP: u8 = 6;
const UDP: u8 = 17;
/// Hop-by-hop options, routing and destination options (RFC 8200 4.1).
const IPV6_EXTENSIONS: [u8; 3] = [0, 43, 60];
const IPV6_FRAGMENT: u8 = 44;
const TCP_SYN: u8 = 0x02;

pub(super) enum Transport {
    Udp,
    Tcp { sequence: u32, opens: bool },
}

pub(super) struct Packet<'a> {
    pub(super) flow: Flow,
    pub(super) transport: Transport,
    pub(super) data: &'a [u8],
    pub(super) is_whole: bool,
}

impl Packet<'_> {
    pub(super) fn has(&self, port: u16) -> bool {
        [self.flow.from, self.flow.to].into_iter().flatten().any(|end| end.port() == port)
    }
}

struct Ip<'a> {
    from: IpAddr,
    to: IpAddr,
    protocol: u8,
    payload: &'a [u8],
    is_whole: bool,
}

/// Gives `None` for other traffic, and the link type back if it is not one that is read.
pub(super) fn parse(link_type: Linktype, frame: &[u8]) -> Result<Option<Packet<'_>>, Linktype> {
    let ip = match link_type {
        Linktype::ETHERNET => typed(frame, 12, 14),
        Linktype::LINUX_SLL => typed(frame, 14, 16),
        Linktype::LINUX_SLL2 => typed(frame, 0, 20),
        Linktype::NULL | Linktype::LOOP => frame.get(4..),
        // 12 and 14 are raw IP in files from some systems.
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 | Linktype(12 | 14) => Some(frame),
        unknown => return Err(unknown),
    };
    let ip = ip.and_then(|ip| match ip.first()? >> 4 {
        4 => ipv4(ip),
        6 => ipv6(ip),
        _ => None,
    });
    Ok(ip.and_then(transport))
}

fn short(bytes: &[u8], at: usize) -> Option<u16> {
    field(bytes, at).map(u16::from_be_bytes)
}

/// What follows a header that has an EtherType, and any VLAN tags, if it is IP.
fn typed(frame: &[u8], type_at: usize, header_bytes: usize) -> Option<&[u8]> {
    let (mut ether_type, mut rest) = (short(frame, type_at)?, frame.get(header_bytes..)?);
    while ETHER_VLAN.contains(&ether_type) {
        (ether_type, rest) = (short(rest, 2)?, rest.get(4..)?);
    }
    ETHER_IP.contains(&ether_type).then_some(rest)
}

/// Drops the padding of a short frame. With segmentation offload the length is 0.
fn trimmed(packet: &[u8], length: usize) -> (&[u8], bool) {
    match packet.get(..length) {
        Some([]) => (packet, true),
        Some(packet) => (packet, true),
        None => (packet, false),
    }
}

fn ipv4(packet: &[u8]) -> Option<Ip<'_>> {
    let (packet, is_whole) = trimmed(packet, short(packet, 2)?.into());
    let fragment = short(packet, 6).filter(|fragment| fragment & 0x1FFF == 0)?;
    Some(Ip {
        from: field::<4>(packet, 12)?.into(),
        to: field::<4>(packet, 16)?.into(),
        protocol: *packet.get(9)?,
        payload: packet.get(usize::from(packet.first()? & 0x0F) * 4..)?,
        is_whole: is_whole && fragment & 0x2000 == 0,
    })
}

fn ipv6(packet: &[u8]) -> Option<Ip<'_>> {
    let (mut payload, mut is_whole) = trimmed(packet.get(40..)?, short(packet, 4)?.into());
    let mut protocol = *packet.get(6)?;
    while IPV6_EXTENSIONS.contains(&protocol) || protocol == IPV6_FRAGMENT {
        if protocol == IPV6_FRAGMENT {
            is_whole &= short(payload, 2).filter(|fragment| fragment >> 3 == 0)? & 1 == 0;
        }
        let [next, length] = field(payload, 0)?;
        (protocol, payload) = (next, payload.get(8 + usize::from(length) * 8..)?);
    }
    let (from, to) = (field::<16>(packet, 8)?.into(), field::<16>(packet, 24)?.into());
    Some(Ip { from, to, protocol, payload, is_whole })
}

fn transport(ip: Ip<'_>) -> Option<Packet<'_>> {
    let end = |address, at| short(ip.payload, at).map(|port| SocketAddr::new(address, port));
    let (transport, header_bytes) = match ip.protocol {
        UDP => (Transport::Udp, 8),
        TCP => {
            let [offset, flags] = field(ip.payload, 12)?;
            let sequence = u32::from_be_bytes(field(ip.payload, 4)?);
            (Transport::Tcp { sequence, opens: flags & TCP_SYN != 0 }, usize::from(offset >> 4) * 4)
        }
        _ => return None,
    };
    Some(Packet {
        flow: Flow { from: end(ip.from, 0), to: end(ip.to, 2), ..Flow::default() },
        transport,
        data: ip.payload.get(header_bytes..)?,
        is_whole: ip.is_whole,
    })
}
