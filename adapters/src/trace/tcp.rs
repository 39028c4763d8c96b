//! Putting captured TCP segments back in order, each byte once.

use std::collections::HashMap;

use super::{Flow, Item, Items, Piece};

const MOST_STREAMS: usize = 256;
/// Past either of these, a missing segment is taken as lost from the capture.
const EARLY_SEGMENTS: usize = 64;
const EARLY_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Streams {
    by_flow: HashMap<Flow, Stream>,
    segments: u64,
}

struct Stream {
    first: u32,
    next: u32,
    /// Segments that came before their turn.
    early: Vec<(u32, Piece)>,
    last_used: u64,
}

impl Streams {
    pub(super) fn add(&mut self, sequence: u32, opens: bool, piece: Piece, items: &mut Items) {
        // SYN takes one sequence number (RFC 9293 3.4).
        let sequence = sequence.wrapping_add(opens.into());
        let closed = match self.by_flow.get(&piece.flow) {
            Some(known) => (opens && known.first != sequence).then_some(piece.flow),
            // A keep-alive probe's number is one too low to start from.
            None if piece.bytes.is_empty() && !opens => return,
            None if self.by_flow.len() < MOST_STREAMS => None,
            None => self.by_flow.iter().min_by_key(|(_, s)| s.last_used).map(|(flow, _)| *flow),
        };
        if let Some(mut stream) = closed.and_then(|flow| self.by_flow.remove(&flow)) {
            stream.release(items, |_| true);
        }
        let new = Stream { first: sequence, next: sequence, early: Vec::new(), last_used: 0 };
        let stream = self.by_flow.entry(piece.flow).or_insert(new);
        self.segments += 1;
        stream.last_used = self.segments;
        if !piece.bytes.is_empty() {
            stream.early.push((sequence, piece));
        }
        stream.release(items, |early| {
            let bytes: usize = early.iter().map(|(_, piece)| piece.bytes.len()).sum();
            early.len() > EARLY_SEGMENTS || bytes > EARLY_BYTES
        });
    }

    pub(super) fn finish(&mut self, items: &mut Items) {
        let mut streams: Vec<Stream> = std::mem::take(&mut self.by_flow).into_values().collect();
        streams.sort_by_key(|stream| stream.last_used);
        streams.iter_mut().for_each(|stream| stream.release(items, |_| true));
    }
}

impl Stream {
    /// Yields what is in order, and passes over a gap for as long as `gives_up` says.
    fn release(&mut self, items: &mut Items, gives_up: impl Fn(&[(u32, Piece)]) -> bool) {
        loop {
            let leads = self.early.iter().map(|(start, _)| start.wrapping_sub(self.next) as i32);
            let Some((lead, index)) = leads.zip(0..).min() else { return };
            if lead > 0 && !gives_up(&self.early) {
                return;
            }
            let (start, mut piece) = self.early.swap_remove(index);
            let end = start.wrapping_add(piece.bytes.len() as u32);
            if let Some(from) = piece.flow.from.filter(|_| lead > 0) {
                let damage = format!("{lead} bytes from {from} are missing from the capture");
                items.push_back(Item::Damage(damage));
            }
            let repeated = lead.min(0).unsigned_abs() as usize;
            if repeated < piece.bytes.len() {
                piece.bytes.drain(..repeated);
                self.next = end;
                items.push_back(Item::Piece(piece));
            }
        }
    }
}
