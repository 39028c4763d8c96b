//! What our INVITEs say of the group and its alerts, and which MESSAGEs that makes needless.

use std::time::Instant;

use bytes::Bytes;

use super::leg::{Leg, Stage};
use super::{Call, LegId, Level};
use crate::config::SessionKind;
use crate::identity::{GroupId, UserId};
use crate::mcptt::{Info, SessionType};
use crate::procedures::alert::Cancel;
use crate::procedures::delivery::{Kind, Subject};
use crate::procedures::group_state::Priority;
use crate::procedures::{Alert, Answer, Procedures};

#[derive(Debug, Clone)]
pub(super) struct Tidings {
    pub level: Level,
    /// A mere session refresh has none.
    pub info: Option<Info>,
    pub location: Option<Bytes>,
    /// The notices that the member has had, once the INVITE is accepted.
    notices: Vec<(Subject, Kind)>,
    written: Instant,
}

impl Procedures {
    /// What the leg's next INVITE would say, if it is owed one.
    pub(super) fn tidings_owed(&self, leg: &Leg) -> Option<Tidings> {
        let (group, level) = (&leg.group, self.level_of(&leg.group));
        let call = self.calls.by_group.get(group).filter(|_| leg.is_owed_invite(level))?;
        let (written, is_first) = (self.now.instant, matches!(leg.stage, Stage::Invited));
        let mut tidings =
            Tidings { level, info: None, location: None, notices: Vec::new(), written };
        if !is_first && leg.level == level {
            return Some(tidings);
        }

        let is_emergency = level == Some(Priority::Emergency);
        // An emergency replaces an imminent peril, and the two may not be named together.
        let ended = leg.level.filter(|_| !is_emergency);
        let indication = |of| [level, ended].contains(&Some(of)).then_some(level == Some(of));
        for priority in Priority::ALL {
            if [level, leg.level].contains(&Some(priority)) {
                let subject = Subject::Priority(group.clone(), priority);
                tidings.notices.push((subject, Kind::State(level == Some(priority))));
            }
        }
        let calling_user = match level.and_then(|priority| self.group_state(group, priority)) {
            Some(state) => state.by.clone().or_else(|| Some(call.initiator.clone())),
            None if is_first => Some(call.initiator.clone()),
            None => call.changed_by.clone(),
        };
        let mut info = Info {
            session_type: Some(match call.kind {
                SessionKind::Prearranged => SessionType::Prearranged,
                SessionKind::Chat => SessionType::Chat,
            }),
            request_uri: Some(leg.user.to_string()),
            calling_user,
            calling_group: Some(group.clone()),
            emergency: indication(Priority::Emergency),
            alert: is_emergency.then_some(false),
            imminent_peril: indication(Priority::ImminentPeril),
            ..Info::default()
        };
        if let Some(alert) = self.alert_to_carry(leg, &info) {
            (info.alert, info.calling_user) = (Some(true), Some(alert.user.clone()));
            info.organization.clone_from(&alert.organization);
            tidings.location = alert.location.clone().map(Bytes::from);
            // A client need not heed an alert outside an emergency call, and one that came by
            // MESSAGE or by radio goes on as a MESSAGE at once (TR 24.883 112.1.3.1).
            if is_emergency && (is_first || call.members.contains_key(&alert.user)) {
                tidings.notices.extend(alert.subject().zip(Some(alert.kind())));
            }
        } else if let Some(originator) = self.cancel_to_carry(call, group, &info) {
            info.alert = Some(false);
            info.originated_by =
                Some(originator.clone()).filter(|it| Some(it) != info.calling_user.as_ref());
            tidings.notices.push((Subject::Alert(group.clone(), originator.clone()), Kind::Cancel));
        }
        Some(Tidings { info: Some(info), ..tidings })
    }

    /// An INVITE names one user, so it has room for one alert.
    fn alert_to_carry(&self, leg: &Leg, info: &Info) -> Option<&Alert> {
        let is_late = leg.is_late && matches!(leg.stage, Stage::Invited);
        let callers =
            info.calling_user.as_ref().filter(|_| is_late || info.emergency == Some(true));
        let mut others =
            self.ledger.open_on(&leg.group).filter(|alert| is_late && alert.user != leg.user);
        callers
            .and_then(|user| self.ledger.find_open(user, Some(&leg.group)))
            .or_else(|| others.next())
    }

    fn cancel_to_carry<'a>(
        &self,
        call: &'a Call,
        group: &GroupId,
        info: &Info,
    ) -> Option<&'a UserId> {
        let originator = call.cancelled_alert.as_ref().filter(|_| info.emergency == Some(false))?;
        self.ledger.find_open(originator, Some(group)).is_none().then_some(originator)
    }

    /// What is on its way to the member, or about to be.
    fn tidings_under_way(&self, leg: &Leg) -> impl Iterator<Item = Tidings> + use<> {
        let sent = leg.invite.as_ref().map(|invite| invite.tidings.clone());
        // While the first INVITE rings, the next may be a long way off.
        let owed =
            (sent.is_none() || matches!(leg.stage, Stage::Joined)).then(|| self.tidings_owed(leg));
        sent.into_iter().chain(owed.flatten())
    }

    /// Whether an INVITE says what a notice that was written at `written` says.
    pub(in crate::procedures) fn is_carried_by_call(
        &self,
        (subject, kind): (&Subject, Kind),
        member: &UserId,
        written: Instant,
    ) -> bool {
        let (Subject::Alert(group, _) | Subject::Priority(group, _)) = subject else {
            return false;
        };
        let leg = self.calls.leg_of(group, member).and_then(|id| self.calls.legs.get(&id));
        leg.into_iter().flat_map(|leg| self.tidings_under_way(leg)).any(|tidings| {
            written <= tidings.written
                && tidings.notices.iter().any(|it| it.0 == *subject && it.1 == kind)
        })
    }

    /// Lets the notices go that wait for this leg's INVITEs.
    pub(super) fn stop_carrying(&mut self, id: LegId) {
        let Some(leg) = self.calls.legs.get(&id) else { return };
        let member = leg.user.clone();
        for (subject, _) in self.tidings_under_way(leg).flat_map(|tidings| tidings.notices) {
            self.retry_member(&subject, &member);
        }
    }

    pub(super) fn settle_tidings(
        &mut self,
        group: &GroupId,
        member: &UserId,
        tidings: &Tidings,
        answer: &Answer,
    ) {
        for (subject, kind) in &tidings.notices {
            match answer.is_success() {
                true => self.note_carried((subject, *kind), member, tidings.written),
                false => self.retry_member(subject, member),
            }
        }
        let Some(info) = tidings.info.as_ref().filter(|_| answer.is_success()) else { return };
        if let Some(said) = info.emergency {
            self.note_carried_emergency(group, member, said, answer);
        }
        // The INVITE may have been overtaken by a MESSAGE that says the opposite.
        let about = info.originated_by.as_ref().or(info.calling_user.as_ref());
        let Some(user) = about.filter(|user| *user != member) else { return };
        match (info.alert, self.ledger.find_open(user, Some(group))) {
            (Some(true), None) => {
                self.post_cancel(group, user, &Cancel::by(user), vec![member.clone()])
            }
            (Some(false), Some(alert)) => self.send_late_alert(alert.id, vec![member.clone()]),
            _ => {}
        }
    }
}
