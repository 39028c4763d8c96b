//! What a receipt confirms, and the cancel of a radio's alert on a peer's group.

use super::*;

fn cancelling() -> (Rig, Sent) {
    let mut rig = Rig::confirmed();
    rig.radio(9001, EventKind::Cancel);
    let cancel = rig.one();
    assert_eq!(gist(std::slice::from_ref(&cancel)), ["fire: dmr-100101 alert=false"]);
    (rig, cancel)
}

#[track_caller]
pub(super) fn assert_a_press_needs_its_2xx_too(rig: &mut Rig) {
    rig.alarm(9001);
    let alert = rig.one();
    rig.receipt(&alert, Some(FIRE));
    assert_eq!(rig.acks(), 0);
    rig.answer(&alert, 200);
    assert_eq!(rig.acks(), 1);
}

/// An alert that was accepted without a receipt and then cancelled, so its receipt can still come.
fn closed_without_receipt() -> (Rig, Sent) {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.accept_all().remove(0);
    rig.radio(9001, EventKind::Cancel);
    let cancel = rig.one();
    rig.confirm(&cancel);
    (rig, alert)
}

#[test]
fn a_200_alone_is_retried_after_five_seconds() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.accept_all();
    rig.wait(4.9);
    rig.assert_quiet();
    rig.wait(0.1);
    let again = rig.one();
    assert!(rig.alert().last_failure.unwrap().contains("no receipt"));
    assert_eq!(rig.acks(), 0);
    rig.confirm(&again);
    rig.wait(100.0);
    rig.assert_quiet();
    assert_eq!(rig.acks(), 1);
}

#[test]
fn a_receipt_may_overtake_the_200_and_may_name_no_group() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    rig.receipt(&alert, None);
    assert_eq!(rig.acks(), 1);
    rig.answer(&alert, 200);
    rig.wait(100.0);
    rig.assert_quiet();
}

#[test]
fn a_receipt_for_another_user_client_or_group_or_from_another_peer_confirms_nothing() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.accept_all();
    for (from, user, element) in [
        (COUNTY, "sip:dmr-7@iwf.example.org", ("alert-ind", "true")),
        (COUNTY, RADIO, ("mcptt-client-id", "urn:uuid:1")),
        (COUNTY, RADIO, ("mcptt-calling-group-id", "sip:ems@mc.example.org")),
        (COUNTY, RADIO, ("alert-ind", "false")),
        (CITY, RADIO, ("alert-ind", "true")),
        (CITY, RADIO, ("mcptt-calling-group-id", FIRE)),
    ] {
        rig.tell(
            from,
            PARTICIPATING,
            &[("mcptt-request-uri", user), element, ("alert-ind-rcvd", "true")],
        );
    }
    assert_eq!((rig.acks(), rig.alert().state), (0, AlertState::Sent));
}

/// Two alerts are outstanding at a server that names no group, and ignores the groups not listed.
fn states_after_groupless_receipts(answered: &[&str]) -> Vec<AlertState> {
    let mut rig = Rig::new();
    rig.alarm(9001);
    rig.alarm(9002);
    for second in 0..300 {
        for alert in rig.accept_all() {
            if answered.contains(&alert.value("mcptt-request-uri").unwrap()) {
                rig.receipt(&alert, None);
            }
        }
        assert!(second > 0 || rig.acks() == 0, "an ambiguous receipt was counted");
        rig.wait(0.1);
    }
    rig.open().iter().map(|alert| alert.state).collect()
}

#[test]
fn receipts_without_a_group_count_only_once_they_can_mean_one_request() {
    use AlertState::{Confirmed, Sent};
    const EMS: &str = "sip:ems@mc.example.org";
    assert_eq!(states_after_groupless_receipts(&[FIRE, EMS]), [Confirmed, Confirmed]);
    assert_eq!(states_after_groupless_receipts(&[FIRE]), [Confirmed, Sent]);
    assert_eq!(states_after_groupless_receipts(&[EMS]), [Sent, Confirmed]);
}

#[test]
fn a_cancel_is_finished_by_its_receipt_a_404_or_a_2xx_whose_receipt_never_comes() {
    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 200);
    assert_eq!(rig.alert().state, AlertState::Cancelling);
    rig.receipt(&cancel, None);
    assert_eq!(
        (rig.open(), rig.aired()),
        (vec![], vec!["site-2/9001 CANCELLED: emergency of dmr-100101".into()])
    );

    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 404);
    assert_eq!(rig.open(), []);

    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 200);
    rig.wait(5.0);
    rig.assert_quiet();
    assert_eq!(rig.open(), []);
}

#[test]
fn a_cancel_is_retried_across_a_restart() {
    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 503);
    rig.wait(1.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=false"]);
    rig.crash();
    let again = rig.one();
    assert_eq!(again.value("alert-ind"), Some("false"));
    rig.confirm(&again);
    assert_eq!(rig.open(), []);
}

#[test]
fn a_refused_cancel_leaves_the_alert_open_until_it_is_forced() {
    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 403);
    assert_eq!(
        (rig.alert().state, rig.alert().cancel_refusal.unwrap().status),
        (AlertState::Confirmed, 403)
    );
    rig.act(Action::Cancel { alert: rig.alert().id.into(), note: None, force: true });
    assert_eq!(rig.open(), []);

    let (mut rig, cancel) = cancelling();
    rig.answer(&cancel, 200);
    rig.tell(
        COUNTY,
        PARTICIPATING,
        &[("mcptt-request-uri", RADIO), ("alert-ind", "true"), ("alert-ind-rcvd", "true")],
    );
    rig.wait(100.0);
    assert_eq!(rig.alert().state, AlertState::Confirmed);
}

#[test]
fn a_radio_that_may_not_cancel_sends_no_cancel() {
    let mut rig =
        Rig::with(&[("#end", &format!("[[user]]\nid = '{RADIO}'\nallow_cancel_alert = false"))]);
    rig.alarm(9001);
    rig.accept_all();
    rig.radio(9001, EventKind::Cancel);
    rig.assert_quiet();
    assert_eq!(rig.alert().cancel_refusal.unwrap().status, 403);
}

#[test]
fn a_cancel_waits_for_the_answer_to_its_alert_whose_late_receipt_does_not_refuse_it() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    rig.radio(9001, EventKind::Cancel);
    rig.wait(3.0);
    rig.assert_quiet();
    rig.answer(&alert, 200);
    let cancel = rig.one();
    rig.receipt(&alert, Some(FIRE));
    rig.confirm(&cancel);
    assert_eq!((rig.open(), rig.acks()), (vec![], 0));
}

#[test]
fn an_alert_that_the_peer_refused_is_cancelled_without_it() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let alert = rig.one();
    rig.answer(&alert, 403);
    rig.radio(9001, EventKind::Cancel);
    rig.assert_quiet();
    assert_eq!(rig.open(), []);
}

#[test]
fn a_press_during_a_cancel_wins_whatever_the_order_at_the_peer() {
    let (mut rig, cancel) = cancelling();
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.confirm(&cancel);
    rig.notify(RADIO, false);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
    assert_eq!(rig.alert().emergencies, 2);
}

#[test]
fn a_press_after_a_cancel_is_not_confirmed_by_an_old_receipt() {
    let (mut rig, cancel) = cancelling();
    rig.confirm(&cancel);
    assert_a_press_needs_its_2xx_too(&mut rig);
}

#[test]
fn a_dispatcher_at_the_peer_clears_the_radios_alert_and_its_channel_is_told() {
    let mut rig = Rig::confirmed();
    let cancel = [
        ("mcptt-calling-user-id", BOB),
        ("mcptt-calling-group-id", FIRE),
        ("alert-ind", "false"),
        ("originated-by", RADIO),
    ];
    rig.tell(COUNTY, PARTICIPATING, &[&[("mcptt-request-uri", RADIO)], &cancel[..]].concat());
    assert_eq!(rig.open(), []);
    assert_eq!(rig.aired()[0], "site-1/9001 CANCELLED: emergency of dmr-100101");
    rig.assert_quiet();
}

#[test]
fn an_operator_cancels_a_radios_alert_as_the_radio_and_anothers_as_the_gateway() {
    let mut rig = Rig::confirmed();
    rig.cancel_as_operator();
    let own = rig.one();
    rig.confirm(&own);
    assert_eq!(rig.aired().len(), 2);

    rig.notify(BOB, true);
    rig.cancel_as_operator();
    let other = rig.one();
    rig.confirm(&other);
    assert_eq!(
        gist(&[own, other]),
        ["fire: dmr-100101 alert=false", "fire: gateway alert=false originated-by=bob"]
    );
    assert_eq!(rig.open(), []);
}

#[test]
fn a_radios_cancel_ends_the_emergency_that_it_began_only_if_it_may() {
    for (may, began, ends) in [(true, RADIO, true), (false, RADIO, false), (true, BOB, false)] {
        let mut rig = Rig::with(&[(
            "#end",
            &format!("[[user]]\nid = '{RADIO}'\nallow_cancel_group_emergency = {may}"),
        )]);
        rig.alarm(9001);
        rig.accept_all();
        rig.tell(
            COUNTY,
            PARTICIPATING,
            &[
                ("mcptt-calling-user-id", began),
                ("mcptt-calling-group-id", FIRE),
                ("emergency-ind", "true"),
            ],
        );
        rig.radio(9001, EventKind::Cancel);
        let cancel = rig.one();
        assert_eq!(cancel.value("emergency-ind"), ends.then_some("false"));
        rig.confirm(&cancel);
        assert_eq!((rig.open(), rig.group(FIRE).emergency), (vec![], !ends));
    }
}

#[test]
fn a_late_copy_of_a_dispatchers_cancel_does_not_clear_the_next_press() {
    let mut rig = Rig::confirmed();
    let cancel = [
        ("mcptt-calling-user-id", BOB),
        ("mcptt-calling-group-id", FIRE),
        ("alert-ind", "false"),
        ("originated-by", RADIO),
    ];
    for to in [GATEWAY, RADIO] {
        rig.tell(COUNTY, PARTICIPATING, &[&[("mcptt-request-uri", to)], &cancel[..]].concat());
        if to == GATEWAY {
            rig.alarm(9001);
        }
    }
    assert_eq!(rig.alert().state, AlertState::Sent);
}

#[test]
fn an_alert_from_the_peer_outlives_an_earlier_cancel_from_here() {
    for status in [200, 503] {
        let mut rig = Rig::new();
        rig.wait(20.0);
        rig.notify(BOB, true);
        rig.cancel_as_operator();
        let cancel = rig.one();
        rig.answer(&cancel, status);
        rig.notify(BOB, true);
        rig.receipt(&cancel, Some(FIRE));
        rig.wait(20.0);
        rig.assert_quiet();
        assert_eq!((rig.alert().state, rig.alert().emergencies), (AlertState::Received, 2));
    }
}

#[test]
fn the_late_receipt_of_a_closed_alert_does_not_confirm_one_on_another_group() {
    let (mut rig, first) = closed_without_receipt();
    rig.alarm(9002);
    let second = rig.one();
    rig.receipt(&first, None);
    rig.answer(&second, 200);
    rig.wait(1.0);
    assert_eq!(rig.acks(), 0);
    let again = rig.one();
    rig.receipt(&again, None);
    assert_eq!(rig.acks(), 1);
}

#[test]
fn an_alert_is_soon_confirmed_beside_one_that_the_peer_has_long_ignored() {
    let mut rig = Rig::new();
    rig.alarm(9002);
    for tenth in 0..1100 {
        if tenth == 1000 {
            rig.alarm(9001);
        }
        for alert in rig.take() {
            if alert.value("mcptt-request-uri") == Some(FIRE) {
                rig.receipt(&alert, None);
            }
            rig.answer(&alert, 200);
        }
        rig.wait(0.1);
    }
    let states = Vec::from_iter(rig.open().iter().map(|it| it.state == AlertState::Confirmed));
    assert_eq!(states, [false, true]);
}

#[test]
fn a_receipt_from_before_a_restart_does_not_confirm_an_unanswered_alert() {
    let (mut rig, first) = closed_without_receipt();
    rig.wait(1.0);
    rig.crash();
    rig.alarm(9001);
    rig.receipt(&first, Some(FIRE));
    assert_eq!(rig.acks(), 0);
}

#[test]
fn a_cancel_is_repeated_until_answered_if_the_word_of_it_could_be_another_cancels() {
    for is_receipt in [true, false] {
        let (mut rig, cancel) = cancelling();
        match is_receipt {
            true => rig.receipt(&cancel, None),
            false => rig.notify(RADIO, false),
        }
        assert_eq!(rig.alert().state, AlertState::Cancelling);
        rig.answer(&cancel, 200);
        assert_eq!(rig.open(), []);
    }
}

#[test]
fn a_receipt_without_a_group_from_before_a_restart_confirms_no_other_alert() {
    let (mut rig, first) = closed_without_receipt();
    rig.crash();
    rig.alarm(9002);
    rig.accept_all();
    rig.receipt(&first, None);
    assert_eq!(rig.acks(), 0);

    for _ in 0..60 {
        rig.wait(1.0);
        rig.accept_all().iter().for_each(|alert| rig.receipt(alert, None));
    }
    assert_eq!(rig.acks(), 1);
}

#[test]
fn a_repeated_receipt_of_the_alert_neither_refuses_its_cancel_nor_hides_a_new_press() {
    let stands = [("mcptt-request-uri", RADIO), ("alert-ind", "true"), ("alert-ind-rcvd", "true")];
    let (mut rig, cancel) = cancelling();
    rig.tell(COUNTY, PARTICIPATING, &stands);
    rig.receipt(&cancel, None);
    rig.answer(&cancel, 200);
    assert_eq!(rig.open(), []);

    let (mut rig, _) = cancelling();
    rig.tell(COUNTY, PARTICIPATING, &stands);
    rig.alarm(9001);
    assert_eq!((rig.alert().emergencies, rig.acks()), (2, 0));
}

#[test]
fn the_echo_of_an_earlier_cancel_clears_nothing_and_the_alert_is_sent_again() {
    let mut rig = Rig::confirmed();
    rig.wait(1.0);
    rig.notify(RADIO, false);
    rig.wait(10.0);
    assert_eq!(
        (gist(&rig.take()), rig.open().len()),
        (vec!["fire: dmr-100101 alert=true".into()], 1)
    );
}

#[test]
fn a_second_receipt_for_a_retransmitted_alert_does_not_confirm_one_on_another_group() {
    let mut rig = Rig::new();
    rig.alarm(9001);
    let first = rig.one();
    rig.receipt(&first, None);
    rig.wait(1.0);
    // The peer has restarted, and takes the retransmission for a new request.
    rig.answer(&first, 200);
    rig.alarm(9002);
    rig.accept_all();
    rig.receipt(&first, None);
    assert_eq!(rig.acks(), 1);
}

#[test]
fn an_alert_that_an_old_cancel_may_have_undone_is_sent_again_despite_its_receipt() {
    let (mut rig, cancel) = cancelling();
    rig.alarm(9001);
    let alert = rig.one();
    rig.answer(&alert, 200);
    rig.answer(&cancel, 200);
    let again = rig.one();
    rig.answer(&again, 503);
    rig.receipt(&alert, Some(FIRE));
    rig.wait(2.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn an_encrypted_answer_to_a_cancel_leaves_the_alert_open_until_a_receipt_can_be_read() {
    let (mut rig, cancel) = cancelling();
    let body = info(&[("alert-ind", "true")]).replace("Normal", "Encrypted");
    let mut answer = cancel.response(200, &[&format!("Content-Type: {INFO}")]);
    let length = format!("Content-Length: {}", body.len());
    answer.text = answer.text.replace("Content-Length: 0", &length) + &body;
    rig.deliver(cancel.to, &answer);
    rig.wait(10.0);
    assert!(rig.alert().cancel_refusal.unwrap().warning.unwrap().starts_with("140 "));
    rig.receipt(&cancel, Some(FIRE));
    assert_eq!(rig.open(), []);
}

#[test]
fn a_cancel_gives_a_second_to_the_copies_of_an_alert_that_may_still_overtake_it() {
    // A slow store lets two requests go together, or the last retransmission has only just gone.
    for is_store_slow in [true, false] {
        let mut rig = Rig::new();
        rig.disk = if is_store_slow { Disk::Hanging } else { Disk::Working };
        rig.alarm(9001);
        if is_store_slow {
            rig.radio(9001, EventKind::Cancel);
            rig.alarm(9001);
        }
        rig.radio(9001, EventKind::Cancel);
        rig.wait(if is_store_slow { 2.0 } else { 31.6 });
        let latest = rig.take().pop().unwrap();
        rig.answer(&latest, 200);
        rig.wait(0.9);
        rig.assert_quiet();
        rig.wait(0.1);
        assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=false"]);
    }
}

#[test]
fn a_retry_after_in_a_2xx_does_not_hold_back_the_cancel() {
    let mut rig = Rig::with(&[("#county", "confirmation = '2xx'")]);
    rig.alarm(9001);
    let alert = rig.one();
    rig.radio(9001, EventKind::Cancel);
    rig.answer_with(&alert, 200, &["Retry-After: 5"]);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=false"]);
}
