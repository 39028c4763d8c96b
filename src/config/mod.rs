//! Settings and provisioning, checked before anything starts.

mod directory;
mod faults;
mod flags;
mod load;
mod lookup;
mod names;
mod provisioning;
mod sections;
mod settings;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod timers;
mod values;

pub use directory::{AirGroup, Directory, Group, Permissions, SessionKind, User};

pub use load::{load, load_with_notes, parse};
pub use settings::{
    Acknowledge, AffiliationModel, Area, AreaKind, AssertedIdentity, CallSettings, Config,
    Confirmation, GatewaySettings, HttpSettings, HttpTls, IdentityTemplate, LimitSettings,
    LinkSettings, Operator, Peer, PositionSettings, Recording, Role, Secret, SipSettings,
    StoreSettings, Webhook,
};
pub use timers::Timers;
