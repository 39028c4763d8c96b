//! Finds bursts in audio.
//!
//! A cheap test of every step finds what may be a sync. Each find is then measured coherently at
//! several clock rates, which also gives its polarity, and the best are followed through the block.

use super::block::{BLOCK_BITS, Packet, SYNC, SYNC_BITS};
use super::filter::{Filter, Phasor, RADIANS_PER_STEP, STEPS_PER_BIT};
use crate::Counters;
use crate::analog::audio::Audio;
use crate::health::Hearing;

/// Where the sync's bits differ from the ones before, which is the same in either polarity.
const SYNC_CHANGES: u64 = SYNC ^ SYNC >> 1;
const SYNC_CHANGES_MASK: u64 = (1 << (SYNC_BITS - 1)) - 1;
const MOST_WRONG_CHANGES: u32 = 10;
/// The share of the power that must lie in the sync's pattern. A clean sync has about 0.8, and
/// noise 1/40.
const LEAST_COHERENCE: f32 = 0.45;

/// The sender's clock may differ from ours by this many notches either way.
const CLOCK_NOTCHES: i8 = 6;
const CLOCK_NOTCH: f64 = 0.004;
/// The gains of the loop that follows the clock through a block.
const PHASE_GAIN: f64 = 0.08;
const RATE_GAIN: f64 = 0.002;

/// A burst is tried from this many of the places where its sync was found.
const TRIES: usize = 3;
const MOST_CANDIDATES: usize = 32;
/// From the end of a sync to the end of the slowest block.
const BLOCK_STEPS: u64 = (BLOCK_BITS * STEPS_PER_BIT) as u64 * 103 / 100;
const KEPT_STEPS: usize = 2048;

/// A sync that waits for its block.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    /// The step of its last bit.
    end: u64,
    steps_per_bit: f64,
    /// Turns the filter's output for a 1 into the number 1.
    correction: Phasor,
    coherence: f32,
}

#[derive(Debug, Clone)]
pub(super) struct Demodulator {
    filter: Filter,
    history: Vec<Phasor>,
    /// The newest step. It starts beyond the history, so that looking back is always possible.
    step: u64,
    /// For each step of a bit, whether each of the latest bits differed from the one before.
    changes: [u64; STEPS_PER_BIT],
    /// The oldest first.
    candidates: Vec<Candidate>,
    pub(super) counters: Counters,
    pub(super) hearing: Hearing,
}

impl Demodulator {
    pub(super) fn new() -> Self {
        Self {
            filter: Filter::new(),
            history: vec![Phasor::default(); KEPT_STEPS],
            step: KEPT_STEPS as u64,
            changes: [0; STEPS_PER_BIT],
            candidates: Vec::new(),
            counters: Counters::default(),
            hearing: Hearing::default(),
        }
    }

    pub(super) fn read(&mut self, audio: &Audio) -> Vec<Packet> {
        let outputs = self.filter.run(audio.rate_hz, &audio.samples);
        outputs.into_iter().filter_map(|output| self.advance(output)).collect()
    }

    pub(super) fn is_in_burst(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// Reads what has begun, as if silence followed.
    pub(super) fn finish(&mut self) -> Vec<Packet> {
        self.read(&Audio { rate_hz: 8000, samples: vec![0; 1000] })
    }

    fn at(&self, step: u64) -> Phasor {
        self.history[(step % KEPT_STEPS as u64) as usize]
    }

    /// The output between two steps, `offset` from `step`. Within a step only its carrier moves.
    fn between(&self, step: u64, offset: f64) -> Phasor {
        let nearest = offset.round();
        let turn = Phasor::polar(1.0, (offset - nearest) as f32 * RADIANS_PER_STEP);
        self.at(step.wrapping_add_signed(nearest as i64)) * turn
    }

    fn advance(&mut self, output: Phasor) -> Option<Packet> {
        self.step += 1;
        self.history[(self.step % KEPT_STEPS as u64) as usize] = output;
        let has_changed = (output * self.at(self.step - STEPS_PER_BIT as u64).conjugate()).re < 0.0;
        let changes = &mut self.changes[(self.step % STEPS_PER_BIT as u64) as usize];
        *changes = *changes << 1 | u64::from(has_changed);
        let wrong = ((*changes ^ SYNC_CHANGES) & SYNC_CHANGES_MASK).count_ones();
        if wrong <= MOST_WRONG_CHANGES && self.candidates.len() < MOST_CANDIDATES {
            let notches = -CLOCK_NOTCHES..=CLOCK_NOTCHES;
            let measured = notches.map(|notch| self.measure_sync(f64::from(notch) * CLOCK_NOTCH));
            let found = measured.filter(|candidate| candidate.coherence >= LEAST_COHERENCE);
            self.candidates.extend(found.max_by(|a, b| a.coherence.total_cmp(&b.coherence)));
        }
        let first = self.candidates.first()?.end;
        (self.step >= first + BLOCK_STEPS + STEPS_PER_BIT as u64).then(|| self.conclude(first))?
    }

    fn measure_sync(&self, clock_error: f64) -> Candidate {
        let steps_per_bit = STEPS_PER_BIT as f64 * (1.0 + clock_error);
        let (mut sum, mut power) = (Phasor::default(), f32::MIN_POSITIVE);
        for back in 0..SYNC_BITS {
            let output = self.between(self.step, -(back as f64) * steps_per_bit);
            sum = sum + output.scaled(if SYNC >> back & 1 == 1 { 1.0 } else { -1.0 });
            power += output.power();
        }
        Candidate {
            end: self.step,
            steps_per_bit,
            correction: sum.conjugate().scaled(SYNC_BITS as f32 / sum.power()),
            coherence: sum.power() / (power * SYNC_BITS as f32),
        }
    }

    /// Reads the burst whose sync was first found at `first`, and so reports it once.
    fn conclude(&mut self, first: u64) -> Option<Packet> {
        let is_same_sync =
            |candidate: &mut Candidate| candidate.end <= first + 2 * STEPS_PER_BIT as u64;
        let mut tries: Vec<Candidate> = self.candidates.extract_if(.., is_same_sync).collect();
        tries.sort_by(|a, b| b.coherence.total_cmp(&a.coherence));
        let read = tries.iter().take(TRIES).find_map(|sync| Packet::read(&self.follow(sync)));
        self.counters.frames += 1;
        self.hearing.record(read.is_some());
        let Some((packet, was_corrected)) = read else {
            self.counters.rejected += 1;
            return None;
        };
        self.counters.corrected += u64::from(was_corrected);
        // Whatever looked like a sync since then was this block's own bits.
        self.candidates.clear();
        Some(packet)
    }

    /// Samples each bit, from the middle of the sync, where its measurement is best. The carrier is
    /// locked to the bit clock, so its phase shows how late the sampling is.
    fn follow(&self, sync: &Candidate) -> [f32; BLOCK_BITS] {
        let run_in = SYNC_BITS / 2;
        let mut steps_per_bit = sync.steps_per_bit;
        let mut offset = -(run_in as f64) * steps_per_bit;
        let mut soft = [0.0; BLOCK_BITS];
        for n in 0..run_in + BLOCK_BITS {
            offset += steps_per_bit;
            let output = self.between(sync.end, offset) * sync.correction;
            // A click must not outweigh the bits around it.
            let value = output.re.clamp(-1.5, 1.5);
            let lateness = output.im.clamp(-1.5, 1.5) * value.clamp(-1.0, 1.0) / RADIANS_PER_STEP;
            offset -= PHASE_GAIN * f64::from(lateness);
            steps_per_bit -= RATE_GAIN * f64::from(lateness);
            if let Some(index) = n.checked_sub(run_in) {
                soft[index] = value;
            }
        }
        soft
    }
}
