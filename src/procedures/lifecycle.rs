//! The steps that every alert shares, whoever raised it: declared, located, confirmed, closed.

use std::fmt::Display;

use bytes::Bytes;
use iwf_adapters::Position;

use super::alert::{AlertCause, Cancel, Declaration, Escalation, Fix, Refusal};
use super::audit::Step;
use super::delivery::coordinates;
use super::timers::TRANSACTION_LIFE;
use super::{Alert, AlertId, Origin, Procedures, Standing, Timer};
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{location, xml};

const LONGEST_TRACK: usize = 32;
/// A longer location body is written anew, so that each notification fits in a datagram.
const LONGEST_LOCATION_BYTES: usize = 8192;

impl Procedures {
    /// A declaration that holds what the gateway itself knows of the user.
    pub(super) fn declaration(
        &self,
        user: &UserId,
        group: Option<&GroupId>,
        origin: Origin,
        cause: AlertCause,
    ) -> Declaration {
        Declaration {
            user: user.clone(),
            group: group.cloned(),
            client: ClientId::derived_from(user),
            origin,
            cause,
            alias: self.alias_of(user),
            organization: self.organization_of(user, None),
        }
    }

    /// Begins an emergency, in the user's open alert on the group if there is one.
    pub(super) fn declare(&mut self, declaration: Declaration, detail: &str) -> Option<AlertId> {
        let (now, Declaration { user, group, origin, cause, .. }) = (self.now, declaration.clone());
        let (id, step) = match self.ledger.find_open(&user, group.as_ref()) {
            Some(alert) => (alert.id, Step::RaisedAgain),
            None => (self.open_blank(&declaration)?, Step::Raised),
        };
        self.supersede_request(id);
        let longest_age = self.config.timers.position_max_age;
        let alert = self.ledger.edit(id)?;
        alert.begin_emergency(declaration, now);
        // After the clock was set back, a fix from the future may be of any age.
        let is_stale = |fix: &Fix| now.age_of(fix.at).is_none_or(|age| age > longest_age);
        if alert.track.last().is_some_and(is_stale) {
            alert.location = None;
        }
        self.totals.alerts_raised += 1;
        self.outbox.commit_first = true;

        let operator = match &origin {
            Origin::Operator { name } => Some(name.as_str()),
            _ => None,
        };
        let group = group.map(|group| format!(" on {group}")).unwrap_or_default();
        let detail = format!("{} of {user}{group}{detail}", cause.words());
        self.audit_entry(Some(id), operator, step, detail);
        self.review_escalation(id);
        Some(id)
    }

    fn open_blank(&mut self, declaration: &Declaration) -> Option<AlertId> {
        if !self.find_room_for(&declaration.origin) {
            self.totals.alerts_refused += 1;
            tracing::error!("too many alerts are open to take that of {}", declaration.user);
            return None;
        }
        let id = self.ledger.next_id(self.now, self.random.u64(..));
        let mut alert = Alert::blank(id, declaration, self.now);
        let (user, group) = (&alert.user, alert.group.as_ref());
        let closure = self.ledger.recent_closure(self.now, user, group);
        if closure.is_some()
            || self.ledger.has_gaps(self.now)
            || self.now.is_within(self.ledger.restored_at, TRANSACTION_LIFE)
        {
            alert.exchange.expect_old_receipts();
        }
        // The peer's word of that cancel may have been older than the alert that it closed.
        alert.exchange.may_have_arrived = closure.is_some_and(|it| !it.is_from_here);
        self.ledger.insert(alert);
        Some(id)
    }

    /// Records a position. Without `body`, the location body is written from it.
    pub(super) fn locate(&mut self, id: AlertId, position: Position, body: Option<String>) {
        let age = position.age.unwrap_or_default();
        let fix = Fix { position, at: self.now.wall.checked_sub(age).unwrap_or(self.now.wall) };
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.location = Some(body.unwrap_or_else(|| location::emergency_report(&position)));
        alert.track.pop_if(|last| last.position.distance_m(&position) < 1.0);
        if alert.track.len() >= LONGEST_TRACK {
            alert.track.remove(0);
        }
        alert.track.push(fix);
    }

    /// Takes a location body, to be copied as it came (6.3.3.1.12 step 4). A damaged one is left
    /// out, because it could make a member's server refuse the whole notification. Says whether
    /// the position has changed.
    pub(super) fn adopt_location(&mut self, id: AlertId, body: Option<&Bytes>) -> bool {
        let Some(body) = body else { return false };
        let Ok(report) = location::parse_report(body) else {
            self.audit(id, Step::Position, "the location is unreadable, and is left out");
            return false;
        };
        let text = str::from_utf8(body).ok();
        let text =
            text.filter(|text| text.len() <= LONGEST_LOCATION_BYTES && xml::is_well_formed(text));
        let Some(position) = report.position else {
            if let Some(alert) = self.ledger.edit_open(id) {
                alert.location = alert.location.take().or(text.map(str::to_owned));
            }
            return false;
        };
        // Coding moves a position by up to a step, so one that has come back to us differs a little.
        let before = self.ledger.get(id).and_then(Alert::position);
        let has_moved = before.is_none_or(|before| before.distance_m(&position) > 5.0);
        if has_moved {
            self.audit(id, Step::Position, coordinates(position));
        }
        self.locate(id, position, text.map(str::to_owned));
        has_moved
    }

    /// Tells the members and the radios of an emergency, or of news about one they know.
    pub(super) fn announce(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let is_news = std::mem::replace(&mut alert.announced, alert.emergency) != alert.emergency;
        self.notify_members(id, is_news);
        match is_news {
            true => self.air_alert(id),
            false => self.air_position(id),
        }
    }

    /// The far side has the alert, so the radio may be told.
    pub(super) fn confirm(&mut self, id: AlertId, evidence: impl Display) {
        if self.ledger.get(id).is_none_or(Alert::is_delivered) {
            return;
        }
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.standing = Standing::Confirmed;
        alert.last_failure = None;
        alert.moments.confirmed = Some(self.now.instant);
        self.totals.alerts_confirmed += 1;
        if let Some(raised) = alert.moments.raised {
            self.totals.confirmation_time.observe(self.now.since(raised));
        }
        self.audit(id, Step::Confirmed, evidence);
        self.acknowledge_radio(id);
        self.review_escalation(id);
    }

    /// Someone has the alert. On a peer's group only the peer's word counts.
    pub(super) fn confirm_on_own_group(&mut self, id: AlertId, evidence: impl Display) {
        let Some(alert) = self.ledger.get(id) else { return };
        let is_own = alert.group.as_ref().is_some_and(|id| self.config.own_group(id).is_some());
        if is_own && matches!(alert.standing, Standing::Stored | Standing::Accepted) {
            self.confirm(id, evidence);
        }
    }

    pub(super) fn refuse(&mut self, id: AlertId, refusal: Refusal) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.must_send = false;
        alert.last_failure = None;
        alert.moments.refused = Some(self.now.instant);
        alert.standing = Standing::Refused(refusal.clone());
        self.totals.alerts_refused += 1;
        self.audit(id, Step::Refused, refusal);
    }

    /// Ends an alert, and tells those who were told of it.
    pub(super) fn close(&mut self, id: AlertId, cancel: Cancel) {
        self.supersede_request(id);
        self.release_held_response(id, None);
        let (operator, who) = (cancel.operator.clone(), cancel.who().to_owned());
        let note = cancel.note.as_ref().map(|note| format!(": {note}")).unwrap_or_default();
        let is_from_here = self.config.is_own_user(&cancel.by);
        let Some(alert) = self.ledger.close(id, cancel, is_from_here, self.now) else { return };
        let (user, group, was_announced) =
            (alert.user.clone(), alert.group.clone(), alert.announced > 0);
        let detail = format!("the alert of {user}, by {who}{note}");
        self.audit_entry(Some(id), operator.as_deref(), Step::Cancelled, detail);
        self.review_old_receipts(id);
        self.totals.alerts_cancelled += 1;
        self.outbox.commit_first = true;
        for timer in [Timer::Position, Timer::RadioAcknowledgement, Timer::Escalation] {
            self.agenda.stop(&timer(id));
        }
        if let Some(group) = &group {
            self.undo_implicit_affiliation(group, &user);
        }
        if was_announced {
            self.notify_members_of_cancel(id);
            self.air_cancel(id);
        }
    }

    /// Stores an alert that is not in the ledger as closed, and tells nobody.
    pub(super) fn keep_as_history(&mut self, mut alert: Alert, step: Step, note: String) {
        if alert.is_open() {
            self.audit(alert.id, step, &note);
            // Nobody cancelled it, so its end must not outweigh a later emergency.
            alert.cancel_asked_at = alert.cancelled_at().or(Some(alert.raised_at));
            let cancel = Cancel { note: Some(note), ..Cancel::by(&self.config.gateway.id) };
            alert.cancel.get_or_insert(cancel);
            alert.closed_at = Some(self.now.wall);
        }
        alert.owe_nothing();
        self.outbox.changes.alerts.insert(alert.id, alert);
    }

    pub(super) fn review_escalation(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id).filter(|alert| alert.is_open()) else { return };
        let age = self.now.since(alert.moments.raised.unwrap_or(self.started));
        let (timers, is_unseen) = (&self.config.timers, alert.acknowledgement.is_none());
        let pending = [
            (Escalation::Unconfirmed, timers.escalate_unconfirmed, !alert.is_delivered()),
            (Escalation::Unacknowledged, timers.escalate_unacknowledged, is_unseen),
        ];
        let pending = pending.into_iter().filter(|(.., applies)| *applies);
        let due = pending.clone().filter(|(_, after, _)| *after <= age).max_by_key(|due| due.1);
        let next = pending.filter(|(_, after, _)| *after > age).map(|(_, after, _)| after).min();

        let escalation = due.map(|(escalation, ..)| escalation);
        if escalation != alert.escalation {
            let user = alert.user.clone();
            if let Some(alert) = self.ledger.edit(id) {
                alert.escalation = escalation;
            }
            if let Some(escalation) = escalation {
                let (state, seconds) = (escalation.words(), age.as_secs());
                let detail = format!("the alert of {user} is still {state} after {seconds} s");
                self.audit(id, Step::Escalated, detail);
            }
        }
        match next {
            Some(after) => self.start_timer(Timer::Escalation(id), after - age),
            None => self.agenda.stop(&Timer::Escalation(id)),
        }
    }
}
