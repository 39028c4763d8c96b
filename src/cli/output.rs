//! Prints text from radios and peers so that it stays text, in a terminal or a spreadsheet.

use std::io::{self, BufWriter, Write};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::Failure;

/// Writes to standard output. A reader such as `head` may leave early, and that is no failure.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// One line, from a command that must go on even when nobody reads it.
pub fn say(text: impl std::fmt::Display) {
    print(|out| writeln!(out, "{text}")).ok();
}

/// Whether the character commands a terminal, or breaks or reorders the line.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn replace_unsafe(text: &str, replacement: impl Fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) { safe.push_str(&replacement(c)) } else { safe.push(c) }
    }
    safe
}

pub fn printable(text: &str) -> String {
    replace_unsafe(text, |c| c.escape_default().to_string())
}

/// One line of JSON. JSON itself lets some control characters stand unescaped.
pub fn json(value: &impl Serialize) -> io::Result<String> {
    Ok(replace_unsafe(&serde_json::to_string(value)?, |c| format!("\\u{:04x}", u32::from(c))))
}

/// Puts an apostrophe where a spreadsheet could start a formula: at the start of the cell, and
/// after a semicolon, at which spreadsheets in much of Europe split the line.
pub fn spreadsheet_cell(text: &str) -> String {
    let defused = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    printable(text).split(';').map(defused).collect::<Vec<_>>().join(";")
}

/// The name under which the API knows a value of an enum.
pub fn word(value: impl Serialize) -> String {
    serde_json::to_value(value)
        .ok()
        .and_then(|it| it.as_str().map(str::to_owned))
        .unwrap_or_default()
}

pub fn local_time(time: Timestamp) -> String {
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string()
}

/// Columns as wide as their widest cell.
pub fn table(out: &mut dyn Write, heading: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
    let heading = heading.iter().map(|&title| title.to_owned()).collect();
    let safe = rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect());
    let rows: Vec<Vec<String>> = std::iter::once(heading).chain(safe).collect();
    let width = |column| rows.iter().filter_map(move |row| row.get(column)).map(width_of).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    rows.iter().try_for_each(|row| {
        let padded = |(cell, width): (&String, &usize)| {
            format!("{cell}{}", " ".repeat(width + 2 - width_of(cell)))
        };
        writeln!(out, "{}", row.iter().zip(&widths).map(padded).collect::<String>().trim_end())
    })
}

fn width_of(cell: impl AsRef<str>) -> usize {
    cell.as_ref().chars().count()
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a\u{1B}[2J\u{9B}b\r\n\u{202E}é";

    #[test]
    fn nothing_commands_the_terminal() {
        assert_eq!(printable(HOSTILE), r"a\u{1b}[2J\u{9b}b\r\n\u{202e}é");
        let json = json(&HOSTILE).unwrap();
        assert!(!json.contains(is_unsafe), "{json:?}");
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), HOSTILE);
    }

    #[test]
    fn no_cell_starts_a_formula_however_the_line_is_split() {
        for (text, cell) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("\t=1", r"\t=1"),
            ("ok;-2;\"+3", "ok;'-2;'\"+3"),
            ("Engine 7 - crew=4", "Engine 7 - crew=4"),
        ] {
            assert_eq!(spreadsheet_cell(text), cell);
        }
    }
}
