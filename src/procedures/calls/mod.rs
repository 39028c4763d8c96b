//! Group calls on the gateway's own groups (10.1.1.4, 10.1.2.4), with their floor and media.
//!
//! A call keeps no emergency state of its own. It follows the group's: a member whose dialog says
//! something else gets a re-INVITE. Nor does it own any news. An INVITE may carry an alert, but the
//! member's MESSAGE only waits for it briefly, and goes unless the INVITE is accepted.

mod admission;
mod answering;
mod floor;
mod indications;
mod inviting;
mod leg;
mod plane;
mod relay;
mod release;
mod tidings;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

pub use answering::InviteEvent;
pub(super) use inviting::Invitation;
pub use plane::{Datagram, LegId, MediaCommand, MediaReport, Ports, Stream};

use self::floor::Floor;
use self::leg::{Leg, Stage};
use super::audit::Step;
use super::group_state::Priority;
use super::{Procedures, Timer};
use crate::config::{Group, SessionKind};
use crate::identity::{GroupId, UserId};
use crate::mcptt::floor::Indicator;
use crate::mcptt::sdp::Format;

/// The parameters of our Contact (6.3.3.1.2, 6.3.3.2.3.2).
const FOCUS: &str =
    r#"+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus"#;
/// How the user part of each session identity begins.
const SESSION_PREFIX: &str = "session-";

/// The priority of a call. An ordinary one has none.
type Level = Option<Priority>;

#[derive(Debug, Default)]
pub(super) struct Calls {
    by_group: BTreeMap<GroupId, Call>,
    /// Also those that have left their call, and are waiting to end their dialog.
    legs: BTreeMap<LegId, Leg>,
    /// The groups whose state has changed during this input.
    changed: BTreeSet<GroupId>,
    media: VecDeque<MediaCommand>,
}

#[derive(Debug)]
struct Call {
    /// The user part of the MCPTT session identity.
    session: String,
    kind: SessionKind,
    initiator: UserId,
    /// Nothing is transcoded, so everyone uses the initiator's.
    format: Format,
    members: BTreeMap<UserId, LegId>,
    floor: Floor,
    /// The level that the floor and TNG3 have followed.
    level: Level,
    /// Who last changed the group's state. TNG2 is nobody.
    changed_by: Option<UserId>,
    /// Whose alert was cancelled along with the emergency.
    cancelled_alert: Option<UserId>,
}

impl Calls {
    fn leg_of(&self, group: &GroupId, user: &UserId) -> Option<LegId> {
        self.by_group.get(group)?.members.get(user).copied()
    }

    fn legs_in(&self, group: &GroupId) -> Vec<LegId> {
        let call = self.by_group.get(group);
        call.into_iter().flat_map(|call| call.members.values().copied()).collect()
    }

    fn find_leg(&self, matches: impl Fn(&Leg) -> bool) -> Option<LegId> {
        self.legs.iter().find(|(_, leg)| matches(leg)).map(|(id, _)| *id)
    }
}

impl Procedures {
    /// Ask after [`Self::poll_effect`] has run dry.
    pub fn poll_media(&mut self) -> Option<MediaCommand> {
        self.calls.media.pop_front()
    }

    #[cfg(test)]
    pub fn open_dialogs(&self) -> usize {
        self.calls.legs.len()
    }

    fn level_of(&self, group: &GroupId) -> Level {
        Priority::ALL.into_iter().find(|priority| self.is_in_progress(group, *priority))
    }

    /// 6.3.3.1.19.
    fn resource_priority(&self, level: Level) -> &str {
        match level {
            Some(Priority::Emergency) => &self.config.calls.emergency_priority,
            Some(Priority::ImminentPeril) => &self.config.calls.imminent_peril_priority,
            None => &self.config.calls.normal_priority,
        }
    }

    /// How many more legs the media ports allow.
    fn room_for_legs(&self) -> usize {
        let most = self.config.calls.media_ports.len() / 2;
        let with_ports: usize = self.calls.by_group.values().map(|call| call.members.len()).sum();
        most.saturating_sub(with_ports).min((4 * most).saturating_sub(self.calls.legs.len()))
    }

    fn begin_call(&mut self, group: &Group, initiator: &UserId, format: Format) {
        let level = self.level_of(&group.id);
        let call = Call {
            session: format!("{SESSION_PREFIX}{}", self.token()),
            kind: group.session,
            initiator: initiator.clone(),
            format,
            members: BTreeMap::new(),
            floor: Floor::new(&self.config.timers, indicator(level)),
            level,
            changed_by: None,
            cancelled_alert: None,
        };
        self.calls.by_group.insert(group.id.clone(), call);
        self.restart_tng3(&group.id, level);
        self.audit_general(Step::Call, format_args!("{initiator} began a call on {}", group.id));
    }

    /// 6.3.3.5.2: TNG2 takes the place of TNG3 during an emergency.
    fn restart_tng3(&mut self, group: &GroupId, level: Level) {
        let longest = self.config.group(group).and_then(|group| group.max_call_duration);
        match longest.filter(|_| level != Some(Priority::Emergency)) {
            Some(length) => self.start_timer(Timer::Tng3(group.clone()), length),
            None => self.agenda.stop(&Timer::Tng3(group.clone())),
        }
    }

    pub(super) fn note_priority_in_call(&mut self, group: &GroupId, by: Option<&UserId>) {
        if let Some(call) = self.calls.by_group.get_mut(group) {
            (call.changed_by, call.cancelled_alert) = (by.cloned(), None);
            self.calls.changed.insert(group.clone());
        }
    }

    pub(super) fn note_cancel_in_call(&mut self, group: &GroupId, originator: &UserId) {
        if let Some(call) = self.calls.by_group.get_mut(group) {
            call.cancelled_alert = Some(originator.clone());
        }
    }

    /// Runs once an input has been handled, so that one re-INVITE tells all that it changed.
    pub(super) fn follow_group_states(&mut self) {
        while let Some(group) = self.calls.changed.pop_first() {
            let level = self.level_of(&group);
            let Some(call) = self.calls.by_group.get_mut(&group) else { continue };
            call.floor.set_indicator(self.now.instant, indicator(level));
            let before = std::mem::replace(&mut call.level, level);
            if before != level && [before, level].contains(&Some(Priority::Emergency)) {
                self.restart_tng3(&group, level);
            }
            self.flush_floor(&group);
            for id in self.calls.legs_in(&group) {
                if let Some(leg) = self.calls.legs.get_mut(&id) {
                    leg.declared_emergency &= level == Some(Priority::Emergency);
                }
                self.step_leg(id);
            }
        }
    }

    /// Puts a leg in its call, in place of any that the user had, and asks for its ports.
    fn add_leg(&mut self, leg: Leg) -> Option<LegId> {
        let (id, toward) = (LegId(self.outbox.next_serial()), self.hop_of(&leg.route)?);
        let call = self.calls.by_group.get_mut(&leg.group)?;
        let replaced = call.members.insert(leg.user.clone(), id);
        self.calls.legs.insert(id, leg);
        if let Some(old) = replaced {
            self.hang_up(old);
        }
        self.calls.media.push_back(MediaCommand::Open { leg: id, toward });
        Some(id)
    }

    /// A user who called in emergency, or has an alert open on the group.
    fn is_in_emergency(&self, id: LegId) -> bool {
        self.calls.legs.get(&id).is_some_and(|leg| {
            leg.declared_emergency
                || self.is_emergency_of(&leg.group, &leg.user)
                || self.ledger.find_open(&leg.user, Some(&leg.group)).is_some()
        })
    }

    /// Whether the member called us or has answered.
    fn takes_part(&self, id: LegId) -> bool {
        let stage = self.calls.legs.get(&id).map(|leg| &leg.stage);
        matches!(stage, Some(Stage::Calling(_) | Stage::Joined))
    }
}

fn indicator(level: Level) -> Indicator {
    match level {
        Some(Priority::Emergency) => Indicator::EMERGENCY,
        Some(Priority::ImminentPeril) => Indicator::IMMINENT_PERIL,
        None => Indicator::NORMAL,
    }
}
