//! An MCPTT system and radios on loopback sockets, for the demo.
//!
//! They know the gateway only by what it sends them, and share none of its procedures.

mod air;
mod system;
mod tetra;

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr};

use iwf_adapters::RadioEvent;
use iwf_adapters::tetra::radio::Transmission;

pub use self::air::{AUDIO_RATE_HZ, AudioChannel, Repeater};
pub use self::system::{Alert, Deed, McpttSystem};
pub use self::tetra::SerialServer;
use crate::identity::UserId;

type Fault = Box<dyn Error + Send + Sync>;

const FREE_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// Something that came from the gateway over a socket.
#[derive(Debug, Clone, PartialEq)]
pub enum Seen {
    /// An alert or a cancel, for one of the MCPTT system's groups.
    Request(Alert),
    /// A notification for one of the MCPTT system's users.
    Notification(UserId, Alert),
    /// A receipt for one of the MCPTT system's users.
    Receipt(UserId),
    /// The gateway answered the MCPTT system with a 2xx.
    Accepted(Deed),
    Refused(Deed, String),
    /// A DMR or MDC-1200 transmission.
    Air(RadioEvent),
    Tetra(Transmission),
    TetraSetUp,
}

pub struct Simulator {
    pub mcptt: McpttSystem,
    pub dmr: Repeater,
    pub tetra: SerialServer,
    pub analog: AudioChannel,
}

impl Simulator {
    /// Opens free ports. The MCPTT system serves `domain`, and the gateway `gateway_domain`.
    pub async fn bind(domain: &str, gateway_domain: &str) -> Result<Self, Fault> {
        Ok(Self {
            mcptt: McpttSystem::bind(domain, gateway_domain)?,
            dmr: Repeater::bind().await?,
            tetra: SerialServer::bind().await?,
            analog: AudioChannel::bind().await?,
        })
    }

    /// It is safe to cancel. The simulator runs only while this is being awaited.
    pub async fn next(&mut self) -> Seen {
        tokio::select! {
            biased;
            seen = self.mcptt.next() => seen,
            event = self.dmr.air.next() => Seen::Air(event),
            seen = self.tetra.next() => seen,
            event = self.analog.air.next() => Seen::Air(event),
        }
    }
}
