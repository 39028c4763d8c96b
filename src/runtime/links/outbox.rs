//! A link's reports on their way to the gateway: what waits under overload, and what is shed.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use iwf_adapters::{EventKind, RadioEvent, UnitId};
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TrySendError;

use crate::gateway::LinkReport;

const CAPACITY: usize = 1024;
/// Routine events are shed once this many reports wait, so an emergency never queues behind more.
const ROUTINE_CAPACITY: usize = 256;

const FLOOD_WINDOW: Duration = Duration::from_secs(1);
const REPEATS_PER_WINDOW: u32 = 20;
const WATCHED_RADIOS: usize = 1024;
const WATCHED_EVENTS_PER_RADIO: usize = 8;

pub(super) struct Outbox {
    queue: mpsc::Sender<LinkReport>,
    /// What found the queue full. The driver takes no input until this is empty, which bounds it.
    held: VecDeque<LinkReport>,
    repeats: Repeats,
    shed: u64,
}

impl Outbox {
    pub(super) fn new() -> (Self, mpsc::Receiver<LinkReport>) {
        let (queue, reports) = mpsc::channel(CAPACITY);
        (Self { queue, held: VecDeque::new(), repeats: Repeats::default(), shed: 0 }, reports)
    }

    pub(super) fn event(&mut self, now: Instant, event: RadioEvent) {
        let is_urgent = matches!(
            event.kind,
            EventKind::Emergency { .. } | EventKind::Cancel | EventKind::Acknowledgement { .. }
        );
        let has_room = !self.is_held_up() && CAPACITY - self.queue.capacity() < ROUTINE_CAPACITY;
        if (is_urgent || has_room) && self.repeats.admit(now, &event) {
            self.report(LinkReport::Event(event));
        } else {
            self.shed += 1;
        }
    }

    /// Never sheds.
    pub(super) fn report(&mut self, report: LinkReport) {
        self.held.push_back(report);
        self.release();
    }

    /// Moves what was held into the queue, as far as there is room.
    pub(super) fn release(&mut self) {
        while let Some(report) = self.held.pop_front() {
            if let Err(TrySendError::Full(report)) = self.queue.try_send(report) {
                return self.held.push_front(report);
            }
        }
    }

    pub(super) fn is_held_up(&self) -> bool {
        !self.held.is_empty()
    }

    /// Ends when [`Self::release`] has something to do.
    pub(super) fn room(&self) -> impl Future<Output = ()> + use<> {
        let queue = self.is_held_up().then(|| self.queue.clone());
        async move {
            match queue {
                Some(queue) => drop(queue.reserve().await),
                None => std::future::pending().await,
            }
        }
    }

    pub(super) fn shed(&self) -> u64 {
        self.shed
    }

    pub(super) fn into_held(self) -> VecDeque<LinkReport> {
        self.held
    }
}

/// How often each radio has said the same thing in the current window.
#[derive(Default)]
struct Repeats {
    since: Option<Instant>,
    by_radio: HashMap<UnitId, Vec<(RadioEvent, u32)>>,
}

impl Repeats {
    fn admit(&mut self, now: Instant, event: &RadioEvent) -> bool {
        let is_over = self.since.is_none_or(|since| now.duration_since(since) >= FLOOD_WINDOW);
        if is_over || self.by_radio.len() >= WATCHED_RADIOS {
            self.since = Some(now);
            self.by_radio.clear();
        }
        let said = self.by_radio.entry(event.unit).or_default();
        // A press after a cancel is a new emergency, and a cancel after a press a new cancel.
        said.retain(|(earlier, _)| {
            !matches!(
                (&earlier.kind, &event.kind),
                (EventKind::Emergency { .. }, EventKind::Cancel)
                    | (EventKind::Cancel, EventKind::Emergency { .. })
            )
        });
        if let Some((_, count)) = said.iter_mut().find(|(earlier, _)| earlier == event) {
            *count = count.saturating_add(1);
            return *count <= REPEATS_PER_WINDOW;
        }
        if said.len() >= WATCHED_EVENTS_PER_RADIO {
            said.remove(0);
        }
        said.push((event.clone(), 1));
        true
    }
}
