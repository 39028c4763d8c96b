//! Putting alerts, cancels and notices on the air, and trying again while each is still true.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use iwf_adapters::{Channel, Command, Destination, Outcome, Ticket, UnitId};

use super::lanes::{Ending, Lanes, Letter, Offer, Then};
use super::late::{LateText, LateTexts};
use super::{Kind, Subject, texts};
use crate::config::AirGroup;
use crate::identity::{GroupId, LinkName, UserId};

use crate::procedures::alert::Hearing;
use crate::procedures::areas::Zone;
use crate::procedures::audit::{Step, is_noteworthy};
use crate::procedures::group_state::Priority;

use crate::procedures::radios::Reach;
use crate::procedures::{Alert, AlertId, Effect, Procedures, Timer};
use crate::time::{Now, back_off};

/// How long anything but an open alert is worth putting on the air.
pub(super) const TEXT_LIFE: Duration = Duration::from_mins(10);
/// The channel is scarce: the least time between two position texts or late alarms of one alert.
pub(super) const REPEAT_INTERVAL: Duration = Duration::from_mins(1);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::procedures) enum AirTarget {
    Alarm(AirGroup),
    Text(AirGroup),
    /// A text for one radio.
    Radio(LinkName, UnitId),
}

/// Why a command was given, and so who takes its outcome.
#[derive(Debug)]
pub(super) enum Errand {
    Letter(Subject, AirTarget),
    Late(LateText, String),
    Acknowledgement { alert: AlertId, emergency: u32, link: LinkName, channel: Channel },
}

#[derive(Debug, Default)]
pub(in crate::procedures) struct Air {
    lanes: Lanes<AirTarget, Command>,
    errands: BTreeMap<Ticket, Errand>,
    pub(super) late: BTreeMap<LinkName, LateTexts>,
}

impl AirTarget {
    fn link(&self) -> &LinkName {
        match self {
            Self::Alarm(group) | Self::Text(group) => &group.link,
            Self::Radio(link, _) => link,
        }
    }
}

impl fmt::Display for AirTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, AirGroup { link, talkgroup }) = match self {
            Self::Alarm(group) => ("alarm", group),
            Self::Text(group) => ("text", group),
            Self::Radio(link, unit) => return write!(f, "text to radio {unit} on {link}"),
        };
        write!(f, "{what} on {link}")?;
        talkgroup.map_or(Ok(()), |talkgroup| write!(f, ", talkgroup {talkgroup}"))
    }
}

impl Procedures {
    /// Where a group is on the air, but for the channels on which its news was `heard`. Another
    /// talkgroup of the same link counts as another channel only if the group has both.
    pub(super) fn air_groups(&self, group: &GroupId, heard: &[Hearing]) -> Vec<AirGroup> {
        let all = self.config.group(group).map_or(&[][..], |group| &group.talkgroups);
        let is_at =
            |on: &AirGroup, at: &Hearing| on.link == at.link && on.talkgroup == at.talkgroup;
        let is_echo = |on: &AirGroup, at: &Hearing| {
            is_at(on, at) || on.link == at.link && !all.iter().any(|other| is_at(other, at))
        };
        all.iter().filter(|on| !heard.iter().any(|at| is_echo(on, at))).cloned().collect()
    }

    /// Sends a text to a group's talkgroups, and to the radios that only an area has put in it.
    fn air_text(
        &mut self,
        subject: &Subject,
        kind: Kind,
        about: (&GroupId, &UserId),
        heard: &[Hearing],
        text: &str,
    ) {
        let (group, user) = about;
        for on in self.air_groups(group, heard) {
            let to = Destination::Group(on.talkgroup);
            self.post_text(subject, kind, user, (AirTarget::Text(on), to), text);
        }
        let visitors = self.affiliations.visitors(group).filter(|visitor| {
            let group_heard = self.radios.get(*visitor).and_then(|radio| radio.group.as_ref());
            *visitor != user && group_heard != Some(group)
        });
        for radio in visitors.filter_map(|visitor| self.find_radio(visitor)).collect::<Vec<_>>() {
            self.air_private_text(subject, kind, user, &radio, text);
        }
    }

    fn air_private_text(
        &mut self,
        subject: &Subject,
        kind: Kind,
        from: &UserId,
        radio: &Reach,
        text: &str,
    ) {
        let target = AirTarget::Radio(radio.link.clone(), radio.unit);
        self.post_text(
            subject,
            kind,
            from,
            (target, Destination::Unit(radio.unit, radio.channel)),
            text,
        );
    }

    pub(super) fn post_text(
        &mut self,
        subject: &Subject,
        kind: Kind,
        from: &UserId,
        (target, to): (AirTarget, Destination),
        text: &str,
    ) {
        let Some(link) = self.config.link(target.link()) else { return };
        let from = self.config.air_id(link, from);
        self.post_air(subject, &target, kind, Command::Text { from, to, text: text.to_owned() });
    }

    /// Radios there have been told of the alert, so they are owed its cancel.
    pub(super) fn note_aired_on(&mut self, id: AlertId, on: &AirGroup) {
        if let Some(alert) = self.ledger.edit(id).filter(|it| !it.aired_on.contains(on)) {
            alert.aired_on.push(on.clone());
        }
    }

    pub(super) fn air_alarm(&mut self, id: AlertId, is_on: impl Fn(&AirGroup) -> bool) {
        let Some(alert) = self.ledger.get(id) else { return };
        let (Some(subject), Some(group)) = (alert.subject(), &alert.group) else { return };
        let (kind, user) = (alert.kind(), alert.user.clone());
        for on in self.air_groups(group, &alert.heard_on).into_iter().filter(is_on) {
            self.note_aired_on(id, &on);
            let Some(link) = self.config.link(&on.link) else { continue };
            let alarm =
                Command::Alarm { from: self.config.air_id(link, &user), talkgroup: on.talkgroup };
            self.post_air(&subject, &AirTarget::Alarm(on), kind, alarm);
        }
    }

    /// Sends a text about an alert, and notes that the radios are owed it until it has gone.
    fn air_alert_text(&mut self, id: AlertId, kind: Kind, write: fn(&Alert) -> String) {
        let Some(alert) = self.ledger.edit(id) else { return };
        let (Some(subject), Some(group)) = (alert.subject(), alert.group.clone()) else { return };
        alert.must_air = true;
        let mut heard = alert.heard_on.clone();
        if let Some(cancel) = alert.cancel.as_ref().filter(|_| kind == Kind::Cancel) {
            let was_told = |at: &Hearing| {
                alert.aired_on.iter().any(|on| on.link == at.link && on.talkgroup == at.talkgroup)
            };
            heard.retain(|at| cancel.link.as_ref() == Some(&at.link) && !was_told(at));
        }
        let (user, text) = (alert.user.clone(), write(alert));
        self.air.lanes.watch(&subject, id);
        self.air_text(&subject, kind, (&group, &user), &heard, &text);
        if kind == Kind::Cancel {
            // It speaks for the user's earlier alerts, which would pile up behind a busy channel.
            let earlier = self.air.lanes.unwatch_before(&subject, id);
            self.release_from_air(earlier);
            if let Some(oldest) = self.air.lanes.count_cancel(&subject) {
                self.settle_air(&oldest);
            }
        }
        self.settle_air(&subject);
    }

    /// 12.1.1.3 step 1: an alarm that radio consoles hear, and a text that people read.
    pub(in crate::procedures) fn air_alert(&mut self, id: AlertId) {
        self.air_alarm(id, |_| true);
        let Some(alert) = self.ledger.edit(id) else { return };
        alert.moments.position_aired =
            alert.position().map(|position| (position, self.now.instant));
        let kind = alert.kind();
        self.air_alert_text(id, kind, texts::alert);
    }

    /// The first position goes at once, and later ones seldom.
    pub(in crate::procedures) fn air_position(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let Some(position) = alert.position() else { return };
        let is_due = alert.moments.position_aired.is_none_or(|(aired, at)| {
            aired.distance_m(&position) >= self.config.positions.min_move_m
                && self.now.since(at) >= REPEAT_INTERVAL
        });
        if is_due {
            alert.moments.position_aired = Some((position, self.now.instant));
            let kind = alert.kind();
            self.air_alert_text(id, kind, texts::alert);
        }
    }

    /// The radio's own channel is told too, unless the cancel came from there and the alert was
    /// never aired there.
    pub(in crate::procedures) fn air_cancel(&mut self, id: AlertId) {
        self.air_alert_text(id, Kind::Cancel, texts::cancel);
    }

    pub(in crate::procedures) fn air_priority(&mut self, group: &GroupId, priority: Priority) {
        let Some(state) = self.group_state(group, priority) else { return };
        let (in_progress, by) = (state.in_progress, state.by.clone().filter(|_| state.in_progress));
        let alert = by.as_ref().and_then(|user| self.ledger.find_open(user, Some(group)));
        let heard = alert.map(|alert| alert.heard_on.clone()).unwrap_or_default();
        let alias = by.as_ref().and_then(|user| self.alias_of(user));
        let text = texts::priority(
            priority,
            in_progress,
            by.as_ref().map(|user| (user, alias.as_deref())),
        );
        let (subject, from) = (
            Subject::Priority(group.clone(), priority),
            by.unwrap_or(self.config.gateway.id.clone()),
        );
        self.air.lanes.open(&subject);
        self.air_text(&subject, Kind::State(in_progress), (group, &from), &heard, &text);
        self.settle_air(&subject);
    }

    pub(in crate::procedures) fn air_area_notice(
        &mut self,
        user: &UserId,
        radio: &Reach,
        zone: &Zone,
        is_entry: bool,
    ) {
        let (subject, gateway) =
            (Subject::Area(user.clone(), zone.clone()), self.config.gateway.id.clone());
        self.air_private_text(
            &subject,
            Kind::State(is_entry),
            &gateway,
            radio,
            &texts::area(zone, is_entry),
        );
    }

    fn post_air(&mut self, subject: &Subject, target: &AirTarget, kind: Kind, content: Command) {
        let letter = Arc::new(Letter { kind, written: self.now.instant, content });
        if self.air.lanes.open(subject).offer(target, &letter, false) != Offer::Waits {
            self.transmit(subject, target);
        }
    }

    fn transmit(&mut self, subject: &Subject, target: &AirTarget) {
        let ticket = Ticket(self.outbox.next_serial());
        let topic = self.air.lanes.get(subject);
        let Some((letter, _)) = topic.and_then(|topic| topic.take(target, ticket.0)) else {
            return;
        };
        let is_young = self.now.since(letter.written) < TEXT_LIFE;
        let is_true = match (letter.kind, target) {
            (Kind::Alert { id, .. }, AirTarget::Alarm(_) | AirTarget::Text(_)) => {
                self.ledger.is_open(id)
            }
            (Kind::Alert { id, .. }, AirTarget::Radio(..)) => is_young && self.ledger.is_open(id),
            _ => is_young,
        };
        if !is_true || self.config.link(target.link()).is_none() {
            return self.finish_air(subject, target, Ending::GiveUp);
        }
        let errand = Errand::Letter(subject.clone(), target.clone());
        self.command(target.link(), (ticket, errand), letter.content.clone(), false);
    }

    pub(super) fn command(
        &mut self,
        link: &LinkName,
        (ticket, errand): (Ticket, Errand),
        command: Command,
        only_if_stored: bool,
    ) {
        self.air.errands.insert(ticket, errand);
        self.outbox.effects.push_back(Effect::Air {
            link: link.clone(),
            ticket,
            command,
            only_if_stored,
        });
    }

    /// Takes the outcome of an [`Effect::Air`].
    pub fn handle_air_outcome(&mut self, now: Now, ticket: Ticket, outcome: Outcome) {
        self.now = now;
        match self.air.errands.remove(&ticket) {
            Some(Errand::Letter(subject, target)) => {
                self.note_aired(ticket, &subject, &target, outcome)
            }
            Some(Errand::Late(text, words)) => self.note_late_text(text, &words, outcome),
            Some(Errand::Acknowledgement { alert, emergency, link, channel }) => {
                self.note_acknowledged_radio((alert, emergency), (&link, channel), outcome);
            }
            None => {}
        }
    }

    fn note_aired(
        &mut self,
        ticket: Ticket,
        subject: &Subject,
        target: &AirTarget,
        outcome: Outcome,
    ) {
        let Some(topic) = self.air.lanes.get(subject) else { return };
        let Some((letter, failures)) = topic.in_flight(target, ticket.0) else { return };
        let alert = match letter.kind {
            Kind::Alert { id, .. } => Some(id),
            _ => topic.alerts.last().copied(),
        };
        match outcome {
            Outcome::Sent | Outcome::Delivered => {
                let detail = match &letter.content {
                    Command::Text { text, .. } => format!("{target}: {text}"),
                    _ => target.to_string(),
                };
                self.audit_entry(alert, None, Step::Aired, detail);
                if let Command::Alarm { from, .. } = letter.content
                    && let Some(alert) = alert.and_then(|id| self.ledger.edit_quietly(id))
                    && !alert.moments.aired_as.contains(&(target.link().clone(), from))
                {
                    alert.moments.aired_as.push((target.link().clone(), from));
                }
                self.finish_air(subject, target, Ending::Delivered);
            }
            Outcome::Unsupported => {
                if let (Kind::Alert { id, .. }, AirTarget::Radio(link, _)) = (letter.kind, target) {
                    self.air_late_alarm(id, link);
                }
                self.finish_air(subject, target, Ending::GiveUp);
            }
            Outcome::Failed(reason) => {
                if is_noteworthy(failures + 1) {
                    self.audit_entry(
                        alert,
                        None,
                        Step::AirFailed,
                        format_args!("{target}: {reason}"),
                    );
                }
                let wait = back_off(failures + 1, self.config.timers.retry_max);
                self.start_timer(Timer::AirRetry(subject.clone(), target.clone()), wait);
                self.finish_air(subject, target, Ending::Retry);
            }
        }
    }

    fn finish_air(&mut self, subject: &Subject, target: &AirTarget, ending: Ending) {
        match self.air.lanes.get(subject).map_or(Then::Gone, |topic| topic.finish(target, ending)) {
            Then::Gone => self.settle_air(subject),
            Then::Ready => self.transmit(subject, target),
            Then::Rests => {}
        }
    }

    pub(in crate::procedures) fn retry_air(&mut self, subject: &Subject, target: &AirTarget) {
        if self.air.lanes.get(subject).is_some_and(|topic| topic.wake(target)) {
            self.transmit(subject, target);
        }
    }

    /// A link is up: what waited for it goes now, acknowledgements first.
    pub(in crate::procedures) fn resume_air(&mut self, link: &LinkName) {
        self.acknowledge_waiting_radios();
        let resting = self.air.lanes.resting().filter(|(_, target)| target.link() == link);
        for (subject, target) in resting.map(|(s, t)| (s.clone(), t.clone())).collect::<Vec<_>>() {
            self.retry_air(&subject, &target);
        }
    }

    fn release_from_air(&mut self, alerts: Vec<AlertId>) {
        for id in alerts {
            if let Some(alert) = self.ledger.edit(id) {
                alert.must_air = false;
            }
        }
    }

    fn settle_air(&mut self, subject: &Subject) {
        let Some(alerts) = self.air.lanes.settle(subject) else { return };
        self.release_from_air(alerts);
        if let Subject::Priority(group, priority) = subject {
            self.edit_group_state(group, *priority, |state| {
                state.must_air = state.carried_to.is_some()
            });
        }
    }
}
