//! Raising and cancelling the alert of one of our users (12.1.1.1, 12.1.1.2), on any group.

use std::time::Duration;

use crate::identity::{GroupId, UserId};
use crate::mcptt::Info;
use crate::procedures::affiliations::Ground;
use crate::procedures::alert::{AlertCause, Cancel, Declaration, Refusal};
use crate::procedures::audit::Step;
use crate::procedures::dispatch::{Denial, Incoming};
use crate::procedures::{Alert, AlertId, Origin, Procedures, Standing, Timer};

/// A radio that repeats a refused alarm is tried again no oftener than this.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(1);

/// What a SIP request added to what was known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::procedures) enum Novelty {
    Emergency,
    Position,
    Nothing,
}

impl Procedures {
    /// Sends an alert to its group's controlling function, ours or a peer's.
    pub(in crate::procedures) fn originate(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.moments.passed_position = alert.position();
        let (user, is_operators) =
            (alert.user.clone(), matches!(alert.origin, Origin::Operator { .. }));
        let Some(group) = alert.group.clone().filter(|group| self.config.is_routable(group)) else {
            (alert.standing, alert.must_send) = (Standing::Unroutable, false);
            self.totals.alerts_unroutable += 1;
            let detail = format!(
                "the alert of {user} has no group to go to; map its talkgroup in a [[group]], or \
                 give its link a `default_group`"
            );
            return self.audit(id, Step::Unroutable, detail);
        };
        let is_announced = alert.announced == alert.emergency;
        if let Err(denial) = self.admit_alert(&user, &group)
            && !is_operators
        {
            return self.refuse(id, denial.into_refusal());
        }
        if self.config.own_group(&group).is_some() {
            return self.distribute(id);
        }
        self.send_alert(id);
        if !is_announced {
            self.announce(id);
        }
    }

    /// Sends an unroutable alert to a group that has become known, unless the user has one there.
    pub(in crate::procedures) fn give_group(&mut self, id: AlertId, group: GroupId) {
        let Some(alert) = self.ledger.get(id) else { return };
        let other = self.ledger.find_open(&alert.user, Some(&group)).filter(|it| it.id != id);
        if other.is_none() && self.config.is_routable(&group) {
            let routed = Alert { group: Some(group), standing: Standing::Stored, ..alert.clone() };
            self.ledger.insert(routed);
            self.outbox.commit_first = true;
            self.originate(id);
        }
    }

    /// The user has pressed again after a refusal.
    pub(super) fn originate_again(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.must_send = true;
        let rested = alert.moments.refused.map_or(RETRY_AFTER_REFUSAL, |at| self.now.since(at));
        match RETRY_AFTER_REFUSAL.checked_sub(rested).filter(|left| !left.is_zero()) {
            Some(left) => self.start_timer(Timer::Uplink(id), left),
            None => self.originate(id),
        }
    }

    /// Whether a signal now would begin a new emergency, rather than repeat the last.
    pub(super) fn is_new_emergency(&self, alert: &Alert) -> bool {
        alert.cancel.is_some()
            || !self.now.is_within(alert.moments.heard, self.config.timers.repeat_window)
    }

    /// Records an alert that came over SIP, with its location.
    pub(in crate::procedures) fn take_sip_alert(
        &mut self,
        incoming: &Incoming,
        (group, user): (&GroupId, &UserId),
        origin: Origin,
    ) -> Result<(AlertId, Novelty), Denial> {
        let no_info = Info::default();
        let info = incoming.bodies.info.as_ref().unwrap_or(&no_info);
        let repeated =
            self.ledger.find_open(user, Some(group)).filter(|it| !self.is_new_emergency(it));
        let (id, is_new) = match repeated {
            Some(alert) => (alert.id, false),
            None => {
                let from = match &origin {
                    Origin::Peer { name } => format!(", from peer {name}"),
                    _ => String::new(),
                };
                let known = self.declaration(user, Some(group), origin, AlertCause::Mcptt);
                let declaration = Declaration {
                    client: info.client.clone().unwrap_or(known.client.clone()),
                    organization: self.organization_of(user, info.organization.as_deref()),
                    ..known
                };
                (self.declare(declaration, &from).ok_or_else(Denial::overloaded)?, true)
            }
        };
        if let Some(alert) = self.ledger.edit(id) {
            alert.mark_heard(self.now);
        }
        self.outbox.commit_first = true;
        let novelty = match (is_new, self.adopt_location(id, incoming.bodies.location.as_ref())) {
            (true, _) => Novelty::Emergency,
            (false, true) => Novelty::Position,
            (false, false) => Novelty::Nothing,
        };
        Ok((id, novelty))
    }

    /// Cancels an alert for someone who may: at once on our own group, else through its peer.
    pub(in crate::procedures) fn request_cancel(&mut self, id: AlertId, cancel: Cancel) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.cancel_asked_at.get_or_insert(self.now.wall);
        let (user, may_be_known) = (alert.user.clone(), alert.may_be_known);
        match alert.group.clone() {
            Some(group) if self.config.own_group(&group).is_some() => {
                self.cancel_on_own_group(&group, &user, cancel);
            }
            Some(group) if may_be_known && self.config.owner_of(&group).is_some() => {
                if alert.cancel.is_some() {
                    return;
                }
                let (operator, detail) = (cancel.operator.clone(), format!("by {}", cancel.who()));
                (alert.cancel, alert.cancel_refusal) = (Some(cancel), None);
                (alert.exchange.failures, alert.exchange.doubted_cancel) = (0, None);
                self.ledger.note_cancelling(id);
                self.outbox.commit_first = true;
                self.audit_entry(Some(id), operator.as_deref(), Step::CancelRequested, detail);
                self.send_cancel(id);
            }
            _ => self.close(id, cancel),
        }
    }

    /// The alert stays open: MEA 4 goes back to MEA 3.
    pub(super) fn refuse_cancel(&mut self, id: AlertId, refusal: Refusal) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.cancel_asked_at = None;
        if alert.cancel.take().is_some() {
            alert.last_failure = None;
        }
        if alert.cancel_refusal.replace(refusal.clone()).as_ref() != Some(&refusal) {
            self.audit(id, Step::CancelRefused, refusal);
        }
    }

    /// 9.2.2.2.12. Nothing is sent for it: the alert itself affiliates the user at the peer.
    pub(super) fn begin_implicit_affiliation(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id).filter(|it| it.user != self.config.gateway.id) else {
            return;
        };
        let (Some(group), user, client) =
            (alert.group.clone(), alert.user.clone(), alert.client.clone())
        else {
            return;
        };
        if self.affiliations.get(&group, &user).is_none() {
            self.affiliate(&group, &user, &client, Ground::PendingAlert);
        }
    }

    /// 9.2.2.2.13.
    pub(super) fn complete_implicit_affiliation(&mut self, group: &GroupId, user: &UserId) {
        let was_affiliated = self.is_affiliated(group, user);
        self.edit_affiliation(group, user, |affiliation| {
            if affiliation.grounds.contains(&Ground::PendingAlert) {
                affiliation.drop_ground(Ground::PendingAlert);
                affiliation.add_ground(Ground::Implicit);
                affiliation.confirmed = true;
            }
        });
        if !was_affiliated && self.is_affiliated(group, user) && !self.is_radio(user) {
            self.catch_up(group, user);
        }
    }

    /// 9.2.2.2.14.
    pub(in crate::procedures) fn undo_implicit_affiliation(
        &mut self,
        group: &GroupId,
        user: &UserId,
    ) {
        self.edit_affiliation(group, user, |affiliation| {
            affiliation.drop_ground(Ground::PendingAlert)
        });
    }
}
