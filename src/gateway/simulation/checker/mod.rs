//! Judges a run by its history, against the six promises and the agreement of both sides.

mod agreement;
mod promises;
mod visibility;

use std::collections::BTreeMap;

pub use agreement::Exception;
pub use visibility::check_console;

use super::cast::{Key, Variant, Who};
use super::history::{Entry, Fact, Place, Transmission, Via};
use super::world::World;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Promise {
    NoAlertIsLost,
    AcknowledgementIsTrue,
    NoFalseAlert,
    OneEmergencyOneAlert,
    OnlyCancelClears,
    FailureIsVisible,
    BothSidesAgree,
}

#[derive(Debug, Default)]
pub struct Verdict {
    pub breaches: Vec<(Promise, String)>,
    pub exceptions: Vec<Exception>,
}

impl Verdict {
    fn require(&mut self, holds: bool, promise: Promise, breach: impl FnOnce() -> String) {
        if !holds {
            self.breaches.push((promise, breach()));
        }
    }
}

/// The part of the history that bears on one user's alerts on one group.
struct Story<'a> {
    key: Key,
    variant: Variant,
    entries: Vec<&'a Entry>,
}

/// The end of the history.
const END: Place = Place::MAX;

impl<'a> Story<'a> {
    fn between(&self, after: Place, before: Place) -> impl DoubleEndedIterator<Item = &'a Entry> {
        self.entries.iter().copied().filter(move |it| it.place > after && it.place < before)
    }

    fn has(&self, after: Place, before: Place, is: impl Fn(&Fact) -> bool) -> bool {
        self.between(after, before).any(|entry| is(&entry.fact))
    }

    fn last(&self, before: Place, is: impl Fn(&Fact) -> bool) -> Option<&'a Entry> {
        self.between(0, before).rfind(|entry| is(&entry.fact))
    }

    /// The last such fact that no crash up to `place` has undone.
    fn last_remembered(&self, place: Place, is: impl Fn(&Fact) -> bool) -> Option<&'a Entry> {
        let is_kept = |it: &Entry| it.forgotten_at.is_none() || it.is_remembered_at(place);
        self.between(0, place).rfind(|entry| is(&entry.fact) && is_kept(entry))
    }

    /// The start of the emergency that the gateway is in at `place`, or was last in.
    fn emergency_at(&self, place: Place) -> Option<&'a Entry> {
        self.last_remembered(place, |fact| matches!(fact, Fact::Began { .. }))
    }

    /// How the signal came that began an emergency.
    fn origin(&self, began: &Entry) -> Option<Via> {
        let signal = self.last(began.place, is_signal).filter(|signal| signal.at == began.at)?;
        via(&signal.fact)
    }

    fn is_from_peer(&self, began: &Entry) -> bool {
        matches!(self.origin(began), Some(Via::Notification(_)))
    }
}

fn via(fact: &Fact) -> Option<Via> {
    match fact {
        Fact::Signal { via, .. } | Fact::Cancel { via, .. } => Some(*via),
        _ => None,
    }
}

fn is_signal(fact: &Fact) -> bool {
    matches!(fact, Fact::Signal { .. })
}

fn is_cancel(fact: &Fact) -> bool {
    matches!(fact, Fact::Cancel { .. })
}

fn is_notification(fact: &Fact) -> bool {
    matches!(via(fact), Some(Via::Notification(_)))
}

fn is_crash(fact: &Fact) -> bool {
    matches!(fact, Fact::Crashed { .. })
}

fn key_of(fact: &Fact) -> Option<Key> {
    match *fact {
        Fact::Signal { key, .. }
        | Fact::Cancel { key, .. }
        | Fact::Seen { key }
        | Fact::Began { key }
        | Fact::Shown { key, .. }
        | Fact::Stored { key, .. }
        | Fact::Acknowledged { key, .. }
        | Fact::PeerTook { key, .. }
        | Fact::PeerDeclined { key }
        | Fact::PeerToldNobody { key }
        | Fact::Told { key, .. } => Some(key),
        Fact::Aired { group, what, .. } => match what {
            Transmission::Emergency(user) | Transmission::Cancelled(user) => {
                Some(Key { user, group })
            }
            Transmission::Alarm => None,
        },
        _ => None,
    }
}

/// The SIP users other than its own who must hear of an alert from the gateway.
fn audience(key: Key) -> impl Iterator<Item = Who> {
    let members: &[Who] = match key.group {
        super::cast::Group::Own => &[Who::Bob, Who::Carol, Who::Console],
        super::cast::Group::Fire => &[Who::Console],
        _ => &[],
    };
    members.iter().copied().filter(move |member| *member != key.user)
}

pub fn check_history(world: &mut World) {
    let mut verdict = std::mem::take(&mut world.verdict);
    let entries = &world.stage.history.entries;
    let is_event =
        |it: &&Entry| !matches!(it.fact, Fact::Datagram { .. } | Fact::Note(_) | Fact::Audit(_));
    let mut stories = BTreeMap::new();
    for key in entries.iter().filter_map(|entry| key_of(&entry.fact)) {
        stories.entry(key).or_insert_with(|| {
            let bears = |it: &&Entry| key_of(&it.fact).is_none_or(|own| own == key);
            let entries = entries.iter().filter(is_event).filter(bears).collect();
            Story { key, variant: world.stage.variant, entries }
        });
    }
    for story in stories.values() {
        promises::check(story, &mut verdict);
        agreement::check(story, world, &mut verdict);
    }
    promises::check_quiet(world, &mut verdict);
    agreement::check_affiliations(world, &mut verdict);
    visibility::check_end(world, &mut verdict);
    world.verdict = verdict;
}
