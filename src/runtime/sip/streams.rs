//! The table of TCP and TLS connections: which one a message takes, and which must make room.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use ipnet::IpNet;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use super::connection::{Connection, Origin, Report};
use super::limits::Limits;
use super::routes::Routes;
use super::tls::Tls;
use super::{Inputs, Note, SipInput, Task};
use crate::sip::{FlowId, NextHop, Source, Transport};

const PONG: Bytes = Bytes::from_static(b"\r\n");
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// Each has its own number of connections, so that none can use up another's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Quota {
    Opened,
    Accepted,
    Stranger,
}

struct Flow {
    /// The hop that we connected to, or the address that connected to us.
    far_end: NextHop,
    quota: Quota,
    is_verified: bool,
    has_ended: bool,
    /// Requests sent, less final responses received. A close with none is no failure.
    unanswered: usize,
    /// The value of `Streams::activity` at its last use.
    last_used: u64,
    queue: mpsc::UnboundedSender<Bytes>,
    unsent: Arc<AtomicUsize>,
    _task: Task,
}

impl Flow {
    fn unsent(&self) -> usize {
        if self.queue.is_closed() { 0 } else { self.unsent.load(Ordering::Relaxed) }
    }
}

pub struct Streams {
    pub limits: Limits,
    flows: HashMap<FlowId, Flow>,
    by_hop: HashMap<NextHop, FlowId>,
    trusted: Vec<IpNet>,
    /// At least what all connections have unsent. It is counted exactly only at the limit.
    unsent_at_most: usize,
    /// Counts every use of a connection. It also numbers the connections.
    activity: u64,
    tls: Option<Tls>,
    routes: Arc<Routes>,
    notes: mpsc::Sender<Note>,
    _acceptors: Vec<Task>,
}

impl Streams {
    pub fn new(
        listeners: Vec<(TcpListener, Transport)>,
        tls: Option<Tls>,
        routes: Arc<Routes>,
        notes: mpsc::Sender<Note>,
        limits: Limits,
    ) -> Self {
        let acceptor =
            |(listener, transport)| Task::spawn(listen(listener, transport, notes.clone()));
        Self {
            _acceptors: listeners.into_iter().map(acceptor).collect(),
            limits,
            flows: HashMap::new(),
            by_hop: HashMap::new(),
            trusted: Vec::new(),
            unsent_at_most: 0,
            activity: 0,
            tls,
            routes,
            notes,
        }
    }

    pub fn set_trusted(&mut self, networks: Vec<IpNet>) {
        for flow in self.flows.values_mut() {
            if flow.quota != Quota::Opened && !flow.is_verified {
                flow.quota = quota(&networks, flow.far_end.ip());
            }
        }
        self.trusted = networks;
    }

    pub fn is_flushed(&self) -> bool {
        self.flows.values().all(|flow| flow.unsent() == 0)
    }

    pub fn accept(
        &mut self,
        transport: Transport,
        stream: TcpStream,
        remote: SocketAddr,
        inputs: &mut Inputs,
    ) {
        let far_end = NextHop::new(transport, remote);
        let quota = quota(&self.trusted, far_end.ip());
        self.make_room(quota, far_end.ip(), inputs);
        let id = self.start(far_end.clone(), quota, Origin::Accepted(transport, stream, remote));
        // A hop that connects from its own port is reached by that connection (RFC 3261 18). Not
        // so with TLS, where the certificate may be somebody else's.
        if transport == Transport::Tcp {
            self.by_hop.entry(far_end).or_insert(id);
        }
    }

    pub fn send_request(&mut self, hop: &NextHop, bytes: Bytes, inputs: &mut Inputs) {
        let id = self.flow_to(hop, inputs);
        if let Some(flow) = self.flows.get_mut(&id) {
            flow.unanswered += usize::from(!bytes.starts_with(b"ACK "));
        }
        self.write(id, bytes, inputs);
    }

    /// Answers on the request's connection, or else on a new one to `address` (RFC 3261 18.2.2).
    pub fn send_response(
        &mut self,
        source: &Source,
        address: SocketAddr,
        bytes: Bytes,
        inputs: &mut Inputs,
    ) {
        let is_open = self.flows.get(&source.flow).is_some_and(|flow| !flow.has_ended);
        // A sender that has finished sending may still be reading. We cannot tell, so both are tried.
        self.write(source.flow, bytes.clone(), inputs);
        let is_stranger = || {
            source.transport != Transport::Tls
                && quota(&self.trusted, Some(source.remote.ip())) == Quota::Stranger
        };
        if is_open || is_stranger() {
            return;
        }
        let mut hop = NextHop::new(source.transport, address);
        if let Some(name) = source.certificate_names.iter().find(|name| !name.starts_with('*')) {
            hop = hop.with_server_name(name);
        }
        let id = self.flow_to(&hop, inputs);
        self.write(id, bytes, inputs);
    }

    pub fn handle_report(&mut self, id: FlowId, report: Report, inputs: &mut Inputs) {
        let Some(flow) = self.flows.get_mut(&id) else { return };
        self.activity += 1;
        flow.last_used = self.activity;
        match report {
            Report::Verified => {
                flow.is_verified = true;
                if flow.quota == Quota::Stranger {
                    let from = flow.far_end.ip();
                    self.make_room(Quota::Accepted, from, inputs);
                    self.flows.entry(id).and_modify(|flow| flow.quota = Quota::Accepted);
                }
            }
            Report::Message(source, bytes) => {
                if bytes.strip_prefix(b"SIP/2.0 ").is_some_and(|code| !code.starts_with(b"1")) {
                    flow.unanswered = flow.unanswered.saturating_sub(1);
                }
                inputs.push(SipInput::Message { source, bytes });
            }
            Report::Ping => self.write(id, PONG, inputs),
            Report::Ended(reason) => self.end(id, &reason, inputs),
            Report::Closed(reason) => self.close(id, &reason, inputs),
        }
    }

    fn flow_to(&mut self, hop: &NextHop, inputs: &mut Inputs) -> FlowId {
        if let Some(&id) = self.by_hop.get(hop) {
            return id;
        }
        self.make_room(Quota::Opened, None, inputs);
        let origin = Origin::Opened(hop.clone(), self.routes.clone());
        let id = self.start(hop.clone(), Quota::Opened, origin);
        self.by_hop.insert(hop.clone(), id);
        id
    }

    fn start(&mut self, far_end: NextHop, quota: Quota, origin: Origin) -> FlowId {
        self.activity += 1;
        let id = FlowId(self.activity);
        let (queue, receiver) = mpsc::unbounded_channel();
        let unsent = Arc::<AtomicUsize>::default();
        let connection = Connection {
            flow: id,
            tls: self.tls.clone(),
            limits: self.limits,
            unsent: unsent.clone(),
            notes: self.notes.clone(),
        };
        let flow = Flow {
            far_end,
            quota,
            is_verified: false,
            has_ended: false,
            unanswered: 0,
            last_used: self.activity,
            queue,
            unsent,
            _task: Task::spawn(connection.run(origin, receiver)),
        };
        self.flows.insert(id, flow);
        id
    }

    /// Closes old connections rather than refusing the new, which may carry an emergency.
    fn make_room(&mut self, quota: Quota, from: Option<IpAddr>, inputs: &mut Inputs) {
        let Limits { opened, accepted, accepted_per_address, strangers, .. } = self.limits;
        let limit = match quota {
            Quota::Opened => opened,
            Quota::Stranger => strangers,
            Quota::Accepted => {
                let is_rival = |flow: &Flow| flow.quota == quota && flow.far_end.ip() == from;
                self.keep_below(accepted_per_address, is_rival, inputs);
                accepted
            }
        };
        self.keep_below(limit, |flow| flow.quota == quota, inputs);
    }

    fn keep_below(&mut self, limit: usize, counts: impl Fn(&Flow) -> bool, inputs: &mut Inputs) {
        while self.flows.len() >= limit {
            let counted = self.flows.iter().filter(|(_, flow)| counts(flow));
            let is_full = counted.clone().count() >= limit;
            let quietest = counted.min_by_key(|(_, flow)| (!flow.has_ended, flow.last_used));
            let Some((&id, flow)) = quietest.filter(|_| is_full) else { return };
            let reason = format!("too many connections; closed the one with {}", flow.far_end);
            self.close(id, &reason, inputs);
        }
    }

    fn write(&mut self, id: FlowId, bytes: Bytes, inputs: &mut Inputs) {
        let Some(flow) = self.flows.get_mut(&id) else { return };
        self.activity += 1;
        flow.last_used = self.activity;
        self.unsent_at_most += bytes.len();
        let unsent = flow.unsent.fetch_add(bytes.len(), Ordering::Relaxed) + bytes.len();
        // If the task has just finished, its report is on the way and will fail this too.
        let _ = flow.queue.send(bytes);
        if flow.quota == Quota::Stranger && unsent > self.limits.unsent_bytes_per_stranger {
            self.cut(id, inputs);
        } else if self.unsent_at_most > self.limits.unsent_bytes {
            self.unsent_at_most = self.flows.values().map(Flow::unsent).sum();
            if self.unsent_at_most > self.limits.unsent_bytes
                && let Some((&worst, _)) = self.flows.iter().max_by_key(|(_, flow)| flow.unsent())
            {
                self.cut(worst, inputs);
            }
        }
    }

    fn cut(&mut self, id: FlowId, inputs: &mut Inputs) {
        if let Some(flow) = self.flows.get(&id) {
            let reason = format!("{} has stopped reading, or is too far behind", flow.far_end);
            self.close(id, &reason, inputs);
        }
    }

    /// Takes a connection out of use for requests, and fails those that it has not answered.
    fn end(&mut self, id: FlowId, reason: &str, inputs: &mut Inputs) {
        let Some(flow) = self.flows.get_mut(&id).filter(|flow| !flow.has_ended) else { return };
        flow.has_ended = true;
        if self.by_hop.get(&flow.far_end) == Some(&id) {
            self.by_hop.remove(&flow.far_end);
        }
        if flow.unanswered > 0 {
            inputs.fail(&flow.far_end, reason);
        }
    }

    fn close(&mut self, id: FlowId, reason: &str, inputs: &mut Inputs) {
        let Some(flow) = self.flows.get(&id) else { return };
        // A peer that cannot get through to us, as with a wrong certificate, shows nowhere else.
        if flow.quota == Quota::Accepted && !flow.has_ended {
            tracing::warn!("{reason}");
        } else {
            tracing::debug!("{reason}");
        }
        self.end(id, reason, inputs);
        self.flows.remove(&id);
    }
}

fn quota(trusted: &[IpNet], from: Option<IpAddr>) -> Quota {
    let is_trusted = from.is_some_and(|ip| trusted.iter().any(|network| network.contains(&ip)));
    if is_trusted { Quota::Accepted } else { Quota::Stranger }
}

async fn listen(listener: TcpListener, transport: Transport, notes: mpsc::Sender<Note>) {
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                if notes.send(Note::Accepted(transport, stream, remote)).await.is_err() {
                    return;
                }
            }
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::error!(%error, "cannot accept a SIP connection; check the limit on open files");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
