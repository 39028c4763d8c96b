//! Text with one frame on each line: `[@MILLISECONDS ]HEX[  # comment]`.

use std::io::{self, BufRead};
use std::time::Duration;

use jiff::Timestamp;

use super::recording::flow_in_comment;
use super::{Heading, Item, Items, Piece, Source, TraceError};

const LONGEST_LINE: usize = 4 << 20;

#[derive(Default)]
pub(super) struct HexLines {
    line: Vec<u8>,
    number: u64,
    /// So that CR LF counts as one line end.
    is_after_return: bool,
    heading: Option<Heading>,
    /// The time of the first heading, from which a recording of several parts counts.
    origin: Option<Timestamp>,
}

impl Source for HexLines {
    fn read(&mut self, input: &mut dyn BufRead, items: &mut Items) -> Result<bool, TraceError> {
        let more = self.read_line(input)?;
        match self.item() {
            Ok(item) => items.extend(item),
            Err(fault) => items.push_back(Item::Damage(format!("line {}: {fault}", self.number))),
        }
        Ok(more)
    }
}

impl HexLines {
    fn read_line(&mut self, input: &mut dyn BufRead) -> io::Result<bool> {
        self.line.clear();
        self.number += 1;
        loop {
            let available = input.fill_buf()?;
            if std::mem::take(&mut self.is_after_return) && available.first() == Some(&b'\n') {
                input.consume(1);
                continue;
            }
            let end = available.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
            let text = &available[..end.unwrap_or(available.len())];
            if self.line.len() <= LONGEST_LINE {
                self.line.extend_from_slice(text);
            }
            self.is_after_return = available.get(text.len()) == Some(&b'\r');
            let used = text.len() + usize::from(end.is_some());
            input.consume(used);
            if end.is_some() || used == 0 {
                return Ok(end.is_some());
            }
        }
    }

    fn item(&mut self) -> Result<Option<Item>, String> {
        if self.line.len() > LONGEST_LINE {
            return Err("it is longer than 4 MB; put one frame on each line".into());
        }
        let text = String::from_utf8_lossy(&self.line);
        let (data, comment) = text.split_once('#').unwrap_or((&text, ""));
        let (at, bytes) = parse(data)?;
        if bytes.is_empty() {
            let heading = Heading::parse(comment);
            if let Some(heading) = &heading {
                self.origin = self.origin.or(heading.start);
                self.heading = Some(heading.clone());
            }
            return Ok(heading.map(Item::Heading));
        }
        let mut piece = Piece { at, bytes, ..Piece::default() };
        if let Some(heading) = &self.heading {
            piece.flow = flow_in_comment(comment)
                .ok_or("it is cut short, or lacks `# received` or `# sent` at its end")?;
            piece.sample_rate_hz = heading.sample_rate_hz;
            piece.time = heading.start.zip(at).and_then(|(start, at)| start.checked_add(at).ok());
            if let Some((time, origin)) = piece.time.zip(self.origin) {
                piece.at = Some(time.duration_since(origin).try_into().unwrap_or_default());
            }
        }
        Ok(Some(Item::Piece(piece)))
    }
}

pub(super) fn is_frame(line: &[u8]) -> bool {
    let text = String::from_utf8_lossy(line);
    parse(text.split('#').next().unwrap_or_default()).is_ok_and(|(_, bytes)| !bytes.is_empty())
}

/// Bytes may be apart as any common tool prints them, and a spreadsheet may have quoted the line.
fn parse(data: &str) -> Result<(Option<Duration>, Vec<u8>), String> {
    let is_gap = |c: char| c.is_whitespace() || ",;:\"\u{FEFF}\u{200B}\x1A".contains(c);
    let mut words = data.split(is_gap).filter(|word| !word.is_empty()).peekable();
    let at = words.next_if(|word| word.starts_with('@')).map(time).transpose()?;
    let mut bytes = Vec::with_capacity(data.len() / 2);
    for word in words.flat_map(|word| word.split('-')) {
        let digits = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        if let Some(wrong) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
            return Err(format!("{wrong:?} is not a hex digit; start a comment with #"));
        }
        bytes.extend(hex::decode(digits).map_err(|_| "a byte lacks one of its two hex digits")?);
    }
    Ok((at, bytes))
}

fn time(word: &str) -> Result<Duration, String> {
    let milliseconds = word.trim_start_matches('@').parse::<f64>().ok();
    let microseconds = milliseconds.map(|time| (time * 1e3).round()).filter(|time| *time >= 0.0);
    microseconds
        .map(|time| Duration::from_micros(time as u64))
        .ok_or_else(|| "@ must be followed by milliseconds, as in @1500".into())
}
