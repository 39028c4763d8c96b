//! What passes between the calls and their UDP ports. None of it waits for the store.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::sip::NextHop;

/// One member's part in a call: a dialog and a pair of ports. A run never reuses one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Speech,
    Floor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ports {
    pub speech: SocketAddr,
    /// At the same address.
    pub floor: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    pub leg: LegId,
    pub stream: Stream,
    pub remote: SocketAddr,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MediaCommand {
    /// Asks for ports that can be reached from `toward`. [`MediaReport::Opened`] answers.
    Open {
        leg: LegId,
        toward: NextHop,
    },
    Send(Datagram),
    Close(LegId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MediaReport {
    /// The error says why there are no ports.
    Opened(LegId, Result<Ports, String>),
    Received(Datagram),
}
