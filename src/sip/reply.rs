//! What a response repeats from its request, and where it goes (RFC 3261 8.2.6, 18.2; RFC 3581).

use std::net::SocketAddr;

use bytes::Bytes;

use super::outgoing::Writer;
use super::{
    Advertised, Method, NextHop, OutgoingResponse, Request, Source, Status, Target, grammar,
};

/// All that is needed to answer one request.
pub struct Reply {
    source: Source,
    address: SocketAddr,
    /// The repeated headers, with To last and not yet ended.
    head: Writer,
    record_route: Writer,
    /// The tag to add to To, unless the request had one.
    pub to_tag: Option<String>,
}

impl Reply {
    pub fn new(source: &Source, request: &Request, tag: u64) -> Self {
        let mut head = Writer::with_capacity(320);
        write_vias(&mut head, source, request);
        for name in ["From", "Call-ID", "CSeq", "To"] {
            if let Some(line) = request.lines(name).next() {
                head.raw("\r\n").raw(name).raw(": ").raw(line.value());
            }
        }
        let mut record_route = Writer::default();
        if matches!(request.method(), Method::Invite | Method::Subscribe | Method::Notify) {
            for line in request.lines("Record-Route") {
                record_route.raw("Record-Route: ").raw(line.value()).raw("\r\n");
            }
        }
        let needs_tag = request.header("To").is_some() && request.tag("To").is_none();
        Self {
            source: source.clone(),
            address: address(source, request),
            head,
            record_route,
            to_tag: needs_tag.then(|| format!("{tag:016x}")),
        }
    }

    pub fn target(&self) -> Target {
        Target::Reply(self.source.clone(), self.address)
    }

    pub fn is_reliable(&self) -> bool {
        self.source.transport.is_reliable()
    }

    /// Follows a sender that has moved to another port or connection.
    pub fn redirect(&mut self, source: &Source, request: &Request) {
        self.source = source.clone();
        self.address = address(source, request);
    }

    pub fn size(&self) -> usize {
        self.head.as_bytes().len() + self.record_route.as_bytes().len()
    }

    /// Frees the headers, once the last response has been encoded.
    pub fn close(&mut self) {
        (self.head, self.record_route) = Default::default();
    }

    pub fn encode(&mut self, response: OutgoingResponse, advertised: &Advertised) -> Bytes {
        let OutgoingResponse { status, to_tag, content } = response;
        if self.to_tag.is_some() && to_tag.is_some() {
            self.to_tag = to_tag;
        }
        let mut out = Writer::with_capacity(64 + self.size() + content.size_hint());
        out.raw("SIP/2.0 ").display(status).raw(self.head.as_bytes());
        if let Some(tag) = self.to_tag.as_ref().filter(|_| status != Status::TRYING) {
            out.raw(";tag=").text(tag);
        }
        out.raw("\r\n");
        if (101..300).contains(&status.0) {
            out.raw(self.record_route.as_bytes());
        }
        if content.names_us() {
            let local = advertised.toward(&NextHop::new(self.source.transport, self.address));
            content.write_contact_and_warnings(&mut out, &local);
        }
        content.write(&mut out);
        out.finish()
    }
}

/// Always the sender's own IP address, so that no Via can turn us on a third party.
fn address(source: &Source, request: &Request) -> SocketAddr {
    let mut address = source.remote;
    if source.transport.is_reliable() || !request.wants_rport() {
        address.set_port(request.via_port().unwrap_or(source.transport.default_port()));
    }
    address
}

fn write_vias(out: &mut Writer, source: &Source, request: &Request) {
    let mut lines = request.headers("Via");
    let first = lines.next().unwrap_or_default();
    let mut hops = grammar::split(&first, b',');
    let mut pieces = grammar::split(hops.next().unwrap_or_default(), b';');
    out.raw("\r\nVia: ").text(pieces.next().unwrap_or_default());
    for parameter in pieces {
        let (name, _) = grammar::name_and_value(parameter);
        if !grammar::is_named(name.as_bytes(), &["received", "rport"]) {
            out.raw(";").text(parameter);
        }
    }
    if request.wants_rport() || request.via_ip() != Some(source.remote.ip()) {
        out.raw(";received=").display(source.remote.ip());
    }
    if request.wants_rport() {
        out.raw(";rport=").display(source.remote.port());
    }
    for hop in hops {
        out.raw(", ").text(hop);
    }
    for line in lines {
        out.raw("\r\nVia: ").text(&*line);
    }
}
