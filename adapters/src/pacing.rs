//! Commands waiting for a channel that carries one thing at a time.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::{Command, LinkOutput, Outcome, Ticket};

/// The most commands of one priority that may wait.
const CAPACITY: usize = 256;

/// The channel counts as taken for this long after speech, which bridges a lost superframe.
const SPEECH_HOLD: Duration = Duration::from_millis(420);

/// Acknowledgements go first, then alarms, then texts; each in the order given.
#[derive(Debug, Default)]
pub(crate) struct TransmitQueue {
    by_priority: [VecDeque<(Ticket, Command)>; 3],
    busy_until: Option<Instant>,
    speech_until: Option<Instant>,
}

impl TransmitQueue {
    /// Gives the failure to report if there is no room.
    #[must_use]
    pub(crate) fn push(&mut self, ticket: Ticket, command: Command) -> Option<LinkOutput> {
        let [acknowledgements, alarms, texts] = &mut self.by_priority;
        let queue = match command {
            Command::Acknowledge { .. } => acknowledgements,
            Command::Alarm { .. } => alarms,
            Command::Text { .. } => texts,
        };
        // A radio with a bouncing button would otherwise put hundreds ahead of the next radio's.
        let is_acknowledgement = matches!(command, Command::Acknowledge { .. });
        if is_acknowledgement && queue.iter().any(|(_, waiting)| *waiting == command) {
            return Some(failed(ticket, "the radio's last acknowledgement has yet to go"));
        }
        if queue.len() >= CAPACITY {
            return Some(failed(ticket, "too much is waiting for the channel"));
        }
        queue.push_back((ticket, command));
        None
    }

    /// The next command, if the channel is free. The caller then calls [`Self::occupy`].
    pub(crate) fn pop(&mut self, now: Instant) -> Option<(Ticket, Command)> {
        if self.busy_until.is_some_and(|until| now < until) {
            return None;
        }
        self.busy_until = None;
        self.speech_until = self.speech_until.filter(|until| now < *until);
        let may_go = if self.speech_until.is_some() { 1 } else { self.by_priority.len() };
        self.by_priority.iter_mut().take(may_go).find_map(VecDeque::pop_front)
    }

    /// Someone is talking, so alarms and texts wait. An acknowledgement does not, because the radio
    /// stops listening for it.
    pub(crate) fn note_speech(&mut self, now: Instant) {
        self.speech_until = Some(now + SPEECH_HOLD);
    }

    pub(crate) fn note_end_of_speech(&mut self, now: Instant) {
        self.speech_until = self.speech_until.min(Some(now));
    }

    pub(crate) fn occupy(&mut self, now: Instant, air_time: Duration) {
        self.busy_until = Some(now + air_time);
    }

    /// When a waiting command can go.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match self.by_priority.iter().position(|queue| !queue.is_empty())? {
            0 => self.busy_until,
            _ => self.busy_until.max(self.speech_until),
        }
    }

    /// Empties the queue, giving a failure for each command.
    pub(crate) fn fail_all(&mut self, reason: &str) -> Vec<LinkOutput> {
        let waiting = self.by_priority.iter_mut().flat_map(|queue| queue.drain(..));
        waiting.map(|(ticket, _)| failed(ticket, reason)).collect()
    }
}

pub(crate) fn failed(ticket: Ticket, reason: &str) -> LinkOutput {
    LinkOutput::Done { ticket, outcome: Outcome::Failed(reason.to_owned()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Channel, Technology, UnitId, UnitNumber};

    const ALARM: Command = Command::Alarm { from: UnitNumber(1), talkgroup: None };
    const ACKNOWLEDGE: Command = Command::Acknowledge {
        unit: UnitId::new(Technology::Dmr, 2),
        talkgroup: None,
        channel: Channel { site: 0, slot: 0, access_code: 0 },
    };

    #[test]
    fn an_acknowledgement_passes_a_full_queue_of_alarms_once_the_channel_is_free() {
        let (mut queue, start) = (TransmitQueue::default(), Instant::now());
        let air_time = Duration::from_millis(60);
        queue.occupy(start, air_time);
        let refused = (0..300).filter_map(|n| queue.push(Ticket(n), ALARM)).count();
        assert_eq!(refused, 300 - CAPACITY);
        assert_eq!(queue.push(Ticket(999), ACKNOWLEDGE), None);

        assert_eq!(queue.pop(start), None);
        assert_eq!(queue.deadline(), Some(start + air_time));
        assert_eq!(queue.pop(start + air_time), Some((Ticket(999), ACKNOWLEDGE)));
        assert_eq!(queue.pop(start + air_time), Some((Ticket(0), ALARM)));
    }
}
