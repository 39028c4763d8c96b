//! What the UDP links have in common.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use super::receiver::Receiver;
use crate::{LinkOutput, RadioEvent, Settings, UnitNumber};

/// The time between keep-alives, and between attempts to log in.
pub(super) const KEEP_ALIVE: Duration = Duration::from_secs(5);

pub(super) const PORT_CLOSED: &str = "the UDP port is not open; check `listen` and `remote`";

pub(super) type Outputs = VecDeque<LinkOutput>;

pub(super) fn transmit(to: Option<SocketAddr>, bytes: Vec<u8>, out: &mut Outputs) {
    out.push_back(LinkOutput::Transmit { to, bytes });
}

/// `timeout`: how long a far end that sends keep-alives may be silent.
pub(super) fn silence_timeout(settings: &mut dyn Settings) -> Duration {
    let timeout = settings.duration("timeout").unwrap_or(Duration::from_secs(60));
    if !(KEEP_ALIVE * 3..=Duration::from_secs(3600)).contains(&timeout) {
        let remedy = "give a time from \"15s\" to \"1h\"; keep-alives come up to 10 s apart";
        settings.fault("timeout", "`timeout` is out of range", remedy);
    }
    timeout
}

/// The `listen` of a link that speaks first, and so needs no fixed port.
pub(super) fn any_port_towards(remote: Option<&str>) -> SocketAddr {
    match remote.is_some_and(|remote| remote.starts_with('[')) {
        true => (Ipv6Addr::UNSPECIFIED, 0).into(),
        false => (Ipv4Addr::UNSPECIFIED, 0).into(),
    }
}

/// A socket that listens on IPv6 shows IPv4 senders under mapped addresses.
pub(super) fn same_host(left: SocketAddr, right: SocketAddr) -> bool {
    left.ip().to_canonical() == right.ip().to_canonical()
}

pub(super) fn same_endpoint(left: SocketAddr, right: SocketAddr) -> bool {
    same_host(left, right) && left.port() == right.port()
}

/// The receiving half of a live link.
#[derive(Debug, Default)]
pub(super) struct Ear {
    pub(super) receiver: Receiver,
    own_id: Option<UnitNumber>,
    first_heard: Option<Instant>,
}

impl Ear {
    pub(super) fn new(own_id: Option<UnitNumber>) -> Self {
        Self { own_id, ..Self::default() }
    }

    /// Counts a datagram, and gives its time as a trace would.
    pub(super) fn note_datagram(&mut self, now: Instant) -> Option<Duration> {
        self.receiver.reception.counters.frames += 1;
        Some(now.duration_since(*self.first_heard.get_or_insert(now)))
    }

    pub(super) fn note_foreign(&mut self, from: Option<SocketAddr>) {
        let count = &mut self.receiver.reception.counters.foreign;
        *count += 1;
        // Ever more seldom, so that a flood of datagrams is not one of log lines.
        if let Some(from) = from.filter(|_| count.is_power_of_two()) {
            tracing::warn!(%from, count, "dropped a datagram: its sender may not use this DMR link");
        }
    }

    /// What radios said, without our own transmissions that a repeater handed back.
    pub(super) fn take_events(&mut self) -> impl Iterator<Item = RadioEvent> {
        let own_id = self.own_id;
        self.receiver.reception.events.drain(..).filter(move |event| !event.is_sent_by(own_id))
    }
}
