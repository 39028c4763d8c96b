//! What a fleet's status numbers mean, and what a radio is told in answer to its alarm.

use std::ops::RangeInclusive;

use crate::Settings;

const ACKNOWLEDGE_TEXT: &str = "EMERGENCY RECEIVED";

/// `cancel_statuses`, none of which may also raise an emergency.
pub(crate) fn cancel_statuses(
    settings: &mut dyn Settings,
    range: RangeInclusive<u16>,
    is_emergency: impl Fn(&u16) -> bool,
) -> Vec<u16> {
    let statuses = settings.numbers("cancel_statuses", range).unwrap_or_default();
    if let Some(status) = statuses.iter().find(|status| is_emergency(status)) {
        let problem = format!("status {status} would both raise and cancel an emergency");
        settings.fault("cancel_statuses", &problem, "give the status that the radios cancel with");
    }
    statuses
}

/// `acknowledge_text`, for a link whose acknowledgement is a message on the radio's display.
pub(crate) fn acknowledge_text(settings: &mut dyn Settings) -> String {
    let text = settings.text("acknowledge_text").unwrap_or_else(|| ACKNOWLEDGE_TEXT.to_owned());
    if text.trim().is_empty() {
        let remedy = "give the words to show, or set acknowledge = \"never\"";
        settings.fault("acknowledge_text", "`acknowledge_text` is empty", remedy);
    }
    text
}
