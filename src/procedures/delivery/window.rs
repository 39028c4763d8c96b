//! Pacing what is sent to one peer or client, so that a burst does not overflow its socket.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Subject;
use crate::identity::UserId;

/// How many requests may await an answer. That many fit in Linux's default receive buffer.
const WINDOW: u32 = 48;
/// Members who answer slowly or never must not hold up the others, so silence earns this many more.
const GRANT: u32 = 16;
pub(super) const STALL: Duration = Duration::from_millis(10);
/// The same for a peer that is known to be down.
pub(super) const STALL_WHEN_DOWN: Duration = Duration::from_millis(250);

/// The members of one subject who wait for a turn.
type Batch = (Subject, VecDeque<UserId>);

#[derive(Debug)]
pub(super) struct Window {
    credit: u32,
    /// When a request last went, or was answered.
    active: Instant,
    /// Subjects take turns, so that a large group does not delay another's alert.
    fresh: VecDeque<Batch>,
    retries: VecDeque<Batch>,
}

impl Window {
    pub fn new(now: Instant) -> Self {
        Self { credit: WINDOW, active: now, fresh: VecDeque::new(), retries: VecDeque::new() }
    }

    pub fn push(&mut self, subject: &Subject, member: UserId, is_retry: bool) {
        let batches = if is_retry { &mut self.retries } else { &mut self.fresh };
        match batches.back_mut().filter(|(last, _)| last == subject) {
            Some((_, members)) => members.push_back(member),
            None => batches.push_back((subject.clone(), VecDeque::from([member]))),
        }
    }

    /// Goes ahead of everything that waits.
    pub fn push_first(&mut self, subject: &Subject, member: UserId) {
        self.fresh.push_front((subject.clone(), VecDeque::from([member])));
    }

    pub fn is_idle(&self) -> bool {
        self.fresh.is_empty() && self.retries.is_empty()
    }

    /// When the next request may go: at once if there is none.
    pub fn wait_until(&mut self, now: Instant, stall: Duration) -> Option<Instant> {
        let stalled_at = self.active + stall;
        if self.credit == 0 && now >= stalled_at {
            self.credit = GRANT;
        }
        (self.credit == 0).then_some(stalled_at)
    }

    pub fn pop(&mut self) -> Option<(Subject, UserId)> {
        let batches = if self.fresh.is_empty() { &mut self.retries } else { &mut self.fresh };
        let (subject, mut members) = batches.pop_front()?;
        let member = members.pop_front()?;
        if !members.is_empty() {
            batches.push_back((subject.clone(), members));
        }
        Some((subject, member))
    }

    pub fn note_sent(&mut self, now: Instant) {
        (self.credit, self.active) = (self.credit.saturating_sub(1), now);
    }

    pub fn note_answer(&mut self, now: Instant) {
        (self.credit, self.active) = (WINDOW.min(self.credit + 1), now);
    }
}
