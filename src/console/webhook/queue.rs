//! What one webhook has still to be told, and how it is doing.

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use super::WebhookView;
use crate::console::feed::Change;
use crate::procedures::{AlertState, AlertView, HealthState};

const LONGEST_QUEUE: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Raised,
    Confirmed,
    Failed,
    Acknowledged,
    Escalated,
    Cancelled,
    Updated,
    Snapshot,
}

#[derive(Debug)]
pub struct Event {
    pub kind: Kind,
    pub at: Timestamp,
    /// A snapshot has none: it takes the alerts that are open when its turn comes.
    pub alert: Option<Arc<AlertView>>,
}

#[derive(Debug, Default)]
pub struct Queue {
    origin: String,
    events: VecDeque<Event>,
    /// The receiver may have missed something. The snapshot goes last, when nothing older can.
    owes_snapshot: bool,
    is_sending: bool,
    failure: Option<String>,
    is_overflowing: bool,
    delivered: u64,
    failures: u64,
    dropped: u64,
}

impl Queue {
    pub fn new(origin: String) -> Self {
        Self { origin, ..Self::default() }
    }

    pub fn add(&mut self, change: &Change) {
        // Every event holds the whole alert, so a later one says all that an update did.
        let id = Some(change.after.id);
        let latest = self.events.iter().rposition(|it| it.alert.as_ref().map(|it| it.id) == id);
        if let Some(index) = latest.filter(|index| self.events[*index].kind == Kind::Updated) {
            self.events.remove(index);
        }
        for kind in kinds(change) {
            if self.events.len() == LONGEST_QUEUE {
                self.make_room();
            }
            let alert = Some(Arc::clone(&change.after));
            self.events.push_back(Event { kind, at: Timestamp::now(), alert });
        }
    }

    fn make_room(&mut self) {
        let update = self.events.iter().position(|event| event.kind == Kind::Updated);
        self.events.remove(update.unwrap_or(0));
        self.dropped += 1;
        self.owes_snapshot = true;
        if !std::mem::replace(&mut self.is_overflowing, true) {
            tracing::error!("the webhook at {} {OVERFLOW}", self.origin);
        }
    }

    pub fn owe_snapshot(&mut self) {
        self.owes_snapshot = true;
    }

    pub fn has_work(&self) -> bool {
        self.owes_snapshot || !self.events.is_empty()
    }

    pub fn is_done_or_failing(&self) -> bool {
        self.failure.is_some() || !(self.is_sending || self.has_work())
    }

    pub fn take(&mut self) -> Option<Event> {
        let event = self.events.pop_front().or_else(|| {
            self.is_overflowing = false;
            let snapshot = Event { kind: Kind::Snapshot, at: Timestamp::now(), alert: None };
            std::mem::take(&mut self.owes_snapshot).then_some(snapshot)
        });
        self.is_sending = event.is_some();
        event
    }

    pub fn note_delivery(&mut self) {
        self.is_sending = false;
        self.delivered += 1;
        if self.failure.take().is_some() {
            tracing::info!("the webhook at {} works again", self.origin);
        }
    }

    pub fn note_failure(&mut self, why: &str) {
        self.failures += 1;
        let failure = format!("is failing: {why}; check the receiver, and its [[webhook]] entry");
        if self.failure.as_ref() != Some(&failure) {
            tracing::error!("the webhook at {} {failure}", self.origin);
        }
        self.failure = Some(failure);
    }

    /// The receiver will never take this event, which must not hold up the others.
    pub fn give_up(&mut self, event: &Event) {
        self.is_sending = false;
        self.dropped += 1;
        self.owes_snapshot |= event.kind != Kind::Snapshot;
        let alert = event.alert.as_ref().map(|alert| tracing::field::display(alert.id));
        tracing::error!(alert, "the webhook at {} rejected an event, now given up", self.origin);
    }

    pub fn view(&self, number: usize) -> WebhookView {
        let fault = self.failure.as_deref().or(self.is_overflowing.then_some(OVERFLOW));
        WebhookView {
            number,
            origin: self.origin.clone(),
            state: match (&self.failure, self.delivered) {
                (Some(_), _) => HealthState::Down,
                (None, 0) => HealthState::Starting,
                (None, _) => HealthState::Up,
            },
            fault: fault.map(|fault| format!("the webhook at {} {fault}", self.origin)),
            waiting: self.events.len()
                + usize::from(self.is_sending)
                + usize::from(self.owes_snapshot),
            delivered: self.delivered,
            failures: self.failures,
            dropped: self.dropped,
        }
    }
}

const OVERFLOW: &str = "is too far behind, and its oldest events are being dropped; check the \
                        receiver, and find what it missed with `iwf history`";

/// What happened. One change can be several things, because changes are committed in batches.
fn kinds(Change { before, after }: &Change) -> Vec<Kind> {
    if after.closed_at.is_some() {
        return vec![Kind::Cancelled];
    }
    // A new emergency is confirmed, acknowledged and escalated afresh.
    let before = before.as_deref().filter(|before| before.emergencies == after.emergencies);
    let became = |is_so: fn(&AlertView) -> bool| is_so(after) && !before.is_some_and(is_so);
    let has_failed =
        |alert: &AlertView| matches!(alert.state, AlertState::Refused | AlertState::Unroutable);
    let escalated_before = before.and_then(|before| before.escalated);
    let happened = [
        (Kind::Raised, before.is_none()),
        (Kind::Confirmed, became(|alert| alert.state == AlertState::Confirmed)),
        (Kind::Failed, became(has_failed)),
        (Kind::Acknowledged, became(|alert| alert.acknowledged.is_some())),
        (Kind::Escalated, after.escalated.is_some() && after.escalated != escalated_before),
    ];
    let kinds: Vec<_> = happened.iter().filter(|(_, did)| *did).map(|(kind, _)| *kind).collect();
    if kinds.is_empty() { vec![Kind::Updated] } else { kinds }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::console::feed::tests::{alert, closed};

    fn told(views: impl IntoIterator<Item = Arc<AlertView>>) -> Vec<Kind> {
        let (mut queue, mut before) = (Queue::default(), None);
        for after in views {
            queue.add(&Change { before: before.replace(Arc::clone(&after)), after });
        }
        std::iter::from_fn(|| queue.take()).map(|event| event.kind).collect()
    }

    #[test]
    fn a_second_emergency_is_raised_and_confirmed_afresh() {
        let confirmed = |n| alert(1, json!({ "state": "confirmed", "emergencies": n }));
        let twice = [Kind::Raised, Kind::Confirmed].repeat(2);
        assert_eq!(told([confirmed(1), confirmed(2)]), twice);
    }

    #[test]
    fn each_reason_for_escalation_is_told() {
        let escalated = |why| alert(1, json!({ "escalated": why }));
        let views = [alert(1, json!({})), escalated("unconfirmed"), escalated("unacknowledged")];
        assert_eq!(told(views), [Kind::Raised, Kind::Escalated, Kind::Escalated]);
    }

    #[test]
    fn an_update_that_waits_gives_way_to_the_next_event() {
        let moves = || (1..50).map(|lat| alert(1, json!({ "lat": lat })));
        assert_eq!(told(moves()), [Kind::Raised, Kind::Updated]);
        assert_eq!(told(moves().chain([closed(1)])), [Kind::Raised, Kind::Cancelled]);
    }

    #[test]
    fn an_overflow_drops_updates_first_shows_as_a_fault_and_ends_in_a_snapshot() {
        let mut queue = Queue::default();
        let first = alert(0, json!({}));
        queue.add(&Change { before: None, after: first.clone() });
        queue.add(&Change { before: Some(first), after: alert(0, json!({ "lat": 1 })) });
        for id in 1..LONGEST_QUEUE {
            queue.add(&Change { before: None, after: alert(id, json!({})) });
        }
        assert_eq!(queue.view(1).dropped, 1);
        assert!(queue.view(1).fault.unwrap().contains("too far behind"));
        let kinds: Vec<_> = std::iter::from_fn(|| queue.take()).map(|event| event.kind).collect();
        assert_eq!(kinds, [vec![Kind::Raised; LONGEST_QUEUE], vec![Kind::Snapshot]].concat());
        assert_eq!(queue.view(1).fault, None);
    }
}
