//! Reed-Solomon (12,9) over GF(256), which guards link control in headers and terminators (B.3.6).

use crate::dmr::burst::Block;
use crate::dmr::link_control::LcBytes;

/// x^3 + 0E x^2 + 38 x + 40, whose roots are the first three powers of 2.
const GENERATOR: [u8; 3] = [0x0E, 0x38, 0x40];

fn double(value: u8) -> u8 {
    (value << 1) ^ ((value >> 7) * 0x1D)
}

fn multiply(left: u8, right: u8) -> u8 {
    (0..8).rev().fold(0, |product, shift| double(product) ^ (left * (right >> shift & 1)))
}

pub(crate) fn encode(message: &LcBytes, mask: u8) -> Block {
    let parity = message.iter().fold([0; 3], |[high, middle, low], byte| {
        let [first, second, third] = GENERATOR.map(|term| multiply(term, byte ^ high));
        [middle ^ first, low ^ second, third]
    });
    let mut block = Block::default();
    block[..9].copy_from_slice(message);
    block[9..].copy_from_slice(&parity.map(|byte| byte ^ mask));
    block
}

/// The block with at most one byte corrected. Two wrong bytes are always noticed.
pub(crate) fn correct(received: &Block, mask: u8) -> Option<Block> {
    let mut word = *received;
    word[9..].iter_mut().for_each(|parity| *parity ^= mask);
    let [first, second, third] =
        [2, 4, 8].map(|root| word.iter().fold(0, |sum, byte| multiply(sum, root) ^ byte));
    if [first, second, third] == [0; 3] {
        return Some(*received);
    }
    // An error e at the term x^n gives the syndromes eL, eL^2 and eL^3, where L is 2^n.
    let locators = std::iter::successors(Some(1), |locator| Some(double(*locator)));
    let (index, locator) = (0..12).rev().zip(locators).find(|(_, locator)| {
        multiply(first, *locator) == second && multiply(second, *locator) == third
    })?;
    let mut block = *received;
    block[index] ^= (1..=u8::MAX).find(|error| multiply(*error, locator) == first)?;
    Some(block)
}
