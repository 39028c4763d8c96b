//! The real gateway, in a stand-in for the runtime that records all that goes in and out.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use iwf_adapters::{
    Cause, Channel, Command, Destination, EventKind, Health, Outcome, RadioEvent, Technology,
    Ticket, UnitId,
};

use super::Sabotage;
use super::cast::{Group, Key, Node, RESERVED_UNIT, Site, Who};
use super::disk::{Disk, key_of};
use super::history::{Fact, Place, Transmission, Via};
use super::script::Act;
use super::stage::{Datagram, Event, Stage, call_id};
use crate::config::Config;
use crate::gateway::{Gateway, Legacy, LinkReport, Output, Rescue};
use crate::procedures::{Action, ActionTicket, AlertId, AlertState, Changes};
use crate::sip::{Advertised, Source, Transmit};

/// A commit that takes longer counts as a failure of the store.
const LONGEST_COMMIT: Duration = Duration::from_secs(2);
/// How long a SIP server absorbs the retransmissions of a request.
const TIMER_J: Duration = Duration::from_secs(32);
const AIR_TIME: Duration = Duration::from_millis(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CrashPoint {
    Anywhere,
    BeforeCommit,
    /// The commit is durable, and the gateway has not been told.
    BeforeReport,
    /// The gateway has been told, and this many outputs have gone.
    AfterOutputs(u8),
}

/// A crash at a commit that is still to come.
#[derive(Debug, Clone, Copy)]
pub struct Doom {
    pub point: CrashPoint,
    pub spared_commits: u8,
    pub downtime: Duration,
}

struct Commit {
    changes: Arc<Changes>,
    place: Place,
    at: Duration,
}

/// What a crash takes with it.
pub struct Process {
    pub gateway: Gateway,
    pub started: Duration,
    commit: Option<Commit>,
    has_commit_failed: bool,
    /// Outputs have gone ahead of a commit that failed or hung, and the disk has not caught up.
    is_ahead_of_disk: bool,
    /// The last place at which no output was waiting for the store.
    unblocked: Place,
    is_blocked: bool,
    /// When each request came, by Call-ID, and whether it is an alert that awaits its answer.
    requests: HashMap<String, (Duration, Option<Key>)>,
    raising: HashMap<ActionTicket, Key>,
}

pub struct Host {
    pub process: Option<Process>,
    pub disk: Disk,
    pub doom: Option<Doom>,
    pub is_link_up: [bool; 2],
    /// Counts the starts.
    pub run: u32,
    config: Arc<Config>,
    sabotage: Option<Sabotage>,
    /// All that happened before this place is on the disk.
    durable: Place,
    /// The same for the rescue file.
    rescued: Place,
    /// When the machine last restarted.
    booted: Option<Duration>,
    shown: BTreeMap<Key, (AlertId, u32, AlertState)>,
}

impl Process {
    fn has_store_failed(&self, now: Duration) -> bool {
        self.is_ahead_of_disk || self.is_store_failing(now)
    }

    pub fn is_store_failing(&self, now: Duration) -> bool {
        self.has_commit_failed
            || self.commit.as_ref().is_some_and(|it| now - it.at >= LONGEST_COMMIT)
    }
}

impl Host {
    pub fn new(config: Arc<Config>, sabotage: Option<Sabotage>) -> Self {
        Self {
            process: None,
            disk: Disk::default(),
            doom: None,
            is_link_up: [true; 2],
            run: 0,
            config,
            sabotage,
            durable: 0,
            rescued: 0,
            booted: None,
            shown: BTreeMap::new(),
        }
    }

    pub fn start(&mut self, stage: &mut Stage) {
        stage.record(Fact::Started);
        let seeds = [stage.random.u64(..), stage.random.u64(..)];
        let advertised = Advertised::fixed(Node::Gateway.address());
        let mut gateway = Gateway::new(stage.now(), Arc::clone(&self.config), advertised, seeds);
        let (stored, rescued) = (self.disk.read(), self.disk.rescued.clone());
        let uptime = self.booted.map(|at| stage.elapsed() - at);
        gateway.handle_start(stage.now(), Legacy { stored, rescued, uptime });
        self.run += 1;
        self.process = Some(Process {
            gateway,
            started: stage.elapsed(),
            commit: None,
            has_commit_failed: false,
            is_ahead_of_disk: false,
            unblocked: stage.history.next_place(),
            is_blocked: false,
            requests: HashMap::new(),
            raising: HashMap::new(),
        });
        self.watch_alerts(stage, false);
        self.rescued = stage.history.next_place();
        if self.disk.rescued.is_empty() {
            self.durable = self.rescued;
        }
        for site in Site::ALL {
            self.set_link(stage, site, self.is_link_up[site as usize]);
        }
    }

    pub fn crash(&mut self, stage: &mut Stage, point: CrashPoint, downtime: Duration) {
        let Some(process) = self.process.take() else { return };
        let is_reboot = stage.chance(50);
        let has_lost_state = is_reboot
            && (process.has_store_failed(stage.elapsed()) || !self.disk.rescued.is_empty());
        if is_reboot {
            (self.booted, self.rescued) = (Some(stage.elapsed()), 0);
            self.disk.rescue(Rescue::Remove);
        }
        stage.history.forget_from(self.durable.max(self.rescued));
        stage.record(Fact::Crashed { point, is_reboot, has_lost_state });
        stage.schedule(downtime, Event::Act(Act::StartGateway));
        self.doom = None;
    }

    pub fn set_link(&mut self, stage: &mut Stage, site: Site, is_up: bool) {
        self.is_link_up[site as usize] = is_up;
        if is_up || self.sabotage != Some(Sabotage::HidesLinkFaults) {
            let health = if is_up { Health::Up } else { Health::Down("unplugged".into()) };
            self.report(stage, site, LinkReport::Health(health));
        }
    }

    pub fn can_hear(&self, site: Site) -> bool {
        self.process.is_some() && self.is_link_up[site as usize]
    }

    pub fn report(&mut self, stage: &mut Stage, site: Site, mut report: LinkReport) {
        if let LinkReport::Event(RadioEvent { kind: kind @ EventKind::Call, .. }) = &mut report {
            match self.sabotage {
                Some(Sabotage::TakesCallsForEmergencies) => {
                    *kind = EventKind::Emergency { cause: Cause::Call, position: None };
                }
                Some(Sabotage::TakesCallsForCancels) => *kind = EventKind::Cancel,
                _ => {}
            }
        }
        let Some(process) = &mut self.process else { return };
        process.gateway.handle_link(stage.now(), &site.link(), report);
        self.drain(stage, None);
    }

    /// The alert that the console shows for `key`.
    pub fn open_alert(&self, key: Key) -> Option<AlertId> {
        self.shown.get(&key).filter(|_| self.process.is_some()).map(|(id, ..)| *id)
    }

    pub fn operate(&mut self, stage: &mut Stage, key: Key, action: Action) {
        let Some(process) = &mut self.process else { return };
        let (ticket, via) = (ActionTicket(stage.history.next_place() as u64), Via::Operator);
        stage.record(match action {
            Action::Raise { .. } => {
                process.raising.insert(ticket, key);
                Fact::Signal { key, via }
            }
            Action::Cancel { .. } => Fact::Cancel { key, by: Who::Gateway, via },
            _ => Fact::Seen { key },
        });
        process.gateway.handle_action(stage.now(), ticket, "desk", action);
        self.drain(stage, None);
    }

    pub fn receive(&mut self, stage: &mut Stage, datagram: Datagram) {
        let Some(process) = &mut self.process else { return };
        let Datagram { from, bytes, postmark, .. } = datagram;
        let (id, now) = (call_id(&bytes), stage.elapsed());
        if let Some(meaning) = stage.meanings.get(id).copied()
            && process.requests.get(id).is_none_or(|(at, _)| now - *at >= TIMER_J)
        {
            let key = meaning.key;
            let via = match meaning.is_notification {
                true => Via::Notification(postmark),
                false => Via::Request(postmark),
            };
            stage.record(match meaning.canceller {
                Some(by) => Fact::Cancel { key, by, via },
                None => Fact::Signal { key, via },
            });
            process
                .requests
                .insert(id.to_owned(), (now, meaning.canceller.is_none().then_some(key)));
        }
        if bytes.starts_with(b"PUBLISH")
            && process.requests.insert(id.to_owned(), (now, None)).is_none()
        {
            let member = if from == Node::Peer { Who::Bob } else { Who::Console };
            stage.record(Fact::Affiliated { member });
        }
        if let Some(&Key { user, .. }) = stage.receipts.get(id) {
            stage.record(Fact::Receipt { user, postmark });
        }
        process.gateway.handle_sip(stage.now(), Source::udp(from.address()), bytes);
        self.drain(stage, None);
    }

    pub fn handle_timeout(&mut self, stage: &mut Stage) {
        let Some(process) = &mut self.process else { return };
        process.gateway.handle_timeout(stage.now());
        self.drain(stage, None);
    }

    pub fn end_commit(&mut self, stage: &mut Stage) {
        let Some(process) = &mut self.process else { return };
        let doom = self.doom.filter(|doom| doom.spared_commits == 0);
        self.doom.iter_mut().for_each(|it| it.spared_commits = it.spared_commits.saturating_sub(1));
        if let Some(Doom { point: point @ CrashPoint::BeforeCommit, downtime, .. }) = doom {
            return self.crash(stage, point, downtime);
        }
        process.is_ahead_of_disk = process.is_store_failing(stage.elapsed());
        let commit = process.commit.take().unwrap();
        process.has_commit_failed = stage.elapsed() < self.disk.fails_until;
        if !process.has_commit_failed {
            if self.sabotage != Some(Sabotage::ReportsCommitsUnwritten) {
                self.disk.write(stage, &commit.changes);
            }
            self.durable = commit.place;
        }
        let result = if process.has_commit_failed { Err("disk full".to_owned()) } else { Ok(()) };
        let outputs = match doom.map(|doom| doom.point) {
            Some(CrashPoint::AfterOutputs(count)) => Some(count),
            _ => None,
        };
        if doom.is_none() || outputs.is_some() {
            process.gateway.handle_committed(stage.now(), result);
            self.drain(stage, outputs);
        }
        if let Some(Doom { point, downtime, .. }) = doom {
            self.crash(stage, point, downtime);
        }
    }

    fn drain(&mut self, stage: &mut Stage, most: Option<u8>) {
        self.watch_alerts(stage, true);
        if let Some(process) = self.process.as_mut().filter(|it| !it.is_blocked) {
            process.unblocked = stage.history.next_place();
        }
        for _ in 0..most.map_or(usize::MAX, usize::from) {
            let Some(process) = &mut self.process else { return };
            let Some(output) = process.gateway.poll_output(stage.now()) else {
                process.is_blocked =
                    process.commit.is_some() && process.gateway.store_fault().is_none();
                process.is_ahead_of_disk &= process.commit.is_some();
                return;
            };
            match output {
                Output::Sip(transmit) => self.send(stage, transmit),
                Output::Air { link, ticket, command } => {
                    self.air(stage, Site::of(&link), ticket, command)
                }
                Output::Commit(changes) => {
                    let (place, at) = (stage.history.next_place(), stage.elapsed());
                    process.commit = Some(Commit { changes, place, at });
                    let longest = if stage.chance(stage.weather.delay) { 400 } else { 8 };
                    let time = stage.millis(1..longest) + self.disk.hangs_until.saturating_sub(at);
                    stage.schedule(time, Event::CommitEnds(self.run));
                }
                Output::Rescue(order) => {
                    let is_gone = matches!(order, Rescue::Remove);
                    self.rescued = if is_gone { 0 } else { stage.history.next_place() };
                    self.disk.rescue(order);
                }
                Output::ActionDone { ticket, .. } => {
                    if let Some(key) = process.raising.remove(&ticket) {
                        self.note_acknowledgement(stage, key, None);
                    }
                }
                _ => {}
            }
        }
    }

    fn send(&mut self, stage: &mut Stage, transmit: Transmit) {
        let Some(process) = &mut self.process else { return };
        if transmit.bytes.starts_with(b"PUBLISH") {
            stage.record(Fact::Published);
        } else if transmit.bytes.starts_with(b"SIP/2.0 2")
            && let Some((_, alert)) = process.requests.get_mut(call_id(&transmit.bytes))
            && let Some(key) = alert.take()
        {
            self.note_acknowledgement(stage, key, None);
        }
        stage.transmit(Node::Gateway, transmit);
    }

    fn note_acknowledgement(&self, stage: &mut Stage, key: Key, site: Option<Site>) {
        let Some(process) = &self.process else { return };
        let has_store_failed = process.has_store_failed(stage.elapsed());
        stage.record(Fact::Acknowledged {
            key,
            site,
            decided: process.unblocked,
            has_store_failed,
        });
    }

    fn air(&mut self, stage: &mut Stage, site: Site, ticket: Ticket, command: Command) {
        let is_up = self.is_link_up[site as usize];
        let outcome = if is_up { Outcome::Sent } else { Outcome::Failed("unplugged".into()) };
        stage.schedule(AIR_TIME, Event::Link(self.run, site, LinkReport::Done(ticket, outcome)));
        let (from, talkgroup, what) = match command {
            _ if !is_up => return,
            Command::Acknowledge { unit, talkgroup, .. } => {
                let key = Key { user: Who::with_unit(unit), group: Group::on(talkgroup) };
                return self.note_acknowledgement(stage, key, Some(site));
            }
            Command::Alarm { from, talkgroup } => {
                // A repeater hands it back.
                let event = RadioEvent {
                    unit: UnitId::new(Technology::Dmr, from.0),
                    talkgroup,
                    channel: Channel::default(),
                    kind: EventKind::Emergency { cause: Cause::Alarm, position: None },
                };
                stage.schedule(AIR_TIME, Event::Link(self.run, site, LinkReport::Event(event)));
                (from, talkgroup, Transmission::Alarm)
            }
            Command::Text { from, to: Destination::Group(talkgroup), text } => match &text {
                _ if text.starts_with("EMERGENCY") => {
                    (from, talkgroup, Transmission::Emergency(Who::named_in(&text)))
                }
                _ if text.starts_with("CANCELLED") => {
                    (from, talkgroup, Transmission::Cancelled(Who::named_in(&text)))
                }
                _ => return,
            },
            Command::Text { .. } => return,
        };
        assert_eq!(from.0, RESERVED_UNIT, "the gateway transmitted under a real radio's ID");
        stage.record(Fact::Aired { site, group: Group::on(talkgroup), what });
    }

    /// Records how the list of open alerts has changed.
    fn watch_alerts(&mut self, stage: &mut Stage, may_begin: bool) {
        let Some(process) = &self.process else { return };
        let mut before = std::mem::take(&mut self.shown);
        for view in process.gateway.procedures().open_alerts() {
            let (key, state) = (key_of(&view.user, view.group.as_ref()), view.state);
            let earlier = before.remove(&key);
            let emergency = earlier.map(|(id, emergencies, _)| (id, emergencies));
            if may_begin && emergency != Some((view.id, view.emergencies)) {
                stage.record(Fact::Began { key });
            }
            if earlier != Some((view.id, view.emergencies, state)) {
                stage.record(Fact::Shown { key, state });
            }
            let twin = self.shown.insert(key, (view.id, view.emergencies, state));
            assert!(twin.is_none(), "two alerts are open for {key:?}");
        }
        for key in before.into_keys() {
            stage.record(Fact::Shown { key, state: AlertState::Cancelled });
        }
    }
}
