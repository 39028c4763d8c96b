//! Everything within a distance of a point.

use geo::{Coord, Distance, Haversine, Point, Rect};

use super::fault::{ShapeFault, is_in_range};
use super::{LatLon, Outline};

#[derive(Clone, Debug, PartialEq)]
pub struct Circle {
    centre: Point,
    radius_m: f64,
}

impl Circle {
    pub fn new((lat, lon): LatLon, radius_m: f64) -> Result<Self, Vec<ShapeFault>> {
        let mut faults = Vec::new();
        if !is_in_range((lat, lon)) {
            faults.push(ShapeFault::out_of_range("the centre", (lat, lon)));
        }
        if !(radius_m > 0.0 && radius_m.is_finite()) {
            let problem = format!("the radius {radius_m} is out of range");
            faults.push(ShapeFault::new(problem, "give it in metres, greater than 0"));
        }
        let circle = Self { centre: Point::new(lon, lat), radius_m };
        if faults.is_empty() { Ok(circle) } else { Err(faults) }
    }

    pub fn distance_outside_m(&self, point: Coord) -> f64 {
        (distance_m(self.centre.0, point) - self.radius_m).max(0.0)
    }

    pub fn bounds(&self) -> Rect {
        let Coord { x: lon, y: lat } = self.centre.0;
        let angle = self.radius_m / Haversine.radius();
        let reach = angle.to_degrees();
        let half_width = if lat.abs() + reach < 90.0 {
            (angle.sin() / lat.to_radians().cos()).min(1.0).asin().to_degrees()
        } else {
            180.0
        };
        let (south, north) = ((lat - reach).max(-90.0), (lat + reach).min(90.0));
        Rect::new((lon - half_width, south), (lon + half_width, north))
    }

    pub fn outline(&self) -> Outline {
        Outline::Circle { lat: self.centre.y(), lon: self.centre.x(), radius_m: self.radius_m }
    }
}

/// The great-circle distance.
pub fn distance_m(from: Coord, to: Coord) -> f64 {
    // Rounding gives NaN between some antipodes, and `min` then takes the other value.
    let half_way_round_m = Haversine.radius() * std::f64::consts::PI;
    Haversine.distance(Point(from), Point(to)).min(half_way_round_m)
}
