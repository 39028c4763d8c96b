//! When an alert or its cancel goes to the peer again.

use std::time::{Duration, Instant};

use super::exchange::{Ask, Stage};
use crate::identity::PeerName;
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::peers::LONGEST_SILENCE;
use crate::procedures::{Alert, AlertId, Answer, Procedures, Standing, Timer};
use crate::sip::RequestId;
use crate::time::back_off;

/// The time between the alerts that are sent again to a peer that is back.
const RESEND_SPACING: Duration = Duration::from_millis(1);

impl Procedures {
    pub(super) fn retry_later(&mut self, id: AlertId, reason: &str, retry_after: Option<Duration>) {
        let Some(alert) = self.ledger.edit(id) else { return };
        // The wait for a receipt was the first pause.
        let has_waited = matches!(alert.exchange.stage, Stage::AwaitingReceipt(_));
        alert.exchange.failures = alert.exchange.failures.saturating_add(1);
        let failures = alert.exchange.failures;
        alert.last_failure = Some(reason.to_owned());
        if alert.standing == Standing::Sent {
            alert.standing = Standing::Stored;
        }
        let wait = match has_waited && failures == 1 {
            true => Duration::ZERO,
            false => back_off(failures, self.config.timers.retry_max)
                .max(retry_after.unwrap_or_default()),
        };
        self.totals.alert_retries += 1;
        if is_noteworthy(failures) {
            self.audit(
                id,
                Step::Retrying,
                format_args!("{reason}; the next try is in {} s", wait.as_secs()),
            );
        }
        self.rest(id, wait, retry_after.is_some());
    }

    pub(super) fn rest(&mut self, id: AlertId, wait: Duration, is_firm: bool) {
        if let Some(alert) = self.ledger.edit_quietly(id) {
            alert.exchange.stage = Stage::Resting { is_firm };
            self.start_timer(Timer::Uplink(id), wait);
        }
    }

    pub(in crate::procedures) fn handle_uplink_timeout(&mut self, id: AlertId) {
        match self.ledger.get(id).map(|alert| alert.exchange.stage) {
            Some(Stage::AwaitingReceipt(Ask::Alert)) => {
                let reason = "the peer answered 2xx but sent no receipt; if it never sends one, set its \
                              `confirmation`, and if it ignores the alert, its `booleans`";
                self.retry_later(id, reason, None);
            }
            Some(Stage::Sent(Ask::Alert, request)) => self.fail_over(id, request),
            Some(Stage::AwaitingReceipt(Ask::Cancel)) => self.judge_cancel(id),
            Some(Stage::Idle | Stage::Resting { .. }) if !self.yields_to_rival(id) => {
                self.resume_uplink(id)
            }
            _ => {}
        }
    }

    /// The alert goes to another next hop too. The first may only be slow, so its answer counts.
    fn fail_over(&mut self, id: AlertId, request: RequestId) {
        let Some(hop) = self.outbox.hop_of(request).cloned() else { return };
        let reason = format!("no response in {} s", LONGEST_SILENCE.as_secs());
        self.demote_if_failing(&hop, &Answer::Silence(reason.clone()));
        if let Some(alert) = self.ledger.edit_quietly(id).filter(|alert| alert.cancel.is_none()) {
            alert.exchange.abandoned.push(request);
            self.supersede_request(id);
            self.retry_later(id, &reason, None);
        }
    }

    /// Sends whatever the peer is still owed.
    pub(in crate::procedures) fn resume_uplink(&mut self, id: AlertId) {
        self.supersede_request(id);
        let Some(alert) = self.ledger.get(id).filter(|alert| alert.is_open()) else { return };
        match alert.cancel.clone() {
            Some(_) if self.peer_for(alert).is_some() => {
                self.ledger.note_cancelling(id);
                self.send_cancel(id);
            }
            Some(cancel) => self.close(id, cancel),
            None if alert.must_send => self.originate(id),
            None => {}
        }
    }

    /// A peer that was missing until `absent_until` may have lost what it had confirmed.
    pub(in crate::procedures) fn resend_alerts_to(
        &mut self,
        peer: &PeerName,
        absent_until: Instant,
    ) {
        let is_due = |alert: &&Alert| match alert.exchange.stage {
            _ if self.peer_for(alert).is_none_or(|owner| owner.name != *peer) => false,
            Stage::Resting { is_firm } => !is_firm,
            Stage::Idle => {
                let is_recent = alert.moments.confirmed > Some(absent_until);
                alert.standing == Standing::Confirmed && !is_recent
            }
            Stage::Sent(..) | Stage::AwaitingReceipt(_) => false,
        };
        let due: Vec<_> = self.ledger.open().filter(is_due).map(|alert| alert.id).collect();
        for (place, id) in (0..).zip(due) {
            if let Some(alert) = self.ledger.edit(id) {
                alert.must_send |= alert.exchange.stage == Stage::Idle;
            }
            self.rest(id, RESEND_SPACING * place, false);
        }
    }
}
