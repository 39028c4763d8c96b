//! SIP transactions on sockets of their own, for the commands that speak SIP without a gateway.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use tokio::time::sleep_until;

use super::{BindError, SipInput, SipSockets};
use crate::config::SipSettings;
use crate::sip::{
    Endpoint, Event, IncomingId, NextHop, OutgoingRequest, OutgoingResponse, RequestId,
};

const LONGEST_SLEEP: Duration = Duration::from_mins(1);

pub struct Agent {
    pub sockets: SipSockets,
    endpoint: Endpoint,
    hosts: HashMap<String, Vec<IpAddr>>,
    requests_sent: u64,
}

impl Agent {
    pub fn bind(settings: &SipSettings, seed: u64) -> Result<Self, BindError> {
        let sockets = SipSockets::bind(settings)?;
        let endpoint = Endpoint::new(seed, sockets.advertised());
        Ok(Self { sockets, endpoint, hosts: HashMap::new(), requests_sent: 0 })
    }

    /// A number that cannot be guessed.
    pub fn unique(&mut self) -> u64 {
        self.endpoint.unique()
    }

    /// Whether the hop's host is this address, or was resolved to it.
    pub fn is_host_of(&self, hop: &NextHop, address: IpAddr) -> bool {
        let mut resolved = self.hosts.get(hop.host()).into_iter().flatten();
        hop.ip() == Some(address) || resolved.any(|it| it.to_canonical() == address)
    }

    pub fn send(&mut self, hop: &NextHop, request: OutgoingRequest) -> RequestId {
        self.requests_sent += 1;
        let id = RequestId(self.requests_sent);
        self.endpoint.send_request(Instant::now(), id, hop, request);
        self.transmit();
        id
    }

    pub fn stop_retransmitting(&mut self, id: RequestId) {
        self.endpoint.stop_retransmitting(id);
    }

    pub fn respond(&mut self, id: IncomingId, response: OutgoingResponse) {
        self.endpoint.respond(Instant::now(), id, response);
        self.transmit();
    }

    /// It is safe to cancel. Requests are repeated only while it is being awaited.
    pub async fn next_event(&mut self) -> Event {
        loop {
            self.transmit();
            if let Some(event) = self.endpoint.poll_event() {
                return event;
            }
            let deadline = self.endpoint.poll_deadline().unwrap_or(Instant::now() + LONGEST_SLEEP);
            tokio::select! {
                input = self.sockets.recv() => self.take(input),
                () = sleep_until(deadline.into()) => self.endpoint.handle_timeout(Instant::now()),
            }
        }
    }

    fn take(&mut self, input: SipInput) {
        match input {
            SipInput::Message { source, bytes } => {
                self.endpoint.handle_message(Instant::now(), source, bytes, |_, _| true);
            }
            SipInput::Failed { hop, reason } => {
                self.endpoint.handle_transport_failure(Instant::now(), &hop, reason);
            }
            SipInput::Resolved { host, addresses } => drop(self.hosts.insert(host, addresses)),
        }
    }

    fn transmit(&mut self) {
        while let Some(transmit) = self.endpoint.poll_transmit() {
            self.sockets.send(transmit);
        }
    }
}
