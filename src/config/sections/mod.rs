//! The tables of the main file: one reader for each.

pub(super) mod areas;
pub(super) mod gateway;
pub(super) mod groups;
pub(super) mod http;
pub(super) mod links;
pub(super) mod peers;
mod pem;
pub(super) mod store;
pub(super) mod tuning;
pub(super) mod users;
