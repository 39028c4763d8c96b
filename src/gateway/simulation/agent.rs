//! The SIP side of the peer and of the served client: it repeats a request until it is answered.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use iwf_adapters::Position;

use super::cast::{Group, Key, Node, Who};
use super::history::{Fact, Place, Postmark};
use super::stage::{Datagram, Meaning, Stage, call_id};
use crate::identity::ClientId;
use crate::mcptt::{Affiliation, Bodies, Booleans, Info, Pidf, Tuple, headers, location};
use crate::sip::{
    Advertised, Endpoint, Event, IncomingId, Method, NextHop, OutgoingRequest, OutgoingResponse,
    Request, RequestId, Source, Status, Transport,
};
use crate::time::earliest;

pub const CONTROLLING: &str = "sip:controlling@iwf.example.org";
pub const PARTICIPATING: &str = "sip:participating@iwf.example.org";
pub const PEER: &str = "sip:controlling@mc.example.org";
const PAUSE: Duration = Duration::from_secs(1);

/// Requests on one subject, from or to one user, go one at a time. No subject is affiliation.
type Lane = (Option<Key>, Who);

struct Letter {
    request: OutgoingRequest,
    meaning: Option<Meaning>,
    written: Place,
}

pub struct Agent {
    node: Node,
    endpoint: Endpoint,
    lanes: BTreeMap<Lane, VecDeque<Letter>>,
    in_flight: BTreeMap<RequestId, Lane>,
    pausing: VecDeque<(Instant, Lane)>,
    sent: u64,
}

pub struct Arrival {
    pub id: IncomingId,
    pub request: Request,
    pub info: Info,
    pub postmark: Postmark,
}

pub fn message(to: &str, info: &Info) -> OutgoingRequest {
    headers::message(to, PEER, PEER).part(info.to_part(Booleans::Wrapped))
}

impl Agent {
    pub fn new(node: Node, stage: &mut Stage) -> Self {
        Self {
            node,
            endpoint: Endpoint::new(stage.random.u64(..), Advertised::fixed(node.address())),
            lanes: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            pausing: VecDeque::new(),
            sent: 0,
        }
    }

    fn psi(&self) -> &'static str {
        if self.node == Node::Peer { CONTROLLING } else { PARTICIPATING }
    }

    /// The user raises an alert, or cancels that of `key`.
    pub fn ask(
        &mut self,
        stage: &mut Stage,
        key: Key,
        by: Who,
        is_alert: bool,
        at: Option<Position>,
    ) {
        let info = Info {
            request_uri: Some(key.group.id().to_string()),
            calling_user: Some(by.id()),
            alert: Some(is_alert),
            originated_by: (by != key.user).then(|| key.user.id()),
            client: Some(ClientId::derived_from(&by.id())),
            ..Info::default()
        };
        let report = at.map(|at| location::part(location::emergency_report(&at).into()));
        let request = report.into_iter().fold(message(self.psi(), &info), OutgoingRequest::part);
        let meaning = Meaning { key, canceller: (!is_alert).then_some(by), is_notification: false };
        self.post(stage, by, request, Some(meaning));
    }

    /// The served client sends the per-user form, and the peer the per-group form.
    pub fn affiliate(&mut self, stage: &mut Stage, user: Who, groups: &[Group]) {
        let (id, client) = (user.id(), ClientId::derived_from(&user.id()));
        let (entity, tuple) = if self.node == Node::Peer {
            let listed = Affiliation { client: Some(client), ..Default::default() };
            (groups[0].id().to_string(), Tuple { id: id.to_string(), affiliations: vec![listed] })
        } else {
            let listed = |it: &Group| Affiliation { group: Some(it.id()), ..Default::default() };
            let affiliations = groups.iter().map(listed).collect();
            (id.to_string(), Tuple { id: client.to_string(), affiliations })
        };
        let info =
            Info { request_uri: Some(entity.clone()), calling_user: Some(id), ..Info::default() };
        let request = OutgoingRequest::new(Method::Publish, self.psi(), PEER, self.psi());
        let request = headers::assert_service(request, PEER)
            .header("Event", headers::PRESENCE)
            .header("Expires", headers::FOR_EVER)
            .part(info.to_part(Booleans::Wrapped))
            .part(Pidf { entity, tuples: vec![tuple], p_id: None }.to_part());
        self.post(stage, user, request, None);
    }

    pub fn post(
        &mut self,
        stage: &mut Stage,
        user: Who,
        request: OutgoingRequest,
        meaning: Option<Meaning>,
    ) {
        let lane = (meaning.map(|meaning| meaning.key), user);
        let letters = self.lanes.entry(lane).or_default();
        letters.push_back(Letter { request, meaning, written: stage.history.next_place() });
        if letters.len() == 1 {
            self.send_first(stage, lane);
        }
    }

    fn send_first(&mut self, stage: &mut Stage, lane: Lane) {
        let Some(letter) = self.lanes[&lane].front() else { return };
        let (request, meaning, written) = (letter.request.clone(), letter.meaning, letter.written);
        let id = self.start(stage, request);
        self.in_flight.insert(id, lane);
        let transmit = self.endpoint.poll_transmit().unwrap();
        if let Some(meaning) = meaning {
            stage.meanings.insert(call_id(&transmit.bytes).to_owned(), meaning);
            stage.backdate(&transmit.bytes, written);
        }
        stage.transmit(self.node, transmit);
    }

    /// One transaction, in no order with the others.
    pub fn send_once(
        &mut self,
        stage: &mut Stage,
        request: OutgoingRequest,
        receipt_for: Option<Key>,
    ) {
        self.start(stage, request);
        let transmit = self.endpoint.poll_transmit().unwrap();
        stage.receipts.extend(receipt_for.map(|key| (call_id(&transmit.bytes).to_owned(), key)));
        stage.transmit(self.node, transmit);
    }

    fn start(&mut self, stage: &mut Stage, request: OutgoingRequest) -> RequestId {
        self.flush(stage);
        self.sent += 1;
        let (id, hop) =
            (RequestId(self.sent), NextHop::new(Transport::Udp, Node::Gateway.address()));
        self.endpoint.send_request(stage.now().instant, id, &hop, request);
        id
    }

    pub fn respond(&mut self, stage: &mut Stage, to: &Arrival, response: OutgoingResponse) {
        self.endpoint.respond(stage.now().instant, to.id, response);
        self.flush(stage);
    }

    /// A member answers a notification or a receipt.
    pub fn take_notice(&mut self, stage: &mut Stage, arrival: &Arrival) {
        let Arrival { info, postmark, .. } = arrival;
        if let (Some(is_alert), None) = (info.alert, info.alert_received) {
            let user = info.originated_by.as_ref().or(info.calling_user.as_ref()).unwrap();
            let group = Group::with_id(info.calling_group.as_ref().map(|id| id.as_str()));
            let key = Key { user: Who::with_id(user.as_str()), group };
            let member = Who::with_id(info.request_uri.as_ref().unwrap());
            stage.record(Fact::Told { key, member, is_alert, postmark: *postmark });
        }
        self.respond(stage, arrival, OutgoingResponse::new(Status::OK));
    }

    /// Gives the request that the datagram holds, unless it is a retransmission.
    pub fn receive(&mut self, stage: &mut Stage, datagram: Datagram) -> Option<Arrival> {
        let source = Source::udp(datagram.from.address());
        self.endpoint.handle_message(stage.now().instant, source, datagram.bytes, |_, _| true);
        let (id, request) = self.take_events(stage)?;
        let info = Bodies::read(request.parts().unwrap()).unwrap().info.unwrap_or_default();
        Some(Arrival { id, request, info, postmark: datagram.postmark })
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.endpoint.poll_deadline(), self.pausing.front().map(|(until, _)| *until)])
    }

    pub fn handle_timeout(&mut self, stage: &mut Stage) {
        let now = stage.now().instant;
        self.endpoint.handle_timeout(now);
        self.take_events(stage);
        while let Some((_, lane)) = self.pausing.pop_front_if(|(until, _)| *until <= now) {
            self.send_first(stage, lane);
        }
    }

    fn take_events(&mut self, stage: &mut Stage) -> Option<(IncomingId, Request)> {
        self.flush(stage);
        while let Some(event) = self.endpoint.poll_event() {
            let (id, is_final) = match event {
                Event::Request { id, request, .. } => return Some((id, request)),
                Event::Response { id, response } => (id, response.status().0 < 500),
                Event::Failed { id, .. } => (id, false),
                _ => continue,
            };
            let Some(lane) = self.in_flight.remove(&id) else { continue };
            if is_final {
                self.lanes.get_mut(&lane).unwrap().pop_front();
                self.send_first(stage, lane);
            } else {
                self.pausing.push_back((stage.now().after(PAUSE), lane));
            }
        }
        None
    }

    fn flush(&mut self, stage: &mut Stage) {
        while let Some(transmit) = self.endpoint.poll_transmit() {
            stage.transmit(self.node, transmit);
        }
    }
}
