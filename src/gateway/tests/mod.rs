//! The whole gateway on virtual time, one procedure to a file.

mod affiliation;
mod air;
mod areas;
mod calls;
mod cancel;
mod clients;
mod controlling;
mod corpus;
mod durability;
mod limits;
#[path = "../../../tests/e2e/support/message.rs"]
mod message;
mod origination;
mod overtaking;
mod peers;
mod phrases;
mod receipts;
mod requests;
mod rig;
mod site;
mod standby;
mod upstream;

use iwf_adapters::{Cause, Command, Destination, EventKind, Outcome, Position, Talkgroup};

use self::message::{INFO, Message, alert_body, info, notification_body};
use self::phrases::*;
use self::rig::*;
use self::site::*;
use crate::procedures::{Action, AlertState};
