//! Who is affiliated to which group: the members of ours (9.2.2.3.2), and our users at peers.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::audit::Step;
use super::radios::Reach;
use super::{Capacity, Procedures, State, StateKey};
use crate::identity::{ClientId, GroupId, UserId};

/// The most devices of one user.
const MOST_CLIENTS: usize = 16;

/// Its serialised form is the store's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Affiliation {
    pub(super) group: GroupId,
    pub(super) user: UserId,
    pub(super) clients: Vec<ClientId>,
    /// It ends with the last of them.
    pub(super) grounds: Vec<Ground>,
    /// The group's owner has agreed.
    pub(super) confirmed: bool,
    /// The entity tag of the PUBLISH that made it (RFC 3903).
    pub(super) etag: Option<String>,
    pub(super) radio: Option<Reach>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Ground {
    Published,
    /// An alert is on its way to the group's owner (9.2.2.2.12).
    PendingAlert,
    /// An alert or a call affiliated the user.
    Implicit,
    /// The radio joined the talkgroup.
    Air,
    Area,
}

/// One group's members, sorted so that an alert need not look at each of thousands of radios.
#[derive(Debug, Default)]
struct Roll {
    over_sip: BTreeMap<UserId, Box<Affiliation>>,
    radios: BTreeMap<UserId, Box<Affiliation>>,
    /// Those whom an area has affiliated.
    visitors: BTreeSet<UserId>,
}

impl Roll {
    fn all(&self) -> impl Iterator<Item = &Affiliation> {
        self.over_sip.values().chain(self.radios.values()).map(Box::as_ref)
    }

    fn count(&self) -> usize {
        self.over_sip.len() + self.radios.len()
    }
}

#[derive(Debug, Default)]
pub(super) struct Affiliations {
    by_group: BTreeMap<GroupId, Roll>,
    by_user: HashMap<UserId, Vec<GroupId>>,
    by_etag: HashMap<String, (GroupId, UserId)>,
    count: usize,
}

impl Affiliations {
    pub fn get(&self, group: &GroupId, user: &UserId) -> Option<&Affiliation> {
        let roll = self.by_group.get(group)?;
        roll.over_sip.get(user).or_else(|| roll.radios.get(user)).map(Box::as_ref)
    }

    pub fn with_etag(&self, etag: &str) -> Option<&Affiliation> {
        self.by_etag.get(etag).and_then(|(group, user)| self.get(group, user))
    }

    pub fn of_group<'a>(
        &'a self,
        group: &GroupId,
    ) -> impl Iterator<Item = &'a Affiliation> + use<'a> {
        self.by_group.get(group).into_iter().flat_map(Roll::all)
    }

    /// Those that are no radio's.
    pub fn over_sip<'a>(
        &'a self,
        group: &GroupId,
    ) -> impl Iterator<Item = &'a Affiliation> + use<'a> {
        self.by_group.get(group).into_iter().flat_map(|it| it.over_sip.values()).map(Box::as_ref)
    }

    pub fn visitors<'a>(&'a self, group: &GroupId) -> impl Iterator<Item = &'a UserId> + use<'a> {
        self.by_group.get(group).into_iter().flat_map(|roll| &roll.visitors)
    }

    pub fn count_in(&self, group: &GroupId) -> usize {
        self.by_group.get(group).map_or(0, Roll::count)
    }

    pub fn groups_of(&self, user: &UserId) -> Vec<GroupId> {
        self.by_user.get(user).cloned().unwrap_or_default()
    }

    pub fn all(&self) -> impl Iterator<Item = &Affiliation> {
        self.by_group.values().flat_map(Roll::all)
    }

    pub fn is_full(&self, capacity: &Capacity) -> bool {
        self.count >= capacity.affiliations
    }

    pub fn insert(&mut self, affiliation: Affiliation) {
        let (group, user) = (affiliation.group.clone(), affiliation.user.clone());
        self.remove(&group, &user);
        self.count += 1;
        self.by_user.entry(user.clone()).or_default().push(group.clone());
        if let Some(etag) = &affiliation.etag {
            self.by_etag.insert(etag.clone(), (group.clone(), user.clone()));
        }
        let roll = self.by_group.entry(group).or_default();
        roll.visitors.extend(affiliation.grounds.contains(&Ground::Area).then(|| user.clone()));
        let kind = if affiliation.radio.is_some() { &mut roll.radios } else { &mut roll.over_sip };
        kind.insert(user, Box::new(affiliation));
    }

    fn remove(&mut self, group: &GroupId, user: &UserId) {
        let Some(roll) = self.by_group.get_mut(group) else { return };
        let removed = roll.over_sip.remove(user).or_else(|| roll.radios.remove(user));
        let Some(affiliation) = removed else { return };
        roll.visitors.remove(user);
        if roll.count() == 0 {
            self.by_group.remove(group);
        }
        if let Some(groups) = self.by_user.get_mut(user) {
            groups.retain(|other| other != group);
            if groups.is_empty() {
                self.by_user.remove(user);
            }
        }
        if let Some(etag) = &affiliation.etag {
            self.by_etag.remove(etag);
        }
        self.count -= 1;
    }
}

impl Affiliation {
    pub(super) fn add_ground(&mut self, ground: Ground) {
        if !self.grounds.contains(&ground) {
            self.grounds.push(ground);
        }
    }

    pub(super) fn drop_ground(&mut self, ground: Ground) {
        self.grounds.retain(|other| *other != ground);
    }

    pub(super) fn add_client(&mut self, client: &ClientId) {
        if !self.clients.contains(client) {
            if self.clients.len() >= MOST_CLIENTS {
                self.clients.remove(0);
            }
            self.clients.push(client.clone());
        }
    }
}

impl Procedures {
    /// The one way to make, change or end an affiliation. Says whether it made one.
    pub(super) fn edit_affiliation(
        &mut self,
        group: &GroupId,
        user: &UserId,
        edit: impl FnOnce(&mut Affiliation),
    ) -> bool {
        let before = self.affiliations.get(group, user).cloned();
        let mut after = before.clone().unwrap_or_else(|| Affiliation {
            group: group.clone(),
            user: user.clone(),
            clients: Vec::new(),
            grounds: Vec::new(),
            confirmed: self.config.own_group(group).is_some(),
            etag: None,
            radio: None,
        });
        edit(&mut after);
        after.radio = self.radios.get(user).map(|radio| radio.reach.clone()).or(after.radio);
        let has_room = before.is_some() || !self.affiliations.is_full(&self.capacity);
        let after = Some(after).filter(|after| has_room && !after.grounds.is_empty());
        if after == before {
            return false;
        }

        match &after {
            Some(affiliation) => self.affiliations.insert(affiliation.clone()),
            None => self.affiliations.remove(group, user),
        }
        let shown = |entry: &Affiliation| (entry.confirmed, entry.clients.clone());
        let (shown_before, shown_after) = (before.as_ref().map(shown), after.as_ref().map(shown));
        let is_confirmed = |shown: &Option<(bool, _)>| matches!(shown, Some((true, _)));
        match (is_confirmed(&shown_before), is_confirmed(&shown_after)) {
            (false, true) => {
                self.audit_general(Step::Affiliated, format!("{user} to {group}"));
                self.count_new_member(group, user);
            }
            (true, false) => self.audit_general(Step::Deaffiliated, format!("{user} from {group}")),
            _ => {}
        }
        // A restart makes it again from its alert, whose commit is shorter without it.
        let is_only_pending = after.as_ref().is_some_and(|it| it.grounds == [Ground::PendingAlert]);
        if before.is_some() || !is_only_pending {
            let key = StateKey::of_affiliation(group, user);
            self.outbox.store(key, after.map(State::Affiliation));
        }
        if shown_before != shown_after {
            self.notify_subscribers(group, user);
        }
        self.review_upstream(group, user);
        if shown_after.is_none() {
            self.remove_from_call(group, user);
        }
        shown_before.is_none() && shown_after.is_some()
    }

    /// Says whether the user was not affiliated before.
    pub(super) fn affiliate(
        &mut self,
        group: &GroupId,
        user: &UserId,
        client: &ClientId,
        ground: Ground,
    ) -> bool {
        self.edit_affiliation(group, user, |affiliation| {
            affiliation.add_client(client);
            affiliation.add_ground(ground);
        })
    }

    pub(super) fn deaffiliate(&mut self, group: &GroupId, user: &UserId) {
        self.edit_affiliation(group, user, |affiliation| affiliation.grounds.clear());
    }

    /// 6.3.6, for one of our own groups.
    pub(super) fn is_affiliated(&self, group: &GroupId, user: &UserId) -> bool {
        self.affiliations.get(group, user).is_some_and(|entry| entry.confirmed)
            || self.config.group(group).is_some_and(|group| group.always_affiliated.contains(user))
    }

    /// The affiliated users who are reached over SIP. Radios hear of a group on the air.
    pub(super) fn sip_members(&self, group: &GroupId) -> Vec<UserId> {
        let recorded = self.affiliations.over_sip(group).filter(|entry| entry.confirmed);
        let provisioned = self.config.group(group).into_iter().flat_map(|g| &g.always_affiliated);
        let provisioned = provisioned.filter(|user| self.affiliations.get(group, user).is_none());
        recorded.map(|entry| &entry.user).chain(provisioned).cloned().collect()
    }

    /// Ends the affiliations that the configuration no longer allows.
    pub(super) fn prune_affiliations(&mut self) {
        let is_allowed = |entry: &&Affiliation| match self.config.own_group(&entry.group) {
            Some(group) => self.is_member(group, &entry.user),
            None => {
                self.config.owner_of(&entry.group).is_some() && self.config.is_own_user(&entry.user)
            }
        };
        let ended = self.affiliations.all().filter(|entry| !is_allowed(entry));
        let ended: Vec<_> = ended.map(|entry| (entry.group.clone(), entry.user.clone())).collect();
        for (group, user) in ended {
            self.deaffiliate(&group, &user);
        }
    }
}
