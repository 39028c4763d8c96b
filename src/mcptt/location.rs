//! Location reports (TS 24.379 annex F.3) and their coordinates (TS 23.032 6.1).

use bytes::Bytes;
use iwf_adapters::Position;
use jiff::Timestamp;

use super::bodies::{BodyError, read_root};
use super::xml::{self, Element, Writer};
use crate::sip::Part;

pub(super) const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-location-info+xml";
/// The name in drafts of Release 13.
pub(super) const OLDER_CONTENT_TYPE: &str = "application/vnd.3gpp.location-info+xml";
const NAMESPACE: &str = "urn:3gpp:ns:mcpttLocationInfo:1.0";

/// A code has 24 bits, and the top one is its sign.
const CODES: u32 = 1 << 24;
const SIGN: u32 = 1 << 23;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Report {
    /// `None` when the coordinate is missing, unreadable, out of range or 0, 0.
    pub position: Option<Position>,
    pub measured_at: Option<Timestamp>,
}

/// A location body that holds no `Report`, such as a configuration, is an error.
pub fn parse_report(bytes: &[u8]) -> Result<Report, BodyError> {
    let root = read_root(bytes, NAMESPACE, "location-info")?;
    let report = root
        .child(NAMESPACE, "Report")
        .ok_or_else(|| BodyError::Malformed("the location body holds no Report".into()))?;
    let coordinate = report.find(NAMESPACE, &["CurrentLocation", "CurrentCoordinate"]);
    let time = report.find(NAMESPACE, &["CurrentLocation", "anyExt", "locTimestamp"]);
    Ok(Report {
        position: coordinate.and_then(read_position),
        measured_at: time.and_then(|time| xml::date_time(time.text())),
    })
}

fn read_position(coordinate: &Element) -> Option<Position> {
    let code = |name| {
        let axis = coordinate.child(NAMESPACE, name)?;
        axis.child(NAMESPACE, "threebytes").unwrap_or(axis).text().parse().ok()
    };
    Position::new(decode_latitude(code("latitude")?)?, decode_longitude(code("longitude")?)?)
}

pub fn emergency_report(position: &Position) -> String {
    let write_coordinate = |xml: &mut Writer| {
        let longitude = ("longitude", encode_longitude(position.lon()));
        for (name, code) in [longitude, ("latitude", encode_latitude(position.lat()))] {
            xml.element(name, &[("type", "Normal")], |xml| {
                xml.leaf("threebytes", &code.to_string());
            });
        }
    };
    Writer::document("location-info", &[("xmlns", NAMESPACE)], |xml| {
        xml.element("Report", &[("ReportType", "Emergency")], |xml| {
            xml.element("CurrentLocation", &[], |xml| {
                xml.element("CurrentCoordinate", &[], write_coordinate);
            });
        });
    })
}

pub fn part(xml: Bytes) -> Part {
    Part::new(CONTENT_TYPE, xml)
}

/// Sign and magnitude.
pub fn encode_latitude(degrees: f64) -> u32 {
    let magnitude = ((degrees.abs() * f64::from(SIGN) / 90.0) as u32).min(SIGN - 1);
    if degrees < 0.0 { SIGN | magnitude } else { magnitude }
}

/// Two's complement.
pub fn encode_longitude(degrees: f64) -> u32 {
    ((degrees * f64::from(CODES) / 360.0).floor() as i32).cast_unsigned() % CODES
}

/// Degrees north, or `None` for a code of more than 24 bits.
pub fn decode_latitude(code: u32) -> Option<f64> {
    let magnitude = f64::from(code % SIGN) * 90.0 / f64::from(SIGN);
    (code < CODES).then_some(if code < SIGN { magnitude } else { -magnitude })
}

/// Degrees east, or `None` for a code of more than 24 bits.
pub fn decode_longitude(code: u32) -> Option<f64> {
    let east = f64::from(code) * 360.0 / f64::from(CODES);
    (code < CODES).then_some(if code < SIGN { east } else { east - 360.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(current_location: &str) -> Result<Report, BodyError> {
        let body = format!(
            "<location-info><Report><CurrentLocation>{current_location}</CurrentLocation>\
             </Report></location-info>"
        );
        parse_report(body.as_bytes())
    }

    fn bare(latitude: &str, longitude: &str) -> Option<Position> {
        let axes = format!("<latitude>{latitude}</latitude><longitude>{longitude}</longitude>");
        read(&format!("<CurrentCoordinate>{axes}</CurrentCoordinate>")).unwrap().position
    }

    #[test]
    fn coordinates_are_coded_in_every_hemisphere() {
        for (lat, lon, codes) in [
            (48.0, 2.0, (4_473_924, 93_206)),
            (38.8977, -77.0365, (3_625_528, 13_187_054)),
            (-33.8568, 151.2153, (11_544_290, 7_047_143)),
            (-22.9519, -43.2105, (10_527_880, 14_763_460)),
            (90.0, -180.0, (8_388_607, 8_388_608)),
            (-90.0, 179.99999, (16_777_215, 8_388_607)),
        ] {
            assert_eq!((encode_latitude(lat), encode_longitude(lon)), codes);
            assert!((decode_latitude(codes.0).unwrap() - lat).abs() < 1.1e-5, "{lat}");
            assert!((decode_longitude(codes.1).unwrap() - lon).abs() < 2.2e-5, "{lon}");
        }
        assert_eq!(encode_longitude(180.0), encode_longitude(-180.0));
    }

    #[test]
    fn an_emergency_report_gives_the_longitude_first() {
        let position = Position::new(38.8977, -77.0365).unwrap();
        let body = concat!(
            r#"<?xml version="1.0" encoding="UTF-8"?>"#,
            r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">"#,
            r#"<Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>"#,
            r#"<longitude type="Normal"><threebytes>13187054</threebytes></longitude>"#,
            r#"<latitude type="Normal"><threebytes>3625528</threebytes></latitude>"#,
            "</CurrentCoordinate></CurrentLocation></Report></location-info>",
        );
        assert_eq!(emergency_report(&position), body);
        let read = parse_report(body.as_bytes()).unwrap().position.unwrap();
        assert!(read.distance_m(&position) < 3.0);
    }

    #[test]
    fn the_older_form_has_bare_codes() {
        assert_eq!(bare("4194304", "12582912"), Position::new(45.0, -90.0));
    }

    #[test]
    fn a_useless_coordinate_is_no_position() {
        for (latitude, longitude) in [
            ("0", "0"),
            ("8388608", "0"),
            ("16777216", "1"),
            ("1", "16777216"),
            ("-1", "1"),
            ("48.85", "2.29"),
            ("1", ""),
        ] {
            assert_eq!(bare(latitude, longitude), None, "{latitude} {longitude}");
        }
        assert_eq!(read(""), Ok(Report::default()));
    }

    #[test]
    fn the_time_of_the_fix_is_read() {
        let report = read("<anyExt><locTimestamp>1970-01-01T00:01:00Z</locTimestamp></anyExt>");
        assert_eq!(report.unwrap().measured_at, Timestamp::from_second(60).ok());
    }

    #[test]
    fn an_encrypted_coordinate_and_a_request_are_no_report() {
        let encrypted = "<CurrentCoordinate><longitude type='Encrypted'/></CurrentCoordinate>";
        assert_eq!(read(encrypted), Err(BodyError::Encrypted));
        let request = parse_report(b"<location-info><Request RequestId='1'/></location-info>");
        assert_eq!(request.unwrap_err().to_string(), "the location body holds no Report");
    }
}
