//! The floor control server of one call (TS 24.380 6.3.4): who may talk, and who is told so.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::LegId;
use crate::config::Timers;
use crate::identity::UserId;
use crate::mcptt::floor::{CONTROLLING_FUNCTION, Cause, Indicator, Kind, Packet};

/// T8: how often a revoked talker who goes on talking is told again.
const REVOKE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Participant {
    user: UserId,
    may_talk: bool,
    /// Why and when the floor was last revoked, until the participant lets go.
    revoked: Option<(Cause, Instant)>,
}

#[derive(Debug)]
struct Burst {
    talker: LegId,
    ssrc: Option<u32>,
    priority: Option<u8>,
    has_speech: bool,
    /// T1.
    silent_at: Instant,
    /// T2.
    too_long_at: Instant,
}

#[derive(Debug)]
pub(super) struct Floor {
    silence: Duration,
    longest_burst: Duration,
    indicator: Indicator,
    participants: BTreeMap<LegId, Participant>,
    /// Absent while the floor is idle.
    burst: Option<Burst>,
    sequence: u16,
    packets: VecDeque<(LegId, Packet)>,
}

impl Floor {
    pub fn new(timers: &Timers, indicator: Indicator) -> Self {
        Self {
            silence: timers.floor_silence,
            longest_burst: timers.floor_talk,
            indicator,
            participants: BTreeMap::new(),
            burst: None,
            sequence: 0,
            packets: VecDeque::new(),
        }
    }

    pub fn talker(&self) -> Option<LegId> {
        self.burst.as_ref().map(|burst| burst.talker)
    }

    /// The talker, once speech has come.
    pub fn speaker(&self) -> Option<LegId> {
        self.burst.as_ref().filter(|burst| burst.has_speech).map(|burst| burst.talker)
    }

    /// Adds a participant, or notes what a new offer changed. Says whether the participant is new,
    /// and so needs [`Self::announce_to`] or [`Self::request_implicitly`].
    pub fn join(&mut self, now: Instant, leg: LegId, user: UserId, may_talk: bool) -> bool {
        let before = self.participants.insert(leg, Participant { user, may_talk, revoked: None });
        if !may_talk {
            self.release(now, leg);
        }
        before.is_none()
    }

    pub fn leave(&mut self, now: Instant, leg: LegId) {
        self.participants.remove(&leg);
        self.release(now, leg);
    }

    /// Tells everyone at once if the kind of call has changed. Whoever talks keeps the floor.
    pub fn set_indicator(&mut self, now: Instant, indicator: Indicator) {
        if std::mem::replace(&mut self.indicator, indicator) != indicator {
            self.announce(now);
        }
    }

    /// The request in an SDP offer. It is granted even while the others are still being invited.
    pub fn request_implicitly(&mut self, now: Instant, leg: LegId, urgent: impl Fn(LegId) -> bool) {
        if self.refusal(leg, urgent).is_some() {
            self.announce_to(now, leg);
        } else {
            self.grant(now, leg, None);
        }
    }

    /// `urgent` says who is in emergency. The packet's own bit only repeats the kind of call.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        from: LegId,
        packet: &Packet,
        urgent: impl Fn(LegId) -> bool,
    ) {
        let Some(participant) = self.participants.get_mut(&from) else { return };
        if !matches!(packet.kind, Kind::Request | Kind::Release) {
            return;
        }
        participant.revoked = None;
        if packet.wants_ack {
            let (source, acked) = (Some(CONTROLLING_FUNCTION), Some(packet.kind));
            self.packets.push_back((from, Packet { source, acked, ..Packet::new(Kind::Ack) }));
        }
        if packet.kind == Kind::Request {
            self.request(now, from, packet, urgent);
        } else if !self.release(now, from) {
            self.announce_to(now, from);
        }
    }

    /// Notes a speech packet, and says whether it may be relayed.
    pub fn admit_speech(&mut self, now: Instant, from: LegId) -> bool {
        self.handle_timeout(now);
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.talker == from) {
            (burst.has_speech, burst.silent_at) = (true, now + self.silence);
            return true;
        }
        let revoked = self.participants.get(&from).and_then(|participant| participant.revoked);
        if let Some((cause, _)) = revoked.filter(|(_, at)| now >= *at + REVOKE_INTERVAL) {
            self.revoke(now, from, cause);
        }
        false
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_deadline().is_some_and(|deadline| deadline <= now)
            && let Some(burst) = self.burst.take()
        {
            if burst.too_long_at <= burst.silent_at {
                self.revoke(now, burst.talker, Cause::REVOKE_TOO_LONG);
            }
            self.announce(now);
        }
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        self.burst.as_ref().map(|burst| burst.silent_at.min(burst.too_long_at))
    }

    /// The next packet to send. Its SSRC is the caller's to set.
    pub fn poll_packet(&mut self) -> Option<(LegId, Packet)> {
        self.packets.pop_front()
    }

    fn request(
        &mut self,
        now: Instant,
        from: LegId,
        request: &Packet,
        urgent: impl Fn(LegId) -> bool,
    ) {
        let alone = self.participants.len() == 1 && self.burst.is_none();
        match self.refusal(from, urgent).or(alone.then_some(Cause::DENY_ONLY_PARTICIPANT)) {
            Some(cause) => {
                self.send(from, Packet { cause: Some(cause), ..Packet::new(Kind::Deny) })
            }
            None => self.grant(now, from, Some(request)),
        }
    }

    /// TS 24.380 6.3.4.4.7: a user in emergency pre-empts one who is not.
    fn refusal(&self, leg: LegId, urgent: impl Fn(LegId) -> bool) -> Option<Cause> {
        if !self.participants.get(&leg).is_some_and(|participant| participant.may_talk) {
            return Some(Cause::DENY_RECEIVE_ONLY);
        }
        let talker = self.talker().filter(|talker| *talker != leg)?;
        (urgent(talker) || !urgent(leg)).then_some(Cause::DENY_TAKEN)
    }

    fn grant(&mut self, now: Instant, leg: LegId, request: Option<&Packet>) {
        match self.talker() {
            // The grant was lost. Asking again buys no more time.
            Some(talker) if talker == leg => return self.announce_to(now, leg),
            // An emergency does not wait for the talker to let go.
            Some(talker) => self.revoke(now, talker, Cause::REVOKE_PRE_EMPTED),
            None => {}
        }
        self.burst = Some(Burst {
            talker: leg,
            ssrc: request.map(|request| request.ssrc),
            priority: request.and_then(|request| request.priority),
            has_speech: false,
            silent_at: now + self.silence,
            too_long_at: now + self.longest_burst,
        });
        self.announce(now);
    }

    /// Returns whether `leg` held the floor.
    fn release(&mut self, now: Instant, leg: LegId) -> bool {
        let held = self.burst.take_if(|burst| burst.talker == leg).is_some();
        if held {
            self.announce(now);
        }
        held
    }

    fn revoke(&mut self, now: Instant, leg: LegId, cause: Cause) {
        if let Some(participant) = self.participants.get_mut(&leg) {
            participant.revoked = Some((cause, now));
            self.send(leg, Packet { cause: Some(cause), ..Packet::new(Kind::Revoke) });
        }
    }

    fn announce(&mut self, now: Instant) {
        self.sequence = self.sequence.wrapping_add(1);
        for leg in self.participants.keys().copied().collect::<Vec<_>>() {
            self.send(leg, self.state_for(now, leg));
        }
    }

    /// Tells one participant how the floor stands.
    pub fn announce_to(&mut self, now: Instant, leg: LegId) {
        self.sequence = self.sequence.wrapping_add(1);
        self.send(leg, self.state_for(now, leg));
    }

    fn state_for(&self, now: Instant, leg: LegId) -> Packet {
        let sequence = Some(self.sequence);
        match &self.burst {
            None => Packet { sequence, ..Packet::new(Kind::Idle) },
            Some(burst) if burst.talker == leg => {
                let left = burst.too_long_at.saturating_duration_since(now).as_secs().max(1);
                let seconds = Some(left.try_into().unwrap_or(u16::MAX));
                Packet { seconds, priority: burst.priority, ..Packet::new(Kind::Granted) }
            }
            Some(burst) => Packet {
                talker: self.participants.get(&burst.talker).map(|talker| talker.user.clone()),
                may_request: self.participants.get(&leg).map(|listener| listener.may_talk),
                sequence,
                talker_ssrc: burst.ssrc,
                ..Packet::new(Kind::Taken)
            },
        }
    }

    fn send(&mut self, to: LegId, packet: Packet) {
        self.packets.push_back((to, Packet { indicator: Some(self.indicator), ..packet }));
    }
}
