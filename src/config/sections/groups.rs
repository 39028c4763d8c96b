//! `[[group]]`, and the groups that documents and other entries bring in.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use iwf_adapters::{Settings, Talkgroup, Technology};

use super::links::Links;
use super::peers::{Home, Peers};
use super::tuning::SHORTEST_TIMER;
use crate::config::faults::{Place, Report};
use crate::config::flags::overwrite;
use crate::config::provisioning::Provisioning;
use crate::config::table::Table;
use crate::config::values::YEAR;
use crate::config::{AirGroup, Area, AreaKind, Directory, Group, LinkSettings, SessionKind};
use crate::identity::{GroupId, LinkName, UserId};

impl Group {
    pub(in crate::config) fn with_defaults(id: GroupId) -> Self {
        Self {
            id,
            name: None,
            owner: None,
            talkgroups: Vec::new(),
            members: BTreeSet::new(),
            always_affiliated: BTreeSet::new(),
            allow_alert: true,
            allow_emergency_call: true,
            allow_imminent_peril_call: true,
            session: SessionKind::Prearranged,
            disabled: false,
            preconfigured_use_only: false,
            max_call_duration: None,
            max_participants: None,
            forbidden_deaffiliation: Vec::new(),
            forbidden_deaffiliation_if_last: Vec::new(),
        }
    }
}

pub struct Groups<'a> {
    pub peers: &'a Peers,
    pub links: &'a Links,
    /// False when a fault may have hidden a group.
    complete: bool,
    entries: HashMap<GroupId, Place>,
    documents: HashMap<GroupId, Place>,
    talkgroups: HashMap<(LinkName, Talkgroup), Place>,
    /// Where each member is first named. The keys are the one copy of each ID.
    members: HashMap<UserId, Place>,
}

impl<'a> Groups<'a> {
    pub fn new(peers: &'a Peers, links: &'a Links) -> Self {
        let (entries, documents, talkgroups, members) = Default::default();
        Self { peers, links, complete: true, entries, documents, talkgroups, members }
    }

    /// Gives the documents' mandatory areas.
    pub fn read(
        &mut self,
        root: &mut Table,
        provisioning: &Provisioning,
        directory: &mut Directory,
    ) -> Vec<Area> {
        let report = root.report;
        self.complete = !root.misspells("group") && !root.misspells("provisioning");
        let areas = self.read_documents(provisioning, directory, report);
        root.tables("group", |entry| self.read_entry(entry, directory));
        for (id, place) in &self.documents {
            if let Some(group) =
                directory.groups.get_mut(id).filter(|_| !self.entries.contains_key(id))
            {
                group.owner = self.peers.home(id.domain()).owner(id, place, report);
                note_if_closed(group, place, report);
            }
        }
        self.add_default_groups(directory, report);
        areas
    }

    fn read_documents(
        &mut self,
        provisioning: &Provisioning,
        directory: &mut Directory,
        report: &Report,
    ) -> Vec<Area> {
        let mut areas = Vec::new();
        for documents in provisioning.group_documents(report) {
            self.complete &= documents.is_some();
            for document in documents.into_iter().flatten() {
                let (id, mut group) = (document.group.id.clone(), document.group);
                if !report.claim(&mut self.documents, id.clone(), &document.place, &id) {
                    continue;
                }
                group.members = self.share(document.members);
                areas.extend(document.mandatory_area.map(|shape| {
                    let (name, kind, group) = (id.to_string(), AreaKind::Group, id.clone());
                    Area { name, kind, group, shape, users: Vec::new(), links: Vec::new() }
                }));
                directory.groups.insert(id, group);
            }
        }
        areas
    }

    fn share(&mut self, members: Vec<(UserId, Place)>) -> BTreeSet<UserId> {
        let shared = members.into_iter().map(|(id, place)| {
            let mut entry = match self.members.entry(id) {
                Entry::Occupied(entry) => entry,
                vacant => vacant.insert_entry(place.clone()),
            };
            // A later file overrides an earlier one, whose line may no longer count.
            if entry.get().file != place.file {
                entry.insert(place);
            }
            entry.key().clone()
        });
        shared.collect()
    }

    fn read_entry(&mut self, entry: &mut Table, directory: &mut Directory) -> Option<()> {
        let (report, place) = (entry.report, entry.place_of("id"));
        let id = entry.required::<GroupId>("id", "sip:fire@mc.example.org").filter(|id| {
            report.claim(&mut self.entries, id.clone(), &place, format_args!("the group {id}"))
        });
        self.complete &= id.is_some();
        let documented = id.as_ref().and_then(|id| directory.groups.remove(id));
        // An entry without a usable ID is still read, so that its other faults are found.
        let stand_in = || id.clone().or_else(|| "urn:unnamed".parse().ok());
        let mut group = documented.or_else(|| stand_in().map(Group::with_defaults))?;
        read_rules(entry, &mut group);
        self.read_members(entry, &mut group);
        group.talkgroups =
            entry.tables("talkgroups", |item| self.read_talkgroup(item, id.as_ref()));
        let home = self.peers.read_home(entry, group.id.domain());
        let id = id?;
        group.owner = home.owner(&id, &place, report);
        if group.owner.is_some() && entry.has("members") {
            let problem = "a peer keeps the member list of its own group";
            entry.note("members", problem, "remove `members`, or use the gateway's domain in `id`");
        }
        note_if_closed(&group, &place, report);
        let on_air =
            group.talkgroups.iter().filter_map(|air| Some((air.link.clone(), air.talkgroup?)));
        directory.talkgroups.extend(on_air.map(|key| (key, id.clone())));
        directory.groups.insert(id, group);
        Some(())
    }

    fn read_members(&mut self, entry: &mut Table, group: &mut Group) {
        if let Some(members) = entry.list("members", str::parse) {
            group.members = self.share(members);
        }
        let affiliated = entry.list("affiliated", str::parse).unwrap_or_default();
        group.always_affiliated = self.share(affiliated);
        group.members.extend(group.always_affiliated.iter().cloned());
    }

    /// A link without talkgroups joins its group later, through `default_group`.
    fn read_talkgroup(&mut self, item: &mut Table, group: Option<&GroupId>) -> Option<AirGroup> {
        let (report, place) = (item.report, item.place());
        let has_id = item.has("id");
        let link = self.links.named(&item.required("link", "site-1")?, &place, report)?;
        let name = &link.name;
        if !link.plan.has_talkgroups {
            if let Some(group) =
                group.filter(|id| has_id || link.default_group.as_ref() != Some(id))
            {
                let remedy =
                    format!("remove this item, and give the link default_group = \"{group}\"");
                report.fault(&place, format!("the link `{name}` has no talkgroups"), remedy);
            }
            return None;
        }
        item.require("id", "9001");
        let talkgroup = Talkgroup(item.number("id", talkgroup_range(link))?);
        let what = format_args!("talkgroup {talkgroup} of the link `{name}`");
        report
            .claim(&mut self.talkgroups, (name.clone(), talkgroup), &place, what)
            .then(|| AirGroup { link: name.clone(), talkgroup: Some(talkgroup) })
    }

    fn add_default_groups(&self, directory: &mut Directory, report: &Report) {
        let mapped: BTreeSet<_> = self.talkgroups.keys().map(|(link, _)| link).collect();
        for (link, places) in self.links.list.iter().zip(&self.links.places) {
            let Some(id) = &link.default_group else {
                if !mapped.contains(&link.name) {
                    let problem =
                        format!("no emergency on the link `{}` has a group to go to", link.name);
                    let remedy = "give it a `default_group`, or name it in a group's `talkgroups`";
                    report.note(&places.entry, problem, remedy);
                }
                continue;
            };
            let group = self.imply(id, &places.default_group, directory, report);
            if let Some(group) = group.filter(|_| !link.plan.has_talkgroups) {
                group.talkgroups.push(AirGroup { link: link.name.clone(), talkgroup: None });
            }
        }
    }

    /// The group that a line names. A peer's group gets an entry if it has none.
    pub fn imply<'d>(
        &self,
        id: &GroupId,
        place: &Place,
        directory: &'d mut Directory,
        report: &Report,
    ) -> Option<&'d mut Group> {
        if let Some((problem, remedy)) = self.why_unknown(id, directory) {
            report.fault(place, problem, remedy);
        } else if let Home::Peer(owner) = self.peers.home(id.domain()) {
            let implied = || Group { owner: Some(owner), ..Group::with_defaults(id.clone()) };
            directory.groups.entry(id.clone()).or_insert_with(implied);
        }
        directory.groups.get_mut(id)
    }

    /// The problem and its remedy, if no alert could reach the group.
    pub fn why_unknown(
        &self,
        id: &GroupId,
        directory: &Directory,
    ) -> Option<(String, &'static str)> {
        match self.peers.home(id.domain()) {
            _ if directory.groups.contains_key(id) || !self.complete => None,
            Home::Gateway => Some((
                format!("the gateway has no group {id}"),
                "correct the ID, or add a [[group]]",
            )),
            Home::Nobody => Some(Home::nobody_has(id)),
            Home::Peer(_) | Home::Unknown => None,
        }
    }

    /// Reports once each member of the gateway's own groups who is out of reach, or may not alert.
    pub fn check_members(mut self, directory: &Directory, report: &Report) {
        let own_groups = directory.groups.values().filter(|group| group.owner.is_none());
        let own_groups =
            own_groups.filter(|group| self.peers.home(group.id.domain()) == Home::Gateway);
        for id in own_groups.flat_map(|group| &group.members) {
            let Some(place) = self.members.remove(id) else { continue };
            let user = directory.users.get(id);
            let home = self.peers.home(id.domain());
            let is_radio = home == Home::Gateway && user.is_none_or(|user| user.address.is_none());
            let allowed =
                user.and_then(|user| user.permissions.alert).or(directory.user_defaults.alert);
            if home == Home::Nobody && user.is_none_or(|user| user.peer.is_none()) {
                let (problem, remedy) = Home::nobody_has(id);
                report.fault(&place, problem, remedy);
            } else if !is_radio && allowed != Some(true) {
                let remedy =
                    "if that is not meant, set allow_alert = true in [user_defaults] or a [[user]]";
                report.note(&place, format!("the member {id} may not raise an alert"), remedy);
            }
        }
    }
}

fn read_rules(entry: &mut Table, group: &mut Group) {
    overwrite(&mut group.name, entry.label("name"));
    for (key, flag) in [
        ("allow_alert", &mut group.allow_alert),
        ("allow_emergency_call", &mut group.allow_emergency_call),
        ("allow_imminent_peril_call", &mut group.allow_imminent_peril_call),
        ("disabled", &mut group.disabled),
        ("preconfigured_use_only", &mut group.preconfigured_use_only),
    ] {
        *flag = entry.flag(key).unwrap_or(*flag);
    }
    let sessions = [("prearranged", SessionKind::Prearranged), ("chat", SessionKind::Chat)];
    group.session = entry.choice("session", &sessions).unwrap_or(group.session);
    let duration = entry.duration_in("max_call_duration", SHORTEST_TIMER..=YEAR);
    overwrite(&mut group.max_call_duration, duration);
    overwrite(&mut group.max_participants, entry.number("max_participants", 1..=1_000_000));
    for (key, aliases) in [
        ("forbidden_deaffiliation", &mut group.forbidden_deaffiliation),
        ("forbidden_deaffiliation_if_last", &mut group.forbidden_deaffiliation_if_last),
    ] {
        if let Some(list) = entry.values(key, str::parse) {
            *aliases = list;
        }
    }
}

fn note_if_closed(group: &Group, place: &Place, report: &Report) {
    let remedy = match group {
        Group { disabled: true, .. } => "disabled = false",
        Group { preconfigured_use_only: true, .. } => "preconfigured_use_only = false",
        Group { allow_alert: false, .. } => "allow_alert = true",
        _ => return,
    };
    let remedy = format!("if that is not meant, set {remedy} in a [[group]] with this ID");
    report.note(place, format!("alerts on {} will be refused", group.id), remedy);
}

fn talkgroup_range(link: &LinkSettings) -> RangeInclusive<u32> {
    let largest = link.plan.technologies.iter().map(|technology| match technology {
        Technology::P25 | Technology::Mdc => 0xFFFF,
        Technology::Dmr | Technology::Tetra | Technology::FleetSync => 0xFF_FFFF,
    });
    1..=largest.max().unwrap_or(1)
}
