//! A gateway with its peers, links, disk and clock all in memory.
//!
//! The peers answer OPTIONS and affiliation by themselves. Each MESSAGE waits for the test.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use iwf_adapters::{Channel, RadioEvent, Technology, Ticket, UnitId};

use super::*;
use crate::gateway::{Gateway, Legacy, LinkReport, Output, Rescue};
use crate::identity::LinkName;
use crate::procedures::{
    ActionResult, ActionTicket, AlertView, AuditEntry, Changes, Snapshot, StateKey,
};
use crate::sip::{Advertised, Source};
use crate::time::Now;

#[derive(Debug, Clone)]
pub struct Sent {
    pub to: SocketAddr,
    message: Message,
}

impl Deref for Sent {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Disk {
    Working,
    Failing,
    /// A commit waits until the disk works again.
    Hanging,
}

pub struct Rig {
    pub gateway: Gateway,
    pub now: Now,
    config: String,
    pub disk: Disk,
    unfinished_commit: Option<Arc<Changes>>,
    pub rescued: Changes,
    alerts: BTreeMap<String, String>,
    states: BTreeMap<StateKey, String>,
    pub audit: Vec<AuditEntry>,
    /// The addresses at which nothing arrives.
    pub down: Vec<&'static str>,
    /// Whether the peers answer PUBLISH and SUBSCRIBE by themselves.
    pub serves_presence: bool,
    seen: HashSet<String>,
    requests: VecDeque<Sent>,
    /// Every message so far, with retransmissions.
    pub wire: Vec<Sent>,
    /// What the links answer to each command.
    pub air_outcome: fn(&Command) -> Outcome,
    /// Whether the links keep their answers back, and the commands whose answers they owe.
    pub holds_air: bool,
    pub held_air: Vec<(LinkName, Ticket)>,
    air: Vec<(String, Command)>,
    pub media: calls::MediaPorts,
    result: Option<ActionResult>,
}

fn parse(config: &str) -> Arc<crate::config::Config> {
    Arc::new(crate::config::parse(config, Path::new("iwf.toml")).unwrap())
}

fn gateway(now: Now, config: &str, seed: u64) -> Gateway {
    Gateway::new(
        now,
        parse(config),
        Advertised::fixed("192.0.2.10:5060".parse().unwrap()),
        [seed, seed],
    )
}

impl Rig {
    pub fn new() -> Self {
        Self::with(&[])
    }

    /// Each change replaces a text of the usual configuration, or adds to it at a marker.
    pub fn with(changes: &[(&str, &str)]) -> Self {
        let mut rig = Self::unstarted(changes);
        rig.wait(0.1);
        rig
    }

    /// The radio has an alert on the peer's group, which the peer has confirmed.
    pub fn confirmed() -> Self {
        let mut rig = Self::new();
        rig.alarm(9001);
        let alert = rig.one();
        rig.confirm(&alert);
        rig.aired();
        rig
    }

    pub fn unstarted(changes: &[(&str, &str)]) -> Self {
        // Stored times must lie within the monotonic clock's past, even just after boot.
        let instant = Instant::now() + Duration::from_hours(100);
        let (now, config) =
            (Now { instant, wall: "2026-01-01T12:00:00Z".parse().unwrap() }, config(changes));
        Self {
            gateway: gateway(now, &config, 0),
            now,
            config,
            disk: Disk::Working,
            unfinished_commit: None,
            rescued: Changes::default(),
            alerts: BTreeMap::new(),
            states: BTreeMap::new(),
            audit: Vec::new(),
            down: Vec::new(),
            serves_presence: true,
            seen: HashSet::new(),
            requests: VecDeque::new(),
            wire: Vec::new(),
            air_outcome: |_| Outcome::Sent,
            holds_air: false,
            held_air: Vec::new(),
            air: Vec::new(),
            media: Default::default(),
            result: None,
        }
    }

    /// Every alert that is on the disk, closed ones too.
    pub fn stored_alerts(&self) -> impl Iterator<Item = crate::procedures::Alert> {
        self.alerts.values().map(|json| serde_json::from_str(json).unwrap())
    }

    pub fn snapshot(&self) -> Snapshot {
        let alerts = self.stored_alerts();
        let states = self
            .states
            .iter()
            .map(|(key, json)| (key.clone(), serde_json::from_str(json).unwrap()));
        let alerts = alerts.filter(crate::procedures::Alert::is_live).collect();
        Snapshot { alerts, states: states.collect() }
    }

    /// Loses all that is not on the disk, and starts again.
    pub fn crash(&mut self) {
        (self.rescued, self.disk) = (Changes::default(), Disk::Working);
        self.restart(None);
    }

    /// Starts again with the disk as it is, and with the rescue file.
    pub fn restart(&mut self, uptime: Option<Duration>) {
        let legacy = Legacy { stored: self.snapshot(), rescued: self.rescued.clone(), uptime };
        self.unfinished_commit = None;
        self.requests.clear();
        self.media = Default::default();
        self.gateway = gateway(self.now, &self.config, self.wire.len() as u64 + 1);
        self.gateway.handle_start(self.now, legacy);
        self.wait(0.1);
    }

    pub fn reload(&mut self, changes: &[(&str, &str)]) {
        self.config = config(changes);
        self.gateway.handle_reload(self.now, parse(&self.config));
        self.wait(0.1);
    }

    pub fn wait(&mut self, seconds: f64) {
        let end = self.now.instant + Duration::from_secs_f64(seconds);
        loop {
            self.settle();
            let next =
                self.gateway.poll_deadline().map_or(end, |due| due.clamp(self.now.instant, end));
            self.now = Now { instant: next, wall: self.now.wall + (next - self.now.instant) };
            if self.gateway.poll_deadline().is_none_or(|due| due > next) {
                return;
            }
            self.gateway.handle_timeout(self.now);
        }
    }

    fn settle(&mut self) {
        loop {
            if let Some(changes) = self.unfinished_commit.take_if(|_| self.disk != Disk::Hanging) {
                let result =
                    if self.disk == Disk::Working { Ok(()) } else { Err("disk full".to_owned()) };
                result.iter().for_each(|()| self.store(&changes));
                self.gateway.handle_committed(self.now, result);
            }
            match self.gateway.poll_output(self.now) {
                Some(Output::Commit(changes)) => self.unfinished_commit = Some(changes),
                Some(Output::Rescue(Rescue::Replace(changes))) => self.rescued = changes,
                Some(Output::Rescue(Rescue::Append(changes))) => self.rescued.append(changes),
                Some(Output::Rescue(Rescue::Remove)) => self.rescued = Changes::default(),
                Some(Output::Sip(transmit)) => {
                    let message =
                        Message { text: String::from_utf8(transmit.bytes.to_vec()).unwrap() };
                    self.arrive(Sent { to: transmit.to.address().unwrap(), message });
                }
                Some(Output::Air { link, ticket, command }) => {
                    let outcome = (self.air_outcome)(&command);
                    self.air
                        .extend((outcome == Outcome::Sent).then(|| (link.to_string(), command)));
                    match self.holds_air {
                        true => self.held_air.push((link, ticket)),
                        false => self.gateway.handle_link(
                            self.now,
                            &link,
                            LinkReport::Done(ticket, outcome),
                        ),
                    }
                }
                Some(Output::Media(command)) => {
                    if let Some(report) = self.media.execute(command) {
                        self.gateway.handle_media(self.now, report);
                    }
                }
                Some(Output::ActionDone { result, .. }) => self.result = Some(*result),
                Some(_) => {}
                None => return,
            }
        }
    }

    fn store(&mut self, changes: &Changes) {
        for (id, alert) in &changes.alerts {
            self.alerts.insert(id.to_string(), serde_json::to_string(alert).unwrap());
        }
        for (key, state) in &changes.states {
            match state {
                Some(state) => {
                    self.states.insert(key.clone(), serde_json::to_string(state).unwrap())
                }
                None => self.states.remove(key),
            };
        }
        self.audit.extend(changes.audit.iter().cloned());
    }

    fn arrive(&mut self, sent: Sent) {
        self.wire.push(sent.clone());
        if sent.status().is_some() || self.down.contains(&sent.to.to_string().as_str()) {
            return;
        }
        let is_presence = matches!(sent.method(), "PUBLISH" | "SUBSCRIBE") && self.serves_presence;
        if sent.method() == "OPTIONS" || is_presence {
            self.deliver(sent.to, &sent.response(200, &[]));
            if sent.method() == "SUBSCRIBE" {
                self.deliver(sent.to, &notify(&sent, true));
            }
        } else if self.seen.insert(sent.header("Via").unwrap().to_owned()) {
            self.requests.push_back(sent);
        }
    }

    pub fn deliver(&mut self, from: SocketAddr, message: &Message) {
        self.gateway.handle_sip(self.now, Source::udp(from), message.text.clone().into());
    }

    /// The requests that have come since the last call.
    pub fn take(&mut self) -> Vec<Sent> {
        self.requests.drain(..).collect()
    }

    /// The one request that has come.
    #[track_caller]
    pub fn one(&mut self) -> Sent {
        let [sent] =
            self.take().try_into().unwrap_or_else(|all| panic!("not one request: {all:#?}"));
        sent
    }

    #[track_caller]
    pub fn assert_quiet(&mut self) {
        assert!(self.requests.is_empty(), "{:#?}", self.requests);
    }

    pub fn answer(&mut self, sent: &Sent, status: u16) {
        self.answer_with(sent, status, &[]);
    }

    pub fn answer_with(&mut self, sent: &Sent, status: u16, headers: &[&str]) {
        self.deliver(sent.to, &sent.response(status, headers));
        self.wait(0.0);
    }

    /// Answers 200 to everything until the gateway is quiet, and gives it all in order.
    pub fn accept_all(&mut self) -> Vec<Sent> {
        let mut all = Vec::new();
        while let Some(sent) = self.requests.pop_front() {
            self.answer(&sent, 200);
            all.push(sent);
        }
        all
    }

    /// Sends a request. Its response may come later: see [`Self::response_to`].
    pub fn send(&mut self, from: &str, request: Message) -> Message {
        self.deliver(from.parse().unwrap(), &request);
        self.wait(0.0);
        request
    }

    pub fn response_to(&self, request: &Message) -> Option<Message> {
        let branch = |message: &Message| {
            message.header("Via").map(|via| via.split(';').nth(1).unwrap().to_owned())
        };
        let response = self
            .wire
            .iter()
            .rfind(|sent| sent.status().is_some() && branch(sent) == branch(request));
        response.map(|sent| sent.message.clone())
    }

    #[track_caller]
    pub fn exchange(&mut self, from: &str, request: Message) -> Message {
        let request = self.send(from, request);
        self.response_to(&request).expect("a response")
    }

    #[track_caller]
    pub fn ask(
        &mut self,
        from: &str,
        method: &str,
        uri: &str,
        headers: &[&str],
        parts: &[(&str, &str)],
    ) -> Message {
        self.exchange(from, Message::request(method, uri, from.parse().unwrap(), headers, parts))
    }

    /// A MESSAGE with an mcptt-info body of these elements.
    #[track_caller]
    pub fn tell(&mut self, from: &str, uri: &str, elements: &[(&str, &str)]) -> Message {
        self.ask(from, "MESSAGE", uri, &[], &[(INFO, &info(elements))])
    }

    /// The peer's 200 and its receipt.
    pub fn confirm(&mut self, sent: &Sent) {
        self.answer(sent, 200);
        self.receipt(sent, sent.value("mcptt-request-uri"));
    }

    pub fn receipt(&mut self, of: &Sent, group: Option<&str>) {
        let mut elements = vec![
            ("mcptt-request-uri", of.value("mcptt-calling-user-id").unwrap()),
            ("alert-ind-rcvd", "true"),
        ];
        elements.extend(group.map(|group| ("mcptt-calling-group-id", group)));
        elements
            .extend(["alert-ind", "mcptt-client-id"].map(|name| (name, of.value(name).unwrap())));
        assert_eq!(self.tell(&of.to.to_string(), PARTICIPATING, &elements).status(), Some(200));
    }

    /// A member raises or cancels an alert on our group.
    #[track_caller]
    pub fn member_alert(&mut self, user: &str, is_raised: bool) -> Message {
        self.ask(
            peer_of(user),
            "MESSAGE",
            CONTROLLING,
            &[],
            &[(INFO, &alert_body(OWN, user, is_raised))],
        )
    }

    /// The county tells the gateway of an alert on its group, or of the cancel.
    pub fn notify(&mut self, user: &str, is_raised: bool) {
        let body = notification_body(FIRE, user, is_raised);
        assert_eq!(
            self.ask(COUNTY, "MESSAGE", PARTICIPATING, &[], &[(INFO, &body)]).status(),
            Some(200)
        );
    }

    pub fn publish(&mut self, user: &str, headers: &[&str], pidf: &str) -> Message {
        let who = info(&[("mcptt-request-uri", OWN), ("mcptt-calling-user-id", user)]);
        let headers = [&["Event: presence"], headers].concat();
        self.ask(peer_of(user), "PUBLISH", CONTROLLING, &headers, &[(INFO, &who), (PIDF, pidf)])
    }

    #[track_caller]
    pub fn affiliate(&mut self, users: &[&str]) {
        for user in users {
            let response =
                self.publish(user, &[FOR_EVER], &presence(OWN, user, "client='urn:uuid:1'"));
            assert_eq!(response.status(), Some(200), "{}", response.text);
        }
    }

    pub fn hear(&mut self, link: &str, unit: u32, talkgroup: Option<u32>, kind: EventKind) {
        let event = RadioEvent {
            unit: dmr(unit),
            talkgroup: talkgroup.map(Talkgroup),
            channel: CHANNEL,
            kind,
        };
        self.gateway.handle_link(self.now, &link.parse().unwrap(), LinkReport::Event(event));
        self.wait(0.0);
    }

    /// What radio 100101 does on site 1.
    pub fn radio(&mut self, talkgroup: u32, kind: EventKind) {
        self.hear("site-1", 100_101, Some(talkgroup), kind);
    }

    pub fn alarm(&mut self, talkgroup: u32) {
        self.radio(talkgroup, emergency(Cause::Alarm));
    }

    pub fn locate(&mut self, lat: f64, lon: f64) {
        self.hear("site-1", 100_101, None, EventKind::Position(Position::new(lat, lon).unwrap()));
    }

    /// What has gone on the air since the last call, a line for each transmission.
    pub fn aired(&mut self) -> Vec<String> {
        let group =
            |talkgroup: Option<Talkgroup>| talkgroup.map(|id| id.to_string()).unwrap_or_default();
        let line = |(link, command)| match command {
            Command::Acknowledge { unit, .. } => format!("{link} ack {unit}"),
            Command::Alarm { from, talkgroup } => {
                format!("{link}/{} alarm from {}", group(talkgroup), from.0)
            }
            Command::Text { to: Destination::Group(to), text, .. } => {
                format!("{link}/{} {text}", group(to))
            }
            Command::Text { to: Destination::Unit(to, _), text, .. } => {
                format!("{link} to {to}: {text}")
            }
        };
        self.air.drain(..).map(line).collect()
    }

    /// How many acknowledgements have gone on the air since the last call.
    pub fn acks(&mut self) -> usize {
        self.aired().iter().filter(|line| line.contains(" ack ")).count()
    }

    pub fn act(&mut self, action: Action) -> Option<ActionResult> {
        self.gateway.handle_action(self.now, ActionTicket(0), "desk-1", action);
        self.wait(0.0);
        self.take_result()
    }

    pub fn take_result(&mut self) -> Option<ActionResult> {
        self.result.take()
    }

    pub fn cancel_as_operator(&mut self) {
        let alert = self.alert().id;
        self.act(Action::Cancel { alert: alert.into(), note: None, force: false })
            .unwrap()
            .unwrap();
    }

    pub fn open(&self) -> Vec<AlertView> {
        self.gateway.procedures().open_alerts()
    }

    /// The one open alert.
    #[track_caller]
    pub fn alert(&self) -> AlertView {
        let [alert] =
            self.open().try_into().unwrap_or_else(|all| panic!("not one alert: {all:#?}"));
        alert
    }

    pub fn group(&self, id: &str) -> crate::procedures::GroupView {
        self.gateway
            .procedures()
            .group_views()
            .into_iter()
            .find(|group| group.id.as_str() == id)
            .unwrap()
    }
}

pub const CHANNEL: Channel = Channel { site: 1, slot: 2, access_code: 1 };

pub fn dmr(unit: u32) -> UnitId {
    UnitId::new(Technology::Dmr, unit)
}

pub fn emergency(cause: Cause) -> EventKind {
    EventKind::Emergency { cause, position: None }
}

pub fn peer_of(user: &str) -> &'static str {
    if user.ends_with("city.example.org") { CITY } else { COUNTY }
}

pub const NOTHING: [&str; 0] = [];
