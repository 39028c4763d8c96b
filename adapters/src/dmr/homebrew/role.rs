//! What differs between the ends of a Homebrew link: who may speak, and how that is kept up.

use std::net::SocketAddr;
use std::time::Instant;

use super::packet::Packet;
use crate::StandIn;
use crate::dmr::network::Outputs;
use crate::stand_in::Verbatim;

pub(super) trait Role: Send {
    /// Starts afresh.
    fn open(&mut self, now: Instant, remote: Option<SocketAddr>, out: &mut Outputs);

    /// `packet` is absent for a datagram that is not Homebrew.
    fn handle(
        &mut self,
        now: Instant,
        from: SocketAddr,
        packet: Option<Packet<'_>>,
        out: &mut Outputs,
    ) -> Admission;

    fn handle_timeout(&mut self, now: Instant, out: &mut Outputs);

    fn deadline(&self) -> Option<Instant>;

    fn sign_off(&mut self, _out: &mut Outputs) {}

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(Verbatim)
    }

    /// Everyone who can be sent to or, if there is nobody, the cause and the remedy.
    fn stations(&self) -> Result<Vec<Station>, String>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    Foreign,
    /// A step of a login, which the role has dealt with.
    LoggingIn,
    From(Station),
}

/// A far end, with two time slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Station {
    /// The `remote` of a direct link, whichever repeaters are behind it.
    Remote,
    /// The master, to which we are the repeater `own_id`.
    Master { own_id: u32 },
    /// A repeater that has logged in to us.
    Repeater { id: u32, address: SocketAddr },
}

impl Station {
    /// Its ID, if it is known to be one repeater.
    pub(super) fn site(self) -> Option<u32> {
        match self {
            Self::Repeater { id, .. } => Some(id),
            Self::Remote | Self::Master { .. } => None,
        }
    }

    /// The repeater ID that a datagram must have, and its destination if that is not `remote`.
    pub(super) fn route(self, site: u32) -> (u32, Option<SocketAddr>) {
        match self {
            Self::Remote => (site, None),
            Self::Master { own_id } => (own_id, None),
            Self::Repeater { id, address } => (id, Some(address)),
        }
    }
}
