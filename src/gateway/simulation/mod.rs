//! The whole gateway on virtual time, among radios, members and a peer that act at random while
//! the network, the store and the processes fail. docs/reliability.md says what is checked.
//!
//! `IWF_SEEDS` picks the seeds: one, such as `17`, or a range, such as `0..100000`.

mod agent;
mod cast;
mod checker;
mod disk;
mod history;
mod host;
mod peer;
mod script;
mod stage;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use self::checker::Promise;
use self::history::Fact;
use self::world::World;

const USUAL_SEEDS: Range<u64> = 0..200;
const MOST_FAILURES_LISTED: usize = 60;

/// A rule that is broken on purpose, at the gateway's boundary or in its settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Sabotage {
    ReportsCommitsUnwritten,
    Trusts2xx,
    TakesCallsForEmergencies,
    MergesNoRepeats,
    TakesCallsForCancels,
    HidesLinkFaults,
}

fn play(seed: u64, sabotage: Option<Sabotage>) -> World {
    let mut world = World::new(seed, sabotage);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| world.play())) {
        eprintln!("{}seed {seed} panicked", world.stage.history);
        std::panic::resume_unwind(panic);
    }
    world
}

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("IWF_SEEDS") else { return USUAL_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("IWF_SEEDS is like 17 or 0..100000");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn the_promises_hold_for_every_seed() {
    let seeds = chosen_seeds();
    let (mut tally, mut failures) = (BTreeMap::<String, u64>::new(), Vec::new());
    for seed in seeds.clone() {
        let World { stage, verdict, .. } = play(seed, None);
        let happenings = stage.history.entries.iter().filter_map(|entry| match entry.fact {
            Fact::Began { .. } => Some("emergencies"),
            Fact::Cancel { .. } => Some("cancels"),
            Fact::Crashed { .. } => Some("crashes"),
            Fact::PeerStopped => Some("peer restarts"),
            Fact::Datagram { .. } => Some("datagrams"),
            _ => None,
        });
        let exceptions = verdict.exceptions.iter().map(|it| format!("exception {it:?}"));
        for name in happenings.map(str::to_owned).chain(exceptions) {
            *tally.entry(name).or_default() += 1;
        }
        let Some((promise, breach)) = verdict.breaches.first() else { continue };
        if failures.is_empty() {
            println!("{}seed {seed}: {:#?}", stage.history, verdict.breaches);
        }
        failures.push(format!("IWF_SEEDS={seed} {promise:?}: {breach}"));
    }
    println!("seeds {seeds:?}: {tally:#?}");
    let listed = failures[..failures.len().min(MOST_FAILURES_LISTED)].join("\n");
    assert!(failures.is_empty(), "{} seeds fail:\n{listed}", failures.len());
}

#[test]
fn a_seed_always_plays_the_same() {
    for seed in 0..5 {
        assert!(play(seed, None).stage.history == play(seed, None).stage.history, "seed {seed}");
    }
}

fn assert_caught(sabotage: Sabotage, promise: Promise) {
    let is_caught = |seed| {
        play(seed, Some(sabotage)).verdict.breaches.iter().any(|(broken, _)| *broken == promise)
    };
    assert!(USUAL_SEEDS.into_iter().any(is_caught), "{sabotage:?} does not break {promise:?}");
}

#[test]
fn catches_an_acknowledgement_of_what_is_not_on_the_disk() {
    assert_caught(Sabotage::ReportsCommitsUnwritten, Promise::NoAlertIsLost);
}

#[test]
fn catches_an_acknowledgement_on_the_strength_of_a_2xx() {
    assert_caught(Sabotage::Trusts2xx, Promise::AcknowledgementIsTrue);
}

#[test]
fn catches_an_alert_from_a_routine_call() {
    assert_caught(Sabotage::TakesCallsForEmergencies, Promise::NoFalseAlert);
}

#[test]
fn catches_a_repeat_that_is_not_merged() {
    assert_caught(Sabotage::MergesNoRepeats, Promise::OneEmergencyOneAlert);
}

#[test]
fn catches_an_alert_that_a_routine_call_clears() {
    assert_caught(Sabotage::TakesCallsForCancels, Promise::OnlyCancelClears);
}

#[test]
fn catches_a_dead_link_that_is_not_shown() {
    assert_caught(Sabotage::HidesLinkFaults, Promise::FailureIsVisible);
}
