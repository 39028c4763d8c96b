//! Where messages come from and where they go.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        }
    }

    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    /// Whether the transport itself repeats what is lost.
    pub fn is_reliable(self) -> bool {
        self != Self::Udp
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Why text is not a [`NextHop`] or a [`Listener`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("the transport is missing or unknown; begin with udp:, tcp: or tls:")]
    Transport,
    #[error("`{0}` is not a host name or an IP address; write, for example, udp:192.0.2.1:5060")]
    Host(String),
    #[error("an IPv6 address needs brackets; write, for example, udp:[2001:db8::1]:5060")]
    Brackets,
    #[error("`{0}` is not a port; use a number from 1 to 65535")]
    Port(String),
    #[error("`{0}` is not an IP address; use one of this machine's, or 0.0.0.0 or [::] for all")]
    NotAnIp(String),
    #[error("`{0}` stands for every address; name the one host to send to")]
    Unspecified(String),
}

/// The neighbour to which a request is sent, whatever its Request-URI says.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct NextHop(Arc<Hop>);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Hop {
    transport: Transport,
    host: Box<str>,
    ip: Option<IpAddr>,
    port: u16,
    server_name: Option<Box<str>>,
}

impl NextHop {
    pub fn new(transport: Transport, address: SocketAddr) -> Self {
        let ip = address.ip().to_canonical();
        let host = ip.to_string().into();
        Self(Arc::new(Hop {
            transport,
            host,
            ip: Some(ip),
            port: address.port(),
            server_name: None,
        }))
    }

    /// The same hop, whose TLS certificate must carry `name` rather than the host.
    pub fn with_server_name(&self, name: &str) -> Self {
        let server_name = Some(name.to_ascii_lowercase().into());
        Self(Arc::new(Hop { server_name, ..Hop::clone(&self.0) }))
    }

    pub fn transport(&self) -> Transport {
        self.0.transport
    }

    /// A name in lower case, or an IP address without brackets.
    pub fn host(&self) -> &str {
        &self.0.host
    }

    /// The host, unless it is a name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.0.ip
    }

    pub fn port(&self) -> u16 {
        self.0.port
    }

    /// The name that the hop's TLS certificate must carry.
    pub fn server_name(&self) -> &str {
        self.0.server_name.as_deref().unwrap_or(&self.0.host)
    }
}

impl FromStr for NextHop {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let (transport, host, port) = split_address(text)?;
        if port == 0 {
            return Err(AddressError::Port(port.to_string()));
        }
        match host.parse::<IpAddr>() {
            Ok(ip) if ip.is_unspecified() => Err(AddressError::Unspecified(host.into())),
            Ok(ip) => Ok(Self::new(transport, SocketAddr::new(ip, port))),
            Err(_) if is_host_name(host) => {
                let host = host.to_ascii_lowercase().into();
                Ok(Self(Arc::new(Hop { transport, host, ip: None, port, server_name: None })))
            }
            Err(_) => Err(AddressError::Host(host.into())),
        }
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ip() {
            Some(ip) => write!(f, "{}:{}", self.transport(), SocketAddr::new(ip, self.port())),
            None => write!(f, "{}:{}:{}", self.transport(), self.host(), self.port()),
        }
    }
}

impl fmt::Debug for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A local address on which SIP is received. Port 0 asks for a free port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Listener {
    pub transport: Transport,
    pub address: SocketAddr,
}

impl FromStr for Listener {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let (transport, host, port) = split_address(text)?;
        let ip: IpAddr = host.parse().map_err(|_| AddressError::NotAnIp(host.into()))?;
        Ok(Self { transport, address: SocketAddr::new(ip.to_canonical(), port) })
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport, self.address)
    }
}

fn split_address(text: &str) -> Result<(Transport, &str, u16), AddressError> {
    let (name, rest) = text.trim().split_once(':').ok_or(AddressError::Transport)?;
    let transport = [Transport::Udp, Transport::Tcp, Transport::Tls]
        .into_iter()
        .find(|transport| name.eq_ignore_ascii_case(transport.as_str()))
        .ok_or(AddressError::Transport)?;
    let (host, port) = match rest.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, _)) if host.parse::<Ipv6Addr>().is_err() => {
            return Err(AddressError::Host(host.into()));
        }
        Some((host, "")) => (host, None),
        Some((host, port)) => {
            (host, Some(port.strip_prefix(':').ok_or_else(|| AddressError::Port(port.into()))?))
        }
        None if rest.matches(':').count() > 1 => return Err(AddressError::Brackets),
        None => rest.split_once(':').map_or((rest, None), |(host, port)| (host, Some(port))),
    };
    let port = match port {
        Some(port) => port.parse().map_err(|_| AddressError::Port(port.into()))?,
        None => transport.default_port(),
    };
    Ok((transport, host, port))
}

/// A last label of digits alone is a mistyped IPv4 address, not a name (RFC 3261 25.1).
fn is_host_name(host: &str) -> bool {
    let name = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_')
    };
    name.len() <= 253
        && name.split('.').all(is_label)
        && name.rsplit('.').next().is_some_and(|last| !last.bytes().all(|b| b.is_ascii_digit()))
}

/// The socket or connection on which a message arrived, so that its answer leaves by the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowId(pub u64);

/// Who sent a message, as the transport saw it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub transport: Transport,
    /// Never an IPv4-mapped IPv6 address.
    pub remote: SocketAddr,
    /// The DNS names in the sender's verified certificate, in lower case. Empty unless TLS.
    pub certificate_names: Arc<[String]>,
    pub flow: FlowId,
}

impl Source {
    pub fn new(transport: Transport, mut remote: SocketAddr, flow: FlowId) -> Self {
        remote.set_ip(remote.ip().to_canonical());
        Self { transport, remote, certificate_names: Arc::default(), flow }
    }

    #[cfg(test)]
    pub fn udp(remote: SocketAddr) -> Self {
        Self::new(Transport::Udp, remote, FlowId::default())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport, self.remote)
    }
}

/// The PEM files for mutual TLS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsFiles {
    /// Our certificate, followed by any intermediate ones.
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// The authorities that may sign a peer's certificate.
    pub trusted: PathBuf,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hops_are_read_in_every_form() {
        for (text, canonical) in [
            ("udp:192.0.2.1:5070", "udp:192.0.2.1:5070"),
            (" TCP:SIP.Example.org ", "tcp:sip.example.org:5060"),
            ("tls:[2001:DB8::1]", "tls:[2001:db8::1]:5061"),
            ("udp:[::ffff:192.0.2.1]:9", "udp:192.0.2.1:9"),
        ] {
            assert_eq!(text.parse::<NextHop>().unwrap().to_string(), canonical);
        }
    }

    #[test]
    fn a_wrong_address_names_its_fault() {
        use AddressError::*;
        for (text, error) in [
            ("192.0.2.1:5060", Transport),
            ("sip:example.org", Transport),
            ("udp:::1:5060", Brackets),
            ("udp:192.0.2.256", Host("192.0.2.256".into())),
            ("udp:a b", Host("a b".into())),
            ("udp:", Host(String::new())),
            ("udp:example.org:0", Port("0".into())),
            ("udp:[::1]5060", Port("5060".into())),
            ("udp:example.org:65536", Port("65536".into())),
            ("udp:0.0.0.0", Unspecified("0.0.0.0".into())),
        ] {
            assert_eq!(text.parse::<NextHop>(), Err(error), "{text}");
        }
        assert_eq!("udp:localhost".parse::<Listener>(), Err(NotAnIp("localhost".into())));
    }

    #[test]
    fn a_listener_may_ask_for_a_free_port() {
        assert_eq!("tcp:[::]:0".parse::<Listener>().unwrap().to_string(), "tcp:[::]:0");
    }
}
