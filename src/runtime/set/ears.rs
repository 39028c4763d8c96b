//! The radio events that a gateway hears while it does not serve, until one that does has them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use iwf_adapters::{EventKind, Position, RadioEvent};

use super::witness::{Witnesses, is_urgent};
use crate::config::LinkSettings;
use crate::store::postgres::{Holder, Overheard};

/// The loop turns at least this often, so a much longer gap shows that it was paused.
pub const HEARTBEAT: Duration = Duration::from_millis(200);
const PAUSE: Duration = Duration::from_millis(600);
/// How long after a pause the sockets may still hold what came during it.
const CATCHING_UP: Duration = Duration::from_secs(1);
const MOST_ROUTINE: usize = 4096;
const MOST_EVENTS: usize = 65_536;
const LONGEST_LETTER: usize = 256;

pub struct Ears {
    holder: Holder,
    serial: i64,
    turned_at: Instant,
    /// When the latest pause began, and until when events may date from it.
    pause: Option<(Instant, Instant)>,
    unsent: VecDeque<(Instant, Overheard)>,
    /// Emergencies and cancels that were relayed. If the database fails first, they are ours again.
    untaken: VecDeque<(Instant, Overheard)>,
    is_relaying: bool,
    pub witnesses: Witnesses,
}

impl Ears {
    pub fn new(holder: Holder, now: Instant) -> Self {
        Self {
            holder,
            serial: 0,
            turned_at: now,
            pause: None,
            unsent: VecDeque::new(),
            untaken: VecDeque::new(),
            is_relaying: false,
            witnesses: Witnesses::default(),
        }
    }

    pub fn note_turn(&mut self, now: Instant) {
        let before = std::mem::replace(&mut self.turned_at, now);
        if now.saturating_duration_since(before) >= PAUSE {
            let unfinished = self.pause.filter(|(_, until)| *until > before);
            self.pause = Some((unfinished.map_or(before, |(began, _)| began), now + CATCHING_UP));
        }
    }

    pub fn describe(&mut self, now: Instant, link: &LinkSettings, event: RadioEvent) -> Overheard {
        self.note_turn(now);
        self.serial += 1;
        let pause = self.pause.filter(|(_, until)| now < *until);
        let mut event = event;
        Overheard {
            by: self.holder,
            serial: self.serial,
            link: link.name.clone(),
            link_kind: link.kind.to_owned(),
            fix_age: position_of(&mut event).and_then(|position| position.age),
            event,
            doubt: pause.map(|(began, _)| now - began).unwrap_or_default(),
        }
    }

    pub fn keep(&mut self, at: Instant, heard: Overheard) {
        match (is_urgent(&heard.event), self.unsent.len()) {
            (false, MOST_ROUTINE..) => {}
            (true, MOST_EVENTS..) => {
                tracing::error!(
                    "too many events wait for the store to keep that of {}",
                    heard.event.unit
                );
            }
            _ => self.unsent.push_back((at, heard)),
        }
    }

    /// The next events to relay, once the last have been.
    pub fn poll_letter(&mut self) -> Option<Vec<(Instant, Overheard)>> {
        if self.is_relaying || self.unsent.is_empty() {
            return None;
        }
        self.is_relaying = true;
        let letter: Vec<_> = self.unsent.drain(..self.unsent.len().min(LONGEST_LETTER)).collect();
        self.untaken.drain(..self.untaken.len().saturating_sub(MOST_EVENTS));
        self.untaken.extend(letter.iter().filter(|(_, heard)| is_urgent(&heard.event)).cloned());
        Some(letter)
    }

    pub fn note_relayed(&mut self) {
        self.is_relaying = false;
    }

    pub fn note_untaken(&mut self, first: Option<i64>) {
        // The report may be older than the letter that is on its way.
        if !self.is_relaying {
            self.untaken.retain(|(_, heard)| first.is_some_and(|first| heard.serial >= first));
        }
    }

    /// Whether everything that was heard is in the database.
    pub fn is_settled(&self) -> bool {
        !self.is_relaying && self.unsent.is_empty()
    }

    /// Everything that no active gateway is known to have, oldest first.
    pub fn take_all(&mut self) -> Vec<(Instant, Overheard)> {
        self.is_relaying = false;
        self.untaken.drain(..).chain(self.unsent.drain(..)).collect()
    }
}

pub fn position_of(event: &mut RadioEvent) -> Option<&mut Position> {
    match &mut event.kind {
        EventKind::Emergency { position, .. } => position.as_mut(),
        EventKind::Position(position) => Some(position),
        _ => None,
    }
}
