//! An MCPTT server that keeps everything in memory. It shares no procedure with the gateway.

use std::collections::{BTreeMap, BTreeSet};

use super::agent::{Agent, Arrival, PARTICIPATING, message};
use super::cast::{Group, Key, Node, Receipts, Reception, Who};
use super::history::{Fact, Postmark};
use super::stage::{Datagram, Meaning, Stage};
use crate::mcptt::{Affiliation, Info, Pidf, Tuple, headers};
use crate::sip::{Dialog, DialogId, Method, OutgoingResponse, Status};

pub struct Peer {
    pub agent: Agent,
    pub alerts: BTreeSet<Key>,
    /// The gateway's users on the peer's groups.
    pub affiliated: BTreeSet<Key>,
    etags: BTreeMap<Key, String>,
    subscriptions: BTreeMap<DialogId, Dialog>,
}

impl Peer {
    pub fn start(stage: &mut Stage) -> Self {
        stage.record(Fact::PeerStarted);
        let mut agent = Agent::new(Node::Peer, stage);
        agent.affiliate(stage, Who::Bob, &[Group::Own]);
        Self {
            agent,
            alerts: BTreeSet::new(),
            affiliated: BTreeSet::new(),
            etags: BTreeMap::new(),
            subscriptions: BTreeMap::new(),
        }
    }

    pub fn receive(&mut self, stage: &mut Stage, datagram: Datagram) {
        let Some(arrival) = self.agent.receive(stage, datagram) else { return };
        let group = Group::with_id(arrival.info.request_uri.as_deref());
        let user = arrival.info.calling_user.as_ref().map(|id| Who::with_id(id.as_str()));
        let sender = Key { user: user.unwrap_or(Who::Unknown), group };
        match arrival.request.method() {
            Method::Options => self.answer(stage, &arrival, Status::OK),
            _ if stage.chance(stage.weather.overload) => {
                let response = OutgoingResponse::new(Status(503));
                let response = match stage.random.u8(..3) {
                    0 => response,
                    seconds => response.header("Retry-After", seconds),
                };
                self.agent.respond(stage, &arrival, response);
            }
            Method::Publish => self.publish(stage, &arrival, sender),
            Method::Subscribe => self.subscribe(stage, &arrival, sender),
            _ if group.is_peers() => self.control(stage, &arrival, sender),
            _ => self.agent.take_notice(stage, &arrival),
        }
    }

    fn answer(&mut self, stage: &mut Stage, arrival: &Arrival, status: Status) {
        self.agent.respond(stage, arrival, OutgoingResponse::new(status));
    }

    /// TS 24.379 12.1.3.1 and 12.1.3.2.
    fn control(&mut self, stage: &mut Stage, arrival: &Arrival, sender: Key) {
        let Arrival { info, postmark, .. } = arrival;
        let originator = info.originated_by.as_ref().map(|id| Who::with_id(id.as_str()));
        let key = Key { user: originator.unwrap_or(sender.user), ..sender };
        let is_alert = info.alert.unwrap();
        match stage.variant.reception(key.group) {
            Reception::Takes => {}
            reception => {
                if is_alert {
                    stage.record(Fact::PeerDeclined { key });
                }
                let is_refused = is_alert && reception == Reception::Refuses;
                let status = if is_refused { Status::FORBIDDEN } else { Status::OK };
                return self.answer(stage, arrival, status);
            }
        }
        // Servers differ on the cancel of an alert that they do not have.
        if !is_alert && !self.alerts.contains(&key) && stage.chance(50) {
            stage.record(Fact::PeerTook { key, is_alert, postmark: Some(*postmark) });
            return self.answer(stage, arrival, Status::NOT_FOUND);
        }
        self.change(stage, key, sender.user, is_alert, Some(*postmark));
        self.answer(stage, arrival, Status::OK);
        if is_alert && self.affiliated.insert(sender) {
            self.send_late_alerts(stage, sender);
        }
        if stage.variant.receipts != Receipts::Never {
            let names_group = stage.variant.receipts == Receipts::WithGroup;
            let receipt = Info {
                request_uri: Some(sender.user.id().to_string()),
                calling_group: names_group.then(|| key.group.id()),
                client: info.client.clone(),
                alert: Some(is_alert),
                alert_received: Some(true),
                ..Info::default()
            };
            self.agent.send_once(stage, message(PARTICIPATING, &receipt), is_alert.then_some(key));
        }
    }

    /// Opens or closes an alert, and tells every other affiliated user.
    pub fn change(
        &mut self,
        stage: &mut Stage,
        key: Key,
        by: Who,
        is_alert: bool,
        postmark: Option<Postmark>,
    ) {
        stage.record(Fact::PeerTook { key, is_alert, postmark });
        let _ = if is_alert { self.alerts.insert(key) } else { self.alerts.remove(&key) };
        let others = self.affiliated.iter().filter(|it| it.group == key.group && it.user != by);
        let others: Vec<Who> = others.map(|it| it.user).collect();
        if others.is_empty() && !is_alert && postmark.is_none() {
            stage.record(Fact::PeerToldNobody { key });
        }
        for member in others {
            self.notify(stage, member, key, (!is_alert).then_some(by));
        }
    }

    fn notify(&mut self, stage: &mut Stage, member: Who, key: Key, canceller: Option<Who>) {
        let by = canceller.unwrap_or(key.user);
        let info = Info {
            request_uri: Some(member.id().to_string()),
            calling_user: Some(by.id()),
            calling_group: Some(key.group.id()),
            alert: Some(canceller.is_none()),
            originated_by: (by != key.user).then(|| key.user.id()),
            ..Info::default()
        };
        let meaning = Meaning { key, canceller, is_notification: true };
        self.agent.post(stage, member, message(PARTICIPATING, &info), Some(meaning));
    }

    /// 12.1.3.4.
    fn send_late_alerts(&mut self, stage: &mut Stage, member: Key) {
        for key in self.alerts.clone() {
            if key.group == member.group && key.user != member.user {
                self.notify(stage, member.user, key, None);
            }
        }
    }

    /// 9.2.2.3.3 and RFC 3903.
    fn publish(&mut self, stage: &mut Stage, arrival: &Arrival, member: Key) {
        let if_match = arrival.request.header("SIP-If-Match");
        if if_match.as_ref().is_some_and(|etag| self.etags.get(&member).is_none_or(|it| it != etag))
        {
            return self.answer(stage, arrival, Status::CONDITIONAL_REQUEST_FAILED);
        }
        let (expires, etag) =
            (arrival.request.expires().unwrap(), stage.random.u64(..).to_string());
        let response = OutgoingResponse::new(Status::OK).header("Expires", expires);
        self.agent.respond(stage, arrival, response.header("SIP-ETag", &etag));
        if expires == 0 {
            self.affiliated.remove(&member);
            self.etags.remove(&member);
            return;
        }
        self.etags.insert(member, etag);
        if self.affiliated.insert(member) || if_match.is_none() {
            self.send_late_alerts(stage, member);
        }
    }

    /// 9.2.2.3.4 and 9.2.2.3.5.
    fn subscribe(&mut self, stage: &mut Stage, arrival: &Arrival, member: Key) {
        let known = arrival.request.dialog_id().map(|id| self.subscriptions.remove(&id));
        let mut dialog = match known {
            Some(Some(dialog)) => dialog,
            Some(None) => return self.answer(stage, arrival, Status::DOES_NOT_EXIST),
            None => Dialog::accept(&arrival.request, stage.random.u64(..)),
        };
        let expires = arrival.request.expires().unwrap();
        let response = dialog.response(Status::OK).header("Expires", expires);
        self.agent.respond(stage, arrival, response.contact("controlling", ""));
        if expires == 0 {
            return;
        }
        let listed = self.affiliated.contains(&member).then(Affiliation::default);
        let tuple =
            Tuple { id: member.user.id().to_string(), affiliations: Vec::from_iter(listed) };
        let pidf = Pidf { entity: member.group.id().to_string(), tuples: vec![tuple], p_id: None };
        let notify = dialog
            .request(Method::Notify)
            .contact("controlling", "")
            .header("Event", headers::PRESENCE)
            .header("Subscription-State", "active")
            .part(pidf.to_part());
        self.agent.send_once(stage, notify, None);
        self.subscriptions.insert(dialog.id(), dialog);
    }
}
