//! An MCPTT user profile (TS 24.484 8.3).

use std::collections::HashMap;
use std::path::Path;

use super::document::{Document, all};
use crate::config::faults::{Place, Report};
use crate::config::flags::set_flags;
use crate::config::sections::groups::Groups;
use crate::config::sections::peers::Home;
use crate::config::{Directory, User};
use crate::identity::{GroupId, UserId};

const ALERT_ENTRY: [&str; 4] = ["Common", "MCPTT-group-call", "EmergencyAlert", "entry"];
const CALL_ENTRY: [&str; 5] =
    ["Common", "MCPTT-group-call", "EmergencyCall", "MCPTTGroupInitiation", "entry"];

pub struct Profile {
    id: UserId,
    place: Place,
    is_preselected: bool,
    user: User,
}

pub fn read(path: &Path, named_at: &Place, report: &Report) -> Option<Profile> {
    let document = Document::open(path, "mcptt-user-profile", named_at, report)?;
    let root = &document.root;
    let (element, text) = match all(root, &["Common", "MCPTTUserID", "uri-entry"]).first() {
        Some(uri) => (*uri, uri.text()),
        None => (root, root.attribute("XUI-URI").unwrap_or_default()),
    };
    let id: UserId = document.parse(element, text, str::parse)?;
    let place = document.place(element);
    if document.flag(root, "Status") == Some(false) {
        report.note(
            &place,
            "this profile is disabled, and is not used",
            "set its <Status> to true",
        );
        return None;
    }
    let mut user = User {
        alias: document
            .label(root, &["Common", "UserAlias", "alias-entry"])
            .or_else(|| document.label(root, &["Common", "MCPTTUserID", "display-name"])),
        organization: document.label(root, &["Common", "MissionCriticalOrganization"]),
        alert_group: dedicated_group(&document, &ALERT_ENTRY),
        emergency_call_group: dedicated_group(&document, &CALL_ENTRY),
        functional_aliases: document.uris(all(root, &["OnNetwork", "FunctionalAliasList"])),
        max_affiliations: document.number(root, &["OnNetwork", "MaxAffiliationsN2"]),
        ..User::default()
    };
    set_flags(&mut user.permissions, |flag| document.permission(root, flag.element?));
    let is_preselected = !all(root, &["Pre-selected-indication"]).is_empty();
    Some(Profile { id, place, is_preselected, user })
}

/// The one group that an entry allows, if it limits the user (TS 24.379 6.3.3.1.13.1).
fn dedicated_group(document: &Document, path: &[&str]) -> Option<GroupId> {
    let entry = *all(&document.root, path).first()?;
    let is = |kind: &str| {
        entry.attribute("entry-info").is_some_and(|info| info.eq_ignore_ascii_case(kind))
    };
    if is("DedicatedGroup") {
        let uri = all(entry, &["uri-entry"]).first().copied().unwrap_or(entry);
        return document.parse(uri, uri.text(), str::parse);
    }
    if !is("UseCurrentlySelectedGroup") {
        let remedy = "set entry-info=\"DedicatedGroup\" if it should";
        document.report.note(
            &document.place(entry),
            "this entry limits the user to no group",
            remedy,
        );
    }
    None
}

/// Of several profiles for one user, the pre-selected one counts.
pub fn add(
    mut profiles: Vec<Profile>,
    groups: &Groups,
    directory: &mut Directory,
    report: &Report,
) {
    profiles.sort_by_key(|profile| !profile.is_preselected);
    let mut chosen: HashMap<UserId, (bool, Place)> = HashMap::new();
    for Profile { id, place, is_preselected, user } in profiles {
        if let Some((first_is_preselected, first)) = chosen.get(&id) {
            if *first_is_preselected == is_preselected {
                let remedy =
                    "give exactly one of them a <Pre-selected-indication/>, or list only one";
                report.fault(&place, format!("{id} has another profile at {first}"), remedy);
            }
            continue;
        }
        let is_nobodys = id.domain().is_some() && groups.peers.home(id.domain()) == Home::Nobody;
        let limits = user.alert_group.iter().chain(&user.emergency_call_group);
        let unknown = limits.filter_map(|group| groups.why_unknown(group, directory));
        for (problem, remedy) in unknown.chain(is_nobodys.then(|| Home::nobody_has(&id))) {
            report.note(&place, problem, remedy);
        }
        chosen.insert(id.clone(), (is_preselected, place));
        directory.users.insert(id, user);
    }
}
