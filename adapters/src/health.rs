//! Whether a link can hear.

use serde::Serialize;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Health {
    Up,
    /// The far end is not there. The text gives the cause and the remedy.
    Down(String),
    /// Frames arrive, but nearly all fail their checks.
    Deaf,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Frames read, whatever became of them.
    pub frames: u64,
    /// Frames that passed their checks after error correction.
    pub corrected: u64,
    /// Frames that were malformed or failed a checksum.
    pub rejected: u64,
    /// Datagrams from an address that may not use the link.
    pub foreign: u64,
}

impl std::ops::Add for Counters {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            frames: self.frames + other.frames,
            corrected: self.corrected + other.corrected,
            rejected: self.rejected + other.rejected,
            foreign: self.foreign + other.foreign,
        }
    }
}

/// The results of the latest checksums.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Hearing {
    /// One bit for each, the newest lowest, set where it failed.
    failures: u16,
}

impl Hearing {
    const DEAF_AT_FAILURES: u32 = 14;

    pub(crate) fn record(&mut self, passed: bool) {
        self.failures = self.failures << 1 | u16::from(!passed);
    }

    pub(crate) fn health(self) -> Health {
        if self.failures.count_ones() >= Self::DEAF_AT_FAILURES { Health::Deaf } else { Health::Up }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deaf_only_while_nearly_all_checks_fail() {
        let mut hearing = Hearing::default();
        (0..100).for_each(|frame| hearing.record(frame % 2 == 0));
        assert_eq!(hearing.health(), Health::Up);
        (0..100).for_each(|frame| hearing.record(frame % 20 == 0));
        assert_eq!(hearing.health(), Health::Deaf);
        (0..3).for_each(|_| hearing.record(true));
        assert_eq!(hearing.health(), Health::Up);
    }
}
