//! A MOTOTRBO master with no other peers, for replays.

use std::time::Instant;

use super::authentication::{Key, signed};
use super::mototrbo::{self, ASK_FOR_PEERS, MODE, PING_MASTER, REGISTER_WITH_MASTER, VERSIONS};
use crate::{StandIn, Writes};

const MASTER_ID: u32 = 1;

pub(super) struct MototrboMaster {
    pub(super) key: Option<Key>,
}

impl StandIn for MototrboMaster {
    fn handle_input(&mut self, _now: Instant, bytes: &[u8], out: &mut Writes) {
        let (flags, none) = ([0; 4], [0; 2]);
        let (request, fields): (_, &[&[u8]]) = match *bytes {
            [request @ REGISTER_WITH_MASTER, ..] => (request, &[&[MODE], &flags, &none, &VERSIONS]),
            [request @ PING_MASTER, ..] => (request, &[&[MODE], &flags, &VERSIONS]),
            [request @ ASK_FOR_PEERS, ..] => (request, &[&none]),
            _ => return,
        };
        out.push(signed(self.key.as_ref(), mototrbo::write(request + 1, MASTER_ID, fields)));
    }

    /// A recorded list of peers is left out: the gateway would register with the real repeaters.
    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        if mototrbo::is_traffic(piece) {
            let missing = self.key.as_ref().filter(|key| key.verify(piece).is_none());
            out.push(signed(missing, piece.to_vec()));
        }
        true
    }
}
