//! Frames as they are on the air: sync, network identifier and body, among status symbols.

use std::fmt;

use super::codes::{self, TRELLIS};
use super::link_control::Symbols;
use super::signalling::Block;
use crate::Settings;
use crate::fec::bits::{field, set_field};
use crate::fec::trellis::Coded;

const SYNC: u64 = 0x5575_F5FF_77FF;
const SYNC_BITS: usize = 48;
const BODY: usize = 112;
const BLOCK_BITS: usize = 196;

/// A status symbol of two bits follows this many others.
const STATUS_PERIOD: usize = 70;
/// The status symbol that claims nothing about the inbound channel.
const STATUS_UNKNOWN: u32 = 0b10;

/// Where a frame is known to begin. Noise differs from the sync in about 24 bits.
const SYNC_ERRORS_IN_PLACE: u32 = 12;
/// Where it could begin anywhere.
const SYNC_ERRORS_IN_SEARCH: u32 = 4;

/// The network access code, which keeps apart the systems that share a frequency.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Nac(pub(crate) u16);

impl Nac {
    /// What radios have unless they are programmed otherwise.
    pub(crate) const DEFAULT: Self = Self(0x293);

    pub(crate) fn configure(settings: &mut dyn Settings, key: &'static str) -> Option<Self> {
        let text = settings.hex_text(key)?.trim().to_uppercase();
        let digits = text.trim_start_matches("0X").trim_start_matches('$');
        let nac = u16::from_str_radix(digits, 16).ok().filter(|nac| *nac <= 0xFFF);
        if nac.is_none() {
            let remedy = "give up to three hex digits, such as \"293\"";
            settings.fault(key, &format!("{text:?} is not a network access code"), remedy);
        }
        nac.map(Self)
    }

    /// In a receiver's programming, these two stand for every code.
    pub(crate) fn means_any(self) -> bool {
        matches!(self.0, 0xF7E | 0xF7F)
    }
}

impl fmt::Display for Nac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03X}", self.0)
    }
}

/// What a frame holds (DUID).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct DataUnit(u16);

impl DataUnit {
    pub(super) const HEADER: Self = Self(0x0);
    pub(super) const LDU1: Self = Self(0x5);
    pub(super) const SIGNALLING: Self = Self(0x7);
    pub(super) const LDU2: Self = Self(0xA);
    pub(super) const TERMINATOR_WITH_LC: Self = Self(0xF);
}

/// In how many bits the start of `bytes`, up to six of them, differs from the sync.
pub(crate) fn sync_errors(bytes: &[u8]) -> u32 {
    let sync = SYNC.to_be_bytes();
    sync[2..].iter().zip(bytes).map(|(sync, byte)| (sync ^ byte).count_ones()).sum()
}

/// Offsets count from the first bit of the sync, and leave out the status symbols.
#[derive(Debug, Clone, Copy)]
pub(crate) struct AirFrame<'a> {
    bytes: &'a [u8],
    first_bit: usize,
}

fn with_status_symbols(offset: usize) -> usize {
    offset + 2 * (offset / STATUS_PERIOD)
}

impl<'a> AirFrame<'a> {
    /// `None` unless `bytes` begin with the sync. They may go on after the frame's end.
    pub(crate) fn new(bytes: &'a [u8]) -> Option<Self> {
        let has_sync = sync_errors(bytes.get(..SYNC_BITS / 8)?) <= SYNC_ERRORS_IN_PLACE;
        has_sync.then_some(Self { bytes, first_bit: 0 })
    }

    /// The frames that begin at any symbol of the first `length` bytes but the very first.
    pub(crate) fn search(bytes: &'a [u8], length: usize) -> Vec<Self> {
        let (mut window, mut found) = (0, Vec::new());
        for (byte, index) in bytes.iter().take(length + SYNC_BITS / 8).zip(1_usize..) {
            window = window << 8 | u64::from(*byte);
            for spare in [6, 4, 2, 0] {
                if ((window >> spare ^ SYNC) << 16).count_ones() <= SYNC_ERRORS_IN_SEARCH {
                    let first_bit = (8 * index).saturating_sub(spare + SYNC_BITS);
                    let is_inside = (1..8 * length).contains(&first_bit);
                    found.extend(is_inside.then_some(Self { bytes, first_bit }));
                }
            }
        }
        found
    }

    /// Up to 32 bits. `None` beyond the last byte.
    fn field(self, start: usize, width: usize) -> Option<u32> {
        let before_status = width.min(STATUS_PERIOD - start % STATUS_PERIOD);
        let part = |start, width| {
            let start = self.first_bit + with_status_symbols(start);
            (start + width <= 8 * self.bytes.len()).then(|| field(self.bytes, start, width))
        };
        match width - before_status {
            0 => part(start, width),
            rest => Some(part(start, before_status)? << rest | part(start + before_status, rest)?),
        }
    }

    /// The network identifier (NID), and whether it needed correction.
    pub(super) fn identifier(self) -> Option<(Nac, DataUnit, bool)> {
        let (high, low) = (self.field(SYNC_BITS, 32)?, self.field(SYNC_BITS + 32, 31)?);
        let (data, errors) = codes::bch_decode(u64::from(high) << 31 | u64::from(low))?;
        Some((Nac(data >> 4), DataUnit(data & 0xF), errors > 0))
    }

    /// The likeliest reading of a signalling block, and whether it needed correction.
    pub(super) fn block(self, index: usize) -> Option<(Block, bool)> {
        let mut coded = Coded::default();
        for start in (0..BLOCK_BITS).step_by(28) {
            set_field(&mut coded, start, 28, self.field(BODY + BLOCK_BITS * index + start, 28)?);
        }
        let (block, errors) = TRELLIS.decode(&coded);
        Some((block, errors > 0))
    }

    /// The link control that lies between the speech of an LDU1, and whether it had errors.
    pub(super) fn voice_link_control(self) -> Option<(Symbols, bool)> {
        let (mut symbols, mut had_errors) = (Symbols::default(), false);
        for (index, symbol) in symbols.iter_mut().enumerate() {
            let word = self.field(400 + 184 * (index / 4) + 10 * (index % 4), 10)?;
            let (data, is_damaged) = codes::hamming_decode(word as u16);
            (*symbol, had_errors) = (data, had_errors || is_damaged);
        }
        Some((symbols, had_errors))
    }

    pub(super) fn terminator_link_control(self) -> Option<(Symbols, bool)> {
        let (mut symbols, mut had_errors) = (Symbols::default(), false);
        for (index, pair) in symbols.as_chunks_mut().0.iter_mut().enumerate() {
            let (data, is_damaged) = codes::golay_decode(self.field(BODY + 24 * index, 24)?);
            (*pair, had_errors) =
                ([(data >> 6) as u8, data as u8 & 0x3F], had_errors || is_damaged);
        }
        Some((symbols, had_errors))
    }
}

/// A signalling frame (TSDU) of up to three blocks.
pub(super) fn signalling_frame(Nac(nac): Nac, blocks: &[Block]) -> Vec<u8> {
    let identifier = codes::bch_encode(nac << 4 | DataUnit::SIGNALLING.0) << 1;
    let head = [&SYNC.to_be_bytes()[2..], &identifier.to_be_bytes()].concat();
    let periods = (BODY + BLOCK_BITS * blocks.len()).div_ceil(STATUS_PERIOD);
    let mut frame = vec![0; periods * (STATUS_PERIOD + 2) / 8];
    let mut put = |start: usize, bits: usize, bytes: &[u8]| {
        for offset in (0..bits).step_by(2) {
            set_field(&mut frame, with_status_symbols(start + offset), 2, field(bytes, offset, 2));
        }
    };
    put(0, BODY, &head);
    for (index, block) in blocks.iter().enumerate() {
        put(BODY + BLOCK_BITS * index, BLOCK_BITS, &TRELLIS.encode(block));
    }
    for period in 1..=periods {
        set_field(&mut frame, period * (STATUS_PERIOD + 2) - 2, 2, STATUS_UNKNOWN);
    }
    frame
}
