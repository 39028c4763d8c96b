//! The error-correcting codes and checksums of TS 102 361-1 annex B.

pub(super) mod bptc;
pub(super) mod checksum;
pub(super) mod embedded;
mod hamming;
pub(super) mod reed_solomon;
pub(super) mod short;
pub(super) mod trellis;

#[cfg(test)]
mod tests;

/// How many bits differ.
pub(super) fn distance(left: &[u8], right: &[u8]) -> u32 {
    left.iter().zip(right).map(|(left, right)| (left ^ right).count_ones()).sum()
}
