//! Turns commands into bursts, for any link that can transmit DMR.

use super::burst::{self, Block, Burst, DataType};
use super::data::{self, TextFormat};
use super::{Addresses, LARGEST_ID, csbk};
use crate::{Command, Destination, Settings, Technology, UnitId, UnitNumber};

const MOST_PREAMBLES: u8 = 64;

/// Data bursts, to be sent in one slot and [`super::BURST_PERIOD`] apart.
#[derive(Debug)]
pub(crate) struct Transmission {
    pub(super) addresses: Addresses,
    pub(crate) bursts: Vec<(DataType, Burst)>,
}

#[derive(Debug, Clone)]
pub(crate) struct Encoder {
    /// The sender of acknowledgements.
    unit_id: Option<UnitNumber>,
    text_format: TextFormat,
    preambles: u8,
    ack_preambles: u8,
    ack_high_bit: bool,
    /// Radios take a message with the last one's number for a repeat.
    alarms_sent: u8,
    texts_sent: u16,
}

impl Encoder {
    /// Reads `text_format`, `preambles`, `ack_preambles` and `ack_high_bit`.
    pub(crate) fn configure(settings: &mut dyn Settings, unit_id: Option<UnitNumber>) -> Self {
        Self {
            unit_id,
            text_format: settings.choice("text_format", TextFormat::NAMES).unwrap_or_default(),
            preambles: settings.number("preambles", 0..=MOST_PREAMBLES).unwrap_or(3),
            ack_preambles: settings.number("ack_preambles", 0..=MOST_PREAMBLES).unwrap_or(0),
            ack_high_bit: settings.flag("ack_high_bit").unwrap_or(true),
            alarms_sent: 0,
            texts_sent: 0,
        }
    }

    /// Whether [`Self::encode`] will give anything.
    pub(crate) fn supports(&self, command: &Command) -> bool {
        self.addresses(command).is_some()
    }

    /// `None` if the link has no `unit_id`, or DMR cannot address the command.
    pub(crate) fn encode(&mut self, command: &Command, colour_code: u8) -> Option<Transmission> {
        let addresses = self.addresses(command)?;
        let (preambles, blocks) = match command {
            Command::Acknowledge { .. } => {
                let block = csbk::alarm_acknowledgement(addresses, self.ack_high_bit);
                (self.ack_preambles, vec![(DataType::CSBK, block)])
            }
            Command::Alarm { .. } => {
                self.alarms_sent = self.alarms_sent.wrapping_add(1);
                (self.preambles, vec![(DataType::CSBK, csbk::alarm(addresses, self.alarms_sent))])
            }
            Command::Text { text, .. } => {
                self.texts_sent = self.texts_sent.wrapping_add(1);
                (self.preambles, data::text(self.text_format, addresses, self.texts_sent, text))
            }
        };
        Some(Transmission::new(addresses, colour_code, preambles, blocks))
    }

    fn addresses(&self, command: &Command) -> Option<Addresses> {
        let own_id = self.unit_id?;
        let radio = |unit: UnitId| (unit.technology == Technology::Dmr).then_some(unit.number.0);
        let (UnitNumber(source), destination, to_group) = match *command {
            Command::Acknowledge { unit, .. } => (own_id, radio(unit)?, false),
            Command::Text { from, to: Destination::Unit(unit, _), .. } => {
                (from, radio(unit)?, false)
            }
            Command::Alarm { from, talkgroup }
            | Command::Text { from, to: Destination::Group(talkgroup), .. } => {
                (from, talkgroup?.0, true)
            }
        };
        // Cut to 24 bits, an ID would be someone else's.
        (source.max(destination) <= LARGEST_ID).then_some(Addresses {
            source,
            destination,
            to_group,
        })
    }
}

impl Transmission {
    pub(super) fn new(
        addresses: Addresses,
        colour_code: u8,
        preambles: u8,
        blocks: Vec<(DataType, Block)>,
    ) -> Self {
        let (count, of_data) = (blocks.len() as u8, blocks.len() > 1);
        let preambles = (count..count + preambles)
            .rev()
            .map(|to_follow| (DataType::CSBK, csbk::preamble(addresses, of_data, to_follow)));
        let bursts = preambles
            .chain(blocks)
            .map(|(data_type, block)| (data_type, burst::block(colour_code, data_type, &block)));
        Self { addresses, bursts: bursts.collect() }
    }
}
