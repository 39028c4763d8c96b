use std::sync::Arc;

use fastrand::Rng;
use serde_json::{Value, json};

use super::*;

/// One degree of a great circle.
const DEGREE_M: f64 = 111_195.08;

fn at(lat: f64, lon: f64) -> Position {
    Position::new(lat, lon).unwrap()
}

fn rectangle(south: f64, west: f64, north: f64, east: f64) -> Vec<LatLon> {
    vec![(south, west), (south, east), (north, east), (north, west)]
}

fn polygon(rings: &[Vec<LatLon>]) -> Shape {
    Shape::polygons(vec![rings.to_vec()]).unwrap()
}

/// Checks the shape, and an index of it alone.
#[track_caller]
fn assert_sides(shape: &Shape, inside: &[LatLon], outside: &[LatLon]) {
    let index = AreaIndex::new(vec![Arc::new(shape.clone())]);
    for (places, expected) in [(inside, true), (outside, false)] {
        for &(lat, lon) in places {
            let position = at(lat, lon);
            assert_eq!(shape.contains(&position), expected, "{lat}, {lon}");
            assert_eq!(shape.distance_outside_m(&position) == 0.0, expected, "{lat}, {lon}");
            assert_eq!(index.containing(&position).count(), usize::from(expected), "{lat}, {lon}");
        }
    }
}

#[track_caller]
fn assert_distance(shape: &Shape, (lat, lon): LatLon, expected_m: f64) {
    let distance_m = shape.distance_outside_m(&at(lat, lon));
    assert!((distance_m / expected_m - 1.0).abs() < 1e-3, "{distance_m} m, not {expected_m} m");
}

fn problems(geojson: &Value) -> Vec<String> {
    let faults = Shape::from_geojson(&geojson.to_string()).unwrap_err();
    faults.into_iter().map(|fault| fault.problem).collect()
}

fn ring_geojson(ring: Value) -> Value {
    json!({"type": "Polygon", "coordinates": [ring]})
}

#[test]
fn a_circle_is_round_in_every_hemisphere() {
    for (lat, lon) in [(60.0, 10.0), (60.0, -10.0), (-60.0, 10.0), (-60.0, -10.0)] {
        // 0.001° is 111 m northwards here, and 56 m eastwards.
        let circle = Shape::circle((lat, lon), 200.0).unwrap();
        let inside = [(lat + 0.0017, lon), (lat, lon - 0.0035)];
        assert_sides(&circle, &inside, &[(lat - 0.0019, lon), (lat, lon + 0.0037), (-lat, lon)]);
        assert_distance(&circle, (lat + 0.01, lon), 0.01 * DEGREE_M - 200.0);
    }
}

#[test]
fn a_circle_reaches_across_the_date_line_and_the_pole() {
    let fiji = Shape::circle((-16.8, 179.999), 1000.0).unwrap();
    let inside = [(-16.8, -179.995), (-16.8, 180.0), (-16.8, -180.0)];
    assert_sides(&fiji, &inside, &[(-16.8, -179.99), (16.8, -0.001)]);
    let station = Shape::circle((-89.999, 0.0), 500.0).unwrap();
    assert_sides(&station, &[(-90.0, 45.0), (-89.997, 180.0)], &[(-89.996, 180.0)]);
}

#[test]
fn a_polygon_has_its_boundary_but_not_its_holes() {
    for (lat, lon) in [(40.0, 100.0), (40.0, -100.0), (-40.0, 100.0), (-40.0, -100.0)] {
        let around = |half: f64| rectangle(lat - half, lon - half, lat + half, lon + half);
        let mut rings = [around(2.0), around(0.5)];
        for _winding in 0..2 {
            let shape = polygon(&rings);
            let inside = [(lat + 1.0, lon), (lat - 2.0, lon), (lat + 0.5, lon)];
            assert_sides(&shape, &inside, &[(lat, lon), (lat, lon + 2.1), (-lat, lon + 1.0)]);
            assert_distance(&shape, (lat + 0.4, lon), 0.1 * DEGREE_M);
            assert_distance(&shape, (lat - 2.001, lon + 1.0), 0.001 * DEGREE_M);
            assert_distance(&shape, (lat, lon + 2.001), 0.001 * DEGREE_M * 0.766_044);
            rings.iter_mut().for_each(|ring| ring.reverse());
        }
    }
}

#[test]
fn distance_is_to_a_slanting_edge_or_to_a_corner() {
    let triangle = polygon(&[vec![(0.0, 10.0), (0.01, 10.0), (0.0, 10.01)]]);
    assert_distance(&triangle, (0.01, 10.01), 0.01 * DEGREE_M / 2.0_f64.sqrt());
    assert_distance(&triangle, (-0.003, 9.996), 0.005 * DEGREE_M);
}

#[test]
fn every_way_of_writing_an_area_across_the_date_line_means_the_same() {
    let span = |west, east| rectangle(-17.0, west, -16.0, east);
    let hole = |west, east| rectangle(-16.2, west, -16.1, east);
    let both_signs = [179.0, 180.0, -180.0, -179.0];
    let there = both_signs.iter().map(|&lon| (-17.0, lon));
    let back = both_signs.iter().rev().map(|&lon| (-16.0, lon));
    for polygons in [
        vec![vec![span(179.0, -179.0), hole(-179.6, -179.4)]],
        vec![vec![span(179.0, 181.0), hole(180.4, 180.6)]],
        vec![vec![span(-181.0, -179.0), hole(-179.6, -179.4)]],
        vec![vec![span(179.0, 180.0)], vec![span(-180.0, -179.0), hole(-179.6, -179.4)]],
        vec![vec![there.chain(back).collect(), hole(-179.6, -179.4)]],
    ] {
        let shape = Shape::polygons(polygons).unwrap();
        let inside = [179.5, 180.0, -180.0, -179.5].map(|lon| (-16.5, lon));
        let outside = [(-16.5, 0.0), (-16.5, 178.9), (-16.5, -178.9), (-16.15, -179.5)];
        assert_sides(&shape, &inside, &outside);
        assert_distance(&shape, (-16.5, -178.99), 0.01 * DEGREE_M * 0.958_820);
    }
}

#[test]
fn a_ring_round_a_pole_encloses_it() {
    for sign in [1.0, -1.0] {
        let parallel = |lat: f64| [10.0, 130.0, -110.0].map(|lon| (sign * lat, lon)).to_vec();
        let cut = rectangle(sign * 89.0, -180.0, sign * 90.0, 180.0);
        for cap in [polygon(&[parallel(89.0)]), polygon(&[cut])] {
            let inside = [(90.0, 0.0), (89.5, 10.0), (89.5, 180.0), (89.01, -50.0)];
            let outside = [(sign * 88.9, 70.0), (sign * -89.5, 0.0)];
            assert_sides(&cap, &inside.map(|(lat, lon)| (sign * lat, lon)), &outside);
            assert_distance(&cap, (sign * 88.9, -179.0), 0.1 * DEGREE_M);
        }
        let belt = polygon(&[parallel(88.0), parallel(89.0)]);
        assert_sides(&belt, &[(sign * 88.5, 10.0)], &[(sign * 89.5, 10.0), (sign * 90.0, 0.0)]);
        assert_distance(&belt, (sign * 89.5, 11.0), 0.5 * DEGREE_M);
    }
}

#[test]
fn distance_to_a_meridian_is_right_beside_the_pole() {
    let sector = polygon(&[rectangle(89.9, 0.0, 90.0, 90.0)]);
    assert_distance(&sector, (89.99, -60.0), 0.01 * DEGREE_M * 0.866_025);
    assert_distance(&sector, (89.99, -135.0), 0.01 * DEGREE_M);
}

#[test]
fn the_index_finds_what_a_search_of_every_shape_finds() {
    let mut rng = Rng::with_seed(5);
    let wrap = |lon: f64| lon + turns_towards(lon, 0.0);
    let mut hits = 0;
    for (lat, lon) in [(0.0, 0.0), (-45.0, 180.0), (89.9, -70.0)] {
        let place = |rng: &mut Rng| {
            let mut spread = || (rng.f64() - 0.5) * 10.0_f64.powf(-3.0 * rng.f64());
            ((lat + spread()).min(89.999), wrap(lon + spread()))
        };
        let mut shapes = Vec::new();
        for _ in 0..40 {
            let radius_m = 10.0_f64.powf(7.5 * rng.f64());
            shapes.push(Shape::circle(place(&mut rng), radius_m).unwrap());
            let mut triangle = || vec![(0..3).map(|_| place(&mut rng)).collect()];
            shapes.extend(Shape::polygons(vec![triangle(), triangle()]));
        }
        let index = AreaIndex::new(shapes.iter().cloned().map(Arc::new).collect());
        for _ in 0..300 {
            let (lat, lon) = place(&mut rng);
            let holds = |&index: &usize| shapes[index].contains(&at(lat, lon));
            let expected: Vec<_> = (0..shapes.len()).filter(holds).collect();
            assert_eq!(index.containing(&at(lat, lon)).collect::<Vec<_>>(), expected);
            hits += expected.len();
        }
    }
    assert!(hits > 10_000, "{hits}");
}

#[test]
fn geojson_is_read_as_mapping_programs_save_it() {
    let ring =
        json!([[2, 48, 35.5], [3, 48, 0], [3, 48, 0], [3, 49, 0], [2, 49, 0], [2, 48, 35.5]]);
    let plain = ring_geojson(ring.clone());
    let multi = json!({"type": "MultiPolygon", "coordinates": [[ring]]});
    let marker = json!({"type": "Point", "coordinates": [7, 7]});
    let empty = json!({"type": "Polygon", "coordinates": []});
    let feature = |geometry: &Value| json!({"type": "Feature", "geometry": geometry});
    let crs = json!({"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}});
    let features = [&Value::Null, &marker, &empty, &multi].map(feature);
    for document in [
        json!({"type": "FeatureCollection", "name": "zones", "crs": crs, "features": features}),
        json!({"type": "GeometryCollection", "crs": null, "geometries": [marker, plain]}),
        feature(&plain),
        plain,
    ] {
        let shape = Shape::from_geojson(&format!("\u{feff}{document:#}\r\n")).unwrap();
        assert_sides(&shape, &[(48.5, 2.5)], &[(2.5, 48.5), (7.0, 7.0)]);
    }
}

#[test]
fn a_self_crossing_ring_is_named_with_the_place() {
    let feature = |ring| json!({"type": "Feature", "properties": {"name": "yard"}, "geometry": ring_geojson(ring)});
    let features = [
        json!([[1, 50], [3, 52], [3, 50], [1, 52], [1, 50]]),
        json!([[1, 50], [2, 50], [2, 51]]),
        json!([[179, 1], [-177, 3], [-177, 1], [179, 3]]),
        json!([[1, 1], [2, 2], [3, 3], [3, 1], [2, 2], [1, 3]]),
    ]
    .map(feature);
    assert_eq!(
        problems(&json!({"type": "FeatureCollection", "features": features})),
        [
            "feature 1 (\"yard\") crosses itself at latitude 51.000000, longitude 2.000000",
            "feature 3 (\"yard\") crosses itself at latitude 2.000000, longitude -179.000000",
            "feature 4 (\"yard\") crosses itself at latitude 2.000000, longitude 2.000000",
        ]
    );
}

#[test]
fn each_fault_in_a_file_names_its_cause() {
    let mut british_grid = ring_geojson(json!([[1, 1], [2, 1], [2, 2]]));
    british_grid["crs"] = json!({"properties": {"name": "urn:ogc:def:crs:EPSG::27700"}});
    let apart = json!([[[1, 1], [2, 1], [2, 2]], [[5, 5], [6, 5], [6, 6]]]);
    for (document, cause) in [
        (british_grid, "EPSG::27700\" is projected"),
        (ring_geojson(json!([[530e3, 18e4], [531e3, 18e4], [531e3, 19e4]])), "projected"),
        (ring_geojson(json!([[-33.8, 151.2], [-33.9, 151.2], [-33.9, 151.3]])), "swapped"),
        (ring_geojson(json!([[10, 50], [200, 50], [11, 51]])), "latitude 50, longitude 200"),
        (ring_geojson(json!([[190, 50], [191, 50], [191, 51]])), "out of range"),
        (ring_geojson(json!([[100, 89], [101, 89], [101, 95]])), "out of range"),
        (ring_geojson(json!([[1, 1], [2, 2], [1, 1]])), "fewer than three"),
        (ring_geojson(json!([[1, 1], [2, 2], [3, 3]])), "crosses itself"),
        (json!({"type": "Polygon", "coordinates": apart}), "hole 1 of the polygon lies outside"),
        (json!({"type": "LineString", "coordinates": [[1, 1], [2, 2]]}), "no polygon"),
        (json!({"type": "FeatureCollection", "features": []}), "no polygon"),
        (json!({"type": "Topology"}), "not GeoJSON"),
    ] {
        let problems = problems(&document);
        assert!(problems.len() == 1 && problems[0].contains(cause), "{document}: {problems:?}");
    }
}

#[test]
fn a_circle_needs_a_real_centre_and_radius() {
    for (centre, radius_m) in [((91.0, 1.0), 0.0), ((1.0, f64::NAN), f64::INFINITY)] {
        assert_eq!(Shape::circle(centre, radius_m).unwrap_err().len(), 2);
    }
}

#[test]
fn no_corners_cause_a_panic_or_a_distance_that_is_no_number() {
    let mut rng = Rng::with_seed(8);
    let values = [0.0, 1e-300, 1.0, 89.0, 90.0, 120.0, 179.0, 180.0, 181.0, 360.0, f64::NAN];
    let mut valid = 0;
    for _ in 0..5_000 {
        let corners = rng.usize(0..7);
        let mut value = |count| values[rng.usize(..count)] * if rng.bool() { 1.0 } else { -1.0 };
        let ring = (0..corners).map(|_| (value(5), value(values.len()))).collect();
        let Ok(shape) = Shape::polygons(vec![vec![ring]]) else { continue };
        let probe = at(value(5), 179.0);
        assert!(shape.distance_outside_m(&probe).is_finite(), "{shape:?}");
        let found = AreaIndex::new(vec![Arc::new(shape.clone())]).containing(&probe).count();
        assert_eq!(found, usize::from(shape.contains(&probe)), "{shape:?}");
        valid += 1;
    }
    assert!(valid > 300, "{valid}");
}

#[test]
fn an_outline_is_ready_to_draw() {
    let circle = Shape::circle((51.5, -0.1), 200.0).unwrap().outline();
    let expected = json!({"type": "circle", "lat": 51.5, "lon": -0.1, "radius_m": 200.0});
    assert_eq!(json!(circle), expected);
    let triangle = polygon(&[vec![(2.0, 179.0), (1.0, -179.0), (1.0, 179.0)]]).outline();
    let ring = [[2.0, 179.0], [1.0, 181.0], [1.0, 179.0], [2.0, 179.0]];
    assert_eq!(json!(triangle), json!({"type": "polygons", "polygons": [[ring]]}));
}
