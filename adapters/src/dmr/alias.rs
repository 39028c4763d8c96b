//! The talker alias, a name sent in up to four link controls (TS 102 361-2 clause 7.1.1.4).

use super::link_control::{ALIAS_HEADER, LcBytes};
use super::{latin1, printable, utf16};
use crate::fec::bits::field;

const BLOCK_BYTES: usize = 7;
const BLOCKS: usize = 4;

const SEVEN_BIT: u8 = 0;
const LATIN_1: u8 = 1;
const UTF_8: u8 = 2;

/// Collects the blocks of one call, in any order.
#[derive(Debug, Default)]
pub(super) struct AliasBlocks([Option<[u8; BLOCK_BYTES]>; BLOCKS]);

impl AliasBlocks {
    /// Gives the alias once it is whole, and then starts afresh.
    pub(super) fn add(&mut self, block: usize, bytes: [u8; BLOCK_BYTES]) -> Option<String> {
        *self.0.get_mut(block)? = Some(bytes);
        let bytes: Vec<u8> = self.0.iter().map_while(|block| *block).flatten().collect();
        let (header, text) = bytes.split_first()?;
        let length = usize::from(header >> 1 & 0x1F);
        let mut characters = match header >> 6 {
            SEVEN_BIT => {
                let starts = (7..=bytes.len() * 8 - 7).step_by(7);
                starts.map(|start| char::from(field(&bytes, start, 7) as u8)).collect()
            }
            LATIN_1 => latin1(text),
            UTF_8 => String::from_utf8_lossy(text).into_owned(),
            _ => utf16(text, u16::from_be_bytes),
        };
        // The last character may be cut by the end of a block.
        characters.truncate(characters.trim_end_matches(char::REPLACEMENT_CHARACTER).len());
        // Some senders give the length in bytes, so padding ends an alias too.
        let whole = characters.chars().count() >= length
            || characters.contains('\0')
            || bytes.len() == BLOCKS * BLOCK_BYTES;
        if !whole {
            return None;
        }
        *self = Self::default();
        printable(&characters.chars().take(length).collect::<String>())
    }
}

/// The link controls that carry as much of `alias` as fits, in UTF-8.
pub(super) fn encode(alias: &str) -> Vec<LcBytes> {
    let alias = &alias[..alias.floor_char_boundary(BLOCKS * BLOCK_BYTES - 1)];
    let header = UTF_8 << 6 | (alias.chars().count() as u8) << 1;
    let bytes = [&[header], alias.as_bytes()].concat();
    let link_control = |(text, opcode): (&[u8], u8)| {
        let mut lc = [opcode, 0, 0, 0, 0, 0, 0, 0, 0];
        lc[2..][..text.len()].copy_from_slice(text);
        lc
    };
    bytes.chunks(BLOCK_BYTES).zip(ALIAS_HEADER..).map(link_control).collect()
}
