//! Tells a radio event that only another gateway heard from a late copy of one that is known.
//!
//! A late copy is not harmless: that of an alarm would undo its cancel, and that of a cancel would
//! clear the next emergency. Each known event accounts for one copy from each gateway, so a press
//! that only one of them heard is left over, however unsure its time.

use std::collections::{HashMap, VecDeque};
use std::mem::discriminant;
use std::time::{Duration, Instant};

use iwf_adapters::{EventKind, RadioEvent, UnitId};

use crate::store::postgres::{Holder, Overheard};

/// How far apart two gateways may time the same event.
const SLACK: Duration = Duration::from_secs(1);
const MEMORY: Duration = Duration::from_hours(1);
const MOST_OF_A_RADIO: usize = 1024;
const MOST_EVENTS: usize = 200_000;

/// Whether the active gateway must learn of the event, even if it could not hear it. An
/// acknowledgement is not: a late one could be taken for that of the next emergency.
pub fn is_passed_on(event: &RadioEvent) -> bool {
    is_urgent(event)
        || matches!(
            event.kind,
            EventKind::Position(_) | EventKind::Affiliation | EventKind::Deregistration
        )
}

pub fn is_urgent(event: &RadioEvent) -> bool {
    matches!(event.kind, EventKind::Emergency { .. } | EventKind::Cancel)
}

struct Known {
    at: Instant,
    first: Overheard,
    /// The other gateways that heard it, each with its own serial.
    others: Vec<(Holder, i64)>,
}

impl Known {
    fn serial_at(&self, gateway: Holder) -> Option<i64> {
        let mut all = self.others.iter().copied().chain([(self.first.by, self.first.serial)]);
        all.find(|(by, _)| *by == gateway).map(|(_, serial)| serial)
    }

    /// Whether it came after `heard`, or may have.
    fn may_follow(&self, heard: &Overheard, is_since: impl Fn(Instant) -> bool) -> bool {
        self.serial_at(heard.by).map_or(is_since(self.at), |serial| serial >= heard.serial)
    }

    fn says_the_same(&self, Overheard { link, event, .. }: &Overheard) -> bool {
        let first = &self.first.event;
        let is_same_kind = match (&first.kind, &event.kind) {
            (
                EventKind::Emergency { cause, position },
                EventKind::Emergency { cause: other_cause, position: other_position },
            ) => cause == other_cause && position.is_some() == other_position.is_some(),
            (one, other) => one == other,
        };
        is_same_kind && self.first.link == *link && first.talkgroup == event.talkgroup
    }
}

#[derive(Default)]
pub struct Witnesses {
    by_radio: HashMap<UnitId, VecDeque<Known>>,
    count: usize,
}

impl Witnesses {
    /// Remembers an event that has been acted on. Of routine ones, only the latest matters.
    pub fn note(&mut self, at: Instant, heard: Overheard) {
        if self.count >= MOST_EVENTS {
            self.forget(at);
        }
        let known = self.by_radio.entry(heard.event.unit).or_default();
        self.count -= known.len();
        if !is_urgent(&heard.event) {
            known.retain(|old| !is_same_routine(&old.first.event, &heard.event));
        }
        while known.len() >= MOST_OF_A_RADIO
            || known.front().is_some_and(|old| old.at + MEMORY < at)
        {
            known.pop_front();
        }
        known.push_back(Known { at, first: heard, others: Vec::new() });
        self.count += known.len();
    }

    /// Says whether to act on an event that was read at `at`, and remembers it.
    pub fn admit(&mut self, at: Instant, heard: &Overheard) -> bool {
        let is_news = self.is_news(at, heard);
        if is_news {
            self.note(at, heard.clone());
        }
        is_news
    }

    fn is_news(&mut self, at: Instant, heard: &Overheard) -> bool {
        let Some(known) = self.by_radio.get_mut(&heard.event.unit) else { return true };
        let is_about_then = |then: Instant| then + heard.doubt + SLACK >= at;
        if !is_urgent(&heard.event) {
            let mut alike =
                known.iter().filter(|it| is_same_routine(&it.first.event, &heard.event));
            return !alike.any(|it| it.may_follow(heard, is_about_then));
        }
        if known.iter().any(|it| it.serial_at(heard.by) == Some(heard.serial)) {
            return false;
        }
        let is_original = |it: &&mut Known| {
            let is_near = is_about_then(it.at) && it.at <= at + SLACK;
            is_near && it.serial_at(heard.by).is_none() && it.says_the_same(heard)
        };
        if let Some(original) = known.iter_mut().find(is_original) {
            original.others.push((heard.by, heard.serial));
            return false;
        }
        let mut emergencies =
            known.iter().filter(|it| matches!(it.first.event.kind, EventKind::Emergency { .. }));
        heard.event.kind != EventKind::Cancel
            || !emergencies.any(|it| it.may_follow(heard, |then| then + heard.doubt >= at))
    }

    /// Drops the older half or more.
    fn forget(&mut self, now: Instant) {
        let mut kept = MEMORY;
        while self.count > MOST_EVENTS / 2 {
            self.by_radio.retain(|_, known| {
                known.retain(|it| now.saturating_duration_since(it.at) < kept);
                !known.is_empty()
            });
            self.count = self.by_radio.values().map(VecDeque::len).sum();
            kept /= 4;
        }
    }
}

/// Whether both are positions, or both say which group the radio is on.
fn is_same_routine(one: &RadioEvent, other: &RadioEvent) -> bool {
    let is_of_groups =
        |it: &RadioEvent| matches!(it.kind, EventKind::Affiliation | EventKind::Deregistration);
    discriminant(&one.kind) == discriminant(&other.kind) || is_of_groups(one) && is_of_groups(other)
}

#[cfg(test)]
mod tests {
    use iwf_adapters::{Cause, Channel, Position, Talkgroup, Technology};

    use super::*;

    const ALARM: EventKind = EventKind::Emergency { cause: Cause::Alarm, position: None };
    const CANCEL: EventKind = EventKind::Cancel;

    /// The active gateway's own events are those of gateway 0.
    struct Active {
        witnesses: Witnesses,
        start: Instant,
        serial: i64,
    }

    impl Active {
        fn having_heard(events: &[(u64, EventKind)]) -> Self {
            let mut active =
                Self { witnesses: Witnesses::default(), start: Instant::now(), serial: 0 };
            for (millisecond, kind) in events {
                let (at, heard) = active.event(0, *millisecond, kind);
                active.witnesses.note(at, heard);
            }
            active
        }

        fn event(&mut self, by: i64, millisecond: u64, kind: &EventKind) -> (Instant, Overheard) {
            self.serial += 1;
            let heard = Overheard {
                by: Holder(by),
                serial: self.serial,
                link: "site-1".parse().unwrap(),
                link_kind: "mmdvm".into(),
                event: RadioEvent {
                    unit: UnitId::new(Technology::P25, 7),
                    talkgroup: Some(Talkgroup(1)),
                    channel: Channel::default(),
                    kind: kind.clone(),
                },
                fix_age: None,
                doubt: Duration::ZERO,
            };
            (self.start + Duration::from_millis(millisecond), heard)
        }

        /// Which of a standby's events are acted on, if each may be `doubt` ms older than it seems.
        fn admits(&mut self, doubt: u64, events: &[(u64, EventKind)]) -> Vec<bool> {
            let admit = |(millisecond, kind): &(u64, EventKind)| {
                let (at, heard) = self.event(1, *millisecond, kind);
                self.witnesses
                    .admit(at, &Overheard { doubt: Duration::from_millis(doubt), ..heard })
            };
            events.iter().map(admit).collect()
        }
    }

    #[test]
    fn what_both_heard_is_acted_on_once() {
        let events = [(0, ALARM), (50, CANCEL), (100, ALARM)];
        assert_eq!(Active::having_heard(&events).admits(0, &events), [false; 3]);
        assert_eq!(Active::having_heard(&[]).admits(0, &events), [true; 3]);
    }

    #[test]
    fn a_cancel_does_not_clear_an_emergency_that_may_be_later() {
        let mut active = Active::having_heard(&[(5000, ALARM)]);
        assert_eq!(active.admits(0, &[(4900, CANCEL)]), [false]);
        assert_eq!(active.admits(9000, &[(9000, CANCEL)]), [false]);
        assert_eq!(active.admits(0, &[(5100, CANCEL)]), [true]);
    }

    #[test]
    fn of_a_paused_gateways_backlog_only_the_press_that_nobody_else_heard_counts() {
        let mut active = Active::having_heard(&[(1000, ALARM), (2000, ALARM), (9000, CANCEL)]);
        let backlog = [ALARM, ALARM, CANCEL, ALARM].map(|kind| (60_000, kind));
        assert_eq!(active.admits(60_000, &backlog), [false, false, false, true]);
    }

    #[test]
    fn an_old_alarm_does_not_account_for_a_new_one() {
        assert_eq!(Active::having_heard(&[(0, ALARM)]).admits(0, &[(1500, ALARM)]), [true]);
    }

    #[test]
    fn an_event_that_comes_by_two_ways_counts_once() {
        let mut active = Active::having_heard(&[]);
        let (at, heard) = active.event(1, 0, &ALARM);
        assert_eq!([(); 2].map(|()| active.witnesses.admit(at, &heard)), [true, false]);
    }

    #[test]
    fn a_position_never_replaces_a_later_one() {
        let fix = |lat| EventKind::Position(Position::new(lat, 1.0).unwrap());
        let mut active = Active::having_heard(&[(3000, fix(1.0))]);
        let fixes = [(1000, fix(2.0)), (5000, fix(3.0)), (5100, fix(4.0))];
        assert_eq!(active.admits(0, &fixes), [false, true, true]);
    }
}
