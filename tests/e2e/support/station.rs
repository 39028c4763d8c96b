//! The far end of a UDP link that has a login, one datagram at a time.

use std::net::{SocketAddr, UdpSocket};

use super::{PATIENCE, wait_for};

pub struct Station(UdpSocket);

impl Station {
    pub fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    pub fn send(&self, to: SocketAddr, datagram: &[u8]) {
        self.0.send_to(datagram, to).unwrap();
    }

    /// The next datagram that begins so, and its sender. Others, such as pings, are passed over.
    #[track_caller]
    pub fn expect(&self, start: &[u8]) -> (Vec<u8>, SocketAddr) {
        let mut buffer = [0; 2048];
        wait_for(&format!("a datagram that begins with {}", start.escape_ascii()), || {
            let (length, from) = self.0.recv_from(&mut buffer).ok()?;
            buffer[..length].starts_with(start).then(|| (buffer[..length].to_vec(), from))
        })
    }

    /// What has arrived and was not yet taken.
    pub fn take_waiting(&self) -> Vec<Vec<u8>> {
        let mut buffer = [0; 2048];
        self.0.set_nonblocking(true).unwrap();
        let next = || self.0.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec());
        let waiting = std::iter::from_fn(next).collect();
        self.0.set_nonblocking(false).unwrap();
        waiting
    }
}
