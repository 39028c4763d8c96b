//! Sending an alert or its cancel to a peer until it is confirmed or refused (TR 24.883 112.1.2.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::exchange::{Ask, Stage};
use super::upstream::LATE_ALERT_WITHIN;
use crate::config::{Confirmation, Peer};

use crate::mcptt::{BodyError, Info, Warning, location};
use crate::procedures::alert::Refusal;
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::peers::LONGEST_SILENCE;
use crate::procedures::timers::{LAST_COPY, STRAGGLER};
use crate::procedures::{Alert, AlertId, Answer, Procedures, Purpose, Standing, Timer};
use crate::sip::{NextHop, RequestId, Status, T1};

#[derive(Debug, Clone, Copy)]
pub(in crate::procedures) struct UplinkRequest {
    alert: AlertId,
    emergency: u32,
    ask: Ask,
    written: Instant,
}

impl Procedures {
    pub(super) fn peer_for(&self, alert: &Alert) -> Option<&Peer> {
        self.config.owner_of(alert.group.as_ref()?)
    }

    /// It waits for nothing: whatever was under way for this alert gives way.
    pub(super) fn send_alert(&mut self, id: AlertId) {
        self.begin_implicit_affiliation(id);
        self.end_doubt(id);
        let Some(alert) = self.ledger.edit_open(id) else { return };
        // A restart must know that a cancel is needed before the peer can know of the alert.
        self.outbox.commit_first |= !alert.may_be_known;
        (alert.must_send, alert.may_be_known) = (true, true);
        if !alert.is_delivered() {
            alert.standing = Standing::Sent;
        }
        let info = Info {
            calling_user: Some(alert.user.clone()),
            alert: Some(true),
            organization: alert.organization.clone(),
            client: Some(alert.client.clone()),
            ..Info::default()
        };
        let location = alert.location.clone().map(Bytes::from);
        self.send_uplink(id, Ask::Alert, info, location);
    }

    /// A cancel must not overtake its alert, so it waits for that to be answered.
    pub(super) fn send_cancel(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id) else { return };
        let (Some(cancel), exchange) = (&alert.cancel, &alert.exchange) else { return };
        if matches!(exchange.stage, Stage::Sent(..)) || !exchange.abandoned.is_empty() {
            return;
        }
        // A reload may have taken the peer away while the cancel waited.
        if self.peer_for(alert).is_none() {
            return self.close(id, cancel.clone());
        }
        let superseded_at = exchange.superseded_at.filter(|_| exchange.superseded_alerts > 0);
        if self.now.is_within(superseded_at.max(exchange.answered_late_at), STRAGGLER) {
            return self.rest(id, STRAGGLER, true);
        }
        let info = Info {
            calling_user: Some(cancel.by.clone()),
            alert: Some(false),
            emergency: cancel.ends_emergency.then_some(false),
            originated_by: Some(alert.user.clone()).filter(|user| *user != cancel.by),
            client: Some(cancel.client.clone()),
            ..Info::default()
        };
        self.send_uplink(id, Ask::Cancel, info, None);
    }

    fn send_uplink(&mut self, id: AlertId, ask: Ask, info: Info, location: Option<Bytes>) {
        self.supersede_request(id);
        let Some(alert) = self.ledger.get(id) else { return };
        let (user, emergency, failures) =
            (alert.user.clone(), alert.emergency, alert.exchange.failures);
        let Some((peer, hop, mut request)) =
            alert.group.as_ref().and_then(|to| self.message_to_owner(to, info))
        else {
            return;
        };
        let what = match (ask, &location) {
            (Ask::Cancel, _) => "the cancel",
            (Ask::Alert, Some(_)) => "the alert and its position",
            (Ask::Alert, None) => "the alert",
        };
        if is_noteworthy(failures) {
            self.audit(id, Step::Sent, format_args!("{what} to peer {peer} at {hop}"));
        }
        if let Some(body) = location {
            request = request.part(location::part(body));
        }
        let written = self.now.instant;
        let purpose = Purpose::Uplink(UplinkRequest { alert: id, emergency, ask, written });
        let may_fail_over = ask == Ask::Alert && self.has_sound_spare(&peer, &hop);
        let sent = self.outbox.request(hop, request, purpose);
        if let Some(alert) = self.ledger.edit(id) {
            (alert.exchange.stage, alert.exchange.has_early_receipt) =
                (Stage::Sent(ask, sent), false);
            alert.exchange.is_said_to_stand = false;
            alert.exchange.owe(self.now, ask);
        }
        self.note_rival_request(&user, id);
        self.check_active_hop(&peer);
        if may_fail_over {
            self.start_timer(Timer::Uplink(id), LONGEST_SILENCE);
        }
    }

    /// Stops whatever is under way for the alert. A request's answer is still taken.
    pub(in crate::procedures) fn supersede_request(&mut self, id: AlertId) {
        self.agenda.stop(&Timer::Uplink(id));
        let Some(exchange) = self.ledger.edit_quietly(id).map(|alert| &mut alert.exchange) else {
            return;
        };
        if let Stage::Sent(ask, request) = std::mem::take(&mut exchange.stage) {
            match ask {
                Ask::Alert => exchange.superseded_alerts += 1,
                Ask::Cancel => exchange.superseded_cancels += 1,
            }
            exchange.superseded_at = Some(self.now.instant);
            self.outbox.stop_retransmitting(request);
        }
    }

    pub(in crate::procedures) fn handle_uplink_answer(
        &mut self,
        (sent, hop): (RequestId, &NextHop),
        request: UplinkRequest,
        answer: &Answer,
    ) {
        let UplinkRequest { alert: id, emergency, ask, written } = request;
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let is_of_this_emergency = alert.emergency == emergency;
        let exchange = &mut alert.exchange;
        if answer.may_have_arrived() {
            exchange.renew_debt(self.now, ask);
        } else {
            exchange.settle(self.now, ask);
        }
        let may_be_taken_twice = ask == Ask::Alert && self.now.since(written) >= T1;
        if may_be_taken_twice {
            exchange.note_retransmitted(self.now);
            // A slow store may have held the superseded ones back until this one went.
            exchange.superseded_at = exchange.superseded_at.map(|_| self.now.instant);
        }
        if ask == Ask::Alert && self.now.since(written) >= LAST_COPY {
            exchange.answered_late_at = Some(self.now.instant);
        }
        exchange.may_have_arrived |= ask == Ask::Alert && answer.may_have_arrived();
        let is_latest = exchange.stage == Stage::Sent(ask, sent);
        match (is_latest, ask) {
            (true, _) => exchange.stage = Stage::Idle,
            (false, Ask::Alert) => {
                exchange.superseded_alerts = exchange.superseded_alerts.saturating_sub(1)
            }
            (false, Ask::Cancel) => {
                exchange.superseded_cancels = exchange.superseded_cancels.saturating_sub(1);
                exchange.may_be_undone = true;
            }
        }
        let was_abandoned = exchange.abandoned.extract_if(.., |it| *it == sent).count() > 0;
        let is_told_to_wait = exchange.stage == Stage::Resting { is_firm: true };
        let frees_cancel = was_abandoned && alert.cancel.is_some() && !is_told_to_wait;
        let is_wanted = alert.must_send && alert.cancel.is_none();
        if may_be_taken_twice {
            let user = alert.user.clone();
            self.note_rival_request(&user, id);
        }
        if is_latest {
            self.agenda.stop(&Timer::Uplink(id));
            self.demote_if_failing(hop, answer);
        }
        let peer = self.ledger.get(id).and_then(|alert| self.peer_for(alert));
        let retry_after = peer.and_then(|peer| self.retry_after(&peer.name, hop, answer));
        let retry_after = retry_after.filter(|_| answer.is_transient());
        match (is_latest, ask) {
            (true, Ask::Alert) => self.handle_alert_answer(id, answer, retry_after),
            (true, Ask::Cancel) => self.handle_cancel_answer(id, answer, retry_after),
            (false, Ask::Alert) if answer.is_success() && is_of_this_emergency => {
                self.note_accepted(id)
            }
            // The cancel may have reached the peer after the alert that replaced it.
            (false, Ask::Cancel) if is_wanted => self.send_alert(id),
            (false, _) => {}
        }
        if frees_cancel {
            self.send_cancel(id);
        }
    }

    fn handle_alert_answer(&mut self, id: AlertId, answer: &Answer, retry_after: Option<Duration>) {
        let Some(alert) = self.ledger.edit(id) else { return };
        let (Some(group), user) = (alert.group.clone(), alert.user.clone()) else { return };
        alert.may_be_known =
            alert.exchange.may_have_arrived || alert.exchange.superseded_alerts > 0;
        alert.exchange.may_be_undone &= !answer.is_success();
        let (is_delivered, is_cancelling) = (alert.is_delivered(), alert.cancel.is_some());
        if !is_cancelling {
            self.release_held_response(id, Some(answer));
        }
        if answer.is_success() {
            self.note_accepted(id);
            match self.ledger.get(id).is_some_and(Alert::is_delivered) {
                true => self.finish_round(id),
                false => {
                    self.await_receipt(id, Ask::Alert);
                    self.press_contest(id);
                }
            }
        } else {
            self.undo_implicit_affiliation(&group, &user);
            if answer.is_transient() {
                self.retry_later(id, &answer.to_string(), retry_after);
            } else if is_delivered {
                // The peer has the alert, and has refused only the news about it.
                self.audit(id, Step::Position, format_args!("the update got {answer}"));
                self.finish_round(id);
            } else {
                self.refuse(id, refusal(answer));
            }
        }
        let Some(alert) = self.ledger.edit(id).filter(|_| is_cancelling) else { return };
        alert.exchange.failures = 0;
        match alert.cancel.clone().filter(|_| !alert.may_be_known) {
            Some(cancel) => self.close(id, cancel),
            None if retry_after.is_some() => {}
            None => self.send_cancel(id),
        }
    }

    /// A 2xx gives MEA 3, and confirms the alert only for a peer that sends no receipts.
    fn note_accepted(&mut self, id: AlertId) {
        let Some(peer) = self.ledger.get(id).and_then(|alert| self.peer_for(alert)) else { return };
        let (name, confirmation) = (peer.name.clone(), peer.confirmation);
        let Some(alert) = self.ledger.edit(id) else { return };
        let (Some(group), user) = (alert.group.clone(), alert.user.clone()) else { return };
        let has_receipt = alert.exchange.has_early_receipt;
        if matches!(alert.standing, Standing::Sent | Standing::Stored) {
            alert.standing = Standing::Accepted;
            if is_noteworthy(alert.exchange.failures) {
                self.audit(id, Step::Accepted, format_args!("by peer {name}"));
            }
        }
        self.complete_implicit_affiliation(&group, &user);
        if has_receipt {
            self.confirm(id, format_args!("the receipt of peer {name}"));
        } else if confirmation == Confirmation::Response {
            self.confirm(id, format_args!("the 2xx of peer {name}"));
            self.give_receipt_for_peer(id, true);
        }
    }

    /// The peer has the alert as it now reads, unless an old cancel can still reach it.
    pub(super) fn finish_round(&mut self, id: AlertId) {
        self.supersede_request(id);
        if let Some(alert) = self.ledger.edit(id) {
            alert.must_send = alert.exchange.superseded_cancels > 0;
            (alert.exchange.failures, alert.last_failure) = (0, None);
            alert.moments.confirmed = Some(self.now.instant);
        }
    }

    fn await_receipt(&mut self, id: AlertId, ask: Ask) {
        if let Some(alert) = self.ledger.edit_quietly(id) {
            alert.exchange.stage = Stage::AwaitingReceipt(ask);
            self.start_timer(Timer::Uplink(id), self.config.timers.receipt);
        }
    }

    fn handle_cancel_answer(
        &mut self,
        id: AlertId,
        answer: &Answer,
        retry_after: Option<Duration>,
    ) {
        self.release_held_response(id, Some(answer));
        let Some(alert) = self.ledger.get(id) else { return };
        if alert.cancel.is_none() {
            return self.resume_uplink(id);
        }
        let sends_receipts =
            self.peer_for(alert).is_some_and(|peer| peer.confirmation == Confirmation::Receipt);
        // Release 13 puts the result in the 2xx.
        let body = answer.info();
        let is_encrypted = body == Err(BodyError::Encrypted);
        match (answer.is_success(), body.ok().flatten().and_then(|info| info.alert)) {
            (true, None) if sends_receipts && alert.exchange.has_early_receipt => {
                self.finish_cancel(id, alert.exchange.early_emergency)
            }
            (true, None) if is_encrypted => {
                let reason = format!("its answer cannot be read: {}", BodyError::Encrypted);
                let warning = Some(Warning::CannotDecrypt.to_string());
                self.doubt_cancel(id, Refusal { reason, warning, ..refusal(answer) });
            }
            (true, None) if sends_receipts => self.await_receipt(id, Ask::Cancel),
            (true, None | Some(false)) => {
                self.give_receipt_for_peer(id, false);
                self.finish_cancel(id, None);
            }
            _ if answer.status() == Some(Status::NOT_FOUND) => self.finish_cancel(id, None),
            (false, _) if answer.is_transient() => {
                self.retry_later(id, &answer.to_string(), retry_after)
            }
            _ => {
                self.refuse_cancel(id, refusal(answer));
                self.resume_uplink(id);
            }
        }
    }

    /// `emergency` is what the peer says of the group's emergency, if anything.
    pub(super) fn finish_cancel(&mut self, id: AlertId, emergency: Option<bool>) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let Some(mut cancel) = alert.cancel.take().or(alert.exchange.doubted_cancel.take()) else {
            return;
        };
        cancel.ends_emergency &= emergency != Some(true);
        let (group, may_be_raised_anew) = (alert.group.clone(), alert.exchange.has_crossed_cancel);
        if let Some(group) = group.clone().filter(|_| cancel.ends_emergency) {
            self.set_priority(
                (&group, Priority::Emergency),
                false,
                Some(&cancel.by),
                Telling::WithAlert,
            );
        }
        self.close(id, cancel);
        if let Some(group) = group.filter(|_| may_be_raised_anew) {
            // Sooner, the late alerts of two PUBLISHes could mix, and pass for new emergencies.
            self.start_timer(Timer::LateAlerts(group), LATE_ALERT_WITHIN);
        }
    }
}

fn refusal(answer: &Answer) -> Refusal {
    let status = answer.status().unwrap_or(Status::REQUEST_TIMEOUT);
    let warning = answer.response().and_then(|response| response.warning());
    let warning = warning.map(|text| text.chars().take(200).collect());
    Refusal { status: status.0, warning, reason: "the group's owner refused it".to_owned() }
}
