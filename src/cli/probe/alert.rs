//! One test alert and its cancel (TR 24.883 112.1.2.1), and what the peer shows of each.

use std::time::Duration;

use super::line::Line;
use super::verdict::{Trial, word};
use crate::identity::{ClientId, GroupId};
use crate::mcptt::{Booleans, Info, headers};
use crate::sip::{OutgoingRequest, RequestId};

const ORGANIZATION: &str = "TEST ONLY (iwf probe)";
const CANCEL_TRIES: u32 = 3;
const RETRY_AFTER: Duration = Duration::from_secs(1);

pub struct TestAlert {
    group: GroupId,
    booleans: Booleans,
    client: ClientId,
    sent: RequestId,
    is_cancelling: bool,
    of_alert: Signs,
    of_cancel: Signs,
}

/// What shows that the peer has understood a request. Its 2xx does not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Signs {
    receipt: bool,
    notification: bool,
}

impl Signs {
    fn trial(self) -> Trial {
        match self {
            Self { receipt: true, .. } => Trial::Receipted,
            Self { notification: true, .. } => Trial::Notified,
            _ => Trial::OnlyAccepted,
        }
    }
}

impl TestAlert {
    /// The cancel must be shown at least as well as the alert was.
    fn is_shown_cancelled(&self) -> bool {
        self.of_cancel.receipt || self.of_cancel.notification && !self.of_alert.receipt
    }
}

impl Line<'_> {
    pub async fn try_alert(&mut self, group: &GroupId, booleans: Booleans) -> Trial {
        // Each form has a client of its own, so that a very late receipt cannot count for the other.
        let client = match booleans == self.peer.booleans {
            true => ClientId::derived_from(&self.radio),
            false => ClientId::derived_from(&self.config.gateway.id),
        };
        self.tested_group = Some(group.clone());
        let sent = self.send(self.message((group, &client), booleans, true));
        self.test_alert = Some(TestAlert {
            group: group.clone(),
            booleans,
            client,
            sent,
            is_cancelling: false,
            of_alert: Signs::default(),
            of_cancel: Signs::default(),
        });
        let limit = self.config.timers.receipt;
        let answer = self.answer_to(sent).await;

        let what = format!("{group}: the {} alert of {} got {answer}", word(booleans), self.radio);
        if answer.success().is_none() {
            self.report.note(what);
            self.test_alert.take_if(|_| answer.is_refusal());
            self.cancel_test_alert(limit).await;
            return if answer.is_unavailable() { Trial::Unanswered } else { Trial::Refused };
        }
        let is_in_time = self.listen(limit, |line| line.signs().receipt).await;
        match self.signs().trial() {
            Trial::Receipted => self.report.pass(format_args!("{what}, and its receipt came")),
            Trial::Notified => self.report.note(format_args!(
                "{what}, and no receipt in {limit:?}, but the peer notified the gateway of it"
            )),
            _ => self.report.note(format_args!("{what}, and nothing more in {limit:?}")),
        }
        let signs = self.cancel_test_alert(limit).await;
        if signs.receipt && !is_in_time {
            self.report.fail("the alert's receipt came late; raise `receipt` in [timers]");
        }
        signs.trial()
    }

    fn signs(&self) -> Signs {
        self.test_alert.as_ref().map(|alert| alert.of_alert).unwrap_or_default()
    }

    /// Cancels whatever may have been raised. It can be called again if it was interrupted.
    /// Gives all that the peer has shown of the alert by then.
    pub async fn cancel_test_alert(&mut self, patience: Duration) -> Signs {
        let Some(alert) = &self.test_alert else { return Signs::default() };
        let (group, client, booleans) = (alert.group.clone(), alert.client.clone(), alert.booleans);
        // A cancel must not overtake its alert.
        self.answer_to(alert.sent).await;
        self.test_alert.iter_mut().for_each(|alert| alert.is_cancelling = true);
        let cancel = |line: &Self| line.message((&group, &client), booleans, false);
        let mut answer = self.ask(cancel(self)).await;
        for _ in 1..CANCEL_TRIES {
            if answer.success().is_none() && !answer.is_refusal() {
                self.listen(RETRY_AFTER, |_| false).await;
                answer = self.ask(cancel(self)).await;
            }
        }
        let is_accepted = answer.success().is_some();
        let is_shown = |line: &Self| line.test_alert.iter().any(TestAlert::is_shown_cancelled);
        let is_shown = is_accepted && self.listen(patience, is_shown).await;

        let of_alert = self.signs();
        self.test_alert = None;
        let what = format!("{group}: the cancel got {answer}");
        if is_shown {
            self.report.pass(format_args!("{what}, and the peer confirmed it"));
        } else if is_accepted && of_alert.trial() == Trial::OnlyAccepted {
            self.report.note(format_args!("{what}, and nothing more"));
        } else {
            self.may_have_left_alert = true;
            self.report.fail(format_args!(
                "{what}, and is not confirmed. THE TEST ALERT OF {} MAY STILL BE OPEN; have the \
                 peer's dispatcher cancel it",
                self.radio
            ));
        }
        of_alert
    }

    /// Says whether it is about the test alert.
    pub(super) fn take_message(&mut self, info: &Info) -> bool {
        let Some(tested) = &self.tested_group else { return false };
        let is_receipt = info.alert_received == Some(true);
        let user = match is_receipt {
            true => info.request_user(),
            false => info.originated_by.clone().or(info.calling_user.clone()),
        };
        let is_elsewhere = info.calling_group.as_ref().is_some_and(|group| group != tested);
        if user.as_ref() != Some(&self.radio) || is_elsewhere {
            return false;
        }
        // What comes too late is still taken, or the peer would repeat it to the real gateway.
        let is_for = |alert: &&mut TestAlert| {
            !is_receipt || info.client.as_ref().is_none_or(|client| *client == alert.client)
        };
        let Some(alert) = self.test_alert.as_mut().filter(is_for) else { return true };
        // A server that misreads the alert as a cancel says so, and that shows nothing of either.
        let signs = match (info.alert, alert.is_cancelling) {
            (Some(true), _) => &mut alert.of_alert,
            (None, false) if is_receipt => &mut alert.of_alert,
            (Some(false), true) => &mut alert.of_cancel,
            (None, true) if is_receipt => &mut alert.of_cancel,
            _ => return true,
        };
        *(if is_receipt { &mut signs.receipt } else { &mut signs.notification }) = true;
        true
    }

    fn message(
        &self,
        (group, client): (&GroupId, &ClientId),
        booleans: Booleans,
        is_alert: bool,
    ) -> OutgoingRequest {
        let info = Info {
            alert: Some(is_alert),
            organization: is_alert.then(|| ORGANIZATION.to_owned()),
            client: Some(client.clone()),
            ..Info::about(group, &self.radio)
        };
        let (to, from) = self.psis();
        headers::message(to, from, self.config.asserted_identity(self.peer, &self.radio))
            .part(info.to_part(booleans))
    }
}
