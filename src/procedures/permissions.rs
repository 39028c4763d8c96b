//! Who may do what (6.2.8.1.6, 6.2.8.1.7, 6.3.3.1.13), and what is known of a user.

use super::Procedures;
use super::dispatch::{Denial, Handled};
use crate::config::{Group, Permissions};
use crate::identity::{GroupId, UserId};
use crate::mcptt::{Info, Warning};

/// Picks one flag.
pub(super) type Flag = fn(&Permissions) -> Option<bool>;

pub(super) const UNAUTHORISED: Warning = Warning::FunctionNotAllowed("user authorisation");

impl Procedures {
    /// A user of the gateway's that is neither a SIP client nor the gateway itself.
    pub(super) fn is_radio(&self, user: &UserId) -> bool {
        self.config.is_own_user(user)
            && *user != self.config.gateway.id
            && self.config.client_address(user).is_none()
    }

    /// A member `sip:gateway@DOMAIN` stands for all the radios of another gateway.
    pub(super) fn is_member(&self, group: &Group, user: &UserId) -> bool {
        group.members.contains(user)
            || self.is_radio(user)
            || *user == self.config.gateway.id
            || !self.config.is_own_user(user)
                && user.gateway().is_some_and(|gateway| group.members.contains(&gateway))
    }

    /// 9.2.2.3.3 steps 4 and 5.
    pub(super) fn require_member(&self, group: &GroupId, user: &UserId) -> Handled {
        match self.config.own_group(group) {
            None => Err(Denial::forbidden(Warning::GroupDocumentMissing)),
            Some(group) if self.is_member(group, user) => Ok(()),
            Some(_) => Err(Denial::forbidden(Warning::NotMember)),
        }
    }

    fn own_flag(&self, user: &UserId, flag: Flag) -> Option<bool> {
        flag(&self.config.user(user)?.permissions)
    }

    /// The user's own value, else that of `[user_defaults]`.
    pub(super) fn flag(&self, user: &UserId, flag: Flag) -> Option<bool> {
        self.own_flag(user, flag).or(flag(&self.config.directory.user_defaults))
    }

    /// For what a radio may do unless its own entry forbids it.
    fn emergency_flag(&self, user: &UserId, flag: Flag) -> bool {
        match self.is_radio(user) {
            true => self.own_flag(user, flag).unwrap_or(true),
            false => self.flag(user, flag).unwrap_or(false),
        }
    }

    /// The defaults are for members: on our own group a stranger needs a value of their own.
    pub(super) fn is_granted(&self, user: &UserId, group: &GroupId, flag: Flag) -> bool {
        let own = self.config.own_group(group);
        let is_stranger = own.is_some_and(|own| !self.is_member(own, user));
        let value = if is_stranger { self.own_flag(user, flag) } else { self.flag(user, flag) };
        value.unwrap_or(false)
    }

    /// 6.2.8.1.6 and 6.3.3.1.13.1.
    pub(super) fn authorize_alert(&self, user: &UserId, group: &GroupId) -> Handled {
        let limit = self.config.user(user).and_then(|user| user.alert_group.as_ref());
        let warning = if !self.emergency_flag(user, |flags| flags.alert) {
            UNAUTHORISED
        } else if limit.is_some_and(|only| only != group) {
            Warning::FunctionNotAllowed("the user being limited to another group")
        } else if self.config.own_group(group).is_some_and(|group| !group.allow_alert) {
            Warning::FunctionNotAllowed("the group not allowing alerts")
        } else {
            return Ok(());
        };
        Err(Denial::forbidden(warning).stating(Info { alert: Some(false), ..Info::default() }))
    }

    /// 6.3.3.1.13.2.
    pub(super) fn may_call_in_emergency(&self, user: &UserId, group: &Group) -> bool {
        let limit = self.config.user(user).and_then(|user| user.emergency_call_group.as_ref());
        group.allow_emergency_call
            && self.emergency_flag(user, |flags| flags.emergency_call)
            && limit.is_none_or(|only| *only == group.id)
    }

    /// 6.2.8.1.6 and 6.3.3.1.13.3.
    pub(super) fn may_cancel_alert(&self, user: &UserId, group: Option<&GroupId>) -> bool {
        match group.filter(|_| !self.is_radio(user)) {
            Some(group) => self.is_granted(user, group, |flags| flags.cancel_alert),
            None => self.emergency_flag(user, |flags| flags.cancel_alert),
        }
    }

    /// 6.2.8.1.7 and 6.3.3.1.13.4.
    pub(super) fn may_end_emergency(&self, user: &UserId, group: &GroupId) -> bool {
        self.is_granted(user, group, |flags| flags.cancel_group_emergency)
    }

    pub(super) fn alias_of(&self, user: &UserId) -> Option<String> {
        let provisioned = self.config.user(user).and_then(|user| user.alias.clone());
        provisioned.or_else(|| self.radios.get(user)?.alias.clone())
    }

    /// `stated` is what the user's own system says. It counts unless the user's entry has one.
    pub(super) fn organization_of(&self, user: &UserId, stated: Option<&str>) -> Option<String> {
        const LONGEST: usize = 200;
        let config = &self.config;
        let gateways = config.gateway.organization.as_deref().filter(|_| config.is_own_user(user));
        (config.user(user).and_then(|user| user.organization.as_deref()))
            .or(stated)
            .or(gateways)
            .or(config.directory.default_organization.as_deref())
            .map(|name| name.chars().take(LONGEST).collect())
    }
}

/// A 403 for want of a permission, with the state that still holds.
pub(super) fn unauthorised(state: Info) -> Denial {
    Denial::forbidden(UNAUTHORISED).stating(state)
}
