//! A small MCPTT system: it controls its own groups, and serves its own users. It allows everything.

use std::collections::{BTreeSet, HashMap};

use iwf_adapters::Position;

use super::{FREE_PORT, Fault, Seen};
use crate::config::SipSettings;
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Affiliation, Bodies, Booleans, Info, Pidf, headers, location};
use crate::runtime::seed;
use crate::runtime::sip::Agent;
use crate::sip::{
    Dialog, DialogId, Event, IncomingId, Listener, Method, NextHop, OutgoingRequest,
    OutgoingResponse, Part, Request, RequestId, Status, Transport,
};

/// What a MESSAGE says of a user's alert.
#[derive(Debug, Clone, PartialEq)]
pub struct Alert {
    pub user: UserId,
    pub group: GroupId,
    pub position: Option<Position>,
    /// Set in a cancel.
    pub cancelled_by: Option<UserId>,
}

/// What the system asked of the gateway.
#[derive(Debug, Clone, PartialEq)]
pub enum Deed {
    /// The first NOTIFY of the gateway's subscription.
    ConfirmAffiliation(GroupId),
    Receipt(Alert),
    Announce(Alert),
    Affiliate(UserId, GroupId),
}

pub struct McpttSystem {
    agent: Agent,
    settings: SipSettings,
    domain: String,
    gateway_id: UserId,
    gateway: Option<(NextHop, SipSettings)>,
    /// The open alerts on the system's own groups.
    alerts: BTreeSet<(UserId, GroupId)>,
    subscriptions: HashMap<DialogId, Dialog>,
    asked: HashMap<RequestId, Deed>,
}

impl McpttSystem {
    pub(super) fn bind(domain: &str, gateway_domain: &str) -> Result<Self, Fault> {
        let settings = SipSettings {
            listen: vec![Listener { transport: Transport::Udp, address: FREE_PORT }],
            advertise: None,
            participating_psi: format!("sip:participating@{domain}").parse()?,
            controlling_psi: format!("sip:controlling@{domain}").parse()?,
            tls: None,
        };
        Ok(Self {
            agent: Agent::bind(&settings, seed()?)?,
            settings,
            domain: domain.to_owned(),
            gateway_id: format!("sip:gateway@{gateway_domain}").parse()?,
            gateway: None,
            alerts: BTreeSet::new(),
            subscriptions: HashMap::new(),
            asked: HashMap::new(),
        })
    }

    pub fn listeners(&self) -> Vec<Listener> {
        self.agent.sockets.listeners()
    }

    pub fn connect(&mut self, gateway: Listener, settings: SipSettings) {
        self.gateway = Some((NextHop::new(gateway.transport, gateway.address), settings));
    }

    pub fn open_alerts(&self) -> Vec<(UserId, GroupId)> {
        self.alerts.iter().cloned().collect()
    }

    /// One of the system's users raises or cancels an alert, on any group.
    pub fn announce(&mut self, alert: Alert) {
        let sender = alert.cancelled_by.as_ref().unwrap_or(&alert.user);
        let mut info = Info {
            calling_user: Some(sender.clone()),
            alert: Some(alert.cancelled_by.is_none()),
            originated_by: Some(alert.user.clone()).filter(|user| user != sender),
            ..Info::default()
        };
        let is_gateways = alert.group.domain() != Some(&self.domain);
        if is_gateways {
            info.request_uri = Some(alert.group.to_string());
            info.client = Some(ClientId::derived_from(sender));
        } else {
            info.request_uri = Some(self.gateway_id.to_string());
            info.calling_group = Some(alert.group.clone());
            self.record(&alert);
        }
        let report = alert.position.map(|at| location::emergency_report(&at).into());
        self.message(is_gateways, &info, report.map(location::part), Deed::Announce(alert));
    }

    /// One of the system's users affiliates to a group of the gateway's.
    pub fn affiliate(&mut self, user: UserId, group: GroupId) {
        let Some((hop, gateway)) = &self.gateway else { return };
        let (to, from) =
            (gateway.controlling_psi.as_str(), self.settings.participating_psi.as_str());
        let request = OutgoingRequest::new(Method::Publish, to, from, to);
        let request = headers::presence(request, from, headers::FOR_EVER)
            .part(Info::about(&group, &user).to_part(Booleans::Wrapped))
            .part(affiliated(&user, &group));
        self.asked.insert(self.agent.send(hop, request), Deed::Affiliate(user, group));
    }

    pub(super) async fn next(&mut self) -> Seen {
        loop {
            let seen = match self.agent.next_event().await {
                Event::Request { id, request, .. } => self.serve(id, &request),
                Event::Response { id, response } => {
                    self.asked.remove(&id).map(|deed| match response.status() {
                        status if status.is_success() => Seen::Accepted(deed),
                        status => Seen::Refused(deed, status.to_string()),
                    })
                }
                Event::Failed { id, failure } => {
                    self.asked.remove(&id).map(|deed| Seen::Refused(deed, failure.to_string()))
                }
                _ => None,
            };
            if let Some(seen) = seen {
                return seen;
            }
        }
    }

    fn serve(&mut self, id: IncomingId, request: &Request) -> Option<Seen> {
        let bodies = request.parts().ok().and_then(|parts| Bodies::read(parts).ok());
        let Bodies { info, location, .. } = bodies.unwrap_or_default();
        let status = match (request.method(), info) {
            (Method::Message, Some(info)) => {
                self.agent.respond(id, OutgoingResponse::new(Status::OK));
                let report = location.and_then(|body| location::parse_report(&body).ok());
                return self.take_message(request, info, report.and_then(|it| it.position));
            }
            (Method::Subscribe, Some(info)) => match info.request_group().zip(info.calling_user) {
                Some((group, user)) => {
                    self.take_subscription(id, request, &user, group);
                    return None;
                }
                None => Status::BAD_REQUEST,
            },
            (Method::Options, _) | (Method::Publish, Some(_)) => Status::OK,
            (Method::Message | Method::Subscribe | Method::Publish, None) => Status::BAD_REQUEST,
            _ => Status::METHOD_NOT_ALLOWED,
        };
        self.agent.respond(id, OutgoingResponse::new(status));
        None
    }

    fn take_message(
        &mut self,
        request: &Request,
        info: Info,
        position: Option<Position>,
    ) -> Option<Seen> {
        if info.alert_received == Some(true) {
            return Some(Seen::Receipt(info.request_user()?));
        }
        let is_for_group = request.uri() == self.settings.controlling_psi.as_str();
        let sender = info.calling_user.clone()?;
        let alert = Alert {
            user: info.originated_by.clone().unwrap_or(sender.clone()),
            group: if is_for_group { info.request_group() } else { info.calling_group.clone() }?,
            position,
            cancelled_by: (!info.alert?).then(|| sender.clone()),
        };
        if !is_for_group {
            return Some(Seen::Notification(info.request_user()?, alert));
        }
        self.record(&alert);
        let receipt = Info {
            request_uri: Some(sender.to_string()),
            calling_group: Some(alert.group.clone()),
            alert: info.alert,
            client: info.client,
            alert_received: Some(true),
            ..Info::default()
        };
        self.message(false, &receipt, None, Deed::Receipt(alert.clone()));
        Some(Seen::Request(alert))
    }

    fn take_subscription(
        &mut self,
        id: IncomingId,
        request: &Request,
        user: &UserId,
        group: GroupId,
    ) {
        let known = request.dialog_id().and_then(|id| self.subscriptions.remove(&id));
        let is_new = known.is_none();
        let mut dialog = known.unwrap_or_else(|| Dialog::accept(request, self.agent.unique()));
        let own = self.settings.controlling_psi.short();
        self.agent.respond(id, dialog.response(Status::OK).contact(own, ""));
        let notify = (dialog.request(Method::Notify).contact(own, ""))
            .header("Event", headers::PRESENCE)
            .header("Subscription-State", "active")
            .part(affiliated(user, &group));
        self.subscriptions.insert(dialog.id(), dialog);
        let Some((hop, _)) = &self.gateway else { return };
        let sent = self.agent.send(hop, notify);
        self.asked.extend(is_new.then_some((sent, Deed::ConfirmAffiliation(group))));
    }

    fn record(&mut self, alert: &Alert) {
        let key = (alert.user.clone(), alert.group.clone());
        match alert.cancelled_by {
            None => self.alerts.insert(key),
            Some(_) => self.alerts.remove(&key),
        };
    }

    fn message(&mut self, to_controlling: bool, info: &Info, location: Option<Part>, deed: Deed) {
        let Some((hop, gateway)) = &self.gateway else { return };
        let from = self.settings.psi(!to_controlling).as_str();
        let request = headers::message(gateway.psi(to_controlling).as_str(), from, from)
            .part(info.to_part(Booleans::Wrapped));
        let request = location.into_iter().fold(request, OutgoingRequest::part);
        self.asked.insert(self.agent.send(hop, request), deed);
    }
}

fn affiliated(user: &UserId, group: &GroupId) -> Part {
    let affiliation = Affiliation::of(ClientId::derived_from(user));
    Pidf::per_group(group, user, Some(affiliation), None).to_part()
}
