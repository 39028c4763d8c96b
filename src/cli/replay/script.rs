//! Which pieces of a trace are played, and when.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use iwf_adapters::dmr::BURST_PERIOD;
use iwf_adapters::trace::{
    Decoded, Decoders, FileKind, Flow, Item, Piece, TraceOptions, Way, likely_format,
};
use iwf_adapters::{Format, Framing};
use tokio::sync::mpsc;

use super::Arguments;
use crate::cli::Failure;
use crate::cli::decode::input::{Input, Warnings, unreadable};
use crate::config::LinkSettings;
use crate::identity::LinkName;

/// A stream without times is played at 9600 bit/s, a tenth of a second at a time.
const UNTIMED_BYTES_PER_SECOND: u32 = 1200;
const UNTIMED_PIECE_BYTES: usize = 120;
const MOST_SPEAKERS: usize = 512;

pub(super) struct Cue {
    /// Since the first cue, at normal speed.
    pub(super) offset: Duration,
    pub(super) piece: Piece,
}

/// A sender in a capture, or a channel of a WAV file.
type Speaker = (Option<SocketAddr>, u16);

fn speaker(flow: Flow) -> Speaker {
    (flow.from, flow.track)
}

pub(super) struct Script {
    link: LinkName,
    options: TraceOptions,
    longest_pause: Duration,
    /// Absent where none have been chosen.
    speakers: Option<Vec<Speaker>>,
}

impl Script {
    pub(super) fn new(arguments: &Arguments, link: &LinkSettings, format: Format) -> Self {
        let mut options = arguments.trace.options(format);
        options.decode.sample_rate_hz =
            link.plan.ports.sample_rate_hz.unwrap_or(options.decode.sample_rate_hz);
        Self {
            link: link.name.clone(),
            options,
            longest_pause: arguments.longest_pause,
            speakers: arguments.sender.map(|sender| vec![(Some(sender), 0)]),
        }
    }

    pub(super) fn options(&self) -> TraceOptions {
        self.options
    }

    /// Checks the whole trace, chooses whom to play, and gives how long that takes.
    pub(super) fn survey(&mut self, mut input: Input) -> Result<Duration, Failure> {
        let mut decoders = Decoders::new(self.options.format, self.options.decode);
        // How many events each gave, and when it was first and last heard.
        let mut heard = HashMap::<Speaker, (usize, Duration, Duration)>::new();
        let credit = |heard: &mut HashMap<_, (usize, _, _)>, events: Vec<Decoded>| {
            for event in events {
                heard.entry(speaker(event.flow)).and_modify(|(count, ..)| *count += 1);
            }
        };
        let mut is_recording = false;
        let kind = self.read(&mut input, None, |_, Cue { offset, piece }| {
            is_recording |= piece.flow.way.is_some();
            if heard.len() < MOST_SPEAKERS || heard.contains_key(&speaker(piece.flow)) {
                heard.entry(speaker(piece.flow)).or_insert((0, offset, offset)).2 = offset;
            }
            credit(&mut heard, decoders.feed(&piece));
            Ok(())
        })?;
        credit(&mut heard, decoders.finish());

        let mut heard: Vec<_> = heard.into_iter().collect();
        heard.sort_by_key(|(speaker, (events, first, _))| (usize::MAX - events, *first, *speaker));
        let Some(&(_, (most_events, ..))) = heard.first() else {
            let name = input.name();
            return Err(
                format!("{name} holds nothing for a link to receive; see iwf decode").into()
            );
        };
        if most_events == 0
            && !is_recording
            && let Some(likely) = likely_format(input.start(), self.options)
        {
            self.require_format(input.name(), likely.name)?;
        }
        if matches!(kind, FileKind::Capture | FileKind::Wav) {
            // A capture has other traffic too, and two senders' bytes would spoil one stream.
            match self.options.format.framing {
                Framing::Frames => heard.retain(|(_, (events, ..))| *events >= most_events.min(1)),
                Framing::Stream | Framing::Audio => heard.truncate(1),
            }
            self.speakers = Some(heard.iter().map(|(speaker, _)| *speaker).collect());
        }
        let first = heard.iter().map(|(_, (_, first, _))| *first).min();
        let last = heard.iter().map(|(_, (.., last))| *last).max();
        Ok(last.unwrap_or_default() - first.unwrap_or_default())
    }

    /// Ends early when nobody receives any more.
    pub(super) fn read_into(&self, mut input: Input, cues: &mpsc::Sender<Result<Cue, Failure>>) {
        let is_unchosen_stream =
            self.speakers.is_none() && self.options.format.framing != Framing::Frames;
        let read = self.read(&mut input, Some(Warnings::default()), |kind, cue| match kind {
            FileKind::Capture if is_unchosen_stream => {
                Err("a piped capture has both sides of the connection; add --sender".into())
            }
            FileKind::Wav if is_unchosen_stream && cue.piece.flow.track > 0 => Ok(()),
            _ => cues.blocking_send(Ok(cue)).map_err(|_| "the replay has ended".into()),
        });
        if let Err(failure) = read {
            cues.blocking_send(Err(failure)).ok();
        }
    }

    fn read(
        &self,
        input: &mut Input,
        mut warnings: Option<Warnings>,
        mut take: impl FnMut(FileKind, Cue) -> Result<(), Failure>,
    ) -> Result<FileKind, Failure> {
        let name = input.name().to_owned();
        let trace = input.trace(self.options)?;
        let (kind, framing) = (trace.kind(), self.options.format.framing);
        if kind == FileKind::Wav && framing != Framing::Audio {
            self.require_format(&name, "audio")?;
        }
        let mut clock = Clock { framing, longest_pause: self.longest_pause, last: None };
        for item in trace {
            match item.map_err(|error| unreadable(&name, &error))? {
                Item::Heading(heading) => self.require_format(&name, &heading.format)?,
                Item::Damage(damage) => warnings.iter_mut().for_each(|it| it.warn(&name, &damage)),
                Item::Piece(piece) if self.is_played(piece.flow) => {
                    self.require_sample_rate(&name, &piece)?;
                    clock.cues(piece).into_iter().try_for_each(|cue| take(kind, cue))?;
                }
                Item::Piece(_) => {}
            }
        }
        Ok(kind)
    }

    /// What the recorded gateway sent, or refused to hear, was no part of its input.
    fn is_played(&self, flow: Flow) -> bool {
        flow.way.is_none_or(|way| way == Way::Received)
            && self.speakers.as_ref().is_none_or(|chosen| chosen.contains(&speaker(flow)))
    }

    fn require_format(&self, name: &str, found: &str) -> Result<(), String> {
        let (link, wanted, found) = (&self.link, self.options.format.name, found.escape_debug());
        if found.to_string() == wanted {
            return Ok(());
        }
        Err(format!(
            "{name} holds {found}, but link {link} takes {wanted}; name a link of that kind \
             with --link"
        ))
    }

    fn require_sample_rate(&self, name: &str, piece: &Piece) -> Result<(), String> {
        let (link, wanted) = (&self.link, self.options.decode.sample_rate_hz);
        match piece.sample_rate_hz {
            Some(found) if found != wanted => Err(format!(
                "{name} has audio at {found} Hz, but link {link} takes {wanted} Hz; resample it, \
                 or change the link's `sample_rate`"
            )),
            _ => Ok(()),
        }
    }
}

struct Clock {
    framing: Framing,
    longest_pause: Duration,
    /// The last cue's offset, and the last time that the trace stated.
    last: Option<(Duration, Option<Duration>)>,
}

impl Clock {
    fn cues(&mut self, piece: Piece) -> Vec<Cue> {
        let is_whole = piece.at.is_some() || self.framing == Framing::Frames;
        let size = if is_whole { usize::MAX } else { UNTIMED_PIECE_BYTES };
        let parts = piece.bytes.chunks(size).map(|bytes| Piece { bytes: bytes.into(), ..piece });
        parts.map(|piece| Cue { offset: self.advance(&piece), piece }).collect()
    }

    /// Times may start again, as where files were joined.
    fn advance(&mut self, piece: &Piece) -> Duration {
        let (offset, last_at) = match self.last {
            None => (Duration::ZERO, None),
            Some((offset, last_at)) => {
                let pause = match piece.at.zip(last_at) {
                    Some((at, last_at)) => at.saturating_sub(last_at),
                    None if self.framing == Framing::Frames => BURST_PERIOD,
                    None => {
                        Duration::from_secs(piece.bytes.len() as u64) / UNTIMED_BYTES_PER_SECOND
                    }
                };
                (offset + pause.min(self.longest_pause), last_at)
            }
        };
        self.last = Some((offset, piece.at.or(last_at)));
        offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offsets_ms(framing: Framing, pieces: &[(Option<u64>, usize)]) -> Vec<u128> {
        let mut clock = Clock { framing, longest_pause: Duration::from_secs(40), last: None };
        let cues = pieces.iter().flat_map(|&(at, length)| {
            let at = at.map(Duration::from_millis);
            clock.cues(Piece { at, bytes: vec![0; length], ..Piece::default() })
        });
        cues.map(|cue| cue.offset.as_millis()).collect()
    }

    #[test]
    fn times_count_from_the_first_piece_and_long_silences_are_shortened() {
        let pieces = [5000, 5500, 9_000_000, 0, 70].map(|at| (Some(at), 500));
        assert_eq!(offsets_ms(Framing::Stream, &pieces), [0, 500, 40_500, 40_500, 40_570]);
    }

    #[test]
    fn what_has_no_times_goes_at_the_pace_of_the_air() {
        assert_eq!(offsets_ms(Framing::Frames, &[(None, 302); 3]), [0, 60, 120]);
        assert_eq!(offsets_ms(Framing::Stream, &[(None, 300)]), [0, 100, 150]);
    }
}
