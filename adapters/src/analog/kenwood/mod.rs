//! The serial port of a Kenwood base radio, which decodes FleetSync and writes it as ASCII.

mod link;
mod receiver;
mod sentence;

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use self::link::KenwoodLink;
use self::receiver::{Receiver, Statuses};
use crate::statuses::{acknowledge_text, cancel_statuses};
use crate::{Format, Framing, LinkKind, LinkPlan, Settings, Technology, UnitId, UnitNumber};

pub(crate) const KIND: LinkKind = LinkKind { name: "kenwood", configure };

pub(crate) const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Stream,
    decoder: |_| Box::new(Receiver::new(Statuses::default())),
};

const STX: u8 = 0x02;
const ETX: u8 = 0x03;

#[derive(Debug, Clone)]
struct KenwoodSettings {
    statuses: Statuses,
    unit_id: Option<UnitNumber>,
    acknowledge_text: String,
    sends_long_texts: bool,
    timeout: Duration,
}

fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let port = settings.serial_port(9600);
    let usual = Statuses::default();
    let emergency = settings.numbers("emergency_statuses", 10..=99).unwrap_or(usual.emergency);
    let man_down = settings.numbers("man_down_statuses", 10..=99).unwrap_or(usual.man_down);
    let is_emergency = |status: &u16| emergency.contains(status) || man_down.contains(status);
    let cancel = cancel_statuses(settings, 10..=99, is_emergency);
    let day = Duration::from_secs(86_400);
    let kenwood = KenwoodSettings {
        statuses: Statuses { emergency, man_down, cancel },
        unit_id: settings.unit_id(Technology::FleetSync),
        acknowledge_text: acknowledge_text(settings),
        sends_long_texts: settings.flag("long_texts").unwrap_or(true),
        timeout: settings.duration_in("timeout", Duration::from_secs(1)..=day).unwrap_or(day),
    };
    Some(LinkPlan {
        ports: port?.into(),
        technologies: vec![Technology::FleetSync],
        unit_id: kenwood.unit_id,
        has_talkgroups: false,
        format: FORMAT.name,
        build: Arc::new(move |_| Box::new(KenwoodLink::new(kenwood.clone()))),
    })
}

/// A fleet of three digits and a unit of four. Zeros mean everyone, and are no radio.
fn unit(fleet: &str, unit: &str) -> Option<UnitId> {
    let id = UnitId::parse(Technology::FleetSync, &format!("{fleet}-{unit}")).ok();
    id.filter(|_| fleet.len() == 3 && unit.len() == 4 && unit != "0000")
}
