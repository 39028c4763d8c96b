use std::f64::consts::TAU;

use proptest::prelude::*;

use super::{EMERGENCY, decode, events, pcm};
use crate::EventKind;
use crate::analog::mdc::block::{BLOCK_BITS, SYNC};
use crate::analog::mdc::modulator::modulate;
use crate::analog::mdc::{Packet, burst};
use crate::fec::bits::bit;
use crate::testing::{bytes, corpus_file, seeded};

fn bits(digits: &str) -> Vec<bool> {
    let bytes = bytes(digits);
    (0..bytes.len() * 8).map(|n| bit(&bytes, n)).collect()
}

fn soft(packet: Packet) -> [f32; BLOCK_BITS] {
    packet.bits().map(|bit| if bit { 1.0 } else { -1.0 })
}

#[test]
fn blocks_equal_the_worked_examples() {
    for (packet, sent) in [
        (EMERGENCY, "08162C2B001F22000C12102C2C04"),
        (Packet { arg: 0x81, ..EMERGENCY }, "0C306A68021826410A10102A204C"),
        (Packet::acknowledgement(0x1234), "0C45080B04192265005B9EA02024"),
        (Packet { op: 0x01, ..EMERGENCY }, "8E942A2E06992204001C18A22C88"),
    ] {
        assert_eq!(packet.bits()[..], bits(sent));
        let whole = bits(&format!("55555555555555 07092A446F {sent}"));
        assert_eq!(burst(packet, 8000, 0.5), modulate(&whole, 8000, 0.5));
        assert_eq!(Packet::read(&soft(packet)), Some((packet, false)));
    }
}

#[test]
#[ignore = "needs the traces that IWF_CORPUS names"]
fn our_tones_are_those_of_another_encoder() {
    for (file, packet) in [("80", EMERGENCY), ("ack", Packet::acknowledgement(0x1234))] {
        let wav = corpus_file(&format!("generated/analog/mdc_emergency_{file}.wav"));
        let reader = hound::WavReader::new(&wav[..]).unwrap();
        let theirs: Vec<i16> = reader.into_samples().map(Result::unwrap).collect();
        let ours = burst(packet, 48_000, 0.5);
        let dot = |a: &[i16], b: &[i16]| -> f64 {
            a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum()
        };
        let start = theirs.iter().position(|sample| sample.abs() > 1000).unwrap();
        let likeness = theirs[start - 50..].windows(ours.len()).take(100).map(|theirs| {
            dot(theirs, &ours).abs() / (dot(theirs, theirs) * dot(&ours, &ours)).sqrt()
        });
        let best = likeness.fold(0.0, f64::max);
        assert!(best > 0.98, "{file}: {best}");
    }
}

#[test]
fn only_the_two_known_arguments_are_an_emergency() {
    for (op, arg) in (0..=u8::MAX).flat_map(|op| (0..=u8::MAX).map(move |arg| (op, arg))) {
        let kind = Packet { op, arg, unit: 1 }.event().map(|event| event.kind);
        let is_emergency = matches!(kind, Some(EventKind::Emergency { .. }));
        assert_eq!(is_emergency, op == 0 && matches!(arg, 0x80 | 0x81));
    }
}

#[test]
fn a_second_block_is_never_an_emergency_and_bursts_may_touch() {
    let mut call_alert = bits(&format!("5555 {SYNC:010X}"));
    call_alert
        .extend([Packet { op: 0x35, arg: 0x89, unit: 1 }, EMERGENCY].map(Packet::bits).concat());
    assert_eq!(decode(8000, [pcm(&modulate(&call_alert, 8000, 0.5))]), []);

    let bare = [bits(&format!("{SYNC:010X}")), EMERGENCY.bits().into()].concat().repeat(3);
    assert_eq!(decode(8000, [pcm(&modulate(&bare, 8000, 0.5))]), events(&[EMERGENCY; 3]));
}

/// A burst as a radio path may deliver it.
#[derive(Debug, Clone)]
struct Path {
    rate_hz: u32,
    clock_error: f64,
    /// Negative for inverted audio.
    gain: f64,
    /// 6 dB an octave: 1 for pre-emphasis, -1 for de-emphasis.
    tilt: i8,
    offset: f64,
    delay: usize,
}

impl Path {
    fn carry(&self, packet: Packet) -> Vec<i16> {
        let rate_hz = f64::from(self.rate_hz);
        let sent = burst(packet, (rate_hz * (1.0 + self.clock_error)) as u32, 0.25);
        let (pole, at_1500_hz) = ((-TAU * 300.0 / rate_hz).exp(), TAU * 1500.0 / rate_hz);
        let mut memory = 0.0;
        let padded = [vec![0; self.delay], sent].concat().into_iter().map(f64::from);
        let carried = padded.enumerate().map(|(n, sample)| {
            let tilted = match self.tilt {
                1 => (sample - pole * std::mem::replace(&mut memory, sample)) / at_1500_hz,
                -1 => {
                    memory = pole * memory + sample * at_1500_hz;
                    memory
                }
                _ => sample,
            };
            let squelch_tone = 2000.0 * (TAU * 250.3 * n as f64 / rate_hz).sin();
            ((tilted + squelch_tone) * self.gain + self.offset) as i16
        });
        carried.collect()
    }
}

fn paths() -> impl Strategy<Value = Path> {
    let rates = prop::sample::select(&[8000, 11_025, 16_000, 22_050, 32_000, 44_100, 48_000]);
    let gains = prop::sample::select(&[1.0, -1.0, 0.002, -0.002, 8.0]);
    (rates, -0.02..0.02, gains, -1..=1_i8, -12_000.0..12_000.0, 0..500_usize).prop_map(
        |(rate_hz, clock_error, gain, tilt, offset, delay)| Path {
            rate_hz,
            clock_error,
            gain,
            tilt,
            offset,
            delay,
        },
    )
}

fn packets() -> impl Strategy<Value = Packet> {
    any::<(u8, u8, u16)>().prop_map(|(op, arg, unit)| Packet { op, arg, unit })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_burst_survives_polarity_clock_emphasis_offset_and_level(path in paths(), unit: u16) {
        let packet = Packet::emergency(unit);
        prop_assert_eq!(decode(path.rate_hz, [pcm(&path.carry(packet))]), events(&[packet]));
    }

    #[test]
    fn any_two_wrong_bits_are_corrected(packet in packets(), a in 0..112_usize, b in 1..112_usize) {
        let mut soft = soft(packet);
        for n in [a, (a + b) % BLOCK_BITS] {
            soft[n] = -soft[n];
        }
        prop_assert_eq!(Packet::read(&soft).map(|(packet, _)| packet), Some(packet));
    }

    #[test]
    fn a_run_of_wrong_or_lost_bits_is_corrected(packet in packets(), start in 0..104_usize) {
        let (mut wrong, mut lost) = (soft(packet), soft(packet));
        wrong[start..start + 8].iter_mut().for_each(|value| *value = -*value);
        lost[start..].iter_mut().take(24).for_each(|value| *value = 0.0);
        prop_assert_eq!(Packet::read(&wrong), Some((packet, true)));
        prop_assert_eq!(Packet::read(&lost).map(|(packet, _)| packet), Some(packet));
    }

    #[test]
    fn a_ruined_ptt_id_is_never_read_as_something_else(flips in prop::collection::vec(0..112_usize, 0..60)) {
        let packet = Packet { op: 0x01, ..EMERGENCY };
        let mut soft = soft(packet);
        flips.into_iter().for_each(|n| soft[n] = -soft[n]);
        prop_assert!(Packet::read(&soft).is_none_or(|(read, _)| read == packet));
    }
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn splitting_the_input_changes_nothing(path in paths(), size in 1..700_usize) {
        let bytes = pcm(&[path.carry(EMERGENCY), path.carry(EMERGENCY)].concat());
        prop_assert_eq!(decode(path.rate_hz, bytes.chunks(size)), events(&[EMERGENCY; 2]));
    }

    #[test]
    fn garbage_is_no_event(bytes in prop::collection::vec(any::<u8>(), 0..8000), size in 1..700_usize) {
        prop_assert_eq!(decode(8000, bytes.chunks(size)), []);
    }
}
