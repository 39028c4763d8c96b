//! Time as the state machines see it: always passed in.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;

/// One moment on both clocks. Timers use `instant`, so a stepped wall clock moves none of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Now {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Now {
    pub fn after(self, delay: Duration) -> Instant {
        // Longer than any run, and short enough for every platform's `Instant`.
        const FAR: Duration = Duration::from_hours(24 * 365 * 10);
        self.instant + delay.min(FAR)
    }

    pub fn wall_after(self, delay: Duration) -> Timestamp {
        self.wall.checked_add(delay).unwrap_or(Timestamp::MAX)
    }

    pub fn since(self, earlier: Instant) -> Duration {
        self.instant.saturating_duration_since(earlier)
    }

    /// Whether `earlier` happened, and less than `window` ago.
    pub fn is_within(self, earlier: Option<Instant>, window: Duration) -> bool {
        earlier.is_some_and(|earlier| self.since(earlier) < window)
    }

    /// How long ago a wall time was, or `None` if it is still to come.
    pub fn age_of(self, wall: Timestamp) -> Option<Duration> {
        self.wall.duration_since(wall).try_into().ok()
    }

    /// How long until a wall time, or zero if it is past.
    pub fn until(self, wall: Timestamp) -> Duration {
        wall.duration_since(self.wall).try_into().unwrap_or_default()
    }

    /// A stored past time, on this run's monotonic clock.
    pub fn instant_of(self, wall: Timestamp) -> Option<Instant> {
        self.instant.checked_sub(self.age_of(wall)?)
    }
}

/// The wait after `failures` failures in a row: one second, doubling up to `longest`.
pub fn back_off(failures: u32, longest: Duration) -> Duration {
    Duration::from_secs(1 << failures.saturating_sub(1).min(16)).min(longest)
}

pub fn earliest<const N: usize>(deadlines: [Option<Instant>; N]) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

/// Named timers, each of which runs at most once at a time.
#[derive(Debug)]
pub struct Agenda<Name> {
    by_deadline: BTreeMap<(Instant, u64), Name>,
    by_name: BTreeMap<Name, (Instant, u64)>,
    started: u64,
}

impl<Name> Default for Agenda<Name> {
    fn default() -> Self {
        Self { by_deadline: BTreeMap::new(), by_name: BTreeMap::new(), started: 0 }
    }
}

impl<Name: Ord + Clone> Agenda<Name> {
    /// Starts a timer, or moves it if it is running.
    pub fn set(&mut self, name: Name, deadline: Instant) {
        self.started += 1;
        let slot = (deadline, self.started);
        if let Some(previous) = self.by_name.insert(name.clone(), slot) {
            self.by_deadline.remove(&previous);
        }
        self.by_deadline.insert(slot, name);
    }

    /// Starts a timer, unless it is due by `deadline` already.
    pub fn start_by(&mut self, name: Name, deadline: Instant) {
        if self.by_name.get(&name).is_none_or(|(due, _)| *due > deadline) {
            self.set(name, deadline);
        }
    }

    pub fn is_running(&self, name: &Name) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn stop(&mut self, name: &Name) {
        if let Some(slot) = self.by_name.remove(name) {
            self.by_deadline.remove(&slot);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.by_deadline.first_key_value().map(|((deadline, _), _)| *deadline)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<Name> {
        let name = self.by_deadline.first_entry().filter(|first| first.key().0 <= now)?.remove();
        self.by_name.remove(&name);
        Some(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moved_timer_fires_once_at_its_new_time() {
        let (mut agenda, start) = (Agenda::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        agenda.set("moved", at(1));
        agenda.set("stopped", at(2));
        agenda.set("moved", at(3));
        agenda.stop(&"stopped");

        assert_eq!(agenda.pop_due(at(2)), None);
        assert_eq!(agenda.pop_due(at(3)), Some("moved"));
        assert_eq!(agenda.deadline(), None);
    }

    #[test]
    fn back_off_doubles_up_to_its_limit() {
        let waits = [1, 2, 3, 4, 5, u32::MAX].map(|n| back_off(n, Duration::from_secs(15)));
        assert_eq!(waits.map(|wait| wait.as_secs()), [1, 2, 4, 8, 15, 15]);
    }
}
