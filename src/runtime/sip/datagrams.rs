//! SIP over UDP. A message costs one system call, and passes through no task or channel.

use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use tokio::io::Interest;
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep};

use super::bind::Udp;
use super::limits::WAITING_DATAGRAMS;
use super::routes::Routes;
use super::{Inputs, Note, SipInput};
use crate::sip::{FlowId, MAX_MESSAGE_BYTES, NextHop, Source, Transport};

/// An ICMP error makes the socket's next call fail, whichever address that call is for. So only
/// an error that comes this many times running is the call's own.
const ATTEMPTS: usize = 4;
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);
/// Linux's ENOBUFS: the interface's queue is full.
const NO_BUFFER_SPACE: i32 = 105;

struct Socket {
    io: Arc<Udp>,
    address: SocketAddr,
    /// What the system had no room for, oldest first.
    backlog: VecDeque<(SocketAddr, Bytes)>,
    #[cfg(target_os = "linux")]
    _icmp: super::Task,
}

impl Socket {
    fn send(&mut self, to: SocketAddr, bytes: Bytes) -> io::Result<()> {
        let is_sent = self.flush() && self.try_send(to, &bytes)?;
        if !is_sent && self.backlog.len() < WAITING_DATAGRAMS {
            self.backlog.push_back((to, bytes));
        }
        Ok(())
    }

    /// Returns false if the system has no room.
    fn try_send(&self, to: SocketAddr, bytes: &[u8]) -> io::Result<bool> {
        persist(|| match self.io.direct.send_to(bytes, to) {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            Err(error) if error.raw_os_error() == Some(NO_BUFFER_SPACE) => Ok(false),
            Err(error) => Err(error),
        })
    }

    /// Returns true once the backlog is empty.
    fn flush(&mut self) -> bool {
        while let Some((to, bytes)) = self.backlog.front() {
            if matches!(self.try_send(*to, bytes), Ok(false)) {
                return false;
            }
            self.backlog.pop_front();
        }
        true
    }
}

fn persist<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    (1..ATTEMPTS).find_map(|_| call().ok()).map_or_else(call, Ok)
}

pub struct Datagrams {
    /// A socket's index is its [`FlowId`].
    sockets: Vec<Socket>,
    routes: Arc<Routes>,
    /// Where each hop with a host name was last sent to, so that a bounce finds its hop.
    named: HashMap<NextHop, IpAddr>,
    buffer: Box<[u8]>,
    /// The socket that was read last.
    turn: usize,
    backlog_timer: Pin<Box<Sleep>>,
}

impl Datagrams {
    pub fn new(
        sockets: Vec<(Udp, SocketAddr)>,
        routes: Arc<Routes>,
        notes: &mpsc::Sender<Note>,
    ) -> Self {
        let sockets = sockets.into_iter().map(|(io, address)| {
            let io = Arc::new(io);
            Socket {
                #[cfg(target_os = "linux")]
                _icmp: super::icmp::watch(io.clone(), address.is_ipv4(), notes.clone()),
                io,
                address,
                backlog: VecDeque::new(),
            }
        });
        Self {
            sockets: sockets.collect(),
            routes,
            named: HashMap::new(),
            buffer: vec![0; MAX_MESSAGE_BYTES].into(),
            turn: 0,
            backlog_timer: Box::pin(sleep(Duration::ZERO)),
        }
    }

    pub fn send_request(&mut self, hop: &NextHop, bytes: Bytes, inputs: &mut Inputs) {
        let route = self.routes.address(hop).and_then(|ip| {
            let from = self.routes.listener(Some(Transport::Udp), ip)?.address;
            Some((ip, self.sockets.iter_mut().find(|socket| socket.address == from)?))
        });
        let Some((ip, socket)) = route else {
            let remedy = "add a udp: address of its IP version to `listen` in [sip]";
            return inputs.fail(hop, format_args!("no UDP socket can send to {hop}; {remedy}"));
        };
        if hop.ip().is_none() {
            self.named.insert(hop.clone(), ip);
        }
        match socket.send(SocketAddr::new(ip, hop.port()), bytes) {
            // Only other datagrams' bounces are refusals. This one is lost, and will be repeated.
            Err(error) if error.kind() != ErrorKind::ConnectionRefused => {
                self.routes.demote(hop.host(), ip);
                let (from, remedy) = (socket.address, "check the network, and `listen` in [sip]");
                inputs
                    .fail(hop, format_args!("cannot send from {from} to {hop}: {error}; {remedy}"));
            }
            _ => {}
        }
    }

    pub fn send_response(&mut self, FlowId(index): FlowId, to: SocketAddr, bytes: Bytes) {
        let socket = usize::try_from(index).ok().and_then(|index| self.sockets.get_mut(index));
        if let Some(Err(error)) = socket.map(|socket| socket.send(to, bytes)) {
            tracing::debug!(%to, %error, "cannot send a SIP response");
        }
    }

    pub fn handle_unreachable(&mut self, to: SocketAddr, error: &io::Error, inputs: &mut Inputs) {
        let reason = match error.kind() {
            ErrorKind::ConnectionRefused => {
                format!(
                    "nothing listens on udp:{to}; check the address, and that the far end is on"
                )
            }
            _ => format!("cannot reach udp:{to}: {error}; check the address and the network"),
        };
        let used_it = |hop: &NextHop, ip: &mut IpAddr| *ip == to.ip() && hop.port() == to.port();
        for (hop, ip) in self.named.extract_if(used_it) {
            self.routes.demote(hop.host(), ip);
            inputs.fail(&hop, &reason);
        }
        inputs.fail(&NextHop::new(Transport::Udp, to), reason);
    }

    /// Returns true once nothing waits to be sent.
    pub fn flush(&mut self) -> bool {
        self.sockets.iter_mut().map(Socket::flush).filter(|&is_empty| !is_empty).count() == 0
    }

    /// Makes a datagram wait as if the system had no room, which never happens on loopback.
    #[cfg(test)]
    pub fn hold_back(&mut self, to: SocketAddr, bytes: Bytes) {
        self.sockets[0].backlog.push_back((to, bytes));
    }

    pub fn try_recv(&mut self) -> Option<SipInput> {
        (0..self.sockets.len()).find_map(|_| {
            self.turn = (self.turn + 1) % self.sockets.len();
            read(&self.sockets[self.turn], self.turn, &mut self.buffer).ok()?
        })
    }

    pub fn poll_recv(&mut self, cx: &mut Context) -> Poll<SipInput> {
        while !self.flush() && self.backlog_timer.as_mut().poll(cx).is_ready() {
            self.backlog_timer.as_mut().reset(Instant::now() + BACKLOG_PAUSE);
        }
        for _ in 0..self.sockets.len() {
            self.turn = (self.turn + 1) % self.sockets.len();
            let socket = &self.sockets[self.turn];
            while let Poll::Ready(Ok(())) = socket.io.readiness.poll_recv_ready(cx) {
                match read(socket, self.turn, &mut self.buffer) {
                    Ok(Some(input)) => return Poll::Ready(input),
                    Ok(None) => socket.io.clear(Interest::READABLE),
                    // Datagrams may wait behind the bounces, so the socket stays ready.
                    Err(_) => {}
                }
            }
        }
        Poll::Pending
    }
}

fn read(socket: &Socket, index: usize, buffer: &mut [u8]) -> io::Result<Option<SipInput>> {
    persist(|| match socket.io.direct.recv_from(buffer) {
        Ok((length, remote)) => Ok(Some(SipInput::Message {
            source: Source::new(Transport::Udp, remote, FlowId(index as u64)),
            bytes: Bytes::copy_from_slice(&buffer[..length]),
        })),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        Err(error) => Err(error),
    })
}
