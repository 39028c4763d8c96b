//! Sockets, serial ports, timers, and the loop that drives the gateway.

mod driver;
mod handle;
mod keeper;
pub mod links;
mod media;
mod reload;
mod rescue;
mod set;
pub mod sip;
mod status;

use std::time::Instant;

pub use driver::Runtime;
pub use handle::{GatewayHandle, Stopped};
use jiff::Timestamp;
pub use set::{SetRole, SetView};
pub use status::{LinkView, StatusView};

use crate::time::Now;

/// Reads both clocks.
pub fn now() -> Now {
    Now { instant: Instant::now(), wall: Timestamp::now() }
}

/// A seed that nobody can guess.
pub fn seed() -> std::io::Result<u64> {
    getrandom::u64().map_err(|error| std::io::Error::other(format!("no random numbers: {error}")))
}
