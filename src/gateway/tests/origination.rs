//! A radio's alert on a peer's group.

use super::*;
use crate::procedures::{ActionError, Meant};

#[test]
fn an_alert_carries_the_headers_and_names_of_the_standard() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    assert!(alert.text.starts_with("MESSAGE sip:controlling@mc.example.org SIP/2.0\r\n"));
    for line in [
        "P-Asserted-Identity: <sip:participating@iwf.example.org>",
        "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
        "Accept-Contact: *;+g.3gpp.mcptt;require;explicit",
        r#"Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit"#,
        "Content-Type: application/vnd.3gpp.mcptt-info+xml",
    ] {
        assert!(alert.text.contains(&format!("\r\n{line}\r\n")), "{line}");
    }
    assert_eq!(gist(std::slice::from_ref(&alert)), ["fire: dmr-100101 alert=true"]);
    assert_eq!(
        alert.value("mcptt-client-id"),
        Some("urn:uuid:0bfdbd5e-650b-5d06-a06e-0c954feb4920")
    );
}

#[test]
fn a_peer_can_have_bare_booleans_the_users_identity_and_no_receipts() {
    let mut rig = Rig::with(&[(
        "#county",
        "booleans = 'bare'\nasserted_identity = 'user'\nconfirmation = '2xx'",
    )]);
    rig.alarm(9001);
    let alert = rig.one();
    assert!(alert.text.contains("<alert-ind>true</alert-ind>"));
    assert_eq!(alert.header("P-Asserted-Identity"), Some("<sip:dmr-100101@iwf.example.org>"));
    assert_eq!(rig.acks(), 0);
    rig.answer(&alert, 202);
    assert_eq!(rig.acks(), 1);
}

#[test]
fn the_client_state_and_the_implicit_affiliation_follow_the_answers() {
    let mut rig = Rig::new();
    let state = |rig: &Rig| {
        (serde_json::to_value(rig.alert().client_state).unwrap(), rig.group(FIRE).affiliated)
    };
    rig.alarm(9001);
    assert_eq!(state(&rig), ("MEA 2".into(), 1));
    let first = rig.one();
    rig.answer(&first, 500);
    assert_eq!(state(&rig), ("MEA 1".into(), 0));
    rig.wait(1.0);
    let second = rig.one();
    rig.confirm(&second);
    assert_eq!(state(&rig), ("MEA 3".into(), 1));
    rig.radio(9001, EventKind::Cancel);
    assert_eq!(state(&rig), ("MEA 4".into(), 1));
    let cancel = rig.one();
    rig.confirm(&cancel);
    assert_eq!((rig.open(), rig.group(FIRE).affiliated), (vec![], 1));
}

#[test]
fn passing_failures_are_retried_with_back_off_and_retry_after_is_honoured() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let steps =
        [(408, 1.0), (480, 2.0), (486, 4.0), (500, 8.0), (504, 15.0), (503, 40.0), (599, 15.0)];
    for (status, wait) in steps {
        let alert = rig.one();
        rig.answer_with(&alert, status, if wait > 15.0 { &["Retry-After: 40"] } else { &[] });
        rig.wait(wait - 0.1);
        rig.assert_quiet();
        rig.wait(0.1);
    }
    assert_eq!(rig.acks(), 0);
    let alert = rig.one();
    rig.confirm(&alert);
    assert_eq!(rig.acks(), 1);
}

#[test]
fn an_alert_outlasts_hours_without_the_peer_and_is_escalated() {
    let mut rig = Rig::new();
    rig.down.push(COUNTY);
    rig.alarm(9001);
    rig.wait(31.0);
    assert_eq!(serde_json::to_value(rig.alert().escalated).unwrap(), "unconfirmed");
    rig.wait(7200.0);
    assert!(rig.audit.len() < 40, "an outage must not fill the disk");
    rig.down.clear();
    rig.wait(20.0);
    let alert = rig.one();
    rig.confirm(&alert);
    assert_eq!((rig.acks(), rig.alert().state), (1, AlertState::Confirmed));
}

#[test]
fn a_refusal_is_kept_and_tried_again_only_at_the_next_press() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    rig.answer_with(
        &alert,
        403,
        &[r#"Warning: 399 mc "120 user is not affiliated to this group""#],
    );
    rig.wait(20.0);
    rig.assert_quiet();
    let refusal = rig.alert().refusal.unwrap();
    assert_eq!(
        (refusal.status, refusal.warning.unwrap().as_str()),
        (403, "120 user is not affiliated to this group")
    );
    assert_eq!((rig.acks(), rig.group(FIRE).affiliated), (0, 0));

    rig.alarm(9001);
    let again = rig.one();
    rig.confirm(&again);
    assert_eq!((rig.acks(), rig.alert().refusal), (1, None));
}

#[test]
fn a_radio_without_the_permission_is_refused_here_and_shown() {
    for limit in ["allow_alert = false", "alert_group = 'sip:ems@mc.example.org'"] {
        let mut rig = Rig::with(&[("#end", &format!("[[user]]\nid = '{RADIO}'\n{limit}"))]);
        rig.alarm(9001);
        rig.assert_quiet();
        assert_eq!((rig.alert().state, rig.aired()), (AlertState::Refused, vec![]));
    }
}

#[test]
fn repeats_the_call_and_other_sites_merge_and_each_alarm_is_answered() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.alarm(9001);
    rig.hear("site-2", 100_101, Some(9001), emergency(Cause::Alarm));
    let alert = rig.one();
    rig.aired();
    rig.confirm(&alert);
    assert_eq!(rig.aired(), ["site-1 ack 100101", "site-2 ack 100101"]);
    for _ in 0..10 {
        rig.wait(29.0);
        rig.radio(9001, emergency(Cause::Call));
    }
    rig.radio(9001, emergency(Cause::ManDown));
    rig.assert_quiet();
    assert_eq!((rig.aired(), rig.alert().emergencies), (vec!["site-1 ack 100101".into()], 1));

    rig.alarm(9002);
    assert_eq!(
        (gist(&rig.take()), rig.open().len()),
        (vec!["ems: dmr-100101 alert=true".into()], 2)
    );
}

#[test]
fn a_press_after_a_quiet_window_is_a_new_emergency_that_needs_its_own_confirmation() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let first = rig.one();
    rig.confirm(&first);
    rig.act(Action::Acknowledge(rig.alert().id.into()));
    rig.wait(30.0);
    rig.aired();

    rig.alarm(9001);
    assert_eq!(rig.aired()[0], "site-2/9001 alarm from 109001");
    assert_eq!((rig.alert().acknowledged, rig.alert().emergencies), (None, 2));
    let second = rig.one();
    rig.answer(&second, 200);
    assert_eq!(rig.acks(), 0);
    rig.receipt(&second, Some(FIRE));
    assert_eq!(rig.acks(), 1);
}

#[test]
fn a_recent_position_goes_with_the_alert_and_an_old_one_does_not() {
    for (age, has_position) in [(299.0, true), (301.0, false)] {
        let mut rig = Rig::new();
        rig.locate(48.0, 2.0);
        rig.wait(age);
        rig.alarm(9001);
        assert_eq!(rig.one().position().is_some(), has_position);
    }
}

#[test]
fn a_clock_that_was_set_back_does_not_make_an_old_position_recent() {
    let mut rig = Rig::new();
    rig.locate(48.0, 2.0);
    rig.alarm(9001);
    let first = rig.one();
    assert!(first.position().is_some());
    rig.confirm(&first);
    rig.now.wall -= jiff::SignedDuration::from_hours(1);
    rig.wait(301.0);
    rig.take();
    rig.alarm(9001);
    assert_eq!(rig.one().position(), None);
}

#[test]
fn the_first_position_goes_at_once_and_later_ones_need_a_move_and_time() {
    let mut rig = Rig::new();
    let latitude = |rig: &mut Rig| {
        let update = rig.one();
        rig.confirm(&update);
        (update.position().unwrap().0 * 1e3).round() / 1e3
    };
    rig.alarm(9001);
    assert_eq!(rig.one().position(), None);
    rig.locate(48.0, 2.0);
    assert_eq!(latitude(&mut rig), 48.0);

    rig.locate(48.001, 2.0);
    rig.locate(48.002, 2.0);
    rig.wait(9.9);
    rig.assert_quiet();
    rig.wait(0.1);
    assert_eq!(latitude(&mut rig), 48.002);
    rig.wait(60.0);
    rig.locate(48.0021, 2.0);
    rig.wait(60.0);
    rig.assert_quiet();
    assert_eq!(rig.alert().track.len(), 4);
}

#[test]
fn a_private_call_and_an_unmapped_talkgroup_go_to_the_default_group() {
    for talkgroup in [None, Some(7)] {
        let mut rig = Rig::with(&[("#site-1", "default_group = 'sip:fire@mc.example.org'")]);
        rig.hear("site-1", 100_101, talkgroup, emergency(Cause::Call));
        assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
        assert!(rig.aired().iter().all(|line| line.starts_with("site-2/")));
    }
}

#[test]
fn without_a_group_the_alert_is_kept_until_a_person_or_a_reload_takes_it() {
    let mut rig = Rig::new();
    rig.alarm(7);
    rig.crash();
    assert_eq!((rig.alert().state, rig.acks()), (AlertState::Unroutable, 0));
    assert!(rig.audit.iter().any(|entry| entry.step == "unroutable"));
    rig.act(Action::Acknowledge(rig.alert().id.into()));
    assert_eq!(rig.acks(), 1);
    rig.reload(&[("#site-1", "default_group = 'sip:fire@mc.example.org'")]);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn a_reserved_id_and_routine_traffic_raise_nothing() {
    let mut rig = Rig::with(&[("#bob", "radio_id = 109500")]);
    for reserved in [109_000, 109_001, 109_500] {
        rig.hear("site-1", reserved, Some(9001), emergency(Cause::Alarm));
    }
    for kind in
        [EventKind::Call, EventKind::Heard, EventKind::Status(0), EventKind::Text("help".into())]
    {
        rig.radio(9001, kind);
    }
    rig.assert_quiet();
    assert_eq!(rig.open(), []);
}

#[test]
fn the_link_decides_when_the_radio_is_acknowledged() {
    for (when, before, after) in [("stored", 1, 0), ("delivered", 0, 1), ("never", 0, 0)] {
        let mut rig = Rig::with(&[("#site-1", &format!("acknowledge = '{when}'"))]);
        rig.alarm(9001);
        assert_eq!(rig.acks(), before, "{when}");
        let alert = rig.one();
        rig.confirm(&alert);
        assert_eq!(rig.acks(), after, "{when}");
    }
}

#[test]
fn an_operators_acknowledgement_does_not_stand_for_the_peers() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.act(Action::Acknowledge(rig.alert().id.into())).unwrap().unwrap();
    assert_eq!((rig.acks(), rig.alert().state), (0, AlertState::Sent));
    assert_eq!(rig.audit.last().unwrap().operator.as_deref(), Some("desk-1"));
}

#[test]
fn a_signal_that_names_a_group_takes_over_the_same_emergency_that_named_none() {
    for (talkgroup, cause) in [(None, Cause::Alarm), (Some(9000), Cause::Position)] {
        let mut rig = Rig::new();
        rig.hear("site-1", 100_101, talkgroup, emergency(cause));
        rig.radio(9001, emergency(Cause::Call));
        assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
        assert_eq!(rig.alert().emergencies, 1);
    }
}

#[test]
fn an_acknowledgement_that_the_link_cannot_send_is_recorded() {
    let mut rig = Rig::with(&[("#site-1", "acknowledge = 'stored'")]);
    rig.air_outcome = |_| Outcome::Unsupported;
    rig.alarm(9002);
    rig.alarm(9002);
    rig.wait(0.1);
    assert_eq!(rig.audit.iter().filter(|entry| entry.step == "air-failed").count(), 1);
}

#[test]
fn an_operators_word_on_one_emergency_does_not_apply_to_the_next() {
    let mut rig = Rig::new();
    rig.alarm(42);
    let seen = Meant { id: rig.alert().id, emergencies: Some(1) };
    rig.wait(100.0);
    rig.alarm(42);
    for action in
        [Action::Acknowledge(seen), Action::Cancel { alert: seen, note: None, force: true }]
    {
        assert_eq!(rig.act(action), Some(Err(ActionError::NewEmergency)));
    }
    assert_eq!(rig.acks(), 0);
    rig.act(Action::Acknowledge(Meant { emergencies: Some(2), ..seen })).unwrap().unwrap();
    assert_eq!(rig.acks(), 1);
}
