//! Lost, crossed and missing messages leak nothing, and hold up nobody else.

use super::*;

#[test]
fn a_lost_ack_is_asked_for_again_and_then_ends_only_that_dialog() {
    let mut scene = Scene::new(&[], &[BOB, CAROL, DAVE]);
    let answer = scene.offer(BOB, &[], &[]);
    assert_eq!(scene.agree().len(), 2);
    scene.wait(31.9);
    assert!(scene.wire.iter().filter(|sent| sent.text == answer.text).count() > 5);
    scene.wait(0.1);
    assert_eq!(scene.agree(), ["BYE bob:"]);
    scene.assert_legs(2);
    scene.finish();
}

#[test]
fn a_member_whose_ack_is_late_holds_up_only_its_own_re_invite_and_bye() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.offer(DAVE, &[], &[]);
    scene.call(BOB, EMERGENCY);
    assert_eq!(scene.agree(), ["INVITE carol: bob alert=false emergency=true mcpttp.15"]);
    scene.wait(1.0);
    assert_eq!(scene.agree(), ["MESSAGE dave: bob emergency=true"]);
    scene.hang_up(BOB);
    scene.hang_up(CAROL);
    assert!(scene.agree().is_empty() && scene.media.open.is_empty());
    scene.acknowledge(DAVE);
    assert_eq!(scene.agree(), ["BYE dave:"]);
    scene.assert_legs(0);
}

#[test]
fn a_member_who_never_answers_is_given_up() {
    for rings in [false, true] {
        let mut scene = Scene::new(&[], &[BOB, CAROL, DAVE]);
        scene.call(BOB, &[]);
        let [carols, daves] = scene.requests();
        scene.pick_up(&carols);
        if rings {
            scene.answer(&daves, 180);
        }
        scene.press(BOB, FLOOR_REQUEST);
        assert_eq!(scene.say(BOB, "hello"), ["carol hello"]);
        scene.wait(60.0);
        assert_eq!(
            (scene.count_on_wire("CANCEL"), scene.media.open.len()),
            (usize::from(rings), 2)
        );
        scene.wait(32.0);
        scene.assert_legs(2);
        scene.finish();
    }
}

#[test]
fn when_the_caller_hangs_up_a_200_that_crosses_our_cancel_gets_a_bye() {
    let mut scene = Scene::new(&[], &[BOB, CAROL, DAVE]);
    scene.call(BOB, &[]);
    let [carols, daves] = scene.requests();
    scene.answer(&carols, 180);
    scene.answer(&daves, 180);
    scene.hang_up(BOB);
    assert_eq!(scene.count_on_wire("CANCEL"), 2);
    scene.answer(&daves, 487);
    scene.pick_up(&carols);
    assert_eq!(scene.agree(), ["BYE carol:"]);
    scene.assert_legs(0);
}

#[test]
fn a_cancelled_invite_ends_the_call_but_not_its_alert() {
    let mut scene = Scene::new(&[], &[]);
    scene.disk = Disk::Hanging;
    let invite = scene.phone(BOB).invite(&[], ALERT, &[]);
    let invite = scene.send(COUNTY, invite);
    let head = invite.text.split("Content-Type").next().unwrap().replace("INVITE", "CANCEL");
    scene.send(COUNTY, Message { text: head + "Content-Length: 0\r\n\r\n" });
    scene.disk = Disk::Working;
    scene.wait(0.0);
    assert_eq!(scene.response_to(&invite).unwrap().status(), Some(487));
    scene.alert();
    scene.assert_legs(0);
}

#[test]
fn crossed_re_invites_get_491_and_ours_is_sent_again() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.call(DAVE, &[]);
    scene.call(BOB, EMERGENCY);
    let [carols, daves] = scene.requests();
    assert_eq!(verdict(&scene.call(CAROL, ALERT)), "491");
    assert_eq!(scene.alert().user.as_str(), CAROL);
    scene.answer(&carols, 491);
    scene.pick_up(&daves);
    assert!(scene.agree().iter().all(|line| line.starts_with("MESSAGE")));
    assert!(scene.agree_for_good().contains(&scene.line(&carols)));
    assert_eq!(verdict(&scene.call(CAROL, ALERT)), "200");
    scene.assert_legs(3);
    scene.finish();
}

#[test]
fn a_refused_re_invite_becomes_a_message_and_a_dead_dialog_is_dropped() {
    for (status, legs, byes) in
        [(Some(488), 2, 0), (Some(481), 1, 0), (Some(408), 1, 1), (None, 1, 1)]
    {
        let mut scene = Scene::in_call(&[], &[]);
        scene.call(BOB, EMERGENCY);
        let [reinvite, daves] = scene.requests();
        scene.answer(&daves, 200);
        status.into_iter().for_each(|status| scene.answer(&reinvite, status));
        let mut lines = scene.agree_for_good();
        scene.wait(30.0);
        lines.extend(scene.agree());
        lines.sort();
        assert_eq!(
            lines,
            ["BYE carol:", "MESSAGE carol: bob emergency=true"][1 - byes..],
            "{status:?}"
        );
        scene.assert_legs(legs);
        scene.finish();
    }
}

#[test]
fn a_member_who_always_answers_491_is_not_asked_for_ever() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.call(BOB, EMERGENCY);
    let mut reinvites = 0;
    for _ in 0..60 {
        for sent in scene.take_requests() {
            reinvites += usize::from(sent.method() == "INVITE");
            scene.answer(&sent, if sent.method() == "INVITE" { 491 } else { 200 });
        }
        scene.wait(1.0);
    }
    assert_eq!(reinvites, 6);
    scene.finish();
}

#[test]
fn requests_follow_the_recorded_route_in_both_directions() {
    let routes = ["Record-Route: <sip:a.example.org;lr>", "Record-Route: <sip:b.example.org;lr>"];
    let mut scene = Scene::new(&[], &[CAROL]);
    let answer = scene.call_with(BOB, &routes, EMERGENCY);
    let hosts =
        |message: &Message| ["sip:a.", "sip:b."].map(|host| message.text.find(host).unwrap());
    assert!(hosts(&answer).is_sorted());
    let [invite] = scene.requests();
    scene.pick_up_with(&invite, &routes);
    scene.wait(300.0);
    let [bobs, carols] = scene.requests();
    assert!(hosts(&bobs).is_sorted() && !hosts(&carols).is_sorted());
    assert!(bobs.text.starts_with("INVITE sip:phone@192.0.2.1:5060 "));
    scene.finish();
}

#[test]
fn session_timers_are_refreshed_by_either_side_and_end_a_silent_dialog() {
    let timer = ["Supported: timer", "Session-Expires: 120;refresher=uac"];
    let mut scene = Scene::new(&[], &[BOB, CAROL]);
    scene.call_with(BOB, &timer, &[]);
    let [invite] = scene.requests();
    scene.pick_up_with(&invite, &timer[1..]);
    scene.wait(60.0);
    assert_eq!(scene.agree(), ["INVITE carol: mcpttp.0"]);
    let update = scene.phone(BOB).request("UPDATE", &timer, &[]);
    assert_eq!(scene.submit(BOB, update).header("Session-Expires"), Some("120;refresher=uac"));
    scene.wait(60.0);
    scene.agree();
    scene.wait(27.0);
    scene.assert_legs(2);
    scene.wait(1.0);
    assert_eq!(scene.agree(), ["BYE bob:", "BYE carol:"]);
    scene.assert_legs(0);
}

#[test]
fn an_invite_whose_interval_is_too_small_is_sent_again() {
    let mut scene = Scene::new(&[], &[BOB, CAROL]);
    scene.call(BOB, &[]);
    let [first] = scene.requests();
    scene.answer_with(&first, 422, &["Min-SE: 3600"]);
    let [second] = scene.requests();
    assert_eq!(second.header("Session-Expires"), Some("3600"));
    scene.pick_up(&second);
    scene.assert_legs(2);
    scene.finish();
}

#[test]
fn only_a_members_own_peer_speaks_in_its_dialog() {
    let mut scene = Scene::in_call(&[], &[]);
    let bye = scene.phone(BOB).request("BYE", &[], &[]);
    assert_eq!(scene.exchange(CITY, bye).status(), Some(481));
    scene.assert_legs(2);
    scene.finish();
}

#[test]
fn an_answer_without_our_codec_is_hung_up() {
    let mut scene = Scene::new(&[], &[BOB, CAROL, DAVE]);
    scene.phone(DAVE).sdp = scene.phone(DAVE).sdp.replace("AMR-WB", "opus");
    scene.call(BOB, &[]);
    assert_eq!(scene.agree()[2..], ["BYE dave:"]);
    scene.assert_legs(2);
    scene.finish();
}
