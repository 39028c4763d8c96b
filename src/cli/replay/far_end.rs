//! The other side of a link's port.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use iwf_adapters::Port;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket, lookup_host};
use tokio::time::{sleep, timeout};
use tokio_serial::{SerialPort, SerialStream};

use crate::cli::decode::note;
use crate::runtime::links::addresses_of;

const POLL: Duration = Duration::from_millis(5);
/// A program that opens a serial port goes on to set it up, and may discard what has arrived.
const PORT_SET_UP: Duration = Duration::from_millis(250);

pub(super) enum FarEnd {
    Datagrams(UdpSocket),
    Tcp(TcpStream),
    Terminal(PseudoTerminal),
    Pipe(pipe::Sender),
}

impl FarEnd {
    /// Ends when the gateway can be sent to. A fault is given with its remedy.
    pub(super) async fn take_place(port: &Port, wait: Duration) -> Result<Self, String> {
        let opening = async {
            match port {
                Port::Udp { listen, remote } => datagrams(*listen, remote.as_deref()).await,
                Port::TcpClient(server) => serve(server).await,
                Port::TcpServer { listen, remote } => call(*listen, remote.as_deref()).await,
                Port::Serial { device, .. } => PseudoTerminal::at(device).await.map(Self::Terminal),
                Port::Pipe(path) => {
                    pipe::OpenOptions::new().open_sender(path).map(Self::Pipe).map_err(|error| {
                        format!("cannot write to {}: {error}; {START_IT}", path.display())
                    })
                }
                Port::Command(_) => {
                    Err("it reads from a program; have it read from a named pipe instead".into())
                }
            }
        };
        let late = |_| format!("the gateway did not connect within {wait:?}; {START_IT}");
        timeout(wait, opening).await.map_err(late)?
    }

    pub(super) fn is_datagrams(&self) -> bool {
        matches!(self, Self::Datagrams(_))
    }

    /// Makes room for a successor.
    pub(super) fn give_up_path(&mut self) {
        if let Self::Terminal(terminal) = self {
            terminal.path = None;
        }
    }

    /// Cancel-safe.
    pub(super) async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self {
            Self::Datagrams(socket) => return socket.recv(buffer).await,
            Self::Tcp(stream) => stream.read(buffer).await?,
            Self::Terminal(terminal) => match terminal.first_byte.take() {
                Some(byte) => io::Read::read(&mut &[byte][..], buffer)?,
                None => polled(|| terminal.master.try_read(buffer)).await?,
            },
            Self::Pipe(_) => std::future::pending().await,
        };
        if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(count) }
    }

    pub(super) async fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Datagrams(socket) => socket.send(bytes).await.map(drop),
            Self::Tcp(stream) => stream.write_all(bytes).await,
            Self::Pipe(pipe) => pipe.write_all(bytes).await,
            Self::Terminal(terminal) => {
                while !bytes.is_empty() {
                    bytes = &bytes[polled(|| terminal.master.try_write(bytes)).await?..];
                }
                Ok(())
            }
        }
    }
}

pub(super) const START_IT: &str = "check that a gateway is running with this configuration";

fn cannot_be(address: &dyn std::fmt::Display, error: &io::Error) -> String {
    let remedy = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that has it",
        _ => "give the gateway a configuration in which that is on 127.0.0.1",
    };
    format!("cannot take the place of its far end, {address}: {error}; {remedy}")
}

/// Where a gateway that listens on every address is reached from `own`.
fn reachable(mut listen: SocketAddr, own: Option<IpAddr>) -> SocketAddr {
    if listen.ip().is_unspecified() {
        listen.set_ip(match own {
            Some(own) if !own.is_loopback() => own,
            _ if own.unwrap_or(listen.ip()).is_ipv4() => Ipv4Addr::LOCALHOST.into(),
            _ => Ipv6Addr::LOCALHOST.into(),
        });
    }
    listen
}

/// The first of the far end's addresses that the gateway would choose too.
fn usable(addresses: impl IntoIterator<Item = SocketAddr>, listen: SocketAddr) -> SocketAddr {
    let is_dual_stack = listen.is_ipv6() && listen.ip().is_unspecified();
    let any: IpAddr =
        if listen.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let mut addresses = addresses.into_iter();
    addresses
        .find(|it| is_dual_stack || it.is_ipv4() == listen.is_ipv4())
        .unwrap_or((any, 0).into())
}

fn specified(address: SocketAddr) -> Option<IpAddr> {
    Some(address.ip()).filter(|ip| !ip.is_unspecified())
}

async fn datagrams(listen: SocketAddr, remote: Option<&str>) -> Result<FarEnd, String> {
    let addresses = match remote {
        Some(name) => lookup_host(name).await.map_err(|error| cannot_be(&name, &error))?.collect(),
        None => Vec::new(),
    };
    let own = usable(addresses, listen);
    let fault = |error| cannot_be(&own, &error);
    let socket = UdpSocket::bind(own).await.map_err(fault)?;
    let gateway = if listen.port() == 0 {
        note(&format!("waiting for the gateway to call {own}"));
        socket.peek_sender().await.map_err(fault)?
    } else {
        reachable(listen, specified(own))
    };
    socket.connect(gateway).await.map_err(fault)?;
    Ok(FarEnd::Datagrams(socket))
}

async fn serve(server: &str) -> Result<FarEnd, String> {
    let fault = |error| cannot_be(&server, &error);
    let listener = TcpListener::bind(server).await.map_err(fault)?;
    note(&format!("waiting for the gateway to connect to {server}"));
    tcp(listener.accept().await.map_err(fault)?.0).map_err(fault)
}

async fn call(listen: SocketAddr, remote: Option<&str>) -> Result<FarEnd, String> {
    let hosts = match remote {
        Some(host) => addresses_of(host).await?,
        None => Vec::new(),
    };
    let own = usable(hosts.into_iter().map(|host| (host, 0).into()), listen);
    let socket = if own.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
    let socket = socket.and_then(|socket| socket.bind(own).map(|()| socket));
    let socket = socket.map_err(|error| cannot_be(&own.ip(), &error))?;
    let gateway = reachable(listen, specified(own));
    let connected = socket.connect(gateway).await.and_then(tcp);
    connected.map_err(|error| format!("cannot connect to {gateway}: {error}; {START_IT}"))
}

fn tcp(stream: TcpStream) -> io::Result<FarEnd> {
    stream.set_nodelay(true).map(|()| FarEnd::Tcp(stream))
}

/// Stands at the path of a serial port that is not there, for as long as it lives.
pub(super) struct PseudoTerminal {
    master: SerialStream,
    path: Option<Symlink>,
    /// Read while finding out whether the gateway is there.
    first_byte: Option<u8>,
}

impl PseudoTerminal {
    async fn at(path: &Path) -> Result<Self, String> {
        let name = path.display();
        let fault = |error: io::Error| {
            format!(
                "cannot put a pseudo-terminal at {name}: {error}; give the gateway a \
                 configuration whose `device` is a free path in a folder of yours"
            )
        };
        let (master, mut slave) = SerialStream::pair().map_err(|error| fault(error.into()))?;
        slave.set_exclusive(false).ok();
        let target = slave.name().unwrap_or_default();
        drop(slave);
        std::os::unix::fs::symlink(target, path).map_err(fault)?;
        let mut terminal = Self { master, path: Some(Symlink(path.to_owned())), first_byte: None };

        note(&format!("waiting for the gateway to open {name}"));
        loop {
            let mut first = [0];
            match terminal.master.try_read(&mut first) {
                Ok(1) => break terminal.first_byte = Some(first[0]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // Reading fails while the other side is closed.
                _ => sleep(POLL).await,
            }
        }
        sleep(PORT_SET_UP).await;
        Ok(terminal)
    }
}

/// Left behind, it would lead to whichever terminal gets this one's number next.
struct Symlink(PathBuf);

impl Drop for Symlink {
    fn drop(&mut self) {
        std::fs::remove_file(&self.0).ok();
    }
}

/// A pseudo-terminal that was once hung up looks ready to the runtime for ever.
async fn polled<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => sleep(POLL).await,
            result => return result,
        }
    }
}
