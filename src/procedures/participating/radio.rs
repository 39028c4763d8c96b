//! What a radio says on the air, taken as its MCPTT client would take its user's wishes.

use std::sync::Arc;
use std::time::Duration;

use iwf_adapters::{Cause, EventKind, Position, RadioEvent, Talkgroup, UnitId};

use crate::config::{AffiliationModel, LinkSettings};
use crate::identity::{ClientId, GroupId, LinkName, UserId};
use crate::procedures::affiliations::Ground;
use crate::procedures::alert::{AlertCause, Cancel, Hearing};
use crate::procedures::audit::Step;
use crate::procedures::dispatch::Denial;
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::ledger::ids;
use crate::procedures::permissions::UNAUTHORISED;
use crate::procedures::radios::Reach;
use crate::procedures::{Alert, AlertId, Origin, Procedures, Standing};
use crate::time::Now;

/// A call repeats its emergency bit several times a second. After this gap it is another call.
const CALL_GAP: Duration = Duration::from_secs(1);
/// How far the stored time of the latest repeat may lag.
const HEARD_PRECISION: Duration = Duration::from_secs(5);
const MOST_HEARINGS: usize = 32;
const LONGEST_ALIAS: usize = 64;

impl Procedures {
    pub fn handle_radio_event(&mut self, now: Now, link: &LinkName, event: RadioEvent) {
        self.now = now;
        let config = Arc::clone(&self.config);
        let Some(link) = config.link(link) else { return };
        if let EventKind::Acknowledgement { by } = event.kind {
            return self.handle_console_acknowledgement(link, event.unit, by);
        }
        // It is our own transmission, handed back by a repeater.
        if config.directory.reserved_units.contains(&event.unit) {
            return;
        }
        let Some(user) = config.radio_user(link, event.unit) else { return };
        let reach = Reach { link: link.name.clone(), unit: event.unit, channel: event.channel };
        let used = match link.plan.has_talkgroups {
            true => event.talkgroup.and_then(|talkgroup| config.group_on(&link.name, talkgroup)),
            false => link.default_group.as_ref(),
        };
        let missed = self.note_presence(&user, &reach, used);

        match &event.kind {
            EventKind::Emergency { cause, position } => {
                self.handle_emergency(link, &user, &event, (*cause, *position))
            }
            EventKind::Cancel => self.handle_radio_cancel(
                &link.name,
                &user,
                used.filter(|_| event.talkgroup.is_some()),
            ),
            EventKind::Position(position) => self.handle_position(&user, *position, Some(&reach)),
            EventKind::Alias(alias) => self.handle_alias(&user, alias),
            EventKind::Affiliation => self.join_on_air(&user, used),
            EventKind::Deregistration => self.join_on_air(&user, None),
            // Where each radio is affiliated and the air has no affiliation, a call stands for one.
            EventKind::Call if used.is_some_and(|group| self.affiliates_each_radio(group)) => {
                self.join_on_air(&user, used);
            }
            _ => {}
        }
        let has_joined = event.kind == EventKind::Affiliation && missed.is_first_use;
        let joined = used.filter(|_| has_joined).cloned();
        let mut groups: Vec<GroupId> = missed.groups.into_iter().chain(joined).collect();
        groups.sort();
        groups.dedup();
        for group in groups.iter().filter(|_| event.kind != EventKind::Deregistration) {
            self.air_late_alerts(group, &user, &reach);
        }
    }

    /// Remembers that the radio is in coverage, and says whose alerts it may have missed.
    fn note_presence(&mut self, user: &UserId, reach: &Reach, used: Option<&GroupId>) -> Missed {
        let (now, started, silence) = (self.now, self.started, self.config.timers.radio_silence);
        let radio = self.remember_radio(user, reach.clone());
        let is_back = now.since(radio.heard.replace(now.instant).unwrap_or(started)) >= silence;
        let is_first_use = used.is_some() && used != radio.group.as_ref();
        let has_switched = is_first_use && radio.group.is_some();
        if is_first_use {
            radio.group = used.cloned();
        }
        let mut groups = Vec::from_iter(radio.group.clone().filter(|_| is_back || has_switched));
        if is_back {
            groups.extend(self.affiliations.groups_of(user));
        }
        Missed { groups, is_first_use }
    }

    /// The group of an emergency: its talkgroup's, else the user's only one, else the link's default.
    pub(in crate::procedures) fn group_for(
        &self,
        link: &LinkSettings,
        talkgroup: Option<Talkgroup>,
        user: &UserId,
    ) -> Option<GroupId> {
        (talkgroup.and_then(|talkgroup| self.config.group_on(&link.name, talkgroup)))
            .or_else(|| self.config.user(user)?.alert_group.as_ref())
            .or(link.default_group.as_ref())
            .cloned()
    }

    fn handle_emergency(
        &mut self,
        link: &LinkSettings,
        user: &UserId,
        event: &RadioEvent,
        (cause, position): (Cause, Option<Position>),
    ) {
        let mut group = self.group_for(link, event.talkgroup, user);
        // A signal that says nothing of a group belongs to the alert that the radio already has.
        let mapped = event.talkgroup.and_then(|id| self.config.group_on(&link.name, id));
        if group.is_none() || cause == Cause::Position && mapped.is_none() {
            group =
                self.ledger.open_of(user).last().and_then(|alert| alert.group.clone()).or(group);
        }
        // And a signal that names one says where the same emergency's earlier signals belong.
        let named_none = |it: &&Alert| {
            it.cause == AlertCause::Position || it.heard_on.iter().all(|at| at.talkgroup.is_none())
        };
        let unroutable = self.ledger.find_open(user, None).filter(named_none);
        if let (Some(alert), Some(group)) =
            (unroutable.filter(|it| !self.is_new_emergency(it)), &group)
        {
            self.give_group(alert.id, group.clone());
        }
        let is_repeat = |alert: &&Alert| {
            matches!(alert.origin, Origin::Radio { .. }) && !self.is_new_emergency(alert)
        };
        let repeated =
            self.ledger.find_open(user, group.as_ref()).filter(is_repeat).map(|alert| alert.id);
        let Some(id) = repeated.or_else(|| {
            let origin = Origin::Radio { unit: event.unit, link: link.name.clone() };
            let talkgroup =
                event.talkgroup.map(|id| format!(", talkgroup {id}")).unwrap_or_default();
            let detail = format!(", from radio {} on {}{talkgroup}", event.unit, link.name);
            self.declare(self.declaration(user, group.as_ref(), origin, cause.into()), &detail)
        }) else {
            return;
        };
        let is_press = self.note_hearing(id, &link.name, event, cause);
        if cause == Cause::Call
            && is_press
            && let Some(own) = group.as_ref().and_then(|group| self.config.own_group(group))
            && !own.disabled
            && self.may_call_in_emergency(user, own)
        {
            let telling = if repeated.is_some() { Telling::Alone } else { Telling::WithAlert };
            self.set_priority((&own.id.clone(), Priority::Emergency), true, Some(user), telling);
        }

        if repeated.is_none() {
            match position {
                Some(position) => self.attach_position(id, position),
                None => self.attach_recent_position(id, user),
            }
            self.originate(id);
        } else if is_press
            && self.ledger.get(id).is_some_and(|it| matches!(it.standing, Standing::Refused(_)))
        {
            self.originate_again(id);
        }
        self.acknowledge_radio(id);
        if let Some(position) = position {
            let reach = Reach { link: link.name.clone(), unit: event.unit, channel: event.channel };
            self.handle_position(user, position, Some(&reach));
        }
    }

    /// Records one copy of an emergency, and says whether it is more than the same call going on.
    fn note_hearing(
        &mut self,
        id: AlertId,
        link: &LinkName,
        event: &RadioEvent,
        cause: Cause,
    ) -> bool {
        let now = self.now;
        let Some(alert) = self.ledger.edit_quietly(id) else { return false };
        let is_same_call = cause == Cause::Call
            && now.is_within(alert.moments.called.replace(now.instant), CALL_GAP);
        let is_alarm = matches!(cause, Cause::Alarm | Cause::ManDown);
        let is_here = |it: &&mut Hearing| {
            it.link == *link && it.channel == event.channel && it.talkgroup == event.talkgroup
        };
        let mut is_changed = now.age_of(alert.heard_at).is_none_or(|age| age >= HEARD_PRECISION);
        match alert.heard_on.iter_mut().find(is_here) {
            Some(hearing) => hearing.awaits_acknowledgement |= is_alarm,
            None => {
                is_changed = true;
                if alert.heard_on.len() >= MOST_HEARINGS {
                    alert.heard_on.remove(1);
                }
                alert.heard_on.push(Hearing {
                    link: link.clone(),
                    unit: event.unit,
                    talkgroup: event.talkgroup,
                    channel: event.channel,
                    awaits_acknowledgement: is_alarm,
                    is_being_acknowledged: false,
                });
            }
        }
        alert.moments.heard = Some(now.instant);
        if cause == Cause::ManDown && alert.cause != AlertCause::ManDown {
            (alert.cause, is_changed) = (AlertCause::ManDown, true);
            self.audit(id, Step::Raised, "the radio now signals man down");
        }
        if let Some(alert) = is_changed.then(|| self.ledger.edit(id)).flatten() {
            alert.mark_heard(now);
        }
        !is_same_call
    }

    /// 12.1.1.2. A cancel that names no group of an open alert is for all the radio's alerts.
    fn handle_radio_cancel(&mut self, link: &LinkName, user: &UserId, group: Option<&GroupId>) {
        let named = group.and_then(|group| self.ledger.find_open(user, Some(group)));
        let alerts = named.map_or_else(|| ids(self.ledger.open_of(user)), |alert| vec![alert.id]);
        for id in alerts {
            let Some(alert) = self.ledger.get(id).filter(|alert| alert.cancel.is_none()) else {
                continue;
            };
            if !self.may_cancel_alert(user, alert.group.as_ref()) {
                self.refuse_cancel(id, Denial::forbidden(UNAUTHORISED).into_refusal());
                continue;
            }
            let ends_emergency = (alert.group.as_ref()).is_some_and(|group| {
                self.is_emergency_of(group, user) && self.may_end_emergency(user, group)
            });
            let link = Some(link.clone());
            self.request_cancel(id, Cancel { ends_emergency, link, ..Cancel::by(user) });
        }
    }

    fn handle_alias(&mut self, user: &UserId, alias: &str) {
        if let Some(radio) = self.radios.get_mut(user) {
            radio.alias = Some(alias.chars().take(LONGEST_ALIAS).collect());
        }
        let alias = self.alias_of(user);
        for id in ids(self.ledger.open_of(user).filter(|alert| alert.alias != alias)) {
            if let Some(alert) = self.ledger.edit(id) {
                alert.alias.clone_from(&alias);
            }
        }
    }

    /// A radio is on one talkgroup at a time.
    fn join_on_air(&mut self, user: &UserId, group: Option<&GroupId>) {
        for other in self.affiliations.groups_of(user).iter().filter(|other| Some(*other) != group)
        {
            if self
                .affiliations
                .get(other, user)
                .is_some_and(|entry| entry.grounds.contains(&Ground::Air))
            {
                self.leave_group(other, user, Ground::Air);
            }
        }
        if let Some(group) = group {
            self.affiliate(group, user, &ClientId::derived_from(user), Ground::Air);
        } else if let Some(radio) = self.radios.get_mut(user) {
            radio.group = None;
        }
    }

    /// What an alert once affiliated ends with it, unless that alert is still open.
    pub(in crate::procedures) fn leave_group(
        &mut self,
        group: &GroupId,
        user: &UserId,
        ground: Ground,
    ) {
        let is_alerting = self.ledger.find_open(user, Some(group)).is_some();
        self.edit_affiliation(group, user, |affiliation| {
            affiliation.drop_ground(ground);
            if !is_alerting {
                affiliation.drop_ground(Ground::Implicit);
            }
        });
    }

    pub(super) fn affiliates_each_radio(&self, group: &GroupId) -> bool {
        self.config
            .owner_of(group)
            .is_some_and(|peer| peer.affiliation == AffiliationModel::PerRadio)
    }

    /// A radio console has answered a radio's alarm, or one that we sent for someone.
    fn handle_console_acknowledgement(
        &mut self,
        link: &LinkSettings,
        unit: UnitId,
        by: Option<UnitId>,
    ) {
        let reserved = &self.config.directory.reserved_units;
        if by.is_some_and(|by| reserved.contains(&by)) {
            return;
        }
        let alerts = if reserved.contains(&unit) {
            let aired_as = (link.name.clone(), unit.number);
            let is_meant = |it: &&Alert| {
                it.acknowledgement.is_none() && it.moments.aired_as.contains(&aired_as)
            };
            // Several alerts can share the link's ID, and then nothing says which is meant.
            Some(ids(self.ledger.open().filter(is_meant))).filter(|alerts| alerts.len() == 1)
        } else {
            // One that names no console may be our own, handed back.
            let is_ours = |it: &Alert| {
                it.radio_acknowledged || it.heard_on.iter().any(|at| at.is_being_acknowledged)
            };
            let is_meant = |it: &&Alert| {
                it.heard_on.iter().any(|at| at.link == link.name) && (by.is_some() || !is_ours(it))
            };
            self.config
                .radio_user(link, unit)
                .map(|user| ids(self.ledger.open_of(&user).filter(is_meant)))
        };
        let name = by.map(|by| format!(" {by}")).unwrap_or_default();
        let name = format!("radio console{name} on {}", link.name);
        for id in alerts.unwrap_or_default() {
            let Some(alert) = self.ledger.edit_open(id) else { continue };
            for hearing in
                alert.heard_on.iter_mut().filter(|at| at.link == link.name && at.unit == unit)
            {
                hearing.awaits_acknowledgement = false;
                alert.radio_acknowledged = true;
            }
            if alert.acknowledgement.is_none() {
                self.audit(id, Step::Acknowledged, format_args!("by {name}"));
                self.note_acknowledgement(id, &name);
            }
        }
    }
}

struct Missed {
    /// The groups from which the radio has been away.
    groups: Vec<GroupId>,
    /// It was not known to be on the group that it has just used.
    is_first_use: bool,
}
