//! The way to each peer and served client, and the supervision of peers with OPTIONS.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::audit::Step;
use super::delivery::Subject;
use super::outbox::LONGEST_RETRY_AFTER;
use super::{Answer, HealthState, PeerView, Procedures, Purpose, Timer};
use crate::identity::{PeerName, UserId};
use crate::mcptt::Booleans;
use crate::sip::{Method, NextHop, OutgoingRequest, RequestId, Status};

/// How long an OPTIONS may go unanswered, or an alert that has another way to go. Over UDP that is
/// four copies.
pub(super) const LONGEST_SILENCE: Duration = Duration::from_secs(5);
const SHORTEST_SILENCE: Duration = Duration::from_secs(1);
/// How soon a next hop that failed outright is tried again.
const RECHECK: Duration = Duration::from_secs(2);

/// How long a next hop that fails requests comes after the others. No Retry-After is longer.
const DEMOTION: Duration = LONGEST_RETRY_AFTER;

/// Whom a request for a user is sent to.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Route {
    Peer(PeerName),
    Client(UserId),
}

#[derive(Debug)]
pub(super) struct PeerState {
    /// In order of preference, and never empty.
    hops: Vec<Hop>,
    /// Set while the peer may have restarted and has not yet answered an OPTIONS.
    absence: Option<Absence>,
}

#[derive(Debug)]
pub(super) struct Absence {
    /// The last time at which the peer was found missing.
    pub until: Instant,
    /// The notifications that it has taken since then.
    pub told: HashSet<(Subject, UserId)>,
}

#[derive(Debug)]
struct Hop {
    address: NextHop,
    health: HealthState,
    fault: Option<String>,
    /// The OPTIONS that awaits its answer.
    probe: Option<RequestId>,
    /// Something else was answered since that was sent. Some servers ignore OPTIONS.
    answered: bool,
    /// It may answer OPTIONS and yet fail requests, as a proxy does whose server is dead.
    demotion: Option<Demotion>,
}

#[derive(Debug)]
struct Demotion {
    until: Instant,
    /// The end of its Retry-After.
    retry_at: Option<Instant>,
    fault: String,
}

impl Hop {
    fn demotion_at(&self, now: Instant) -> Option<&Demotion> {
        self.demotion.as_ref().filter(|demotion| demotion.until > now)
    }
}

impl PeerState {
    fn usable(&self) -> impl Iterator<Item = &Hop> + Clone {
        self.hops.iter().filter(|hop| hop.health != HealthState::Down)
    }

    /// The first that works, or else the one that may be asked soonest and failed longest ago.
    fn active(&self, now: Instant) -> Option<&Hop> {
        let turn = |it: &Demotion| (it.retry_at.filter(|at| *at > now), it.until);
        let best = self.usable().min_by_key(|hop| hop.demotion_at(now).map(turn));
        best.or(self.hops.first())
    }

    fn place_of_active(&self, now: Instant) -> Option<usize> {
        let active = self.active(now)?;
        self.hops.iter().position(|hop| hop.address == active.address)
    }

    fn is_down(&self) -> bool {
        self.hops.iter().all(|hop| hop.health == HealthState::Down)
    }
}

/// What a proxy says when nothing is behind it, and what a standby says.
fn is_unavailable(answer: &Answer) -> bool {
    matches!(answer.status(), None | Some(Status(408 | 502..=504)))
}

impl Procedures {
    pub(super) fn route_to(&self, user: &UserId) -> Option<Route> {
        match self.config.peer_of(user) {
            Some(peer) => Some(Route::Peer(peer.name.clone())),
            None => self.config.client_address(user).map(|_| Route::Client(user.clone())),
        }
    }

    pub(super) fn hop_of(&self, route: &Route) -> Option<NextHop> {
        match route {
            Route::Peer(name) => self.hop_of_peer(name),
            Route::Client(client) => self.config.client_address(client).cloned(),
        }
    }

    pub(super) fn hop_of_peer(&self, name: &PeerName) -> Option<NextHop> {
        Some(self.peers.get(name)?.active(self.now.instant)?.address.clone())
    }

    /// One member's failure may be its own, so it demotes no next hop. Its tries take turns.
    pub(super) fn hop_for_try(&self, route: &Route, failures: u32) -> Option<NextHop> {
        let active = self.hop_of(route)?;
        let (Route::Peer(name), 1..) = (route, failures) else { return Some(active) };
        let usable = self.peers.get(name)?.usable();
        let others = usable.map(|hop| &hop.address).filter(|address| **address != active);
        let all: Vec<_> = [&active].into_iter().chain(others).collect();
        all.get(failures as usize % all.len()).copied().cloned()
    }

    pub(super) fn has_spare_hop(&self, name: &PeerName) -> bool {
        self.peers.get(name).is_some_and(|state| state.usable().nth(1).is_some())
    }

    /// Whether a request that `hop` leaves unanswered has somewhere better to go.
    pub(super) fn has_sound_spare(&self, name: &PeerName, hop: &NextHop) -> bool {
        let is_sound = |it: &Hop| it.address != *hop && it.demotion_at(self.now.instant).is_none();
        self.peers.get(name).is_some_and(|state| state.usable().any(is_sound))
    }

    /// How long the next try must wait after `hop` gave `answer`. A Retry-After speaks only for
    /// the next hop that gave it.
    pub(super) fn retry_after(
        &self,
        name: &PeerName,
        hop: &NextHop,
        answer: &Answer,
    ) -> Option<Duration> {
        let now = self.now.instant;
        match self.peers.get(name)?.active(now)? {
            next if next.address == *hop => answer.retry_after(),
            next => next.demotion_at(now)?.retry_at?.checked_duration_since(now),
        }
    }

    /// Takes the outcome of a request that only the peer's own server could have failed.
    pub(super) fn demote_if_failing(&mut self, address: &NextHop, answer: &Answer) {
        if !is_unavailable(answer) && answer.status() != Some(Status::SERVER_INTERNAL_ERROR) {
            return;
        }
        let (now, mut faults) = (self.now, Vec::new());
        for (name, state) in &mut self.peers {
            let has_spare = state.usable().nth(1).is_some();
            let is_it = |hop: &&mut Hop| hop.address == *address && hop.health != HealthState::Down;
            if let Some(hop) = state.hops.iter_mut().find(is_it).filter(|_| has_spare) {
                let fault = format!(
                    "peer {name} fails requests at {address}: {answer}; its other addresses are \
                     tried first"
                );
                faults.extend(hop.demotion_at(now.instant).is_none().then(|| fault.clone()));
                let retry_at = answer.retry_after().map(|wait| now.after(wait));
                hop.demotion = Some(Demotion { until: now.after(DEMOTION), retry_at, fault });
            }
        }
        faults.into_iter().for_each(|fault| self.audit_general(Step::Fault, fault));
    }

    pub(super) fn booleans_for(&self, route: Option<&Route>) -> Booleans {
        let Some(Route::Peer(name)) = route else { return Booleans::default() };
        self.config.peer(name).map(|peer| peer.booleans).unwrap_or_default()
    }

    pub(super) fn is_down(&self, route: &Route) -> bool {
        matches!(route, Route::Peer(name) if self.peers.get(name).is_some_and(PeerState::is_down))
    }

    pub(super) fn absence_of(&mut self, name: &PeerName) -> Option<&mut Absence> {
        self.peers.get_mut(name)?.absence.as_mut()
    }

    /// Starts supervising new peers, and those whose addresses have changed.
    pub(super) fn follow_peers(&mut self) {
        let config = self.config.clone();
        self.peers.retain(|name, state| {
            let addresses = state.hops.iter().map(|hop| &hop.address);
            config.peer(name).is_some_and(|peer| addresses.eq(&peer.addresses))
        });
        for peer in &config.peers {
            if self.peers.contains_key(&peer.name) {
                continue;
            }
            let hop = |address: &NextHop| Hop {
                address: address.clone(),
                health: HealthState::Starting,
                fault: None,
                probe: None,
                answered: false,
                demotion: None,
            };
            let hops = peer.addresses.iter().map(hop).collect();
            self.peers.insert(peer.name.clone(), PeerState { hops, absence: None });
            for place in 0..peer.addresses.len() {
                self.start_timer(Timer::Probe(peer.name.clone(), place), Duration::ZERO);
            }
        }
    }

    fn hop_mut(&mut self, name: &PeerName, place: usize) -> Option<&mut Hop> {
        self.peers.get_mut(name)?.hops.get_mut(place)
    }

    /// Sends the next OPTIONS, and gives up the last if it is unanswered.
    pub(super) fn probe(&mut self, name: &PeerName, place: usize) {
        let (config, id) = (self.config.clone(), RequestId(self.outbox.next_serial()));
        let (Some(peer), Some(hop)) = (config.peer(name), self.hop_mut(name, place)) else {
            return;
        };
        let (address, answered) = (hop.address.clone(), std::mem::take(&mut hop.answered));
        if let Some(unanswered) = hop.probe.replace(id) {
            self.outbox.stop_retransmitting(unanswered);
            if !answered {
                self.mark_down(name, place, "no response to OPTIONS");
            }
        }
        let (to, from) = (peer.controlling_psi.as_str(), config.sip.participating_psi.as_str());
        let options = OutgoingRequest::new(Method::Options, to, from, to);
        self.outbox.request_as(id, address, options, Purpose::Probe(name.clone()));
        let silence = config.timers.peer_check.clamp(SHORTEST_SILENCE, LONGEST_SILENCE);
        self.start_timer(Timer::Probe(name.clone(), place), silence);
    }

    /// An alert is on its way: if its next hop is dead and there is another, find out soon.
    pub(super) fn check_active_hop(&mut self, name: &PeerName) {
        let Some(state) = self.peers.get(name).filter(|state| state.hops.len() > 1) else { return };
        let active = state.place_of_active(self.now.instant).filter(|_| !state.is_down());
        if let Some(place) = active.filter(|&place| state.hops[place].probe.is_none()) {
            self.probe(name, place);
        }
    }

    pub(super) fn handle_probe_answer(
        &mut self,
        id: RequestId,
        name: &PeerName,
        address: &NextHop,
        answer: &Answer,
    ) {
        let mut hops = self.peers.get(name).into_iter().flat_map(|state| &state.hops);
        let is_probed = |hop: &Hop| hop.address == *address && hop.probe == Some(id);
        let Some(place) = hops.position(is_probed) else { return };
        let check = self.config.timers.peer_check;
        if is_unavailable(answer) {
            self.mark_down(name, place, &answer.to_string());
            self.start_timer(Timer::Probe(name.clone(), place), check.min(RECHECK));
        } else {
            self.mark_up(name, place);
            self.start_timer(Timer::Probe(name.clone(), place), check);
            if let Some(absence) = self.peers.get_mut(name).and_then(|state| state.absence.take()) {
                self.welcome_back(name, &absence);
            }
        }
        if let Some(hop) = self.hop_mut(name, place) {
            hop.probe = None;
        }
    }

    /// Any request's outcome says something of its next hop.
    pub(super) fn note_hop_answer(&mut self, address: &NextHop, answer: &Answer) {
        let is_alive = !is_unavailable(answer);
        let mut changed = Vec::new();
        for (name, state) in &mut self.peers {
            let hops = state.hops.iter_mut().enumerate();
            for (place, hop) in hops.filter(|(_, hop)| hop.address == *address) {
                hop.answered |= is_alive;
                if is_alive != (hop.health == HealthState::Up) {
                    changed.push((name.clone(), place, hop.probe.is_none()));
                }
            }
        }
        for (name, place, is_unprobed) in changed {
            if is_alive {
                self.mark_up(&name, place);
            }
            // One member's failure does not show that the peer is down, but an OPTIONS would.
            if is_unprobed && (is_alive || matches!(answer.status(), None | Some(Status(503)))) {
                self.probe(&name, place);
            }
        }
    }

    fn mark_up(&mut self, name: &PeerName, place: usize) {
        let Some(hop) = self.hop_mut(name, place) else { return };
        hop.fault = None;
        if std::mem::replace(&mut hop.health, HealthState::Up) != HealthState::Up {
            let detail = format!("peer {name} answers at {}", hop.address);
            self.audit_general(Step::Healthy, detail);
        }
    }

    fn mark_down(&mut self, name: &PeerName, place: usize, reason: &str) {
        let until = self.now.instant;
        let Some(state) = self.peers.get_mut(name) else { return };
        // One that was demoted a moment ago may hold alerts too.
        let was_first = state.hops.iter().take(place).all(|hop| hop.health == HealthState::Down);
        let was_active = was_first || state.place_of_active(until) == Some(place);
        let Some(hop) = state.hops.get_mut(place) else { return };
        let was_down = std::mem::replace(&mut hop.health, HealthState::Down) == HealthState::Down;
        let (address, probe) = (hop.address.clone(), hop.probe);
        let remedy =
            if reason.contains(';') { "" } else { "; check the network, and its `address`" };
        let fault = format!("peer {name} is down at {address}: {reason}{remedy}");
        (hop.fault, hop.demotion) = (Some(fault.clone()), None);
        let has_spare = !state.is_down();
        if !has_spare || was_active && !was_down {
            state.absence = Some(Absence { until, told: HashSet::new() });
        }
        if was_down {
            return;
        }
        self.audit_general(Step::Fault, fault);
        if has_spare {
            for id in self.outbox.requests_to(&address).into_iter().filter(|id| Some(*id) != probe)
            {
                self.outbox.stop_retransmitting(id);
                self.handle_answer(self.now, id, Answer::Silence(format!("{address} is down")));
            }
        }
    }

    /// A peer has forgotten our subscription, so it has restarted between two checks.
    pub(super) fn note_restart(&mut self, name: &PeerName) {
        self.welcome_back(name, &Absence { until: self.now.instant, told: HashSet::new() });
    }

    /// The peer may have lost everything that it was told.
    fn welcome_back(&mut self, name: &PeerName, absence: &Absence) {
        self.resend_alerts_to(name, absence.until);
        self.send_late_alerts_behind(name, &absence.told);
        self.redo_upstream(name, absence.until);
    }

    pub fn peer_views(&self) -> Vec<PeerView> {
        let view = |(name, state): (&PeerName, &PeerState)| {
            let (now, active) = (self.now.instant, state.active(self.now.instant)?);
            let fault =
                |hop: &Hop| hop.fault.clone().or(hop.demotion_at(now).map(|it| it.fault.clone()));
            Some(PeerView {
                name: name.clone(),
                state: active.health,
                address: active.address.to_string(),
                fault: state.hops.iter().find_map(fault),
            })
        };
        self.peers.iter().filter_map(view).collect()
    }
}
