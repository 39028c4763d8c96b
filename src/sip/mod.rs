//! SIP messages, transactions and dialogs, without I/O and without MCPTT.
//!
//! An [`Endpoint`] runs the transactions of RFC 3261 17, as amended by RFC 6026. After any
//! `handle_*`, `send_request`, `cancel` or `respond`, drain [`Endpoint::poll_event`] and
//! [`Endpoint::poll_transmit`], and call `handle_timeout` at [`Endpoint::poll_deadline`]. Each
//! request sent ends in exactly one [`Event::Response`] or [`Event::Failed`].
//!
//! The caller keeps each [`Dialog`] under its [`DialogId`]. It answers 481 to a request whose
//! [`Request::dialog_id`] it does not know, and passes the others to [`Dialog::handle_request`].
//!
//! # Making a call
//!
//! 1. Start a dialog with [`Dialog::initiate`]. Send `dialog.request(Method::Invite)` with a
//!    Contact, an SDP offer and [`SessionTimer::offer`].
//! 2. Pass the [`Event::Response`] to [`Dialog::handle_response`] and to
//!    [`SessionTimer::handle_response`]. The endpoint sends every ACK, and hangs up on any second
//!    party that answers a forked INVITE.
//! 3. To give up, call [`Endpoint::cancel`] and keep the dialog until the outcome. That is usually
//!    487, but a 2xx can cross the CANCEL, and then needs a BYE.
//!
//! # Taking a call
//!
//! 1. On an [`Event::Request`] with an INVITE, check [`SessionTimer::refusal`], then call
//!    [`Dialog::accept`]. Respond with `dialog.response(Status::OK)`, a Contact and
//!    [`SessionTimer::answer`]. The endpoint sends 100 if the answer takes a while.
//! 2. [`Event::Cancelled`] can come before the final response; the endpoint has answered already.
//! 3. A 2xx is repeated until [`Event::Acknowledged`]. On [`Event::Unacknowledged`], send a BYE.
//!
//! # During a call
//!
//! - Send a re-INVITE only when our last was answered, and after the last 2xx that we sent was
//!   acknowledged. After a 491, wait [`Dialog::glare_delay`] and send a new one.
//! - A 408, a 481 or [`Event::Failed`] ends the dialog (RFC 3261 12.2.1.2). To keep it after a
//!   failure, call [`Dialog::handle_failure`].
//! - At [`SessionTimer::poll_deadline`], [`SessionTimer::handle_timeout`] asks for a refresh (a
//!   re-INVITE or UPDATE) or a BYE.

mod body;
mod client;
mod dialog;
mod endpoint;
mod framing;
mod grammar;
mod message;
mod method;
mod outgoing;
mod output;
mod reply;
mod request;
mod server;
mod session;
mod skim;
mod status;
#[cfg(test)]
mod tests;
mod timers;
mod tokens;
mod transport;

pub use body::Part;
pub use dialog::{Dialog, DialogId};
pub use endpoint::Endpoint;
pub use framing::{Frame, Framer, MAX_MESSAGE_BYTES};
pub use message::Response;
pub use method::Method;
pub use outgoing::{Advertised, OutgoingRequest, OutgoingResponse};
pub use output::{Counters, Event, Failure, IncomingId, RequestId, Target, Transmit};
pub use request::Request;
pub use session::{MIN_SESSION_SECONDS, SessionAction, SessionTimer};
pub use status::Status;
pub use timers::{T1, T4};
pub use transport::{FlowId, Listener, NextHop, Source, TlsFiles, Transport};
