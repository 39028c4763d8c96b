//! Subscriptions to affiliation status, and their NOTIFYs (9.2.2.2.4, 9.2.2.3.4, 9.2.2.3.5).

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::dispatch::{Denial, Handled, Incoming, asks_to_last, require_presence};
use super::senders::Sender;
use super::{Answer, Procedures, Purpose, State, StateKey, Timer};
use crate::identity::{ClientId, GroupId, UserId};
use crate::mcptt::{self, AffiliationStatus, Pidf, Tuple, filter, headers};
use crate::sip::{Dialog, DialogId, Method, Status};
use crate::time::back_off;

/// The headers that a subscription keeps, and how long they may be together.
const KEPT_HEADERS: [&str; 6] = ["Call-ID", "From", "To", "Contact", "Record-Route", "Event"];
const MOST_KEPT_BYTES: usize = 4096;
/// A subscriber that restarts leaves its old subscription behind, so the oldest give way.
const MOST_FOR_ONE_TOPIC: usize = 4;
const MOST_NOTIFY_TRIES: u32 = 6;

/// A user's status in one group, or for a served client, in all of them.
type Topic = (UserId, Option<GroupId>);

/// Its serialised form is the store's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Subscription {
    dialog: Dialog,
    user: UserId,
    group: Option<GroupId>,
    /// The Event header, whose `id` parameter each NOTIFY repeats.
    event: String,
    /// The next NOTIFY is the last.
    is_ending: bool,
    /// The subscriber may not have the present status.
    must_notify: bool,
    p_id: Option<String>,
    #[serde(skip)]
    stage: Stage,
    #[serde(skip)]
    failures: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Idle,
    Notifying,
    /// The status changed again while a NOTIFY was on its way.
    Outdated,
}

#[derive(Debug, Default)]
pub(super) struct Subscriptions {
    by_dialog: BTreeMap<DialogId, Subscription>,
    by_topic: HashMap<Topic, Vec<DialogId>>,
}

impl Subscription {
    fn topic(&self) -> Topic {
        (self.user.clone(), self.group.clone())
    }
}

impl Procedures {
    pub(super) fn handle_subscribe(&mut self, incoming: &Incoming) -> Handled {
        let request = &incoming.request;
        require_presence(request)?;
        let lasts = asks_to_last(request)?;
        let kept = KEPT_HEADERS.iter().flat_map(|name| request.headers(name));
        if kept.map(|value| value.len()).sum::<usize>() > MOST_KEPT_BYTES {
            let problem = format!("the dialog's headers are longer than {MOST_KEPT_BYTES} bytes");
            return Err(Denial::new(Status(513), problem));
        }
        let id = match request.dialog_id() {
            Some(id) => id,
            None => self.open_subscription(incoming)?,
        };
        let subscription = (self.subscriptions.by_dialog.get_mut(&id))
            .filter(|known| incoming.sender.speaks_for(&self.config, &known.user))
            .ok_or_else(|| Denial::new(Status::DOES_NOT_EXIST, "there is no such subscription"))?;
        if request.dialog_id().is_some() {
            let refused = |status| Denial::new(status, "the request is not next in its dialog");
            subscription.dialog.handle_request(request).map_err(refused)?;
        }
        subscription.is_ending = !lasts;
        let response = subscription.dialog.response(Status::OK);
        let psi = self.config.sip.psi(subscription.group.is_some());
        let expires = if lasts { headers::FOR_EVER } else { 0 };
        let response = response.contact(psi.short(), "").header("Expires", expires);
        self.outbox.respond(incoming.id, response);
        self.owe_notify(&id, None);
        Ok(())
    }

    fn open_subscription(&mut self, incoming: &Incoming) -> Result<DialogId, Denial> {
        let (user, group) = match &incoming.sender {
            Sender::Client(client) => (client.clone(), None),
            Sender::Peers(_) => {
                let (group, user) = self.named_group_and_user(incoming)?;
                let selected = incoming.bodies.filter.as_deref().and_then(filter::selected_user);
                let user = selected.unwrap_or(user);
                if !incoming.sender.speaks_for(&self.config, &user) {
                    return Err(Denial::forbidden("the filter selects another system's user"));
                }
                self.require_member(&group, &user)?;
                (user, Some(group))
            }
        };
        if self.subscriptions.by_dialog.len() >= self.capacity.subscriptions {
            return Err(Denial::overloaded());
        }
        let subscription = Subscription {
            dialog: Dialog::accept(&incoming.request, self.random.u64(..)),
            user,
            group,
            event: incoming.request.header("Event").unwrap_or_default().into_owned(),
            is_ending: false,
            must_notify: false,
            p_id: None,
            stage: Stage::Idle,
            failures: 0,
        };
        let id = subscription.dialog.id();
        self.add_subscription(subscription);
        Ok(id)
    }

    pub(super) fn add_subscription(&mut self, subscription: Subscription) {
        let (id, must_notify) = (subscription.dialog.id(), subscription.must_notify);
        let siblings = self.subscriptions.by_topic.entry(subscription.topic()).or_default();
        siblings.retain(|other| *other != id);
        siblings.push(id.clone());
        let oldest = siblings.first().filter(|_| siblings.len() > MOST_FOR_ONE_TOPIC).cloned();
        self.subscriptions.by_dialog.insert(id.clone(), subscription);
        if let Some(oldest) = oldest {
            self.end_subscription(&oldest);
        }
        if must_notify {
            self.owe_notify(&id, None);
        }
    }

    fn end_subscription(&mut self, id: &DialogId) {
        let Some(subscription) = self.subscriptions.by_dialog.remove(id) else { return };
        let topic = subscription.topic();
        if let Some(siblings) = self.subscriptions.by_topic.get_mut(&topic) {
            siblings.retain(|other| other != id);
            if siblings.is_empty() {
                self.subscriptions.by_topic.remove(&topic);
            }
        }
        self.agenda.stop(&Timer::Notify(id.clone()));
        self.store_subscription(id);
    }

    pub(super) fn notify_subscribers(&mut self, group: &GroupId, user: &UserId) {
        self.notify_topic(user, Some(group), None);
        self.notify_topic(user, None, None);
    }

    /// `p_id` is that of the PUBLISH which the NOTIFY answers.
    pub(super) fn notify_topic(
        &mut self,
        user: &UserId,
        group: Option<&GroupId>,
        p_id: Option<&str>,
    ) {
        let dialogs = self.subscriptions.by_topic.get(&(user.clone(), group.cloned()));
        for id in dialogs.cloned().unwrap_or_default() {
            self.owe_notify(&id, p_id);
        }
    }

    /// The NOTIFY goes once the present input is handled, so that it sums up every change.
    fn owe_notify(&mut self, id: &DialogId, p_id: Option<&str>) {
        let Some(subscription) = self.subscriptions.by_dialog.get_mut(id) else { return };
        subscription.must_notify = true;
        let p_id = p_id.filter(|text| text.len() <= MOST_KEPT_BYTES);
        subscription.p_id = p_id.map(str::to_owned).or(subscription.p_id.take());
        match subscription.stage {
            Stage::Idle => self.start_timer(Timer::Notify(id.clone()), Duration::ZERO),
            Stage::Notifying | Stage::Outdated => subscription.stage = Stage::Outdated,
        }
        self.store_subscription(id);
        self.outbox.commit_first = true;
    }

    fn store_subscription(&mut self, id: &DialogId) {
        let subscription = self.subscriptions.by_dialog.get(id).cloned();
        let key = StateKey::of_subscription(id);
        self.outbox.store(key, subscription.map(Box::new).map(State::Subscription));
    }

    pub(super) fn send_notify(&mut self, id: &DialogId) {
        let Some(subscription) = self.subscriptions.by_dialog.get(id) else { return };
        let Some(hop) = self.route_to(&subscription.user).and_then(|route| self.hop_of(&route))
        else {
            return self.end_subscription(id);
        };
        let status = match &subscription.group {
            Some(group) => self.per_group_status(group, &subscription.user),
            None => self.per_user_status(&subscription.user),
        };
        let Some(subscription) = self.subscriptions.by_dialog.get_mut(id) else { return };
        subscription.stage = Stage::Notifying;
        let state = match subscription.is_ending {
            true => "terminated;reason=timeout".to_owned(),
            false => format!("active;expires={}", headers::FOR_EVER),
        };
        let psi = self.config.sip.psi(subscription.group.is_some());
        let notify = subscription.dialog.request(Method::Notify);
        let notify = headers::assert_service(notify, psi.as_str())
            .contact(psi.short(), "")
            .header("Event", &subscription.event)
            .header("Subscription-State", state)
            .part(Pidf { p_id: subscription.p_id.clone(), ..status }.to_part());
        self.outbox.request(hop, notify, Purpose::Notify(id.clone()));
        // The CSeq must not go back after a restart.
        self.store_subscription(id);
        self.outbox.commit_first = true;
    }

    pub(super) fn handle_notify_answer(&mut self, id: &DialogId, answer: &Answer) {
        let Some(subscription) = self.subscriptions.by_dialog.get_mut(id) else { return };
        let is_outdated = std::mem::take(&mut subscription.stage) == Stage::Outdated;
        if !answer.is_success() {
            subscription.failures += 1;
            if !answer.is_transient() || subscription.failures >= MOST_NOTIFY_TRIES {
                return self.end_subscription(id);
            }
            let wait = back_off(subscription.failures, self.config.timers.retry_max);
            return self.start_timer(Timer::Notify(id.clone()), wait);
        }
        subscription.failures = 0;
        if is_outdated {
            self.send_notify(id);
        } else if subscription.is_ending {
            self.end_subscription(id);
        } else {
            (subscription.must_notify, subscription.p_id) = (false, None);
            self.store_subscription(id);
        }
    }

    fn per_group_status(&self, group: &GroupId, user: &UserId) -> Pidf {
        let expires = Some(self.now.wall_after(Duration::from_secs(headers::FOR_EVER.into())));
        let entry = |client: &ClientId| mcptt::Affiliation {
            client: Some(client.clone()),
            expires,
            ..Default::default()
        };
        let clients = self.affiliations.get(group, user).into_iter().flat_map(|own| &own.clients);
        let tuple = Tuple { id: user.to_string(), affiliations: clients.map(entry).collect() };
        Pidf { entity: group.to_string(), tuples: vec![tuple], p_id: None }
    }

    fn per_user_status(&self, user: &UserId) -> Pidf {
        let mut by_client = BTreeMap::<String, Vec<mcptt::Affiliation>>::new();
        for group in self.affiliations.groups_of(user) {
            let Some(affiliation) = self.affiliations.get(&group, user) else { continue };
            let status = Some(match affiliation.confirmed {
                true => AffiliationStatus::Affiliated,
                false => AffiliationStatus::Affiliating,
            });
            let entry = mcptt::Affiliation { group: Some(group), status, ..Default::default() };
            for client in &affiliation.clients {
                by_client.entry(client.to_string()).or_default().push(entry.clone());
            }
        }
        let tuples = by_client.into_iter().map(|(id, affiliations)| Tuple { id, affiliations });
        Pidf { entity: user.to_string(), tuples: tuples.collect(), p_id: None }
    }
}
