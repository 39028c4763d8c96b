//! The other end of a Homebrew login, for replays.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use super::master::{MOST_REPEATERS, Master};
use super::packet::{Packet, Tag};
use super::peer::{Peer, Registration};
use super::role::Role;
use crate::dmr::network::Outputs;
use crate::{LinkOutput, StandIn, Writes};

/// A stand-in hears only the gateway, so the address does not matter.
const GATEWAY: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
const TIMEOUT: Duration = Duration::from_secs(60);

fn drive(out: &mut Writes, step: impl FnOnce(&mut Outputs)) {
    let mut outputs = Outputs::new();
    step(&mut outputs);
    out.extend(outputs.into_iter().filter_map(|output| match output {
        LinkOutput::Transmit { bytes, .. } => Some(bytes),
        _ => None,
    }));
}

/// The trace's own logins, pings and logouts belong to a session that is over.
fn is_of_a_session(piece: &[u8]) -> bool {
    Packet::read(piece).is_some_and(|packet| packet.tag != Tag::Traffic)
}

/// Each repeater in the trace logs in to the gateway when it first has something to send.
pub(super) struct Repeaters {
    password: String,
    by_id: BTreeMap<u32, Peer>,
}

impl Repeaters {
    pub(super) fn new(password: String) -> Self {
        Self { password, by_id: BTreeMap::new() }
    }
}

impl StandIn for Repeaters {
    fn handle_input(&mut self, now: Instant, bytes: &[u8], out: &mut Writes) {
        let packet = Packet::read(bytes);
        let addressee = match packet.and_then(Packet::repeater) {
            Some(id) if self.by_id.contains_key(&id) => self.by_id.get_mut(&id),
            // A salt comes without an ID.
            _ => self.by_id.values_mut().find(|peer| peer.awaits_salt()),
        };
        if let Some(peer) = addressee {
            drive(out, |outputs| _ = peer.handle(now, GATEWAY, packet, outputs));
        }
    }

    fn handle_tick(&mut self, now: Instant, out: &mut Writes) {
        drive(out, |outputs| {
            self.by_id.values_mut().for_each(|it| it.handle_timeout(now, outputs))
        });
    }

    fn play(&mut self, now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        if is_of_a_session(piece) {
            return true;
        }
        let id = Packet::read(piece).and_then(Packet::repeater);
        let has_room = self.by_id.len() < MOST_REPEATERS;
        if let Some(id) = id.filter(|id| has_room && !self.by_id.contains_key(id)) {
            let mut peer = Peer::new(Registration::of(id), self.password.clone(), TIMEOUT);
            drive(out, |outputs| peer.open(now, Some(GATEWAY), outputs));
            self.by_id.insert(id, peer);
        }
        let is_ready = self.by_id.values().all(|peer| peer.stations().is_ok());
        out.extend(is_ready.then(|| piece.to_vec()));
        is_ready
    }

    fn sign_off(&mut self, out: &mut Writes) {
        drive(out, |outputs| self.by_id.values_mut().for_each(|peer| peer.sign_off(outputs)));
    }
}

/// A master, to which the gateway logs in.
pub(super) struct Network(Master);

impl Network {
    pub(super) fn new(password: String) -> Self {
        Self(Master::new(password, TIMEOUT, 0))
    }
}

impl StandIn for Network {
    fn handle_input(&mut self, now: Instant, bytes: &[u8], out: &mut Writes) {
        drive(out, |outputs| _ = self.0.handle(now, GATEWAY, Packet::read(bytes), outputs));
    }

    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        let is_ready = self.0.stations().is_ok();
        out.extend((is_ready && !is_of_a_session(piece)).then(|| piece.to_vec()));
        is_ready
    }

    fn sign_off(&mut self, out: &mut Writes) {
        drive(out, |outputs| self.0.sign_off(outputs));
    }
}
