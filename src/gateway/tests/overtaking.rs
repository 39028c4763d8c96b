//! A receipt or a notification that overtakes the answer to a request, or the request itself.

use super::receipts::assert_a_press_needs_its_2xx_too;
use super::*;

#[test]
fn a_cancels_receipt_counts_only_with_its_2xx_since_it_may_be_for_anothers_alert() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.cancel_as_operator();
    let first = rig.one();
    rig.answer(&first, 200);
    rig.wait(6.0);
    rig.notify(CAROL, true);
    rig.cancel_as_operator();
    let second = rig.one();
    rig.receipt(&first, Some(FIRE));
    assert_eq!(rig.alert().state, AlertState::Cancelling);
    rig.answer(&second, 200);
    assert_eq!(rig.open(), []);
}

#[test]
fn a_second_receipt_for_an_unanswered_alert_does_not_confirm_the_next_emergency() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let first = rig.one();
    rig.receipt(&first, Some(FIRE));
    rig.radio(9001, EventKind::Cancel);
    rig.wait(1.0);
    rig.aired();
    rig.alarm(9001);
    let second = rig.one();
    // The peer has restarted, and taken a retransmission of the first.
    rig.receipt(&first, Some(FIRE));
    assert_eq!(rig.acks(), 0);
    rig.confirm(&second);
    assert_eq!(rig.acks(), 1);
}

/// An operator cancels Bob's alert just after the gateway has affiliated.
fn cancelling_while_late_alerts_are_due() -> (Rig, Sent) {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.wait(60.0);
    rig.crash();
    rig.cancel_as_operator();
    let cancel = rig.one();
    (rig, cancel)
}

#[test]
fn an_alert_that_comes_after_the_peer_took_its_cancel_is_no_late_alert() {
    for has_2xx_come in [true, false] {
        let (mut rig, cancel) = cancelling_while_late_alerts_are_due();
        match has_2xx_come {
            true => rig.answer(&cancel, 200),
            false => rig.receipt(&cancel, Some(FIRE)),
        }
        rig.notify(BOB, true);
        rig.confirm(&cancel);
        assert_eq!((rig.alert().state, rig.alert().emergencies), (AlertState::Received, 2));
    }
}

#[test]
fn a_late_alert_that_crosses_its_cancel_is_asked_for_again() {
    for has_crossed in [true, false] {
        let (mut rig, cancel) = cancelling_while_late_alerts_are_due();
        if has_crossed {
            rig.notify(BOB, true);
        }
        rig.wire.clear();
        rig.confirm(&cancel);
        assert_eq!(rig.open(), []);
        let is_asking = |sent: &Sent| sent.status().is_none() && sent.method() == "PUBLISH";
        rig.wait(9.9);
        assert!(!rig.wire.iter().any(is_asking));
        rig.wait(0.2);
        assert_eq!(rig.wire.iter().any(is_asking), has_crossed);
    }
}

#[test]
fn an_alert_that_comes_before_the_publish_has_gone_is_no_late_alert() {
    let mut rig = Rig::new();
    rig.notify(BOB, true);
    rig.wait(60.0);
    rig.disk = Disk::Failing;
    rig.alarm(9001);
    rig.disk = Disk::Hanging;
    rig.restart(None);
    let body = notification_body(FIRE, BOB, true);
    let from = COUNTY.parse().unwrap();
    rig.send(COUNTY, Message::request("MESSAGE", PARTICIPATING, from, &[], &[(INFO, &body)]));
    let bobs = rig.open().into_iter().find(|alert| alert.user.as_str() == BOB);
    assert_eq!(bobs.unwrap().emergencies, 2);
}

#[test]
fn a_second_receipt_for_a_retransmitted_alert_does_not_confirm_one_on_another_group() {
    let mut rig = Rig::new();
    rig.alarm(9002);
    let ignored = rig.one();
    rig.alarm(9001);
    let taken = rig.one();
    rig.receipt(&taken, None);
    rig.wait(1.0);
    rig.answer(&taken, 200);
    rig.wait(6.0);
    rig.answer(&ignored, 200);
    // The peer has restarted, and has taken it again.
    rig.receipt(&taken, None);
    assert_eq!(rig.acks(), 0);
}

#[test]
fn a_receipt_that_may_be_older_than_the_peers_restart_does_not_end_the_doubt() {
    let mut rig = Rig::new();
    rig.down.push(COUNTY);
    rig.crash();
    rig.alarm(9001);
    let is_alert = |sent: &&Sent| sent.status().is_none() && sent.method() == "MESSAGE";
    let alert = rig.wire.iter().find(is_alert).unwrap().clone();
    rig.answer(&alert, 200);
    rig.wait(1.0);
    rig.down.clear();
    rig.wait(1.0);
    rig.receipt(&alert, Some(FIRE));
    assert_eq!(rig.alert().state, AlertState::Confirmed);
    rig.wait(10.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn a_cancel_goes_to_a_peer_that_turned_the_alert_away_but_may_hold_an_earlier_one() {
    let scenes: [fn(&mut Rig); 3] = [
        |rig| {
            rig.notify(RADIO, true);
            rig.alarm(9001);
        },
        |rig| {
            rig.alarm(9001);
            rig.notify(RADIO, true);
        },
        |rig| {
            *rig = Rig::confirmed();
            let cancel = [
                ("mcptt-request-uri", GATEWAY),
                ("mcptt-calling-user-id", BOB),
                ("mcptt-calling-group-id", FIRE),
                ("alert-ind", "false"),
                ("originated-by", RADIO),
            ];
            rig.tell(COUNTY, PARTICIPATING, &cancel);
            rig.alarm(9001);
        },
    ];
    for scene in scenes {
        let mut rig = Rig::new();
        scene(&mut rig);
        let alert = rig.one();
        rig.answer(&alert, 503);
        rig.radio(9001, EventKind::Cancel);
        assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=false"]);
    }
}

#[test]
fn receipts_without_a_group_cost_no_second_request_while_each_alert_is_answered_in_turn() {
    let mut rig = Rig::new();
    for talkgroup in [9001, 9002].repeat(4) {
        for kind in [emergency(Cause::Alarm), EventKind::Cancel] {
            rig.radio(talkgroup, kind);
            let request = rig.one();
            rig.answer(&request, 200);
            rig.receipt(&request, None);
            rig.wait(2.0);
        }
        assert_eq!((rig.acks(), rig.open()), (1, vec![]));
    }
}

#[test]
fn a_receipt_that_may_refuse_a_cancel_or_answer_another_groups_alert_keeps_the_alert_open() {
    let mut rig = Rig::with(&[("#defaults", "allow_cancel_group_emergency = true")]);
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    let began = [("mcptt-calling-user-id", RADIO), ("emergency-ind", "true")];
    rig.tell(COUNTY, PARTICIPATING, &[began[0], ("mcptt-calling-group-id", FIRE), began[1]]);
    rig.alarm(9002);
    rig.accept_all();
    rig.radio(9001, EventKind::Cancel);
    assert_eq!(rig.accept_all()[0].value("emergency-ind"), Some("false"));
    rig.receipt(&alert, None);
    rig.wait(6.0);
    assert_eq!(rig.open().len(), 2);
}

#[test]
fn just_after_the_machine_starts_a_receipt_counts_only_with_its_2xx() {
    let mut rig = Rig::new();
    rig.restart(Some(std::time::Duration::from_secs(1)));
    assert_a_press_needs_its_2xx_too(&mut rig);
}

#[test]
fn the_echo_of_an_earlier_cancel_that_overtakes_the_receipt_has_the_alert_sent_again() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    rig.wait(0.1);
    rig.notify(RADIO, false);
    rig.confirm(&alert);
    rig.wait(10.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}
