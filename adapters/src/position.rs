//! Where a radio or a user is.

use std::time::Duration;

use serde::{Deserialize, Serialize};

const EARTH_RADIUS_M: f64 = 6_371_008.8;

/// A WGS 84 fix, in degrees.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Position {
    lat: f64,
    lon: f64,
    /// The error that the source admits to, in metres.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accuracy_m: Option<f64>,
    /// How old the fix already was when it was reported, where the source says.
    #[serde(skip)]
    pub age: Option<Duration>,
}

impl Position {
    /// `None` when out of range, and for 0, 0, which receivers report when they have no fix.
    pub fn new(lat: f64, lon: f64) -> Option<Self> {
        let in_range = lat.abs() <= 90.0 && lon.abs() <= 180.0;
        let no_fix = lat == 0.0 && lon == 0.0;
        (in_range && !no_fix).then_some(Self { lat, lon, accuracy_m: None, age: None })
    }

    pub fn lat(&self) -> f64 {
        self.lat
    }

    pub fn lon(&self) -> f64 {
        self.lon
    }

    /// The great-circle distance, in metres.
    pub fn distance_m(&self, other: &Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.lat.to_radians().cos() * other.lat.to_radians().cos();
        let chord = haversine(other.lat - self.lat) + narrowing * haversine(other.lon - self.lon);
        2.0 * EARTH_RADIUS_M * chord.sqrt().min(1.0).asin()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_fix_and_impossible_coordinates_are_no_position() {
        for (lat, lon) in [(0.0, 0.0), (90.1, 0.0), (1.0, -180.1), (f64::NAN, 1.0)] {
            assert_eq!(Position::new(lat, lon), None);
        }
        assert!(Position::new(0.0, 32.5).is_some());
    }

    #[test]
    fn distance_is_the_short_way_across_the_date_line() {
        let west = Position::new(0.0, 179.5).unwrap();
        let east = Position::new(0.0, -179.5).unwrap();
        assert!((west.distance_m(&east) - 111_195.0).abs() < 1.0);
    }
}
