//! Getting news to members over SIP and to radios on the air, in order and until it arrives.

mod acknowledgement;
mod air;
mod lanes;
mod late;
mod members;
mod notices;
mod texts;
mod window;

pub(super) use air::{Air, AirTarget};
pub(super) use members::{Members, SentNotice};
pub(super) use texts::coordinates;

use super::AlertId;
use super::areas::Zone;
use super::group_state::Priority;
use crate::identity::{GroupId, UserId};

/// What a piece of news is about. For each recipient, news on one subject keeps its order, and the
/// latest replaces what has not yet gone.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Subject {
    /// A user's alerts on a group, their cancels and their receipts.
    Alert(GroupId, UserId),
    Priority(GroupId, Priority),
    Area(UserId, Zone),
    /// A peer's receipt that names no group.
    Receipt,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Alert {
        id: AlertId,
        emergency: u32,
    },
    Cancel,
    Receipt,
    /// A group's state, or a user's side of an area.
    State(bool),
}
