//! `[user_defaults]` and `[[user]]`, laid over the user profiles and the rosters.

use std::collections::HashMap;

use iwf_adapters::{Settings, UnitId, UnitIdError, UnitNumber};

use super::gateway::Sip;
use super::groups::Groups;
use super::peers::Home;
use crate::config::faults::{Place, Report};
use crate::config::flags::{overwrite, set_flags};
use crate::config::provisioning::{Provisioning, Radios};
use crate::config::table::Table;
use crate::config::{Directory, LinkSettings, User};
use crate::identity::{GroupId, LinkName, UserId};
use crate::sip::NextHop;

pub fn read(
    root: &mut Table,
    provisioning: &Provisioning,
    groups: &Groups,
    sip: &Sip,
    directory: &mut Directory,
) {
    let report = root.report;
    directory.user_defaults.location_report = Some(true);
    root.table("user_defaults", |defaults| {
        set_flags(&mut directory.user_defaults, |flag| defaults.flag(flag.key));
        directory.default_organization = defaults.label("organization");
    });
    provisioning.add_profiles(groups, directory, report);
    let radios = provisioning.add_rosters(groups, directory, report);
    let (entries, addresses, air_ids) = Default::default();
    let mut users = Users { groups, sip, radios, entries, addresses, air_ids, report };
    for (link, places) in groups.links.list.iter().zip(&groups.links.places) {
        if let Some(number) = link.plan.unit_id {
            users.reserve(link, number, &places.unit_id, directory);
        }
    }
    root.tables("user", |entry| users.read_entry(entry, directory));
}

struct Users<'a> {
    groups: &'a Groups<'a>,
    sip: &'a Sip,
    radios: Radios,
    entries: HashMap<UserId, Place>,
    addresses: HashMap<(String, u16), Place>,
    air_ids: HashMap<(LinkName, UnitNumber), Place>,
    report: &'a Report,
}

impl Users<'_> {
    fn read_entry(&mut self, entry: &mut Table, directory: &mut Directory) -> Option<()> {
        let place = entry.place_of("id");
        let id = entry.required::<UserId>("id", "sip:bob@mc.example.org").filter(|id| {
            self.report.claim(&mut self.entries, id.clone(), &place, format_args!("the user {id}"))
        });
        let mut user = id.as_ref().and_then(|id| directory.users.remove(id)).unwrap_or_default();
        overwrite(&mut user.alias, entry.label("alias"));
        overwrite(&mut user.organization, entry.label("organization"));
        set_flags(&mut user.permissions, |flag| entry.flag(flag.key));
        overwrite(&mut user.max_affiliations, entry.number("max_affiliations", 1..=1_000_000));
        if let Some(aliases) = entry.values("functional_aliases", str::parse) {
            user.functional_aliases = aliases;
        }
        self.read_limit(entry, "alert_group", &mut user.alert_group, directory);
        self.read_limit(entry, "emergency_call_group", &mut user.emergency_call_group, directory);
        self.read_air_ids(entry, &mut user, directory);
        user.address = entry.parsed("address");
        let home = self.groups.peers.read_home(entry, id.as_ref().and_then(UserId::domain));
        let id = id?;
        match (&user.address, &home) {
            (Some(address), _) => {
                self.check_client(entry, &id, address, &home);
                directory.clients.push(id.clone());
            }
            (None, Home::Peer(name)) if entry.has("peer") => user.peer = Some(name.clone()),
            // A group's owner may name anyone in its notifications, so this entry may be of use.
            (None, Home::Nobody) => {
                let (problem, remedy) = Home::nobody_has(&id);
                self.report.note(&place, problem, remedy);
            }
            (None, _) => {}
        }
        directory.users.insert(id, user);
        Some(())
    }

    /// An empty value lifts the limit that a profile or a roster sets.
    fn read_limit(
        &self,
        entry: &mut Table,
        key: &'static str,
        limit: &mut Option<GroupId>,
        directory: &Directory,
    ) {
        let read = |text: &str| (!text.is_empty()).then(|| text.parse::<GroupId>()).transpose();
        let Some(group) = entry.parsed_with(key, read) else { return };
        if let Some((problem, remedy)) =
            group.as_ref().and_then(|id| self.groups.why_unknown(id, directory))
        {
            entry.fault(key, &problem, remedy);
        }
        *limit = group;
    }

    fn check_client(&mut self, entry: &mut Table, id: &UserId, address: &NextHop, home: &Home) {
        let (place, peers) = (entry.place_of("address"), self.groups.peers);
        let is_same = |hop: &NextHop| (hop.host(), hop.port()) == (address.host(), address.port());
        if let (Home::Peer(_) | Home::Nobody, Some(domain)) = (home, &peers.own_domain) {
            let problem =
                format!("the gateway serves only clients in its own domain, and {id} is not");
            entry.fault(
                "address",
                &problem,
                &format!("remove `address`, or use an ID at {domain}"),
            );
        } else if let Some(radio) = self.radios.users.get(id) {
            let problem = format!("{id} is the radio at {radio}, and cannot also be a SIP client");
            entry.fault("address", &problem, "give the client an ID of its own");
        } else if *home == Home::Gateway && id.short() == "gateway" {
            let problem = format!("{id} is the gateway's own ID");
            entry.fault("id", &problem, "give the client an ID of its own");
        } else if let Some(peer) = peers.list.iter().find(|peer| peer.addresses.iter().any(is_same))
        {
            let problem = format!("{address} is also the address of the peer `{}`", peer.name);
            entry.fault("address", &problem, "give the client a host and port of its own");
        } else {
            self.sip.check_hop(address, &place, self.report);
            let key = (address.host().to_owned(), address.port());
            self.report.claim(
                &mut self.addresses,
                key,
                &place,
                format_args!("a client at {address}"),
            );
        }
    }

    fn read_air_ids(&mut self, entry: &mut Table, user: &mut User, directory: &mut Directory) {
        let (links, report) = (self.groups.links, self.report);
        let mut wanted = entry.tables("radio_ids", |item| {
            item.require("id", "109001");
            let text = radio_id_text(item, "id");
            let link = links.named(&item.required("link", "site-1")?, &item.place(), report)?;
            let refuse = |error: UnitIdError| item.fault("id", &error.to_string(), "correct `id`");
            let number = number_on(link, &text?).map_err(refuse).ok()??;
            Some((link, number, item.place()))
        });
        if let Some(text) = radio_id_text(entry, "radio_id") {
            // On a link that cannot send under it, reserving the ID would only silence a real radio.
            let sending = links.list.iter().filter(|link| link.plan.unit_id.is_some());
            let place = entry.place_of("radio_id");
            let mut refusal = None;
            let named = wanted.len();
            for link in sending {
                let is_named = wanted.iter().any(|(other, ..)| other.name == link.name);
                match number_on(link, &text) {
                    Ok(Some(number)) if !is_named => wanted.push((link, number, place.clone())),
                    Ok(_) => {}
                    Err(error) => refusal = Some(error),
                }
            }
            match refusal {
                _ if wanted.len() > named || !links.complete => {}
                Some(error) => entry.fault("radio_id", &error.to_string(), "correct `radio_id`"),
                None => entry.note("radio_id", "no link uses this ID", "give a link a `unit_id`"),
            }
        }
        let faults_before = report.fault_count();
        for (link, number, place) in wanted {
            if user.air_ids.iter().any(|(name, _)| *name == link.name) {
                let problem = format!("this user has two IDs on the link `{}`", link.name);
                report.fault(&place, problem, "remove one");
            } else if report.fault_count() == faults_before {
                self.reserve(link, number, &place, directory);
            }
            user.air_ids.push((link.name.clone(), number));
        }
    }

    fn reserve(
        &mut self,
        link: &LinkSettings,
        number: UnitNumber,
        place: &Place,
        directory: &mut Directory,
    ) {
        let key = (link.name.clone(), number);
        let what = format_args!("this radio ID on the link `{}`", link.name);
        self.report.claim(&mut self.air_ids, key, place, what);
        for unit in link.plan.technologies.iter().map(|&technology| UnitId { technology, number }) {
            directory.reserved_units.insert(unit);
            if let Some(radio) = self.radios.units.get(&unit) {
                let problem = format!(
                    "{} ID {unit} is the radio at {radio}, whose emergencies would be ignored",
                    unit.technology
                );
                self.report.fault(place, problem, "reserve an ID that no radio uses");
            }
        }
    }
}

fn radio_id_text(table: &mut Table, key: &'static str) -> Option<String> {
    if table.refuse_hex(key) { None } else { table.text(key) }
}

/// A link's technologies write their IDs alike, so the first one speaks for all.
fn number_on(link: &LinkSettings, text: &str) -> Result<Option<UnitNumber>, UnitIdError> {
    let technology = link.plan.technologies.first();
    technology.map(|technology| Ok(UnitId::parse(*technology, text.trim())?.number)).transpose()
}
