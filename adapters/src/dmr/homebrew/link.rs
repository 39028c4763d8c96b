//! A live Homebrew link, in any role.

use std::net::SocketAddr;
use std::time::Instant;

use super::packet::{Dmrd, Packet, Tag};
use super::role::{Admission, Role, Station};
use super::sender::Sender;
use crate::dmr::network::{Ear, Outputs, PORT_CLOSED};
use crate::pacing::failed;
use crate::{Command, Counters, Health, Link, LinkOutput, Outcome, StandIn, Ticket, UnitNumber};

pub(super) struct HomebrewLink {
    role: Box<dyn Role>,
    is_open: bool,
    ear: Ear,
    sender: Sender,
    outputs: Outputs,
}

impl HomebrewLink {
    pub(super) fn new(role: Box<dyn Role>, sender: Sender, unit_id: Option<UnitNumber>) -> Self {
        Self { role, is_open: false, ear: Ear::new(unit_id), sender, outputs: Outputs::new() }
    }

    fn stations(&self) -> Result<Vec<Station>, String> {
        if self.is_open { self.role.stations() } else { Err(PORT_CLOSED.to_owned()) }
    }

    /// Fails what can no longer be sent, and sends what is due.
    fn settle(&mut self, now: Instant) {
        let stations = self.stations();
        let (stations, reason) = match &stations {
            Ok(stations) => (stations.as_slice(), "the repeater is no longer logged in"),
            Err(reason) => (&[][..], reason.as_str()),
        };
        self.sender.keep_only(stations, reason, &mut self.outputs);
        self.sender.send_due(now, &mut self.outputs);
    }
}

impl Link for HomebrewLink {
    fn handle_opened(&mut self, now: Instant, remote: Option<SocketAddr>) {
        self.is_open = true;
        self.role.open(now, remote, &mut self.outputs);
    }

    fn handle_closed(&mut self, now: Instant) {
        self.is_open = false;
        self.settle(now);
    }

    fn handle_input(&mut self, now: Instant, from: Option<SocketAddr>, bytes: &[u8]) {
        let at = self.ear.note_datagram(now);
        let packet = Packet::read(bytes);
        let admission = from.map(|from| self.role.handle(now, from, packet, &mut self.outputs));
        match (admission.unwrap_or(Admission::Foreign), packet) {
            (Admission::Foreign, _) => return self.ear.note_foreign(from),
            (Admission::From(station), Some(packet @ Packet { tag: Tag::Traffic, .. })) => {
                let Some(mut dmrd) = Dmrd::read(packet) else {
                    return self.ear.receiver.reception.reject();
                };
                dmrd.repeater = station.site().unwrap_or(dmrd.repeater);
                dmrd.deliver(at, &mut self.ear.receiver);
                self.sender.note_burst(now, station, &dmrd);
            }
            (_, None) => self.ear.receiver.reception.reject(),
            (_, Some(_)) => {}
        }
        for event in self.ear.take_events() {
            if let Some(talkgroup) = event.talkgroup {
                self.sender.note_talkgroup(talkgroup, event.channel);
            }
            self.outputs.push_back(LinkOutput::Event(event));
        }
        self.settle(now);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        match self.stations() {
            _ if !self.sender.supports(&command) => {
                self.outputs.push_back(LinkOutput::Done { ticket, outcome: Outcome::Unsupported });
            }
            Err(reason) => self.outputs.push_back(failed(ticket, &reason)),
            Ok(stations) => {
                self.sender.push(ticket, &command, &stations, &mut self.outputs);
                self.sender.send_due(now, &mut self.outputs);
            }
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.is_open {
            self.role.handle_timeout(now, &mut self.outputs);
            self.settle(now);
        }
    }

    fn handle_shutdown(&mut self, now: Instant) {
        if self.is_open {
            self.role.sign_off(&mut self.outputs);
            self.handle_closed(now);
        }
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        let deadlines = [self.role.deadline(), self.sender.deadline()];
        deadlines.into_iter().flatten().min().filter(|_| self.is_open)
    }

    fn health(&self) -> Health {
        self.stations().map_or_else(Health::Down, |_| self.ear.receiver.reception.hearing.health())
    }

    fn counters(&self) -> Counters {
        self.ear.receiver.reception.counters
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        self.role.stand_in()
    }
}
