use std::io::Write;
use std::process::Command;

use iwf_adapters::Position;

use super::{corpus, read};
use crate::mcptt::{Booleans, Info, Pidf, SessionType, filter, location};

/// What xmllint has against a document: against the schemas too, unless it has none.
fn complaint(document: &[u8], has_schema: bool) -> Option<String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(document).unwrap();
    let mut xmllint = Command::new("xmllint");
    xmllint.args(["--noout", "--nonet"]);
    if has_schema {
        xmllint.arg("--schema").arg(corpus("xsd/all.xsd"));
    }
    let output = xmllint.arg(file.path()).output().expect("install xmllint");
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

/// The examples of one kind of body. There is one for each of its roles.
fn examples(prefix: &str) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(corpus("examples")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.starts_with(prefix)).collect();
    assert!(names.len() >= 5, "{names:?}");
    names.iter().map(|name| read(&format!("examples/{name}"))).collect()
}

#[test]
#[ignore = "needs xmllint and the schemas in IWF_CORPUS"]
fn mcptt_info_is_valid_in_every_role() {
    let user = "sip:o'neil&co@mc.example.org";
    let everything = Info {
        session_type: Some(SessionType::Chat),
        request_uri: Some(user.into()),
        calling_user: user.parse().ok(),
        calling_group: "sip:fire@mc.example.org".parse().ok(),
        emergency: Some(true),
        alert: Some(false),
        imminent_peril: Some(false),
        organization: Some("Feuerwehr <Süd> & \"Nord\" \u{1} ]]>".into()),
        associated_group: "sip:fire@mc.example.org".parse().ok(),
        originated_by: "tel:+15550100".parse().ok(),
        client: "urn:uuid:1".parse().ok(),
        alert_received: Some(true),
        emergency_received: Some(true),
        alert_area: Some(false),
        group_area: Some(false),
    };
    let roles = examples("info-").into_iter().map(|bytes| Info::parse(&bytes).unwrap());
    for info in roles.chain([everything, Info::default()]) {
        assert_eq!(complaint(&info.to_part(Booleans::Wrapped).bytes, true), None, "{info:?}");
        assert_eq!(complaint(&info.to_part(Booleans::Bare).bytes, false), None, "{info:?}");
    }
}

#[test]
#[ignore = "needs xmllint and the schemas in IWF_CORPUS"]
fn the_bare_form_breaks_the_schema() {
    let bare = Info { alert: Some(true), ..Info::default() }.to_part(Booleans::Bare);
    assert!(complaint(&bare.bytes, true).unwrap().contains("alert-ind"));
}

#[test]
#[ignore = "needs xmllint and the schemas in IWF_CORPUS"]
fn location_reports_are_valid_in_every_hemisphere() {
    for (lat, lon) in [(48.0, 2.0), (38.9, -77.0), (-90.0, 179.99999), (90.0, -180.0)] {
        let report = location::emergency_report(&Position::new(lat, lon).unwrap());
        assert_eq!(complaint(report.as_bytes(), true), None, "{lat} {lon}");
    }
}

#[test]
#[ignore = "needs xmllint and the schemas in IWF_CORPUS"]
fn affiliations_are_valid_in_both_forms() {
    for bytes in examples("pidf-") {
        let pidf = Pidf::parse(&bytes).unwrap();
        assert_eq!(complaint(&pidf.to_part().bytes, true), None, "{pidf:?}");
    }
}

/// The reference material has no schema for filters.
#[test]
#[ignore = "needs xmllint"]
fn a_filter_is_well_formed() {
    let part = filter::select_user(&"sip:o'neil&co@mc.example.org".parse().unwrap());
    assert_eq!(complaint(&part.bytes, false), None);
}
