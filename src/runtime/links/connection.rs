//! Turning a port's settings into an open connection.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use iwf_adapters::Port;
use socket2::{Domain, Socket, Type};
use tokio::io::ReadBuf;
use tokio::net::{TcpListener, UdpSocket, lookup_host};
use tokio::time::sleep;

use super::stream::{Purpose, Stream, pipe_identity};
use super::yield_turn;

/// Room for what arrives while the gateway is busy. The system may grant less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;
const RESOLVE_EVERY: Duration = Duration::from_secs(30);
const CHECK_PIPE_EVERY: Duration = Duration::from_secs(1);
/// Lets a connection's first bytes be read before a newer one can take its place.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) enum Connection {
    Datagrams { socket: Arc<UdpSocket>, remote: Option<SocketAddr> },
    Stream { stream: Stream, caller: Option<IpAddr> },
}

impl From<Stream> for Connection {
    fn from(stream: Stream) -> Self {
        Self::Stream { stream, caller: None }
    }
}

impl Connection {
    /// Where datagrams go unless the link names a destination.
    pub(super) fn remote(&self) -> Option<SocketAddr> {
        match self {
            Self::Datagrams { remote, .. } => *remote,
            Self::Stream { .. } => None,
        }
    }

    /// Gives the source of a datagram.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<Result<Option<SocketAddr>, String>> {
        match self {
            Self::Stream { stream, .. } => stream.poll_read(cx, buffer).map_ok(|()| None),
            Self::Datagrams { socket, .. } => match ready!(socket.poll_recv_from(cx, buffer)) {
                Ok(from) => Poll::Ready(Ok(Some(canonical(from)))),
                // An ICMP error about an earlier datagram says nothing about the next.
                Err(_) => {
                    yield_turn(cx);
                    Poll::Pending
                }
            },
        }
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        to: Option<SocketAddr>,
        bytes: &[u8],
    ) -> Poll<Result<usize, String>> {
        match self {
            Self::Stream { stream, .. } => stream.poll_write(cx, bytes),
            Self::Datagrams { socket, remote } => {
                let Some(mut to) = to.or(*remote) else {
                    return Poll::Ready(Err("there is nowhere to send to; set `remote`".into()));
                };
                if let (IpAddr::V4(ip), Ok(SocketAddr::V6(_))) = (to.ip(), socket.local_addr()) {
                    to.set_ip(ip.to_ipv6_mapped().into());
                }
                let sent = socket.poll_send_to(cx, bytes, to);
                sent.map_err(|error| format!("cannot send to {to}: {error}; check the network"))
            }
        }
    }

    /// Whether a failed write means that the connection is of no more use.
    pub(super) fn is_broken_by_failed_write(&self) -> bool {
        matches!(self, Self::Stream { stream, .. } if stream.can_write())
    }
}

/// A port whose listening socket, if it has one, stays bound for the life of the link.
pub(super) struct Opener {
    port: Port,
    purpose: Purpose,
    socket: Option<Arc<UdpSocket>>,
    listener: Option<TcpListener>,
    refused_callers: AtomicU64,
}

impl Opener {
    pub(super) fn bind(port: Port, purpose: Purpose) -> Result<Self, (SocketAddr, io::Error)> {
        let (mut socket, mut listener) = (None, None);
        match port {
            Port::Udp { listen, .. } => {
                socket = Some(Arc::new(bind_udp(listen).map_err(|error| (listen, error))?));
            }
            Port::TcpServer { listen, .. } => {
                listener = Some(bind_tcp(listen).map_err(|error| (listen, error))?);
            }
            _ => {}
        }
        Ok(Self { port, purpose, socket, listener, refused_callers: AtomicU64::new(0) })
    }

    pub(super) fn local_address(&self) -> Option<SocketAddr> {
        let udp = self.socket.as_ref().map(|socket| socket.local_addr());
        udp.or_else(|| self.listener.as_ref().map(TcpListener::local_addr))?.ok()
    }

    /// Whether it is the far end that opens the connection.
    pub(super) fn is_server(&self) -> bool {
        self.listener.is_some()
    }

    pub(super) fn refused_callers(&self) -> u64 {
        self.refused_callers.load(Ordering::Relaxed)
    }

    pub(super) async fn open(&self) -> Result<Connection, String> {
        match &self.port {
            Port::Udp { remote: None, .. } => self.datagrams(None),
            Port::Udp { remote: Some(name), .. } => {
                self.datagrams(self.resolve(name).await?.first().copied())
            }
            Port::TcpServer { remote, .. } => self.accept(remote.as_deref(), None).await,
            Port::TcpClient(server) => Stream::connect(server).await.map(Into::into),
            Port::Serial { device, baud } => Stream::serial(device, *baud).map(Into::into),
            Port::Pipe(path) => Stream::pipe(path, self.purpose).map(Into::into),
            Port::Command(words) => Stream::program(words, self.purpose).map(Into::into),
        }
    }

    /// Waits for a connection that should take the place of `current`.
    pub(super) fn successor(
        self: Arc<Self>,
        current: &Connection,
    ) -> impl Future<Output = Result<Connection, String>> + use<> {
        let (remote, caller) = match current {
            Connection::Datagrams { remote, .. } => (*remote, None),
            Connection::Stream { caller, .. } => (None, *caller),
        };
        async move {
            match &self.port {
                Port::Udp { remote: Some(name), .. } => loop {
                    sleep(RESOLVE_EVERY).await;
                    // While the name service is down, the last answer is the best there is.
                    if let Ok(found) = self.resolve(name).await
                        && !remote.is_some_and(|remote| found.contains(&remote))
                    {
                        return self.datagrams(found.first().copied());
                    }
                },
                // A far end that restarts calls again, unaware of its old connection.
                Port::TcpServer { remote, .. } => loop {
                    sleep(ACCEPT_PAUSE).await;
                    if let Ok(newer) = self.accept(remote.as_deref(), caller).await {
                        return Ok(newer);
                    }
                },
                Port::Pipe(path) => {
                    let opened = pipe_identity(path);
                    while pipe_identity(path) == opened {
                        sleep(CHECK_PIPE_EVERY).await;
                    }
                    self.open().await
                }
                _ => std::future::pending().await,
            }
        }
    }

    fn datagrams(&self, remote: Option<SocketAddr>) -> Result<Connection, String> {
        let socket = self.socket.clone().ok_or("the port is not bound")?;
        Ok(Connection::Datagrams { socket, remote })
    }

    /// The addresses of `name` that the socket can reach. Never empty.
    async fn resolve(&self, name: &str) -> Result<Vec<SocketAddr>, String> {
        let local = self.local_address().ok_or("the port is not bound")?;
        let is_dual_stack = local.is_ipv6() && local.ip().is_unspecified();
        let mut found = look_up(name).await?;
        found.retain(|address| is_dual_stack || address.is_ipv4() == local.is_ipv4());
        if found.is_empty() {
            return Err(format!(
                "{name} cannot be reached from {local}; make `listen` and `remote` both IPv4 or \
                 both IPv6"
            ));
        }
        Ok(found)
    }

    /// Takes a call from the host `allowed`, and only from `same_as` where that is given.
    async fn accept(
        &self,
        allowed: Option<&str>,
        same_as: Option<IpAddr>,
    ) -> Result<Connection, String> {
        let listener = self.listener.as_ref().ok_or("the port is not bound")?;
        loop {
            let (socket, from) = listener.accept().await.map_err(|error| {
                format!("cannot accept a connection: {error}; check the limit on open files")
            })?;
            let caller = from.ip().to_canonical();
            let is_allowed = match (same_as, allowed) {
                (Some(current), _) => caller == current,
                (None, Some(host)) => addresses_of(host).await?.contains(&caller),
                (None, None) => true,
            };
            if is_allowed {
                let stream = Stream::tcp(socket, caller.to_string());
                return Ok(Connection::Stream { stream, caller: Some(caller) });
            }
            self.refused_callers.fetch_add(1, Ordering::Relaxed);
        }
    }
}

async fn look_up(name: &str) -> Result<Vec<SocketAddr>, String> {
    match lookup_host(name).await {
        Ok(found) => Ok(found.map(canonical).collect()),
        Err(error) => Err(format!("cannot look up {name}: {error}; check the name and the DNS")),
    }
}

/// `host` may have a port, which is ignored: a caller's port is its system's choice.
pub(crate) async fn addresses_of(host: &str) -> Result<Vec<IpAddr>, String> {
    if let Ok(address) = host.trim_matches(['[', ']']).parse::<IpAddr>() {
        return Ok(vec![address.to_canonical()]);
    }
    let name = if host.contains(':') { host.to_owned() } else { format!("{host}:0") };
    Ok(look_up(&name).await?.iter().map(SocketAddr::ip).collect())
}

/// An IPv4 sender has the same address whether or not the socket is IPv6.
fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if let Err(error) = socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES) {
        tracing::debug!(%error, %address, "cannot raise a link's receive buffer");
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}
