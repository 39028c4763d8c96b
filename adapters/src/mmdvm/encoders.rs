//! Turns a command into the frames of each mode that can carry it.

use std::collections::VecDeque;
use std::time::Instant;

use super::frame::{Lane, Mode};
use super::setup::Setup;
use crate::p25::{self, Nac, Rules};
use crate::{Command, Destination, RadioEvent, Settings, Technology, UnitNumber, dmr};

/// What is to go on the air, in order.
pub(super) type Frames = VecDeque<(Lane, Vec<u8>)>;

#[derive(Debug, Clone)]
pub(super) struct Encoders {
    /// Those that the link is to use and the modem has.
    pub(super) modes: Vec<Mode>,
    dmr: dmr::Encoder,
    colour_code: u8,
    /// Where DMR talkgroups are addressed.
    group_slots: &'static [Lane],
    p25: p25::Encoder,
    fixed_nac: Option<Nac>,
    heard_nac: Nac,
}

impl Encoders {
    /// Reads `slot`, `tx_nac`, and the settings of the two encoders.
    pub(super) fn configure(
        settings: &mut dyn Settings,
        setup: &Setup,
        unit_id: Option<UnitNumber>,
        rules: &Rules,
    ) -> Self {
        let group_slots: &[Lane] = match (settings.number("slot", 1..=2), setup.duplex) {
            (None, true) => &[Lane::Slot1, Lane::Slot2],
            (Some(1), true) => &[Lane::Slot1],
            (Some(1), false) => {
                let remedy = "remove `slot`, or set duplex = true";
                settings.fault("slot", "a simplex modem has only slot 2", remedy);
                &[]
            }
            _ => &[Lane::Slot2],
        };
        Self {
            modes: setup.modes.clone(),
            dmr: dmr::Encoder::configure(settings, unit_id),
            colour_code: setup.colour_code,
            group_slots,
            p25: p25::Encoder::configure(settings, unit_id, rules),
            fixed_nac: Nac::configure(settings, "tx_nac").or(rules.nac),
            heard_nac: Nac::DEFAULT,
        }
    }

    pub(super) fn supports(&self, command: &Command) -> bool {
        self.modes.iter().any(|mode| match mode {
            Mode::Dmr => self.dmr.supports(command),
            Mode::P25 => self.p25.supports(command),
        })
    }

    /// False for our own transmission, handed back by a repeater.
    pub(super) fn note_event(&mut self, now: Instant, event: &RadioEvent) -> bool {
        if event.unit.technology == Technology::P25 {
            self.heard_nac = Nac(event.channel.access_code);
        }
        // This also knows the `unit_id`, which is the same in both modes.
        !self.p25.is_echo(now, event)
    }

    /// A talkgroup may have radios of both kinds, so its alarm goes out in both modes.
    pub(super) fn encode(&mut self, now: Instant, command: &Command) -> Frames {
        let heard_on = match *command {
            Command::Acknowledge { channel, .. }
            | Command::Text { to: Destination::Unit(_, channel), .. } => channel,
            _ => Default::default(),
        };
        let mut frames = Frames::new();
        if self.modes.contains(&Mode::P25) {
            let radios_nac = Some(heard_on.access_code).filter(|code| *code != 0).map(Nac);
            let nac = self.fixed_nac.or(radios_nac).unwrap_or(self.heard_nac);
            frames.extend(self.p25.air_frame(now, command, nac).map(|air| (Lane::P25, air)));
        }
        if self.modes.contains(&Mode::Dmr)
            && let Some(transmission) = self.dmr.encode(command, self.colour_code)
        {
            let slots = match heard_on.slot {
                1 => &[Lane::Slot1],
                2 => &[Lane::Slot2],
                _ => self.group_slots,
            };
            for (_, burst) in transmission.bursts {
                frames.extend(slots.iter().map(|slot| (*slot, burst.to_vec())));
            }
        }
        frames
    }
}
