//! Opening a trace, for the commands that read one.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use iwf_adapters::trace::{Heading, Trace, TraceError, TraceOptions};
use iwf_adapters::{DecodeOptions, Direction, FORMATS, Format};

use super::note;
use crate::cli::Failure;

/// How much of a file the other decoders are tried on.
const KEPT_BYTES: usize = 256 << 10;
const LONGEST_HEADING: u64 = 1024;
const MOST_WARNINGS: u64 = 20;

#[derive(Debug, clap::Args)]
pub struct TraceArguments {
    /// Which way P25 signalling travelled
    #[arg(long, value_enum, default_value = "mixed", ignore_case = true)]
    direction: Travel,
    /// Samples per second of raw 16-bit audio. WAV files and recordings give their own
    #[arg(long, value_name = "HZ", default_value_t = 8000)]
    #[arg(value_parser = clap::value_parser!(u32).range(8000..=384_000))]
    sample_rate: u32,
    /// In a packet capture, read only what is to or from this UDP or TCP port
    #[arg(long)]
    port: Option<u16>,
    /// Hex lines, a recording, raw bytes, WAV, pcap or pcapng; - is standard input
    file: PathBuf,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Travel {
    /// From radios
    Inbound,
    /// To radios
    Outbound,
    /// Both, or not known
    Mixed,
}

impl TraceArguments {
    pub fn options(&self, format: Format) -> TraceOptions {
        let direction = match self.direction {
            Travel::Inbound => Direction::Inbound,
            Travel::Outbound => Direction::Outbound,
            Travel::Mixed => Direction::Mixed,
        };
        let decode = DecodeOptions { direction, sample_rate_hz: self.sample_rate };
        TraceOptions { format, decode, port: self.port }
    }

    /// Whether it can be read twice, which a pipe cannot.
    pub fn is_file(&self) -> bool {
        self.file.as_os_str() != "-" && self.file.is_file()
    }

    pub fn open(&self) -> Result<Input, Failure> {
        let (name, reader): (_, Box<dyn Read + Send>) = if self.file.as_os_str() == "-" {
            ("standard input".to_owned(), Box::new(io::stdin()))
        } else {
            let name = self.file.display().to_string();
            let file = File::open(&self.file).map_err(|error| unreadable(&name, &error.into()))?;
            (name, Box::new(file))
        };
        Ok(Input { name, reader, start: Vec::new(), position: 0 })
    }
}

pub fn format_named(name: &str) -> Option<Format> {
    FORMATS.iter().find(|format| format.name.eq_ignore_ascii_case(name)).copied()
}

pub fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(FORMATS.iter().map(|format| format.name))
        .try_map(|name| format_named(&name).ok_or("there is no such format"))
}

pub fn unreadable(name: &str, error: &TraceError) -> Failure {
    let remedy = match error {
        TraceError::Unreadable(_) => "",
        TraceError::Io(error) => match error.kind() {
            io::ErrorKind::NotFound => "; check the path",
            io::ErrorKind::IsADirectory => "; name a file in it, or pipe them all in with cat",
            _ => "; check that you may read it",
        },
    };
    format!("cannot read {name}: {error}{remedy}").into()
}

/// A file or standard input, which remembers how it began.
pub struct Input {
    name: String,
    reader: Box<dyn Read + Send>,
    start: Vec<u8>,
    /// How much of `start` has been read.
    position: usize,
}

impl Input {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn start(&self) -> &[u8] {
        &self.start
    }

    /// The format that a recording's first line names. Call it before anything is read.
    pub fn recorded_format(&mut self) -> Result<Option<Format>, Failure> {
        let mut first = Vec::new();
        io::BufRead::read_until(
            &mut io::BufReader::new(self.take(LONGEST_HEADING)),
            b'\n',
            &mut first,
        )
        .map_err(|error| unreadable(&self.name, &error.into()))?;
        self.position = 0;
        Ok(Heading::at_start_of(&first).and_then(|heading| format_named(&heading.format)))
    }

    pub fn trace(&mut self, options: TraceOptions) -> Result<Trace<'_>, Failure> {
        let name = self.name.clone();
        Trace::open(self, options).map_err(|error| unreadable(&name, &error))
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.position < self.start.len() {
            let count = (&self.start[self.position..]).read(out)?;
            self.position += count;
            return Ok(count);
        }
        let count = self.reader.read(out)?;
        self.start.extend(out[..count].iter().take(KEPT_BYTES - self.start.len()));
        self.position = self.start.len();
        Ok(count)
    }
}

/// Names the first damaged parts of a file, and counts them all.
#[derive(Default)]
pub struct Warnings {
    count: u64,
}

impl Warnings {
    pub fn warn(&mut self, name: &str, damage: &str) {
        self.count += 1;
        if self.count <= MOST_WARNINGS {
            note(&format!("{name}: {damage}"));
        } else if self.count == MOST_WARNINGS + 1 {
            note(&format!("{name}: further damage is only counted"));
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }
}
