//! What checking a position costs against few areas and against many.

use std::f64::consts::TAU;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use iwf_adapters::Position;

use crate::Outcome;
use crate::geometry::{AreaIndex, LatLon, Shape};
use crate::report::Report;

const FEW: usize = 100;
const MANY: usize = 10_000;
const GREATEST_RATIO: f64 = 3.0;
const PROBES: usize = 100_000;
const ROUNDS: usize = 50;
const METRES_PER_DEGREE: f64 = 111_195.0;

pub fn run(report: &mut Report) -> Outcome {
    let cases = [Case::new(FEW), Case::new(MANY)];
    // Taking turns, and keeping the best round of each, leaves other load out of the ratio.
    let [few_ns, many_ns] = (0..ROUNDS).fold([f64::INFINITY; 2], |[few, many], _| {
        [few.min(cases[0].cost_ns()), many.min(cases[1].cost_ns())]
    });
    report.figure("A position against 100 areas", few_ns, "ns");
    report.ratio("A position against 10,000 areas", many_ns, "ns", few_ns, Some(GREATEST_RATIO));
    Ok(())
}

/// Circles and twelve-sided polygons, 100 m to 1 km across, in one region of 110 by 110 km.
struct Case {
    index: AreaIndex,
    /// Half are inside an area and half in none, in random order.
    probes: Vec<Position>,
}

impl Case {
    fn new(areas: usize) -> Self {
        let mut rng = Rng::with_seed(1);
        let centres: Vec<_> = (0..areas).map(|_| anywhere(&mut rng)).collect();
        let shapes = centres.iter().map(|&centre| Arc::new(area(&mut rng, centre)));
        let index = AreaIndex::new(shapes.collect());
        let mut probes = Vec::new();
        while probes.len() < PROBES {
            let is_inside = probes.len() % 2 == 0;
            let (lat, lon) = if is_inside {
                offset(centres[rng.usize(..areas)], rng.f64() * TAU, rng.f64() * 500.0)
            } else {
                anywhere(&mut rng)
            };
            let fits = |probe: &Position| index.containing(probe).next().is_some() == is_inside;
            probes.extend(Position::new(lat, lon).filter(fits));
        }
        rng.shuffle(&mut probes);
        Self { index, probes }
    }

    fn cost_ns(&self) -> f64 {
        let start = Instant::now();
        for probe in &self.probes {
            black_box(self.index.containing(black_box(probe)).count());
        }
        start.elapsed().as_secs_f64() * 1e9 / PROBES as f64
    }
}

fn anywhere(rng: &mut Rng) -> LatLon {
    (48.0 + rng.f64(), 2.0 + 1.5 * rng.f64())
}

fn area(rng: &mut Rng, centre: LatLon) -> Shape {
    let radius_m = 50.0 + 450.0 * rng.f64();
    let shape = if rng.bool() {
        Shape::circle(centre, radius_m)
    } else {
        let corner = |step| offset(centre, f64::from(step) * TAU / 12.0, radius_m);
        Shape::polygons(vec![vec![(0..12).map(corner).collect()]])
    };
    shape.expect("a circle or a regular polygon inside the region is valid")
}

fn offset((lat, lon): LatLon, bearing: f64, distance_m: f64) -> LatLon {
    let degrees = distance_m / METRES_PER_DEGREE;
    (lat + degrees * bearing.cos(), lon + degrees * bearing.sin() / lat.to_radians().cos())
}
