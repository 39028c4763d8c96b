//! Affiliation to peers' groups.

use super::*;

const EMS_GROUP: &str =
    "[[group]]\nid = \"sip:ems@mc.example.org\"\ntalkgroups = [{ link = \"site-1\", id = 9002 }]";

/// With one group at the peer, whose PUBLISH waits for the test.
fn starting(county: &str) -> Rig {
    let mut rig = Rig::unstarted(&[(EMS_GROUP, ""), ("#county", county)]);
    rig.serves_presence = false;
    rig.wait(0.1);
    rig
}

/// Answers the PUBLISH and the SUBSCRIBE, and gives both.
fn grant(rig: &mut Rig) -> (Sent, Sent) {
    let publish = rig.one();
    rig.answer_with(&publish, 200, &["SIP-ETag: e1"]);
    let subscribe = rig.one();
    assert_eq!((publish.method(), subscribe.method()), ("PUBLISH", "SUBSCRIBE"));
    rig.answer(&subscribe, 200);
    (publish, subscribe)
}

fn affiliated() -> (Rig, Sent) {
    let mut rig = starting("");
    let (_, subscribe) = grant(&mut rig);
    assert_eq!(rig.exchange(COUNTY, notify(&subscribe, true)).status(), Some(200));
    (rig, subscribe)
}

#[test]
fn the_gateway_publishes_and_subscribes_and_only_the_notify_confirms() {
    let mut rig = starting("");
    let (publish, subscribe) = grant(&mut rig);
    for request in [&publish, &subscribe] {
        assert_eq!(
            (request.header("Event"), request.header("Expires")),
            (Some("presence"), Some("4294967295"))
        );
        assert_eq!(
            (request.value("mcptt-request-uri"), request.value("mcptt-calling-user-id")),
            (Some(FIRE), Some(GATEWAY))
        );
    }
    assert!(
        publish.text.contains(&format!("entity=\"{FIRE}\"><tuple id=\"{GATEWAY}\">"))
            && publish.value("p-id").is_some()
    );
    assert!(subscribe.text.contains("simple-filter+xml"));
    assert!(rig.group(FIRE).fault.is_some());
    rig.exchange(COUNTY, notify(&subscribe, true));
    assert_eq!(rig.group(FIRE).fault, None);
}

#[test]
fn a_refusal_and_a_missing_notify_are_faults_and_are_retried_and_delay_no_alert() {
    let mut rig = starting("");
    let publish = rig.one();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.answer(&publish, 403);
    assert!(rig.group(FIRE).fault.unwrap().contains("PUBLISH got 403"));
    rig.wait(1.0);
    grant(&mut rig);
    rig.wait(7.0);
    assert!(rig.group(FIRE).fault.unwrap().contains("no NOTIFY"));
    assert_eq!(rig.one().method(), "PUBLISH");
}

#[test]
fn a_refresh_finds_a_restarted_peer_and_everything_is_redone() {
    let (mut rig, first) = affiliated();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    for status in [200, 481] {
        rig.wait(60.0);
        let refresh = rig.one();
        assert_eq!(
            (refresh.method(), refresh.header("Call-ID")),
            ("SUBSCRIBE", first.header("Call-ID"))
        );
        rig.answer(&refresh, status);
    }
    let redone = rig.take();
    assert_eq!(redone.iter().map(|sent| sent.method()).collect::<Vec<_>>(), ["MESSAGE", "PUBLISH"]);
    assert!(redone[1].header("SIP-If-Match").is_none() && rig.group(FIRE).fault.is_some());
}

#[test]
fn an_affiliation_that_the_peer_ends_is_asked_for_again() {
    let (mut rig, subscribe) = affiliated();
    rig.exchange(COUNTY, notify(&subscribe, false));
    assert!(rig.group(FIRE).fault.unwrap().contains("ended"));
    rig.wait(1.0);
    assert_eq!(rig.one().method(), "PUBLISH");
    assert_eq!(rig.exchange(COUNTY, notify(&subscribe, true)).status(), Some(481));
}

#[test]
fn a_peer_whose_2xx_confirms_needs_no_subscription() {
    let mut rig = starting("confirmation = '2xx'");
    let publish = rig.one();
    rig.answer_with(&publish, 200, &["SIP-ETag: e1"]);
    let subscribe = rig.one();
    rig.answer(&subscribe, 405);
    rig.wait(60.0);
    assert_eq!((rig.group(FIRE).fault, rig.one().header("SIP-If-Match")), (None, Some("e1")));
}

#[test]
fn each_radio_is_affiliated_where_the_peer_wants_that_also_after_a_restart() {
    let mut rig = Rig::with(&[("#county", "affiliation = 'per-radio'")]);
    let published = |rig: &mut Rig| {
        rig.wait(0.1);
        let publishes = rig.wire.drain(..).filter(|sent| sent.method() == "PUBLISH");
        Vec::from_iter(publishes.map(|sent| {
            format!("{} {}", gist(std::slice::from_ref(&sent))[0], sent.header("Expires").unwrap())
        }))
    };
    assert!(rig.group(FIRE).fault.unwrap().contains("no radio"));
    rig.radio(9001, EventKind::Call);
    assert_eq!(
        (published(&mut rig), rig.group(FIRE).fault),
        (vec!["fire: dmr-100101 4294967295".into()], None)
    );
    rig.crash();
    assert_eq!(published(&mut rig), ["fire: dmr-100101 4294967295"]);
    rig.radio(9002, EventKind::Affiliation);
    assert_eq!(published(&mut rig), ["fire: dmr-100101 0", "ems: dmr-100101 4294967295"]);
}

#[test]
fn a_group_that_a_reload_removes_is_left() {
    let mut rig = Rig::new();
    rig.wire.clear();
    rig.reload(&[(EMS_GROUP, "")]);
    let left = rig
        .wire
        .iter()
        .map(|sent| (sent.method(), sent.header("Expires")))
        .filter(|(method, _)| *method != "SIP/2.0");
    assert_eq!(left.collect::<Vec<_>>(), [("SUBSCRIBE", Some("0")), ("PUBLISH", Some("0"))]);
}

#[test]
fn a_confirmed_alert_goes_again_when_the_peer_could_have_restarted_between_two_subscriptions() {
    let (mut rig, _) = affiliated();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.wait(60.0);
    let refresh = rig.one();
    rig.answer(&refresh, 500);
    rig.serves_presence = true;
    rig.wait(12.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn retrying_an_affiliation_hides_no_new_emergency() {
    let mut rig = starting("");
    for emergencies in 1..=4 {
        rig.notify(BOB, true);
        assert_eq!(rig.alert().emergencies, emergencies);
        rig.wait(33.0);
    }
}

#[test]
fn an_alert_that_was_confirmed_long_before_the_first_affiliation_goes_again() {
    let mut rig = starting("");
    let publish = rig.one();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.wait(5.0);
    rig.serves_presence = true;
    rig.answer(&publish, 200);
    rig.wait(11.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}
