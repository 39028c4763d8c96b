//! When the rescue file must have the changes that the store lacks.
//!
//! From the store's failure until it has caught up, each change goes there before its effects do,
//! and before its commit. So the file is never older than the store.

use std::collections::VecDeque;

use super::gate::Batch;
use crate::procedures::Changes;

/// The file is written anew once it holds this many records more than twice what it must.
const SLACK: usize = 1000;

#[derive(Debug)]
pub enum Rescue {
    Replace(Changes),
    Append(Changes),
    Remove,
}

#[derive(Debug, Default)]
pub(super) struct Rescuer {
    /// While there is a file: the latest batch whose effects may have gone without its commit.
    until: Option<Batch>,
    records: usize,
    /// A write has failed, so there is nothing to append to.
    is_lost: bool,
    orders: VecDeque<Rescue>,
}

impl Rescuer {
    pub fn is_active(&self) -> bool {
        self.until.is_some()
    }

    /// Whether the file is missing, or has grown far beyond the `unstored` records.
    pub fn must_replace(&self, unstored: usize) -> bool {
        !self.is_active() || self.records > 2 * unstored + SLACK
    }

    pub fn replace(&mut self, unstored: Changes) {
        (self.records, self.is_lost) = (unstored.len(), false);
        self.orders = VecDeque::from([Rescue::Replace(unstored)]);
    }

    pub fn append(&mut self, changes: Changes) {
        self.records += changes.len();
        self.orders.extend((!self.is_lost).then_some(Rescue::Append(changes)));
    }

    pub fn note_lost(&mut self) {
        self.is_lost = true;
        self.orders.clear();
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub fn keep_until(&mut self, batch: Batch) {
        self.until = Some(batch);
    }

    pub fn note_committed(&mut self, batch: Batch) {
        if self.until.take_if(|until| *until <= batch).is_some() {
            self.orders = VecDeque::from([Rescue::Remove]);
        }
    }

    pub fn poll(&mut self) -> Option<Rescue> {
        self.orders.pop_front()
    }
}
