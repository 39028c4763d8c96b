//! The SIP headers that mark a request as MCPTT (TS 24.379 6.3.3.1.11; RFC 3841, RFC 6050).

use crate::sip::{Method, OutgoingRequest, Request};

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref";
const ACCEPT_MCPTT: &str = "*;+g.3gpp.mcptt;require;explicit";
const ACCEPT_ICSI: &str =
    r#"*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit"#;

/// The Expires value that affiliates, and the least that may be asked for (TS 24.379 9.2.2.3.3).
pub const FOR_EVER: u32 = u32::MAX;

/// The event package of affiliation.
pub const PRESENCE: &str = "presence";

/// A MESSAGE from one MCPTT function to another, or to a client.
pub fn message(to: &str, from: &str, asserted_identity: &str) -> OutgoingRequest {
    let request = OutgoingRequest::new(Method::Message, to, from, to);
    require_features(assert_service(request, asserted_identity))
}

/// The procedures name the second header P-Asserted-Service-Id, which RFC 6050 does not define.
pub fn assert_service(request: OutgoingRequest, identity: &str) -> OutgoingRequest {
    request
        .header("P-Asserted-Identity", format_args!("<{identity}>"))
        .header("P-Asserted-Service", ICSI)
}

/// A PUBLISH or SUBSCRIBE about affiliation.
pub fn presence(request: OutgoingRequest, identity: &str, expires: u32) -> OutgoingRequest {
    assert_service(request, identity).header("Event", PRESENCE).header("Expires", expires)
}

pub fn require_features(request: OutgoingRequest) -> OutgoingRequest {
    request.header("Accept-Contact", ACCEPT_MCPTT).header("Accept-Contact", ACCEPT_ICSI)
}

pub fn is_presence_event(request: &Request) -> bool {
    let event = request.header("Event").unwrap_or_default();
    event.split(';').next().is_some_and(|name| name.trim().eq_ignore_ascii_case(PRESENCE))
}

/// The media feature tags in a request's Accept-Contact headers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FeatureTags {
    pub mcptt: bool,
    /// The ICSI tag names the MCPTT service.
    pub icsi: bool,
}

impl FeatureTags {
    pub fn of(request: &Request) -> Self {
        Self::read(request.headers("Accept-Contact").chain(request.headers("a")))
    }

    fn read(lines: impl Iterator<Item = impl AsRef<str>>) -> Self {
        let mut tags = Self::default();
        for line in lines {
            for parameter in parameters(line.as_ref()) {
                let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
                tags.mcptt |= name.trim().eq_ignore_ascii_case(MCPTT_TAG);
                tags.icsi |= name.trim().eq_ignore_ascii_case(ICSI_TAG) && lists_mcptt(value);
            }
        }
        tags
    }
}

fn parameters(line: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    line.split(move |c| {
        is_quoted ^= c == '"';
        !is_quoted && matches!(c, ';' | ',')
    })
}

fn lists_mcptt(value: &str) -> bool {
    let plain = value.trim().trim_matches('"').to_ascii_lowercase().replace("%3a", ":");
    plain.split(',').any(|icsi| icsi.trim() == ICSI)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_icsi_is_found_in_every_spelling_and_only_whole() {
        let has_icsi = |line: &str| FeatureTags::read([line].into_iter()).icsi;
        for line in [
            ACCEPT_ICSI,
            r#"*;+g.3gpp.mcptt, *; +G.3GPP.ICSI-REF = "urn%3aurn-7%3a3gpp-service.ims.icsi.mcptt""#,
            r#"*;+g.3gpp.icsi-ref="urn:urn-7:other,urn:urn-7:3gpp-service.ims.icsi.mcptt";require"#,
        ] {
            assert!(has_icsi(line), "{line}");
        }
        for line in [
            ACCEPT_MCPTT,
            r#"*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt.x""#,
            r#"*;+g.3gpp.iari-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#,
            r#"*;x="a;+g.3gpp.icsi-ref=urn:urn-7:3gpp-service.ims.icsi.mcptt;b""#,
        ] {
            assert!(!has_icsi(line), "{line}");
        }
    }
}
