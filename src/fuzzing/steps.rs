//! An input as a sequence of steps, and the virtual time on which they are played.

use std::time::{Duration, Instant};

use memchr::memmem;

/// A mark, not a length, so that a step can grow without spoiling those after it.
const SEPARATOR: &[u8] = b"\xF7|\xF7";

/// The first byte of each step chooses one of `kinds`.
pub fn split<'a, Kind: Copy>(
    input: &'a [u8],
    kinds: &'a [Kind],
) -> impl Iterator<Item = (Kind, &'a [u8])> {
    let mut start = 0;
    memmem::find_iter(input, SEPARATOR).chain([input.len()]).filter_map(move |end| {
        let step = &input[std::mem::replace(&mut start, end + SEPARATOR.len())..end];
        let (kind, bytes) = step.split_first()?;
        Some((kinds[usize::from(*kind) % kinds.len()], bytes))
    })
}

pub fn join<Kind: PartialEq>(steps: &[(Kind, &[u8])], kinds: &[Kind]) -> Vec<u8> {
    let step = |(kind, bytes): &(Kind, &[u8])| {
        let number = kinds.iter().position(|known| known == kind).expect("not in `kinds`");
        [&[number as u8], *bytes].concat()
    };
    steps.iter().map(step).collect::<Vec<_>>().join(SEPARATOR)
}

/// The first bytes of a step, and zeros for any that it lacks.
pub fn arguments<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or_default())
}

/// Up to 65 seconds.
pub fn duration(bytes: &[u8]) -> Duration {
    let [root] = arguments(bytes).map(u64::from);
    Duration::from_millis(root * root)
}

/// A state machine with a clock.
pub trait Timed {
    fn clock(&mut self) -> &mut Instant;
    fn deadline(&self) -> Option<Instant>;
    fn time_out(&mut self);

    /// Stops at each deadline. One that never moves would keep the real loop spinning.
    fn wait(&mut self, duration: Duration) {
        let (end, mut without_moving) = (*self.clock() + duration, 0);
        while let Some(deadline) = self.deadline().filter(|deadline| *deadline <= end) {
            let now = self.clock();
            without_moving = if deadline > *now { 0 } else { without_moving + 1 };
            assert!(without_moving < 1000, "the deadline does not move");
            *now = deadline.max(*now);
            self.time_out();
        }
        *self.clock() = end;
    }
}
