//! A peer may restart unnoticed while the gateway has no subscription there, and lose the alerts
//! that it had confirmed. Each is sent again, unless the peer shows that it still has it.

use std::time::Instant;

use super::exchange::Stage;
use super::upstream::LATE_ALERT_WITHIN;
use crate::procedures::{AlertId, Procedures, Standing, Timer};

impl Procedures {
    /// Doubts the alert if the peer has shown nothing of it `since`.
    pub(in crate::procedures) fn doubt_confirmation(&mut self, id: AlertId, since: Instant) {
        let Some(alert) = self.ledger.get(id).filter(|it| self.peer_for(it).is_some()) else {
            return;
        };
        if alert.standing == Standing::Confirmed && alert.moments.confirmed < Some(since) {
            self.agenda.start_by(Timer::Doubt(id), self.now.after(LATE_ALERT_WITHIN));
        }
    }

    /// The peer has confirmed the alert, or has sent it back as a late alert.
    pub(super) fn note_held_by_peer(&mut self, id: AlertId) {
        self.agenda.stop(&Timer::Doubt(id));
        if let Some(alert) = self.ledger.edit_quietly(id) {
            alert.moments.confirmed = Some(self.now.instant);
        }
    }

    pub(in crate::procedures) fn resend_doubted_alert(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        if alert.standing == Standing::Confirmed && alert.exchange.stage == Stage::Idle {
            alert.must_send = true;
            self.resume_uplink(id);
        }
    }
}
