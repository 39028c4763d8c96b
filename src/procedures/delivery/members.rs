//! Sending notices to members over SIP, and trying again while each is still true.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::lanes::{Ending, Lanes, Letter, Offer, Then};
use super::window::{STALL, STALL_WHEN_DOWN, Window};
use super::{Kind, Subject};
use crate::identity::UserId;
use crate::mcptt::{Info, headers, location};
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::group_state::Priority;
use crate::procedures::peers::Route;
use crate::procedures::timers::{LAST_COPY, STRAGGLER};
use crate::procedures::{AlertId, Answer, Procedures, Purpose, Timer};
use crate::sip::{OutgoingRequest, RequestId};
use crate::time::back_off;

/// How long the end of something is worth telling to a member who cannot be reached.
const ENDING_LIFE: Duration = Duration::from_hours(24);
/// How often a receipt, or an ending that is refused outright, is tried.
const FEW_TRIES: u32 = 5;
/// The longest wait before asking again a member who refuses outright.
const LONGEST_WAIT_AFTER_REFUSAL: Duration = Duration::from_mins(5);
/// How long a notice waits for the answer to an INVITE that says the same.
const WAIT_FOR_INVITE: Duration = Duration::from_secs(1);
/// The audit trail names each member of a group up to this size, and this many failures.
const MOST_NAMED: usize = 20;

/// A MESSAGE's bodies, but for the member's ID.
#[derive(Debug)]
pub(super) struct Notice {
    pub info: Info,
    pub location: Option<Bytes>,
}

#[derive(Debug, Default)]
pub(in crate::procedures) struct Members {
    pub(super) lanes: Lanes<UserId, Notice>,
    windows: BTreeMap<Route, Window>,
    /// The routes that may have something to send.
    ready: BTreeSet<Route>,
}

/// A notice that awaits its answer.
#[derive(Debug)]
pub(in crate::procedures) struct SentNotice {
    subject: Subject,
    member: UserId,
    route: Route,
    at: Instant,
    /// What an alert or a cancel said of the group's emergency.
    emergency: Option<bool>,
}

impl Members {
    pub(in crate::procedures) fn review(&mut self, route: Route) {
        self.ready.insert(route);
    }
}

impl Procedures {
    /// Offers a notice to each of `members` that can be reached, and says how many those are.
    pub(super) fn post(
        &mut self,
        subject: &Subject,
        (kind, content): (Kind, Notice),
        members: Vec<UserId>,
        is_news: bool,
    ) -> usize {
        let letter = Arc::new(Letter { kind, written: self.now.instant, content });
        let routed =
            members.into_iter().filter_map(|member| Some((self.route_to(&member)?, member)));
        let routed: Vec<_> = routed.collect();
        let (count, now) = (routed.len(), self.now.instant);
        let Members { lanes, windows, ready } = &mut self.members;
        let topic = lanes.open(subject);
        for (route, member) in routed {
            match topic.offer(&member, &letter, is_news) {
                Offer::Waits => continue,
                Offer::Replaces(serial) => self.outbox.stop_retransmitting(RequestId(serial)),
                Offer::Ready => {}
            }
            let window = windows.entry(route.clone()).or_insert_with(|| Window::new(now));
            match kind {
                Kind::Receipt => window.push_first(subject, member),
                _ => window.push(subject, member, false),
            }
            ready.insert(route);
        }
        if kind == Kind::Cancel
            && let Some(oldest) = self.members.lanes.count_cancel(subject)
        {
            tracing::warn!("too many cancels are undelivered, so the oldest is given up");
            self.settle_members(&oldest);
        }
        self.settle_members(subject);
        count
    }

    /// Sends as much as each route's window allows.
    pub(in crate::procedures) fn send_to_members(&mut self) {
        let now = self.now.instant;
        while let Some(route) = self.members.ready.pop_first() {
            let stall = if self.is_down(&route) { STALL_WHEN_DOWN } else { STALL };
            while let Some(window) = self.members.windows.get_mut(&route).filter(|w| !w.is_idle()) {
                if let Some(later) = window.wait_until(now, stall) {
                    self.agenda.start_by(Timer::Window(route), later);
                    break;
                }
                let Some((subject, member)) = window.pop() else { break };
                if self.send_notice(subject, member, &route)
                    && let Some(window) = self.members.windows.get_mut(&route)
                {
                    window.note_sent(now);
                }
            }
        }
    }

    /// Says whether a request went.
    fn send_notice(&mut self, subject: Subject, member: UserId, route: &Route) -> bool {
        let id = RequestId(self.outbox.next_serial());
        let topic = self.members.lanes.get(&subject);
        let Some((letter, failures)) = topic.and_then(|topic| topic.take(&member, id.0)) else {
            return false;
        };
        if failures == 0
            && self.is_carried_by_call((&subject, letter.kind), &member, letter.written)
        {
            if self.finish_notice(&subject, &member, Ending::Retry) == Then::Rests {
                self.start_timer(Timer::MemberRetry(subject, member), WAIT_FOR_INVITE);
            }
            return false;
        }
        let mut info =
            Info { request_uri: Some(member.as_str().to_owned()), ..letter.content.info.clone() };
        let mut emergency = None;
        if let (Subject::Alert(group, _), Kind::Alert { .. } | Kind::Cancel) =
            (&subject, letter.kind)
        {
            // The group's emergency may have changed since the notice was written.
            let holds = |said: &bool| *said == self.is_in_progress(group, Priority::Emergency);
            info.emergency = info.emergency.filter(holds);
            emergency = info.emergency;
        }
        let is_true = self.is_still_true(&subject, &member, letter.kind, failures);
        let Some((hop, request)) =
            self.hop_for_try(route, failures).zip(self.envelope(route)).filter(|_| is_true)
        else {
            self.finish_notice(&subject, &member, Ending::GiveUp);
            return false;
        };
        let mut request = request.part(info.to_part(self.booleans_for(Some(route))));
        if let Some(body) = &letter.content.location {
            request = request.part(location::part(body.clone()));
        }
        let sent =
            SentNotice { subject, member, route: route.clone(), at: self.now.instant, emergency };
        self.outbox.request_as(id, hop, request, Purpose::Notification(sent));
        true
    }

    /// 6.3.3.1.11 steps 1 to 6 towards a peer, and 6.3.2.4.1 steps 1 to 6 towards a client.
    fn envelope(&self, route: &Route) -> Option<OutgoingRequest> {
        self.addresses_on(route).map(|(to, from)| headers::message(to, from, from))
    }

    /// The To and the From of a request for a member.
    pub(in crate::procedures) fn addresses_on<'a>(
        &'a self,
        route: &'a Route,
    ) -> Option<(&'a str, &'a str)> {
        let sip = &self.config.sip;
        Some(match route {
            Route::Peer(name) => {
                (self.config.peer(name)?.participating_psi.as_str(), sip.controlling_psi.as_str())
            }
            Route::Client(client) => (client.as_str(), sip.participating_psi.as_str()),
        })
    }

    /// A member has accepted an INVITE, written at `written`, that said what a notice would.
    pub(in crate::procedures) fn note_carried(
        &mut self,
        (subject, kind): (&Subject, Kind),
        member: &UserId,
        written: Instant,
    ) {
        let waiting = self.members.lanes.get(subject).and_then(|topic| topic.waiting(member));
        if waiting.is_some_and(|letter| letter.kind == kind && letter.written <= written)
            && let Some(route) = self.route_to(member)
        {
            self.agenda.stop(&Timer::MemberRetry(subject.clone(), member.clone()));
            self.note_delivery(subject, member, &route, kind);
        } else if let Kind::Alert { id, emergency } = kind
            && self.ledger.get(id).is_some_and(|alert| alert.emergency == emergency)
        {
            // Its MESSAGE has gone too, and keeps its place in the lane.
            self.confirm_on_own_group(id, format_args!("{member} has it"));
        }
    }

    fn is_still_true(&self, subject: &Subject, member: &UserId, kind: Kind, failures: u32) -> bool {
        match (subject, kind) {
            (Subject::Area(_, zone), Kind::State(side)) => self.is_owed_side(member, zone, side),
            _ if failures == 0 => true,
            (Subject::Priority(group, priority), Kind::State(state)) => {
                self.is_in_progress(group, *priority) == state
            }
            (Subject::Alert(group, _), Kind::Alert { id, .. }) => {
                self.ledger.get(id).is_some_and(|alert| {
                    let is_listening =
                        self.is_affiliated(group, member) || alert.named_clients.contains(member);
                    alert.is_open() && is_listening
                })
            }
            _ => true,
        }
    }

    pub(in crate::procedures) fn handle_member_answer(
        &mut self,
        id: RequestId,
        sent: SentNotice,
        answer: &Answer,
    ) {
        let SentNotice { subject, member, route, at, emergency } = sent;
        if let Some(window) = self.members.windows.get_mut(&route) {
            window.note_answer(self.now.instant);
        }
        let topic = self.members.lanes.get(&subject);
        if let Some((letter, failures)) = topic.and_then(|topic| topic.in_flight(&member, id.0)) {
            match answer.is_success() {
                true => self.note_delivery(&subject, &member, &route, letter.kind),
                false => self.note_failure(&subject, &member, (&letter, failures + 1), answer),
            }
        }
        if self.now.since(at) >= LAST_COPY
            && self.members.lanes.get(&subject).is_some_and(|topic| topic.pause(&member))
        {
            self.start_timer(Timer::MemberRetry(subject.clone(), member.clone()), STRAGGLER);
        }
        if let (Subject::Alert(group, _), Some(said)) = (&subject, emergency) {
            self.note_carried_emergency(group, &member, said, answer);
        }
        self.members.ready.insert(route);
    }

    fn note_delivery(&mut self, subject: &Subject, member: &UserId, route: &Route, kind: Kind) {
        self.totals.notifications_delivered += 1;
        if let Route::Peer(peer) = route
            && let Some(absence) = self.absence_of(peer)
        {
            absence.told.insert((subject.clone(), member.clone()));
        }
        self.finish_notice(subject, member, Ending::Delivered);
        match (subject, kind) {
            (Subject::Area(_, zone), Kind::State(side)) => {
                self.record_told_side(member, zone, side)
            }
            (_, Kind::Alert { id, emergency })
                if self.ledger.get(id).is_some_and(|alert| alert.emergency == emergency) =>
            {
                self.note_progress(id, subject, member);
                self.confirm_on_own_group(id, format_args!("{member} has it"));
            }
            _ => {}
        }
    }

    fn note_progress(&mut self, id: AlertId, subject: &Subject, member: &UserId) {
        let untold = self.members.lanes.get(subject).map_or(0, |topic| topic.untold);
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let (total, before) = (alert.members.total, alert.members.reached);
        alert.members.reached = total.saturating_sub(untold);
        if alert.members.reached == before {
            return;
        }
        let began = alert.moments.notified.take_if(|_| untold == 0);
        if before == 0 || total <= MOST_NAMED {
            self.audit(id, Step::MemberReached, member);
        }
        if let Some(began) = began {
            self.totals.fan_out_time.observe(self.now.since(began));
            self.audit(id, Step::MembersReached, format_args!("all {total}, and last {member}"));
        }
    }

    fn note_failure(
        &mut self,
        subject: &Subject,
        member: &UserId,
        (letter, failures): (&Letter<Notice>, u32),
        answer: &Answer,
    ) {
        self.totals.notifications_failed += 1;
        let is_transient = answer.is_transient();
        let is_worth_retrying = match (subject, letter.kind) {
            (Subject::Area(..), _) | (_, Kind::Alert { .. } | Kind::State(true)) => true,
            (_, Kind::Receipt) => is_transient && failures < FEW_TRIES,
            _ if is_transient => self.now.since(letter.written) < ENDING_LIFE,
            _ => failures < FEW_TRIES,
        };
        if let Some(topic) = self.members.lanes.get(subject)
            && is_noteworthy(failures)
            && (topic.failures_noted as usize) < MOST_NAMED
        {
            topic.failures_noted += 1;
            let alert = topic.alerts.last().copied();
            self.audit_entry(alert, None, Step::MemberFailed, format_args!("{member}: {answer}"));
        }
        if let Kind::Alert { id, .. } = letter.kind
            && let Some(alert) = self.ledger.edit_open(id)
            && !alert.is_delivered()
            && alert.group.as_ref().is_some_and(|group| self.config.own_group(group).is_some())
        {
            alert.last_failure = Some(format!("no member has it yet; {member}: {answer}"));
        }

        let ending = if is_worth_retrying { Ending::Retry } else { Ending::GiveUp };
        if self.finish_notice(subject, member, ending) == Then::Rests {
            let retry_max = self.config.timers.retry_max;
            let longest = if is_transient { retry_max } else { LONGEST_WAIT_AFTER_REFUSAL };
            // A Retry-After speaks only for the next hop that gave it.
            let has_spare =
                self.config.peer_of(member).is_some_and(|it| self.has_spare_hop(&it.name));
            let asked = answer.retry_after().filter(|_| !has_spare || failures > 1);
            let wait = back_off(failures, longest).max(asked.unwrap_or_default());
            self.start_timer(Timer::MemberRetry(subject.clone(), member.clone()), wait);
        }
    }

    fn finish_notice(&mut self, subject: &Subject, member: &UserId, ending: Ending) -> Then {
        let topic = self.members.lanes.get(subject);
        let then = topic.map_or(Then::Gone, |topic| topic.finish(member, ending));
        match then {
            Then::Gone => self.settle_members(subject),
            Then::Ready => self.queue_member(subject, member, false),
            Then::Rests => {}
        }
        then
    }

    pub(in crate::procedures) fn retry_member(&mut self, subject: &Subject, member: &UserId) {
        if self.members.lanes.get(subject).is_some_and(|topic| topic.wake(member)) {
            self.queue_member(subject, member, true);
        }
    }

    fn queue_member(&mut self, subject: &Subject, member: &UserId, is_retry: bool) {
        // A member whom a reload took away gets its turn too, and is given up then.
        let route = self.route_to(member).unwrap_or_else(|| Route::Client(member.clone()));
        let window = self.members.windows.entry(route.clone());
        window.or_insert_with(|| Window::new(self.now.instant)).push(
            subject,
            member.clone(),
            is_retry,
        );
        self.members.ready.insert(route);
    }

    pub(super) fn release_from_members(&mut self, alerts: Vec<AlertId>) {
        for id in alerts {
            if let Some(alert) = self.ledger.edit(id) {
                alert.must_notify = false;
            }
        }
    }

    /// Once everyone has had their notice, a restart need not repeat it.
    fn settle_members(&mut self, subject: &Subject) {
        let Some(alerts) = self.members.lanes.settle(subject) else { return };
        self.release_from_members(alerts);
        if let Subject::Priority(group, priority) = subject {
            self.edit_group_state(group, *priority, |state| {
                state.must_notify = state.carried_to.is_some();
            });
        }
    }
}
