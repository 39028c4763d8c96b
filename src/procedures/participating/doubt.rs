//! A peer may restart unnoticed while the gateway has no subscription there, and lose the alerts
//! that it had confirmed. Each is sent again, unless the peer shows that it still has it.

use std::time::Instant;

use super::exchange::{Ask, Doubt, Stage};
use super::upstream::LATE_ALERT_WITHIN;
use crate::procedures::{AlertId, Procedures, Standing, Timer};
use crate::sip::T4;

impl Procedures {
    /// Doubts the alert if the peer has shown nothing of it `since`.
    pub(in crate::procedures) fn doubt_confirmation(&mut self, id: AlertId, since: Instant) {
        let is_doubtful = self.ledger.get(id).is_some_and(|alert| {
            let may_be_confirmed = alert.standing == Standing::Confirmed
                || alert.exchange.outstanding() == Some(Ask::Alert);
            self.peer_for(alert).is_some()
                && may_be_confirmed
                && alert.exchange.vouched_at < Some(since)
        });
        if let Some(alert) = self.ledger.edit_quietly(id).filter(|_| is_doubtful) {
            alert.exchange.doubt = Some(Doubt::Settling);
            self.start_timer(Timer::Doubt(id), T4);
        }
    }

    /// The peer has notified us of our own alert, as it does when we affiliate.
    pub(super) fn note_echo(&mut self, id: AlertId) {
        let is_news = self.ledger.get(id).is_some_and(|alert| !alert.may_be_known);
        let alert = if is_news { self.ledger.edit(id) } else { self.ledger.edit_quietly(id) };
        let Some(alert) = alert else { return };
        alert.note_known_to_peer();
        if alert.exchange.doubt == Some(Doubt::AwaitingEcho) {
            alert.moments.confirmed = Some(self.now.instant);
            self.end_doubt(id);
        } else {
            alert.exchange.is_echoed = true;
        }
    }

    /// The peer has shown that it has the alert, or is being sent it.
    pub(super) fn end_doubt(&mut self, id: AlertId) {
        self.agenda.stop(&Timer::Doubt(id));
        if let Some(alert) = self.ledger.edit_quietly(id) {
            (alert.exchange.vouched_at, alert.exchange.doubt) = (Some(self.now.instant), None);
        }
    }

    pub(in crate::procedures) fn handle_doubt_timeout(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_quietly(id) else { return };
        let doubt = alert.exchange.doubt.take();
        if !alert.is_open() || alert.standing != Standing::Confirmed {
            return;
        }
        if doubt == Some(Doubt::Settling) {
            alert.exchange.doubt = Some(Doubt::AwaitingEcho);
            let (group, user) = (alert.group.clone(), alert.user.clone());
            // A peer that has echoed it once will do so again, if it still has it.
            if let Some(group) = group.filter(|_| std::mem::take(&mut alert.exchange.is_echoed)) {
                self.ask_for_late_alerts(&group, Some(&user));
            }
            self.start_timer(Timer::Doubt(id), LATE_ALERT_WITHIN - T4);
        } else if alert.exchange.stage == Stage::Idle {
            self.ledger.edit(id).into_iter().for_each(|alert| alert.must_send = true);
            self.resume_uplink(id);
        }
    }
}
