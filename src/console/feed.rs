//! Follows the gateway's changes, and keeps what event streams and webhooks need of them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval};

use super::Console;
use crate::procedures::{AlertId, AlertView};
use crate::runtime::SetRole;

/// How many changes a stream may be behind before it is sent the whole state instead.
const REMEMBERED_CHANGES: usize = 1024;
/// How many closed alerts are remembered, so that a repeat of one's last view is known as such.
const REMEMBERED_CLOSED: usize = 4096;
const RELOAD_CHECK: Duration = Duration::from_millis(250);

pub type Feed = watch::Sender<Journal>;

/// The open alerts, and the latest of the changes that led to them.
pub struct Journal {
    /// Tells this run's event IDs from an earlier one's.
    run: u64,
    /// The number of the latest change. It is 0 until the open alerts are known.
    latest: u64,
    changes: VecDeque<Arc<AlertView>>,
    open: BTreeMap<AlertId, Arc<AlertView>>,
    closed: VecDeque<AlertId>,
}

/// What brings a stream up to date.
#[derive(Debug, PartialEq)]
pub enum News {
    Snapshot(Vec<Arc<AlertView>>),
    /// Each with its event ID.
    Changes(Vec<(String, Arc<AlertView>)>),
}

pub struct Change {
    pub before: Option<Arc<AlertView>>,
    pub after: Arc<AlertView>,
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            run: fastrand::u64(..),
            latest: 0,
            changes: VecDeque::new(),
            open: BTreeMap::new(),
            closed: VecDeque::new(),
        }
    }
}

impl Journal {
    pub fn is_ready(&self) -> bool {
        self.latest > 0
    }

    /// Oldest first.
    pub fn open(&self) -> Vec<Arc<AlertView>> {
        self.open.values().cloned().collect()
    }

    pub fn latest_id(&self) -> String {
        self.id_of(self.latest)
    }

    fn id_of(&self, number: u64) -> String {
        format!("{:x}-{number}", self.run)
    }

    pub fn since(&self, event_id: &str) -> News {
        let missed = || {
            let number: u64 = event_id.strip_prefix(&format!("{:x}-", self.run))?.parse().ok()?;
            let behind = usize::try_from(self.latest.checked_sub(number)?).ok()?;
            let changes = self.changes.range(self.changes.len().checked_sub(behind)?..);
            Some((number + 1..).map(|number| self.id_of(number)).zip(changes.cloned()).collect())
        };
        missed().map_or_else(|| News::Snapshot(self.open()), News::Changes)
    }

    /// Gives nothing for a view that is already known.
    fn record(&mut self, after: Arc<AlertView>) -> Option<Change> {
        let before = if after.closed_at.is_none() {
            self.open.insert(after.id, Arc::clone(&after))
        } else if !self.open.contains_key(&after.id) && self.closed.contains(&after.id) {
            return None;
        } else {
            push_bounded(&mut self.closed, after.id, REMEMBERED_CLOSED);
            self.open.remove(&after.id)
        };
        if before.as_ref() == Some(&after) {
            return None;
        }
        self.latest += 1;
        push_bounded(&mut self.changes, Arc::clone(&after), REMEMBERED_CHANGES);
        Some(Change { before, after })
    }

    /// Starts again from the open alerts, after changes were missed. Every stream gets a snapshot.
    fn restate(&mut self, open: Vec<AlertView>) -> Vec<Change> {
        let mut known = std::mem::take(&mut self.open);
        self.open = open.into_iter().map(|alert| (alert.id, Arc::new(alert))).collect();
        self.latest += 1;
        self.changes.clear();
        let change = |after: Arc<AlertView>| Change { before: known.remove(&after.id), after };
        let changes = self.open().into_iter().map(change);
        changes.filter(|change| change.before.as_ref() != Some(&change.after)).collect()
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

/// Returns when told to stop, once the changes made until then have been passed on.
pub async fn follow(
    console: &Console,
    mut changes: broadcast::Receiver<Arc<AlertView>>,
    stopping: oneshot::Receiver<()>,
) {
    tokio::select! {
        () = keep_up(console, &mut changes) => {}
        _ = stopping => {}
    }
    while let Ok(alert) = changes.try_recv() {
        record(console, alert);
    }
}

async fn keep_up(console: &Console, changes: &mut broadcast::Receiver<Arc<AlertView>>) {
    let mut reload_check = interval(RELOAD_CHECK);
    reload_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let configure = || console.webhooks.configure(&console.gateway, &console.feed);
    let mut set = console.gateway.set();
    loop {
        let is_standby =
            set.borrow_and_update().as_ref().is_some_and(|it| it.role == SetRole::Standby);
        let Ok(open) = console.gateway.alerts().await else { break };
        if set.has_changed().is_ok_and(|has_changed| has_changed) {
            continue;
        }
        // A standby's snapshot would tell the receivers that no alert is open.
        if is_standby {
            console.webhooks.dismiss()
        } else {
            configure()
        }
        restate(console, open);
        loop {
            tokio::select! {
                change = changes.recv() => match change {
                    Ok(alert) => record(console, alert),
                    Err(RecvError::Lagged(_)) => break,
                    Err(RecvError::Closed) => return,
                },
                Ok(()) = set.changed() => break,
                _ = reload_check.tick(), if !is_standby => configure(),
            }
        }
        *changes = changes.resubscribe();
    }
    // The gateway has stopped. The webhooks finish when the console is told to.
    std::future::pending().await
}

fn record(console: &Console, alert: Arc<AlertView>) {
    let mut change = None;
    console.feed.send_if_modified(|journal| {
        change = journal.record(alert);
        change.is_some()
    });
    console.webhooks.tell(change.as_slice());
}

fn restate(console: &Console, open: Vec<AlertView>) {
    let mut changes = Vec::new();
    console.feed.send_modify(|journal| changes = journal.restate(open));
    console.webhooks.tell(&changes);
    console.webhooks.owe_snapshots();
}

#[cfg(test)]
pub mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// An open alert, with `fields` in place of the usual ones.
    pub fn alert(id: usize, fields: Value) -> Arc<AlertView> {
        let at = "2026-01-01T00:00:00Z";
        let mut alert = json!({
            "id": format!("{id:x}"), "user": "sip:a@b", "group": "sip:g@b", "state": "sent",
            "cause": "alarm", "raised_at": at, "opened_at": at, "heard_at": at, "emergencies": 1,
            "members": { "reached": 0, "total": 0 }, "radio_acknowledged": false,
        });
        alert.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        serde_json::from_value(alert).unwrap()
    }

    pub fn closed(id: usize) -> Arc<AlertView> {
        alert(id, json!({ "state": "cancelled", "closed_at": "2026-01-01T00:01:00Z" }))
    }

    #[test]
    fn a_view_that_comes_twice_is_one_change() {
        let mut journal = Journal::default();
        let views = [alert(1, json!({})), alert(1, json!({})), closed(1), closed(1)];
        assert_eq!(views.map(|view| journal.record(view).is_some()), [true, false, true, false]);
        assert_eq!(journal.open(), []);
    }

    #[test]
    fn a_stream_that_is_too_far_behind_gets_the_state() {
        let mut journal = Journal::default();
        let start = journal.latest_id();
        for id in 0..REMEMBERED_CHANGES {
            journal.record(alert(id, json!({})));
        }
        let News::Changes(changes) = journal.since(&start) else { panic!("all are remembered") };
        assert_eq!(changes.len(), REMEMBERED_CHANGES);

        let before_last = journal.latest_id();
        journal.record(closed(0));
        let last = News::Changes(vec![(journal.latest_id(), closed(0))]);
        assert_eq!(journal.since(&before_last), last);
        for id in [start, Journal::default().latest_id(), journal.id_of(u64::MAX), "x".into()] {
            assert_eq!(journal.since(&id), News::Snapshot(journal.open()), "{id}");
        }
    }

    #[test]
    fn after_missed_changes_every_stream_gets_the_state() {
        let mut journal = Journal::default();
        let [gone, same, new] = [1, 2, 3].map(|id| alert(id, json!({})));
        journal.record(gone);
        journal.record(same.clone());
        let up_to_date = journal.latest_id();
        let changes = journal.restate(vec![(*same).clone(), (*new).clone()]);
        assert_eq!(changes.iter().map(|change| change.after.id).collect::<Vec<_>>(), [new.id]);
        assert_eq!(journal.since(&up_to_date), News::Snapshot(vec![same, new]));
    }
}
