//! Plays one seed: the story with its faults, and then a calm in which both sides must settle.

use std::time::Duration;

use iwf_adapters::{Channel, EventKind, RadioEvent};

use super::Sabotage;
use super::agent::Agent;
use super::cast::{Group, Key, Node, Site, Who};
use super::checker::{self, Verdict};
use super::history::{Fact, Via};
use super::host::{CrashPoint, Host};
use super::peer::Peer;
use super::script::{self, Act};
use super::stage::{Event, Stage, Weather};
use crate::gateway::LinkReport;
use crate::procedures::Action;
use crate::time::earliest;

/// Time for the longest outage to end, a transaction to fail and an affiliation to be refreshed.
const CALM: Duration = Duration::from_secs(150);
/// Far more than any seed needs. A run that passes it is in a loop.
const MOST_STEPS: usize = 50_000;

pub struct World {
    pub stage: Stage,
    pub host: Host,
    pub peer: Option<Peer>,
    pub verdict: Verdict,
    console: Agent,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let variant = super::cast::Variant::choose(&mut random);
        let mut stage = Stage::new(variant, random);
        let console = Agent::new(Node::Console, &mut stage);
        let host = Host::new(variant.config(sabotage), sabotage);
        Self { stage, host, peer: None, verdict: Verdict::default(), console }
    }

    pub fn play(&mut self) {
        let end = script::write(&mut self.stage) + CALM;
        self.stage.history.note(format!("{:?}, {:?}", self.stage.variant, self.stage.weather));
        self.host.start(&mut self.stage);
        self.peer = Some(Peer::start(&mut self.stage));
        self.affiliate_console();
        let has_ended = (0..MOST_STEPS).any(|_| !self.step(end));
        assert!(has_ended, "the run does not end");
        self.stage.history.now = end;
        checker::check_console(self);
        checker::check_history(self);
    }

    fn affiliate_console(&mut self) {
        self.console.affiliate(&mut self.stage, Who::Console, &[Group::Own, Group::Fire]);
    }

    /// Does the next thing, and says whether there was one before `end`.
    fn step(&mut self, end: Duration) -> bool {
        let Self { stage, host, peer, console, .. } = self;
        let gateway_due = host.process.as_ref().and_then(|it| it.gateway.poll_deadline());
        let peer_due = peer.as_ref().and_then(|peer| peer.agent.deadline());
        let due = earliest([gateway_due, peer_due, console.deadline()]);
        let timer = due.map_or(end, |due| stage.time_of(due));
        let next = stage.next_event_at().map_or(timer, |at| at.min(timer));
        if next >= end {
            return false;
        }
        stage.history.now = next.max(stage.elapsed());
        if next < timer {
            let event = stage.pop_event().unwrap();
            self.handle(event);
        } else if due == gateway_due {
            host.handle_timeout(stage);
        } else if let Some(peer) = peer.as_mut().filter(|_| due == peer_due) {
            peer.agent.handle_timeout(stage);
        } else {
            console.handle_timeout(stage);
        }
        true
    }

    fn handle(&mut self, event: Event) {
        let Self { stage, host, peer, console, .. } = self;
        match event {
            Event::Act(act) => self.act(act),
            Event::Link(run, site, report) if run == host.run => host.report(stage, site, report),
            Event::CommitEnds(run) if run == host.run => host.end_commit(stage),
            Event::Link(..) | Event::CommitEnds(_) => {}
            Event::Datagram(datagram) => match (datagram.to, peer) {
                (Node::Gateway, _) => host.receive(stage, datagram),
                (Node::Peer, Some(peer)) => peer.receive(stage, datagram),
                (Node::Peer, None) => {}
                (Node::Console, _) => {
                    if let Some(arrival) = console.receive(stage, datagram) {
                        console.take_notice(stage, &arrival);
                    }
                }
            },
        }
    }

    fn act(&mut self, act: Act) {
        checker::check_console(self);
        self.stage.history.note(format!("== {act:?}"));
        let Self { stage, host, peer, .. } = self;
        let now = stage.elapsed();
        match act {
            Act::Radio { key, site, names_talkgroup, kind } => {
                self.transmit(key, site, names_talkgroup, kind)
            }
            Act::Raise(key, at) => self.ask(key, key.user, true, at),
            Act::Cancel(key, by) => self.ask(key, by, false, None),
            Act::OperatorRaises(key) => {
                let (group, user) = (key.group.id(), Some(key.user.id()));
                host.operate(stage, key, Action::Raise { group, user, position: None, note: None });
            }
            Act::OperatorAcknowledges(key) => {
                if let Some(alert) = host.open_alert(key) {
                    host.operate(stage, key, Action::Acknowledge(alert.into()));
                }
            }
            Act::OperatorCancels(key) => {
                if let Some(alert) = host.open_alert(key) {
                    host.operate(
                        stage,
                        key,
                        Action::Cancel { alert: alert.into(), note: None, force: false },
                    );
                }
            }
            Act::Crash(doom) if doom.point == CrashPoint::Anywhere => {
                host.crash(stage, doom.point, doom.downtime)
            }
            Act::Crash(doom) => host.doom = Some(doom),
            Act::StartGateway => self.start_gateway(),
            Act::StopPeer(downtime) => {
                if peer.take().is_some() {
                    stage.record(Fact::PeerStopped);
                    stage.schedule(downtime, Event::Act(Act::StartPeer));
                }
            }
            Act::StartPeer => *peer = Some(Peer::start(stage)),
            Act::Partition(length) => stage.partitioned_until = now + length,
            Act::Unplug(site, length) => {
                host.set_link(stage, site, false);
                stage.schedule(length, Event::Act(Act::Plug(site)));
            }
            Act::Plug(site) => host.set_link(stage, site, true),
            Act::FailStore(length) => host.disk.fails_until = now + length,
            Act::HangStore(length) => host.disk.hangs_until = now + length,
            Act::Calm => (stage.weather, host.doom) = (Weather::default(), None),
        }
    }

    /// A machine that went down while the store had failed may have lost affiliations, and only the
    /// members can give those back.
    fn start_gateway(&mut self) {
        let has_lost_state = self.stage.history.entries.iter().rev().find_map(|it| match it.fact {
            Fact::Crashed { has_lost_state, .. } => Some(has_lost_state),
            _ => None,
        });
        self.host.start(&mut self.stage);
        if has_lost_state == Some(true) {
            self.affiliate_console();
            if let Some(peer) = &mut self.peer {
                peer.agent.affiliate(&mut self.stage, Who::Bob, &[Group::Own]);
            }
        }
    }

    fn ask(&mut self, key: Key, by: Who, is_alert: bool, at: Option<iwf_adapters::Position>) {
        let stage = &mut self.stage;
        match (by, &mut self.peer) {
            (Who::Console, _) => self.console.ask(stage, key, by, is_alert, at),
            (Who::Bob, Some(peer)) => peer.agent.ask(stage, key, by, is_alert, at),
            (_, Some(peer)) if is_alert || peer.alerts.contains(&key) => {
                peer.change(stage, key, by, is_alert, None)
            }
            _ => {}
        }
    }

    fn transmit(&mut self, key: Key, site: Site, names_talkgroup: bool, kind: EventKind) {
        let Self { stage, host, .. } = self;
        if !host.can_hear(site) {
            return;
        }
        let via = Via::Air(site);
        let radios_alerts = Group::ALL.map(|group| Key { group, ..key });
        let radios_alerts = radios_alerts.into_iter().filter(|it| host.open_alert(*it).is_some());
        match kind {
            EventKind::Emergency { .. } => stage.record(Fact::Signal { key, via }),
            // A cancel that names no group of an open alert is for all the radio's alerts.
            EventKind::Cancel if names_talkgroup && host.open_alert(key).is_some() => {
                stage.record(Fact::Cancel { key, by: key.user, via })
            }
            EventKind::Cancel => {
                radios_alerts.for_each(|key| stage.record(Fact::Cancel { key, by: key.user, via }))
            }
            EventKind::Acknowledgement { .. } => {
                radios_alerts.for_each(|key| stage.record(Fact::Seen { key }))
            }
            EventKind::Affiliation => stage.record(Fact::Joined { key }),
            EventKind::Call if key.group.is_peers() => stage.record(Fact::Joined { key }),
            EventKind::Deregistration => {
                stage.record(Fact::Joined { key: Key { group: Group::Unmapped, ..key } })
            }
            _ => {}
        }
        let talkgroup = names_talkgroup.then(|| key.group.talkgroup());
        let event =
            RadioEvent { unit: key.user.unit(), talkgroup, channel: Channel::default(), kind };
        host.report(stage, site, LinkReport::Event(event));
    }
}
