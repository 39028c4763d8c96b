//! The provisioned groups, users and radios.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use iwf_adapters::{Talkgroup, UnitId, UnitNumber};

use crate::identity::{GroupId, LinkName, PeerName, UserId};
use crate::sip::NextHop;

#[derive(Debug, Default)]
pub struct Directory {
    pub groups: BTreeMap<GroupId, Group>,
    pub users: HashMap<UserId, User>,
    pub user_defaults: Permissions,
    /// The `organization` of `[user_defaults]`.
    pub default_organization: Option<String>,
    /// The roster's radios. Each has an entry in `users`.
    pub radios: HashMap<UnitId, UserId>,
    /// The inverse of each group's `talkgroups`.
    pub talkgroups: HashMap<(LinkName, Talkgroup), GroupId>,
    /// Every ID that the gateway transmits under: the links' own, and those reserved for users.
    pub reserved_units: HashSet<UnitId>,
    /// The users that have an `address`.
    pub clients: Vec<UserId>,
}

#[derive(Debug, Clone)]
pub struct Group {
    pub id: GroupId,
    pub name: Option<String>,
    /// The peer that controls the group. Without one, the gateway does.
    pub owner: Option<PeerName>,
    /// Where the group is on the air. A link without talkgroups is here for its `default_group`.
    pub talkgroups: Vec<AirGroup>,
    pub members: BTreeSet<UserId>,
    /// Members who count as affiliated without a PUBLISH. A subset of `members`.
    pub always_affiliated: BTreeSet<UserId>,
    pub allow_alert: bool,
    pub allow_emergency_call: bool,
    pub allow_imminent_peril_call: bool,
    pub session: SessionKind,
    pub disabled: bool,
    pub preconfigured_use_only: bool,
    /// Timer TNG3.
    pub max_call_duration: Option<Duration>,
    pub max_participants: Option<u32>,
    /// Functional aliases whose users may not de-affiliate (TS 24.379 9.2.2.3.3 step 10).
    pub forbidden_deaffiliation: Vec<UserId>,
    /// Functional aliases whose last affiliated user may not de-affiliate.
    pub forbidden_deaffiliation_if_last: Vec<UserId>,
}

#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct AirGroup {
    pub link: LinkName,
    /// Absent on a link that has no talkgroups.
    pub talkgroup: Option<Talkgroup>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionKind {
    Prearranged,
    Chat,
}

#[derive(Debug, Clone, Default)]
pub struct User {
    pub alias: Option<String>,
    pub organization: Option<String>,
    pub permissions: Permissions,
    /// The only group that the user may alert (the profile's `EmergencyAlert` entry).
    pub alert_group: Option<GroupId>,
    /// The only group on which the user may start an emergency call.
    pub emergency_call_group: Option<GroupId>,
    pub functional_aliases: Vec<UserId>,
    /// Where a SIP client that the gateway serves is.
    pub address: Option<NextHop>,
    /// The peer of a user whose ID names no domain, such as a `tel:` one.
    pub peer: Option<PeerName>,
    /// The IDs under which the user appears on the air.
    pub air_ids: Vec<(LinkName, UnitNumber)>,
    /// N2: the most groups that a served client may affiliate to.
    pub max_affiliations: Option<u32>,
}

/// A flag is absent where it was not set.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Permissions {
    pub alert: Option<bool>,
    pub cancel_alert: Option<bool>,
    pub emergency_call: Option<bool>,
    pub cancel_group_emergency: Option<bool>,
    pub imminent_peril_call: Option<bool>,
    pub cancel_imminent_peril: Option<bool>,
    pub location_report: Option<bool>,
}
