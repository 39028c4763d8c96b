//! An alert on the gateway's own group.

use super::*;

fn with_members(changes: &[(&str, &str)]) -> Rig {
    let mut rig = Rig::with(changes);
    rig.affiliate(&[BOB, CAROL, DAVE]);
    rig
}

#[test]
fn each_other_member_is_notified_with_organisation_and_location_and_the_sender_gets_a_receipt() {
    let mut rig = with_members(&[]);
    let place = location(48.0, 2.0, "<!-- as it came -->");
    let parts = [(INFO, &*alert_body(OWN, BOB, true)), (LOCATION, &place)];
    assert_eq!(rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[], &parts).status(), Some(200));
    let sent = rig.accept_all();
    assert_eq!(
        sorted(&sent),
        ["bob: alert=true alert-rcvd=true", "carol: bob alert=true", "dave: bob alert=true"]
    );
    for sent in &sent {
        let user = sent.value("mcptt-request-uri").unwrap();
        let psi = format!("MESSAGE sip:terminating@{} ", user.split('@').nth(1).unwrap());
        assert!(sent.text.starts_with(&psi) && sent.to.to_string() == peer_of(user));
        assert_eq!(sent.header("P-Asserted-Identity"), Some("<sip:controlling@iwf.example.org>"));
        assert_eq!(sent.text.matches("\r\nAccept-Contact: ").count(), 2);
        assert_eq!(sent.value("mcptt-calling-group-id"), Some(OWN));
        assert_eq!(
            (sent.value("mc-org") == Some("County EMS"), sent.text.contains(&place)),
            (user != BOB, user != BOB)
        );
        assert_eq!(
            sent.value("mcptt-client-id").is_some_and(|id| id.ends_with("0001")),
            user == BOB
        );
    }
    assert_eq!((rig.alert().members.reached, rig.alert().members.total), (2, 2));
    assert!(!rig.group(OWN).emergency);
}

#[test]
fn the_200_goes_before_the_receipt() {
    let mut rig = Rig::new();
    rig.wire.clear();
    rig.member_alert(BOB, true);
    assert_eq!(rig.wire.iter().map(|sent| sent.status()).collect::<Vec<_>>(), [Some(200), None]);
}

#[test]
fn each_refusal_has_its_status_warning_and_body_and_raises_nothing() {
    const EVE: &str = "sip:eve@mc.example.org";
    for (change, group, user, status, warning, stated) in [
        (("#bob", "allow_alert = false"), OWN, BOB, 403, "100 ", Some("false")),
        (("allow_alert = true", ""), OWN, BOB, 403, "100 ", Some("false")),
        (("#bob", "alert_group = 'sip:fire@mc.example.org'"), OWN, BOB, 403, "100 ", Some("false")),
        (("#own", "allow_alert = false"), OWN, BOB, 403, "100 ", Some("false")),
        (("#own", ""), OWN, EVE, 403, "120 user is not affiliated to this group\"", None),
        (("#own", "disabled = true"), OWN, BOB, 403, "115 ", None),
        (("#own", "preconfigured_use_only = true"), OWN, BOB, 403, "168 ", None),
        (("#own", ""), "sip:none@iwf.example.org", BOB, 404, "163 ", None),
        (("#own", ""), OWN, DAVE, 403, "the user is not in a domain", None),
        (("#own", ""), OWN, RADIO, 403, "the user is not in a domain", None),
    ] {
        let mut rig = Rig::with(&[change]);
        let response =
            rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[], &[(INFO, &alert_body(group, user, true))]);
        assert_eq!(
            (response.status(), response.value("alert-ind")),
            (Some(status), stated),
            "{change:?}"
        );
        assert!(
            response.header("Warning").unwrap().contains(&format!(" \"{warning}")),
            "{}",
            response.text
        );
        rig.assert_quiet();
        assert_eq!((rig.open(), rig.aired(), rig.group(OWN).affiliated), (vec![], vec![], 0));
        assert_eq!(rig.gateway.procedures().totals().requests_refused, 1);
    }
}

#[test]
fn a_request_without_the_icsi_tag_is_refused() {
    let mut rig = Rig::new();
    let body = alert_body(OWN, BOB, true);
    let mut request =
        Message::request("MESSAGE", CONTROLLING, COUNTY.parse().unwrap(), &[], &[(INFO, &body)]);
    let compact = Message {
        text: request
            .text
            .replace("Accept-Contact:", "a:")
            .replace("z9hG4bK", "z9hG4bKa")
            .replace("call-", "a-"),
    };
    request.text = request.text.replace("icsi.mcptt", "icsi.mcdata");
    assert_eq!((rig.exchange(COUNTY, request).status(), rig.open()), (Some(403), vec![]));
    assert_eq!(rig.exchange(COUNTY, compact).status(), Some(200));
}

#[test]
fn overload_sheds_everything_but_alerts_unless_set_otherwise() {
    for (admits, status) in [(true, 200), (false, 500)] {
        let mut rig = Rig::with(&[(
            "#end",
            &format!("[limits]\nrequests_per_second = 2\nadmit_alerts = {admits}"),
        )]);
        rig.wait(1.0);
        rig.affiliate(&[BOB, CAROL]);
        let shed = rig.member_alert(BOB, false);
        assert_eq!((shed.status(), shed.header("Retry-After")), (Some(500), Some("2")));
        assert_eq!(rig.member_alert(BOB, true).status(), Some(status));
        rig.affiliate(&[DAVE]);
        rig.wait(1.0);
        assert_eq!(rig.member_alert(BOB, true).status(), Some(200));
    }
}

#[test]
fn an_alert_affiliates_its_sender_who_is_then_told_of_the_others() {
    let mut rig = Rig::new();
    rig.member_alert(BOB, true);
    rig.accept_all();
    rig.member_alert(CAROL, true);
    let expected =
        ["bob: carol alert=true", "carol: alert=true alert-rcvd=true", "carol: bob alert=true"];
    assert_eq!(sorted(&rig.accept_all()), expected);
    assert_eq!(rig.group(OWN).affiliated, 2);
}

#[test]
fn a_repeat_opens_no_second_alert_but_members_are_told_again_with_its_location() {
    let mut rig = with_members(&[]);
    rig.member_alert(BOB, true);
    rig.accept_all();
    rig.aired();
    rig.ask(
        COUNTY,
        "MESSAGE",
        CONTROLLING,
        &[],
        &[(INFO, &alert_body(OWN, BOB, true)), (LOCATION, &location(45.0, 45.0, ""))],
    );
    let sent = rig.accept_all();
    assert_eq!(
        (sent.len(), sent.iter().filter(|sent| sent.position() == Some((45.0, 45.0))).count()),
        (3, 2)
    );
    assert_eq!(rig.aired(), ["site-1/42 EMERGENCY bob at 45.00000,45.00000 (County EMS)"]);
    assert_eq!(rig.alert().emergencies, 1);
}

#[test]
fn a_damaged_location_stops_no_alert_and_is_not_passed_on() {
    let mut rig = with_members(&[]);
    rig.ask(
        COUNTY,
        "MESSAGE",
        CONTROLLING,
        &[],
        &[(INFO, &alert_body(OWN, BOB, true)), (LOCATION, "<location-info")],
    );
    let sent = rig.accept_all();
    assert!(sent.len() == 3 && sent.iter().all(|sent| !sent.text.contains("location-info")));
}

#[test]
fn a_failed_notification_is_retried_while_it_is_true_and_delays_no_other() {
    let mut rig = with_members(&[("#bob", "allow_cancel_alert = true")]);
    rig.down.push(CITY);
    rig.member_alert(BOB, true);
    for sent in rig.take() {
        rig.answer(&sent, if sent.value("mcptt-request-uri") == Some(CAROL) { 480 } else { 200 });
    }
    rig.wait(1.0);
    let again = rig.one();
    assert_eq!(again.value("mcptt-request-uri"), Some(CAROL));
    rig.answer(&again, 404);

    rig.member_alert(BOB, false);
    assert_eq!(
        sorted(&rig.accept_all()),
        ["bob: alert=false alert-rcvd=true", "carol: bob alert=false"]
    );
    rig.wait(100.0);
    rig.down.clear();
    rig.wait(20.0);
    assert_eq!(gist(&rig.accept_all()), ["dave: bob alert=false"]);
}

#[test]
fn a_radio_on_our_group_is_acknowledged_by_a_members_2xx_and_not_by_our_own_receipt() {
    let mut rig = with_members(&[]);
    rig.alarm(42);
    let sent = rig.take();
    assert_eq!(
        sorted(&sent),
        ["bob", "carol", "dave"].map(|user| format!("{user}: dmr-100101 alert=true"))
    );
    rig.answer(&sent[0], 480);
    assert_eq!(rig.acks(), 0);
    rig.answer(&sent[1], 200);
    assert_eq!((rig.acks(), rig.alert().state), (1, AlertState::Confirmed));
}

#[test]
fn without_members_it_takes_an_operator_a_radio_console_or_a_latecomer() {
    let ways: [fn(&mut Rig); 3] = [
        |rig| drop(rig.act(Action::Acknowledge(rig.alert().id.into()))),
        |rig| rig.radio(42, EventKind::Acknowledgement { by: Some(dmr(5)) }),
        |rig| {
            rig.affiliate(&[BOB]);
            rig.accept_all();
        },
    ];
    for (way, acks) in ways.into_iter().zip([1, 0, 1]) {
        let mut rig = Rig::new();
        rig.alarm(42);
        rig.radio(42, EventKind::Acknowledgement { by: Some(dmr(109_000)) });
        rig.wait(100.0);
        assert!(rig.acks() == 0 && rig.alert().last_failure.unwrap().contains("no member"));
        way(&mut rig);
        assert_eq!(
            (rig.acks(), rig.alert().state, rig.alert().radio_acknowledged),
            (acks, AlertState::Confirmed, true)
        );
    }
}

#[test]
fn a_large_group_is_paced_and_takes_turns_with_another_alert() {
    let members: Vec<String> = (0..1000).map(|n| format!("'sip:m{n}@mc.example.org'")).collect();
    let crowd = format!(
        "[[group]]\nid = 'sip:crowd@iwf.example.org'\ntalkgroups = [{{ link = 'site-1', id = 43 }}]\naffiliated = [{}]",
        members.join(",")
    );
    let mut rig = with_members(&[("#end", &crowd)]);
    rig.alarm(43);
    let burst = rig.take();
    assert_eq!(burst.len(), 48);
    rig.hear("site-1", 7, Some(42), emergency(Cause::Alarm));
    burst[..4].iter().for_each(|sent| rig.answer(sent, 200));
    assert_eq!(gist(&rig.take()).iter().filter(|line| line.contains("dmr-7 ")).count(), 3);

    // Members who never answer hold up nobody for long.
    rig.wait(1.0);
    assert_eq!(rig.take().len(), 950);
}

#[test]
fn another_gateway_as_a_member_stands_for_its_radios() {
    let mut rig = Rig::with(&[("members = [", "members = ['sip:gateway@city.example.org', ")]);
    rig.affiliate(&["sip:gateway@city.example.org"]);
    assert_eq!(rig.member_alert("sip:dmr-5@city.example.org", true).status(), Some(200));
    rig.accept_all();
    rig.alarm(42);
    assert_eq!(gist(&rig.take()), ["gateway: dmr-100101 alert=true"]);
}
