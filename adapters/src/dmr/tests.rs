//! From bursts to events.

use std::time::Duration;

use fastrand::Rng;

use super::burst::{self, Block};
use super::codes::{checksum, embedded, reed_solomon};
use super::radio::{Call, Callee, Radio};
use super::*;
use crate::fec::bits::set_field;
use crate::testing::{bytes, decode};
use crate::{Cause, Channel, EventKind, Position, RadioEvent, UnitNumber};

pub(super) const ALARM: EventKind = EventKind::Emergency { cause: Cause::Alarm, position: None };
pub(super) const EMERGENCY_CALL: EventKind =
    EventKind::Emergency { cause: Cause::Call, position: None };
pub(super) const FIRE: Talkgroup = Talkgroup(9001);

const ROUTINE_LC: &str = "000000 002329 018705";
const EMERGENCY_LC: &str = "000080 002329 018705";
const GPS_LC: &str = "080002034365457cca";

pub(super) fn radio(id: u32) -> Radio {
    Radio::new(UnitNumber(id))
}

/// A block of ten bytes, with its CRC.
pub(super) fn sealed(data_type: DataType, digits: &str) -> Block {
    let mut block = bytes(&format!("{digits} 0000"));
    checksum::seal(&mut block, data_type.mask());
    block.try_into().unwrap()
}

pub(super) fn lc_block(data_type: DataType, lc: &str) -> Block {
    reed_solomon::encode(&bytes(lc).try_into().unwrap(), data_type.mask() as u8)
}

pub(super) fn csbk(digits: &str) -> Burst {
    burst::block(1, DataType::CSBK, &sealed(DataType::CSBK, digits))
}

fn framing(data_type: DataType, lc: &str) -> Burst {
    burst::block(1, data_type, &lc_block(data_type, lc))
}

fn fragments(lc: &str) -> embedded::Fragments {
    embedded::encode(&bytes(lc).try_into().unwrap())
}

fn superframes(link_controls: &[&str]) -> Vec<Burst> {
    link_controls.iter().flat_map(|lc| burst::superframe(1, fragments(lc))).collect()
}

fn events(bursts: impl IntoIterator<Item = Burst>) -> Vec<RadioEvent> {
    decode(BURST_FORMAT, bursts).0
}

pub(super) fn kinds(bursts: impl IntoIterator<Item = Burst>) -> Vec<EventKind> {
    events(bursts).into_iter().map(|event| event.kind).collect()
}

pub(super) fn is_emergency(event: &RadioEvent) -> bool {
    matches!(event.kind, EventKind::Emergency { .. })
}

pub(super) fn is_near(kind: &EventKind, lat: f64, lon: f64) -> bool {
    let expected = Position::new(lat, lon).unwrap();
    matches!(kind, EventKind::Position(position) if position.distance_m(&expected) < 1.5)
}

#[test]
fn an_alarm_names_its_radio_group_and_channel() {
    let channel = Channel { site: 7, slot: 1, access_code: 12 };
    let alarm = Radio::on(UnitNumber(100_101), channel).alarm(FIRE);
    let unit = UnitId::new(Technology::Dmr, 100_101);
    let expected = RadioEvent { unit, talkgroup: Some(FIRE), channel, kind: ALARM };
    assert_eq!(decode(homebrew::FORMAT, [alarm]).0, [expected]);
}

#[test]
fn an_acknowledgement_is_about_the_radio_acknowledged() {
    for block in ["a010a700 018705 01a9c8", "a0102700 018705 01a9c8"] {
        let [event] = &events([csbk(block)])[..] else { panic!("{block}") };
        assert_eq!((event.unit.number, event.talkgroup), (UnitNumber(100_101), None));
        assert_eq!(event.kind, EventKind::Acknowledgement { by: unit(109_000) });
    }
    assert_eq!(kinds([csbk("a0101f00 018705 01a9c8")]), [EventKind::Heard]);
}

#[test]
fn grants_show_an_emergency_by_their_own_bit() {
    for (block, talkgroup, kind) in [
        ("b1000122 002329 018705", Some(FIRE), EMERGENCY_CALL),
        ("b2000122 002329 018705", Some(FIRE), EMERGENCY_CALL),
        ("b0000122 002329 018705", None, EMERGENCY_CALL),
        ("b100fffd 002329 018705", Some(FIRE), EventKind::Call),
    ] {
        let [event] = &events([csbk(block)])[..] else { panic!("{block}") };
        assert_eq!((event.talkgroup, &event.kind), (talkgroup, &kind));
    }
}

#[test]
fn the_emergency_bits_mean_nothing_under_another_opcode_or_manufacturer() {
    let blocks = ["a7000300", "a7680300", "e7100300", "b1100122", "b3000122", "bd008001"];
    let link_controls = ["041080", "040080", "090080", "005880", "800080", "496880"];
    let bursts = (blocks.map(|start| csbk(&format!("{start} 002329 018705"))).into_iter())
        .chain(
            link_controls.map(|lc| framing(DataType::VOICE_HEADER, &format!("{lc} 002329 018705"))),
        )
        .chain([csbk("a7100300 002329 000000")]);
    assert_eq!(kinds(bursts), [EventKind::Heard]);
}

#[test]
fn any_one_part_of_a_call_shows_its_emergency() {
    for lc in [EMERGENCY_LC, "0010a0 002329 018705", "036880 01a9c8 018705"] {
        assert_eq!(kinds([framing(DataType::VOICE_HEADER, lc)]), [EMERGENCY_CALL]);
        assert_eq!(kinds([framing(DataType::TERMINATOR, lc)]), [EMERGENCY_CALL]);
        assert_eq!(kinds(superframes(&[lc])[1..5].to_vec()), [EMERGENCY_CALL]);
    }
    assert_eq!(kinds(superframes(&[ROUTINE_LC, EMERGENCY_LC])), [EventKind::Call, EMERGENCY_CALL]);
}

#[test]
fn repeated_datagrams_and_a_broken_sync_lose_nothing() {
    let twice = superframes(&[EMERGENCY_LC]).into_iter().flat_map(|burst| [burst; 2]);
    assert_eq!(kinds(twice), [EMERGENCY_CALL]);
    let mut alarm = csbk("a7100300 002329 018705");
    set_field(&mut alarm, 116, 32, 0);
    assert_eq!(kinds([alarm]), [ALARM]);
}

#[test]
fn correction_repairs_an_emergency_header_but_never_makes_one() {
    let header = DataType::VOICE_HEADER;
    let changed = |lc, index: usize, error: u8| {
        let mut block = lc_block(header, lc);
        block[index] ^= error;
        decode(BURST_FORMAT, [burst::block(1, header, &block)])
    };
    let (repaired, counters) = changed(EMERGENCY_LC, 7, 0x55);
    assert_eq!(
        (repaired[0].unit.number, &repaired[0].kind),
        (UnitNumber(100_101), &EMERGENCY_CALL)
    );
    assert_eq!(counters.corrected, 1);
    assert_eq!(changed(ROUTINE_LC, 2, 0x80).0[0].kind, EventKind::Call);
    // A routine header whose foreign parity happens to be that of the emergency.
    let (events, counters) = changed(EMERGENCY_LC, 2, 0x80);
    assert_eq!((events, counters.rejected), (vec![], 1));
}

#[test]
fn correction_may_not_change_the_caller_that_the_link_names() {
    let mut datagram = radio(100_101).call(&Call::emergency(FIRE)).remove(0);
    let mut block = lc_block(DataType::VOICE_HEADER, "000080 002329 018799");
    block[8] = 0x05;
    datagram[20..53].copy_from_slice(&burst::block(1, DataType::VOICE_HEADER, &block));
    assert_eq!(decode(homebrew::FORMAT, [datagram]).0, []);
}

#[test]
fn heavily_corrected_embedded_link_control_must_come_twice() {
    let mut damaged = fragments(EMERGENCY_LC);
    damaged[1] ^= 0x8040_2010;
    let superframe = burst::superframe(1, damaged);
    assert_eq!(kinds(superframe), []);
    assert_eq!(kinds([superframe; 2].concat()), [EMERGENCY_CALL]);
}

#[test]
fn fragments_of_different_link_controls_make_no_emergency() {
    let sources = [ROUTINE_LC, "0400904d6564696320", GPS_LC, "000000 802329 018706"].map(fragments);
    let splices = (0..256).flat_map(|choice: usize| {
        burst::superframe(1, std::array::from_fn(|part| sources[choice >> (2 * part) & 3][part]))
    });
    assert!(!events(splices).iter().any(is_emergency));
}

#[test]
fn a_position_belongs_to_the_call_and_ends_with_it() {
    let call = kinds(superframes(&[ROUTINE_LC, GPS_LC]));
    assert!(is_near(&call[1], 48.85837, 2.29448), "{call:?}");
    assert!(matches!(call[1], EventKind::Position(at) if at.accuracy_m == Some(20.0)));
    assert_eq!(kinds(superframes(&[ROUTINE_LC, "080000000000000000"])), [EventKind::Call]);

    let header = framing(DataType::VOICE_HEADER, ROUTINE_LC);
    let mut unreadable_header = lc_block(DataType::VOICE_HEADER, "000000 002329 018706");
    unreadable_header[9..].fill(0);
    for end in [
        framing(DataType::TERMINATOR, ROUTINE_LC),
        burst::block(1, DataType::VOICE_HEADER, &unreadable_header),
    ] {
        let kinds = kinds([vec![header, end], superframes(&[GPS_LC])].concat());
        assert!(kinds.iter().all(|kind| *kind == EventKind::Call), "{kinds:?}");
    }

    let (mut slot, mut out) = (SlotDecoder::new(0, 1), Reception::default());
    slot.receive(Some(Duration::ZERO), BurstKind::Unstated, &header, &mut out);
    for burst in superframes(&[GPS_LC]) {
        slot.receive(Some(Duration::from_secs(1)), BurstKind::Voice, &burst, &mut out);
    }
    assert_eq!(out.events.len(), 1);
}

#[test]
fn calls_at_once_on_any_slots_and_repeaters_keep_their_own_positions_and_names() {
    let places = [(1, 1, -33.9, 151.2), (1, 2, 40.7, -74.0), (2, 1, 89.9, 179.9), (2, 1, 1.0, 1.0)];
    let call = |(id, (site, slot, lat, lon))| {
        let (position, alias) = (Position::new(lat, lon), Some(format!("Löschzug {id}")));
        let call = Call { position, alias, ..Call::emergency(FIRE) };
        Radio::on(UnitNumber(id), Channel { site, slot, access_code: 1 }).call(&call)
    };
    let calls: Vec<_> = (1..).zip(places).map(call).collect();
    let interleaved = (0..calls[0].len()).flat_map(|n| calls.iter().map(move |call| &call[n]));
    let events = decode(homebrew::FORMAT, interleaved).0;
    for (id, (.., lat, lon)) in (1..).zip(places) {
        let own = events.iter().filter(|event| event.unit.number.0 == id);
        let kinds: Vec<_> = own.map(|event| &event.kind).collect();
        assert_eq!([kinds[0], kinds[1], kinds[4]], [&EMERGENCY_CALL; 3]);
        assert!(is_near(kinds[2], lat, lon));
        assert_eq!(*kinds[3], EventKind::Alias(format!("Löschzug {id}")));
    }
}

#[test]
fn a_piece_of_a_call_without_link_control_shows_only_that_the_radio_is_there() {
    let call = radio(5).call(&Call { to: Callee::Unit(UnitNumber(6)), ..Call::emergency(FIRE) });
    let [event] = &decode(homebrew::FORMAT, &call[1..4]).0[..] else { panic!() };
    assert_eq!((event.unit.number.0, event.talkgroup, &event.kind), (5, None, &EventKind::Heard));
}

#[test]
fn aliases_are_read_in_every_format_and_block_order() {
    for (blocks, alias) in [
        (&["0400 904d6564696320", "0500 31320000000000"][..], "Medic 12"),
        (&["0400 d00045006e0067", "0500 0069006e006500", "0600 20003700000000"], "Engine 7"),
        (&["0400 0f061438916347"], "ABCDEFG"),
        (&["0400 11061438916347", "0500 90000000000000"], "ABCDEFGH"),
        (&["0400 465a6feb000000"], "Zoë"),
        // The length in characters, with one of them across two blocks; then in bytes.
        (&["0400 8c4142434445c3", "0500 a9000000000000"], "ABCDEé"),
        (&["0400 8e4142434445c3", "0500 a9000000000000"], "ABCDEé"),
    ] {
        let mut blocks = blocks.to_vec();
        for _ in 0..blocks.len() {
            blocks.rotate_left(1);
            let kinds = kinds(superframes(&[&[ROUTINE_LC], &blocks[..]].concat()));
            assert_eq!(kinds, [EventKind::Call, EventKind::Alias(alias.to_owned())]);
        }
    }
}

#[test]
fn noise_raises_no_emergency() {
    let mut rng = Rng::with_seed(6);
    let mut datagrams = radio(100_101).call(&Call::routine(FIRE));
    datagrams.push(radio(100_101).alarm(FIRE));
    // Noise behind a good slot type, sync or EMB reaches every decoder.
    let noisy = (0..10_000).map(|n| {
        let mut datagram = datagrams[n % datagrams.len()].clone();
        let spoilt = if datagram[15] & 0x20 == 0 { 35..38 } else { 20..32 };
        rng.fill(&mut datagram[spoilt]);
        rng.fill(&mut datagram[41..53]);
        datagram
    });
    let (events, counters) = decode(homebrew::FORMAT, noisy);
    assert!(!events.iter().any(is_emergency));
    assert!(counters.rejected > 4000, "{counters:?}");
}

#[test]
fn random_blocks_and_frames_cause_no_panic() {
    let mut rng = Rng::with_seed(7);
    let (mut slot, mut out) = (SlotDecoder::new(0, 1), Reception::default());
    for _ in 0..20_000 {
        let mut block: Block = std::array::from_fn(|_| rng.u8(..));
        let data_type = DataType(rng.u8(..16));
        checksum::seal(&mut block, data_type.mask());
        slot.receive_block(data_type, &block, |_| true, &mut out);
        slot.receive_link_control(&bytes(ROUTINE_LC).try_into().unwrap(), &mut out);
        for _ in 0..4 {
            let mut lc: [u8; 9] = std::array::from_fn(|_| rng.u8(..));
            lc[..2].copy_from_slice(&[rng.u8(4..9), 0]);
            slot.receive_link_control(&lc, &mut out);
        }
    }
    assert!(out.events.iter().any(|event| matches!(event.kind, EventKind::Alias(_))));

    for format in crate::FORMATS.iter().filter(|format| format.name.starts_with("dmr-")) {
        let frames = (0..4000).map(|length| {
            let starts: [&[u8]; 4] = [b"DMRD", b"ZZZZ", b"\x80", b"\x83"];
            let mut frame = starts[rng.usize(..4)].to_vec();
            frame.resize_with(length % 80, || rng.u8(..));
            frame
        });
        let (events, counters) = decode(*format, frames);
        assert!(!events.iter().any(is_emergency), "{}", format.name);
        assert_eq!(counters.frames, 4000);
    }
}
