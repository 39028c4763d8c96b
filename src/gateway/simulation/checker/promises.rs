//! Promises 1 to 5, fact by fact.

use std::mem::discriminant;
use std::time::Duration;

use super::super::cast::{Group, REPEAT_WINDOW, Reception, Site};
use super::super::history::{Entry, Fact, Place, Transmission, Via};
use super::super::stage::LONGEST_DELAY_MS;
use super::super::world::World;
use super::Promise::*;
use super::{END, Story, Verdict, audience, is_cancel, is_crash, is_notification, is_signal, via};
use crate::procedures::AlertState;

/// For 10 s after the answer to its PUBLISH, the gateway cannot tell the late alert that it asked
/// for from a new emergency in an alert that is open.
const LATE_ALERTS: Duration = Duration::from_millis(10_000 + 2 * LONGEST_DELAY_MS);
/// How long before the end of a run the last alert or cancel must have been sent.
const QUIET: Duration = Duration::from_secs(20);

pub fn check(story: &Story, verdict: &mut Verdict) {
    let key = story.key;
    for entry in &story.entries {
        let place = entry.place;
        let mut require = |holds, promise, breach: &str| {
            verdict.require(holds, promise, || format!("{key:?} at {place}: {breach}"))
        };
        match entry.fact {
            Fact::Signal { .. } if is_surely_new(story, entry) => {
                let has_begun = story
                    .between(place, END)
                    .any(|it| it.at == entry.at && matches!(it.fact, Fact::Began { .. }));
                require(has_begun, OneEmergencyOneAlert, "a new emergency was taken for a repeat");
            }
            Fact::Began { .. } => {
                require(story.origin(entry).is_some(), NoFalseAlert, "nobody signalled it");
                let is_new = !is_surely_repeat(story, entry);
                require(is_new, OneEmergencyOneAlert, "a repeat was taken for a new emergency");
                if entry.forgotten_at.is_none() {
                    for missed in not_reached(story, entry) {
                        require(false, NoAlertIsLost, &format!("it never reached {missed}"));
                    }
                }
            }
            Fact::Acknowledged { site, decided, has_store_failed, .. } => {
                let began = story.emergency_at(decided).or_else(|| {
                    story.between(decided, place).find(|it| matches!(it.fact, Fact::Began { .. }))
                });
                let since = began.map_or(Duration::ZERO, |began| began.at);
                let is_stored = story.has(
                    0,
                    place,
                    |it| matches!(it, Fact::Stored { raised, .. } if *raised >= since),
                );
                let is_echo = site.is_none() && is_echo_acknowledged(story, place);
                let is_safe = is_stored || has_store_failed || is_echo;
                require(is_safe, NoAlertIsLost, "acknowledged before it was on the disk");
                let promises_less =
                    site == Some(Site::South) && story.variant.south_acknowledges_stored;
                let is_true = is_received(story, began, place) || promises_less && is_stored;
                require(site.is_none() || is_true, AcknowledgementIsTrue, "the far side lacks it");
            }
            Fact::Shown { state: AlertState::Confirmed, .. } => {
                let began = story.emergency_at(place);
                let is_true = is_received(story, began, place);
                require(is_true, AcknowledgementIsTrue, "confirmed, but the far side lacks it");
            }
            Fact::Shown { state: AlertState::Cancelled, .. } => {
                let is_asked = story.emergency_at(place).is_none_or(|began| {
                    // The peer's word of a cancel that came from here is only its echo.
                    let is_echo = |it: &Fact| {
                        matches!(it, Fact::Cancel { by, via: Via::Notification(_), .. } if by.is_gateways())
                            && !story.is_from_peer(began)
                    };
                    story.has(began.place, place, |it| is_cancel(it) && !is_echo(it))
                });
                require(is_asked, OnlyCancelClears, "closed with no cancel since it began");
            }
            Fact::PeerTook { is_alert, postmark: Some(_), .. } | Fact::Told { is_alert, .. } => {
                match is_alert {
                    true => {
                        require(story.has(0, place, is_signal), NoFalseAlert, "nobody signalled it")
                    }
                    false => require(
                        story.has(0, place, is_cancel),
                        OnlyCancelClears,
                        "nobody cancelled it",
                    ),
                }
            }
            Fact::Aired { site, what: Transmission::Emergency(_), .. } => {
                require(story.has(0, place, is_signal), NoFalseAlert, "nobody signalled it");
                let is_from_elsewhere = story.between(0, place).any(|it| {
                    matches!(it.fact, Fact::Began { .. })
                        && story.origin(it) != Some(Via::Air(site))
                });
                require(is_from_elsewhere, OneEmergencyOneAlert, "it echoed to its own channel");
            }
            _ => {}
        }
    }
}

/// The peer's notification of an alert of ours needs no storing.
fn is_echo_acknowledged(story: &Story, place: Place) -> bool {
    story.key.user.is_gateways() && story.has(0, place, |it| is_signal(it) && is_notification(it))
}

/// Whether the far side has had the alert since this emergency began.
fn is_received(story: &Story, began: Option<&Entry>, place: Place) -> bool {
    story.has(began.map_or(0, |began| began.place), place, |fact| match fact {
        Fact::PeerTook { is_alert, .. } => *is_alert,
        Fact::Told { is_alert, .. } => *is_alert && !story.key.group.is_peers(),
        Fact::Seen { .. } => !story.key.group.is_peers(),
        _ => false,
    })
}

fn may_be_late_alert(story: &Story, signal: &Entry) -> bool {
    let published = story.last(signal.place, |fact| *fact == Fact::Published);
    is_notification(&signal.fact) && published.is_some_and(|it| signal.at - it.at < LATE_ALERTS)
}

fn is_surely_new(story: &Story, signal: &Entry) -> bool {
    let previous = story.last(signal.place, is_signal);
    let was_quiet = previous.is_none_or(|it| signal.at - it.at >= REPEAT_WINDOW);
    let is_local_input = |fact: &Fact| via(fact).is_some() && !is_notification(fact);
    let follows_cancel = story
        .last_remembered(signal.place, is_local_input)
        .is_some_and(|it| is_cancel(&it.fact) && !story.has(it.place, signal.place, is_signal));
    match via(&signal.fact) {
        Some(Via::Operator) => true,
        Some(Via::Notification(_)) if story.key.user.is_gateways() => false,
        Some(Via::Notification(_)) => {
            previous.is_none() || was_quiet && !may_be_late_alert(story, signal)
        }
        _ => was_quiet || follows_cancel,
    }
}

fn is_surely_repeat(story: &Story, began: &Entry) -> bool {
    let (Some(earlier), Some(signal)) =
        (story.emergency_at(began.place), story.last(began.place, is_signal))
    else {
        return false;
    };
    let (Some(origin), Some(earlier_origin)) = (story.origin(began), story.origin(earlier)) else {
        return false;
    };
    if origin == Via::Operator || story.has(earlier.place, began.place, is_cancel) {
        return false;
    }
    if discriminant(&origin) != discriminant(&earlier_origin) {
        return story.is_from_peer(began);
    }
    // The time of a repeat is not worth a commit, so a crash may leave only that of the first.
    let has_crashed = story.has(earlier.place, began.place, is_crash);
    let is_repeat = |it: &&Entry| {
        !has_crashed
            && is_signal(&it.fact)
            && is_notification(&it.fact) == story.is_from_peer(began)
            && !may_be_late_alert(story, it)
    };
    let heard = story.between(earlier.place, signal.place).rfind(is_repeat).unwrap_or(earlier);
    began.at - heard.at < REPEAT_WINDOW
}

/// Those who never heard of an emergency, though no cancel made that needless.
fn not_reached(story: &Story, began: &Entry) -> Vec<String> {
    let (key, mut missed) = (story.key, Vec::new());
    let follows = |is: &dyn Fn(&Fact) -> bool| story.has(began.place, END, is);
    // Whoever cancels at the peer before it has this emergency means an earlier one.
    if key.group.is_peers()
        && !story.is_from_peer(began)
        && !follows(&|it| is_cancel(it) && !is_notification(it))
        && !follows(&|it| {
            matches!(it, Fact::PeerTook { is_alert: true, .. } | Fact::PeerDeclined { .. })
        })
    {
        missed.push("the peer".to_owned());
    }
    if follows(&is_cancel) || key.group == Group::Unmapped {
        return missed;
    }
    for to in audience(key) {
        if !follows(&|it| matches!(it, Fact::Told { member, is_alert: true, .. } if *member == to))
        {
            missed.push(format!("{to:?}"));
        }
    }
    for on in Site::ALL {
        let is_heard_there = story.origin(began) == Some(Via::Air(on))
            || follows(&|it| via(it) == Some(Via::Air(on)))
            || key.user.is_radio() && story.is_from_peer(began);
        let has_aired =
            |what| follows(&|it| *it == Fact::Aired { site: on, group: key.group, what });
        let is_told =
            has_aired(Transmission::Alarm) && has_aired(Transmission::Emergency(key.user));
        if !is_heard_there && !is_told {
            missed.push(format!("the radios of {on:?}"));
        }
    }
    missed
}

/// Nothing loops: in the end only an alert that the peer ignores is still being sent.
pub fn check_quiet(world: &World, verdict: &mut Verdict) {
    let history = &world.stage.history;
    let is_ignoring = world.stage.variant.ems == Reception::Ignores;
    let is_noise = |entry: &&Entry| match entry.fact {
        Fact::PeerDeclined { .. } => !is_ignoring,
        Fact::PeerTook { .. } | Fact::Told { .. } | Fact::Aired { .. } => true,
        _ => false,
    };
    let noise = history.entries.iter().rfind(is_noise).filter(|it| history.now - it.at < QUIET);
    verdict.require(noise.is_none(), OneEmergencyOneAlert, || format!("it loops: {noise:?}"));
}
