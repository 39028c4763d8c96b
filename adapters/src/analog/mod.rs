//! Signalling on analog FM channels.
