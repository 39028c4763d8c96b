//! The interworking function's procedures, without I/O and without a clock.
//!
//! [`Procedures`] takes each input through a `handle_*` method, with the time. Afterwards the
//! caller drains [`Procedures::poll_effect`], asks [`Procedures::take_commit_first`] whether those
//! effects must wait for the store, and reads [`Procedures::poll_deadline`].
//!
//! Clause numbers without a document are those of TS 24.379.

mod affiliations;
mod alert;
mod areas;
mod audit;
mod calls;
mod capacity;
mod changes;
mod controlling;
mod delivery;
mod dispatch;
mod group_state;
mod handover;
mod ledger;
mod lifecycle;
mod operator;
mod outbox;
mod participating;
mod peers;
mod permissions;
mod radios;
mod reports;
mod senders;
mod startup;
mod subscriptions;
mod timers;
mod view;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use iwf_adapters::Health;

pub use alert::{Alert, AlertId};
use alert::{Origin, Standing};
pub use calls::{Datagram, InviteEvent, LegId, MediaCommand, MediaReport, Ports, Stream};
pub use capacity::Capacity;
pub use changes::{AuditEntry, Changes, Snapshot, State, StateKey};
pub use handover::{Journalled, JournalledAlert};
pub use operator::{Action, ActionError, ActionResult, ActionTicket, Meant};
use outbox::Purpose;
pub use outbox::{Answer, Effect};
use timers::Timer;
pub use view::{AlertState, AlertView, GroupView, HealthState, Histogram, PeerView, Totals};

use crate::config::Config;
use crate::identity::{LinkName, PeerName};
use crate::sip::RequestId;
use crate::time::{Agenda, Now};

pub struct Procedures {
    /// The time of the input that is being handled.
    now: Now,
    started: Instant,
    config: Arc<Config>,
    capacity: Capacity,
    random: fastrand::Rng,
    agenda: Agenda<Timer>,
    outbox: outbox::Outbox,
    totals: Totals,
    ledger: ledger::Ledger,
    affiliations: affiliations::Affiliations,
    subscriptions: subscriptions::Subscriptions,
    group_states: group_state::GroupStates,
    areas: areas::Areas,
    radios: radios::Radios,
    senders: senders::Senders,
    peers: BTreeMap<PeerName, peers::PeerState>,
    links: BTreeMap<LinkName, Health>,
    upstream: participating::Upstream,
    members: delivery::Members,
    air: delivery::Air,
    calls: calls::Calls,
}

impl Procedures {
    /// Outside tests, `seed` must come from the system's random source.
    pub fn new(now: Now, config: Arc<Config>, seed: u64) -> Self {
        let mut procedures = Self {
            now,
            started: now.instant,
            config,
            capacity: Capacity::default(),
            random: fastrand::Rng::with_seed(seed),
            agenda: Agenda::default(),
            outbox: Default::default(),
            totals: Totals::default(),
            ledger: Default::default(),
            affiliations: Default::default(),
            subscriptions: Default::default(),
            group_states: Default::default(),
            areas: Default::default(),
            radios: Default::default(),
            senders: Default::default(),
            peers: BTreeMap::new(),
            links: BTreeMap::new(),
            upstream: Default::default(),
            members: Default::default(),
            air: Default::default(),
            calls: Default::default(),
        };
        procedures.follow_config();
        procedures
    }

    /// Takes the outcome of an [`Effect::Request`].
    pub fn handle_answer(&mut self, now: Now, id: RequestId, answer: Answer) {
        self.now = now;
        let Some((hop, purpose)) = self.outbox.take_request(id) else { return };
        if !matches!(purpose, Purpose::Probe(_)) {
            self.note_hop_answer(&hop, &answer);
        }
        match purpose {
            Purpose::Uplink(request) => self.handle_uplink_answer((id, &hop), request, &answer),
            Purpose::Notification(sent) => self.handle_member_answer(id, sent, &answer),
            Purpose::Affiliation(group, user) => {
                self.demote_if_failing(&hop, &answer);
                self.handle_upstream_answer(id, (group, user), &answer);
            }
            Purpose::Notify(dialog) => self.handle_notify_answer(&dialog, &answer),
            Purpose::Relay(relay) => {
                self.demote_if_failing(&hop, &answer);
                self.handle_relay_answer(relay, &answer);
            }
            Purpose::Probe(peer) => self.handle_probe_answer(id, &peer, &hop, &answer),
            Purpose::Invite(sent) => self.handle_invite_answer(id, &sent, &answer),
            Purpose::Farewell => {}
        }
    }

    pub fn note_request_gone(&mut self, id: RequestId) {
        self.outbox.gone = self.outbox.gone.max(Some(id));
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        if self.outbox.effects.is_empty() {
            self.follow_group_states();
            self.send_to_members();
        }
        self.outbox.effects.pop_front()
    }

    /// Whether the effects since the last call depend on changes that are not yet stored.
    pub fn take_commit_first(&mut self) -> bool {
        std::mem::take(&mut self.outbox.commit_first)
    }

    pub fn has_changes(&self) -> bool {
        self.ledger.has_changes() || !self.outbox.changes.is_empty()
    }

    pub fn take_changes(&mut self) -> Changes {
        let mut changes = std::mem::take(&mut self.outbox.changes);
        let alerts = self.ledger.take_changed();
        changes.alerts.extend(alerts.into_iter().map(|alert| (alert.id, alert)));
        changes
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        self.agenda.deadline()
    }

    /// A word that no other request or tag has.
    fn token(&mut self) -> String {
        format!("{:016x}", self.random.u64(..))
    }
}
