//! Nothing is said that a restart could forget, and a failed disk stops no alert.

use std::time::Duration;

use super::*;

const STORED: (&str, &str) = ("#site-1", "acknowledge = 'stored'");

#[test]
fn nothing_leaves_before_the_commit() {
    let mut rig = Rig::with(&[STORED]);
    rig.wire.clear();
    rig.disk = Disk::Hanging;
    rig.alarm(9001);
    let body = alert_body(OWN, BOB, true);
    let asked = rig.send(
        COUNTY,
        Message::request("MESSAGE", CONTROLLING, COUNTY.parse().unwrap(), &[], &[(INFO, &body)]),
    );
    rig.wait(1.9);
    assert!(rig.wire.is_empty() && rig.aired().is_empty());
    rig.disk = Disk::Working;
    rig.wait(0.0);
    assert_eq!((rig.acks(), rig.response_to(&asked).unwrap().status()), (1, Some(200)));
    rig.crash();
    assert_eq!(rig.open().len(), 2);
}

#[test]
fn a_failed_or_hanging_disk_is_reported_and_the_alert_goes_but_is_not_called_stored() {
    for disk in [Disk::Failing, Disk::Hanging] {
        let mut rig = Rig::with(&[STORED]);
        rig.disk = disk;
        rig.alarm(9001);
        rig.wait(2.0);
        assert_eq!(
            (gist(&rig.take()), rig.acks()),
            (vec!["fire: dmr-100101 alert=true".into()], 0)
        );
        assert!(rig.gateway.store_fault().is_some());

        rig.disk = Disk::Working;
        rig.wait(5.0);
        assert_eq!((rig.gateway.store_fault(), rig.gateway.is_settled()), (None, true));
        assert_eq!(rig.acks(), 1);
        rig.crash();
        assert_eq!(rig.open().len(), 1);
        assert!(rig.audit.iter().any(|entry| entry.step == "fault"));
    }
}

#[test]
fn with_a_failed_disk_a_delivered_alert_is_still_acknowledged() {
    let mut rig = Rig::new();
    rig.disk = Disk::Failing;
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    assert_eq!(rig.acks(), 1);
}

#[test]
fn what_a_failed_disk_lacks_outlasts_restarts_and_is_stored_when_it_works() {
    for disk in [Disk::Failing, Disk::Hanging] {
        let mut rig = Rig::with(&[STORED]);
        rig.hear("site-1", 7, Some(42), emergency(Cause::Alarm));
        rig.aired();
        rig.disk = disk;
        rig.alarm(9001);
        rig.wait(2.0);
        rig.hear("site-1", 7, Some(42), EventKind::Cancel);
        for _ in 0..2 {
            rig.restart(None);
            rig.wait(2.0);
            assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
            assert_eq!((rig.alert().user.as_str(), rig.acks()), (RADIO, 0));
        }
        rig.disk = Disk::Working;
        rig.wait(5.0);
        assert_eq!((rig.acks(), rig.rescued.len()), (1, 0));
        assert_eq!(rig.audit.iter().filter(|entry| entry.step == "raised").count(), 2);
        rig.crash();
        assert_eq!(rig.alert().user.as_str(), RADIO);
    }
}

#[test]
fn a_store_that_opens_late_does_not_bring_back_an_alert_that_was_cancelled_meanwhile() {
    let mut rig = Rig::new();
    rig.alarm(42);
    let stored = rig.snapshot();
    rig.disk = Disk::Failing;
    rig.radio(42, EventKind::Cancel);
    rig.wait(1.0);
    rig.gateway.handle_restore(rig.now, stored);
    assert_eq!(rig.open(), []);
}

#[test]
fn just_after_the_machine_has_started_only_a_receipt_with_its_group_confirms() {
    for (uptime, group, acks) in [(30, None, 0), (30, Some(FIRE), 1), (37, None, 1)] {
        let mut rig = Rig::new();
        rig.alarm(9001);
        rig.restart(Some(Duration::from_secs(uptime)));
        let alert = rig.accept_all().remove(0);
        rig.receipt(&alert, group);
        assert_eq!(rig.acks(), acks);
    }
}

#[test]
fn a_restart_resends_the_unconfirmed_with_its_position_and_repeats_nothing_else() {
    let mut rig = Rig::new();
    rig.hear("site-1", 7, Some(9002), emergency(Cause::Alarm));
    let confirmed = rig.one();
    rig.confirm(&confirmed);
    rig.locate(45.0, 45.0);
    rig.alarm(9001);
    rig.wait(0.1);
    rig.aired();
    rig.crash();
    let again = rig.one();
    assert_eq!(
        (again.value("mcptt-calling-user-id"), again.position()),
        (Some(RADIO), Some((45.0, 45.0)))
    );
    rig.confirm(&again);
    rig.alarm(9001);
    rig.assert_quiet();
    assert_eq!(rig.aired(), ["site-1 ack 100101"; 2]);
}

#[test]
fn an_unanswered_notification_and_an_unanswered_cancel_are_repeated_after_a_restart() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB]);
    for (event, state) in [(emergency(Cause::Alarm), true), (EventKind::Cancel, false)] {
        rig.radio(42, event);
        rig.crash();
        assert_eq!(gist(&rig.accept_all()), [format!("bob: dmr-100101 alert={state}")]);
        rig.wait(0.1);
        rig.crash();
        rig.assert_quiet();
    }
}

#[test]
fn the_audit_trail_tells_the_story_in_order() {
    let mut rig = Rig::new();
    rig.alarm(9002);
    let (alert, id) = (rig.one(), rig.alert().id);
    rig.confirm(&alert);
    rig.radio(9002, EventKind::Cancel);
    let cancel = rig.one();
    rig.confirm(&cancel);
    let steps =
        rig.audit.iter().filter(|entry| entry.alert == Some(id)).map(|entry| entry.step.as_str());
    let expected =
        "raised sent accepted confirmed radio-acknowledged cancel-requested sent cancelled";
    assert_eq!(steps.collect::<Vec<_>>().join(" "), expected);
}

#[test]
fn idle_radios_make_room_and_a_first_emergency_is_never_refused() {
    let mut rig = Rig::new();
    rig.alarm(9002);
    let link = "site-1".parse().unwrap();
    for unit in 200_000..401_000 {
        let event = iwf_adapters::RadioEvent {
            unit: dmr(unit),
            talkgroup: None,
            channel: CHANNEL,
            kind: EventKind::Heard,
        };
        rig.gateway.handle_link(rig.now, &link, crate::gateway::LinkReport::Event(event));
    }
    rig.hear("site-1", 7, Some(9002), emergency(Cause::Alarm));
    assert!(rig.gateway.procedures().radio_count() <= 200_000);
    rig.take().iter().for_each(|alert| rig.confirm(alert));
    assert_eq!(rig.aired(), ["site-1 ack 100101", "site-1 ack 7"]);
}

#[test]
fn a_rescue_file_that_was_lost_is_written_anew_and_whole() {
    let mut rig = Rig::new();
    rig.disk = Disk::Failing;
    rig.alarm(9001);
    rig.rescued = Default::default();
    rig.gateway.handle_rescue_failed();
    rig.alarm(9002);
    assert!(rig.rescued.is_empty());
    rig.wait(1.0);
    assert_eq!(rig.rescued.alerts.len(), 2);
}
