//! Telling the kind of a file from its first bytes, and undoing how an editor saved its text.

use std::fmt;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use super::{TraceError, capture, hex_lines};
use crate::Framing;

const LONGEST_LOOK: usize = 64 << 10;
const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Files that are not traces until something has unpacked them.
const PACKED: [(&[u8], &str); 8] = [
    (b"\x1F\x8B\x08", "compressed with gzip; unpack it, or pipe it in through zcat"),
    (b"PK\x03\x04", "a ZIP archive; unpack it"),
    (b"\xFD7zXZ\0", "compressed with xz; unpack it, or pipe it in through xzcat"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or pipe it in through zstdcat"),
    (b"ID3", "MP3 audio; convert it to WAV"),
    (b"OggS", "Ogg audio; convert it to WAV"),
    (b"fLaC", "FLAC audio; convert it to WAV"),
    (b"RIFX", "big-endian audio; convert it to an ordinary WAV file"),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    /// Also the gateway's recordings.
    HexLines,
    Raw,
    Wav,
    /// pcap or pcapng.
    Capture,
}

impl fmt::Display for FileKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HexLines => "hex lines",
            Self::Raw => "raw bytes",
            Self::Wav => "WAV audio",
            Self::Capture => "a packet capture",
        })
    }
}

/// Reads no further than it must to be sure, because the input may be live.
pub(super) fn open<'a>(
    mut input: impl Read + 'a,
    framing: Framing,
) -> Result<(FileKind, Box<dyn BufRead + 'a>), TraceError> {
    let (mut start, mut filled) = (vec![0; LONGEST_LOOK], 0);
    let (kind, wide) = loop {
        let count = match input.read(&mut start[filled..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            count => count?,
        };
        filled += count;
        let is_all = count == 0 || filled == LONGEST_LOOK;
        if let Some(found) = identify(&start[..filled], is_all, framing)? {
            break found;
        }
    };
    start.truncate(filled);
    let mark = if start.starts_with(UTF8_MARK) { UTF8_MARK.len() } else { 0 };
    let input = BufReader::new(Cursor::new(start.split_off(mark)).chain(input));
    Ok(match wide {
        Some(encoding) => (kind, Box::new(BufReader::new(Narrowed { input, encoding }))),
        None => (kind, Box::new(input)),
    })
}

fn identify(
    start: &[u8],
    is_all: bool,
    framing: Framing,
) -> Result<Option<(FileKind, Option<Wide>)>, TraceError> {
    if start.len() < 16 && !is_all {
        return Ok(None);
    }
    if let Some((_, what)) = PACKED.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(TraceError::Unreadable(format!("it is {what}")));
    }
    if start.starts_with(b"RIFF") || start.starts_with(b"RF64") {
        return Ok(Some((FileKind::Wav, None)));
    }
    if capture::is_capture(start) {
        return Ok(Some((FileKind::Capture, None)));
    }
    let Some(encoding) = Wide::of(start) else {
        return Ok(text_kind(start, is_all, framing).map(|kind| (kind, None)));
    };
    let text: Vec<u8> = encoding.narrow_all(start).collect();
    // Quiet audio can look like wide text.
    let is_text = |kind| kind == FileKind::HexLines || framing != Framing::Audio;
    Ok(text_kind(&text, is_all, framing).map(|kind| (kind, is_text(kind).then_some(encoding))))
}

/// Hex lines or raw bytes. A TETRA radio's own output has hex lines too, each after a result code.
fn text_kind(start: &[u8], is_all: bool, framing: Framing) -> Option<FileKind> {
    let (mut hex, mut annotated, mut serial) = (0, 0, 0);
    let (mut hex_bytes, mut binary_bytes) = (0, 0);
    for line in start.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
        let is_whole = is_all || line.last().is_some_and(u8::is_ascii_whitespace);
        let line = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii();
        let is_binary = |byte: &u8| byte.is_ascii_control() && !b"\t\x0C\x1A".contains(byte);
        match line {
            _ if line.iter().any(is_binary) => binary_bytes += line.len(),
            [] => {}
            [b'+' | b'$', b'A'..=b'Z', ..] | [b'A', b'T', ..] | b"OK" => serial += 1,
            [b'#', ..] => (annotated, hex_bytes) = (annotated + 1, hex_bytes + line.len()),
            _ if is_whole && hex_lines::is_frame(line) => {
                annotated += usize::from(line.contains(&b'@') || line.contains(&b'#'));
                (hex, hex_bytes) = (hex + 1, hex_bytes + line.len());
            }
            _ => {}
        }
    }
    if binary_bytes > hex_bytes || serial > 0 && hex <= 2 * serial {
        return Some(FileKind::Raw);
    }
    // Frames are never plain text, so each of its lines is best named as a bad one.
    let expects_hex = framing == Framing::Frames;
    if hex > 1 || hex == 1 && (annotated > 0 || expects_hex) {
        return Some(FileKind::HexLines);
    }
    let is_hex = hex > 0 || annotated > 0 || expects_hex;
    is_all.then_some(if is_hex { FileKind::HexLines } else { FileKind::Raw })
}

/// UTF-16 or UTF-32.
#[derive(Debug, Clone, Copy)]
struct Wide {
    width: usize,
    is_big_endian: bool,
}

impl Wide {
    /// The encoding, with or without its mark, in which `start` is nearly all printable ASCII.
    fn of(start: &[u8]) -> Option<Self> {
        let encodings = [(4, false), (4, true), (2, false), (2, true)];
        encodings.map(|(width, is_big_endian)| Self { width, is_big_endian }).into_iter().find(
            |encoding| {
                let is_plain = |unit: &u32| matches!(unit, 9 | 10 | 13 | 32..=126 | 0xFEFF);
                let units = start.chunks_exact(encoding.width).map(|unit| encoding.value(unit));
                units.filter(is_plain).count() * 4 > start.len() / encoding.width * 3
            },
        )
    }

    fn value(self, unit: &[u8]) -> u32 {
        let append = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        if self.is_big_endian { unit.iter().fold(0, append) } else { unit.iter().rfold(0, append) }
    }

    /// Only comments can hold anything but ASCII, so nothing else needs to survive.
    fn narrow_all(self, bytes: &[u8]) -> impl Iterator<Item = u8> {
        bytes.chunks_exact(self.width).filter_map(move |unit| match self.value(unit) {
            0xFEFF => None,
            0xA0 => Some(b' '),
            value => Some(u8::try_from(value).ok().filter(u8::is_ascii).unwrap_or(b'?')),
        })
    }
}

struct Narrowed<R> {
    input: BufReader<R>,
    encoding: Wide,
}

impl<R: Read> Read for Narrowed<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut unit = [0; 4];
        let unit = &mut unit[..self.encoding.width];
        let mut count = 0;
        while count < out.len() && (count == 0 || self.input.buffer().len() >= unit.len()) {
            match self.input.read_exact(unit) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                read => read?,
            }
            for byte in self.encoding.narrow_all(unit) {
                out[count] = byte;
                count += 1;
            }
        }
        Ok(count)
    }
}
