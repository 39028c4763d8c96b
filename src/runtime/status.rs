//! The health of everything that an alert depends on. These are the API's JSON forms.

use iwf_adapters::Health;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::links::LinkCounters;
use super::set::Member;
use super::{Runtime, SetRole, SetView};
use crate::config::LinkSettings;
use crate::identity::LinkName;
use crate::procedures::{GroupView, HealthState, Histogram, PeerView, Totals};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StatusView {
    pub version: String,
    pub domain: String,
    pub started_at: Timestamp,
    pub now: Timestamp,
    /// True when `faults` is empty.
    pub healthy: bool,
    /// Everything that is wrong, each with its remedy.
    pub faults: Vec<String>,
    pub open_alerts: usize,
    /// How many radios the gateway remembers hearing.
    pub radios: usize,
    pub links: Vec<LinkView>,
    pub peers: Vec<PeerView>,
    pub groups: Vec<GroupView>,
    pub store: StoreView,
    /// Present if the store is shared.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set: Option<SetView>,
    pub sip: SipView,
    pub totals: Totals,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkView {
    pub name: LinkName,
    pub kind: String,
    pub state: HealthState,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
    pub frames: u64,
    pub corrected: u64,
    pub rejected: u64,
    /// Datagrams from an address that may not use the link.
    pub foreign: u64,
    /// Events dropped under overload.
    pub shed: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoreView {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
    pub commit_time: Histogram,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SipView {
    pub received: u64,
    pub malformed: u64,
    /// Requests from an address that is no peer's or client's.
    pub forbidden: u64,
    pub retransmissions: u64,
    pub open_transactions: usize,
}

/// With thousands of groups behind one dead peer, the first few say it all.
const MOST_GROUP_FAULTS: usize = 10;

impl Runtime {
    pub(super) fn status(&self) -> StatusView {
        let procedures = self.gateway.procedures();
        let (links, peers, mut groups) =
            (self.link_views(), procedures.peer_views(), procedures.group_views());
        let set = self.member.as_ref().map(Member::view);
        // A standby affiliates to nothing, which is no fault.
        if set.as_ref().is_some_and(|set| set.role == SetRole::Standby) {
            groups.iter_mut().for_each(|group| group.fault = None);
        }
        let store_fault = self.gateway.store_fault().map(str::to_owned).or(self.damage.clone());
        let store_fault = self.member.as_ref().and_then(Member::fault).or(store_fault);

        let mut faults: Vec<String> =
            store_fault.iter().chain(&self.reload_fault).cloned().collect();
        faults.extend(links.iter().filter_map(|link| link.fault.clone()));
        faults.extend(peers.iter().filter_map(|peer| peer.fault.clone()));
        let mut group_faults = groups.iter().filter_map(|group| group.fault.as_ref());
        faults.extend(group_faults.by_ref().take(MOST_GROUP_FAULTS).cloned());
        faults.extend(
            Some(group_faults.count())
                .filter(|more| *more > 0)
                .map(|more| format!("{more} more groups are not affiliated")),
        );

        let counters = self.gateway.endpoint().counters();
        let mut totals = procedures.totals().clone();
        totals.requests_shed += counters.shed;
        StatusView {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            domain: self.config.gateway.domain.clone(),
            started_at: self.started_at,
            now: Timestamp::now(),
            healthy: faults.is_empty(),
            faults,
            open_alerts: procedures.open_alert_count(),
            radios: procedures.radio_count(),
            links,
            peers,
            groups,
            store: StoreView {
                fault: store_fault,
                commit_time: self.gateway.commit_time().clone(),
            },
            set,
            sip: SipView {
                received: counters.received,
                malformed: counters.malformed,
                forbidden: counters.forbidden,
                retransmissions: counters.retransmissions,
                open_transactions: self.gateway.endpoint().open_transactions(),
            },
            totals,
        }
    }

    fn link_views(&self) -> Vec<LinkView> {
        let (procedures, counters) = (self.gateway.procedures(), self.links.counters());
        let view = |link: &LinkSettings| {
            let counted = counters.iter().find(|(name, _)| *name == link.name);
            let LinkCounters { signalling, shed, .. } =
                counted.map(|(_, it)| *it).unwrap_or_default();
            LinkView {
                name: link.name.clone(),
                kind: link.kind.to_owned(),
                state: match procedures.link_health(&link.name) {
                    None => HealthState::Starting,
                    Some(Health::Up) => HealthState::Up,
                    Some(Health::Down(_)) => HealthState::Down,
                    Some(Health::Deaf) => HealthState::Deaf,
                },
                fault: procedures.link_fault(&link.name),
                frames: signalling.frames,
                corrected: signalling.corrected,
                rejected: signalling.rejected,
                foreign: signalling.foreign,
                shed,
            }
        };
        self.config.links.iter().map(view).collect()
    }
}
