//! The transaction layer's one face.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Instant;

use bytes::{Buf, Bytes};

use super::client::{Branch, Clients};
use super::message::Message;
use super::output::Outbox;
use super::server::{Arrival, Servers};
use super::tokens::Tokens;
use super::{
    Advertised, Counters, Event, IncomingId, Method, NextHop, OutgoingRequest, OutgoingResponse,
    Request, RequestId, Response, Source, Status, Transmit, framing, grammar, skim,
};

/// A SIP user agent's transactions, in both directions and over every transport.
pub struct Endpoint {
    clients: Clients,
    servers: Servers,
    /// Keys the tags of responses.
    secret: u64,
    out: Outbox,
}

impl Endpoint {
    /// Every branch, tag and Call-ID follows from `seed`. Outside tests it must come from the
    /// system's random source at each start.
    pub fn new(seed: u64, advertised: Advertised) -> Self {
        let mut tokens = Tokens::new(seed);
        Self {
            secret: tokens.narrow(),
            clients: Clients::new(tokens),
            servers: Servers::default(),
            out: Outbox {
                advertised,
                events: VecDeque::new(),
                transmits: VecDeque::new(),
                counters: Counters::default(),
            },
        }
    }

    /// A number that cannot be guessed, for a new [`super::Dialog`].
    pub fn unique(&mut self) -> u64 {
        self.clients.tokens.narrow()
    }

    /// Takes one datagram, or one message cut from a stream.
    ///
    /// `admit` is asked about each request that is not a retransmission, even a malformed one, of
    /// which only the Via may be sound. If it declines, the answer is 403 and nothing is kept.
    pub fn handle_message(
        &mut self,
        now: Instant,
        source: Source,
        mut bytes: Bytes,
        admit: impl FnOnce(&Source, &Request) -> bool,
    ) {
        bytes.advance(framing::keep_alive_length(&bytes));
        if bytes.is_empty() {
            return;
        }
        self.out.counters.received += 1;
        let via = skim::via_of_accepted_message(&bytes);
        if let Some(branch) = via.and_then(grammar::top_branch).and_then(Branch::parse) {
            let (request, response) = ((branch, Method::Message), Response::unread_ok(bytes));
            return self.clients.handle_response_to(now, request, response, &mut self.out);
        }
        match Message::parse(bytes, source.transport) {
            Some(Message::Response(response)) => {
                self.clients.handle_response(now, response, &mut self.out);
            }
            Some(Message::Request(request)) => {
                self.handle_request(now, Arrival::new(source, request, self.secret), admit);
            }
            None => {
                self.out.counters.malformed += 1;
                tracing::debug!(%source, "dropped an unreadable SIP message");
            }
        }
    }

    fn handle_request(
        &mut self,
        now: Instant,
        arrival: Arrival,
        admit: impl FnOnce(&Source, &Request) -> bool,
    ) {
        let out = &mut self.out;
        let fault = arrival.request.fault();
        if fault.is_none() && self.servers.absorb(&arrival, out) {
            return;
        }
        if !admit(&arrival.source, &arrival.request) {
            out.counters.forbidden += 1;
            arrival.refuse(OutgoingResponse::new(Status::FORBIDDEN), out);
        } else if let Some(fault) = fault {
            out.counters.malformed += 1;
            tracing::debug!(source = %arrival.source, ?fault, "refused a malformed SIP request");
            arrival.refuse(fault, out);
        } else {
            self.servers.handle_request(now, arrival, out);
        }
    }

    /// Fails every request that awaits a response from `hop` (RFC 3261 17.1.4).
    pub fn handle_transport_failure(&mut self, _now: Instant, hop: &NextHop, reason: impl Display) {
        self.clients.fail_hop(hop, &reason.to_string(), &mut self.out);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.clients.handle_timeout(now, &mut self.out);
        self.servers.handle_timeout(now, &mut self.out);
    }

    /// Sends any request but ACK and CANCEL, which are the endpoint's to make.
    pub fn send_request(
        &mut self,
        now: Instant,
        id: RequestId,
        hop: &NextHop,
        request: OutgoingRequest,
    ) {
        self.clients.send(now, Some(id), hop, request, &mut self.out);
    }

    /// Stops repeating a request that is out of date. Its outcome is still reported.
    pub fn stop_retransmitting(&mut self, id: RequestId) {
        self.clients.stop_retransmitting(id);
    }

    /// Cancels an INVITE that has no final response. Its outcome is still reported.
    pub fn cancel(&mut self, now: Instant, id: RequestId) {
        self.clients.cancel(now, id, &mut self.out);
    }

    /// Answers a request. Does nothing once it has a final response, or has timed out.
    pub fn respond(&mut self, now: Instant, id: IncomingId, response: OutgoingResponse) {
        self.servers.respond(now, id, response, &mut self.out);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.out.transmits.pop_front()
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        self.clients.next_deadline().into_iter().chain(self.servers.next_deadline()).min()
    }

    pub fn counters(&self) -> Counters {
        self.out.counters
    }

    /// Client and server transactions, including those that only absorb retransmissions.
    pub fn open_transactions(&self) -> usize {
        self.clients.len() + self.servers.len()
    }
}
