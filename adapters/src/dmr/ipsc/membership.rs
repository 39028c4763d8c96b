//! Being a peer of a MOTOTRBO system. The master only introduces: each repeater sends its own
//! traffic, and only to those who have registered with it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::authentication::{Key, signed};
use super::mototrbo::{self, *};
use crate::dmr::network::{KEEP_ALIVE, Outputs, same_endpoint, transmit};

/// Three keep-alives in a row without an answer. A repeater that has restarted ignores them, and
/// sends us nothing until we register again.
const SILENCE: Duration = Duration::from_secs(4 * KEEP_ALIVE.as_secs());

const MOST_PEERS: usize = 256;
const LIST_ENTRY_BYTES: usize = 11;

const WANTS_CSBK: u8 = 0x80;
const IS_CONSOLE: u8 = 0x20;
const IS_AUTHENTICATED: u8 = 0x10;
const WANTS_DATA: u8 = 0x08;
const WANTS_VOICE: u8 = 0x04;

const RADIO_MODE_MASK: u8 = 0x30;

pub(super) struct Membership {
    id: u32,
    key: Option<Key>,
    master: Registration,
    peers: BTreeMap<u32, Peer>,
    wants_list: bool,
    next_round: Option<Instant>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Registration {
    /// Asked for since then.
    Pending(Instant),
    /// Last confirmed then.
    Held(Instant),
    Unanswered,
}

impl Registration {
    /// Ages the registration, and gives whether it still holds.
    fn holds_at(&mut self, now: Instant) -> bool {
        if matches!(*self, Self::Pending(since) | Self::Held(since) if now >= since + SILENCE) {
            *self = Self::Unanswered;
        }
        matches!(self, Self::Held(_))
    }
}

struct Peer {
    address: SocketAddr,
    /// Consoles and diagnostic programs are peers too, but hear no radios.
    is_repeater: bool,
    registration: Registration,
}

impl Membership {
    pub(super) fn new(id: u32, key: Option<Key>) -> Self {
        let (master, peers) = (Registration::Unanswered, BTreeMap::new());
        Self { id, key, master, peers, wants_list: false, next_round: None }
    }

    /// The peers are kept: they go on without their master.
    pub(super) fn open(&mut self, now: Instant, out: &mut Outputs) {
        self.master = Registration::Unanswered;
        self.next_round = Some(now);
        self.handle_timeout(now, out);
    }

    pub(super) fn has_peer_at(&self, from: SocketAddr) -> bool {
        self.peers.values().any(|peer| same_endpoint(peer.address, from))
    }

    /// A stranger who asks to register may be a new repeater, in a list that was lost.
    pub(super) fn note_stranger(&mut self, packet: &[u8]) {
        self.wants_list |= packet.first() == Some(&REGISTER_WITH_PEER);
    }

    pub(super) fn handle_master(&mut self, now: Instant, packet: &[u8], out: &mut Outputs) {
        match packet {
            [MASTER_REGISTERED, ..] => {
                (self.master, self.wants_list) = (Registration::Held(now), true);
                self.send(None, ASK_FOR_PEERS, out);
            }
            [MASTER_ALIVE, ..] => self.master = Registration::Held(now),
            [PEER_LIST, _, _, _, _, high, low, rest @ ..] => {
                if let Some(entries) = rest.get(..u16::from_be_bytes([*high, *low]).into()) {
                    self.take_list(now, entries.as_chunks().0, out);
                }
            }
            [LEAVE, ..] => self.master = Registration::Unanswered,
            _ => {}
        }
        self.answer(None, packet, out);
    }

    pub(super) fn handle_peer(
        &mut self,
        now: Instant,
        from: SocketAddr,
        packet: &[u8],
        out: &mut Outputs,
    ) {
        for peer in self.peers.values_mut().filter(|peer| same_endpoint(peer.address, from)) {
            match packet {
                [PEER_REGISTERED | PEER_ALIVE, ..] => peer.registration = Registration::Held(now),
                [LEAVE, ..] => peer.registration = Registration::Unanswered,
                _ => {}
            }
        }
        self.answer(Some(from), packet, out);
    }

    fn answer(&self, to: Option<SocketAddr>, packet: &[u8], out: &mut Outputs) {
        if let [request @ (REGISTER_WITH_PEER | PING_PEER | LEAVE), ..] = packet {
            self.send(to, request + 1, out);
        }
    }

    fn take_list(&mut self, now: Instant, entries: &[[u8; LIST_ENTRY_BYTES]], out: &mut Outputs) {
        self.wants_list = false;
        let mut earlier = std::mem::take(&mut self.peers);
        for &[i, j, k, l, a, b, c, d, high, low, mode] in entries.iter().take(MOST_PEERS) {
            let id = u32::from_be_bytes([i, j, k, l]);
            let address = SocketAddr::from(([a, b, c, d], u16::from_be_bytes([high, low])));
            if id == self.id {
                continue;
            }
            let known = earlier.remove(&id).filter(|peer| peer.address == address);
            if known.is_none() {
                self.send(Some(address), REGISTER_WITH_PEER, out);
            }
            let registration = known.map_or(Registration::Pending(now), |peer| peer.registration);
            let is_repeater = mode & RADIO_MODE_MASK != 0;
            self.peers.insert(id, Peer { address, is_repeater, registration });
        }
        for (id, _) in earlier.iter().filter(|(_, peer)| peer.is_repeater) {
            tracing::warn!(repeater = id, "DMR repeater left the system; check it and its network");
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, out: &mut Outputs) {
        if self.next_round.is_none_or(|at| now < at) {
            return;
        }
        self.next_round = Some(now + KEEP_ALIVE);
        let is_member = self.master.holds_at(now);
        let mut requests = vec![(None, if is_member { PING_MASTER } else { REGISTER_WITH_MASTER })];
        requests.extend((is_member && self.wants_list).then_some((None, ASK_FOR_PEERS)));
        for peer in self.peers.values_mut() {
            let kind = if peer.registration.holds_at(now) { PING_PEER } else { REGISTER_WITH_PEER };
            requests.push((Some(peer.address), kind));
        }
        requests.into_iter().for_each(|(to, kind)| self.send(to, kind, out));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_round
    }

    pub(super) fn sign_off(&self, out: &mut Outputs) {
        let peers = self.peers.values().map(|peer| Some(peer.address));
        peers.chain([None]).for_each(|to| self.send(to, LEAVE, out));
    }

    /// Why some radios cannot be heard, and the remedy.
    pub(super) fn trouble(&self) -> Option<String> {
        if self.master == Registration::Unanswered {
            return Some(
                "the master does not answer; check `remote`, that `password` is its \
                 authentication key, and that no other peer has this `repeater_id`"
                    .to_owned(),
            );
        }
        let is_lost =
            |peer: &Peer| peer.is_repeater && peer.registration == Registration::Unanswered;
        let (id, Peer { address, .. }) = self.peers.iter().find(|(_, peer)| is_lost(peer))?;
        Some(format!(
            "repeater {id} does not answer, so its radios are not heard; check that UDP passes \
             both ways between the gateway and {address}"
        ))
    }

    fn send(&self, to: Option<SocketAddr>, kind: u8, out: &mut Outputs) {
        let services = WANTS_DATA | WANTS_VOICE | (u8::from(self.key.is_some()) * IS_AUTHENTICATED);
        let abilities = [MODE, 0, 0, WANTS_CSBK | IS_CONSOLE, services];
        let fields: &[&[u8]] = match kind {
            REGISTER_WITH_MASTER | PING_MASTER => &[&abilities, &VERSIONS],
            REGISTER_WITH_PEER | PEER_REGISTERED => &[&VERSIONS],
            PING_PEER | PEER_ALIVE => &[&abilities],
            _ => &[],
        };
        transmit(to, signed(self.key.as_ref(), mototrbo::write(kind, self.id, fields)), out);
    }
}
