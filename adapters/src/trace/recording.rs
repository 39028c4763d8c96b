//! The gateway's own recordings: hex lines whose comments say which way each went.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

use crate::LinkPlan;

const MARK: &str = "iwf-recording";

/// Which way bytes crossed a link, seen from the gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Way {
    Received,
    Sent,
    /// Received from an address that may not use the link.
    Refused,
}

impl Way {
    pub fn name(self) -> &'static str {
        match self {
            Self::Received => "received",
            Self::Sent => "sent",
            Self::Refused => "refused",
        }
    }
}

/// The comment line that starts a recording, and starts it again after a restart.
#[derive(Debug, Clone, PartialEq)]
pub struct Heading {
    pub format: String,
    /// The time from which the lines below count.
    pub start: Option<Timestamp>,
}

impl Heading {
    pub fn new(plan: &LinkPlan) -> Self {
        Self { format: plan.format.to_owned(), start: None }
    }
}

impl fmt::Display for Heading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "# {MARK} format={}", self.format)?;
        self.start.map_or(Ok(()), |start| write!(f, " start={start:.3}"))
    }
}

/// One read or write, with its line end.
pub fn recording_line(at: Duration, way: Way, far_end: Option<SocketAddr>, bytes: &[u8]) -> String {
    let far_end = far_end.map(|address| format!(" {address}")).unwrap_or_default();
    format!("@{} {}  # {}{far_end}\n", at.as_millis(), hex::encode(bytes), way.name())
}
