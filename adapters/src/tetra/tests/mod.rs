mod decoding;
mod link;

use crate::{Cause, EventKind};

const ALARM: EventKind = EventKind::Emergency { cause: Cause::Alarm, position: None };

/// A message as the radio writes it.
fn message(header: &str, data: &str) -> String {
    format!("\r\n+CTSDSR: {header}\r\n{data}\r\n")
}
