//! Emergency alert areas and group areas (6.3.2.4, 13.2.4), and a radio's reaction to them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use iwf_adapters::Position;
use serde::{Deserialize, Serialize};

use super::affiliations::Ground;
use super::alert::AlertCause;
use super::audit::Step;
use super::dispatch::{Denial, Handled, Incoming};
use super::radios::Reach;
use super::{Origin, Procedures, State, StateKey};
use crate::config::{Area, AreaKind};
use crate::geometry::AreaIndex;
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Info, Warning};
use crate::sip::Status;

/// What a user enters and leaves. All the areas of one group count as one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Zone {
    EmergencyAlert(String),
    Group(GroupId),
}

/// Its serialised form is the store's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AreaSides {
    user: UserId,
    /// The names of the areas that the user is in.
    inside: BTreeSet<String>,
    /// The zones that a served client has been told it is in.
    told: BTreeSet<Zone>,
}

#[derive(Debug, Default)]
pub(super) struct Areas {
    index: AreaIndex,
    /// Each area's place in the configuration.
    by_name: HashMap<String, usize>,
    sides: HashMap<UserId, AreaSides>,
}

fn zone_of(area: &Area) -> Zone {
    match area.kind {
        AreaKind::EmergencyAlert => Zone::EmergencyAlert(area.name.clone()),
        AreaKind::Group => Zone::Group(area.group.clone()),
    }
}

fn applies(area: &Area, user: &UserId, radio: Option<&Reach>) -> bool {
    area.users.is_empty() && area.links.is_empty()
        || area.users.contains(user)
        || radio.is_some_and(|radio| area.links.contains(&radio.link))
}

impl Procedures {
    fn area(&self, name: &str) -> Option<&Area> {
        self.config.areas.get(*self.areas.by_name.get(name)?)
    }

    fn zones_of(&self, user: &UserId) -> BTreeSet<Zone> {
        let inside = self.areas.sides.get(user).into_iter().flat_map(|sides| &sides.inside);
        inside.filter_map(|name| self.area(name)).map(zone_of).collect()
    }

    pub(super) fn is_in_zone(&self, user: &UserId, zone: &Zone) -> bool {
        self.zones_of(user).contains(zone)
    }

    /// 13.2.4. A user enters at the boundary, but leaves only beyond a margin, so that a fix which
    /// jitters across the boundary changes nothing.
    pub(super) fn check_areas(
        &mut self,
        user: &UserId,
        position: &Position,
        radio: Option<&Reach>,
    ) {
        let config = Arc::clone(&self.config);
        let is_stale = position.age >= Some(config.timers.position_max_age);
        if is_stale || position.accuracy_m > Some(config.positions.area_accuracy_m) {
            return;
        }
        let was_inside = self.areas.sides.get(user).map(|sides| sides.inside.clone());
        let was_inside = was_inside.unwrap_or_default();
        let margin = config.positions.area_margin_m;
        let stays = |area: &&Area| area.shape.distance_outside_m(position) <= margin;
        let kept = was_inside.iter().filter_map(|name| self.area(name)).filter(stays);
        let here = self.areas.index.containing(position).filter_map(|n| config.areas.get(n));
        let here = here.filter(|area| applies(area, user, radio));
        let inside: BTreeSet<String> = kept.chain(here).map(|area| area.name.clone()).collect();
        if inside == was_inside {
            return;
        }

        for name in was_inside.symmetric_difference(&inside) {
            let verb = if inside.contains(name) { "entered" } else { "left" };
            self.audit_general(Step::Area, format!("{user} {verb} the area {name}"));
        }
        let before = self.zones_of(user);
        self.edit_sides(user, |sides| sides.inside = inside);
        self.outbox.commit_first = true;
        let Some(radio) = radio else { return self.send_area_notices(user) };
        let after = self.zones_of(user);
        for zone in before.symmetric_difference(&after) {
            let alert_group = match zone {
                Zone::EmergencyAlert(name) => self.area(name).map(|area| area.group.clone()),
                Zone::Group(_) => None,
            };
            self.react_to_zone(user, radio, (zone, alert_group), after.contains(zone));
        }
    }

    /// What an MCPTT client does on a notice (12.1.1.4, 12.1.1.6), done for a radio.
    fn react_to_zone(
        &mut self,
        user: &UserId,
        radio: &Reach,
        (zone, alert_group): (&Zone, Option<GroupId>),
        is_entry: bool,
    ) {
        self.air_area_notice(user, radio, zone, is_entry);
        match (zone, is_entry) {
            (Zone::EmergencyAlert(name), true) => {
                self.raise_area_alert(user, radio, name, alert_group.as_ref());
            }
            (Zone::EmergencyAlert(_), false) => {}
            (Zone::Group(group), true) => {
                self.affiliate(group, user, &ClientId::derived_from(user), Ground::Area);
                self.air_late_alerts(group, user, radio);
            }
            (Zone::Group(group), false) => self.leave_group(group, user, Ground::Area),
        }
    }

    fn raise_area_alert(
        &mut self,
        user: &UserId,
        radio: &Reach,
        area: &str,
        group: Option<&GroupId>,
    ) {
        if let Some((unroutable, group)) = self.ledger.find_open(user, None).zip(group) {
            return self.give_group(unroutable.id, group.clone());
        }
        if self.ledger.open_of(user).any(|alert| alert.cancel.is_none()) {
            return;
        }
        let origin = Origin::Radio { unit: radio.unit, link: radio.link.clone() };
        let declaration = self.declaration(user, group, origin, AlertCause::Area);
        if let Some(id) = self.declare(declaration, &format!(": {area}")) {
            self.attach_recent_position(id, user);
            self.originate(id);
        }
    }

    /// A peer that tracks one of our radios says that it has entered or left an area.
    pub(super) fn handle_area_notice(&mut self, incoming: &Incoming, info: &Info) -> Handled {
        let unknown = || Denial::new(Status::NOT_FOUND, Warning::UserUnknown);
        let user = info.request_user().filter(|user| self.is_radio(user)).ok_or_else(unknown)?;
        let radio = self.find_radio(&user).ok_or_else(unknown)?;
        let named = info.associated_group.clone().or(info.calling_group.clone());
        if named.as_ref().is_some_and(|group| !self.config.is_routable(group)) {
            return Err(Denial::new(Status::NOT_FOUND, Warning::GroupUnknown));
        }
        if info.group_area.is_some() && named.is_none() {
            return Err(Denial::bad_request("a group area notice needs associated-group-id"));
        }
        let selected = self.remember_radio(&user, radio.clone()).group.clone();
        self.audit_general(Step::Area, format!("a peer sent an area notice for {user}"));
        self.outbox.commit_first = true;
        if let Some((is_entry, group)) = info.group_area.zip(named.clone()) {
            self.react_to_zone(&user, &radio, (&Zone::Group(group), None), is_entry);
        }
        if let Some(is_entry) = info.alert_area {
            let dedicated = self.config.user(&user).and_then(|user| user.alert_group.clone());
            let default = self.config.link(&radio.link).and_then(|link| link.default_group.clone());
            let zone = Zone::EmergencyAlert("(set by MCPTT)".to_owned());
            let mut mapped = (self.config.directory.talkgroups.iter())
                .filter_map(|((link, _), group)| (*link == radio.link).then_some(group));
            let only = mapped.next().filter(|first| mapped.all(|other| other == *first)).cloned();
            let group = named.or(dedicated).or(selected).or(default).or(only);
            self.react_to_zone(&user, &radio, (&zone, group), is_entry);
        }
        self.accept(incoming);
        Ok(())
    }

    /// Tells a served client of each zone on whose side it is wrong.
    fn send_area_notices(&mut self, client: &UserId) {
        let zones = self.zones_of(client);
        let told = self.areas.sides.get(client).map(|sides| sides.told.clone()).unwrap_or_default();
        for zone in zones.symmetric_difference(&told) {
            self.notify_of_area(client, zone, zones.contains(zone));
        }
    }

    /// The client answered a notice with 2xx (6.3.2.4.1, 6.3.2.4.2).
    pub(super) fn record_told_side(&mut self, client: &UserId, zone: &Zone, is_inside: bool) {
        self.edit_sides(client, |sides| {
            match is_inside {
                true => sides.told.insert(zone.clone()),
                false => sides.told.remove(zone),
            };
        });
        if self.is_in_zone(client, zone) != is_inside {
            self.notify_of_area(client, zone, !is_inside);
        }
    }

    /// Whether a notice of this side would tell the client something true and new.
    pub(super) fn is_owed_side(&self, client: &UserId, zone: &Zone, is_inside: bool) -> bool {
        let is_told = self.areas.sides.get(client).is_some_and(|sides| sides.told.contains(zone));
        is_told != is_inside && self.is_in_zone(client, zone) == is_inside
    }

    fn edit_sides(&mut self, user: &UserId, edit: impl FnOnce(&mut AreaSides)) {
        let mut sides = self.areas.sides.remove(user).unwrap_or_else(|| AreaSides {
            user: user.clone(),
            inside: BTreeSet::new(),
            told: BTreeSet::new(),
        });
        edit(&mut sides);
        let sides = Some(sides).filter(|sides| !sides.inside.is_empty() || !sides.told.is_empty());
        self.areas.sides.extend(sides.clone().map(|sides| (user.clone(), sides)));
        self.outbox.store(StateKey(format!("areas {user}")), sides.map(State::AreaSides));
    }

    pub(super) fn forget_areas(&mut self, user: &UserId) {
        if self.areas.sides.contains_key(user) {
            self.edit_sides(user, |sides| sides.inside.clear());
        }
    }

    pub(super) fn restore_area_sides(&mut self, sides: AreaSides) {
        let user = sides.user.clone();
        self.areas.sides.entry(user.clone()).or_insert(sides);
        if self.config.client_address(&user).is_some() {
            self.send_area_notices(&user);
        }
    }

    /// Those who are in an area that is gone have left it.
    pub(super) fn follow_areas(&mut self, before: &[Area]) {
        let config = Arc::clone(&self.config);
        self.areas.index = AreaIndex::new(config.areas.iter().map(|a| a.shape.clone()).collect());
        let places = config.areas.iter().enumerate();
        self.areas.by_name = places.map(|(place, area)| (area.name.clone(), place)).collect();

        let is_gone =
            |old: &&Area| self.area(&old.name).is_none_or(|new| zone_of(new) != zone_of(old));
        for old in before.iter().filter(is_gone).collect::<Vec<_>>() {
            let inside = self.areas.sides.values().filter(|sides| sides.inside.contains(&old.name));
            for user in inside.map(|sides| sides.user.clone()).collect::<BTreeSet<_>>() {
                self.edit_sides(&user, |sides| sides.inside.retain(|name| *name != old.name));
                if config.client_address(&user).is_some() {
                    self.send_area_notices(&user);
                } else if old.kind == AreaKind::Group && !self.is_in_zone(&user, &zone_of(old)) {
                    self.leave_group(&old.group, &user, Ground::Area);
                }
            }
        }
    }
}
