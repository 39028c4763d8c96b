//! A modem that accepts everything, for replays.

use std::time::Instant;

use super::frame::{self, Mode};
use crate::framing::Framer;
use crate::{StandIn, Writes};

/// Idle, and with room for ten frames in each DMR slot and in P25.
const STATUS: [u8; 13] = [0, 0, 0, 0, 10, 10, 0, 10, 0, 0, 0, 0, 0];

pub(super) struct Modem {
    from_gateway: Framer,
    from_trace: Framer,
    is_polled: bool,
}

impl Modem {
    pub(super) fn new() -> Self {
        let [from_gateway, from_trace] = [(); 2].map(|()| Framer::new(frame::recognise));
        Self { from_gateway, from_trace, is_polled: false }
    }
}

/// The trace's own answers belong to requests that are over.
fn play_traffic(frames: Vec<Vec<u8>>, out: &mut Writes) {
    out.extend(frames.into_iter().filter(|bytes| frame::is_traffic(frame::read(bytes).0)));
}

impl StandIn for Modem {
    fn handle_input(&mut self, _now: Instant, bytes: &[u8], out: &mut Writes) {
        for request in self.from_gateway.push(bytes) {
            match frame::read(&request).0 {
                frame::VERSION => {
                    let capabilities = Mode::ALL.map(Mode::bit).iter().sum();
                    let version = [&[2, capabilities][..], &[0; 18], b"replay"].concat();
                    out.push(frame::write(frame::VERSION, &version));
                }
                frame::STATUS => {
                    self.is_polled = true;
                    out.push(frame::write(frame::STATUS, &STATUS));
                }
                kind @ (frame::SET_CONFIGURATION | frame::SET_MODE | frame::SET_FREQUENCY) => {
                    out.push(frame::write(frame::ACCEPTED, &[kind]));
                }
                _ => {}
            }
        }
    }

    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        if self.is_polled {
            play_traffic(self.from_trace.push(piece), out);
        }
        self.is_polled
    }

    fn sign_off(&mut self, out: &mut Writes) {
        play_traffic(self.from_trace.flush(), out);
    }
}
