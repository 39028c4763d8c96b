use super::*;
use crate::dmr::radio::{Call, Radio};
use crate::dmr::tests::{ALARM, FIRE, radio};
use crate::dmr::{BURST_PERIOD, unit};
use crate::testing::{self, Harness, bytes, decode};
use crate::{Command, Destination, EventKind, Health, LinkOutput, Outcome, UnitNumber};

const REMOTE: &str = "127.0.0.1:62032";
const OTHER_PORT: &str = "127.0.0.1:40000";
const OTHER_HOST: &str = "127.0.0.2:62032";
const SECOND: Duration = Duration::from_secs(1);
const HEARD_ON: Channel = Channel { site: 310_001, slot: 2, access_code: 1 };
const GROUP_ALARM: Command = Command::Alarm { from: UnitNumber(109_001), talkgroup: Some(FIRE) };

fn open(role: &str, more: &[(&str, &str)]) -> Harness {
    let mut values = vec![("role", role), ("listen", "127.0.0.1:62031"), ("remote", REMOTE)];
    values.push(("unit_id", "109000"));
    values.extend((role != "direct").then_some(("password", "example")));
    Harness::open(KIND, &[&values, more].concat())
}

fn acknowledge(channel: Channel) -> Command {
    Command::Acknowledge { unit: unit(100_101).unwrap(), talkgroup: Some(FIRE), channel }
}

fn group_text(text: &str) -> Command {
    let to = Destination::Group(Some(FIRE));
    Command::Text { from: UnitNumber(109_001), to, text: text.to_owned() }
}

fn packet(tag: &str, id: u32, rest: &[u8]) -> Vec<u8> {
    [tag.as_bytes(), &id.to_be_bytes(), rest].concat()
}

fn exchange(link: &mut Harness, from: &str, datagram: &[u8]) -> Vec<u8> {
    link.datagram(from, datagram);
    link.take_sent().concat()
}

/// The master's answer to the key, and then a configuration.
fn log_in(master: &mut Harness, from: &str, id: u32, password: &str) -> Vec<u8> {
    let challenge = exchange(master, from, &packet("RPTL", id, &[]));
    let key = packet::login_key(challenge.strip_prefix(b"RPTACK").unwrap(), password);
    let answer = exchange(master, from, &packet("RPTK", id, &key));
    assert_eq!(exchange(master, from, &packet("RPTC", id, &[b' '; 294])), answer);
    answer
}

fn is_down(link: &Harness, cause: &str) -> bool {
    matches!(link.link.health(), Health::Down(reason) if reason.contains(cause))
}

fn has_failed(link: &Harness, ticket: crate::Ticket) -> bool {
    matches!(link.outcomes[&ticket], Outcome::Failed(_))
}

/// The channel of each alarm that the link has sent.
fn alarm_channels(link: &mut Harness) -> Vec<Channel> {
    link.advance(SECOND);
    let events = decode(FORMAT, link.take_sent()).0;
    events.iter().filter(|event| event.kind == ALARM).map(|event| event.channel).collect()
}

#[test]
fn every_copy_of_an_alarm_gets_the_known_acknowledgement() {
    let mut link = open("direct", &[]);
    let expected = bytes(
        "444d5244 00 01a9c8 018705 0004baf1 e3 11223344
         656b0648869007010cd299a484cdff57d75df5dac81f21e8882b89812b010b83f2 0000",
    );
    let alarm = radio(100_101).alarm(FIRE);
    for copy in 0..3 {
        link.datagram(REMOTE, &alarm);
        let ticket = link.command(acknowledge(link.events[copy].channel));
        let mut sent = link.take_sent().concat();
        sent[16..20].copy_from_slice(&expected[16..20]);
        assert_eq!((sent, &link.outcomes[&ticket]), (expected.clone(), &Outcome::Sent));
        link.advance(BURST_PERIOD);
    }
}

#[test]
fn the_unconfirmed_details_of_an_acknowledgement_are_settings() {
    let mut link = open("direct", &[("ack_high_bit", "false"), ("ack_preambles", "1")]);
    link.command(acknowledge(HEARD_ON));
    link.advance(SECOND);
    let bursts: Vec<_> = link.take_sent().iter().map(|sent| sent[20..53].to_vec()).collect();
    let expected = ["bd000001 018705 01a9c8", "a0102700 018705 01a9c8"];
    assert_eq!(bursts, expected.map(crate::dmr::tests::csbk));
}

#[test]
fn only_the_remote_host_and_port_are_heard() {
    for role in ["direct", "peer"] {
        let mut link = open(role, &[]);
        for from in [OTHER_PORT, OTHER_HOST, "[::ffff:127.0.0.1]:62032"] {
            link.datagram(from, &radio(100_101).alarm(FIRE));
        }
        assert_eq!((link.events.len(), link.link.counters().foreign), (1, 2));
    }
}

#[test]
fn our_own_acknowledgement_handed_back_is_no_event_but_a_consoles_is() {
    let mut link = open("direct", &[]);
    link.datagram(REMOTE, &radio(109_000).acknowledgement(UnitNumber(100_101)));
    link.datagram(REMOTE, &radio(109_000).alarm(FIRE));
    link.datagram(REMOTE, &radio(500).acknowledgement(UnitNumber(100_101)));
    assert_eq!(link.events.len(), 1);
    assert_eq!(link.events[0].kind, EventKind::Acknowledgement { by: unit(500) });
}

#[test]
fn a_link_whose_blocks_all_fail_is_deaf_though_it_reads_embedded_link_control() {
    let mut link = open("direct", &[]);
    for _ in 0..8 {
        for mut datagram in radio(100_101).call(&Call::routine(FIRE)) {
            if datagram[15] & 0x20 != 0 {
                datagram[20..32].fill(0x5A);
            }
            link.datagram(REMOTE, &datagram);
        }
    }
    assert!(link.events.iter().any(|event| event.kind == EventKind::Call));
    assert_eq!((link.link.health(), link.link.counters().rejected), (Health::Deaf, 16));
    (0..3).for_each(|_| link.datagram(REMOTE, &radio(100_101).alarm(FIRE)[..53]));
    assert_eq!(link.link.health(), Health::Up);
}

#[test]
fn a_direct_link_is_down_only_when_keep_alives_have_stopped() {
    let mut link = open("direct", &[]);
    link.advance(3600 * SECOND);
    assert_eq!(link.link.health(), Health::Up);
    assert_eq!(exchange(&mut link, REMOTE, &packet("DMRC", 310_001, &[b' '; 111])), b"DMRP");
    assert_eq!(exchange(&mut link, REMOTE, b"DMRP"), b"", "an answer to our answer");
    link.advance(59 * SECOND);
    assert_eq!(link.link.health(), Health::Up);
    link.advance(SECOND);
    let ticket = link.command(GROUP_ALARM);
    assert!(is_down(&link, "keep-alives") && has_failed(&link, ticket));
    assert_eq!(exchange(&mut link, REMOTE, b"DMRP"), b"DMRP");
    assert_eq!(link.link.health(), Health::Up);
}

#[test]
fn an_alarm_goes_where_its_talkgroup_was_last_heard_or_else_to_the_configured_slot() {
    let mut link = open("direct", &[("slot", "1"), ("colour_code", "7")]);
    link.command(GROUP_ALARM);
    assert_eq!(alarm_channels(&mut link), [Channel { site: 109_000, slot: 1, access_code: 7 }]);
    link.datagram(REMOTE, &radio(100_101).alarm(FIRE));
    link.command(GROUP_ALARM);
    assert_eq!(alarm_channels(&mut link), [HEARD_ON]);
}

#[test]
fn a_talkgroup_with_a_configured_slot_is_alarmed_there_wherever_it_was_heard() {
    let mut link = open("direct", &[("slot_1_talkgroups", "42,9001")]);
    link.command(GROUP_ALARM);
    assert_eq!(alarm_channels(&mut link)[0].slot, 1);
    link.datagram(REMOTE, &radio(100_101).alarm(FIRE));
    link.command(GROUP_ALARM);
    assert_eq!(alarm_channels(&mut link), [Channel { slot: 1, ..HEARD_ON }]);

    let wrong = [("role", "x"), ("slot_1_talkgroups", "0,7"), ("slot_2_talkgroups", "7")];
    assert_eq!(testing::faulty_keys(KIND, &wrong), wrong.map(|(key, _)| key));
}

#[test]
fn each_slot_carries_a_burst_every_60_ms_with_acknowledgements_first() {
    let text = "EMERGENCY Bob Example, County EMS, at 51.50073, -0.12463";
    for format in ["motorola", "standard", "hytera"] {
        let mut link = open("direct", &[("text_format", format)]);
        for command in [group_text(text), group_text("second"), GROUP_ALARM, acknowledge(HEARD_ON)]
        {
            link.command(command);
        }
        link.command(acknowledge(Channel { slot: 1, ..HEARD_ON }));
        link.advance(10 * SECOND);

        assert_eq!(link.sent.remove(1).at, Duration::ZERO, "the other slot does not wait");
        assert!(link.sent.windows(2).all(|pair| pair[1].at - pair[0].at == BURST_PERIOD));
        let kinds = decode(FORMAT, link.take_sent()).0.into_iter().map(|event| event.kind);
        let expected = [
            EventKind::Text(text.to_owned()),
            EventKind::Acknowledgement { by: unit(109_000) },
            ALARM,
            EventKind::Text("second".to_owned()),
        ];
        assert_eq!(kinds.filter(|kind| *kind != EventKind::Heard).collect::<Vec<_>>(), expected);
        assert_eq!(link.outcomes.values().collect::<Vec<_>>(), [&Outcome::Sent; 5]);
    }
}

#[test]
fn an_alarm_waits_until_speech_on_its_slot_ends_and_an_acknowledgement_does_not() {
    for terminator_lost in [false, true] {
        let mut link = open("direct", &[]);
        let call = radio(100_102).call(&Call::routine(FIRE));
        link.datagram(REMOTE, &call[0]);
        let [alarm, acknowledgement] =
            [GROUP_ALARM, acknowledge(HEARD_ON)].map(|it| link.command(it));
        assert_eq!(link.outcomes[&acknowledgement], Outcome::Sent);
        for datagram in &call[1..call.len() - usize::from(terminator_lost)] {
            link.advance(BURST_PERIOD);
            assert_eq!(link.sent.len(), 1);
            link.datagram(REMOTE, datagram);
        }
        assert_eq!(link.sent.len(), if terminator_lost { 1 } else { 2 });
        link.advance(SECOND);
        assert_eq!(link.outcomes[&alarm], Outcome::Sent);
    }
}

#[test]
fn every_command_is_answered_when_the_queue_is_full_or_the_port_closes() {
    let mut link = open("direct", &[]);
    let tickets: Vec<_> = (0..300).map(|_| link.command(GROUP_ALARM)).collect();
    assert_eq!(link.outcomes.len(), 300 - 257);
    link.call(|link, now| link.handle_closed(now));
    assert!(tickets.iter().all(|ticket| has_failed(&link, *ticket)));
    assert!(is_down(&link, "not open") && link.link.poll_deadline().is_none());
}

#[test]
fn what_dmr_cannot_address_is_unsupported() {
    let mut listener = Harness::open(KIND, &[("listen", "127.0.0.1:1"), ("remote", REMOTE)]);
    let ticket = listener.command(GROUP_ALARM);
    assert_eq!(listener.outcomes[&ticket], Outcome::Unsupported);
    for talkgroup in [None, Some(crate::Talkgroup(1 << 24))] {
        let mut link = open("direct", &[]);
        let ticket = link.command(Command::Alarm { from: UnitNumber(1), talkgroup });
        assert_eq!(link.outcomes[&ticket], Outcome::Unsupported);
    }
}

#[test]
fn a_master_hears_a_repeater_only_while_it_is_logged_in() {
    let (mut master, id) = (open("master", &[]), 310_001);
    let [accepted, refused] = ["RPTACK", "MSTNAK"].map(|tag| packet(tag, id, &[]));
    let alarm = radio(100_101).alarm(FIRE);
    assert_eq!(exchange(&mut master, REMOTE, &alarm), refused);
    assert_eq!(log_in(&mut master, REMOTE, id, "wrong"), refused);
    assert!(is_down(&master, "wrong password"));
    assert_eq!(exchange(&mut master, OTHER_HOST, &packet("RPTL", id, &[])), b"");
    assert_eq!(log_in(&mut master, REMOTE, id, "example"), accepted);

    // Neither a failed login nor a logout from elsewhere disturbs it.
    assert_eq!(log_in(&mut master, OTHER_PORT, id, "wrong"), refused);
    master.datagram(OTHER_PORT, &packet("RPTCL", id, &[]));
    assert_eq!(exchange(&mut master, OTHER_PORT, &alarm), refused);
    assert_eq!(master.events, []);
    for _ in 0..3 {
        master.advance(59 * SECOND);
        let pong = exchange(&mut master, REMOTE, &packet("RPTPING", id, &[]));
        assert_eq!(pong, packet("MSTPONG", id, &[]));
    }
    master.datagram(REMOTE, &alarm);
    assert_eq!((master.events.len(), master.link.health()), (1, Health::Up));

    master.advance(60 * SECOND);
    assert!(is_down(&master, "no repeater"));
    assert_eq!(exchange(&mut master, REMOTE, &alarm), refused);
    assert_eq!((master.events.len(), master.link.counters().foreign), (1, 9));
}

#[test]
fn a_key_serves_for_one_login() {
    let mut master = open("master", &[]);
    let challenge = exchange(&mut master, REMOTE, &packet("RPTL", 1, &[]));
    let key = packet("RPTK", 1, &packet::login_key(&challenge[6..], "example"));
    assert!(exchange(&mut master, REMOTE, &key).starts_with(b"RPTACK"));
    assert_ne!(exchange(&mut master, REMOTE, &packet("RPTL", 1, &[])), challenge);
    assert!(exchange(&mut master, REMOTE, &key).starts_with(b"MSTNAK"));
}

#[test]
fn a_master_alarms_every_repeater_and_acknowledges_through_one() {
    let mut master = open("master", &[]);
    // This ID makes its configuration begin like a logout.
    let second = Channel { site: 0x4C00_0002, slot: 1, access_code: 9 };
    for (from, channel) in [(REMOTE, HEARD_ON), (OTHER_PORT, second)] {
        log_in(&mut master, from, channel.site, "example");
        master.datagram(from, &Radio::on(UnitNumber(100_101), channel).alarm(FIRE));
    }
    let alarm = master.command(GROUP_ALARM);
    assert_eq!(alarm_channels(&mut master), [HEARD_ON, second]);
    assert_eq!(master.outcomes[&alarm], Outcome::Sent);
    master.command(acknowledge(second));
    assert_eq!(
        master.sent.drain(..).map(|sent| sent.to).collect::<Vec<_>>(),
        [OTHER_PORT.parse().ok()]
    );

    let [waiting, shared] = [acknowledge(second), GROUP_ALARM].map(|it| master.command(it));
    master.datagram(OTHER_PORT, &packet("RPTCL", second.site, &[]));
    let late = master.command(acknowledge(second));
    assert_eq!(alarm_channels(&mut master), [HEARD_ON]);
    assert!(has_failed(&master, waiting) && has_failed(&master, late));
    assert_eq!(master.outcomes[&shared], Outcome::Sent);

    master.call(|link, now| link.handle_shutdown(now));
    assert_eq!(master.take_sent(), [packet("MSTCL", HEARD_ON.site, &[])]);
}

fn logged_in_peer() -> Harness {
    let (mut peer, id) =
        (open("peer", &[("repeater_id", "310001"), ("options", "TS2=9001")]), 310_001);
    assert_eq!(peer.take_sent(), [bytes("5250544c 0004baf1")]);
    let key = bytes("2869e38de740354f7b20d5598327198d19a842ae88b9a1568bc17d2a9aec2687");
    assert_eq!(exchange(&mut peer, REMOTE, b"RPTACK\x78\xc0\xe7\xd7"), packet("RPTK", id, &key));
    let accepted = packet("RPTACK", id, &[]);
    let configuration = exchange(&mut peer, REMOTE, &accepted);
    assert!(
        configuration.starts_with(&packet("RPTC", id, b"IWF     ")) && configuration.len() == 302
    );
    assert_eq!(exchange(&mut peer, REMOTE, &accepted), packet("RPTO", id, b"TS2=9001"));
    assert_ne!(peer.link.health(), Health::Up);
    assert_eq!(exchange(&mut peer, REMOTE, &accepted), b"");
    assert_eq!(peer.link.health(), Health::Up);
    peer
}

#[test]
fn a_peer_sends_under_its_own_id_and_logs_out() {
    let mut peer = logged_in_peer();
    peer.command(acknowledge(Channel { site: 77, ..HEARD_ON }));
    assert_eq!(decode(FORMAT, peer.take_sent()).0[0].channel, HEARD_ON);
    peer.call(|link, now| link.handle_shutdown(now));
    assert_eq!(peer.take_sent(), [packet("RPTCL", 310_001, &[])]);
}

#[test]
fn a_peer_logs_in_again_when_the_master_forgets_it_or_falls_silent() {
    let [login, ping, refused] = ["RPTL", "RPTPING", "MSTNAK"].map(|tag| packet(tag, 310_001, &[]));
    let mut peer = logged_in_peer();
    assert_eq!(exchange(&mut peer, REMOTE, &refused), login);
    exchange(&mut peer, REMOTE, b"RPTACKsalt");
    assert_eq!(exchange(&mut peer, REMOTE, &refused), b"");
    assert!(is_down(&peer, "password"));
    peer.advance(5 * SECOND);
    assert_eq!(peer.take_sent(), [login.as_slice()]);

    let mut peer = logged_in_peer();
    peer.advance(65 * SECOND);
    assert_eq!(peer.take_sent(), [vec![ping; 11], vec![login]].concat());
    assert!(is_down(&peer, "does not answer"));
    assert!(matches!(peer.others[..], [LinkOutput::Reopen { .. }]));
}

#[test]
fn each_fault_in_the_settings_is_reported_at_its_key() {
    let faulty_keys = |values: &[(&str, &str)]| testing::faulty_keys(KIND, values);
    assert_eq!(faulty_keys(&[("password", "x")]), ["listen", "remote", "password"]);
    assert_eq!(faulty_keys(&[("role", "master")]), ["listen", "password"]);
    assert_eq!(faulty_keys(&[("role", "peer")]), ["repeater_id", "remote", "password"]);
    let wrong = [("role", "x"), ("timeout", "1s"), ("slot", "3"), ("callsign", "much too long")];
    assert_eq!(faulty_keys(&wrong), wrong.map(|(key, _)| key));
}
