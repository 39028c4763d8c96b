//! Every timer that can run, and what its expiry does. Their lengths are in `config::Timers`.

use std::time::Duration;

use super::delivery::{AirTarget, Subject};
use super::peers::Route;
use super::{AlertId, LegId, Procedures};
use crate::identity::{GroupId, LinkName, PeerName, UserId};
use crate::sip::DialogId;
use crate::time::Now;

/// Timer F and T4 of RFC 3261: how long a request can still arrive, or still be answered.
pub(super) const TRANSACTION_LIFE: Duration = Duration::from_secs(32 + 5);

/// How long a copy of a request that is no longer repeated may still be in the network.
pub(super) const STRAGGLER: Duration = Duration::from_secs(1);
/// After this, a straggler can outlive the far side's transaction, and count as a new request.
pub(super) const LAST_COPY: Duration = Duration::from_secs(32 - 1);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// The wait for an answer, for a receipt, or for the next try of an alert or its cancel.
    Uplink(AlertId),
    /// A served client has waited long enough for a peer's answer.
    HeldResponse(AlertId),
    /// A peer that may have restarted has not shown that it still has a confirmed alert.
    Doubt(AlertId),
    /// No more receipts can come for a closed alert.
    OldReceipts(AlertId),
    Position(AlertId),
    RadioAcknowledgement(AlertId),
    Escalation(AlertId),
    Tng2(GroupId),
    /// Those whom an alert's notification did not tell of the group's emergency are told now.
    GroupEmergencyNotice(GroupId),
    MemberRetry(Subject, UserId),
    /// A route has answered nothing for a while, and may be sent a little more.
    Window(Route),
    AirRetry(Subject, AirTarget),
    LateTexts(LinkName),
    LateTextToAll(AlertId, LinkName),
    /// The check of a peer's next hop, by its place in the list.
    Probe(PeerName, usize),
    Upstream(GroupId, UserId),
    /// The peer is asked which alerts the group still has.
    LateAlerts(GroupId),
    /// A link has had time to come up.
    LinkStart(LinkName),
    Notify(DialogId),
    /// The longest that a call may last.
    Tng3(GroupId),
    /// The silence or the length of a call's talk burst.
    Floor(GroupId),
    /// A member's session timer, the end of its ringing, or its wait after a 491.
    Leg(LegId),
}

impl Procedures {
    pub fn handle_timeout(&mut self, now: Now) {
        self.now = now;
        while let Some(timer) = self.agenda.pop_due(now.instant) {
            match timer {
                Timer::Uplink(id) => self.handle_uplink_timeout(id),
                Timer::HeldResponse(id) => self.release_held_response(id, None),
                Timer::Doubt(id) => self.handle_doubt_timeout(id),
                Timer::OldReceipts(id) => self.review_old_receipts(id),
                Timer::Position(id) => self.review_position(id),
                Timer::RadioAcknowledgement(id) => self.acknowledge_radio(id),
                Timer::Escalation(id) => self.review_escalation(id),
                Timer::Tng2(group) => self.expire_tng2(&group),
                Timer::GroupEmergencyNotice(group) => self.tell_group_emergency(&group),
                Timer::MemberRetry(subject, member) => self.retry_member(&subject, &member),
                Timer::Window(route) => self.members.review(route),
                Timer::AirRetry(subject, target) => self.retry_air(&subject, &target),
                Timer::LateTexts(link) => self.send_late_texts(&link),
                Timer::LateTextToAll(id, link) => self.air_late_text_to_all(id, &link),
                Timer::Probe(peer, place) => self.probe(&peer, place),
                Timer::Upstream(group, user) => self.step_upstream((group, user)),
                Timer::LateAlerts(group) => self.ask_for_late_alerts(&group, None),
                Timer::Tng3(group) => self.release_call(&group, "timer TNG3 expired"),
                Timer::Floor(group) => self.handle_floor_timeout(&group),
                Timer::Leg(leg) => self.handle_leg_timeout(leg),
                Timer::LinkStart(link) => self.record_link_health(&link),
                Timer::Notify(dialog) => self.send_notify(&dialog),
            }
        }
    }

    pub(super) fn start_timer(&mut self, timer: Timer, delay: Duration) {
        self.agenda.set(timer, self.now.after(delay));
    }
}
