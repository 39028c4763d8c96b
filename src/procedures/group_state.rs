//! A group's in-progress emergency and imminent peril, and timer TNG2 (6.3.3.1.16).
//!
//! For a peer's group these are the client's states MEG and MIG (12.1.1.3).

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::audit::Step;
use super::{Procedures, State, StateKey, Timer};
use crate::identity::{GroupId, UserId};

/// How long an alert's notifications have to carry the news of the group's emergency.
const CARRIED_WITHIN: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Priority {
    Emergency,
    ImminentPeril,
}

impl Priority {
    pub const ALL: [Self; 2] = [Self::Emergency, Self::ImminentPeril];

    pub fn words(self) -> &'static str {
        match self {
            Self::Emergency => "emergency",
            Self::ImminentPeril => "imminent peril",
        }
    }
}

/// How the members learn of a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Telling {
    Alone,
    /// In the notification of an alert or a cancel, which the caller is about to send. Only for
    /// an emergency.
    WithAlert,
}

/// Kept while it is in progress, or its end is still being told. This is the store's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupState {
    pub(super) group: GroupId,
    pub(super) priority: Priority,
    pub(super) in_progress: bool,
    /// Who started or ended it. TNG2 is nobody.
    pub(super) by: Option<UserId>,
    /// When TNG2 expires.
    pub(super) until: Option<Timestamp>,
    pub(super) must_notify: bool,
    pub(super) must_air: bool,
    /// While an alert's notifications carry the news: those who have it.
    #[serde(skip)]
    pub(super) carried_to: Option<HashSet<UserId>>,
}

pub(super) type GroupStates = BTreeMap<(GroupId, Priority), GroupState>;

impl Procedures {
    pub(super) fn group_state(&self, group: &GroupId, priority: Priority) -> Option<&GroupState> {
        self.group_states.get(&(group.clone(), priority))
    }

    pub(super) fn is_in_progress(&self, group: &GroupId, priority: Priority) -> bool {
        self.group_state(group, priority).is_some_and(|state| state.in_progress)
    }

    /// Whether this user's call put the group in the emergency that it is in.
    pub(super) fn is_emergency_of(&self, group: &GroupId, user: &UserId) -> bool {
        let state = self.group_state(group, Priority::Emergency);
        state.is_some_and(|state| state.in_progress && state.by.as_ref() == Some(user))
    }

    /// The one way to change a group's state. It does nothing if the state is already so.
    pub(super) fn set_priority(
        &mut self,
        (group, priority): (&GroupId, Priority),
        in_progress: bool,
        by: Option<&UserId>,
        telling: Telling,
    ) {
        if self.is_in_progress(group, priority) == in_progress {
            return;
        }
        let is_full = self.group_states.len() >= self.capacity.group_states;
        if in_progress && is_full && self.config.group(group).is_none() {
            return tracing::warn!("too many groups are in emergency to note that of {group}");
        }
        let is_emergency = priority == Priority::Emergency;
        let tng2 = Some(self.config.timers.tng2)
            .filter(|_| is_emergency && in_progress && self.config.own_group(group).is_some());
        let state = GroupState {
            group: group.clone(),
            priority,
            in_progress,
            by: by.cloned(),
            until: tng2.map(|length| self.now.wall_after(length)),
            must_notify: true,
            must_air: true,
            carried_to: (telling == Telling::WithAlert).then(HashSet::new),
        };
        self.group_states.insert((group.clone(), priority), state);
        self.edit_group_state(group, priority, |_| {});
        self.outbox.commit_first = true;
        self.note_priority_in_call(group, by);
        let change = if in_progress { "began" } else { "ended" };
        let cause = by.map(|user| format!(", by {user}")).unwrap_or_default();
        let detail = format!("the {} of {group} {change}{cause}", priority.words());
        self.audit_general(Step::GroupState, detail);

        match tng2 {
            Some(length) => self.start_timer(Timer::Tng2(group.clone()), length),
            None if is_emergency => self.agenda.stop(&Timer::Tng2(group.clone())),
            None => {}
        }
        match telling {
            Telling::Alone => self.tell_priority(group, priority),
            Telling::WithAlert => {
                self.start_timer(Timer::GroupEmergencyNotice(group.clone()), CARRIED_WITHIN);
            }
        }
        if is_emergency && in_progress {
            self.set_priority((group, Priority::ImminentPeril), false, by, Telling::Alone);
        }
    }

    /// Changes a state and stores it, or drops it once nothing is left to do.
    pub(super) fn edit_group_state(
        &mut self,
        group: &GroupId,
        priority: Priority,
        edit: impl FnOnce(&mut GroupState),
    ) {
        let name = (group.clone(), priority);
        let Some(state) = self.group_states.get_mut(&name) else { return };
        edit(state);
        let is_live = state.in_progress || state.must_notify || state.must_air;
        let stored = is_live.then(|| State::Group(state.clone()));
        if !is_live {
            self.group_states.remove(&name);
        }
        self.outbox.store(StateKey::of_group(group, priority), stored);
    }

    pub(super) fn end_group_priorities(&mut self, group: &GroupId, by: &UserId) {
        for priority in Priority::ALL {
            self.set_priority((group, priority), false, Some(by), Telling::Alone);
        }
    }

    /// 6.3.3.1.16. It clears no alert.
    pub(super) fn expire_tng2(&mut self, group: &GroupId) {
        self.audit_general(Step::GroupState, format!("timer TNG2 of {group} expired"));
        self.set_priority((group, Priority::Emergency), false, None, Telling::Alone);
    }

    pub(super) fn tell_group_emergency(&mut self, group: &GroupId) {
        let state = self.group_state(group, Priority::Emergency);
        if state.is_some_and(|state| state.carried_to.is_some()) {
            self.tell_priority(group, Priority::Emergency);
        }
    }

    fn tell_priority(&mut self, group: &GroupId, priority: Priority) {
        let Some(state) = self.group_states.get_mut(&(group.clone(), priority)) else { return };
        let mut informed = state.carried_to.take().unwrap_or_default();
        informed.extend(state.by.clone());
        let (must_notify, must_air) = (state.must_notify, state.must_air);
        if must_notify {
            let mut members = self.sip_members(group);
            members.retain(|member| !informed.contains(member));
            self.notify_of_priority(group, priority, members);
        }
        if must_air {
            self.air_priority(group, priority);
        }
    }

    pub(super) fn restore_group_state(&mut self, state: GroupState) {
        let (group, priority, until) = (state.group.clone(), state.priority, state.until);
        if self.group_state(&group, priority).is_some() {
            return;
        }
        self.group_states.insert((group.clone(), priority), state);
        self.tell_priority(&group, priority);
        if let Some(until) = until {
            // A wall clock that was set back must not prolong it.
            let left = self.now.until(until).min(self.config.timers.tng2);
            self.start_timer(Timer::Tng2(group), left);
        }
    }
}
