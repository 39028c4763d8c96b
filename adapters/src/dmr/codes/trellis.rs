//! The rate 3/4 trellis code, which carries eighteen bytes in a data burst (B.2.4).

use crate::dmr::burst::Payload;
use crate::fec::bits::{field, set_field};

const SYMBOLS: usize = 49;

/// By state, the four bits sent for each three of data. The data become the next state.
const TRANSITIONS: [u32; 8] = [
    0x2DE1_78B4,
    0xE178_B42D,
    0xA569_F03C,
    0x69F0_3CA5,
    0xF03C_A569,
    0x3CA5_69F0,
    0x78B4_2DE1,
    0xB42D_E178,
];

fn symbol(state: usize, data: usize) -> u32 {
    TRANSITIONS[state] >> (28 - 4 * data) & 0xF
}

/// Each symbol's number, with its first bit's position in the payload.
fn interleaving() -> impl Iterator<Item = (usize, usize)> {
    (0..4).flat_map(|first| (first..SYMBOLS).step_by(4)).zip((0..).step_by(4))
}

/// The likeliest data, and how many bits were wrong if so.
pub(crate) fn decode(payload: &Payload) -> ([u8; 18], u32) {
    let mut received = [0; SYMBOLS];
    for (number, position) in interleaving() {
        received[number] = field(payload, position, 4);
    }
    let mut costs = [u32::from(u16::MAX); 8];
    costs[0] = 0;
    let predecessors = received.map(|received| {
        let best: [(u32, usize); 8] = std::array::from_fn(|next| {
            let cost = |state: usize| costs[state] + (symbol(state, next) ^ received).count_ones();
            (1..8).fold((cost(0), 0), |best, state| best.min((cost(state), state)))
        });
        costs = best.map(|(cost, _)| cost);
        best.map(|(_, state)| state)
    });
    // The last symbol returns the encoder to state 0.
    let (mut data, mut state) = ([0; 18], 0);
    for number in (1..SYMBOLS).rev() {
        state = predecessors[number][state];
        set_field(&mut data, 3 * (number - 1), 3, state as u32);
    }
    (data, costs[0])
}

#[cfg(test)]
pub(crate) fn encode(data: &[u8; 18]) -> Payload {
    let state_before = |number: usize| match number {
        0 | SYMBOLS => 0,
        _ => field(data, 3 * (number - 1), 3) as usize,
    };
    let mut payload = Payload::default();
    for (number, position) in interleaving() {
        let sent = symbol(state_before(number), state_before(number + 1));
        set_field(&mut payload, position, 4, sent);
    }
    payload
}
