//! No alert is lost because it, or a member, was in a call.

use super::*;

const INVITED: &str = "INVITE carol: bob alert=true emergency=true mcpttp.15";
const TOLD: &str = "MESSAGE carol: bob alert=true emergency=true";

/// Bob has called with an alert, and Carol has yet to answer this INVITE.
fn ringing(changes: &[(&str, &str)]) -> (Scene, Sent) {
    let mut scene = Scene::new(changes, &[CAROL]);
    assert_eq!(verdict(&scene.call(BOB, ALERT)), "200");
    let [invite] = scene.requests();
    assert_eq!(scene.line(&invite), INVITED);
    (scene, invite)
}

fn has_aired_alarm(scene: &mut Scene) -> bool {
    scene.aired().iter().any(|line| line.contains(" alarm from "))
}

#[test]
fn an_alert_in_an_invite_reaches_the_radios_and_needs_no_message() {
    let (mut scene, invite) = ringing(&[]);
    assert_eq!(invite.value("mc-org"), Some("County EMS"));
    assert!(invite.text.contains(&location(48.0, 2.0, "")));
    assert!(has_aired_alarm(&mut scene));
    assert_eq!(scene.alert().members.reached, 0);
    scene.pick_up(&invite);
    assert_eq!(scene.agree_for_good(), NOTHING);
    assert_eq!(scene.alert().members.reached, 1);
    scene.finish();
}

#[test]
fn the_200_waits_until_the_alert_is_stored() {
    let mut scene = Scene::new(&[], &[CAROL]);
    scene.disk = Disk::Hanging;
    let invite = scene.phone(BOB).invite(&[], ALERT, &[]);
    let invite = scene.send(COUNTY, invite);
    scene.wait(1.0);
    assert_eq!(scene.response_to(&invite).unwrap().status(), Some(100));
    scene.disk = Disk::Working;
    scene.wait(0.0);
    assert_eq!(scene.response_to(&invite).unwrap().status(), Some(200));
}

#[test]
fn a_member_who_declines_gets_the_alert_at_once() {
    let (mut scene, invite) = ringing(&[]);
    scene.answer(&invite, 486);
    assert_eq!(scene.agree(), [TOLD]);
    assert_eq!(scene.agree_for_good(), NOTHING);
    scene.finish();
}

#[test]
fn a_member_who_rings_gets_the_alert_after_a_second() {
    let (mut scene, invite) = ringing(&[]);
    scene.answer(&invite, 180);
    scene.wait(1.0);
    assert_eq!(scene.agree(), [TOLD]);
    scene.pick_up(&invite);
    assert_eq!(scene.agree_for_good(), NOTHING);
    scene.finish();
}

#[test]
fn a_crash_while_a_member_rings_loses_no_alert() {
    let (mut scene, _) = ringing(&[]);
    scene.crash();
    assert!(scene.agree().contains(&TOLD.to_owned()));
}

#[test]
fn an_invite_that_a_cancel_overtook_is_put_right() {
    let (mut scene, invite) = ringing(&[BOB_MAY_END]);
    scene.call(BOB, &[END[0], ("alert-ind", "false")]);
    assert_eq!(scene.agree(), ["MESSAGE carol: bob alert=false emergency=false"]);
    scene.pick_up(&invite);
    assert_eq!(scene.agree_for_good(), ["INVITE carol: bob alert=false emergency=false mcpttp.0"]);
    scene.finish();

    let (mut scene, invite) = ringing(&[BOB_MAY_END]);
    scene.member_alert(BOB, false);
    scene.agree();
    scene.pick_up(&invite);
    assert_eq!(scene.agree_for_good(), ["MESSAGE carol: bob alert=false"]);
    scene.finish();
}

#[test]
fn a_latecomer_is_invited_with_one_alert_and_sent_the_others() {
    let mut scene = Scene::new(&[], &[]);
    scene.alarm(42);
    scene.call(BOB, ALERT);
    assert_eq!(scene.agree_for_good(), ["MESSAGE bob: dmr-100101 alert=true"]);
    scene.affiliate(&[CAROL]);
    assert_eq!(scene.agree_for_good(), ["MESSAGE carol: dmr-100101 alert=true", INVITED]);
    scene.finish();
}

#[test]
fn a_latecomers_200_acknowledges_the_radio_before_or_after_the_message_has_gone() {
    for ringing in [0.5, 5.0] {
        let mut scene = Scene::new(&[], &[]);
        scene.call(BOB, EMERGENCY);
        scene.alarm(42);
        scene.take();
        scene.affiliate(&[CAROL]);
        let [invite] = scene.requests();
        assert_eq!(
            scene.line(&invite),
            "INVITE carol: dmr-100101 alert=true emergency=true mcpttp.15"
        );
        scene.answer(&invite, 180);
        scene.wait(ringing);
        assert_eq!(scene.acks(), 0);
        scene.pick_up(&invite);
        scene.wait(1.0);
        assert_eq!(scene.acks(), 1);
        scene.finish();
    }
}

#[test]
fn an_ordinary_invite_does_not_count_as_delivering_an_alert() {
    let mut scene = Scene::new(&[], &[BOB, DAVE]);
    scene.call(BOB, &[]);
    scene.alarm(42);
    scene.agree();
    scene.affiliate(&[CAROL]);
    let mut lines = scene.agree();
    lines.sort();
    assert_eq!(
        lines,
        ["INVITE carol: dmr-100101 alert=true mcpttp.0", "MESSAGE carol: dmr-100101 alert=true"]
    );
    scene.finish();
}

#[test]
fn a_call_without_an_alert_cancels_none() {
    let mut scene = Scene::new(&[BOB_MAY_END], &[CAROL]);
    scene.member_alert(BOB, true);
    scene.agree();
    assert_eq!(verdict(&scene.call(BOB, EMERGENCY)), "200");
    assert_eq!(scene.agree_for_good(), [INVITED]);
    scene.alert();
    scene.finish();
}

#[test]
fn an_alert_outlives_a_call_that_fails() {
    let expected = ["MESSAGE bob: alert=true alert-rcvd=true", "MESSAGE carol: bob alert=true"];
    let mut scene = Scene::new(&[], &[CAROL]);
    scene.phone(BOB).sdp = "v=0\r\n".to_owned();
    assert_eq!(verdict(&scene.call(BOB, ALERT)), "488");
    assert_eq!(scene.agree_for_good(), expected);

    let mut scene = Scene::new(&[], &[BOB, CAROL]);
    scene.call(BOB, &[]);
    scene.agree();
    scene.crash();
    assert_eq!(verdict(&scene.call(BOB, ALERT)), "481");
    assert_eq!(scene.agree_for_good(), expected);

    let mut scene = Scene::new(&[], &[CAROL]);
    scene.media.are_exhausted = true;
    assert_eq!(verdict(&scene.call(BOB, ALERT)), "500");
    assert_eq!(scene.agree(), [TOLD]);
    scene.assert_legs(0);
}

#[test]
fn members_for_whom_there_is_no_port_get_a_message() {
    let mut scene = Scene::new(&[("#end", "[calls]\nmedia_ports = '20000-20003'")], &[CAROL, DAVE]);
    scene.call(BOB, ALERT);
    assert_eq!(scene.agree(), [INVITED.to_owned(), TOLD.replace("carol", "dave")]);
    assert_eq!(verdict(&scene.call(DAVE, &[])), "500");
    scene.media.are_exhausted = true;
    assert_eq!(verdict(&scene.call(DAVE, EMERGENCY)), "500");
    assert_eq!(
        scene.agree(),
        ["bob", "carol"].map(|to| format!("MESSAGE {to}: dave emergency=true"))
    );
    scene.finish();
}

#[test]
fn a_peers_call_to_our_radios_is_declined_but_its_alert_goes_on_the_air() {
    for addressee in [GATEWAY, FIRE] {
        let mut scene = Scene::new(&[], &[]);
        let invite = |scene: &mut Scene, elements: &[(&str, &str)]| {
            scene.phone(BOB).target = PARTICIPATING.to_owned();
            let who = [("mcptt-request-uri", addressee), ("mcptt-calling-group-id", FIRE)];
            let response = scene.call(BOB, &[&who, elements].concat());
            assert!(response.header("Warning").unwrap().contains("no speech"), "{}", response.text);
            verdict(&response)
        };
        assert_eq!(invite(&mut scene, &[]), "488 100");
        assert_eq!(scene.aired(), NOTHING);
        assert_eq!(invite(&mut scene, EMERGENCY), "488 100");
        assert!(scene.group(FIRE).emergency && !scene.aired().is_empty());
        assert_eq!(invite(&mut scene, ALERT), "488 100");
        assert!(has_aired_alarm(&mut scene) && scene.alert().lat.is_some());
        assert_eq!(invite(&mut scene, &[END[0], ("alert-ind", "false")]), "488 100");
        assert!(scene.group(FIRE).emergency && scene.open().len() == 1);
        scene.assert_legs(0);
    }
}

#[test]
fn a_clients_call_on_a_peers_group_is_declined_but_its_alert_is_sent() {
    let mut scene = Scene::new(&[], &[]);
    let response = scene.call(CONSOLE, &[&[("mcptt-request-uri", FIRE)], ALERT].concat());
    assert_eq!(verdict(&response), "488 100");
    assert_eq!(gist(&scene.take()), ["fire: console alert=true"]);
    scene.assert_legs(0);
}
