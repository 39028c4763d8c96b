//! `iwf decode`: prints the radio events in a trace.

pub(super) mod input;
pub(super) mod lines;

use std::io::{self, Write};

use clap::CommandFactory;
use iwf_adapters::trace::{Decoded, Decoders, Evidence, FileKind, Item, Trace, likely_format};
use iwf_adapters::{EventKind, Format, Framing};

use self::input::{Input, TraceArguments, Warnings, format_parser};
use super::Failure;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The protocol in the trace. The gateway's own recordings name theirs
    #[arg(long, value_parser = format_parser(), ignore_case = true)]
    format: Option<Format>,
    /// Print each event as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trace: TraceArguments,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    match decode(&arguments) {
        Err(failure) if is_closed_pipe(&failure) => Ok(()),
        result => result,
    }
}

/// Whoever read our output, such as `head`, has had enough.
pub(super) fn is_closed_pipe(failure: &Failure) -> bool {
    failure.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

fn decode(arguments: &Arguments) -> Result<(), Failure> {
    let mut input = arguments.trace.open()?;
    let format = match arguments.format {
        Some(format) => format,
        None => input.recorded_format()?.unwrap_or_else(|| demand_format()),
    };
    let options = arguments.trace.options(format);
    let name = input.name().to_owned();
    let wrong = |right: &str| {
        format!("{name} is not {}, but looks like {right}; use --format {right}", format.name)
    };
    let trace = input.trace(options)?;
    let kind = trace.kind();
    let mut tally = Tally::default();
    if kind != FileKind::Wav || format.framing == Framing::Audio {
        let decoders = Decoders::new(format, options.decode);
        if let Some(recorded) = tally.print_events(trace, decoders, arguments, &name, format)? {
            return Err(wrong(&recorded.escape_debug().to_string()).into());
        }
        note(&tally.summary());
    } else {
        drop(trace);
    }
    let Evidence { events, counters } = tally.evidence;
    if tally.is_recording || events > 0 && counters.rejected <= counters.frames / 10 {
        return Ok(());
    }
    match likely_format(input.start(), options).filter(|likely| likely.name != format.name) {
        Some(likely) if events == 0 => return Err(wrong(likely.name).into()),
        None if events == 0 => return tally.explain_silence(&input, kind, format),
        Some(Format { name: better, .. }) => {
            note(&format!("{name} reads better as {better}; use --format {better}"));
        }
        None => {}
    }
    Ok(())
}

fn demand_format() -> ! {
    let names: Vec<&str> = iwf_adapters::FORMATS.iter().map(|format| format.name).collect();
    wrong_call(&format!("this trace does not name its format; add --format {}", names.join(" | ")))
}

/// For a wrong call that the parser cannot see, because it depends on a file.
pub(super) fn wrong_call(message: &str) -> ! {
    let kind = clap::error::ErrorKind::MissingRequiredArgument;
    super::Arguments::command().error(kind, message).exit()
}

/// A line on standard error, which may be closed too.
pub(super) fn note(line: &str) {
    writeln!(io::stderr(), "{line}").ok();
}

#[derive(Default)]
struct Tally {
    evidence: Evidence,
    emergencies: u64,
    pieces: u64,
    warnings: Warnings,
    is_recording: bool,
}

impl Tally {
    /// Stops at a recording of another format, and gives that format's name.
    fn print_events(
        &mut self,
        trace: Trace<'_>,
        mut decoders: Decoders,
        arguments: &Arguments,
        name: &str,
        format: Format,
    ) -> Result<Option<String>, Failure> {
        for item in trace {
            match item.map_err(|error| input::unreadable(name, &error))? {
                Item::Piece(piece) => {
                    self.pieces += 1;
                    self.print(decoders.feed(&piece), arguments.json)?;
                }
                Item::Heading(heading) if heading.format == format.name => self.is_recording = true,
                Item::Heading(heading) => return Ok(Some(heading.format)),
                Item::Damage(damage) => self.warnings.warn(name, &damage),
            }
        }
        self.print(decoders.finish(), arguments.json)?;
        self.evidence.counters = decoders.counters();
        Ok(None)
    }

    fn print(&mut self, events: Vec<Decoded>, as_json: bool) -> io::Result<()> {
        for decoded in events {
            self.evidence.events += 1;
            let is_emergency = matches!(decoded.event.kind, EventKind::Emergency { .. });
            self.emergencies += u64::from(is_emergency);
            lines::print(&decoded, as_json)?;
        }
        Ok(())
    }

    fn summary(&self) -> String {
        let Evidence { events, counters } = self.evidence;
        let skipped = match self.warnings.count() {
            0 => String::new(),
            count => format!("; {} of the file skipped", counted(count, "damaged part")),
        };
        format!(
            "{} read, {} corrected, {} rejected; {}, {} in emergency{skipped}",
            counted(counters.frames, "frame"),
            counters.corrected,
            counters.rejected,
            counted(events, "event"),
            self.emergencies,
        )
    }

    /// Tells a quiet channel from a file that holds nothing of this kind.
    fn explain_silence(
        &self,
        input: &Input,
        kind: FileKind,
        format: Format,
    ) -> Result<(), Failure> {
        let (name, format_name) = (input.name(), format.name);
        let is_audio = format.framing == Framing::Audio && self.pieces > 0;
        let problem = match kind {
            _ if input.start().is_empty() => "is empty; check how it was captured".to_owned(),
            _ if self.evidence.is_convincing() => return Ok(()),
            FileKind::Wav => return Ok(()),
            FileKind::Raw if is_audio => {
                note(&format!("{name} was read as 16-bit audio; is --sample-rate right for it?"));
                return Ok(());
            }
            FileKind::HexLines if self.pieces > 0 => {
                note(&format!("{name} holds little or no valid {format_name}; is it damaged?"));
                return Ok(());
            }
            FileKind::Capture if is_audio || self.evidence.accepted() > 0 => return Ok(()),
            FileKind::Capture if self.pieces == 0 => {
                "holds no UDP or TCP data; check --port and the capture's filter".to_owned()
            }
            _ => format!(
                "was read as {kind}, and is neither {format_name} nor another known format; \
                 check that it is the right file"
            ),
        };
        Err(format!("{name} {problem}").into())
    }
}

pub(super) fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
