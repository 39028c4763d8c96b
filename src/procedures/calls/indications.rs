//! What an INVITE or a re-INVITE asks of the group's state (10.1.1.4.2, 10.1.1.4.7, 6.3.3.1.17).

use super::LegId;
use crate::config::{Group, SessionKind};
use crate::identity::{GroupId, UserId};
use crate::mcptt::{Info, Warning};
use crate::procedures::alert::Cancel;
use crate::procedures::audit::Step;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::permissions::unauthorised;
use crate::procedures::{Origin, Procedures};

/// A request that has been authorised. The alert is a matter apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wish {
    Nothing,
    Begin(Priority),
    End(Priority),
}

impl Procedures {
    pub(super) fn authorize_declaration(
        &self,
        incoming: &Incoming,
        info: &Info,
        group: &Group,
        user: &UserId,
    ) -> Result<Wish, Denial> {
        let may_call_in_peril = || {
            group.allow_imminent_peril_call
                && self.is_granted(user, &group.id, |flags| flags.imminent_peril_call)
        };
        let refused = Some(false);
        match (info.emergency == Some(true), info.imminent_peril == Some(true)) {
            (true, is_peril) if is_peril || info.alert.is_none() => {
                Err(Denial::forbidden(Warning::InvalidCombination))
            }
            (true, _) if self.may_call_in_emergency(user, group) => {
                Ok(Wish::Begin(Priority::Emergency))
            }
            (true, _) => {
                Err(unauthorised(Info { emergency: refused, alert: refused, ..Info::default() }))
            }
            (false, true) if may_call_in_peril() => Ok(Wish::Begin(Priority::ImminentPeril)),
            (false, true) => Err(unauthorised(Info { imminent_peril: refused, ..Info::default() })),
            (false, false) if self.usurps_priority(incoming, &group.id) => Err(Denial::forbidden(
                Warning::FunctionNotAllowed("emergency priority without an emergency"),
            )),
            (false, false) => Ok(Wish::Nothing),
        }
    }

    fn usurps_priority(&self, incoming: &Incoming, group: &GroupId) -> bool {
        let emergency = self.resource_priority(Some(Priority::Emergency));
        let asked = incoming.request.list("Resource-Priority");
        asked.iter().any(|value| value.eq_ignore_ascii_case(emergency))
            && emergency != self.resource_priority(self.level_of(group))
    }

    /// In a re-INVITE a false indication ends the state, if the group is in it.
    pub(super) fn authorize_change(
        &self,
        incoming: &Incoming,
        info: &Info,
        group: &Group,
        user: &UserId,
    ) -> Result<Wish, Denial> {
        let wish = self.authorize_declaration(incoming, info, group, user)?;
        let ending = match self.level_of(&group.id).filter(|_| wish == Wish::Nothing) {
            Some(Priority::Emergency) => Info { emergency: info.emergency, ..Info::default() },
            Some(Priority::ImminentPeril) => {
                Info { imminent_peril: info.imminent_peril, ..Info::default() }
            }
            None => Info::default(),
        };
        if !ending.has_indication() {
            return Ok(wish);
        }
        let holds =
            Info { alert: self.alert_that_stands(info, &group.id, user), ..Info::default() };
        let priority =
            self.authorize_priority_cancel(&ending, &group.id, user).map_err(|mut denial| {
                denial.info.iter_mut().for_each(|state| state.alert = holds.alert);
                denial
            })?;
        if priority == Priority::Emergency && self.is_other_emergency_user_talking(&group.id, user)
        {
            let warning = Warning::FunctionNotAllowed("another user in emergency talking");
            return Err(Denial::forbidden(warning).stating(Info { emergency: Some(true), ..holds }));
        }
        Ok(Wish::End(priority))
    }

    fn is_other_emergency_user_talking(&self, group: &GroupId, user: &UserId) -> bool {
        let speaker = self.calls.by_group.get(group).and_then(|call| call.floor.speaker());
        let leg = speaker.and_then(|id| self.calls.legs.get(&id));
        leg.is_some_and(|leg| leg.declared_emergency && leg.user != *user)
    }

    /// True, if the request says that an alert is over which is still open.
    fn alert_that_stands(&self, info: &Info, group: &GroupId, user: &UserId) -> Option<bool> {
        let open = self.ledger.find_open(info.originated_by.as_ref().unwrap_or(user), Some(group));
        (info.alert == Some(false) && open.is_some()).then_some(true)
    }

    /// Does what was asked. If a part of it is refused, gives the state that the member must be told.
    pub(super) fn grant_wish(
        &mut self,
        id: LegId,
        incoming: &Incoming,
        info: &Info,
        wish: Wish,
    ) -> Option<Info> {
        let leg = self.calls.legs.get(&id)?;
        let (group, user, is_first) = (leg.group.clone(), leg.user.clone(), leg.local.is_none());
        let (mut alert, mut imminent_peril) = (None, None);
        if info.alert == Some(true)
            && self.raise_from_invite(incoming, &group, &user, wish).is_err()
        {
            alert = Some(false);
        }
        match wish {
            Wish::Begin(Priority::ImminentPeril)
                if self.is_in_progress(&group, Priority::Emergency) =>
            {
                imminent_peril = Some(false);
            }
            Wish::Begin(priority) => self.begin_priority(id, (&group, &user), priority),
            Wish::End(priority) => self.end_priority(id, (&group, &user), priority, info),
            Wish::Nothing => {}
        }
        if !is_first && !matches!(wish, Wish::Begin(_)) {
            alert = alert.or(self.alert_that_stands(info, &group, &user));
        }
        let emergency = Some(self.is_in_progress(&group, Priority::Emergency));
        alert.or(imminent_peril).map(|_| Info {
            emergency,
            alert,
            imminent_peril,
            ..Info::default()
        })
    }

    fn begin_priority(
        &mut self,
        id: LegId,
        (group, user): (&GroupId, &UserId),
        priority: Priority,
    ) {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let is_emergency = priority == Priority::Emergency;
        let declares = is_emergency && !leg.declared_emergency;
        leg.declared_emergency |= is_emergency;
        leg.level = Some(priority);
        self.set_priority((group, priority), true, Some(user), Telling::Alone);
        if declares && !self.is_emergency_of(group, user) {
            // TNG2 runs on.
            self.audit_general(
                Step::GroupState,
                format_args!("{user} is in emergency on {group} too"),
            );
            let mut members = self.sip_members(group);
            members.retain(|member| member != user);
            self.notify_of_priority_by((group, priority), Some(user.clone()), members);
        }
        if self.calls.by_group.get(group).is_some_and(|call| call.kind == SessionKind::Chat) {
            self.invite_members(group);
        }
    }

    fn end_priority(
        &mut self,
        id: LegId,
        (group, user): (&GroupId, &UserId),
        priority: Priority,
        info: &Info,
    ) {
        if let Some(leg) = self.calls.legs.get_mut(&id) {
            leg.level = None;
        }
        let cancels_alert = priority == Priority::Emergency
            && self.alert_that_stands(info, group, user).is_some()
            && self.may_cancel_alert(user, Some(group));
        if cancels_alert {
            let cancel = Cancel { ends_emergency: true, ..Cancel::asked_by(user, info) };
            self.cancel_on_own_group(group, info.originated_by.as_ref().unwrap_or(user), cancel);
        } else {
            self.set_priority((group, priority), false, Some(user), Telling::Alone);
        }
    }

    fn raise_from_invite(
        &mut self,
        incoming: &Incoming,
        group: &GroupId,
        user: &UserId,
        wish: Wish,
    ) -> Handled {
        let peer = self.config.peer_of(user);
        let origin = peer.map_or(Origin::Client, |peer| Origin::Peer { name: peer.name.clone() });
        let taken = self
            .admit_alert(user, group)
            .and_then(|()| self.take_sip_alert(incoming, (group, user), origin));
        let (alert, _) = taken.inspect_err(|denial| {
            self.totals.requests_refused += 1;
            let detail =
                format!("the alert in an INVITE of {user} on {group} ({})", denial.warning);
            self.audit_general(Step::RequestRefused, detail);
        })?;
        if wish == Wish::Begin(Priority::Emergency) {
            // First, so that one notification tells of both.
            self.set_priority((group, Priority::Emergency), true, Some(user), Telling::WithAlert);
        }
        self.originate(alert);
        Ok(())
    }

    /// A call that cannot be had does not take its alert with it. A receipt tells the sender so.
    pub(super) fn salvage_alert(&mut self, incoming: &Incoming, info: &Info) {
        let leg = self.leg_addressed_by(incoming).and_then(|id| self.calls.legs.get(&id));
        let in_call = leg.map(|leg| (leg.group.clone(), leg.user.clone()));
        let Some((group, user)) = in_call.or_else(|| self.caller_of(incoming, info).ok()) else {
            return;
        };
        let is_own = self.config.own_group(&group).is_some();
        let can_go = is_own || self.config.is_own_user(&user) && self.config.is_routable(&group);
        if info.alert == Some(true)
            && can_go
            && self.raise_from_invite(incoming, &group, &user, Wish::Nothing).is_ok()
            && is_own
        {
            self.send_alert_receipt(info, &group, &user);
        }
    }
}
