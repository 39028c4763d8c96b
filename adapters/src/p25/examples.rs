//! Worked examples, and the encoders that only tests need. The NAC is 293 and the group 1234.

use super::air::{self, Nac};
use super::codes;
use super::link_control::Symbols;
use super::signalling::Block;
use crate::fec::bits::{bit, field, set_bit, set_field};
use crate::fec::crc16;
use crate::testing::bytes;
use crate::{
    Cause, Channel, Command, EventKind, RadioEvent, Talkgroup, Technology, UnitId, UnitNumber,
};

pub(crate) const RADIO: UnitId = UnitId::new(Technology::P25, 1_234_567);
pub(crate) const GROUP: Option<Talkgroup> = Some(Talkgroup(1234));

pub(crate) const ALARM: &str = "A700 000000 04D2 12D687 81BC";
pub(crate) const ALARM_FRAME: &str =
    "5575F5FF77FF2937FA21452AEBB3054888BE94A6D2A22222BCB9961C888B3B830A0C888AE11D3C500000000002";
pub(crate) const ACK_WITH_SENDER: &str = "A000 A7 00FFFFFC 12D687 CEB5";
pub(crate) const ACK_PLAIN: &str = "A000 27 00000000 12D687 ED5B";
pub(crate) const CANCEL: &str = "A300 A7 00 0004D2 12D687 6D78";
pub(crate) const EMERGENCY_CALL: &str = "00 00 84 00 04D2 12D687";
pub(crate) const ROUTINE_CALL: &str = "00 00 04 00 04D2 12D687";

pub(crate) const ALARMED: EventKind = EventKind::Emergency { cause: Cause::Alarm, position: None };
pub(crate) const CALLED: EventKind = EventKind::Emergency { cause: Cause::Call, position: None };
pub(crate) const BY_CONSOLE: EventKind = EventKind::Acknowledgement { by: None };

pub(crate) const ACKNOWLEDGE: Command = Command::Acknowledge {
    unit: RADIO,
    talkgroup: GROUP,
    channel: Channel { site: 0, slot: 0, access_code: 0x293 },
};
/// Gives [`ALARM`].
pub(crate) const RAISE: Command = Command::Alarm { from: UnitNumber(1_234_567), talkgroup: GROUP };

pub(crate) fn kinds(events: &[RadioEvent]) -> Vec<EventKind> {
    events.iter().map(|event| event.kind.clone()).collect()
}

/// Adds the CRC, unless `digits` have one.
pub(crate) fn block(digits: &str) -> Block {
    bytes(digits).try_into().unwrap_or_else(|mut block: Vec<u8>| {
        block.extend([0; 2]);
        crc16::seal(&mut block, 0);
        block.try_into().unwrap()
    })
}

pub(crate) fn signalling_frame(nac: u16, blocks: &[&str]) -> Vec<u8> {
    let blocks: Vec<Block> = blocks.iter().map(|digits| block(digits)).collect();
    air::signalling_frame(Nac(nac), &blocks)
}

/// By shifts, so that it shares no table with the decoder.
fn multiply(left: u8, right: u8) -> u8 {
    let double = |value: u8| (value << 1) ^ ((value >> 5) * 0x43);
    (0..6).rev().fold(0, |product, shift| double(product) ^ (left * (right >> shift & 1)))
}

/// A link control of nine bytes, with its Reed-Solomon parity.
pub(crate) fn protect(link_control: &[u8]) -> Symbols {
    let (mut generator, mut root) = ([0; 13], 1);
    generator[0] = 1;
    for _ in 0..12 {
        root = multiply(root, 2);
        for index in (1..generator.len()).rev() {
            generator[index] ^= multiply(generator[index - 1], root);
        }
    }
    let data: Vec<u8> = (0..12).map(|index| field(link_control, 6 * index, 6) as u8).collect();
    let mut word = Symbols::default();
    word[..12].copy_from_slice(&data);
    for index in 0..12 {
        let factor = word[index];
        word[index..]
            .iter_mut()
            .zip(&generator)
            .for_each(|(it, term)| *it ^= multiply(*term, factor));
    }
    word[..12].copy_from_slice(&data);
    word
}

pub(crate) fn hamming_encode(data: u8) -> u16 {
    let parities = [0xC, 0x3, 0x7, 0xB, 0xD, 0xE].into_iter().enumerate();
    parities
        .fold(u16::from(data) << 4, |word, (n, parity)| word ^ (parity * u16::from(data >> n & 1)))
}

pub(crate) fn golay_encode(data: u16) -> u32 {
    let shifted = u32::from(data) << 11;
    let check =
        (0..12).rev().fold(shifted, |rest, n| rest ^ ((0xC75 << n) * (rest >> (n + 11) & 1)));
    let word = shifted | check;
    word << 1 | (word.count_ones() % 2)
}

/// Each field is its offset, width and value.
fn frame(
    data_unit: u16,
    length: usize,
    fields: impl Iterator<Item = (usize, usize, u32)>,
) -> Vec<u8> {
    let identifier = codes::bch_encode(0x2930 | data_unit) << 1;
    let mut plain = [bytes("5575F5FF77FF"), identifier.to_be_bytes().into()].concat();
    plain.resize(length, 0);
    fields.for_each(|(start, width, value)| set_field(&mut plain, start, width, value));
    let mut frame = vec![0; length];
    for (from, to) in (0..8 * length).filter(|index| index % 72 < 70).enumerate() {
        set_bit(&mut frame, to, bit(&plain, from));
    }
    frame
}

/// An LDU1 without speech.
pub(crate) fn voice_frame(link_control: &str) -> Vec<u8> {
    let starts = (0..6).flat_map(|run| (0..4).map(move |word| 400 + 184 * run + 10 * word));
    let words = protect(&bytes(link_control)).map(hamming_encode);
    frame(0x5, 216, starts.zip(words).map(|(start, word)| (start, 10, word.into())))
}

pub(crate) fn terminator(link_control: &str) -> Vec<u8> {
    let symbols = protect(&bytes(link_control)).map(u16::from);
    let words = symbols.chunks(2).map(|pair| golay_encode(pair[0] << 6 | pair[1]));
    frame(0xF, 54, (112..).step_by(24).zip(words).map(|(start, word)| (start, 24, word)))
}

/// `stream`, cut at random.
pub(crate) fn split(stream: &[u8], seed: u64) -> Vec<&[u8]> {
    let (mut random, mut rest, mut pieces) = (fastrand::Rng::with_seed(seed), stream, Vec::new());
    let longest = random.usize(1..100);
    while !rest.is_empty() {
        pieces.extend(rest.split_off(..random.usize(1..=longest).min(rest.len())));
    }
    pieces
}

pub(crate) fn noise(random: &mut fastrand::Rng, length: usize) -> Vec<u8> {
    let mut noise = vec![0; length];
    random.fill(&mut noise);
    noise
}
