//! `[[area]]`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use iwf_adapters::Settings;

use super::groups::Groups;
use crate::config::provisioning::read_group_document;
use crate::config::source::Source;
use crate::config::table::Table;
use crate::config::{Area, AreaKind, Directory};
use crate::geometry::Shape;
use crate::identity::GroupId;

const SHAPE_KEYS: [&str; 3] = ["circle", "geojson", "group_document"];

/// The `[[area]]` entries, and those of the group documents' areas whose names they do not take.
pub fn read(
    root: &mut Table,
    from_documents: Vec<Area>,
    groups: &Groups,
    directory: &mut Directory,
) -> Vec<Area> {
    let report = root.report;
    let (mut names, mut geojson_files) = (HashMap::new(), HashMap::new());
    let mut areas = root.tables("area", |entry| {
        let name = entry.name("tunnel").filter(|name| {
            let what = format!("an area named `{name}`");
            report.claim(&mut names, name.clone(), &entry.place_of("name"), what)
        });
        entry.require("kind", "\"emergency-alert\" or \"group\"");
        let kinds = [("emergency-alert", AreaKind::EmergencyAlert), ("group", AreaKind::Group)];
        let kind = entry.choice("kind", &kinds);
        let group = entry.required::<GroupId>("group", "sip:fire@mc.example.org");
        if let Some(id) = &group {
            groups.imply(id, &entry.place_of("group"), directory, report);
        }
        let users = entry.values("users", str::parse).unwrap_or_default();
        let mut links = entry.list("links", str::parse).unwrap_or_default();
        links.retain(|(link, place)| groups.links.names.check(link, place, report));
        if users.is_empty()
            && links.is_empty()
            && !entry.has_faults()
            && (entry.has("users") || entry.has("links"))
        {
            let problem = "empty lists set no limit, so this area applies to everyone";
            report.note(&entry.place(), problem, "name the users or links, or remove the lists");
        }
        let links = links.into_iter().map(|(link, _)| link).collect();
        let shape = shape(entry, group.as_ref(), &mut geojson_files)?;
        Some(Area { name: name?, kind: kind?, group: group?, shape, users, links })
    });
    areas.extend(from_documents.into_iter().filter(|area| !names.contains_key(&area.name)));
    areas
}

fn shape(
    entry: &mut Table,
    group: Option<&GroupId>,
    geojson_files: &mut HashMap<PathBuf, Option<Arc<Shape>>>,
) -> Option<Arc<Shape>> {
    let given: Vec<_> = SHAPE_KEYS.into_iter().filter(|key| entry.has(key)).collect();
    let remedy = "give it one of `circle`, `geojson` and `group_document`";
    match given[..] {
        [] if SHAPE_KEYS.iter().any(|key| entry.misspells(key)) => {}
        [] => entry.fault("circle", "this area has no shape", remedy),
        ["circle"] => return entry.table("circle", circle)?,
        ["geojson"] => {
            let file = geojson_files.entry(entry.path("geojson")?);
            return file.or_insert_with_key(|path| geojson(entry, path)).clone();
        }
        [_] => return from_group_document(entry, group),
        [.., last] => entry.fault(last, "this area has more than one shape", remedy),
    }
    None
}

fn circle(table: &mut Table) -> Option<Arc<Shape>> {
    for (key, example) in [("lat", "51.5007"), ("lon", "-0.1246"), ("radius_m", "200")] {
        table.require(key, example);
    }
    let (lat, lon) = (table.float("lat", -90.0..=90.0), table.float("lon", -180.0..=180.0));
    let radius_m = table.float("radius_m", 1.0..=1_000_000.0)?;
    table.report.shape(Shape::circle((lat?, lon?), radius_m), &table.place(), "")
}

fn geojson(entry: &Table, path: &Path) -> Option<Arc<Shape>> {
    let place = entry.place_of("geojson");
    let source = Source::read(path, Some(&place), entry.report)?;
    entry.report.shape(
        Shape::from_geojson(&source.text),
        &place,
        &format!("in {}, ", path.display()),
    )
}

/// The permitted area, or else the mandatory one, of the document's group.
fn from_group_document(entry: &mut Table, group: Option<&GroupId>) -> Option<Arc<Shape>> {
    let (path, place) = (entry.path("group_document")?, entry.place_of("group_document"));
    let faults_before = entry.report.fault_count();
    let documents = read_group_document(&path, &place, entry.report)?;
    let own = documents.iter().find(|it| documents.len() == 1 || Some(&it.group.id) == group);
    let shape = own.and_then(|it| it.permitted_area.clone().or_else(|| it.mandatory_area.clone()));
    if shape.is_none() && entry.report.fault_count() == faults_before {
        let problem = format!("{} has no <PolygonArea> for this group", path.display());
        entry.report.fault(&place, problem, "use `circle` or `geojson`");
    }
    shape
}
