//! Error-correcting codes and bit handling shared by the technologies.

pub(crate) mod bits;
