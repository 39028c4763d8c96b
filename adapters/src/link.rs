//! A live connection to a base station, as a state machine without I/O.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use crate::stand_in::Verbatim;
use crate::{
    Channel, Counters, Health, Ports, RadioEvent, Settings, StandIn, Talkgroup, Technology, UnitId,
    UnitNumber,
};

/// After each `handle_` call, the driver drains `poll_output` and then reads `poll_deadline`.
pub trait Link: Send {
    /// The ports are open. `remote` is what a UDP port's `remote` resolved to.
    fn handle_opened(&mut self, now: Instant, remote: Option<SocketAddr>);

    /// The ports are gone. Commands that were still waiting fail.
    fn handle_closed(&mut self, now: Instant);

    /// One datagram with its source, or any part of a stream.
    fn handle_input(&mut self, now: Instant, from: Option<SocketAddr>, bytes: &[u8]);

    /// Each command is answered by a [`LinkOutput::Done`], at once if the link is down.
    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command);

    fn handle_timeout(&mut self, now: Instant);

    /// The gateway is stopping: a last chance to sign off.
    fn handle_shutdown(&mut self, _now: Instant) {}

    fn poll_output(&mut self) -> Option<LinkOutput>;

    fn poll_deadline(&self) -> Option<Instant>;

    fn health(&self) -> Health;

    fn counters(&self) -> Counters;

    /// What takes the place of the far end while a trace is replayed into a link like this one.
    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(Verbatim)
    }
}

/// Ties an [`Outcome`] to its [`Command`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// Something to put on the air. `from` is always an ID reserved for the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Command {
    /// Tell a radio that its alarm was received.
    Acknowledge { unit: UnitId, talkgroup: Option<Talkgroup>, channel: Channel },
    /// `talkgroup` is absent on a link that has none.
    Alarm { from: UnitNumber, talkgroup: Option<Talkgroup> },
    /// The link shortens the text and replaces what it cannot carry.
    Text { from: UnitNumber, to: Destination, text: String },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Destination {
    /// A talkgroup, or everyone on a link that has none.
    Group(Option<Talkgroup>),
    Unit(UnitId, Channel),
}

#[derive(Debug, Clone, PartialEq)]
pub enum LinkOutput {
    Event(RadioEvent),
    /// `to` is a datagram's destination; without it, the port's own far end.
    Transmit {
        to: Option<SocketAddr>,
        bytes: Vec<u8>,
    },
    /// Key or release the transmitter.
    Key(bool),
    Done {
        ticket: Ticket,
        outcome: Outcome,
    },
    /// The far end is silent or confused: close the ports and open them again.
    Reopen {
        reason: String,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// Handed to the base station.
    Sent,
    /// The addressed radio reported that it has it.
    Delivered,
    /// Worth trying again later.
    Failed(String),
    /// This link has no such signalling, or cannot transmit.
    Unsupported,
}

/// One value of a link's `kind`.
#[derive(Debug, Clone, Copy)]
pub struct LinkKind {
    pub name: &'static str,
    /// Reads the kind's own settings. It asks for every key that it knows even after a fault, and
    /// gives `None` only when it has reported one.
    pub configure: fn(&mut dyn Settings) -> Option<LinkPlan>,
}

/// A link's checked settings.
#[derive(Clone)]
pub struct LinkPlan {
    pub ports: Ports,
    pub technologies: Vec<Technology>,
    /// The gateway's own ID on the air. A link without one only listens.
    pub unit_id: Option<UnitNumber>,
    /// False where signalling names no group, and the whole channel is one.
    pub has_talkgroups: bool,
    /// The name of the [`crate::Format`] that reads a recording of this link.
    pub format: &'static str,
    /// Makes the link from a random seed, for login salts and stream IDs.
    pub build: Arc<dyn Fn(u64) -> Box<dyn Link> + Send + Sync>,
}

impl fmt::Debug for LinkPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LinkPlan").field("ports", &self.ports).finish_non_exhaustive()
    }
}
