//! What is under way between one alert and the peer that controls its group.

use std::collections::VecDeque;
use std::time::Instant;

use crate::procedures::alert::Cancel;
use crate::procedures::timers::TRANSACTION_LIFE;
use crate::sip::{IncomingId, RequestId};
use crate::time::Now;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ask {
    Alert,
    Cancel,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Idle,
    Sent(Ask, RequestId),
    AwaitingReceipt(Ask),
    /// Waiting to try again. A wait that the peer asked for is firm.
    Resting {
        is_firm: bool,
    },
}

/// How far the gateway is in finding out whether the peer still has a confirmed alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    /// For T4, a notification of it may be older than the peer's restart, and proves nothing.
    Settling,
    AwaitingEcho,
}

#[derive(Debug, Clone, Default)]
pub(in crate::procedures) struct Exchange {
    pub(super) stage: Stage,
    pub(super) failures: u32,
    /// The requests whose receipts can still come, oldest first.
    owed: VecDeque<(Instant, Ask)>,
    /// When each retransmitted alert was answered. A peer that restarted meanwhile has taken it
    /// twice, and sends two receipts.
    retransmitted: VecDeque<Instant>,
    /// When it was taken from the store, if it may have been sent before. Nobody knows how many
    /// receipts those requests have still to bring.
    resumed: Option<Instant>,
    /// The receipt of the request that is on its way has overtaken its response.
    pub(super) has_early_receipt: bool,
    /// While a cancel was under way, a receipt said that the alert stands.
    pub(super) is_said_to_stand: bool,
    /// With an early receipt for a cancel: what it says of the group's emergency.
    pub(super) early_emergency: Option<bool>,
    /// A receipt could be that of an earlier emergency, so it counts only together with a 2xx.
    pub(super) doubts_receipts: bool,
    /// The peer has the alert, or may have, whatever becomes of the next request.
    pub(in crate::procedures) may_have_arrived: bool,
    /// Requests that a later one replaced, and that are still unanswered.
    pub(super) superseded_alerts: u32,
    pub(super) superseded_cancels: u32,
    pub(super) superseded_at: Option<Instant>,
    /// Those among them that a silent next hop may still pass on.
    pub(super) abandoned: Vec<RequestId>,
    /// When an alert's transaction ended, if that was at the very end of its time.
    pub(super) answered_late_at: Option<Instant>,
    /// A superseded cancel may have reached the peer after each alert that it has accepted.
    pub(super) may_be_undone: bool,
    /// When the latest alert was written or echoed. Its 2xx and its receipt may come long after,
    /// from a peer that has restarted since.
    pub(super) vouched_at: Option<Instant>,
    pub(super) doubt: Option<Doubt>,
    /// The peer has notified us of the alert.
    pub(super) is_echoed: bool,
    pub(super) contest: Option<Contest>,
    /// A cancel that was sent and then set aside on doubtful evidence. Its receipt still counts.
    pub(super) doubted_cancel: Option<Cancel>,
    /// The peer notified the alert while its cancel was on the way, and may have raised it anew.
    pub(super) has_crossed_cancel: bool,
    /// A served client's request, which waits for the peer's answer.
    pub(super) held: Option<IncomingId>,
}

/// Receipts without a group have come while the user had requests on several.
#[derive(Debug, Clone, Copy)]
pub(super) struct Contest {
    pub receipts: usize,
    /// How many of them could belong to the other groups.
    pub rival_requests: usize,
    /// The latest came while only this alert had a request outstanding.
    pub is_pressing: bool,
}

impl Exchange {
    pub(in crate::procedures) fn begin_emergency(&mut self, now: Now) {
        // A peer that restarts takes an unanswered alert again, and sends another receipt.
        let is_unanswered =
            matches!(self.stage, Stage::Sent(Ask::Alert, _)) || self.superseded_alerts > 0;
        self.doubts_receipts |= is_unanswered || self.owed(now) > 0;
        self.has_crossed_cancel = false;
        (self.failures, self.has_early_receipt) = (0, false);
        (self.contest, self.doubted_cancel) = (None, None);
    }

    pub(in crate::procedures) fn expect_old_receipts(&mut self) {
        self.doubts_receipts = true;
    }

    /// After a restart, anything that was sent may have arrived, and may still be answered.
    pub(in crate::procedures) fn resume(
        &mut self,
        now: Now,
        may_be_known: bool,
        was_sending: bool,
    ) {
        (self.may_have_arrived, self.doubts_receipts) = (may_be_known, true);
        self.resumed = may_be_known.then_some(now.instant);
        if may_be_known && was_sending {
            self.owe(now, Ask::Alert);
        }
    }

    pub(super) fn may_have_orphan_receipts(&self, now: Now) -> bool {
        now.is_within(self.resumed, TRANSACTION_LIFE)
    }

    /// What the peer has been asked, and has not finished answering.
    pub(super) fn outstanding(&self) -> Option<Ask> {
        match self.stage {
            Stage::Sent(ask, _) | Stage::AwaitingReceipt(ask) => Some(ask),
            Stage::Idle | Stage::Resting { .. } => None,
        }
    }

    pub(super) fn has_peer_taken_cancel(&self) -> bool {
        match self.stage {
            Stage::Sent(Ask::Cancel, _) => self.has_early_receipt,
            stage => stage == Stage::AwaitingReceipt(Ask::Cancel),
        }
    }

    pub(super) fn owe(&mut self, now: Now, ask: Ask) {
        self.owed.retain(|(sent, _)| now.since(*sent) < TRANSACTION_LIFE);
        self.owed.push_back((now.instant, ask));
    }

    /// The peer may have taken the request only now, and its receipt has as long again.
    pub(super) fn renew_debt(&mut self, now: Now, ask: Ask) {
        if let Some((sent, _)) = self.owed.iter_mut().rfind(|(_, owed)| *owed == ask) {
            *sent = now.instant;
        }
    }

    pub(super) fn note_retransmitted(&mut self, now: Now) {
        self.retransmitted.retain(|answered| now.since(*answered) < TRANSACTION_LIFE);
        self.retransmitted.push_back(now.instant);
    }

    fn debts(&self, now: Now) -> impl Iterator<Item = Ask> {
        let seconds = self.retransmitted.iter().map(|answered| (*answered, Ask::Alert));
        let all = self.owed.iter().copied().chain(seconds);
        all.filter(move |(since, _)| now.since(*since) < TRANSACTION_LIFE).map(|(_, ask)| ask)
    }

    pub(super) fn owed(&self, now: Now) -> usize {
        self.debts(now).count()
    }

    pub(in crate::procedures) fn owed_for_alerts(&self, now: Now) -> usize {
        self.debts(now).filter(|ask| *ask == Ask::Alert).count()
    }

    /// Strikes off one request, and says whether there was one.
    pub(super) fn settle(&mut self, now: Now, ask: Ask) -> bool {
        self.owed.retain(|(sent, _)| now.since(*sent) < TRANSACTION_LIFE);
        let place = self.owed.iter().position(|(_, owed)| *owed == ask);
        place.and_then(|place| self.owed.remove(place)).is_some()
    }
}
