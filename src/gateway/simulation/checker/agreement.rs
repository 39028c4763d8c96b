//! Once the faults have stopped, everyone holds the same alerts open.

use std::time::Duration;

use super::super::cast::{Group, Key, Reception, Site, Who};
use super::super::disk::key_of;
use super::super::history::{Entry, Fact, Postmark, Transmission, Via};
use super::super::world::World;
use super::Promise::BothSidesAgree;
use super::{END, Story, Verdict, audience, is_cancel, is_crash, is_notification, is_signal, via};
use crate::procedures::AlertState;

/// How long the gateway waits for a copy of a request that it no longer repeats.
const STRAGGLER: Duration = Duration::from_secs(1);

/// Where the protocol gives the gateway no way to agree. docs/reliability.md explains each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exception {
    /// The peer lost its own user's alert, or an undelivered cancel, in a restart.
    PeerForgot,
    /// The peer took a cancel while none of the gateway's users was affiliated.
    NobodyToTell,
    /// The gateway acted on a notification that the peer wrote before it changed its mind.
    Crossed,
    /// The last word that one side took was a stale copy.
    StaleCopy,
    /// The machine went down while the store had failed, and the last word was lost.
    StoreLost,
    /// The same lost a member's affiliation, so the cancel did not go to it.
    MemberLost,
}

pub fn check(story: &Story, world: &World, verdict: &mut Verdict) {
    let key = story.key;
    let is_open = world.host.open_alert(key).is_some();
    let mut require = |holds: bool, exception: &dyn Fn() -> Option<Exception>, breach: &str| {
        if !holds {
            match exception() {
                Some(exception) => verdict.exceptions.push(exception),
                None => {
                    let state = if is_open { "open" } else { "closed" };
                    let breach = format!("{key:?} is {state} at the gateway, but {breach}");
                    verdict.breaches.push((BothSidesAgree, breach));
                }
            }
        }
    };

    let mut stored = world.host.disk.alerts().filter(|alert| alert.is_open());
    let is_stored = stored.any(|alert| key_of(&alert.user, alert.group.as_ref()) == key);
    require(is_stored == is_open, &|| None, "not on its disk");

    // On a peer's group the peer has a say too, and that is compared below.
    let last_word = story.last_remembered(END, |fact| via(fact).is_some());
    let is_decisive =
        |it: &&Entry| !key.group.is_peers() || is_cancel(&it.fact) && !is_notification(&it.fact);
    if let Some(word) = last_word.filter(is_decisive) {
        let exception = || stale_request(story).filter(|_| key.group.is_peers());
        require(is_signal(&word.fact) == is_open, &exception, "its last word says otherwise");
    }

    if let Some(peer) = &world.peer
        && key.group.is_peers()
        && story.variant.reception(key.group) == Reception::Takes
    {
        let has_listener = peer.affiliated.iter().any(|member| member.group == key.group);
        let is_of_no_concern = !is_open && !has_listener && !key.user.is_gateways();
        let agrees = peer.alerts.contains(&key) == is_open || is_of_no_concern;
        require(agrees, &|| peer_exception(story, is_open), "not at the peer");
    }

    for member in audience(key) {
        let (is_told_open, notices) = belief(story, member);
        let exception = || {
            let lost = || store_lost(story).or(member_lost(story, member, &notices));
            stale_copy(story, &notices).or_else(lost)
        };
        require(
            is_told_open.is_none_or(|it| it == is_open),
            &exception,
            &format!("not for {member:?}"),
        );
    }

    for on in Site::ALL {
        let is_news_there = |fact: &Fact| match fact {
            Fact::Aired { site, what, .. } => *site == on && *what != Transmission::Alarm,
            _ => is_cancel(fact) && via(fact) == Some(Via::Air(on)),
        };
        let is_left_open = story.last(END, is_news_there).is_some_and(|last| {
            matches!(last.fact, Fact::Aired { what: Transmission::Emergency(_), .. })
        });
        require(
            is_open || !is_left_open,
            &|| store_lost(story),
            &format!("not on the air at {on:?}"),
        );
    }
}

/// Whether a member was last told that the alert is open, and the notices that it took. A member
/// who cancelled it last needs no telling.
fn belief<'a>(story: &Story<'a>, of: Who) -> (Option<bool>, Vec<(&'a Entry, Postmark)>) {
    let (mut is_open, mut notices) = (Some(false), Vec::new());
    for entry in &story.entries {
        match entry.fact {
            Fact::Told { member, is_alert, postmark, .. } if member == of => {
                is_open = is_open.and(Some(is_alert));
                notices.push((*entry, postmark));
            }
            Fact::Cancel { by, .. } if by == of && entry.forgotten_at.is_none() => is_open = None,
            Fact::Began { .. } if entry.forgotten_at.is_none() => is_open = is_open.or(Some(false)),
            Fact::PeerStopped if of == Who::Bob => is_open = is_open.and(Some(false)),
            _ => {}
        }
    }
    (is_open, notices)
}

/// The last of these requests came after one that was written later, or came twice; and either it
/// was on its way for over a second, or one side restarted since it was written.
fn stale_copy(story: &Story, taken: &[(&Entry, Postmark)]) -> Option<Exception> {
    let ((last, postmark), earlier) = taken.split_last()?;
    let is_overtaken = earlier.iter().any(|(_, other)| other.written >= postmark.written);
    let has_restarted =
        story.has(postmark.before(), last.place, |it| is_crash(it) || *it == Fact::PeerStopped);
    let is_stale = is_overtaken && (has_restarted || postmark.travelled > STRAGGLER);
    is_stale.then_some(Exception::StaleCopy)
}

fn stale_request(story: &Story) -> Option<Exception> {
    let taken = story.entries.iter().filter_map(|entry| match entry.fact {
        Fact::PeerTook { postmark, .. } => Some((*entry, postmark?)),
        _ => None,
    });
    stale_copy(story, &taken.collect::<Vec<_>>())
}

fn is_lost_with_store(story: &Story, entry: &Entry) -> bool {
    let crash = story.entries.iter().find(|it| Some(it.place) == entry.forgotten_at);
    crash.is_some_and(|it| matches!(it.fact, Fact::Crashed { has_lost_state: true, .. }))
}

/// After its last notice, the member's affiliation was lost with a failed store. It had not
/// affiliated again when the alert was cancelled.
fn member_lost(story: &Story, member: Who, notices: &[(&Entry, Postmark)]) -> Option<Exception> {
    let (_, postmark) = notices.last()?;
    let crash = story.between(postmark.written, END).find(|it| is_crash(&it.fact))?;
    let closed =
        story.last(END, |it| matches!(it, Fact::Shown { state: AlertState::Cancelled, .. }))?;
    let is_affiliation = |it: &&Entry| it.fact == Fact::Affiliated { member };
    let mut affiliations = story.between(0, closed.place).filter(is_affiliation).peekable();
    let is_lost = matches!(crash.fact, Fact::Crashed { has_lost_state: true, .. })
        && affiliations.peek().is_some()
        && affiliations.all(|it| it.forgotten_at.is_some());
    is_lost.then_some(Exception::MemberLost)
}

/// The last alert or cancel that the gateway took was lost with a failed store.
fn store_lost(story: &Story) -> Option<Exception> {
    let is_lost = |entry: &&Entry| via(&entry.fact).is_some() && is_lost_with_store(story, entry);
    let lost = story.between(0, END).rfind(is_lost)?;
    let has_begun_since = story.emergency_at(END).is_some_and(|began| began.place > lost.place);
    (!has_begun_since).then_some(Exception::StoreLost)
}

fn peer_exception(story: &Story, is_open: bool) -> Option<Exception> {
    let taken = story.last(END, |fact| matches!(fact, Fact::PeerTook { .. }));
    let since_taken =
        |is: &dyn Fn(&Fact) -> bool| taken.is_some_and(|it| story.has(it.place, END, is));
    let is_from_peer = story.emergency_at(END).is_some_and(|began| story.is_from_peer(began));
    if is_open && is_from_peer && since_taken(&|it| *it == Fact::PeerStopped) {
        return Some(Exception::PeerForgot);
    }
    if is_open && since_taken(&|it| matches!(it, Fact::PeerToldNobody { .. })) {
        return Some(Exception::NobodyToTell);
    }
    crossed(story).or(stale_request(story)).or(store_lost(story))
}

/// The gateway's state is the work of a notification, and the peer has said the opposite since it
/// wrote that.
fn crossed(story: &Story) -> Option<Exception> {
    let is_turn = |fact: &Fact| {
        matches!(fact, Fact::Began { .. } | Fact::Shown { state: AlertState::Cancelled, .. })
    };
    let is_kept = |it: &Entry| {
        it.forgotten_at.is_none()
            && story.last(it.place, |fact| *fact == Fact::Started).is_none_or(|s| s.at != it.at)
    };
    let turn = story.between(0, END).rfind(|it| is_turn(&it.fact) && is_kept(it))?;
    let cause = story.last(turn.place, |fact| via(fact).is_some()).filter(|it| it.at == turn.at)?;
    let Some(Via::Notification(postmark)) = via(&cause.fact) else { return None };
    let is_opposite = |fact: &Fact| matches!(fact, Fact::PeerTook { is_alert, .. } if *is_alert != is_signal(&cause.fact));
    story.has(postmark.before(), END, is_opposite).then_some(Exception::Crossed)
}

/// The peer knows whom to tell of its groups' alerts.
pub fn check_affiliations(world: &World, verdict: &mut Verdict) {
    let Some(peer) = &world.peer else { return };
    let mut wanted = vec![Key { user: Who::Console, group: Group::Fire }];
    if world.stage.variant.affiliates_each_radio {
        for radio in [Who::Radio1, Who::Radio2] {
            let joined = world.stage.history.entries.iter().rev().find_map(|it| match it.fact {
                Fact::Joined { key } if key.user == radio => Some((key, it.forgotten_at)),
                _ => None,
            });
            // Joining is not worth a commit of its own, so any later crash may undo it.
            let is_kept = |(key, forgotten_at): &(Key, Option<_>)| {
                key.group.is_peers() && forgotten_at.is_none()
            };
            wanted.extend(joined.filter(is_kept).map(|(key, _)| key));
        }
    } else {
        wanted.extend([Group::Fire, Group::Ems].map(|group| Key { user: Who::Gateway, group }));
    }
    for key in wanted {
        let breach = || format!("{key:?} is not affiliated at the peer");
        verdict.require(peer.affiliated.contains(&key), BothSidesAgree, breach);
    }
}
