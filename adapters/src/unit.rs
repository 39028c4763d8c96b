//! The identities of radios and talkgroups.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Technology {
    Dmr,
    P25,
    Tetra,
    Mdc,
    FleetSync,
}

impl Technology {
    pub const ALL: [Self; 5] = [Self::Dmr, Self::P25, Self::Tetra, Self::Mdc, Self::FleetSync];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dmr => "dmr",
            Self::P25 => "p25",
            Self::Tetra => "tetra",
            Self::Mdc => "mdc",
            Self::FleetSync => "fleetsync",
        }
    }

    /// The technology with this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|technology| technology.name().eq_ignore_ascii_case(name))
    }

    fn unit_form(self) -> &'static str {
        match self {
            Self::Dmr | Self::P25 | Self::Tetra => "a number from 1 to 16777215",
            Self::Mdc => "up to four hex digits, such as 12AF",
            Self::FleetSync => "FLEET-UNIT, such as 100-1001",
        }
    }
}

impl fmt::Display for Technology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A radio's number within its technology. For FleetSync it is fleet x 10000 + unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UnitNumber(pub u32);

/// One radio. It displays as its users write it, without the technology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UnitId {
    pub technology: Technology,
    pub number: UnitNumber,
}

const UNITS_PER_FLEET: u32 = 10_000;
const LARGEST_24_BIT: u32 = 0xFF_FFFF;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a {technology} radio ID, which is {}", technology.unit_form())]
pub struct UnitIdError {
    technology: Technology,
    text: String,
}

impl UnitId {
    pub const fn new(technology: Technology, number: u32) -> Self {
        Self { technology, number: UnitNumber(number) }
    }

    /// Reads the form that `Display` writes.
    pub fn parse(technology: Technology, text: &str) -> Result<Self, UnitIdError> {
        let number = match technology {
            Technology::Dmr | Technology::P25 | Technology::Tetra => {
                decimal(text).filter(|number| (1..=LARGEST_24_BIT).contains(number))
            }
            Technology::Mdc => u16::from_str_radix(text, 16).ok().map(u32::from),
            Technology::FleetSync => text.split_once('-').and_then(|(fleet, unit)| {
                let (fleet, unit) = (decimal(fleet)?, decimal(unit)?);
                (fleet < 1000 && unit < UNITS_PER_FLEET).then(|| fleet * UNITS_PER_FLEET + unit)
            }),
        };
        number
            .map(|number| Self::new(technology, number))
            .ok_or_else(|| UnitIdError { technology, text: text.to_owned() })
    }
}

fn decimal(text: &str) -> Option<u32> {
    u32::from_str(text).ok().filter(|_| !text.starts_with('+'))
}

impl fmt::Display for UnitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let UnitNumber(number) = self.number;
        match self.technology {
            Technology::Dmr | Technology::P25 | Technology::Tetra => write!(f, "{number}"),
            Technology::Mdc => write!(f, "{number:04X}"),
            Technology::FleetSync => {
                write!(f, "{:03}-{:04}", number / UNITS_PER_FLEET, number % UNITS_PER_FLEET)
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Talkgroup(pub u32);

impl fmt::Display for Talkgroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_technology_reads_and_writes_its_own_form() {
        for (technology, text, number) in [
            (Technology::Dmr, "100101", 100_101),
            (Technology::Mdc, "05AF", 0x05AF),
            (Technology::FleetSync, "100-1001", 1_001_001),
        ] {
            let unit = UnitId::parse(technology, text).unwrap();
            assert_eq!(unit, UnitId::new(technology, number));
            assert_eq!(unit.to_string(), text);
        }
    }

    #[test]
    fn ids_out_of_range_are_refused() {
        for (technology, text) in [
            (Technology::Dmr, "0"),
            (Technology::P25, "16777216"),
            (Technology::Mdc, "12345"),
            (Technology::FleetSync, "4000000000-1"),
        ] {
            assert!(UnitId::parse(technology, text).is_err(), "{text}");
        }
    }
}
