//! A Quantar station, through a STUN tunnel and through the USB adapter.

use tempfile::TempDir;

use crate::support::{BASE, BOB, FIRE, Gateway, Peer, Wire, bytes};

pub const RADIO: &str = "sip:p25-1234567@iwf.example.org";

/// The worked examples: unit 1234567 in group 1234.
const ALARM: &str = "A700 000000 04D2 12D687 81BC";
const ACKNOWLEDGEMENT: &str = "A000 A7 00FFFFFC 12D687 CEB5";
const CANCEL: &str = "A300 A7 00 0004D2 12D687 6D78";
/// From unit 1234568.
const MAN_DOWN: &str = "A700 010000 04D2 12D688 3780";

fn record(block: &str) -> String {
    format!("A1 02 04 0C 0F 00000000 {block} 000000")
}

fn tunnelled(block: &str) -> Vec<u8> {
    bytes(&format!("08310000 001A 65 FD03 {}", record(block)))
}

fn adapted(block: &str) -> Vec<u8> {
    bytes(&format!("FE1C3100 {}", record(block)))
}

/// A gateway whose one link has `keys`, and [`FIRE`] on talkgroup 1234.
pub fn start(folder: TempDir, keys: &str) -> (Gateway, Peer) {
    let peer = Peer::start();
    let link = format!(
        "[[link]]\nname = \"site\"\n{keys}\ndefault_group = \"{FIRE}\"\n\
         [[group]]\nid = \"{FIRE}\"\ntalkgroups = [{{ link = \"site\", id = 1234 }}]\n"
    );
    (Gateway::start_in(folder, &[BASE, &peer.config(), &link].concat()), peer)
}

#[track_caller]
pub fn expect_alert(peer: &Peer, user: &str, is_raised: bool) {
    let message = peer.next_message();
    let values = ["mcptt-request-uri", "mcptt-calling-user-id", "alert-ind"];
    let expected = [FIRE, user, &is_raised.to_string()].map(str::to_owned).map(Some);
    assert_eq!(values.map(|name| message.value(name).map(str::to_owned)), expected);
}

fn through_a_router(unit_id: u32) -> (Gateway, Peer, Wire) {
    let keys = format!("kind = \"p25-stun\"\nlisten = \"127.0.0.1:0\"\nunit_id = {unit_id}");
    let (gateway, peer) = start(TempDir::new().unwrap(), &keys);
    let router = Wire::connect(gateway.link("site"));
    router.send(&bytes("08310000 0002 65 FD3F"));
    router.expect(&bytes("08310000 0002 65 FD73"));
    (gateway, peer, router)
}

fn through_the_adapter(unit_id: u32) -> (Gateway, Peer, Wire) {
    let folder = TempDir::new().unwrap();
    let answer_polls = |input: &mut Vec<u8>| match std::mem::take(input).ends_with(&[0xFE, 3, 1]) {
        true => bytes("FE0C01 48 02 00000000000A00"),
        false => Vec::new(),
    };
    let adapter = Wire::serial(&folder.path().join("v24"), Box::new(answer_polls));
    let (gateway, peer) =
        start(folder, &format!("kind = \"p25-stun\"\ndevice = \"v24\"\nunit_id = {unit_id}"));
    adapter.expect(&bytes("FE0301"));
    (gateway, peer, adapter)
}

type Wiring = (fn(u32) -> (Gateway, Peer, Wire), fn(&str) -> Vec<u8>);

const WIRINGS: [Wiring; 2] = [(through_a_router, tunnelled), (through_the_adapter, adapted)];

#[test]
fn each_copy_of_an_alarm_is_acknowledged_for_one_alert_and_the_radio_cancels_it() {
    for (connect, wrap) in WIRINGS {
        let (_gateway, peer, station) = connect(9000);
        station.send(&wrap(ALARM));
        expect_alert(&peer, RADIO, true);
        station.expect(&wrap(ACKNOWLEDGEMENT));
        station.send(&wrap(ALARM));
        station.expect(&wrap(ACKNOWLEDGEMENT));

        station.send(&wrap(CANCEL));
        expect_alert(&peer, RADIO, false);
        station.send(&wrap(MAN_DOWN));
        expect_alert(&peer, "sip:p25-1234568@iwf.example.org", true);
    }
}

#[test]
fn an_alert_from_mcptt_goes_on_the_air_as_an_alarm_from_the_gateways_id() {
    for (connect, wrap) in WIRINGS {
        let (_gateway, peer, station) = connect(1_234_567);
        peer.notify(FIRE, BOB, true);
        station.expect(&wrap(ALARM));
    }
}

#[test]
fn another_consoles_acknowledgement_is_recorded() {
    let (gateway, peer, router) = through_a_router(9000);
    peer.withhold_receipts(true);
    router.send(&tunnelled(ALARM));
    expect_alert(&peer, RADIO, true);
    router.send(&tunnelled(ACKNOWLEDGEMENT));
    gateway.wait_for_log("acknowledged: by radio console on site");
}
