//! Feeds the modem's transmit buffers, and takes it into each mode and out again.
//!
//! The modem answers a frame only to refuse it. It works in order, so a frame counts as sent when a
//! later status request has been answered.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::encoders::{Encoders, Frames};
use super::frame::{self, Mode, Status};
use super::receiver::Activity;
use crate::pacing::{TransmitQueue, failed};
use crate::{Command, LinkOutput, Outcome, Ticket};

/// An idle modem's buffers are empty, and each holds at least this many frames.
const ROOM_WHEN_IDLE: u8 = 4;
/// Until then a status may not yet show that the modem has begun to transmit.
const KEYING_TIME: Duration = Duration::from_millis(100);
/// How long a duplex modem's DMR carrier stays on after the last burst in either direction.
const HANG_TIME: Duration = Duration::from_secs(3);
/// No command takes this long, and no buffer as long to empty.
const PATIENCE: Duration = Duration::from_secs(15);

pub(super) type Outputs = VecDeque<LinkOutput>;

pub(super) fn transmit(bytes: Vec<u8>, out: &mut Outputs) {
    out.push_back(LinkOutput::Transmit { to: None, bytes });
}

struct Job {
    ticket: Ticket,
    unwritten: Frames,
    give_up_at: Instant,
}

pub(super) struct Sender {
    pub(super) encoders: Encoders,
    duplex: bool,
    queue: TransmitQueue,
    job: Option<Job>,
    /// The mode that the modem was put in, and when it was last used. `None` is idle.
    mode: Option<(Mode, Instant)>,
    room: [u8; 3],
    /// Frames that the next status may not yet know of.
    written_since_poll: u8,
    awaits_status: bool,
}

impl Sender {
    pub(super) fn new(encoders: Encoders, duplex: bool) -> Self {
        let (queue, job, mode, room, written_since_poll, awaits_status) = Default::default();
        Self { encoders, duplex, queue, job, mode, room, written_since_poll, awaits_status }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.job.is_none() && self.mode.is_none()
    }

    /// Whether a status would settle a command, and could not be confused with an earlier one.
    pub(super) fn wants_poll(&self) -> bool {
        !self.awaits_status
            && self.written_since_poll > 0
            && self.job.as_ref().is_some_and(|job| job.unwritten.is_empty())
    }

    pub(super) fn note_poll(&mut self) {
        (self.written_since_poll, self.awaits_status) = (0, true);
    }

    pub(super) fn push(&mut self, ticket: Ticket, command: Command, out: &mut Outputs) {
        out.extend(self.queue.push(ticket, command));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.job.as_ref().map_or(self.queue.deadline(), |job| Some(job.give_up_at))
    }

    fn has_carrier(&self, mode: Mode) -> bool {
        self.duplex && mode == Mode::Dmr
    }

    pub(super) fn note_activity(&mut self, now: Instant, activity: &Activity, out: &mut Outputs) {
        // A duplex modem has a frequency of its own, and repeats nobody's speech on it.
        if activity.speech && !self.duplex {
            self.queue.note_speech(now);
        }
        match self.mode {
            None if activity.wake_up && self.duplex => self.enter(now, Mode::Dmr, out),
            Some((mode, _)) if activity.dmr && self.has_carrier(mode) => {
                self.mode = Some((mode, now))
            }
            _ => {}
        }
    }

    fn enter(&mut self, now: Instant, mode: Mode, out: &mut Outputs) {
        transmit(frame::write(frame::SET_MODE, &[mode as u8]), out);
        if self.has_carrier(mode) {
            transmit(frame::write(frame::DMR_CARRIER, &[1]), out);
        }
        self.mode = Some((mode, now));
        self.room = self.room.map(|room| room.max(ROOM_WHEN_IDLE));
    }

    /// Returns the modem to idle, where it hears every mode.
    pub(super) fn release(&mut self, out: &mut Outputs) {
        let Some((mode, _)) = self.mode.take() else { return };
        if self.has_carrier(mode) {
            transmit(frame::write(frame::DMR_CARRIER, &[0]), out);
        }
        transmit(frame::write(frame::SET_MODE, &[frame::IDLE]), out);
    }

    pub(super) fn note_status(&mut self, now: Instant, status: Status, out: &mut Outputs) {
        self.awaits_status = false;
        let is_current = self.written_since_poll == 0;
        self.room = status.room.map(|room| room.saturating_sub(self.written_since_poll));
        if let Some(Job { ticket, .. }) =
            self.job.take_if(|job| is_current && job.unwritten.is_empty())
        {
            out.push_back(LinkOutput::Done { ticket, outcome: Outcome::Sent });
        }
        let Some((mode, used_at)) = self.mode else { return };
        let wait = match status.is_transmitting {
            _ if self.has_carrier(mode) => HANG_TIME,
            true => PATIENCE,
            false => KEYING_TIME,
        };
        if is_current && now >= used_at + wait {
            self.release(out);
        }
    }

    /// Writes as much as the modem has room for.
    pub(super) fn send_due(&mut self, now: Instant, out: &mut Outputs) {
        if self.job.as_ref().is_some_and(|job| now >= job.give_up_at) {
            self.fail_job("the modem has no room for it, or stays in another mode", out);
        }
        let Some(mut job) = self.job.take().or_else(|| self.next_job(now, out)) else { return };
        while let Some((lane, air)) = job.unwritten.front() {
            if self.mode.is_none() {
                self.enter(now, lane.mode(), out);
            }
            let room = &mut self.room[*lane as usize];
            if *room == 0 || self.mode.is_some_and(|(mode, _)| mode != lane.mode()) {
                break;
            }
            transmit(lane.write(air), out);
            *room -= 1;
            self.written_since_poll = self.written_since_poll.saturating_add(1);
            self.mode = Some((lane.mode(), now));
            job.unwritten.pop_front();
        }
        self.job = Some(job);
    }

    fn next_job(&mut self, now: Instant, out: &mut Outputs) -> Option<Job> {
        loop {
            let (ticket, command) = self.queue.pop(now)?;
            let unwritten = self.encoders.encode(now, &command);
            if !unwritten.is_empty() {
                return Some(Job { ticket, unwritten, give_up_at: now + PATIENCE });
            }
            out.push_back(LinkOutput::Done { ticket, outcome: Outcome::Unsupported });
        }
    }

    pub(super) fn fail_job(&mut self, reason: &str, out: &mut Outputs) {
        out.extend(self.job.take().map(|job| failed(job.ticket, reason)));
    }

    pub(super) fn fail_all(&mut self, reason: &str, out: &mut Outputs) {
        self.fail_job(reason, out);
        out.extend(self.queue.fail_all(reason));
    }

    /// The modem is gone, and will be idle when it is back.
    pub(super) fn forget_modem(&mut self) {
        (self.mode, self.written_since_poll) = (None, 0);
    }
}
