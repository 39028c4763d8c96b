//! MCPTT headers and bodies as plain values.
//!
//! Writers follow the 3GPP schemas. Readers also take the dialects that other implementations send.

mod bodies;
#[cfg(test)]
mod corpus_tests;
pub mod filter;
pub mod floor;
pub mod headers;
mod info;
pub mod location;
mod pidf;
pub mod sdp;
mod warning;
pub mod xml;

pub use bodies::{ACCEPTED_TYPES, Bodies, BodyError};
pub use info::{Booleans, Info, SessionType};
pub use pidf::{Affiliation, AffiliationStatus, Pidf, Tuple};
pub use warning::Warning;
