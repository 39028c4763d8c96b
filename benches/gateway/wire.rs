//! The far side's end of UDP, TCP or TLS, on loopback.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use memchr::memmem;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::Outcome;
use crate::process::wait_for;
use crate::sip::Message;

/// How long a read waits.
const SILENCE: Duration = Duration::from_millis(20);
const SOCKET_BUFFER_BYTES: usize = 4 << 20;

pub trait Wire: Send {
    /// The next message, unless there is silence.
    fn receive(&mut self) -> Outcome<Option<&str>>;
    fn send(&mut self, message: &str) -> Outcome;
}

fn unless_silent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

pub struct Datagrams {
    socket: UdpSocket,
    /// Whoever spoke last.
    pub remote: Option<SocketAddr>,
    buffer: Vec<u8>,
}

impl Datagrams {
    pub fn bind() -> Outcome<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_read_timeout(Some(SILENCE))?;
        let options = socket2::SockRef::from(&socket);
        options.set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
        // Kamailio does not pace its burst, and would lose most of it.
        if options.recv_buffer_size()? < SOCKET_BUFFER_BYTES {
            return Err(format!("raise net.core.rmem_max to {SOCKET_BUFFER_BYTES}").into());
        }
        Ok(Self { socket, remote: None, buffer: vec![0; 1 << 16] })
    }

    pub fn address(&self) -> Outcome<SocketAddr> {
        Ok(self.socket.local_addr()?)
    }
}

impl Wire for Datagrams {
    fn receive(&mut self) -> Outcome<Option<&str>> {
        let received = unless_silent(self.socket.recv_from(&mut self.buffer))?;
        let Some((length, remote)) = received else { return Ok(None) };
        self.remote = Some(remote);
        Ok(Some(str::from_utf8(&self.buffer[..length])?))
    }

    fn send(&mut self, message: &str) -> Outcome {
        self.socket.send_to(message.as_bytes(), self.remote.ok_or("the server has not spoken")?)?;
        Ok(())
    }
}

struct Connection<Stream> {
    stream: Stream,
    buffer: Vec<u8>,
    unread: Range<usize>,
}

/// Takes the connection that the gateway opens when it starts.
pub fn accept(listener: &TcpListener, tls: Option<Arc<ServerConfig>>) -> Outcome<Box<dyn Wire>> {
    listener.set_nonblocking(true)?;
    let (stream, _) = wait_for("a connection", || Ok(unless_silent(listener.accept())?))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(SILENCE))?;
    let (buffer, unread) = (vec![0; 1 << 18], 0..0);
    Ok(match tls {
        Some(tls) => {
            let stream = StreamOwned::new(ServerConnection::new(tls)?, stream);
            Box::new(Connection { stream, buffer, unread })
        }
        None => Box::new(Connection { stream, buffer, unread }),
    })
}

fn whole_message_length(bytes: &[u8]) -> Option<usize> {
    let head = memmem::find(bytes, b"\r\n\r\n")? + 4;
    let body = Message(str::from_utf8(&bytes[..head]).ok()?).header("Content-Length")?;
    Some(head + body.parse::<usize>().ok()?).filter(|&length| length <= bytes.len())
}

impl<Stream: Read + Write + Send> Wire for Connection<Stream> {
    fn receive(&mut self) -> Outcome<Option<&str>> {
        loop {
            if let Some(length) = whole_message_length(&self.buffer[self.unread.clone()]) {
                let start = self.unread.start;
                self.unread.start += length;
                return Ok(Some(str::from_utf8(&self.buffer[start..start + length])?));
            }
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match unless_silent(self.stream.read(&mut self.buffer[self.unread.end..]))? {
                Some(0) => return Err("the gateway closed the connection".into()),
                Some(length) => self.unread.end += length,
                None => return Ok(None),
            }
        }
    }

    fn send(&mut self, message: &str) -> Outcome {
        Ok(self.stream.write_all(message.as_bytes())?)
    }
}

/// The peer's side of mutual TLS, and the gateway's certificate, key and authority as PEM.
pub fn certificates() -> Outcome<(Arc<ServerConfig>, [String; 3])> {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(rcgen::DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?;
    let issue = |name: &str| -> Outcome<_> {
        let key = KeyPair::generate()?;
        Ok((CertificateParams::new([name.to_owned()])?.signed_by(&key, &authority)?, key))
    };
    let (gateway, peer) = (issue("iwf.example.org")?, issue("mc.example.org")?);

    let (provider, mut roots) = (Arc::new(aws_lc_rs::default_provider()), RootCertStore::empty());
    roots.add(authority.der().clone())?;
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
    let key = PrivateKeyDer::Pkcs8(peer.1.serialize_der().into());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier.build()?)
        .with_single_cert(vec![peer.0.der().clone()], key)?;
    Ok((config.into(), [gateway.0.pem(), gateway.1.serialize_pem(), authority.pem()]))
}
