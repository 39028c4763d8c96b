//! Dialogs (RFC 3261 12), for calls and for subscriptions (RFC 6665).

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::outgoing::{Content, Envelope};
use super::tokens::{self, Tokens};
use super::{Method, OutgoingRequest, OutgoingResponse, Request, Response, Status};

/// A Call-ID and our own tag. The far side's tag is left out, so that a NOTIFY finds its dialog
/// even when it overtakes the response to the SUBSCRIBE.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DialogId {
    call_id: Arc<str>,
    local_tag: Arc<str>,
}

impl DialogId {
    pub(super) fn new(call_id: &str, local_tag: &str) -> Self {
        Self { call_id: call_id.into(), local_tag: local_tag.into() }
    }
}

/// Different dialogs read differently, since our tags hold no semicolon.
impl fmt::Display for DialogId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{};tag={}", self.call_id, self.local_tag)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dialog {
    /// That of the last request that we sent.
    envelope: Envelope,
    remote_cseq: Option<u32>,
    /// Whether the far side's tag and the route set are settled.
    confirmed: bool,
    we_initiated: bool,
    /// The CSeq of our INVITE, while it has no final response.
    inviting: Option<u32>,
}

impl Dialog {
    /// A dialog that our first [`Self::request`] will open. Its Call-ID and tag follow from
    /// `unique`, which must be random: see [`super::Endpoint::unique`].
    pub fn initiate(request_uri: &str, from_uri: &str, to_uri: &str, unique: u64) -> Self {
        let mut envelope = Envelope::new(request_uri, from_uri, to_uri);
        envelope.identify(&mut Tokens::new(unique));
        Self { envelope, remote_cseq: None, confirmed: false, we_initiated: true, inviting: None }
    }

    /// The dialog that `request` asks for (12.1.1). Answer it with [`Self::response`].
    pub fn accept(request: &Request, unique: u64) -> Self {
        let remote = request.address("From").unwrap_or_default();
        let envelope = Envelope {
            target: request.address("Contact").unwrap_or_else(|| remote.clone()),
            routes: request.list("Record-Route"),
            from: request.address("To").unwrap_or_default(),
            to: remote,
            call_id: request.header("Call-ID").unwrap_or_default().into(),
            from_tag: (request.tag("To"))
                .unwrap_or_else(|| format!("{:016x}", Tokens::new(unique).narrow())),
            to_tag: request.tag("From"),
            cseq: 0,
        };
        let remote_cseq = request.number("CSeq");
        Self { envelope, remote_cseq, confirmed: true, we_initiated: false, inviting: None }
    }

    pub fn id(&self) -> DialogId {
        DialogId::new(&self.envelope.call_id, &self.envelope.from_tag)
    }

    /// The next request in the dialog. An INVITE, UPDATE, SUBSCRIBE or NOTIFY needs a Contact.
    pub fn request(&mut self, method: Method) -> OutgoingRequest {
        self.envelope.cseq = self.envelope.cseq.saturating_add(1);
        if method == Method::Invite {
            self.inviting = Some(self.envelope.cseq);
        }
        OutgoingRequest { method, envelope: self.envelope.clone(), content: Content::default() }
    }

    /// A response that bears our tag.
    pub fn response(&self, status: Status) -> OutgoingResponse {
        let to_tag = Some(self.envelope.from_tag.clone());
        OutgoingResponse { to_tag, ..OutgoingResponse::new(status) }
    }

    /// Takes a response to one of our requests (12.1.2, 12.2.1.2). Provisional responses change
    /// nothing, so a first request that is refused can be sent again.
    pub fn handle_response(&mut self, response: &Response) {
        let Some((cseq, method)) = response.cseq() else { return };
        if response.status().is_final() && self.inviting == Some(cseq) {
            self.inviting = None;
        }
        if !response.status().is_success() || !refreshes_target(&method) {
            return;
        }
        if !self.confirmed || response.tag("To") == self.envelope.to_tag {
            self.envelope.follow(response, !self.confirmed);
            self.confirmed = true;
        }
    }

    /// Notes that our INVITE failed without a response.
    pub fn handle_failure(&mut self) {
        self.inviting = None;
    }

    /// Takes a request that has this dialog's ID (12.2.2), or gives the status that refuses it.
    pub fn handle_request(&mut self, request: &Request) -> Result<(), Status> {
        let cseq = request.number("CSeq");
        if !self.confirmed && *request.method() == Method::Notify {
            // RFC 6665 4.4.1: the first NOTIFY makes the dialog.
            self.envelope.to_tag = request.tag("From");
            self.envelope.routes = request.list("Record-Route");
            self.confirmed = true;
        }
        if self.confirmed && request.tag("From") != self.envelope.to_tag {
            return Err(Status::DOES_NOT_EXIST);
        }
        if cseq < self.remote_cseq {
            return Err(Status::SERVER_INTERNAL_ERROR);
        }
        self.remote_cseq = cseq;
        // Two offers have crossed (14.2; RFC 3311 5.2).
        let offers = match request.method() {
            Method::Invite => true,
            Method::Update => !request.body.is_empty(),
            _ => false,
        };
        if offers && self.inviting.is_some() {
            return Err(Status::REQUEST_PENDING);
        }
        if self.confirmed
            && refreshes_target(request.method())
            && let Some(target) = request.address("Contact")
        {
            self.envelope.target = target;
        }
        Ok(())
    }

    /// Whether the dialog is established, and no INVITE of ours is unanswered (14.1).
    #[cfg(test)]
    pub fn can_invite(&self) -> bool {
        self.confirmed && self.inviting.is_none()
    }

    /// How long to wait after a 491 (14.1). The side that made the call waits longer.
    pub fn glare_delay(&self) -> Duration {
        let Envelope { from_tag, cseq, .. } = &self.envelope;
        let random = tokens::digest([from_tag.as_bytes(), &cseq.to_le_bytes()]) as u64;
        let hundredths = if self.we_initiated { 210 + random % 191 } else { random % 201 };
        Duration::from_millis(10 * hundredths)
    }
}

fn refreshes_target(method: &Method) -> bool {
    matches!(method, Method::Invite | Method::Update | Method::Subscribe | Method::Notify)
}

impl Envelope {
    /// Takes the remote target from a 2xx, and the tag and route set too if it opens the dialog.
    pub(super) fn follow(&mut self, response: &Response, opens_dialog: bool) {
        if opens_dialog {
            self.to_tag = response.tag("To");
            self.routes = response.list("Record-Route");
            self.routes.reverse();
        }
        if let Some(target) = response.address("Contact") {
            self.target = target;
        }
    }
}
