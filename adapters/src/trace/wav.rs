//! WAV audio, including files whose writer never came back to fill in their length.

use std::io::{self, BufRead, Read};

use super::raw::AUDIO_PIECES_PER_SECOND;
use super::{Flow, Item, Items, Piece, Source, TraceError, field, play_time, read_more};

const LONGEST_FORMAT_CHUNK: u64 = 64;
const MOST_CHANNELS: u16 = 32;
const RATES_HZ: std::ops::RangeInclusive<u32> = 8000..=384_000;
/// Programs that write to a pipe put 0 for the length, or a number from about here up.
const UNKNOWN_LENGTH: u32 = 0x7FFF_0000;

const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

pub(super) struct Wav {
    convert: fn(&[u8]) -> i16,
    sample_bytes: usize,
    channels: u16,
    rate_hz: u32,
    remaining: Option<usize>,
    samples_read: u64,
}

impl Wav {
    /// Reads up to the first sample.
    pub(super) fn open(input: &mut dyn BufRead) -> Result<Self, TraceError> {
        let mut format = None;
        if !header::<12>(input)?.ends_with(b"WAVE") {
            return Err(unreadable("it is a RIFF file, but not WAV audio"));
        }
        loop {
            let [name @ .., a, b, c, d] = header::<8>(input)?;
            let length = u32::from_le_bytes([a, b, c, d]);
            if &name == b"data" {
                let wav: Self = format.ok_or(unreadable("its audio comes before its format"))?;
                let remaining = (1..UNKNOWN_LENGTH).contains(&length).then_some(length as usize);
                return Ok(Self { remaining, ..wav });
            }
            let mut chunk = input.take(u64::from(length).next_multiple_of(2));
            if &name == b"fmt " {
                let mut fields = Vec::new();
                chunk.by_ref().take(LONGEST_FORMAT_CHUNK).read_to_end(&mut fields)?;
                format = Some(Self::with_format(&fields)?);
            }
            io::copy(&mut chunk, &mut io::sink())?;
        }
    }

    fn with_format(fields: &[u8]) -> Result<Self, TraceError> {
        let short = |at| field(fields, at).map_or(0, u16::from_le_bytes);
        let encoding = if short(0) == EXTENSIBLE { short(24) } else { short(0) };
        let (channels, sample_bytes) = (short(2), usize::from(short(14).div_ceil(8)));
        let rate_hz = field(fields, 4).map_or(0, u32::from_le_bytes);
        let convert: fn(&[u8]) -> i16 = match (encoding, sample_bytes) {
            (INTEGER, 1) => |sample| (i16::from(sample[0]) - 128) << 8,
            (INTEGER, 2..=4) => {
                |sample| sample.last_chunk().map_or(0, |top| i16::from_le_bytes(*top))
            }
            (FLOAT, 4) => |sample| scale(field(sample, 0).map_or(0.0, f32::from_le_bytes).into()),
            (FLOAT, 8) => |sample| scale(field(sample, 0).map_or(0.0, f64::from_le_bytes)),
            _ => return Err(unreadable(&format!("its audio has encoding {encoding:#06X}"))),
        };
        if !(1..=MOST_CHANNELS).contains(&channels) || !RATES_HZ.contains(&rate_hz) {
            return Err(unreadable(&format!("it has {channels} channels at {rate_hz} Hz")));
        }
        Ok(Self { convert, sample_bytes, channels, rate_hz, remaining: None, samples_read: 0 })
    }
}

impl Source for Wav {
    fn read(&mut self, input: &mut dyn BufRead, items: &mut Items) -> Result<bool, TraceError> {
        let frame_bytes = self.sample_bytes * usize::from(self.channels);
        let wanted = frame_bytes * (self.rate_hz / AUDIO_PIECES_PER_SECOND) as usize;
        let mut data = Vec::new();
        let is_whole = read_more(input, wanted.min(self.remaining.unwrap_or(wanted)), &mut data)?;
        let frames = data.chunks_exact(frame_bytes);
        // Channels are kept apart: a mix loses a signal that is inverted on one of them.
        for track in (0..self.channels).filter(|_| frames.len() > 0) {
            let start = usize::from(track) * self.sample_bytes;
            let samples = frames.clone().map(|frame| &frame[start..start + self.sample_bytes]);
            items.push_back(Item::Piece(Piece {
                at: Some(play_time(self.samples_read, self.rate_hz)),
                time: None,
                flow: Flow { track, ..Flow::default() },
                sample_rate_hz: Some(self.rate_hz),
                bytes: samples.flat_map(|sample| (self.convert)(sample).to_le_bytes()).collect(),
            }));
        }
        self.samples_read += frames.len() as u64;
        self.remaining = self.remaining.map(|remaining| remaining - data.len());
        if let Some(missing) = self.remaining.filter(|_| !is_whole) {
            items.push_back(Item::Damage(format!("the last {missing} bytes of audio are missing")));
        }
        // A recorder that was killed leaves a length that is too short. What may truly follow the
        // audio is a few tags, which as samples are a moment's noise.
        if self.remaining == Some(0) {
            self.remaining = None;
        }
        Ok(is_whole)
    }
}

fn header<const N: usize>(input: &mut dyn BufRead) -> Result<[u8; N], TraceError> {
    let mut bytes = Vec::new();
    read_more(input, N, &mut bytes)?;
    let cut_short = "it ends inside its WAV header, before any audio; copy it again";
    field(&bytes, 0).ok_or(TraceError::Unreadable(cut_short.into()))
}

fn scale(sample: f64) -> i16 {
    (sample * 32768.0) as i16
}

fn unreadable(problem: &str) -> TraceError {
    TraceError::Unreadable(format!("{problem}; save it as 16-bit PCM WAV at 8 to 48 kHz"))
}
