//! The radios that have been heard, and how to reach each.

use std::collections::HashMap;
use std::time::Instant;

use iwf_adapters::{Channel, Position, Technology, UnitId};
use serde::{Deserialize, Serialize};

use super::Procedures;
use crate::identity::{GroupId, LinkName, UserId};

pub(super) const MOST_RADIOS: usize = 200_000;
/// Finding the idlest means looking at all, so many go at once.
const EVICTED_AT_ONCE: usize = MOST_RADIOS / 100;

/// Where a radio was last heard.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Reach {
    pub link: LinkName,
    pub unit: UnitId,
    pub channel: Channel,
}

#[derive(Debug)]
pub(super) struct Radio {
    pub reach: Reach,
    /// Absent if the radio is known only from the store.
    pub heard: Option<Instant>,
    /// The group of the talkgroup that it last used.
    pub group: Option<GroupId>,
    /// The name that it gives itself.
    pub alias: Option<String>,
    /// Its latest position, and when that was reported.
    pub position: Option<(Position, Instant)>,
}

pub(super) type Radios = HashMap<UserId, Box<Radio>>;

impl Procedures {
    /// The radio's entry, which is made if there is none.
    pub(super) fn remember_radio(&mut self, user: &UserId, reach: Reach) -> &mut Radio {
        if self.radios.len() >= MOST_RADIOS && !self.radios.contains_key(user) {
            self.evict_idle_radios();
        }
        let radio = self.radios.entry(user.clone()).or_insert_with(|| {
            let reach = reach.clone();
            Box::new(Radio { reach, heard: None, group: None, alias: None, position: None })
        });
        radio.reach = reach;
        radio
    }

    /// An alert keeps its own record of where its radio is, so nothing here is needed for it.
    fn evict_idle_radios(&mut self) {
        let mut idlest: Vec<_> =
            self.radios.iter().map(|(user, radio)| (radio.heard, user)).collect();
        idlest.select_nth_unstable(EVICTED_AT_ONCE);
        let idlest = idlest.into_iter().take(EVICTED_AT_ONCE).map(|(_, user)| user.clone());
        for user in idlest.collect::<Vec<_>>() {
            self.radios.remove(&user);
            self.forget_areas(&user);
            for group in self.affiliations.groups_of(&user) {
                self.deaffiliate(&group, &user);
            }
        }
    }

    /// Where a radio is, or for one that has not been heard, the first link that could carry it.
    pub(super) fn find_radio(&self, user: &UserId) -> Option<Reach> {
        if let Some(radio) = self.radios.get(user) {
            return Some(radio.reach.clone());
        }
        let listed = self.config.directory.radios.iter().find(|(_, id)| *id == user);
        let unit = listed.map(|(unit, _)| *unit).or_else(|| {
            let (technology, number) = user.short().split_once('-')?;
            UnitId::parse(Technology::named(technology)?, number).ok()
        })?;
        let link = self.config.links.iter().find(|link| {
            link.plan.technologies.contains(&unit.technology)
                && self.config.radio_user(link, unit).as_ref() == Some(user)
        })?;
        Some(Reach { link: link.name.clone(), unit, channel: Channel::default() })
    }
}
