//! Both IP Site Connect links, from a repeater's packet to the SIP alert.

use hmac::{Hmac, KeyInit, Mac};
use nix::sys::signal::Signal;
use sha1::Sha1;

use crate::decode::{FIRE as TALKGROUP, radio};
use crate::support::{BOB, FIRE, Station, linked};

/// The header of an emergency call from radio 100101 to group 9001.
pub const MOTOTRBO_HEADER: &str = "80 00000002 01 018705 002329 02 00001234 20 80dd0001 00000000 \
    00000000 0180000a800a0060 000080002329018705c407e2 00110000";

fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

/// With the digest for the key 12345.
fn signed(digits: &str) -> Vec<u8> {
    let hmac = Hmac::<Sha1>::new_from_slice(&bytes(&format!("{:040}", 12345))).unwrap();
    [&bytes(digits), &hmac.chain_update(bytes(digits)).finalize().into_bytes()[..10]].concat()
}

fn hytera_alarm(unit: u32) -> Vec<u8> {
    let mut packet = bytes("5a5a5a5a 00000000 41000501 02000000 2222 3333 1111 0000 4000");
    packet.extend(radio(unit).alarm(TALKGROUP)[20..54].chunks(2).flat_map(|it| [it[1], it[0]]));
    [packet, bytes("0000 0100 29230000"), unit.to_le_bytes().into()].concat()
}

#[test]
fn a_hytera_link_raises_its_remotes_alarm_and_never_transmits() {
    let repeater = Station::new();
    let (mut gateway, peer) = linked(&format!(
        "kind = 'dmr-hytera-ipsc'\nlisten = '127.0.0.1:0'\nremote = '{}'\n",
        repeater.address()
    ));
    let link = gateway.link("site-1");
    Station::new().send(link, &hytera_alarm(100_666));
    repeater.send(link, &hytera_alarm(100_101));
    assert_eq!(peer.next_alert(), ("dmr-100101".into(), FIRE.into()));
    gateway.wait_for_log("its sender may not use this DMR link");

    peer.notify(FIRE, BOB, true);
    assert!(gateway.stop(Signal::SIGTERM).success());
    assert!(repeater.take_waiting().is_empty() && peer.take_messages().is_empty());
}

#[test]
fn a_mototrbo_peer_registers_with_each_repeater_and_raises_only_what_is_signed() {
    let (master, repeater) = (Station::new(), Station::new());
    let (mut gateway, peer) = linked(&format!(
        "kind = 'dmr-mototrbo-ipsc'\nrole = 'peer'\nrepeater_id = 310001\npassword = '12345'\n\
         listen = '127.0.0.1:0'\nremote = '{}'\n",
        master.address()
    ));
    let link = master.expect(&signed("90 0004baf1 6a 0000a01c 04020401")).1;
    master.send(link, &signed("91 00000001 6a 0000801d 0001 04020401"));
    master.expect(&signed("92 0004baf1"));
    let port = repeater.address().port();
    master.send(link, &signed(&format!("93 00000001 000b 00000002 7f000001 {port:04x} 6a")));
    repeater.expect(&signed("94 0004baf1 04020401"));
    repeater.send(link, &signed("95 00000002 04020401"));

    repeater.send(link, &bytes(MOTOTRBO_HEADER));
    Station::new().send(link, &signed(MOTOTRBO_HEADER));
    gateway.wait_for_log("count=2");
    assert!(peer.take_messages().is_empty());
    repeater.send(link, &signed(MOTOTRBO_HEADER));
    assert_eq!(peer.next_alert(), ("dmr-100101".into(), FIRE.into()));

    gateway.stop(Signal::SIGTERM);
    for station in [master, repeater] {
        station.expect(&signed("9a 0004baf1"));
    }
}
