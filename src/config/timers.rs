//! Every timer that the procedures use, with its default.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timers {
    /// How long a group stays in emergency (TS 24.379 6.3.3.1.16).
    pub tng2: Duration,
    /// The silence after which a radio's emergency is a new one.
    pub repeat_window: Duration,
    /// How long to wait for a receipt after a 2xx.
    pub receipt: Duration,
    /// The longest wait between two tries.
    pub retry_max: Duration,
    /// How old a position may be and still be used.
    pub position_max_age: Duration,
    /// The shortest time between two position updates of an alert.
    pub position_interval: Duration,
    /// The silence after which a radio that is heard again is told of open alerts.
    pub radio_silence: Duration,
    /// How often each peer is sent OPTIONS.
    pub peer_check: Duration,
    /// How often an affiliation to a peer's group is checked.
    pub affiliation_refresh: Duration,
    /// How long an alert may stay unconfirmed before it is escalated.
    pub escalate_unconfirmed: Duration,
    /// How long an alert may stay unacknowledged before it is escalated.
    pub escalate_unacknowledged: Duration,
    /// Floor control's T1: the silence after which the floor is free (TS 24.380).
    pub floor_silence: Duration,
    /// Floor control's T2: the longest that one user may talk.
    pub floor_talk: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            tng2: Duration::from_mins(5),
            repeat_window: Duration::from_secs(30),
            receipt: Duration::from_secs(5),
            retry_max: Duration::from_secs(15),
            position_max_age: Duration::from_mins(5),
            position_interval: Duration::from_secs(10),
            radio_silence: Duration::from_mins(10),
            peer_check: Duration::from_secs(10),
            affiliation_refresh: Duration::from_mins(1),
            escalate_unconfirmed: Duration::from_secs(30),
            escalate_unacknowledged: Duration::from_mins(1),
            floor_silence: Duration::from_secs(4),
            floor_talk: Duration::from_secs(30),
        }
    }
}
