//! What the procedures ask to have stored, and what they are given back at start.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::affiliations::Affiliation;
use super::areas::AreaSides;
use super::group_state::{GroupState, Priority};
use super::subscriptions::Subscription;
use super::{Alert, AlertId};
use crate::identity::{GroupId, UserId};
use crate::sip::DialogId;

/// Durable state other than alerts. Its serialised form is the store's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Affiliation(Affiliation),
    Group(GroupState),
    AreaSides(AreaSides),
    Subscription(Box<Subscription>),
}

impl State {
    /// Whether a copy of it can be used however old it is, without raising a false alarm.
    pub fn is_lasting(&self) -> bool {
        matches!(self, Self::Affiliation(_))
    }
}

/// Names one [`State`] in the store.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StateKey(pub String);

impl StateKey {
    pub(super) fn of_affiliation(group: &GroupId, user: &UserId) -> Self {
        Self(format!("affiliation {group} {user}"))
    }

    pub(super) fn as_affiliation(&self) -> Option<(GroupId, UserId)> {
        let (group, user) = self.0.strip_prefix("affiliation ")?.split_once(' ')?;
        group.parse().ok().zip(user.parse().ok())
    }

    pub(super) fn of_subscription(dialog: &DialogId) -> Self {
        Self(format!("subscription {dialog}"))
    }

    fn is_of_member(&self) -> bool {
        self.0.starts_with("affiliation ") || self.0.starts_with("subscription ")
    }

    pub(super) fn of_group(group: &GroupId, priority: Priority) -> Self {
        Self(format!("{} {group}", priority.words()))
    }
}

/// One line of the audit trail.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AuditEntry {
    pub at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alert: Option<AlertId>,
    /// The operator who acted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operator: Option<String>,
    /// The name of a [`super::audit::Step`].
    pub step: String,
    pub detail: String,
}

/// Changes that are committed together or not at all. Its serialised form is the rescue file's.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Changes {
    pub alerts: BTreeMap<AlertId, Alert>,
    /// `None` removes the state.
    pub states: BTreeMap<StateKey, Option<State>>,
    pub audit: Vec<AuditEntry>,
}

impl Changes {
    pub fn len(&self) -> usize {
        self.alerts.len() + self.states.len() + self.audit.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn append(&mut self, later: Self) {
        self.alerts.extend(later.alerts);
        self.states.extend(later.states);
        self.audit.extend(later.audit);
    }

    /// Drops history beyond `most` entries, `most` closed alerts and `most` ended affiliations and
    /// subscriptions, and says how many went.
    ///
    /// An alert from before `unstored_since` stays, or the store would keep it open for ever.
    pub fn limit_history(&mut self, most: usize, unstored_since: Timestamp) -> usize {
        let before = self.len();
        if self.audit.len() > most {
            self.audit.drain(..most / 2);
        }
        if self.alerts.values().filter(|alert| !alert.is_live()).count() > most {
            let mut excess = most / 2;
            self.alerts.retain(|_, alert| {
                let goes = excess > 0 && !alert.is_live() && alert.opened_at > unstored_since;
                excess -= usize::from(goes);
                !goes
            });
        }
        // One that the store still has only brings a member a notice that it no longer needs.
        let has_ended =
            |key: &StateKey, state: &Option<State>| state.is_none() && key.is_of_member();
        if self.states.iter().filter(|(key, state)| has_ended(key, state)).count() > most {
            self.states.retain(|key, state| !has_ended(key, state));
        }
        before - self.len()
    }

    /// What a store would hold that had only these.
    pub fn into_snapshot(self) -> Snapshot {
        let states = self.states.into_iter().filter_map(|(key, state)| Some((key, state?)));
        let alerts = self.alerts.into_values().filter(Alert::is_live);
        Snapshot { alerts: alerts.collect(), states: states.collect() }
    }
}

/// Everything that the store holds for the procedures.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// The live alerts.
    pub alerts: Vec<Alert>,
    pub states: Vec<(StateKey, State)>,
}

impl Snapshot {
    /// Leaves out what `changes` has newer.
    pub fn drop_outdated_by(&mut self, changes: &Changes) {
        self.alerts.retain(|alert| !changes.alerts.contains_key(&alert.id));
        self.states.retain(|(key, _)| !changes.states.contains_key(key));
    }
}

impl From<Snapshot> for Changes {
    fn from(snapshot: Snapshot) -> Self {
        Self {
            alerts: snapshot.alerts.into_iter().map(|alert| (alert.id, alert)).collect(),
            states: snapshot.states.into_iter().map(|(key, state)| (key, Some(state))).collect(),
            audit: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_subscriptions_are_limited_but_not_the_end_of_a_groups_emergency() {
        let emergency = StateKey::of_group(&"sip:g@a".parse().unwrap(), Priority::Emergency);
        let subscriptions = (0..3).map(|n| StateKey(format!("subscription {n}")));
        let states = subscriptions.chain([emergency.clone()]).map(|key| (key, None)).collect();
        let mut changes = Changes { states, ..Changes::default() };
        assert_eq!(changes.limit_history(3, Timestamp::MIN), 0);
        assert_eq!(changes.limit_history(2, Timestamp::MIN), 3);
        assert_eq!(Vec::from_iter(changes.states.into_keys()), [emergency]);
    }
}
