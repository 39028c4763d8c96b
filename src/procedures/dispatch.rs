//! Telling requests apart (6.3.1), and refusing those that belong to no procedure.

use std::fmt::Display;

use super::Procedures;
use super::alert::Refusal;
use super::audit::Step;
use super::senders::Sender;
use crate::mcptt::{ACCEPTED_TYPES, Bodies, BodyError, Booleans, Info, Warning, headers};
use crate::sip::{
    IncomingId, MIN_SESSION_SECONDS, Method, OutgoingResponse, Request, Source, Status,
};
use crate::time::Now;

pub(super) const ALLOWED_METHODS: &str =
    "MESSAGE, OPTIONS, PUBLISH, SUBSCRIBE, NOTIFY, INVITE, ACK, CANCEL, BYE, UPDATE, INFO";
const OVERLOAD_RETRY_AFTER_SECONDS: u32 = 2;

/// A request from a known sender, with readable bodies.
#[derive(Debug)]
pub(super) struct Incoming {
    pub id: IncomingId,
    pub sender: Sender,
    pub request: Request,
    pub bodies: Bodies,
}

/// Why a request is refused, as its sender will be told.
#[derive(Debug, Clone)]
pub(super) struct Denial {
    pub status: Status,
    pub warning: String,
    /// The state that still holds.
    pub info: Option<Box<Info>>,
}

pub(super) type Handled = Result<(), Denial>;

impl Denial {
    pub fn new(status: Status, warning: impl Display) -> Self {
        Self { status, warning: warning.to_string(), info: None }
    }

    pub fn forbidden(warning: impl Display) -> Self {
        Self::new(Status::FORBIDDEN, warning)
    }

    pub fn bad_request(warning: impl Display) -> Self {
        Self::new(Status::BAD_REQUEST, warning)
    }

    pub fn overloaded() -> Self {
        Self::new(Status::SERVER_INTERNAL_ERROR, "the gateway is overloaded")
    }

    #[must_use]
    pub fn stating(self, info: Info) -> Self {
        Self { info: Some(Box::new(info)), ..self }
    }

    /// As it is kept, when the gateway refuses one of its own users.
    pub fn into_refusal(self) -> Refusal {
        let reason = "the gateway's own settings do not allow it".to_owned();
        Refusal { status: self.status.0, warning: Some(self.warning), reason }
    }

    pub fn into_response(self, booleans: Booleans) -> OutgoingResponse {
        let response = OutgoingResponse::new(self.status).warning(self.warning);
        let response = match self.status {
            Status::METHOD_NOT_ALLOWED => response.header("Allow", ALLOWED_METHODS),
            Status::UNSUPPORTED_MEDIA_TYPE => response.header("Accept", ACCEPTED_TYPES),
            Status::INTERVAL_TOO_BRIEF => response.header("Min-Expires", headers::FOR_EVER),
            Status::SESSION_INTERVAL_TOO_SMALL => response.header("Min-SE", MIN_SESSION_SECONDS),
            Status::BAD_EVENT => response.header("Allow-Events", headers::PRESENCE),
            Status::SERVER_INTERNAL_ERROR => {
                response.header("Retry-After", OVERLOAD_RETRY_AFTER_SECONDS)
            }
            _ => response,
        };
        match self.info {
            Some(info) => response.part(info.to_part(booleans)),
            None => response,
        }
    }
}

impl From<BodyError> for Denial {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::Encrypted => Self::forbidden(Warning::CannotDecrypt),
            BodyError::Malformed(problem) => Self::bad_request(format_args!("{problem:.200}")),
        }
    }
}

impl Procedures {
    pub fn handle_request(&mut self, now: Now, id: IncomingId, source: &Source, request: Request) {
        self.now = now;
        // A reload can come between a request's admission and this.
        let Some(sender) = self.identify(source, &request) else {
            return self.outbox.respond(id, OutgoingResponse::new(Status::FORBIDDEN));
        };
        let method = request.method().clone();
        let booleans = self.booleans_for(sender.route().as_ref());
        let mut incoming = Incoming { id, sender, request, bodies: Bodies::default() };
        // A BYE frees ports, so overload may not stop it.
        let is_overloaded = !matches!(method, Method::Options | Method::Bye)
            && !self.is_within_rate(&incoming.sender);
        let Err(denial) = self.dispatch(&mut incoming, is_overloaded) else { return };

        if denial.status == Status::SERVER_INTERNAL_ERROR {
            self.totals.requests_shed += 1;
        } else if method == Method::Message
            || incoming.bodies.info.as_ref().is_some_and(Info::has_indication)
                && denial.status != Status::REQUEST_PENDING
        {
            self.totals.requests_refused += 1;
            let who = match incoming.sender {
                Sender::Client(client) => Some(client),
                Sender::Peers(_) => incoming.bodies.info.and_then(|info| info.calling_user),
            };
            let who = who.map(|user| format!(" for {user}")).unwrap_or_default();
            let Denial { status, warning, .. } = &denial;
            let article = if method == Method::Message { "a" } else { "an" };
            let detail = format!("{article} {method} from {source}{who} got {status} ({warning})");
            // Or a flood would fill the disk.
            if !is_overloaded {
                self.audit_general(Step::RequestRefused, detail);
            }
        } else if !is_overloaded {
            tracing::info!("a {method} from {source} got {} ({:?})", denial.status, denial.warning);
        }
        self.outbox.respond(id, denial.into_response(booleans));
    }

    fn dispatch(&mut self, incoming: &mut Incoming, is_overloaded: bool) -> Handled {
        let handler = match incoming.request.method() {
            Method::Options => {
                let response = OutgoingResponse::new(Status::OK)
                    .header("Allow", ALLOWED_METHODS)
                    .header("Accept", ACCEPTED_TYPES);
                self.outbox.respond(incoming.id, response);
                return Ok(());
            }
            Method::Message => Self::handle_message,
            Method::Publish => Self::handle_publish,
            Method::Subscribe => Self::handle_subscribe,
            Method::Notify => Self::handle_upstream_notify,
            Method::Invite | Method::Update | Method::Info => Self::handle_call_request,
            // Not even its body may stop it.
            Method::Bye => return self.handle_call_request(incoming),
            _ => return Err(Denial::new(Status::METHOD_NOT_ALLOWED, "the method is not served")),
        };
        let parts = incoming.request.parts().map_err(|error| Denial::new(error.status(), error))?;
        incoming.bodies = Bodies::read(parts)?;
        if is_overloaded && !self.passes_overload(incoming) {
            return Err(Denial::overloaded());
        }
        handler(self, incoming)
    }

    /// TR 24.883 112.1.3.1 step 1. A receipt always passes, since it ends an alert's retries.
    fn passes_overload(&self, incoming: &Incoming) -> bool {
        incoming.bodies.info.as_ref().is_some_and(|info| {
            let declares = [info.alert, info.emergency, info.alert_area].contains(&Some(true));
            info.alert_received.is_some() || declares && self.config.limits.admit_alerts
        })
    }

    /// The body decides where it can, so that an alert sent to the wrong PSI is not lost.
    fn handle_message(&mut self, incoming: &Incoming) -> Handled {
        let Bodies { info, location, .. } = &incoming.bodies;
        let no_indication = Info::default();
        let info = match (info, location) {
            (Some(info), _) => info,
            (None, Some(_)) => &no_indication,
            (None, None) if incoming.bodies == Bodies::default() => {
                return Err(Denial::bad_request("the MESSAGE has no body"));
            }
            (None, None) => {
                return Err(Denial::new(Status::UNSUPPORTED_MEDIA_TYPE, "no MCPTT body was found"));
            }
        };
        if let Sender::Client(client) = &incoming.sender {
            return self.handle_client_message(incoming, client, info);
        }
        if info.alert_received.or(info.emergency_received).is_some() {
            self.handle_receipt(incoming, info)
        } else if info.alert_area.or(info.group_area).is_some() {
            self.handle_area_notice(incoming, info)
        } else if !info.has_indication() {
            Err(Denial::bad_request("no alert, emergency or imminent peril is indicated"))
        } else if self.is_for_controlling(incoming, info) {
            self.handle_peer_request(incoming, info)
        } else {
            self.take_notification(incoming, info).map(|()| self.accept(incoming))
        }
    }

    pub(super) fn is_for_controlling(&self, incoming: &Incoming, info: &Info) -> bool {
        let names_our_group =
            info.request_group().is_some_and(|group| self.config.own_group(&group).is_some());
        let names_their_group = (info.calling_group.as_ref())
            .is_some_and(|group| incoming.sender.owner_of(&self.config, group).is_some());
        let has_psi = incoming.request.uri_user() == Some(self.config.sip.controlling_psi.short());
        names_our_group || has_psi && !names_their_group
    }

    fn handle_publish(&mut self, incoming: &Incoming) -> Handled {
        require_presence(&incoming.request)?;
        match &incoming.sender {
            Sender::Client(client) => self.handle_user_publish(incoming, client),
            Sender::Peers(_) => self.handle_group_publish(incoming),
        }
    }

    pub(super) fn accept(&mut self, incoming: &Incoming) {
        self.outbox.respond(incoming.id, OutgoingResponse::new(Status::OK));
    }
}

pub(super) fn require_presence(request: &Request) -> Handled {
    match headers::is_presence_event(request) {
        true => Ok(()),
        false => Err(Denial::new(Status::BAD_EVENT, "only presence is served")),
    }
}

/// Whether a PUBLISH or SUBSCRIBE asks to last, rather than to end (9.2.2.3.3 step 3).
pub(super) fn asks_to_last(request: &Request) -> Result<bool, Denial> {
    match request.expires() {
        Some(0) => Ok(false),
        Some(headers::FOR_EVER) => Ok(true),
        _ => Err(Denial::new(Status::INTERVAL_TOO_BRIEF, "Expires must be 0 or 4294967295")),
    }
}
