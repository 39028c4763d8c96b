use proptest::prelude::*;

use super::{ALARM, message};
use crate::fec::bits::set_field;
use crate::testing::decode;
use crate::tetra::{FORMAT, lip, radio};
use crate::{Cause, EventKind, Position, RadioEvent, Talkgroup};

fn events(text: &str) -> Vec<RadioEvent> {
    decode(FORMAT, [text]).0
}

fn kinds(text: &str) -> Vec<EventKind> {
    events(text).into_iter().map(|event| event.kind).collect()
}

fn data(bits: usize, digits: &str) -> Vec<EventKind> {
    kinds(&message(&format!("12,2001,0,9000,0,{bits}"), digits))
}

#[track_caller]
fn assert_emergency_at_westminster(kinds: &[EventKind]) {
    let [EventKind::Emergency { cause: Cause::Position, position: Some(at) }] = kinds else {
        panic!("{kinds:?}");
    };
    assert!((at.lat() - 51.50073).abs() < 2e-5 && (at.lon() + 0.12463).abs() < 2e-5, "{at:?}");
}

#[test]
fn status_zero_is_an_alarm_in_every_form_of_identity() {
    for caller in [
        "23404,0",
        "23404,",
        "23404,5",
        "901999900023404,1",
        "9011638300023404,1",
        "09011638300023404,5",
    ] {
        let header = format!("13,{caller},09011638300009001,5,16,0");
        let [event] = &events(&message(&header, "0000"))[..] else { panic!("{caller}") };
        assert_eq!((event.unit.number.0, event.talkgroup), (23404, Some(Talkgroup(9001))));
        assert_eq!(event.kind, ALARM);
    }
}

#[test]
fn a_short_report_is_read_with_either_makers_padding() {
    assert_emergency_at_westminster(&data(88, "0A0FFE950249F6C1068020"));
    assert_emergency_at_westminster(&data(84, "0A0FFE950249F6C1068020"));
    assert_emergency_at_westminster(&data(84, "0a0ffe950249f6c106802"));
}

#[test]
fn the_worked_long_reports_are_read() {
    assert_emergency_at_westminster(&data(104, "0A4E725E147FFA540927DB0002"));
    assert_eq!(data(168, "0A4DD400000000000000005FE0002308517A100060"), [EventKind::Heard]);
}

#[test]
fn no_fix_is_no_position_and_stops_no_emergency() {
    assert_eq!(data(88, "0A30000000000007FFE810"), [EventKind::Heard]);
    assert_eq!(data(88, "0A0FFE950249F6C1068150"), [EventKind::Heard]);
    let emergency = EventKind::Emergency { cause: Cause::Position, position: None };
    assert_eq!(data(88, "0A30000000000007FFE020"), [emergency]);
}

/// A long report at Westminster with every skipped bit set, and its length.
fn long_report(shape: (u32, &[usize]), velocity: (u32, usize), reason: u32) -> (Vec<u8>, usize) {
    let mut fields = vec![(8, 0x0A), (2, 1), (4, 3), (2, 1), (2, 0), (4, shape.0)];
    fields.extend([(25, (-11616_i32).cast_unsigned()), (24, 4_800_216)]);
    fields.extend(shape.1.iter().map(|width| (*width, u32::MAX)));
    fields.extend([(3, velocity.0), (velocity.1, u32::MAX), (1, 1), (1, 0), (8, reason)]);
    let (mut bytes, mut at) = (vec![0; 32], 0);
    for (width, value) in fields {
        set_field(&mut bytes, at, width, value);
        at += width;
    }
    bytes.truncate(at.div_ceil(8));
    (bytes, at)
}

#[test]
fn the_reason_is_found_after_every_shape_and_velocity() {
    let shapes: [&[usize]; 10] = [
        &[],
        &[6],
        &[6, 6, 8, 3],
        &[12],
        &[6, 12],
        &[6, 6, 8, 12, 3],
        &[6, 12, 3],
        &[6, 6, 8, 12, 3, 3],
        &[16, 16, 8, 8, 3],
        &[3],
    ];
    for shape in (1..).zip(shapes) {
        for velocity in (0..).zip([0, 7, 10, 15, 21, 15, 21, 32]) {
            let (bytes, bits) = long_report(shape, velocity, 2);
            assert_emergency_at_westminster(&data(bits, &hex::encode(&bytes)));
            let is_confirmed = shape.0 != 8 && matches!(velocity.0, 0 | 5);
            assert_eq!(lip::read(&bytes, bits, false).unwrap().is_emergency, is_confirmed);

            let (bytes, bits) = long_report(shape, velocity, 130);
            assert!(matches!(data(bits, &hex::encode(bytes))[..], [EventKind::Position(_)]));
        }
    }
}

#[test]
fn only_priority_fifteen_is_an_emergency_call_and_only_for_its_caller() {
    let call = |end: &str| kinds(&format!("+CTICN: 1,0,0,0,2001,1,1,0,1,1,0,{end}\r\n"));
    assert_eq!(call("9001,15"), [EventKind::Emergency { cause: Cause::Call, position: None }]);
    for end in ["9001,14", "9001,3", "9001,", "15", "9001,150"] {
        assert_eq!(call(end), [EventKind::Call], "{end}");
    }
    let answered = events("+CTICN: 1,0,0,0,2001,1,1,0,1,1,0,9001,15\r+CTXG: 1,3,0,0,0,2002\r");
    assert_eq!((answered[1].unit.number.0, &answered[1].kind), (2002, &EventKind::Call));
    assert_eq!(events("+CTICN: 1,0,0,0,2001,1,1,0,0,1,0,9000,15\r")[0].talkgroup, None);
}

#[test]
fn lookalikes_and_damaged_messages_are_no_emergency() {
    for text in [
        message("13,2002,0,9001,0,16", "8002"),
        message("9,2002,0,9001,0,16", "0000"),
        message("13,2002,0,9001,0,16", "000"),
        message("13,2002,0,9001,0,16", "00000"),
        message("13,2002,0,9001,0,12", "000"),
        message("13,20O2,0,9001,0,16", "0000"),
        message("13,99999999,0,9001,0,16", "0000"),
        message("13,2002,0,9001,0,16", "+CTCR: 1,1\r\n0000"),
        message("13,2002,0,9001,0,16", "0000\x1A"),
        message("13,2002,0,9001,0,18446744073709551615", "0000"),
        message("12,2002,0,9000,0,88", "0A0FFE950249F6C1069020"),
        message("12,2002,0,9000,0,88", "0A0FFE950249F6C1068820"),
        message("12,2002,0,9000,0,84", "0A0FFE950249F6C106812"),
        message("12,2002,0,9000,0,83", "0A0FFE950249F6C106802"),
        "AT+CMGS=9001,16\r\n0000\x1A".to_owned(),
    ] {
        let is_emergency = |kind: &EventKind| matches!(kind, EventKind::Emergency { .. });
        assert!(!kinds(&text).iter().any(is_emergency), "{text:?}");
    }
}

#[test]
fn an_alarm_survives_noise_a_lost_data_line_and_an_ok_in_its_middle() {
    let alarm = "+CTSDSR: 13,2001,0,9001,0,16\r\n0000";
    for before in ["\0\u{ff}".to_owned(), "9".repeat(100_000) + "\r", message("12,1,0,2,0,88", "")]
    {
        assert_eq!(kinds(&(before + alarm)), [ALARM]);
    }
    assert_eq!(kinds(&alarm.replace("\r\n", "\r\nOK\r\n")), [ALARM]);
}

#[test]
fn texts_are_read_in_each_form() {
    for (digits, text) in [
        ("82040801476A61746A616A676A61", "Gjatjajgja"),
        ("020148E9", "Hé"),
        ("8900011A041F0440", "Пр"),
        ("820101090000018101020348", "H"),
        ("8A0001010500030102014869", "Hi"),
        ("8202F80148690D0D37353330323336313030303030313030", "Hi"),
    ] {
        assert_eq!(data(digits.len() * 4, digits), [EventKind::Text(text.to_owned())]);
    }
}

#[test]
fn an_acknowledgement_counts_only_for_a_radio_in_emergency() {
    let acknowledge = message("13,7000,0,2001,0,16", "FE00");
    assert_eq!(kinds(&acknowledge), [EventKind::Status(0xFE00)]);
    let heard = events(&(message("13,2001,0,9001,0,16", "0000") + &acknowledge));
    assert_eq!(heard[1].unit.number.0, 2001);
    assert!(
        matches!(heard[1].kind, EventKind::Acknowledgement { by: Some(by) } if by.number.0 == 7000)
    );
}

fn traffic() -> impl Strategy<Value = Vec<u8>> {
    let part = prop_oneof![
        (1..9999_u32).prop_map(|ssi| radio::emergency(ssi, 9001)),
        prop::collection::vec(any::<u8>(), 1..24).prop_map(|data| {
            message(&format!("12,1,0,2,0,{}", data.len() * 8), &hex::encode(data)).into()
        }),
        "[4-7][0-9A-F]{1,44}".prop_map(|digits| {
            message(&format!("12,1,0,2,0,{}", digits.len() * 4 + 8), &format!("0A{digits}")).into()
        }),
        "\\+(CTICN|CTXG|CTSDSR|CMGS|CNUMF): [-0-9,()é]{0,40}\r".prop_map(String::into_bytes),
        prop::collection::vec(any::<u8>(), 0..40),
    ];
    prop::collection::vec(part, 0..12).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn splitting_the_input_changes_nothing(bytes in traffic(), size in 1..40_usize) {
        prop_assert_eq!(decode(FORMAT, bytes.chunks(size)), decode(FORMAT, [&bytes]));
    }

    #[test]
    fn garbage_is_no_event(bytes in prop::collection::vec(any::<u8>(), 0..2000)) {
        prop_assert_eq!(decode(FORMAT, [bytes]).0, []);
    }

    #[test]
    fn the_simulated_radio_reports_positions_anywhere(lat in -89.0..89.0, lon in -179.0..179.0) {
        let sent = Position::new(lat, lon).unwrap();
        let (events, _) = decode(FORMAT, [radio::position(1, 2, sent)]);
        prop_assert!(matches!(events[0].kind, EventKind::Position(at) if at.distance_m(&sent) < 1.0));
    }
}
