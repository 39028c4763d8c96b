//! The sockets that carry SIP: UDP, TCP, and TLS with mutual certificates.
//!
//! Datagrams are sent and received by the caller's own task. Each connection has a task of its
//! own, so that none can delay another.

mod agent;
mod bind;
mod connection;
mod datagrams;
mod hosts;
#[cfg(target_os = "linux")]
mod icmp;
mod limits;
mod routes;
mod streams;
#[cfg(test)]
mod tests;
mod tls;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use ipnet::IpNet;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

pub use self::agent::Agent;
pub use self::bind::BindError;
use self::connection::Report;
use self::datagrams::Datagrams;
use self::hosts::{Answer, Hosts};
use self::limits::{FLUSH_WAIT, Limits, RESOLVE_WAIT, WAITING_NOTES};
use self::routes::Routes;
use self::streams::Streams;
use self::tls::Tls;
use crate::config::SipSettings;
use crate::sip::{Advertised, FlowId, Listener, NextHop, Source, Target, Transmit, Transport};

#[derive(Debug, PartialEq, Eq)]
pub enum SipInput {
    /// One datagram, or one message cut from a stream.
    Message { source: Source, bytes: Bytes },
    /// Requests that were sent to `hop` will get no response.
    Failed { hop: NextHop, reason: String },
    /// A host name's addresses are known, or have changed. The list is never empty.
    Resolved { host: String, addresses: Vec<IpAddr> },
}

/// What the tasks tell the owner of the sockets.
enum Note {
    Accepted(Transport, tokio::net::TcpStream, SocketAddr),
    Connection(FlowId, Report),
    /// A request sent over UDP has bounced.
    Unreachable(SocketAddr, std::io::Error),
}

/// Inputs that await the next `recv`.
#[derive(Default)]
struct Inputs(VecDeque<SipInput>);

impl Inputs {
    fn push(&mut self, input: SipInput) {
        self.0.push_back(input);
    }

    /// A burst that fails is reported once.
    fn fail(&mut self, hop: &NextHop, reason: impl ToString) {
        if !matches!(self.0.back(), Some(SipInput::Failed { hop: last, .. }) if last == hop) {
            self.push(SipInput::Failed { hop: hop.clone(), reason: reason.to_string() });
        }
    }
}

/// A task that ends with its owner.
struct Task(JoinHandle<()>);

impl Task {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub struct SipSockets {
    routes: Arc<Routes>,
    advertise: Option<String>,
    datagrams: Datagrams,
    streams: Streams,
    hosts: Hosts,
    notes: mpsc::Receiver<Note>,
    inputs: Inputs,
    /// Alternates, so that a flood on one transport cannot starve the others.
    datagrams_first: bool,
}

impl SipSockets {
    /// Opens every listener. It must be called inside the runtime.
    pub fn bind(settings: &SipSettings) -> Result<Self, BindError> {
        let tls = settings.tls.as_ref().map(Tls::load).transpose()?;
        let (mut listeners, mut udp, mut tcp) = (Vec::new(), Vec::new(), Vec::new());
        for &listener in &settings.listen {
            if listener.transport == Transport::Tls && tls.is_none() {
                return Err(BindError::NoCertificates(listener));
            }
            let bound = match listener.transport {
                Transport::Udp => bind::udp(listener.address).map(|(socket, address)| {
                    udp.push((socket, address));
                    address
                }),
                transport => bind::tcp(listener.address).map(|(socket, address)| {
                    tcp.push((socket, transport));
                    address
                }),
            };
            let address = bound.map_err(|error| BindError::Listen(listener, error))?;
            listeners.push(Listener { address, ..listener });
        }
        let routes = Arc::new(Routes::new(listeners));
        let (sender, notes) = mpsc::channel(WAITING_NOTES);
        Ok(Self {
            advertise: settings.advertise.clone(),
            datagrams: Datagrams::new(udp, routes.clone(), &sender),
            streams: Streams::new(tcp, tls, routes.clone(), sender, Limits::default()),
            hosts: Hosts::new(routes.clone()),
            routes,
            notes,
            inputs: Inputs::default(),
            datagrams_first: false,
        })
    }

    /// The listeners in the order of the settings, with the ports that they really have.
    pub fn listeners(&self) -> Vec<Listener> {
        self.routes.listeners().to_vec()
    }

    pub fn advertised(&self) -> Advertised {
        let routes = self.routes.clone();
        Advertised::new(self.advertise.as_deref(), move |hop| routes.advertised(hop))
    }

    /// Replaces the names that are resolved, now and periodically. Each is reported afresh.
    pub fn watch_hosts(&mut self, hosts: Vec<String>) {
        self.hosts.watch(hosts, &mut self.inputs);
    }

    /// Waits briefly until each name has had its first answer. The answers come through `recv`.
    pub async fn resolve_now(&mut self) {
        let answered = async {
            while self.hosts.is_waiting() {
                let answer = poll_fn(|cx| self.hosts.poll_answer(cx)).await;
                self.handle_answer(answer);
            }
        };
        if timeout(RESOLVE_WAIT, answered).await.is_err() {
            tracing::warn!("the name server is slow; going on without some peers' addresses");
        }
    }

    /// Replaces the networks of peers and clients. Anyone else without a certificate is a stranger.
    pub fn set_trusted(&mut self, networks: Vec<IpNet>) {
        self.streams.set_trusted(networks);
    }

    /// Never blocks. A request that cannot be sent comes back as [`SipInput::Failed`].
    pub fn send(&mut self, Transmit { to, bytes }: Transmit) {
        match to {
            Target::Hop(hop) if hop.ip().is_none() && !self.hosts.is_resolved(hop.host()) => {
                self.hosts.hold(hop, bytes, &mut self.inputs);
            }
            Target::Hop(hop) if hop.transport().is_reliable() => {
                self.streams.send_request(&hop, bytes, &mut self.inputs);
            }
            Target::Hop(hop) => self.datagrams.send_request(&hop, bytes, &mut self.inputs),
            Target::Reply(source, address) if source.transport.is_reliable() => {
                self.streams.send_response(&source, address, bytes, &mut self.inputs);
            }
            Target::Reply(source, address) => {
                self.datagrams.send_response(source.flow, address, bytes);
            }
        }
    }

    /// The next input. It is safe to cancel. Connections are accepted only while this or
    /// [`Self::try_recv`] is being called.
    pub async fn recv(&mut self) -> SipInput {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// An input that is ready now. UDP is asked directly, so a burst can collect its responses
    /// without yielding; connections move only while the caller awaits something.
    pub fn try_recv(&mut self) -> Option<SipInput> {
        self.datagrams_first ^= true;
        if self.datagrams_first
            && self.inputs.0.is_empty()
            && let Some(input) = self.datagrams.try_recv()
        {
            return Some(input);
        }
        while self.inputs.0.is_empty() {
            if let Some(answer) = self.hosts.try_answer() {
                self.handle_answer(answer);
            } else if let Ok(note) = self.notes.try_recv() {
                self.handle_note(note);
            } else {
                return if self.datagrams_first { None } else { self.datagrams.try_recv() };
            }
        }
        self.inputs.0.pop_front()
    }

    /// Waits briefly until all that was sent has been handed to the system.
    pub async fn flush(&mut self) {
        let sent = async {
            while !(self.datagrams.flush() && self.streams.is_flushed()) {
                sleep(Duration::from_millis(2)).await;
            }
        };
        if timeout(FLUSH_WAIT, sent).await.is_err() {
            tracing::warn!("some SIP messages could not be sent in time");
        }
    }

    fn poll_recv(&mut self, cx: &mut Context) -> Poll<SipInput> {
        loop {
            if let Some(input) = self.inputs.0.pop_front() {
                return Poll::Ready(input);
            }
            self.datagrams_first ^= true;
            if self.datagrams_first {
                if self.poll_datagram(cx).is_pending() {
                    ready!(self.poll_tasks(cx));
                }
            } else if self.poll_tasks(cx).is_pending() {
                ready!(self.poll_datagram(cx));
            }
        }
    }

    fn poll_datagram(&mut self, cx: &mut Context) -> Poll<()> {
        self.datagrams.poll_recv(cx).map(|input| self.inputs.push(input))
    }

    fn poll_tasks(&mut self, cx: &mut Context) -> Poll<()> {
        if let Poll::Ready(answer) = self.hosts.poll_answer(cx) {
            self.handle_answer(answer);
            return Poll::Ready(());
        }
        // `streams` keeps a sender, so the channel never closes.
        ready!(self.notes.poll_recv(cx)).map_or(Poll::Pending, |note| {
            self.handle_note(note);
            Poll::Ready(())
        })
    }

    fn handle_answer(&mut self, answer: Answer) {
        for (hop, bytes) in self.hosts.handle_answer(answer, &mut self.inputs) {
            self.send(Transmit { to: Target::Hop(hop), bytes });
        }
    }

    fn handle_note(&mut self, note: Note) {
        let inputs = &mut self.inputs;
        match note {
            Note::Accepted(transport, stream, remote) => {
                self.streams.accept(transport, stream, remote, inputs);
            }
            Note::Connection(flow, report) => self.streams.handle_report(flow, report, inputs),
            Note::Unreachable(address, error) => {
                self.datagrams.handle_unreachable(address, &error, inputs);
            }
        }
    }
}
