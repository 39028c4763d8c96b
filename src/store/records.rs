//! Alerts and states on their way between a set's database, its gateways and their journals.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::procedures::{Alert, AlertId, Changes, Snapshot, State, StateKey};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Records {
    pub alerts: Vec<Alert>,
    pub states: Vec<StateRecord>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StateRecord {
    pub key: String,
    /// Absent once it is removed.
    pub state: Option<State>,
    /// Where two gateways changed a state unknown to each other, the later change stands.
    pub changed_at: Timestamp,
}

impl Records {
    pub fn of(changes: &Changes, changed_at: Timestamp) -> Self {
        let record = |(key, state): (&StateKey, &Option<State>)| StateRecord {
            key: key.0.clone(),
            state: state.clone(),
            changed_at,
        };
        Self {
            alerts: changes.alerts.values().cloned().collect(),
            states: changes.states.iter().map(record).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.alerts.is_empty() && self.states.is_empty()
    }
}

/// What a standby needs to take over, kept up to date so that taking over reads little.
#[derive(Debug, Default)]
pub struct Replica {
    alerts: BTreeMap<AlertId, Alert>,
    states: BTreeMap<StateKey, State>,
}

impl Replica {
    pub fn apply(&mut self, records: Records) {
        for alert in records.alerts {
            match alert.is_live() {
                true => self.alerts.insert(alert.id, alert),
                false => self.alerts.remove(&alert.id),
            };
        }
        for StateRecord { key, state, .. } in records.states {
            match state {
                Some(state) => self.states.insert(StateKey(key), state),
                None => self.states.remove(&StateKey(key)),
            };
        }
    }

    pub fn into_snapshot(self) -> Snapshot {
        Snapshot {
            alerts: self.alerts.into_values().collect(),
            states: self.states.into_iter().collect(),
        }
    }
}
