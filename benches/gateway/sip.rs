//! Just enough SIP and MCPTT, as text, to play the far side at a small cost for each message.

use std::sync::atomic::{AtomicU64, Ordering};

use memchr::memmem;

pub const PARTICIPATING: &str = "sip:participating@iwf.example.org";
pub const CONTROLLING: &str = "sip:controlling@iwf.example.org";
pub const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
pub const LOCATION: (&str, &str) = (
    "application/vnd.3gpp.mcptt-location-info+xml",
    "<location-info xmlns=\"urn:3gpp:ns:mcpttLocationInfo:1.0\"><Report ReportType=\"Emergency\">\
     <CurrentLocation><CurrentCoordinate><longitude>106931</longitude><latitude>4553930</latitude>\
     </CurrentCoordinate></CurrentLocation></Report></location-info>",
);

#[derive(Clone, Copy)]
pub struct Message<'a>(pub &'a str);

impl<'a> Message<'a> {
    pub fn method(self) -> &'a str {
        self.0.split(' ').next().unwrap_or_default()
    }

    pub fn status(self) -> Option<u16> {
        self.0.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    fn header_lines(self) -> impl Iterator<Item = &'a str> {
        self.0.lines().skip(1).take_while(|line| !line.is_empty())
    }

    pub fn header(self, name: &str) -> Option<&'a str> {
        self.header_lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The text of an mcptt-info element, inside its wrapper.
    pub fn value(self, name: &str) -> Option<&'a str> {
        let start = memmem::find(self.0.as_bytes(), name.as_bytes())?;
        self.0[start..].split('>').nth(2)?.split('<').next()
    }

    /// Whether it raises an alert or cancels one, unless it does neither or is only a receipt.
    pub fn alert(self) -> Option<bool> {
        self.value("<alert-ind ").filter(|_| self.value("<alert-ind-rcvd").is_none())?.parse().ok()
    }

    pub fn ok(self) -> String {
        let mut response = String::with_capacity(512) + "SIP/2.0 200 OK\r\n";
        let is_repeated = |line: &&str| {
            ["Via:", "From:", "To:", "Call-ID:", "CSeq:"].iter().any(|name| line.starts_with(name))
        };
        for line in self.header_lines().filter(is_repeated).take(5) {
            let lacks_tag = line.starts_with("To:") && !line.contains(";tag=");
            response.extend([line, if lacks_tag { ";tag=peer\r\n" } else { "\r\n" }]);
        }
        response + "Content-Length: 0\r\n\r\n"
    }
}

/// An mcptt-info body, from elements in the schema's order.
pub fn info(elements: &[(&str, &str)]) -> String {
    let mut body = "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>".to_owned();
    for (name, value) in elements {
        let kind = match value.split(':').next() {
            Some("sip") => "URI",
            Some("urn") => "String",
            _ => "Boolean",
        };
        body += &format!("<{name} type=\"Normal\"><mcptt{kind}>{value}</mcptt{kind}></{name}>");
    }
    body + "</mcptt-Params></mcpttinfo>"
}

fn serial() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed)
}

/// `via` is the transport and the address, and `parts` are types and bodies.
pub fn message(via: &str, to: &str, parts: &[(&str, &str)]) -> String {
    let call = serial();
    let headers = format!(
        "From: <sip:server@mc.example.org>;tag={call}\r\nTo: <{to}>\r\nCall-ID: {call}\r\n\
         CSeq: 1 MESSAGE\r\nAccept-Contact: \
         *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n"
    );
    request(("MESSAGE", to), via, &headers, parts)
}

/// Tells the gateway that the affiliation to which it has subscribed is in force.
pub fn notify(via: &str, subscribe: Message) -> Option<String> {
    let headers = format!(
        "From: {};tag=peer\r\nTo: {}\r\nCall-ID: {}\r\nCSeq: {} NOTIFY\r\n\
         Event: presence\r\nSubscription-State: active\r\n",
        subscribe.header("To")?.split(';').next()?,
        subscribe.header("From")?,
        subscribe.header("Call-ID")?,
        subscribe.header("CSeq")?.split(' ').next()?,
    );
    let body = format!(
        "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{}\"><tuple id=\"{}\"><status>\
         <affiliation xmlns=\"urn:3gpp:ns:mcpttPresInfo:1.0\"/></status></tuple></presence>",
        subscribe.value("<mcptt-request-uri")?,
        subscribe.value("<mcptt-calling-user-id")?,
    );
    Some(request(("NOTIFY", PARTICIPATING), via, &headers, &[("application/pidf+xml", &body)]))
}

fn request((method, to): (&str, &str), via: &str, headers: &str, parts: &[(&str, &str)]) -> String {
    let framed = |(kind, body): &_| format!("--next\r\nContent-Type: {kind}\r\n\r\n{body}\r\n");
    let (kind, body) = match parts {
        [(kind, body)] => (*kind, (*body).to_owned()),
        _ => (
            "multipart/mixed;boundary=next",
            parts.iter().map(framed).collect::<String>() + "--next--\r\n",
        ),
    };
    format!(
        "{method} {to} SIP/2.0\r\nVia: SIP/2.0/{via};branch=z9hG4bK-{}\r\nMax-Forwards: 70\r\n\
         {headers}Content-Type: {kind}\r\nContent-Length: {}\r\n\r\n{body}",
        serial(),
        body.len(),
    )
}
