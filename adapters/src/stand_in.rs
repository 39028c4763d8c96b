//! Playing the far end of a link, so that a trace can be replayed into it.

use std::time::Instant;

/// What is to be sent to the gateway, one datagram or write each.
pub type Writes = Vec<Vec<u8>>;

/// A trace cannot answer, and its logins were for another session. This does both afresh.
pub trait StandIn: Send {
    /// A datagram from the gateway, or any part of its stream.
    fn handle_input(&mut self, _now: Instant, _bytes: &[u8], _out: &mut Writes) {}

    /// Called several times a second, for keep-alives.
    fn handle_tick(&mut self, _now: Instant, _out: &mut Writes) {}

    /// Plays one piece of the trace. False means that the link is not ready: offer it again later.
    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        out.push(piece.to_vec());
        true
    }

    fn sign_off(&mut self, _out: &mut Writes) {}
}

/// For a link that hears its far end without having asked it anything.
pub(crate) struct Verbatim;

impl StandIn for Verbatim {}
