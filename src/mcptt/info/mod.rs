//! The mcptt-info body (TS 24.379 annex F.1).

use std::fmt::Display;
use std::str::FromStr;

use serde::Deserialize;

use super::bodies::{BodyError, read_root, read_value};
use super::xml::{self, Element, Writer};
use crate::identity::{ClientId, GroupId, UserId};
use crate::sip::Part;

pub(super) const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";
const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";

const URI: &str = "mcpttURI";
const STRING: &str = "mcpttString";
const BOOLEAN: &str = "mcpttBoolean";

/// How indications are written for a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Booleans {
    /// Inside `mcpttBoolean`, as the schema has it.
    #[default]
    Wrapped,
    /// As `<alert-ind>true</alert-ind>`, and with no `type` attributes, for servers that read no
    /// other form.
    Bare,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionType {
    Prearranged,
    Chat,
    /// Not a group call. It is never written.
    Other,
}

impl SessionType {
    fn name(self) -> Option<&'static str> {
        match self {
            Self::Prearranged => Some("prearranged"),
            Self::Chat => Some("chat"),
            Self::Other => None,
        }
    }

    fn named(text: &str) -> Self {
        [Self::Prearranged, Self::Chat]
            .into_iter()
            .find(|kind| kind.name().is_some_and(|name| name.eq_ignore_ascii_case(text)))
            .unwrap_or(Self::Other)
    }
}

/// An absent indication is not the same as a false one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Info {
    pub session_type: Option<SessionType>,
    /// A group on the way to the controlling function, and a user on the way from it.
    pub request_uri: Option<String>,
    pub calling_user: Option<UserId>,
    pub calling_group: Option<GroupId>,
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub imminent_peril: Option<bool>,
    pub organization: Option<String>,
    pub associated_group: Option<GroupId>,
    /// Whose alert is cancelled, when it is not the sender's.
    pub originated_by: Option<UserId>,
    pub client: Option<ClientId>,
    pub alert_received: Option<bool>,
    pub emergency_received: Option<bool>,
    /// Entry into an emergency alert area, or exit from it.
    pub alert_area: Option<bool>,
    /// Entry into the area of `associated_group`, or exit from it.
    pub group_area: Option<bool>,
}

impl Info {
    /// The start of a user's request to a group's controlling function.
    pub fn about(group: &GroupId, user: &UserId) -> Self {
        let (request_uri, calling_user) = (Some(group.to_string()), Some(user.clone()));
        Self { request_uri, calling_user, ..Self::default() }
    }

    /// Takes the elements in any order, wrapped or bare, and in or out of `anyExt`.
    pub fn parse(bytes: &[u8]) -> Result<Self, BodyError> {
        let root = read_root(bytes, NAMESPACE, "mcpttinfo")?;
        let params = Params::of(&root);
        Ok(Self {
            session_type: params.text("session-type")?.map(SessionType::named),
            request_uri: params.text("mcptt-request-uri")?.map(String::from),
            calling_user: params.id("mcptt-calling-user-id")?,
            calling_group: params.id("mcptt-calling-group-id")?,
            emergency: params.boolean("emergency-ind")?,
            alert: params.boolean("alert-ind")?,
            imminent_peril: params.boolean("imminentperil-ind")?,
            // An alert stands without these two, so a fault in them must not refuse it.
            organization: params.text("mc-org").unwrap_or_default().map(String::from),
            client: params.id("mcptt-client-id").unwrap_or_default(),
            associated_group: params.id("associated-group-id")?,
            originated_by: params.id("originated-by")?,
            alert_received: params.boolean("alert-ind-rcvd")?,
            emergency_received: params.boolean("emergency-ind-rcvd")?,
            alert_area: params.boolean("emergency-alert-area-ind")?,
            group_area: params.boolean("group-geo-area-ind")?,
        })
    }

    pub fn to_part(&self, booleans: Booleans) -> Part {
        let document = Writer::document("mcpttinfo", &[("xmlns", NAMESPACE)], |xml| {
            xml.element("mcptt-Params", &[], |xml| self.write(ParamsWriter { xml, booleans }));
        });
        Part::new(CONTENT_TYPE, document)
    }

    /// Whether it raises, cancels or reports an alert, an emergency or an imminent peril.
    pub fn has_indication(&self) -> bool {
        self.alert.or(self.emergency).or(self.imminent_peril).is_some()
    }

    pub fn request_user(&self) -> Option<UserId> {
        self.request_uri.as_ref()?.parse().ok()
    }

    pub fn request_group(&self) -> Option<GroupId> {
        self.request_uri.as_ref()?.parse().ok()
    }

    /// The schema fixes this order.
    fn write(&self, mut out: ParamsWriter) {
        let calling_group = self.calling_group.as_ref().map(GroupId::as_str);
        let associated_group = self.associated_group.as_ref().map(GroupId::as_str);
        out.plain("session-type", self.session_type.and_then(SessionType::name));
        out.wrapped("mcptt-request-uri", URI, self.request_uri.as_deref());
        out.wrapped("mcptt-calling-user-id", URI, self.calling_user.as_ref().map(UserId::as_str));
        out.wrapped("mcptt-calling-group-id", URI, calling_group);
        out.indication("emergency-ind", self.emergency);
        out.indication("alert-ind", self.alert);
        out.indication("imminentperil-ind", self.imminent_peril);
        out.plain("mc-org", self.organization.as_deref());
        out.wrapped("associated-group-id", URI, associated_group);
        out.wrapped("originated-by", URI, self.originated_by.as_ref().map(UserId::as_str));
        out.wrapped("mcptt-client-id", STRING, self.client.as_ref().map(ClientId::as_str));
        out.indication("alert-ind-rcvd", self.alert_received);
        if self.emergency_received.or(self.alert_area).or(self.group_area).is_some() {
            out.xml.element("anyExt", &[], |xml| {
                let mut out = ParamsWriter { xml, booleans: out.booleans };
                out.indication("emergency-ind-rcvd", self.emergency_received);
                out.plain("emergency-alert-area-ind", self.alert_area.map(boolean_text));
                out.plain("group-geo-area-ind", self.group_area.map(boolean_text));
            });
        }
    }
}

/// The children of `mcptt-Params` and of its `anyExt`.
struct Params<'a>(Vec<&'a Element>);

impl<'a> Params<'a> {
    fn of(root: &'a Element) -> Self {
        let with_extensions = |params: &'a Element| {
            let extensions = params.children(NAMESPACE, "anyExt").flat_map(Element::elements);
            params.elements().chain(extensions)
        };
        Self(root.children(NAMESPACE, "mcptt-Params").flat_map(with_extensions).collect())
    }

    fn text(&self, name: &str) -> Result<Option<&'a str>, BodyError> {
        let malformed = |problem| BodyError::Malformed(format!("{name} {problem}"));
        let mut found = None;
        for element in self.0.iter().filter(|element| element.is(NAMESPACE, name)) {
            let text = unwrapped(element).ok_or_else(|| malformed("holds no readable value"))?;
            if !text.is_empty() && *found.get_or_insert(text) != text {
                return Err(malformed("appears twice, with different values"));
            }
        }
        Ok(found)
    }

    fn id<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, BodyError> {
        self.text(name)?.map(|text| read_value(name, text)).transpose()
    }

    fn boolean(&self, name: &str) -> Result<Option<bool>, BodyError> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        let unreadable = || BodyError::Malformed(format!("{name} is neither true nor false"));
        xml::boolean(text).map(Some).ok_or_else(unreadable)
    }
}

/// The text in any of the three wrappers, or else bare. `None` if it hides in another element.
fn unwrapped(element: &Element) -> Option<&str> {
    let wrapper = [URI, STRING, BOOLEAN].iter().find_map(|name| element.child(NAMESPACE, name));
    let holder = wrapper.unwrap_or(element);
    (!holder.text().is_empty() || holder.elements().next().is_none()).then(|| holder.text())
}

struct ParamsWriter<'a> {
    xml: &'a mut Writer,
    booleans: Booleans,
}

impl ParamsWriter<'_> {
    fn plain(&mut self, name: &'static str, value: Option<&str>) {
        if let Some(value) = value {
            self.xml.leaf(name, value);
        }
    }

    fn wrapped(&mut self, name: &'static str, wrapper: &'static str, value: Option<&str>) {
        let attributes: &[_] = match self.booleans {
            Booleans::Wrapped => &[("type", "Normal")],
            Booleans::Bare => &[],
        };
        if let Some(value) = value {
            self.xml.element(name, attributes, |xml| xml.leaf(wrapper, value));
        }
    }

    fn indication(&mut self, name: &'static str, value: Option<bool>) {
        match self.booleans {
            Booleans::Wrapped => self.wrapped(name, BOOLEAN, value.map(boolean_text)),
            Booleans::Bare => self.plain(name, value.map(boolean_text)),
        }
    }
}

fn boolean_text(value: bool) -> &'static str {
    if value { "true" } else { "false" }
}

#[cfg(test)]
mod tests;
