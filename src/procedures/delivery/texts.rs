//! The words that radios are sent. Links cut a long text, so what matters most comes first.

use iwf_adapters::Position;

use crate::identity::{GroupId, UserId};
use crate::procedures::Alert;
use crate::procedures::areas::Zone;
use crate::procedures::group_state::Priority;

const LONGEST_NAME: usize = 32;

/// To about a metre.
pub(in crate::procedures) fn coordinates(position: Position) -> String {
    format!("{:.5},{:.5}", position.lat(), position.lon())
}

fn name(user: &UserId, alias: Option<&str>) -> String {
    alias.unwrap_or(user.short()).chars().take(LONGEST_NAME).collect()
}

fn who(alert: &Alert) -> String {
    name(&alert.user, alert.alias.as_deref())
}

/// Who, where, and of which organisation.
pub(super) fn alert(alert: &Alert) -> String {
    let position = alert.position().filter(|_| alert.location.is_some());
    let place =
        position.map_or(", position unknown".to_owned(), |at| format!(" at {}", coordinates(at)));
    let organization = alert.organization.as_ref().map(|name| format!(" ({name})"));
    format!("EMERGENCY {}{place}{}", who(alert), organization.unwrap_or_default())
}

/// For one radio, which cannot tell the group from a talkgroup.
pub(super) fn private_alert(of: &Alert, group: &GroupId) -> String {
    format!("{} on {}", alert(of), group.short())
}

pub(super) fn cancel(alert: &Alert) -> String {
    format!("CANCELLED: emergency of {}", who(alert))
}

pub(super) fn priority(
    priority: Priority,
    in_progress: bool,
    by: Option<(&UserId, Option<&str>)>,
) -> String {
    let state = match priority {
        Priority::Emergency => "GROUP EMERGENCY",
        Priority::ImminentPeril => "IMMINENT PERIL",
    };
    match (in_progress, by) {
        (false, _) => format!("ENDED: {}", state.to_lowercase()),
        (true, Some((user, alias))) => format!("{state} by {}", name(user, alias)),
        (true, None) => state.to_owned(),
    }
}

pub(super) fn area(zone: &Zone, is_entry: bool) -> String {
    let verb = if is_entry { "Entered" } else { "Left" };
    match zone {
        Zone::EmergencyAlert(name) => format!("{verb} emergency alert area {name}"),
        Zone::Group(group) => format!("{verb} the area of group {}", group.short()),
    }
}
