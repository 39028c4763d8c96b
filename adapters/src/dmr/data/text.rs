//! The three forms of text message. A radio is programmed for one.

use crate::dmr::{printable, utf16};

pub(super) const MOTOROLA_PORT: u16 = 4007;
pub(super) const STANDARD_PORT: u16 = 5016;

/// With its line break a Motorola text then has 140, and holds the slot for under two seconds.
const MOST_CHARACTERS: usize = 138;

const MOTOROLA_TEXT: u8 = 0xA0;
/// The control flag and the type, which are zero in a text.
const MOTOROLA_TYPE_MASK: u8 = 0x1F;
const MOTOROLA_EXTENDED: u8 = 0x80;
const MOTOROLA_UTF_16: u8 = 0x04;

const STANDARD_PREFIX: [u8; 4] = [0x00, 0x0D, 0x00, 0x0A];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum TextFormat {
    #[default]
    Motorola,
    Standard,
    Hytera,
}

impl TextFormat {
    pub(crate) const NAMES: &[(&str, Self)] =
        &[("motorola", Self::Motorola), ("standard", Self::Standard), ("hytera", Self::Hytera)];

    /// The UDP port, for the forms that travel over IP.
    pub(super) fn port(self) -> Option<u16> {
        match self {
            Self::Motorola => Some(MOTOROLA_PORT),
            Self::Standard => Some(STANDARD_PORT),
            Self::Hytera => None,
        }
    }

    pub(super) fn payload(self, sequence: u16, text: &str) -> Vec<u8> {
        let code_units = text.chars().take(MOST_CHARACTERS).map(code_unit);
        let text: Vec<u8> = code_units.flat_map(u16::to_le_bytes).collect();
        match self {
            Self::Motorola => {
                let sequence = MOTOROLA_EXTENDED | sequence as u8 & 0x1F;
                let header = [MOTOROLA_TEXT, 0, sequence, MOTOROLA_UTF_16, b'\r', 0, b'\n', 0];
                let length = (header.len() + text.len()) as u16;
                [&length.to_be_bytes()[..], &header, &text].concat()
            }
            Self::Standard => [&STANDARD_PREFIX[..], &text].concat(),
            Self::Hytera => [&[0, 0][..], &text, &[0, 0]].concat(),
        }
    }
}

/// Radios show one 16-bit unit for each character.
fn code_unit(character: char) -> u16 {
    let shown = if character.is_control() { ' ' } else { character };
    u16::try_from(shown).unwrap_or(b'?'.into())
}

fn read_text(bytes: &[u8]) -> Option<String> {
    printable(&utf16(bytes, u16::from_le_bytes))
}

pub(super) fn read_motorola(payload: &[u8]) -> Option<String> {
    let (length, rest) = payload.split_first_chunk()?;
    let [header, address_length, rest @ ..] = rest.get(..u16::from_be_bytes(*length).into())?
    else {
        return None;
    };
    if header & MOTOROLA_TYPE_MASK != 0 {
        return None;
    }
    let (mut last_header, mut rest) = (header, rest.get(usize::from(*address_length)..)?);
    while last_header & MOTOROLA_EXTENDED != 0 {
        (last_header, rest) = rest.split_first()?;
    }
    read_text(rest)
}

pub(super) fn read_standard(payload: &[u8]) -> Option<String> {
    read_text(payload.strip_prefix(&STANDARD_PREFIX)?)
}

pub(super) fn read_hytera(data: &[u8]) -> Option<String> {
    read_text(data.strip_prefix(&[0, 0])?)
}
