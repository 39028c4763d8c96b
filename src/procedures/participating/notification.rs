//! A peer tells us of an alert, a cancel or a state of one of its groups (12.1.2.2, 12.1.1.3).

use super::exchange::{Ask, Stage};
use super::origination::Novelty;
use crate::identity::{GroupId, PeerName, UserId};
use crate::mcptt::{Info, Warning};
use crate::procedures::alert::{Cancel, Hearing};
use crate::procedures::audit::Step;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::{Alert, AlertId, Origin, Procedures, Standing};
use crate::sip::Status;

impl Procedures {
    /// From a MESSAGE or an INVITE, which the caller answers.
    pub(in crate::procedures) fn take_notification(
        &mut self,
        incoming: &Incoming,
        info: &Info,
    ) -> Handled {
        let is_theirs = |group: &GroupId| incoming.sender.owner_of(&self.config, group).is_some();
        let addressee = info.request_user().filter(|user| self.config.is_own_user(user));
        let in_place_of_user =
            info.request_group().filter(|group| addressee.is_none() && is_theirs(group));
        if addressee.is_none()
            && info.request_uri.is_some()
            && (in_place_of_user.is_none() || info.calling_group.is_some())
        {
            return Err(Denial::new(Status::NOT_FOUND, Warning::UserUnknown));
        }
        let group =
            (info.calling_group.clone().or(info.associated_group.clone()).or(in_place_of_user))
                .ok_or_else(|| Denial::bad_request("mcptt-calling-group-id must name the group"))?;
        let peer = (incoming.sender.owner_of(&self.config, &group).map(|peer| peer.name.clone()))
            .ok_or_else(|| Denial::forbidden("the group is not this peer's"))?;

        let telling = if info.alert.is_some() { Telling::WithAlert } else { Telling::Alone };
        let by = info.calling_user.as_ref();
        if let Some(in_progress) = info.emergency {
            self.set_priority((&group, Priority::Emergency), in_progress, by, telling);
        }
        if let Some(in_progress) = info.imminent_peril {
            self.set_priority((&group, Priority::ImminentPeril), in_progress, by, Telling::Alone);
        }
        // An alert that does not say whose it is is still an alert.
        let user = by.cloned().unwrap_or_else(UserId::anonymous);
        match info.alert {
            Some(true) => {
                self.take_notified_alert(incoming, peer, (&group, &user), addressee.as_ref())?
            }
            Some(false) => self.take_notified_cancel(info, &group, &user),
            None => {}
        }
        Ok(())
    }

    /// Copies for several radios, repeats and late alerts all merge into one alert.
    pub(in crate::procedures) fn take_notified_alert(
        &mut self,
        incoming: &Incoming,
        peer: PeerName,
        (group, user): (&GroupId, &UserId),
        addressee: Option<&UserId>,
    ) -> Handled {
        let open = self.ledger.find_open(user, Some(group));
        if let Some(ours) = open.filter(|alert| alert.is_ours()).map(|alert| alert.id) {
            self.note_echo(ours);
            self.name_client(ours, addressee);
            return Ok(());
        }
        // Our own alert can come back after we have cancelled it.
        let closure = self.ledger.recent_closure(self.now, user, Some(group));
        if open.is_none()
            && self.config.is_own_user(user)
            && closure.is_some_and(|it| it.is_from_here)
        {
            return Ok(());
        }
        let asker = addressee.map(|user| (group.clone(), user.clone()));
        if let Some(id) = open.map(|alert| alert.id)
            && asker.is_some_and(|asker| self.is_late_alert(id, &asker))
        {
            if let Some(alert) = self.ledger.edit_quietly(id) {
                alert.exchange.has_crossed_cancel |= alert.cancel.is_some();
            }
            let has_moved = self.adopt_location(id, incoming.bodies.location.as_ref());
            self.name_client(id, addressee);
            if has_moved {
                self.announce(id);
            }
            return Ok(());
        }

        let (id, novelty) =
            self.take_sip_alert(incoming, (group, user), Origin::Peer { name: peer })?;
        let radio = self.radios.get(user).map(|radio| radio.reach.clone());
        if let Some(alert) = self.ledger.edit(id).filter(|_| novelty == Novelty::Emergency) {
            alert.heard_on.extend(radio.map(Hearing::at));
        }
        if novelty != Novelty::Nothing {
            self.announce(id);
        }
        self.name_client(id, addressee);
        Ok(())
    }

    /// The peer counts a served client as a member, whatever we have on record.
    fn name_client(&mut self, id: AlertId, addressee: Option<&UserId>) {
        let Some(client) = addressee.filter(|user| self.config.client_address(user).is_some())
        else {
            return;
        };
        let is_told = |alert: &Alert| {
            alert.user == *client
                || alert.named_clients.contains(client)
                || alert.group.as_ref().is_some_and(|group| self.is_affiliated(group, client))
        };
        if self.ledger.get(id).is_none_or(is_told) {
            return;
        }
        if let Some(alert) = self.ledger.edit(id) {
            alert.named_clients.push(client.clone());
            alert.members.total += 1;
        }
        self.outbox.commit_first = true;
        self.send_late_alert(id, vec![client.clone()]);
    }

    pub(in crate::procedures) fn take_notified_cancel(
        &mut self,
        info: &Info,
        group: &GroupId,
        canceller: &UserId,
    ) {
        let originator = info.originated_by.as_ref().unwrap_or(canceller);
        let Some(alert) = self.ledger.find_open(originator, Some(group)) else { return };
        let id = alert.id;
        if alert.cancel.is_some() {
            // Only once our cancel has gone can this be its echo, and not that of an earlier one.
            if alert.exchange.outstanding() == Some(Ask::Cancel) || !alert.is_ours() {
                self.take_word_of_cancel(id, info.emergency, self.config.is_own_user(canceller));
            }
        } else if alert.is_ours() && self.config.is_own_user(canceller) {
            // It is the echo of an earlier cancel, which the peer may have taken after this alert.
            self.doubt_confirmation(id, self.now.instant);
        } else if matches!(alert.standing, Standing::Stored | Standing::Sent)
            || matches!(alert.exchange.stage, Stage::Sent(Ask::Alert, _))
        {
            // Whoever cancelled had not seen the request that the peer has yet to accept.
            self.audit(
                id,
                Step::Retrying,
                format_args!("{canceller} cancelled an earlier emergency"),
            );
            self.resume_uplink(id);
        } else {
            let ends_emergency = info.emergency == Some(false);
            self.close(id, Cancel { ends_emergency, ..Cancel::by(canceller) });
        }
    }
}
