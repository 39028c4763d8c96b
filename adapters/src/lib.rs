//! Land mobile radio signalling: bytes in, radio events out, and the reverse.
//!
//! Nothing here opens a port or reads a clock. A [`Link`] is given input and the time, and yields
//! outputs and its next deadline, so a live link and a recorded file run the same code.
//!
//! This crate is a part of `iwf`, and its items are not an interface for other programs.
#![doc(hidden)]

mod decoder;
mod event;
mod framing;
mod health;
mod kinds;
mod link;
mod pacing;
mod port;
mod position;
mod settings;
mod stand_in;
mod statuses;
#[cfg(test)]
mod testing;
mod text;
mod unit;

pub mod analog;

pub mod dmr;

mod fec;

mod mmdvm;

mod p25;

pub mod tetra;

pub mod trace;

pub use decoder::{DecodeOptions, Decoder, Direction, Format, Framing};
pub use event::{Cause, Channel, EventKind, RadioEvent};
pub use health::{Counters, Health};
pub use kinds::{FORMATS, LINK_KINDS};
pub use link::{Command, Destination, Link, LinkKind, LinkOutput, LinkPlan, Outcome, Ticket};
#[cfg(fuzzing)]
pub use p25::fuzzing::read as read_p25_block;
pub use port::{Keying, KeyingLine, Port, Ports};
pub use position::Position;
pub use settings::Settings;
pub use stand_in::{StandIn, Writes};
pub use unit::{Talkgroup, Technology, UnitId, UnitIdError, UnitNumber};
