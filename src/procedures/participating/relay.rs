//! Requests to a group's owner that are sent once, for someone who waits for the answer.

use std::time::Duration;

use crate::identity::{GroupId, PeerName, UserId};
use crate::mcptt::{BodyError, Booleans, Info, Warning, headers};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::{ActionError, ActionTicket, AlertId, Answer, Procedures, Purpose, Timer};
use crate::sip::{IncomingId, NextHop, OutgoingRequest, OutgoingResponse, Status};

/// How long a served client waits for the peer, before it is told that the gateway has its request.
const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// Who waits.
#[derive(Debug)]
pub(in crate::procedures) enum Relay {
    /// A served client, and if it cancels an alert that is not open here, whose.
    Client(IncomingId, Option<(GroupId, UserId)>),
    /// An operator who is ending this group's emergency.
    Operator(ActionTicket, GroupId),
}

impl Procedures {
    /// A MESSAGE to the controlling function of a peer's group (TR 24.883 112.1.2.1 steps 4 to 10).
    pub(super) fn message_to_owner(
        &self,
        group: &GroupId,
        info: Info,
    ) -> Option<(PeerName, NextHop, OutgoingRequest)> {
        let peer = self.config.owner_of(group)?;
        let from = self.config.sip.participating_psi.as_str();
        let asserted = self.config.asserted_identity(peer, info.calling_user.as_ref()?);
        let request = headers::message(peer.controlling_psi.as_str(), from, asserted);
        let body = Info { request_uri: Some(group.to_string()), ..info }.to_part(peer.booleans);
        Some((peer.name.clone(), self.hop_of_peer(&peer.name)?, request.part(body)))
    }

    pub(in crate::procedures) fn relay(
        &mut self,
        group: &GroupId,
        user: &UserId,
        info: Info,
        relay: Relay,
    ) {
        match self.message_to_owner(group, Info { calling_user: Some(user.clone()), ..info }) {
            Some((_, hop, request)) => {
                self.outbox.request(hop, request, Purpose::Relay(relay));
            }
            None => {
                self.handle_relay_answer(relay, &Answer::Silence("the group has no peer".into()))
            }
        }
    }

    pub(in crate::procedures) fn handle_relay_answer(&mut self, relay: Relay, answer: &Answer) {
        match relay {
            Relay::Client(id, cancelled) => {
                self.outbox.respond(id, passed_on(answer));
                // The cancel may have reached the peer after an alert that was raised meanwhile.
                let raised = cancelled
                    .and_then(|(group, user)| self.ledger.find_open(&user, Some(&group)))
                    .filter(|alert| alert.is_ours() && alert.cancel.is_none());
                if let Some(id) = raised.filter(|_| answer.may_have_arrived()).map(|it| it.id) {
                    self.send_alert(id);
                }
            }
            Relay::Operator(ticket, group) if answer.is_success() => {
                let gateway = self.config.gateway.id.clone();
                self.set_priority(
                    (&group, Priority::Emergency),
                    false,
                    Some(&gateway),
                    Telling::Alone,
                );
                self.finish_action(ticket, Ok(None));
            }
            Relay::Operator(ticket, _) => {
                self.finish_action(ticket, Err(ActionError::NotDone(answer.to_string())))
            }
        }
    }

    /// Keeps a client's alert or cancel unanswered for a moment, so that it can have the peer's answer.
    pub(super) fn hold_response(&mut self, alert: AlertId, request: IncomingId) {
        self.release_held_response(alert, None);
        if let Some(held) = self.ledger.edit_quietly(alert) {
            held.exchange.held = Some(request);
            self.start_timer(Timer::HeldResponse(alert), LONGEST_HOLD);
        }
    }

    /// Without a final answer the client gets 202: the gateway has the request, and keeps trying.
    pub(in crate::procedures) fn release_held_response(
        &mut self,
        alert: AlertId,
        answer: Option<&Answer>,
    ) {
        let Some(request) = self.ledger.edit_quietly(alert).and_then(|it| it.exchange.held.take())
        else {
            return;
        };
        self.agenda.stop(&Timer::HeldResponse(alert));
        let answer = answer.filter(|answer| !answer.is_transient());
        self.outbox
            .respond(request, answer.map_or(OutgoingResponse::new(Status::ACCEPTED), passed_on));
    }

    /// A client still needs a receipt where its peer sends none.
    pub(super) fn give_receipt_for_peer(&mut self, id: AlertId, is_alerting: bool) {
        let Some(alert) = self.ledger.get(id) else { return };
        let (asker, client) = match alert.cancel.as_ref().filter(|_| !is_alerting) {
            Some(cancel) => (cancel.by.clone(), cancel.client.clone()),
            None => (alert.user.clone(), alert.client.clone()),
        };
        let receipt = Info {
            calling_group: alert.group.clone(),
            client: Some(client),
            alert: Some(is_alerting),
            alert_received: Some(true),
            ..Info::default()
        };
        if self.senders.take_awaited_receipt(&asker, alert.group.as_ref()) {
            self.send_receipt(&asker, &alert.user.clone(), receipt);
        }
    }
}

/// The peer's answer with its warning and its body, for a served client.
fn passed_on(answer: &Answer) -> OutgoingResponse {
    let Some(response) = answer.response() else {
        return OutgoingResponse::new(Status::SERVER_TIMEOUT).warning(answer);
    };
    let mut passed = OutgoingResponse::new(response.status());
    if let Some(warning) = response.warning() {
        passed = passed.warning(warning);
    }
    match answer.info() {
        Ok(Some(info)) => passed.part(info.to_part(Booleans::Wrapped)),
        Err(BodyError::Encrypted) => passed.warning(Warning::CannotDecrypt),
        _ => passed,
    }
}
