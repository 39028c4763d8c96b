//! A peer's receipt for an alert or a cancel (12.1.2.3), and which request it answers.

use std::time::Duration;

use super::exchange::{Ask, Contest, Stage};
use crate::config::{Confirmation, Peer};
use crate::identity::UserId;
use crate::mcptt::{Info, Warning};
use crate::procedures::alert::Refusal;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::ledger::ids;
use crate::procedures::timers::TRANSACTION_LIFE;
use crate::procedures::{Alert, AlertId, Procedures, Standing, Timer};
use crate::sip::Status;

/// The pace at which alerts whose receipts cannot be told apart take turns.
const TURN: Duration = Duration::from_millis(500);

impl Procedures {
    pub(in crate::procedures) fn handle_receipt(
        &mut self,
        incoming: &Incoming,
        info: &Info,
    ) -> Handled {
        let user = (info.request_user().filter(|user| self.config.is_own_user(user)))
            .ok_or_else(|| Denial::new(Status::NOT_FOUND, Warning::UserUnknown))?;
        let group = info.calling_group.as_ref();
        if group.is_some_and(|group| incoming.sender.owner_of(&self.config, group).is_none()) {
            return Err(Denial::forbidden("the group is not this peer's"));
        }
        if info.alert_received == Some(true) {
            self.match_receipt(incoming, &user, info);
        }
        if let (Some(group), Some(false)) = (group, info.emergency) {
            self.set_priority((group, Priority::Emergency), false, Some(&user), Telling::Alone);
        }
        self.accept(incoming);
        if self.senders.take_awaited_receipt(&user, group) {
            self.send_receipt(&user, &user, info.clone());
        }
        Ok(())
    }

    fn match_receipt(&mut self, incoming: &Incoming, user: &UserId, info: &Info) {
        let could_be_meant = |alert: &&Alert| {
            let cancel = alert.cancel.as_ref().or(alert.exchange.doubted_cancel.as_ref());
            let is_asker = |who, client| {
                who == user && info.client.as_ref().is_none_or(|named| named == client)
            };
            let has_cancelled = cancel.is_some_and(|cancel| is_asker(&cancel.by, &cancel.client));
            let has_alerted = alert.is_ours()
                && info.alert != Some(false)
                && is_asker(&alert.user, &alert.client);
            let is_group = |group| {
                incoming.sender.owner_of(&self.config, group).is_some()
                    && info.calling_group.as_ref().is_none_or(|named| named == group)
            };
            let is_waiting =
                alert.exchange.outstanding().is_some() || alert.exchange.owed(self.now) > 0;
            (has_alerted || has_cancelled)
                && is_waiting
                && alert.group.as_ref().is_some_and(is_group)
        };
        let others = self.ledger.cancelling().filter(|alert| alert.user != *user);
        match ids(self.ledger.open_of(user).chain(others).filter(could_be_meant))[..] {
            ref any if any.iter().any(|id| self.may_be_orphan(*id, info)) => {
                any.iter().for_each(|id| self.note_possible_refusal(*id, info))
            }
            [] => {}
            [id] if self.stray_receipts(id, info) == 0 => self.apply_receipt(id, info),
            // A cancel is finished by its 2xx in any case.
            _ if info.alert == Some(false) => {}
            ref several => self.weigh_ambiguous_receipt(several, info),
        }
    }

    /// Whether the receipt could answer a request on another group from before the restart.
    fn may_be_orphan(&self, id: AlertId, info: &Info) -> bool {
        let is_ambiguous = info.calling_group.is_none() && info.alert != Some(false);
        self.ledger.get(id).filter(|_| is_ambiguous).is_some_and(|alert| {
            let mut others = self.ledger.of_user(&alert.user).filter(|it| it.group != alert.group);
            self.ledger.has_gaps(self.now)
                || others.any(|it| it.is_ours() && it.exchange.may_have_orphan_receipts(self.now))
        })
    }

    /// Keeps a closed alert in the store for as long as a restart would have to know of it.
    pub(in crate::procedures) fn review_old_receipts(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id).filter(|alert| alert.is_ours()) else { return };
        let is_owed = alert.exchange.owed_for_alerts(self.now) > 0
            || alert.exchange.may_have_orphan_receipts(self.now);
        let sends_receipts = |peer: &Peer| peer.confirmation == Confirmation::Receipt;
        let expects = is_owed && self.peer_for(alert).is_some_and(sends_receipts);
        if expects {
            self.start_timer(Timer::OldReceipts(id), TRANSACTION_LIFE);
        }
        let Some(alert) = self.ledger.edit(id) else { return };
        alert.expects_receipt = expects;
        // It speaks for the user's earlier alerts on the group, which would otherwise pile up.
        let (user, group) = (alert.user.clone(), alert.group.clone());
        let is_earlier = |it: &&Alert| expects && it.id < id && it.group == group;
        for earlier in ids(self.ledger.of_user(&user).filter(is_earlier)) {
            self.agenda.stop(&Timer::OldReceipts(earlier));
            self.ledger.edit(earlier).into_iter().for_each(|it| it.expects_receipt = false);
        }
    }

    /// How many requests of closed alerts the receipt could answer, rather than one of this alert.
    fn stray_receipts(&self, id: AlertId, info: &Info) -> usize {
        let is_ambiguous = info.calling_group.is_none() && info.alert != Some(false);
        let alert = self.ledger.get(id).filter(|_| is_ambiguous);
        alert.map_or(0, |it| self.ledger.stray_receipts(self.now, &it.user, it.group.as_ref()))
    }

    /// The receipt could mean several requests. It confirms one only if that alone is outstanding,
    /// and more receipts have come than all the others can account for.
    fn weigh_ambiguous_receipt(&mut self, candidates: &[AlertId], info: &Info) {
        let exchanges =
            candidates.iter().filter_map(|id| Some((*id, &self.ledger.get(*id)?.exchange)));
        let owed: usize = exchanges.clone().map(|(_, exchange)| exchange.owed(self.now)).sum();
        let outstanding: Vec<_> =
            exchanges.filter(|(_, it)| it.outstanding().is_some()).map(|(id, _)| id).collect();
        for id in candidates {
            self.note_possible_refusal(*id, info);
            let strays = self.stray_receipts(*id, info);
            let Some(exchange) = self.ledger.edit_quietly(*id).map(|alert| &mut alert.exchange)
            else {
                continue;
            };
            // The count starts afresh whenever that leaves fewer receipts to wait for.
            let rival_requests = strays + owed - exchange.owed(self.now);
            let going =
                exchange.contest.filter(|it| it.rival_requests < it.receipts + rival_requests);
            let contest =
                going.unwrap_or(Contest { receipts: 0, rival_requests, is_pressing: false });
            let is_pressing = outstanding == [*id];
            exchange.contest =
                Some(Contest { receipts: contest.receipts + 1, is_pressing, ..contest });
        }
        tracing::warn!("a receipt names no group, and could mean more than one alert");
        let [id] = outstanding[..] else { return };
        let Some(exchange) = self.ledger.get(id).map(|alert| &alert.exchange) else { return };
        if exchange.outstanding() != Some(Ask::Alert) {
            return;
        }
        if exchange.contest.is_some_and(|contest| contest.receipts > contest.rival_requests) {
            self.apply_receipt(id, info);
        } else if exchange.stage == Stage::AwaitingReceipt(Ask::Alert) {
            self.press_contest(id);
        }
    }

    /// A cancel that would end the group's emergency too is refused by such a receipt (12.1.3.2).
    /// In doubt the alert stays open, unless the cancel's own receipt comes.
    fn note_possible_refusal(&mut self, id: AlertId, info: &Info) {
        let Some(alert) = self.ledger.edit_quietly(id) else { return };
        alert.exchange.is_said_to_stand |= info.alert == Some(true)
            && alert.exchange.outstanding() == Some(Ask::Cancel)
            && alert.cancel.as_ref().is_some_and(|cancel| cancel.ends_emergency);
    }

    /// A request has had its 2xx and a receipt that proves nothing yet, so the next goes soon.
    pub(super) fn press_contest(&mut self, id: AlertId) {
        let contest = self.ledger.edit_quietly(id).and_then(|it| it.exchange.contest.as_mut());
        if contest.is_some_and(|contest| std::mem::take(&mut contest.is_pressing)) {
            self.rest(id, TURN / 2, false);
        }
    }

    /// A request on another group is one more that a receipt could mean.
    pub(super) fn note_rival_request(&mut self, user: &UserId, sent: AlertId) {
        for id in ids(self.ledger.open_of(user).filter(|alert| alert.id != sent)) {
            if let Some(contest) =
                self.ledger.edit_quietly(id).and_then(|it| it.exchange.contest.as_mut())
            {
                contest.rival_requests += 1;
            }
        }
    }

    /// Once receipts have been ambiguous, a retry waits until it is the user's only request.
    pub(super) fn yields_to_rival(&mut self, id: AlertId) -> bool {
        let Some(alert) = self.ledger.get(id).filter(|it| it.exchange.contest.is_some()) else {
            return false;
        };
        let is_busy = |other: &Alert| other.id != id && other.exchange.outstanding().is_some();
        let must_yield = alert.cancel.is_none() && self.ledger.open_of(&alert.user).any(is_busy);
        if must_yield {
            self.rest(id, TURN, false);
        }
        must_yield
    }

    /// The peer says that the alert is cancelled. If that may be about another cancel than ours,
    /// ours is still repeated until it is answered.
    pub(super) fn take_word_of_cancel(
        &mut self,
        id: AlertId,
        emergency: Option<bool>,
        is_doubtful: bool,
    ) {
        let Some(exchange) = self.ledger.edit_quietly(id).map(|alert| &mut alert.exchange) else {
            return;
        };
        if is_doubtful && matches!(exchange.stage, Stage::Sent(Ask::Cancel, _)) {
            (exchange.has_early_receipt, exchange.early_emergency) = (true, emergency);
        } else {
            self.finish_cancel(id, emergency);
        }
    }

    fn apply_receipt(&mut self, id: AlertId, info: &Info) {
        let Some(peer) =
            self.ledger.get(id).and_then(|it| self.peer_for(it)).map(|it| it.name.clone())
        else {
            return;
        };
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let is_cancel_out = alert.exchange.outstanding() == Some(Ask::Cancel);
        if info.alert == Some(false) {
            // One that comes before our cancel has gone is that of an earlier cancel.
            if alert.exchange.settle(self.now, Ask::Cancel)
                && (is_cancel_out || alert.cancel.is_none())
            {
                // It names the canceller alone, who may have cancelled other alerts too.
                self.take_word_of_cancel(id, info.emergency, true);
            }
        } else if alert.exchange.settle(self.now, Ask::Alert) || !is_cancel_out {
            let is_in_flight = matches!(alert.exchange.stage, Stage::Sent(Ask::Alert, _));
            let is_accepted = alert.standing == Standing::Accepted;
            alert.exchange.has_early_receipt |= is_in_flight;
            if alert.exchange.doubts_receipts && !is_accepted || !alert.is_ours() {
                return;
            }
            alert.exchange.contest = None;
            let is_last_word = !is_in_flight && !alert.exchange.may_be_undone;
            let is_done = is_last_word && is_accepted && alert.cancel.is_none();
            self.confirm(id, format_args!("the receipt of peer {peer}"));
            if is_done {
                self.finish_round(id);
            }
        } else if info.alert == Some(true) {
            // It may be a late or repeated receipt of the alert, so the cancel's own gets its time.
            alert.exchange.is_said_to_stand = true;
        }
    }

    /// The wait for a cancel's receipt is over.
    pub(super) fn judge_cancel(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        if !alert.exchange.is_said_to_stand {
            return self.finish_cancel(id, None);
        }
        let reason = "the receipt of the group's owner says that the alert stands".to_owned();
        self.doubt_cancel(id, Refusal { status: Status::OK.0, warning: None, reason });
    }

    /// The cancel counts as refused, unless its receipt still comes.
    pub(super) fn doubt_cancel(&mut self, id: AlertId, refusal: Refusal) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.exchange.doubted_cancel = alert.cancel.clone();
        self.refuse_cancel(id, refusal);
        self.resume_uplink(id);
    }
}
