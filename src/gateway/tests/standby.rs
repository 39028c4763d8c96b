//! Taking up what another gateway of the set heard, or did without the database.

use iwf_adapters::RadioEvent;

use super::*;
use crate::procedures::{Journalled, JournalledAlert};

const ALERT: &str = "fire: dmr-100101 alert=true";
const CANCEL: &str = "fire: dmr-100101 alert=false";

/// Two gateways on one clock, which cannot see each other's changes.
struct Split {
    here: Rig,
    there: Rig,
}

impl Split {
    /// Both begin with what `before` has stored.
    fn after(before: impl Fn(&mut Rig)) -> Self {
        let (mut here, mut there) = (Rig::new(), Rig::new());
        before(&mut here);
        here.wait(1.0);
        there.wait(1.0);
        // A restart gives it other IDs.
        there.crash();
        here.wait(0.1);
        there.gateway.handle_restore(there.now, here.snapshot());
        let mut split = Self { here, there };
        split.wait(1.0);
        split
    }

    fn wait(&mut self, seconds: f64) {
        self.here.wait(seconds);
        self.there.wait(seconds);
    }

    /// Gives what is then sent from here.
    fn hand_in(&mut self) -> Vec<String> {
        self.wait(0.1);
        let closed: Vec<_> = self.here.stored_alerts().filter(|alert| !alert.is_open()).collect();
        let compared = |alert: crate::procedures::Alert| JournalledAlert {
            is_closed_here: closed.iter().any(|ours| ours.id == alert.id),
            cancelled_at: closed.iter().filter_map(|ours| ours.cancelled_at()).max(),
            alert,
        };
        let states = self.there.snapshot().states.into_iter();
        let journalled = Journalled {
            alerts: self.there.stored_alerts().map(compared).collect(),
            states: states.map(|(key, state)| (key, Some(state))).collect(),
        };
        self.here.take();
        self.here.gateway.handle_journal(self.here.now, journalled);
        self.wait(0.1);
        gist(&self.here.take())
    }
}

fn raise(rig: &mut Rig) {
    rig.alarm(9001);
    let alert = rig.one();
    rig.confirm(&alert);
}

fn cancel(rig: &mut Rig) {
    rig.radio(9001, EventKind::Cancel);
    let cancel = rig.one();
    rig.confirm(&cancel);
}

#[test]
fn an_alert_that_only_the_journal_has_is_taken_up_once() {
    let mut split = Split::after(|_| {});
    split.there.alarm(9001);
    assert_eq!(split.hand_in(), [ALERT]);
    assert_eq!(split.hand_in(), [""; 0]);
    split.here.crash();
    assert_eq!(split.here.alert().id, split.there.alert().id);
}

#[test]
fn an_emergency_that_both_heard_is_one_alert_with_the_later_position() {
    let mut split = Split::after(|_| {});
    raise(&mut split.here);
    raise(&mut split.there);
    split.there.locate(48.0, 2.0);
    let ours = split.here.alert().id;
    assert_eq!(split.hand_in(), [ALERT]);
    assert_eq!((split.here.alert().id, split.here.alert().lat), (ours, Some(48.0)));
    assert_eq!(split.here.stored_alerts().count(), 2);
}

#[test]
fn a_cancel_at_either_gateway_stands() {
    let mut split = Split::after(raise);
    cancel(&mut split.there);
    assert_eq!((split.hand_in(), split.here.open()), (vec![], vec![]));

    let mut split = Split::after(raise);
    cancel(&mut split.here);
    split.wait(100.0);
    assert_eq!((split.hand_in(), split.here.open()), (vec![], vec![]));
}

#[test]
fn a_cancel_follows_an_alert_that_was_still_being_sent_from_here() {
    let mut split = Split::after(|_| {});
    split.here.alarm(9001);
    let alert = split.here.one();
    raise(&mut split.there);
    split.wait(0.2);
    cancel(&mut split.there);
    split.hand_in();
    split.here.confirm(&alert);
    assert_eq!(gist(&split.here.take()), [CANCEL]);
}

#[test]
fn a_press_after_the_other_gateways_cancel_stands() {
    let mut split = Split::after(raise);
    cancel(&mut split.there);
    split.wait(1.0);
    split.here.alarm(9001);
    split.hand_in();
    assert_eq!(split.here.alert().state, AlertState::Confirmed);

    let mut split = Split::after(raise);
    cancel(&mut split.here);
    split.wait(40.0);
    split.there.accept_all();
    raise(&mut split.there);
    split.hand_in();
    assert_eq!(split.here.alert().emergencies, 2);
    assert_eq!(split.here.stored_alerts().filter(|alert| !alert.is_open()).count(), 1);
}

#[test]
fn a_new_emergency_in_an_alert_that_is_open_here_is_told_again() {
    let mut split = Split::after(raise);
    split.wait(40.0);
    split.there.alarm(9001);
    assert_eq!(split.hand_in(), [ALERT]);
    assert_eq!(split.here.alert().emergencies, 2);
}

#[test]
fn a_member_who_affiliated_at_the_other_gateway_learns_of_the_alerts_here() {
    let mut split = Split::after(|_| {});
    split.here.alarm(42);
    split.there.affiliate(&[BOB]);
    assert_eq!(split.hand_in(), ["bob: dmr-100101 alert=true"]);
}

#[test]
fn an_overheard_alarm_counts_only_if_it_came_after_the_cancel_was_asked_for() {
    let mut rig = Rig::new();
    raise(&mut rig);
    let before = rig.now.wall;
    rig.wait(1.0);
    rig.radio(9001, EventKind::Cancel);
    let cancel = rig.one();
    rig.wait(0.1);
    let after = rig.now.wall;
    rig.wait(0.1);
    rig.confirm(&cancel);
    for (heard_at, open) in [(before, 0), (after, 1)] {
        let (talkgroup, kind) = (Some(Talkgroup(9001)), emergency(Cause::Alarm));
        let event = RadioEvent { unit: dmr(100_101), talkgroup, channel: CHANNEL, kind };
        rig.gateway.handle_overheard(rig.now, &"site-1".parse().unwrap(), event, heard_at);
        assert_eq!(rig.open().len(), open);
    }
}
