//! An alert on one of our groups (TR 24.883 112.1.3.1 step 4).

use super::receipt;
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Info, Warning};
use crate::procedures::affiliations::Ground;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::{AlertId, Origin, Procedures, Standing};

impl Procedures {
    /// Steps a and b i: every reason to refuse an alert.
    pub(in crate::procedures) fn admit_alert(&self, user: &UserId, group: &GroupId) -> Handled {
        let Some(own) = self.config.own_group(group) else {
            return self.authorize_alert(user, group);
        };
        if own.disabled {
            return Err(Denial::forbidden(Warning::GroupDisabled));
        }
        if own.preconfigured_use_only {
            return Err(Denial::forbidden(Warning::AlertOnPreconfiguredGroup));
        }
        self.authorize_alert(user, group)?;
        match self.is_member(own, user) {
            true => Ok(()),
            false => Err(Denial::forbidden(Warning::NotAffiliated)),
        }
    }

    pub(super) fn handle_peer_alert(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        user: &UserId,
    ) -> Handled {
        self.admit_alert(user, group)?;
        let peer =
            self.config.peer_of(user).ok_or_else(|| Denial::forbidden(Warning::UserUnknown))?;
        let origin = Origin::Peer { name: peer.name.clone() };
        let (id, _) = self.take_sip_alert(incoming, (group, user), origin)?;
        self.distribute(id);
        self.accept(incoming);
        self.send_alert_receipt(info, group, user);
        Ok(())
    }

    /// Steps b v and vi.
    pub(in crate::procedures) fn send_alert_receipt(
        &mut self,
        request: &Info,
        group: &GroupId,
        user: &UserId,
    ) {
        let receipt =
            Info { alert: Some(true), alert_received: Some(true), ..receipt(request, group) };
        self.send_receipt(user, user, receipt);
    }

    /// Steps b i III and ii, for an alert that has been admitted.
    pub(in crate::procedures) fn distribute(&mut self, id: AlertId) {
        let Some(alert) = self.ledger.get(id) else { return };
        let Some(group) = alert.group.clone() else { return };
        let (user, client) = (alert.user.clone(), alert.client.clone());
        self.affiliate_implicitly(&group, &user, &client);
        self.announce(id);

        let Some(alert) = self.ledger.edit_open(id) else { return };
        alert.must_send = false;
        if matches!(alert.standing, Standing::Stored | Standing::Refused(_)) {
            alert.standing = Standing::Accepted;
            alert.last_failure = (alert.members.total == 0).then(|| {
                "no member is affiliated, so only an operator or a radio console can confirm it"
                    .to_owned()
            });
        }
    }

    /// 9.2.2.3.7. Another gateway's radio needs no entry while that gateway is affiliated, and one
    /// for each would multiply its notifications.
    pub(in crate::procedures) fn affiliate_implicitly(
        &mut self,
        group: &GroupId,
        user: &UserId,
        client: &ClientId,
    ) {
        let is_listed = self.config.group(group).is_some_and(|group| group.members.contains(user));
        let is_covered = user.gateway().is_some_and(|gateway| self.is_affiliated(group, &gateway));
        let has_client =
            self.affiliations.get(group, user).is_some_and(|it| it.clients.contains(client));
        if has_client || is_covered && !is_listed || *user == self.config.gateway.id {
            return;
        }
        let was_affiliated = self.is_affiliated(group, user);
        self.affiliate(group, user, client, Ground::Implicit);
        if !was_affiliated && !self.is_radio(user) {
            self.send_late_alerts(group, user);
        }
    }
}
