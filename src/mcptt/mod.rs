//! MCPTT headers and bodies as plain values.
//!
//! Writers follow the 3GPP schemas. Readers also take the dialects that other implementations send.

mod bodies;
pub mod filter;
mod info;
pub mod location;
mod pidf;
mod warning;
pub mod xml;

pub use bodies::{ACCEPTED_TYPES, Bodies, BodyError};
pub use info::{Booleans, Info, SessionType};
pub use pidf::{Affiliation, AffiliationStatus, Pidf, Tuple};
pub use warning::Warning;
