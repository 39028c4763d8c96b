//! The transaction timers (RFC 3261 17, table 4).

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// The estimated round trip, and the first interval between retransmissions.
pub const T1: Duration = Duration::from_millis(500);
/// The longest interval between retransmissions, except of an INVITE.
pub const T2: Duration = Duration::from_secs(4);
/// The longest that a message stays in the network.
pub const T4: Duration = Duration::from_secs(5);
/// 64*T1: timers B, D, F, H, J, L and M.
pub const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);
/// How long an INVITE waits for an answer before it gets 100 Trying (17.2.1).
pub const TRYING_DELAY: Duration = Duration::from_millis(200);
/// How long an INVITE may ring, in either direction. The standard sets no limit for user agents.
pub const MAX_RINGING: Duration = Duration::from_secs(180);

/// The two timers of one transaction.
#[derive(Clone, Copy)]
pub struct Timers {
    /// When to send again, and the interval that led there.
    pub repeat: Option<(Instant, Duration)>,
    /// When the present state ends.
    pub end: Instant,
}

impl Timers {
    pub fn ending(end: Instant) -> Self {
        Self { repeat: None, end }
    }

    /// The timers for a message that has just been sent, and awaits an answer.
    pub fn awaiting(now: Instant, repeat: bool) -> Self {
        Self { repeat: repeat.then(|| (now + T1, T1)), end: now + TRANSACTION_TIMEOUT }
    }

    /// Doubles the interval between retransmissions, up to `longest`.
    pub fn back_off(&mut self, now: Instant, longest: Duration) {
        if let Some((at, interval)) = &mut self.repeat {
            *interval = longest.min(*interval * 2);
            *at = now + *interval;
        }
    }

    fn next(&self) -> Instant {
        self.repeat.map_or(self.end, |(at, _)| at.min(self.end))
    }
}

/// Transactions, by serial number, in the order of their next timers.
#[derive(Default)]
pub struct Schedule(BTreeSet<(Instant, u64)>);

impl Schedule {
    pub fn insert(&mut self, serial: u64, timers: &Timers) {
        self.0.insert((timers.next(), serial));
    }

    pub fn remove(&mut self, serial: u64, timers: &Timers) {
        self.0.remove(&(timers.next(), serial));
    }

    pub fn next(&self) -> Option<Instant> {
        self.0.first().map(|&(at, _)| at)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<u64> {
        self.next().filter(|&at| at <= now)?;
        self.0.pop_first().map(|(_, serial)| serial)
    }
}
