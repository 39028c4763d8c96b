//! TETRA, through a radio's peripheral equipment interface (PEI, EN 300 392-5).

mod line;
mod link;
mod lip;
pub mod radio;
mod receiver;
mod sds;
mod sender;
mod stand_in;
mod supervisor;

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use self::link::PeiLink;
use self::receiver::{Meanings, Receiver};
use self::sds::Coding;
use self::sender::Replies;
use crate::statuses::{acknowledge_text, cancel_statuses};
use crate::{Format, Framing, LinkKind, LinkPlan, Settings, Technology, UnitId};

pub(crate) const KIND: LinkKind = LinkKind { name: "tetra-pei", configure };

pub(crate) const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Stream,
    decoder: |_| Box::new(Receiver::new(Meanings::default(), None)),
};

/// A short subscriber identity. The number does not show whether it is a radio's or a group's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Ssi(u32);

impl Ssi {
    const BROADCAST: Self = Self(0xFF_FFFF);

    fn unit(self) -> UnitId {
        UnitId::new(Technology::Tetra, self.0)
    }
}

#[derive(Debug, Clone)]
struct PeiSettings {
    own: Option<Ssi>,
    meanings: Meanings,
    replies: Replies,
    select_group: Option<Ssi>,
    poll_interval: Duration,
}

fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let port = settings.serial_port(9600);
    let unit_id = settings.unit_id(Technology::Tetra);
    let replies = replies(settings);
    let poll_intervals = Duration::from_millis(100)..=Duration::from_secs(60);
    let pei = PeiSettings {
        own: unit_id.map(|number| Ssi(number.0)),
        meanings: meanings(settings, replies.acknowledge_status),
        replies,
        select_group: settings.number("select_group", 1..=Ssi::BROADCAST.0 - 1).map(Ssi),
        poll_interval: settings
            .duration_in("poll_interval", poll_intervals)
            .unwrap_or(Duration::from_secs(5)),
    };
    Some(LinkPlan {
        ports: port?.into(),
        technologies: vec![Technology::Tetra],
        unit_id,
        has_talkgroups: true,
        format: FORMAT.name,
        build: Arc::new(move |seed| Box::new(PeiLink::new(pei.clone(), seed as u8))),
    })
}

fn meanings(settings: &mut dyn Settings, acknowledge_status: Option<u16>) -> Meanings {
    let mut meanings = Meanings::default();
    let emergencies = settings.numbers("emergency_statuses", 0..=u16::MAX);
    meanings.emergency_statuses.extend(emergencies.unwrap_or_default());
    let is_emergency = |status: &u16| meanings.emergency_statuses.contains(status);
    if acknowledge_status.as_ref().is_some_and(is_emergency) {
        let problem = "the acknowledgement would itself be an emergency";
        settings.fault("acknowledge_status", problem, "give another status, such as 0xFE00");
    }
    let consoles = settings.texts("consoles").unwrap_or_default();
    let consoles = consoles.iter().filter_map(|text| {
        let console = UnitId::parse(Technology::Tetra, text.trim()).inspect_err(|error| {
            settings.fault("consoles", &error.to_string(), "give each console's ISSI");
        });
        Some(Ssi(console.ok()?.number.0))
    });
    Meanings {
        consoles: consoles.collect(),
        cancel_statuses: cancel_statuses(settings, 0..=u16::MAX, is_emergency),
        acknowledge_status: acknowledge_status.unwrap_or(meanings.acknowledge_status),
        emergency_priorities: settings
            .numbers("emergency_priorities", 1..=15)
            .unwrap_or(meanings.emergency_priorities),
        reads_all_lip_layouts: settings.flag("all_lip_layouts").unwrap_or(true),
        unknown_caller: Some(
            settings.number("unknown_caller_id", 1..=Ssi::BROADCAST.0).map_or(Ssi::BROADCAST, Ssi),
        ),
        ..meanings
    }
}

fn replies(settings: &mut dyn Settings) -> Replies {
    let codings = [("latin-1", Coding::Latin1), ("utf-16", Coding::Utf16)];
    Replies {
        acknowledge_status: settings.number("acknowledge_status", 0..=u16::MAX),
        acknowledge_text: acknowledge_text(settings),
        alarm_status: match settings.text("alarm_status") {
            None => Some(sds::EMERGENCY_STATUS),
            Some(text) if text.trim().eq_ignore_ascii_case("none") => None,
            Some(text) => settings.checked_number("alarm_status", &text, &(0..=u16::MAX)),
        },
        coding: settings.choice("text_coding", &codings).unwrap_or(Coding::Latin1),
    }
}
