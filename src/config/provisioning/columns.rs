//! Finds a roster's delimiter and header row, and what each column means.

use std::cmp::Reverse;

use csv::StringRecord;

use super::cells;
use crate::config::faults::Place;
use crate::config::flags::FLAGS;
use crate::config::source::Source;

/// How far down the header may stand, below title rows.
const MOST_TITLE_ROWS: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Column {
    Id,
    Technology,
    Alias,
    McpttId,
    Organization,
    AlertGroup,
    /// A list of the permissions that the radio has.
    Permissions,
    /// An index into `FLAGS`.
    Flag(usize),
}

/// The first heading of each is the one that messages suggest.
const HEADINGS: [(Column, &[&str]); 7] = [
    (
        Column::Id,
        &[
            "id",
            "radioid",
            "unitid",
            "radio",
            "unit",
            "rid",
            "subscriberid",
            "dmrid",
            "issi",
            "ssi",
            "radionumber",
            "unitnumber",
        ],
    ),
    (Column::Technology, &["technology", "tech", "protocol", "radiotechnology"]),
    (
        Column::Alias,
        &["alias", "name", "callsign", "radioalias", "unitalias", "radioname", "displayname"],
    ),
    (Column::McpttId, &["mcptt_id", "mcptt", "mcpttuserid", "mcptturi", "sipuri", "uri"]),
    (Column::Organization, &["organization", "organisation", "org", "mcorg", "agency"]),
    (Column::AlertGroup, &["alert_group", "emergencyalertgroup", "emergencygroup"]),
    (Column::Permissions, &["permissions", "permission", "rights"]),
];

const PERMISSION_WORDS: [&str; 4] = ["allowed", "allow", "may", "can"];

impl Column {
    pub fn headed(heading: &str) -> Option<Self> {
        let plain = cells::plain(heading);
        let is_it = |names: &[&str]| names.iter().any(|name| name.replace('_', "") == plain);
        let known = HEADINGS.iter().find(|(_, names)| is_it(names));
        known.map(|(column, _)| *column).or_else(|| flag_named(heading).map(Self::Flag))
    }
}

/// An index into `FLAGS`.
pub fn flag_named(name: &str) -> Option<usize> {
    let plain = cells::plain(name);
    let stems = PERMISSION_WORDS.iter().filter_map(|word| plain.strip_prefix(word));
    let mut stems = stems.chain(plain.strip_suffix("allowed")).chain([plain.as_str()]);
    stems.find_map(|stem| FLAGS.iter().position(|flag| flag.headings.contains(&stem)))
}

/// The column that an unknown heading is probably meant to be.
pub fn meant_by(heading: &str) -> Option<&'static str> {
    let plain = cells::plain(heading);
    let is_slip = |name: &&str| {
        let name = name.replace('_', "");
        name.len() > 4 && strsim::osa_distance(&plain, &name) <= if name.len() > 8 { 2 } else { 1 }
    };
    let column = HEADINGS.iter().find(|(_, names)| names.iter().any(is_slip));
    let flag = || FLAGS.iter().find(|flag| flag.headings.iter().chain([&flag.key]).any(is_slip));
    let speaks_of_permission = || {
        let first_word = heading.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
        plain.starts_with("allow") || PERMISSION_WORDS.contains(&first_word.to_lowercase().as_str())
    };
    let likeness = |key: &str| (strsim::sorensen_dice(&plain, &cells::plain(key)) * 1000.0) as u32;
    let likeliest = || FLAGS.iter().map(|flag| flag.key).max_by_key(|key| likeness(key));
    column
        .and_then(|(_, names)| names.first().copied())
        .or_else(|| flag().map(|flag| flag.key))
        .or_else(|| likeliest().filter(|_| speaks_of_permission()))
}

/// A roster's rows that are not empty.
pub struct Rows<'a> {
    source: &'a Source,
    /// Where the CSV starts, after any `sep=` line.
    start: usize,
    reader: csv::Reader<&'a [u8]>,
    pub delimiter: u8,
}

impl<'a> Rows<'a> {
    fn new(source: &'a Source, start: usize, delimiter: u8) -> Self {
        let bytes = source.text.as_bytes().get(start..).unwrap_or_default();
        let mut builder = csv::ReaderBuilder::new();
        let reader =
            builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(bytes);
        Self { source, start, reader, delimiter }
    }

    /// The header row, its line, and the rows below it.
    pub fn below_header(source: &'a Source) -> Option<(StringRecord, Place, Self)> {
        let first_line = source.text.lines().next().unwrap_or_default();
        let (start, delimiters) = match first_line.trim_start_matches('"').to_lowercase().as_bytes()
        {
            [b's', b'e', b'p', b'=', delimiter @ ..0x80, ..] => {
                (first_line.len(), vec![*delimiter])
            }
            _ => (0, b",;\t|".to_vec()),
        };
        let mut row = StringRecord::new();
        let mut candidates = Vec::new();
        for delimiter in delimiters {
            let mut rows = Self::new(source, start, delimiter);
            for index in 0..MOST_TITLE_ROWS {
                if rows.next_into(&mut row).is_none() {
                    break;
                }
                let known: Vec<Column> = row.iter().filter_map(Column::headed).collect();
                if known.contains(&Column::Id) {
                    candidates.push((Reverse(known.len()), index, delimiter));
                }
            }
        }
        let (_, index, delimiter) =
            candidates.into_iter().min_by_key(|(known, index, _)| (*known, *index))?;
        let mut rows = Self::new(source, start, delimiter);
        let place = (0..=index).filter_map(|_| rows.next_into(&mut row)).last()?;
        Some((row, place, rows))
    }

    /// Reads the next row into `row`, and gives its line.
    pub fn next_into(&mut self, row: &mut StringRecord) -> Option<Place> {
        // Valid text in memory, split at ASCII, into rows of any length: there is no error to get.
        while self.reader.read_record(row).ok()? {
            if row.iter().any(|cell| !cells::text(cell).is_empty()) {
                let offset = self.start + usize::try_from(row.position()?.byte()).ok()?;
                // The reader's position lies before the empty lines that it skipped.
                let rest = self.source.text.as_bytes().get(offset..)?;
                let skipped = rest.iter().take_while(|byte| **byte == b'\n').count();
                return Some(self.source.place(offset + skipped));
            }
        }
        None
    }
}
