//! Bare traffic with one address, as MMDVMHost exchanges it.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::packet::{Packet, Tag};
use super::role::{Admission, Role, Station};
use crate::dmr::network::{Outputs, same_endpoint, transmit};

/// A ping and its answer look alike, so two ends that answered each one would never stop.
const LEAST_PING_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Direct {
    timeout: Duration,
    remote: Option<SocketAddr>,
    /// Silence means nothing until the far end has shown that it sends keep-alives.
    last_keep_alive: Option<Instant>,
    silent_at: Option<Instant>,
}

impl Direct {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { timeout, remote: None, last_keep_alive: None, silent_at: None }
    }
}

impl Role for Direct {
    fn open(&mut self, _now: Instant, remote: Option<SocketAddr>, _out: &mut Outputs) {
        *self = Self { remote, ..Self::new(self.timeout) };
    }

    fn handle(
        &mut self,
        now: Instant,
        from: SocketAddr,
        packet: Option<Packet<'_>>,
        out: &mut Outputs,
    ) -> Admission {
        if !self.remote.is_some_and(|remote| same_endpoint(remote, from)) {
            return Admission::Foreign;
        }
        if let Some(Packet { tag: Tag::HostConfiguration | Tag::HostPing, body }) = packet {
            let previous = self.last_keep_alive.replace(now);
            if !body.is_empty() || previous.is_none_or(|at| now >= at + LEAST_PING_INTERVAL) {
                transmit(None, Tag::HostPing.write(&[]), out);
            }
        }
        self.silent_at = self.last_keep_alive.map(|_| now + self.timeout);
        Admission::From(Station::Remote)
    }

    fn handle_timeout(&mut self, now: Instant, _out: &mut Outputs) {
        self.silent_at.take_if(|at| now >= *at);
    }

    fn deadline(&self) -> Option<Instant> {
        self.silent_at
    }

    fn stations(&self) -> Result<Vec<Station>, String> {
        if self.last_keep_alive.is_some() && self.silent_at.is_none() {
            return Err("the repeater's keep-alives have stopped; check that it is running and \
                        that the network reaches it"
                .to_owned());
        }
        Ok(vec![Station::Remote])
    }
}
