//! The steps of an alert's life, each written to the log and to the audit trail.

use std::fmt::Display;

use tracing::{Level, field};

use super::{AlertId, AuditEntry, Procedures};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Raised,
    RaisedAgain,
    Position,
    Sent,
    Accepted,
    Confirmed,
    Retrying,
    Refused,
    Unroutable,
    MemberReached,
    MemberFailed,
    MembersReached,
    Aired,
    AirFailed,
    LateAlert,
    RadioAcknowledged,
    Acknowledged,
    Escalated,
    CancelRequested,
    CancelRefused,
    Cancelled,
    RequestRefused,
    Affiliated,
    Deaffiliated,
    GroupState,
    Call,
    Area,
    Merged,
    Reloaded,
    Healthy,
    Fault,
}

impl Step {
    fn name_and_level(self) -> (&'static str, Level) {
        match self {
            Self::Raised => ("raised", Level::WARN),
            Self::RaisedAgain => ("raised-again", Level::WARN),
            Self::Position => ("position", Level::INFO),
            Self::Sent => ("sent", Level::INFO),
            Self::Accepted => ("accepted", Level::INFO),
            Self::Confirmed => ("confirmed", Level::INFO),
            Self::Retrying => ("retrying", Level::WARN),
            Self::Refused => ("refused", Level::ERROR),
            Self::Unroutable => ("unroutable", Level::ERROR),
            Self::MemberReached => ("member-reached", Level::INFO),
            Self::MemberFailed => ("member-failed", Level::WARN),
            Self::MembersReached => ("members-reached", Level::INFO),
            Self::Aired => ("aired", Level::INFO),
            Self::AirFailed => ("air-failed", Level::WARN),
            Self::LateAlert => ("late-alert", Level::INFO),
            Self::RadioAcknowledged => ("radio-acknowledged", Level::INFO),
            Self::Acknowledged => ("acknowledged", Level::INFO),
            Self::Escalated => ("escalated", Level::ERROR),
            Self::CancelRequested => ("cancel-requested", Level::INFO),
            Self::CancelRefused => ("cancel-refused", Level::ERROR),
            Self::Cancelled => ("cancelled", Level::INFO),
            Self::RequestRefused => ("request-refused", Level::ERROR),
            Self::Affiliated => ("affiliated", Level::DEBUG),
            Self::Deaffiliated => ("deaffiliated", Level::DEBUG),
            Self::GroupState => ("group-state", Level::INFO),
            Self::Call => ("call", Level::INFO),
            Self::Area => ("area", Level::INFO),
            Self::Merged => ("merged", Level::INFO),
            Self::Reloaded => ("reloaded", Level::INFO),
            Self::Healthy => ("healthy", Level::INFO),
            Self::Fault => ("fault", Level::ERROR),
        }
    }
}

impl Procedures {
    pub(super) fn audit(&mut self, alert: AlertId, step: Step, detail: impl Display) {
        self.audit_entry(Some(alert), None, step, detail);
    }

    /// Records something that belongs to no one alert.
    pub(super) fn audit_general(&mut self, step: Step, detail: impl Display) {
        self.audit_entry(None, None, step, detail);
    }

    pub(super) fn audit_entry(
        &mut self,
        alert: Option<AlertId>,
        operator: Option<&str>,
        step: Step,
        detail: impl Display,
    ) {
        let (step, level) = step.name_and_level();
        // Text from radios and peers must not forge a log line.
        let detail = detail.to_string().replace(char::is_control, " ");
        let (at, operator, step) = (self.now.wall, operator.map(str::to_owned), step.to_owned());
        let entry = AuditEntry { at, alert, operator, step, detail };
        self.outbox.log.push((level, entry.clone()));
        self.outbox.changes.audit.push(entry);
    }

    /// Logs the steps so far. The caller does this last, so that no alert waits for it.
    pub fn write_log(&mut self) {
        for (level, AuditEntry { alert, operator, step, detail, .. }) in self.outbox.log.drain(..) {
            let (id, operator) = (alert.map(field::display), operator.as_deref());
            match level {
                Level::ERROR => tracing::error!(alert = id, operator, "{step}: {detail}"),
                Level::WARN => tracing::warn!(alert = id, operator, "{step}: {detail}"),
                Level::INFO => tracing::info!(alert = id, operator, "{step}: {detail}"),
                _ => tracing::debug!(alert = id, operator, "{step}: {detail}"),
            }
        }
    }
}

/// Whether the nth failure in a row is recorded. A long outage must not fill the disk.
pub(super) fn is_noteworthy(failures: u32) -> bool {
    failures <= 4 || failures.is_power_of_two()
}
