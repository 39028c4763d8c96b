//! Who takes part, and the settings that a seed chooses.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fastrand::Rng;
use iwf_adapters::{Talkgroup, Technology, UnitId};

use super::Sabotage;
use crate::config::{self, Config};
use crate::identity::{GroupId, LinkName, UserId};

pub const REPEAT_WINDOW: Duration = Duration::from_secs(10);
const SPARE_PORT: u16 = 5071;
/// The gateway's own ID on the air.
pub const RESERVED_UNIT: u32 = 109_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Who {
    Radio1,
    Radio2,
    /// A radio on a talkgroup that no group has.
    Stray,
    /// A SIP client that the gateway serves.
    Console,
    Gateway,
    /// A member of the gateway's group who affiliates, and forgets all when the peer restarts.
    Bob,
    /// A member who is affiliated by provisioning.
    Carol,
    /// A user of the peer's groups.
    Dave,
    Dispatcher,
    Unknown,
}

static USERS: LazyLock<[(Who, UserId); 10]> = LazyLock::new(|| {
    [
        (Who::Radio1, "sip:dmr-101@iwf.example.org"),
        (Who::Radio2, "sip:dmr-102@iwf.example.org"),
        (Who::Stray, "sip:dmr-103@iwf.example.org"),
        (Who::Console, "sip:console@iwf.example.org"),
        (Who::Gateway, "sip:gateway@iwf.example.org"),
        (Who::Bob, "sip:bob@mc.example.org"),
        (Who::Carol, "sip:carol@mc.example.org"),
        (Who::Dave, "sip:dave@mc.example.org"),
        (Who::Dispatcher, "sip:dispatcher@mc.example.org"),
        (Who::Unknown, "sip:unknown@example.org"),
    ]
    .map(|(who, id)| (who, id.parse().unwrap()))
});

impl Who {
    pub fn id(self) -> UserId {
        USERS[self as usize].1.clone()
    }

    pub fn with_id(id: &str) -> Self {
        USERS.iter().find(|(_, own)| own.as_str() == id).map_or(Self::Unknown, |(who, _)| *who)
    }

    pub fn named_in(text: &str) -> Self {
        let named = USERS.iter().find(|(_, id)| text.contains(id.short()));
        named.map_or(Self::Unknown, |(who, _)| *who)
    }

    pub fn is_radio(self) -> bool {
        self <= Self::Stray
    }

    pub fn is_gateways(self) -> bool {
        self <= Self::Gateway
    }

    pub fn unit(self) -> UnitId {
        UnitId::new(Technology::Dmr, 101 + self as u32)
    }

    pub fn with_unit(unit: UnitId) -> Self {
        let radios = [Self::Radio1, Self::Radio2, Self::Stray];
        radios.into_iter().find(|radio| radio.unit() == unit).unwrap_or(Self::Unknown)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    Fire,
    /// The peer's second group, which it may ignore or refuse.
    Ems,
    Own,
    Unmapped,
}

static GROUPS: LazyLock<[GroupId; 3]> = LazyLock::new(|| {
    ["sip:fire@mc.example.org", "sip:ems@mc.example.org", "sip:own@iwf.example.org"]
        .map(|id| id.parse().unwrap())
});

impl Group {
    pub const ALL: [Self; 4] = [Self::Fire, Self::Ems, Self::Own, Self::Unmapped];

    pub fn id(self) -> GroupId {
        GROUPS[self as usize].clone()
    }

    pub fn with_id(id: Option<&str>) -> Self {
        let place = GROUPS.iter().position(|own| Some(own.as_str()) == id);
        place.map_or(Self::Unmapped, |place| Self::ALL[place])
    }

    pub fn talkgroup(self) -> Talkgroup {
        Talkgroup(1 + self as u32)
    }

    pub fn on(talkgroup: Option<Talkgroup>) -> Self {
        let mapped = Self::ALL.into_iter().find(|group| Some(group.talkgroup()) == talkgroup);
        mapped.unwrap_or(Self::Unmapped)
    }

    pub fn is_peers(self) -> bool {
        self <= Self::Ems
    }
}

/// One user on one group: what an alert is about.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub user: Who,
    pub group: Group,
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}/{:?}", self.user, self.group)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Site {
    North,
    South,
}

impl Site {
    pub const ALL: [Self; 2] = [Self::North, Self::South];

    pub fn link(self) -> LinkName {
        ["north", "south"][self as usize].parse().unwrap()
    }

    pub fn of(link: &LinkName) -> Self {
        if link.as_str() == "north" { Self::North } else { Self::South }
    }
}

/// Something with a SIP address. The value is its port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Node {
    Gateway = 5060,
    Peer = 5070,
    Console = 5080,
}

impl Node {
    pub fn address(self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self as u16).into()
    }

    pub fn at(address: SocketAddr) -> Self {
        let nodes = [Self::Gateway, Self::Peer, Self::Console];
        let is_spare = |node: Self| node == Self::Peer && address.port() == SPARE_PORT;
        nodes.into_iter().find(|node| node.address() == address || is_spare(*node)).unwrap()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Receipts {
    WithGroup,
    WithoutGroup,
    /// The gateway is set to `confirmation = "2xx"`.
    Never,
}

/// What the peer does with an alert on [`Group::Ems`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reception {
    Takes,
    /// It answers 200 and does nothing.
    Ignores,
    Refuses,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Variant {
    pub receipts: Receipts,
    pub ems: Reception,
    pub affiliates_each_radio: bool,
    /// The peer has a second address.
    pub has_spare_hop: bool,
    /// The south link is set to `acknowledge = "stored"`.
    pub south_acknowledges_stored: bool,
}

impl Variant {
    pub fn choose(random: &mut Rng) -> Self {
        use {Receipts::*, Reception::*};
        let receipts = random.choice([WithGroup, WithoutGroup, WithoutGroup, Never]).unwrap();
        let ems = match random.choice([Takes, Takes, Ignores, Ignores, Refuses]).unwrap() {
            // To trust the 2xx of such a server is the mistake that receipts prevent.
            Ignores if receipts == Never => Takes,
            ems => ems,
        };
        let (affiliates_each_radio, south_acknowledges_stored) =
            (random.u8(..3) == 0, random.u8(..3) == 0);
        let has_spare_hop = random.u8(..4) == 0;
        Self { receipts, ems, affiliates_each_radio, has_spare_hop, south_acknowledges_stored }
    }

    pub fn reception(self, group: Group) -> Reception {
        if group == Group::Ems { self.ems } else { Reception::Takes }
    }

    pub fn config(self, sabotage: Option<Sabotage>) -> Arc<Config> {
        let trusts_2xx = self.receipts == Receipts::Never || sabotage == Some(Sabotage::Trusts2xx);
        let confirmation = if trusts_2xx { "2xx" } else { "receipt" };
        let affiliation = if self.affiliates_each_radio { "per-radio" } else { "gateway" };
        let acknowledge = if self.south_acknowledges_stored { "stored" } else { "delivered" };
        let spare = self.has_spare_hop.then(|| format!(", 'udp:127.0.0.1:{SPARE_PORT}'"));
        let spare = spare.unwrap_or_default();
        let window =
            if sabotage == Some(Sabotage::MergesNoRepeats) { 1 } else { REPEAT_WINDOW.as_secs() };
        let text = format!(
            r#"
            gateway.domain = "iwf.example.org"
            sip.listen = ["udp:127.0.0.1:5060"]
            timers.repeat_window = "{window}s"
            user_defaults = {{ allow_alert = true, allow_cancel_alert = true }}
            user = [{{ id = "sip:console@iwf.example.org", address = "udp:127.0.0.1:5080" }}]

            [[peer]]
            name = "county"
            domain = "mc.example.org"
            address = ["udp:127.0.0.1:5070"{spare}]
            confirmation = "{confirmation}"
            affiliation = "{affiliation}"

            [[link]]
            name = "north"
            kind = "dmr-homebrew"
            role = "direct"
            listen = "127.0.0.1:62031"
            remote = "127.0.0.1:62032"
            unit_id = {RESERVED_UNIT}

            [[link]]
            name = "south"
            kind = "dmr-homebrew"
            role = "direct"
            listen = "127.0.0.1:62033"
            remote = "127.0.0.1:62034"
            unit_id = {RESERVED_UNIT}
            acknowledge = "{acknowledge}"

            [[group]]
            id = "sip:fire@mc.example.org"
            talkgroups = [{{ link = "north", id = 1 }}, {{ link = "south", id = 1 }}]

            [[group]]
            id = "sip:ems@mc.example.org"
            talkgroups = [{{ link = "north", id = 2 }}, {{ link = "south", id = 2 }}]

            [[group]]
            id = "sip:own@iwf.example.org"
            talkgroups = [{{ link = "north", id = 3 }}, {{ link = "south", id = 3 }}]
            members = ["sip:bob@mc.example.org", "sip:carol@mc.example.org", "sip:console@iwf.example.org"]
            affiliated = ["sip:carol@mc.example.org"]
            "#
        );
        Arc::new(config::parse(&text, Path::new("simulation.toml")).unwrap())
    }
}
