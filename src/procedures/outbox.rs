//! What the procedures want done, and the requests whose answers they await.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use iwf_adapters::{Command, Ticket};
use tracing::Level;

use super::calls::Invitation;
use super::delivery::SentNotice;
use super::operator::{ActionResult, ActionTicket};
use super::participating::{Relay, UplinkRequest};
use super::{AuditEntry, Changes, State, StateKey};
use crate::identity::{GroupId, LinkName, PeerName, UserId};
use crate::mcptt::{Bodies, BodyError, Info};
use crate::sip::{
    DialogId, IncomingId, NextHop, OutgoingRequest, OutgoingResponse, RequestId, Response, Status,
};

/// A peer may ask for patience, but an emergency cannot wait for hours.
pub(super) const LONGEST_RETRY_AFTER: Duration = Duration::from_mins(5);

#[derive(Debug)]
pub enum Effect {
    Request {
        id: RequestId,
        hop: NextHop,
        request: Box<OutgoingRequest>,
    },
    StopRetransmitting(RequestId),
    /// Gives up an INVITE. Its outcome still comes.
    Cancel(RequestId),
    Respond {
        id: IncomingId,
        response: OutgoingResponse,
    },
    /// `only_if_stored` marks a command that would be a lie if the store had failed.
    Air {
        link: LinkName,
        ticket: Ticket,
        command: Command,
        only_if_stored: bool,
    },
    ActionDone {
        ticket: ActionTicket,
        result: Box<ActionResult>,
    },
}

/// Why a request was sent, and so who takes its answer.
#[derive(Debug)]
pub(super) enum Purpose {
    Uplink(UplinkRequest),
    Notification(SentNotice),
    Affiliation(GroupId, UserId),
    Notify(DialogId),
    Relay(Relay),
    Probe(PeerName),
    Invite(Box<Invitation>),
    /// The end of a subscription of ours, a BYE or an INFO. Its answer changes nothing.
    Farewell,
}

/// How a request ended.
#[derive(Debug)]
pub enum Answer {
    Response(Response),
    /// No response came. The text says why.
    Silence(String),
}

impl Answer {
    pub(super) fn response(&self) -> Option<&Response> {
        match self {
            Self::Response(response) => Some(response),
            Self::Silence(_) => None,
        }
    }

    /// The mcptt-info body of the response, if it has one.
    pub(super) fn info(&self) -> Result<Option<Info>, BodyError> {
        let parts = self.response().and_then(|response| response.parts().ok());
        Ok(Bodies::read(parts.unwrap_or_default())?.info)
    }

    pub(super) fn status(&self) -> Option<Status> {
        self.response().map(Response::status)
    }

    pub(super) fn is_success(&self) -> bool {
        self.status().is_some_and(|status| status.is_success())
    }

    /// Whether the same request may well succeed later.
    pub(super) fn is_transient(&self) -> bool {
        matches!(self.status(), None | Some(Status(408 | 480 | 486 | 500..=599)))
    }

    /// Whether the far side may have acted on the request. A proxy's 408 or 504 hides what it did.
    pub(super) fn may_have_arrived(&self) -> bool {
        matches!(self.status(), None | Some(Status(200..=299 | 408 | 504)))
    }

    /// A sentence on how `request` ended.
    pub(super) fn of(&self, request: &str) -> String {
        match self {
            Self::Response(_) => format!("{request} got {self}"),
            Self::Silence(reason) => format!("{request} failed: {reason}"),
        }
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        Some(self.response()?.retry_after()?.min(LONGEST_RETRY_AFTER))
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Response(response) => match response.warning() {
                Some(warning) => write!(f, "{} ({warning:.200})", response.status()),
                None => response.status().fmt(f),
            },
            Self::Silence(reason) => f.write_str(reason),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub effects: VecDeque<Effect>,
    pub changes: Changes,
    pub log: Vec<(Level, AuditEntry)>,
    /// The effects so far depend on the changes so far, and must wait for their commit.
    pub commit_first: bool,
    requests: BTreeMap<RequestId, (NextHop, Box<Purpose>)>,
    serial: u64,
    /// The latest request that no longer waits for a commit.
    pub gone: Option<RequestId>,
}

impl Outbox {
    /// A number for a request or a ticket that this run has not used.
    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// The links may still answer tickets that `earlier` gave out.
    pub fn continue_serials_of(&mut self, earlier: &Self) {
        self.serial = self.serial.max(earlier.serial);
    }

    pub fn request(&mut self, hop: NextHop, request: OutgoingRequest, why: Purpose) -> RequestId {
        let id = RequestId(self.next_serial());
        self.request_as(id, hop, request, why);
        id
    }

    pub fn request_as(
        &mut self,
        id: RequestId,
        hop: NextHop,
        request: OutgoingRequest,
        why: Purpose,
    ) {
        self.requests.insert(id, (hop.clone(), Box::new(why)));
        self.effects.push_back(Effect::Request { id, hop, request: Box::new(request) });
    }

    pub fn stop_retransmitting(&mut self, id: RequestId) {
        self.effects.push_back(Effect::StopRetransmitting(id));
    }

    pub fn take_request(&mut self, id: RequestId) -> Option<(NextHop, Purpose)> {
        self.requests.remove(&id).map(|(hop, why)| (hop, *why))
    }

    pub fn has_gone(&self, id: RequestId) -> bool {
        self.gone >= Some(id)
    }

    pub fn hop_of(&self, id: RequestId) -> Option<&NextHop> {
        self.requests.get(&id).map(|(hop, _)| hop)
    }

    pub fn requests_to(&self, hop: &NextHop) -> Vec<RequestId> {
        let to_hop = self.requests.iter().filter(|(_, (to, _))| to == hop);
        to_hop.map(|(id, _)| *id).collect()
    }

    pub fn respond(&mut self, id: IncomingId, response: OutgoingResponse) {
        self.effects.push_back(Effect::Respond { id, response });
    }

    pub fn store(&mut self, key: StateKey, state: Option<State>) {
        self.changes.states.insert(key, state);
    }
}
