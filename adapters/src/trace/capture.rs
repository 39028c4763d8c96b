//! pcap and pcapng files.

use std::io::BufRead;
use std::time::Duration;

use jiff::Timestamp;
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{
    Block, Linktype, PcapHeader, parse_block_be, parse_block_le, parse_pcap_frame,
    parse_pcap_frame_be, parse_pcap_header,
};

use super::packet::{self, Transport};
use super::tcp::Streams;
use super::{Item, Items, Piece, Source, TraceError, field, read_more};

const PCAP_MAGICS: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
const SECTION_MAGIC: &[u8] = b"\x0A\x0D\x0D\x0A";
const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;
const PCAP_HEADER_BYTES: usize = 24;
const PCAP_RECORD_BYTES: usize = 16;
const SHORTEST_BLOCK: usize = 12;
const LONGEST_RECORD: usize = 4 << 20;
const MOST_INTERFACES: usize = 4096;

pub(super) fn is_capture(start: &[u8]) -> bool {
    let has = |at, magic: u32| {
        [magic.to_le_bytes(), magic.to_be_bytes()].map(Some).contains(&field(start, at))
    };
    PCAP_MAGICS.into_iter().any(|magic| has(0, magic))
        || start.starts_with(SECTION_MAGIC) && has(8, BYTE_ORDER_MAGIC)
}

struct Interface {
    link_type: Linktype,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn time(&self, ticks: u64) -> Option<Timestamp> {
        let nanoseconds =
            (i128::from(ticks) * 1_000_000_000).checked_div(self.ticks_per_second.into())?;
        let since = Duration::from_nanos(nanoseconds.try_into().ok()?);
        Timestamp::from_second(self.offset_seconds).ok()?.checked_add(since).ok()
    }
}

#[derive(Default)]
pub(super) struct Capture {
    port: Option<u16>,
    /// Set in a pcap file.
    header: Option<PcapHeader>,
    is_big_endian: bool,
    interfaces: Vec<Interface>,
    streams: Streams,
    packets: u64,
    origin: Option<Timestamp>,
}

impl Source for Capture {
    fn read(&mut self, input: &mut dyn BufRead, items: &mut Items) -> Result<bool, TraceError> {
        if !input.fill_buf()?.is_empty() {
            if self.read_record(input, items)?.is_some() {
                return Ok(true);
            }
            let packets = self.packets;
            let damage = format!("the capture is cut short or damaged after packet {packets}");
            items.push_back(Item::Damage(damage));
        }
        self.streams.finish(items);
        Ok(false)
    }
}

impl Capture {
    pub(super) fn new(port: Option<u16>) -> Self {
        Self { port, ..Self::default() }
    }

    /// Gives `None` when the next record cannot be found.
    fn read_record(
        &mut self,
        input: &mut dyn BufRead,
        items: &mut Items,
    ) -> Result<Option<()>, TraceError> {
        let mut record = Vec::new();
        read_more(input, SHORTEST_BLOCK, &mut record)?;
        let is_pcap_header =
            self.interfaces.is_empty() && is_capture(&record) && !record.starts_with(SECTION_MAGIC);
        if self.header.is_none() && record.starts_with(SECTION_MAGIC) {
            self.is_big_endian = field(&record, 8) == Some(BYTE_ORDER_MAGIC.to_be_bytes());
        }
        let decode = if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let length_at = |at| field(&record, at).map(|length| decode(length) as usize);
        let length = match self.header {
            _ if is_pcap_header => Some(PCAP_HEADER_BYTES),
            Some(_) => length_at(8).map(|length| length.saturating_add(PCAP_RECORD_BYTES)),
            None => length_at(4),
        };
        let Some(length @ SHORTEST_BLOCK..=LONGEST_RECORD) = length else { return Ok(None) };
        if !read_more(input, length - record.len(), &mut record)? {
            return Ok(None);
        }
        Ok(match self.header {
            _ if is_pcap_header => self.pcap_header(&record),
            Some(_) => self.pcap_record(&record, items),
            None => self.block(&record, items),
        })
    }

    fn pcap_header(&mut self, record: &[u8]) -> Option<()> {
        let (_, header) = parse_pcap_header(record).ok()?;
        let ticks_per_second = 10_u64.pow(if header.is_nanosecond_precision() { 9 } else { 6 });
        // The upper bits describe a frame check sequence.
        let link_type = Linktype(header.network.0 & 0xFFFF);
        self.interfaces.push(Interface { link_type, ticks_per_second, offset_seconds: 0 });
        self.is_big_endian = header.is_bigendian();
        self.header = Some(header);
        Some(())
    }

    fn pcap_record(&mut self, record: &[u8], items: &mut Items) -> Option<()> {
        let parse = if self.is_big_endian { parse_pcap_frame_be } else { parse_pcap_frame };
        let (_, frame) = parse(record).ok()?;
        let ticks = u64::from(frame.ts_sec) * self.interfaces.first()?.ticks_per_second;
        self.packet(0, Some(ticks + u64::from(frame.ts_usec)), frame.data, items)
    }

    fn block(&mut self, record: &[u8], items: &mut Items) -> Option<()> {
        let parse = if self.is_big_endian { parse_block_be } else { parse_block_le };
        match parse(record).ok()?.1 {
            Block::SectionHeader(_) => self.interfaces.clear(),
            Block::InterfaceDescription(block) if self.interfaces.len() < MOST_INTERFACES => {
                self.interfaces.push(Interface {
                    link_type: block.linktype,
                    ticks_per_second: block.ts_resolution().unwrap_or(0),
                    offset_seconds: block.ts_offset(),
                });
            }
            Block::EnhancedPacket(block) => {
                let ticks = u64::from(block.ts_high) << 32 | u64::from(block.ts_low);
                self.packet(block.if_id as usize, Some(ticks), block.packet_data(), items)?;
            }
            Block::SimplePacket(block) => self.packet(0, None, block.packet_data(), items)?,
            _ => {}
        }
        Some(())
    }

    fn packet(
        &mut self,
        interface: usize,
        ticks: Option<u64>,
        frame: &[u8],
        items: &mut Items,
    ) -> Option<()> {
        let interface = self.interfaces.get(interface)?;
        let time = ticks.and_then(|ticks| interface.time(ticks));
        self.origin = self.origin.or(time);
        self.packets += 1;
        let mut skip = |why: &str| {
            items.push_back(Item::Damage(format!("packet {}: {why}", self.packets)));
        };
        let packet = match packet::parse(interface.link_type, frame) {
            Ok(packet) => packet.filter(|packet| self.port.is_none_or(|port| packet.has(port))),
            Err(unknown) => {
                skip(&format!(
                    "its link type is {unknown}; capture on an Ethernet or IP interface"
                ));
                None
            }
        };
        let Some(packet) = packet else { return Some(()) };
        if !packet.is_whole {
            skip("it is cut short or fragmented; capture whole packets, as with tcpdump -s 0");
            return Some(());
        }
        let since = |(time, origin): (Timestamp, _)| time.duration_since(origin).try_into();
        let at = time.zip(self.origin).map(|times| since(times).unwrap_or_default());
        let piece =
            Piece { at, time, flow: packet.flow, sample_rate_hz: None, bytes: packet.data.into() };
        match packet.transport {
            Transport::Udp if piece.bytes.is_empty() => {}
            Transport::Udp => items.push_back(Item::Piece(piece)),
            Transport::Tcp { sequence, opens } => self.streams.add(sequence, opens, piece, items),
        }
        Some(())
    }
}
