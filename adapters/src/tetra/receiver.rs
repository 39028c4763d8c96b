//! Turns what a radio writes into radio events, and into news for the link that commands it.

use std::collections::VecDeque;
use std::time::Duration;

use super::line::{Answer, DataHeader, IncomingCall, Line, Splitter};
use super::sds::{Contents, Delivery, EMERGENCY_STATUS, Message, SERVICE_DATA, SERVICE_STATUS};
use super::{Ssi, lip};
use crate::health::Hearing;
use crate::{Cause, Channel, Counters, Decoder, EventKind, RadioEvent, Talkgroup};

const REMEMBERED_EMERGENCIES: usize = 256;

/// What a fleet's signals mean.
#[derive(Debug, Clone)]
pub(super) struct Meanings {
    pub(super) emergency_statuses: Vec<u16>,
    pub(super) cancel_statuses: Vec<u16>,
    pub(super) acknowledge_status: u16,
    /// Who may acknowledge by sending that status to a whole group.
    pub(super) consoles: Vec<Ssi>,
    pub(super) emergency_priorities: Vec<u16>,
    pub(super) reads_all_lip_layouts: bool,
    /// Stands in for the caller of an emergency that names none.
    pub(super) unknown_caller: Option<Ssi>,
}

impl Default for Meanings {
    fn default() -> Self {
        Self {
            emergency_statuses: vec![EMERGENCY_STATUS],
            cancel_statuses: Vec::new(),
            acknowledge_status: 0xFE00,
            consoles: Vec::new(),
            emergency_priorities: vec![15],
            reads_all_lip_layouts: true,
            unknown_caller: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum News {
    Event(RadioEvent),
    Answer(Answer),
    Delivery(Ssi, Delivery),
    /// A report that another radio asked for.
    Reply(Message),
}

pub(super) struct Receiver {
    meanings: Meanings,
    /// The attached radio's ISSI: as configured, and as it gives it.
    own: [Option<Ssi>; 2],
    splitter: Splitter,
    header: Option<DataHeader>,
    call: Option<IncomingCall>,
    /// The radios that no console has acknowledged, each with a group that it called.
    emergencies: VecDeque<(Ssi, Option<Talkgroup>)>,
    news: Vec<News>,
    counters: Counters,
    pub(super) hearing: Hearing,
}

impl Receiver {
    pub(super) fn new(meanings: Meanings, own: Option<Ssi>) -> Self {
        Self {
            meanings,
            own: [own, None],
            splitter: Splitter::default(),
            header: None,
            call: None,
            emergencies: VecDeque::new(),
            news: Vec::new(),
            counters: Counters::default(),
            hearing: Hearing::default(),
        }
    }

    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<News> {
        for byte in bytes {
            if let Some(line) = self.splitter.push(*byte) {
                self.read_line(&line);
            }
        }
        std::mem::take(&mut self.news)
    }

    /// The stream broke: what comes next does not continue what came before.
    pub(super) fn interrupt(&mut self) {
        (self.splitter, self.header, self.call) = Default::default();
    }

    pub(super) fn forget_emergencies(&mut self) {
        self.emergencies.clear();
    }

    fn is_own(&self, ssi: Ssi) -> bool {
        self.own.contains(&Some(ssi))
    }

    fn count(&mut self, passed: bool) {
        self.counters.frames += 1;
        self.counters.rejected += u64::from(!passed);
        self.hearing.record(passed);
    }

    fn read_line(&mut self, text: &str) {
        let line = Line::parse(text);
        // The end of a command may fall between a header and its data. Nothing else may.
        let may_intervene = matches!(line, Some(Line::Answer(Answer::Final(_))));
        if let Some(header) = self.header.take_if(|_| !may_intervene) {
            if let Some(Line::Hex(digits)) = line {
                let read = header.data(digits).and_then(|data| self.read_data(header, &data));
                return self.count(read.is_some());
            }
            self.count(false);
        }
        match line {
            None | Some(Line::Hex(_)) => {
                tracing::debug!(line = ?text, "skipped a line from a TETRA radio");
                return self.count(false);
            }
            Some(Line::DataHeader(header)) => return self.header = Some(header),
            Some(Line::Answer(answer)) => self.news.push(News::Answer(answer)),
            Some(Line::IncomingCall(call)) => self.read_call(call),
            Some(Line::Talker { instance, talker }) => {
                let call = self.call.filter(|call| call.instance == instance);
                self.report(Some(talker), call.and_then(|call| call.group), EventKind::Call);
            }
            Some(Line::OwnIdentity(ssi)) => self.learn_identity(ssi),
            Some(Line::Other) => {}
        }
        self.count(true);
    }

    fn learn_identity(&mut self, ssi: Ssi) {
        if self.own[0].is_some() && !self.is_own(ssi) {
            tracing::warn!(issi = ssi.0, "a TETRA radio is not `unit_id`; set that to its ISSI");
        }
        self.own[1] = Some(ssi);
    }

    fn read_call(&mut self, call: IncomingCall) {
        self.call = Some(call);
        let kind = match call.priority {
            Some(priority) if self.meanings.emergency_priorities.contains(&priority) => {
                EventKind::Emergency { cause: Cause::Call, position: None }
            }
            _ => EventKind::Call,
        };
        self.report(call.caller, call.group, kind);
    }

    fn read_data(&mut self, header: DataHeader, data: &[u8]) -> Option<()> {
        let kind = match header.service {
            SERVICE_STATUS => {
                let status = data.try_into().ok().filter(|_| header.bits == 16)?;
                self.read_status(header, u16::from_be_bytes(status))
            }
            SERVICE_DATA if data.first() == Some(&lip::PROTOCOL) => {
                let all_layouts = self.meanings.reads_all_lip_layouts;
                match lip::read(data, header.bits, all_layouts)? {
                    lip::Report { is_emergency: true, position } => {
                        EventKind::Emergency { cause: Cause::Position, position }
                    }
                    report => report.position.map_or(EventKind::Heard, EventKind::Position),
                }
            }
            SERVICE_DATA => self.read_contents(header, Contents::read(data)),
            _ => EventKind::Heard,
        };
        self.report(header.caller, header.called, kind);
        Some(())
    }

    fn read_status(&mut self, header: DataHeader, status: u16) -> EventKind {
        if self.meanings.emergency_statuses.contains(&status) {
            return EventKind::Emergency { cause: Cause::Alarm, position: None };
        }
        if self.meanings.cancel_statuses.contains(&status) {
            return EventKind::Cancel;
        }
        if let Some(delivery) = Delivery::in_status(status) {
            let contents = Contents { delivery: Some(delivery), ..Contents::default() };
            return self.read_contents(header, contents);
        }
        if let (Some(by), Some(called)) = (header.caller, header.called)
            && status == self.meanings.acknowledge_status
            && !self.is_own(by)
        {
            self.read_acknowledgement(by, called);
        }
        EventKind::Status(status)
    }

    /// A status names no radio, so one sent to a group counts only while it can mean just one.
    fn read_acknowledgement(&mut self, by: Ssi, called: Ssi) {
        let is_console = self.meanings.consoles.contains(&by);
        let mut meant = self.emergencies.iter().copied().filter(|(unit, talkgroup)| {
            *unit == called || is_console && *talkgroup == Some(Talkgroup(called.0))
        });
        let Some((unit, talkgroup)) = meant.next() else { return };
        if unit == by || meant.any(|(other, _)| other != unit) {
            return;
        }
        self.emergencies.retain(|(other, _)| *other != unit);
        self.push_event(unit, talkgroup, EventKind::Acknowledgement { by: Some(by.unit()) });
    }

    fn read_contents(&mut self, header: DataHeader, contents: Contents) -> EventKind {
        if let Some(caller) = header.caller {
            self.news.extend(contents.delivery.map(|delivery| News::Delivery(caller, delivery)));
            // If every member of a group reported, the reports would fill the channel.
            let is_for_us = header.called.is_some_and(|called| self.is_own(called));
            let reply = contents.reply.filter(|_| is_for_us || self.own == [None; 2]);
            self.news.extend(reply.map(|reply| News::Reply(Message::data(caller, reply))));
        }
        contents.text.map_or(EventKind::Heard, EventKind::Text)
    }

    fn report(&mut self, caller: Option<Ssi>, called: Option<Ssi>, kind: EventKind) {
        let is_emergency = matches!(kind, EventKind::Emergency { .. });
        if is_emergency && caller.is_none() {
            tracing::warn!("a TETRA emergency came without the identity of its caller");
        }
        let caller = caller.or(self.meanings.unknown_caller.filter(|_| is_emergency));
        // The network may hand our own message to a group back to us.
        let Some(caller) = caller.filter(|caller| !self.is_own(*caller)) else { return };
        let group = called.filter(|called| !self.is_own(*called) && *called != Ssi::BROADCAST);
        let talkgroup = group.map(|group| Talkgroup(group.0));
        if kind == EventKind::Cancel {
            self.emergencies.retain(|(unit, _)| *unit != caller);
        } else if is_emergency && !self.emergencies.contains(&(caller, talkgroup)) {
            self.emergencies.truncate(REMEMBERED_EMERGENCIES - 1);
            self.emergencies.push_front((caller, talkgroup));
        }
        self.push_event(caller, talkgroup, kind);
    }

    fn push_event(&mut self, ssi: Ssi, talkgroup: Option<Talkgroup>, kind: EventKind) {
        let event = RadioEvent { unit: ssi.unit(), talkgroup, channel: Channel::default(), kind };
        self.news.push(News::Event(event));
    }
}

impl Decoder for Receiver {
    fn feed(&mut self, _at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        events.extend(self.read(bytes).into_iter().filter_map(|news| match news {
            News::Event(event) => Some(event),
            _ => None,
        }));
    }

    fn finish(&mut self, events: &mut Vec<RadioEvent>) {
        self.feed(None, b"\r", events);
        if self.header.take().is_some() {
            self.count(false);
        }
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}
