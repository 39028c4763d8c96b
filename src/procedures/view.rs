//! The gateway's state as operators and their programs see it. These are the API's JSON forms.

use std::time::Duration;

use iwf_adapters::{Talkgroup, Technology};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::alert::{Acknowledgement, AlertCause, Escalation, Fix, Mea, Progress, Refusal};
use super::{Alert, AlertId, Origin, Standing};
use crate::identity::{GroupId, LinkName, PeerName, UserId};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AlertState {
    Stored,
    Sent,
    Confirmed,
    Refused,
    Unroutable,
    Received,
    Cancelling,
    Cancelled,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlertView {
    pub id: AlertId,
    pub user: UserId,
    pub group: Option<GroupId>,
    pub state: AlertState,
    pub cause: AlertCause,
    pub raised_at: Timestamp,
    pub opened_at: Timestamp,
    pub heard_at: Timestamp,
    /// How many emergencies the user has declared while the alert was open.
    pub emergencies: u32,
    pub members: Progress,
    pub radio_acknowledged: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub organization: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub radio: Option<RadioView>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<PeerName>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_state: Option<Mea>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lat: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lon: Option<f64>,
    /// Oldest first. The last is `lat`, `lon`, with its time and accuracy.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub track: Vec<Fix>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refusal: Option<Refusal>,
    /// Why the alert or its cancel has not got through.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_failure: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acknowledged: Option<Acknowledgement>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub escalated: Option<Escalation>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cancelled_by: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cancel_refusal: Option<Refusal>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub closed_at: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RadioView {
    pub technology: Technology,
    pub unit: String,
    pub link: LinkName,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub talkgroup: Option<Talkgroup>,
}

impl Alert {
    pub fn state(&self) -> AlertState {
        match self.standing {
            _ if !self.is_open() => AlertState::Cancelled,
            _ if self.cancel.is_some() => AlertState::Cancelling,
            Standing::Stored => AlertState::Stored,
            Standing::Sent | Standing::Accepted => AlertState::Sent,
            Standing::Confirmed => AlertState::Confirmed,
            Standing::Refused(_) => AlertState::Refused,
            Standing::Unroutable => AlertState::Unroutable,
            Standing::Received => AlertState::Received,
        }
    }

    pub fn view(&self) -> AlertView {
        let (radio, peer) = match &self.origin {
            Origin::Radio { unit, link } => {
                let radio = RadioView {
                    technology: unit.technology,
                    unit: unit.to_string(),
                    link: link.clone(),
                    talkgroup: self.heard_on.iter().find_map(|hearing| hearing.talkgroup),
                };
                (Some(radio), None)
            }
            Origin::Peer { name } => (None, Some(name.clone())),
            Origin::Client | Origin::Operator { .. } => (None, None),
        };
        AlertView {
            id: self.id,
            user: self.user.clone(),
            group: self.group.clone(),
            state: self.state(),
            cause: self.cause,
            raised_at: self.raised_at,
            opened_at: self.opened_at,
            heard_at: self.heard_at,
            emergencies: self.emergency,
            members: self.members,
            radio_acknowledged: self.radio_acknowledged,
            alias: self.alias.clone(),
            organization: self.organization.clone(),
            radio,
            peer,
            client_state: self.mea(),
            lat: self.position().map(|position| position.lat()),
            lon: self.position().map(|position| position.lon()),
            track: self.track.clone(),
            refusal: match &self.standing {
                Standing::Refused(refusal) => Some(refusal.clone()),
                _ => None,
            },
            last_failure: self.last_failure.clone(),
            acknowledged: self.acknowledgement.clone(),
            escalated: self.escalation,
            cancelled_by: self.cancel.as_ref().map(|cancel| cancel.who().to_owned()),
            note: self.cancel.as_ref().and_then(|cancel| cancel.note.clone()),
            cancel_refusal: self.cancel_refusal.clone(),
            closed_at: self.closed_at,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum HealthState {
    /// Nothing is known yet.
    Starting,
    Up,
    Down,
    Deaf,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PeerView {
    pub name: PeerName,
    pub state: HealthState,
    /// The next hop in use.
    pub address: String,
    /// The cause and the remedy. A peer that is up has one while a next hop of its is down.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GroupView {
    pub id: GroupId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The peer that controls the group. Without one, the gateway does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<PeerName>,
    /// How many users are affiliated here.
    pub affiliated: usize,
    pub emergency: bool,
    pub imminent_peril: bool,
    /// Why the radios of a peer's group would not hear its alerts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

/// Counts since the gateway started.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub alerts_raised: u64,
    pub alerts_confirmed: u64,
    pub alerts_refused: u64,
    pub alerts_unroutable: u64,
    pub alerts_cancelled: u64,
    pub alert_retries: u64,
    pub notifications_delivered: u64,
    pub notifications_failed: u64,
    /// Alerts and cancels from peers and clients that the gateway refused.
    pub requests_refused: u64,
    pub requests_shed: u64,
    /// From an emergency's start to its confirmation.
    pub confirmation_time: Histogram,
    /// From an emergency's start to the acknowledgement of its radio.
    pub radio_acknowledgement_time: Histogram,
    /// From the first notification of a fan-out to the last member's answer.
    pub fan_out_time: Histogram,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// How many fell at or under each bound and over the one before; last, those over all.
    pub counts: [u64; Histogram::BOUNDS_SECONDS.len() + 1],
    pub sum_seconds: f64,
}

impl Histogram {
    pub const BOUNDS_SECONDS: [f64; 12] =
        [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 15.0, 60.0];

    pub fn observe(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        self.counts[Self::BOUNDS_SECONDS.partition_point(|bound| *bound < seconds)] += 1;
        self.sum_seconds += seconds;
    }
}
