//! Sockets, serial ports, timers, and the loop that drives the gateway.

pub mod links;
pub mod sip;
