//! An outer ring with holes.

use geo::coordinate_position::CoordPos;
use geo::{Coord, Rect};

use super::ring::Ring;
use super::{LatLon, ShapeFault};

#[derive(Clone, Debug, PartialEq)]
pub struct Polygon {
    outer: Ring,
    holes: Vec<Ring>,
}

impl Polygon {
    /// `name` is what its faults call the polygon.
    pub fn new(
        name: &str,
        outer: &[LatLon],
        hole_corners: &[Vec<LatLon>],
    ) -> Result<Self, Vec<ShapeFault>> {
        let outer = Ring::new(name, outer, None).map_err(|fault| vec![fault])?;
        let (mut holes, mut faults) = (Vec::new(), Vec::new());
        for (index, corners) in hole_corners.iter().enumerate() {
            let name = format!("hole {} of {name}", index + 1);
            match Ring::new(&name, corners, Some(&outer)) {
                Ok(hole) if hole.has_corner_in(&outer) => holes.push(hole),
                Ok(_) => faults.push(ShapeFault::new(
                    format!("{name} lies outside its outer ring"),
                    "put the outer ring first, and make each separate part a polygon of its own",
                )),
                Err(fault) => faults.push(fault),
            }
        }
        if faults.is_empty() { Ok(Self { outer, holes }) } else { Err(faults) }
    }

    pub fn contains(&self, point: Coord) -> bool {
        self.outer.locate(point) != CoordPos::Outside
            && self.holes.iter().all(|hole| hole.locate(point) != CoordPos::Inside)
    }

    pub fn rings(&self) -> impl Iterator<Item = &Ring> {
        [&self.outer].into_iter().chain(&self.holes)
    }

    pub fn bounds(&self) -> Rect {
        self.outer.bounds()
    }
}
