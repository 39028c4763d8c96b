//! Traffic that other people recorded or encoded.

use super::tests::{ALARM, EMERGENCY_CALL, FIRE, is_emergency, is_near, radio};
use super::*;
use crate::testing::{bytes, corpus_file, corpus_frames, decode};
use crate::{EventKind, FORMATS, Position, RadioEvent};

fn events(file: &str) -> Vec<RadioEvent> {
    decode(homebrew::FORMAT, corpus_frames(&format!("generated/dmr/homebrew_{file}.hex"))).0
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn recordings_pass_their_checks_and_name_their_callers() {
    for (format, file, caller) in [
        ("dmr-burst", "burst_data_message", None),
        ("dmr-burst", "burst_text_headers", None),
        ("dmr-burst", "burst_long_call", Some(3_191_868)),
        ("dmr-burst", "burst_private_call", Some(3_191_868)),
        ("dmr-homebrew", "homebrew_ordinary", Some(2_145_016)),
        ("dmr-homebrew", "homebrew_ordinary_b", Some(2_623_266)),
    ] {
        let format = FORMATS.iter().find(|known| known.name == format).unwrap();
        let (events, counters) =
            decode(*format, corpus_frames(&format!("recorded/dmr/{file}.hex")));
        assert_eq!(counters.rejected, 0, "{file}");
        assert!(!events.is_empty() && !events.iter().any(is_emergency), "{file}");
        let call = events.iter().find(|event| event.kind == EventKind::Call);
        assert_eq!(call.map(|call| call.unit.number.0), caller, "{file}");
    }
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn other_encoders_emergencies_are_all_found_and_no_others() {
    for (file, expected) in [
        ("emergency_alarm", vec![ALARM; 3]),
        ("damaged", vec![EMERGENCY_CALL, ALARM]),
        ("emergency_call", vec![EMERGENCY_CALL; 5]),
        ("emergency_header_lost", vec![EMERGENCY_CALL; 3]),
        ("alarm_ack", vec![]),
        ("alias_no_alert", vec![]),
        ("login", vec![]),
        ("other_csbk_no_alert", vec![]),
    ] {
        let found = events(file).into_iter().filter(is_emergency).map(|event| {
            assert_eq!((event.unit.number.0, event.talkgroup), (100_101, Some(FIRE)), "{file}");
            event.kind
        });
        assert_eq!(found.collect::<Vec<_>>(), expected, "{file}");
    }
    let call = events("emergency_gps_alias");
    assert!(call.iter().any(|event| is_near(&event.kind, 48.85837, 2.29448)));
    let has_alias = |events: &[RadioEvent], alias: &str| {
        events.iter().any(|event| event.kind == EventKind::Alias(alias.to_owned()))
    };
    assert!(has_alias(&call, "Medic 12") && has_alias(&events("alias_no_alert"), "Engine 7"));
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn every_burst_of_a_simulated_call_is_one_that_mmdvmhost_sent() {
    let theirs = corpus_frames("generated/dmr/homebrew_emergency_gps_alias.hex");
    let mut position = Position::new(48.85837, 2.29448).unwrap();
    position.accuracy_m = Some(20.0);
    let alias = Some("Medic 12".to_owned());
    let call = radio::Call { position: Some(position), alias, ..radio::Call::emergency(FIRE) };
    for ours in radio(100_101).call(&call) {
        let same = |theirs: &Vec<u8>| theirs.ends_with(&ours[20..]) && theirs[5..16] == ours[5..16];
        assert!(theirs.iter().any(same), "{}", hex::encode(&ours));
    }
}

#[test]
#[ignore = "needs the block vectors in IWF_CORPUS"]
fn vendors_blocks_pass_or_fail_as_labelled_and_raise_nothing() {
    let files = ["blocks_vendor", "blocks_vendor_b"];
    let text = files.map(|file| corpus_file(&format!("recorded/dmr/{file}.hex"))).concat();
    let text = String::from_utf8(text).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    let vectors: Vec<_> = (lines.windows(2))
        .filter_map(|pair| Some((pair[0].strip_prefix("# data type ")?, pair[1])))
        .collect();
    assert_eq!(vectors.len(), 11);
    for (label, digits) in vectors {
        let data_type = DataType(label[..1].parse().unwrap());
        let burst = burst::block(1, data_type, &bytes(digits).try_into().unwrap());
        let (events, counters) = decode(BURST_FORMAT, [burst]);
        assert_eq!(counters.rejected, u64::from(label.contains("BAD")), "{label}");
        assert!(!events.iter().any(is_emergency), "{label}");
    }
}
