//! The 264 bits that a time slot carries at a time (TS 102 361-1 clauses 6 and 9.1).

use super::codes::short::{EMB, SLOT_TYPE};
use super::codes::{bptc, distance};
use crate::fec::bits::{field, set_field};

pub(crate) type Burst = [u8; 33];

/// The 196 coded bits of a data burst.
pub(crate) type Payload = [u8; 25];

/// What most data bursts carry, its checksum included.
pub(crate) type Block = [u8; 12];

type Sync = [u8; 6];

const BASE_VOICE_SYNC: Sync = [0x75, 0x5F, 0xD7, 0xDF, 0x75, 0xF7];

/// From a base station, a mobile, and direct mode in slots 1 and 2.
const VOICE_SYNCS: [Sync; 4] = [
    BASE_VOICE_SYNC,
    [0x7F, 0x7D, 0x5D, 0xD5, 0x7D, 0xFD],
    [0x5D, 0x57, 0x7F, 0x77, 0x57, 0xFF],
    [0x7D, 0xFF, 0xD5, 0xF5, 0x5D, 0x5F],
];

const SYNC_ERRORS_ALLOWED: u32 = 4;
const CENTRE: usize = 108;

/// A voice burst in which nobody speaks, with an empty centre.
const SILENCE: Burst = [
    0xB9, 0xE8, 0x81, 0x52, 0x61, 0x73, 0x00, 0x2A, 0x6B, 0xB9, 0xE8, 0x81, 0x52, 0x60, 0, 0, 0, 0,
    0, 0x01, 0x73, 0x00, 0x2A, 0x6B, 0xB9, 0xE8, 0x81, 0x52, 0x61, 0x73, 0x00, 0x2A, 0x6B,
];

/// A data sync is the voice sync with every symbol's sign changed.
fn data_sync(voice_sync: Sync) -> Sync {
    voice_sync.map(|byte| byte ^ 0xAA)
}

/// What a data burst holds (clause 9.3.6), in four bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct DataType(pub(crate) u8);

impl DataType {
    pub(super) const PRIVACY_HEADER: Self = Self(0);
    pub(super) const VOICE_HEADER: Self = Self(1);
    pub(super) const TERMINATOR: Self = Self(2);
    pub(super) const CSBK: Self = Self(3);
    pub(super) const DATA_HEADER: Self = Self(6);
    pub(super) const RATE_HALF: Self = Self(7);
    pub(super) const RATE_THREE_QUARTERS: Self = Self(8);
    pub(super) const RATE_ONE: Self = Self(10);

    /// What is XORed into the checksum, so that a block cannot pass as another type (B.3.12).
    pub(super) fn mask(self) -> u16 {
        match self {
            Self::PRIVACY_HEADER => 0x6969,
            Self::VOICE_HEADER => 0x96,
            Self::TERMINATOR => 0x99,
            Self::CSBK => 0xA5A5,
            Self::DATA_HEADER => 0xCCCC,
            Self::RATE_HALF => 0x0F0,
            Self::RATE_THREE_QUARTERS => 0x1FF,
            Self::RATE_ONE => 0x10F,
            _ => 0,
        }
    }
}

/// What a link says a burst is. Bridges damage the sync, so the link's word goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BurstKind {
    /// Any of the bursts A to F.
    Voice,
    Data(DataType),
    Unstated,
}

/// Which part of a link control a voice burst has (LCSS, clause 9.3.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    None = 0,
    First = 1,
    Last = 2,
    Middle = 3,
}

/// The signalling in the middle of the voice bursts B to F.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Embedded {
    pub(super) colour_code: u8,
    pub(super) part: Part,
    pub(super) fragment: u32,
}

impl Embedded {
    /// `emb` is the EMB field's seven data bits.
    pub(super) fn new(emb: u8, fragment: u32) -> Self {
        let part = [Part::None, Part::First, Part::Last, Part::Middle][usize::from(emb & 3)];
        Self { colour_code: emb >> 3, part, fragment }
    }
}

pub(super) enum Content {
    VoiceSync,
    /// `corrected` tells whether the EMB field had errors.
    Voice {
        embedded: Embedded,
        corrected: bool,
    },
    /// `corrected` tells whether the slot type had errors.
    Data {
        data_type: DataType,
        colour_code: Option<u8>,
        payload: Payload,
        corrected: bool,
    },
}

/// `None` if the burst is too damaged to tell what it holds.
pub(super) fn read(burst: &Burst, kind: BurstKind) -> Option<Content> {
    let centre: Sync = std::array::from_fn(|index| field(burst, CENTRE + 8 * index, 8) as u8);
    let centre_is = |sync: Sync| distance(&sync, &centre) <= SYNC_ERRORS_ALLOWED;
    match kind {
        BurstKind::Data(stated) => read_data(burst, Some(stated)),
        _ if VOICE_SYNCS.into_iter().any(centre_is) => Some(Content::VoiceSync),
        _ if VOICE_SYNCS.map(data_sync).into_iter().any(centre_is) => read_data(burst, None),
        BurstKind::Unstated if is_coded_as_data(burst) => read_data(burst, None),
        _ => {
            let (emb, errors) = EMB.decode(field(burst, CENTRE, 8) << 8 | field(burst, 148, 8))?;
            let embedded = Embedded::new(emb, field(burst, 116, 32));
            Some(Content::Voice { embedded, corrected: errors > 0 })
        }
    }
}

fn read_data(burst: &Burst, stated: Option<DataType>) -> Option<Content> {
    let slot_type = slot_type(burst);
    let corrected = !matches!(slot_type, Some((_, 0)));
    let own = slot_type.map(|(bits, _)| DataType(bits & 0xF));
    let data_type = if corrected { stated.or(own) } else { own }?;
    let colour_code = slot_type.filter(|_| own == Some(data_type)).map(|(bits, _)| bits >> 4);
    Some(Content::Data { data_type, colour_code, payload: payload(burst), corrected })
}

fn is_coded_as_data(burst: &Burst) -> bool {
    matches!(slot_type(burst), Some((_, 0..=1))) && bptc::decode(&payload(burst)).consistent
}

fn slot_type(burst: &Burst) -> Option<(u8, u32)> {
    SLOT_TYPE.decode(field(burst, 98, 10) << 10 | field(burst, 156, 10))
}

/// The payload in 14-bit pieces: where each lies in the payload, and in the burst.
fn payload_pieces() -> impl Iterator<Item = (usize, usize)> {
    (0..196).step_by(14).map(|start| (start, if start < 98 { start } else { start + 68 }))
}

fn payload(burst: &Burst) -> Payload {
    let mut payload = Payload::default();
    for (in_payload, in_burst) in payload_pieces() {
        set_field(&mut payload, in_payload, 14, field(burst, in_burst, 14));
    }
    payload
}

fn with_centre(mut burst: Burst, centre: Sync) -> Burst {
    for (index, byte) in centre.into_iter().enumerate() {
        set_field(&mut burst, CENTRE + 8 * index, 8, byte.into());
    }
    burst
}

pub(super) fn data(colour_code: u8, data_type: DataType, payload: &Payload) -> Burst {
    let mut burst = with_centre([0; 33], data_sync(BASE_VOICE_SYNC));
    for (in_payload, in_burst) in payload_pieces() {
        set_field(&mut burst, in_burst, 14, field(payload, in_payload, 14));
    }
    let slot_type = SLOT_TYPE.encode(colour_code << 4 | data_type.0);
    set_field(&mut burst, 98, 10, slot_type >> 10);
    set_field(&mut burst, 156, 10, slot_type);
    burst
}

pub(super) fn block(colour_code: u8, data_type: DataType, block: &Block) -> Burst {
    data(colour_code, data_type, &bptc::encode(block))
}

/// The bursts A to F of a silent call.
pub(super) fn superframe(colour_code: u8, [b, c, d, e]: [u32; 4]) -> [Burst; 6] {
    let voice = |part: Part, fragment: u32| {
        let [.., before, after] = EMB.encode(colour_code << 3 | part as u8).to_be_bytes();
        let [first, second, third, fourth] = fragment.to_be_bytes();
        with_centre(SILENCE, [before, first, second, third, fourth, after])
    };
    [
        with_centre(SILENCE, BASE_VOICE_SYNC),
        voice(Part::First, b),
        voice(Part::Middle, c),
        voice(Part::Middle, d),
        voice(Part::Last, e),
        voice(Part::None, 0),
    ]
}
