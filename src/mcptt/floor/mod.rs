//! Floor control packets: RTCP APP packets named MCPT (TS 24.380 8).

#[cfg(test)]
mod tests;

use bytes::{BufMut, Bytes};

use crate::identity::UserId;

const VERSION_2: u8 = 0x80;
const PADDED: u8 = 0x20;
const WANTS_ACK: u8 = 0x10;
const RTCP_APP: u8 = 204;
const NAME: &[u8; 4] = b"MCPT";
const HEADER_BYTES: usize = 12;

const PRIORITY: u8 = 0;
const DURATION: u8 = 1;
const CAUSE: u8 = 2;
const GRANTED_PARTY: u8 = 4;
const MAY_REQUEST: u8 = 5;
const SEQUENCE: u8 = 8;
const SOURCE: u8 = 10;
const ACKED_TYPE: u8 = 12;
const INDICATOR: u8 = 13;
const TALKER_SSRC: u8 = 14;
/// From this ID on, a field's length takes two bytes.
const FIRST_LONG_FIELD: u8 = 192;

/// The value is the packet's subtype.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Request = 0,
    Granted = 1,
    Taken = 2,
    Deny = 3,
    Release = 4,
    Idle = 5,
    Revoke = 6,
    Ack = 10,
}

impl Kind {
    fn of(subtype: u8) -> Option<Self> {
        use Kind::*;
        [Request, Granted, Taken, Deny, Release, Idle, Revoke, Ack]
            .into_iter()
            .find(|kind| *kind as u8 == subtype)
    }
}

/// Why the floor is denied or revoked. The two have separate numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause(pub u16);

impl Cause {
    pub const DENY_TAKEN: Self = Self(1);
    pub const DENY_ONLY_PARTICIPANT: Self = Self(3);
    pub const DENY_RECEIVE_ONLY: Self = Self(5);
    pub const REVOKE_TOO_LONG: Self = Self(2);
    pub const REVOKE_PRE_EMPTED: Self = Self(4);
}

/// The bits that say what kind of call it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    pub const NORMAL: Self = Self(0x8000);
    pub const EMERGENCY: Self = Self(0x1000);
    pub const IMMINENT_PERIL: Self = Self(0x0800);
}

/// The `source` of an Ack from the controlling function.
pub const CONTROLLING_FUNCTION: u16 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub kind: Kind,
    pub wants_ack: bool,
    pub ssrc: u32,
    pub seconds: Option<u16>,
    pub priority: Option<u8>,
    pub cause: Option<Cause>,
    pub talker: Option<UserId>,
    pub may_request: Option<bool>,
    pub sequence: Option<u16>,
    pub source: Option<u16>,
    pub acked: Option<Kind>,
    pub indicator: Option<Indicator>,
    pub talker_ssrc: Option<u32>,
}

impl Packet {
    /// A packet without fields.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            wants_ack: false,
            ssrc: 0,
            seconds: None,
            priority: None,
            cause: None,
            talker: None,
            may_request: None,
            sequence: None,
            source: None,
            acked: None,
            indicator: None,
            talker_ssrc: None,
        }
    }

    /// `None` for anything else, such as an RTCP report or a message about the floor's queue.
    /// Fields that are unknown or too short are skipped.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let &[first, RTCP_APP, high, low] = datagram.first_chunk()? else { return None };
        let whole = datagram.get(..4 * (usize::from(u16::from_be_bytes([high, low])) + 1))?;
        if first & 0xc0 != VERSION_2 || whole.get(8..HEADER_BYTES)? != NAME {
            return None;
        }
        let padding = if first & PADDED == 0 { 0 } else { usize::from(*whole.last()?) };
        let mut fields = whole.get(HEADER_BYTES..whole.len().checked_sub(padding)?)?;
        let mut packet = Self {
            wants_ack: first & WANTS_ACK != 0,
            ssrc: u32::from_be_bytes(*whole.get(4..)?.first_chunk()?),
            ..Self::new(Kind::of(first & 0x0f)?)
        };
        while !fields.is_empty() {
            let (id, start, length) = match *fields {
                [id @ FIRST_LONG_FIELD..=u8::MAX, high, low, ..] => {
                    (id, 3, u16::from_be_bytes([high, low]))
                }
                [id, length, ..] => (id, 2, length.into()),
                _ => return None,
            };
            let end = start + usize::from(length);
            packet.read_field(id, fields.get(start..end)?);
            fields = fields.get(end.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(packet)
    }

    fn read_field(&mut self, id: u8, value: &[u8]) {
        let word = value.first_chunk().copied().map(u16::from_be_bytes);
        match id {
            PRIORITY => self.priority = value.first().copied().or(self.priority),
            DURATION => self.seconds = word,
            CAUSE => self.cause = word.map(Cause),
            GRANTED_PARTY => self.talker = str::from_utf8(value).ok().and_then(|s| s.parse().ok()),
            MAY_REQUEST => self.may_request = word.map(|word| word != 0),
            SEQUENCE => self.sequence = word,
            SOURCE => self.source = word,
            ACKED_TYPE => self.acked = value.first().and_then(|byte| Kind::of(byte & 0x0f)),
            INDICATOR => self.indicator = word.map(Indicator),
            TALKER_SSRC => self.talker_ssrc = value.first_chunk().copied().map(u32::from_be_bytes),
            _ => {}
        }
    }

    pub fn to_bytes(&self) -> Bytes {
        let first = VERSION_2 | if self.wants_ack { WANTS_ACK } else { 0 } | self.kind as u8;
        let mut out = vec![first, RTCP_APP, 0, 0];
        out.put_u32(self.ssrc);
        out.put_slice(NAME);
        put(&mut out, DURATION, self.seconds.map(u16::to_be_bytes));
        put(&mut out, PRIORITY, self.priority.map(|priority| [priority, 0]));
        put(&mut out, CAUSE, self.cause.map(|cause| cause.0.to_be_bytes()));
        put(&mut out, GRANTED_PARTY, self.talker.as_ref().map(UserId::as_str));
        put(&mut out, MAY_REQUEST, self.may_request.map(|may| [0, may.into()]));
        put(&mut out, SEQUENCE, self.sequence.map(u16::to_be_bytes));
        put(&mut out, SOURCE, self.source.map(u16::to_be_bytes));
        put(&mut out, ACKED_TYPE, self.acked.map(|kind| [kind as u8, 0]));
        put(&mut out, INDICATOR, self.indicator.map(|bits| bits.0.to_be_bytes()));
        let with_spare = |ssrc: u32| [&ssrc.to_be_bytes()[..], &[0, 0]].concat();
        put(&mut out, TALKER_SSRC, self.talker_ssrc.map(with_spare));
        // Ten fields of at most 260 bytes cannot overflow the length.
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out.into()
    }
}

/// A value too long for its field is left out, since a part of an ID could name somebody else.
fn put(out: &mut Vec<u8>, id: u8, value: Option<impl AsRef<[u8]>>) {
    if let Some(value) = value
        && let Ok(length) = u8::try_from(value.as_ref().len())
    {
        out.extend([id, length]);
        out.extend(value.as_ref());
        out.resize(out.len().next_multiple_of(4), 0);
    }
}
