//! A live IP Site Connect link of either maker.

use std::net::SocketAddr;
use std::time::Instant;

use super::authentication::Key;
use super::membership::Membership;
use super::stand_in::MototrboMaster;
use crate::dmr::network::{Ear, Outputs, PORT_CLOSED, same_endpoint};
use crate::dmr::receiver::ReadFrame;
use crate::stand_in::Verbatim;
use crate::{Command, Counters, Health, Link, LinkOutput, Outcome, StandIn, Ticket, UnitNumber};

#[derive(Clone)]
pub(super) struct Options {
    pub(super) read: ReadFrame,
    /// What another link transmits under, into the same system.
    pub(super) own_id: Option<UnitNumber>,
    pub(super) key: Option<Key>,
    /// Set where the link registers.
    pub(super) peer_id: Option<u32>,
}

pub(super) struct IpscLink {
    read: ReadFrame,
    key: Option<Key>,
    membership: Option<Membership>,
    /// Set while the port is open.
    remote: Option<SocketAddr>,
    ear: Ear,
    outputs: Outputs,
}

impl IpscLink {
    pub(super) fn new(Options { read, own_id, key, peer_id }: Options) -> Self {
        let membership = peer_id.map(|id| Membership::new(id, key.clone()));
        Self { read, key, membership, remote: None, ear: Ear::new(own_id), outputs: Outputs::new() }
    }

    /// The packet without its digest, if its sender may use the link.
    fn admit<'a>(&mut self, now: Instant, from: SocketAddr, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let is_remote = self.remote.is_some_and(|remote| same_endpoint(remote, from));
        let is_known = is_remote || self.membership.as_ref().is_some_and(|it| it.has_peer_at(from));
        let Some(packet) = self.key.as_ref().map_or(Some(bytes), |key| key.verify(bytes)) else {
            // With the wrong key nothing is heard, and that must show.
            if is_known {
                self.ear.receiver.reception.hearing.record(false);
            }
            return None;
        };
        match &mut self.membership {
            Some(member) if is_remote => member.handle_master(now, packet, &mut self.outputs),
            Some(member) if is_known => member.handle_peer(now, from, packet, &mut self.outputs),
            Some(member) => member.note_stranger(packet),
            None => {}
        }
        is_known.then_some(packet)
    }

    fn open_membership(&mut self) -> Option<(&mut Membership, &mut Outputs)> {
        self.remote.and(self.membership.as_mut()).zip(Some(&mut self.outputs))
    }
}

impl Link for IpscLink {
    fn handle_opened(&mut self, now: Instant, remote: Option<SocketAddr>) {
        self.remote = remote;
        if let Some((membership, out)) = self.open_membership() {
            membership.open(now, out);
        }
    }

    fn handle_closed(&mut self, _now: Instant) {
        self.remote = None;
    }

    fn handle_input(&mut self, now: Instant, from: Option<SocketAddr>, bytes: &[u8]) {
        let at = self.ear.note_datagram(now);
        let Some(packet) = from.and_then(|from| self.admit(now, from, bytes)) else {
            return self.ear.note_foreign(from);
        };
        if (self.read)(&mut self.ear.receiver, at, packet).is_none() {
            self.ear.receiver.reception.reject();
        }
        self.outputs.extend(self.ear.take_events().map(LinkOutput::Event));
    }

    fn handle_command(&mut self, _now: Instant, ticket: Ticket, _command: Command) {
        self.outputs.push_back(LinkOutput::Done { ticket, outcome: Outcome::Unsupported });
    }

    fn handle_timeout(&mut self, now: Instant) {
        if let Some((membership, out)) = self.open_membership() {
            membership.handle_timeout(now, out);
        }
    }

    fn handle_shutdown(&mut self, _now: Instant) {
        if let Some((membership, out)) = self.open_membership() {
            membership.sign_off(out);
        }
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        self.remote.and(self.membership.as_ref()?.deadline())
    }

    fn health(&self) -> Health {
        if self.remote.is_none() {
            return Health::Down(PORT_CLOSED.to_owned());
        }
        let trouble = self.membership.as_ref().and_then(Membership::trouble);
        trouble.map_or_else(|| self.ear.receiver.reception.hearing.health(), Health::Down)
    }

    fn counters(&self) -> Counters {
        self.ear.receiver.reception.counters
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        match (&self.membership, &self.key) {
            (None, None) => Box::new(Verbatim),
            (_, key) => Box::new(MototrboMaster { key: key.clone() }),
        }
    }
}
