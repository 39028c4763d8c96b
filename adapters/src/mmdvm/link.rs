//! A live link to a modem: starting it, polling it, and noticing when it is gone.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::frame::{self, Status};
use super::receiver::Receiver;
use super::sender::{Outputs, Sender, transmit};
use super::setup::{Setup, Version};
use super::stand_in::Modem;
use crate::framing::Framer;
use crate::{Command, Counters, Health, Link, LinkOutput, Outcome, StandIn, Ticket};

/// A modem that is not polled for two seconds falls back to idle.
const POLL_PERIOD: Duration = Duration::from_millis(250);
const RETRY_PERIOD: Duration = Duration::from_secs(1);
/// Opening the port restarts some boards, and they take seconds to come back.
const START_TIMEOUT: Duration = Duration::from_secs(10);
const POLL_TIMEOUT: Duration = Duration::from_secs(5);
/// A modem that has restarted answers polls but hears nothing, and no flag says so. Therefore it is
/// set up again this often, at a moment when the channel has been quiet for [`QUIET_TIME`].
const REFRESH_PERIOD: Duration = Duration::from_secs(30);
const QUIET_TIME: Duration = Duration::from_secs(2);

const CLOSED: &str = "the modem's port is not open";
const SILENT: &str = "the modem does not answer; check `device`, `baud` (115200 or 460800), and \
                      that no other program has the port";
const STARTING: &str = "the modem has not yet accepted its settings";
const LOCKED_OUT: &str = "the modem's lockout input is active, so it neither hears nor transmits";

enum State {
    Closed,
    AskingVersion,
    /// The first of the commands awaits its answer.
    Configuring(Version, VecDeque<Vec<u8>>),
    Running {
        version: Version,
        is_locked_out: bool,
        refresh_at: Instant,
    },
}

/// Times that count from when the port opened.
struct Clock {
    opened_at: Instant,
    answered_at: Instant,
    next_request: Instant,
    next_tick: Instant,
}

pub(super) struct ModemLink {
    setup: Setup,
    state: State,
    clock: Option<Clock>,
    framer: Framer,
    receiver: Receiver,
    sender: Sender,
    overloads: u64,
    outputs: Outputs,
}

impl ModemLink {
    pub(super) fn new(setup: Setup, receiver: Receiver, sender: Sender) -> Self {
        let (state, framer) = (State::Closed, Framer::new(frame::recognise));
        let (clock, overloads, outputs) = Default::default();
        Self { setup, state, clock, framer, receiver, sender, overloads, outputs }
    }

    fn fault(&self) -> Option<&'static str> {
        match self.state {
            State::Closed => Some(CLOSED),
            State::AskingVersion => Some(SILENT),
            State::Configuring(..) => Some(STARTING),
            State::Running { is_locked_out, .. } => is_locked_out.then_some(LOCKED_OUT),
        }
    }

    /// Sends what the present state awaits the answer to.
    fn request(&mut self, now: Instant) {
        let (request, period) = match &self.state {
            State::Closed => return,
            State::AskingVersion => (Some(frame::write(frame::VERSION, &[])), RETRY_PERIOD),
            State::Configuring(_, commands) => (commands.front().cloned(), RETRY_PERIOD),
            State::Running { .. } => (Some(frame::write(frame::STATUS, &[])), POLL_PERIOD),
        };
        request.into_iter().for_each(|request| transmit(request, &mut self.outputs));
        self.sender.note_poll();
        self.clock.iter_mut().for_each(|clock| clock.next_request = now + period);
    }

    fn enter(&mut self, now: Instant, state: State) {
        self.state = state;
        self.note_answer(now);
        self.request(now);
    }

    fn note_answer(&mut self, now: Instant) {
        self.clock.iter_mut().for_each(|clock| clock.answered_at = now);
    }

    fn close(&mut self, reason: &str) {
        (self.state, self.clock) = (State::Closed, None);
        self.sender.fail_all(reason, &mut self.outputs);
        self.sender.forget_modem();
    }

    fn reopen(&mut self, reason: String) {
        self.close(&reason);
        self.outputs.push_back(LinkOutput::Reopen { reason });
    }

    fn receive(&mut self, now: Instant, frames: Vec<Vec<u8>>) {
        let at = self.clock.as_ref().map(|clock| now - clock.opened_at);
        for (kind, data) in frames.iter().map(|bytes| frame::read(bytes)) {
            if !frame::is_traffic(kind) {
                self.receive_answer(now, kind, data);
                continue;
            }
            self.receiver.receive(at, kind, data);
            if let State::Running { refresh_at, .. } = &mut self.state {
                *refresh_at = (now + QUIET_TIME).max(*refresh_at);
            }
        }
    }

    fn receive_answer(&mut self, now: Instant, kind: u8, data: &[u8]) {
        match (&mut self.state, kind, data) {
            (State::AskingVersion, frame::VERSION, [_, ..]) => {
                match self.setup.read_version(data) {
                    Ok(version) => {
                        let Version { protocol, modes, description } = &version;
                        tracing::info!(?protocol, ?modes, description, "found an MMDVM modem");
                        self.sender.encoders.modes.clone_from(modes);
                        let commands = self.setup.commands(&version).into();
                        self.enter(now, State::Configuring(version, commands));
                    }
                    Err(reason) => self.reopen(reason),
                }
            }
            (State::Configuring(version, commands), frame::ACCEPTED, [accepted]) => {
                if commands.pop_front_if(|command| frame::read(command).0 == *accepted).is_none() {
                    return;
                }
                let (version, refresh_at) = (version.clone(), now + REFRESH_PERIOD);
                let next = match commands.is_empty() {
                    true => State::Running { version, is_locked_out: false, refresh_at },
                    false => State::Configuring(version, std::mem::take(commands)),
                };
                self.enter(now, next);
            }
            (State::Closed | State::AskingVersion, ..) => {}
            (_, frame::REFUSED, [frame::SET_FREQUENCY, _]) => self.reopen(
                "the modem refuses the frequency; check `frequency_hz` against its bands".into(),
            ),
            (_, frame::REFUSED, [frame::SET_CONFIGURATION, code]) => self.reopen(format!(
                "the modem refuses its settings (reason {code}); check `modes` and `duplex`"
            )),
            (State::Running { .. }, frame::REFUSED, [refused, code]) => {
                let reason =
                    format!("the modem refused a frame of type {refused:02X} (reason {code})");
                tracing::warn!("{reason}");
                self.sender.fail_job(&reason, &mut self.outputs);
            }
            (State::Running { version, is_locked_out, .. }, frame::STATUS, _) => {
                let Some(status) = Status::read(data, version.protocol) else { return };
                *is_locked_out = status.is_locked_out;
                self.note_status(now, status);
            }
            _ => {}
        }
    }

    fn note_status(&mut self, now: Instant, status: Status) {
        self.note_answer(now);
        if status.is_locked_out {
            self.sender.fail_all(LOCKED_OUT, &mut self.outputs);
        }
        self.sender.note_status(now, status, &mut self.outputs);
        self.overloads += u64::from(status.is_overloaded);
        // Ever more seldom, because every status may say it.
        if status.is_overloaded && self.overloads.is_power_of_two() {
            let count = self.overloads;
            tracing::warn!(count, "the modem's receiver is overloaded; lower the radio's audio");
        }
    }

    fn refresh(&mut self, now: Instant) {
        if let State::Running { version, refresh_at, .. } = &mut self.state
            && now >= *refresh_at
            && self.sender.is_idle()
        {
            *refresh_at = now + REFRESH_PERIOD;
            for command in self.setup.commands(version) {
                transmit(command, &mut self.outputs);
            }
        }
    }

    /// Passes on what was heard, and sends what is due.
    fn settle(&mut self, now: Instant) {
        let events = self.receiver.events.drain(..);
        let events = events.filter(|event| self.sender.encoders.note_event(now, event));
        self.outputs.extend(events.map(LinkOutput::Event));
        let activity = std::mem::take(&mut self.receiver.activity);
        if let Some(reason) = self.fault() {
            return self.sender.fail_all(reason, &mut self.outputs);
        }
        self.sender.note_activity(now, &activity, &mut self.outputs);
        self.sender.send_due(now, &mut self.outputs);
        if self.sender.wants_poll() {
            self.request(now);
        }
    }
}

impl Link for ModemLink {
    fn handle_opened(&mut self, now: Instant, _remote: Option<SocketAddr>) {
        self.framer.restart();
        let next_tick = now + POLL_PERIOD;
        self.clock = Some(Clock { opened_at: now, answered_at: now, next_request: now, next_tick });
        self.enter(now, State::AskingVersion);
    }

    fn handle_closed(&mut self, now: Instant) {
        self.close(CLOSED);
        let frames = self.framer.flush();
        self.receive(now, frames);
        self.receiver.end();
        self.settle(now);
    }

    fn handle_input(&mut self, now: Instant, _from: Option<SocketAddr>, bytes: &[u8]) {
        let frames = self.framer.push(bytes);
        self.receive(now, frames);
        self.settle(now);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        match self.sender.encoders.supports(&command) {
            true => self.sender.push(ticket, command, &mut self.outputs),
            false => {
                self.outputs.push_back(LinkOutput::Done { ticket, outcome: Outcome::Unsupported })
            }
        }
        self.settle(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        if let Some(clock) = self.clock.as_mut().filter(|clock| now >= clock.next_tick) {
            clock.next_tick = now + POLL_PERIOD;
            let frames = self.framer.tick();
            self.receive(now, frames);
        }
        if let Some(clock) = &self.clock {
            let is_running = matches!(self.state, State::Running { .. });
            if now >= clock.answered_at + if is_running { POLL_TIMEOUT } else { START_TIMEOUT } {
                self.reopen(SILENT.to_owned());
            } else if now >= clock.next_request {
                self.refresh(now);
                self.request(now);
            }
        }
        self.settle(now);
    }

    fn handle_shutdown(&mut self, _now: Instant) {
        self.sender.release(&mut self.outputs);
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        let clock = self.clock.as_ref()?;
        [clock.next_request, clock.next_tick].into_iter().chain(self.sender.deadline()).min()
    }

    fn health(&self) -> Health {
        self.fault()
            .map_or_else(|| self.receiver.health(), |reason| Health::Down(reason.to_owned()))
    }

    fn counters(&self) -> Counters {
        self.framer.counters() + self.receiver.counters()
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(Modem::new())
    }
}
