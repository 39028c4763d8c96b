use std::time::Duration;

use proptest::prelude::*;

use super::{FORMAT, KIND};
use crate::testing::{Harness, configure, decode, seeded};
use crate::{
    Cause, Channel, Command, Destination, EventKind, Health, LinkOutput, Outcome, Position,
    Technology, UnitId, UnitNumber,
};

const DEVICE: (&str, &str) = ("device", "/dev/ttyUSB0");
const RADIO: UnitId = UnitId::new(Technology::FleetSync, 1_001_001);
const EMERGENCY: &str =
    "$PKLDS,122434,A,4500.0000,N,03000.0000,W,001.1,194.9,130223,19.20,W00,100,1001,99,00,*6E";

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// The worked example with a part changed, and a checksum to suit.
fn changed(from: &str, to: &str) -> String {
    sentence(&EMERGENCY[1..EMERGENCY.len() - 3].replace(from, to))
}

fn kinds(text: &str) -> Vec<EventKind> {
    let (events, _) = decode(FORMAT, [text]);
    assert!(events.iter().all(|event| event.unit == RADIO), "{events:?}");
    events.into_iter().map(|event| event.kind).collect()
}

fn emergency(cause: Cause) -> EventKind {
    EventKind::Emergency { cause, position: Position::new(45.0, -30.0) }
}

fn text(text: &str) -> Command {
    Command::Text { from: UnitNumber(0), to: Destination::Group(None), text: text.to_owned() }
}

#[test]
fn an_emergency_is_read_whatever_surrounds_it() {
    for (before, after) in
        [("", ""), ("\x02", "\x03"), ("x\0\x02I1100", "\r\n"), ("$PKLSH,38", "z")]
    {
        assert_eq!(kinds(&format!("{before}{EMERGENCY}{after}")), [emergency(Cause::Alarm)]);
    }
    assert_eq!(kinds(&("x".repeat(100_000) + EMERGENCY)), [emergency(Cause::Alarm)]);
    assert_eq!(kinds(&changed(",99,", ",98,")), [emergency(Cause::ManDown)]);
}

#[test]
fn a_bad_position_is_none_and_stops_no_emergency() {
    for (from, to) in [
        (",A,", ",V,"),
        ("03000.0000,W", ","),
        ("4500.0000,N,03000", "0000.0000,N,00000"),
        ("4500.0", "4560.0"),
        ("4500.0", "9500.0"),
        ("4500.0000", "-4e3"),
        (",N,", ",E,"),
    ] {
        let expected = EventKind::Emergency { cause: Cause::Alarm, position: None };
        assert_eq!(kinds(&changed(from, to)), [expected], "{to}");
    }
}

#[test]
fn routine_messages_are_read() {
    let at = EventKind::Position(Position::new(45.0, -30.0).unwrap());
    assert_eq!(kinds(&changed(",99,", ",12,")), [at.clone(), EventKind::Status(12)]);
    assert_eq!(kinds(&changed(",99,", ",80,")), [at]);
    let south_east = EventKind::Position(Position::new(-33.75, 151.25).unwrap());
    assert_eq!(kinds(&sentence("PKLSH,3345.0000,S,15115.0000,E,012212,A,100,1001,")), [south_east]);
    assert_eq!(kinds(&sentence("PKLSH,2913.1141,N,,,175302,A,100,1001,")), [EventKind::Heard]);
    assert_eq!(kinds("\x02I110010011001001\x03"), [EventKind::Call]);
}

#[test]
fn what_fails_its_checks_or_is_only_text_is_no_event() {
    for text in [
        EMERGENCY.replace("*6E", "*00"),
        EMERGENCY.replace("*6E", "\r\n"),
        changed("100,1001", "100,101"),
        changed("19.20,", ""),
        format!("\x02F1001002{EMERGENCY}\x03"),
        "\x02I110010011001002\x03".to_owned(),
    ] {
        assert_eq!(kinds(&text), [], "{text:?}");
    }
}

#[test]
fn a_fleets_own_statuses_are_settings() {
    let mut link =
        Harness::open(KIND, &[DEVICE, ("emergency_statuses", "11"), ("cancel_statuses", "12")]);
    for status in [",11,", ",12,", ",99,"] {
        link.input(changed(",99,", status).as_bytes());
    }
    let kinds = link.events.into_iter().map(|event| event.kind);
    let kinds: Vec<_> = kinds.filter(|kind| !matches!(kind, EventKind::Position(_))).collect();
    assert_eq!(kinds, [emergency(Cause::Alarm), EventKind::Cancel, EventKind::Status(99)]);
    assert!(configure(KIND, &[DEVICE, ("cancel_statuses", "98")]).is_err());
}

#[test]
fn texts_go_one_at_a_time_and_the_radio_says_how_each_went() {
    let mut link = Harness::open(KIND, &[DEVICE]);
    let long = "y".repeat(49);
    let tickets = [
        text("Zoë\x03\x02R3"),
        text(&long),
        Command::Acknowledge { unit: RADIO, talkgroup: None, channel: Channel::default() },
        Command::Alarm { from: UnitNumber(0), talkgroup: None },
    ]
    .map(|command| link.command(command));
    for (sent, answer) in [
        ("F0000000Zo?  R3".to_owned(), "\x020\x03"),
        ("F1001001EMERGENCY RECEIVED".to_owned(), "\x021\x03"),
        (format!("G0000000{long}"), "\x020\x03"),
    ] {
        assert_eq!(link.take_sent(), [format!("\x02{sent}\x03").into_bytes()]);
        link.input(answer.as_bytes());
    }
    assert!(matches!(
        tickets.map(|ticket| &link.outcomes[&ticket]),
        [Outcome::Sent, Outcome::Sent, Outcome::Failed(_), Outcome::Unsupported]
    ));

    let mut link = Harness::open(KIND, &[DEVICE, ("long_texts", "false")]);
    link.command(text(&long));
    assert_eq!(link.take_sent(), [format!("\x02F0000000{}\x03", &long[..48]).into_bytes()]);
}

#[test]
fn a_silent_radio_is_reopened_and_down_until_it_is_heard() {
    for sends in [false, true] {
        let mut link =
            Harness::open(KIND, &[DEVICE, ("timeout", if sends { "99s" } else { "9s" })]);
        let ticket = sends.then(|| link.command(text("x")));
        link.advance(Duration::from_secs(21));
        assert!(ticket.is_none_or(|ticket| matches!(link.outcomes[&ticket], Outcome::Failed(_))));
        assert!(matches!(link.others[..], [LinkOutput::Reopen { .. }]));
        link.call(|link, now| link.handle_closed(now));
        link.call(|link, now| link.handle_opened(now, None));
        assert!(matches!(link.link.health(), Health::Down(_)));
        link.input(EMERGENCY.as_bytes());
        assert_eq!(link.link.health(), Health::Up);
    }
}

#[test]
fn a_replay_answers_a_text_without_tearing_the_trace() {
    let mut link = Harness::open(KIND, &[DEVICE]);
    let tickets = [text("a"), text("b")].map(|command| link.command(command));
    link.replay(format!("{EMERGENCY}\r\n").as_bytes().chunks(1), Duration::from_millis(10));
    assert_eq!(link.events[0].kind, emergency(Cause::Alarm));
    assert_eq!(tickets.map(|ticket| &link.outcomes[&ticket]), [&Outcome::Sent; 2]);
}

fn traffic() -> impl Strategy<Value = Vec<u8>> {
    let part = prop_oneof![
        Just(EMERGENCY.into()),
        "PKL(DS|SH)(,[0-9.ANé]{0,5}){0,17}".prop_map(|body| sentence(&body).into_bytes()),
        "\x02(I1|F)?[0-9é]{0,14}\x03".prop_map(String::into_bytes),
        prop::collection::vec(any::<u8>(), 0..40),
    ];
    prop::collection::vec(part, 0..12).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn splitting_the_input_changes_nothing(bytes in traffic(), size in 1..40_usize) {
        prop_assert_eq!(decode(FORMAT, bytes.chunks(size)), decode(FORMAT, [&bytes]));
    }

    #[test]
    fn garbage_is_no_event(bytes in prop::collection::vec(any::<u8>(), 0..2000)) {
        prop_assert_eq!(decode(FORMAT, [bytes]).0, []);
    }

    #[test]
    fn one_wrong_character_spoils_a_sentence(at in 0..EMERGENCY.len() - 2, change in 1..=u8::MAX) {
        let mut bytes = EMERGENCY.as_bytes().to_vec();
        bytes[at] ^= change;
        prop_assert_eq!(decode(FORMAT, [bytes]).0, []);
    }
}
