use std::io::Cursor;

use hound::{SampleFormat, WavSpec, WavWriter};

use super::*;
use crate::dmr::radio::{Call, Radio};
use crate::testing::bytes;
use crate::{Direction, Framing, Talkgroup, UnitNumber};

/// Gives its bytes a few at a time, as a pipe may.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(self.1 as u64).read(out)
    }
}

/// The pieces, and what was damaged.
fn read(input: impl Read, framing: Framing) -> (Vec<Piece>, Vec<String>) {
    let format = Format { framing, ..crate::dmr::homebrew::FORMAT };
    let decode = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: 8000 };
    let (mut pieces, mut damage) = (Vec::new(), Vec::new());
    for item in
        Trace::open(input, TraceOptions { format, decode, port: None }).into_iter().flatten()
    {
        match item.unwrap() {
            Item::Piece(piece) => pieces.push(piece),
            Item::Damage(text) => damage.push(text),
            Item::Heading(_) => {}
        }
    }
    (pieces, damage)
}

fn joined<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> Vec<u8> {
    pieces.into_iter().flat_map(|piece| piece.bytes.clone()).collect()
}

/// A capture of raw IP, with each segment's sequence number and data.
fn tcp_capture(segments: &[(u32, &str)]) -> Vec<u8> {
    let mut file = bytes("a1b2c3d4 00020004 00000000 00000000 0000ffff 00000065");
    for (sequence, data) in segments {
        let length = 40 + data.len();
        file.extend(bytes(&format!(
            "00000000 00000000 {length:08x} {length:08x}
             4500{length:04x} 00000000 40060000 7f000001 7f000001
             0fa1c000 {sequence:08x} 00000000 50180000 00000000"
        )));
        file.extend(data.bytes());
    }
    file
}

/// A tenth of a second at half of full scale, positive on the left and negative on the right.
fn wav(sample_format: SampleFormat, bits_per_sample: u16) -> Vec<u8> {
    let mut file = Vec::new();
    let spec = WavSpec { channels: 2, sample_rate: 22_050, bits_per_sample, sample_format };
    let mut writer = WavWriter::new(Cursor::new(&mut file), spec).unwrap();
    for sign in [1, -1].repeat(2205) {
        match sample_format {
            SampleFormat::Int => writer.write_sample(sign << (bits_per_sample - 2)).unwrap(),
            SampleFormat::Float => writer.write_sample(sign as f32 / 2.0).unwrap(),
        }
    }
    writer.finalize().unwrap();
    file
}

#[test]
fn hex_is_read_as_common_tools_print_it() {
    let text =
        "@0.5 e00370\n0xE0, 0x03, 0x70\re0:03:70\r\n\nE0-03-70 # note\n\"e0 03 70\";\ne0037\n";
    let (pieces, damage) = read(text.as_bytes(), Framing::Stream);
    assert_eq!(joined(&pieces), [0xE0, 0x03, 0x70].repeat(5));
    assert_eq!(pieces[0].at, Some(Duration::from_micros(500)));
    assert_eq!(damage, ["line 7: a byte lacks one of its two hex digits"]);
}

#[test]
fn frames_are_the_same_however_the_reads_divide_the_file() {
    let mut frames = Radio::new(UnitNumber(100_101)).call(&Call::routine(Talkgroup(9001)));
    frames.insert(3, b"RPTPING\0\0\0\x01".to_vec());
    let text: String = frames.iter().map(|frame| hex::encode(frame) + "\r\n").collect();
    for file in [frames.concat(), text.into_bytes()] {
        for size in [1, 2, 7, 54, 4096] {
            let pieces = read(Trickle(&file, size), Framing::Frames).0;
            assert_eq!(pieces.into_iter().map(|piece| piece.bytes).collect::<Vec<_>>(), frames);
        }
    }
}

#[test]
fn tcp_segments_are_put_in_order_each_byte_once_and_a_gap_is_named() {
    let start = u32::MAX - 2;
    let segments = [(start, "abc"), (3, "ghi"), (start, "abc"), (u32::MAX, "cdef"), (10, "no")];
    let (pieces, damage) = read(&tcp_capture(&segments)[..], Framing::Stream);
    assert_eq!(joined(&pieces), b"abcdefghino");
    assert_eq!(damage, ["4 bytes from 127.0.0.1:4001 are missing from the capture"]);
}

#[test]
fn wav_of_any_depth_gives_each_channel_as_16_bit_samples() {
    let integers = [8, 16, 24, 32].map(|bits| (SampleFormat::Int, bits));
    for (format, bits) in integers.into_iter().chain([(SampleFormat::Float, 32)]) {
        let (pieces, damage) = read(&wav(format, bits)[..], Framing::Audio);
        assert!(damage.is_empty() && pieces.iter().all(|it| it.sample_rate_hz == Some(22_050)));
        for (track, level) in [(0, 0x4000_i16), (1, -0x4000)] {
            let samples = joined(pieces.iter().filter(|piece| piece.flow.track == track));
            assert_eq!(samples, level.to_le_bytes().repeat(2205), "{bits} bits");
        }
    }
}

#[test]
fn wav_whose_length_was_never_filled_in_is_read_to_its_end() {
    let mut file = wav(SampleFormat::Int, 16);
    let whole = read(&file[..], Framing::Audio);
    for length in [0, u32::MAX] {
        file[40..44].copy_from_slice(&length.to_le_bytes());
        assert_eq!(read(&file[..], Framing::Audio), whole);
    }
}

#[test]
fn a_damaged_file_never_panics_or_yields_more_than_it_holds() {
    let mut random = fastrand::Rng::with_seed(1);
    let recording =
        b"# iwf-recording format=x start=2027-01-15T08:00:00Z\n@1 e003  # sent [::1]:1\n";
    let short_wav = wav(SampleFormat::Int, 24)[..200].to_vec();
    for file in [tcp_capture(&[(1, "abc"), (9, "def")]), short_wav, recording.to_vec()] {
        for _ in 0..300 {
            let mut file = file[..random.usize(1..=file.len())].to_vec();
            for _ in 0..3 {
                let at = random.usize(..file.len());
                file[at] = [0, 0xFF, random.u8(..)][random.usize(..3)];
            }
            // Eight-bit samples are widened.
            assert!(joined(&read(&file[..], Framing::Audio).0).len() <= 2 * file.len());
        }
    }
}
