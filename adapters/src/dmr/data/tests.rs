use fastrand::Rng;

use super::*;
use crate::dmr::codes::trellis;
use crate::dmr::tests::{is_near, kinds, sealed};
use crate::dmr::{BURST_FORMAT, Burst, burst};
use crate::testing::{bytes, decode};

const PRIVATE: Addresses = Addresses { source: 3_191_868, destination: 9990, to_group: false };
const FORMATS: [TextFormat; 3] = [TextFormat::Motorola, TextFormat::Standard, TextFormat::Hytera];
const WITHOUT_MASK: DataType = DataType(5);
const LRRP_REPORT: &str = "0d0f 22042468ace0 66 118ecd8d 118ad47b";

fn bursts(blocks: Vec<(DataType, Block)>) -> Vec<Burst> {
    blocks.iter().map(|(data_type, block)| burst::block(1, *data_type, block)).collect()
}

/// The events other than the header's own.
fn contents(bursts: Vec<Burst>) -> Vec<EventKind> {
    kinds(bursts).into_iter().filter(|kind| *kind != EventKind::Heard).collect()
}

fn header(digits: &str) -> Burst {
    burst::block(1, DataType::DATA_HEADER, &sealed(DataType::DATA_HEADER, digits))
}

#[test]
fn texts_have_the_known_payloads() {
    let help = "480045004c005000";
    let expected = [
        format!("0010a00085040d000a00{help}"),
        format!("000d000a{help}"),
        format!("0000{help}0000"),
    ];
    for (format, expected) in FORMATS.into_iter().zip(expected) {
        assert_eq!(format.payload(5, "HELP"), bytes(&expected));
    }
}

#[test]
fn messages_have_the_headers_and_blocks_of_real_radios() {
    let addresses = Addresses { source: 2_308_094, destination: 2_308_092, to_group: false };
    let message = unconfirmed(COMPRESSED_UDP, addresses, bytes("d6790062620003bf0007"));
    let real = "023a2337fc2337fe820081a3 d6790062620003bf00070000 0000000000000000210b9a3d";
    assert_eq!(message.iter().flat_map(|(_, block)| *block).collect::<Vec<_>>(), bytes(real));
    // It acknowledges a text, and is none itself.
    assert_eq!(contents(bursts(message)), []);

    let header = |format, length| text(format, PRIVATE, 0, &"x".repeat(length))[0].1;
    assert_eq!(header(TextFormat::Hytera, 11)[..], bytes("0da300270630b43c05303afd"));
    assert_eq!(header(TextFormat::Standard, 12)[..], bytes("024000270630b43c85002b54"));
}

#[test]
fn ip_packets_have_dmr_addresses_and_good_checksums() {
    let to_group = Addresses { source: 109_000, destination: 9001, to_group: true };
    let expected = "4500001f000100004011c0da 0c01a9c8e1002329 0fa70fa7000b5332 6f6464";
    assert_eq!(ip::write(to_group, 4007, 1, b"odd"), bytes(expected));
}

#[test]
fn texts_of_any_length_come_back_cut_to_what_a_radio_takes() {
    for (format, length) in FORMATS.into_iter().flat_map(|it| [1, 2, 87, 138, 500].map(|n| (it, n)))
    {
        let sent = text(format, PRIVATE, 200, &"é".repeat(length));
        assert_eq!(contents(bursts(sent)), [EventKind::Text("é".repeat(length.min(138)))]);
    }
    let sent = text(TextFormat::Motorola, PRIVATE, 0, "a\0b\n🚒");
    assert_eq!(contents(bursts(sent)), [EventKind::Text("a b ?".to_owned())]);
}

#[test]
fn a_message_with_a_wrong_or_missing_block_says_nothing() {
    let mut message = text(TextFormat::Standard, PRIVATE, 0, "Evacuate now");
    message[4].1[0] ^= 1;
    assert_eq!(decode(BURST_FORMAT, bursts(message.clone())).1.rejected, 1);
    assert_eq!(contents(bursts(message.clone())), []);
    message.remove(4);
    assert_eq!(contents(bursts(message)), []);
}

#[test]
fn a_confirmed_report_is_read_at_each_rate_and_after_a_block_is_sent_again() {
    let rates =
        [(DataType::RATE_HALF, 10), (DataType::RATE_THREE_QUARTERS, 16), (DataType::RATE_ONE, 22)];
    for (rate, size) in rates {
        let mut data = ip::write(PRIVATE, location::LRRP_PORT, 0, &bytes(LRRP_REPORT));
        let padding = (data.len() + 4).next_multiple_of(size) - data.len() - 4;
        data.resize(data.len() + padding, 0);
        data.extend(checksum::message_crc(&data));
        let block = |(data, serial): (&[u8], u8)| {
            let crc = checksum::confirmed_block_crc(data, serial, rate.mask());
            let block = [&(u16::from(serial) << 9 | crc).to_be_bytes(), data].concat();
            let payload = match size {
                10 => crate::dmr::codes::bptc::encode(&block.try_into().unwrap()),
                16 => trellis::CODE.encode(&block.try_into().unwrap()),
                _ => {
                    let (first, second) = (hex::encode(&block[..12]), hex::encode(&block[12..]));
                    bytes(&format!("{first}0{second}0")).try_into().unwrap()
                }
            };
            burst::data(1, rate, &payload)
        };
        let mut blocks: Vec<Burst> = data.chunks(size).zip(0..).map(block).collect();
        let start =
            format!("{:02x}{:02x} 002706 30b43c", 0x43 | padding & 0x10, 0x40 | padding & 0xF);
        blocks.insert(0, header(&format!("{start} {:02x}08", 0x80 | blocks.len())));
        assert!(is_near(&contents(blocks.clone())[0], 12.345_345, 24.668_866));

        let lost = blocks.remove(2);
        assert_eq!(contents(blocks.clone()), []);
        blocks.extend([header(&format!("{start} 0108")), lost]);
        assert!(is_near(&contents(blocks)[0], 12.345_345, 24.668_866));
    }
}

#[test]
fn compressed_headers_name_a_port_by_index_or_in_full() {
    let read = |digits: &str| contents(bursts(unconfirmed(COMPRESSED_UDP, PRIVATE, bytes(digits))));
    let hi = [EventKind::Text("Hi".to_owned())];
    assert_eq!(read("0001 00 6262 000ce00085040d000a0048006900"), hi);
    assert_eq!(read("0001 00 0101 000d000a48006900"), hi);
    assert!(is_near(
        &read(&format!("0001 00 0000 0fa10fa1 {LRRP_REPORT}"))[0],
        12.345_345,
        24.668_866
    ));
}

#[test]
fn lrrp_has_signs_a_radius_and_reports_without_a_fix() {
    let read = |digits| location::read_lrrp(&bytes(digits));
    let position = read("0715 2201 07 34 1f4dbc7780 51 918ecd8d ee752b85 8102 40").unwrap();
    assert!(is_near(&EventKind::Position(position), -12.345_345, -24.668_866));
    assert_eq!(position.accuracy_m, Some(130.5));
    for no_position in [
        "0d0b 3710 66 118ecd8d 118ad47b",
        "0d09 66 00000000 00000000",
        "0d09 66 118ecd8d",
        "0909 66 118ecd8d 118ad47b",
    ] {
        assert_eq!(read(no_position), None, "{no_position}");
    }
}

#[test]
fn unified_data_transport_carries_positions_and_texts() {
    let read = |content: &str, padding: u8, data: &str| {
        let block = burst::block(1, DataType::RATE_HALF, &sealed(WITHOUT_MASK, data));
        contents(vec![header(&format!("000{content} 002706 30b43c {:02x}1a", padding << 3)), block])
    };
    assert!(is_near(&read("5", 0, "700c334e7809168852f0")[0], 48.85837, 2.29448));
    assert!(is_near(&read("5", 0, "100c334e7809168852f0")[0], -48.85837, -2.29448));
    assert_eq!(read("5", 0, "600c334e7809168852f0"), [], "no fix");
    assert_eq!(read("5", 0, "f00c334e7809168852f0"), [], "encrypted");
    assert_eq!(read("4", 16, "4869ffffffffffffffff"), [EventKind::Text("Hi".to_owned())]);
    assert_eq!(read("7", 12, "00480069ffffffffffff"), [EventKind::Text("Hi".to_owned())]);
}

#[test]
fn damage_that_the_crc_has_not_seen_causes_no_panic() {
    let mut rng = Rng::with_seed(8);
    let packets = [
        (IP, ip::write(PRIVATE, text::MOTOROLA_PORT, 0, &TextFormat::Motorola.payload(0, "Hi"))),
        (IP, ip::write(PRIVATE, location::LRRP_PORT, 0, &bytes(LRRP_REPORT))),
        (COMPRESSED_UDP, bytes(&format!("0001 00 0000 0fa10fa1 {LRRP_REPORT}"))),
    ];
    let mut read = 0;
    for (service, packet) in packets.iter().cycle().take(30_000) {
        let mut packet = packet[..rng.usize(1..packet.len() * 2).min(packet.len())].to_vec();
        let index = rng.usize(..packet.len());
        packet[index] = rng.u8(..);
        let blocks = unconfirmed(*service, PRIVATE, packet);
        let mut message = Message::begin(&blocks[0].1, None).unwrap();
        let last = blocks[1..].iter().map(|(rate, block)| message.add(*rate, block)).last();
        read += usize::from(matches!(last, Some(Progress::Whole(Some(_)))));
    }
    assert!((1..30_000).contains(&read));
}
