//! Areas on the Earth, and finding those that hold a position.
//!
//! Coordinates are WGS 84 degrees, and pairs are (latitude, longitude). Distances are measured on
//! a sphere, which is within 0.6% of the ellipsoid. An area includes its boundary.

mod circle;
mod fault;
mod geojson;
mod index;
mod polygon;
mod ring;

use geo::{Coord, Rect};
use iwf_adapters::Position;
use serde::Serialize;

use circle::Circle;
pub use fault::ShapeFault;
pub use index::AreaIndex;
use polygon::Polygon;

/// Latitude and longitude.
pub type LatLon = (f64, f64);

#[derive(Clone, Debug, PartialEq)]
pub struct Shape(Kind);

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Circle(Circle),
    Polygons(Vec<Polygon>),
}

/// A shape as a map draws it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Outline {
    Circle {
        lat: f64,
        lon: f64,
        radius_m: f64,
    },
    /// Each polygon is its outer ring and then its holes. A ring ends where it began, and its
    /// longitudes run on past ±180 where it crosses the date line.
    Polygons {
        polygons: Vec<Vec<Vec<LatLon>>>,
    },
}

impl Shape {
    pub fn circle(centre: LatLon, radius_m: f64) -> Result<Self, Vec<ShapeFault>> {
        Circle::new(centre, radius_m).map(|circle| Self(Kind::Circle(circle)))
    }

    /// The union of polygons, each given as its outer ring and then its holes.
    ///
    /// A ring may wind either way and be left open. Its edges are straight in latitude and
    /// longitude (RFC 7946 3.1.1) and take the shorter way round the Earth.
    pub fn polygons(polygons: Vec<Vec<Vec<LatLon>>>) -> Result<Self, Vec<ShapeFault>> {
        let count = polygons.len();
        let named = |(index, rings)| match count {
            1 => ("the polygon".to_owned(), rings),
            _ => (format!("polygon {}", index + 1), rings),
        };
        Self::named_polygons(polygons.into_iter().enumerate().map(named))
    }

    /// The union of every polygon in a geometry, feature or feature collection. Points and lines,
    /// which enclose nothing, are skipped.
    pub fn from_geojson(text: &str) -> Result<Self, Vec<ShapeFault>> {
        Self::named_polygons(geojson::read(text).map_err(|fault| vec![fault])?)
    }

    fn named_polygons(
        named: impl IntoIterator<Item = (String, Vec<Vec<LatLon>>)>,
    ) -> Result<Self, Vec<ShapeFault>> {
        let (mut polygons, mut faults) = (Vec::new(), Vec::new());
        for (name, rings) in named {
            let Some((outer, holes)) = rings.split_first() else { continue };
            match Polygon::new(&name, outer, holes) {
                Ok(polygon) => polygons.push(polygon),
                Err(found) => faults.extend(found),
            }
        }
        match (faults.is_empty(), polygons.is_empty()) {
            (false, _) => Err(faults),
            (true, true) => Err(vec![ShapeFault::no_polygon()]),
            (true, false) => Ok(Self(Kind::Polygons(polygons))),
        }
    }

    pub fn contains(&self, position: &Position) -> bool {
        let point = coord(position);
        match &self.0 {
            Kind::Circle(circle) => circle.distance_outside_m(point) == 0.0,
            Kind::Polygons(polygons) => polygons.iter().any(|polygon| polygon.contains(point)),
        }
    }

    /// How far the position is from the nearest point of the shape: 0 inside it.
    pub fn distance_outside_m(&self, position: &Position) -> f64 {
        let point = coord(position);
        match &self.0 {
            Kind::Circle(circle) => circle.distance_outside_m(point),
            Kind::Polygons(_) if self.contains(position) => 0.0,
            Kind::Polygons(polygons) => polygons
                .iter()
                .flat_map(Polygon::rings)
                .fold(f64::INFINITY, |nearest_m, ring| ring.distance_m(point, nearest_m)),
        }
    }

    pub fn outline(&self) -> Outline {
        match &self.0 {
            Kind::Circle(circle) => circle.outline(),
            Kind::Polygons(polygons) => {
                let rings = |polygon: &Polygon| polygon.rings().map(ring::Ring::corners).collect();
                Outline::Polygons { polygons: polygons.iter().map(rings).collect() }
            }
        }
    }

    /// Boxes that together cover the shape. Their longitudes may run past ±180.
    fn bounds(&self) -> Vec<Rect> {
        match &self.0 {
            Kind::Circle(circle) => vec![circle.bounds()],
            Kind::Polygons(polygons) => polygons.iter().map(Polygon::bounds).collect(),
        }
    }
}

fn coord(position: &Position) -> Coord {
    Coord { x: position.lon(), y: position.lat() }
}

/// The whole turns, in degrees, that bring a longitude nearest to `reference` when added to it.
fn turns_towards(lon: f64, reference: f64) -> f64 {
    let apart = reference - lon;
    if apart.abs() <= 180.0 { 0.0 } else { (apart / 360.0).round() * 360.0 }
}

#[cfg(test)]
mod tests;
