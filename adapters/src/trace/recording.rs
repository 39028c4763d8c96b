//! The gateway's own recordings: hex lines whose comments say which way each went.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

use super::Flow;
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
    pub sample_rate_hz: Option<u32>,
    /// The time from which the lines below count.
    pub start: Option<Timestamp>,
}

impl Heading {
    pub fn new(plan: &LinkPlan) -> Self {
        Self {
            format: plan.format.to_owned(),
            sample_rate_hz: plan.ports.sample_rate_hz,
            start: None,
        }
    }

    /// The heading on the first line of a file, however an editor has saved it since.
    pub fn at_start_of(file: &[u8]) -> Option<Self> {
        let text = file.iter().filter(|byte| matches!(byte, 1..=127)).map(|byte| char::from(*byte));
        Self::parse(text.collect::<String>().lines().next()?.strip_prefix('#')?)
    }

    /// Keys that a later version may add are passed over.
    pub(super) fn parse(comment: &str) -> Option<Self> {
        let words = comment.trim_start().strip_prefix(MARK)?.split_whitespace();
        let value = |key| words.clone().find_map(|word| word.strip_prefix(key)?.strip_prefix('='));
        Some(Self {
            format: value("format")?.to_owned(),
            sample_rate_hz: value("sample-rate").and_then(|rate| rate.parse().ok()),
            start: value("start").and_then(|start| start.parse().ok()),
        })
    }
}

impl fmt::Display for Heading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "# {MARK} format={}", self.format)?;
        if let Some(rate) = self.sample_rate_hz {
            write!(f, " sample-rate={rate}")?;
        }
        self.start.map_or(Ok(()), |start| write!(f, " start={start:.3}"))
    }
}

/// One read or write, with its line end.
pub fn recording_line(at: Duration, way: Way, far_end: Option<SocketAddr>, bytes: &[u8]) -> String {
    let far_end = far_end.map(|address| format!(" {address}")).unwrap_or_default();
    format!("@{} {}  # {}{far_end}\n", at.as_millis(), hex::encode(bytes), way.name())
}

/// Reads the comment that [`recording_line`] writes.
pub(super) fn flow_in_comment(comment: &str) -> Option<Flow> {
    let mut words = comment.split_whitespace();
    let name = words.next()?;
    let ways = [Way::Received, Way::Sent, Way::Refused];
    let way = ways.into_iter().find(|way| way.name().eq_ignore_ascii_case(name))?;
    let far_end = words.next().and_then(|address| address.parse().ok());
    let (from, to) = if way == Way::Sent { (None, far_end) } else { (far_end, None) };
    Some(Flow { way: Some(way), from, to, track: 0 })
}
