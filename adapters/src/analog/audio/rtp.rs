//! Audio over RTP (RFC 3550), in the codecs of RFC 3551 that keep tones intact.

use super::{Audio, g711};

pub(in crate::analog) const G711_RATE_HZ: u32 = 8000;

const VERSION_2: u8 = 0x80;
const HAS_PADDING: u8 = 0x20;
const HAS_EXTENSION: u8 = 0x10;
const MARKER: u8 = 0x80;
const PCMU: u8 = 0;
const PCMA: u8 = 8;
const L16_MONO: u8 = 11;
const FIRST_DYNAMIC: u8 = 96;
/// The size of a telephone event (RFC 4733), which also has a dynamic type.
const EVENT_BYTES: usize = 4;
/// A timestamp further than this share of a second from the expected one is a new start.
const JUMPS_PER_SECOND: u32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::analog) enum Codec {
    Pcmu,
    Pcma,
    L16 { payload_type: u8 },
}

pub(super) struct Packet<'a> {
    payload_type: u8,
    sequence: u16,
    timestamp: u32,
    pub(super) source: u32,
    payload: &'a [u8],
}

impl<'a> Packet<'a> {
    pub(super) fn parse(datagram: &'a [u8]) -> Option<Self> {
        let ([flags, kind], rest) = datagram.split_first_chunk().map(|(it, rest)| (*it, rest))?;
        let (sequence, rest) = rest.split_first_chunk().filter(|_| flags & 0xC0 == VERSION_2)?;
        let (timestamp, rest) = rest.split_first_chunk()?;
        let (source, rest) = rest.split_first_chunk()?;
        let mut payload = rest.get(usize::from(flags & 0x0F) * 4..)?;
        if flags & HAS_EXTENSION != 0 {
            let ([_, _, words @ ..], rest) = payload.split_first_chunk::<4>()?;
            payload = rest.get(usize::from(u16::from_be_bytes(*words)) * 4..)?;
        }
        if flags & HAS_PADDING != 0 {
            payload = &payload[..payload.len().checked_sub(usize::from(*payload.last()?))?];
        }
        Some(Self {
            payload_type: kind & !MARKER,
            sequence: u16::from_be_bytes(*sequence),
            timestamp: u32::from_be_bytes(*timestamp),
            source: u32::from_be_bytes(*source),
            payload,
        })
    }

    pub(super) fn follows(&self, first: &Self) -> bool {
        (self.source, self.payload_type) == (first.source, first.payload_type)
            && self.sequence == first.sequence.wrapping_add(1)
            && !self.payload.is_empty()
    }
}

/// Joins packets into audio that keeps time: what is lost becomes silence of the same length.
#[derive(Debug)]
pub(in crate::analog) struct Depacketizer {
    linear_rate_hz: u32,
    /// Absent where any dynamic type is taken to be linear.
    linear_type: Option<u8>,
    /// The source, and the sequence number and timestamp of its next packet.
    expected: Option<(u32, u16, u32)>,
}

impl Depacketizer {
    pub(in crate::analog) fn new(linear_rate_hz: u32, linear_type: Option<u8>) -> Self {
        Self { linear_rate_hz, linear_type, expected: None }
    }

    /// `None` unless it is audio in a known codec. A late or repeated packet gives no samples.
    pub(in crate::analog) fn read(&mut self, datagram: &[u8]) -> Option<Audio> {
        let packet = Packet::parse(datagram)?;
        let Audio { rate_hz, samples } = self.expand(&packet)?;
        let mut missing = 0;
        if let Some((source, sequence, timestamp)) = self.expected
            && source == packet.source
            && sequence != packet.sequence
        {
            let gap = packet.timestamp.wrapping_sub(timestamp).cast_signed();
            if gap.unsigned_abs() <= rate_hz / JUMPS_PER_SECOND {
                let Ok(gap) = gap.try_into() else {
                    return Some(Audio { rate_hz, samples: Vec::new() });
                };
                missing = gap;
            }
        }
        let end = packet.timestamp.wrapping_add(samples.len() as u32);
        self.expected = Some((packet.source, packet.sequence.wrapping_add(1), end));
        Some(Audio { rate_hz, samples: [vec![0; missing], samples].concat() })
    }

    fn expand(&self, packet: &Packet) -> Option<Audio> {
        let Packet { payload_type, payload, .. } = *packet;
        let companded = |expand| {
            Some(Audio {
                rate_hz: G711_RATE_HZ,
                samples: payload.iter().copied().map(expand).collect(),
            })
        };
        let could_be_linear = payload_type == L16_MONO || payload_type >= FIRST_DYNAMIC;
        let is_linear = self.linear_type.map_or(could_be_linear, |linear| linear == payload_type);
        match payload_type {
            PCMU => companded(g711::expand_mu as fn(u8) -> i16),
            PCMA => companded(g711::expand_a),
            _ if is_linear && payload.len() > EVENT_BYTES => Some(Audio {
                rate_hz: self.linear_rate_hz,
                samples: payload.as_chunks().0.iter().copied().map(i16::from_be_bytes).collect(),
            }),
            _ => None,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Packetizer {
    codec: Codec,
    source: u32,
    sequence: u16,
    timestamp: u32,
    starts_talkspurt: bool,
}

impl Packetizer {
    pub(super) fn new(codec: Codec, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (source, sequence, timestamp) = (random.u32(..), random.u16(..), random.u32(..));
        Self { codec, source, sequence, timestamp, starts_talkspurt: true }
    }

    /// The timestamp runs on while nothing is sent (RFC 3551 4.1).
    pub(super) fn pause(&mut self, samples: u32) {
        self.timestamp = self.timestamp.wrapping_add(samples);
        self.starts_talkspurt = true;
    }

    pub(super) fn packet(&mut self, samples: &[i16]) -> Vec<u8> {
        let each = samples.iter().copied();
        let (payload_type, payload): (u8, Vec<u8>) = match self.codec {
            Codec::Pcmu => (PCMU, each.map(g711::compress_mu).collect()),
            Codec::Pcma => (PCMA, each.map(g711::compress_a).collect()),
            Codec::L16 { payload_type } => {
                (payload_type, each.flat_map(i16::to_be_bytes).collect())
            }
        };
        let marker = if std::mem::take(&mut self.starts_talkspurt) { MARKER } else { 0 };
        let mut packet = vec![VERSION_2, marker | payload_type];
        packet.extend(self.sequence.to_be_bytes());
        packet.extend([self.timestamp, self.source].map(u32::to_be_bytes).as_flattened());
        packet.extend(payload);
        self.sequence = self.sequence.wrapping_add(1);
        self.timestamp = self.timestamp.wrapping_add(samples.len() as u32);
        packet
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::bytes;

    #[test]
    fn headers_of_any_length_are_skipped_and_time_is_kept() {
        let mut reader = Depacketizer::new(16_000, Some(96));
        let mut read = |digits| reader.read(&bytes(digits)).map(|audio| audio.samples);
        let full = "B1 00 FFFF FFFFFFFF 00000007 00000009 BEDE0001 01020304 FE80 0002";
        assert_eq!(read(full), Some(vec![8, 32124]));
        assert_eq!(read(full), Some(vec![]));
        assert_eq!(read("80 08 0001 00000003 00000007 D5"), Some(vec![0, 0, 8]));
        assert_eq!(read("80 60 0002 00000004 00000007 0102 0000 FFFF"), Some(vec![258, 0, -1]));
        assert_eq!(read("80 12 0003 00000007 00000007 0102 0000 FFFF"), None);
        assert_eq!(read("80 00 0009 70000000 00000007 FE"), Some(vec![8]));
    }
}
