//! Real sockets on loopback, with plain sockets as the far end.

mod bench;
mod names;
mod tcp;
mod tls;
mod udp;

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt};

use super::{SipInput, SipSockets};
use crate::config::SipSettings;
use crate::sip::{NextHop, Source, Target, Transmit};

const PATIENCE: Duration = Duration::from_secs(30);
/// For a limit that a test waits out.
const SHORT: Duration = Duration::from_millis(200);
const LOOPBACKS: [&str; 2] = ["127.0.0.1", "[::1]"];

const REQUEST: &[u8] = b"MESSAGE sip:a@example.org SIP/2.0\r\nContent-Length: 5\r\n\r\nalert";
const RESPONSE: &[u8] = b"SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n";

fn settings(listen: &[&str]) -> SipSettings {
    SipSettings {
        listen: listen.iter().map(|listener| listener.parse().unwrap()).collect(),
        advertise: None,
        participating_psi: "sip:participating@iwf.example.org".parse().unwrap(),
        controlling_psi: "sip:controlling@iwf.example.org".parse().unwrap(),
        tls: None,
    }
}

/// Sockets that trust 127.0.0.1 and ::1, and no other loopback address.
fn bind(listen: &[&str]) -> SipSockets {
    let mut sockets = SipSockets::bind(&settings(listen)).unwrap();
    sockets.set_trusted(vec!["127.0.0.1/32".parse().unwrap(), "::1/128".parse().unwrap()]);
    sockets
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it did not happen in time")
}

impl SipSockets {
    fn address(&self) -> SocketAddr {
        self.listeners()[0].address
    }

    fn request(&mut self, hop: &NextHop) {
        self.send(Transmit { to: Target::Hop(hop.clone()), bytes: Bytes::from_static(REQUEST) });
    }

    fn respond(&mut self, source: &Source, address: SocketAddr) {
        let to = Target::Reply(source.clone(), address);
        self.send(Transmit { to, bytes: Bytes::from_static(RESPONSE) });
    }

    async fn expect_message(&mut self, expected: &[u8]) -> Source {
        match soon(self.recv()).await {
            SipInput::Message { source, bytes } if bytes == expected => source,
            other => panic!("expected a message, got {other:?}"),
        }
    }

    async fn expect_failure(&mut self, expected: &NextHop) -> String {
        match soon(self.recv()).await {
            SipInput::Failed { hop, reason } if hop == *expected => reason,
            other => panic!("expected {expected} to fail, got {other:?}"),
        }
    }

    /// Serves the sockets, which must yield nothing, until `work` is done.
    async fn quiet_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            biased;
            input = self.recv() => panic!("unexpected {input:?}"),
            result = soon(work) => result,
        }
    }

    /// The Via and Contact of a request to `hop`.
    fn via_and_contact(&self, hop: &NextHop) -> (String, String) {
        use crate::sip::{Endpoint, Method, OutgoingRequest, Request, RequestId};
        let mut endpoint = Endpoint::new(1, self.advertised());
        let request = OutgoingRequest::new(Method::Options, "sip:b", "sip:a", "sip:b");
        endpoint.send_request(
            std::time::Instant::now(),
            RequestId(1),
            hop,
            request.contact("", ""),
        );
        let request = Request::parse(endpoint.poll_transmit().unwrap().bytes).unwrap();
        let via = request.header("Via").unwrap();
        (via.split(';').next().unwrap().into(), request.header("Contact").unwrap().into())
    }
}

async fn expect_bytes(stream: &mut (impl AsyncRead + Unpin), expected: &[u8]) {
    let mut bytes = vec![0; expected.len()];
    soon(stream.read_exact(&mut bytes)).await.unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), String::from_utf8_lossy(expected));
}

async fn expect_closed(stream: &mut (impl AsyncRead + Unpin)) {
    assert!(matches!(soon(stream.read(&mut [0])).await, Ok(0) | Err(_)));
}

/// A UDP port that stays ours, and bounces what others send to it.
fn closed_udp_port(host: &str) -> (std::net::UdpSocket, SocketAddr) {
    let socket = std::net::UdpSocket::bind(format!("{host}:0")).unwrap();
    let address = socket.local_addr().unwrap();
    socket.connect(address).unwrap();
    (socket, address)
}

/// A TCP port that stays ours, and refuses connections until it listens.
fn closed_tcp_port(host: &str) -> (tokio::net::TcpSocket, SocketAddr) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(format!("{host}:0").parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}
