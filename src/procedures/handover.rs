//! Taking up what another gateway of the set heard, or did while it had no database.
//!
//! Wherever the order of two things is in doubt, the alert stays open.

use std::sync::Arc;

use iwf_adapters::{EventKind, RadioEvent};
use jiff::Timestamp;

use super::alert::{Cancel, Declaration};
use super::audit::Step;
use super::group_state::Telling;
use super::{Alert, AlertId, Procedures, Snapshot, State, StateKey};
use crate::identity::{GroupId, LinkName, UserId};
use crate::time::Now;

/// Part of another gateway's journal.
#[derive(Debug, Default)]
pub struct Journalled {
    pub alerts: Vec<JournalledAlert>,
    /// Only those that are newer than the store's.
    pub states: Vec<(StateKey, Option<State>)>,
}

#[derive(Debug)]
pub struct JournalledAlert {
    pub alert: Alert,
    /// The store has a closed alert with this ID.
    pub is_closed_here: bool,
    /// When the store says that the user's latest alert on the group was cancelled.
    pub cancelled_at: Option<Timestamp>,
}

impl Procedures {
    /// Procedures that know nothing of alerts, for a gateway whose role has changed.
    pub fn successor(&mut self, now: Now, seed: u64) -> Self {
        self.write_log();
        let mut next = Self::new(now, Arc::clone(&self.config), seed);
        next.outbox.continue_serials_of(&self.outbox);
        next.links = std::mem::take(&mut self.links);
        next.senders = std::mem::take(&mut self.senders);
        next.totals = std::mem::take(&mut self.totals);
        next
    }

    /// Takes a radio event that was heard a while ago.
    pub fn handle_overheard(
        &mut self,
        now: Now,
        link: &LinkName,
        event: RadioEvent,
        heard_at: Timestamp,
    ) {
        self.now = now;
        if matches!(event.kind, EventKind::Emergency { .. })
            && let Some(settings) = self.config.link(link)
            && let Some(user) = self.config.radio_user(settings, event.unit)
        {
            let group = self.group_for(settings, event.talkgroup, &user);
            if self.latest_cancel(&user, group.as_ref()) > Some(heard_at) {
                return;
            }
        }
        self.handle_radio_event(now, link, event);
    }

    fn latest_cancel(&self, user: &UserId, group: Option<&GroupId>) -> Option<Timestamp> {
        let under_way = self.ledger.find_open(user, group).and_then(Alert::cancelled_at);
        under_way.max(self.ledger.recent_closure(self.now, user, group).map(|it| it.cancelled_at))
    }

    pub fn handle_journal(&mut self, now: Now, journalled: Journalled) {
        self.now = now;
        self.outbox.commit_first = true;
        for (key, state) in journalled.states {
            self.merge_state(key, state);
        }
        let mut adopted = Vec::new();
        for alert in journalled.alerts {
            adopted.extend(self.merge_alert(alert));
        }
        let ids: Vec<AlertId> = adopted.iter().map(|alert| alert.id).collect();
        self.handle_restore(now, Snapshot { alerts: adopted, states: Vec::new() });
        for id in ids {
            self.ledger.edit(id);
        }
    }

    fn merge_state(&mut self, key: StateKey, state: Option<State>) {
        match state.clone() {
            Some(State::Affiliation(entry)) => {
                let (group, user) = (entry.group.clone(), entry.user.clone());
                let is_reached_by_sip = entry.confirmed && entry.radio.is_none();
                if self.edit_affiliation(&group, &user, |ours| *ours = entry) && is_reached_by_sip {
                    self.send_late_alerts(&group, &user);
                }
            }
            Some(State::Group(theirs)) if !theirs.in_progress => {
                let name = (&theirs.group, theirs.priority);
                self.set_priority(name, false, theirs.by.as_ref(), Telling::Alone);
            }
            Some(State::Group(theirs)) => {
                if !self.is_in_progress(&theirs.group, theirs.priority) {
                    self.group_states.remove(&(theirs.group.clone(), theirs.priority));
                    self.outbox.store(key, state);
                    self.restore_group_state(theirs);
                }
            }
            Some(State::AreaSides(sides)) => {
                self.outbox.store(key, state);
                self.restore_area_sides(sides);
            }
            Some(State::Subscription(subscription)) => {
                self.outbox.store(key, state);
                self.add_subscription(*subscription);
            }
            None => self.merge_removal(&key),
        }
    }

    /// A subscription that has ended elsewhere ends here when its next NOTIFY is refused.
    fn merge_removal(&mut self, key: &StateKey) {
        if let Some((group, user)) = key.as_affiliation() {
            return self.deaffiliate(&group, &user);
        }
        let mut names = self.group_states.keys();
        let name = names.find(|(group, priority)| StateKey::of_group(group, *priority) == *key);
        if let Some((group, priority)) = name.cloned() {
            self.set_priority((&group, priority), false, None, Telling::Alone);
        }
    }

    /// Gives the alert back if it is news here, and has work left.
    fn merge_alert(&mut self, journalled: JournalledAlert) -> Option<Alert> {
        let JournalledAlert { alert: mut theirs, is_closed_here, cancelled_at } = journalled;
        let (user, group) = (&theirs.user, theirs.group.as_ref());
        let is_id_taken = is_closed_here
            || self.ledger.get(theirs.id).is_some()
            || self
                .ledger
                .recent_closure(self.now, user, group)
                .is_some_and(|it| it.id == theirs.id);
        let cancelled_at = cancelled_at.max(self.latest_cancel(user, group));
        let is_cancelled = cancelled_at > Some(theirs.heard_at.max(theirs.raised_at));

        let note = match self.ledger.find_open(user, group).map(|ours| ours.id) {
            Some(ours) => {
                if !is_cancelled {
                    self.merge_into(ours, &theirs);
                }
                format!("continued as alert {ours}")
            }
            None if is_cancelled || !theirs.is_live() || is_id_taken && !theirs.is_open() => {
                "cancelled at another gateway".to_owned()
            }
            None => {
                if is_id_taken {
                    theirs.id = self.ledger.next_id(self.now, self.random.u64(..));
                }
                self.audit(theirs.id, Step::Merged, "taken up from a gateway's journal");
                // Members who affiliated here meanwhile have not been told.
                let members = group.map(|group| self.sip_members(group)).unwrap_or_default();
                let members = members.iter().filter(|member| *member != user).count();
                theirs.must_notify |= theirs.announced > 0 && members > theirs.members.total;
                // The radio went on after a cancel that has cleared it at the far side.
                theirs.must_send |= theirs.is_ours() && cancelled_at > Some(theirs.raised_at);
                return Some(theirs);
            }
        };
        if !is_id_taken {
            self.keep_as_history(theirs, Step::Merged, note);
        }
        None
    }

    /// Both gateways have an alert of the user on the group, and ours is open.
    fn merge_into(&mut self, id: AlertId, theirs: &Alert) {
        let Some(ours) = self.ledger.get(id) else { return };
        let heard =
            ours.moments.heard.and_then(|at| self.now.wall.checked_sub(self.now.since(at)).ok());
        let heard_at = heard.unwrap_or(ours.heard_at).max(ours.raised_at);
        if let Some((cancel, at)) = theirs.cancel.clone().zip(theirs.cancelled_at()) {
            if at > heard_at && ours.cancel.is_none() {
                self.merge_cancel(id, cancel, at, theirs.is_open());
            }
            return;
        }
        let is_after_silence = theirs.raised_at.duration_since(heard_at).try_into().ok()
            >= Some(self.config.timers.repeat_window);
        let is_again = theirs.raised_at > ours.raised_at && theirs.opened_at < theirs.raised_at;
        let is_new = ours.cancel.is_some() || is_after_silence || is_again && theirs.id == id;
        let fix =
            theirs.track.last().filter(|fix| Some(fix.at) > ours.track.last().map(|it| it.at));
        let is_same_emergency = !is_new && theirs.heard_at.max(theirs.raised_at) >= ours.raised_at;
        let acknowledgement = (theirs.acknowledgement.as_ref()).filter(|it| {
            is_same_emergency && it.at > ours.raised_at && ours.acknowledgement.is_none()
        });

        if is_new {
            self.declare(declaration_of(theirs), ", from a gateway's journal");
        }
        if let Some(ours) = self.ledger.edit_open(id).filter(|_| is_new) {
            ours.heard_on.clone_from(&theirs.heard_on);
            ours.mark_heard(self.now);
        }
        if let Some(fix) = fix {
            let mut position = fix.position;
            position.age = self.now.age_of(fix.at);
            self.locate(id, position, theirs.location.clone());
        }
        if let Some(acknowledgement) = acknowledgement {
            self.note_acknowledgement(id, &acknowledgement.by);
        }
        let is_own_group =
            theirs.group.as_ref().is_some_and(|it| self.config.own_group(it).is_some());
        match (is_new, theirs.is_ours()) {
            (true, true) => self.originate(id),
            (true, false) if is_own_group => self.distribute(id),
            (true, false) => self.announce(id),
            (false, true) if fix.is_some() => self.review_position(id),
            (false, _) => {}
        }
    }

    fn merge_cancel(&mut self, id: AlertId, cancel: Cancel, at: Timestamp, is_under_way: bool) {
        let Some(ours) = self.ledger.edit_open(id) else { return };
        // Our alert may have reached the peer after their cancel did.
        let is_resent = ours.must_send || ours.moments.confirmed > self.now.instant_of(at);
        let must_ask = is_under_way || ours.is_ours() && is_resent;
        ours.cancel_asked_at = Some(at);
        match must_ask {
            true => self.request_cancel(id, cancel),
            false => self.close(id, cancel),
        }
    }
}

fn declaration_of(alert: &Alert) -> Declaration {
    Declaration {
        user: alert.user.clone(),
        group: alert.group.clone(),
        client: alert.client.clone(),
        origin: alert.origin.clone(),
        cause: alert.cause,
        alias: alert.alias.clone(),
        organization: alert.organization.clone(),
    }
}
