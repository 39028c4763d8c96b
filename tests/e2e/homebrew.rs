//! The Homebrew link with a login, at either end of it, and a link that is deaf.

use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{Channel, Talkgroup, UnitNumber};
use nix::sys::signal::Signal;
use sha2::{Digest, Sha256};

use crate::decode::radio;
use crate::support::{BOB, FIRE, Station, linked, site};

const TALKGROUP: Talkgroup = Talkgroup(9001);
const LOGIN: &str = "kind = 'dmr-homebrew'\npassword = 'example'\nunit_id = 109000\n";

/// The burst that acknowledges radio 100101 from 109000, with colour code 1.
const ACKNOWLEDGEMENT: &str = "656b0648869007010cd299a484cdff57d75df5dac81f21e8882b89812b010b83f2";

fn packet(tag: &str, id: u32, rest: &[u8]) -> Vec<u8> {
    [tag.as_bytes(), &id.to_be_bytes(), rest].concat()
}

fn key(salt: &[u8], password: &str) -> Vec<u8> {
    Sha256::digest([salt, password.as_bytes()].concat()).to_vec()
}

#[test]
fn as_master_it_hears_only_repeaters_that_logged_in_and_alarms_them_all() {
    let (mut gateway, peer) = linked(&format!("{LOGIN}role = 'master'\nlisten = '127.0.0.1:0'\n"));
    let link = gateway.link("site-1");
    let log_in = |id, password, answer| {
        let repeater = Station::new();
        repeater.send(link, &packet("RPTL", id, &[]));
        let salt = repeater.expect(b"RPTACK").0.split_off(6);
        for step in [packet("RPTK", id, &key(&salt, password)), packet("RPTC", id, &[b' '; 294])] {
            repeater.send(link, &step);
            assert_eq!(repeater.expect(b"").0, packet(answer, id, &[]));
        }
        repeater
    };
    let alarm = |unit, site| {
        Radio::on(UnitNumber(unit), Channel { site, slot: 1, access_code: 1 }).alarm(TALKGROUP)
    };
    log_in(3, "wrong", "MSTNAK").send(link, &alarm(100_666, 3));
    let repeaters = [1, 2].map(|id| log_in(id, "example", "RPTACK"));

    repeaters[1].send(link, &alarm(100_101, 2));
    assert_eq!(peer.next_alert(), ("dmr-100101".into(), FIRE.into()));
    assert_eq!(hex::encode(&repeaters[1].expect(b"DMRD").0[20..53]), ACKNOWLEDGEMENT);

    peer.notify(FIRE, BOB, true);
    for (repeater, id) in repeaters.iter().zip(1..) {
        // From 109000 to group 9001 on slot 1. An acknowledgement here would come first.
        let first = repeater.expect(b"DMRD").0;
        assert_eq!(hex::encode(&first[5..16]), format!("01a9c8002329{id:08x}23"));
    }
    gateway.stop(Signal::SIGTERM);
    assert_eq!(repeaters[0].expect(b"MSTCL").0, packet("MSTCL", 1, &[]));
    assert!(peer.take_messages().is_empty());
}

#[test]
fn as_peer_it_logs_in_again_when_the_master_has_forgotten_it() {
    let (master, id) = (Station::new(), 310_099);
    let (mut gateway, peer) = linked(&format!(
        "{LOGIN}role = 'peer'\nrepeater_id = {id}\nlisten = '127.0.0.1:0'\nremote = '{}'\n",
        master.address()
    ));
    let admit = |salt: &[u8]| {
        let link = master.expect(&packet("RPTL", id, &[])).1;
        master.send(link, &[b"RPTACK", salt].concat());
        assert_eq!(master.expect(b"RPTK").0, packet("RPTK", id, &key(salt, "example")));
        master.send(link, &packet("RPTACK", id, &[]));
        assert_eq!(master.expect(b"RPTC").0.len(), 302);
        master.send(link, &packet("RPTACK", id, &[]));
        link
    };
    let link = admit(b"salt");
    master.send(link, &packet("MSTNAK", id, &[]));
    admit(b"more");

    Station::new().send(link, &radio(100_666).alarm(TALKGROUP));
    master.send(link, &radio(100_101).alarm(TALKGROUP));
    assert_eq!(peer.next_alert(), ("dmr-100101".into(), FIRE.into()));
    let answer = master.expect(b"DMRD").0;
    assert_eq!(hex::encode(&answer[20..53]), ACKNOWLEDGEMENT);
    assert_eq!(answer[11..15], id.to_be_bytes());

    gateway.stop(Signal::SIGTERM);
    assert_eq!(master.expect(b"RPTCL").0, packet("RPTCL", id, &[]));
    assert!(peer.take_messages().is_empty());
}

#[test]
fn a_link_whose_checksums_all_fail_is_reported_deaf_and_raises_nothing_until_one_passes() {
    let (gateway, peer, mut repeater) = site("");
    let mut spoiled = radio(100_666).alarm(TALKGROUP);
    spoiled[20..32].fill(0x5A);
    (0..16).for_each(|_| repeater.send(&spoiled));
    gateway.wait_for_log("link site-1 is deaf");

    repeater.call(100_101, &Call::emergency(TALKGROUP));
    assert_eq!(peer.next_alert(), ("dmr-100101".into(), FIRE.into()));
}
