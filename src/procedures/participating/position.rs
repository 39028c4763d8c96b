//! A position from a radio or a served client, and when an open alert passes it on.

use iwf_adapters::Position;

use super::exchange::Stage;
use crate::identity::UserId;
use crate::procedures::audit::Step;
use crate::procedures::delivery::coordinates;
use crate::procedures::ledger::ids;
use crate::procedures::radios::Reach;
use crate::procedures::{AlertId, Procedures, Standing, Timer};

impl Procedures {
    pub(super) fn handle_position(
        &mut self,
        user: &UserId,
        position: Position,
        radio: Option<&Reach>,
    ) {
        if let Some(known) = self.radios.get_mut(user) {
            known.position = Some((position, self.now.instant));
        }
        let is_stale = position.age >= Some(self.config.timers.position_max_age);
        for id in ids(self.ledger.open_of(user).filter(|alert| alert.is_ours() && !is_stale)) {
            self.locate(id, position, None);
            self.review_position(id);
        }
        self.check_areas(user, &position, radio);
    }

    /// The position came in the emergency's own frame.
    pub(super) fn attach_position(&mut self, id: AlertId, position: Position) {
        self.locate(id, position, None);
        self.audit(id, Step::Position, coordinates(position));
        if let Some(alert) = self.ledger.edit(id) {
            alert.moments.position_sent = Some(self.now.instant);
        }
    }

    pub(in crate::procedures) fn attach_recent_position(&mut self, id: AlertId, user: &UserId) {
        let Some((mut position, at)) = self.radios.get(user).and_then(|radio| radio.position)
        else {
            return;
        };
        let age = position.age.unwrap_or_default() + self.now.since(at);
        if age <= self.config.timers.position_max_age {
            position.age = Some(age);
            self.locate(id, position, None);
            self.audit(
                id,
                Step::Position,
                format_args!("{}, {} s old", coordinates(position), age.as_secs()),
            );
        }
    }

    /// The first position after the alarm goes at once. Later ones need a move, and some time.
    pub(in crate::procedures) fn review_position(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id).filter(|alert| alert.cancel.is_none()) else {
            return;
        };
        let Some(position) = alert.position() else { return };
        let moved = alert
            .moments
            .passed_position
            .map_or(f64::INFINITY, |before| before.distance_m(&position));
        let due = match alert.moments.position_sent {
            None if moved > 0.0 => self.now.instant,
            Some(sent) if moved >= self.config.positions.min_move_m => {
                sent + self.config.timers.position_interval
            }
            _ => return,
        };
        if due > self.now.instant {
            return self.agenda.set(Timer::Position(id), due);
        }
        (alert.moments.passed_position, alert.moments.position_sent) =
            (Some(position), Some(self.now.instant));
        let is_announced = alert.announced == alert.emergency;
        let is_peers =
            alert.group.as_ref().is_some_and(|group| self.config.owner_of(group).is_some());
        let is_wanted = !matches!(alert.standing, Standing::Refused(_) | Standing::Unroutable);
        // A peer that asked for a pause gets the position with the next try.
        let may_send =
            is_peers && is_wanted && alert.exchange.stage != Stage::Resting { is_firm: true };
        self.audit(id, Step::Position, coordinates(position));
        if may_send {
            self.send_alert(id);
        }
        if is_announced {
            self.announce(id);
        }
    }
}
