//! What a dispatcher can do.

use iwf_adapters::Position;

use super::alert::{Acknowledgement, AlertCause, Cancel};
use super::audit::Step;
use super::participating::Relay;
use super::{Alert, AlertId, AlertView, Effect, Origin, Procedures};
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::Info;
use crate::time::Now;

/// The alert that an operator means.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Meant {
    pub id: AlertId,
    /// How many emergencies the operator has seen in it. A later one is not meant.
    pub emergencies: Option<u32>,
}

impl From<AlertId> for Meant {
    fn from(id: AlertId) -> Self {
        Self { id, emergencies: None }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    Acknowledge(Meant),
    /// With `force`, the alert is closed here whatever the group's owner says.
    Cancel {
        alert: Meant,
        note: Option<String>,
        force: bool,
    },
    /// `user` is one of the gateway's own; without one, the gateway itself.
    Raise {
        group: GroupId,
        user: Option<UserId>,
        position: Option<Position>,
        note: Option<String>,
    },
    EndEmergency(GroupId),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    #[error("there is no open alert {0}")]
    NoSuchAlert(AlertId),
    #[error("the user has declared a new emergency meanwhile; look at the alert again")]
    NewEmergency,
    #[error("there is no group {0} in the configuration")]
    NoSuchGroup(GroupId),
    #[error("{0} is not in the gateway's domain")]
    ForeignUser(UserId),
    #[error("the group's owner did not do it: {0}")]
    NotDone(String),
    #[error("the gateway holds too many open alerts; cancel some")]
    TooManyAlerts,
    #[error("{0}")]
    NotServing(String),
}

/// The alert as the action left it, if the action was about one.
pub type ActionResult = Result<Option<AlertView>, ActionError>;

/// Ties a result to its action.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ActionTicket(pub u64);

impl Procedures {
    pub fn handle_action(
        &mut self,
        now: Now,
        ticket: ActionTicket,
        operator: &str,
        action: Action,
    ) {
        self.now = now;
        self.outbox.commit_first = true;
        let alert = match action {
            Action::Acknowledge(alert) => {
                self.find_meant(alert).and_then(|id| self.acknowledge_as_operator(id, operator))
            }
            Action::Cancel { alert, note, force } => self
                .find_meant(alert)
                .and_then(|id| self.cancel_as_operator(id, operator, note, force)),
            Action::Raise { group, user, position, note } => {
                self.raise_as_operator(operator, group, user, position, note)
            }
            Action::EndEmergency(group) => return self.end_as_operator(ticket, operator, group),
        };
        let result = alert.map(|id| self.ledger.get(id).map(Alert::view));
        self.finish_action(ticket, result);
    }

    pub(super) fn finish_action(&mut self, ticket: ActionTicket, result: ActionResult) {
        self.outbox.effects.push_back(Effect::ActionDone { ticket, result: Box::new(result) });
    }

    fn find_meant(&self, Meant { id, emergencies }: Meant) -> Result<AlertId, ActionError> {
        match self.ledger.get(id).filter(|alert| alert.is_open()).zip(emergencies) {
            Some((alert, seen)) if alert.emergency != seen => Err(ActionError::NewEmergency),
            _ => Ok(id),
        }
    }

    fn acknowledge_as_operator(&mut self, id: AlertId, name: &str) -> Result<AlertId, ActionError> {
        let alert = self.ledger.edit_open(id).ok_or(ActionError::NoSuchAlert(id))?;
        let detail = format!("the alert of {} by {name}", alert.user);
        self.audit_entry(Some(id), Some(name), Step::Acknowledged, detail);
        self.note_acknowledgement(id, name);
        Ok(id)
    }

    /// A person has seen the alert. On a peer's group that does not show that the peer has it.
    pub(super) fn note_acknowledgement(&mut self, id: AlertId, by: &str) {
        let Some(alert) = self.ledger.edit_open(id) else { return };
        let at = self.now.wall;
        alert.acknowledgement.get_or_insert_with(|| Acknowledgement { by: by.to_owned(), at });
        self.confirm_on_own_group(id, format_args!("{by} acknowledged it"));
        self.acknowledge_radio(id);
        self.review_escalation(id);
    }

    fn cancel_as_operator(
        &mut self,
        id: AlertId,
        operator: &str,
        note: Option<String>,
        force: bool,
    ) -> Result<AlertId, ActionError> {
        let alert = self.ledger.edit_open(id).ok_or(ActionError::NoSuchAlert(id))?;
        let is_peers = alert.group.as_ref().and_then(|group| self.config.owner_of(group)).is_some();
        // A peer knows the user whose alert it took, and may not know the gateway.
        let canceller = if is_peers && alert.is_ours() {
            Cancel { client: alert.client.clone(), ..Cancel::by(&alert.user) }
        } else {
            Cancel::by(&self.config.gateway.id)
        };
        let cancel = Cancel { operator: Some(operator.to_owned()), note, ..canceller };
        if force && is_peers {
            let detail = "to be closed here, without the agreement of the group's owner";
            self.audit_entry(Some(id), Some(operator), Step::CancelRequested, detail);
            self.close(id, cancel);
        } else {
            self.request_cancel(id, cancel);
        }
        Ok(id)
    }

    fn raise_as_operator(
        &mut self,
        operator: &str,
        group: GroupId,
        user: Option<UserId>,
        position: Option<Position>,
        note: Option<String>,
    ) -> Result<AlertId, ActionError> {
        let user = user.unwrap_or_else(|| self.config.gateway.id.clone());
        if self.config.group(&group).is_none() {
            return Err(ActionError::NoSuchGroup(group));
        }
        if !self.config.is_own_user(&user) {
            return Err(ActionError::ForeignUser(user));
        }
        let origin = Origin::Operator { name: operator.to_owned() };
        let declaration = self.declaration(&user, Some(&group), origin, AlertCause::Operator);
        let detail = note.map(|note| format!(": {note}")).unwrap_or_default();
        let id = self.declare(declaration, &detail).ok_or(ActionError::TooManyAlerts)?;
        if let Some(position) = position {
            self.locate(id, position, None);
        }
        self.originate(id);
        Ok(id)
    }

    /// TS 24.379 12.1.3.3, at our controlling function or at the peer's.
    fn end_as_operator(&mut self, ticket: ActionTicket, operator: &str, group: GroupId) {
        let gateway = self.config.gateway.id.clone();
        let is_ours = self.config.own_group(&group).is_some();
        if !is_ours && self.config.owner_of(&group).is_none() {
            return self.finish_action(ticket, Err(ActionError::NoSuchGroup(group)));
        }
        let detail = format!("{operator} asked to end the emergency of {group}");
        self.audit_entry(None, Some(operator), Step::GroupState, detail);
        if is_ours {
            self.end_group_priorities(&group, &gateway);
            return self.finish_action(ticket, Ok(None));
        }
        let info = Info {
            emergency: Some(false),
            client: Some(ClientId::derived_from(&gateway)),
            ..Info::default()
        };
        self.relay(&group, &gateway, info, Relay::Operator(ticket, group.clone()));
    }
}
