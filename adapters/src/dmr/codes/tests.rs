use fastrand::Rng;

use super::short::{EMB, SLOT_TYPE};
use super::*;
use crate::dmr::burst::{self, DataType};
use crate::fec::bits::{bit, set_bit};
use crate::testing::bytes;

fn array<const N: usize>(digits: &str) -> [u8; N] {
    bytes(digits).try_into().unwrap()
}

fn random<const N: usize>(rng: &mut Rng) -> [u8; N] {
    std::array::from_fn(|_| rng.u8(..))
}

/// Changes exactly `count` of the first `length` bits.
fn damage<const N: usize>(
    mut word: [u8; N],
    length: usize,
    count: usize,
    rng: &mut Rng,
) -> [u8; N] {
    for index in rng.choose_multiple(0..length, count) {
        let value = bit(&word, index);
        set_bit(&mut word, index, !value);
    }
    word
}

fn error_pattern(length: usize, count: usize, rng: &mut Rng) -> u32 {
    u32::from_be_bytes(damage([0; 4], length, count, rng)) >> (32 - length)
}

#[test]
fn short_codes_give_the_known_words_and_correct_what_they_promise() {
    assert_eq!(SLOT_TYPE.encode(0x13), 0x132B2);
    assert_eq!(EMB.encode(0b000_1001), 0x1391);
    let mut rng = Rng::with_seed(1);
    for data in 0..=u8::MAX {
        for errors in 0..=4 {
            let received = SLOT_TYPE.encode(data) ^ error_pattern(20, errors, &mut rng);
            assert_eq!(SLOT_TYPE.decode(received), (errors <= 3).then_some((data, errors as u32)));
        }
        for errors in 0..=3 {
            let received = EMB.encode(data / 2) ^ error_pattern(16, errors, &mut rng);
            assert_eq!(EMB.decode(received), (errors <= 2).then_some((data / 2, errors as u32)));
        }
    }
}

#[test]
fn an_alarm_block_makes_the_known_burst() {
    assert_eq!(
        burst::block(1, DataType::CSBK, &array("a7100300002329018705c7d7")),
        array("41f983790c5a290d05025de004cdff57d75df5dacbc345402648064606191c1395")
    );
}

#[test]
fn bptc_corrects_any_three_errors() {
    let mut rng = Rng::with_seed(2);
    for round in 0..2000 {
        let block = random(&mut rng);
        let decoded = bptc::decode(&damage(bptc::encode(&block), 196, round % 4, &mut rng));
        assert_eq!(decoded.block, block);
        assert!(decoded.consistent);
        // One bit of the 196 is unused.
        assert!(decoded.corrected == (round % 4 > 0) || round % 4 == 1);
    }
}

#[test]
fn reed_solomon_gives_the_parity_of_real_radios() {
    let lc = array("03000000270630b43c");
    assert_eq!(reed_solomon::encode(&lc, 0x96)[9..], bytes("5dcfc1"));
    assert_eq!(reed_solomon::encode(&lc, 0x99)[9..], bytes("52c0ce"));
    assert_eq!(reed_solomon::correct(&reed_solomon::encode(&lc, 0x96), 0x99), None);
}

#[test]
fn reed_solomon_corrects_one_byte_and_refuses_two() {
    let mut rng = Rng::with_seed(3);
    for round in 0..1500 {
        let block = reed_solomon::encode(&random(&mut rng), 0x96);
        let mut received = block;
        for index in rng.choose_multiple(0..12, round % 3) {
            received[index] ^= rng.u8(1..);
        }
        assert_eq!(reed_solomon::correct(&received, 0x96), (round % 3 < 2).then_some(block));
    }
}

#[test]
fn embedded_link_control_matches_the_known_fragments() {
    for (lc, fragments) in [
        ("00000000086520baf8", [0x0a00_030a, 0x170a_0605, 0x0c11_2200, 0x0522_3f3a]),
        ("000080002329018705", [0x0a03_1805, 0x0548_1112, 0x0006_094e, 0x0c4d_1e44]),
    ] {
        assert_eq!(embedded::encode(&array(lc)), fragments);
        assert_eq!(embedded::decode(&fragments), Some((array(lc), 0)));
    }
}

#[test]
fn embedded_link_control_corrects_three_errors_and_is_never_wrong_with_four() {
    let mut rng = Rng::with_seed(4);
    for round in 0..5000 {
        let (lc, errors) = (random(&mut rng), round % 5);
        let pattern = damage([0; 16], 128, errors, &mut rng);
        let mut fragments = embedded::encode(&lc);
        for (fragment, error) in fragments.iter_mut().zip(pattern.as_chunks().0) {
            *fragment ^= u32::from_be_bytes(*error);
        }
        let decoded = embedded::decode(&fragments);
        assert!(decoded == Some((lc, errors as u32)) || errors == 4 && decoded.is_none());
    }
}

#[test]
fn crcs_match_those_of_real_radios() {
    let mut radio_check = bytes("a410000028ecaf28f0c2 0af5");
    assert!(checksum::is_sealed(&radio_check, DataType::CSBK.mask()));
    assert!(!checksum::is_sealed(&radio_check, DataType::DATA_HEADER.mask()));
    radio_check[4] ^= 1;
    assert!(!checksum::is_sealed(&radio_check, DataType::CSBK.mask()));

    let message = bytes("d6790062620003bf00070000 0000000000000000");
    assert_eq!(checksum::message_crc(&message), array("210b9a3d"));
    let block = bytes("00000000000000000000000023d3d9bd");
    assert_eq!(checksum::confirmed_block_crc(&block, 1, 0x1FF), 0xBE);
}

#[test]
fn trellis_matches_a_real_burst_and_corrects_an_error() {
    let data = array("02be00000000000000000000000023d3d9bd");
    assert_eq!(
        burst::data(5, DataType::RATE_THREE_QUARTERS, &trellis::CODE.encode(&data)),
        array("2522222222a632b222222222560dff57d75df5dce2822222222791522222222c11")
    );
    let mut rng = Rng::with_seed(5);
    let recovered = (0..400).filter(|round| {
        let (data, errors) = (random(&mut rng), round % 2);
        trellis::CODE.decode(&damage(trellis::CODE.encode(&data), 196, errors, &mut rng))
            == (data, errors as u32)
    });
    assert_eq!(recovered.count(), 400);
}
