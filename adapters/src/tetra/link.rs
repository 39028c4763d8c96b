//! A live link to a radio's PEI, which takes one AT command at a time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::line::{Answer, Refusal};
use super::receiver::{News, Receiver};
use super::sender::{Job, Sender};
use super::stand_in::ReplayRadio;
use super::supervisor::Supervisor;
use super::{PeiSettings, Ssi};
use crate::pacing::failed;
use crate::{Command, Counters, Decoder, EventKind, Health, Link, LinkOutput, StandIn, Ticket};

const ANSWER_WAIT: Duration = Duration::from_secs(2);
/// Some radios answer `AT+CMGS` only once they have had the channel.
const SEND_WAIT: Duration = Duration::from_secs(10);
const PROBES_BEFORE_REOPENING: u8 = 3;
/// Radios end an emergency without a word. After this long without any, all are taken as ended.
const EMERGENCIES_LAST: Duration = Duration::from_secs(600);

const CLOSED: &str = "the radio's port is not open; check `device`";
const NOT_YET: &str = "the radio has not answered yet; wait for it";
const SILENT: &str = "the radio does not answer; check that it is on, its cable, `baud`, and that its PEI is enabled";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Contact {
    Closed,
    /// The port has just opened.
    Awaited,
    Answering,
    Lost,
}

/// The command whose `OK` or error is awaited.
enum Step {
    Probe,
    Setup(String),
    ChooseService(Job),
    Send,
}

struct Open {
    step: Step,
    until: Instant,
    was_echoed: bool,
}

pub(super) struct PeiLink {
    own: Option<Ssi>,
    receiver: Receiver,
    supervisor: Supervisor,
    sender: Sender,
    contact: Contact,
    open: Option<Open>,
    /// In a row, with no signalling between them.
    unanswered_probes: u8,
    is_echo_off: bool,
    /// The command before went unanswered, so the next is a probe.
    is_in_doubt: bool,
    last_emergency_at: Option<Instant>,
    outputs: VecDeque<LinkOutput>,
}

impl PeiLink {
    pub(super) fn new(settings: PeiSettings, first_reference: u8) -> Self {
        Self {
            own: settings.own,
            receiver: Receiver::new(settings.meanings, settings.own),
            supervisor: Supervisor::new(settings.select_group, settings.poll_interval),
            sender: Sender::new(settings.replies, first_reference),
            contact: Contact::Closed,
            open: None,
            unanswered_probes: 0,
            is_echo_off: false,
            is_in_doubt: false,
            last_emergency_at: None,
            outputs: VecDeque::new(),
        }
    }

    fn write(&mut self, now: Instant, step: Step, command: String) {
        let wait = if matches!(step, Step::Send) { SEND_WAIT } else { ANSWER_WAIT };
        self.open = Some(Open { step, until: now + wait, was_echoed: false });
        self.outputs.push_back(LinkOutput::Transmit { to: None, bytes: command.into() });
    }

    /// Writes the next command if the radio is free for one.
    fn proceed(&mut self, now: Instant) {
        self.sender.handle_timeout(now);
        if self.open.is_none() && self.contact != Contact::Closed {
            if self.contact != Contact::Answering || self.is_in_doubt {
                self.write(now, Step::Probe, "AT\r".to_owned());
            } else if let Some((step, command)) = self.next_step(now) {
                self.write(now, step, command);
            }
        }
        self.outputs.extend(self.sender.outcomes.drain(..));
    }

    /// Messages wait for the start-up, and go ahead of polls.
    fn next_step(&mut self, now: Instant) -> Option<(Step, String)> {
        let setup = |command: String| (Step::Setup(command.clone()), command + "\r");
        if self.supervisor.is_starting()
            && let Some(command) = self.supervisor.next_command(now)
        {
            return Some(setup(command));
        }
        match self.sender.next_job(now) {
            Some(job) => {
                let command = job.message.service_command().to_owned();
                Some((Step::ChooseService(job), command))
            }
            None => self.supervisor.next_command(now).map(setup),
        }
    }

    fn handle_answer(&mut self, now: Instant, answer: Answer) {
        match answer {
            Answer::Final(result) => self.handle_result(now, result),
            Answer::Echo => self.open.iter_mut().for_each(|open| open.was_echoed = true),
            Answer::Registered(is_registered) => self.supervisor.handle_registration(is_registered),
            Answer::Trunked(is_trunked) => self.supervisor.handle_mode(is_trunked),
            Answer::SizeLimit { bits } => self.sender.set_limit(bits),
            Answer::Transmitted { succeeded, reference } => {
                self.sender.handle_transmitted(succeeded, reference);
            }
        }
    }

    fn handle_result(&mut self, now: Instant, result: Result<(), Refusal>) {
        let Some(Open { step, was_echoed, .. }) = self.open.take() else {
            return result.unwrap_or_else(|refusal| self.sender.handle_stray_error(refusal));
        };
        let is_send = matches!(step, Step::Send);
        // A radio that has restarted echoes again.
        let has_restarted = !is_send && was_echoed && self.is_echo_off;
        self.is_echo_off = if is_send { self.is_echo_off } else { !was_echoed };
        match (step, result) {
            (Step::Probe, _) => {}
            (Step::Setup(command), _) => self.supervisor.handle_result(&command, result),
            (Step::ChooseService(job), Ok(())) => {
                self.write(now, Step::Send, job.message.send_command());
                self.sender.follow(job);
            }
            (Step::ChooseService(job), Err(refusal)) => {
                self.sender.handle_refusal(now, job, refusal);
            }
            (Step::Send, _) => self.sender.handle_result(now, result),
        }
        if has_restarted && !self.supervisor.is_starting() || self.contact != Contact::Answering {
            self.supervisor.start();
        }
        (self.contact, self.is_in_doubt, self.unanswered_probes) = (Contact::Answering, false, 0);
    }

    fn handle_no_answer(&mut self, step: Step) {
        self.is_in_doubt = true;
        match step {
            // The start-up goes on without this command. At any other time, it may be a restart.
            Step::Setup(_) if self.supervisor.is_starting() => return,
            Step::Setup(_) | Step::Send => self.supervisor.start(),
            Step::ChooseService(job) => {
                self.sender.fail(job, SILENT);
                self.supervisor.start();
            }
            Step::Probe => {
                self.contact = Contact::Lost;
                self.unanswered_probes += 1;
                self.sender.fail_all(SILENT);
            }
        }
        self.sender.fail_unanswered(SILENT);
        if self.unanswered_probes >= PROBES_BEFORE_REOPENING {
            self.unanswered_probes = 0;
            self.outputs.push_back(LinkOutput::Reopen { reason: SILENT.to_owned() });
        }
    }
}

impl Link for PeiLink {
    fn handle_opened(&mut self, now: Instant, _remote: Option<SocketAddr>) {
        self.contact = Contact::Awaited;
        self.proceed(now);
    }

    fn handle_closed(&mut self, now: Instant) {
        self.contact = Contact::Closed;
        (self.unanswered_probes, self.is_echo_off) = (0, false);
        if let Some(Open { step: Step::ChooseService(job), .. }) = self.open.take() {
            self.sender.fail(job, CLOSED);
        }
        self.sender.fail_all(CLOSED);
        self.receiver.interrupt();
        self.proceed(now);
    }

    fn handle_input(&mut self, now: Instant, _from: Option<SocketAddr>, bytes: &[u8]) {
        if self.last_emergency_at.take_if(|at| *at + EMERGENCIES_LAST <= now).is_some() {
            self.receiver.forget_emergencies();
        }
        for news in self.receiver.read(bytes) {
            match news {
                News::Event(event) => {
                    // A port that still brings signalling is not closed for want of an answer.
                    self.unanswered_probes = 0;
                    if matches!(event.kind, EventKind::Emergency { .. }) {
                        self.last_emergency_at = Some(now);
                    }
                    self.outputs.push_back(LinkOutput::Event(event));
                }
                News::Answer(answer) => self.handle_answer(now, answer),
                News::Delivery(from, delivery) => self.sender.handle_delivery(from, delivery),
                News::Reply(report) => self.sender.push_report(report),
            }
        }
        self.proceed(now);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        match self.contact {
            Contact::Closed => self.outputs.push_back(failed(ticket, CLOSED)),
            Contact::Lost => self.outputs.push_back(failed(ticket, SILENT)),
            Contact::Awaited | Contact::Answering => self.sender.push(ticket, command),
        }
        self.proceed(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        if let Some(open) = self.open.take_if(|open| open.until <= now) {
            self.handle_no_answer(open.step);
        }
        self.proceed(now);
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        let command = self.open.as_ref().map(|open| open.until).or(self.supervisor.deadline());
        let deadline = command.into_iter().chain(self.sender.deadline()).min();
        deadline.filter(|_| self.contact != Contact::Closed)
    }

    fn health(&self) -> Health {
        match self.contact {
            Contact::Closed => Health::Down(CLOSED.to_owned()),
            Contact::Awaited => Health::Down(NOT_YET.to_owned()),
            Contact::Lost => Health::Down(SILENT.to_owned()),
            Contact::Answering => {
                self.supervisor.fault().map_or(self.receiver.hearing.health(), Health::Down)
            }
        }
    }

    fn counters(&self) -> Counters {
        self.receiver.counters()
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(ReplayRadio::new(self.own))
    }
}
