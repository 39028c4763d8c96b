//! The slots of all the repeaters behind one link or in one trace.

use std::time::Duration;

use super::recent::Recent;
use super::slot::Envelope;
use super::{Burst, BurstKind, Reception, SlotDecoder};
use crate::{Counters, Decoder, Format, Framing, RadioEvent};

pub(crate) const BURST_FORMAT: Format = Format {
    name: "dmr-burst",
    framing: Framing::Frames,
    decoder: |_| FrameDecoder::boxed(read_burst, |_| Some(size_of::<Burst>())),
};

#[derive(Debug, Default)]
pub(super) struct Receiver {
    /// By site, slot and source, because a network can interleave two calls on one slot.
    slots: Recent<(u32, u8, Option<u32>), SlotDecoder>,
    pub(super) reception: Reception,
}

impl Receiver {
    /// The decoder for a burst that arrived this way, and where its results go.
    pub(super) fn slot(
        &mut self,
        site: u32,
        slot: u8,
        envelope: Option<Envelope>,
    ) -> (&mut SlotDecoder, &mut Reception) {
        let key = (site, slot, envelope.map(|envelope| envelope.addresses.source));
        let decoder = self.slots.remove(&key).unwrap_or_else(|| SlotDecoder::new(site, slot));
        let decoder = self.slots.insert(key, decoder);
        envelope.into_iter().for_each(|envelope| decoder.note_envelope(envelope));
        (decoder, &mut self.reception)
    }
}

/// Gives a frame to the receiver. `None` if it is malformed.
pub(super) type ReadFrame = fn(&mut Receiver, Option<Duration>, &[u8]) -> Option<()>;

type FrameLength = fn(&[u8]) -> Option<usize>;

/// Where the next frame begins, `least` bytes or more into `bytes`.
pub(super) fn next_start(
    bytes: &[u8],
    least: usize,
    is_start: impl Fn(&[u8]) -> bool,
) -> Option<usize> {
    (least..bytes.len()).find(|at| is_start(&bytes[*at..]))
}

/// Reads a trace in any of the DMR formats.
pub(super) struct FrameDecoder {
    receiver: Receiver,
    read: ReadFrame,
    length: FrameLength,
}

impl FrameDecoder {
    pub(super) fn boxed(read: ReadFrame, length: FrameLength) -> Box<dyn Decoder> {
        Box::new(Self { receiver: Receiver::default(), read, length })
    }
}

impl Decoder for FrameDecoder {
    fn feed(&mut self, at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        self.receiver.reception.counters.frames += 1;
        if (self.read)(&mut self.receiver, at, bytes).is_none() {
            self.receiver.reception.reject();
        }
        events.append(&mut self.receiver.reception.events);
    }

    fn frame_length(&self, bytes: &[u8]) -> Option<usize> {
        (self.length)(bytes)
    }

    fn counters(&self) -> Counters {
        self.receiver.reception.counters
    }
}

fn read_burst(receiver: &mut Receiver, at: Option<Duration>, bytes: &[u8]) -> Option<()> {
    let (slot, out) = receiver.slot(0, 0, None);
    slot.receive(at, BurstKind::Unstated, bytes.try_into().ok()?, out);
    Some(())
}
