//! Setting up, joining, leaving and refusing calls.

use super::*;

#[test]
fn a_prearranged_call_invites_the_other_affiliated_members() {
    let mut scene = Scene::new(&[], &[BOB, CAROL, DAVE]);
    let answer = scene.call_with(BOB, &["Supported: timer"], &[]);
    let contact = answer.header("Contact").unwrap();
    assert!(contact.starts_with("<sip:session-") && contact.ends_with(";isfocus"), "{contact}");
    assert!(contact.contains(";+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service"));
    assert_eq!(
        ["Require", "Session-Expires", "Supported"].map(|name| answer.header(name).unwrap()),
        ["timer", "1800;refresher=uac", "tdialog"]
    );

    let [carols, daves] = scene.requests();
    assert_eq!(
        [scene.line(&carols), scene.line(&daves)],
        ["INVITE carol: bob mcpttp.0", "INVITE dave: bob mcpttp.0"]
    );
    assert_eq!([carols.to.to_string(), daves.to.to_string()], [COUNTY, CITY]);
    assert_eq!(
        ["Contact", "Session-Expires", "P-Asserted-Identity"]
            .map(|name| carols.header(name).unwrap()),
        [contact, "1800", "<sip:controlling@iwf.example.org>"]
    );
    assert_eq!(carols.text.matches("\r\nAccept-Contact: ").count(), 2);
    assert_eq!(
        (carols.value("session-type"), carols.value("mcptt-calling-group-id")),
        (Some("prearranged"), Some(OWN))
    );
    assert!(carols.text.find("application/sdp") < carols.text.find(INFO));
    scene.pick_up(&carols);
    scene.pick_up(&daves);
    scene.assert_legs(3);
    assert!(!scene.group(OWN).emergency);
    scene.finish();
}

#[test]
fn a_call_goes_on_without_its_initiator_and_ends_with_one_member_left() {
    let mut scene = Scene::in_call(&[], &[]);
    assert_eq!(verdict(&scene.call(DAVE, &[])), "200");
    assert_eq!(scene.hang_up(BOB), Some(200));
    assert_eq!(scene.agree(), NOTHING);
    scene.hang_up(DAVE);
    assert_eq!(scene.agree(), ["BYE carol:"]);
    scene.assert_legs(0);
    assert_eq!(scene.hang_up(CAROL), Some(481));
}

#[test]
fn a_member_rejoins_by_the_session_identity_in_place_of_an_old_dialog() {
    let mut scene = Scene::in_call(&[], &[]);
    let old = scene.phones.remove(CAROL).unwrap();
    let no_group = [("mcptt-request-uri", "")];
    scene.phone(CAROL).target.clone_from(&old.target);
    assert_eq!(verdict(&scene.call(CAROL, &no_group)), "200");
    let bye = scene.one();
    assert!(bye.method() == "BYE" && old.owns(&bye));
    scene.assert_legs(2);
    scene.hang_up(BOB);
    scene.phone(DAVE).target = old.target;
    assert_eq!(verdict(&scene.call(DAVE, &no_group)), "404");
    scene.assert_legs(0);
}

#[test]
fn a_chat_group_is_joined_and_is_invited_only_in_an_emergency() {
    let mut scene = Scene::new(&[CHAT], &[CAROL]);
    assert_eq!(verdict(&scene.call(BOB, &[])), "200");
    assert_eq!(scene.group(OWN).affiliated, 2);
    scene.affiliate(&[DAVE]);
    assert_eq!(scene.agree(), NOTHING);
    scene.call(BOB, EMERGENCY);
    assert_eq!(
        scene.agree_for_good(),
        [
            "INVITE carol: bob alert=false emergency=true mcpttp.15",
            "INVITE dave: bob alert=false emergency=true mcpttp.15"
        ]
    );
    scene.hang_up(BOB);
    scene.hang_up(CAROL);
    scene.assert_legs(1);
    scene.finish();
}

#[test]
fn a_served_client_calls_under_its_own_id_and_is_called_at_its_address() {
    let mut scene = Scene::new(&[], &[BOB]);
    scene.call(CONSOLE, &[&[("mcptt-calling-user-id", CAROL)], ALERT].concat());
    assert_eq!(scene.agree(), ["INVITE bob: console alert=true emergency=true mcpttp.15"]);
    assert_eq!(scene.alert().state, AlertState::Confirmed);
    scene.hang_up(BOB);
    scene.hang_up(CONSOLE);
    scene.call(BOB, EMERGENCY);
    let invite = scene.take_requests().into_iter().find(|sent| sent.method() == "INVITE").unwrap();
    assert!(
        invite.to.to_string() == DESK
            && invite.text.starts_with("INVITE sip:console@iwf.example.org ")
    );
    scene.pick_up(&invite);
    scene.finish();
}

#[test]
fn an_invite_is_refused_for_each_listed_reason() {
    type Pairs<'a> = &'a [(&'a str, &'a str)];
    let no_call = ("#bob", "allow_emergency_call = false");
    let unauthorised = "403 100 alert=false emergency=false";
    let cases: [(Pairs, Pairs, &str); 14] = [
        (&[], &[("mcptt-request-uri", "sip:nowhere@iwf.example.org")], "404 113"),
        (&[("#own", "disabled = true")], &[], "403 115"),
        (&[], &[("mcptt-calling-user-id", "sip:eve@mc.example.org")], "403 116"),
        (&[], &[("session-type", "chat")], "404 117"),
        (&[CHAT], &[("session-type", "prearranged")], "404 118"),
        (&[], &[("session-type", "private")], "403 100"),
        (&[], &[], "403 120"),
        (&[("#own", "preconfigured_use_only = true")], ALERT, "403 167"),
        (&[], &[("emergency-ind", "true")], "403 150"),
        (&[], &[ALERT[0], ALERT[1], PERIL[0]], "403 150"),
        (&[no_call], ALERT, unauthorised),
        (&[("#own", "allow_emergency_call = false")], EMERGENCY, unauthorised),
        (&[], PERIL, "403 100 imminentperil=false"),
        (&[], &[("mcptt-calling-user-id", DAVE), ALERT[0], ALERT[1]], "403"),
    ];
    for (changes, elements, expected) in cases {
        let mut scene = Scene::new(changes, &[CAROL]);
        assert_eq!(verdict(&scene.call(BOB, elements)), expected, "{elements:?}");
        assert!(scene.open().is_empty() && !scene.group(OWN).emergency && scene.agree().is_empty());
        scene.assert_legs(0);
    }
}

#[test]
fn an_invite_is_refused_for_its_headers_or_its_media() {
    let mut scene = Scene::new(&[], &[BOB, CAROL]);
    assert_eq!(verdict(&scene.call_with(BOB, &["Resource-Priority: mcpttp.15"], &[])), "403 100");
    let too_short = scene.call_with(BOB, &["Supported: timer", "Session-Expires: 30"], &[]);
    assert_eq!((too_short.status(), too_short.header("Min-SE")), (Some(422), Some("90")));
    for (old, new, expected) in [
        ("+g.3gpp.mcptt", "+g.3gpp.other", "403"),
        ("icsi-ref", "iari-ref", "403"),
        ("AMR-WB", "G722.1", "488"),
        ("m=audio", "m=video", "488"),
        ("application/sdp", "application/xyz", "488"),
    ] {
        let text = scene.phone(BOB).invite(&[], &[], &[]).text.replace(old, new);
        assert_eq!(verdict(&scene.submit(BOB, Message { text })), expected, "{new}");
    }
    scene.assert_legs(0);
}

#[test]
fn only_an_emergency_begins_a_prearranged_call_for_nobody() {
    let mut scene = Scene::new(&[], &[BOB]);
    assert_eq!(verdict(&scene.call(BOB, &[])), "480");
    assert_eq!(verdict(&scene.call(BOB, EMERGENCY)), "200");
    scene.affiliate(&[CAROL]);
    scene.agree();
    scene.hang_up(CAROL);
    assert_eq!(scene.agree(), NOTHING);
    scene.assert_legs(1);
    scene.finish();
}

#[test]
fn a_full_call_admits_only_an_emergency() {
    let mut scene = Scene::new(&[("#own", "max_participants = 2")], &[BOB, CAROL, DAVE]);
    scene.call(BOB, &[]);
    assert_eq!(scene.agree(), ["INVITE carol: bob mcpttp.0"]);
    assert_eq!(verdict(&scene.call(DAVE, &[])), "486 122");
    assert_eq!(verdict(&scene.call(DAVE, EMERGENCY)), "200");
    scene.finish();
}

#[test]
fn tng3_ends_a_call_but_not_during_an_emergency() {
    let mut scene = Scene::in_call(&[("#own", "max_call_duration = '1m'")], &[]);
    scene.wait(59.0);
    scene.call(BOB, EMERGENCY);
    scene.agree();
    scene.wait(299.9);
    assert_eq!(scene.agree(), NOTHING);
    scene.wait(0.1);
    assert_eq!(scene.agree().len(), 3);
    scene.wait(59.9);
    scene.assert_legs(2);
    scene.wait(0.1);
    assert_eq!(scene.agree(), ["BYE bob:", "BYE carol:"]);
    scene.assert_legs(0);
}

#[test]
fn deaffiliation_a_reload_and_a_stop_each_end_what_they_must() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.call(DAVE, &[]);
    scene.publish(DAVE, &["Expires: 0"], &presence(OWN, DAVE, ""));
    assert_eq!(scene.agree(), ["BYE dave:"]);
    scene.reload(&[]);
    scene.assert_legs(2);
    scene.reload(&[("#own", "disabled = true")]);
    assert_eq!(scene.agree(), ["BYE bob:", "BYE carol:"]);
    scene.assert_legs(0);

    let mut scene = Scene::in_call(&[], EMERGENCY);
    let now = scene.now;
    scene.gateway.handle_stop(now);
    scene.wait(0.0);
    assert_eq!(scene.agree(), ["BYE bob:", "BYE carol:"]);
    assert!(scene.group(OWN).emergency);
    scene.assert_legs(0);
}
