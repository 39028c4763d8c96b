//! Turns commands into signalling blocks, for any link that can transmit P25.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::air::{self, Nac};
use super::signalling::{self, Block};
use super::{FIXED_NETWORK, Rules, radio};
use crate::{Command, Direction, EventKind, RadioEvent, Settings, Technology, UnitId, UnitNumber};

/// How long a repeater may take to hand a transmission back.
const ECHO_TIME: Duration = Duration::from_secs(3);

#[derive(Debug, Clone)]
pub(crate) struct Encoder {
    unit_id: Option<UnitNumber>,
    /// On a control channel's output, an alarm would be read as a deny.
    is_silent: bool,
    ack_names_sender: bool,
    /// Who was acknowledged within [`ECHO_TIME`], the oldest first.
    acknowledged: VecDeque<(Instant, UnitId)>,
}

impl Encoder {
    /// Reads `ack_form`.
    pub(crate) fn configure(
        settings: &mut dyn Settings,
        unit_id: Option<UnitNumber>,
        rules: &Rules,
    ) -> Self {
        let forms = [("with-sender", true), ("plain", false)];
        Self {
            unit_id,
            is_silent: unit_id.is_none() || rules.direction == Direction::Outbound,
            ack_names_sender: settings.choice("ack_form", &forms).unwrap_or(true),
            acknowledged: VecDeque::new(),
        }
    }

    /// Whether the command can be encoded. P25 has no text without packet data.
    pub(crate) fn supports(&self, command: &Command) -> bool {
        self.block(command).is_some()
    }

    fn block(&self, command: &Command) -> Option<Block> {
        match *command {
            _ if self.is_silent => None,
            Command::Acknowledge { unit, .. } if unit.technology == Technology::P25 => {
                let target = radio(unit.number.0)?.number.0;
                Some(signalling::alarm_acknowledgement(target, self.ack_names_sender))
            }
            Command::Alarm { from: UnitNumber(from), talkgroup } if from <= FIXED_NETWORK => {
                Some(signalling::alarm(from, talkgroup?.0.try_into().ok()?))
            }
            _ => None,
        }
    }

    /// The block that is to be sent now.
    pub(super) fn encode(&mut self, now: Instant, command: &Command) -> Option<Block> {
        let block = self.block(command)?;
        self.acknowledged.retain(|(at, _)| now < *at + ECHO_TIME);
        if let Command::Acknowledge { unit, .. } = *command {
            self.acknowledged.push_back((now, unit));
        }
        Some(block)
    }

    pub(crate) fn air_frame(
        &mut self,
        now: Instant,
        command: &Command,
        nac: Nac,
    ) -> Option<Vec<u8>> {
        Some(air::signalling_frame(nac, &[self.encode(now, command)?]))
    }

    /// Whether a repeater has handed back our own transmission. Our acknowledgement looks like any
    /// console's, and must not pass for proof that someone has the alert.
    pub(crate) fn is_echo(&self, now: Instant, event: &RadioEvent) -> bool {
        let is_recent =
            |(at, unit): &(Instant, UnitId)| *unit == event.unit && now < *at + ECHO_TIME;
        let is_anonymous = event.kind == EventKind::Acknowledgement { by: None };
        event.is_sent_by(self.unit_id) || is_anonymous && self.acknowledged.iter().any(is_recent)
    }
}
