//! Affiliating as the gateway does (TS 24.379 9.2.2.2.6, 9.2.2.2.7).

use jiff::Timestamp;

use super::line::{Answer, Line};
use super::verdict::{other, word};
use crate::config::Confirmation;
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{Affiliation, Booleans, Info, Pidf, filter, headers};
use crate::sip::{Dialog, Method, OutgoingRequest, Request};

pub struct Subscription {
    dialog: Dialog,
    user: UserId,
    was_notified: bool,
    is_confirmed: bool,
}

#[derive(Clone, Copy)]
struct Membership<'a> {
    group: &'a GroupId,
    user: &'a UserId,
    booleans: Booleans,
}

impl Line<'_> {
    pub async fn check_affiliation(&mut self, group: &GroupId, user: &UserId) {
        let mut membership = Membership { group, user, booleans: self.peer.booleans };
        let answer = self.publish(membership, headers::FOR_EVER).await;
        if answer.success().is_none() {
            // The setting also changes how IDs are written.
            membership.booleans = other(membership.booleans);
            let takes_other = !answer.is_unavailable()
                && self.publish(membership, headers::FOR_EVER).await.success().is_some();
            let remedy = match takes_other {
                true => format!("it is accepted with booleans = \"{}\"", word(membership.booleans)),
                false => format!("ask the peer's operator to make {user} a member"),
            };
            self.report.fail(format_args!("{group}: PUBLISH got {answer}; {remedy}"));
            if !takes_other {
                return;
            }
        }
        match (self.confirm(membership).await, self.peer.confirmation) {
            (Ok(()), _) => self.report.pass(format_args!(
                "{group}: {user} is affiliated (PUBLISH, SUBSCRIBE, NOTIFY)"
            )),
            (Err(fault), Confirmation::Response) => self.report.pass(format_args!(
                "{group}: PUBLISH was accepted, which is enough with confirmation = \"2xx\"; {fault}"
            )),
            (Err(fault), Confirmation::Receipt) => self.report.fail(format_args!(
                "{group}: PUBLISH was accepted, but {fault}; check that {user} is a member. A \
                 server that serves no subscriptions needs confirmation = \"2xx\""
            )),
        }
    }

    async fn confirm(&mut self, membership: Membership<'_>) -> Result<(), String> {
        let ((to, from), user) = (self.psis(), membership.user.clone());
        let mut dialog = Dialog::initiate(to, from, to, self.agent.unique());
        let request = self.subscribe(&mut dialog, membership, headers::FOR_EVER);
        self.subscription =
            Some(Subscription { dialog, user, was_notified: false, is_confirmed: false });
        let answer = self.ask(request).await;
        let response = answer.success().ok_or_else(|| format!("SUBSCRIBE got {answer}"))?;
        let is_confirmed = |line: &Self| line.subscription.iter().any(|it| it.is_confirmed);
        let is_confirmed = self.listen(self.config.timers.receipt, is_confirmed).await;

        let mut subscription = self.subscription.take().ok_or("the subscription is gone")?;
        subscription.dialog.handle_response(response);
        let farewell = self.subscribe(&mut subscription.dialog, membership, 0);
        let was_notified = self.subscription.insert(subscription).was_notified;
        self.ask(farewell).await;
        match (is_confirmed, was_notified) {
            (true, _) => Ok(()),
            (false, true) => Err("no NOTIFY lists the affiliation".to_owned()),
            (false, false) => Err("no NOTIFY came".to_owned()),
        }
    }

    /// Says whether it is for the probe's subscription.
    pub(super) fn take_notify(&mut self, request: &Request, body: Option<&[u8]>) -> bool {
        let id = request.dialog_id();
        let Some(ours) = self.subscription.as_mut().filter(|it| Some(it.dialog.id()) == id) else {
            return false;
        };
        let (pidf, user) = (body.and_then(|body| Pidf::parse(body).ok()), &ours.user);
        let client = ClientId::derived_from(user);
        ours.is_confirmed |=
            pidf.is_some_and(|pidf| pidf.affiliation_of(user, &client, Timestamp::now()).is_some());
        ours.was_notified = true;
        ours.dialog.handle_request(request).is_ok()
    }

    pub async fn withdraw(&mut self) {
        while let Some((group, user)) = self.to_withdraw.pop_first() {
            let membership =
                Membership { group: &group, user: &user, booleans: self.peer.booleans };
            let answer = self.publish(membership, 0).await;
            if answer.success().is_none() {
                let remains = format!("{user} may still be affiliated to {group}");
                self.report.note(format_args!("{remains}: its withdrawal got {answer}"));
            }
            if answer.is_unavailable() {
                return;
            }
        }
    }

    async fn publish(&mut self, membership: Membership<'_>, expires: u32) -> Answer {
        let ((to, from), Membership { group, user, .. }) = (self.psis(), membership);
        let listed = (expires > 0).then(|| Affiliation::of(ClientId::derived_from(user)));
        let pidf = Pidf::per_group(group, user, listed, Some(format!("{:x}", self.agent.unique())));
        let request = OutgoingRequest::new(Method::Publish, to, from, to);
        self.ask(self.about(request, membership, expires).part(pidf.to_part())).await
    }

    fn subscribe(&self, dialog: &mut Dialog, of: Membership, expires: u32) -> OutgoingRequest {
        let request = (dialog.request(Method::Subscribe))
            .contact(self.config.sip.participating_psi.short(), "")
            .header("Accept", "application/pidf+xml");
        self.about(request, of, expires).part(filter::select_user(of.user))
    }

    fn about(&self, request: OutgoingRequest, of: Membership, expires: u32) -> OutgoingRequest {
        let identity = self.config.asserted_identity(self.peer, of.user);
        headers::presence(request, identity, expires)
            .part(Info::about(of.group, of.user).to_part(of.booleans))
    }
}
