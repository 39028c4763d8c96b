//! What a radio said, in terms common to all technologies.

use serde::{Deserialize, Serialize};

use crate::{Position, Talkgroup, UnitId, UnitNumber};

/// One piece of signalling that passed its own checks. Repeats are not merged.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RadioEvent {
    /// The radio that the event is about: its sender, except for an acknowledgement.
    pub unit: UnitId,
    /// Absent for a private call, and for signalling that names no group.
    pub talkgroup: Option<Talkgroup>,
    pub channel: Channel,
    pub kind: EventKind,
}

impl RadioEvent {
    /// Whether this is the link's own transmission, which a repeater handed back.
    pub(crate) fn is_sent_by(&self, own_id: Option<UnitNumber>) -> bool {
        let sender = match self.kind {
            EventKind::Acknowledgement { by } => by,
            _ => Some(self.unit),
        };
        sender.is_some_and(|sender| Some(sender.number) == own_id)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    /// `position` is set only when the same frame carried one.
    Emergency {
        cause: Cause,
        position: Option<Position>,
    },
    /// The radio withdrew its emergency.
    Cancel,
    /// A routine call or PTT ID.
    Call,
    Position(Position),
    /// The radio joined `talkgroup`, and so left the one it had joined on this link.
    Affiliation,
    /// The radio left the system.
    Deregistration,
    /// Someone acknowledged the emergency alarm of `unit`. Other acknowledgements are not events.
    Acknowledgement {
        by: Option<UnitId>,
    },
    Status(u16),
    Text(String),
    /// The name that the radio gives itself.
    Alias(String),
    /// Other traffic, which shows only that the radio is in coverage.
    Heard,
}

/// How an emergency was signalled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    Alarm,
    Call,
    ManDown,
    /// A position report whose reason is an emergency.
    Position,
}

/// Where within a link an event was heard, so that the answer goes back the same way.
/// A link leaves at zero what it does not have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Channel {
    /// The repeater.
    pub site: u32,
    /// The time slot, from 1.
    pub slot: u8,
    /// The colour code or network access code.
    pub access_code: u16,
}
