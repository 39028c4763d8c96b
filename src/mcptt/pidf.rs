//! Affiliations in a presence document (TS 24.379 9.3.1, RFC 3863).

use jiff::Timestamp;

use super::bodies::{BodyError, read_root, read_value};
use super::xml::{self, Element, Writer};
use crate::identity::{ClientId, GroupId, UserId};
use crate::sip::Part;

pub(super) const CONTENT_TYPE: &str = "application/pidf+xml";
pub(super) const NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf";
pub(super) const EXTENSION: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";

/// The per-user form passes between a client and its participating function, and the per-group
/// form between that and the controlling function.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pidf {
    /// Per-user: the user. Per-group: the group.
    pub entity: String,
    pub tuples: Vec<Tuple>,
    /// Ties a NOTIFY to the PUBLISH that caused it.
    pub p_id: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuple {
    /// Per-user: the client. Per-group: the user.
    pub id: String,
    pub affiliations: Vec<Affiliation>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Affiliation {
    /// Only in the per-group form.
    pub client: Option<ClientId>,
    /// Only in the per-user form.
    pub group: Option<GroupId>,
    pub status: Option<AffiliationStatus>,
    pub expires: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AffiliationStatus {
    Affiliating,
    Affiliated,
    Deaffiliating,
}

impl AffiliationStatus {
    fn name(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::Deaffiliating => "deaffiliating",
        }
    }

    fn named(text: &str) -> Option<Self> {
        [Self::Affiliating, Self::Affiliated, Self::Deaffiliating]
            .into_iter()
            .find(|status| status.name().eq_ignore_ascii_case(text))
    }
}

impl Pidf {
    /// The per-group form, for one user. Without an affiliation it withdraws the user's.
    pub fn per_group(
        group: &GroupId,
        user: &UserId,
        listed: Option<Affiliation>,
        p_id: Option<String>,
    ) -> Self {
        let tuple = Tuple { id: user.to_string(), affiliations: listed.into_iter().collect() };
        Self { entity: group.to_string(), tuples: vec![tuple], p_id }
    }

    /// What shows, in the per-group form, that the user's client is affiliated at `now`.
    pub fn affiliation_of(
        &self,
        user: &UserId,
        client: &ClientId,
        now: Timestamp,
    ) -> Option<&Affiliation> {
        let tuples = self.tuples.iter().filter(|tuple| tuple.id.parse().as_ref() == Ok(user));
        tuples.flat_map(|tuple| &tuple.affiliations).find(|it| {
            it.client.as_ref().is_none_or(|named| named == client)
                && it.status.is_none_or(|status| status == AffiliationStatus::Affiliated)
                && it.expires.is_none_or(|expires| expires > now)
        })
    }

    /// An unreadable affiliation is an error, because leaving it out would end it.
    pub fn parse(bytes: &[u8]) -> Result<Self, BodyError> {
        let root = read_root(bytes, NAMESPACE, "presence")?;
        let p_id = extensions(&root, "p-id").map(Element::text).find(|text| !text.is_empty());
        Ok(Self {
            entity: root.attribute("entity").unwrap_or_default().into(),
            tuples: root.children(NAMESPACE, "tuple").map(Tuple::read).collect::<Result<_, _>>()?,
            p_id: p_id.map(String::from),
        })
    }

    /// Extension elements declare their namespace themselves: some servers cannot read a prefix.
    pub fn to_part(&self) -> Part {
        let attributes = [("xmlns", NAMESPACE), ("entity", &self.entity)];
        let document = Writer::document("presence", &attributes, |xml| {
            for tuple in &self.tuples {
                tuple.write(xml);
            }
            if let Some(p_id) = &self.p_id {
                xml.element("p-id", &[("xmlns", EXTENSION)], |xml| xml.text(p_id));
            }
        });
        Part::new(CONTENT_TYPE, document)
    }
}

impl Tuple {
    fn read(tuple: &Element) -> Result<Self, BodyError> {
        let affiliations = tuple
            .children(NAMESPACE, "status")
            .flat_map(|status| extensions(status, "affiliation"))
            .map(Affiliation::read)
            .collect::<Result<_, _>>()?;
        Ok(Self { id: tuple.attribute("id").unwrap_or_default().into(), affiliations })
    }

    fn write(&self, xml: &mut Writer) {
        xml.element("tuple", &[("id", &self.id)], |xml| {
            xml.element("status", &[], |xml| {
                self.affiliations.iter().for_each(|affiliation| affiliation.write(xml));
            });
        });
    }
}

impl Affiliation {
    pub fn of(client: ClientId) -> Self {
        Self { client: Some(client), ..Self::default() }
    }

    fn read(element: &Element) -> Result<Self, BodyError> {
        let attribute = |name| element.attribute(name).filter(|text| !text.is_empty());
        let unreadable = |name| BodyError::Malformed(format!("an affiliation has a bad {name}"));
        let status = |text| AffiliationStatus::named(text).ok_or_else(|| unreadable("status"));
        let expires = |text| xml::date_time(text).ok_or_else(|| unreadable("expires"));
        Ok(Self {
            client: attribute("client").map(|text| read_value("client", text)).transpose()?,
            group: attribute("group").map(|text| read_value("group", text)).transpose()?,
            status: attribute("status").map(status).transpose()?,
            expires: attribute("expires").map(expires).transpose()?,
        })
    }

    fn write(&self, xml: &mut Writer) {
        let expires = self.expires.map(|time| format!("{time:.0}"));
        let attributes = [
            ("xmlns", Some(EXTENSION)),
            ("group", self.group.as_ref().map(GroupId::as_str)),
            ("client", self.client.as_ref().map(ClientId::as_str)),
            ("status", self.status.map(AffiliationStatus::name)),
            ("expires", expires.as_deref()),
        ];
        let present = attributes.into_iter().filter_map(|(name, value)| Some((name, value?)));
        xml.empty("affiliation", &present.collect::<Vec<_>>());
    }
}

/// An extension element whose sender forgot its namespace inherits that of the document.
fn extensions<'a>(parent: &'a Element, name: &'a str) -> impl Iterator<Item = &'a Element> {
    parent.elements().filter(move |child| child.is(EXTENSION, name) || child.is(NAMESPACE, name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(status: &str) -> Result<Vec<Affiliation>, BodyError> {
        let body = format!(
            "<presence xmlns='{NAMESPACE}' xmlns:m='{EXTENSION}' xmlns:v='urn:vendor'>\
             <tuple><status>{status}</status></tuple></presence>"
        );
        Pidf::parse(body.as_bytes()).map(|mut pidf| pidf.tuples.remove(0).affiliations)
    }

    #[test]
    fn both_forms_are_written_without_prefixes_and_read_back() {
        let per_group = Affiliation {
            client: "urn:uuid:1".parse().ok(),
            expires: Timestamp::from_second(4_294_967_295).ok(),
            ..Affiliation::default()
        };
        let per_user = Affiliation {
            group: "sip:g@a".parse().ok(),
            status: Some(AffiliationStatus::Deaffiliating),
            ..Affiliation::default()
        };
        let tuple = Tuple { id: "sip:u&v@a".into(), affiliations: vec![per_group, per_user] };
        let pidf = Pidf { entity: "sip:e@a".into(), tuples: vec![tuple], p_id: Some("7".into()) };
        let body = concat!(
            r#"<?xml version="1.0" encoding="UTF-8"?>"#,
            r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:e@a">"#,
            r#"<tuple id="sip:u&amp;v@a"><status>"#,
            r#"<affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" client="urn:uuid:1" "#,
            r#"expires="2106-02-07T06:28:15Z"/>"#,
            r#"<affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="sip:g@a" "#,
            r#"status="deaffiliating"/></status></tuple>"#,
            r#"<p-id xmlns="urn:3gpp:ns:mcpttPresInfo:1.0">7</p-id></presence>"#,
        );
        assert_eq!(pidf.to_part(), Part::new("application/pidf+xml", body));
        assert_eq!(Pidf::parse(body.as_bytes()), Ok(pidf));
    }

    #[test]
    fn only_a_foreign_affiliation_is_skipped() {
        let read = read("<m:affiliation client='a'/><v:affiliation/><affiliation client='b'/>");
        let clients: Vec<_> = read.unwrap().into_iter().map(|found| found.client).collect();
        assert_eq!(clients, ["a".parse().ok(), "b".parse().ok()]);
    }

    #[test]
    fn an_unreadable_affiliation_is_an_error() {
        for name in ["client", "group", "status", "expires"] {
            let error = read(&format!("<m:affiliation {name}='not so'/>")).unwrap_err();
            assert!(error.to_string().contains(name), "{error}");
        }
    }
}
