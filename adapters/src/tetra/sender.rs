//! Messages on their way out: queued, handed to the radio, and waiting for what became of them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Ssi;
use super::line::Refusal;
use super::sds::{Coding, DIRECT_MODE_TRAILER, Delivery, Message};
use crate::pacing::TransmitQueue;
use crate::{Command, Destination, LinkOutput, Outcome, Ticket};

/// The limit of a Motorola MTP3550, for a radio that gives none.
const USUAL_LIMIT_BYTES: usize = 148;
const SMALLEST_LIMIT_BYTES: usize = 48;
const WAITING_REPORTS: usize = 32;
/// A reference is one byte, and must not come round again while its message is followed.
const MOST_FOLLOWED: usize = 128;
/// How long the next message waits to hear that the last has gone, which some radios never say.
const PAUSE: Duration = Duration::from_millis(500);
const TRANSMISSION_WAIT: Duration = Duration::from_secs(3);
const DELIVERY_WAIT: Duration = Duration::from_secs(10);
const TRIES_WHILE_BUSY: u8 = 4;

/// How the gateway's commands are put to radios.
#[derive(Debug, Clone)]
pub(super) struct Replies {
    /// Sent in place of the text.
    pub(super) acknowledge_status: Option<u16>,
    pub(super) acknowledge_text: String,
    pub(super) alarm_status: Option<u16>,
    pub(super) coding: Coding,
}

#[derive(Debug)]
pub(super) struct Job {
    /// Absent for a delivery report of ours.
    ticket: Option<Ticket>,
    pub(super) message: Message,
    awaits_delivery: bool,
    tries: u8,
}

/// A message that the radio has been given.
struct Followed {
    job: Job,
    /// When to stop waiting for more news. Absent until the radio has taken it.
    until: Option<Instant>,
    is_transmitted: bool,
}

pub(super) struct Sender {
    replies: Replies,
    queue: TransmitQueue,
    reports: VecDeque<Message>,
    retry: Option<Job>,
    followed: Vec<Followed>,
    paused_until: Option<Instant>,
    next_reference: u8,
    limit_bytes: usize,
    pub(super) outcomes: Vec<LinkOutput>,
}

impl Sender {
    pub(super) fn new(replies: Replies, first_reference: u8) -> Self {
        Self {
            replies,
            queue: TransmitQueue::default(),
            reports: VecDeque::new(),
            retry: None,
            followed: Vec::new(),
            paused_until: None,
            next_reference: first_reference,
            limit_bytes: USUAL_LIMIT_BYTES,
            outcomes: Vec::new(),
        }
    }

    pub(super) fn set_limit(&mut self, bits: u16) {
        self.limit_bytes = usize::from(bits / 8).clamp(SMALLEST_LIMIT_BYTES, USUAL_LIMIT_BYTES);
    }

    pub(super) fn push(&mut self, ticket: Ticket, command: Command) {
        match self.compose(&command) {
            Some(_) => self.outcomes.extend(self.queue.push(ticket, command)),
            None => self.finish(Some(ticket), Outcome::Unsupported),
        }
    }

    pub(super) fn push_report(&mut self, report: Message) {
        if self.reports.len() < WAITING_REPORTS {
            self.reports.push_back(report);
        }
    }

    /// The message, and whether it is to one radio.
    fn compose(&self, command: &Command) -> Option<(Message, bool)> {
        let Replies { acknowledge_status, acknowledge_text, alarm_status, coding } = &self.replies;
        let most_bytes = self.limit_bytes - DIRECT_MODE_TRAILER;
        let text_to =
            |to, text| Message::text(Ssi(to), self.next_reference, text, *coding, most_bytes);
        let (message, is_individual) = match command {
            Command::Acknowledge { unit, .. } => match acknowledge_status {
                Some(status) => (Message::status(Ssi(unit.number.0), *status), true),
                None => (text_to(unit.number.0, acknowledge_text), true),
            },
            Command::Alarm { talkgroup, .. } => {
                (Message::status(Ssi((*talkgroup)?.0), (*alarm_status)?), false)
            }
            Command::Text { to: Destination::Group(group), text, .. } => {
                (text_to((*group)?.0, text), false)
            }
            Command::Text { to: Destination::Unit(unit, _), text, .. } => {
                (text_to(unit.number.0, text), true)
            }
        };
        // What is meant for an unknown caller must not go to everyone.
        (!is_individual || message.to != Ssi::BROADCAST).then_some((message, is_individual))
    }

    pub(super) fn next_job(&mut self, now: Instant) -> Option<Job> {
        if self.paused_until.is_some() || self.followed.len() >= MOST_FOLLOWED {
            return None;
        }
        if let Some(job) = self.retry.take() {
            return Some(job);
        }
        let (ticket, (message, is_individual)) = match self.queue.pop(now) {
            Some((ticket, command)) => (Some(ticket), self.compose(&command)?),
            None => (None, (self.reports.pop_front()?, false)),
        };
        let has_reference = message.reference().is_some();
        self.next_reference = self.next_reference.wrapping_add(has_reference.into());
        Some(Job { ticket, message, awaits_delivery: is_individual && has_reference, tries: 1 })
    }

    /// The job's `AT+CMGS` is being written. News of it may come before its `OK`.
    pub(super) fn follow(&mut self, job: Job) {
        self.followed.push(Followed { job, until: None, is_transmitted: false });
    }

    /// The end of `AT+CMGS`. `OK` means only that the radio took the message.
    pub(super) fn handle_result(&mut self, now: Instant, result: Result<(), Refusal>) {
        let Some(mut last) = self.followed.pop_if(|last| last.until.is_none()) else { return };
        if let Err(refusal) = result {
            return self.handle_refusal(now, last.job, refusal);
        }
        let wait = if last.job.awaits_delivery { DELIVERY_WAIT } else { TRANSMISSION_WAIT };
        last.until = Some(now + wait);
        self.paused_until = (!last.is_transmitted).then_some(now + PAUSE);
        self.followed.push(last);
    }

    /// The pause also lets a late answer pass, should this error have been about something else.
    pub(super) fn handle_refusal(&mut self, now: Instant, mut job: Job, refusal: Refusal) {
        self.paused_until = Some(now + PAUSE * job.tries.into());
        match refusal {
            Refusal::BUSY if job.tries < TRIES_WHILE_BUSY => {
                job.tries += 1;
                self.retry = Some(job);
            }
            Refusal::NOT_SUPPORTED => self.finish(job.ticket, Outcome::Unsupported),
            _ => self.fail(job, &format!("the radio refused to send: {refusal}")),
        }
    }

    /// An error while no command is open is about the message that the radio last took.
    pub(super) fn handle_stray_error(&mut self, refusal: Refusal) {
        if let Some(last) = self.followed.pop_if(|last| !last.is_transmitted) {
            self.fail(last.job, &format!("the radio could not send: {refusal}"));
        }
    }

    pub(super) fn handle_transmitted(&mut self, succeeded: bool, reference: Option<u8>) {
        let waiting = |matches: &dyn Fn(Option<u8>) -> bool| {
            let is_meant = |f: &Followed| !f.is_transmitted && matches(f.job.message.reference());
            self.followed.iter().position(is_meant)
        };
        // A status has no reference, whatever number the radio gives for it.
        let index = waiting(&|own| own == reference)
            .or_else(|| waiting(&|own| own.is_none() || reference.is_none()));
        let Some(index) = index else { return };
        if succeeded && index + 1 == self.followed.len() && self.retry.is_none() {
            self.paused_until = None;
        }
        if succeeded && self.followed[index].job.awaits_delivery {
            return self.followed[index].is_transmitted = true;
        }
        let job = self.followed.remove(index).job;
        match succeeded {
            true => self.finish(job.ticket, Outcome::Sent),
            false => self.fail(job, "the radio could not send; check its coverage"),
        }
    }

    pub(super) fn handle_delivery(&mut self, from: Ssi, delivery: Delivery) {
        let is_meant = |followed: &mut Followed| {
            let Job { message, awaits_delivery, .. } = &followed.job;
            *awaits_delivery
                && message.to == from
                && message.reference() == Some(delivery.reference)
        };
        let Some(Followed { job, .. }) = self.followed.extract_if(.., is_meant).next() else {
            return;
        };
        match delivery.succeeded {
            true => self.finish(job.ticket, Outcome::Delivered),
            false => self.fail(job, "the message could not be delivered to the radio"),
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        self.paused_until.take_if(|until| *until <= now);
        let is_over = |followed: &mut Followed| followed.until.is_some_and(|until| until <= now);
        for followed in self.followed.extract_if(.., is_over).collect::<Vec<_>>() {
            self.finish(followed.job.ticket, Outcome::Sent);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.followed.iter().filter_map(|followed| followed.until).chain(self.paused_until).min()
    }

    /// Fails the message whose `AT+CMGS` had no answer, if there is one.
    pub(super) fn fail_unanswered(&mut self, reason: &str) {
        if let Some(last) = self.followed.pop_if(|last| last.until.is_none()) {
            self.fail(last.job, reason);
        }
    }

    /// Fails everything that is not known to have gone on the air.
    pub(super) fn fail_all(&mut self, reason: &str) {
        for followed in std::mem::take(&mut self.followed) {
            match followed.is_transmitted {
                true => self.finish(followed.job.ticket, Outcome::Sent),
                false => self.fail(followed.job, reason),
            }
        }
        if let Some(job) = self.retry.take() {
            self.fail(job, reason);
        }
        self.outcomes.extend(self.queue.fail_all(reason));
        self.reports.clear();
        self.paused_until = None;
    }

    pub(super) fn fail(&mut self, job: Job, reason: &str) {
        self.finish(job.ticket, Outcome::Failed(reason.to_owned()));
    }

    fn finish(&mut self, ticket: Option<Ticket>, outcome: Outcome) {
        self.outcomes.extend(ticket.map(|ticket| LinkOutput::Done { ticket, outcome }));
    }
}
