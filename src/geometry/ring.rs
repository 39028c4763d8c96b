//! A closed line, laid flat with longitude as x so that it has no jump at the date line.

use geo::coordinate_position::{CoordPos, coord_pos_relative_to_ring};
use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{BoundingRect, Coord, Haversine, Intersects, Line, LineString, Rect};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{RTree, RTreeObject};

use super::circle::distance_m;
use super::fault::{ShapeFault, is_in_range};
use super::{LatLon, turns_towards};

/// The longest edge, in degrees of longitude, that may end beyond ±180.
const LONGEST_OVERHANG: f64 = 45.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Ring {
    line: LineString,
    /// How many edges are the ring's own. One that circles a pole has more, which lead through
    /// the pole to close it.
    own_edges: usize,
    bounds: Rect,
}

impl Ring {
    /// `name` is what a fault calls the ring, and `outer` is given for a hole.
    pub fn new(name: &str, corners: &[LatLon], outer: Option<&Self>) -> Result<Self, ShapeFault> {
        if let Some(corner) = stray_corner(corners, outer) {
            return Err(ShapeFault::out_of_range(name, corner));
        }
        let mut line = unroll(corners);
        let own_edges = line.lines().len();
        close_through_pole(&mut line);
        let (Some(bounds), true) = (line.bounding_rect(), line.lines().len() >= 3) else {
            let problem = format!("{name} has fewer than three different corners");
            return Err(ShapeFault::new(problem, "add corners until it encloses an area"));
        };
        if let Some(Coord { x, y }) = self_crossing(&line) {
            let lon = x + turns_towards(x, 0.0);
            return Err(ShapeFault::new(
                format!("{name} crosses itself at latitude {y:.6}, longitude {lon:.6}"),
                "move the corners there so that no edges cross or touch; in QGIS, run Fix Geometries",
            ));
        }
        Ok(Self { line, own_edges, bounds })
    }

    pub fn locate(&self, point: Coord) -> CoordPos {
        let x = point.x + turns_towards(point.x, self.bounds.center().x);
        // Only a ring that spans a whole turn can hold the point in more than one place.
        let found = [x, x - 360.0, x + 360.0]
            .into_iter()
            .map(|x| Coord { x, y: point.y })
            .filter(|place| self.bounds.intersects(place))
            .map(|place| coord_pos_relative_to_ring(place, &self.line))
            .find(|found| *found != CoordPos::Outside);
        match found {
            Some(_) if self.own_edges < self.line.lines().len() => CoordPos::Inside,
            _ => found.unwrap_or(CoordPos::Outside),
        }
    }

    pub fn has_corner_in(&self, other: &Self) -> bool {
        self.line.coords().any(|&corner| other.locate(corner) != CoordPos::Outside)
    }

    /// The distance to the ring, or `limit_m` if that is less.
    pub fn distance_m(&self, point: Coord, limit_m: f64) -> f64 {
        self.line.lines().take(self.own_edges).fold(limit_m, |nearest_m, edge| {
            let span = edge.bounding_rect();
            let latitude_gap = (span.min().y - point.y).max(point.y - span.max().y);
            let is_farther = latitude_gap.to_radians() * Haversine.radius() > nearest_m;
            if is_farther { nearest_m } else { nearest_m.min(distance_to_edge_m(point, edge)) }
        })
    }

    pub fn bounds(&self) -> Rect {
        self.bounds
    }

    pub fn corners(&self) -> Vec<LatLon> {
        self.line.coords().map(|corner| (corner.y, corner.x)).collect()
    }
}

/// A corner that is out of range. Web maps let a ring run on past ±180 where it crosses the date
/// line, so such a longitude stands if short edges join it to the rest of the map.
fn stray_corner(corners: &[LatLon], outer: Option<&Ring>) -> Option<LatLon> {
    let is_anchored = corners.iter().any(|&corner| is_in_range(corner));
    let overhangs = |(lat, lon): LatLon, (_, next_lon): LatLon| {
        let is_in_outer =
            outer.is_some_and(|outer| outer.bounds.intersects(&Coord::from((lon, lat))));
        let is_joined = is_anchored && (next_lon - lon).abs() <= LONGEST_OVERHANG;
        lat.abs() <= 90.0 && lon.abs() <= 360.0 && (is_joined || is_in_outer)
    };
    let edges = corners.iter().copied().zip(corners.iter().copied().cycle().skip(1));
    edges
        .flat_map(|(from, to)| [(from, to), (to, from)])
        .find(|&(corner, next)| !is_in_range(corner) && !overhangs(corner, next))
        .map(|(corner, _)| corner)
}

/// Goes once round the corners, each time the shorter way, and drops repeats.
fn unroll(corners: &[LatLon]) -> LineString {
    // A ring that was cut along the date line (RFC 7946 3.1.9) means it when it goes from -180 to
    // 180. In any other that is no step at all.
    let mut edges = corners.iter().zip(corners.iter().cycle().skip(1));
    let is_cut = edges.any(|(a, b)| a.1.abs() == 180.0 && a.1 == b.1 && a.0 != b.0);
    // A ring that circles a pole can be closed cleanly only from its corner nearest to it.
    let pole = nearer_pole(corners.iter().map(|corner| corner.0));
    let closeness = |&index: &usize| corners[index].0 * pole;
    let start = (0..corners.len()).min_by(|a, b| closeness(b).total_cmp(&closeness(a)));
    let mut line: Vec<Coord> = Vec::with_capacity(corners.len() + 1);
    let mut previous: Option<(f64, f64)> = None;
    for &(lat, lon) in corners.iter().cycle().skip(start.unwrap_or(0)).take(corners.len() + 1) {
        let turns = match previous {
            Some((last, turns)) if is_cut && (lon - last).abs() == 360.0 => turns,
            Some((last, turns)) => turns + turns_towards(lon, last),
            None => 0.0,
        };
        previous = Some((lon, turns));
        line.push(Coord { x: lon + turns, y: lat });
    }
    line.dedup();
    LineString(line)
}

fn nearer_pole(latitudes: impl Iterator<Item = f64>) -> f64 {
    90.0_f64.copysign(latitudes.sum())
}

/// A line that ends a whole turn from its start circles a pole, and encloses the nearer one.
fn close_through_pole(line: &mut LineString) {
    if let [first, .., last] = line.0[..]
        && first != last
    {
        let pole = nearer_pole(line.coords().skip(1).map(|corner| corner.y));
        line.0.extend([Coord { y: pole, ..last }, Coord { y: pole, ..first }, first]);
        line.0.dedup();
    }
}

/// A point that two edges share, other than the corner between neighbours.
fn self_crossing(line: &LineString) -> Option<Coord> {
    let boxed = |(index, edge): (usize, Line)| {
        let corners = Rectangle::from_corners(edge.start.into(), edge.end.into());
        GeomWithData::<Rectangle<[f64; 2]>, _>::new(corners, (index, edge))
    };
    let edges: Vec<_> = line.lines().enumerate().map(boxed).collect();
    let tree = RTree::bulk_load(edges.clone());
    edges.iter().find_map(|edge| {
        let (index, own) = edge.data;
        tree.locate_in_envelope_intersecting(edge.envelope()).find_map(|near| {
            let (near_index, other) = near.data;
            let apart = near_index.checked_sub(index).filter(|&apart| apart > 0)?;
            match line_intersection(own, other)? {
                LineIntersection::SinglePoint { .. } if [1, edges.len() - 1].contains(&apart) => {
                    None
                }
                LineIntersection::SinglePoint { intersection, .. } => Some(intersection),
                LineIntersection::Collinear { intersection } => Some(intersection.start),
            }
        })
    })
}

/// Walks along the edge towards its nearest point (Gauss-Newton on the sphere). A flat projection
/// would be wrong near the poles.
fn distance_to_edge_m(point: Coord, edge: Line) -> f64 {
    const STEPS: usize = 4;
    let at = |share: f64| edge.start + edge.delta() * share;
    let step = |share: f64| {
        let here = at(share);
        let (sin_here, cos_here) = here.y.to_radians().sin_cos();
        let (sin_point, cos_point) = point.y.to_radians().sin_cos();
        let (sin_apart, cos_apart) = (point.x - here.x).to_radians().sin_cos();
        let east = cos_point * sin_apart;
        let north = cos_here * sin_point - sin_here * cos_point * cos_apart;
        let (along_east, along_north) = (edge.dx().to_radians() * cos_here, edge.dy().to_radians());
        let length_squared = (along_east.powi(2) + along_north.powi(2)).max(f64::MIN_POSITIVE);
        (share + (east * along_east + north * along_north) / length_squared).clamp(0.0, 1.0)
    };
    let lon = point.x + turns_towards(point.x, at(0.5).x);
    let abreast = if edge.dx() == 0.0 { 0.5 } else { (lon - edge.start.x) / edge.dx() };
    let shares = std::iter::successors(Some(abreast.clamp(0.0, 1.0)), |&share| Some(step(share)));
    // Each edge's end is the next one's start, so that every corner is tried.
    shares
        .take(STEPS + 1)
        .chain([0.0])
        .map(|share| distance_m(point, at(share)))
        .fold(f64::INFINITY, f64::min)
}
