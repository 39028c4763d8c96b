//! The whole gateway as one state machine without I/O.

use iwf_adapters::{Health, Outcome, RadioEvent, Ticket};

/// What a running link tells the gateway.
#[derive(Debug, Clone, PartialEq)]
pub enum LinkReport {
    Event(RadioEvent),
    Done(Ticket, Outcome),
    Health(Health),
}
