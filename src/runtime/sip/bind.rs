//! Opening the listeners. Each fault is worded with its remedy.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;

use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::TcpListener;

use super::limits::UDP_BUFFER_BYTES;
use crate::sip::Listener;

const ACCEPT_BACKLOG: i32 = 1024;

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("cannot listen for SIP on {0}: {advice}", advice = advice(.1))]
    Listen(Listener, io::Error),
    #[error("{0} needs certificates; add `certificate`, `key` and `trusted` to [sip]")]
    NoCertificates(Listener),
    #[error("cannot use {}: {problem}; set `{setting}` in [sip] to {wanted}", path.display())]
    Certificate { path: PathBuf, problem: String, setting: &'static str, wanted: &'static str },
}

fn advice(error: &io::Error) -> String {
    let advice = match error.kind() {
        ErrorKind::AddrInUse => "the port is in use; stop the program that has it, or change",
        ErrorKind::AddrNotAvailable => {
            "this machine has no such address; put one of its own, or 0.0.0.0 for all, in"
        }
        ErrorKind::PermissionDenied => "the port needs privileges; choose one above 1023 for",
        _ => return format!("{error}; check `listen` in [sip]"),
    };
    format!("{advice} `listen` in [sip]")
}

fn socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        // So that 0.0.0.0 and [::] can share a port, whatever the system's default.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// One UDP socket under two handles. Tokio's refuses to send or receive until the runtime has seen
/// it ready, which takes a yield, so it serves only for waiting.
pub struct Udp {
    pub direct: UdpSocket,
    pub readiness: tokio::net::UdpSocket,
}

impl Udp {
    /// Makes the next wait last until something new happens.
    pub fn clear(&self, interest: Interest) {
        let _ = self.readiness.try_io(interest, || Err::<(), _>(ErrorKind::WouldBlock.into()));
    }
}

pub fn udp(address: SocketAddr) -> io::Result<(Udp, SocketAddr)> {
    let socket = socket(address, Type::DGRAM)?;
    socket.bind(&address.into())?;
    let enlarged = (socket.set_recv_buffer_size(UDP_BUFFER_BYTES))
        .and(socket.set_send_buffer_size(UDP_BUFFER_BYTES));
    if enlarged.is_err() || socket.recv_buffer_size()? < UDP_BUFFER_BYTES {
        tracing::info!(
            "the UDP receive buffer is small; for groups of hundreds, \
             set net.core.rmem_max to {UDP_BUFFER_BYTES}"
        );
    }
    let direct = UdpSocket::from(socket);
    let (readiness, bound) = (direct.try_clone()?.try_into()?, direct.local_addr()?);
    Ok((Udp { direct, readiness }, bound))
}

pub fn tcp(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = socket(address, Type::STREAM)?;
    // A restart must not wait for the last run's connections to time out.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(ACCEPT_BACKLOG)?;
    let listener = TcpListener::from_std(socket.into())?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}
