//! SIP messages and MCPTT bodies as plain text.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};

pub const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
const ICSI: &str = "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit";

#[derive(Debug, Clone)]
pub struct Message {
    pub text: String,
}

impl Message {
    /// A request from `from`. `headers` are whole lines, and `parts` are types and bodies.
    pub fn request(
        method: &str,
        uri: &str,
        from: SocketAddr,
        headers: &[&str],
        parts: &[(&str, &str)],
    ) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let mut lines = vec![
            format!("{method} {uri} SIP/2.0"),
            format!("Via: SIP/2.0/UDP {from};branch=z9hG4bK-{serial}"),
            ICSI.to_owned(),
        ];
        lines.extend(headers.iter().map(|line| line.to_string()));
        for usual in [
            format!("From: <sip:server@mc.example.org>;tag={serial}"),
            format!("To: <{uri}>"),
            format!("Call-ID: call-{serial}"),
            format!("CSeq: 1 {method}"),
        ] {
            let name = usual.split(' ').next().unwrap();
            if !headers.iter().any(|line| line.starts_with(name)) {
                lines.push(usual);
            }
        }
        let body = match parts {
            [] => String::new(),
            [(content_type, body)] => {
                lines.push(format!("Content-Type: {content_type}"));
                body.to_string()
            }
            _ => {
                lines.push("Content-Type: multipart/mixed;boundary=next".to_owned());
                let part = |(kind, body): &(&str, &str)| {
                    format!("--next\r\nContent-Type: {kind}\r\n\r\n{body}\r\n")
                };
                parts.iter().map(part).chain(["--next--\r\n".to_owned()]).collect()
            }
        };
        Self {
            text: format!("{}\r\nContent-Length: {}\r\n\r\n{body}", lines.join("\r\n"), body.len()),
        }
    }

    /// The answer to this request. `headers` are whole lines.
    pub fn response(&self, status: u16, headers: &[&str]) -> Self {
        let mut text = format!("SIP/2.0 {status} Status\r\n");
        for line in self.head().lines().skip(1) {
            let name = line.split(':').next().unwrap();
            if ["Via", "From", "To", "Call-ID", "CSeq"].contains(&name) {
                let tag = if name == "To" && !line.contains(";tag=") { ";tag=peer" } else { "" };
                text += &format!("{line}{tag}\r\n");
            }
        }
        text.extend(headers.iter().map(|line| format!("{line}\r\n")));
        Self { text: text + "Content-Length: 0\r\n\r\n" }
    }

    fn head(&self) -> &str {
        self.text.split("\r\n\r\n").next().unwrap()
    }

    pub fn method(&self) -> &str {
        self.text.split(' ').next().unwrap()
    }

    /// `None` for a request.
    pub fn status(&self) -> Option<u16> {
        self.text.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head()
            .lines()
            .find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
    }

    /// The text of the first XML element with this name, inside any wrapper.
    pub fn value(&self, name: &str) -> Option<&str> {
        let end = self.text.find(&format!("</{name}>"))?;
        let start = [">", " "]
            .iter()
            .filter_map(|after| self.text[..end].rfind(&format!("<{name}{after}")))
            .max()?;
        let mut pieces = self.text[start..end].split('<').filter_map(|piece| piece.split_once('>'));
        pieces.find_map(|(_, text)| (!text.is_empty()).then_some(text))
    }

    #[track_caller]
    pub fn assert_position(&self, lat: f64, lon: f64) {
        let is_near = |at: (f64, f64)| (at.0 - lat).abs() < 1e-4 && (at.1 - lon).abs() < 1e-4;
        assert!(self.position().is_some_and(is_near), "{}", self.text);
    }

    /// The latitude and longitude in its location body.
    pub fn position(&self) -> Option<(f64, f64)> {
        let code = |name| self.value(name)?.parse::<i32>().ok();
        let (latitude, longitude) = (code("latitude")?, code("longitude")?);
        let north = if latitude < 1 << 23 { latitude } else { (1 << 23) - latitude };
        let east = longitude << 8 >> 8;
        Some((
            f64::from(north) * 90.0 / f64::from(1 << 23),
            f64::from(east) * 360.0 / f64::from(1 << 24),
        ))
    }
}

/// An mcptt-info body. The elements must be given in the schema's order.
pub fn info(elements: &[(&str, &str)]) -> String {
    let element = |(name, value): &(&str, &str)| {
        let wrapper = match *value {
            _ if *name == "mc-org" => return format!("<{name}>{value}</{name}>"),
            "true" | "false" => "mcpttBoolean",
            _ if *name == "mcptt-client-id" => "mcpttString",
            _ => "mcpttURI",
        };
        format!("<{name} type=\"Normal\"><{wrapper}>{value}</{wrapper}></{name}>")
    };
    let elements: String = elements.iter().map(element).collect();
    format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>"
    )
}

/// An alert, or its cancel, for a controlling function.
pub fn alert_body(group: &str, user: &str, is_raised: bool) -> String {
    info(&[
        ("mcptt-request-uri", group),
        ("mcptt-calling-user-id", user),
        ("alert-ind", &is_raised.to_string()),
        ("mcptt-client-id", "urn:uuid:00000000-0000-4000-8000-000000000001"),
    ])
}

/// The notification to the gateway of a user's alert, or of its cancel.
pub fn notification_body(group: &str, user: &str, is_raised: bool) -> String {
    info(&[
        ("mcptt-request-uri", "sip:gateway@iwf.example.org"),
        ("mcptt-calling-user-id", user),
        ("mcptt-calling-group-id", group),
        ("alert-ind", &is_raised.to_string()),
        ("mc-org", "County EMS"),
    ])
}
