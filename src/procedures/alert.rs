//! The record of one user's alert on one group. Its serialised form is the store's format.

use std::fmt;
use std::str::FromStr;
use std::time::Instant;

use iwf_adapters::{Cause, Channel, Position, Talkgroup, UnitId, UnitNumber};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::participating::Exchange;
use super::radios::Reach;
use crate::config::AirGroup;
use crate::identity::{ClientId, GroupId, LinkName, PeerName, UserId};
use crate::mcptt::Info;
use crate::sip::Status;
use crate::time::Now;

/// Sorts by time of creation, and needs no help from a store that may have failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct AlertId(pub(super) u64);

impl fmt::Display for AlertId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for AlertId {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u64::from_str_radix(text, 16).map(Self)
    }
}

impl From<AlertId> for String {
    fn from(id: AlertId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for AlertId {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Alert {
    pub id: AlertId,
    pub user: UserId,
    /// Absent while the alert is unroutable.
    pub group: Option<GroupId>,
    pub client: ClientId,
    pub origin: Origin,
    pub cause: AlertCause,
    pub alias: Option<String>,
    pub organization: Option<String>,
    pub opened_at: Timestamp,
    /// Counts the emergencies that the user has declared while the alert was open, from 1.
    pub emergency: u32,
    /// When the latest of them began.
    pub raised_at: Timestamp,
    pub heard_at: Timestamp,
    /// The channels on which the latest emergency was heard.
    pub heard_on: Vec<Hearing>,
    /// The latest positions, oldest first.
    pub track: Vec<Fix>,
    /// The location body that goes with the alert.
    pub location: Option<String>,
    pub standing: Standing,
    /// Whether the alert, as it now reads, has still to reach the controlling function.
    pub must_send: bool,
    /// Whether any request may have reached the controlling function, so that a cancel is needed.
    pub may_be_known: bool,
    /// Why the latest try failed.
    pub last_failure: Option<String>,
    pub acknowledgement: Option<Acknowledgement>,
    pub radio_acknowledged: bool,
    pub escalation: Option<Escalation>,
    /// The latest emergency of which members and radios were told, or 0.
    pub announced: u32,
    /// Served clients to whom the group's owner addressed the alert, though not affiliated here.
    pub named_clients: Vec<UserId>,
    /// The talkgroups on which the alert was put on the air.
    #[serde(default)]
    pub aired_on: Vec<AirGroup>,
    pub members: Progress,
    /// Whether members, or the radios, have still to be told of the alert or of its cancel.
    pub must_notify: bool,
    pub must_air: bool,
    /// It is closed, but a receipt for it can still come, and could be taken for another's.
    #[serde(default)]
    pub expects_receipt: bool,
    /// A cancel: under way until `closed_at` is set.
    pub cancel: Option<Cancel>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cancel_asked_at: Option<Timestamp>,
    pub cancel_refusal: Option<Refusal>,
    pub closed_at: Option<Timestamp>,
    #[serde(skip)]
    pub(super) exchange: Exchange,
    #[serde(skip)]
    pub(super) moments: Moments,
}

/// Who brought the alert to the gateway.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Origin {
    Radio { unit: UnitId, link: LinkName },
    Client,
    Operator { name: String },
    Peer { name: PeerName },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AlertCause {
    Alarm,
    Call,
    ManDown,
    Position,
    Area,
    Mcptt,
    Operator,
}

impl AlertCause {
    pub fn words(self) -> &'static str {
        match self {
            Self::Alarm => "emergency alarm",
            Self::Call => "emergency call",
            Self::ManDown => "man down",
            Self::Position => "emergency position report",
            Self::Area => "entry into an emergency alert area",
            Self::Mcptt => "MCPTT alert",
            Self::Operator => "operator's alert",
        }
    }
}

impl From<Cause> for AlertCause {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Alarm => Self::Alarm,
            Cause::Call => Self::Call,
            Cause::ManDown => Self::ManDown,
            Cause::Position => Self::Position,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hearing {
    pub link: LinkName,
    pub unit: UnitId,
    pub talkgroup: Option<Talkgroup>,
    pub channel: Channel,
    /// The radio sent an alarm here that has not been answered.
    pub awaits_acknowledgement: bool,
    #[serde(skip)]
    pub is_being_acknowledged: bool,
}

impl Hearing {
    pub(super) fn at(Reach { link, unit, channel }: Reach) -> Self {
        let (awaits_acknowledgement, is_being_acknowledged) = (false, false);
        Self { link, unit, talkgroup: None, channel, awaits_acknowledgement, is_being_acknowledged }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Fix {
    #[serde(flatten)]
    pub position: Position,
    pub at: Timestamp,
}

/// How far the latest emergency has got.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub enum Standing {
    /// Waiting to be sent, or sent again.
    Stored,
    Sent,
    /// The controlling function answered 2xx, which does not show that it understood.
    Accepted,
    Confirmed,
    Refused(Refusal),
    Unroutable,
    /// It came from a peer, so there is nothing to confirm.
    Received,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    pub status: u16,
    pub warning: Option<String>,
    pub reason: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.reason, Status(self.status))?;
        self.warning.as_ref().map_or(Ok(()), |warning| write!(f, " ({warning})"))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Acknowledgement {
    pub by: String,
    pub at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Escalation {
    Unconfirmed,
    Unacknowledged,
}

impl Escalation {
    pub(super) fn words(self) -> &'static str {
        match self {
            Self::Unconfirmed => "unconfirmed",
            Self::Unacknowledged => "unacknowledged",
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub reached: usize,
    pub total: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cancel {
    /// The MCPTT ID under which it is asked.
    pub by: UserId,
    pub client: ClientId,
    pub operator: Option<String>,
    pub note: Option<String>,
    /// It also ends the group's in-progress emergency.
    pub ends_emergency: bool,
    /// Where a radio's own cancel was heard.
    #[serde(default)]
    pub link: Option<LinkName>,
}

impl Cancel {
    pub(super) fn by(user: &UserId) -> Self {
        let (by, client) = (user.clone(), ClientId::derived_from(user));
        Self { by, client, operator: None, note: None, ends_emergency: false, link: None }
    }

    pub(super) fn asked_by(user: &UserId, request: &Info) -> Self {
        let cancel = Self::by(user);
        Self { client: request.client.clone().unwrap_or(cancel.client.clone()), ..cancel }
    }

    pub fn who(&self) -> &str {
        self.operator.as_deref().unwrap_or(self.by.as_str())
    }
}

/// The MCPTT emergency alert state of the user's client (TS 24.379 annex G.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mea {
    #[serde(rename = "MEA 1")]
    NoAlert,
    #[serde(rename = "MEA 2")]
    ConfirmPending,
    #[serde(rename = "MEA 3")]
    Initiated,
    #[serde(rename = "MEA 4")]
    CancelPending,
}

/// When things last happened in this run, on the monotonic clock.
#[derive(Debug, Clone, Default)]
pub(super) struct Moments {
    pub raised: Option<Instant>,
    pub heard: Option<Instant>,
    /// When the radio's emergency call was last heard.
    pub called: Option<Instant>,
    pub refused: Option<Instant>,
    pub confirmed: Option<Instant>,
    /// When the members began to be told, until the last has answered.
    pub notified: Option<Instant>,
    /// When a link's radios were all told again, for the sake of those that came late.
    pub repeated_on: Vec<(LinkName, Instant)>,
    /// The links on which the alarm has gone, each with the ID under which it went.
    pub aired_as: Vec<(LinkName, UnitNumber)>,
    pub position_aired: Option<(Position, Instant)>,
    /// When a position from after the emergency began was passed on.
    pub position_sent: Option<Instant>,
    /// The position that was last passed on.
    pub passed_position: Option<Position>,
    pub acknowledgement_failures: u32,
}

/// What is known of an emergency when it is declared.
#[derive(Debug, Clone)]
pub(super) struct Declaration {
    pub user: UserId,
    pub group: Option<GroupId>,
    pub client: ClientId,
    pub origin: Origin,
    pub cause: AlertCause,
    pub alias: Option<String>,
    pub organization: Option<String>,
}

impl Alert {
    /// An alert before its first emergency: [`Self::begin_emergency`] follows at once.
    pub(super) fn blank(id: AlertId, declaration: &Declaration, now: Now) -> Self {
        Self {
            id,
            user: declaration.user.clone(),
            group: declaration.group.clone(),
            client: declaration.client.clone(),
            origin: declaration.origin.clone(),
            cause: declaration.cause,
            alias: None,
            organization: None,
            opened_at: now.wall,
            emergency: 0,
            raised_at: now.wall,
            heard_at: now.wall,
            heard_on: Vec::new(),
            track: Vec::new(),
            location: None,
            standing: Standing::Stored,
            must_send: false,
            may_be_known: false,
            last_failure: None,
            acknowledgement: None,
            radio_acknowledged: false,
            escalation: None,
            announced: 0,
            named_clients: Vec::new(),
            aired_on: Vec::new(),
            members: Progress::default(),
            must_notify: false,
            must_air: false,
            expects_receipt: false,
            cancel: None,
            cancel_asked_at: None,
            cancel_refusal: None,
            closed_at: None,
            exchange: Exchange::default(),
            moments: Moments::default(),
        }
    }

    /// Forgets every confirmation and acknowledgement, and any cancel under way.
    pub(super) fn begin_emergency(&mut self, declaration: Declaration, now: Now) {
        self.standing = match (&declaration.origin, &self.group) {
            (Origin::Peer { .. }, _) => Standing::Received,
            (_, Some(_)) => Standing::Stored,
            (_, None) => Standing::Unroutable,
        };
        if self.standing == Standing::Received {
            self.note_known_to_peer();
        }
        self.emergency = self.emergency.saturating_add(1);
        self.client = declaration.client;
        self.origin = declaration.origin;
        self.cause = declaration.cause;
        self.alias = declaration.alias.or(self.alias.take());
        self.organization = declaration.organization.or(self.organization.take());
        self.raised_at = now.wall;
        self.heard_on.clear();
        self.last_failure = None;
        self.acknowledgement = None;
        self.radio_acknowledged = false;
        self.escalation = None;
        self.cancel = None;
        self.cancel_asked_at = None;
        self.cancel_refusal = None;
        self.moments = Moments { raised: Some(now.instant), ..Moments::default() };
        self.exchange.begin_emergency(now);
    }

    /// Its cancel must go to the peer, even if that turns away every request of ours.
    pub(super) fn note_known_to_peer(&mut self) {
        (self.may_be_known, self.exchange.may_have_arrived) = (true, true);
    }

    pub(super) fn mark_heard(&mut self, now: Now) {
        self.heard_at = now.wall;
        self.moments.heard = Some(now.instant);
    }

    pub fn is_open(&self) -> bool {
        self.closed_at.is_none()
    }

    /// When the cancel was asked for that is under way, or that closed it.
    pub fn cancelled_at(&self) -> Option<Timestamp> {
        self.cancel.as_ref().and(self.cancel_asked_at).or(self.closed_at)
    }

    /// Whether the gateway still has work to do for it.
    pub fn is_live(&self) -> bool {
        self.is_open() || self.must_notify || self.must_air || self.expects_receipt
    }

    /// Whether the gateway is the participating function of the alert's user.
    pub(super) fn is_ours(&self) -> bool {
        !matches!(self.origin, Origin::Peer { .. })
    }

    /// Another record stands for it now.
    pub(super) fn owe_nothing(&mut self) {
        (self.must_send, self.must_notify) = (false, false);
        (self.must_air, self.expects_receipt) = (false, false);
    }

    pub(super) fn is_delivered(&self) -> bool {
        matches!(self.standing, Standing::Confirmed | Standing::Received)
    }

    pub(super) fn position(&self) -> Option<Position> {
        self.track.last().map(|fix| fix.position)
    }

    /// TS 24.379 12.1.1.1 and 12.1.1.2. A peer's user has no client here.
    pub fn mea(&self) -> Option<Mea> {
        self.is_ours().then_some(match self.standing {
            _ if !self.is_open() => Mea::NoAlert,
            _ if self.cancel.is_some() => Mea::CancelPending,
            Standing::Sent => Mea::ConfirmPending,
            Standing::Accepted | Standing::Confirmed | Standing::Received => Mea::Initiated,
            Standing::Stored | Standing::Refused(_) | Standing::Unroutable => Mea::NoAlert,
        })
    }
}
