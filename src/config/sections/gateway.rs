//! `[gateway]` and `[sip]`.

use std::net::{Ipv4Addr, SocketAddr};

use iwf_adapters::Settings;

use super::pem;
use super::tuning::SHORTEST_TIMER;
use crate::config::faults::{Place, Report};
use crate::config::names::{Protocol, Resources};
use crate::config::table::Table;
use crate::config::values::{self, YEAR};
use crate::config::{GatewaySettings, SipSettings};
use crate::identity::Psi;
use crate::sip::{Listener, NextHop, TlsFiles, Transport};

const ADD_CERTIFICATES: &str = "add `certificate`, `key` and `trusted` to [sip]";

pub fn read(root: &mut Table) -> Option<GatewaySettings> {
    if !root.has("gateway") {
        let remedy = "add [gateway] with domain = \"iwf.example.org\"";
        root.fault("gateway", "there is no [gateway] table", remedy);
    }
    root.table("gateway", |gateway| {
        gateway.require("domain", "\"iwf.example.org\"");
        let domain = gateway.parsed_with("domain", values::host);
        let organization = gateway.label("organization");
        let data_dir = gateway.directory("data_dir").unwrap_or_else(|| gateway.resolve("data"));
        let retention = gateway.duration_in("retention", SHORTEST_TIMER..=YEAR * 100);
        let domain = domain?;
        let id = format!("sip:gateway@{domain}").parse().ok()?;
        Some(GatewaySettings { domain, id, organization, data_dir, retention })
    })?
}

/// `[sip]`, and what the checks of next hops need from it even after a fault.
#[derive(Default)]
pub struct Sip {
    pub settings: Option<SipSettings>,
    /// Absent after a fault in the list.
    listen: Option<Vec<Listener>>,
    lacks_certificates: bool,
}

impl Sip {
    /// Reports a next hop that the gateway has no way to reach.
    pub fn check_hop(&self, hop: &NextHop, place: &Place, report: &Report) {
        if hop.transport() == Transport::Tls {
            self.require_certificates(&hop.to_string(), place, report);
        }
        let Some(listen) = &self.listen else { return };
        let serves_udp = |listener: &Listener| {
            let is_same_family =
                hop.ip().is_none_or(|ip| ip.is_ipv4() == listener.address.is_ipv4());
            listener.transport == Transport::Udp && is_same_family
        };
        let is_itself =
            |listener: &Listener| NextHop::new(listener.transport, listener.address) == *hop;
        if hop.transport() == Transport::Udp && !listen.iter().any(serves_udp) {
            let remedy = "add a udp: address of the same IP version to `listen` in [sip]";
            report.fault(place, format!("there is no UDP socket to send to {hop} from"), remedy);
        } else if listen.iter().any(is_itself) {
            let problem = format!("{hop} is where the gateway itself listens");
            report.fault(place, problem, "give the far end's address");
        } else if hop.ip().is_some_and(|ip| !ip.is_loopback())
            && listen.iter().all(|listener| listener.address.ip().is_loopback())
        {
            let problem = format!("{hop} cannot reach a gateway that listens only on loopback");
            report.note(place, problem, "put this machine's address in `listen` in [sip]");
        }
    }

    pub fn require_certificates(&self, what: &str, place: &Place, report: &Report) {
        if self.lacks_certificates {
            report.fault(place, format!("{what} needs certificates"), ADD_CERTIFICATES);
        }
    }
}

pub fn read_sip(root: &mut Table, domain: Option<&str>, resources: &mut Resources) -> Sip {
    if !root.has("sip") && root.misspells("sip") {
        return Sip::default();
    }
    root.table_or_empty("sip", |sip| {
        let listen = listeners(sip, resources);
        let advertise = sip.parsed_with("advertise", values::host);
        let participating_psi = psi(sip, "participating_psi", "participating", domain);
        let controlling_psi = psi(sip, "controlling_psi", "controlling", domain);
        let tls = tls_files(sip);
        let listens_on_tls = listen.iter().flatten().any(|on| on.transport == Transport::Tls);
        let has_certificates = sip.has("certificate") || sip.has("key") || sip.has("trusted");
        if listens_on_tls && !has_certificates {
            sip.fault("listen", "a tls: listener needs certificates", ADD_CERTIFICATES);
        }
        let settings =
            participating_psi.zip(controlling_psi).map(|(participating_psi, controlling_psi)| {
                let listen = listen.clone().unwrap_or_default();
                SipSettings { listen, advertise, participating_psi, controlling_psi, tls }
            });
        Sip { settings, listen, lacks_certificates: !has_certificates && !listens_on_tls }
    })
    .unwrap_or_default()
}

fn listeners(sip: &mut Table, resources: &mut Resources) -> Option<Vec<Listener>> {
    let listen = if sip.has("listen") {
        sip.require_items("listen", "[\"udp:127.0.0.1:5060\"]");
        sip.list("listen", str::parse::<Listener>)?
    } else {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 5060));
        [Transport::Udp, Transport::Tcp]
            .map(|transport| (Listener { transport, address }, sip.place()))
            .into()
    };
    for (listener, place) in &listen {
        let protocol = if listener.transport.is_reliable() { Protocol::Tcp } else { Protocol::Udp };
        resources.listen(protocol, listener.address, place, sip.report);
    }
    let is_sound = !sip.has_faults() && !sip.misspells("listen");
    is_sound.then(|| listen.into_iter().map(|(listener, _)| listener).collect())
}

fn tls_files(sip: &mut Table) -> Option<TlsFiles> {
    let keys =
        [("certificate", "\"gateway.crt\""), ("key", "\"gateway.key\""), ("trusted", "\"ca.crt\"")];
    sip.require_together(&keys);
    let (own, trusted) = (pem::certificate_and_key(sip), pem::certificates(sip, "trusted"));
    let (certificate, key) = own?;
    Some(TlsFiles { certificate, key, trusted: trusted? })
}

/// The PSI at `key`, or else `sip:USER@DOMAIN`.
pub fn psi(table: &mut Table, key: &'static str, user: &str, domain: Option<&str>) -> Option<Psi> {
    table.parsed(key).or_else(|| format!("sip:{user}@{}", domain?).parse().ok())
}
