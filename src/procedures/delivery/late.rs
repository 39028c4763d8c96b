//! 12.1.3.4 for a radio that joins or comes back. It gets a text of its own, so that nobody else
//! is alarmed again.
//!
//! Routine traffic causes these texts, so they wait here and not at the link, where a new alert
//! would have to queue behind them.

use std::collections::VecDeque;
use std::time::Instant;

use iwf_adapters::{Command, Destination, Outcome, Ticket, UnitNumber};

use super::air::{AirTarget, Errand, REPEAT_INTERVAL, TEXT_LIFE};
use super::texts;
use crate::config::AirGroup;
use crate::identity::{GroupId, LinkName, UserId};
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::ledger::ids;
use crate::procedures::radios::Reach;
use crate::procedures::{Alert, AlertId, Procedures, Timer};
use crate::time::back_off;

/// A radio is told of this many open alerts, the latest ones.
const MOST_FOR_ONE_RADIO: usize = 10;
const MOST_WAITING: usize = 256;
const MOST_AT_THE_LINK: usize = 2;

#[derive(Debug)]
pub(super) struct LateText {
    alert: AlertId,
    radio: Reach,
    written: Instant,
    due: Instant,
    failures: u32,
}

/// The late texts of one link.
#[derive(Debug, Default)]
pub(super) struct LateTexts {
    waiting: VecDeque<LateText>,
    at_the_link: usize,
}

impl Procedures {
    pub(in crate::procedures) fn air_late_alerts(
        &mut self,
        group: &GroupId,
        user: &UserId,
        radio: &Reach,
    ) {
        let is_news = |alert: &&Alert| alert.user != *user && alert.announced > 0;
        let now = self.now.instant;
        for id in ids(self.ledger.open_on(group).rev().filter(is_news).take(MOST_FOR_ONE_RADIO)) {
            let waiting = &mut self.air.late.entry(radio.link.clone()).or_default().waiting;
            if waiting.len() >= MOST_WAITING {
                self.air_late_text_to_all(id, &radio.link);
            } else if !waiting.iter().any(|text| text.alert == id && text.radio == *radio) {
                let radio = radio.clone();
                waiting.push_back(LateText {
                    alert: id,
                    radio,
                    written: now,
                    due: now,
                    failures: 0,
                });
                self.audit(id, Step::LateAlert, format_args!("for {user}"));
            }
        }
        self.send_late_texts(&radio.link);
    }

    pub(in crate::procedures) fn send_late_texts(&mut self, link: &LinkName) {
        let now = self.now.instant;
        while let Some(texts) = self.air.late.get_mut(link)
            && texts.at_the_link < MOST_AT_THE_LINK
        {
            let place = texts.waiting.iter().position(|text| text.due <= now);
            let Some(text) = place.and_then(|place| texts.waiting.remove(place)) else {
                if let Some(due) = texts.waiting.iter().map(|text| text.due).min() {
                    self.agenda.set(Timer::LateTexts(link.clone()), due);
                }
                return;
            };
            if let Some((from, words)) = self.write_late_text(&text) {
                let to = Destination::Unit(text.radio.unit, text.radio.channel);
                let command = Command::Text { from, to, text: words.clone() };
                self.air.late.entry(link.clone()).or_default().at_the_link += 1;
                let ticket = Ticket(self.outbox.next_serial());
                self.command(link, (ticket, Errand::Late(text, words)), command, false);
            }
        }
    }

    /// The sender and the words, as the alert now reads, if it is still worth telling.
    fn write_late_text(&self, text: &LateText) -> Option<(UnitNumber, String)> {
        let is_young = self.now.since(text.written) < TEXT_LIFE;
        let alert = self.ledger.get(text.alert).filter(|alert| alert.is_open() && is_young)?;
        let from = self.config.air_id(self.config.link(&text.radio.link)?, &alert.user);
        Some((from, texts::private_alert(alert, alert.group.as_ref()?)))
    }

    pub(super) fn note_late_text(&mut self, mut text: LateText, words: &str, outcome: Outcome) {
        let (id, link) = (text.alert, text.radio.link.clone());
        let target = AirTarget::Radio(link.clone(), text.radio.unit);
        let texts = self.air.late.entry(link.clone()).or_default();
        texts.at_the_link = texts.at_the_link.saturating_sub(1);
        match outcome {
            Outcome::Sent | Outcome::Delivered => {
                for on in self.talkgroups_on(id, &link) {
                    self.note_aired_on(id, &on);
                }
                self.audit(id, Step::Aired, format_args!("{target}: {words}"))
            }
            Outcome::Unsupported => self.air_late_alarm(id, &link),
            Outcome::Failed(reason) => {
                let failures = text.failures + 1;
                text.failures = failures;
                text.due = self.now.after(back_off(failures, self.config.timers.retry_max));
                texts.waiting.push_back(text);
                if is_noteworthy(failures) {
                    self.audit(id, Step::AirFailed, format_args!("{target}: {reason}"));
                }
            }
        }
        self.send_late_texts(&link);
    }

    /// The talkgroups of the alert's group on one link.
    fn talkgroups_on(&self, id: AlertId, link: &LinkName) -> Vec<AirGroup> {
        let group = self.ledger.get(id).and_then(|alert| alert.group.as_ref());
        let all = group.into_iter().flat_map(|group| self.air_groups(group, &[]));
        all.filter(|on| on.link == *link).collect()
    }

    /// Whether the whole channel may be told of the alert again. If so, it counts as done.
    fn may_repeat_to_all(&mut self, id: AlertId, link: &LinkName) -> bool {
        let Some(alert) = self.ledger.edit_quietly(id) else { return false };
        let repeated = &mut alert.moments.repeated_on;
        repeated.retain(|(_, at)| self.now.since(*at) < REPEAT_INTERVAL);
        let may = !repeated.iter().any(|(on, _)| on == link);
        repeated.extend(may.then(|| (link.clone(), self.now.instant)));
        may
    }

    /// A link without texts can tell a late radio only by the alarm again.
    pub(super) fn air_late_alarm(&mut self, id: AlertId, link: &LinkName) {
        if self.ledger.is_open(id) && self.may_repeat_to_all(id, link) {
            self.air_alarm(id, |on| on.link == *link);
        }
    }

    /// When a whole fleet comes back, one text to the talkgroup tells them all.
    pub(in crate::procedures) fn air_late_text_to_all(&mut self, id: AlertId, link: &LinkName) {
        if !self.ledger.is_open(id) {
            return;
        }
        if !self.may_repeat_to_all(id, link) {
            let timer = Timer::LateTextToAll(id, link.clone());
            return self.agenda.start_by(timer, self.now.after(REPEAT_INTERVAL));
        }
        self.audit(id, Step::LateAlert, format_args!("for all of {link}: too many radios wait"));
        let Some(alert) = self.ledger.get(id) else { return };
        let Some(subject) = alert.subject() else { return };
        let (kind, user, text) = (alert.kind(), alert.user.clone(), texts::alert(alert));
        for on in self.talkgroups_on(id, link) {
            self.note_aired_on(id, &on);
            let to = Destination::Group(on.talkgroup);
            self.post_text(&subject, kind, &user, (AirTarget::Text(on), to), &text);
        }
    }
}
