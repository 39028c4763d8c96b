//! A group document (TS 24.481 7.2).

use std::path::Path;
use std::sync::Arc;

use super::document::{Document, all};
use crate::config::faults::{Place, Report};
use crate::config::{Group, SessionKind, values};
use crate::geometry::{LatLon, Shape};
use crate::identity::UserId;
use crate::mcptt::location::{decode_latitude, decode_longitude};
use crate::mcptt::xml::{self, Element};

pub struct GroupDocument {
    /// Without its members and its owner.
    pub group: Group,
    pub place: Place,
    pub members: Vec<(UserId, Place)>,
    pub mandatory_area: Option<Arc<Shape>>,
    pub permitted_area: Option<Arc<Shape>>,
}

/// The groups of one file. Absent when a fault may have hidden one.
pub fn read(path: &Path, named_at: &Place, report: &Report) -> Option<Vec<GroupDocument>> {
    let document = Document::open(path, "group", named_at, report)?;
    let services = all(&document.root, &["list-service"]);
    if services.is_empty() {
        document.fault(&document.root, "there is no <list-service>, and so no group");
        return None;
    }
    let groups: Vec<_> =
        services.into_iter().map(|service| read_group(&document, service)).collect();
    groups.into_iter().collect()
}

fn read_group(document: &Document, service: &Element) -> Option<GroupDocument> {
    let id = document.parse(service, service.attribute("uri").unwrap_or_default(), str::parse)?;
    let allows = |name| document.permission(service, name).unwrap_or(false);
    let is_chat = document.flag(service, "on-network-invite-members") == Some(false);
    let disabled = all(service, &["on-network-disabled"]);
    let group = Group {
        name: document.label(service, &["display-name"]),
        allow_alert: allows("allow-MCPTT-emergency-alert"),
        allow_emergency_call: allows("allow-MCPTT-emergency-call"),
        allow_imminent_peril_call: allows("allow-imminent-peril-call"),
        session: if is_chat { SessionKind::Chat } else { SessionKind::Prearranged },
        disabled: disabled.iter().any(|element| xml::boolean(element.text()) != Some(false)),
        preconfigured_use_only: document.flag(service, "preconfigured-group-use-only")
            == Some(true),
        max_call_duration: document
            .value(service, &["on-network-maximum-duration"], values::duration)
            .filter(|duration| !duration.is_zero() && *duration <= values::YEAR),
        max_participants: document
            .number(service, &["on-network-max-participant-count"])
            .or_else(|| document.number(service, &["max-participant-count"]))
            .filter(|count| *count > 0),
        forbidden_deaffiliation: document.uris(all(service, &["forbidden-deaffiliation-FAs"])),
        forbidden_deaffiliation_if_last: document
            .uris(all(service, &["forbidden-deaffiliation-if-last-FAs"])),
        ..Group::with_defaults(id)
    };
    let members = all(service, &["list", "entry"]).into_iter().filter_map(|entry| {
        let id = document.parse(entry, entry.attribute("uri").unwrap_or_default(), str::parse)?;
        Some((id, document.place(entry)))
    });
    note_what_is_not_followed(document, service);
    Some(GroupDocument {
        group,
        place: document.place(service),
        members: members.collect(),
        mandatory_area: area(document, service, "mandatory-geographic-area"),
        permitted_area: area(document, service, "permitted-geographic-area"),
    })
}

fn note_what_is_not_followed(document: &Document, service: &Element) {
    let note = |path: &[&str], problem, remedy| {
        for element in all(service, path) {
            document.report.note(&document.place(element), problem, remedy);
        }
    };
    let remedy = "list each member as an <entry>";
    note(&["list", "external"], "members of an external list are not fetched", remedy);
    note(&["list", "entry-ref"], "a member given by reference is not fetched", remedy);
    let problem = "the gateway applies this rule to all members";
    let remedy = "limit single users in their profiles or [[user]] entries";
    note(&["ruleset", "rule", "conditions", "identity"], problem, remedy);
    for name in ["mandatory-geographic-area", "permitted-geographic-area"] {
        let problem = "this arc is left out, because implementations disagree on its units";
        note(&[name, "EllipsoidArcArea"], problem, "add an [[area]] with a `circle`");
    }
}

fn area(document: &Document, service: &Element, name: &str) -> Option<Arc<Shape>> {
    let polygons = all(service, &[name, "PolygonArea"]);
    let first = *polygons.first()?;
    let ring = |polygon| -> Option<Vec<_>> {
        all(polygon, &["Corner"]).into_iter().map(|corner| point(document, corner)).collect()
    };
    let rings = polygons.into_iter().map(|polygon| Some(vec![ring(polygon)?]));
    let shape = Shape::polygons(rings.collect::<Option<_>>()?);
    document.report.shape(shape, &document.place(first), "")
}

/// Latitude and longitude in degrees, from the codes of TS 23.032 6.1.
fn point(document: &Document, corner: &Element) -> Option<LatLon> {
    let degrees = |name, decode: fn(u32) -> Option<f64>| {
        decode(all(corner, &[name]).first()?.text().parse().ok()?)
    };
    let point = degrees("Latitude", decode_latitude).zip(degrees("Longitude", decode_longitude));
    if point.is_none() {
        document
            .fault(corner, "a corner needs a <Longitude> and a <Latitude>, coded as 0 to 16777215");
    }
    point
}
