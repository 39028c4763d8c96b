//! The UDP ports of calls. Each leg has its own pair, because a peer may speak for all its members
//! from one address.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::{Arc, Weak};
use std::task::{Poll, ready};

use bytes::Bytes;
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::procedures::{Datagram, LegId, MediaCommand, MediaReport, Ports, Stream};
use crate::sip::NextHop;

/// Beyond this many datagrams the kernel's buffers fill, and then it drops what comes.
const QUEUE: usize = 256;
/// No speech or floor packet is as long.
const TOO_LONG: usize = 2048;

pub struct Media {
    /// Even ports, for speech. The floor takes the next, where it also swallows RTCP reports.
    speech_ports: Vec<u16>,
    /// Ports are taken in turn, so that one call's late packets do not reach the next.
    next: usize,
    most_legs: usize,
    address_toward: Box<dyn Fn(&NextHop) -> IpAddr + Send>,
    legs: HashMap<LegId, Pair>,
    sender: mpsc::Sender<Datagram>,
    received: mpsc::Receiver<Datagram>,
}

impl Media {
    /// `address_toward` gives the address of ours at which a hop's media is received.
    pub fn new(
        ports: RangeInclusive<u16>,
        address_toward: impl Fn(&NextHop) -> IpAddr + Send + 'static,
    ) -> Self {
        let (sender, received) = mpsc::channel(QUEUE);
        let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
        Self {
            speech_ports: (*ports.start()..*ports.end()).filter(|port| port % 2 == 0).collect(),
            next: 0,
            most_legs: most_legs(&limits),
            address_toward: Box::new(address_toward),
            legs: HashMap::new(),
            sender,
            received,
        }
    }

    /// Never blocks. Only [`MediaCommand::Open`] has an answer.
    pub fn execute(&mut self, command: MediaCommand) -> Option<MediaReport> {
        match command {
            MediaCommand::Open { leg, toward } => {
                let opened = self.open(leg, (self.address_toward)(&toward));
                return Some(MediaReport::Opened(leg, opened));
            }
            MediaCommand::Send(datagram) => self.send(&datagram),
            MediaCommand::Close(leg) => drop(self.legs.remove(&leg)),
        }
        None
    }

    /// Closes the ports of every call, and drops what they had received.
    pub fn close_all(&mut self) {
        self.legs.clear();
        while self.received.try_recv().is_ok() {}
    }

    /// Cancel-safe.
    pub async fn recv(&mut self) -> MediaReport {
        match self.received.recv().await {
            Some(datagram) => MediaReport::Received(datagram),
            None => std::future::pending().await,
        }
    }

    pub fn try_recv(&mut self) -> Option<MediaReport> {
        self.received.try_recv().ok().map(MediaReport::Received)
    }

    fn open(&mut self, leg: LegId, ip: IpAddr) -> Result<Ports, String> {
        if self.legs.len() >= self.most_legs {
            return Err("calls hold half of the process's open files; raise LimitNOFILE".into());
        }
        let count = self.speech_ports.len();
        // With every pair ours, there is nothing to try.
        for _ in 0..if self.legs.len() < count { count } else { 0 } {
            let port = self.speech_ports[self.next];
            self.next = (self.next + 1) % count;
            let ports = Ports { speech: SocketAddr::new(ip, port), floor: port + 1 };
            match Pair::bind(leg, ports, &self.sender) {
                Ok(pair) => {
                    self.legs.insert(leg, pair);
                    return Ok(ports);
                }
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                Err(error) => return Err(format!("cannot listen on {}: {error}", ports.speech)),
            }
        }
        Err("every media port is in use; widen calls.media_ports".into())
    }

    /// A datagram that the kernel cannot take now is dropped: late speech is of no use.
    fn send(&self, Datagram { leg, stream, remote, bytes }: &Datagram) {
        let Some(pair) = self.legs.get(leg) else { return };
        let port = match stream {
            Stream::Speech => &pair.speech,
            Stream::Floor => &pair.floor,
        };
        // Tokio's own `try_send_to` refuses until the reactor has seen the new socket.
        if let Err(error) = SockRef::from(&*port.socket).send_to(bytes, &(*remote).into()) {
            tracing::debug!(%remote, %error, "dropped a media packet");
        }
    }
}

/// Calls may take half of the open files. The rest are for SIP, the links and the store.
fn most_legs(limits: &str) -> usize {
    let line = limits.lines().find_map(|line| line.strip_prefix("Max open files"));
    let files = line.and_then(|line| line.split_whitespace().next()?.parse::<usize>().ok());
    files.map_or(usize::MAX, |files| files / 4)
}

struct Pair {
    speech: Port,
    floor: Port,
}

impl Pair {
    fn bind(leg: LegId, ports: Ports, sender: &mpsc::Sender<Datagram>) -> io::Result<Self> {
        let speech = std::net::UdpSocket::bind(ports.speech)?;
        let floor = std::net::UdpSocket::bind((ports.speech.ip(), ports.floor))?;
        Ok(Self {
            speech: Port::start(speech, leg, Stream::Speech, sender.clone())?,
            floor: Port::start(floor, leg, Stream::Floor, sender.clone())?,
        })
    }
}

/// The socket's only owner, so that dropping it frees the port at once.
struct Port {
    socket: Arc<UdpSocket>,
    reader: JoinHandle<()>,
}

impl Port {
    fn start(
        socket: std::net::UdpSocket,
        leg: LegId,
        stream: Stream,
        sender: mpsc::Sender<Datagram>,
    ) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let socket = Arc::new(UdpSocket::from_std(socket)?);
        let weak = Arc::downgrade(&socket);
        let reader = tokio::spawn(async move {
            while let Some(received) = receive(&weak).await {
                if let Ok((remote, bytes)) = received
                    && bytes.len() < TOO_LONG
                    && sender.send(Datagram { leg, stream, remote, bytes }).await.is_err()
                {
                    break;
                }
            }
        });
        Ok(Self { socket, reader })
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

/// `None` once the socket has been closed.
async fn receive(socket: &Weak<UdpSocket>) -> Option<io::Result<(SocketAddr, Bytes)>> {
    poll_fn(|context| {
        let Some(socket) = socket.upgrade() else { return Poll::Ready(None) };
        let mut space = [0; TOO_LONG];
        let mut buffer = ReadBuf::new(&mut space);
        let remote = ready!(socket.poll_recv_from(context, &mut buffer));
        Poll::Ready(Some(remote.map(|remote| (remote, Bytes::copy_from_slice(buffer.filled())))))
    })
    .await
}
