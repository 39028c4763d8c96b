//! What the procedures show of themselves, and what they are told of the parts around them.

use std::time::Duration;

use iwf_adapters::Health;

use super::audit::Step;
use super::group_state::Priority;
use super::{Alert, AlertView, GroupView, Procedures, Timer, Totals};
use crate::config::Group;
use crate::identity::LinkName;
use crate::time::Now;

/// A link is down until its far end has answered, which is not yet worth a line in the log.
const LINK_START: Duration = Duration::from_secs(2);

impl Procedures {
    /// Oldest first.
    pub fn open_alerts(&self) -> Vec<AlertView> {
        self.ledger.open().map(Alert::view).collect()
    }

    pub fn open_alert_count(&self) -> usize {
        self.ledger.open().count()
    }

    pub fn radio_count(&self) -> usize {
        self.radios.len()
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    pub fn group_views(&self) -> Vec<GroupView> {
        let view = |group: &Group| {
            let is_recorded = |user| self.affiliations.get(&group.id, user).is_some();
            let provisioned = group.always_affiliated.iter().filter(|user| !is_recorded(user));
            GroupView {
                id: group.id.clone(),
                name: group.name.clone(),
                peer: group.owner.clone(),
                affiliated: self.affiliations.count_in(&group.id) + provisioned.count(),
                emergency: self.is_in_progress(&group.id, Priority::Emergency),
                imminent_peril: self.is_in_progress(&group.id, Priority::ImminentPeril),
                fault: self.upstream_fault(&group.id),
            }
        };
        self.config.directory.groups.values().map(view).collect()
    }

    /// Absent until the link has reported.
    pub fn link_health(&self, link: &LinkName) -> Option<&Health> {
        self.links.get(link)
    }

    pub fn link_fault(&self, link: &LinkName) -> Option<String> {
        match self.links.get(link)? {
            Health::Up => None,
            Health::Down(reason) => Some(format!("link {link} is down: {reason}")),
            Health::Deaf => Some(format!(
                "link {link} is deaf: nearly all its frames fail their checks; check the antenna, \
                 the levels and the link's `kind`"
            )),
        }
    }

    pub fn handle_link_health(&mut self, now: Now, link: &LinkName, health: Health) {
        self.now = now;
        if self.config.link(link).is_none() {
            return;
        }
        let (before, grace) =
            (self.links.insert(link.clone(), health.clone()), Timer::LinkStart(link.clone()));
        match health {
            _ if before.as_ref() == Some(&health) => {}
            Health::Down(_) if before.is_none() => self.start_timer(grace, LINK_START),
            Health::Down(_) if self.agenda.is_running(&grace) => {}
            _ => self.record_link_health(link),
        }
    }

    pub(super) fn record_link_health(&mut self, link: &LinkName) {
        self.agenda.stop(&Timer::LinkStart(link.clone()));
        if !self.links.contains_key(link) {
            return;
        }
        match self.link_fault(link) {
            Some(fault) => self.audit_general(Step::Fault, fault),
            None => {
                self.audit_general(Step::Healthy, format!("link {link} is up"));
                self.resume_air(link);
            }
        }
    }

    /// Puts a fault of the store or of a reload, or its end, in the log and the audit trail.
    pub fn record_health(&mut self, now: Now, report: Result<&str, &str>) {
        self.now = now;
        match report {
            Ok(recovery) => self.audit_general(Step::Healthy, recovery),
            Err(fault) => self.audit_general(Step::Fault, fault),
        }
    }
}
