//! SIP messages, transactions and dialogs, without I/O and without MCPTT.

mod body;
mod method;
mod status;
mod transport;

pub use body::Part;
pub use method::Method;
pub use status::Status;
pub use transport::{AddressError, Listener, NextHop, Source, TlsFiles, Transport};
