//! Telling a radio that its alarm was received, only when that is true.

use iwf_adapters::{Channel, Command, Outcome, Ticket};

use super::air::Errand;
use crate::config::Acknowledge;
use crate::identity::LinkName;
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::ledger::ids;
use crate::procedures::{Alert, AlertId, Procedures, Timer};
use crate::time::back_off;

impl Procedures {
    /// An alert that no peer is to have is received once a person here has acknowledged it.
    fn is_received(&self, alert: &Alert) -> bool {
        let is_peers = alert.group.as_ref().is_some_and(|id| self.config.owner_of(id).is_some());
        alert.is_delivered() || !is_peers && alert.acknowledgement.is_some()
    }

    pub(in crate::procedures) fn acknowledge_waiting_radios(&mut self) {
        for id in ids(self.ledger.open()) {
            self.acknowledge_radio(id);
        }
    }

    /// Answers each alarm that waits, on the channel where it was heard.
    pub(in crate::procedures) fn acknowledge_radio(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id).filter(|alert| alert.cancel.is_none()) else {
            return;
        };
        let (is_received, emergency) = (self.is_received(alert), alert.emergency);
        let Some(alert) = self.ledger.edit_quietly(id) else { return };
        let mut due = Vec::new();
        for hearing in &mut alert.heard_on {
            let is_allowed = match self.config.link(&hearing.link).map(|link| link.acknowledge) {
                Some(Acknowledge::Delivered) => is_received,
                Some(Acknowledge::Stored) => true,
                Some(Acknowledge::Never) | None => false,
            };
            if is_allowed && hearing.awaits_acknowledgement && !hearing.is_being_acknowledged {
                hearing.is_being_acknowledged = true;
                due.push(hearing.clone());
            }
        }
        for hearing in due {
            let (link, channel) = (hearing.link.clone(), hearing.channel);
            let command =
                Command::Acknowledge { unit: hearing.unit, talkgroup: hearing.talkgroup, channel };
            let errand = Errand::Acknowledgement { alert: id, emergency, link, channel };
            let ticket = Ticket(self.outbox.next_serial());
            self.command(&hearing.link, (ticket, errand), command, !is_received);
        }
    }

    pub(super) fn note_acknowledged_radio(
        &mut self,
        (id, emergency): (AlertId, u32),
        (link, channel): (&LinkName, Channel),
        outcome: Outcome,
    ) {
        let alert = self.ledger.edit_open(id).filter(|alert| alert.emergency == emergency);
        let Some(alert) = alert else { return };
        let heard =
            alert.heard_on.iter_mut().filter(|it| it.link == *link && it.channel == channel);
        for hearing in heard.filter(|hearing| hearing.is_being_acknowledged) {
            hearing.is_being_acknowledged = false;
            hearing.awaits_acknowledgement &= matches!(outcome, Outcome::Failed(_));
        }
        match outcome {
            Outcome::Sent | Outcome::Delivered if !alert.radio_acknowledged => {
                alert.radio_acknowledged = true;
                if let Some(raised) = alert.moments.raised {
                    self.totals.radio_acknowledgement_time.observe(self.now.since(raised));
                }
                self.audit(id, Step::RadioAcknowledged, format_args!("on {link}"));
            }
            Outcome::Failed(reason) => {
                alert.moments.acknowledgement_failures += 1;
                let failures = alert.moments.acknowledgement_failures;
                if is_noteworthy(failures) {
                    self.audit(
                        id,
                        Step::AirFailed,
                        format_args!("acknowledgement on {link}: {reason}"),
                    );
                }
                let wait = back_off(failures, self.config.timers.retry_max);
                self.start_timer(Timer::RadioAcknowledgement(id), wait);
            }
            Outcome::Unsupported if alert.moments.acknowledgement_failures == 0 => {
                alert.moments.acknowledgement_failures = 1;
                let detail =
                    format!("link {link} cannot transmit an acknowledgement to this radio");
                self.audit(id, Step::AirFailed, detail);
            }
            _ => {}
        }
    }
}
