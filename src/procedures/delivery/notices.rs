//! What members are told (6.3.3.1.11, .12 and .20; 6.3.2.4), and who they are.

use std::collections::HashSet;

use bytes::Bytes;

use super::members::Notice;
use super::{Kind, Subject};
use crate::identity::{GroupId, PeerName, UserId};
use crate::mcptt::Info;
use crate::procedures::alert::Cancel;
use crate::procedures::areas::Zone;
use crate::procedures::audit::Step;
use crate::procedures::group_state::Priority;
use crate::procedures::ledger::ids;
use crate::procedures::peers::Route;
use crate::procedures::{Alert, AlertId, Answer, Procedures};

fn plain(kind: Kind, info: Info) -> (Kind, Notice) {
    (kind, Notice { info, location: None })
}

impl Alert {
    pub(in crate::procedures) fn subject(&self) -> Option<Subject> {
        Some(Subject::Alert(self.group.clone()?, self.user.clone()))
    }

    pub(in crate::procedures) fn kind(&self) -> Kind {
        Kind::Alert { id: self.id, emergency: self.emergency }
    }
}

impl Procedures {
    /// On our own group these are its members. On a peer's they are the clients that we serve.
    fn audience(&self, alert: &Alert) -> Vec<UserId> {
        let Some(group) = &alert.group else { return Vec::new() };
        let mut members = self.sip_members(group);
        let named = alert.named_clients.iter().filter(|client| !self.is_affiliated(group, client));
        members.extend(named.cloned());
        members.retain(|member| *member != alert.user);
        members
    }

    /// Says how many of `members` can be reached.
    fn post_alert(&mut self, id: AlertId, members: Vec<UserId>, is_news: bool) -> usize {
        let Some(alert) = self.ledger.get(id) else { return 0 };
        let (Some(subject), Some(group)) = (alert.subject(), &alert.group) else { return 0 };
        let info = Info {
            calling_user: Some(alert.user.clone()),
            calling_group: Some(group.clone()),
            alert: Some(true),
            emergency: self.is_emergency_of(group, &alert.user).then_some(true),
            organization: alert.organization.clone(),
            ..Info::default()
        };
        let notice =
            (alert.kind(), Notice { info, location: alert.location.clone().map(Bytes::from) });
        self.await_members(id, &subject);
        self.post(&subject, notice, members, is_news)
    }

    fn await_members(&mut self, id: AlertId, subject: &Subject) {
        if let Some(alert) = self.ledger.edit(id) {
            alert.must_notify = true;
            self.members.lanes.watch(subject, id);
        }
    }

    /// TR 24.883 112.1.3.1 step 4 b ii. Without `is_news`, it repeats what members have had.
    pub(in crate::procedures) fn notify_members(&mut self, id: AlertId, is_news: bool) {
        let Some(members) = self.ledger.get(id).map(|alert| self.audience(alert)) else { return };
        let total = self.post_alert(id, members, is_news);
        if let Some(alert) = self.ledger.edit(id).filter(|_| is_news) {
            (alert.members.reached, alert.members.total) = (0, total);
            alert.moments.notified = Some(self.now.instant);
        }
    }

    pub(in crate::procedures) fn notify_members_of_cancel(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id) else { return };
        let (Some(group), Some(cancel)) = (alert.group.clone(), alert.cancel.clone()) else {
            return;
        };
        let (user, mut members) = (alert.user.clone(), self.audience(alert));
        // A failed store may have lost that a client was confirmed, and was told of the alert.
        let pending = self.affiliations.over_sip(&group).filter(|it| !it.confirmed);
        let pending = pending.filter(|it| !alert.named_clients.contains(&it.user));
        members.extend(pending.map(|it| it.user.clone()));
        let subject = Subject::Alert(group.clone(), user.clone());
        self.await_members(id, &subject);
        // It speaks for the user's earlier alerts, which would pile up behind a dead peer.
        let earlier = self.members.lanes.unwatch_before(&subject, id);
        self.release_from_members(earlier);
        self.post_cancel(&group, &user, &cancel, members);
    }

    /// TR 24.883 112.1.3.2 steps 2 c and d iv. The canceller gets a receipt instead.
    pub(in crate::procedures) fn post_cancel(
        &mut self,
        group: &GroupId,
        originator: &UserId,
        cancel: &Cancel,
        mut members: Vec<UserId>,
    ) {
        let is_ours_to_tell =
            self.config.own_group(group).is_some() || self.config.is_own_user(originator);
        if is_ours_to_tell && !members.contains(originator) {
            members.push(originator.clone());
        }
        // An operator may cancel under a user's ID, and then that user has not asked.
        members.retain(|member| *member != cancel.by || cancel.operator.is_some());
        let names_originator = cancel.by != *originator || cancel.operator.is_some();
        let info = Info {
            calling_user: Some(cancel.by.clone()),
            calling_group: Some(group.clone()),
            alert: Some(false),
            emergency: cancel.ends_emergency.then_some(false),
            originated_by: names_originator.then(|| originator.clone()),
            ..Info::default()
        };
        let subject = Subject::Alert(group.clone(), originator.clone());
        self.post(&subject, plain(Kind::Cancel, info), members, false);
    }

    /// 6.3.3.1.20. It keeps its place among the notices of the alert of `originator`.
    pub(in crate::procedures) fn send_receipt(
        &mut self,
        to: &UserId,
        originator: &UserId,
        receipt: Info,
    ) {
        let subject = match &receipt.calling_group {
            Some(group) => Subject::Alert(group.clone(), originator.clone()),
            None => Subject::Receipt,
        };
        self.post(&subject, plain(Kind::Receipt, receipt), vec![to.clone()], false);
    }

    /// Tells `members` whether the group is in emergency, or in imminent peril.
    pub(in crate::procedures) fn notify_of_priority(
        &mut self,
        group: &GroupId,
        priority: Priority,
        members: Vec<UserId>,
    ) {
        let by = self.group_state(group, priority).and_then(|state| state.by.clone());
        self.notify_of_priority_by((group, priority), by, members);
    }

    pub(in crate::procedures) fn notify_of_priority_by(
        &mut self,
        (group, priority): (&GroupId, Priority),
        by: Option<UserId>,
        members: Vec<UserId>,
    ) {
        let in_progress = self.is_in_progress(group, priority);
        let indication = |of: Priority| (of == priority).then_some(in_progress);
        let info = Info {
            calling_user: by,
            calling_group: Some(group.clone()),
            emergency: indication(Priority::Emergency),
            imminent_peril: indication(Priority::ImminentPeril),
            ..Info::default()
        };
        self.edit_group_state(group, priority, |state| state.must_notify = true);
        let subject = Subject::Priority(group.clone(), priority);
        self.post(&subject, plain(Kind::State(in_progress), info), members, false);
    }

    /// An alert's notice, or an INVITE, also said whether the group is in emergency.
    pub(in crate::procedures) fn note_carried_emergency(
        &mut self,
        group: &GroupId,
        member: &UserId,
        said: bool,
        answer: &Answer,
    ) {
        if said != self.is_in_progress(group, Priority::Emergency) {
            // It may have overtaken the notice of the change.
            self.notify_of_priority(group, Priority::Emergency, vec![member.clone()]);
        } else if answer.is_success()
            && let Some(state) = self.group_states.get_mut(&(group.clone(), Priority::Emergency))
            && let Some(carried_to) = &mut state.carried_to
        {
            carried_to.insert(member.clone());
        }
    }

    /// 6.3.2.4.1 and 6.3.2.4.2.
    pub(in crate::procedures) fn notify_of_area(
        &mut self,
        client: &UserId,
        zone: &Zone,
        is_inside: bool,
    ) {
        let info = match zone {
            Zone::EmergencyAlert(_) => Info { alert_area: Some(is_inside), ..Info::default() },
            Zone::Group(group) => Info {
                associated_group: Some(group.clone()),
                group_area: Some(is_inside),
                ..Info::default()
            },
        };
        let subject = Subject::Area(client.clone(), zone.clone());
        self.post(&subject, plain(Kind::State(is_inside), info), vec![client.clone()], false);
    }

    /// 12.1.3.4: tells a member who has just affiliated of all that is outstanding on the group.
    pub(in crate::procedures) fn send_late_alerts(&mut self, group: &GroupId, member: &UserId) {
        self.invite_latecomer(group, member);
        for id in ids(self.ledger.open_on(group).filter(|alert| alert.user != *member)) {
            self.send_late_alert(id, vec![member.clone()]);
        }
        self.send_late_priorities(group, std::slice::from_ref(member));
    }

    pub(in crate::procedures) fn send_late_priorities(
        &mut self,
        group: &GroupId,
        members: &[UserId],
    ) {
        for priority in Priority::ALL {
            let state = self.group_state(group, priority).filter(|state| state.in_progress);
            let Some(by) = state.map(|state| state.by.clone()) else { continue };
            let others = members.iter().filter(|member| Some(*member) != by.as_ref());
            self.notify_of_priority(group, priority, others.cloned().collect());
        }
    }

    pub(in crate::procedures) fn send_late_alert(&mut self, id: AlertId, members: Vec<UserId>) {
        let Some(alert) = self.ledger.get(id).filter(|alert| alert.announced > 0) else { return };
        let whom = match &members[..] {
            [] => return,
            [member] => member.to_string(),
            several => format!("{} members", several.len()),
        };
        let subject = alert.subject();
        if self.post_alert(id, members, true) == 0 {
            return;
        }
        let untold =
            subject.and_then(|it| self.members.lanes.get(&it)).map_or(0, |topic| topic.untold);
        if let Some(alert) = self.ledger.edit(id) {
            alert.members.total = alert.members.total.max(untold);
            alert.members.reached = alert.members.total - untold;
        }
        self.audit(id, Step::LateAlert, format_args!("for {whom}"));
        // A restart must know of the member, or the cancel would not follow.
        self.outbox.commit_first = true;
    }

    /// Counts a member who was not affiliated among those whom the open alerts must reach.
    pub(in crate::procedures) fn count_new_member(&mut self, group: &GroupId, member: &UserId) {
        if self.route_to(member).is_none() {
            return;
        }
        let is_for_member =
            |alert: &&Alert| alert.user != *member && !alert.named_clients.contains(member);
        for id in ids(self.ledger.open_on(group).filter(is_for_member)) {
            if let Some(alert) = self.ledger.edit(id) {
                alert.members.total += 1;
            }
        }
    }

    /// A peer is back, and its users may know nothing but what is in `told`.
    pub(in crate::procedures) fn send_late_alerts_behind(
        &mut self,
        peer: &PeerName,
        told: &HashSet<(Subject, UserId)>,
    ) {
        let route = Some(Route::Peer(peer.clone()));
        for id in ids(self.ledger.open()) {
            let Some(alert) = self.ledger.get(id) else { continue };
            let (Some(subject), mut members) = (alert.subject(), self.audience(alert)) else {
                continue;
            };
            members.retain(|member| {
                self.route_to(member) == route && !told.contains(&(subject.clone(), member.clone()))
            });
            if let Some(topic) = self.members.lanes.get(&subject) {
                members.retain(|member| !topic.has_lane(member));
            }
            self.send_late_alert(id, members);
        }
        let in_progress = self.group_states.values().filter(|state| state.in_progress);
        for group in in_progress.map(|state| state.group.clone()).collect::<Vec<_>>() {
            let mut members = self.sip_members(&group);
            members.retain(|member| self.route_to(member) == route);
            self.send_late_priorities(&group, &members);
        }
        let resting =
            self.members.lanes.resting().filter(|(_, member)| self.route_to(member) == route);
        let resting: Vec<_> = resting.map(|(subject, to)| (subject.clone(), to.clone())).collect();
        for (subject, member) in resting {
            self.retry_member(&subject, &member);
        }
    }
}
