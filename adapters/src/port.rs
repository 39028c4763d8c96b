//! What the runtime must open for a link.

use std::net::SocketAddr;
use std::path::PathBuf;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ports {
    pub main: Port,
    /// Where transmissions go, if not to `main`: audio has a port for each direction.
    pub transmit: Option<Port>,
    pub keying: Option<Keying>,
    /// Set where the ports carry audio, whose recording cannot be read without it.
    pub sample_rate_hz: Option<u32>,
}

impl From<Port> for Ports {
    fn from(main: Port) -> Self {
        Self { main, transmit: None, keying: None, sample_rate_hz: None }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Port {
    /// `remote` is `HOST:PORT`, and is resolved each time the port is opened.
    Udp {
        listen: SocketAddr,
        remote: Option<String>,
    },
    Serial {
        device: PathBuf,
        baud: u32,
    },
    /// `HOST:PORT`.
    TcpClient(String),
    /// One connection at a time, and only from the host `remote` if that is given.
    TcpServer {
        listen: SocketAddr,
        remote: Option<String>,
    },
    /// A named pipe.
    Pipe(PathBuf),
    /// A program and its arguments, run without a shell.
    Command(Vec<String>),
}

/// The serial control line that keys a transmitter.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Keying {
    pub device: PathBuf,
    pub line: KeyingLine,
    pub inverted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyingLine {
    Rts,
    Dtr,
}
