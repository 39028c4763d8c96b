//! The lines that a radio writes.

use super::Ssi;

/// The largest short data message has 2047 bits, which are 512 digits.
const LONGEST_LINE: usize = 1024;
/// Ends the data of `AT+CMGS`.
pub(super) const END_OF_DATA: char = '\x1A';
const SSI_DIGITS: usize = 8;
const LONGEST_TSI_DIGITS: usize = 17;

/// Divides a stream into lines, in upper case and without the empty ones.
#[derive(Debug, Default)]
pub(super) struct Splitter {
    line: String,
    is_too_long: bool,
}

impl Splitter {
    /// A line that is too long is given empty.
    pub(super) fn push(&mut self, byte: u8) -> Option<String> {
        let character = char::from(byte.to_ascii_uppercase());
        if !matches!(character, '\r' | '\n') {
            self.is_too_long |= self.line.len() >= LONGEST_LINE;
            if !self.is_too_long {
                self.line.push(character);
            }
            if character != END_OF_DATA {
                return None;
            }
        }
        let Self { line, is_too_long } = std::mem::take(self);
        let line = line.trim_ascii();
        (is_too_long || !line.is_empty()).then(|| if is_too_long { "" } else { line }.to_owned())
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Line<'a> {
    Answer(Answer),
    /// `+CTSDSR`. The data is on the next line.
    DataHeader(DataHeader),
    Hex(&'a str),
    /// `+CTICN`.
    IncomingCall(IncomingCall),
    /// `+CTXG`, when another radio talks.
    Talker {
        instance: u16,
        talker: Ssi,
    },
    /// `+CNUMF`.
    OwnIdentity(Ssi),
    /// Well formed, and of no use to the gateway.
    Other,
}

/// What the radio says about itself, or about a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Final(Result<(), Refusal>),
    Echo,
    /// `+CREG`.
    Registered(bool),
    /// `+CTOM`.
    Trunked(bool),
    /// The answer to `AT+CMGS=?`.
    SizeLimit {
        bits: u16,
    },
    /// `+CMGS` with a state: whether a message that the radio took went on the air.
    Transmitted {
        succeeded: bool,
        reference: Option<u8>,
    },
}

/// `ERROR`, or `+CME ERROR` with its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Refusal(pub(super) Option<u16>);

impl Refusal {
    pub(super) const NOT_SUPPORTED: Self = Self(Some(4));
    pub(super) const ALREADY_REGISTERED: Self = Self(Some(38));
    pub(super) const BUSY: Self = Self(Some(42));
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(number) = self.0 else { return f.write_str("ERROR") };
        let meaning = match number {
            3 => ", not allowed now",
            4 => ", not supported",
            24 => ", too long",
            30 => ", no service",
            33..=35 => ", bad parameter",
            40 => ", not in direct mode",
            41 => ", transmit inhibited",
            42 => ", busy",
            _ => "",
        };
        write!(f, "error {number}{meaning}")
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct DataHeader {
    pub(super) service: u8,
    pub(super) caller: Option<Ssi>,
    pub(super) called: Option<Ssi>,
    pub(super) bits: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct IncomingCall {
    pub(super) instance: u16,
    pub(super) caller: Option<Ssi>,
    /// Absent for an individual call.
    pub(super) group: Option<Ssi>,
    pub(super) priority: Option<u16>,
}

impl<'a> Line<'a> {
    /// `None` for noise, and for a known line that is damaged.
    pub(super) fn parse(line: &'a str) -> Option<Self> {
        if !line.is_empty() && line.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Some(Self::Hex(line));
        }
        // A port that has just been plugged in or woken gives a few stray bytes.
        let line = line.trim_start_matches(|c: char| !c.is_ascii_graphic() || c == '>');
        let answer = match line {
            "OK" => Answer::Final(Ok(())),
            "ERROR" => Answer::Final(Err(Refusal(None))),
            _ if line.starts_with("AT") || line.ends_with(END_OF_DATA) => Answer::Echo,
            _ => {
                let (name, values) = line.split_once('+')?.1.split_once(':')?;
                return Self::result_code(name, values);
            }
        };
        Some(Self::Answer(answer))
    }

    fn result_code(name: &str, values: &str) -> Option<Self> {
        let fields: Vec<&str> = values.split(',').map(|f| f.trim_matches([' ', '"'])).collect();
        let field = |index: usize| fields.get(index).copied().unwrap_or_default();
        let number = |index| field(index).parse::<u16>().ok();
        Some(match name {
            "CTSDSR" => Self::DataHeader(DataHeader::parse(&fields)?),
            "CTICN" => Self::IncomingCall(IncomingCall {
                instance: number(0)?,
                caller: identity(field(4), field(3))?,
                group: identity(field(11), field(10))?.filter(|_| number(8) != Some(0)),
                priority: number(12),
            }),
            "CTXG" => match (number(0), number(1), identity(field(5), field(4))?) {
                (Some(instance), Some(3), Some(talker)) => Self::Talker { instance, talker },
                _ => Self::Other,
            },
            "CNUMF" if matches!(number(0), Some(0 | 6)) => {
                identity(field(1), "")?.map_or(Self::Other, Self::OwnIdentity)
            }
            "CME ERROR" => Self::Answer(Answer::Final(Err(Refusal(number(0))))),
            "CREG" => Self::Answer(Answer::Registered(matches!(number(0)?, 1 | 5))),
            "CTOM" => Self::Answer(Answer::Trunked(number(0)? == 0)),
            "CMGS" if values.ends_with(')') => {
                let bits = values.trim_end_matches(')').rsplit_once('-')?.1.parse().ok()?;
                Self::Answer(Answer::SizeLimit { bits })
            }
            "CMGS" if matches!(number(1), Some(4 | 5)) => Self::Answer(Answer::Transmitted {
                succeeded: number(1) == Some(4),
                reference: field(2).parse().ok(),
            }),
            _ if name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase()) => {
                Self::Other
            }
            _ => return None,
        })
    }
}

impl DataHeader {
    fn parse(fields: &[&str]) -> Option<Self> {
        let (service, caller, called, bits) = match *fields {
            [service, called, bits] => (service, None, identity(called, "")?, bits),
            [service, called, kind, bits] => (service, None, identity(called, kind)?, bits),
            [service, caller, caller_kind, called, called_kind, bits, ..] => {
                (service, identity(caller, caller_kind)?, identity(called, called_kind)?, bits)
            }
            _ => return None,
        };
        let bits = bits.parse::<u16>().ok()?.into();
        Some(Self { service: service.parse().ok()?, caller, called, bits })
    }

    /// The data, if it is as long as the header says. Motorola pads it to whole bytes, and Sepura
    /// only to whole digits.
    pub(super) fn data(&self, digits: &str) -> Option<Vec<u8>> {
        let padded = self.bits.div_ceil(8) * 2;
        let fits = (self.bits.div_ceil(4)..=padded).contains(&digits.len());
        fits.then(|| hex::decode(format!("{digits:0<padded$}")).ok())?
    }
}

/// `None` if it is damaged, and `Some(None)` if it is absent or no SSI, as a telephone number is.
/// The length tells an SSI from a TSI, because radios also give an SSI the type of a TSI.
fn identity(digits: &str, kind: &str) -> Option<Option<Ssi>> {
    if digits.is_empty() || matches!(kind, "2" | "3" | "4") {
        return Some(None);
    }
    if digits.len() > LONGEST_TSI_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let ssi: u32 = digits[digits.len().saturating_sub(SSI_DIGITS)..].parse().ok()?;
    (ssi <= Ssi::BROADCAST.0).then_some((ssi != 0).then_some(Ssi(ssi)))
}
