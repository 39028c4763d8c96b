//! A radio event as a line, for people or for programs.

use std::io::{self, Write};

use iwf_adapters::trace::{Decoded, Way};
use iwf_adapters::{Cause, EventKind, Position, RadioEvent};
use serde::Serialize;

/// The parts of an event that only some kinds have.
#[derive(Default)]
struct Details<'a> {
    cause: Option<Cause>,
    position: Option<Position>,
    by: Option<String>,
    status: Option<u16>,
    text: Option<&'a str>,
}

fn describe(kind: &EventKind) -> (&'static str, Details<'_>) {
    let none = Details::default();
    match kind {
        EventKind::Emergency { cause, position } => {
            ("emergency", Details { cause: Some(*cause), position: *position, ..none })
        }
        EventKind::Cancel => ("cancel", none),
        EventKind::Call => ("call", none),
        EventKind::Position(position) => {
            ("position", Details { position: Some(*position), ..none })
        }
        EventKind::Affiliation => ("affiliation", none),
        EventKind::Deregistration => ("deregistration", none),
        EventKind::Acknowledgement { by } => {
            ("acknowledgement", Details { by: by.map(|unit| unit.to_string()), ..none })
        }
        EventKind::Status(status) => ("status", Details { status: Some(*status), ..none }),
        EventKind::Text(text) => ("text", Details { text: Some(text), ..none }),
        EventKind::Alias(alias) => ("alias", Details { text: Some(alias), ..none }),
        EventKind::Heard => ("heard", none),
    }
}

pub fn print(decoded: &Decoded, as_json: bool) -> io::Result<()> {
    let line = if as_json { json(decoded)? } else { readable(decoded) };
    writeln!(io::stdout(), "{line}")
}

fn json(decoded: &Decoded) -> serde_json::Result<String> {
    let RadioEvent { unit, talkgroup, channel, kind } = &decoded.event;
    let (event, Details { cause, position, by, status, text }) = describe(kind);
    let mut object = Object::default();
    object.add("event", Some(event))?;
    object.add("technology", Some(unit.technology))?;
    object.add("unit", Some(unit.to_string()))?;
    object.add("talkgroup", talkgroup.map(|talkgroup| talkgroup.to_string()))?;
    object.add("cause", cause)?;
    object.add("lat", position.map(|position| rounded(position.lat())))?;
    object.add("lon", position.map(|position| rounded(position.lon())))?;
    object.add("accuracy_m", position.and_then(|position| position.accuracy_m))?;
    object.add("by", by)?;
    object.add("status", status)?;
    object.add("text", text)?;
    object.add("site", Some(channel.site).filter(|site| *site != 0))?;
    object.add("slot", Some(channel.slot).filter(|slot| *slot != 0))?;
    object.add("access_code", Some(channel.access_code).filter(|code| *code != 0))?;
    object.add("at_ms", decoded.at.map(|at| at.as_millis()))?;
    object.add("time", decoded.time.map(|time| format!("{time:.3}")))?;
    object.add("direction", decoded.flow.way.map(Way::name))?;
    object.add("source", decoded.flow.from)?;
    object.add("destination", decoded.flow.to)?;
    Ok(format!("{{{}}}", object.members.join(",")))
}

/// A JSON object that keeps its order and leaves out absent values.
#[derive(Default)]
struct Object {
    members: Vec<String>,
}

impl Object {
    fn add(&mut self, key: &str, value: Option<impl Serialize>) -> serde_json::Result<()> {
        let Some(value) = value else { return Ok(()) };
        let mut member = format!("\"{key}\":");
        // JSON lets DEL and the C1 controls stand, and a terminal obeys some of them.
        for c in serde_json::to_string(&value)?.chars() {
            if c.is_control() {
                member += &format!("\\u{:04x}", u32::from(c));
            } else {
                member.push(c);
            }
        }
        self.members.push(member);
        Ok(())
    }
}

/// To about a metre, which is finer than any radio reports.
fn rounded(degrees: f64) -> f64 {
    (degrees * 1e5).round() / 1e5
}

fn readable(decoded: &Decoded) -> String {
    let RadioEvent { unit, talkgroup, channel, kind } = &decoded.event;
    let (event, Details { cause, position, by, status, text }) = describe(kind);
    let when = match (decoded.time, decoded.at) {
        (Some(time), _) => Some(format!("{time:.3}")),
        (None, at) => at.map(|at| format!("{:9.3}", at.as_secs_f64())),
    };
    let event = if cause.is_some() { event.to_uppercase() } else { event.to_owned() };
    let cause = cause.map(|cause| match cause {
        Cause::Alarm => "alarm",
        Cause::Call => "call",
        Cause::ManDown => "man down",
        Cause::Position => "position report",
    });
    let parts = [
        when,
        Some(format!("{event:15}  {} {unit}", unit.technology)),
        talkgroup.map(|talkgroup| format!("talkgroup {talkgroup}")),
        (channel.slot != 0).then(|| format!("slot {}", channel.slot)),
        cause.map(str::to_owned),
        position.map(|position| format!("at {:.5}, {:.5}", position.lat(), position.lon())),
        by.map(|by| format!("by {by}")),
        status.map(|status| status.to_string()),
        // Escaped, so that a radio cannot drive the terminal.
        text.map(|text| format!("{text:?}")),
        decoded.flow.way.filter(|way| *way != Way::Received).map(|way| format!("({})", way.name())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("  ")
}

#[cfg(test)]
mod tests {
    use iwf_adapters::{Channel, Talkgroup, Technology, UnitId};

    use super::*;

    fn decoded(kind: EventKind) -> Decoded {
        let unit = UnitId::new(Technology::Dmr, 100_101);
        let (talkgroup, channel) = (Some(Talkgroup(9001)), Channel::default());
        let event = RadioEvent { unit, talkgroup, channel, kind };
        Decoded { event, at: None, time: None, flow: Default::default() }
    }

    #[test]
    fn an_emergency_has_the_promised_keys_and_no_absent_ones() {
        let position = Position::new(48.858_370_1, 2.294_481);
        assert_eq!(
            json(&decoded(EventKind::Emergency { cause: Cause::Alarm, position })).unwrap(),
            r#"{"event":"emergency","technology":"dmr","unit":"100101","talkgroup":"9001","cause":"alarm","lat":48.85837,"lon":2.29448}"#
        );
    }

    #[test]
    fn text_from_a_radio_cannot_drive_the_terminal() {
        let text = "\x1b[2J\u{9b}31m\r\nEMERGENCY\x7f \"é\"";
        let decoded = decoded(EventKind::Text(text.into()));
        let line = json(&decoded).unwrap();
        assert_eq!(serde_json::from_str::<serde_json::Value>(&line).unwrap()["text"], text);
        for line in [line, readable(&decoded)] {
            assert!(!line.contains(char::is_control) && line.contains('é'), "{line:?}");
        }
    }
}
