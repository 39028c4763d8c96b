//! Holds effects back until the changes that they depend on are stored, and batches the commits.
//!
//! Effects keep their order. If the store fails or hangs they go anyway, and the changes are kept
//! in the rescue file and tried again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::rescue::{Rescue, Rescuer};
use crate::procedures::{Alert, AlertView, Changes, Effect, Histogram, Procedures, Snapshot};
use crate::time::{Now, earliest};

/// How long a change on which nothing depends may wait for others to share its commit.
const LINGER: Duration = Duration::from_millis(25);
/// How long an alert may wait for a commit.
const LONGEST_COMMIT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);
/// How much history of each kind is kept for a store that has failed.
const MOST_UNSTORED: usize = 20_000;

/// Commits are numbered from 1.
pub(super) type Batch = u64;

#[derive(Debug, Default)]
pub(super) struct Gate {
    effects: VecDeque<(Batch, Effect)>,
    views: VecDeque<(Batch, Arc<AlertView>)>,
    /// The changes of the batch after `started`.
    pending: Changes,
    in_flight: Option<(Arc<Changes>, Instant)>,
    started: Batch,
    committed: Batch,
    /// The latest batch on which an effect depends.
    needed: Batch,
    collect_by: Option<Instant>,
    failure: Option<Failure>,
    rescuer: Rescuer,
    /// How many changes were left when history was last limited.
    limited_to: usize,
    commit_time: Histogram,
}

#[derive(Debug)]
struct Failure {
    fault: String,
    since: Timestamp,
    retry_at: Option<Instant>,
}

impl Gate {
    /// Takes the procedures' effects, and their changes if those are due. Says whether it took any.
    pub fn collect(&mut self, now: Now, procedures: &mut Procedures) -> bool {
        let effects: Vec<Effect> = std::iter::from_fn(|| procedures.poll_effect()).collect();
        let commit_first = procedures.take_commit_first();
        let is_due = procedures.has_changes()
            && (*self.collect_by.get_or_insert(now.after(LINGER)) <= now.instant || commit_first);
        if is_due {
            self.collect_by = None;
            let changes = procedures.take_changes();
            let view = |alert: &Alert| (self.started + 1, Arc::new(alert.view()));
            self.views.extend(changes.alerts.values().map(view));
            if self.rescuer.is_active() {
                self.rescuer.append(changes.clone());
            }
            self.pending.append(changes);
            self.limit_history();
            if self.failure.is_some() {
                self.rescue();
            }
        }
        if commit_first {
            self.needed = self.started + u64::from(!self.pending.is_empty());
        }
        let has_taken = is_due || !effects.is_empty();
        self.effects.extend(effects.into_iter().map(|effect| (self.needed, effect)));
        has_taken
    }

    fn limit_history(&mut self) {
        let is_due = self.pending.len() > MOST_UNSTORED.max(self.limited_to + MOST_UNSTORED / 10);
        let Some(failure) = self.failure.as_ref().filter(|_| is_due) else { return };
        let dropped = self.pending.limit_history(MOST_UNSTORED, failure.since);
        self.limited_to = self.pending.len();
        if dropped > 0 {
            tracing::error!(
                "the store is still failing, and {dropped} records of history are lost"
            );
        }
    }

    /// The changes that are not known to be stored, oldest first.
    fn unstored(&self) -> impl Iterator<Item = &Changes> {
        self.in_flight.iter().map(|(changes, _)| &**changes).chain([&self.pending])
    }

    /// Keeps all of them in the rescue file until they are.
    fn rescue(&mut self) {
        if self.rescuer.must_replace(self.unstored().map(Changes::len).sum()) {
            self.rescuer.replace(self.all_unstored());
        }
        self.rescuer.keep_until(self.started + u64::from(!self.pending.is_empty()));
    }

    /// Takes what an earlier run left in the rescue file. Effects wait for its commit.
    pub fn adopt(&mut self, rescued: Changes) {
        self.pending.append(rescued);
        self.needed = self.started + 1;
        self.rescue();
    }

    /// A store that opens late lacks what has happened meanwhile.
    pub fn drop_outdated(&self, stored: &mut Snapshot) {
        self.unstored().for_each(|changes| stored.drop_outdated_by(changes));
    }

    pub fn handle_rescue_failed(&mut self) {
        self.rescuer.note_lost();
    }

    pub fn poll_rescue(&mut self) -> Option<Rescue> {
        self.rescuer.poll()
    }

    pub fn poll_commit(&mut self, now: Now) -> Option<Arc<Changes>> {
        if self.in_flight.is_some()
            || self.pending.is_empty()
            || self.retry_at() > Some(now.instant)
        {
            return None;
        }
        let changes = Arc::new(std::mem::take(&mut self.pending));
        self.started += 1;
        self.in_flight = Some((Arc::clone(&changes), now.instant));
        Some(changes)
    }

    pub fn handle_committed(&mut self, now: Now, result: Result<(), String>) {
        let Some((changes, began)) = self.in_flight.take() else { return };
        match result {
            Ok(()) => {
                self.commit_time.observe(now.since(began));
                (self.committed, self.failure, self.limited_to) = (self.started, None, 0);
                self.rescuer.note_committed(self.committed);
            }
            Err(error) => {
                let later = std::mem::replace(&mut self.pending, Arc::unwrap_or_clone(changes));
                self.pending.append(later);
                self.fail(now, &error, Some(now.after(RETRY)));
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Now) {
        if self.hang_at().is_some_and(|at| at <= now.instant) {
            self.fail(
                now,
                "a commit is taking too long; check the disk that holds `data_dir`",
                None,
            );
        }
    }

    fn fail(&mut self, now: Now, error: &str, retry_at: Option<Instant>) {
        let fault = format!(
            "the store has failed, so alerts are forwarded but would not survive a restart of \
             the machine: {error}"
        );
        let since = self.failure.as_ref().map_or(now.wall, |failure| failure.since);
        self.failure = Some(Failure { fault, since, retry_at });
        if self.rescuer.is_lost() {
            self.rescuer.replace(self.all_unstored());
        }
        self.rescue();
    }

    fn passes(&self, batch: Batch) -> bool {
        batch <= self.committed || self.failure.is_some()
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.front().filter(|(batch, _)| self.passes(*batch))?;
        self.effects.pop_front().map(|(_, effect)| effect)
    }

    pub fn poll_view(&mut self) -> Option<Arc<AlertView>> {
        self.views.front().filter(|(batch, _)| self.passes(*batch))?;
        self.views.pop_front().map(|(_, view)| view)
    }

    fn retry_at(&self) -> Option<Instant> {
        self.failure
            .as_ref()?
            .retry_at
            .filter(|_| self.in_flight.is_none() && !self.pending.is_empty())
    }

    fn hang_at(&self) -> Option<Instant> {
        let (_, began) = self.in_flight.as_ref().filter(|_| self.failure.is_none())?;
        Some(*began + LONGEST_COMMIT)
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        earliest([self.collect_by, self.retry_at(), self.hang_at()])
    }

    /// The latest batch on which an effect depends.
    pub fn needed(&self) -> Batch {
        self.needed
    }

    pub fn committed(&self) -> Batch {
        self.committed
    }

    pub fn all_unstored(&self) -> Changes {
        let mut all = Changes::default();
        self.unstored().cloned().for_each(|changes| all.append(changes));
        all
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_none() && self.pending.is_empty() && self.effects.is_empty()
    }

    pub fn fault(&self) -> Option<&str> {
        self.failure.as_ref().map(|failure| failure.fault.as_str())
    }

    pub fn commit_time(&self) -> &Histogram {
        &self.commit_time
    }
}
