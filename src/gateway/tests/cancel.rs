//! Cancels on the gateway's own group, and the group's in-progress emergency.

use super::*;

/// Carol has an alert, and with `in_emergency` a radio's call has put the group in emergency.
fn alerted(may_cancel: bool, may_end: bool, in_emergency: bool) -> Rig {
    let rights =
        format!("allow_cancel_alert = {may_cancel}\nallow_cancel_group_emergency = {may_end}");
    let mut rig = Rig::with(&[("#bob", &rights)]);
    rig.affiliate(&[BOB, CAROL, DAVE]);
    rig.member_alert(CAROL, true);
    if in_emergency {
        rig.radio(42, emergency(Cause::Call));
    }
    rig.accept_all();
    rig.wait(5.0);
    rig.assert_quiet();
    rig.aired();
    rig
}

/// Bob cancels Carol's alert. Gives the response, and the MESSAGEs that follow within seconds.
fn cancel(rig: &mut Rig, ends_emergency: bool) -> (String, Vec<String>) {
    let mut elements = vec![("mcptt-request-uri", OWN), ("mcptt-calling-user-id", BOB)];
    elements.extend(ends_emergency.then_some(("emergency-ind", "false")));
    elements.extend([
        ("alert-ind", "false"),
        ("originated-by", CAROL),
        ("mcptt-client-id", "urn:uuid:b0b"),
    ]);
    let response = rig.tell(COUNTY, CONTROLLING, &elements);
    let mut sent = rig.accept_all();
    rig.wait(5.0);
    sent.extend(rig.accept_all());
    let receipts = sent.iter().filter(|sent| sent.value("alert-ind-rcvd").is_some());
    receipts.for_each(|receipt| assert_eq!(receipt.value("mcptt-client-id"), Some("urn:uuid:b0b")));
    let stated = ["alert-ind", "emergency-ind"].map(|name| response.value(name).unwrap_or("-"));
    (format!("{} {}", response.status().unwrap(), stated.join(" ")), sorted(&sent))
}

fn has_carols_alert(rig: &Rig) -> bool {
    rig.open().iter().any(|alert| alert.user.as_str() == CAROL)
}

#[test]
fn an_unauthorised_cancel_gets_403_with_what_still_holds() {
    for (may_end, in_emergency, asks, expected) in [
        (false, true, false, "403 true -"),
        (false, true, true, "403 true true"),
        (false, false, true, "403 true -"),
        (true, false, true, "403 true -"),
    ] {
        let mut rig = alerted(false, may_end, in_emergency);
        assert_eq!(cancel(&mut rig, asks), (expected.into(), vec![]));
        assert!(has_carols_alert(&rig) && rig.group(OWN).emergency == in_emergency);
    }
}

#[test]
fn one_who_may_only_end_the_emergency_ends_that_and_the_alert_stands() {
    let mut rig = alerted(false, true, true);
    let (response, sent) = cancel(&mut rig, true);
    assert_eq!(response, "200 - -");
    assert_eq!(
        sent,
        [
            "bob: alert=true emergency=false alert-rcvd=true",
            "carol: bob emergency=false",
            "dave: bob emergency=false"
        ]
    );
    assert!(has_carols_alert(&rig) && !rig.group(OWN).emergency);
}

#[test]
fn an_authorised_cancel_clears_the_alert_and_the_receipt_says_what_became_of_the_emergency() {
    for (may_end, in_emergency, asks, stated) in [
        (true, true, false, ""),
        (false, true, true, " emergency=true"),
        (false, false, true, ""),
        (true, false, true, " emergency=false"),
    ] {
        let mut rig = alerted(true, may_end, in_emergency);
        let told =
            ["carol", "dave"].map(|user| format!("{user}: bob alert=false originated-by=carol"));
        let expected = [&[format!("bob: alert=false{stated} alert-rcvd=true")], &told[..]].concat();
        assert_eq!(cancel(&mut rig, asks), ("200 - -".into(), expected));
        assert!(!has_carols_alert(&rig) && rig.group(OWN).emergency == in_emergency);
        assert_eq!(rig.aired(), ["site-1/42 CANCELLED: emergency of carol"]);
    }
}

#[test]
fn alert_and_emergency_end_in_one_message_to_each_member() {
    let mut rig = alerted(true, true, true);
    let told = ["carol", "dave"]
        .map(|user| format!("{user}: bob alert=false emergency=false originated-by=carol"));
    let expected =
        [&["bob: alert=false emergency=false alert-rcvd=true".to_owned()], &told[..]].concat();
    assert_eq!(cancel(&mut rig, true).1, expected);
    assert!(!has_carols_alert(&rig) && !rig.group(OWN).emergency);
    assert_eq!(
        rig.aired(),
        ["site-1/42 CANCELLED: emergency of carol", "site-1/42 ENDED: group emergency"]
    );
}

#[test]
fn ones_own_cancel_names_no_originator_clears_no_other_and_needs_no_open_alert() {
    let mut rig = alerted(true, false, false);
    for _ in 0..2 {
        assert_eq!(rig.member_alert(BOB, false).status(), Some(200));
        let expected =
            ["bob: alert=false alert-rcvd=true", "carol: bob alert=false", "dave: bob alert=false"];
        assert_eq!(sorted(&rig.accept_all()), expected);
        assert_eq!(rig.alert().user.as_str(), CAROL);
        rig.member_alert(BOB, true);
        rig.accept_all();
    }
}

#[test]
fn a_cancel_never_overtakes_its_alert() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    rig.alarm(42);
    rig.radio(42, EventKind::Cancel);
    rig.wait(10.0);
    let alert = rig.one();
    assert_eq!(alert.value("alert-ind"), Some("true"));
    rig.answer(&alert, 200);
    assert_eq!(gist(&rig.take()), ["bob: dmr-100101 alert=false"]);
}

#[test]
fn the_emergency_alone_is_ended_by_one_who_may() {
    let request =
        [("mcptt-request-uri", OWN), ("mcptt-calling-user-id", BOB), ("emergency-ind", "false")];
    let mut rig = alerted(true, false, true);
    let refusal = rig.tell(COUNTY, CONTROLLING, &request);
    assert_eq!((refusal.status(), refusal.value("emergency-ind")), (Some(403), Some("true")));

    let mut rig = alerted(false, true, true);
    assert_eq!(rig.tell(COUNTY, CONTROLLING, &request).status(), Some(200));
    let expected = [
        "bob: emergency=false emergency-rcvd=true",
        "carol: bob emergency=false",
        "dave: bob emergency=false",
    ];
    assert_eq!(sorted(&rig.accept_all()), expected);
    assert_eq!(rig.open().len(), 2);
}

#[test]
fn a_radios_call_sets_the_emergency_and_its_alarm_does_not() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    rig.alarm(42);
    assert_eq!(
        (gist(&rig.accept_all()), rig.group(OWN).emergency),
        (vec!["bob: dmr-100101 alert=true".into()], false)
    );
    rig.radio(42, emergency(Cause::Call));
    assert_eq!(
        (gist(&rig.accept_all()), rig.group(OWN).emergency),
        (vec!["bob: dmr-100101 emergency=true".into()], true)
    );

    rig.act(Action::EndEmergency(OWN.parse().unwrap())).unwrap().unwrap();
    rig.radio(42, emergency(Cause::Call));
    assert_eq!(gist(&rig.accept_all()), ["bob: gateway emergency=false"]);
}

#[test]
fn tng2_survives_a_restart_and_ends_the_emergency_but_no_alert() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    rig.radio(42, emergency(Cause::Call));
    assert_eq!(gist(&rig.accept_all()), ["bob: dmr-100101 alert=true emergency=true"]);
    rig.wait(200.0);
    rig.crash();
    rig.wait(99.0);
    rig.assert_quiet();
    assert!(rig.group(OWN).emergency);
    rig.wait(1.0);
    let notice = rig.one();
    assert_eq!(notice.value("mcptt-calling-group-id"), Some(OWN));
    assert_eq!(gist(&[notice]), ["bob: emergency=false"]);
    assert!(!rig.group(OWN).emergency && rig.open().len() == 1);
}

#[test]
fn an_operator_raises_and_cancels_on_our_group_under_their_name() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    let raise = Action::Raise {
        group: OWN.parse().unwrap(),
        user: Some(RADIO.parse().unwrap()),
        position: None,
        note: None,
    };
    rig.act(raise).unwrap().unwrap();
    rig.cancel_as_operator();
    assert_eq!(
        gist(&rig.accept_all()),
        ["bob: dmr-100101 alert=true", "bob: gateway alert=false originated-by=dmr-100101"]
    );
    let named = rig.audit.iter().filter(|entry| entry.operator.as_deref() == Some("desk-1"));
    assert_eq!(named.map(|entry| entry.step.as_str()).collect::<Vec<_>>(), ["raised", "cancelled"]);
}

#[test]
fn a_members_cancel_gives_a_second_to_the_last_retransmission_of_its_alert() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    rig.alarm(42);
    let alert = rig.one();
    rig.radio(42, EventKind::Cancel);
    rig.wait(31.6);
    rig.answer(&alert, 200);
    rig.wait(0.9);
    rig.assert_quiet();
    rig.wait(0.1);
    assert_eq!(gist(&rig.take()), ["bob: dmr-100101 alert=false"]);
}
