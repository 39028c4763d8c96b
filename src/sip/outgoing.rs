//! Writing messages. Every value passes through a [`Writer`], so none can begin a new line.

use std::cell::RefCell;
use std::fmt::{self, Display, Write};
use std::net::{Ipv6Addr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::client::Branch;
use super::tokens::{self, Tokens};
use super::{Listener, Method, NextHop, Part, Status, Transport, body, grammar};

/// Says where each hop can reach us, for Via and Contact.
#[derive(Clone)]
pub struct Advertised {
    host: Option<Box<str>>,
    listener_for: Arc<dyn Fn(&NextHop) -> Listener + Send + Sync>,
    /// The last address that was written out, which a burst needs again for each request.
    written: RefCell<Option<(SocketAddr, Arc<str>)>>,
}

impl Advertised {
    /// `listener_for` gives a listener with a real address in place of any wildcard. A `host`
    /// replaces that address, as is needed behind NAT.
    pub fn new(
        host: Option<&str>,
        listener_for: impl Fn(&NextHop) -> Listener + Send + Sync + 'static,
    ) -> Self {
        let host = host.map(|host| match host.parse::<Ipv6Addr>() {
            Ok(ip) => format!("[{ip}]").into(),
            Err(_) => host.into(),
        });
        Self { host, listener_for: Arc::new(listener_for), written: RefCell::default() }
    }

    /// The same address for every hop and transport.
    #[cfg(any(test, fuzzing))]
    pub fn fixed(address: SocketAddr) -> Self {
        Self::new(None, move |hop| Listener { transport: hop.transport(), address })
    }

    /// The address of ours that faces the hop.
    pub fn ip_toward(&self, hop: &NextHop) -> std::net::IpAddr {
        (self.listener_for)(hop).address.ip()
    }

    pub(super) fn toward(&self, hop: &NextHop) -> Local {
        let Listener { transport, address } = (self.listener_for)(hop);
        let mut written = self.written.borrow_mut();
        written.take_if(|(last, _)| *last != address);
        let (_, host_port) =
            written.get_or_insert_with(|| (address, self.host_port(address).into()));
        Local { transport, host_port: Arc::clone(host_port) }
    }

    fn host_port(&self, address: SocketAddr) -> String {
        match &self.host {
            Some(host) => format!("{host}:{}", address.port()),
            // Made anew, because a SIP URI cannot carry an IPv6 scope.
            None => SocketAddr::new(address.ip(), address.port()).to_string(),
        }
    }
}

/// Our address as one hop sees it.
pub(super) struct Local {
    transport: Transport,
    host_port: Arc<str>,
}

#[derive(Clone, Default)]
pub(super) struct Writer(Vec<u8>);

impl Writer {
    pub fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    /// Appends bytes that are known to be in order.
    pub fn raw(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    /// Appends text, with a space for each control character.
    pub fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        let clean = |&byte: &u8| if byte.is_ascii_control() { b' ' } else { byte };
        self.0.extend(text.as_ref().iter().map(clean));
        self
    }

    pub fn display(&mut self, value: impl Display) -> &mut Self {
        // Only a faulty `Display` can fail, and what it wrote until then is still safe.
        let _ = write!(self, "{value}");
        self
    }

    /// Appends a URI, with an escape for each byte that would end it.
    fn uri(&mut self, uri: &str) -> &mut Self {
        self.escaped(uri, |byte| byte.is_ascii_graphic() && !matches!(byte, b'<' | b'>' | b'"'))
    }

    fn escaped(&mut self, text: &str, is_plain: impl Fn(u8) -> bool) -> &mut Self {
        // Without an early exit, the compiler checks many bytes at once.
        if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
            return self.raw(text);
        }
        for byte in text.bytes() {
            if is_plain(byte) {
                self.0.push(byte);
            } else {
                self.display(format_args!("%{byte:02X}"));
            }
        }
        self
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn finish(self) -> Bytes {
        self.0.into()
    }
}

impl Write for Writer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.text(text);
        Ok(())
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", String::from_utf8_lossy(&self.0))
    }
}

/// What the caller puts in a message.
#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    headers: Writer,
    /// The user and the header parameters.
    contact: Option<(String, String)>,
    warnings: Vec<String>,
    parts: Vec<Part>,
}

impl Content {
    fn add_header(&mut self, name: &'static str, value: impl Display) {
        // Room for the usual headers at once, rather than growing for each.
        self.headers.0.reserve(384usize.saturating_sub(self.headers.0.len()));
        self.headers.text(name).raw(": ").display(value).raw("\r\n");
    }

    /// Enough room for `write`, without counting exactly.
    pub fn size_hint(&self) -> usize {
        let parts = self.parts.iter().map(|part| part.bytes.len() + part.content_type.len() + 40);
        self.headers.0.len() + parts.sum::<usize>() + if self.parts.is_empty() { 24 } else { 96 }
    }

    pub fn names_us(&self) -> bool {
        self.contact.is_some() || !self.warnings.is_empty()
    }

    pub fn write_contact_and_warnings(&self, out: &mut Writer, local: &Local) {
        if let Some((user, parameters)) = &self.contact {
            let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"-_.!~*'()&=+$%".contains(&b);
            out.raw("Contact: <sip:").escaped(user, is_plain);
            out.raw(if user.is_empty() { "" } else { "@" }).uri(&local.host_port);
            if local.transport != Transport::Udp {
                out.raw(";transport=").raw(local.transport.as_str());
            }
            let parameters = parameters.trim_start_matches(';');
            out.raw(if parameters.is_empty() { ">" } else { ">;" }).text(parameters).raw("\r\n");
        }
        for warning in &self.warnings {
            let text = warning.replace('\\', "\\\\").replace('"', "\\\"");
            out.raw("Warning: 399 ").uri(&local.host_port).raw(" \"").text(text).raw("\"\r\n");
        }
    }

    /// Writes the caller's headers and the body, which ends the message.
    pub fn write(&self, out: &mut Writer) {
        out.raw(self.headers.as_bytes());
        match &self.parts[..] {
            [] => out.raw("Content-Length: 0\r\n\r\n"),
            [part] => {
                out.raw("Content-Type: ").text(&*part.content_type);
                out.raw("\r\nContent-Length: ").display(part.bytes.len());
                out.raw("\r\n\r\n").raw(&part.bytes)
            }
            parts => write_multipart(out, parts),
        };
    }
}

fn write_multipart<'a>(out: &'a mut Writer, parts: &[Part]) -> &'a mut Writer {
    let boundary = &*body::boundary(parts);
    let framing = "--\r\nContent-Type: \r\n\r\n\r\n".len() + boundary.len();
    let lengths = parts.iter().map(|part| framing + part.content_type.len() + part.bytes.len());
    let length = lengths.sum::<usize>() + "----\r\n".len() + boundary.len();
    out.raw("Content-Type: multipart/mixed;boundary=").raw(boundary);
    out.raw("\r\nContent-Length: ").display(length).raw("\r\n\r\n");
    for part in parts {
        out.raw("--").raw(boundary).raw("\r\nContent-Type: ").text(&*part.content_type);
        out.raw("\r\n\r\n").raw(&part.bytes).raw("\r\n");
    }
    out.raw("--").raw(boundary).raw("--\r\n")
}

/// The headers that address a request and place it in a dialog (RFC 3261 8.1.1).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Envelope {
    /// The remote target: the Request-URI, unless the first route is a strict router.
    pub target: String,
    pub routes: Vec<String>,
    pub from: String,
    pub to: String,
    /// Empty, like `from_tag`, until `identify`.
    pub call_id: String,
    pub from_tag: String,
    pub to_tag: Option<String>,
    pub cseq: u32,
}

impl Envelope {
    pub fn new(target: &str, from: &str, to: &str) -> Self {
        Self { target: target.into(), from: from.into(), to: to.into(), ..Self::default() }
    }

    /// Gives the request a Call-ID and a From tag, unless it has them from a dialog.
    pub fn identify(&mut self, tokens: &mut Tokens) {
        if self.call_id.is_empty() {
            self.call_id = tokens::word(&[tokens.narrow(), tokens.narrow()]);
            self.from_tag = tokens::word(&[tokens.narrow()]);
        }
    }

    pub fn encode(
        &self,
        method: &Method,
        (transport, local, branch): (Transport, &Local, Branch),
        content: &Content,
    ) -> Bytes {
        // A strict router expects its own URI in the request line (RFC 3261 12.2.1.1).
        let strict_router = (self.routes.first().map(|route| grammar::address_uri(route)))
            .filter(|uri| grammar::parameter(uri, "lr").is_none());
        let addresses = self.target.len() + self.from.len() + self.to.len() + local.host_port.len();
        let mut out = Writer::with_capacity(256 + addresses + content.size_hint());

        out.escaped(method.as_str(), grammar::is_token_byte).raw(" ");
        out.uri(strict_router.unwrap_or(&self.target)).raw(" SIP/2.0\r\nVia: SIP/2.0/");
        out.raw(match transport {
            Transport::Udp => "UDP ",
            Transport::Tcp => "TCP ",
            Transport::Tls => "TLS ",
        });
        out.uri(&local.host_port).raw(";branch=").raw(Branch::COOKIE);
        out.raw(tokens::hex(branch.secret)).raw(".").display(branch.serial);
        out.raw(";rport\r\nMax-Forwards: 70\r\n");
        for route in self.routes.iter().skip(strict_router.iter().count()) {
            out.raw("Route: ").text(route).raw("\r\n");
        }
        if strict_router.is_some() {
            out.raw("Route: <").uri(&self.target).raw(">\r\n");
        }
        out.raw("From: <").uri(&self.from).raw(">;tag=").text(&self.from_tag);
        out.raw("\r\nTo: <").uri(&self.to).raw(">");
        if let Some(tag) = &self.to_tag {
            out.raw(";tag=").text(tag);
        }
        out.raw("\r\nCall-ID: ").text(&self.call_id).raw("\r\nCSeq: ").display(self.cseq).raw(" ");
        out.escaped(method.as_str(), grammar::is_token_byte).raw("\r\n");
        content.write_contact_and_warnings(&mut out, local);
        content.write(&mut out);
        out.finish()
    }
}

/// A request to send. The endpoint adds Via, Max-Forwards, Call-ID, CSeq and the tags.
#[derive(Clone, Debug)]
pub struct OutgoingRequest {
    pub(super) method: Method,
    pub(super) envelope: Envelope,
    pub(super) content: Content,
}

impl OutgoingRequest {
    /// A request outside any dialog. The URIs are bare, without angle brackets.
    pub fn new(method: Method, request_uri: &str, from_uri: &str, to_uri: &str) -> Self {
        let envelope = Envelope { cseq: 1, ..Envelope::new(request_uri, from_uri, to_uri) };
        Self { method, envelope, content: Content::default() }
    }
}

/// A response to send. The endpoint adds the headers that repeat the request's.
#[derive(Clone, Debug)]
pub struct OutgoingResponse {
    pub(super) status: Status,
    /// Our tag, if a dialog has chosen it.
    pub(super) to_tag: Option<String>,
    pub(super) content: Content,
}

impl OutgoingResponse {
    pub fn new(status: Status) -> Self {
        Self { status, to_tag: None, content: Content::default() }
    }

    /// Adds a Warning with code 399 and our address.
    #[must_use]
    pub fn warning(mut self, text: impl Display) -> Self {
        self.content.warnings.push(text.to_string());
        self
    }
}

macro_rules! content_builders {
    ($($message:ty),*) => {$(
        impl $message {
            /// Adds a header line. Control characters in the value become spaces.
            #[must_use]
            pub fn header(mut self, name: &'static str, value: impl Display) -> Self {
                self.content.add_header(name, value);
                self
            }

            /// Adds a body. Several go as `multipart/mixed`, in the order given.
            #[must_use]
            pub fn part(mut self, part: Part) -> Self {
                self.content.parts.push(part);
                self
            }

            /// Sets the Contact to `user` at our address. The `parameters`, such as feature tags,
            /// follow the URI; their first semicolon may be left out.
            #[must_use]
            pub fn contact(mut self, user: &str, parameters: &str) -> Self {
                self.content.contact = Some((user.into(), parameters.into()));
                self
            }
        }
    )*};
}

content_builders!(OutgoingRequest, OutgoingResponse);
