//! Error-correcting codes and bit handling shared by the technologies.

pub(crate) mod bits;
pub(crate) mod crc16;
pub(crate) mod gf64;
pub(crate) mod trellis;
