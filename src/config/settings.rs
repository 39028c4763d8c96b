//! The checked configuration, as plain values.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use iwf_adapters::{LinkPlan, UnitId};

use super::{Directory, Timers};
use crate::geometry::Shape;
use crate::identity::{GroupId, LinkName, PeerName, Psi, UserId};
use crate::mcptt::Booleans;
use crate::sip::{Listener, NextHop, TlsFiles};

#[derive(Debug)]
pub struct Config {
    pub gateway: GatewaySettings,
    pub sip: SipSettings,
    pub http: Option<HttpSettings>,
    pub operators: Vec<Operator>,
    pub webhooks: Vec<Webhook>,
    pub timers: Timers,
    pub positions: PositionSettings,
    pub calls: CallSettings,
    pub limits: LimitSettings,
    /// Without it, the store is SQLite in the data folder.
    pub store: Option<StoreSettings>,
    pub peers: Vec<Peer>,
    pub links: Vec<LinkSettings>,
    pub areas: Vec<Area>,
    pub directory: Directory,
}

#[derive(Debug, Clone, PartialEq)]
pub struct GatewaySettings {
    /// In lower case.
    pub domain: String,
    /// `sip:gateway@DOMAIN`: the gateway's own MCPTT ID.
    pub id: UserId,
    pub organization: Option<String>,
    pub data_dir: PathBuf,
    /// How long closed alerts and their audit trail are kept. Without it, for ever.
    pub retention: Option<Duration>,
}

/// A PostgreSQL store, which the gateways of one set share.
#[derive(Debug, Clone, PartialEq)]
pub struct StoreSettings {
    /// Its `Debug` form leaves out the password.
    pub connection: tokio_postgres::Config,
    /// The set's name, in lower case.
    pub name: String,
    /// What the set's other gateways call this one.
    pub node: Option<String>,
    pub lease: Duration,
    /// The authorities that vouch for the server. Without it, the system's.
    pub trusted: Option<PathBuf>,
    /// The gateway's certificate and key, for a server that asks for one.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SipSettings {
    pub listen: Vec<Listener>,
    /// The host to put in Via and Contact, where it is not the one listened on.
    pub advertise: Option<String>,
    pub participating_psi: Psi,
    pub controlling_psi: Psi,
    pub tls: Option<TlsFiles>,
}

impl SipSettings {
    pub fn psi(&self, is_controlling: bool) -> &Psi {
        if is_controlling { &self.controlling_psi } else { &self.participating_psi }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LimitSettings {
    /// From each peer or served client. Beyond it the gateway counts as overloaded.
    pub requests_per_second: u32,
    /// Whether alerts pass under overload.
    pub admit_alerts: bool,
}

impl Default for LimitSettings {
    fn default() -> Self {
        Self { requests_per_second: 20_000, admit_alerts: true }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    pub tls: Option<HttpTls>,
    /// A template with `{z}`, `{x}` and `{y}`.
    pub tile_url: Option<String>,
    pub tile_attribution: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct HttpTls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// Text that must not reach a log.
#[derive(Clone)]
pub struct Secret(pub String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

#[derive(Debug, Clone)]
pub struct Operator {
    pub name: String,
    pub role: Role,
    pub token: Secret,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Dispatcher,
    Viewer,
}

#[derive(Debug, Clone)]
pub struct Webhook {
    pub url: String,
    /// The key that signs each request.
    pub secret: Secret,
    /// Certificates to trust besides the system's.
    pub trusted: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PositionSettings {
    /// How far a radio in emergency must move before its position is sent again.
    pub min_move_m: f64,
    /// How far outside an area a user must be to have left it.
    pub area_margin_m: f64,
    /// A fix that admits to a larger error than this moves nobody into or out of an area.
    pub area_accuracy_m: f64,
}

impl Default for PositionSettings {
    fn default() -> Self {
        Self { min_move_m: 25.0, area_margin_m: 30.0, area_accuracy_m: 250.0 }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct CallSettings {
    /// Where media is received. Without it, the address of the SIP listener that faces the member.
    pub media_address: Option<IpAddr>,
    pub media_ports: RangeInclusive<u16>,
    /// Resource-Priority values (RFC 8101).
    pub emergency_priority: String,
    pub imminent_peril_priority: String,
    pub normal_priority: String,
}

impl Default for CallSettings {
    fn default() -> Self {
        Self {
            media_address: None,
            media_ports: 20_000..=20_999,
            emergency_priority: "mcpttp.15".to_owned(),
            imminent_peril_priority: "mcpttp.10".to_owned(),
            normal_priority: "mcpttp.0".to_owned(),
        }
    }
}

/// Another MCPTT system.
#[derive(Debug, Clone, PartialEq)]
pub struct Peer {
    pub name: PeerName,
    /// In lower case, and never empty.
    pub domains: Vec<String>,
    /// In order of preference, and never empty.
    pub addresses: Vec<NextHop>,
    /// Who may speak for the peer. When empty, the hosts of `addresses`.
    pub sources: Vec<IpNet>,
    /// The name in the peer's TLS certificate. When set, nothing else speaks for the peer.
    pub certificate_name: Option<String>,
    pub controlling_psi: Psi,
    pub participating_psi: Psi,
    pub confirmation: Confirmation,
    pub booleans: Booleans,
    pub asserted_identity: AssertedIdentity,
    pub affiliation: AffiliationModel,
}

/// What shows that a peer has an alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Confirmation {
    Receipt,
    Response,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AssertedIdentity {
    Psi,
    User,
}

/// Who affiliates to a peer's groups (TS 23.283 10.6.2.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AffiliationModel {
    Gateway,
    PerRadio,
}

#[derive(Debug, Clone)]
pub struct LinkSettings {
    pub name: LinkName,
    pub kind: &'static str,
    pub plan: LinkPlan,
    pub default_group: Option<GroupId>,
    pub acknowledge: Acknowledge,
    /// Overrides `sip:{technology}-{unit}@{domain}`.
    pub identity: Option<IdentityTemplate>,
    pub recording: Option<Recording>,
    /// Differs whenever a setting that the open link depends on does, so that a reload reopens it.
    pub fingerprint: [u8; 32],
}

/// When a radio is told that its alarm was received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Acknowledge {
    Delivered,
    Stored,
    Never,
}

/// An MCPTT ID in which `{technology}`, `{unit}` and `{domain}` stand for a radio's.
#[derive(Debug, Clone, PartialEq)]
pub struct IdentityTemplate(pub String);

impl IdentityTemplate {
    pub fn fill(&self, unit: UnitId, domain: &str) -> Option<UserId> {
        let named = self.0.replace("{technology}", unit.technology.name());
        named.replace("{unit}", &unit.to_string()).replace("{domain}", domain).parse().ok()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    pub directory: PathBuf,
    pub file_bytes: u64,
    pub files: u32,
}

#[derive(Debug, Clone)]
pub struct Area {
    pub name: String,
    pub kind: AreaKind,
    pub group: GroupId,
    pub shape: Arc<Shape>,
    /// When either list has entries, the area applies only to those users and to radios on those links.
    pub users: Vec<UserId>,
    pub links: Vec<LinkName>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AreaKind {
    EmergencyAlert,
    Group,
}
