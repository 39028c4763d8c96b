//! The probe's exchange with one peer: requests out, and what the peer sends back.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::time::Duration;

use tokio::time::timeout;

use super::affiliation::Subscription;
use super::alert::TestAlert;
use super::report::Report;
use crate::cli::Failure;
use crate::config::{Config, Peer};
use crate::identity::{GroupId, UserId};
use crate::mcptt::Bodies;
use crate::runtime::sip::Agent;
use crate::sip::{
    Event, Method, NextHop, OutgoingRequest, OutgoingResponse, Request, RequestId, Response,
    Source, Status,
};

/// How long a request may go unanswered. Over UDP that is four copies.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// A final response, or why there is none.
pub struct Answer(Result<Response, String>);

impl Answer {
    pub fn success(&self) -> Option<&Response> {
        self.0.as_ref().ok().filter(|response| response.status().is_success())
    }

    /// Silence, or what a proxy says when nothing is behind it.
    pub fn is_unavailable(&self) -> bool {
        !self.0.as_ref().is_ok_and(|it| !matches!(it.status(), Status(408 | 502..=504)))
    }

    /// The server has surely not acted on the request. After a 5xx it may have.
    pub fn is_refusal(&self) -> bool {
        !self.is_unavailable()
            && self.0.as_ref().is_ok_and(|it| matches!(it.status(), Status(300..500 | 600..)))
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_ref().map(|response| (response.status(), response.warning())) {
            Ok((status, Some(warning))) => write!(f, "{status} ({warning})"),
            Ok((status, None)) => write!(f, "{status}"),
            Err(reason) => f.write_str(reason),
        }
    }
}

pub struct Line<'a> {
    pub agent: &'a mut Agent,
    pub report: &'a mut Report,
    pub config: &'a Config,
    pub peer: &'a Peer,
    /// Who raises the test alert.
    pub radio: UserId,
    pub subscription: Option<Subscription>,
    /// Set from the moment that an alert is sent until its cancel is over.
    pub test_alert: Option<TestAlert>,
    pub tested_group: Option<GroupId>,
    pub may_have_left_alert: bool,
    /// The affiliations that only the probe wants.
    pub to_withdraw: BTreeSet<(GroupId, UserId)>,
    /// The first next hop that answers.
    hop: &'a NextHop,
    /// Each request that is awaited, and its answer once it has one.
    answers: HashMap<RequestId, Option<Answer>>,
    has_reported_source: bool,
}

impl<'a> Line<'a> {
    pub fn new(
        agent: &'a mut Agent,
        report: &'a mut Report,
        config: &'a Config,
        peer: &'a Peer,
        radio: UserId,
    ) -> Result<Self, Failure> {
        Ok(Self {
            agent,
            report,
            config,
            peer,
            radio,
            subscription: None,
            test_alert: None,
            tested_group: None,
            may_have_left_alert: false,
            to_withdraw: BTreeSet::new(),
            hop: peer.addresses.first().ok_or("the peer has no `address`")?,
            answers: HashMap::new(),
            has_reported_source: false,
        })
    }

    /// The URIs to which and from which every request goes.
    pub fn psis(&self) -> (&'a str, &'a str) {
        (self.peer.controlling_psi.as_str(), self.config.sip.participating_psi.as_str())
    }

    /// Says whether any answers.
    pub async fn check_next_hops(&mut self) -> bool {
        let ((to, from), mut first_alive) = (self.psis(), None);
        for hop in &self.peer.addresses {
            self.hop = hop;
            let answer = self.ask(OutgoingRequest::new(Method::Options, to, from, to)).await;
            if answer.is_unavailable() {
                self.report.fail(format_args!(
                    "{hop} is not reachable: {answer}; check the network, the firewall and `address`"
                ));
            } else {
                self.report.pass(format_args!("{hop} is reachable: OPTIONS got {answer}"));
                first_alive.get_or_insert(hop);
            }
        }
        self.hop = first_alive.unwrap_or(self.hop);
        first_alive.is_some()
    }

    pub fn send(&mut self, request: OutgoingRequest) -> RequestId {
        let id = self.agent.send(self.hop, request);
        self.answers.insert(id, None);
        id
    }

    pub async fn answer_to(&mut self, id: RequestId) -> Answer {
        self.listen(LONGEST_SILENCE, |line| !matches!(line.answers.get(&id), Some(None))).await;
        self.answers.remove(&id).flatten().unwrap_or_else(|| {
            self.agent.stop_retransmitting(id);
            Answer(Err("no response".to_owned()))
        })
    }

    pub async fn ask(&mut self, request: OutgoingRequest) -> Answer {
        let id = self.send(request);
        self.answer_to(id).await
    }

    /// Serves the peer until `is_done`, and says whether that was within the limit.
    pub async fn listen(&mut self, limit: Duration, is_done: impl Fn(&Self) -> bool) -> bool {
        let serve = async {
            while !is_done(self) {
                let (id, answer) = match self.agent.next_event().await {
                    Event::Response { id, response } => (id, Ok(response)),
                    Event::Failed { id, failure } => (id, Err(failure.to_string())),
                    Event::Request { id, source, request } => {
                        let status = self.serve(&source, &request);
                        self.agent.respond(id, OutgoingResponse::new(status));
                        continue;
                    }
                    _ => continue,
                };
                self.answers.entry(id).and_modify(|slot| *slot = Some(Answer(answer)));
            }
        };
        timeout(limit, serve).await.is_ok()
    }

    /// No radio is behind the probe, so it must never tell a peer that a real alert was received.
    fn serve(&mut self, source: &Source, request: &Request) -> Status {
        let bodies = request.parts().ok().and_then(|parts| Bodies::read(parts).ok());
        let Bodies { info, pidf, .. } = bodies.unwrap_or_default();
        let is_ours = match (request.method(), &info) {
            (Method::Notify, _) => self.take_notify(request, pidf.as_deref()),
            (Method::Message, Some(info)) => self.take_message(info),
            _ => false,
        };
        if is_ours {
            self.check_source(source);
            return Status::OK;
        }
        let real = info.filter(|info| info.alert == Some(true) && info.alert_received.is_none());
        if let Some(user) = real.and_then(|info| info.calling_user).filter(|it| *it != self.radio) {
            self.report.note(format_args!(
                "A REAL ALERT of {user} came, and was turned away with 480: no radio has heard it"
            ));
        }
        match request.method() {
            Method::Notify => Status::DOES_NOT_EXIST,
            // A peer that took the gateway for down might hold back its receipts.
            Method::Options => Status::OK,
            _ => Status::TEMPORARILY_UNAVAILABLE,
        }
    }

    /// The gateway would refuse what does not come from the peer as it is configured.
    fn check_source(&mut self, source: &Source) {
        let (peer, ip) = (self.peer, source.remote.ip());
        let (is_peer, setting) = match &peer.certificate_name {
            Some(name) => (
                source.certificate_names.iter().any(|own| own.eq_ignore_ascii_case(name)),
                "certificate_name",
            ),
            None if peer.sources.is_empty() => {
                (peer.addresses.iter().any(|hop| self.agent.is_host_of(hop, ip)), "sources")
            }
            None => (peer.sources.iter().any(|network| network.contains(&ip)), "sources"),
        };
        if !is_peer && !std::mem::replace(&mut self.has_reported_source, true) {
            self.report.fail(format_args!(
                "the peer's requests come from {source}, which the gateway would refuse; if that \
                 is the peer, correct its `{setting}`"
            ));
        }
    }
}
