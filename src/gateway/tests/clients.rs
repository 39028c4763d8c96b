//! SIP clients that the gateway serves.

use super::*;

const MAY_CANCEL: (&str, &str) = ("#console", "allow_cancel_alert = true");

/// The console claims to be Bob.
fn request(rig: &mut Rig, group: &str, is_raised: bool) -> Message {
    let body = alert_body(group, BOB, is_raised);
    rig.send(
        DESK,
        Message::request("MESSAGE", PARTICIPATING, DESK.parse().unwrap(), &[], &[(INFO, &body)]),
    )
}

fn status(rig: &Rig, request: &Message) -> Option<u16> {
    rig.response_to(request)?.status()
}

pub fn publish(rig: &mut Rig, groups: &[&str]) -> Message {
    let groups: Vec<_> = groups.iter().map(|group| format!("group='{group}'")).collect();
    let body = presence(CONSOLE, "urn:uuid:c0", &groups.join("\n"));
    let response =
        rig.ask(DESK, "PUBLISH", PARTICIPATING, &["Event: presence", FOR_EVER], &[(PIDF, &body)]);
    rig.wait(0.1);
    response
}

#[test]
fn a_client_alerts_and_cancels_on_our_group_as_the_user_of_its_address() {
    let mut rig = Rig::with(&[MAY_CANCEL]);
    rig.affiliate(&[CAROL]);
    for is_raised in [true, false] {
        let asked = request(&mut rig, OWN, is_raised);
        assert_eq!(status(&rig, &asked), Some(200));
        let expected = [
            format!("carol: console alert={is_raised}"),
            format!("console: alert={is_raised} alert-rcvd=true"),
        ];
        assert_eq!(sorted(&rig.accept_all()), expected);
    }
    rig.alarm(42);
    assert_eq!(
        sorted(&rig.accept_all()),
        ["carol: dmr-100101 alert=true", "console: dmr-100101 alert=true"]
    );
}

#[test]
fn a_client_gets_the_peers_answer_and_receipt_on_its_group() {
    let mut rig = Rig::with(&[MAY_CANCEL]);
    for is_raised in [true, false] {
        let asked = request(&mut rig, FIRE, is_raised);
        let passed = rig.one();
        assert_eq!(passed.value("mcptt-calling-user-id"), Some(CONSOLE));
        assert_eq!(status(&rig, &asked), None);
        rig.confirm(&passed);
        assert_eq!(status(&rig, &asked), Some(200));
        assert_eq!(
            gist(&rig.accept_all()),
            [format!("console: alert={is_raised} alert-rcvd=true")]
        );
    }
    assert_eq!((rig.open(), rig.group(FIRE).affiliated), (vec![], 1));
}

#[test]
fn a_refusal_is_passed_on_and_a_dead_peer_gives_202_and_no_receipt() {
    let mut rig = Rig::new();
    let asked = request(&mut rig, FIRE, true);
    let passed = rig.one();
    rig.answer_with(
        &passed,
        403,
        &[r#"Warning: 399 mc "120 user is not affiliated to this group""#],
    );
    assert!(rig.response_to(&asked).unwrap().header("Warning").unwrap().contains("\"120 "));
    assert_eq!((status(&rig, &asked), rig.group(FIRE).affiliated), (Some(403), 0));

    rig.down.push(COUNTY);
    let asked = request(&mut rig, FIRE, true);
    rig.wait(2.0);
    assert_eq!(status(&rig, &asked), Some(202));
    rig.assert_quiet();
}

#[test]
fn a_client_needs_its_own_permissions_and_a_known_group() {
    let mut rig = Rig::with(&[("#console", "allow_alert = false")]);
    for (group, is_raised, expected) in [
        (OWN, true, 403),
        (FIRE, true, 403),
        (OWN, false, 403),
        (FIRE, false, 403),
        ("sip:x@nowhere.example", true, 404),
    ] {
        let asked = request(&mut rig, group, is_raised);
        assert_eq!(status(&rig, &asked), Some(expected));
    }
    rig.assert_quiet();
}

#[test]
fn the_per_user_publish_replaces_the_list_and_brings_late_alerts_and_notifications() {
    let mut rig = Rig::with(&[("#end", "[[group]]\nid = 'sip:closed@iwf.example.org'")]);
    rig.alarm(42);
    rig.notify(BOB, true);
    assert_eq!(publish(&mut rig, &[OWN, FIRE, "sip:closed@iwf.example.org"]).status(), Some(200));
    assert_eq!(
        gist(&rig.accept_all()),
        ["console: dmr-100101 alert=true", "console: bob alert=true"]
    );
    assert!(
        rig.wire
            .iter()
            .any(|sent| sent.method() == "PUBLISH" && sent.text.contains("client=\"urn:uuid:c0\""))
    );

    rig.ask(DESK, "SUBSCRIBE", PARTICIPATING, &["Event: presence", FOR_EVER], &[]);
    let status = &rig.accept_all()[0].text;
    assert_eq!(
        (status.matches("status=\"affiliated\"").count(), status.contains("closed")),
        (2, false)
    );
    let to_console = [
        ("mcptt-request-uri", CONSOLE),
        ("mcptt-calling-user-id", BOB),
        ("mcptt-calling-group-id", FIRE),
    ];
    rig.tell(COUNTY, PARTICIPATING, &[&to_console[..], &[("alert-ind", "true")]].concat());
    rig.notify(BOB, false);
    assert_eq!(gist(&rig.accept_all()), ["console: bob alert=false"]);

    rig.wire.clear();
    publish(&mut rig, &[OWN]);
    assert!(
        rig.wire
            .iter()
            .any(|sent| sent.method() == "PUBLISH" && sent.header("Expires") == Some("0"))
    );
    rig.accept_all();
    rig.notify(CAROL, true);
    rig.assert_quiet();
}

#[test]
fn a_clients_entity_tag_refreshes_its_whole_list() {
    let mut rig = Rig::new();
    let etag =
        format!("SIP-If-Match: {}", publish(&mut rig, &[OWN, FIRE]).header("SIP-ETag").unwrap());
    let mut refresh = || {
        rig.ask(DESK, "PUBLISH", PARTICIPATING, &["Event: presence", FOR_EVER, &etag], &[]).status()
    };
    assert_eq!([refresh(), refresh()], [Some(200), Some(412)]);
    assert_eq!((rig.group(OWN).affiliated, rig.group(FIRE).affiliated), (1, 1));
}

#[test]
fn a_client_whom_the_peer_names_is_told_though_not_affiliated_here() {
    let mut rig = Rig::new();
    let body = notification_body(FIRE, BOB, true).replace(GATEWAY, CONSOLE);
    rig.ask(COUNTY, "MESSAGE", PARTICIPATING, &[], &[(INFO, &body)]);
    rig.notify(BOB, false);
    assert_eq!(gist(&rig.accept_all()), ["console: bob alert=true", "console: bob alert=false"]);
}

#[test]
fn a_client_cancels_a_radios_alert_at_the_peer() {
    let mut rig = Rig::with(&[MAY_CANCEL]);
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    let body =
        info(&[("mcptt-request-uri", FIRE), ("alert-ind", "false"), ("originated-by", RADIO)]);
    rig.send(
        DESK,
        Message::request("MESSAGE", PARTICIPATING, DESK.parse().unwrap(), &[], &[(INFO, &body)]),
    );
    let cancel = rig.one();
    rig.confirm(&cancel);
    assert_eq!(gist(&[cancel]), ["fire: console alert=false originated-by=dmr-100101"]);
    assert_eq!(
        (rig.open(), gist(&rig.take())),
        (vec![], vec!["console: alert=false alert-rcvd=true".into()])
    );
}

#[test]
fn a_passed_on_cancel_that_may_have_overtaken_a_new_alert_is_followed_by_that_alert() {
    let mut rig = Rig::with(&[MAY_CANCEL]);
    let cancel =
        info(&[("mcptt-request-uri", FIRE), ("alert-ind", "false"), ("originated-by", RADIO)]);
    rig.send(
        DESK,
        Message::request("MESSAGE", PARTICIPATING, DESK.parse().unwrap(), &[], &[(INFO, &cancel)]),
    );
    let cancel = rig.one();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.answer(&cancel, 200);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn a_client_gets_no_receipt_for_what_the_gateway_sent_by_itself() {
    let mut rig = Rig::new();
    request(&mut rig, FIRE, true);
    for receipts in [1, 0] {
        let alert = rig.one();
        rig.confirm(&alert);
        assert_eq!(rig.accept_all().len(), receipts);
        areas::report(&mut rig, 45.0, "");
    }
}

#[test]
fn a_client_whose_alert_affiliates_it_at_the_peer_is_told_of_the_open_alerts() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    request(&mut rig, FIRE, true);
    let alert = rig.one();
    rig.answer(&alert, 200);
    assert_eq!(gist(&rig.take()), ["console: bob alert=true"]);
}

#[test]
fn a_client_who_was_told_of_an_alert_gets_its_cancel_after_a_crash() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    let body = presence(CONSOLE, "urn:uuid:c0", &format!("group='{FIRE}'"));
    rig.ask(DESK, "PUBLISH", PARTICIPATING, &["Event: presence", FOR_EVER], &[(PIDF, &body)]);
    rig.wait(0.01);
    assert_eq!(gist(&rig.take()), ["console: bob alert=true"]);
    rig.serves_presence = false;
    rig.crash();
    rig.notify(BOB, false);
    assert!(gist(&rig.accept_all()).contains(&"console: bob alert=false".into()));
}

#[test]
fn a_client_whose_affiliation_the_peer_has_yet_to_confirm_is_told_of_a_cancel() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.serves_presence = false;
    publish(&mut rig, &[FIRE]);
    rig.take();
    rig.notify(BOB, false);
    assert_eq!(gist(&rig.take()), ["console: bob alert=false"]);
}
