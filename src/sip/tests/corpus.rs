//! The reference messages.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::*;
use crate::sip::message::Fields;

type Reading = BTreeMap<String, String>;

fn reading(start: String, user: Option<&str>, fields: &Fields) -> Reading {
    let values = [
        ("method_or_status", Some(start)),
        ("request_uri_user", user.map(String::from)),
        ("branch", fields.with_branch(|branch| Some(branch.into()))),
        ("from_tag", fields.tag("From")),
        ("call_id", fields.header("Call-ID").map(String::from)),
        ("cseq", fields.cseq().map(|(number, _)| number.to_string())),
        ("body_length", Some(fields.body.len().to_string())),
    ];
    values.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect()
}

#[test]
#[ignore = "needs the reference messages in IWF_CORPUS"]
fn every_reference_message_reads_as_expected() {
    let folder = PathBuf::from(std::env::var_os("IWF_CORPUS").expect("set IWF_CORPUS")).join("sip");
    let expected = std::fs::read(folder.join("expected.json")).unwrap();
    let expected: BTreeMap<String, Reading> = serde_json::from_slice(&expected).unwrap();
    assert!(!expected.is_empty());
    assert_eq!(std::fs::read_dir(folder.join("valid")).unwrap().count(), expected.len());
    for (name, expected) in expected {
        let bytes = std::fs::read(folder.join("valid").join(&name)).unwrap();
        let mut found = if let Some(response) = Response::parse(&bytes) {
            reading(response.status().0.to_string(), None, &response)
        } else {
            let mut rig = Rig::udp();
            rig.receive(&bytes);
            let Some(Event::Request { request, .. }) = rig.endpoint.poll_event() else {
                panic!("{name} was refused: {}", rig.sent());
            };
            reading(request.method().to_string(), request.uri_user(), &request)
        };
        found.retain(|key, _| expected.contains_key(key));
        assert_eq!(found, expected, "{name}");
    }
}
