//! Supervising peers: their going, their coming back, and their spare next hops.

use super::*;
use crate::procedures::HealthState;

const SPARE: &str = "192.0.2.3:5060";

fn with_spare_hop() -> Rig {
    Rig::with(&[("\"udp:192.0.2.1:5060\"", "['udp:192.0.2.1:5060', 'udp:192.0.2.3:5060']")])
}

fn county(rig: &Rig) -> crate::procedures::PeerView {
    rig.gateway
        .procedures()
        .peer_views()
        .into_iter()
        .find(|peer| peer.name.as_str() == "county")
        .unwrap()
}

#[test]
fn a_dead_peer_is_shown_and_one_that_comes_back_is_told_everything_again() {
    let mut rig = Rig::new();
    rig.affiliate(&[BOB, DAVE]);
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
    rig.hear("site-1", 7, Some(42), emergency(Cause::Alarm));
    rig.accept_all();
    assert_eq!(county(&rig).state, HealthState::Up);

    rig.down.push(COUNTY);
    rig.wait(25.0);
    assert_eq!(county(&rig).state, HealthState::Down);
    assert!(county(&rig).fault.unwrap().contains("`address`"));
    rig.down.clear();
    rig.wire.clear();
    rig.wait(5.0);
    assert_eq!(county(&rig).fault, None);
    assert_eq!(sorted(&rig.accept_all()), ["bob: dmr-7 alert=true", "fire: dmr-100101 alert=true"]);
    assert_eq!(rig.wire.iter().filter(|sent| sent.method() == "PUBLISH").count(), 2);
    rig.wait(120.0);
    rig.assert_quiet();
}

#[test]
fn an_alert_moves_to_the_next_hop_within_seconds_and_traffic_returns_to_the_first() {
    let mut rig = with_spare_hop();
    rig.down.push(COUNTY);
    rig.alarm(9001);
    rig.wait(6.0);
    let alert = rig.one();
    assert_eq!(alert.to.to_string(), SPARE);
    rig.confirm(&alert);
    assert_eq!(
        (rig.acks(), county(&rig).state, county(&rig).fault.is_some()),
        (1, HealthState::Up, true)
    );

    rig.down.clear();
    rig.wait(10.0);
    rig.accept_all();
    rig.alarm(9002);
    assert_eq!(rig.one().to.to_string(), COUNTY);
}

#[test]
fn after_a_restart_a_confirmed_alert_goes_again_unless_the_peer_shows_that_it_has_it() {
    // The first echo may be older than a restart of the peer, so only a second one counts.
    for (echoes, is_sent_again) in [(0, true), (1, true), (2, false)] {
        let mut rig = Rig::confirmed();
        rig.wait(1.0);
        rig.crash();
        if echoes > 0 {
            rig.notify(RADIO, true);
        }
        rig.wire.clear();
        rig.wait(5.0);
        let is_asked_again = rig.wire.iter().any(|sent| sent.method() == "PUBLISH");
        assert_eq!(is_asked_again, echoes > 0);
        if echoes > 1 {
            rig.notify(RADIO, true);
        }
        rig.wait(4.0);
        rig.assert_quiet();
        rig.wait(1.0);
        let expected = is_sent_again.then_some("fire: dmr-100101 alert=true");
        assert_eq!(gist(&rig.take()), Vec::from_iter(expected));
    }
}

#[test]
fn an_alert_goes_again_if_the_peer_may_have_restarted_before_the_gateway_was_affiliated_anew() {
    let mut rig = Rig::confirmed();
    rig.down.push(COUNTY);
    rig.wait(25.0);
    rig.down.clear();
    rig.serves_presence = false;
    rig.wait(5.0);
    let again = rig.take().into_iter().find(|sent| sent.method() == "MESSAGE").unwrap();
    rig.confirm(&again);
    rig.wait(1.0);
    rig.serves_presence = true;
    rig.wait(20.0);
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn a_next_hop_that_answers_options_but_fails_an_alert_is_passed_over_for_five_minutes() {
    for (status, within) in [(Some(503), 1.0), (Some(500), 1.0), (Some(408), 1.0), (None, 6.0)] {
        let mut rig = with_spare_hop();
        rig.alarm(9001);
        let first = rig.one();
        if let Some(status) = status {
            rig.answer_with(&first, status, &["Retry-After: 120"]);
        }
        rig.wait(within);
        let second = rig.one();
        assert_eq!(second.to.to_string(), SPARE, "{status:?}");
        rig.confirm(&second);
        assert!(county(&rig).fault.unwrap().contains("fails requests at udp:192.0.2.1"));

        rig.wait(30.0);
        rig.radio(9001, EventKind::Cancel);
        let cancel = rig.one();
        assert_eq!(cancel.to.to_string(), SPARE);
        rig.confirm(&cancel);
        rig.wait(300.0);
        rig.alarm(9001);
        assert_eq!((rig.one().to.to_string().as_str(), county(&rig).fault), (COUNTY, None));
    }
}

#[test]
fn when_every_next_hop_fails_they_take_turns_and_each_keeps_its_own_retry_after() {
    let mut rig = with_spare_hop();
    rig.alarm(9001);
    for (hop, wait) in [(COUNTY, 1.0), (SPARE, 19.0), (COUNTY, 4.0), (SPARE, 16.0)] {
        let alert = rig.one();
        assert_eq!(alert.to.to_string(), hop);
        rig.answer_with(&alert, 503, &["Retry-After: 20"]);
        rig.wait(wait - 0.1);
        rig.assert_quiet();
        rig.wait(0.1);
    }
}

#[test]
fn a_members_notification_is_tried_at_each_next_hop_in_turn() {
    let mut rig = with_spare_hop();
    rig.affiliate(&[BOB]);
    rig.alarm(42);
    let first = rig.one();
    rig.answer_with(&first, 503, &["Retry-After: 120"]);
    rig.wait(1.0);
    assert_eq!([first, rig.one()].map(|sent| sent.to.to_string()), [COUNTY, SPARE]);
    assert_eq!(county(&rig).fault, None);
}

/// The first next hop has failed an alert, which the spare now has.
fn failed_over() -> (Rig, Sent) {
    let mut rig = with_spare_hop();
    rig.alarm(9001);
    let first = rig.one();
    rig.answer(&first, 500);
    rig.wait(1.0);
    let second = rig.one();
    (rig, second)
}

#[test]
fn the_spares_retry_after_does_not_keep_an_alert_from_the_first_next_hop() {
    let (mut rig, second) = failed_over();
    rig.answer_with(&second, 503, &["Retry-After: 300"]);
    rig.wait(2.0);
    assert_eq!(rig.one().to.to_string(), COUNTY);
}

#[test]
fn what_a_spare_had_confirmed_goes_to_the_first_next_hop_when_the_spare_dies() {
    let (mut rig, second) = failed_over();
    rig.confirm(&second);
    rig.down.push(SPARE);
    rig.wait(45.0);
    assert_eq!(rig.take()[0].to.to_string(), COUNTY);
}

#[test]
fn a_slow_next_hop_still_confirms_and_the_cancel_does_not_overtake_it() {
    for is_cancelled in [false, true] {
        let mut rig = with_spare_hop();
        rig.alarm(9001);
        let first = rig.one();
        rig.wait(6.0);
        let second = rig.one();
        if is_cancelled {
            rig.confirm(&second);
            rig.radio(9001, EventKind::Cancel);
        }
        rig.wait(10.0);
        rig.assert_quiet();
        rig.confirm(&first);
        let cancel = is_cancelled.then_some("fire: dmr-100101 alert=false");
        assert_eq!(gist(&rig.take()), Vec::from_iter(cancel));
        assert_eq!(rig.acks(), 1);
    }
}

#[test]
fn a_next_hop_that_asked_for_no_wait_is_tried_again_before_one_that_did() {
    let mut rig = with_spare_hop();
    rig.alarm(9001);
    let first = rig.one();
    rig.answer_with(&first, 503, &["Retry-After: 300"]);
    rig.wait(1.0);
    let second = rig.one();
    rig.answer(&second, 500);
    rig.wait(2.0);
    assert_eq!(rig.one().to.to_string(), SPARE);
}

#[test]
fn a_cancel_that_waits_for_a_slow_next_hop_ends_here_if_a_reload_takes_its_peer_away() {
    let mut rig = with_spare_hop();
    rig.alarm(9001);
    let first = rig.one();
    rig.wait(6.0);
    let second = rig.one();
    rig.confirm(&second);
    rig.radio(9001, EventKind::Cancel);
    rig.reload(&[("mc.example.org", "moved.example.org"); 6]);
    rig.answer(&first, 200);
    assert_eq!(rig.open(), []);
}
