use fastrand::Rng;
use proptest::prelude::*;

use super::codes::{self, TRELLIS};
use super::examples::*;
use super::*;
use crate::Direction::{self, Inbound, Mixed, Outbound};
use crate::EventKind::{Affiliation, Call, Cancel, Deregistration, Heard};
use crate::fec::bits::{bit, set_bit};
use crate::testing::{bytes, decode, seeded};
use crate::{Counters, Decoder, Health, RadioEvent};

fn receive(rules: Rules, frame: &[u8]) -> Vec<RadioEvent> {
    let mut events = Vec::new();
    Receiver::new(rules).feed(None, frame, &mut events);
    events
}

fn read(direction: Direction, block: &str) -> Option<RadioEvent> {
    receive(Rules::new(direction), &signalling_frame(0x293, &[block])).pop()
}

fn flip(bytes: &mut [u8], index: usize) {
    set_bit(bytes, index, !bit(bytes, index));
}

/// `count` different numbers below `length`.
fn positions(seed: u64, length: usize, count: usize) -> Vec<usize> {
    Rng::with_seed(seed).choose_multiple(0..length, count)
}

fn error_pattern(seed: u64, length: usize, count: usize) -> u64 {
    positions(seed, length, count).into_iter().map(|position| 1 << position).sum()
}

#[test]
fn the_encoders_give_the_worked_examples() {
    assert_eq!(codes::bch_encode(0x2937) << 1, 0x2937_F885_14AB_AECC);
    assert_eq!(codes::bch_encode(0x2935) << 1 | 1, 0x2935_55EF_2C65_3437);
    assert_eq!(signalling::alarm(1_234_567, 1234), block(ALARM));
    assert_eq!(signalling::alarm_acknowledgement(1_234_567, true), block(ACK_WITH_SENDER));
    assert_eq!(signalling::alarm_acknowledgement(1_234_567, false), block(ACK_PLAIN));
    let coded = bytes("152222F94A6D2A22222BCB99472222CEE0C2832222E11D3C50");
    assert_eq!(TRELLIS.encode(&block(ALARM))[..], coded);
    assert_eq!(signalling_frame(0x293, &[ALARM]), bytes(ALARM_FRAME));
}

#[test]
fn an_alarm_names_its_radio_group_and_access_code() {
    let (events, counters) = decode(AIR_FORMAT, [bytes(ALARM_FRAME)]);
    let [RadioEvent { unit: RADIO, talkgroup: GROUP, channel, kind: ALARMED }] = events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(channel.access_code, 0x293);
    assert_eq!(counters, Counters { frames: 1, ..Counters::default() });
}

#[test]
fn each_block_is_read_by_manufacturer_opcode_and_direction() {
    let man_down = emergency(Cause::ManDown);
    let always = |kind: EventKind| [(); 3].map(|()| Some(kind.clone()));
    let from_radio = |kind: EventKind| [Some(kind.clone()), Some(kind), Some(Heard)];
    let to_radio = |kind: EventKind| [None, Some(kind.clone()), Some(kind)];
    let only_inbound = |kind: EventKind| [Some(kind), Some(Heard), Some(Heard)];
    for (block, expected) in [
        (ALARM, from_radio(ALARMED)),
        ("A700 010000 04D2 12D687", from_radio(man_down)),
        ("A701 840000 04D2 12D687", from_radio(ALARMED)),
        ("A790 000000 04D2 12D687", [Some(ALARMED), Some(ALARMED), None]),
        // A deny, another manufacturer's opcode, a protected block, and no radio's address.
        ("A700 803100 04D2 12D687", only_inbound(ALARMED)),
        ("A7A4 000000 04D2 12D687", [None, None, None]),
        ("E700 000000 04D2 12D687", [None, None, None]),
        ("A700 000000 04D2 000000", [None, None, None]),
        ("8000 841088 04D2 FFFFFC", [None, None, None]),
        ("8A90 000000 04D2 12D687", to_radio(ALARMED)),
        ("8AA4 000000 04D2 12D687", [None, None, None]),
        (CANCEL, from_radio(Cancel)),
        ("A300 801000 04D2 12D687", always(Heard)),
        (ACK_WITH_SENDER, to_radio(BY_CONSOLE)),
        (ACK_PLAIN, to_radio(BY_CONSOLE)),
        ("A000 9F00FF FFFC 12D687", always(Heard)),
        ("8000 840000 04D2 12D687", always(CALLED)),
        ("8000 841088 04D2 12D687", always(CALLED)),
        ("8000 041088 04D2 12D687", always(Call)),
        // Motorola's own opcode 0, and a grant update whose channel has its top bit set.
        ("8090 841088 04D2 12D687", [None, None, None]),
        ("8200 841088 04D2 12D687", [None, None, None]),
        // A request for a private call, and a grant of one on a channel in band 8.
        ("8400 8400 12D68C 12D687", from_radio(CALLED)),
        ("8400 8412 12D68C 12D687", only_inbound(CALLED)),
        ("AC00 80BEE0 014C 12D687", from_radio(CALLED)),
        ("AC00 00BEE0 014C 12D687", always(Heard)),
        ("AD00 800001 04D2 12D687", from_radio(CALLED)),
        ("9F00 0000 12D68C 12D687", always(Heard)),
        ("A800 00014C 04D2 12D687", always(Affiliation)),
        ("A800 820000 04D2 12D687", only_inbound(Affiliation)),
        ("AB00 00BEE0 014C 12D687", from_radio(Deregistration)),
        ("AF00 00BEE0 014C 12D687", to_radio(Deregistration)),
    ] {
        let events = [Inbound, Mixed, Outbound].map(|direction| read(direction, block));
        assert!(events.iter().flatten().all(|event| event.unit == RADIO), "{block}");
        assert_eq!(events.map(|event| Some(event?.kind)), expected, "{block}");
    }
}

#[test]
fn an_acknowledgement_is_about_the_radio_that_raised_the_alarm() {
    let kind = EventKind::Acknowledgement { by: radio(0x001234) };
    for (direction, block) in [
        (Mixed, "A000 A7 00 001234 12D687"),
        (Mixed, "A000 27 00 12D687 001234"),
        (Inbound, "A000 A7 00 12D687 001234"),
    ] {
        let event = read(direction, block).unwrap();
        assert_eq!((event.unit, &event.kind), (RADIO, &kind), "{block}");
    }
    assert_eq!(read(Mixed, "A000 E7 BEE0014C 12D687").unwrap().kind, BY_CONSOLE);
}

#[test]
fn a_cancel_names_a_group_only_if_its_extra_field_is_valid() {
    assert_eq!(read(Mixed, CANCEL).unwrap().talkgroup, GROUP);
    assert_eq!(read(Mixed, "A300 27 00 0004D2 12D687").unwrap().talkgroup, None);
    assert_eq!(read(Mixed, "A300 A7 00 FFFFFC 12D687").unwrap().talkgroup, None);
}

#[test]
fn the_unconfirmed_readings_follow_their_settings() {
    let rules = Rules { accept_cancel: false, ..Rules::new(Mixed) };
    assert_eq!(kinds(&receive(rules, &signalling_frame(1, &[CANCEL]))), [Heard]);
    let rules = Rules { alarm_from_ack: true, ..Rules::new(Outbound) };
    assert_eq!(kinds(&receive(rules, &signalling_frame(1, &[ACK_PLAIN]))), [ALARMED]);
}

#[test]
fn blocks_are_read_up_to_the_last_and_past_a_damaged_one() {
    let (affiliation, damaged) = ("2800 00014C 04D2 12D687", "2700 000000 04D2 12D687 0000");
    let read = |blocks: &[&str]| {
        let (events, counters) = decode(AIR_FORMAT, [signalling_frame(0x293, blocks)]);
        (kinds(&events), counters.rejected)
    };
    assert_eq!(read(&[affiliation, damaged, ALARM]), (vec![Affiliation, ALARMED], 1));
    assert_eq!(read(&[ALARM, CANCEL]), (vec![ALARMED], 0));
}

#[test]
fn link_control_shows_an_emergency_only_in_the_messages_that_have_one() {
    for (link_control, expected) in [
        (EMERGENCY_CALL, Some((CALLED, GROUP))),
        (ROUTINE_CALL, Some((Call, GROUP))),
        ("03 00 84 12D68C 12D687", Some((CALLED, None))),
        ("0A 90 04D2 0000 12D687", Some((ALARMED, GROUP))),
        ("0A 90 0000 04D2 12D687", Some((ALARMED, GROUP))),
        ("0A 90 0001 04D2 12D687", Some((ALARMED, None))),
        ("0A A4 0000 04D2 12D687", None),
        ("80 00 84 00 04D2 12D687", None),
        ("42 00 84 00 04D2 12D687", None),
        ("00 00 84 00 04D2 000000", None),
    ] {
        for frame in [voice_frame(link_control), terminator(link_control)] {
            let (mut events, counters) = decode(AIR_FORMAT, [frame]);
            assert_eq!(events.pop().map(|it| (it.kind, it.talkgroup)), expected, "{link_control}");
            assert_eq!((counters.rejected, counters.corrected), (0, 0));
        }
    }
}

#[test]
fn another_systems_frames_are_ignored() {
    let rules = Rules { nac: Some(Nac(0x293)), ..Rules::new(Mixed) };
    assert_eq!(receive(rules, &signalling_frame(0x294, &[ALARM])), []);
    assert_eq!(kinds(&receive(rules, &bytes(ALARM_FRAME))), [ALARMED]);
}

#[test]
fn a_frame_cut_short_is_rejected_and_a_channel_of_bad_frames_is_deaf() {
    let (mut receiver, mut events) = (Receiver::new(Rules::new(Mixed)), Vec::new());
    (0..40).for_each(|length| receiver.feed(None, &bytes(ALARM_FRAME)[..length], &mut events));
    assert_eq!((events.len(), receiver.counters.rejected), (0, 40));
    assert_eq!(receiver.hearing.health(), Health::Deaf);
}

#[test]
fn an_hour_of_noise_behind_good_identifiers_raises_nothing() {
    let mut random = Rng::with_seed(1);
    let heads = [bytes(ALARM_FRAME), voice_frame(ROUTINE_CALL), terminator(ROUTINE_CALL)];
    // A voice frame takes 180 ms.
    let frames = (0..20_000).map(|n| [&heads[n % 3][..15], &noise(&mut random, 201)].concat());
    let (events, counters) = decode(AIR_FORMAT, frames);
    assert_eq!((events.len(), counters.frames), (0, 20_000));
    assert!(counters.rejected > 19_990);
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn bch_corrects_eleven_bits(data: u16, errors in 0..=11_usize, seed: u64) {
        let received = codes::bch_encode(data) ^ error_pattern(seed, 63, errors);
        prop_assert_eq!(codes::bch_decode(received), Some((data, errors as u32)));
    }

    #[test]
    fn reed_solomon_corrects_six_symbols(data: [u8; 9], errors in 0..=7_usize, seed: u64) {
        let (sent, mut random) = (protect(&data), Rng::with_seed(seed));
        let mut received = sent;
        positions(seed, 24, errors).into_iter().for_each(|at| received[at] ^= random.u8(1..64));
        let corrected = link_control::correct(&mut received).map(|any| (any, received));
        prop_assert_eq!(corrected, (errors <= 6).then_some((errors > 0, sent)));
    }

    #[test]
    fn golay_corrects_three_bits(data in 0..4096_u16, errors in 0..=3_usize, seed: u64) {
        let received = golay_encode(data) ^ error_pattern(seed, 24, errors) as u32;
        prop_assert_eq!(codes::golay_decode(received).0, data);
    }

    #[test]
    fn hamming_corrects_one_bit(data in 0..64_u8, errors in 0..=1_usize, seed: u64) {
        let received = hamming_encode(data) ^ error_pattern(seed, 10, errors) as u16;
        prop_assert_eq!(codes::hamming_decode(received), (data, errors > 0));
    }

    #[test]
    fn the_trellis_corrects_two_bits(data: [u8; 12], errors in 0..=2_usize, seed: u64) {
        let mut coded = TRELLIS.encode(&data);
        positions(seed, 196, errors).into_iter().for_each(|at| flip(&mut coded, at));
        prop_assert_eq!(TRELLIS.decode(&coded), (data, errors as u32));
    }

    #[test]
    fn a_damaged_routine_frame_is_read_as_it_was_sent_or_not_at_all(percent in 0..15_usize, seed: u64) {
        let request = signalling_frame(0x293, &["8000 040000 04D2 12D687"]);
        for mut frame in [request, voice_frame(ROUTINE_CALL), terminator(ROUTINE_CALL)] {
            let bits = 8 * frame.len();
            positions(seed, bits, bits * percent / 100).into_iter().for_each(|at| flip(&mut frame, at));
            let events = decode(AIR_FORMAT, [frame]).0;
            prop_assert!(events.iter().all(|it| (it.unit, &it.kind) == (RADIO, &Call)));
        }
    }
}
