//! What goes on the air.

use iwf_adapters::Health;

use super::*;
use crate::gateway::LinkReport;

const BOBS_ALERT: [&str; 4] = [
    "site-1/9001 alarm from 109000",
    "site-2/9001 alarm from 109001",
    "site-1/9001 EMERGENCY bob, position unknown (County EMS)",
    "site-2/9001 EMERGENCY bob, position unknown (County EMS)",
];

fn notification(rig: &mut Rig, to: &str, indication: (&str, &str)) -> Option<u16> {
    let elements = [
        ("mcptt-request-uri", to),
        ("mcptt-calling-user-id", BOB),
        ("mcptt-calling-group-id", FIRE),
        indication,
    ];
    rig.tell(COUNTY, PARTICIPATING, &elements).status()
}

#[test]
fn copies_for_each_radio_go_on_every_talkgroup_once_and_so_does_the_cancel() {
    let mut rig = Rig::new();
    for is_raised in ["true", "false"] {
        for to in [GATEWAY, RADIO, "sip:dmr-7@iwf.example.org"] {
            assert_eq!(notification(&mut rig, to, ("alert-ind", is_raised)), Some(200));
        }
        let cancels =
            ["site-1/9001 CANCELLED: emergency of bob", "site-2/9001 CANCELLED: emergency of bob"];
        assert_eq!(rig.aired(), if is_raised == "true" { &BOBS_ALERT[..] } else { &cancels });
    }
    rig.assert_quiet();
}

#[test]
fn the_text_says_who_where_and_of_which_organisation_under_the_users_own_radio_id() {
    let mut rig =
        Rig::with(&[("#bob", "alias = 'Medic 1'\nradio_ids = [{ link = 'site-1', id = 109500 }]")]);
    let parts =
        [(INFO, &*notification_body(FIRE, BOB, true)), (LOCATION, &location(45.0, 22.5, ""))];
    rig.ask(COUNTY, "MESSAGE", PARTICIPATING, &[], &parts);
    let expected = [
        "site-1/9001 alarm from 109500",
        "site-2/9001 alarm from 109001",
        "site-1/9001 EMERGENCY Medic 1 at 45.00000,22.50000 (County EMS)",
    ];
    assert_eq!(rig.aired()[..3], expected);
}

#[test]
fn only_the_groups_owner_notifies_and_it_may_name_anyone() {
    let mut rig = Rig::new();
    let body = notification_body(FIRE, DAVE, true);
    assert_eq!(rig.ask(CITY, "MESSAGE", PARTICIPATING, &[], &[(INFO, &body)]).status(), Some(403));
    assert_eq!(
        notification(&mut rig, "sip:someone@elsewhere.example.org", ("alert-ind", "true")),
        Some(404)
    );
    assert_eq!(rig.aired(), NOTHING);
    rig.notify(DAVE, true);
    assert_eq!(rig.alert().user.as_str(), DAVE);
}

#[test]
fn group_emergency_and_imminent_peril_are_kept_and_go_out_as_text() {
    let mut rig = Rig::new();
    for (indication, states, text) in [
        (("imminentperil-ind", "true"), (false, true), "IMMINENT PERIL by bob"),
        (("imminentperil-ind", "false"), (false, false), "ENDED: imminent peril"),
        (("emergency-ind", "true"), (true, false), "GROUP EMERGENCY by bob"),
        (("emergency-ind", "false"), (false, false), "ENDED: group emergency"),
    ] {
        notification(&mut rig, GATEWAY, indication);
        notification(&mut rig, RADIO, indication);
        rig.wait(400.0);
        rig.crash();
        assert_eq!(rig.aired(), ["site-1", "site-2"].map(|link| format!("{link}/9001 {text}")));
        assert_eq!((rig.group(FIRE).emergency, rig.group(FIRE).imminent_peril), states);
    }
    assert_eq!(rig.open(), []);
}

#[test]
fn a_radios_alert_reaches_the_other_links_and_does_not_come_back_from_the_peer() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.radio(9001, EventKind::Alias("Engine 7".into()));
    rig.locate(48.0, 2.0);
    rig.notify(RADIO, true);
    rig.hear("site-2", 109_001, Some(9001), emergency(Cause::Alarm));
    let expected = [
        "site-2/9001 alarm from 109001",
        "site-2/9001 EMERGENCY dmr-100101, position unknown (County Fire)",
        "site-2/9001 EMERGENCY Engine 7 at 48.00000,2.00000 (County Fire)",
    ];
    assert_eq!((rig.aired(), rig.open().len()), (expected.map(String::from).to_vec(), 1));
}

#[test]
fn a_user_who_presses_again_is_a_new_emergency_but_a_late_alert_after_our_restart_is_not() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.wait(60.0);
    rig.aired();
    rig.crash();
    rig.notify(BOB, true);
    assert_eq!(rig.aired(), NOTHING);
    rig.wait(60.0);
    rig.notify(BOB, true);
    assert_eq!((rig.aired(), rig.alert().emergencies), (BOBS_ALERT.map(String::from).to_vec(), 2));
}

#[test]
fn what_a_dead_link_missed_goes_when_it_is_back_if_it_is_still_true() {
    let mut rig = Rig::new();
    rig.air_outcome = |_| Outcome::Failed("the link is down".into());
    rig.notify(CAROL, true);
    rig.notify(BOB, true);
    rig.notify(CAROL, false);
    rig.hear("site-1", 7, Some(9002), emergency(Cause::Alarm));
    let alert = rig.one();
    rig.confirm(&alert);
    rig.wait(40.0);
    rig.air_outcome = |_| Outcome::Sent;
    rig.gateway.handle_link(rig.now, &"site-1".parse().unwrap(), LinkReport::Health(Health::Up));
    rig.wait(0.0);
    assert_eq!(
        rig.aired(),
        ["site-1 ack 7", BOBS_ALERT[0], BOBS_ALERT[2], "site-1/9001 CANCELLED: emergency of carol"]
    );
}

#[test]
fn a_radio_that_returns_or_joins_is_told_of_open_alerts_by_itself() {
    let late = ["site-1 to 100101: EMERGENCY bob, position unknown (County EMS) on fire"];
    let mut rig = Rig::new();
    rig.radio(9001, EventKind::Call);
    rig.notify(BOB, true);
    rig.aired();
    rig.wait(599.0);
    rig.radio(9001, EventKind::Call);
    assert_eq!(rig.aired(), NOTHING);
    rig.wait(600.0);
    rig.hear("site-1", 100_101, None, EventKind::Heard);
    assert_eq!(rig.aired(), late);

    rig.radio(42, EventKind::Affiliation);
    assert_eq!((rig.group(OWN).affiliated, rig.aired()), (1, vec![]));
    rig.radio(9001, EventKind::Affiliation);
    rig.radio(9001, EventKind::Affiliation);
    assert_eq!((rig.group(OWN).affiliated, rig.group(FIRE).affiliated), (0, 1));
    assert_eq!(rig.aired(), late);
    rig.hear("site-1", 100_101, None, EventKind::Deregistration);
    assert_eq!(rig.group(FIRE).affiliated, 0);
}

#[test]
fn a_link_without_texts_repeats_the_alarm_for_a_late_radio_but_seldom() {
    let mut rig = Rig::new();
    rig.air_outcome = |command| match command {
        Command::Text { .. } => Outcome::Unsupported,
        _ => Outcome::Sent,
    };
    rig.notify(BOB, true);
    rig.aired();
    for unit in 1..5 {
        rig.hear("site-1", unit, Some(9001), EventKind::Affiliation);
    }
    assert_eq!(rig.aired(), ["site-1/9001 alarm from 109000"]);
}

#[test]
fn a_radio_console_acknowledges_our_alarm_only_where_it_can_mean_one_alert() {
    let mut rig = Rig::new();
    let acknowledge = |rig: &mut Rig| {
        rig.hear("site-1", 109_000, None, EventKind::Acknowledgement { by: Some(dmr(5)) })
    };
    rig.notify(BOB, true);
    rig.notify(CAROL, true);
    acknowledge(&mut rig);
    assert!(rig.open().iter().all(|alert| alert.acknowledged.is_none()));
    rig.notify(CAROL, false);
    acknowledge(&mut rig);
    assert_eq!(rig.alert().acknowledged.unwrap().by, "radio console 5 on site-1");
}

#[test]
fn a_link_that_heard_the_alarm_but_not_the_cancel_is_told_of_the_cancel() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.hear("site-2", 100101, Some(9001), emergency(Cause::Alarm));
    let alert = rig.one();
    rig.confirm(&alert);
    rig.aired();
    rig.radio(9001, EventKind::Cancel);
    let cancel = rig.one();
    rig.confirm(&cancel);
    assert_eq!(rig.aired(), ["site-2/9001 CANCELLED: emergency of dmr-100101"]);
}

#[test]
fn a_link_is_logged_as_down_only_once_it_has_had_time_to_start() {
    let mut rig = Rig::new();
    for (link, health) in [("site-1", None), ("site-2", None), ("site-1", Some(Health::Up))] {
        let health = health.unwrap_or(Health::Down("no answer yet".into()));
        rig.gateway.handle_link(rig.now, &link.parse().unwrap(), LinkReport::Health(health));
    }
    rig.wait(3.0);
    let faults = rig.audit.iter().filter(|entry| entry.step == "fault");
    assert_eq!(
        faults.map(|entry| entry.detail.as_str()).collect::<Vec<_>>(),
        ["link site-2 is down: no answer yet"]
    );
}

#[test]
fn a_link_on_which_the_alert_was_aired_is_told_of_the_cancel_even_if_that_came_from_there() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.hear("site-2", 100101, Some(9001), emergency(Cause::Alarm));
    let alert = rig.one();
    rig.confirm(&alert);
    rig.aired();
    rig.hear("site-2", 100101, Some(9001), EventKind::Cancel);
    let cancel = rig.one();
    rig.confirm(&cancel);
    assert!(rig.aired().contains(&"site-2/9001 CANCELLED: emergency of dmr-100101".to_owned()));
}

#[test]
fn a_users_cancels_do_not_pile_up_behind_a_channel_that_takes_none() {
    let mut rig = Rig::new();
    rig.air_outcome = |_| Outcome::Failed("too many commands are waiting".into());
    for is_raised in [true, false].repeat(3) {
        rig.notify(BOB, is_raised);
        rig.wait(1.0);
    }
    rig.air_outcome = |_| Outcome::Sent;
    rig.crash();
    let cancels =
        ["site-1/9001 CANCELLED: emergency of bob", "site-2/9001 CANCELLED: emergency of bob"];
    assert_eq!(rig.aired(), cancels);
}
