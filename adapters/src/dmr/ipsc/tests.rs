use std::time::Duration;

use super::authentication::signed;
use super::*;
use crate::dmr::codes::{checksum, embedded};
use crate::dmr::radio::{Call, Radio};
use crate::dmr::tests::{ALARM, EMERGENCY_CALL, FIRE, is_emergency, is_near, radio, sealed};
use crate::dmr::{DataType, homebrew};
use crate::testing::{self, Harness, bytes, corpus_frames, decode, faulty_keys};
use crate::{Channel, Command, EventKind, Health, Outcome, Position, RadioEvent, UnitNumber};

const MASTER: &str = "127.0.0.1:50000";
const REPEATER: &str = "127.0.0.2:50010";
const STRANGER: &str = "127.0.0.1:40000";
const SECOND: Duration = Duration::from_secs(1);

const ROUTINE_LC: &str = "000000 002329 018705";
const EMERGENCY_LC: &str = "000080 002329 018705";
const ALARM_BLOCK: &str = "a7100300002329018705c7d7";

/// Us, the repeater at `REPEATER`, and a diagnostic program.
const PEER_LIST: &str = "93 00000001 0021
    0004baf1 7f000001 c35a 6a  00000002 7f000002 c35a 6a  00000003 7f000003 c35a 40";

/// The same burst as a Hytera repeater sends it.
fn hytera(dmrd: &[u8]) -> Vec<u8> {
    let kind = if dmrd[15] & 0x20 == 0 { 7 + (dmrd[15] & 0xF) } else { dmrd[15] & 0xF };
    let mut packet = bytes("5a5a5a5a 00000000 41000501 02000000 2222 0000 1111 0000 4000");
    packet[18..20].fill(kind * 0x11);
    packet.extend(dmrd[20..54].chunks(2).flat_map(|pair| [pair[1], pair[0]]));
    packet.extend([0, 0, 1, 0, dmrd[10], dmrd[9], dmrd[8], 0, dmrd[7], dmrd[6], dmrd[5], 0]);
    packet
}

/// From radio 100101 to group 9001, on slot 2 of repeater 2.
fn mototrbo(kind: &str, payload: &str) -> Vec<u8> {
    let rtp = "805d 0001 00000000 00000000";
    bytes(&format!("{kind} 00000002 01 018705 002329 02 00001234 20 {rtp} {payload}"))
}

fn block(kind: &str, data_type: u8, digits: &str) -> Vec<u8> {
    let bits = bytes(digits).len() * 8;
    mototrbo(
        kind,
        &format!("{data_type:02x} 80 000a 800a {bits:04x} {digits} 00 7{data_type:x} 0000"),
    )
}

fn alarm() -> Vec<u8> {
    block("83", 3, ALARM_BLOCK)
}

/// The bursts A to E of a call, with the repeater's reading of the link control in E.
fn superframe(lc: &str, reading: &str) -> Vec<Vec<u8>> {
    let [b, c, d, e] = embedded::encode(&bytes(lc).try_into().unwrap());
    let signalling = [
        String::new(),
        format!("{b:08x} 72"),
        format!("{c:08x} 76"),
        format!("{d:08x} 76"),
        format!("{e:08x} {reading} 74"),
    ];
    let packet = |signalling: String| {
        let length = 20 + bytes(&signalling).len();
        mototrbo("80", &format!("8a {length:02x} {} {signalling}", "00".repeat(20)))
    };
    signalling.map(packet).into()
}

fn kinds(packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<EventKind> {
    let kinds = decode(MOTOTRBO_FORMAT, packets).0.into_iter().map(|event| event.kind);
    kinds.filter(|kind| *kind != EventKind::Heard).collect()
}

fn key() -> Option<Key> {
    Key::parse("12345")
}

fn peer() -> Harness {
    let values = [("role", "peer"), ("remote", MASTER), ("repeater_id", "310001")];
    Harness::open(MOTOTRBO_KIND, &[&values[..], &[("password", "12345")]].concat())
}

fn tell(link: &mut Harness, from: &str, digits: &str) {
    link.datagram(from, &signed(key().as_ref(), bytes(digits)));
}

/// The destination and the content of each packet sent, all of which must be signed.
fn requests(link: &mut Harness) -> Vec<String> {
    let describe = |sent: testing::Sent| {
        let packet = hex::encode(key().unwrap().verify(&sent.bytes).unwrap());
        format!("{} {packet}", sent.to.map_or("master".to_owned(), |to| to.ip().to_string()))
    };
    link.sent.drain(..).map(describe).collect()
}

fn member() -> Harness {
    let mut link = peer();
    tell(&mut link, MASTER, "91 00000001 6a 0000801d 0002 04020401");
    tell(&mut link, MASTER, PEER_LIST);
    link
}

fn is_down(link: &Harness, cause: &str) -> bool {
    matches!(link.link.health(), Health::Down(reason) if reason.contains(cause))
}

#[test]
fn hytera_packets_say_what_the_same_bursts_say_over_homebrew() {
    let mut radio = Radio::on(UnitNumber(100_101), Channel { site: 0, slot: 2, access_code: 1 });
    let position = Position::new(48.85837, 2.29448);
    let mut datagrams = radio.call(&Call { position, ..Call::emergency(FIRE) });
    datagrams.push(radio.alarm(FIRE));
    let (events, counters) = decode(HYTERA_FORMAT, datagrams.iter().map(|it| hytera(it)));
    assert!(events.iter().any(|event| is_near(&event.kind, 48.85837, 2.29448)));
    assert_eq!(events.last().unwrap().kind, ALARM);
    assert_eq!((events, counters), decode(homebrew::FORMAT, datagrams));
}

#[test]
fn hytera_keep_alives_are_not_damage_and_a_short_packet_is() {
    let ping = [&b"ZZZZ"[..], &[0; 16]].concat();
    let short = hytera(&radio(100_101).alarm(FIRE))[..71].to_vec();
    let (events, counters) = decode(HYTERA_FORMAT, [vec![0], ping, short]);
    assert_eq!((events, counters.frames, counters.rejected), (vec![], 3, 1));
}

#[test]
fn a_mototrbo_header_and_alarm_are_emergencies_with_or_without_a_digest() {
    let packets = [block("80", 1, &format!("{EMERGENCY_LC} c407e2")), alarm()];
    let channel = Channel { site: 2, slot: 2, access_code: 7 };
    let unit = crate::dmr::unit(100_101).unwrap();
    let expected = [EMERGENCY_CALL, ALARM].map(|kind| RadioEvent {
        unit,
        talkgroup: Some(FIRE),
        channel,
        kind,
    });
    for key in [None, key()] {
        let packets = packets.clone().map(|packet| signed(key.as_ref(), packet));
        assert_eq!(decode(MOTOTRBO_FORMAT, packets).0, expected);
    }
}

#[test]
fn an_emergency_bit_that_no_checksum_vouches_for_raises_nothing() {
    let mut header =
        block("80", 1, &hex::encode(crate::dmr::tests::lc_block(DataType(1), ROUTINE_LC)));
    header[40] |= 0x80;
    let mut packets = vec![header, block("83", 3, "a7100300002329018705c7d6")];
    packets.extend(superframe(ROUTINE_LC, EMERGENCY_LC));
    packets.extend(superframe(ROUTINE_LC, EMERGENCY_LC).pop());
    assert_eq!(kinds(packets), [EventKind::Call, EventKind::Call]);
}

#[test]
fn late_entry_works_from_the_fragments_or_from_a_proven_reading() {
    assert_eq!(kinds(superframe(EMERGENCY_LC, "ffffff 000000 ffffff")), [EMERGENCY_CALL]);
    assert_eq!(kinds(superframe(EMERGENCY_LC, EMERGENCY_LC)), [EMERGENCY_CALL]);
    assert_eq!(kinds(superframe(EMERGENCY_LC, EMERGENCY_LC).pop()), [EMERGENCY_CALL]);
    let other_radio = "000080 002329 018706";
    assert_eq!(kinds(superframe(other_radio, other_radio).pop()), []);
}

#[test]
fn a_confirmed_block_at_rate_three_quarters_ends_with_its_serial_number() {
    let header = sealed(DataType::DATA_HEADER, "cda1 002329 018705 0100");
    let mut data = bytes("0000 480045004c005000 0000");
    data.extend(checksum::message_crc(&data));
    data.extend(checksum::confirmed_block_crc(&data, 0, 0x1FF).to_be_bytes());
    let packets = [block("83", 6, &hex::encode(header)), block("83", 8, &hex::encode(data))];
    assert_eq!(kinds(packets), [EventKind::Text("HELP".to_owned())]);
}

#[test]
fn no_packet_that_is_cut_short_or_has_a_wrong_byte_panics() {
    let mut packets = superframe(EMERGENCY_LC, EMERGENCY_LC);
    packets.extend([alarm(), block("83", 8, ""), bytes(PEER_LIST)]);
    packets.push(hytera(&radio(100_101).alarm(FIRE)));
    let mut link = member();
    for (packet, at) in packets.iter().flat_map(|it| (0..it.len()).map(move |at| (it, at))) {
        let changed =
            [0, 1, 0x15, 0xFF].map(|byte| [&packet[..at], &[byte], &packet[at + 1..]].concat());
        for packet in changed.into_iter().chain([packet[..at].to_vec()]) {
            assert_eq!(decode(HYTERA_FORMAT, [&packet]).1.frames, 1);
            link.datagram(MASTER, &signed(key().as_ref(), packet));
        }
    }
    assert!(link.link.counters().rejected > 0);
}

#[test]
fn a_direct_link_hears_only_its_remote_and_sends_nothing() {
    let alarms = [(HYTERA_KIND, hytera(&radio(100_101).alarm(FIRE))), (MOTOTRBO_KIND, alarm())];
    for (kind, alarm) in alarms {
        let mut link = Harness::open(kind, &[("listen", "127.0.0.1:1"), ("remote", MASTER)]);
        [STRANGER, REPEATER, MASTER].into_iter().for_each(|from| link.datagram(from, &alarm));
        let ticket = link.command(Command::Alarm { from: UnitNumber(1), talkgroup: Some(FIRE) });
        link.advance(60 * SECOND);
        assert_eq!((link.events.len(), link.link.counters().foreign), (1, 2));
        assert_eq!(
            (&link.outcomes[&ticket], link.link.health()),
            (&Outcome::Unsupported, Health::Up)
        );
        assert_eq!(link.sent, []);

        (0..16).for_each(|_| link.datagram(MASTER, &radio(100_101).alarm(FIRE)));
        assert_eq!(link.link.health(), Health::Deaf);
    }
}

/// The digest is from Python's `hmac`.
#[test]
fn a_registration_is_signed_with_the_key_padded_in_front() {
    assert_eq!(
        peer().take_sent(),
        [bytes("90 0004baf1 6a 0000a01c 04020401 d0bfd3be16a67158cd23")]
    );
}

#[test]
fn a_peer_registers_with_the_master_and_then_with_everyone_in_its_list() {
    let mut link = member();
    assert_eq!(
        requests(&mut link)[1..],
        ["master 920004baf1", "127.0.0.2 940004baf104020401", "127.0.0.3 940004baf104020401"]
    );
    for request in ["95 00000002 04020401", "94 00000002 04020401", "98 00000002 6a0000801c"] {
        tell(&mut link, REPEATER, request);
    }
    link.advance(5 * SECOND);
    assert_eq!(
        requests(&mut link),
        [
            "127.0.0.2 950004baf104020401",
            "127.0.0.2 990004baf16a0000a01c",
            "master 960004baf16a0000a01c04020401",
            "127.0.0.2 980004baf16a0000a01c",
            "127.0.0.3 940004baf104020401",
        ]
    );
    link.call(|link, now| link.handle_shutdown(now));
    let leaving = ["127.0.0.2", "127.0.0.3", "master"].map(|to| format!("{to} 9a0004baf1"));
    assert_eq!(requests(&mut link), leaving);
}

#[test]
fn traffic_counts_only_from_a_listed_peer_and_with_the_right_digest() {
    let mut link = member();
    let genuine = signed(key().as_ref(), alarm());
    link.datagram(STRANGER, &genuine);
    link.datagram(REPEATER, &alarm());
    link.datagram(MASTER, &signed(Key::parse("12346").as_ref(), alarm()));
    assert_eq!((link.events.len(), link.link.counters().foreign), (0, 3));
    [MASTER, REPEATER].into_iter().for_each(|from| link.datagram(from, &genuine));
    assert_eq!(link.events.len(), 2);

    tell(&mut link, REPEATER, "93 00000002 0000");
    link.datagram(REPEATER, &genuine);
    assert_eq!(link.events.len(), 3, "only the master's list counts");
    tell(&mut link, MASTER, "93 00000001 0000");
    link.datagram(REPEATER, &genuine);
    assert_eq!(link.events.len(), 3);

    (0..16).for_each(|_| link.datagram(MASTER, &alarm()));
    assert_eq!(link.link.health(), Health::Deaf);
}

#[test]
fn a_stranger_who_registers_gets_no_answer_but_makes_us_ask_for_the_list() {
    let mut link = member();
    link.sent.clear();
    tell(&mut link, STRANGER, "94 00000009 04020401");
    assert_eq!(link.sent, []);
    link.advance(5 * SECOND);
    assert!(requests(&mut link).contains(&"master 920004baf1".to_owned()));
}

#[test]
fn a_silent_master_or_repeater_is_reported_and_registered_with_again() {
    assert!(is_down(&peer(), "master does not answer"));
    let mut link = member();
    for _ in 0..4 {
        assert_eq!(link.link.health(), Health::Up);
        link.advance(5 * SECOND);
        tell(&mut link, MASTER, "97 00000001 6a 0000801d 04020401");
    }
    assert!(is_down(&link, "repeater 2 does not answer"));
    tell(&mut link, REPEATER, "95 00000002 04020401");
    assert_eq!(link.link.health(), Health::Up, "a diagnostic program's silence is no fault");

    link.advance(15 * SECOND);
    link.sent.clear();
    link.advance(5 * SECOND);
    assert!(is_down(&link, "master does not answer"));
    assert!(requests(&mut link)[0].starts_with("master 90"));
    link.datagram(REPEATER, &signed(key().as_ref(), alarm()));
    assert_eq!(link.events.len(), 1, "the peers go on without their master");
}

#[test]
fn a_replay_is_signed_afresh_and_names_no_real_repeater() {
    let mut link = peer();
    let (mut stand_in, mut writes) = (link.link.stand_in(), Vec::new());
    stand_in.handle_input(link.now, &link.take_sent().concat(), &mut writes);
    let recorded = [bytes(PEER_LIST), alarm()].map(|it| signed(Key::parse("abc").as_ref(), it));
    assert!(recorded.iter().all(|piece| stand_in.play(link.now, piece, &mut writes)));
    writes.iter().for_each(|datagram| link.datagram(MASTER, datagram));
    assert_eq!((link.events.len(), link.link.health()), (1, Health::Up));
    assert_eq!(requests(&mut link), ["master 920004baf1"]);
}

#[test]
fn each_fault_in_the_settings_is_reported_at_its_key() {
    assert_eq!(faulty_keys(HYTERA_KIND, &[]), ["listen", "remote"]);
    assert_eq!(
        faulty_keys(MOTOTRBO_KIND, &[("password", "secret")]),
        ["password", "listen", "remote"]
    );
    assert_eq!(faulty_keys(MOTOTRBO_KIND, &[("role", "peer")]), ["repeater_id", "remote"]);
    assert_eq!(
        faulty_keys(MOTOTRBO_KIND, &[("repeater_id", "1"), ("remote", MASTER)]),
        ["repeater_id"]
    );
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn recorded_calls_are_read_from_header_voice_and_terminator() {
    for (format, file, calls, channel) in [
        (HYTERA_FORMAT, "hytera_ipsc_call", 3, (0, 2, 5)),
        (HYTERA_FORMAT, "hytera_ipsc_mixed", 4, (0, 1, 1)),
        (MOTOTRBO_FORMAT, "mototrbo_ipsc_call", 5, (312_000, 2, 1)),
        (MOTOTRBO_FORMAT, "mototrbo_ipsc_call_b", 5, (311_293, 2, 1)),
    ] {
        let (events, counters) = decode(format, corpus_frames(&format!("recorded/dmr/{file}.hex")));
        assert!(counters.rejected == 0 && !events.iter().any(is_emergency), "{file}");
        assert_eq!(events.iter().filter(|it| it.kind == EventKind::Call).count(), calls, "{file}");
        let Channel { site, slot, access_code } = events[0].channel;
        assert_eq!((site, slot, access_code), channel, "{file}");
    }
}
