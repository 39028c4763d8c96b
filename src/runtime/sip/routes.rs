//! Which address a hop has, and from which of our listeners it is reached.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::sip::{Listener, NextHop, Transport};

/// How long the system's choice of a source address is remembered, and for how many destinations.
const SOURCE_LIFETIME: Duration = Duration::from_secs(10);
const MAX_SOURCES: usize = 4096;

/// Shared with [`crate::sip::Advertised`], so that Via names the socket that really sends.
pub struct Routes {
    listeners: Vec<Listener>,
    /// The last good answer for each host name, best address first.
    hosts: Mutex<HashMap<String, Vec<IpAddr>>>,
    sources: Mutex<HashMap<IpAddr, (IpAddr, Instant)>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Routes {
    pub fn new(listeners: Vec<Listener>) -> Self {
        Self { listeners, hosts: Mutex::default(), sources: Mutex::default() }
    }

    pub fn listeners(&self) -> &[Listener] {
        &self.listeners
    }

    pub fn set_addresses(&self, host: &str, addresses: Vec<IpAddr>) {
        lock(&self.hosts).insert(host.into(), addresses);
    }

    pub fn forget(&self, host: &str) {
        lock(&self.hosts).remove(host);
    }

    /// Puts an address that has failed behind the host's others.
    pub fn demote(&self, host: &str, failed: IpAddr) {
        if let Some(addresses) = lock(&self.hosts).get_mut(host) {
            addresses.sort_by_key(|&address| address == failed);
        }
    }

    /// Every address of a hop, in the order to try them.
    pub fn addresses(&self, hop: &NextHop) -> Vec<IpAddr> {
        let named = || lock(&self.hosts).get(hop.host()).cloned().unwrap_or_default();
        let mut addresses = hop.ip().map_or_else(named, |ip| vec![ip]);
        addresses.sort_by_key(|&ip| !self.listens_like(hop.transport(), ip));
        addresses
    }

    /// The first of [`Self::addresses`].
    pub fn address(&self, hop: &NextHop) -> Option<IpAddr> {
        hop.ip().or_else(|| {
            let hosts = lock(&self.hosts);
            let addresses = hosts.get(hop.host())?.iter().copied();
            addresses.min_by_key(|&ip| !self.listens_like(hop.transport(), ip))
        })
    }

    fn listens_like(&self, transport: Transport, to: IpAddr) -> bool {
        self.candidates(Some(transport), to).next().is_some()
    }

    fn candidates(
        &self,
        transport: Option<Transport>,
        to: IpAddr,
    ) -> impl Iterator<Item = Listener> + Clone {
        self.listeners.iter().copied().filter(move |listener| {
            transport.is_none_or(|transport| listener.transport == transport)
                && listener.address.is_ipv4() == to.is_ipv4()
        })
    }

    /// The listener that `to` reaches best, among those of its IP version and any `transport` given.
    pub fn listener(&self, transport: Option<Transport>, to: IpAddr) -> Option<Listener> {
        let mut candidates = self.candidates(transport, to);
        if candidates.clone().nth(1).is_none() {
            return candidates.next();
        }
        let source = self.source(to);
        candidates.min_by_key(|listener| {
            let ip = listener.address.ip();
            (ip != source && !ip.is_unspecified(), ip.is_loopback() != to.is_loopback())
        })
    }

    /// Where a hop can reach us. With no listener of its transport, responses and requests still
    /// come back on the connection that we open.
    pub fn advertised(&self, hop: &NextHop) -> Listener {
        let transport = hop.transport();
        let to = self.address(hop).unwrap_or(Ipv4Addr::LOCALHOST.into());
        let mut listener = (self.listener(Some(transport), to))
            .or_else(|| self.listener(None, to))
            .or(self.listeners.first().copied())
            .unwrap_or(Listener {
                transport,
                address: (every(to), transport.default_port()).into(),
            });
        if listener.address.ip().is_unspecified() {
            listener.address.set_ip(self.source(to));
        }
        listener
    }

    /// The address from which the system would send to `to`.
    fn source(&self, to: IpAddr) -> IpAddr {
        let mut sources = lock(&self.sources);
        let now = Instant::now();
        if let Some(&(source, _)) = sources.get(&to).filter(|&&(_, stale_at)| now < stale_at) {
            return source;
        }
        // Connecting a UDP socket looks up the route, and sends nothing.
        let probe = UdpSocket::bind((every(to), 0)).and_then(|probe| {
            probe.connect(SocketAddr::new(to, Transport::Udp.default_port()))?;
            probe.local_addr()
        });
        let Ok(source) = probe.map(|address| address.ip()) else { return every(to) };
        if sources.len() >= MAX_SOURCES {
            sources.clear();
        }
        sources.insert(to, (source, now + SOURCE_LIFETIME));
        source
    }
}

/// The wildcard of an address's IP version.
fn every(like: IpAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}
