//! A store that can fail or hang, and that gives back only what its format keeps.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cast::{Group, Key, Who};
use super::history::Fact;
use super::stage::{EPOCH, Stage};
use crate::gateway::Rescue;
use crate::identity::{GroupId, UserId};
use crate::procedures::{Alert, AlertId, Changes, Snapshot};

#[derive(Default)]
pub struct Disk {
    content: Changes,
    /// The rescue file, which is in the machine's memory.
    pub rescued: Changes,
    emergencies: BTreeMap<AlertId, u32>,
    pub fails_until: Duration,
    pub hangs_until: Duration,
}

pub fn key_of(user: &UserId, group: Option<&GroupId>) -> Key {
    Key { user: Who::with_id(user.as_str()), group: Group::with_id(group.map(GroupId::as_str)) }
}

fn through_json<T: Serialize + DeserializeOwned>(record: &T) -> T {
    serde_json::from_str(&serde_json::to_string(record).unwrap()).unwrap()
}

impl Disk {
    pub fn write(&mut self, stage: &mut Stage, changes: &Changes) {
        let mut changes = changes.clone();
        changes.audit.drain(..).for_each(|entry| stage.record(Fact::Audit(entry)));
        for alert in changes.alerts.values() {
            if self.emergencies.insert(alert.id, alert.emergency) != Some(alert.emergency) {
                let raised = alert.raised_at.duration_since(EPOCH).unsigned_abs();
                stage.record(Fact::Stored {
                    key: key_of(&alert.user, alert.group.as_ref()),
                    raised,
                });
            }
        }
        self.content.append(changes);
    }

    pub fn rescue(&mut self, order: Rescue) {
        match order {
            Rescue::Replace(changes) => self.rescued = through_json(&changes),
            Rescue::Append(changes) => self.rescued.append(through_json(&changes)),
            Rescue::Remove => self.rescued = Changes::default(),
        }
    }

    pub fn read(&self) -> Snapshot {
        through_json(&self.content).into_snapshot()
    }

    pub fn alerts(&self) -> impl Iterator<Item = &Alert> {
        self.content.alerts.values()
    }
}
