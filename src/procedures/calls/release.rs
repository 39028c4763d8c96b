//! Leaving a call, and its end (6.3.8.1).

use super::admission::no_ports;
use super::leg::Stage;
use super::{LegId, MediaCommand};
use crate::config::SessionKind;
use crate::identity::{GroupId, UserId};
use crate::procedures::audit::Step;
use crate::procedures::dispatch::Denial;
use crate::procedures::{Effect, Procedures, Purpose, Timer};
use crate::sip::{Method, Status};
use crate::time::Now;

impl Procedures {
    /// Takes a member out of the call, and ends the dialog in the way that its stage allows.
    pub(super) fn hang_up(&mut self, id: LegId) {
        self.leave(id, |procedures, stage| procedures.end_dialog(id, stage));
    }

    /// The same for a dialog that is over already, or never came to be.
    pub(super) fn drop_leg(&mut self, id: LegId) {
        self.leave(id, |_, _| true);
    }

    pub(super) fn drop_for_want_of_ports(&mut self, id: LegId) {
        self.leave(id, |procedures, stage| procedures.refuse_caller(&stage, no_ports()));
    }

    /// `end_dialog` is given the stage that the leg had, and says whether the dialog is over.
    fn leave(&mut self, id: LegId, end_dialog: impl FnOnce(&mut Self, Stage) -> bool) {
        self.stop_carrying(id);
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let (group, user) = (leg.group.clone(), leg.user.clone());
        let stage = std::mem::replace(&mut leg.stage, Stage::Leaving);
        let had_left = matches!(stage, Stage::Leaving);
        self.agenda.stop(&Timer::Leg(id));
        if end_dialog(self, stage) {
            self.calls.legs.remove(&id);
        }
        if had_left {
            return;
        }
        self.calls.media.push_back(MediaCommand::Close(id));
        let Some(call) = self.calls.by_group.get_mut(&group) else { return };
        call.floor.leave(self.now.instant, id);
        if call.members.get(&user) == Some(&id) {
            call.members.remove(&user);
            self.review_company(&group);
        }
        self.flush_floor(&group);
    }

    fn end_dialog(&mut self, id: LegId, stage: Stage) -> bool {
        let hop = self.calls.legs.get(&id).and_then(|leg| self.hop_of(&leg.route));
        let Some(leg) = self.calls.legs.get_mut(&id) else { return true };
        match (&stage, &leg.invite) {
            (Stage::Calling(_), _) => self.refuse_caller(
                &stage,
                Denial::new(Status::TEMPORARILY_UNAVAILABLE, "the call has ended"),
            ),
            (Stage::Invited, None) => true,
            (Stage::Invited | Stage::Leaving, Some(invite)) => {
                self.outbox.effects.push_back(Effect::Cancel(invite.id));
                false
            }
            // RFC 3261 15: no BYE before the ACK.
            _ if leg.answered.is_some() => false,
            _ => {
                if let Some(hop) = hop {
                    self.outbox.request(hop, leg.dialog.request(Method::Bye), Purpose::Farewell);
                }
                true
            }
        }
    }

    fn refuse_caller(&mut self, stage: &Stage, denial: Denial) -> bool {
        if let Stage::Calling(offer) = stage {
            self.outbox.respond(offer.id, denial.into_response(Default::default()));
        }
        true
    }

    /// A prearranged call needs two. But a user in emergency stays, for whoever comes to help.
    fn review_company(&mut self, group: &GroupId) {
        let Some(call) = self.calls.by_group.get(group) else { return };
        let legs = || call.members.values().copied();
        let goes_on = call.kind == SessionKind::Chat
            || call.members.len() > 1
            || self.level_of(group).is_some() && legs().any(|leg| self.is_in_emergency(leg));
        if !(goes_on && legs().any(|leg| self.takes_part(leg))) {
            self.release_call(group, "its members have left");
        }
    }

    /// The group's state and its alerts outlive the call.
    pub(in crate::procedures) fn release_call(&mut self, group: &GroupId, reason: &str) {
        self.calls.legs_in(group).into_iter().for_each(|id| self.stop_carrying(id));
        let Some(call) = self.calls.by_group.remove(group) else { return };
        self.agenda.stop(&Timer::Tng3(group.clone()));
        self.agenda.stop(&Timer::Floor(group.clone()));
        self.audit_general(Step::Call, format_args!("the call on {group} ended: {reason}"));
        call.members.into_values().for_each(|id| self.hang_up(id));
    }

    pub fn release_all_calls(&mut self, now: Now) {
        self.now = now;
        while let Some(group) = self.calls.by_group.keys().next().cloned() {
            self.release_call(&group, "the gateway is stopping");
        }
    }

    pub(in crate::procedures) fn remove_from_call(&mut self, group: &GroupId, user: &UserId) {
        if let Some(id) =
            self.calls.leg_of(group, user).filter(|_| !self.is_affiliated(group, user))
        {
            self.hang_up(id);
        }
    }

    /// Ends what the configuration no longer allows.
    pub(in crate::procedures) fn prune_calls(&mut self) {
        let config = self.config.clone();
        for id in self.calls.by_group.keys().cloned().collect::<Vec<_>>() {
            let Some(group) = config.own_group(&id).filter(|group| !group.disabled) else {
                self.release_call(&id, "the group is disabled or gone");
                continue;
            };
            for leg in self.calls.legs_in(&id) {
                let is_allowed = self.calls.legs.get(&leg).is_some_and(|leg| {
                    self.is_member(group, &leg.user)
                        && self.route_to(&leg.user).as_ref() == Some(&leg.route)
                });
                if !is_allowed {
                    self.hang_up(leg);
                }
            }
        }
    }
}
