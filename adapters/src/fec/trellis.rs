//! The trellis codes of DMR and P25, which differ only in their tables.

use super::bits::{field, set_field};

const SYMBOLS: usize = 49;

/// 49 interleaved symbols of four bits.
pub(crate) type Coded = [u8; 25];

/// By state, a hex digit for each value of the next data bits: the symbol sent. Those bits become
/// the next state.
pub(crate) struct Trellis<const STATES: usize, const BYTES: usize>(pub(crate) [u32; STATES]);

/// Each symbol's number, with its first bit's position.
fn interleaving() -> impl Iterator<Item = (usize, usize)> {
    (0..4).flat_map(|first| (first..SYMBOLS).step_by(4)).zip((0..).step_by(4))
}

impl<const STATES: usize, const BYTES: usize> Trellis<STATES, BYTES> {
    const DATA_BITS: usize = STATES.ilog2() as usize;

    fn symbol(&self, state: usize, data: usize) -> u32 {
        self.0[state] >> (4 * (STATES - 1 - data)) & 0xF
    }

    /// The likeliest data, and how many bits were wrong if so.
    pub(crate) fn decode(&self, coded: &Coded) -> ([u8; BYTES], u32) {
        let mut received = [0; SYMBOLS];
        for (number, position) in interleaving() {
            received[number] = field(coded, position, 4);
        }
        let mut costs = [u32::from(u16::MAX); STATES];
        costs[0] = 0;
        let predecessors = received.map(|received| {
            let best: [(u32, usize); STATES] = std::array::from_fn(|next| {
                let cost =
                    |state| (self.symbol(state, next) ^ received).count_ones() + costs[state];
                (1..STATES).fold((cost(0), 0), |best, state| best.min((cost(state), state)))
            });
            costs = best.map(|(cost, _)| cost);
            best.map(|(_, state)| state)
        });
        // The last symbol returns the encoder to state 0.
        let (mut data, mut state) = ([0; BYTES], 0);
        for number in (1..SYMBOLS).rev() {
            state = predecessors[number][state];
            set_field(&mut data, Self::DATA_BITS * (number - 1), Self::DATA_BITS, state as u32);
        }
        (data, costs[0])
    }

    pub(crate) fn encode(&self, data: &[u8; BYTES]) -> Coded {
        let state_before = |number: usize| match number {
            0 | SYMBOLS => 0,
            _ => field(data, Self::DATA_BITS * (number - 1), Self::DATA_BITS) as usize,
        };
        let mut coded = Coded::default();
        for (number, position) in interleaving() {
            let sent = self.symbol(state_before(number), state_before(number + 1));
            set_field(&mut coded, position, 4, sent);
        }
        coded
    }
}
