use proptest::prelude::*;

use super::*;
use crate::fec::bits::set_field;
use crate::p25::examples::*;
use crate::testing::{Harness, bytes, configure, decode, faulty_keys, seeded};
use crate::{Command, Destination, EventKind, Health, LinkOutput, Outcome, UnitNumber};

const SECOND: Duration = Duration::from_secs(1);
const TUNNEL: [(&str, &str); 2] = [("listen", "127.0.0.1:1994"), ("unit_id", "9000")];
const ADAPTER: [(&str, &str); 2] = [("device", "/dev/ttyACM0"), ("unit_id", "9000")];

fn stun(hdlc: &str) -> Vec<u8> {
    bytes(&format!("08310000 {:04X} 65 {hdlc}", bytes(hdlc).len()))
}

fn tunnelled(record: &str) -> Vec<u8> {
    stun(&format!("FD03 {record}"))
}

fn adapted(record: &str) -> Vec<u8> {
    bytes(&format!("FE {:02X} 3100 {record}", bytes(record).len() + 4))
}

fn signalling(block: &str) -> String {
    format!("A1 02 04 0C 0F 00 00 00 00 {block} 00 00 00")
}

/// The records of an LDU1 whose parity is that of the link control `protected`.
fn voice(link_control: &str, protected: &str) -> Vec<Vec<u8>> {
    let mut word = [0; 18];
    for (index, symbol) in protect(&bytes(protected)).into_iter().enumerate() {
        set_field(&mut word, 6 * index, 6, symbol.into());
    }
    word[..9].copy_from_slice(&bytes(link_control));
    let parts = (0x64..).zip(word.chunks(3).map(hex::encode));
    parts.map(|(kind, part): (u8, _)| tunnelled(&format!("{kind:02X}{part}{:026}", 0))).collect()
}

fn transmission(wrap: fn(&str) -> Vec<u8>, block: &str) -> [Vec<u8>; 4] {
    let (start, stop) = ("00 02 04 0C 0F 0000000000", "00 02 04 25 0F 0000000000");
    [start, &signalling(block), stop, stop].map(wrap)
}

fn connected(extra: &[(&str, &str)]) -> Harness {
    let mut link = Harness::open(KIND, &[&TUNNEL, extra].concat());
    link.input(&stun("FD01"));
    link
}

fn fault(link: &Harness) -> String {
    let Health::Down(reason) = link.link.health() else { panic!("the link is not down") };
    reason
}

#[test]
fn the_port_follows_from_the_keys_that_are_given() {
    let port = |values| configure(KIND, values).unwrap().ports.main;
    assert!(matches!(port(&TUNNEL), Port::TcpServer { remote: None, .. }));
    assert!(matches!(port(&ADAPTER), Port::Serial { baud: 115_200, .. }));
    assert_eq!(port(&[("remote", "192.0.2.1:1994")]), Port::TcpClient("192.0.2.1:1994".into()));
    assert_eq!(faulty_keys(KIND, &[]), ["listen"]);
    let wrong = [TUNNEL[0], ADAPTER[0], ("alarm_from_ack", "true"), ("timeout", "1s")];
    assert_eq!(faulty_keys(KIND, &wrong), ["device", "alarm_from_ack", "timeout"]);
}

#[test]
fn the_stations_start_up_is_answered_and_the_link_kept_alive() {
    let mut link = Harness::open(KIND, &TUNNEL);
    assert!(fault(&link).contains("tunnel"));
    link.input(&[stun("FD3F"), stun("FDBF 0103C200000000FF")].concat());
    assert_eq!(link.take_sent(), [stun("FD73"), stun("07BF 0103C200000000FF")]);
    assert_eq!(link.link.health(), Health::Up);
    link.advance(11 * SECOND);
    assert_eq!(link.take_sent(), [stun("0701"), stun("0701")]);

    link.input(&stun("FD3F").repeat(3));
    assert!(fault(&link).contains("does not hear the gateway"));
}

#[test]
fn an_alarm_is_acknowledged_and_the_echo_of_that_is_not_a_consoles() {
    for (form, acknowledgement) in [("with-sender", ACK_WITH_SENDER), ("plain", ACK_PLAIN)] {
        let mut link = connected(&[("ack_form", form)]);
        link.input(&tunnelled(&signalling(ALARM)));
        let ticket = link.command(ACKNOWLEDGE);
        assert_eq!(link.take_sent(), transmission(tunnelled, acknowledgement));
        assert_eq!(link.outcomes[&ticket], Outcome::Sent);

        link.input(&tunnelled(&signalling(acknowledgement)));
        assert_eq!(kinds(&link.events), [ALARMED]);
        link.advance(4 * SECOND);
        link.input(&tunnelled(&signalling(acknowledgement)));
        assert_eq!(kinds(&link.events), [ALARMED, BY_CONSOLE]);
    }
}

#[test]
fn an_alarm_waits_for_speech_to_end_and_an_acknowledgement_does_not() {
    let mut link = connected(&[("rt_rt", "true")]);
    link.input(&voice(ROUTINE_CALL, ROUTINE_CALL).concat());
    link.command(RAISE);
    link.command(ACKNOWLEDGE);
    link.advance(SECOND);
    let blocks = link.sent.iter().filter(|sent| sent.bytes[9..12] == [0xA1, 2, 2]);
    let sent: Vec<_> = blocks.map(|sent| (sent.at.as_millis(), &sent.bytes[18..30])).collect();
    assert_eq!(sent, [(0, &block(ACK_WITH_SENDER)[..]), (420, &block(ALARM)[..])]);
}

#[test]
fn what_p25_cannot_carry_is_unsupported_and_nothing_is_sent() {
    let from = UnitNumber(9000);
    let text = Command::Text { from, to: Destination::Group(GROUP), text: "help".into() };
    let too_large = Command::Alarm { from, talkgroup: Some(crate::Talkgroup(0x1_04D2)) };
    for (mut link, command) in [
        (connected(&[]), text),
        (connected(&[]), too_large),
        (connected(&[("direction", "outbound")]), RAISE),
        (Harness::open(KIND, &TUNNEL[..1]), ACKNOWLEDGE),
    ] {
        let ticket = link.command(command);
        assert_eq!((&link.outcomes[&ticket], link.sent.len()), (&Outcome::Unsupported, 0));
    }
}

#[test]
fn the_links_own_alarm_raises_nothing() {
    let mut link = connected(&[]);
    link.command(Command::Alarm { from: UnitNumber(9000), talkgroup: GROUP });
    let sent = link.take_sent().concat();
    link.input(&sent);
    assert_eq!((kinds(&decode(FORMAT, [sent]).0), link.events), (vec![ALARMED], vec![]));
}

#[test]
fn a_silent_station_is_reported_and_the_port_reopened() {
    for mut link in [connected(&[]), Harness::open(KIND, &ADAPTER)] {
        link.advance(29 * SECOND);
        assert_eq!(link.others, []);
        link.advance(2 * SECOND);
        assert!(matches!(link.others[..], [LinkOutput::Reopen { .. }]));
        let ticket = link.command(RAISE);
        assert!(matches!(link.outcomes[&ticket], Outcome::Failed(_)));
    }
    let mut link = Harness::open(KIND, &[ADAPTER[0], ("timeout", "0s")]);
    link.advance(100 * SECOND);
    assert_eq!((link.link.health(), link.others), (Health::Up, vec![]));
}

#[test]
fn the_adapter_is_polled_and_carries_records_both_ways() {
    let status = |flags| bytes(&format!("FE0C01 {flags} 02 00000000000A00"));
    let mut link = Harness::open(KIND, &ADAPTER);
    assert_eq!(link.take_sent(), [bytes("FE0301")]);
    link.input(&status("08"));
    assert!(fault(&link).contains("does not hear the station"));
    link.input(&[status("48"), adapted(&signalling(ALARM))].concat());
    link.command(ACKNOWLEDGE);
    assert_eq!(kinds(&link.events), [ALARMED]);
    assert_eq!(link.take_sent(), transmission(adapted, ACK_WITH_SENDER));

    let waiting = link.command(RAISE);
    link.input(&status("08"));
    assert_eq!(link.outcomes[&waiting], Outcome::Failed(fault(&link)));
}

#[test]
fn link_control_counts_only_when_it_is_whole_and_its_parity_agrees() {
    let read = |records: &[Vec<u8>]| kinds(&decode(FORMAT, records).0);
    let [routine, emergency] = [ROUTINE_CALL, EMERGENCY_CALL].map(|it| voice(it, it));
    assert_eq!(read(&[&routine[..], &emergency].concat()), [EventKind::Call, CALLED]);
    assert_eq!(read(&[&routine[..4], &emergency].concat()), [CALLED]);
    assert_eq!(read(&[&emergency[..2], &emergency[3..]].concat()), []);
    assert_eq!(read(&voice(EMERGENCY_CALL, ROUTINE_CALL)), [EventKind::Call]);
    assert_eq!(read(&voice(ROUTINE_CALL, EMERGENCY_CALL)), []);
    assert_eq!(read(&voice(EMERGENCY_CALL, "4216481E2E16181E23")), []);
}

#[test]
fn a_block_needs_its_crc_but_not_the_padding_after_it() {
    let read = |record: &str| kinds(&decode(FORMAT, [tunnelled(record)]).0);
    assert_eq!(read(&format!("A102020C0F00000000 {ALARM}")), [ALARMED]);
    assert_eq!(read(&signalling(&ALARM.replace("81BC", "81BD"))), []);
    assert_eq!(read("A102020C0F00000000 A700"), []);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn neither_splitting_nor_garbage_loses_an_emergency(seed: u64, kept in 0..28_usize) {
        let mut random = fastrand::Rng::with_seed(seed);
        let stream = [
            noise(&mut random, 300),
            tunnelled(&signalling(CANCEL))[..kept].into(),
            tunnelled(&signalling(ALARM)),
            voice(EMERGENCY_CALL, EMERGENCY_CALL).concat(),
            bytes("08310000 00FF"),
            adapted(&signalling(ALARM)),
        ]
        .concat();
        let whole = decode(FORMAT, [&stream]);
        prop_assert_eq!(kinds(&whole.0), [ALARMED, CALLED, ALARMED]);
        prop_assert_eq!(decode(FORMAT, split(&stream, seed)), whole);
    }

    #[test]
    fn records_of_noise_raise_nothing(seed: u64) {
        let (mut link, mut random) = (connected(&[]), fastrand::Rng::with_seed(seed));
        for kind in [0x64, 0x65, 0x66, 0x67, 0x68, 0x69, 0xA1, random.u8(..)].repeat(20) {
            let length = random.usize(..40);
            link.input(&tunnelled(&format!("{kind:02X}{}", hex::encode(noise(&mut random, length)))));
        }
        prop_assert_eq!(link.events, []);
    }
}
