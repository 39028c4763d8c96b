//! The names of a user's permissions in each kind of file.

use super::Permissions;

pub(super) struct Flag {
    pub key: &'static str,
    /// The element of a user profile (TS 24.484 8.3.2.1).
    pub element: Option<&'static str>,
    /// Roster headings, in lower case without spaces and without a leading "allow", "may" or "can".
    pub headings: &'static [&'static str],
    pub of: fn(&mut Permissions) -> &mut Option<bool>,
}

pub(super) const FLAGS: [Flag; 7] = [
    Flag {
        key: "allow_alert",
        element: Some("allow-activate-emergency-alert"),
        headings: &["alert", "emergencyalert", "raisealert", "activateemergencyalert"],
        of: |permissions| &mut permissions.alert,
    },
    Flag {
        key: "allow_cancel_alert",
        element: Some("allow-cancel-emergency-alert"),
        headings: &["cancelalert", "cancel", "cancelemergencyalert"],
        of: |permissions| &mut permissions.cancel_alert,
    },
    Flag {
        key: "allow_emergency_call",
        element: Some("allow-emergency-group-call"),
        headings: &["emergencycall", "emergencygroupcall"],
        of: |permissions| &mut permissions.emergency_call,
    },
    Flag {
        key: "allow_cancel_group_emergency",
        element: Some("allow-cancel-group-emergency"),
        headings: &["cancelgroupemergency"],
        of: |permissions| &mut permissions.cancel_group_emergency,
    },
    Flag {
        key: "allow_imminent_peril_call",
        element: Some("allow-imminent-peril-call"),
        headings: &["imminentperilcall", "imminentperil"],
        of: |permissions| &mut permissions.imminent_peril_call,
    },
    Flag {
        key: "allow_cancel_imminent_peril",
        element: Some("allow-cancel-imminent-peril"),
        headings: &["cancelimminentperil"],
        of: |permissions| &mut permissions.cancel_imminent_peril,
    },
    Flag {
        key: "allow_location_report",
        element: None,
        headings: &["locationreport"],
        of: |permissions| &mut permissions.location_report,
    },
];

/// Sets each flag for which `read` has a value, and leaves the others.
pub(super) fn set_flags(
    permissions: &mut Permissions,
    mut read: impl FnMut(&Flag) -> Option<bool>,
) {
    for flag in &FLAGS {
        overwrite((flag.of)(permissions), read(flag));
    }
}

/// A later source wins, where it has a value.
pub(super) fn overwrite<T>(slot: &mut Option<T>, value: Option<T>) {
    if value.is_some() {
        *slot = value;
    }
}
