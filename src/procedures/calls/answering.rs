//! Answering a member: the 200 and its ACK, and the requests in a dialog (10.1.1.4.7, RFC 3261 14.2).

use super::admission::check_session_interval;
use super::leg::{Answered, Offer, Stage};
use super::{FOCUS, LegId};
use crate::mcptt::{Info, Warning};
use crate::procedures::dispatch::{ALLOWED_METHODS, Denial, Handled, Incoming};
use crate::procedures::{Procedures, Purpose};
use crate::sip::{IncomingId, Method, Request, Status};
use crate::time::Now;

/// What became of an INVITE that we received.
#[derive(Debug)]
pub enum InviteEvent {
    Acknowledged(Request),
    Unacknowledged,
    /// Before our answer had gone.
    Cancelled,
}

fn no_such_call() -> Denial {
    Denial::new(Status::DOES_NOT_EXIST, "there is no such call")
}

impl Procedures {
    pub fn handle_invite_event(&mut self, now: Now, invite: IncomingId, event: InviteEvent) {
        self.now = now;
        let Some(id) = self.calls.find_leg(|leg| leg.awaits(invite)) else { return };
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let opens_dialog = leg.answered.as_ref().is_none_or(|answered| answered.opens_dialog);
        match event {
            InviteEvent::Cancelled if opens_dialog => self.drop_leg(id),
            InviteEvent::Unacknowledged => {
                leg.answered = None;
                self.hang_up(id);
            }
            InviteEvent::Cancelled => self.finish_answer(id),
            InviteEvent::Acknowledged(ack) => {
                self.take_sdp_answer(id, ack.parts().unwrap_or_default());
                self.finish_answer(id);
            }
        }
        self.step_leg(id);
    }

    /// Only now can the member be sure to take floor packets and requests.
    fn finish_answer(&mut self, id: LegId) {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let Some(answered) = leg.answered.take() else { return };
        if matches!(leg.stage, Stage::Leaving) {
            return self.hang_up(id);
        }
        self.join_floor(id, answered.wants_floor);
        if let Some(state) = answered.correction {
            self.send_correction(id, state);
        }
    }

    /// 6.3.3.1.18.
    fn send_correction(&mut self, id: LegId, state: Info) {
        let Some(route) = self.calls.legs.get(&id).map(|leg| &leg.route) else { return };
        let (hop, booleans) = (self.hop_of(route), self.booleans_for(Some(route)));
        let Some((leg, hop)) = self.calls.legs.get_mut(&id).zip(hop) else { return };
        let request = (leg.dialog.request(Method::Info))
            .header("Info-Package", "g.3gpp.mcptt-info")
            .header("Content-Disposition", "Info-Package")
            .part(state.to_part(booleans));
        self.outbox.request(hop, request, Purpose::Farewell);
    }

    /// A dialog is open only to whoever speaks for its member.
    pub(super) fn leg_addressed_by(&self, incoming: &Incoming) -> Option<LegId> {
        let dialog = incoming.request.dialog_id()?;
        self.calls.find_leg(|leg| {
            leg.dialog_id == dialog && incoming.sender.speaks_for(&self.config, &leg.user)
        })
    }

    pub(super) fn handle_in_dialog(&mut self, incoming: &Incoming, info: &Info) -> Handled {
        let id = self.leg_addressed_by(incoming).ok_or_else(no_such_call)?;
        let leg = self.calls.legs.get_mut(&id).ok_or_else(no_such_call)?;
        leg.dialog.handle_request(&incoming.request).map_err(|status| match status {
            Status::REQUEST_PENDING => Denial::new(status, "the request crossed one of ours"),
            _ => Denial::new(status, "the request is out of order, or of another dialog"),
        })?;
        match (incoming.request.method(), &leg.stage) {
            // It overtook the 2xx, which is still to be taken.
            (Method::Bye, Stage::Invited) => self.hang_up(id),
            (Method::Bye, _) => self.drop_leg(id),
            (Method::Invite | Method::Update, Stage::Joined) => {
                return self.renegotiate(id, incoming, info);
            }
            (_, Stage::Joined) => {}
            _ => return Err(no_such_call()),
        }
        self.accept(incoming);
        Ok(())
    }

    fn renegotiate(&mut self, id: LegId, incoming: &Incoming, info: &Info) -> Handled {
        let (config, leg) =
            (self.config.clone(), self.calls.legs.get(&id).ok_or_else(no_such_call)?);
        let group = config.own_group(&leg.group).ok_or_else(no_such_call)?;
        let wish = match incoming.request.method() {
            Method::Invite => Some(self.authorize_change(incoming, info, group, &leg.user)?),
            _ => None,
        };
        let remote = self.read_offer(incoming, &group.id)?;
        check_session_interval(incoming)?;
        // A new request shows that the member has our last 2xx, whatever became of its ACK.
        self.finish_answer(id);
        let correction = wish.and_then(|wish| self.grant_wish(id, incoming, info, wish));
        self.answer_offer(
            id,
            Offer { id: incoming.id, request: incoming.request.clone(), remote, correction },
        );
        Ok(())
    }

    /// 6.3.3.2.3.2. The 200 waits for no other member.
    pub(super) fn answer_offer(&mut self, id: LegId, offer: Offer) {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let (Some(call), Some(local)) = (self.calls.by_group.get(&leg.group), &mut leg.local)
        else {
            return;
        };
        let (is_invite, opens_dialog) =
            (*offer.request.method() == Method::Invite, leg.remote.is_none());
        let sdp = match &offer.remote {
            Some(remote) => Some(local.answer(&remote.description, remote.format.clone())),
            // Then the offer is ours to make, and the ACK answers it.
            None => is_invite.then(|| local.offer()),
        };
        let response = (leg.dialog.response(Status::OK).contact(&call.session, FOCUS))
            .header("P-Asserted-Identity", format_args!("<{}>", self.config.sip.controlling_psi))
            .header("Supported", "tdialog")
            .header("Allow", ALLOWED_METHODS);
        let mut response = leg.session_timer.answer(self.now.instant, &offer.request, response);
        if let Some(sdp) = sdp {
            response = response.part(sdp);
        }
        if offer.correction.is_some() {
            response = response.warning(Warning::InfoPending);
        }
        self.outbox.respond(offer.id, response);
        // The 200 says that any alert or emergency in the request has been taken.
        self.outbox.commit_first = true;

        let floor = offer.remote.as_ref().and_then(|remote| remote.description.floor);
        let wants_floor = floor.is_some_and(|floor| floor.implicit_request);
        leg.remote = offer.remote.or(leg.remote.take());
        leg.must_refresh = false;
        if is_invite {
            let correction = offer.correction;
            leg.answered = Some(Answered { id: offer.id, opens_dialog, wants_floor, correction });
        } else {
            self.join_floor(id, wants_floor);
        }
        self.step_leg(id);
    }
}
