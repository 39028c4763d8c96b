//! An INVITE outside any dialog: a call to begin or join (10.1.1.4.2, 10.1.2.4.1.1), or to decline.

use super::SESSION_PREFIX;
use super::indications::Wish;
use super::leg::{Leg, Offer, Remote, Stage};
use crate::config::{Group, SessionKind};
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::headers::FeatureTags;
use crate::mcptt::sdp::Description;
use crate::mcptt::{Info, SessionType, Warning};
use crate::procedures::Procedures;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::senders::Sender;
use crate::sip::{Dialog, Method, SessionTimer, Status};

const NO_SPEECH: Warning =
    Warning::FunctionNotAllowed("the gateway carrying alerts but no speech for this group");

pub(super) fn not_acceptable(warning: impl std::fmt::Display) -> Denial {
    Denial::new(Status::NOT_ACCEPTABLE_HERE, format_args!("{warning:.200}"))
}

pub(super) fn no_ports() -> Denial {
    Denial::new(Status::SERVER_INTERNAL_ERROR, "the gateway has no media port free")
}

impl Procedures {
    /// Takes an INVITE, UPDATE, INFO or BYE.
    pub(in crate::procedures) fn handle_call_request(&mut self, incoming: &Incoming) -> Handled {
        let info = incoming.bodies.info.clone().unwrap_or_default();
        let is_invite = *incoming.request.method() == Method::Invite;
        let handled = if incoming.request.dialog_id().is_some() || !is_invite {
            self.handle_in_dialog(incoming, &info)
        } else if self.is_peers_invitation(incoming, &info) {
            return self.decline_invitation(incoming, info);
        } else {
            self.admit_caller(incoming, &info)
        };
        // A 403 tells the sender that nothing was done. Any other failure is the call's alone.
        if is_invite && handled.as_ref().is_err_and(|denial| denial.status != Status::FORBIDDEN) {
            self.salvage_alert(incoming, &info);
        }
        handled
    }

    fn is_peers_invitation(&self, incoming: &Incoming, info: &Info) -> bool {
        matches!(incoming.sender, Sender::Peers(_))
            && session_of(incoming).is_none()
            && !self.is_for_controlling(incoming, info)
    }

    /// Radios take no calls, but what the INVITE declares is news like any other. Here a false
    /// indication only says that there is nothing to declare, and cancels nothing.
    fn decline_invitation(&mut self, incoming: &Incoming, info: Info) -> Handled {
        let declared = |indication: Option<bool>| indication.filter(|is_so| *is_so);
        // One server names the group in place of the user as well.
        let names_group =
            info.calling_group.is_some() && info.request_group() == info.calling_group;
        let news = Info {
            request_uri: info.request_uri.filter(|_| !names_group),
            emergency: declared(info.emergency),
            alert: declared(info.alert),
            imminent_peril: declared(info.imminent_peril),
            ..info
        };
        if news.has_indication() {
            self.take_notification(incoming, &news)?;
        }
        let response = not_acceptable(NO_SPEECH).into_response(Default::default());
        self.outbox.respond(incoming.id, response);
        Ok(())
    }

    /// The group and the user of an INVITE. A member who rejoins may name the session instead.
    pub(super) fn caller_of(
        &self,
        incoming: &Incoming,
        info: &Info,
    ) -> Result<(GroupId, UserId), Denial> {
        let session = session_of(incoming);
        let running = self.calls.by_group.iter().find(|(_, call)| Some(&*call.session) == session);
        let group = running.map(|(group, _)| group.clone()).or_else(|| info.request_group());
        let group = group.ok_or_else(|| match session {
            Some(_) => Denial::new(Status::NOT_FOUND, "the call has ended"),
            None => Denial::bad_request("mcptt-request-uri must name the group"),
        })?;
        match &incoming.sender {
            Sender::Client(client) => Ok((group, client.clone())),
            Sender::Peers(_) => Ok((group, self.named_user(incoming)?)),
        }
    }

    fn admit_caller(&mut self, incoming: &Incoming, info: &Info) -> Handled {
        let tags = FeatureTags::of(&incoming.request);
        if !(tags.mcptt && tags.icsi) {
            return Err(Denial::forbidden("Accept-Contact lacks g.3gpp.mcptt or g.3gpp.icsi-ref"));
        }
        if info.session_type == Some(SessionType::Other) {
            return Err(Denial::forbidden(Warning::FunctionNotAllowed("it being no group call")));
        }
        let (id, user) = self.caller_of(incoming, info)?;
        let config = self.config.clone();
        let group = config.own_group(&id).ok_or_else(|| match incoming.sender {
            Sender::Client(_) if config.is_routable(&id) => not_acceptable(NO_SPEECH),
            _ => Denial::new(Status::NOT_FOUND, Warning::GroupDocumentMissing),
        })?;
        self.check_group(group, &user, info)?;
        let wish = self.authorize_declaration(incoming, info, group, &user)?;
        // Joining a chat group affiliates, and so does an emergency or an imminent peril.
        if wish == Wish::Nothing
            && group.session != SessionKind::Chat
            && !self.is_affiliated(&id, &user)
        {
            return Err(Denial::forbidden(Warning::NotAffiliated));
        }
        let remote = self.read_offer(incoming, &id)?;
        let remote = remote.ok_or_else(|| not_acceptable("the INVITE has no SDP offer"))?;
        check_session_interval(incoming)?;
        self.check_room(group, &user, wish)?;
        let route = self.route_to(&user).ok_or_else(|| Denial::forbidden(Warning::UserUnknown))?;

        let is_new = !self.calls.by_group.contains_key(&id);
        if is_new {
            self.begin_call(group, &user, remote.format.clone());
        }
        let request = incoming.request.clone();
        let dialog = Dialog::accept(&request, self.random.u64(..));
        let offer = Offer { id: incoming.id, request, remote: Some(remote), correction: None };
        let stage = Stage::Calling(Box::new(offer));
        let leg = Leg::new((&id, &user), route, dialog, stage, self.random.u32(..));
        let leg = self.add_leg(leg).ok_or_else(no_ports)?;

        let correction = self.grant_wish(leg, incoming, info, wish);
        if let Some(Leg { stage: Stage::Calling(offer), .. }) = self.calls.legs.get_mut(&leg) {
            offer.correction = correction;
        }
        let client = info.client.clone().unwrap_or_else(|| ClientId::derived_from(&user));
        self.affiliate_implicitly(&id, &user, &client);
        if is_new {
            self.invite_members(&id);
        }
        Ok(())
    }

    /// 6.3.5.2.
    fn check_group(&self, group: &Group, user: &UserId, info: &Info) -> Handled {
        let wrong_kind = match (info.session_type, group.session) {
            (Some(SessionType::Chat), SessionKind::Prearranged) => {
                Some(Warning::GroupIsPrearranged)
            }
            (Some(SessionType::Prearranged), SessionKind::Chat) => Some(Warning::GroupIsChat),
            _ => None,
        };
        if group.disabled {
            return Err(Denial::forbidden(Warning::GroupDisabled));
        }
        self.require_member(&group.id, user)?;
        if group.preconfigured_use_only {
            return Err(Denial::forbidden(Warning::CallOnPreconfiguredGroup));
        }
        wrong_kind.map_or(Ok(()), |warning| Err(Denial::new(Status::NOT_FOUND, warning)))
    }

    /// No limit keeps out somebody in danger. Even without ports, the group's state is then set.
    fn check_room(&self, group: &Group, user: &UserId, wish: Wish) -> Handled {
        let (legs, is_ordinary) = (self.calls.legs_in(&group.id), wish == Wish::Nothing);
        let own = self.calls.leg_of(&group.id, user);
        let others = legs.iter().filter(|leg| Some(**leg) != own && self.takes_part(**leg)).count();
        if is_ordinary && group.max_participants.is_some_and(|most| others >= most as usize) {
            return Err(Denial::new(Status::BUSY_HERE, Warning::TooManyParticipants));
        }
        if is_ordinary && self.room_for_legs() == 0 {
            tracing::warn!("no media port is free for {user}; widen calls.media_ports");
            return Err(no_ports());
        }
        let invites = legs.is_empty() && group.session == SessionKind::Prearranged;
        if is_ordinary && invites && self.sip_members(&group.id).iter().all(|it| it == user) {
            return Err(Denial::new(Status::TEMPORARILY_UNAVAILABLE, "nobody else is affiliated"));
        }
        Ok(())
    }

    pub(super) fn read_offer(
        &self,
        incoming: &Incoming,
        group: &GroupId,
    ) -> Result<Option<Remote>, Denial> {
        let Some(sdp) = &incoming.bodies.sdp else { return Ok(None) };
        let description =
            Description::parse(sdp).map_err(|error| not_acceptable(error.to_string()))?;
        if description.formats.is_empty() {
            return Err(not_acceptable("the SDP does not offer AMR-WB"));
        }
        let in_use = self.calls.by_group.get(group).map(|call| &call.format);
        let mut formats = description.formats.iter();
        let format =
            formats.find(|it| in_use.is_none_or(|in_use| in_use.is_packed_like(it))).cloned();
        let format = format
            .ok_or_else(|| not_acceptable("the call packs AMR-WB otherwise; see octet-align"))?;
        Ok(Some(Remote { description, format }))
    }
}

pub(super) fn check_session_interval(incoming: &Incoming) -> Handled {
    match SessionTimer::refusal(&incoming.request).is_some() {
        true => {
            Err(Denial::new(Status::SESSION_INTERVAL_TOO_SMALL, "Session-Expires is too short"))
        }
        false => Ok(()),
    }
}

fn session_of(incoming: &Incoming) -> Option<&str> {
    incoming.request.uri_user().filter(|user| user.starts_with(SESSION_PREFIX))
}
