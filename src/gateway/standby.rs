//! What a gateway does only as one of a set that shares a store.

use iwf_adapters::RadioEvent;
use jiff::Timestamp;

use super::Gateway;
use super::gate::Batch;
use crate::identity::LinkName;
use crate::procedures::{Changes, Journalled};
use crate::sip::{Advertised, Endpoint, IncomingId, OutgoingResponse, Status};
use crate::time::Now;

/// A point in the sequence of commits.
#[derive(Debug, Clone, Copy)]
pub struct StoreMark(Batch);

impl Gateway {
    /// Forgets every alert and transaction, and gives the changes that were not yet stored.
    /// A standby then sends and stores nothing, and answers each request with 503.
    pub fn start_anew(
        &mut self,
        now: Now,
        advertised: Advertised,
        seeds: [u64; 2],
        is_standby: bool,
    ) -> Changes {
        let mut unstored = std::mem::take(&mut self.gate).all_unstored();
        unstored.append(self.procedures.take_changes());
        self.endpoint = Endpoint::new(seeds[0], advertised);
        self.procedures = self.procedures.successor(now, seeds[1]);
        self.is_standby = is_standby;
        unstored
    }

    pub fn handle_overheard(
        &mut self,
        now: Now,
        link: &LinkName,
        event: RadioEvent,
        at: Timestamp,
    ) {
        self.procedures.handle_overheard(now, link, event, at);
    }

    pub fn handle_journal(&mut self, now: Now, journalled: Journalled) {
        self.procedures.handle_journal(now, journalled);
    }

    /// The commit that the effects of the inputs so far wait for.
    pub fn store_mark(&mut self, now: Now) -> StoreMark {
        self.gate.collect(now, &mut self.procedures);
        StoreMark(self.gate.needed())
    }

    pub fn has_stored(&self, mark: StoreMark) -> bool {
        self.gate.committed() >= mark.0
    }

    pub(super) fn turn_away(&mut self, now: Now, id: IncomingId) {
        let response = OutgoingResponse::new(Status::SERVICE_UNAVAILABLE);
        let response = response.warning("this gateway is a standby").header("Retry-After", 1);
        self.endpoint.respond(now.instant, id, response);
    }

    pub(super) fn discard_work(&mut self) {
        while self.procedures.poll_effect().is_some() {}
        self.procedures.take_changes();
        self.procedures.write_log();
    }
}
