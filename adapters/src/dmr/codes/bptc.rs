//! BPTC (196,96), the product code that carries twelve bytes in a data burst (B.1.1).

use super::hamming;
use crate::dmr::burst::{Block, Payload};
use crate::fec::bits::{bit, field, set_bit, set_field};

const ROWS: usize = 13;
const COLUMNS: usize = 15;
const PASSES: usize = 4;

/// Column 0 is each row's most significant bit.
type Matrix = [u16; ROWS];

pub(crate) struct Decoded {
    pub(crate) block: Block,
    pub(crate) corrected: bool,
    /// Every row and column ended as a code word.
    pub(crate) consistent: bool,
}

pub(crate) fn encode(block: &Block) -> Payload {
    let mut matrix = [0; ROWS];
    for (row, (start, width)) in matrix.iter_mut().zip(data_fields()) {
        *row = hamming::encode(field(block, start, width) as u16);
    }
    for mask in column_masks() {
        let column = column(&matrix, mask);
        flip(&mut matrix, mask, hamming::encode(column >> 4) ^ column);
    }
    let mut payload = Payload::default();
    for (row, mask, position) in cells() {
        set_bit(&mut payload, position, matrix[row] & mask != 0);
    }
    payload
}

pub(crate) fn decode(payload: &Payload) -> Decoded {
    let mut received = [0; ROWS];
    for (row, mask, _) in cells().filter(|(.., position)| bit(payload, *position)) {
        received[row] |= mask;
    }
    let mut matrix = received;
    let consistent = (0..PASSES).any(|_| !correct(&mut matrix));
    let mut block = Block::default();
    for (row, (start, width)) in matrix.iter().zip(data_fields()) {
        set_field(&mut block, start, width, u32::from(row >> 4));
    }
    Decoded { block, corrected: matrix != received, consistent }
}

/// Corrects each column and then each row. False if there was nothing to correct.
fn correct(matrix: &mut Matrix) -> bool {
    let mut errors = 0;
    for mask in column_masks() {
        let error = hamming::error(column(matrix, mask));
        flip(matrix, mask, error);
        errors |= error;
    }
    for row in matrix {
        let error = hamming::error(*row);
        *row ^= error;
        errors |= error;
    }
    errors != 0
}

/// Where each data row's bits lie in the block. The first row begins with three reserved bits.
fn data_fields() -> impl Iterator<Item = (usize, usize)> {
    std::iter::once((0, 8)).chain((8..96).step_by(11).map(|start| (start, 11)))
}

/// Each cell's row, column mask and position after interleaving.
fn cells() -> impl Iterator<Item = (usize, u16, usize)> {
    (0..ROWS * COLUMNS)
        .map(|cell| (cell / COLUMNS, 0x4000 >> (cell % COLUMNS), (cell + 1) * 181 % 196))
}

fn column_masks() -> impl Iterator<Item = u16> {
    (0..COLUMNS).map(|shift| 1 << shift)
}

fn column(matrix: &Matrix, mask: u16) -> u16 {
    matrix.iter().fold(0, |column, row| column << 1 | u16::from(row & mask != 0))
}

fn flip(matrix: &mut Matrix, mask: u16, column_bits: u16) {
    for (shift, row) in matrix.iter_mut().rev().enumerate() {
        *row ^= mask * (column_bits >> shift & 1);
    }
}
