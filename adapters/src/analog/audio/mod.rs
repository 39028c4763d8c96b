//! Mono audio as it crosses pipes and networks.

mod g711;
mod rtp;

pub(super) use self::rtp::{Codec, Depacketizer, G711_RATE_HZ};
use self::rtp::{Packet, Packetizer};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Audio {
    pub(super) rate_hz: u32,
    pub(super) samples: Vec<i16>,
}

/// How samples cross a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Carriage {
    Stream,
    Datagrams,
    Rtp(Codec),
}

/// Writes samples as a port carries them.
pub(super) struct Writer(Option<Packetizer>);

impl Writer {
    pub(super) fn new(carriage: Carriage, seed: u64) -> Self {
        Self(match carriage {
            Carriage::Rtp(codec) => Some(Packetizer::new(codec, seed)),
            Carriage::Stream | Carriage::Datagrams => None,
        })
    }

    /// One datagram, or part of a stream.
    pub(super) fn write(&mut self, samples: &[i16]) -> Vec<u8> {
        match &mut self.0 {
            Some(rtp) => rtp.packet(samples),
            None => samples.iter().flat_map(|sample| sample.to_le_bytes()).collect(),
        }
    }

    /// Nothing was written for the time of this many samples.
    pub(super) fn pause(&mut self, samples: u32) {
        self.0.iter_mut().for_each(|rtp| rtp.pause(samples));
    }
}

/// Reads 16-bit little-endian samples from a stream that may split one.
#[derive(Debug, Default)]
pub(super) struct PcmReader {
    low_byte: Option<u8>,
}

impl PcmReader {
    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<i16> {
        let samples = bytes.iter().filter_map(|&byte| {
            let sample = self.low_byte.take().map(|low| i16::from_le_bytes([low, byte]));
            self.low_byte = sample.is_none().then_some(byte);
            sample
        });
        samples.collect()
    }
}

/// Reads the pieces of a trace, which does not say whether they are bare samples or RTP packets.
#[derive(Debug)]
pub(super) struct TraceAudio {
    rate_hz: u32,
    pcm: PcmReader,
    rtp: Depacketizer,
    /// The piece before, if it could be a packet.
    previous: Vec<u8>,
    source: Option<u32>,
}

impl TraceAudio {
    pub(super) fn new(rate_hz: u32) -> Self {
        let (pcm, previous, source) = Default::default();
        Self { rate_hz, pcm, rtp: Depacketizer::new(rate_hz, None), previous, source }
    }

    /// Two packets in sequence show a source (RFC 3550 A.1).
    pub(super) fn read(&mut self, piece: &[u8]) -> Vec<Audio> {
        let previous = std::mem::take(&mut self.previous);
        if let Some(packet) = Packet::parse(piece) {
            if self.source == Some(packet.source) {
                return self.rtp.read(piece).into_iter().collect();
            }
            if Packet::parse(&previous).is_some_and(|first| packet.follows(&first)) {
                self.source = Some(packet.source);
                return [&previous, piece].into_iter().filter_map(|it| self.rtp.read(it)).collect();
            }
            self.previous = piece.to_vec();
        }
        vec![Audio { rate_hz: self.rate_hz, samples: self.pcm.read(piece) }]
    }
}
