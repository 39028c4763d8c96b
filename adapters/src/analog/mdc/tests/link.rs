use std::time::Duration;

use super::{EMERGENCY, decode, events, pcm};
use crate::analog::audio::{Carriage, Codec, Writer};
use crate::analog::mdc::{KIND, Packet, burst};
use crate::testing::{Harness, configure};
use crate::trace::Heading;
use crate::{
    Channel, Command, Destination, Health, KeyingLine, LinkOutput, Outcome, Technology, UnitId,
    UnitNumber,
};

const SECOND: Duration = Duration::from_secs(1);
const REMOTE: &str = "127.0.0.1:5006";
const UDP: [(&str, &str); 2] = [("listen", "127.0.0.1:5004"), ("remote", REMOTE)];
const PIPES: [(&str, &str); 2] = [("pipe", "in"), ("transmit_pipe", "out")];
const ACKNOWLEDGEMENT: Packet = Packet::acknowledgement(0x1234);
const ACKNOWLEDGE: Command = Command::Acknowledge {
    unit: UnitId::new(Technology::Mdc, 0x1234),
    talkgroup: None,
    channel: Channel { site: 0, slot: 0, access_code: 0 },
};

fn alarm(from: u32) -> Command {
    Command::Alarm { from: UnitNumber(from), talkgroup: None }
}

fn datagrams(carriage: Carriage, rate_hz: u32) -> Vec<Vec<u8>> {
    let mut writer = Writer::new(carriage, 7);
    let samples = burst(EMERGENCY, rate_hz, 0.5);
    samples.chunks(rate_hz as usize / 50).map(|part| writer.write(part)).collect()
}

#[test]
fn each_encoding_is_heard_and_answered_at_the_pace_of_the_air() {
    for (encoding, carriage, rate_hz) in [
        ("pcmu", Carriage::Rtp(Codec::Pcmu), 8000),
        ("pcma", Carriage::Rtp(Codec::Pcma), 8000),
        ("l16", Carriage::Rtp(Codec::L16 { payload_type: 96 }), 16_000),
        ("s16le", Carriage::Datagrams, 48_000),
    ] {
        let rate = rate_hz.to_string();
        let settings = [UDP, [("encoding", encoding), ("sample_rate", &rate)]].concat();
        let heading = Heading::new(&configure(KIND, &settings).unwrap());
        assert_eq!(heading.sample_rate_hz, Some(rate_hz));

        let mut link = Harness::open(KIND, &settings);
        for datagram in datagrams(carriage, rate_hz) {
            link.datagram("127.0.0.2:5006", &datagram);
            link.datagram("127.0.0.1:40000", &datagram);
        }
        link.advance(SECOND);
        assert_eq!(link.events, events(&[EMERGENCY]), "{encoding}");
        assert_eq!(link.link.counters().foreign, 9);

        link.command(ACKNOWLEDGE);
        link.advance(SECOND);
        assert!(link.sent.windows(2).all(|pair| pair[0].at < pair[1].at));
        assert_eq!(decode(rate_hz, link.take_sent()), events(&[ACKNOWLEDGEMENT]), "{encoding}");
    }
}

#[test]
fn a_burst_survives_a_lost_packet_and_repeated_ones() {
    let mut link = Harness::open(KIND, &UDP);
    let mut packets = datagrams(Carriage::Rtp(Codec::Pcmu), 8000);
    packets.remove(6);
    packets.iter().flat_map(|packet| [packet; 2]).for_each(|packet| link.datagram(REMOTE, packet));
    link.advance(SECOND);
    assert_eq!(link.events, events(&[EMERGENCY]));
}

#[test]
fn a_stream_may_stall_anywhere_in_a_burst() {
    let bytes = pcm(&burst(EMERGENCY, 8000, 0.5));
    for split in (1001..bytes.len()).step_by(200) {
        let mut link = Harness::open(KIND, &PIPES);
        for part in [&bytes[..split], &bytes[split..]] {
            link.input(part);
            link.advance(SECOND);
        }
        assert_eq!(link.events, events(&[EMERGENCY]), "{split}");
    }
}

#[test]
fn the_key_is_held_for_each_burst_and_released_if_the_port_closes() {
    let mut link = Harness::open(KIND, &PIPES);
    let tickets = [alarm(0xF000), alarm(0xF001), ACKNOWLEDGE].map(|command| link.command(command));
    link.advance(Duration::from_millis(670));
    assert_eq!((&link.others[..], link.outcomes.len()), (&[LinkOutput::Key(true)][..], 0));
    link.advance(Duration::from_millis(400));
    link.call(|link, now| link.handle_closed(now));
    assert_eq!(link.others, [true, false, true, false].map(LinkOutput::Key));
    let sent = [Packet::emergency(0xF000), ACKNOWLEDGEMENT];
    assert_eq!(decode(8000, link.take_sent()), events(&sent));
    assert!(matches!(
        tickets.map(|ticket| &link.outcomes[&ticket]),
        [Outcome::Sent, Outcome::Failed(_), Outcome::Failed(_)]
    ));
}

#[test]
fn our_own_bursts_are_no_news_but_another_consoles_acknowledgement_is() {
    let mut link = Harness::open(KIND, &[PIPES[0], PIPES[1], ("unit_id", "F000")]);
    link.command(ACKNOWLEDGE);
    let echo = link.take_sent().concat();
    link.advance(SECOND);
    link.input(&[echo.clone(), pcm(&burst(Packet::emergency(0xF000), 8000, 0.5))].concat());
    link.advance(SECOND * 4);
    assert_eq!(link.events, []);
    link.input(&echo);
    assert_eq!(link.events, events(&[ACKNOWLEDGEMENT]));
}

#[test]
fn what_cannot_be_sent_is_unsupported() {
    let text =
        Command::Text { from: UnitNumber(1), to: Destination::Group(None), text: "x".into() };
    for (settings, command) in [
        (&PIPES[..], text),
        (&PIPES, alarm(0)),
        (&PIPES[..1], ACKNOWLEDGE),
        (&[UDP[0], UDP[1], ("listen_only", "true")], ACKNOWLEDGE),
    ] {
        let mut link = Harness::open(KIND, settings);
        let ticket = link.command(command);
        assert_eq!((&link.outcomes[&ticket], link.sent.len()), (&Outcome::Unsupported, 0));
    }
}

#[test]
fn a_silent_program_is_reported_and_restarted_unless_it_is_squelched() {
    for squelched in [false, true] {
        let flag = squelched.to_string();
        let mut link = Harness::open(KIND, &[("command", "arecord"), ("squelched", &flag)]);
        link.input(&[0; 320]);
        assert_eq!(link.link.health(), Health::Up);
        link.advance(SECOND * 11);
        assert_eq!(link.link.health() == Health::Up, squelched);
        assert_eq!(matches!(link.others[..], [LinkOutput::Reopen { .. }]), !squelched);
    }
}

#[test]
fn a_wav_file_is_replayed_into_an_rtp_link_as_rtp() {
    let mut link = Harness::open(KIND, &UDP);
    let (mut stand_in, mut writes) = (link.link.stand_in(), Vec::new());
    for piece in datagrams(Carriage::Stream, 8000) {
        assert!(stand_in.play(link.now, &piece, &mut writes));
    }
    writes.iter().for_each(|write| link.datagram(REMOTE, write));
    link.advance(SECOND);
    assert_eq!(link.events, events(&[EMERGENCY]));
}

#[test]
fn settings_that_cannot_work_are_refused() {
    for (settings, key) in [
        (&[][..], "command"),
        (&[("command", "")], "command"),
        (&[UDP[0]], "remote"),
        (&[UDP[0], UDP[1], PIPES[0]], "listen"),
        (&[UDP[0], UDP[1], ("sample_rate", "48000")], "sample_rate"),
        (&[PIPES[0], ("encoding", "pcma")], "encoding"),
        (&[PIPES[0], ("transmit_pipe", "in")], "transmit_pipe"),
        (&[PIPES[0], ("key_device", "/dev/ttyS0")], "key_device"),
        (&[PIPES[0], PIPES[1], ("key_line", "dtr")], "key_device"),
    ] {
        let faults = configure(KIND, settings).unwrap_err();
        assert!(faults.len() == 1 && faults[0].starts_with(key), "{faults:?}");
    }
    let keyed = [PIPES, [("key_device", "/dev/ttyS0"), ("key_line", "DTR")]].concat();
    assert_eq!(configure(KIND, &keyed).unwrap().ports.keying.unwrap().line, KeyingLine::Dtr);
}
