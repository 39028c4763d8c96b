use fastrand::Rng;
use proptest::prelude::*;

use super::*;
use crate::EventKind;
use crate::fec::bits::{bit, set_bit};
use crate::mmdvm::FORMAT;
use crate::p25::examples::*;
use crate::testing::{decode, seeded};

fn read(frames: &[Vec<u8>]) -> Vec<EventKind> {
    kinds(&decode(FORMAT, frames).0)
}

/// As the firmware gives a lone frame: padded with noise, and with the signal strength.
fn padded(air: &[u8]) -> Vec<u8> {
    p25(frame::P25_FRAME, &[air, &noise(&mut Rng::with_seed(1), 218 - air.len())].concat())
}

#[test]
fn both_modes_are_heard_and_each_event_knows_its_channel() {
    let frames = [bytes(DMR_ALARM), p25_header(ALARM_FRAME), dmr_call(Call::emergency).remove(0)];
    let events = decode(FORMAT, frames).0;
    let heard: Vec<_> = events.iter().map(|it| (it.unit.number.0, it.channel.slot)).collect();
    assert_eq!(heard, [(100_101, 2), (1_234_567, 0), (100_101, 1)]);
    assert_eq!(kinds(&events), [ALARMED, ALARMED, CALLED]);
    assert_eq!(read(&dmr_call(Call::emergency)[1..7]), [CALLED], "without header and terminator");
}

#[test]
fn the_two_copies_of_one_transmission_give_one_event() {
    let (header, piece) = (p25_header(ALARM_FRAME), padded(&bytes(ALARM_FRAME)));
    let transmission = [header, piece.clone(), bytes("E00332")].concat();
    assert_eq!(read(&[transmission.clone(), transmission, piece]), [ALARMED; 3]);

    let air = signalling_frame(0x293, &["2800 00014C 04D2 12D687", ALARM]);
    let frames = [p25(frame::P25_HEADER, &air[..45]), padded(&air)];
    assert_eq!(read(&frames), [EventKind::Affiliation, ALARMED]);
}

#[test]
fn a_call_that_turns_into_an_emergency_is_noticed() {
    let frames = [ROUTINE_CALL, EMERGENCY_CALL].map(|it| padded(&voice_frame(it)));
    assert_eq!(read(&frames), [EventKind::Call, CALLED]);
}

#[test]
fn an_alarm_is_found_wherever_it_lies_in_the_noise_after_a_call() {
    let alarm = bytes(ALARM_FRAME);
    for start in (0..2 * 1728 - 360).step_by(2) {
        let mut air = noise(&mut Rng::with_seed(1), 2 * 216);
        (0..360).for_each(|index| set_bit(&mut air, start + index, bit(&alarm, index)));
        let mut frames: Vec<_> = air.chunks(216).map(padded).collect();
        frames.push(bytes("E00332"));
        assert_eq!(read(&frames), [ALARMED], "at bit {start}");
    }
}

#[test]
fn a_frame_that_lost_its_end_costs_no_other() {
    let voice = padded(&voice_frame("4216481E2E16181E23"));
    for kept in 0..voice.len() {
        for alarm in [p25_header(ALARM_FRAME), bytes(DMR_ALARM)] {
            let stream = [voice[..kept].into(), alarm, bytes("E00332"), bytes(DMR_ALARM)];
            assert_eq!(read(&stream), [ALARMED; 2], "after {kept} bytes");
        }
    }
}

#[test]
fn long_and_debugging_frames_are_skipped_and_garbage_is_counted() {
    let dump = [bytes("E0002DFA"), vec![0xE0; 296]].concat();
    let frames = [dump, bytes("E005F16869"), bytes("0102E0E003"), bytes(DMR_ALARM)];
    let (events, counters) = decode(FORMAT, frames);
    assert_eq!((kinds(&events), counters.frames, counters.rejected), (vec![ALARMED], 4, 1));
}

#[test]
fn an_hour_of_noise_raises_nothing() {
    let mut random = Rng::with_seed(1);
    // 180 ms each: a P25 piece, a DMR burst, and bytes that are no frame at all.
    let pieces = (0..20_000).map(|_| {
        let (air, burst) = (noise(&mut random, 216), noise(&mut random, 34));
        let garbage = noise(&mut random, 30);
        [p25(frame::P25_FRAME, &air), frame::write(frame::DMR_SLOT_2, &burst), garbage].concat()
    });
    assert_eq!(decode(FORMAT, pieces).0, []);
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn neither_splitting_nor_garbage_loses_an_emergency(seed: u64) {
        let mut random = Rng::with_seed(seed);
        let frames = [p25_header(ALARM_FRAME), bytes(DMR_ALARM), padded(&voice_frame(EMERGENCY_CALL))];
        let mut stream = Vec::new();
        for frame in frames {
            // Bytes that are likely to look like the start of a frame.
            let likely = [0xE0, 0xE0, 0xDE, 0x25, 0x31, 0x1A, 0xFA, 0xF1, 0x03, 0x01, 0x00];
            stream.extend((0..random.usize(..200)).filter_map(|_| random.choice(likely)));
            stream.extend(frame);
        }
        let whole = decode(FORMAT, [&stream]);
        prop_assert_eq!(kinds(&whole.0), [ALARMED, ALARMED, CALLED]);
        prop_assert_eq!(decode(FORMAT, split(&stream, seed)), whole);
    }
}
