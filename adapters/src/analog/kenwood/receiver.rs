//! Divides what the base radio writes into messages, and reads them.

use std::time::Duration;

use super::sentence::Sentence;
use super::{ETX, STX, unit};
use crate::health::Hearing;
use crate::{Cause, Channel, Counters, Decoder, EventKind, Position, RadioEvent, UnitId};

const LONGEST_MESSAGE: usize = 512;
const MOST_STRAY_CHARACTERS: usize = 8;
const NOTHING_TO_REPORT: u16 = 80;

/// What a fleet's status numbers mean.
#[derive(Debug, Clone)]
pub(super) struct Statuses {
    pub(super) emergency: Vec<u16>,
    pub(super) man_down: Vec<u16>,
    pub(super) cancel: Vec<u16>,
}

impl Default for Statuses {
    fn default() -> Self {
        Self { emergency: (95..=99).collect(), man_down: vec![98], cancel: Vec::new() }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum News {
    Event(RadioEvent),
    /// What became of the last command.
    Result {
        succeeded: bool,
    },
    Unknown(String),
    Damaged(String),
}

/// What began the message that is being read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Start {
    #[default]
    Nothing,
    Stx,
    Dollar,
}

pub(super) struct Receiver {
    statuses: Statuses,
    start: Start,
    message: Vec<u8>,
    news: Vec<News>,
    counters: Counters,
    pub(super) hearing: Hearing,
}

/// Reads the seven digits of a fleet and a unit.
fn packed_unit(digits: &str) -> Option<UnitId> {
    digits.split_at_checked(3).and_then(|(fleet, id)| unit(fleet, id))
}

impl Receiver {
    pub(super) fn new(statuses: Statuses) -> Self {
        let (start, message, news, counters, hearing) = Default::default();
        Self { statuses, start, message, news, counters, hearing }
    }

    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<News> {
        for &byte in bytes {
            match byte {
                STX => self.end_message(false, Start::Stx),
                ETX => self.end_message(true, Start::Nothing),
                b'\r' | b'\n' => self.end_message(false, Start::Nothing),
                b'$' if !self.is_in_text() => self.end_message(false, Start::Dollar),
                _ => {
                    self.message.push(byte);
                    let has_checksum = matches!(self.message[..], [.., b'*', _, _]);
                    let is_whole = self.start == Start::Dollar && has_checksum;
                    if is_whole || self.message.len() >= LONGEST_MESSAGE {
                        self.end_message(false, Start::Nothing);
                    }
                }
            }
        }
        std::mem::take(&mut self.news)
    }

    /// The stream broke. What had begun is damaged, as every good message ends itself.
    pub(super) fn interrupt(&mut self) {
        self.read(b"\r");
    }

    /// A sentence inside somebody's text message is only text.
    fn is_in_text(&self) -> bool {
        let Some([b'F' | b'G', id @ ..]) = self.message.first_chunk::<8>() else { return false };
        self.start == Start::Stx && id.iter().all(u8::is_ascii_digit)
    }

    fn end_message(&mut self, at_etx: bool, next: Start) {
        let start = std::mem::replace(&mut self.start, next);
        let text: String = self.message.drain(..).map(char::from).collect();
        let passed = match start {
            _ if text.is_empty() => return,
            Start::Dollar => self.read_sentence(&text),
            Start::Stx if at_etx => self.read_framed(&text),
            // A few stray characters are usual, and say nothing about how well the link hears.
            Start::Stx | Start::Nothing => {
                self.counters.frames += 1;
                self.counters.rejected += 1;
                if text.len() > MOST_STRAY_CHARACTERS {
                    self.hearing.record(false);
                }
                return self.news.push(News::Unknown(text));
            }
        };
        self.counters.frames += 1;
        self.hearing.record(passed.is_some());
        if passed.is_none() {
            self.counters.rejected += 1;
            self.news.push(News::Damaged(text));
        }
    }

    fn read_framed(&mut self, text: &str) -> Option<()> {
        match text.strip_prefix("I1").or(text.strip_prefix("I0")) {
            // There is no checksum, but the ID comes twice.
            Some(ids) => {
                let (first, _) = ids.split_at_checked(7).filter(|(first, copy)| first == copy)?;
                self.report(packed_unit(first)?, EventKind::Call);
            }
            None if matches!(text, "0" | "1") => {
                self.news.push(News::Result { succeeded: text == "0" });
            }
            None => self.news.push(News::Unknown(text.to_owned())),
        }
        Some(())
    }

    fn read_sentence(&mut self, text: &str) -> Option<()> {
        match Sentence::parse(text)? {
            Sentence::Report { unit, position, status } => self.read_report(unit, position, status),
            Sentence::Other => self.news.push(News::Unknown(format!("${text}"))),
        }
        Some(())
    }

    fn read_report(&mut self, unit: UnitId, position: Option<Position>, status: Option<u16>) {
        let emergency = |cause| EventKind::Emergency { cause, position };
        let kind = match status {
            Some(status) if self.statuses.man_down.contains(&status) => {
                return self.report(unit, emergency(Cause::ManDown));
            }
            Some(status) if self.statuses.emergency.contains(&status) => {
                return self.report(unit, emergency(Cause::Alarm));
            }
            Some(status) if self.statuses.cancel.contains(&status) => Some(EventKind::Cancel),
            None | Some(NOTHING_TO_REPORT) => None,
            Some(status) => Some(EventKind::Status(status)),
        };
        if position.is_some() || kind.is_none() {
            self.report(unit, position.map_or(EventKind::Heard, EventKind::Position));
        }
        kind.into_iter().for_each(|kind| self.report(unit, kind));
    }

    fn report(&mut self, unit: UnitId, kind: EventKind) {
        let event = RadioEvent { unit, talkgroup: None, channel: Channel::default(), kind };
        self.news.push(News::Event(event));
    }
}

impl Decoder for Receiver {
    fn feed(&mut self, _at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        for news in self.read(bytes) {
            match news {
                News::Event(event) => events.push(event),
                other => tracing::debug!(?other, "a Kenwood line is no event"),
            }
        }
    }

    fn finish(&mut self, _events: &mut Vec<RadioEvent>) {
        self.interrupt();
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}
