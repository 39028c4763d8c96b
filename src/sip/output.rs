//! What an endpoint yields.

use std::collections::VecDeque;
use std::net::SocketAddr;

use bytes::Bytes;
use serde::Serialize;

use super::{Advertised, NextHop, Request, Response, Source};

/// Names a request that we send. The caller chooses it, and does not reuse it before its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// Names a request that we received.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IncomingId(pub(super) u64);

#[derive(Debug)]
pub enum Event {
    /// A new request, never an ACK or CANCEL. It needs [`super::Endpoint::respond`].
    Request { id: IncomingId, source: Source, request: Request },
    /// The final response to our request.
    Response { id: RequestId, response: Response },
    /// Our request will get no response.
    Failed { id: RequestId, failure: Failure },

    /// An INVITE that we had not answered was cancelled, or rang too long. It has been refused.
    Cancelled { id: IncomingId },
    /// The ACK of our 2xx. It holds the SDP answer if the INVITE held no offer.
    Acknowledged { id: IncomingId, ack: Request },
    /// Our 2xx got no ACK, so the call needs a BYE (RFC 3261 13.3.1.4).
    Unacknowledged { id: IncomingId },
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("no response")]
    TimedOut,
    #[error("{0}")]
    Transport(String),
}

/// One whole message to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    pub to: Target,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Hop(NextHop),
    /// A response leaves by the flow that its request came in on. The address is where a datagram
    /// goes, or a new connection if that flow has closed (RFC 3261 18.2.2).
    Reply(Source, SocketAddr),
}

#[cfg(test)]
impl Target {
    /// Where the message goes, unless that is a host name.
    pub fn address(&self) -> Option<SocketAddr> {
        match self {
            Self::Hop(hop) => Some(SocketAddr::new(hop.ip()?, hop.port())),
            Self::Reply(source, _) if source.transport.is_reliable() => Some(source.remote),
            Self::Reply(_, address) => Some(*address),
        }
    }
}

/// Totals since the endpoint was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Messages of any kind, good or bad, except keep-alives.
    pub received: u64,
    pub malformed: u64,
    /// Requests that were not admitted.
    pub forbidden: u64,
    /// Messages that we sent again.
    pub retransmissions: u64,
    /// Requests refused or given up because too many were open.
    pub shed: u64,
}

/// Where the transactions put what they yield.
pub(super) struct Outbox {
    pub advertised: Advertised,
    pub events: VecDeque<Event>,
    pub transmits: VecDeque<Transmit>,
    pub counters: Counters,
}

impl Outbox {
    pub fn report(&mut self, event: Event) {
        self.events.push_back(event);
    }

    pub fn send(&mut self, to: Target, bytes: Bytes) {
        self.transmits.push_back(Transmit { to, bytes });
    }

    pub fn send_again(&mut self, to: Target, bytes: &Bytes) {
        self.counters.retransmissions += 1;
        self.send(to, bytes.clone());
    }
}
