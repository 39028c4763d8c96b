//! The filter with which a SUBSCRIBE selects one user's tuple (TS 24.379 9.3.2, RFC 4661).

use super::bodies::read_root;
use super::pidf;
use super::xml::Writer;
use crate::identity::UserId;
use crate::sip::Part;

pub(super) const CONTENT_TYPE: &str = "application/simple-filter+xml";
const NAMESPACE: &str = "urn:ietf:params:xml:ns:simple-filter";

pub fn select_user(user: &UserId) -> Part {
    // An ID holds no double quote, so it cannot end the literal.
    let path = format!(r#"//pidf:presence/pidf:tuple[@id="{user}"]"#);
    let document = Writer::document("filter-set", &[("xmlns", NAMESPACE)], |xml| {
        xml.element("ns-bindings", &[], |xml| {
            xml.empty("ns-binding", &[("prefix", "pidf"), ("urn", pidf::NAMESPACE)]);
            xml.empty("ns-binding", &[("prefix", "mcpttPI10"), ("urn", pidf::EXTENSION)]);
        });
        xml.element("filter", &[("id", "user")], |xml| {
            xml.element("what", &[], |xml| xml.leaf("include", &path));
        });
    });
    Part::new(CONTENT_TYPE, document)
}

/// The first user whose tuple the filter includes.
pub fn selected_user(bytes: &[u8]) -> Option<UserId> {
    let root = read_root(bytes, NAMESPACE, "filter-set").ok()?;
    root.children(NAMESPACE, "filter")
        .filter_map(|filter| filter.child(NAMESPACE, "what"))
        .flat_map(|what| what.children(NAMESPACE, "include"))
        .find_map(|include| compared_id(include.text()))
}

fn compared_id(path: &str) -> Option<UserId> {
    let (_, comparison) = path.split_once("@id")?;
    let literal = comparison.trim_start().strip_prefix('=')?.trim_start();
    let quote = literal.chars().next().filter(|first| matches!(first, '"' | '\''))?;
    let (id, _) = literal.strip_prefix(quote)?.split_once(quote)?;
    id.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_names_its_user() {
        let user: UserId = "sip:o'neil&co@id.example".parse().unwrap();
        let body = concat!(
            r#"<?xml version="1.0" encoding="UTF-8"?>"#,
            r#"<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>"#,
            r#"<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/>"#,
            r#"<ns-binding prefix="mcpttPI10" urn="urn:3gpp:ns:mcpttPresInfo:1.0"/>"#,
            r#"</ns-bindings><filter id="user"><what><include>"#,
            r#"//pidf:presence/pidf:tuple[@id="sip:o'neil&amp;co@id.example"]"#,
            "</include></what></filter></filter-set>",
        );
        assert_eq!(select_user(&user), Part::new("application/simple-filter+xml", body));
        assert_eq!(selected_user(body.as_bytes()), Some(user));
    }

    #[test]
    fn only_an_included_tuple_selects() {
        let read = |what| {
            let body = format!("<filter-set><filter><what>{what}</what></filter></filter-set>");
            selected_user(body.as_bytes())
        };
        let spaced = "<include>//p-id</include><include>//tuple[ @id = 'sip:b@a' ]</include>";
        assert_eq!(read(spaced).unwrap().as_str(), "sip:b@a");
        assert_eq!(read("<exclude>//tuple[@id='sip:b@a']</exclude>"), None);
        assert_eq!(read("<include>//tuple[@id!='sip:b@a']</include>"), None);
    }
}
