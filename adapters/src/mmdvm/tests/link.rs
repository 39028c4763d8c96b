use std::time::Duration;

use super::*;
use crate::mmdvm::{FORMAT, KIND};
use crate::p25::examples::*;
use crate::testing::{Harness, corpus_frames, decode, faulty_keys};
use crate::{Command, Destination, EventKind, Health, LinkOutput, Outcome, RadioEvent, Technology};

const SECOND: Duration = Duration::from_secs(1);
const STEP: Duration = Duration::from_millis(10);
const POLL: [u8; 3] = [0xE0, 3, 1];
const IDLE: &str = "E0040300";

fn open(extra: &[(&str, &str)]) -> Harness {
    Harness::open(KIND, &[&[("device", "/dev/ttyACM0"), ("unit_id", "109000")], extra].concat())
}

fn version_2(capabilities: u8) -> Vec<u8> {
    frame::write(frame::VERSION, &[&[2, capabilities][..], &[0; 18], b"MMDVM"].concat())
}

fn status(flags: u8, room: u8) -> Vec<u8> {
    frame::write(frame::STATUS, &[0, flags, 0, 0, room, room, 0, room, 0, 0, 0, 0, 0])
}

fn running(extra: &[(&str, &str)]) -> Harness {
    let mut link = open(extra);
    link.input(&[version_2(0x0A), bytes("E0047002"), status(0, 10)].concat());
    link.sent.clear();
    link
}

/// Answers each poll with `status` for `duration`, and gives what else was sent.
fn serve(link: &mut Harness, duration: Duration, status: &[u8]) -> Vec<Vec<u8>> {
    let mut others = Vec::new();
    for _ in 0..duration.as_millis() / STEP.as_millis() {
        for sent in link.take_sent() {
            if sent == POLL { link.input(status) } else { others.push(sent) }
        }
        link.advance(STEP);
    }
    others
}

fn settle(link: &mut Harness) -> Vec<Vec<u8>> {
    serve(link, 2 * SECOND, &status(0, 10))
}

fn on_air(sent: &[Vec<u8>]) -> Vec<RadioEvent> {
    let events = decode(FORMAT, sent).0.into_iter();
    events.filter(|event| event.kind != EventKind::Heard).collect()
}

fn p25_transmission(air: &[u8]) -> [Vec<u8>; 3] {
    [bytes("E0040304"), [&bytes("E0313100"), air].concat(), bytes(IDLE)]
}

fn reopened_for(link: &Harness) -> &str {
    let [LinkOutput::Reopen { reason }] = &link.others[..] else { panic!("{:?}", link.others) };
    reason
}

fn acknowledge_last(link: &mut Harness) -> crate::Ticket {
    let RadioEvent { unit, talkgroup, channel, .. } = link.events.pop().unwrap();
    link.command(Command::Acknowledge { unit, talkgroup, channel })
}

#[test]
fn wrong_settings_are_each_reported() {
    let wrong = [("modes", "nxdn"), ("duplex", "true"), ("nac", "1293"), ("tx_delay", "2s")];
    let keys = faulty_keys(KIND, &wrong);
    assert_eq!(keys, ["device", "tx_delay", "modes", "duplex", "nac"]);
    assert_eq!(faulty_keys(KIND, &[("device", "/dev/ttyACM0"), ("slot", "1")]), ["slot"]);
}

#[test]
fn each_protocol_is_configured_and_polled_in_its_own_layout() {
    let settings = [("colour_code", "7"), ("invert_tx", "true"), ("rx_level", "100")];
    let one = "E01A02 82 0A 0A 00 FF 00 07 00 80 00 80 00 80 80 80 0000000000000000";
    let two = "E02802 82 0A 00 0A 00 80 80 FF 0000 80 00 80 00000000000000000000000000 07 00 80 \
               0000000000000000";
    for (version, configuration, locked_out) in [
        (bytes("E00900 01 4D4D44564D"), one, bytes("E00C01 0A 00 10 000A0A000A00")),
        (version_2(0x0A), two, status(0x10, 10)),
    ] {
        let mut link = open(&settings);
        link.advance(SECOND);
        assert_eq!(link.take_sent(), [bytes("E00300"), bytes("E00300")], "asked again");
        link.input(&version);
        assert_eq!(link.take_sent(), [bytes(configuration)]);
        assert_ne!(link.link.health(), Health::Up);
        link.input(&bytes("E0047002"));
        link.advance(SECOND);
        assert_eq!((link.take_sent(), link.link.health()), (vec![POLL.into(); 5], Health::Up));

        link.input(&locked_out);
        let ticket = link.command(ACKNOWLEDGE);
        assert!(matches!(&link.outcomes[&ticket], Outcome::Failed(it) if it.contains("lockout")));
    }
}

#[test]
#[ignore = "needs IWF_CORPUS"]
fn the_start_up_agrees_with_another_host_programs() {
    let theirs = corpus_frames("generated/dmr/modem_startup.hex");
    let tuning = [("frequency_hz", "435000000"), ("tx_frequency_hz", "439000000")];
    let mut link = open(&[tuning[0], tuning[1], ("duplex", "true")]);
    [1, 3, 5, 9].into_iter().for_each(|answer| link.input(&theirs[answer]));
    let ours = link.take_sent();
    assert_eq!([&ours[0], &ours[1], &ours[3]], [&theirs[0], &theirs[2], &theirs[8]]);
    // The rest are the levels and hang times of other modes.
    for offset in (0..=10).chain([13, 15]).chain(26..40) {
        assert_eq!(ours[2][offset], theirs[4][offset], "byte {offset}");
    }
    assert_eq!(link.link.health(), Health::Up);
}

#[test]
fn a_modem_that_will_not_do_is_reported_with_the_cause() {
    for (extra, answers, cause) in [
        (&[][..], bytes("E0050003 00"), "protocol"),
        (&[("modes", "dmr,p25")], version_2(0x02), "no p25"),
        (&[], [version_2(0x0A), bytes("E0057F0204")].concat(), "refuses its settings"),
        (
            &[("frequency_hz", "300000000")],
            [version_2(2), bytes("E0057F0404")].concat(),
            "frequency",
        ),
        (&[], Vec::new(), "does not answer"),
    ] {
        let mut link = open(extra);
        link.input(&answers);
        link.advance(11 * SECOND);
        assert!(reopened_for(&link).contains(cause), "{cause}");
    }
}

#[test]
fn a_modem_that_stops_answering_fails_what_waits_and_starts_afresh() {
    let mut link = running(&[]);
    let tickets = [ACKNOWLEDGE, RAISE].map(|command| link.command(command));
    link.advance(6 * SECOND);
    let failure = Outcome::Failed(reopened_for(&link).to_owned());
    assert_eq!(tickets.map(|ticket| &link.outcomes[&ticket]), [&failure; 2]);

    link.sent.clear();
    link.call(|link, now| link.handle_closed(now));
    link.call(|link, now| link.handle_opened(now, None));
    link.input(&bytes(DMR_ALARM));
    assert_eq!(link.take_sent(), [bytes("E00300")]);
    assert_eq!(kinds(&link.events), [ALARMED], "heard even before the modem has answered");
}

#[test]
fn the_settings_are_sent_again_but_not_into_traffic() {
    let mut link = running(&[]);
    assert_eq!(serve(&mut link, 29 * SECOND, &status(0, 10)).len(), 0);
    link.input(&dmr_call(Call::routine).concat());
    assert_eq!(serve(&mut link, 2 * SECOND, &status(0, 10)).len(), 0);
    let again = settle(&mut link);
    assert_eq!((again.len(), again[0][2]), (1, frame::SET_CONFIGURATION));
}

#[test]
fn an_alarm_behind_a_false_start_is_not_held_up() {
    let mut link = running(&[]);
    link.input(&[bytes("E0DE3101"), p25_header(ALARM_FRAME)].concat());
    serve(&mut link, SECOND, &status(0, 10));
    assert_eq!((kinds(&link.events), link.others), (vec![ALARMED], vec![]));
}

#[test]
fn a_p25_alarm_is_acknowledged_with_the_right_access_code() {
    for (extra, heard, sent) in [
        (&[][..], 0x1F5, 0x1F5),
        (&[("nac", "F7E")], 0x1F5, 0x1F5),
        (&[("nac", "$1f5"), ("tx_nac", "293")], 0x1F5, 0x293),
    ] {
        let mut link = running(extra);
        link.input(&p25(frame::P25_HEADER, &signalling_frame(heard, &[ALARM])));
        let ticket = acknowledge_last(&mut link);
        let air = signalling_frame(sent, &[ACK_WITH_SENDER]);
        assert_eq!(settle(&mut link), p25_transmission(&air));
        assert_eq!(link.outcomes[&ticket], Outcome::Sent);
        link.input(&p25(frame::P25_FRAME, &air));
        assert_eq!(link.events, [], "our own acknowledgement is no console's");
    }
    let mut link = running(&[("nac", "1F5")]);
    link.input(&p25_header(ALARM_FRAME));
    assert_eq!(link.events, []);
}

#[test]
fn a_dmr_alarm_is_acknowledged_in_dmr_alone() {
    let mut link = running(&[]);
    link.input(&bytes(DMR_ALARM));
    let radio = link.events[0].unit;
    acknowledge_last(&mut link);
    let sent = settle(&mut link);
    assert_eq!([&sent[0], &sent[1][..4], &sent[2]], ["E0040302", "E0251A00", IDLE].map(bytes));
    let [RadioEvent { unit, kind: EventKind::Acknowledgement { by }, .. }] = on_air(&sent)[..]
    else {
        panic!("{sent:?}")
    };
    assert_eq!((unit, by.unwrap().number.0), (radio, 109_000));
}

#[test]
fn an_alarm_goes_out_in_each_mode_once_the_other_is_off_the_air() {
    let mut link = running(&[]);
    let ticket = link.command(RAISE);
    let p25 = p25_transmission(&bytes(ALARM_FRAME));
    assert_eq!(serve(&mut link, SECOND, &status(0x01, 10)), p25[..2]);
    assert_eq!(link.outcomes.get(&ticket), None);

    let rest = settle(&mut link);
    assert_eq!(
        [&rest[0], &rest[1], &rest[rest.len() - 1]],
        [IDLE, "E0040302", IDLE].map(bytes).each_ref()
    );
    let heard: Vec<_> = on_air(&rest).into_iter().map(|it| (it.unit.technology, it.kind)).collect();
    assert_eq!(heard, [(Technology::Dmr, ALARMED)]);
    assert_eq!(link.outcomes[&ticket], Outcome::Sent);
}

#[test]
fn a_long_text_is_written_only_as_the_modem_has_room() {
    let text = "EMERGENCY Bob Example, County EMS, at 51.50073, -0.12463".to_owned();
    let to = Destination::Group(GROUP);
    let command = Command::Text { from: UnitNumber(109_000), to, text: text.clone() };
    let mut link = running(&[]);
    link.command(command.clone());
    let mut sent = serve(&mut link, SECOND, &status(0x01, 0));
    assert_eq!(sent.len(), 1 + 10);
    sent.extend(settle(&mut link));
    assert_eq!(kinds(&on_air(&sent)), [EventKind::Text(text)]);

    let stuck = link.command(command.clone());
    serve(&mut link, 16 * SECOND, &status(0x01, 0));
    assert!(matches!(link.outcomes[&stuck], Outcome::Failed(_)));
    let mut link = running(&[("modes", "p25")]);
    let ticket = link.command(command);
    assert_eq!(link.outcomes[&ticket], Outcome::Unsupported);
}

#[test]
fn a_refused_frame_fails_its_command_even_behind_an_earlier_status() {
    let mut link = running(&[]);
    link.advance(SECOND / 4);
    let ticket = link.command(ACKNOWLEDGE);
    link.input(&status(0, 10));
    link.input(&bytes("E0057F3105"));
    assert!(matches!(&link.outcomes[&ticket], Outcome::Failed(it) if it.contains("reason 5")));
}

#[test]
fn a_simplex_modem_does_not_send_an_alarm_over_speech() {
    for speech in
        [dmr_call(Call::routine).remove(1), p25(frame::P25_FRAME, &voice_frame(ROUTINE_CALL))]
    {
        let mut link = running(&[]);
        link.input(&speech);
        link.command(RAISE);
        assert_eq!(serve(&mut link, 40 * STEP, &status(0, 10)).len(), 0);
        assert_eq!(kinds(&on_air(&settle(&mut link))), [ALARMED; 2]);
    }
}

#[test]
fn a_duplex_modem_holds_its_carrier_for_a_radio_that_woke_it() {
    let mut link = running(&[("duplex", "true"), ("modes", "dmr")]);
    link.input(&[bytes("E0251AC3"), vec![0x55; 33]].concat());
    assert_eq!(settle(&mut link).len(), 0, "noise wakes nothing");
    let wake_up = bytes(&DMR_ALARM.replace("1A43", "1AC3"));
    link.input(&wake_up);
    assert_eq!(settle(&mut link), ["E0040302", "E0041D01"].map(bytes));
    link.input(&bytes(DMR_ALARM));
    assert_eq!(settle(&mut link).len(), 0);
    assert_eq!(settle(&mut link), ["E0041D00", IDLE].map(bytes));

    link.command(RAISE);
    let slots: Vec<u8> = on_air(&settle(&mut link)).iter().map(|it| it.channel.slot).collect();
    assert_eq!(slots, [1, 2]);
    link.call(|link, now| link.handle_shutdown(now));
    assert!(link.take_sent().ends_with(&["E0041D00", IDLE].map(bytes)));

    let mut simplex = running(&[]);
    simplex.input(&wake_up);
    assert_eq!(settle(&mut simplex).len(), 0);
}

#[test]
fn a_replay_starts_the_link_and_plays_only_the_traces_traffic() {
    let mut link = open(&[]);
    let (mut modem, mut writes) = (link.link.stand_in(), Vec::new());
    let trace = [bytes("E0057F0204"), status(0x10, 0), p25_header(ALARM_FRAME)].concat();
    for _ in 0..3 {
        assert!(!modem.play(link.now, &trace, &mut writes));
        modem.handle_input(link.now, &link.take_sent().concat(), &mut writes);
        link.input(&std::mem::take(&mut writes).concat());
    }
    assert!(modem.play(link.now, &trace, &mut writes));
    link.input(&writes.concat());
    assert_eq!((link.link.health(), kinds(&link.events)), (Health::Up, vec![ALARMED]));
}
