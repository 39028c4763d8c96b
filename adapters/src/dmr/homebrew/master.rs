//! Repeaters log in to the gateway.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::packet::{Packet, Tag, login_key};
use super::role::{Admission, Role, Station};
use super::stand_in::Repeaters;
use crate::StandIn;
use crate::dmr::network::{Outputs, same_host, transmit};
use crate::dmr::recent::Recent;

pub(super) const MOST_REPEATERS: usize = 256;

pub(super) struct Master {
    password: String,
    timeout: Duration,
    seed: u64,
    salts_made: u64,
    /// If there is one, only its host may log in.
    remote: Option<SocketAddr>,
    /// Apart from the sessions, so that asking for a salt disturbs nobody who is logged in.
    challenges: Recent<(SocketAddr, u32), Challenge>,
    sessions: BTreeMap<u32, Session>,
    last_wrong_password: Option<u32>,
}

struct Challenge {
    salt: [u8; 4],
    expires: Instant,
}

struct Session {
    address: SocketAddr,
    expires: Instant,
    /// A repeater ignores traffic until it has sent its configuration.
    ready: bool,
}

impl Master {
    pub(super) fn new(password: String, timeout: Duration, seed: u64) -> Self {
        Self {
            password,
            timeout,
            seed,
            salts_made: 0,
            remote: None,
            challenges: Recent::default(),
            sessions: BTreeMap::new(),
            last_wrong_password: None,
        }
    }

    /// The salt is hashed, so that one says nothing about the next.
    fn challenge(&mut self, now: Instant, from: SocketAddr, id: u32) -> [u8; 4] {
        self.salts_made += 1;
        let hash =
            Sha256::digest([self.seed, self.salts_made].map(u64::to_be_bytes).as_flattened());
        let salt = std::array::from_fn(|index| hash[index]);
        self.challenges.insert((from, id), Challenge { salt, expires: now + self.timeout });
        salt
    }

    fn log_in(&mut self, now: Instant, from: SocketAddr, id: u32, key: &[u8]) -> bool {
        let challenge = self.challenges.remove(&(from, id));
        let Some(Challenge { salt, .. }) = challenge.filter(|it| now < it.expires) else {
            return false;
        };
        if !bool::from(login_key(&salt, &self.password).ct_eq(key)) {
            self.last_wrong_password = Some(id);
            return false;
        }
        if self.sessions.len() >= MOST_REPEATERS && !self.sessions.contains_key(&id) {
            return false;
        }
        tracing::info!(repeater = id, %from, "DMR repeater logged in");
        self.last_wrong_password = None;
        self.sessions
            .insert(id, Session { address: from, expires: now + self.timeout, ready: false });
        true
    }

    /// The ID under which `from` is logged in. Some gateways pass on another in their traffic.
    fn logged_in(&self, from: SocketAddr, packet: Option<Packet<'_>>) -> Option<u32> {
        let is_here = |id: &u32| self.sessions.get(id).is_some_and(|it| it.address == from);
        match packet {
            Some(packet) if !matches!(packet.tag, Tag::Traffic | Tag::Unused) => {
                packet.repeater().filter(is_here)
            }
            _ => {
                let stated = packet.and_then(Packet::repeater);
                stated.into_iter().chain(self.sessions.keys().copied()).find(is_here)
            }
        }
    }
}

impl Role for Master {
    fn open(&mut self, _now: Instant, remote: Option<SocketAddr>, _out: &mut Outputs) {
        self.remote = remote;
        self.sessions.clear();
    }

    fn handle(
        &mut self,
        now: Instant,
        from: SocketAddr,
        packet: Option<Packet<'_>>,
        out: &mut Outputs,
    ) -> Admission {
        if self.remote.is_some_and(|remote| !same_host(remote, from)) {
            return Admission::Foreign;
        }
        let mut answer = |tag: Tag, field: [u8; 4]| transmit(Some(from), tag.write(&[&field]), out);
        let request = packet.and_then(|packet| Some((packet.tag, packet.repeater()?, packet.body)));
        let logged_in = self.logged_in(from, packet);
        match (request, logged_in) {
            (Some((Tag::Login, id, _)), _) => {
                answer(Tag::Accepted, self.challenge(now, from, id));
                Admission::LoggingIn
            }
            (Some((Tag::Key, id, body)), _) => {
                let accepted = self.log_in(now, from, id, &body[4..]);
                answer(if accepted { Tag::Accepted } else { Tag::Refused }, id.to_be_bytes());
                if accepted { Admission::LoggingIn } else { Admission::Foreign }
            }
            (Some((Tag::Logout, ..)), Some(id)) => {
                tracing::warn!(repeater = id, "DMR repeater logged out");
                self.sessions.remove(&id);
                Admission::LoggingIn
            }
            (_, Some(id)) => {
                match request {
                    Some((Tag::Configuration | Tag::Options, ..)) => {
                        answer(Tag::Accepted, id.to_be_bytes());
                    }
                    Some((Tag::Ping, ..)) => answer(Tag::Pong, id.to_be_bytes()),
                    _ => {}
                }
                let session = Session { address: from, expires: now + self.timeout, ready: true };
                self.sessions.insert(id, session);
                Admission::From(Station::Repeater { id, address: from })
            }
            // After our restart, this is what makes a repeater log in again.
            (Some((Tag::Traffic | Tag::Ping | Tag::Configuration | Tag::Options, id, _)), None) => {
                answer(Tag::Refused, id.to_be_bytes());
                Admission::Foreign
            }
            (_, None) => Admission::Foreign,
        }
    }

    fn handle_timeout(&mut self, now: Instant, _out: &mut Outputs) {
        for (id, _) in self.sessions.extract_if(.., |_, session| now >= session.expires) {
            tracing::warn!(repeater = id, "DMR repeater fell silent; check it and its network");
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.sessions.values().map(|session| session.expires).min()
    }

    fn sign_off(&mut self, out: &mut Outputs) {
        for (id, session) in std::mem::take(&mut self.sessions) {
            transmit(Some(session.address), Tag::Closing.write(&[&id.to_be_bytes()]), out);
        }
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(Repeaters::new(self.password.clone()))
    }

    fn stations(&self) -> Result<Vec<Station>, String> {
        let ready = self.sessions.iter().filter(|(_, session)| session.ready);
        let stations: Vec<Station> =
            ready.map(|(id, it)| Station::Repeater { id: *id, address: it.address }).collect();
        match self.last_wrong_password {
            _ if !stations.is_empty() => Ok(stations),
            Some(id) => Err(format!(
                "no repeater is logged in, and {id} gave a wrong password; set the same one at \
                 both ends"
            )),
            None => Err("no repeater is logged in; give one this link's `listen` address and \
                         password as its master"
                .to_owned()),
        }
    }
}
