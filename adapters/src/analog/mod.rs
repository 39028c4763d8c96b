//! Signalling on analog FM channels.

mod audio;
pub(crate) mod kenwood;
pub mod mdc;
