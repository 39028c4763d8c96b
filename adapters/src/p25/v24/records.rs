//! The records in which a station passes on what it has decoded.

use std::ops::RangeInclusive;

use crate::fec::bits::field;
use crate::p25::signalling::Block;
use crate::p25::{Receiver, Rules};

const STREAM: u8 = 0x00;
const START: u8 = 0x0C;
const STOP: u8 = 0x25;
const SPEECH: RangeInclusive<u8> = 0x60..=0x73;
/// Each has three bytes of the link control or of its parity.
const LINK_CONTROL: RangeInclusive<u8> = 0x64..=0x69;
const SIGNALLING: u8 = 0xA1;
const BLOCK_OFFSET: usize = 9;

#[derive(Debug)]
pub(super) struct Records {
    pub(super) receiver: Receiver,
    /// From consecutive records only, so that two calls are never joined.
    link_control: Vec<[u8; 3]>,
}

impl Records {
    pub(super) fn new(rules: Rules) -> Self {
        Self { receiver: Receiver::new(rules), link_control: Vec::new() }
    }

    pub(super) fn receive(&mut self, record: &[u8]) {
        self.receiver.heard_speech |= record.first().is_some_and(|kind| SPEECH.contains(kind));
        match *record {
            [SIGNALLING, ..] => {
                let block = record.get(BLOCK_OFFSET..).and_then(<[u8]>::first_chunk);
                self.receiver.receive_decoded_block(block);
            }
            [kind, a, b, c, ..] if LINK_CONTROL.contains(&kind) => {
                self.receive_part(usize::from(kind - LINK_CONTROL.start()), [a, b, c]);
            }
            _ => self.link_control.clear(),
        }
    }

    fn receive_part(&mut self, index: usize, part: [u8; 3]) {
        if index != self.link_control.len() {
            self.link_control.clear();
        }
        if index == self.link_control.len() {
            self.link_control.push(part);
        }
        if self.link_control.len() == LINK_CONTROL.len() {
            let bytes = self.link_control.as_flattened();
            let symbols = std::array::from_fn(|index| field(bytes, 6 * index, 6) as u8);
            self.receiver.receive_decoded_link_control(&symbols);
        }
    }
}

/// What makes a station transmit one block: a start, the block, and the stop twice.
pub(super) fn transmission(block: &Block, rt_rt: bool) -> [Vec<u8>; 4] {
    let wiring = if rt_rt { 0x02 } else { 0x04 };
    let head = |kind, action| [kind, 0x02, wiring, action, 0x0F, 0, 0, 0, 0];
    let stream = |action| [&head(STREAM, action)[..], &[0]].concat();
    let signalling = [&head(SIGNALLING, START)[..], block, &[0; 3]].concat();
    [stream(START), signalling, stream(STOP), stream(STOP)]
}
