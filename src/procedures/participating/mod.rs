//! The participating role, for the gateway's radios and the SIP clients that it serves.

mod clients;
mod doubt;
mod exchange;
mod notification;
mod origination;
mod position;
mod radio;
mod receipt;
mod relay;
mod retry;
mod uplink;
mod upstream;

pub(super) use exchange::Exchange;
pub(super) use relay::Relay;
pub(super) use uplink::UplinkRequest;
pub(super) use upstream::Upstream;
