//! The parts of one message, sorted by kind, and what reading any of them has in common.

use std::fmt::Display;
use std::str::FromStr;

use bytes::Bytes;

use super::xml::{self, Element, Limits};
use super::{Info, filter, info, location, pidf};
use crate::sip::Part;

/// The value of an Accept header.
pub const ACCEPTED_TYPES: &str = "multipart/mixed, application/vnd.3gpp.mcptt-info+xml, \
    application/vnd.3gpp.mcptt-location-info+xml, application/pidf+xml, \
    application/simple-filter+xml, application/sdp";

pub(super) const SDP_TYPE: &str = "application/sdp";

/// The start of the namespaces of XML Encryption 1.0 and 1.1.
const ENCRYPTION_NAMESPACES: [&str; 2] =
    ["http://www.w3.org/2001/04/xmlenc", "http://www.w3.org/2009/xmlenc11"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the XML content is encrypted; turn off signalling protection towards the gateway")]
    Encrypted,
    #[error("{0}")]
    Malformed(String),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bodies {
    pub info: Option<Info>,
    /// As it came, and perhaps malformed: a bad position never stops an alert.
    pub location: Option<Bytes>,
    pub pidf: Option<Bytes>,
    pub filter: Option<Bytes>,
    pub sdp: Option<Bytes>,
    /// Some part had another type.
    pub unsupported: bool,
}

impl Bodies {
    /// Of several parts of one kind the first counts, but mcptt-info parts must agree.
    pub fn read(parts: Vec<Part>) -> Result<Self, BodyError> {
        let mut bodies = Self::default();
        for Part { content_type, bytes } in parts {
            if content_type == info::CONTENT_TYPE {
                let info = Info::parse(&bytes)?;
                if *bodies.info.get_or_insert_with(|| info.clone()) != info {
                    return Err(BodyError::Malformed("two mcptt-info bodies disagree".into()));
                }
                continue;
            }
            let is_xml = content_type.ends_with("+xml") || content_type.ends_with("/xml");
            if is_xml && read_clear(&bytes) == Err(BodyError::Encrypted) {
                return Err(BodyError::Encrypted);
            }
            let slot = match &*content_type {
                location::CONTENT_TYPE | location::OLDER_CONTENT_TYPE => &mut bodies.location,
                pidf::CONTENT_TYPE => &mut bodies.pidf,
                filter::CONTENT_TYPE => &mut bodies.filter,
                SDP_TYPE => &mut bodies.sdp,
                _ => {
                    bodies.unsupported = true;
                    continue;
                }
            };
            slot.get_or_insert(bytes);
        }
        Ok(bodies)
    }
}

/// Reads a body that must have the given root and hold nothing encrypted.
pub(super) fn read_root(bytes: &[u8], namespace: &str, name: &str) -> Result<Element, BodyError> {
    let root = read_clear(bytes)?;
    if !root.is(namespace, name) {
        return Err(BodyError::Malformed(format!("the root is not <{name}> of {namespace}")));
    }
    Ok(root)
}

/// Reads the value of the element or attribute called `name`.
pub(super) fn read_value<T: FromStr<Err: Display>>(name: &str, text: &str) -> Result<T, BodyError> {
    text.parse().map_err(|error| BodyError::Malformed(format!("{name}: {error}")))
}

fn read_clear(bytes: &[u8]) -> Result<Element, BodyError> {
    match xml::parse(bytes, Limits::BODY) {
        Ok(root) if is_encrypted(&root) => Err(BodyError::Encrypted),
        Ok(root) => Ok(root),
        Err(error) => Err(BodyError::Malformed(format!("bad XML at {error}"))),
    }
}

/// TS 24.379 6.6. The reader's limit on depth bounds the recursion.
fn is_encrypted(element: &Element) -> bool {
    let is_cipher = match element.namespace() {
        Some(namespace) => ENCRYPTION_NAMESPACES.iter().any(|start| namespace.starts_with(start)),
        None => false,
    };
    is_cipher
        || element.name() == "EncryptedData"
        || element.attribute("type").is_some_and(|kind| kind.eq_ignore_ascii_case("Encrypted"))
        || element.elements().any(is_encrypted)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alert(value: bool) -> Part {
        Info { alert: Some(value), ..Info::default() }.to_part(Default::default())
    }

    #[test]
    fn every_accepted_type_has_its_place() {
        let others = ACCEPTED_TYPES.split(", ").skip(2).map(|name| Part::new(name, name));
        let bodies = Bodies::read(others.chain([alert(true)]).collect()).unwrap();
        let expected = Bodies {
            info: Some(Info { alert: Some(true), ..Info::default() }),
            location: Some("application/vnd.3gpp.mcptt-location-info+xml".into()),
            pidf: Some("application/pidf+xml".into()),
            filter: Some("application/simple-filter+xml".into()),
            sdp: Some("application/sdp".into()),
            unsupported: false,
        };
        assert_eq!(bodies, expected);
    }

    #[test]
    fn an_alert_survives_a_damaged_location_of_the_older_type_and_an_unknown_part() {
        let location = Part::new("application/vnd.3gpp.location-info+xml", "<location-info");
        let parts = vec![Part::new("text/plain", "hello"), location, alert(true)];
        let bodies = Bodies::read(parts).unwrap();
        assert_eq!(bodies.info.unwrap().alert, Some(true));
        assert_eq!((bodies.location, bodies.unsupported), (Some("<location-info".into()), true));
    }

    #[test]
    fn encrypted_content_in_any_part_is_refused() {
        let types = ACCEPTED_TYPES.split(", ").filter(|name| name.ends_with("+xml"));
        for content_type in types.chain(["application/resource-lists+xml", "application/xml"]) {
            for content in [
                r#"<a><b><c type="Encrypted"/></b></a>"#,
                r#"<a><e:CipherData xmlns:e="http://www.w3.org/2001/04/xmlenc#"/></a>"#,
                "<a><xenc:EncryptedData/></a>",
            ] {
                let read = Bodies::read(vec![alert(true), Part::new(content_type, content)]);
                assert_eq!(read, Err(BodyError::Encrypted), "{content_type} {content}");
            }
        }
    }

    #[test]
    fn an_alert_and_its_cancel_in_one_message_are_neither() {
        assert!(Bodies::read(vec![alert(true), alert(true)]).is_ok());
        let error = Bodies::read(vec![alert(true), alert(false)]).unwrap_err();
        assert_eq!(error.to_string(), "two mcptt-info bodies disagree");
    }
}
