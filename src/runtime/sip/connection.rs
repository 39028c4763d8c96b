//! The task that opens, reads and writes one TCP or TLS connection.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Note;
use super::limits::Limits;
use super::routes::Routes;
use super::tls::{self, Tls};
use crate::sip::{FlowId, Frame, Framer, NextHop, Source, Transport};

const READ_BYTES: usize = 16 << 10;
/// Messages that wait are written together, up to about this size.
const WRITE_BYTES: usize = 32 << 10;
/// Probes find a far end that lost its power, and keep firewalls' state for a quiet connection.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(20);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);

pub enum Report {
    /// The far end has shown a trusted certificate.
    Verified,
    Message(Source, Bytes),
    Ping,
    /// Nothing more will be read, for this reason. Responses can still be written for a moment.
    Ended(String),
    Closed(String),
}

pub enum Origin {
    Accepted(Transport, TcpStream, SocketAddr),
    Opened(NextHop, Arc<Routes>),
}

pub struct Connection {
    pub flow: FlowId,
    pub tls: Option<Tls>,
    pub limits: Limits,
    /// The bytes in the queue, or being written. The sender bounds the queue by it.
    pub unsent: Arc<AtomicUsize>,
    pub notes: mpsc::Sender<Note>,
}

impl Connection {
    pub async fn run(self, origin: Origin, queue: mpsc::UnboundedReceiver<Bytes>) {
        let (Ok(reason) | Err(reason)) = self.establish_and_carry(origin, queue).await;
        self.report(Report::Closed(reason)).await;
    }

    async fn report(&self, report: Report) {
        // If the owner is gone, this task is being ended too.
        let _ = self.notes.send(Note::Connection(self.flow, report)).await;
    }

    async fn establish_and_carry(
        &self,
        origin: Origin,
        queue: mpsc::UnboundedReceiver<Bytes>,
    ) -> Result<String, String> {
        let (transport, stream, remote, hop) = match origin {
            Origin::Accepted(transport, stream, remote) => (transport, stream, remote, None),
            Origin::Opened(hop, routes) => {
                let (stream, remote) = self.connect(&hop, &routes).await?;
                (hop.transport(), stream, remote, Some(hop))
            }
        };
        let mut source = Source::new(transport, remote, self.flow);
        if let Err(error) = tune(&stream, self.limits) {
            tracing::debug!(%source, %error, "cannot tune a SIP connection");
        }
        if transport == Transport::Tcp {
            return Ok(self.carry(stream, &source, queue).await);
        }
        let tls = self.tls.as_ref().ok_or("add `certificate`, `key` and `trusted` to [sip]")?;
        let handshake = tls.handshake(stream, hop.as_ref().map(NextHop::server_name));
        let stream = within(self.limits.connect, handshake).await.map_err(|error| {
            format!(
                "TLS with {remote} failed: {error}; check both ends' certificates and `trusted`"
            )
        })?;
        source.certificate_names = tls::certificate_names(&stream);
        self.report(Report::Verified).await;
        Ok(self.carry(stream, &source, queue).await)
    }

    /// Tries each of the hop's addresses in turn.
    async fn connect(
        &self,
        hop: &NextHop,
        routes: &Routes,
    ) -> Result<(TcpStream, SocketAddr), String> {
        let mut error = io::Error::other("it has no address");
        for ip in routes.addresses(hop) {
            // The far end knows us by the address on which we listen.
            let from = routes.listener(Some(hop.transport()), ip).map(|on| on.address.ip());
            let from = from.filter(|from| !from.is_unspecified());
            let from = from.filter(|from| ip.is_loopback() || !from.is_loopback());
            let to = SocketAddr::new(ip, hop.port());
            match within(self.limits.connect, connect(from, to)).await {
                Ok(stream) => return Ok((stream, to)),
                Err(failure) => error = failure,
            }
            routes.demote(hop.host(), ip);
        }
        Err(format!(
            "cannot connect to {hop}: {error}; check the address, and that the far end is on"
        ))
    }

    /// Returns why the connection is over.
    async fn carry(
        &self,
        stream: impl AsyncRead + AsyncWrite,
        source: &Source,
        mut queue: mpsc::UnboundedReceiver<Bytes>,
    ) -> String {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let awaits_answer = watch::Sender::new(false);
        let reading = async {
            let reason = self.read(&mut reader, source, &awaits_answer).await?;
            self.report(Report::Ended(reason.clone())).await;
            // Closing with input unread would reset the connection, and could lose a response.
            let discard = async {
                tokio::io::copy(&mut reader, &mut tokio::io::sink()).await.ok();
                std::future::pending::<()>().await;
            };
            tokio::select! { () = discard => {}, () = sleep(self.limits.linger) => {} }
            io::Result::Ok(reason)
        };
        let ending = tokio::select! {
            // What the far end said before it closed explains more than our failed write.
            biased;
            ending = reading => ending,
            error = self.write(&mut writer, &mut queue, &awaits_answer) => Err(error),
            error = self.notice_silence(&awaits_answer) => Err(error),
        };
        // TLS's closing alert is a courtesy, so it is sent only if there is room at once.
        let _ = timeout(Duration::ZERO, writer.shutdown()).await;
        ending.unwrap_or_else(|error| format!("the connection with {source} failed: {error}"))
    }

    /// The system's buffers hide a far end that has stopped reading, for hours if little is sent.
    async fn notice_silence(&self, awaits_answer: &watch::Sender<bool>) -> io::Error {
        let mut changes = awaits_answer.subscribe();
        while changes.wait_for(|awaits| *awaits).await.is_ok()
            && timeout(self.limits.silence, changes.changed()).await.is_ok()
        {}
        io::Error::other("the far end answers nothing, and may have stopped reading")
    }

    /// Passes on messages until no more can come, and returns why.
    async fn read(
        &self,
        reader: &mut (impl AsyncRead + Unpin),
        source: &Source,
        awaits_answer: &watch::Sender<bool>,
    ) -> io::Result<String> {
        let mut framer = Framer::default();
        let mut buffer = vec![0; READ_BYTES];
        let mut complete_by = None;
        loop {
            let read = reader.read(&mut buffer);
            let result = match complete_by {
                None => read.await,
                Some(deadline) => timeout_at(deadline, read).await.map_err(|_| {
                    io::Error::other("the far end took too long to send one message")
                })?,
            };
            match result {
                Ok(length @ 1..) => framer.push(&buffer[..length]),
                // Many servers close without TLS's closing alert.
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                _ => return Ok(format!("{source} closed the connection")),
            }
            while let Some(frame) = framer.next_frame() {
                complete_by = None;
                awaits_answer.send_if_modified(std::mem::take);
                let is_last = matches!(frame, Frame::Last(_));
                let (Frame::Message(bytes) | Frame::Last(bytes)) = frame;
                self.report(Report::Message(source.clone(), bytes)).await;
                if is_last {
                    return Ok(format!("{source} sent a message too long, or of unknown length"));
                }
            }
            if framer.take_ping() {
                self.report(Report::Ping).await;
            }
            if framer.is_mid_message() {
                complete_by.get_or_insert_with(|| Instant::now() + self.limits.slow_sender);
            }
        }
    }

    async fn write(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        queue: &mut mpsc::UnboundedReceiver<Bytes>,
        awaits_answer: &watch::Sender<bool>,
    ) -> io::Error {
        let mut batch = Vec::new();
        while let Some(first) = queue.recv().await {
            if [&b"SIP/"[..], b"ACK ", b"\r\n"].iter().all(|start| !first.starts_with(start)) {
                awaits_answer.send_if_modified(|awaits| !std::mem::replace(awaits, true));
            }
            batch.extend_from_slice(&first);
            while batch.len() < WRITE_BYTES
                && let Ok(next) = queue.try_recv()
            {
                batch.extend_from_slice(&next);
            }
            let written = async {
                writer.write_all(&batch).await?;
                writer.flush().await
            };
            match within(self.limits.slow_reader, written).await {
                Ok(()) => self.unsent.fetch_sub(batch.len(), Ordering::Relaxed),
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return io::Error::other("the far end has stopped reading");
                }
                Err(error) => return error,
            };
            batch.clear();
        }
        ErrorKind::ConnectionAborted.into()
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()))
}

async fn connect(from: Option<IpAddr>, to: SocketAddr) -> io::Result<TcpStream> {
    let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(from) = from {
        socket.bind(SocketAddr::new(from, 0))?;
    }
    let stream = socket.connect(to).await?;
    // With nobody listening on a local port, the system may lend it to us, and we meet ourselves.
    if stream.local_addr()? == to {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    Ok(stream)
}

fn tune(stream: &TcpStream, limits: Limits) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    // A request that fits the system's buffer would otherwise be repeated to a dead host for minutes.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(limits.slow_reader * 2))?;
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(KEEPALIVE_IDLE).with_interval(KEEPALIVE_INTERVAL),
    )
}
