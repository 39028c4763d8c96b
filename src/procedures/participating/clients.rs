//! The requests of SIP clients that the gateway serves. Each acts as the user that its address
//! says, whatever identity it claims (12.1.2.1).

use bytes::Bytes;

use super::origination::Novelty;
use super::relay::Relay;
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Info, Pidf, Warning, location};
use crate::procedures::affiliations::Ground;
use crate::procedures::alert::Cancel;
use crate::procedures::controlling::{receipt, unknown_etag};
use crate::procedures::dispatch::{Denial, Handled, Incoming, asks_to_last};
use crate::procedures::permissions::{UNAUTHORISED, unauthorised};
use crate::procedures::{Origin, Procedures};
use crate::sip::Status;

/// N2, for a client that has no `max_affiliations`.
const MOST_GROUPS: u32 = 1000;

impl Procedures {
    pub(in crate::procedures) fn handle_client_message(
        &mut self,
        incoming: &Incoming,
        client: &UserId,
        info: &Info,
    ) -> Handled {
        if !info.has_indication() {
            let report = (incoming.bodies.location.as_ref()).ok_or_else(|| {
                Denial::bad_request("the MESSAGE is no alert, cancel or location report")
            })?;
            self.take_location_report(client, report)?;
            self.accept(incoming);
            return Ok(());
        }
        let group = (info.request_group().filter(|group| self.config.is_routable(group)))
            .ok_or_else(|| Denial::new(Status::NOT_FOUND, Warning::GroupUnknown))?;
        match (info.alert, self.config.own_group(&group).is_some()) {
            (Some(true), _) => self.handle_client_alert(incoming, info, &group, client),
            (Some(false), true) => self.handle_cancel(incoming, info, &group, client),
            (Some(false), false) => self.pass_client_cancel(incoming, info, &group, client),
            (None, true) => self.handle_priority_cancel(incoming, info, &group, client),
            (None, false) => {
                self.authorize_priority_cancel(info, &group, client)?;
                self.relay_for_client(incoming, info, &group, client);
                Ok(())
            }
        }
    }

    fn handle_client_alert(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        client: &UserId,
    ) -> Handled {
        self.admit_alert(client, group)?;
        let (id, novelty) = self.take_sip_alert(incoming, (group, client), Origin::Client)?;
        if let Some((alert, device)) = self.ledger.edit(id).zip(info.client.clone()) {
            alert.client = device;
        }
        if self.config.own_group(group).is_some() {
            self.originate(id);
            self.accept(incoming);
            self.send_alert_receipt(info, group, client);
        } else {
            self.senders.await_receipt(client, group);
            self.hold_response(id, incoming.id);
            self.originate(id);
            if novelty == Novelty::Position {
                self.announce(id);
            }
        }
        Ok(())
    }

    fn pass_client_cancel(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        client: &UserId,
    ) -> Handled {
        let may_cancel = self.may_cancel_alert(client, Some(group));
        let ends_emergency = info.emergency == Some(false) && self.may_end_emergency(client, group);
        if !may_cancel {
            return Err(unauthorised(Info { alert: Some(true), ..Info::default() }));
        }
        let originator = info.originated_by.as_ref().unwrap_or(client);
        let Some(alert) = self.ledger.find_open(originator, Some(group)) else {
            let info = Info { emergency: ends_emergency.then_some(false), ..info.clone() };
            self.relay_for_client(incoming, &info, group, client);
            return Ok(());
        };
        let (id, cancel) = (alert.id, Cancel { ends_emergency, ..Cancel::asked_by(client, info) });
        if alert.may_be_known {
            self.senders.await_receipt(client, group);
            self.hold_response(id, incoming.id);
        } else {
            // The peer never had the alert, so the answer and the receipt are ours to give.
            self.accept(incoming);
            let receipt = receipt(info, group);
            self.send_receipt(
                client,
                originator,
                Info { alert: Some(false), alert_received: Some(true), ..receipt },
            );
        }
        self.request_cancel(id, cancel);
        Ok(())
    }

    fn relay_for_client(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        client: &UserId,
    ) {
        let Info { alert, emergency, imminent_peril, originated_by, .. } = info.clone();
        let device = Some(Cancel::asked_by(client, info).client);
        let originator = originated_by.clone().unwrap_or_else(|| client.clone());
        let cancelled = (alert == Some(false)).then(|| (group.clone(), originator));
        let info = Info {
            alert,
            emergency,
            imminent_peril,
            originated_by,
            client: device,
            ..Info::default()
        };
        self.senders.await_receipt(client, group);
        self.relay(group, client, info, Relay::Client(incoming.id, cancelled));
    }

    /// 13.2.4.
    fn take_location_report(&mut self, client: &UserId, body: &Bytes) -> Handled {
        if self.flag(client, |flags| flags.location_report) == Some(false) {
            return Err(Denial::forbidden(UNAUTHORISED));
        }
        let report = location::parse_report(body)?;
        if let Some(mut position) = report.position {
            position.age = report.measured_at.and_then(|at| self.now.age_of(at));
            self.handle_position(client, position, None);
        }
        Ok(())
    }

    /// 9.2.2.2.3: the PUBLISH replaces the client's whole list of groups.
    pub(in crate::procedures) fn handle_user_publish(
        &mut self,
        incoming: &Incoming,
        client: &UserId,
    ) -> Handled {
        let before = self.affiliations.groups_of(client);
        let if_match = incoming.request.header("SIP-If-Match");
        let has_etag = |etag: &str| {
            let mut entries =
                before.iter().filter_map(|group| self.affiliations.get(group, client));
            entries.any(|entry| {
                entry.etag.as_deref().is_some_and(|own| own.starts_with(&format!("{etag}/")))
            })
        };
        if if_match.as_ref().is_some_and(|etag| !has_etag(etag.trim())) {
            return Err(unknown_etag());
        }
        let lasts = asks_to_last(&incoming.request)?;
        let pidf = incoming.bodies.pidf.as_deref().map(Pidf::parse).transpose()?;
        let wanted = match &pidf {
            _ if !lasts => Vec::new(),
            Some(pidf) => self.allowed_groups(client, pidf),
            None if if_match.is_some() => {
                before.iter().map(|group| (group.clone(), None)).collect()
            }
            None => return Err(Denial::bad_request("the PUBLISH has no pidf body")),
        };

        let etag = self.token();
        self.accept_publish(incoming, lasts, &etag);
        for group in before.iter().filter(|group| !wanted.iter().any(|(kept, _)| kept == *group)) {
            if !self.must_stay_affiliated(group, client) {
                self.deaffiliate(group, client);
            }
        }
        for (group, device) in wanted {
            let is_new = self.edit_affiliation(&group, client, |affiliation| {
                affiliation.clients =
                    device.map_or(affiliation.clients.clone(), |device| vec![device]);
                affiliation.add_ground(Ground::Published);
                // One publication covers several groups, and each entry needs a tag of its own.
                affiliation.etag = Some(format!("{etag}/{group}"));
            });
            if (is_new || if_match.is_none()) && self.is_affiliated(&group, client) {
                self.send_late_alerts(&group, client);
            }
        }
        self.notify_topic(client, None, pidf.as_ref().and_then(|pidf| pidf.p_id.as_deref()));
        Ok(())
    }

    /// The listed groups that the client may join, each with the client ID of its tuple.
    fn allowed_groups(&self, client: &UserId, pidf: &Pidf) -> Vec<(GroupId, Option<ClientId>)> {
        let most =
            self.config.user(client).and_then(|user| user.max_affiliations).unwrap_or(MOST_GROUPS);
        let is_allowed = |group: &GroupId| {
            self.config.owner_of(group).is_some() || self.require_member(group, client).is_ok()
        };
        let mut groups: Vec<(GroupId, Option<ClientId>)> = Vec::new();
        for tuple in &pidf.tuples {
            let device = tuple.id.parse().unwrap_or_else(|_| ClientId::derived_from(client));
            for group in
                tuple.affiliations.iter().filter_map(|affiliation| affiliation.group.as_ref())
            {
                if groups.len() < most as usize
                    && is_allowed(group)
                    && !groups.iter().any(|(it, _)| it == group)
                {
                    groups.push((group.clone(), Some(device.clone())));
                }
            }
        }
        groups
    }
}
