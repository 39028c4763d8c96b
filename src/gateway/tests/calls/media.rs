//! The floor and the speech, as negotiated.

use super::*;

fn edit_sdp(scene: &mut Scene, user: &'static str, old: &str, new: &str) {
    scene.phone(user).sdp = scene.phone(user).sdp.replace(old, new);
}

#[test]
fn an_implicit_request_is_granted_after_the_ack_and_later_members_are_told() {
    let mut scene = Scene::new(&[], &[CAROL]);
    edit_sdp(&mut scene, BOB, "mc_priority=5", "mc_implicit_request;mc_floor_ssrc=1094795585");
    assert!(scene.offer(BOB, &[], EMERGENCY).text.contains("mc_implicit_request"));
    assert_eq!(scene.heard(), NOTHING);
    scene.acknowledge(BOB);
    assert_eq!(&scene.media.sent[0].bytes[4..8], b"AAAA");
    scene.agree();
    assert_eq!(scene.heard(), ["bob granted!", "carol taken!"]);
    scene.wait(4.0);
    assert_eq!(scene.heard(), ["bob idle!", "carol idle!"]);
    scene.finish();
}

#[test]
fn an_upgrade_or_an_open_alert_pre_empts_the_talker() {
    for upgrades in [true, false] {
        let mut scene = Scene::in_call(&[], &[]);
        scene.press(CAROL, FLOOR_REQUEST);
        assert_eq!(scene.press(BOB, FLOOR_REQUEST), ["bob deny"]);
        let _ = if upgrades { scene.call(BOB, EMERGENCY) } else { scene.member_alert(BOB, true) };
        scene.heard();
        let mark = if upgrades { "!" } else { "" };
        let expected =
            ["bob granted", "carol revoke", "carol taken"].map(|it| format!("{it}{mark}"));
        assert_eq!(scene.press(BOB, FLOOR_REQUEST), expected);
        assert_eq!(scene.say(CAROL, "still me"), NOTHING);
        assert_eq!(scene.say(BOB, "help"), ["carol help"]);
        scene.finish();
    }
}

#[test]
fn the_talk_timer_is_the_configured_one() {
    let mut scene = Scene::in_call(&[("#end", "[timers]\nfloor_talk = '3s'")], &[]);
    scene.press(BOB, FLOOR_REQUEST);
    scene.wait(3.0);
    assert_eq!(scene.heard(), ["bob revoke", "bob idle", "carol idle"]);
    scene.finish();
}

#[test]
fn media_is_taken_only_from_the_negotiated_address_and_only_if_it_is_rtp() {
    let mut scene = Scene::in_call(&[], &[]);
    let [speech, floor] = media_of(BOB);
    let elsewhere =
        |address: SocketAddr| [(address.ip(), 9).into(), ([192, 0, 2, 98], address.port()).into()];
    for from in elsewhere(floor) {
        scene.transmit_from(BOB, Stream::Floor, from, FLOOR_REQUEST);
    }
    assert_eq!(scene.heard(), NOTHING);
    scene.press(BOB, FLOOR_REQUEST);
    for from in elsewhere(speech) {
        scene.transmit_from(BOB, Stream::Speech, from, &rtp("forged"));
    }
    for junk in [&b""[..], b"\x80\x60", b"plain text, and long", FLOOR_RELEASE] {
        scene.transmit_from(BOB, Stream::Speech, speech, junk);
    }
    assert_eq!(scene.say(BOB, "hello"), ["carol hello"]);
    scene.finish();
}

#[test]
fn a_re_invite_moves_or_holds_a_members_media() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.press(BOB, FLOOR_REQUEST);
    edit_sdp(&mut scene, CAROL, "a=rtpmap", "a=inactive\r\na=rtpmap");
    scene.call(CAROL, &[]);
    assert_eq!(scene.say(BOB, "hello"), NOTHING);

    // Without an offer in the INVITE, the answer comes in the ACK.
    let invite = scene.phone(CAROL).request("INVITE", &[], &[]);
    assert!(scene.submit(CAROL, invite).text.contains("a=sendrecv"));
    let ack = scene.phone(CAROL).request("ACK", &[], &[("application/sdp", &phone_of(DAVE).sdp)]);
    scene.send(COUNTY, ack);
    assert_eq!(scene.say(BOB, "hello"), ["dave hello"]);
    scene.finish();
}

#[test]
fn speech_is_unchanged_but_for_a_payload_type_that_a_listener_numbers_otherwise() {
    let mut scene = Scene::in_call(&[], &[]);
    edit_sdp(&mut scene, DAVE, "96\r\na=rtpmap:96", "99\r\na=fmtp:99 octet-align=1\r\na=rtpmap:99");
    assert_eq!(verdict(&scene.call(DAVE, &[])), "488");
    edit_sdp(&mut scene, DAVE, "octet-align=1", "octet-align=0");
    scene.call(DAVE, &[]);
    scene.press(BOB, FLOOR_REQUEST);
    let (from, mut packet) = (media_of(BOB)[0], rtp("hello"));
    scene.transmit_from(BOB, Stream::Speech, from, &packet);
    assert_eq!(scene.media.sent[0].bytes, packet);
    packet[1] = 99;
    assert_eq!(scene.media.sent[1].bytes, packet);
    scene.finish();
}

#[test]
fn a_member_without_a_floor_stream_listens() {
    let mut scene = Scene::in_call(&[], &[]);
    edit_sdp(&mut scene, DAVE, "m=application 4005", "m=application 0");
    scene.call(DAVE, &[]);
    assert_eq!(scene.press(DAVE, FLOOR_REQUEST), NOTHING);
    scene.press(BOB, FLOOR_REQUEST);
    assert_eq!(scene.say(BOB, "hello"), ["carol hello", "dave hello"]);
    scene.finish();
}

#[test]
fn behind_nat_the_sdp_names_the_advertised_address() {
    let mut scene = Scene::new(&[("#end", "[sip]\nadvertise = '198.51.100.7'")], &[]);
    assert!(scene.call(BOB, EMERGENCY).text.contains("c=IN IP4 198.51.100.7\r\n"));
    scene.finish();
}
