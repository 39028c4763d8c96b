//! The polygons of a GeoJSON text (RFC 7946), as mapping programs save it.

use geojson::{Feature, GeoJson, Geometry, GeometryValue, JsonObject, PolygonType};

use super::{LatLon, ShapeFault};

/// Each polygon's rings, with what a fault should call it.
type Named = Vec<(String, Vec<Vec<LatLon>>)>;

/// Systems in degrees that are within a few metres of WGS 84, by the last part of their name.
const USABLE_SYSTEMS: [&str; 15] = [
    "CRS84", "CRS84h", "4326", "4979", // WGS 84
    "CRS83", "4269", "6318", "4617", // NAD83
    "4258", "4171", // ETRS89, RGF93
    "4283", "7844", "4167", // GDA94, GDA2020, NZGD2000
    "4674", "6668", // SIRGAS 2000, JGD2011
];

pub fn read(text: &str) -> Result<Named, ShapeFault> {
    let document = serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
        let remedy = "save the area as GeoJSON, for example from QGIS or geojson.io";
        ShapeFault::new(format!("this is not GeoJSON: {error}"), remedy)
    })?;
    let mut found = Named::new();
    match &document {
        GeoJson::Geometry(geometry) => add_geometry(&mut found, "the polygon", geometry)?,
        GeoJson::Feature(feature) => add_feature(&mut found, "the polygon", feature)?,
        GeoJson::FeatureCollection(collection) => {
            check_system(collection.foreign_members.as_ref())?;
            for (index, feature) in collection.features.iter().enumerate() {
                add_feature(&mut found, &format!("feature {}", index + 1), feature)?;
            }
        }
    }
    Ok(found)
}

fn add_feature(found: &mut Named, name: &str, feature: &Feature) -> Result<(), ShapeFault> {
    check_system(feature.foreign_members.as_ref())?;
    let name = match feature.property("name").and_then(|label| label.as_str()) {
        Some(label) => format!("{name} ({label:?})"),
        None => name.to_owned(),
    };
    feature.geometry.iter().try_for_each(|geometry| add_geometry(found, &name, geometry))
}

/// The JSON reader's limit on depth bounds the recursion.
fn add_geometry(found: &mut Named, name: &str, geometry: &Geometry) -> Result<(), ShapeFault> {
    check_system(geometry.foreign_members.as_ref())?;
    let part = |index: usize, count: usize| match count {
        1 => name.to_owned(),
        _ => format!("part {} of {name}", index + 1),
    };
    match &geometry.value {
        GeometryValue::Polygon { coordinates } => add_polygon(found, name.to_owned(), coordinates),
        GeometryValue::MultiPolygon { coordinates: parts } => (parts.iter().enumerate())
            .try_for_each(|(index, rings)| add_polygon(found, part(index, parts.len()), rings)),
        GeometryValue::GeometryCollection { geometries: parts } => (parts.iter().enumerate())
            .try_for_each(|(index, inner)| add_geometry(found, &part(index, parts.len()), inner)),
        _ => Ok(()),
    }
}

fn add_polygon(found: &mut Named, name: String, rings: &PolygonType) -> Result<(), ShapeFault> {
    let corner = |position: &geojson::Position| match *position.as_slice() {
        [lon, lat, ..] => Ok((lat, lon)),
        _ => Err(ShapeFault::new(
            format!("{name} has a corner with fewer than two numbers"),
            "write each corner as [longitude, latitude]",
        )),
    };
    let drawn = rings.iter().filter(|ring| !ring.is_empty());
    let rings = drawn.map(|ring| ring.iter().map(corner).collect()).collect::<Result<_, _>>()?;
    found.push((name, rings));
    Ok(())
}

/// RFC 7946 dropped the `crs` member, but QGIS still writes it, and honours it.
fn check_system(members: Option<&JsonObject>) -> Result<(), ShapeFault> {
    let Some(crs) = members.and_then(|members| members.get("crs")).filter(|crs| !crs.is_null())
    else {
        return Ok(());
    };
    let properties = &crs["properties"];
    let given = [&properties["name"], &properties["code"]].into_iter().find(|name| !name.is_null());
    let name = given.unwrap_or(crs).to_string();
    let code = name.trim_matches('"').rsplit([':', '/']).next().unwrap_or_default();
    if USABLE_SYSTEMS.iter().any(|usable| usable.eq_ignore_ascii_case(code)) {
        Ok(())
    } else {
        Err(ShapeFault::coordinate_system(&name))
    }
}
