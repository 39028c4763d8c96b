//! A gateway that carries emergency alerts between land mobile radio and 3GPP MCPTT.
//!
//! The product's interfaces are its commands, settings and HTTP routes. `docs/architecture.md`
//! describes the modules.

mod cli;

mod config;

mod console;

#[cfg(fuzzing)]
pub mod fuzzing;

mod gateway;

mod geometry;

mod identity;

mod mcptt;

mod procedures;

mod runtime;

mod simulator;

mod sip;

mod store;

mod time;

pub use cli::main;
