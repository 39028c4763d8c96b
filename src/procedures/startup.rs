//! Taking up what the store holds, and following a new configuration.

use std::sync::Arc;
use std::time::Duration;

use super::alert::AlertCause;
use super::audit::Step;
use super::ledger::ids;
use super::timers::TRANSACTION_LIFE;
use super::{Alert, AlertId, Procedures, Snapshot, Standing, State};
use crate::config::Config;
use crate::time::Now;

impl Procedures {
    /// Takes stored state, and goes on with whatever was unfinished. What the procedures have
    /// learnt since they started is newer, and stays.
    pub fn handle_restore(&mut self, now: Now, snapshot: Snapshot) {
        self.now = now;
        if !snapshot.states.is_empty() || !snapshot.alerts.is_empty() {
            self.ledger.restored_at = Some(now.instant);
        }
        let mut group_states = Vec::new();
        for (_, state) in snapshot.states {
            match state {
                State::Affiliation(entry) => {
                    if let Some(reach) = entry.radio.clone()
                        && !self.radios.contains_key(&entry.user)
                    {
                        self.remember_radio(&entry.user, reach);
                    }
                    if self.affiliations.get(&entry.group, &entry.user).is_none() {
                        self.affiliations.insert(entry);
                    }
                }
                State::Group(state) => group_states.push(state),
                State::AreaSides(sides) => self.restore_area_sides(sides),
                State::Subscription(subscription) => self.add_subscription(*subscription),
            }
        }
        self.prune_affiliations();
        self.follow_upstream();
        // Only now are the members known who may have to be told.
        let restored = snapshot.alerts.into_iter().filter_map(|alert| self.restore_alert(alert));
        let restored: Vec<AlertId> = restored.collect();
        group_states.into_iter().for_each(|state| self.restore_group_state(state));
        restored.into_iter().for_each(|id| self.resume_alert(id));
    }

    pub fn note_boot(&mut self, now: Now, uptime: Duration) {
        self.ledger.has_gaps_until =
            TRANSACTION_LIFE.checked_sub(uptime).map(|left| now.after(left));
    }

    /// The radios that may be told "received" once their alerts are stored have waited enough.
    pub fn note_store_recovered(&mut self, now: Now) {
        self.record_health(now, Ok("the store works again"));
        self.acknowledge_waiting_radios();
    }

    pub fn store_alerts_again(&mut self) {
        for id in ids(self.ledger.all()) {
            self.ledger.edit(id);
        }
        self.outbox.commit_first = true;
    }

    fn restore_alert(&mut self, mut alert: Alert) -> Option<AlertId> {
        let id = alert.id;
        if self.ledger.get(id).is_some() {
            return None;
        }
        if let Some(newer) = self.ledger.find_open(&alert.user, alert.group.as_ref()) {
            let note = format!("continued as alert {}", newer.id);
            self.keep_as_history(alert, Step::Merged, note);
            return None;
        }
        alert.moments.raised = self.now.instant_of(alert.raised_at);
        alert.moments.heard =
            self.now.instant_of(alert.heard_at).filter(|_| alert.cause != AlertCause::Area);
        alert.moments.passed_position = alert.position();
        alert.exchange.resume(self.now, alert.may_be_known, alert.must_send);
        self.ledger.insert(alert);
        Some(id)
    }

    fn resume_alert(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id) else { return };
        let (is_open, must_notify, must_air) = (alert.is_open(), alert.must_notify, alert.must_air);
        if is_open {
            self.resume_uplink(id);
            self.doubt_confirmation(id, self.now.instant);
            self.acknowledge_radio(id);
            self.review_escalation(id);
        } else {
            self.review_old_receipts(id);
        }
        if must_notify {
            match is_open {
                true => self.notify_members(id, true),
                false => self.notify_members_of_cancel(id),
            }
        }
        if must_air {
            match is_open {
                true => self.air_alert(id),
                false => self.air_cancel(id),
            }
        }
        self.reroute(id);
    }

    pub fn handle_reload(&mut self, now: Now, config: Arc<Config>) {
        self.now = now;
        let before = std::mem::replace(&mut self.config, Arc::clone(&config));
        self.audit_general(Step::Reloaded, "new settings are in force");
        self.links.retain(|name, _| config.link(name).is_some());
        self.follow_peers();
        self.follow_areas(&before.areas);
        self.prune_calls();
        self.prune_affiliations();
        self.follow_upstream();
        // A member who now counts as affiliated has not asked, and must not miss an open alert.
        for group in config.directory.groups.values() {
            let old = before.group(&group.id).map(|old| &old.always_affiliated);
            for member in &group.always_affiliated {
                if old.is_none_or(|old| !old.contains(member)) {
                    self.send_late_alerts(&group.id, member);
                }
            }
        }
        for id in ids(self.ledger.open()) {
            self.reroute(id);
        }
    }

    pub(super) fn follow_config(&mut self) {
        self.follow_peers();
        self.follow_areas(&[]);
        self.follow_upstream();
    }

    /// Sends an unroutable alert on its way, if the configuration now has a group for it.
    fn reroute(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id) else { return };
        if alert.standing != Standing::Unroutable || alert.cancel.is_some() {
            return;
        }
        let heard = alert.heard_on.iter().find_map(|hearing| {
            self.group_for(self.config.link(&hearing.link)?, hearing.talkgroup, &alert.user)
        });
        if let Some(group) = alert.group.clone().or(heard) {
            self.give_group(id, group);
        }
    }
}
