//! Why coordinates make no shape.

use super::LatLon;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShapeFault {
    pub problem: String,
    pub remedy: String,
}

const REPROJECT: &str =
    "save it in WGS 84 degrees; in QGIS, use Export > Save Features As with the CRS EPSG:4326";

impl ShapeFault {
    pub(super) fn new(problem: impl Into<String>, remedy: &str) -> Self {
        Self { problem: problem.into(), remedy: remedy.into() }
    }

    pub(super) fn no_polygon() -> Self {
        let remedy = "draw the area as a polygon: points and lines enclose nothing";
        Self::new("the area holds no polygon", remedy)
    }

    pub(super) fn coordinate_system(name: &str) -> Self {
        let problem = format!("the coordinate system {name} is projected, or is not WGS 84");
        Self::new(problem, REPROJECT)
    }

    /// Guesses the cause from the values.
    pub(super) fn out_of_range(subject: &str, (lat, lon): LatLon) -> Self {
        let problem = format!("{subject} is out of range at latitude {lat}, longitude {lon}");
        if lat.abs().max(lon.abs()) > 1000.0 {
            let cause = "these look like metres or feet in a projected coordinate system";
            Self::new(format!("{problem}: {cause}"), REPROJECT)
        } else if lat.abs() <= 180.0 && lon.abs() <= 90.0 {
            let remedy = "exchange them; in GeoJSON the longitude comes first";
            Self::new(format!("{problem}: the two look swapped"), remedy)
        } else {
            Self::new(problem, "keep latitudes within ±90 degrees and longitudes within ±180")
        }
    }
}

pub(super) fn is_in_range((lat, lon): LatLon) -> bool {
    lat.abs() <= 90.0 && lon.abs() <= 180.0
}
