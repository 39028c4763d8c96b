//! The ground truth: all that happened in one run, in order.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;

use super::cast::{Group, Key, Node, Site, Who};
use super::host::CrashPoint;
use crate::procedures::{AlertState, AuditEntry};

/// The place of a fact in the history.
pub type Place = usize;

/// When a SIP request was made, and how long the copy that arrived had travelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Postmark {
    pub written: Place,
    pub travelled: Duration,
}

impl Postmark {
    /// The last place before the request was made.
    pub fn before(self) -> Place {
        self.written - 1
    }
}

/// How an alert or a cancel came to the gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Via {
    Air(Site),
    Operator,
    /// The request of a member or of the served client.
    Request(Postmark),
    /// The notification of the group's owner.
    Notification(Postmark),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transmission {
    Alarm,
    Emergency(Who),
    Cancelled(Who),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Fact {
    /// An emergency, or a repeat of one, reached the gateway.
    Signal {
        key: Key,
        via: Via,
    },
    Cancel {
        key: Key,
        by: Who,
        via: Via,
    },
    /// An operator or a radio console acknowledged the alert.
    Seen {
        key: Key,
    },
    /// A radio joined a talkgroup.
    Joined {
        key: Key,
    },
    /// A member's PUBLISH reached the gateway.
    Affiliated {
        member: Who,
    },
    /// The gateway began an emergency, in a new alert or an open one.
    Began {
        key: Key,
    },
    /// The alert's state on the console changed.
    Shown {
        key: Key,
        state: AlertState,
    },
    /// The disk has the alert, with an emergency that began at this time.
    Stored {
        key: Key,
        raised: Duration,
    },
    /// The gateway acknowledged an alert: to a radio on `site`, or else to whoever asked. It
    /// decided to no earlier than `decided`, since outputs wait for commits.
    Acknowledged {
        key: Key,
        site: Option<Site>,
        decided: Place,
        has_store_failed: bool,
    },
    Aired {
        site: Site,
        group: Group,
        what: Transmission,
    },
    /// The gateway sent a PUBLISH, which may bring late alerts.
    Published,
    /// The peer's controlling function acted on a request, or on its own user's wish.
    PeerTook {
        key: Key,
        is_alert: bool,
        postmark: Option<Postmark>,
    },
    /// A receipt for one of the user's alerts reached the gateway.
    Receipt {
        user: Who,
        postmark: Postmark,
    },
    /// The peer refused or ignored an alert.
    PeerDeclined {
        key: Key,
    },
    /// The peer took a cancel while no user of the gateway was affiliated to hear of it.
    PeerToldNobody {
        key: Key,
    },
    Told {
        key: Key,
        member: Who,
        is_alert: bool,
        postmark: Postmark,
    },
    Crashed {
        point: CrashPoint,
        /// The machine went down too, and with it the rescue file.
        is_reboot: bool,
        /// That held changes on which the gateway had acted.
        has_lost_state: bool,
    },
    Started,
    PeerStopped,
    PeerStarted,
    Audit(AuditEntry),
    Datagram {
        from: Node,
        to: Node,
        fate: &'static str,
        bytes: Bytes,
    },
    Note(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub place: Place,
    pub at: Duration,
    pub fact: Fact,
    /// The crash that came before any commit of this was durable.
    pub forgotten_at: Option<Place>,
}

impl Entry {
    pub fn is_remembered_at(&self, place: Place) -> bool {
        self.place < place && self.forgotten_at.is_none_or(|crash| crash > place)
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct History {
    pub now: Duration,
    pub entries: Vec<Entry>,
}

impl History {
    pub fn next_place(&self) -> Place {
        self.entries.len()
    }

    pub fn record(&mut self, fact: Fact) {
        let entry = Entry { place: self.next_place(), at: self.now, fact, forgotten_at: None };
        self.entries.push(entry);
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.record(Fact::Note(text.into()));
    }

    pub fn forget_from(&mut self, first: Place) {
        let crash = self.next_place();
        for entry in &mut self.entries[first..] {
            entry.forgotten_at.get_or_insert(crash);
        }
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Entry { place, at, fact, forgotten_at } in &self.entries {
            write!(f, "{place:4} {:8.3}  ", at.as_secs_f64())?;
            match fact {
                Fact::Note(text) => write!(f, "{text}"),
                Fact::Audit(entry) => write!(f, "        audit {}: {}", entry.step, entry.detail),
                Fact::Datagram { from, to, fate, bytes } => {
                    write!(f, "    {from:?} > {to:?} {} {fate}", summary(bytes))
                }
                Fact::Signal { .. } | Fact::Cancel { .. } if forgotten_at.is_some() => {
                    write!(f, "{fact:?}, lost in the crash")
                }
                _ => write!(f, "{fact:?}"),
            }?;
            writeln!(f)?;
        }
        Ok(())
    }
}

pub fn header<'a>(message: &'a [u8], start: &str) -> &'a str {
    let text = str::from_utf8(message).unwrap();
    text.lines().find_map(|line| line.strip_prefix(start)).unwrap_or_default()
}

/// A SIP message in one line: its method or status, the start of its Call-ID, and its indications.
fn summary(message: &[u8]) -> String {
    let text = str::from_utf8(message).unwrap();
    let kind = text.trim_start_matches("SIP/2.0 ").split(' ').next().unwrap_or_default();
    let mut line = format!("{kind} #{:.4}", header(message, "Call-ID: "));
    for (label, element) in [
        ("to", "<mcptt-request-uri "),
        ("from", "<mcptt-calling-user-id "),
        ("on", "<mcptt-calling-group-id "),
        ("of", "<originated-by "),
        ("alert", "<alert-ind "),
        ("emergency", "<emergency-ind "),
        ("receipt", "<alert-ind-rcvd "),
    ] {
        let wrapped = text.split_once(element).and_then(|(_, rest)| rest.split('>').nth(2));
        if let Some(value) = wrapped.and_then(|value| value.split(['<', '@']).next()) {
            line += &format!(" {label}={}", value.trim_start_matches("sip:"));
        }
    }
    line
}
