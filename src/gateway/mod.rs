//! The whole gateway as one state machine without I/O: the SIP endpoint, the procedures, and the
//! gate that keeps their effects behind the store.
//!
//! After any `handle_*`, drain [`Gateway::poll_output`], and call [`Gateway::handle_timeout`] at
//! [`Gateway::poll_deadline`]. Answer each [`Output::Commit`] with [`Gateway::handle_committed`].

mod gate;
mod rescue;
#[cfg(test)]
mod simulation;
mod standby;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use iwf_adapters::{Command, Health, Outcome, RadioEvent, Ticket};

use self::gate::Gate;
pub use self::rescue::Rescue;
pub use self::standby::StoreMark;
use crate::config::Config;
use crate::identity::LinkName;
use crate::procedures::{
    Action, ActionResult, ActionTicket, AlertView, Answer, Changes, Effect, Histogram, InviteEvent,
    MediaCommand, MediaReport, Procedures, Snapshot,
};
use crate::sip::{Advertised, Endpoint, Event, NextHop, Source, Transmit};
use crate::time::{Now, earliest};

/// What a running link tells the gateway.
#[derive(Debug, Clone, PartialEq)]
pub enum LinkReport {
    Event(RadioEvent),
    Done(Ticket, Outcome),
    Health(Health),
}

#[derive(Debug)]
pub enum Output {
    Sip(Transmit),
    Media(MediaCommand),
    Air {
        link: LinkName,
        ticket: Ticket,
        command: Command,
    },
    /// Only one is outstanding at a time.
    Commit(Arc<Changes>),
    /// To be carried out before the next output is taken.
    Rescue(Rescue),
    ActionDone {
        ticket: ActionTicket,
        result: Box<ActionResult>,
    },
    /// An alert as it is after a change.
    Changed(Arc<AlertView>),
}

/// What an earlier run has left.
#[derive(Debug, Default)]
pub struct Legacy {
    pub stored: Snapshot,
    /// What was in the rescue file.
    pub rescued: Changes,
    /// The time since the machine started, which lost any rescue file of a run before that.
    pub uptime: Option<Duration>,
}

pub struct Gateway {
    endpoint: Endpoint,
    procedures: Procedures,
    gate: Gate,
    is_standby: bool,
}

impl Gateway {
    /// Outside tests, the seeds must come from the system's random source.
    pub fn new(now: Now, config: Arc<Config>, advertised: Advertised, seeds: [u64; 2]) -> Self {
        Self {
            endpoint: Endpoint::new(seeds[0], advertised),
            procedures: Procedures::new(now, config, seeds[1]),
            gate: Gate::default(),
            is_standby: false,
        }
    }

    pub fn handle_start(&mut self, now: Now, Legacy { mut stored, rescued, uptime }: Legacy) {
        if let Some(uptime) = uptime {
            self.procedures.note_boot(now, uptime);
        }
        if !rescued.is_empty() {
            self.procedures.record_health(now, Ok("changes that the store lacked are taken up"));
            stored.drop_outdated_by(&rescued);
            // They are newer, so they come first where a user has an alert in both.
            let newer = rescued.clone().into_snapshot();
            stored.alerts.splice(..0, newer.alerts);
            stored.states.extend(newer.states);
            self.gate.adopt(rescued);
        }
        self.procedures.handle_restore(now, stored);
    }

    /// Takes the content of a store that has opened since the start.
    pub fn handle_restore(&mut self, now: Now, mut snapshot: Snapshot) {
        self.gate.drop_outdated(&mut snapshot);
        self.procedures.handle_restore(now, snapshot);
    }

    pub fn handle_reload(&mut self, now: Now, config: Arc<Config>) {
        self.procedures.handle_reload(now, config);
    }

    pub fn handle_sip(&mut self, now: Now, source: Source, bytes: Bytes) {
        let admit = |source: &_, request: &_| self.procedures.admits(source, request);
        self.endpoint.handle_message(now.instant, source, bytes, admit);
        self.take_sip_events(now);
    }

    pub fn handle_sip_failure(&mut self, now: Now, hop: &NextHop, reason: &str) {
        self.endpoint.handle_transport_failure(now.instant, hop, reason);
        self.take_sip_events(now);
    }

    pub fn handle_media(&mut self, now: Now, report: MediaReport) {
        self.procedures.handle_media(now, report);
    }

    /// The gateway is about to stop.
    pub fn handle_stop(&mut self, now: Now) {
        self.procedures.release_all_calls(now);
    }

    pub fn handle_resolved(&mut self, host: String, addresses: Vec<IpAddr>) {
        self.procedures.handle_resolved(host, addresses);
    }

    pub fn handle_link(&mut self, now: Now, link: &LinkName, report: LinkReport) {
        match report {
            LinkReport::Event(event) => self.procedures.handle_radio_event(now, link, event),
            LinkReport::Done(ticket, outcome) => {
                self.procedures.handle_air_outcome(now, ticket, outcome)
            }
            LinkReport::Health(health) => self.procedures.handle_link_health(now, link, health),
        }
    }

    pub fn handle_action(
        &mut self,
        now: Now,
        ticket: ActionTicket,
        operator: &str,
        action: Action,
    ) {
        self.procedures.handle_action(now, ticket, operator, action);
    }

    /// Takes the outcome of the last [`Output::Commit`].
    pub fn handle_committed(&mut self, now: Now, result: Result<(), String>) {
        let had_failed = self.gate.fault().is_some();
        self.gate.handle_committed(now, result);
        self.report_store(now, had_failed);
    }

    /// Puts a fault of something around the gateway, or its end, in the log and the audit trail.
    pub fn handle_health(&mut self, now: Now, report: Result<&str, &str>) {
        self.procedures.record_health(now, report);
        // The gateway may stop before it is next polled.
        self.procedures.write_log();
    }

    /// The rescue file is gone. It is written anew at the store's next failure.
    pub fn handle_rescue_failed(&mut self) {
        self.gate.handle_rescue_failed();
    }

    /// The store has lost records to `damage`, so every live alert goes into it again.
    pub fn handle_store_replaced(&mut self, now: Now, damage: &str) {
        self.procedures.record_health(now, Err(damage));
        self.procedures.store_alerts_again();
    }

    pub fn handle_timeout(&mut self, now: Now) {
        let had_failed = self.gate.fault().is_some();
        self.gate.handle_timeout(now);
        self.report_store(now, had_failed);
        self.endpoint.handle_timeout(now.instant);
        self.take_sip_events(now);
        if !self.is_standby {
            self.procedures.handle_timeout(now);
        }
    }

    fn report_store(&mut self, now: Now, had_failed: bool) {
        match (had_failed, self.gate.fault()) {
            (false, Some(fault)) => self.procedures.record_health(now, Err(fault)),
            (true, None) => self.procedures.note_store_recovered(now),
            _ => {}
        }
    }

    fn take_sip_events(&mut self, now: Now) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Request { id, .. } if self.is_standby => self.turn_away(now, id),
                Event::Request { id, source, request } => {
                    self.procedures.handle_request(now, id, &source, request);
                }
                Event::Response { id, response } => {
                    self.procedures.handle_answer(now, id, Answer::Response(response));
                }
                Event::Failed { id, failure } => {
                    self.procedures.handle_answer(now, id, Answer::Silence(failure.to_string()));
                }
                Event::Cancelled { id } => {
                    self.procedures.handle_invite_event(now, id, InviteEvent::Cancelled)
                }
                Event::Acknowledged { id, ack } => {
                    self.procedures.handle_invite_event(now, id, InviteEvent::Acknowledged(ack))
                }
                Event::Unacknowledged { id } => {
                    self.procedures.handle_invite_event(now, id, InviteEvent::Unacknowledged)
                }
            }
        }
    }

    pub fn poll_output(&mut self, now: Now) -> Option<Output> {
        loop {
            if let Some(transmit) = self.endpoint.poll_transmit() {
                return Some(Output::Sip(transmit));
            }
            if self.is_standby {
                self.discard_work();
                return None;
            }
            if let Some(order) = self.gate.poll_rescue() {
                return Some(Output::Rescue(order));
            }
            if let Some(changes) = self.gate.poll_commit(now) {
                return Some(Output::Commit(changes));
            }
            match self.gate.poll_effect() {
                Some(effect) => match self.perform(now, effect) {
                    Some(output) => return Some(output),
                    None => self.take_sip_events(now),
                },
                None if self.gate.collect(now, &mut self.procedures) => {}
                None => {
                    self.procedures.write_log();
                    let media = self.procedures.poll_media().map(Output::Media);
                    return media.or_else(|| self.gate.poll_view().map(Output::Changed));
                }
            }
        }
    }

    fn perform(&mut self, now: Now, effect: Effect) -> Option<Output> {
        match effect {
            Effect::Request { id, hop, request } => {
                self.procedures.note_request_gone(id);
                self.endpoint.send_request(now.instant, id, &hop, *request)
            }
            Effect::StopRetransmitting(id) => self.endpoint.stop_retransmitting(id),
            Effect::Cancel(id) => self.endpoint.cancel(now.instant, id),
            Effect::Respond { id, response } => self.endpoint.respond(now.instant, id, response),
            Effect::Air { ticket, only_if_stored: true, .. } if self.gate.fault().is_some() => {
                let outcome =
                    Outcome::Failed("the alert is neither stored nor delivered".to_owned());
                self.procedures.handle_air_outcome(now, ticket, outcome);
            }
            Effect::Air { link, ticket, command, .. } => {
                return Some(Output::Air { link, ticket, command });
            }
            Effect::ActionDone { ticket, result } => {
                return Some(Output::ActionDone { ticket, result });
            }
        }
        None
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        earliest([
            self.endpoint.poll_deadline(),
            self.procedures.poll_deadline().filter(|_| !self.is_standby),
            self.gate.poll_deadline(),
        ])
    }

    /// Whether every change is in the store, or the store has failed.
    pub fn is_settled(&self) -> bool {
        self.gate.fault().is_some() || self.gate.is_idle() && !self.procedures.has_changes()
    }

    pub fn store_fault(&self) -> Option<&str> {
        self.gate.fault()
    }

    pub fn commit_time(&self) -> &Histogram {
        self.gate.commit_time()
    }

    pub fn procedures(&self) -> &Procedures {
        &self.procedures
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }
}
