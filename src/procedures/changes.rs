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
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct StateKey(pub String);

impl StateKey {
    pub(super) fn of_affiliation(group: &GroupId, user: &UserId) -> Self {
        Self(format!("affiliation {group} {user}"))
    }

    pub(super) fn as_affiliation(&self) -> Option<(GroupId, UserId)> {
        let (group, user) = self.0.strip_prefix("affiliation ")?.split_once(' ')?;
        group.parse().ok().zip(user.parse().ok())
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

/// Changes that are committed together or not at all.
#[derive(Debug, Clone, Default)]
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

    /// Drops the oldest history beyond `most` entries and `most` closed alerts, and says how many
    /// went. An alert from before `unstored_since` stays, or the store would keep it open for ever.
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
        before - self.len()
    }
}

/// Everything that the store holds for the procedures.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// The live alerts.
    pub alerts: Vec<Alert>,
    pub states: Vec<(StateKey, State)>,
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
