//! The alerts that the gateway still has work for, and which of them have changed.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Instant;

use jiff::Timestamp;

use super::alert::Cancel;
use super::timers::TRANSACTION_LIFE;
use super::{Alert, AlertId, Origin};
use crate::identity::{GroupId, UserId};
use crate::time::Now;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    alerts: BTreeMap<AlertId, Box<Alert>>,
    by_user: HashMap<UserId, Vec<AlertId>>,
    by_group: BTreeSet<(GroupId, AlertId)>,
    /// Those that a peer opened.
    from_peers: BTreeSet<AlertId>,
    changed: BTreeSet<AlertId>,
    /// Those for which a cancel has been sent to a peer.
    cancelling: BTreeSet<AlertId>,
    /// What is remembered of closed alerts while messages about them can still arrive.
    closures: BTreeMap<(UserId, Option<GroupId>), Closure>,
    closures_in_order: VecDeque<(Instant, UserId, Option<GroupId>)>,
    latest_id: u64,
    /// When the state of an earlier run was taken up. Its closed alerts are not remembered.
    pub restored_at: Option<Instant>,
    /// Until then a receipt may be for a request that a run with a failed store sent, and that a
    /// restart of the machine left on no record.
    pub has_gaps_until: Option<Instant>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Closure {
    at: Instant,
    pub id: AlertId,
    pub cancelled_at: Timestamp,
    /// One of the gateway's own users cancelled it.
    pub is_from_here: bool,
    /// How many receipts for the alert can still come.
    owed_receipts: usize,
}

impl Ledger {
    /// The time in milliseconds, then 20 random bits.
    pub fn next_id(&mut self, now: Now, random: u64) -> AlertId {
        let from_clock = now.wall.as_millisecond().unsigned_abs() << 20 | random >> 44;
        self.latest_id = from_clock.max(self.latest_id.wrapping_add(1));
        AlertId(self.latest_id)
    }

    pub fn insert(&mut self, alert: Alert) {
        self.remove(alert.id);
        self.by_user.entry(alert.user.clone()).or_default().push(alert.id);
        self.by_group.extend(alert.group.clone().map(|group| (group, alert.id)));
        self.from_peers.extend(matches!(alert.origin, Origin::Peer { .. }).then_some(alert.id));
        self.alerts.insert(alert.id, Box::new(alert));
    }

    pub fn remove(&mut self, id: AlertId) -> Option<Alert> {
        let alert = *self.alerts.remove(&id)?;
        self.from_peers.remove(&id);
        self.cancelling.remove(&id);
        if let Some(ids) = self.by_user.get_mut(&alert.user) {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.by_user.remove(&alert.user);
            }
        }
        if let Some(group) = &alert.group {
            self.by_group.remove(&(group.clone(), id));
        }
        Some(alert)
    }

    pub fn len(&self) -> usize {
        self.alerts.len()
    }

    pub fn has_gaps(&self, now: Now) -> bool {
        self.has_gaps_until > Some(now.instant)
    }

    pub fn count_from_peers(&self) -> usize {
        self.from_peers.len()
    }

    pub fn get(&self, id: AlertId) -> Option<&Alert> {
        self.alerts.get(&id).map(Box::as_ref)
    }

    /// The alert, which will be stored and shown again.
    pub fn edit(&mut self, id: AlertId) -> Option<&mut Alert> {
        let alert = self.alerts.get_mut(&id)?;
        self.changed.insert(id);
        Some(alert)
    }

    pub fn edit_open(&mut self, id: AlertId) -> Option<&mut Alert> {
        self.edit(id).filter(|alert| alert.is_open())
    }

    /// The alert, for a change that a restart need not know of.
    pub fn edit_quietly(&mut self, id: AlertId) -> Option<&mut Alert> {
        self.alerts.get_mut(&id).map(Box::as_mut)
    }

    pub fn is_open(&self, id: AlertId) -> bool {
        self.get(id).is_some_and(Alert::is_open)
    }

    pub fn note_cancelling(&mut self, id: AlertId) {
        self.cancelling.insert(id);
    }

    pub fn cancelling(&self) -> impl Iterator<Item = &Alert> {
        self.cancelling.iter().filter_map(|id| self.get(*id))
    }

    pub fn close(
        &mut self,
        id: AlertId,
        cancel: Cancel,
        is_from_here: bool,
        now: Now,
    ) -> Option<&Alert> {
        let alert = self.edit_open(id)?;
        (alert.cancel, alert.cancel_refusal, alert.closed_at) =
            (Some(cancel), None, Some(now.wall));
        (alert.must_send, alert.last_failure) = (false, None);
        let (user, group) = (alert.user.clone(), alert.group.clone());
        let cancelled_at = alert.cancel_asked_at.unwrap_or(now.wall);
        let owed_receipts = alert.exchange.owed_for_alerts(now)
            + self.recent_closure(now, &user, group.as_ref()).map_or(0, |it| it.owed_receipts);
        self.cancelling.remove(&id);

        let is_old = |(at, ..): &mut (Instant, _, _)| now.since(*at) >= TRANSACTION_LIFE;
        while let Some((at, user, group)) = self.closures_in_order.pop_front_if(is_old) {
            let key = (user, group);
            if self.closures.get(&key).is_some_and(|latest| latest.at == at) {
                self.closures.remove(&key);
            }
        }
        self.closures_in_order.push_back((now.instant, user.clone(), group.clone()));
        self.closures.insert(
            (user, group),
            Closure { at: now.instant, id, cancelled_at, is_from_here, owed_receipts },
        );
        self.get(id)
    }

    pub fn recent_closure(
        &self,
        now: Now,
        user: &UserId,
        group: Option<&GroupId>,
    ) -> Option<Closure> {
        let closure = self.closures.get(&(user.clone(), group.cloned())).copied();
        closure.filter(|closure| now.since(closure.at) < TRANSACTION_LIFE)
    }

    /// How many receipts can still come for the user's closed alerts on other groups than this.
    pub fn stray_receipts(&self, now: Now, user: &UserId, group: Option<&GroupId>) -> usize {
        let users =
            self.closures.range((user.clone(), None)..).take_while(|(key, _)| key.0 == *user);
        let is_stray = |((_, on), closure): &(&(_, Option<GroupId>), &Closure)| {
            on.as_ref() != group && now.since(closure.at) < TRANSACTION_LIFE
        };
        users.filter(is_stray).map(|(_, closure)| closure.owed_receipts).sum()
    }

    pub fn all(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.values().map(Box::as_ref)
    }

    pub fn open(&self) -> impl Iterator<Item = &Alert> {
        self.all().filter(|alert| alert.is_open())
    }

    pub fn of_user<'a>(&'a self, user: &UserId) -> impl Iterator<Item = &'a Alert> + use<'a> {
        self.by_user.get(user).into_iter().flatten().filter_map(|id| self.get(*id))
    }

    pub fn open_of<'a>(&'a self, user: &UserId) -> impl Iterator<Item = &'a Alert> + use<'a> {
        self.of_user(user).filter(|alert| alert.is_open())
    }

    pub fn open_on<'a>(
        &'a self,
        group: &GroupId,
    ) -> impl DoubleEndedIterator<Item = &'a Alert> + use<'a> {
        let range = (group.clone(), AlertId(0))..=(group.clone(), AlertId(u64::MAX));
        let alerts = self.by_group.range(range).filter_map(|(_, id)| self.get(*id));
        alerts.filter(|alert| alert.is_open())
    }

    /// A user has at most one open alert on a group.
    pub fn find_open(&self, user: &UserId, group: Option<&GroupId>) -> Option<&Alert> {
        self.open_of(user).find(|alert| alert.group.as_ref() == group)
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// The changed alerts. Those with nothing left to do are in the ledger no more.
    pub fn take_changed(&mut self) -> Vec<Alert> {
        let changed = std::mem::take(&mut self.changed);
        let take = |id| match self.get(id)? {
            alert if alert.is_live() => Some(alert.clone()),
            _ => self.remove(id),
        };
        changed.into_iter().filter_map(take).collect()
    }
}

/// The IDs of some alerts, so that each can then be changed.
pub(super) fn ids<'a>(alerts: impl Iterator<Item = &'a Alert>) -> Vec<AlertId> {
    alerts.map(|alert| alert.id).collect()
}
