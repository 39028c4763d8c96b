//! Affiliating to peers' groups, and staying so (9.2.2.2.6, 9.2.2.2.7).
//!
//! A PUBLISH asks, and the NOTIFY of a subscription confirms. Refreshing the subscription shows
//! whether the peer still knows us, without making it repeat its late alerts.

mod requests;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::config::Confirmation;
use crate::identity::{GroupId, PeerName, UserId};
use crate::mcptt::{Pidf, headers};
use crate::procedures::affiliations::Ground;
use crate::procedures::audit::Step;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::ledger::ids;
use crate::procedures::{Alert, AlertId, Answer, Procedures, Timer};
use crate::sip::{Dialog, DialogId, RequestId, Status, T1};
use crate::time::back_off;

/// The time between two affiliations when many are due together.
const SPACING: Duration = Duration::from_millis(2);
/// How soon after a PUBLISH the late alerts that it causes are expected.
pub(super) const LATE_ALERT_WITHIN: Duration = Duration::from_secs(10);

const MOST_DEAFFILIATION_TRIES: u32 = 5;
const SHORTEST_REFRESH: Duration = Duration::from_millis(100);

type Key = (GroupId, UserId);

#[derive(Debug, Default)]
pub(in crate::procedures) struct Upstream {
    entries: BTreeMap<Key, Entry>,
    by_dialog: BTreeMap<DialogId, Key>,
    next_slot: Option<Instant>,
}

#[derive(Debug, Default)]
struct Entry {
    stage: Stage,
    is_confirmed: bool,
    /// The next refresh would show a restart of the peer.
    is_watching: bool,
    /// The subscription has shown the affiliation since the last PUBLISH.
    is_notified: bool,
    published: Option<Instant>,
    /// When the first PUBLISH went since the gateway started or the peer came back.
    first_asked: Option<Instant>,
    /// The alerts whose late copies that PUBLISH has brought.
    late_alerts: Vec<AlertId>,
    /// Halfway to the end of the affiliation, as the peer granted it.
    publish_by: Option<Instant>,
    etag: Option<String>,
    dialog: Option<Dialog>,
    failures: u32,
    fault: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Resting,
    Publishing(RequestId),
    Subscribing(RequestId),
    AwaitingNotify,
    Leaving(RequestId),
}

impl Upstream {
    fn on<'a>(&'a self, group: &'a GroupId) -> impl Iterator<Item = (&'a UserId, &'a Entry)> {
        let entries = self.entries.range((group.clone(), UserId::least())..);
        entries.map_while(move |((of, user), entry)| (of == group).then_some((user, entry)))
    }
}

impl Procedures {
    fn wants_upstream(&self, (group, user): &Key) -> bool {
        let (Some(_), each_radio) =
            (self.config.owner_of(group), self.affiliates_each_radio(group))
        else {
            return false;
        };
        if *user == self.config.gateway.id {
            return !each_radio && self.config.group(group).is_some();
        }
        let recorded = self.affiliations.get(group, user);
        (each_radio || !self.is_radio(user))
            && recorded.is_some_and(|it| it.grounds != [Ground::PendingAlert])
    }

    /// Starts or ends an affiliation at the peer, if what we want has changed.
    pub(in crate::procedures) fn review_upstream(&mut self, group: &GroupId, user: &UserId) {
        let key = (group.clone(), user.clone());
        let is_leaving = |entry: &Entry| matches!(entry.stage, Stage::Leaving(_));
        let is_kept_up = self.upstream.entries.get(&key).is_some_and(|entry| !is_leaving(entry));
        if self.wants_upstream(&key) != is_kept_up {
            self.upstream.entries.entry(key.clone()).or_default().failures = 0;
            self.step_soon(key);
        }
    }

    pub(in crate::procedures) fn follow_upstream(&mut self) {
        let gateways = self
            .config
            .directory
            .groups
            .keys()
            .map(|id| (id.clone(), self.config.gateway.id.clone()));
        let users = self.affiliations.all().map(|entry| (entry.group.clone(), entry.user.clone()));
        let keys: Vec<Key> =
            gateways.chain(users).chain(self.upstream.entries.keys().cloned()).collect();
        for (group, user) in keys {
            self.review_upstream(&group, &user);
        }
    }

    fn step_soon(&mut self, (group, user): Key) {
        let slot =
            self.upstream.next_slot.map_or(self.now.instant, |slot| slot.max(self.now.instant));
        self.upstream.next_slot = Some(slot + SPACING);
        self.agenda.set(Timer::Upstream(group, user), slot);
    }

    /// The peer may have forgotten all that it was told until `absent_until`.
    pub(in crate::procedures) fn redo_upstream(&mut self, peer: &PeerName, absent_until: Instant) {
        let is_due = |((group, _), entry): &(&Key, &Entry)| {
            self.config.owner_of(group).is_some_and(|owner| owner.name == *peer)
                && entry.published <= Some(absent_until)
                && !matches!(entry.stage, Stage::Publishing(_))
        };
        let due: Vec<Key> =
            self.upstream.entries.iter().filter(is_due).map(|(key, _)| key.clone()).collect();
        for key in due {
            if let Some(entry) = self.upstream.entries.get_mut(&key) {
                (entry.first_asked, entry.late_alerts) = (None, Vec::new());
            }
            self.forget_upstream(&key);
            self.step_soon(key);
        }
    }

    /// Affiliates a member other than `originator` anew, so that the peer repeats its alerts (12.1.3.4).
    pub(in crate::procedures) fn ask_for_late_alerts(
        &mut self,
        group: &GroupId,
        originator: Option<&UserId>,
    ) {
        let member =
            self.upstream.on(group).find(|(user, it)| Some(*user) != originator && it.is_watching);
        let Some(key) = member.map(|(user, _)| (group.clone(), user.clone())) else { return };
        let entry = self.upstream.entries.get_mut(&key);
        if let Some(entry) = entry.filter(|it| !matches!(it.stage, Stage::Publishing(_))) {
            (entry.first_asked, entry.late_alerts, entry.etag) = (None, Vec::new(), None);
            self.publish(key, headers::FOR_EVER);
        }
    }

    fn forget_upstream(&mut self, key: &Key) {
        let Some(entry) = self.upstream.entries.get_mut(key) else { return };
        (entry.stage, entry.etag) = (Stage::Resting, None);
        (entry.is_notified, entry.is_watching) = (false, false);
        entry.dialog.take().map(|dialog| self.upstream.by_dialog.remove(&dialog.id()));
    }

    fn drop_upstream(&mut self, key: &Key) {
        self.forget_upstream(key);
        self.upstream.entries.remove(key);
    }

    pub(in crate::procedures) fn step_upstream(&mut self, key: Key) {
        let is_wanted = self.wants_upstream(&key);
        let Some(entry) = self.upstream.entries.get(&key) else { return };
        let is_fresh = entry.publish_by.is_none_or(|by| by > self.now.instant);
        match entry.stage {
            // Its answer takes the next step, so that a later request cannot overtake it.
            Stage::Publishing(_) | Stage::Leaving(_) => {}
            _ if !is_wanted => self.leave_upstream(key),
            Stage::AwaitingNotify => {
                self.fail_unless_confirmed(key, "the peer sent no NOTIFY to confirm it")
            }
            _ if entry.is_notified && is_fresh => self.subscribe(key, headers::FOR_EVER),
            _ => self.publish(key, headers::FOR_EVER),
        }
    }

    fn leave_upstream(&mut self, key: Key) {
        if self.upstream.entries.get(&key).is_some_and(|entry| entry.dialog.is_some()) {
            self.subscribe(key.clone(), 0);
        }
        self.forget_upstream(&key);
        self.publish(key, 0);
    }

    pub(in crate::procedures) fn handle_upstream_answer(
        &mut self,
        id: RequestId,
        key: Key,
        answer: &Answer,
    ) {
        let (is_wanted, now) = (self.wants_upstream(&key), self.now);
        let Some(peer) = self.config.owner_of(&key.0) else { return self.drop_upstream(&key) };
        let (peer, trusts_2xx) = (peer.name.clone(), peer.confirmation == Confirmation::Response);
        let Some(entry) = self.upstream.entries.get_mut(&key) else { return };
        let asked = entry.stage;
        if ![Stage::Publishing(id), Stage::Subscribing(id), Stage::Leaving(id)].contains(&asked) {
            return;
        }
        entry.stage = Stage::Resting;
        let granted = answer
            .response()
            .and_then(|it| it.expires())
            .map(|seconds| Duration::from_secs(seconds.into()) / 2);
        match (asked, answer.response().filter(|_| answer.is_success())) {
            (Stage::Leaving(_), _) if !is_wanted => {
                entry.failures += 1;
                match answer.is_transient() && entry.failures < MOST_DEAFFILIATION_TRIES {
                    true => self.rest_upstream(key, None),
                    false => self.drop_upstream(&key),
                }
            }
            (Stage::Leaving(_), _) => self.step_upstream(key),
            _ if !is_wanted => self.step_upstream(key),
            (Stage::Publishing(_), Some(response)) => {
                entry.etag = response.header("SIP-ETag").map(|etag| etag.trim().to_owned());
                (entry.published, entry.publish_by) =
                    (Some(now.instant), granted.map(|half| now.after(half)));
                if trusts_2xx {
                    self.confirm_upstream(&key);
                }
                self.subscribe(key, headers::FOR_EVER);
            }
            (_, Some(response)) => {
                entry.dialog.iter_mut().for_each(|dialog| dialog.handle_response(response));
                if entry.is_notified {
                    return self.rest_upstream(key, granted);
                }
                entry.stage = Stage::AwaitingNotify;
                self.start_timer(Timer::Upstream(key.0, key.1), self.config.timers.receipt);
            }
            _ if entry.is_confirmed
                && matches!(
                    answer.status(),
                    Some(Status::DOES_NOT_EXIST | Status::CONDITIONAL_REQUEST_FAILED)
                ) =>
            {
                self.set_unconfirmed(&key, "the peer has restarted");
                self.note_restart(&peer);
            }
            (Stage::Subscribing(_), None) if !answer.is_transient() => {
                self.fail_unless_confirmed(key, &answer.of("SUBSCRIBE"));
            }
            (Stage::Publishing(_), None)
                if !answer.is_transient() && self.config.client_address(&key.1).is_some() =>
            {
                tracing::warn!(
                    "{} was not affiliated to {}: {}",
                    key.1,
                    key.0,
                    answer.of("PUBLISH")
                );
                self.drop_upstream(&key);
                self.deaffiliate(&key.0, &key.1);
            }
            (Stage::Publishing(_), None) => {
                self.fail_upstream(key, &answer.of("PUBLISH"), answer.retry_after())
            }
            _ => self.fail_upstream(key, &answer.of("SUBSCRIBE"), answer.retry_after()),
        }
    }

    /// A peer whose 2xx is its confirmation need not serve subscriptions.
    fn fail_unless_confirmed(&mut self, key: Key, reason: &str) {
        if self
            .config
            .owner_of(&key.0)
            .is_none_or(|peer| peer.confirmation == Confirmation::Receipt)
        {
            return self.fail_upstream(key, reason, None);
        }
        if let Some(entry) = self.upstream.entries.get_mut(&key) {
            entry.stage = Stage::Resting;
            entry.dialog.take().map(|dialog| self.upstream.by_dialog.remove(&dialog.id()));
        }
        self.rest_upstream(key, None);
    }

    fn fail_upstream(&mut self, key: Key, reason: &str, retry_after: Option<Duration>) {
        self.set_unconfirmed(&key, reason);
        self.forget_upstream(&key);
        let Some(entry) = self.upstream.entries.get_mut(&key) else { return };
        entry.failures = entry.failures.saturating_add(1);
        let wait = back_off(entry.failures, self.config.timers.affiliation_refresh);
        self.start_timer(Timer::Upstream(key.0, key.1), wait.max(retry_after.unwrap_or_default()));
    }

    fn set_unconfirmed(&mut self, key: &Key, reason: &str) {
        let Some(entry) = self.upstream.entries.get_mut(key) else { return };
        entry.is_confirmed = false;
        if entry.fault.replace(reason.to_owned()).is_none() {
            self.audit_general(
                Step::Fault,
                format!("{} is not affiliated to {}: {reason}", key.1, key.0),
            );
        }
    }

    /// Waits for the next refresh, which comes sooner if the peer `granted` less.
    fn rest_upstream(&mut self, key: Key, granted: Option<Duration>) {
        let Some(entry) = self.upstream.entries.get(&key) else { return };
        let refresh = self.config.timers.affiliation_refresh;
        let until_publish =
            entry.publish_by.map(|by| by.saturating_duration_since(self.now.instant));
        let wait = match entry.failures {
            0 => [granted, until_publish].into_iter().flatten().fold(refresh, Duration::min),
            failures => back_off(failures, refresh),
        };
        self.start_timer(Timer::Upstream(key.0, key.1), wait.max(SHORTEST_REFRESH));
    }

    fn confirm_upstream(&mut self, key: &Key) {
        let Some(entry) = self.upstream.entries.get_mut(key) else { return };
        let ((group, user), had_fault) = (key, entry.fault.take().is_some());
        let was_watching = std::mem::replace(&mut entry.is_watching, true);
        let unwatched_until = entry.published.filter(|_| !was_watching);
        entry.failures = 0;
        if !std::mem::replace(&mut entry.is_confirmed, true)
            && (had_fault || *user == self.config.gateway.id)
        {
            self.audit_general(Step::Healthy, format!("{user} is affiliated to {group}"));
        }
        // An alert confirmed within a round trip of the PUBLISH is the one that caused it.
        if let Some(since) = unwatched_until.and_then(|at| at.checked_sub(T1)) {
            // Members who keep joining must not put off the end of a doubt.
            let is_first =
                self.upstream.on(group).filter(|(_, it)| it.is_watching).nth(1).is_none();
            let is_due = |alert: &&Alert| is_first || alert.exchange.doubt.is_none();
            for id in ids(self.ledger.open_on(group).filter(is_due)) {
                self.doubt_confirmation(id, since);
            }
        }
        if self.affiliations.get(group, user).is_none_or(|known| known.confirmed) {
            return;
        }
        self.edit_affiliation(group, user, |affiliation| affiliation.confirmed = true);
        self.catch_up(group, user);
    }

    /// The peer has just agreed to a user's affiliation. A served client is told what it missed.
    pub(super) fn catch_up(&mut self, group: &GroupId, user: &UserId) {
        let untold = self
            .ledger
            .open_on(group)
            .filter(|it| it.user != *user && !it.named_clients.contains(user));
        for id in ids(untold.filter(|_| !self.is_radio(user))) {
            self.send_late_alert(id, vec![user.clone()]);
        }
        self.send_late_priorities(group, std::slice::from_ref(user));
    }

    pub(in crate::procedures) fn handle_upstream_notify(&mut self, incoming: &Incoming) -> Handled {
        let (request, now) = (&incoming.request, self.now);
        let unknown = || Denial::new(Status::DOES_NOT_EXIST, "there is no such subscription");
        let key = request.dialog_id().and_then(|id| self.upstream.by_dialog.get(&id).cloned());
        let key = key
            .filter(|key| incoming.sender.owner_of(&self.config, &key.0).is_some())
            .ok_or_else(unknown)?;
        let pidf = incoming.bodies.pidf.as_deref().map(Pidf::parse).transpose()?;
        let client = self.client_for(&key);
        let entry = self.upstream.entries.get_mut(&key).ok_or_else(unknown)?;
        let refused = |status| Denial::new(status, "the request is not next in its dialog");
        entry.dialog.as_mut().ok_or_else(unknown)?.handle_request(request).map_err(refused)?;
        let listed = pidf.as_ref().and_then(|pidf| pidf.affiliation_of(&key.1, &client, now.wall));
        let state = request.header("Subscription-State").unwrap_or_default().to_ascii_lowercase();

        if state.trim_start().starts_with("terminated") {
            self.fail_unless_confirmed(key, "the peer ended the subscription");
        } else if let Some(listed) = listed {
            let halfway = listed.expires.map(|expires| now.after(now.until(expires) / 2));
            (entry.is_notified, entry.publish_by) =
                (true, crate::time::earliest([entry.publish_by, halfway]));
            let is_waiting = matches!(entry.stage, Stage::AwaitingNotify | Stage::Resting);
            if is_waiting {
                entry.stage = Stage::Resting;
            }
            self.confirm_upstream(&key);
            if is_waiting {
                self.rest_upstream(key, None);
            }
        } else if pidf.is_some() && entry.is_notified {
            self.fail_upstream(key, "the peer ended the affiliation", None);
        }
        self.accept(incoming);
        Ok(())
    }

    /// Whether a repeat of an open alert is the late alert that affiliating brings, once, and no
    /// fresh sign from its user. In doubt it is not, and everyone is told again.
    pub(in crate::procedures) fn is_late_alert(&mut self, id: AlertId, key: &Key) -> bool {
        let (Some(alert), Some(entry)) = (self.ledger.get(id), self.upstream.entries.get_mut(key))
        else {
            return false;
        };
        let is_held_back =
            matches!(entry.stage, Stage::Publishing(it) if !self.outbox.has_gone(it));
        let is_late = self.now.is_within(entry.first_asked, LATE_ALERT_WITHIN)
            && !is_held_back
            && !alert.exchange.has_peer_taken_cancel()
            && alert.moments.heard < entry.first_asked
            && !entry.late_alerts.contains(&id);
        entry.late_alerts.extend(is_late.then_some(id));
        is_late
    }

    /// Why the radios of a peer's group would not hear its alerts.
    pub(in crate::procedures) fn upstream_fault(&self, group: &GroupId) -> Option<String> {
        let peer = &self.config.owner_of(group)?.name;
        let entries = self.upstream.on(group);
        let mut for_radios =
            entries.filter(|(user, _)| self.config.client_address(user).is_none()).peekable();
        let reason = match for_radios.peek() {
            Some((_, entry)) => {
                entry.fault.as_deref().unwrap_or("the peer has not confirmed it yet")
            }
            None => "no radio has been heard on it",
        };
        for_radios.all(|(_, entry)| !entry.is_confirmed).then(|| {
            format!(
                "group {group} is not affiliated at peer {peer} ({reason}), so its radios hear none \
                 of its alerts; ask the peer's operator to make the gateway a member"
            )
        })
    }
}
