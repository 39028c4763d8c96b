//! Promise 6: what is wrong shows in the status, which feeds the console and the metrics, and in
//! the audit trail, which is also the log. What is mended stops showing.

use std::time::Duration;

use super::super::cast::{Group, Reception, Site};
use super::super::disk::key_of;
use super::super::history::Fact;
use super::super::world::World;
use super::Promise::FailureIsVisible;
use super::Verdict;
use crate::procedures::{AlertState, HealthState};

/// The pause between two OPTIONS, the wait for an answer twice over, and a late answer.
const PEER_NOTICED_WITHIN: Duration = Duration::from_secs(24);

/// Looks at the gateway's status in the middle of a run.
pub fn check_console(world: &mut World) {
    let World { stage, host, peer, verdict, .. } = world;
    let Some(process) = &host.process else { return };
    let (procedures, now) = (process.gateway.procedures(), stage.elapsed());
    let mut require = |holds, breach: &str| {
        let place = stage.history.next_place();
        verdict.require(holds, FailureIsVisible, || format!("at {place}: {breach}"))
    };
    for site in Site::ALL {
        let is_shown_up = procedures.link_fault(&site.link()).is_none();
        require(is_shown_up == host.is_link_up[site as usize], "a link's state is not shown");
    }
    let is_failing = process.is_store_failing(now);
    require(
        process.gateway.store_fault().is_some() == is_failing,
        "the store's state is not shown",
    );

    let stopped = stage.history.entries.iter().rfind(|it| it.fact == Fact::PeerStopped);
    if let Some(stopped) = stopped.filter(|_| peer.is_none())
        && now - stopped.at.max(process.started) > PEER_NOTICED_WITHIN
    {
        let is_shown = procedures.peer_views()[0].state == HealthState::Down;
        require(is_shown, "the dead peer is not shown");
    }
}

pub fn check_end(world: &World, verdict: &mut Verdict) {
    let procedures = world.host.process.as_ref().unwrap().gateway.procedures();
    let is_up = procedures.peer_views()[0].state == HealthState::Up;
    verdict.require(is_up, FailureIsVisible, || "the peer is still shown as down".into());
    for group in procedures.group_views() {
        let is_mended = group.fault.is_none() || world.stage.variant.affiliates_each_radio;
        verdict
            .require(is_mended, FailureIsVisible, || format!("{:?} is still shown", group.fault));
    }
    for view in procedures.open_alerts() {
        let key = key_of(&view.user, view.group.as_ref());
        let is_audited = |step: &str| {
            world.stage.history.entries.iter().any(|entry| {
                matches!(&entry.fact, Fact::Audit(it) if it.alert == Some(view.id) && it.step == step)
            })
        };
        let is_shown = match world.stage.variant.reception(key.group) {
            _ if key.group == Group::Unmapped => {
                view.state == AlertState::Unroutable && is_audited("unroutable")
            }
            Reception::Takes => matches!(view.state, AlertState::Confirmed | AlertState::Received),
            Reception::Refuses => view.state == AlertState::Refused && is_audited("refused"),
            Reception::Ignores => {
                view.last_failure.is_some()
                    && (view.escalated.is_some() && is_audited("escalated"))
                    && matches!(view.state, AlertState::Stored | AlertState::Sent)
            }
        };
        let breach = || format!("{key:?} ends as {:?} ({:?})", view.state, view.last_failure);
        verdict.require(is_shown, FailureIsVisible, breach);
    }
}
