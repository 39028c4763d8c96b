//! A network of DMR repeaters behind one direct Homebrew link.

use std::net::{SocketAddr, UdpSocket};

use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{Channel, Talkgroup, UnitNumber};

use crate::Outcome;

pub const FIRST_UNIT: u32 = 1_000_000;
/// A slot carries 16 acknowledgements a second, so a high rate of alerts needs many sites.
const SITES: u32 = 100;

/// What the gateway transmits is left unread, and the system drops it.
pub struct Repeaters(UdpSocket);

fn radio(unit: u32) -> Radio {
    Radio::on(UnitNumber(unit), Channel { site: 1 + unit % SITES, slot: 2, access_code: 1 })
}

pub fn alarm(unit: u32, talkgroup: u32) -> Vec<u8> {
    radio(unit).alarm(Talkgroup(talkgroup))
}

pub fn call(unit: u32, call: &Call) -> Vec<Vec<u8>> {
    radio(unit).call(call)
}

impl Repeaters {
    pub fn bind() -> Outcome<Self> {
        Ok(Self(UdpSocket::bind("127.0.0.1:0")?))
    }

    pub fn settings(&self) -> Outcome<String> {
        Ok(format!(
            "[[link]]\nname = 'site'\nkind = 'dmr-homebrew'\nlisten = '127.0.0.1:0'\n\
             remote = '{}'\nunit_id = 109000\n",
            self.0.local_addr()?
        ))
    }

    pub fn connect(&self, link: SocketAddr) -> Outcome {
        Ok(self.0.connect(link)?)
    }

    pub fn send(&self, frame: &[u8]) -> Outcome {
        self.0.send(frame)?;
        Ok(())
    }
}
