//! The one place where users' files become text.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::faults::{Place, Report};

const LARGEST_FILE_MB: u64 = 128;
const SAVE_AS_UTF_8: &str = "save it as UTF-8 text (from a spreadsheet, as \"CSV UTF-8\")";

/// A file's text, with `\n` for every line end and no byte-order mark.
pub(super) struct Source {
    path: Arc<Path>,
    pub text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub fn new(path: &Path, text: &str) -> Self {
        let mut text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').to_owned();
        if text.contains('\r') {
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        }
        let line_starts = text.match_indices('\n').map(|(end, _)| end + 1).collect();
        Self { path: path.into(), text, line_starts }
    }

    /// Reads a file that the line `named_at` names. Without one, it is the main file.
    pub fn read(path: &Path, named_at: Option<&Place>, report: &Report) -> Option<Self> {
        let whole = Place { file: path.into(), line: None };
        match (read_bytes(path), named_at) {
            (Ok(bytes), _) => return Self::decode(path, &bytes, report),
            (Err(error), Some(place)) => report_unreadable(path, &error, place, report),
            (Err(error), None) => report.fault(
                &whole,
                format!("cannot read this file: {error}"),
                "give --config the path of a configuration file that this user may read",
            ),
        }
        None
    }

    fn decode(path: &Path, bytes: &[u8], report: &Report) -> Option<Self> {
        let undecodable = |(line, cause)| {
            let place = Place { file: path.into(), line };
            report.fault(&place, format!("the file is {cause}"), SAVE_AS_UTF_8);
        };
        decode(bytes).map(|text| Self::new(path, &text)).map_err(undecodable).ok()
    }

    /// The line that holds the byte at `offset`.
    pub fn place(&self, offset: usize) -> Place {
        self.line(self.line_starts.partition_point(|start| *start <= offset) + 1)
    }

    pub fn line(&self, line: usize) -> Place {
        Place { file: Arc::clone(&self.path), line: Some(line) }
    }

    /// The text of the line that holds the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> &str {
        let start = self.text.get(..offset).and_then(|before| before.rfind('\n'));
        let rest = self.text.get(start.map_or(0, |end| end + 1)..).unwrap_or_default();
        rest.lines().next().unwrap_or_default()
    }

    pub fn resolve(&self, path: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}

pub(super) fn report_unreadable(path: &Path, error: &io::Error, place: &Place, report: &Report) {
    let remedy = match error.kind() {
        io::ErrorKind::PermissionDenied => "let the gateway's user read it",
        _ => "correct the path, which is relative to this file",
    };
    report.fault(place, format!("cannot read {}: {error}", path.display()), remedy);
}

pub(super) fn read_secret_file(path: &Path) -> io::Result<String> {
    let text = decode(&read_bytes(path)?).map_err(|_| io::Error::other("it is not UTF-8 text"))?;
    Ok(text.trim().to_owned())
}

pub(super) fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let limit = LARGEST_FILE_MB << 20;
    let mut bytes = Vec::new();
    if File::open(path)?.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("it is larger than {LARGEST_FILE_MB} MB")));
    }
    Ok(bytes)
}

/// The text, or else the line at fault and what the file is instead.
fn decode(bytes: &[u8]) -> Result<String, (Option<usize>, String)> {
    let foreign = match bytes {
        [b'P', b'K', 3, 4, ..] => Some("a workbook or another ZIP archive, not text"),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => Some("an Office document, not text"),
        [0x1F, 0x8B, ..] => Some("compressed with gzip, not text"),
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some("in the encoding UTF-32"),
        _ => None,
    };
    if let Some(foreign) = foreign {
        return Err((None, foreign.to_owned()));
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    let body = bytes.get(mark..).unwrap_or_default();
    match encoding.decode_without_bom_handling_and_without_replacement(body) {
        Some(text) if text.contains('\0') => Err((None, "binary data, not text".to_owned())),
        Some(text) => Ok(text.into_owned()),
        None if encoding == UTF_8 => {
            let (valid, rest) = body.split_at(Encoding::utf8_valid_up_to(body));
            let line = valid.iter().filter(|byte| **byte == b'\n').count() + 1;
            let byte = rest.first().copied().unwrap_or_default();
            let cause = format!(
                "not UTF-8: the byte 0x{byte:02X} is from a legacy code page such as Windows-1252"
            );
            Err((Some(line), cause))
        }
        None => Err((None, format!("cut short or damaged in the encoding {}", encoding.name()))),
    }
}

/// The encoding of a file without a byte-order mark. Only XML can declare one.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=0x7F, 0, ..] => UTF_16LE,
        [0, 1..=0x7F, ..] => UTF_16BE,
        // Editors convert a file to UTF-8 and leave its declaration alone.
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => declared(bytes).filter(|encoding| encoding.is_ascii_compatible()).unwrap_or(UTF_8),
    }
}

fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String, String> {
        let (report, path) = (Report::default(), Path::new("f"));
        let text = Source::decode(path, bytes, &report).map(|source| source.text);
        report.finish(path, text).map(|(text, _)| text).map_err(|faults| faults.to_string())
    }

    #[test]
    fn every_unicode_form_and_line_end_gives_the_same_text() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        for bytes in [
            "\u{FEFF}a\r\né\r\n".as_bytes().to_vec(),
            "a\ré\r".as_bytes().to_vec(),
            utf16("\u{FEFF}a\r\né\r\n", u16::to_le_bytes),
            utf16("\u{FEFF}a\né\n", u16::to_be_bytes),
            utf16("a\né\n", u16::to_le_bytes),
        ] {
            assert_eq!(read(&bytes).unwrap(), "a\né\n");
        }
    }

    #[test]
    fn a_code_page_is_used_only_when_the_file_declares_it() {
        let fault = read(b"a\nM\xFCller").unwrap_err();
        assert!(fault.starts_with("f:2: the file is not UTF-8: the byte 0xFC"), "{fault}");
        let xml = read(b"<?xml version='1.0' encoding='ISO-8859-1'?><a>M\xFCller</a>").unwrap();
        assert!(xml.ends_with("<a>Müller</a>"));
    }

    #[test]
    fn a_workbook_is_named_as_one() {
        assert!(read(b"PK\x03\x04\x14\0").unwrap_err().contains("workbook"));
    }
}
