//! Affiliation to the gateway's own groups, and late alerts.

use super::*;

fn listing(user: &str, clients: &str) -> String {
    presence(OWN, user, clients)
}

fn subscribe(rig: &mut Rig, user: &str, expires: &str) -> Message {
    let who = info(&[("mcptt-request-uri", OWN), ("mcptt-calling-user-id", user)]);
    let headers = ["Event: presence;id=3", expires, "Contact: <sip:pf@192.0.2.1>"];
    rig.ask(COUNTY, "SUBSCRIBE", CONTROLLING, &headers, &[(INFO, &who)])
}

/// The clients in the one NOTIFY that has come, and its p-id.
fn notified(rig: &mut Rig) -> (Vec<String>, Option<String>) {
    let notify = rig.one();
    assert_eq!((notify.method(), notify.header("Event")), ("NOTIFY", Some("presence;id=3")));
    rig.answer(&notify, 200);
    let clients = notify
        .text
        .split("client=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().to_owned());
    (clients.collect(), notify.value("p-id").map(str::to_owned))
}

#[test]
fn a_publish_must_ask_for_ever_or_for_nothing() {
    let mut rig = Rig::new();
    let body = listing(BOB, "client='urn:uuid:1'");
    for headers in [&[][..], &["Expires: 3600"], &["Expires: 4294967294"]] {
        let response = rig.publish(BOB, headers, &body);
        assert_eq!(
            (response.status(), response.header("Min-Expires")),
            (Some(423), Some("4294967295"))
        );
    }
    let response = rig.publish(BOB, &[FOR_EVER], &body);
    assert_eq!((response.header("Expires"), rig.group(OWN).affiliated), (Some("4294967295"), 1));
    let response = rig.publish(BOB, &["Expires: 0"], &body);
    assert_eq!((response.header("Expires"), rig.group(OWN).affiliated), (Some("0"), 0));
}

#[test]
fn an_unknown_group_a_non_member_and_another_peers_user_get_403() {
    let mut rig = Rig::new();
    for (group, user) in [
        ("sip:none@iwf.example.org", BOB),
        (FIRE, BOB),
        (OWN, "sip:eve@mc.example.org"),
        (OWN, DAVE),
    ] {
        let who = info(&[("mcptt-request-uri", group), ("mcptt-calling-user-id", user)]);
        let parts = [(INFO, who.as_str()), (PIDF, &presence(group, user, "client='urn:uuid:1'"))];
        for method in ["PUBLISH", "SUBSCRIBE"] {
            let response =
                rig.ask(COUNTY, method, CONTROLLING, &["Event: presence", FOR_EVER], &parts);
            assert_eq!(response.status(), Some(403), "{method} {group} {user}");
        }
    }
    assert_eq!(rig.group(OWN).affiliated, 0);
}

#[test]
fn a_body_about_another_group_or_user_is_accepted_and_ignored() {
    let mut rig = Rig::new();
    rig.affiliate(&[CAROL]);
    for body in [presence(FIRE, BOB, "client='urn:uuid:1'"), listing(CAROL, "client='urn:uuid:1'")]
    {
        assert_eq!(rig.publish(BOB, &[FOR_EVER], &body).status(), Some(200));
    }
    assert_eq!(rig.publish(CAROL, &["Expires: 0"], &listing(BOB, "")).status(), Some(200));
    rig.alarm(42);
    assert_eq!(gist(&rig.take()), ["carol: dmr-100101 alert=true"]);
}

#[test]
fn a_subscriber_is_told_each_client_list_with_its_p_id_also_after_a_restart() {
    let mut rig = Rig::new();
    assert_eq!(subscribe(&mut rig, BOB, "Expires: 60").status(), Some(423));
    assert_eq!(subscribe(&mut rig, BOB, FOR_EVER).header("Expires"), Some("4294967295"));
    assert_eq!(notified(&mut rig), (vec![], None));
    rig.publish(BOB, &[FOR_EVER], &listing(BOB, "client='urn:uuid:1'\nclient='urn:uuid:2'"));
    assert!(rig.wire.last().unwrap().text.contains(" expires=\"2162-"));
    assert_eq!(
        notified(&mut rig),
        (vec!["urn:uuid:1".into(), "urn:uuid:2".into()], Some("p-7".into()))
    );
    rig.affiliate(&[CAROL]);
    rig.wait(0.1);
    rig.crash();
    rig.assert_quiet();

    rig.publish(BOB, &[FOR_EVER], &listing(BOB, "client='urn:uuid:2'"));
    assert_eq!(rig.wire.last().unwrap().header("CSeq"), Some("3 NOTIFY"));
    assert_eq!(notified(&mut rig).0, ["urn:uuid:2"]);
    rig.publish(BOB, &["Expires: 0"], &listing(BOB, ""));
    assert_eq!(notified(&mut rig), (vec![], Some("p-7".into())));
    rig.member_alert(BOB, true);
    let notify = rig.take().into_iter().find(|sent| sent.method() == "NOTIFY").unwrap();
    assert!(notify.text.contains("client=\"urn:uuid:00000000-0000-4000-8000-000000000001\""));
}

#[test]
fn a_fetch_gets_one_notify_and_a_481_ends_a_subscription() {
    let mut rig = Rig::new();
    subscribe(&mut rig, BOB, "Expires: 0");
    assert!(rig.accept_all()[0].header("Subscription-State").unwrap().starts_with("terminated"));
    subscribe(&mut rig, BOB, FOR_EVER);
    let notify = rig.one();
    rig.answer(&notify, 481);
    rig.affiliate(&[BOB]);
    rig.wait(60.0);
    rig.assert_quiet();
}

#[test]
fn an_entity_tag_refreshes_and_removes_once_and_causes_no_late_alert() {
    let mut rig = Rig::new();
    rig.alarm(42);
    let first = rig.publish(BOB, &[FOR_EVER], &listing(BOB, "client='urn:uuid:1'"));
    assert_eq!(rig.accept_all().len(), 1);
    let again = |rig: &mut Rig, from, earlier: &Message, expires| {
        let etag = format!("SIP-If-Match: {}", earlier.header("SIP-ETag").unwrap());
        rig.ask(from, "PUBLISH", CONTROLLING, &["Event: presence", expires, &etag], &[])
    };
    assert_ne!(again(&mut rig, CITY, &first, "Expires: 0").status(), Some(200));
    let second = again(&mut rig, COUNTY, &first, FOR_EVER);
    rig.assert_quiet();
    assert_eq!(again(&mut rig, COUNTY, &first, FOR_EVER).status(), Some(412));
    rig.wait(0.1);
    rig.crash();
    let before = rig.group(OWN).affiliated;
    assert_eq!(again(&mut rig, COUNTY, &second, "Expires: 0").status(), Some(200));
    assert_eq!(rig.group(OWN).affiliated, before - 1);
}

#[test]
fn a_functional_alias_can_forbid_leaving_always_or_for_its_last_user() {
    let alias = "functional_aliases = ['sip:chief@mc.example.org']";
    let carol = format!("[[user]]\nid = '{CAROL}'\n{alias}");
    for (key, expected) in [
        ("forbidden_deaffiliation", [403, 403, 200]),
        ("forbidden_deaffiliation_if_last", [200, 403, 200]),
    ] {
        let mut rig = Rig::with(&[
            ("#own", &format!("{key} = ['sip:chief@mc.example.org']")),
            ("#bob", alias),
            ("#end", &carol),
        ]);
        rig.affiliate(&[BOB, CAROL, DAVE]);
        let leave = |user| rig.publish(user, &["Expires: 0"], &listing(user, "")).status().unwrap();
        assert_eq!([BOB, CAROL, DAVE].map(leave), expected, "{key}");
    }
}

#[test]
fn a_latecomer_gets_each_open_alert_of_others_with_location_and_organisation_after_a_restart() {
    let mut rig = Rig::new();
    rig.ask(
        COUNTY,
        "MESSAGE",
        CONTROLLING,
        &[],
        &[(INFO, &alert_body(OWN, BOB, true)), (LOCATION, &location(45.0, 45.0, ""))],
    );
    rig.alarm(42);
    rig.hear("site-1", 7, Some(42), emergency(Cause::Alarm));
    rig.hear("site-1", 7, Some(42), EventKind::Cancel);
    rig.accept_all();
    rig.wait(0.1);
    rig.crash();
    rig.assert_quiet();

    rig.affiliate(&[DAVE]);
    let late = rig.accept_all();
    assert_eq!(gist(&late), ["dave: bob alert=true", "dave: dmr-100101 alert=true"]);
    assert_eq!(
        (late[0].value("mc-org"), late[0].position()),
        (Some("County EMS"), Some((45.0, 45.0)))
    );
    assert_eq!(late[1].value("mc-org"), Some("County Fire"));
    rig.affiliate(&[BOB]);
    assert_eq!(gist(&rig.accept_all()), ["bob: dmr-100101 alert=true"]);
    rig.publish(DAVE, &["Expires: 0"], &listing(DAVE, ""));
    rig.assert_quiet();
}

#[test]
fn a_reload_drops_a_former_member_and_tells_a_provisioned_one() {
    let mut rig = Rig::new();
    rig.affiliate(&[CAROL]);
    rig.alarm(42);
    rig.accept_all();
    rig.reload(&[
        ("\"sip:carol@mc.example.org\", ", ""),
        ("#own", "affiliated = ['sip:bob@mc.example.org']"),
    ]);
    assert_eq!(gist(&rig.accept_all()), ["bob: dmr-100101 alert=true"]);
    rig.radio(42, EventKind::Cancel);
    assert_eq!(gist(&rig.accept_all()), ["bob: dmr-100101 alert=false"]);
}
