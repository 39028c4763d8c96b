//! The words for what the simulator has seen.

use iwf_adapters::tetra::radio::Transmission;
use iwf_adapters::{EventKind, RadioEvent, Technology};

use crate::simulator::{Alert, Deed, Seen};

const TO_MCPTT: &str = "gateway -> MCPTT";
const FROM_MCPTT: &str = "MCPTT -> gateway";
const TO_TETRA: &str = "gateway -> TETRA";

/// Between whom it passed, and what it was.
pub fn describe(seen: &Seen) -> Option<(&'static str, String)> {
    Some(match seen {
        Seen::Request(alert) => (TO_MCPTT, format!("SIP {}", of_alert(alert))),
        Seen::Notification(member, alert) => {
            (TO_MCPTT, format!("{} is notified: {}", member.short(), of_alert(alert)))
        }
        Seen::Receipt(user) => (TO_MCPTT, format!("receipt for {}", user.short())),
        Seen::Accepted(deed) => (FROM_MCPTT, of_deed(deed)),
        Seen::Refused(deed, why) => (FROM_MCPTT, format!("FAILED ({why}): {}", of_deed(deed))),
        Seen::Air(event) if event.unit.technology == Technology::Dmr => {
            ("gateway -> DMR", of_air(event)?)
        }
        Seen::Air(event) => ("gateway -> analog", of_air(event)?),
        Seen::Tetra(Transmission::Status { to, status: 0 }) => {
            (TO_TETRA, format!("emergency status to {to}"))
        }
        Seen::Tetra(Transmission::Status { to, status }) => {
            (TO_TETRA, format!("status {status} to {to}"))
        }
        Seen::Tetra(Transmission::Text { to, text }) => {
            (TO_TETRA, format!("text to {to}: \"{text}\""))
        }
        Seen::Tetra(Transmission::Data { .. }) => return None,
        Seen::TetraSetUp => (TO_TETRA, "sets up the radio on the serial server".to_owned()),
    })
}

fn of_alert(alert: &Alert) -> String {
    let whose = format!("{} on group {}", alert.user.short(), alert.group.short());
    match (&alert.cancelled_by, alert.position) {
        (Some(by), _) if *by == alert.user => format!("cancel of {whose}"),
        (Some(by), _) => format!("cancel of {whose}, by {}", by.short()),
        (None, Some(at)) => format!("alert of {whose}, position {:.4}, {:.4}", at.lat(), at.lon()),
        (None, None) => format!("alert of {whose}"),
    }
}

fn of_deed(deed: &Deed) -> String {
    match deed {
        Deed::ConfirmAffiliation(group) => {
            format!("confirms the gateway's affiliation to group {}", group.short())
        }
        Deed::Receipt(alert) => {
            let what = if alert.cancelled_by.is_some() { "cancel" } else { "alert" };
            format!("receipt for the {what} of {}", alert.user.short())
        }
        Deed::Announce(alert) => format!("SIP {}", of_alert(alert)),
        Deed::Affiliate(user, group) => {
            format!("{} affiliates to group {}", user.short(), group.short())
        }
    }
}

fn of_air(event: &RadioEvent) -> Option<String> {
    let to = event.talkgroup.map(|to| format!(" to talkgroup {}", to.0)).unwrap_or_default();
    match &event.kind {
        EventKind::Acknowledgement { .. } => {
            Some(format!("acknowledgement to radio {}", event.unit))
        }
        EventKind::Emergency { .. } => Some(format!("emergency alarm{to}")),
        EventKind::Text(text) => Some(format!("text{to}: \"{text}\"")),
        _ => None,
    }
}
