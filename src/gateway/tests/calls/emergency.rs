//! The group's emergency and imminent peril, as those in a call and the others learn of them.

use super::*;

const END_WITH_ALERT: &[(&str, &str)] = &[("emergency-ind", "false"), ("alert-ind", "false")];
const UPGRADE: [&str; 2] =
    ["INVITE carol: bob alert=false emergency=true mcpttp.15", "MESSAGE dave: bob emergency=true"];

fn cancel_by_message(scene: &mut Scene, user: &str, elements: &[(&str, &str)]) -> String {
    let who = [("mcptt-request-uri", OWN), ("mcptt-calling-user-id", user)];
    verdict(&scene.tell(peer_of(user), CONTROLLING, &[&who, elements].concat()))
}

#[test]
fn an_emergency_call_affiliates_its_caller_and_invites_at_emergency_priority() {
    let mut scene = Scene::new(&[], &[CAROL]);
    assert_eq!(verdict(&scene.call_with(BOB, &["Resource-Priority: mcpttp.15"], EMERGENCY)), "200");
    assert_eq!(scene.agree_for_good(), UPGRADE[..1]);
    assert!(
        scene.group(OWN).emergency && scene.group(OWN).affiliated == 2 && scene.open().is_empty()
    );
    scene.finish();
}

#[test]
fn an_upgrade_re_invites_those_in_the_call_and_tells_the_others() {
    let mut scene = Scene::in_call(&[], &[]);
    assert_eq!(verdict(&scene.call(BOB, EMERGENCY)), "200");
    assert_eq!(scene.agree_for_good(), UPGRADE);
    assert_eq!(scene.heard(), ["bob idle!", "carol idle!"]);
    scene.call(BOB, EMERGENCY);
    assert_eq!(scene.agree_for_good(), NOTHING);
    scene.finish();
}

#[test]
fn an_unauthorised_upgrade_leaves_the_call_as_it_was() {
    let mut scene = Scene::in_call(&[("#bob", "allow_emergency_call = false")], &[]);
    assert_eq!(verdict(&scene.call(BOB, ALERT)), "403 100 alert=false emergency=false");
    assert_eq!(verdict(&scene.call_with(BOB, &["Resource-Priority: mcpttp.15"], &[])), "403 100");
    assert_eq!(scene.agree_for_good(), NOTHING);
    assert_eq!(scene.audit.iter().filter(|entry| entry.step == "request-refused").count(), 1);
    scene.assert_legs(2);
    scene.finish();
}

#[test]
fn tng2_re_invites_at_normal_priority_and_ends_neither_the_call_nor_the_alert() {
    let mut scene = Scene::in_call(&[], ALERT);
    scene.wait(299.9);
    assert_eq!(scene.agree(), NOTHING);
    scene.wait(0.1);
    assert_eq!(
        scene.agree_for_good(),
        [
            "INVITE bob: emergency=false mcpttp.0",
            "INVITE carol: emergency=false mcpttp.0",
            "MESSAGE dave: emergency=false"
        ]
    );
    assert_eq!(scene.heard(), ["bob idle", "carol idle"]);
    assert!(!scene.group(OWN).emergency && scene.alert().user.as_str() == BOB);
    scene.assert_legs(2);
    scene.finish();
}

#[test]
fn another_users_emergency_is_told_by_message_and_does_not_restart_tng2() {
    let mut scene = Scene::in_call(&[], EMERGENCY);
    scene.wait(200.0);
    scene.call(CAROL, EMERGENCY);
    assert_eq!(
        scene.agree(),
        ["MESSAGE bob: carol emergency=true", "MESSAGE dave: carol emergency=true"]
    );
    scene.wait(100.0);
    assert!(!scene.group(OWN).emergency);
    scene.finish();
}

#[test]
fn a_cancel_by_message_re_invites_those_in_the_call() {
    let mut scene = Scene::in_call(&[("#defaults", BOB_MAY_END.1)], ALERT);
    let elements = [END_WITH_ALERT, &[("originated-by", BOB)]].concat();
    assert_eq!(cancel_by_message(&mut scene, DAVE, &elements), "200");
    assert_eq!(
        scene.agree_for_good(),
        [
            "INVITE bob: dave alert=false emergency=false originated-by=bob mcpttp.0",
            "INVITE carol: dave alert=false emergency=false originated-by=bob mcpttp.0",
            "MESSAGE dave: alert=false emergency=false alert-rcvd=true",
        ]
    );
    assert!(scene.open().is_empty() && !scene.group(OWN).emergency);
    scene.finish();
}

#[test]
fn a_cancel_that_may_end_only_the_emergency_re_invites_and_leaves_the_alert() {
    let mut scene = Scene::in_call(&[("#bob", "allow_cancel_group_emergency = true")], ALERT);
    assert_eq!(cancel_by_message(&mut scene, BOB, END_WITH_ALERT), "200");
    assert_eq!(
        scene.agree_for_good(),
        [
            "INVITE bob: bob emergency=false mcpttp.0",
            "MESSAGE bob: alert=true emergency=false alert-rcvd=true",
            "INVITE carol: bob emergency=false mcpttp.0",
            "MESSAGE dave: bob emergency=false",
        ]
    );
    scene.alert();
    scene.finish();
}

#[test]
fn the_cancel_of_an_alert_alone_reaches_those_in_the_call_by_message() {
    let mut scene = Scene::in_call(&[BOB_MAY_END], ALERT);
    scene.member_alert(BOB, false);
    assert_eq!(
        scene.agree_for_good()[1..],
        ["MESSAGE carol: bob alert=false", "MESSAGE dave: bob alert=false"]
    );
    assert!(scene.group(OWN).emergency);
    scene.finish();
}

#[test]
fn a_cancel_by_re_invite_needs_authorisation() {
    let mut scene = Scene::in_call(&[BOB_MAY_END], ALERT);
    assert_eq!(verdict(&scene.call(CAROL, END)), "403 100 emergency=true");
    assert_eq!(verdict(&scene.call(BOB, END_WITH_ALERT)), "200");
    assert_eq!(
        scene.agree_for_good(),
        [
            "INVITE carol: bob alert=false emergency=false mcpttp.0",
            "MESSAGE dave: bob alert=false emergency=false"
        ]
    );
    assert!(scene.open().is_empty() && !scene.group(OWN).emergency);
    scene.finish();
}

#[test]
fn a_cancel_by_re_invite_waits_while_another_emergency_user_talks() {
    let mut scene = Scene::in_call(&[BOB_MAY_END], EMERGENCY);
    scene.call(CAROL, EMERGENCY);
    scene.press(CAROL, FLOOR_REQUEST);
    scene.say(CAROL, "help");
    assert_eq!(verdict(&scene.call(BOB, END)), "403 100 emergency=true");
    scene.press(CAROL, FLOOR_RELEASE);
    assert_eq!(verdict(&scene.call(BOB, END)), "200");
    scene.finish();
}

#[test]
fn a_refused_alert_gets_warning_149_and_an_info_after_the_ack() {
    let mut scene = Scene::new(&[("#bob", "allow_alert = false")], &[CAROL]);
    assert_eq!(verdict(&scene.offer(BOB, &[], ALERT)), "200 149");
    assert_eq!(scene.agree(), UPGRADE[..1]);
    scene.acknowledge(BOB);
    let [info] = scene.requests();
    assert_eq!(scene.line(&info), "INFO bob: alert=false emergency=true");
    assert_eq!(info.header("Info-Package"), Some("g.3gpp.mcptt-info"));
    assert!(scene.open().is_empty());
    scene.finish();
}

#[test]
fn an_alert_that_a_re_invite_does_not_cancel_is_said_to_stand() {
    let mut scene = Scene::in_call(&[("#bob", "allow_cancel_group_emergency = true")], ALERT);
    for _ in 0..2 {
        assert_eq!(verdict(&scene.call(BOB, END_WITH_ALERT)), "200 149");
        assert_eq!(scene.agree()[0], "INFO bob: alert=true emergency=false");
    }
    scene.alert();
    scene.finish();
}

#[test]
fn an_imminent_peril_begins_ends_and_yields_to_an_emergency() {
    let allowed = ("#defaults", "allow_imminent_peril_call = true");
    let mut scene = Scene::in_call(&[allowed, ("#bob", "allow_cancel_imminent_peril = true")], &[]);
    let begun =
        ["INVITE carol: bob imminentperil=true mcpttp.10", "MESSAGE dave: bob imminentperil=true"];
    let end = [("imminentperil-ind", "false")];
    scene.call(BOB, PERIL);
    assert_eq!(scene.agree_for_good(), begun);
    assert_eq!(verdict(&scene.call(CAROL, &end)), "403 100 imminentperil=true");
    scene.call(BOB, &end);
    assert_eq!(
        scene.agree_for_good(),
        ["INVITE carol: bob imminentperil=false mcpttp.0", "MESSAGE dave: bob imminentperil=false"]
    );
    scene.call(BOB, PERIL);
    assert_eq!(scene.agree_for_good(), begun);
    scene.call(BOB, EMERGENCY);
    assert_eq!(
        scene.agree_for_good(),
        [UPGRADE[0], UPGRADE[1], "MESSAGE dave: bob imminentperil=false"]
    );
    assert_eq!(verdict(&scene.call(CAROL, PERIL)), "200 149");
    assert_eq!(scene.agree(), ["INFO carol: emergency=true imminentperil=false"]);
    assert!(!scene.group(OWN).imminent_peril);
    scene.finish();
}

#[test]
fn an_ordinary_joiner_is_re_invited_into_the_emergency() {
    let mut scene = Scene::in_call(&[], EMERGENCY);
    scene.call(DAVE, &[]);
    assert_eq!(scene.agree(), ["INVITE dave: bob alert=false emergency=true mcpttp.15"]);
    scene.finish();
}

#[test]
fn a_radios_emergency_call_upgrades_the_call_but_its_alarm_does_not() {
    let mut scene = Scene::in_call(&[], &[]);
    scene.alarm(42);
    assert_eq!(
        scene.agree(),
        ["bob", "carol", "dave"].map(|to| format!("MESSAGE {to}: dmr-100101 alert=true"))
    );
    scene.radio(42, emergency(Cause::Call));
    let mut lines = scene.agree_for_good();
    lines.retain(|line| line.starts_with("INVITE"));
    assert_eq!(
        lines,
        ["bob", "carol"]
            .map(|to| format!("INVITE {to}: dmr-100101 alert=true emergency=true mcpttp.15"))
    );
    scene.finish();
}

#[test]
fn the_emergency_and_its_deadline_survive_a_restart_and_the_call_does_not() {
    let mut scene = Scene::in_call(&[], EMERGENCY);
    scene.wait(100.0);
    scene.crash();
    assert_eq!(scene.hang_up(BOB), Some(481));
    scene.wait(199.0);
    assert!(scene.group(OWN).emergency && scene.agree().is_empty());
    scene.wait(1.0);
    assert_eq!(
        scene.agree(),
        ["bob", "carol", "dave"].map(|to| format!("MESSAGE {to}: emergency=false"))
    );
}
