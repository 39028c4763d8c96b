//! One lane for each subject and recipient, with at most one letter on its way.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::Instant;

use super::{Kind, Subject};
use crate::procedures::AlertId;

/// How many cancels may be undelivered before the oldest are given up.
const MOST_CANCELS: usize = 10_000;

#[derive(Debug)]
pub(super) struct Letter<Content> {
    pub kind: Kind,
    pub written: Instant,
    pub content: Content,
}

#[derive(Debug)]
struct Lane<Content> {
    letter: Arc<Letter<Content>>,
    /// Goes when `letter` has had its turn.
    next: Option<Arc<Letter<Content>>>,
    stage: Stage,
    failures: u32,
    /// The recipient has not had the news of the latest emergency.
    is_untold: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Queued,
    /// With the number of the request or ticket.
    InFlight(u64),
    Resting,
}

/// The lanes of one subject.
#[derive(Debug)]
pub(super) struct Topic<Recipient, Content> {
    lanes: BTreeMap<Recipient, Lane<Content>>,
    /// The stored alerts that wait for the lanes to empty.
    pub alerts: Vec<AlertId>,
    pub untold: usize,
    /// How many failures have gone into the audit trail.
    pub failures_noted: u32,
    /// Its place among the undelivered cancels.
    cancel: Option<u64>,
}

#[derive(Debug)]
pub(super) struct Lanes<Recipient, Content> {
    topics: BTreeMap<Subject, Topic<Recipient, Content>>,
    cancels: BTreeMap<u64, Subject>,
}

impl<Recipient, Content> Default for Lanes<Recipient, Content> {
    fn default() -> Self {
        Self { topics: BTreeMap::new(), cancels: BTreeMap::new() }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Offer {
    /// The lane needs a turn.
    Ready,
    /// The same, and the request with this number is out of date.
    Replaces(u64),
    /// The lane has a turn coming, or is busy.
    Waits,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Delivered,
    Retry,
    GiveUp,
}

/// What a lane does after its letter's turn.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Then {
    Gone,
    Ready,
    Rests,
}

impl<Content> Lane<Content> {
    fn restart(&mut self, letter: Arc<Letter<Content>>) {
        (self.letter, self.next, self.stage, self.failures) = (letter, None, Stage::Queued, 0);
    }
}

impl<Recipient: Ord + Clone, Content> Topic<Recipient, Content> {
    pub fn offer(&mut self, to: &Recipient, letter: &Arc<Letter<Content>>, is_news: bool) -> Offer {
        let letter = Arc::clone(letter);
        let lane = match self.lanes.entry(to.clone()) {
            Entry::Occupied(lane) => lane.into_mut(),
            Entry::Vacant(place) => {
                self.untold += usize::from(is_news);
                let stage = Stage::Queued;
                place.insert(Lane { letter, next: None, stage, failures: 0, is_untold: is_news });
                return Offer::Ready;
            }
        };
        self.untold += usize::from(is_news && !lane.is_untold);
        lane.is_untold |= is_news;
        let (follows, offer) = match (lane.stage, lane.letter.kind, letter.kind) {
            // The sender asks again because it has no receipt, so the first may never arrive.
            (Stage::InFlight(serial), Kind::Receipt, Kind::Receipt) => {
                (false, Offer::Replaces(serial))
            }
            (Stage::InFlight(_), ..) => (true, Offer::Waits),
            // Everyone is told once that there was an emergency, however short it was.
            (Stage::Queued, Kind::Alert { .. }, Kind::Cancel) => (lane.failures == 0, Offer::Waits),
            (Stage::Queued, ..) => (false, Offer::Waits),
            (Stage::Resting, ..) => (false, Offer::Ready),
        };
        match follows {
            true => lane.next = Some(letter),
            false => lane.restart(letter),
        }
        offer
    }

    pub fn has_lane(&self, to: &Recipient) -> bool {
        self.lanes.contains_key(to)
    }

    /// Puts a queued letter on its way, and gives it with the number of its failures.
    pub fn take(&mut self, to: &Recipient, serial: u64) -> Option<(Arc<Letter<Content>>, u32)> {
        let lane = self.lanes.get_mut(to).filter(|lane| lane.stage == Stage::Queued)?;
        lane.stage = Stage::InFlight(serial);
        Some((Arc::clone(&lane.letter), lane.failures))
    }

    /// The letter that is next to go, unless one is on its way.
    pub fn waiting(&self, to: &Recipient) -> Option<&Letter<Content>> {
        let lane = self.lanes.get(to).filter(|lane| !matches!(lane.stage, Stage::InFlight(_)))?;
        Some(&lane.letter)
    }

    /// The letter that is on its way under this number, with the number of its failures.
    pub fn in_flight(&self, to: &Recipient, serial: u64) -> Option<(Arc<Letter<Content>>, u32)> {
        let lane = self.lanes.get(to).filter(|lane| lane.stage == Stage::InFlight(serial))?;
        Some((Arc::clone(&lane.letter), lane.failures))
    }

    pub fn finish(&mut self, to: &Recipient, ending: Ending) -> Then {
        let Some(lane) = self.lanes.get_mut(to) else { return Then::Gone };
        let next = lane.next.take();
        let is_latest = next.as_ref().is_none_or(|next| next.kind == lane.letter.kind);
        let is_gone = next.is_none() && ending != Ending::Retry;
        if lane.is_untold && (is_gone || ending == Ending::Delivered && is_latest) {
            lane.is_untold = false;
            self.untold -= 1;
        }
        match next {
            Some(next) => {
                lane.restart(next);
                Then::Ready
            }
            None if is_gone => {
                self.lanes.remove(to);
                Then::Gone
            }
            None => {
                (lane.stage, lane.failures) = (Stage::Resting, lane.failures + 1);
                Then::Rests
            }
        }
    }

    /// Makes a lane that awaits its turn rest, and says whether there was one.
    pub fn pause(&mut self, to: &Recipient) -> bool {
        let lane = self.lanes.get_mut(to).filter(|lane| lane.stage == Stage::Queued);
        lane.map(|lane| lane.stage = Stage::Resting).is_some()
    }

    /// Ends a lane's rest, and says whether it was resting.
    pub fn wake(&mut self, to: &Recipient) -> bool {
        let lane = self.lanes.get_mut(to).filter(|lane| lane.stage == Stage::Resting);
        lane.map(|lane| lane.stage = Stage::Queued).is_some()
    }
}

impl<Recipient: Ord + Clone, Content> Lanes<Recipient, Content> {
    /// The subject's topic, which stays until [`Self::settle`] finds it empty.
    pub fn open(&mut self, subject: &Subject) -> &mut Topic<Recipient, Content> {
        self.topics.entry(subject.clone()).or_insert_with(|| Topic {
            lanes: BTreeMap::new(),
            alerts: Vec::new(),
            untold: 0,
            failures_noted: 0,
            cancel: None,
        })
    }

    pub fn get(&mut self, subject: &Subject) -> Option<&mut Topic<Recipient, Content>> {
        self.topics.get_mut(subject)
    }

    /// Notes that a stored alert waits for the subject's lanes.
    pub fn watch(&mut self, subject: &Subject, alert: AlertId) {
        let alerts = &mut self.open(subject).alerts;
        if !alerts.contains(&alert) {
            alerts.push(alert);
        }
    }

    /// Gives the alerts older than `latest`, which wait for the subject's lanes no more.
    pub fn unwatch_before(&mut self, subject: &Subject, latest: AlertId) -> Vec<AlertId> {
        self.open(subject).alerts.extract_if(.., |alert| *alert < latest).collect()
    }

    /// If the subject has nothing left to deliver, drops it and gives the alerts that waited.
    pub fn settle(&mut self, subject: &Subject) -> Option<Vec<AlertId>> {
        self.topics.get(subject).filter(|topic| topic.lanes.is_empty())?;
        let topic = self.topics.remove(subject)?;
        topic.cancel.map(|place| self.cancels.remove(&place));
        Some(topic.alerts)
    }

    /// Counts the subject among the undelivered cancels. If that makes too many, gives up the
    /// oldest, and names it so that it can be settled.
    pub fn count_cancel(&mut self, subject: &Subject) -> Option<Subject> {
        let place = self.cancels.last_key_value().map_or(0, |(last, _)| last + 1);
        if let Some(earlier) = self.topics.get_mut(subject)?.cancel.replace(place) {
            self.cancels.remove(&earlier);
        }
        self.cancels.insert(place, subject.clone());
        if self.cancels.len() <= MOST_CANCELS {
            return None;
        }
        let (_, oldest) = self.cancels.pop_first()?;
        let topic = self.topics.get_mut(&oldest)?;
        topic.cancel = None;
        let is_alert = |letter: &Arc<Letter<Content>>| matches!(letter.kind, Kind::Alert { .. });
        topic.lanes.retain(|_, lane| is_alert(lane.next.as_ref().unwrap_or(&lane.letter)));
        topic.untold = topic.lanes.values().filter(|lane| lane.is_untold).count();
        Some(oldest)
    }

    pub fn resting(&self) -> impl Iterator<Item = (&Subject, &Recipient)> {
        self.topics.iter().flat_map(|(subject, topic)| {
            let resting = topic.lanes.iter().filter(|(_, lane)| lane.stage == Stage::Resting);
            resting.map(move |(to, _)| (subject, to))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_of_too_many_undelivered_cancels_is_given_up() {
        let mut lanes = Lanes::<u8, ()>::default();
        let cancel = Arc::new(Letter { kind: Kind::Cancel, written: Instant::now(), content: () });
        let subject = |user: usize| {
            Subject::Alert("sip:g@a".parse().unwrap(), format!("sip:{user}@a").parse().unwrap())
        };
        for user in 0..=MOST_CANCELS {
            lanes.open(&subject(user)).offer(&1, &cancel, false);
            let oldest = (user == MOST_CANCELS).then(|| subject(0));
            assert_eq!(lanes.count_cancel(&subject(user)), oldest);
        }
        assert_eq!([0, 1].map(|user| lanes.settle(&subject(user)).is_some()), [true, false]);
    }
}
