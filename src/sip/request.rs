//! A received request, and the checks that every request must pass (RFC 3261 8.2).

use std::fmt;
use std::ops::Deref;

use bytes::Bytes;
use sipx_sip::error::ParseError;
use sipx_sip::{Address, Host, Via};

use super::message::{Fields, LIMITS};
use super::{
    DialogId, MAX_MESSAGE_BYTES, Method, OutgoingResponse, Status, Transport, framing, grammar,
};

/// The option tags that a request may require: RFC 4028 and RFC 4412.
const EXTENSIONS: [&str; 2] = ["timer", "resource-priority"];

/// A request that was received.
#[derive(Clone)]
pub struct Request(Box<Parsed>);

#[derive(Clone)]
struct Parsed {
    method: Method,
    uri: String,
    uri_user: Option<String>,
    /// The top Via, unless it is damaged.
    via: Option<Via>,
    fields: Fields,
    fault: Option<(Status, String)>,
}

impl Request {
    /// Reads a well-formed request.
    #[cfg(test)]
    pub fn parse(bytes: impl AsRef<[u8]>) -> Option<Self> {
        use super::message::Message;
        match Message::parse(Bytes::copy_from_slice(bytes.as_ref()), Transport::Udp)? {
            Message::Request(request) if request.0.fault.is_none() => Some(request),
            _ => None,
        }
    }

    pub fn method(&self) -> &Method {
        &self.0.method
    }

    pub fn uri(&self) -> &str {
        &self.0.uri
    }

    /// The user part of the Request-URI, with its escapes undone.
    pub fn uri_user(&self) -> Option<&str> {
        self.0.uri_user.as_deref()
    }

    /// The port on which the sender says that it listens, if the top Via names one.
    pub fn via_port(&self) -> Option<u16> {
        self.0.via.as_ref()?.port
    }

    /// The dialog that the request claims to be in. `None` without a To tag.
    pub fn dialog_id(&self) -> Option<DialogId> {
        Some(DialogId::new(&self.header("Call-ID")?, &self.tag("To")?))
    }

    /// `None` without a Via, since no answer could be matched to the request.
    pub(super) fn new(request: sipx_sip::Request, transport: Transport) -> Option<Self> {
        let fields = Fields { body: request.body().clone(), headers: request.headers };
        let via = Via::parse_one(grammar::split(&fields.header("Via")?, b',').next()?.as_bytes());
        let user = request.uri.decoded_user();
        let mut this = Self(Box::new(Parsed {
            method: Method::from(&*String::from_utf8_lossy(request.method.as_bytes())),
            uri: request.uri.to_string(),
            uri_user: user.map(|user| String::from_utf8_lossy(&user).into_owned()),
            via: via.ok(),
            fields,
            fault: None,
        }));
        let scheme = request.uri.scheme();
        this.0.fault = if !request.version.is_supported() {
            Some((Status::VERSION_NOT_SUPPORTED, "only SIP/2.0 is supported".into()))
        } else if let Err(fault) = this.check_headers(transport) {
            Some((Status::BAD_REQUEST, fault))
        } else if !grammar::is_named(scheme.as_bytes(), &["sip", "sips", "tel"]) {
            Some((Status::UNSUPPORTED_URI_SCHEME, "use a sip:, sips: or tel: URI".into()))
        } else {
            None
        };
        Some(this)
    }

    /// Keeps, from a request that does not parse, the headers that its refusal must repeat.
    pub(super) fn salvage(bytes: &[u8], error: &ParseError, transport: Transport) -> Option<Self> {
        let (head, body) = grammar::split_at_empty_line(bytes).unwrap_or((bytes, &[]));
        let (start_line, lines) = head.split_at(memchr::memchr(b'\n', head)?);
        let method = start_line.split(|&byte| byte == b' ').next()?;
        let mut rebuilt = [method, b" sip:unreadable.invalid SIP/2.0\r\n"].concat();
        let repeated = ["Via", "v", "From", "f", "To", "t", "Call-ID", "i", "CSeq"];
        for (name, value) in grammar::loose_fields(lines) {
            if grammar::is_named(name, &repeated) {
                rebuilt.extend(name.iter().chain(b":"));
                rebuilt.extend(value.iter().filter(|byte| !matches!(byte, b'\r' | b'\n')));
                rebuilt.extend(b"\r\n");
            }
        }
        rebuilt.extend(b"\r\n");
        let Ok(sipx_sip::Message::Request(request)) =
            sipx_sip::parse_datagram(Bytes::from(rebuilt), &LIMITS)
        else {
            return None;
        };

        // On a stream, only the head of an oversized message is passed on.
        let declared = framing::message_length(&bytes[..bytes.len() - body.len()]);
        let too_long = bytes.len() >= MAX_MESSAGE_BYTES
            || transport.is_reliable() && declared.is_some_and(|bytes| bytes > MAX_MESSAGE_BYTES);
        let mut this = Self::new(request, transport)?;
        this.0.fault = Some(if too_long {
            (Status::MESSAGE_TOO_LARGE, format!("the limit is {MAX_MESSAGE_BYTES} bytes"))
        } else {
            (Status::BAD_REQUEST, error.to_string())
        });
        Some(this)
    }

    /// Max-Forwards is not demanded: its absence harms only proxies.
    fn check_headers(&self, transport: Transport) -> Result<(), String> {
        for name in ["From", "To", "Call-ID", "CSeq"] {
            if self.lines(name).count() != 1 || self.header(name).is_some_and(|v| v.is_empty()) {
                return Err(format!("there must be exactly one {name} header"));
            }
        }
        for name in ["From", "To"] {
            if self.lines(name).any(|line| Address::parse(&line.value(), name).is_err()) {
                return Err(format!("the {name} header is not a valid address"));
            }
        }
        let lacks_length =
            || self.header("Content-Type").is_some() && self.header("Content-Length").is_none();
        let fault = match self.cseq() {
            None => "CSeq must be a number and a method",
            Some((_, method)) if method != self.0.method => "CSeq names another method",
            _ if self.0.via.is_none() => "the top Via header is not valid",
            _ if transport.is_reliable() && lacks_length() => "a stream needs Content-Length",
            _ => return Ok(()),
        };
        Err(fault.into())
    }

    /// The answer to a request that is not well formed.
    pub(super) fn fault(&self) -> Option<OutgoingResponse> {
        self.0.fault.as_ref().map(|(status, text)| OutgoingResponse::new(*status).warning(text))
    }

    /// The answer to a request that requires what we lack (RFC 3261 8.2.2.3).
    pub(super) fn bad_extension(&self) -> Option<OutgoingResponse> {
        let mut required = self.list("Require");
        required.retain(|tag| !grammar::is_named(tag.as_bytes(), &EXTENSIONS));
        (!required.is_empty()).then(|| {
            OutgoingResponse::new(Status::BAD_EXTENSION).header("Unsupported", required.join(", "))
        })
    }

    /// The host of the top Via, if it is an IP address.
    pub(super) fn via_ip(&self) -> Option<std::net::IpAddr> {
        match self.0.via.as_ref()?.host {
            Host::Ip(ip) => Some(ip),
            Host::Name(_) => None,
        }
    }

    /// Whether the answer goes to the port that the request came from (RFC 3581). So it does when
    /// the Via is too damaged to name one.
    pub(super) fn wants_rport(&self) -> bool {
        self.0.via.as_ref().is_none_or(|via| via.rport().is_some())
    }

    pub(super) fn branch(&self) -> &[u8] {
        self.0.via.as_ref().and_then(Via::branch).unwrap_or_default()
    }
}

impl Deref for Request {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        &self.0.fields
    }
}

/// Leaves out the headers, which may hold credentials.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({} for {:?})", self.method(), self.uri_user())
    }
}
