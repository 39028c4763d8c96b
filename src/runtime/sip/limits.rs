//! Every limit on what the sockets hold and how long they wait.

use std::time::Duration;

/// Asked of the system for each UDP socket, each way. A fan-out's responses come in one burst.
pub const UDP_BUFFER_BYTES: usize = 4 << 20;
/// Datagrams that wait for room in one socket. Later ones are lost, and left to retransmission.
pub const WAITING_DATAGRAMS: usize = 16_384;
/// Requests that wait for the first answer about one host name. Past it, they all fail.
pub const WAITING_FOR_NAME: usize = 16_384;
/// Messages and connections that wait for the loop. Past it, connections are not read.
pub const WAITING_NOTES: usize = 256;

pub const RESOLVE_WAIT: Duration = Duration::from_secs(2);
pub const FLUSH_WAIT: Duration = Duration::from_secs(2);

/// The limits on connections. Past a number of them, the one that was quiet longest is closed.
#[derive(Clone, Copy)]
pub struct Limits {
    /// Accepted from trusted networks, or with a trusted certificate.
    pub accepted: usize,
    /// How many of those may come from one IP address.
    pub accepted_per_address: usize,
    /// Accepted from anyone else.
    pub strangers: usize,
    /// Opened by us.
    pub opened: usize,
    /// Unsent on all connections together. Past it, the one with the most is cut.
    pub unsent_bytes: usize,
    pub unsent_bytes_per_stranger: usize,
    /// To connect to one address, and again for the TLS handshake.
    pub connect: Duration,
    /// From a message's first byte to its last.
    pub slow_sender: Duration,
    /// For the far end to take one write.
    pub slow_reader: Duration,
    /// For any message at all to come back after a request.
    pub silence: Duration,
    /// For responses to leave by a connection that can no longer be read.
    pub linger: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            accepted: 512,
            accepted_per_address: 64,
            strangers: 32,
            opened: 4096,
            unsent_bytes: 64 << 20,
            unsent_bytes_per_stranger: 128 << 10,
            connect: Duration::from_secs(4),
            slow_sender: Duration::from_secs(10),
            slow_reader: Duration::from_secs(10),
            silence: Duration::from_secs(20),
            linger: Duration::from_secs(2),
        }
    }
}
