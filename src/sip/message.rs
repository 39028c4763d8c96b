//! Reading a message: what requests and responses share, and responses themselves.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;
use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use sipx_sip::{Header, Headers, Limits};

use super::body::{self, BodyError, Part};
use super::{MAX_MESSAGE_BYTES, Method, Request, Status, Transport, grammar};

/// The most header fields in one message.
pub const MAX_HEADERS: usize = 256;

pub(super) const LIMITS: Limits = Limits {
    max_message_bytes: MAX_MESSAGE_BYTES,
    max_body_bytes: MAX_MESSAGE_BYTES,
    max_headers: MAX_HEADERS,
    max_header_bytes: MAX_MESSAGE_BYTES,
    max_folding_lines: MAX_HEADERS,
};

pub(super) enum Message {
    Request(Request),
    Response(Response),
}

impl Message {
    /// Reads a message. A damaged request is returned with its fault, if enough is left to answer.
    pub fn parse(bytes: Bytes, transport: Transport) -> Option<Self> {
        match sipx_sip::parse_datagram(bytes.clone(), &LIMITS) {
            Ok(sipx_sip::Message::Request(request)) => {
                Request::new(request, transport).map(Self::Request)
            }
            Ok(sipx_sip::Message::Response(response)) => {
                let status = Status(response.status.code());
                let fields = Fields { body: response.body().clone(), headers: response.headers };
                let read = Response { status, bytes, fields: fields.into() };
                response.version.is_supported().then_some(Self::Response(read))
            }
            Err(error) => Request::salvage(&bytes, &error, transport).map(Self::Request),
        }
    }
}

/// The headers and body of a received message. Names match in any case and in compact form, and
/// values are unfolded.
#[derive(Clone)]
pub struct Fields {
    pub(super) headers: Headers,
    pub(super) body: Bytes,
}

impl Fields {
    /// The value of the first header line with this name.
    pub fn header(&self, name: &str) -> Option<Cow<'_, str>> {
        self.headers(name).next()
    }

    /// The value of each header line with this name. A line is not split at its commas.
    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
        self.lines(name).map(|header| match header.value() {
            // The strict check is several times as fast as the lossy one.
            Cow::Borrowed(value) => {
                str::from_utf8(value).map_or_else(|_| String::from_utf8_lossy(value), Cow::Borrowed)
            }
            Cow::Owned(value) => String::from_utf8_lossy(&value).into_owned().into(),
        })
    }

    /// The items of a comma-separated header, over all its lines.
    pub fn list(&self, name: &str) -> Vec<String> {
        let mut items = Vec::new();
        for line in self.headers(name) {
            items.extend(grammar::split(&line, b',').filter(|s| !s.is_empty()).map(String::from));
        }
        items
    }

    /// The body, or each part of it if it is multipart. An empty body has no parts.
    pub fn parts(&self) -> Result<Vec<Part>, BodyError> {
        if self.body.trim_ascii().is_empty() {
            return Ok(Vec::new());
        }
        if self.list("Content-Encoding").iter().any(|name| !name.eq_ignore_ascii_case("identity")) {
            return Err(BodyError::Encoded);
        }
        body::parts(&self.header("Content-Type").ok_or(BodyError::NoContentType)?, &self.body)
    }

    /// The Expires header in seconds, or `u32::MAX` if it is larger.
    pub fn expires(&self) -> Option<u32> {
        self.number("Expires")
    }

    pub(super) fn lines<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Header> {
        self.headers.iter().filter(move |header| match name.as_bytes() {
            [letter] if header.name().compact() == Some(letter.to_ascii_lowercase()) => true,
            name => header.name().canonical().eq_ignore_ascii_case(name),
        })
    }

    pub(super) fn number(&self, name: &str) -> Option<u32> {
        grammar::leading_number(&self.header(name)?)
    }

    /// The tag of the From or To header.
    pub(super) fn tag(&self, name: &str) -> Option<String> {
        let value = self.header(name)?;
        grammar::parameter(&value, "tag").filter(|tag| !tag.is_empty()).map(String::from)
    }

    /// The URI of the first address in a header.
    pub fn address(&self, name: &str) -> Option<String> {
        let value = self.header(name)?;
        let uri = grammar::address_uri(grammar::split(&value, b',').next()?);
        uri.contains(':').then(|| uri.to_owned())
    }

    pub(super) fn cseq(&self) -> Option<(u32, Method)> {
        let value = self.header("CSeq")?;
        let (number, method) = value.split_once([' ', '\t'])?;
        Some((number.parse().ok()?, Method::from(method.trim_ascii())))
    }

    /// Applies `read` to the branch of the top Via.
    pub(super) fn with_branch<T>(&self, read: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        read(grammar::top_branch(&self.header("Via")?)?)
    }
}

/// A response that was received.
#[derive(Clone)]
pub struct Response {
    status: Status,
    bytes: Bytes,
    fields: OnceLock<Fields>,
}

impl Response {
    /// A well-formed 200, which is parsed only if somebody asks for a header.
    pub(super) fn unread_ok(bytes: Bytes) -> Self {
        Self { status: Status::OK, bytes, fields: OnceLock::new() }
    }

    /// Reads a well-formed response.
    #[cfg(test)]
    pub fn parse(bytes: impl AsRef<[u8]>) -> Option<Self> {
        match Message::parse(Bytes::copy_from_slice(bytes.as_ref()), Transport::Udp)? {
            Message::Response(response) => Some(response),
            Message::Request(_) => None,
        }
    }

    pub fn status(&self) -> Status {
        self.status
    }

    pub fn retry_after(&self) -> Option<Duration> {
        self.number("Retry-After").map(|seconds| Duration::from_secs(seconds.into()))
    }

    /// The text of the first warning with code 399, which is the one that applications use, or
    /// else of the first warning.
    pub fn warning(&self) -> Option<String> {
        let warnings = self.list("Warning");
        let chosen = warnings.iter().find(|warning| warning.starts_with("399 "));
        let text = grammar::quoted(chosen.or(warnings.first())?)?;
        Some(text.replace(char::is_control, " "))
    }
}

impl Deref for Response {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        self.fields.get_or_init(|| match sipx_sip::parse_datagram(self.bytes.clone(), &LIMITS) {
            Ok(sipx_sip::Message::Response(response)) => {
                Fields { body: response.body().clone(), headers: response.headers }
            }
            _ => Fields { body: Bytes::new(), headers: Headers::new() },
        })
    }
}

/// Leaves out the headers, which may hold credentials.
impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Response({})", self.status)
    }
}
