//! A peer changes a user's affiliation to one of our groups (9.2.2.3.3; RFC 3903).

use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Pidf, Tuple, Warning, headers};
use crate::procedures::Procedures;
use crate::procedures::affiliations::Ground;
use crate::procedures::dispatch::{Denial, Handled, Incoming, asks_to_last};
use crate::sip::{OutgoingResponse, Status};

pub(in crate::procedures) fn unknown_etag() -> Denial {
    Denial::new(Status::CONDITIONAL_REQUEST_FAILED, "the entity tag is not known")
}

impl Procedures {
    pub(in crate::procedures) fn handle_group_publish(&mut self, incoming: &Incoming) -> Handled {
        let if_match = incoming.request.header("SIP-If-Match");
        let known =
            if_match.map(|etag| self.affiliations.with_etag(etag.trim()).ok_or_else(unknown_etag));
        let known =
            known.transpose()?.filter(|it| incoming.sender.speaks_for(&self.config, &it.user));
        let (group, user) = match known {
            Some(known) if incoming.bodies.info.is_none() => {
                (known.group.clone(), known.user.clone())
            }
            _ => self.named_group_and_user(incoming)?,
        };
        let known =
            known.filter(|it| it.group == group && it.user == user).map(|it| it.clients.clone());
        let lasts = asks_to_last(&incoming.request)?;
        self.require_member(&group, &user)?;

        let pidf = incoming.bodies.pidf.as_deref().map(Pidf::parse).transpose()?;
        let listed = match (&pidf, &known) {
            (Some(pidf), _) => listed_clients(pidf, &group, &user),
            (None, Some(clients)) => Some(clients.clone()),
            (None, None) if lasts => {
                return Err(Denial::bad_request("the PUBLISH has no pidf body"));
            }
            (None, None) => Some(Vec::new()),
        };
        let Some(mut clients) = listed else {
            // Steps 7 and 8: a body about something else is accepted, and ignored.
            let etag = self.token();
            self.accept_publish(incoming, lasts, &etag);
            return Ok(());
        };
        clients.retain(|_| lasts);
        if clients.is_empty() && self.must_stay_affiliated(&group, &user) {
            return Err(Denial::forbidden(Warning::FunctionNotAllowed(
                "an active functional alias",
            )));
        }
        if self.affiliations.is_full(&self.capacity)
            && !clients.is_empty()
            && !self.is_affiliated(&group, &user)
        {
            return Err(Denial::overloaded());
        }

        let etag = self.token();
        self.accept_publish(incoming, lasts, &etag);
        self.edit_affiliation(&group, &user, |affiliation| {
            affiliation.clients.clear();
            clients.iter().for_each(|client| affiliation.add_client(client));
            affiliation.grounds = clients.first().map(|_| Ground::Published).into_iter().collect();
            affiliation.etag = Some(etag);
        });
        self.notify_topic(&user, Some(&group), pidf.as_ref().and_then(|pidf| pidf.p_id.as_deref()));
        // Step 14. Without an entity tag the sender is starting afresh, and may know of no alert.
        if clients.iter().any(|client| known.as_ref().is_none_or(|known| !known.contains(client))) {
            self.send_late_alerts(&group, &user);
        }
        Ok(())
    }

    /// Step 6.
    pub(in crate::procedures) fn accept_publish(
        &mut self,
        incoming: &Incoming,
        lasts: bool,
        etag: &str,
    ) {
        let expires = if lasts { headers::FOR_EVER } else { 0 };
        let response = OutgoingResponse::new(Status::OK).header("Expires", expires);
        self.outbox.respond(incoming.id, response.header("SIP-ETag", etag));
        self.outbox.commit_first = true;
    }

    /// Step 10 a0. A provisioned functional alias counts as activated, and as bound to the group.
    pub(in crate::procedures) fn must_stay_affiliated(
        &self,
        group: &GroupId,
        user: &UserId,
    ) -> bool {
        let Some(own) = self.config.own_group(group).filter(|_| self.is_affiliated(group, user))
        else {
            return false;
        };
        let has = |user: &UserId, alias: &UserId| {
            self.config.user(user).is_some_and(|user| user.functional_aliases.contains(alias))
        };
        let is_last = |alias: &UserId| {
            let recorded = self.affiliations.of_group(group).map(|entry| &entry.user);
            !recorded.chain(&own.always_affiliated).any(|other| other != user && has(other, alias))
        };
        own.forbidden_deaffiliation.iter().any(|alias| has(user, alias))
            || own
                .forbidden_deaffiliation_if_last
                .iter()
                .any(|alias| has(user, alias) && is_last(alias))
    }
}

/// Step 11 c i, or `None` if the body is about another group or user.
fn listed_clients(pidf: &Pidf, group: &GroupId, user: &UserId) -> Option<Vec<ClientId>> {
    let is_users = |tuple: &&Tuple| tuple.id.parse().as_ref() == Ok(user);
    let tuple =
        pidf.tuples.iter().find(is_users).filter(|_| pidf.entity.parse().as_ref() == Ok(group))?;
    let client =
        |named: &Option<ClientId>| named.clone().unwrap_or_else(|| ClientId::derived_from(user));
    Some(tuple.affiliations.iter().map(|affiliation| client(&affiliation.client)).collect())
}
