//! Who is speaking, and how much each may say.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Instant;

use ipnet::IpNet;

use super::Procedures;
use super::peers::Route;
use crate::config::{Config, Peer};
use crate::identity::{GroupId, PeerName, UserId};
use crate::sip::{NextHop, Request, Source, Transport};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Sender {
    Client(UserId),
    /// Never empty. Peers behind one proxy cannot be told apart.
    Peers(Vec<PeerName>),
}

impl Sender {
    /// The user's peer, if that is who speaks.
    pub fn peer_of<'a>(&self, config: &'a Config, user: &UserId) -> Option<&'a Peer> {
        config.peer_of(user).filter(|peer| self.is(peer))
    }

    /// The group's owner, if that is who speaks.
    pub fn owner_of<'a>(&self, config: &'a Config, group: &GroupId) -> Option<&'a Peer> {
        config.owner_of(group).filter(|peer| self.is(peer))
    }

    pub fn speaks_for(&self, config: &Config, user: &UserId) -> bool {
        match self {
            Self::Client(client) => client == user,
            Self::Peers(_) => self.peer_of(config, user).is_some(),
        }
    }

    pub fn route(&self) -> Option<Route> {
        match self {
            Self::Client(client) => Some(Route::Client(client.clone())),
            Self::Peers(names) => names.first().cloned().map(Route::Peer),
        }
    }

    fn is(&self, peer: &Peer) -> bool {
        matches!(self, Self::Peers(names) if names.contains(&peer.name))
    }
}

#[derive(Debug, Default)]
pub(super) struct Senders {
    /// What the configured host names resolve to.
    hosts: HashMap<String, Vec<IpAddr>>,
    allowances: HashMap<Route, Allowance>,
    /// The requests of served clients to peers' groups whose receipts have not been passed on.
    /// The gateway's own retries bring further receipts, which no client expects.
    awaited_receipts: VecDeque<(UserId, GroupId)>,
}

/// A bucket that holds one second's worth of requests.
#[derive(Debug)]
struct Allowance {
    requests: f64,
    at: Instant,
}

impl Senders {
    pub fn await_receipt(&mut self, client: &UserId, group: &GroupId) {
        const MOST: usize = 4096;
        self.awaited_receipts.truncate(MOST - 1);
        self.awaited_receipts.push_front((client.clone(), group.clone()));
    }

    pub fn take_awaited_receipt(&mut self, client: &UserId, group: Option<&GroupId>) -> bool {
        let is_it =
            |(who, on): &(UserId, GroupId)| who == client && group.is_none_or(|it| it == on);
        let place = self.awaited_receipts.iter().position(is_it);
        place.and_then(|place| self.awaited_receipts.remove(place)).is_some()
    }

    fn addresses_of(&self, hop: &NextHop) -> impl Iterator<Item = IpAddr> {
        hop.ip().into_iter().chain(self.hosts.get(hop.host()).into_iter().flatten().copied())
    }

    fn is_host_of(&self, hop: &NextHop, source: &Source) -> bool {
        self.addresses_of(hop).any(|address| address == source.remote.ip())
    }

    /// A connection comes from any port, so there the Via says on which one the sender listens.
    fn is_at(&self, hop: &NextHop, source: &Source, request: &Request) -> bool {
        let listens_on = request.via_port().unwrap_or(source.transport.default_port());
        let has_port = source.remote.port() == hop.port()
            || source.transport.is_reliable() && listens_on == hop.port();
        let is_secure = hop.transport() != Transport::Tls || source.transport == Transport::Tls;
        has_port && is_secure && self.is_host_of(hop, source)
    }
}

impl Procedures {
    pub fn admits(&self, source: &Source, request: &Request) -> bool {
        let is_known = self.identify(source, request).is_some();
        if !is_known && source.transport == Transport::Tls {
            tracing::warn!(
                "{source} is refused: no peer's `certificate_name` is among the DNS names of its \
                 certificate, {:?}. A wildcard does not count",
                source.certificate_names
            );
        }
        is_known
    }

    pub fn handle_resolved(&mut self, host: String, addresses: Vec<IpAddr>) {
        self.senders.hosts.insert(host, addresses.iter().map(IpAddr::to_canonical).collect());
    }

    /// The networks from which peers and served clients speak.
    pub fn trusted_networks(&self) -> Vec<IpNet> {
        let hosts = self.config.next_hops().flat_map(|hop| self.senders.addresses_of(hop));
        let named = self.config.peers.iter().flat_map(|peer| &peer.sources).copied();
        hosts.map(IpNet::from).chain(named).collect()
    }

    pub(super) fn identify(&self, source: &Source, request: &Request) -> Option<Sender> {
        let Self { config, senders, .. } = self;
        let names = |peers: Vec<&Peer>| {
            let names: Vec<_> = peers.iter().map(|peer| peer.name.clone()).collect();
            (!names.is_empty()).then_some(Sender::Peers(names))
        };
        let is_certified = |peer: &&Peer| {
            peer.certificate_name.as_ref().is_some_and(|name| {
                source.certificate_names.iter().any(|own| own.eq_ignore_ascii_case(name))
            })
        };
        if let Some(certified) = names(config.peers.iter().filter(is_certified).collect()) {
            return Some(certified);
        }
        let is_here = |hop: &NextHop| senders.is_at(hop, source, request);
        let mut clients = config.directory.clients.iter();
        if let Some(client) = clients.find(|id| config.client_address(id).is_some_and(is_here)) {
            return Some(Sender::Client(client.clone()));
        }

        let uncertified = || config.peers.iter().filter(|peer| peer.certificate_name.is_none());
        // Of several peers on one host, the port picks one where it can.
        let port_decides = uncertified().any(|peer| peer.addresses.iter().any(is_here));
        let speaks = |peer: &&Peer| match (peer.sources.is_empty(), port_decides) {
            (false, _) => peer.sources.iter().any(|net| net.contains(&source.remote.ip())),
            (true, true) => peer.addresses.iter().any(is_here),
            (true, false) => peer.addresses.iter().any(|hop| senders.is_host_of(hop, source)),
        };
        names(uncertified().filter(speaks).collect())
    }

    /// Counts a request against its sender's rate, and says whether it was within it.
    pub(super) fn is_within_rate(&mut self, sender: &Sender) -> bool {
        let Some(route) = sender.route() else { return false };
        let (now, rate) = (self.now, f64::from(self.config.limits.requests_per_second));
        let full = Allowance { requests: rate, at: now.instant };
        let allowance = self.senders.allowances.entry(route).or_insert(full);
        let earned = now.since(allowance.at).as_secs_f64() * rate;
        let requests = (allowance.requests + earned).min(rate);
        let is_within = requests >= 1.0;
        *allowance = Allowance { requests: requests - f64::from(is_within), at: now.instant };
        is_within
    }
}
