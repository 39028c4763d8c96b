//! What happens past each limit on what the gateway holds.

use super::*;
use crate::gateway::LinkReport;
use crate::procedures::{ActionError, Capacity};

fn with_capacity(changes: &[(&str, &str)], capacity: Capacity) -> Rig {
    let mut rig = Rig::with(changes);
    rig.gateway.procedures.set_capacity(capacity);
    rig
}

fn users(rig: &Rig) -> Vec<String> {
    let mut users = Vec::from_iter(rig.open().iter().map(|alert| alert.user.short().to_owned()));
    users.sort();
    users
}

fn subscribe(rig: &mut Rig, user: &str, contact: &str) -> Option<u16> {
    let who = info(&[("mcptt-request-uri", OWN), ("mcptt-calling-user-id", user)]);
    let headers = ["Event: presence", FOR_EVER, &format!("Contact: <sip:{contact}@192.0.2.1>")];
    rig.ask(COUNTY, "SUBSCRIBE", CONTROLLING, &headers, &[(INFO, &who)]).status()
}

#[test]
fn a_radios_emergency_takes_the_place_of_the_alert_that_matters_least() {
    let listed = format!("[[user]]\nid = '{RADIO}'");
    let mut rig =
        with_capacity(&[("#end", &listed)], Capacity { alerts: 3, ..Capacity::default() });
    for (unit, is_confirmed) in [(100_101, true), (1, false), (2, true)] {
        rig.hear("site-1", unit, Some(9002), emergency(Cause::Alarm));
        let alert = rig.one();
        match is_confirmed {
            true => rig.confirm(&alert),
            false => rig.answer(&alert, 200),
        }
        rig.wait(0.1);
    }
    for (unit, open) in
        [(3, ["dmr-1", "dmr-100101", "dmr-3"]), (4, ["dmr-100101", "dmr-3", "dmr-4"])]
    {
        rig.hear("site-1", unit, Some(9002), emergency(Cause::Alarm));
        assert_eq!(gist(&rig.take()), [format!("ems: dmr-{unit} alert=true")]);
        assert_eq!(users(&rig), open);
    }
    assert_eq!(rig.audit.iter().filter(|entry| entry.detail.contains("set aside")).count(), 2);
    assert!(rig.aired().iter().all(|line| !line.contains("CANCELLED")));

    let raise =
        Action::Raise { group: OWN.parse().unwrap(), user: None, position: None, note: None };
    assert_eq!(rig.act(raise), Some(Err(ActionError::TooManyAlerts)));
    rig.crash();
    assert_eq!((rig.open().len(), rig.stored_alerts().count()), (3, 5));
}

#[test]
fn peers_are_told_to_try_again_while_there_is_still_room_for_radios() {
    let mut rig = with_capacity(&[], Capacity { alerts_for_peers: 1, ..Capacity::default() });
    assert_eq!(rig.member_alert(BOB, true).status(), Some(200));
    let refusal = rig.member_alert(CAROL, true);
    assert_eq!((refusal.status(), refusal.header("Retry-After")), (Some(500), Some("2")));
    rig.alarm(42);
    assert_eq!(users(&rig), ["bob", "dmr-100101"]);
}

#[test]
fn with_no_room_for_an_affiliation_an_alert_still_passes() {
    let mut rig = with_capacity(&[], Capacity { affiliations: 1, ..Capacity::default() });
    rig.affiliate(&[BOB]);
    let body = presence(OWN, CAROL, "client='urn:uuid:1'");
    assert_eq!(rig.publish(CAROL, &[FOR_EVER], &body).status(), Some(500));
    assert_eq!(rig.member_alert(CAROL, true).status(), Some(200));
    rig.alarm(42);
    let told = gist(&rig.accept_all());
    for alert in ["bob: carol alert=true", "bob: dmr-100101 alert=true"] {
        assert!(told.contains(&alert.to_owned()), "{told:?}");
    }
}

#[test]
fn a_user_has_at_most_sixteen_clients_and_four_subscriptions_to_a_group() {
    let mut rig = Rig::new();
    for _ in 0..5 {
        assert_eq!(subscribe(&mut rig, BOB, "pf"), Some(200));
    }
    rig.accept_all();
    let clients: String = (0..17).map(|n| format!("client='urn:uuid:{n}'\n")).collect();
    rig.publish(BOB, &[FOR_EVER], &presence(OWN, BOB, &clients));
    let listed = rig.take().into_iter().map(|notify| notify.text.matches("client=").count());
    assert_eq!(Vec::from_iter(listed), [16; 4]);
}

#[test]
fn subscriptions_are_limited_in_number_and_in_size() {
    let mut rig = with_capacity(&[], Capacity { subscriptions: 1, ..Capacity::default() });
    assert_eq!(subscribe(&mut rig, BOB, &"x".repeat(4096)), Some(513));
    assert_eq!(subscribe(&mut rig, BOB, "pf"), Some(200));
    assert_eq!(subscribe(&mut rig, CAROL, "pf"), Some(500));
}

#[test]
fn a_peer_cannot_fill_the_gateway_with_the_states_of_unknown_groups() {
    let mut rig = with_capacity(&[], Capacity { group_states: 2, ..Capacity::default() });
    for group in ["a", "b", "c", "fire"] {
        let group = format!("sip:{group}@mc.example.org");
        let elements = [("mcptt-calling-group-id", &*group), ("emergency-ind", "true")];
        rig.tell(COUNTY, PARTICIPATING, &elements);
    }
    let states = rig.snapshot().states.into_iter().map(|(key, _)| key.0);
    assert_eq!(
        Vec::from_iter(states),
        ["a", "b", "fire"].map(|group| format!("emergency sip:{group}@mc.example.org"))
    );
}

#[test]
fn refusals_beyond_the_rate_are_counted_and_not_written_down() {
    let mut rig = Rig::with(&[("#end", "[limits]\nrequests_per_second = 10")]);
    for _ in 0..50 {
        assert_eq!(
            rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[], &[(INFO, "<")]).status(),
            Some(400)
        );
    }
    rig.wait(0.1);
    let written = rig.audit.iter().filter(|entry| entry.step == "request-refused").count();
    assert!((1..=10).contains(&written), "{written}");
    assert_eq!(rig.gateway.procedures().totals().requests_refused, 50);
}

#[test]
fn closed_alerts_do_not_pile_up_behind_a_member_who_cannot_be_reached() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    rig.down.push(COUNTY);
    for _ in 0..20 {
        rig.alarm(42);
        rig.radio(42, EventKind::Cancel);
    }
    rig.wait(0.1);
    assert_eq!(rig.snapshot().alerts.len(), 1);
    rig.down.clear();
    rig.crash();
    assert_eq!(gist(&rig.take()), ["bob: dmr-100101 alert=false"]);
}

#[test]
fn closed_alerts_do_not_pile_up_while_their_receipts_can_come() {
    let mut rig = Rig::new();
    for _ in 0..20 {
        rig.alarm(9002);
        rig.accept_all();
        rig.radio(9002, EventKind::Cancel);
        let cancel = rig.one();
        rig.confirm(&cancel);
    }
    rig.wait(0.1);
    assert_eq!(rig.snapshot().alerts.len(), 1);
}

#[test]
fn a_fleet_that_comes_back_neither_delays_a_new_alert_nor_fills_the_store() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.aired();
    rig.holds_air = true;
    for unit in 1..1000 {
        rig.hear("site-1", unit, Some(9001), EventKind::Affiliation);
    }
    rig.notify(CAROL, true);
    let on_site_1 = rig.aired().into_iter().filter(|line| line.starts_with("site-1"));
    assert_eq!(
        Vec::from_iter(on_site_1.map(|line| line.split(',').next().unwrap().to_owned())),
        [
            "site-1 to 1: EMERGENCY bob",
            "site-1 to 2: EMERGENCY bob",
            "site-1/9001 EMERGENCY bob",
            "site-1/9001 alarm from 109000",
            "site-1/9001 EMERGENCY carol",
        ]
    );
    assert!(rig.audit.iter().filter(|entry| entry.step == "late-alert").count() < 300);

    // Those who still wait are not told of an alert that has ended.
    rig.notify(BOB, false);
    rig.holds_air = false;
    for (link, ticket) in std::mem::take(&mut rig.held_air) {
        rig.gateway.handle_link(rig.now, &link, LinkReport::Done(ticket, Outcome::Sent));
    }
    rig.wait(1.0);
    let aired = rig.aired();
    assert!(aired.iter().all(|line| line.contains("CANCELLED")), "{aired:?}");
}

#[test]
fn a_late_text_that_fails_is_tried_again() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.aired();
    rig.air_outcome = |_| Outcome::Failed("busy".into());
    rig.radio(9001, EventKind::Affiliation);
    rig.wait(5.0);
    rig.air_outcome = |_| Outcome::Sent;
    rig.wait(5.0);
    assert_eq!(
        rig.aired(),
        ["site-1 to 100101: EMERGENCY bob, position unknown (County EMS) on fire"]
    );
}

#[test]
fn a_store_that_stays_failed_keeps_open_alerts_and_bounded_history() {
    let mut rig = Rig::new();
    rig.disk = Disk::Failing;
    rig.alarm(42);
    let alert = rig.alert().id;
    for _ in 0..50 {
        for ticket in (0..1000).map(crate::procedures::ActionTicket) {
            rig.gateway.handle_action(rig.now, ticket, "desk", Action::Acknowledge(alert.into()));
        }
        rig.wait(0.0);
        assert!(rig.rescued.audit.len() < 50_000);
    }
    rig.disk = Disk::Working;
    rig.wait(2.0);
    assert!((10_000..=22_000).contains(&rig.audit.len()), "{}", rig.audit.len());
    assert_eq!(rig.snapshot().alerts.len(), 1);
}

#[test]
fn the_radios_for_which_no_late_text_can_wait_hear_it_on_the_alerts_own_talkgroup() {
    let mut rig = Rig::new();
    rig.alarm(9002);
    rig.holds_air = true;
    for unit in 1..1000 {
        rig.hear("site-1", unit, Some(9002), EventKind::Affiliation);
    }
    let to_all = |rig: &mut Rig| rig.aired().iter().filter(|it| it.contains("/9002 EMERG")).count();
    assert_eq!(to_all(&mut rig), 1);
    let (link, ticket) = rig.held_air.pop().unwrap();
    rig.gateway.handle_link(rig.now, &link, LinkReport::Done(ticket, Outcome::Sent));
    // Those who came after that text get the next.
    rig.wait(60.0);
    assert_eq!(to_all(&mut rig), 1);
}

#[test]
fn radios_do_not_use_up_the_room_that_peers_need() {
    let capacity = Capacity { alerts: 3, alerts_for_peers: 1, ..Capacity::default() };
    let mut rig = with_capacity(&[], capacity);
    for unit in 1..=3 {
        rig.hear("site-1", unit, Some(42), emergency(Cause::Alarm));
    }
    assert_eq!(rig.member_alert(BOB, true).status(), Some(200));
    assert_eq!(rig.open().len(), 3);
}

#[test]
fn radios_that_had_a_late_text_hear_the_cancel_on_the_alerts_own_talkgroup() {
    for latecomers in [0, 1, 1000] {
        let mut rig = Rig::confirmed();
        rig.holds_air = latecomers > 1;
        for unit in 1..=latecomers {
            rig.hear("site-1", unit, Some(9001), EventKind::Affiliation);
        }
        if let Some((link, ticket)) = rig.held_air.pop() {
            rig.gateway.handle_link(rig.now, &link, LinkReport::Done(ticket, Outcome::Sent));
        }
        rig.radio(9001, EventKind::Cancel);
        let cancel = rig.one();
        rig.confirm(&cancel);
        let is_aired = rig.aired().iter().any(|it| it.starts_with("site-1/9001 CANCELLED"));
        assert_eq!(is_aired, latecomers > 0, "{latecomers}");
    }
}
