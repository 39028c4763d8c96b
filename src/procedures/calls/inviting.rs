//! Our INVITEs and re-INVITEs (6.3.3.1.2, .6, .7 and .10), and their outcomes.

use std::time::Duration;

use super::leg::{Leg, Remote, SentInvite, Stage};
use super::tidings::Tidings;
use super::{FOCUS, LegId};
use crate::config::SessionKind;
use crate::identity::{GroupId, UserId};
use crate::mcptt::sdp::Description;
use crate::mcptt::{Bodies, headers, location};
use crate::procedures::dispatch::ALLOWED_METHODS;
use crate::procedures::{Answer, Effect, Procedures, Purpose, Timer};
use crate::sip::{Dialog, Method, Part, RequestId, SessionAction, Status};

/// How long a member may ring.
const LONGEST_RINGING: Duration = Duration::from_mins(1);
/// How often in a row an INVITE is sent again because its answer asked for that.
const MOST_SETBACKS: u32 = 5;
/// Invitations leave ports for this many callers, in case one of them is in emergency.
const KEPT_FOR_CALLERS: usize = 4;

/// An INVITE that awaits its outcome. It can outlive its leg, and what it says still counts.
#[derive(Debug)]
pub(in crate::procedures) struct Invitation {
    leg: LegId,
    group: GroupId,
    member: UserId,
    tidings: Tidings,
}

impl Procedures {
    pub(super) fn invite_members(&mut self, group: &GroupId) {
        self.invite(group, self.sip_members(group), false);
    }

    /// 10.1.1.4.6.
    pub(in crate::procedures) fn invite_latecomer(&mut self, group: &GroupId, member: &UserId) {
        self.invite(group, vec![member.clone()], true);
    }

    /// The members of a chat group join by themselves, unless somebody is in danger.
    fn invite(&mut self, group: &GroupId, mut members: Vec<UserId>, is_late: bool) {
        let Some(call) = self.calls.by_group.get(group) else { return };
        if call.kind == SessionKind::Chat && self.level_of(group).is_none() {
            return;
        }
        members.retain(|member| !call.members.contains_key(member));
        let most = self.config.group(group).and_then(|group| group.max_participants);
        let places =
            most.map_or(usize::MAX, |most| (most as usize).saturating_sub(call.members.len()));
        let kept = KEPT_FOR_CALLERS.min(self.config.calls.media_ports.len() / 20);
        let room = self.room_for_legs().saturating_sub(kept);
        if room < members.len().min(places) {
            tracing::warn!(
                "too few media ports to invite everyone on {group}; widen calls.media_ports"
            );
        }
        for member in members.iter().take(room.min(places)) {
            let (Some(route), unique) = (self.route_to(member), self.random.u64(..)) else {
                continue;
            };
            let Some((to, from)) = self.addresses_on(&route) else { continue };
            let dialog = Dialog::initiate(to, from, to, unique);
            let leg = Leg::new((group, member), route, dialog, Stage::Invited, self.random.u32(..));
            self.add_leg(Leg { is_late, ..leg });
        }
    }

    /// Sends what a leg is owed, if it can take it now, and sets its timer.
    pub(super) fn step_leg(&mut self, id: LegId) {
        if self.calls.legs.get(&id).is_some_and(Leg::is_free) {
            self.send_invite(id);
        }
        match self
            .calls
            .legs
            .get(&id)
            .filter(|leg| !matches!(leg.stage, Stage::Leaving))
            .and_then(Leg::deadline)
        {
            Some(deadline) => self.agenda.set(Timer::Leg(id), deadline),
            None => self.agenda.stop(&Timer::Leg(id)),
        }
    }

    fn send_invite(&mut self, id: LegId) -> Option<()> {
        let leg = self.calls.legs.get(&id)?;
        let tidings = self.tidings_owed(leg)?;
        let (hop, booleans) = (self.hop_of(&leg.route)?, self.booleans_for(Some(&leg.route)));
        let identity = self.addresses_on(&leg.route)?.1.to_owned();
        let priority = self.resource_priority(tidings.level).to_owned();
        let session = &self.calls.by_group.get(&leg.group)?.session;

        let leg = self.calls.legs.get_mut(&id)?;
        let offer = leg.local.as_mut()?.offer();
        let mut request = headers::assert_service(leg.dialog.request(Method::Invite), &identity);
        if matches!(leg.stage, Stage::Invited) {
            request = headers::require_features(request).header("Allow", ALLOWED_METHODS);
        }
        let request = request.contact(session, FOCUS).header("Resource-Priority", priority);
        let info = tidings.info.as_ref().map(|info| info.to_part(booleans));
        let parts = [Some(offer), info, tidings.location.clone().map(location::part)];
        let request = parts
            .into_iter()
            .flatten()
            .fold(leg.session_timer.offer(request), |it, part| it.part(part));
        let (group, member) = (leg.group.clone(), leg.user.clone());
        let sent = Invitation { leg: id, group, member, tidings: tidings.clone() };
        let request = self.outbox.request(hop, request, Purpose::Invite(Box::new(sent)));
        leg.invite =
            Some(SentInvite { id: request, tidings, give_up_at: self.now.after(LONGEST_RINGING) });
        Some(())
    }

    pub(in crate::procedures) fn handle_leg_timeout(&mut self, id: LegId) {
        let now = self.now.instant;
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        leg.resume_at.take_if(|at| *at <= now);
        let action = leg.session_timer.handle_timeout(now);
        leg.must_refresh |= action == Some(SessionAction::Refresh);
        let is_unanswered = leg.invite.as_ref().is_some_and(|invite| invite.give_up_at <= now);
        if is_unanswered || action == Some(SessionAction::Expire) {
            self.hang_up(id);
        }
        self.step_leg(id);
    }

    pub(in crate::procedures) fn handle_invite_answer(
        &mut self,
        request: RequestId,
        sent: &Invitation,
        answer: &Answer,
    ) {
        if !self.will_invite_again(request, sent.leg, answer) {
            if let Some(leg) = self.calls.legs.get_mut(&sent.leg) {
                // A member who refuses a re-INVITE stays in the call, and is told by MESSAGE.
                (leg.setbacks, leg.must_refresh, leg.level) = (0, false, sent.tidings.level);
            }
            self.settle_tidings(&sent.group, &sent.member, &sent.tidings, answer);
            self.conclude_invite(sent.leg, answer);
        }
        self.step_leg(sent.leg);
    }

    /// Passes the outcome to the dialog, and says whether it only puts the INVITE off.
    fn will_invite_again(&mut self, request: RequestId, id: LegId, answer: &Answer) -> bool {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return false };
        leg.invite = None;
        let wait = match answer.response() {
            Some(response) => {
                leg.dialog.handle_response(response);
                let wants_longer_interval =
                    leg.session_timer.handle_response(self.now.instant, response);
                match response.status() {
                    Status::REQUEST_PENDING => Some(leg.dialog.glare_delay()),
                    // RFC 3261 14.2: the member is still busy with an earlier INVITE.
                    Status::SERVER_INTERNAL_ERROR if matches!(leg.stage, Stage::Joined) => {
                        answer.retry_after()
                    }
                    _ => wants_longer_interval.then_some(Duration::ZERO),
                }
            }
            None => {
                leg.dialog.handle_failure();
                // When its next hop is given up, the transaction is still open.
                self.outbox.effects.push_back(Effect::Cancel(request));
                None
            }
        };
        let wait =
            wait.filter(|_| leg.setbacks < MOST_SETBACKS && !matches!(leg.stage, Stage::Leaving));
        leg.setbacks += 1;
        leg.resume_at = wait.map(|wait| self.now.after(wait));
        wait.is_some()
    }

    fn conclude_invite(&mut self, id: LegId, answer: &Answer) {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let Some(response) = answer.response().filter(|_| answer.is_success()) else {
            tracing::info!("an INVITE to {} on {} failed: {answer}", leg.user, leg.group);
            // RFC 3261 12.2.1.2.
            return match (&leg.stage, answer.status()) {
                (Stage::Joined, None | Some(Status::REQUEST_TIMEOUT)) => self.hang_up(id),
                (Stage::Joined, status) if status != Some(Status::DOES_NOT_EXIST) => {}
                _ => self.drop_leg(id),
            };
        };
        let is_wanted = !matches!(leg.stage, Stage::Leaving);
        if is_wanted {
            leg.stage = Stage::Joined;
        }
        match is_wanted && self.take_sdp_answer(id, response.parts().unwrap_or_default()) {
            true => self.join_floor(id, false),
            false => self.hang_up(id),
        }
    }

    /// Says whether the leg has media. A message without a usable answer changes nothing.
    pub(super) fn take_sdp_answer(&mut self, id: LegId, parts: Vec<Part>) -> bool {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return false };
        let sdp = Bodies::read(parts).ok().and_then(|bodies| bodies.sdp);
        let remote = sdp.and_then(|sdp| Description::parse(&sdp).ok()).and_then(|description| {
            Some(Remote { format: description.formats.first()?.clone(), description })
        });
        leg.remote = remote.or(leg.remote.take());
        if leg.remote.is_none() {
            tracing::warn!("{} answered on {} without an AMR-WB stream", leg.user, leg.group);
        }
        leg.remote.is_some()
    }
}
