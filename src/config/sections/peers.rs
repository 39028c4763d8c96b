//! `[[peer]]`, and whose domain is whose.

use std::collections::HashMap;
use std::fmt::Display;

use iwf_adapters::Settings;

use super::gateway::{Sip, psi};
use crate::config::faults::{Place, Report};
use crate::config::names::Names;
use crate::config::table::Table;
use crate::config::{AffiliationModel, AssertedIdentity, Confirmation, Peer, values};
use crate::identity::{GroupId, PeerName};
use crate::mcptt::Booleans;
use crate::sip::{NextHop, Transport};

/// The system that an ID belongs to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Home {
    Gateway,
    Peer(PeerName),
    Nobody,
    /// A fault elsewhere hides the answer.
    Unknown,
}

impl Home {
    /// The problem and its remedy.
    pub fn nobody_has(id: &impl Display) -> (String, &'static str) {
        let remedy = "correct it, or give a [[peer]] its domain, or give its entry a `peer`";
        (format!("{id} is neither in the gateway's domain nor in a peer's"), remedy)
    }

    pub fn owner(self, group: &GroupId, place: &Place, report: &Report) -> Option<PeerName> {
        match self {
            Self::Peer(name) => return Some(name),
            Self::Nobody => {
                let (problem, remedy) = Self::nobody_has(group);
                report.fault(place, problem, remedy);
            }
            Self::Gateway | Self::Unknown => {}
        }
        None
    }
}

pub struct Peers {
    pub list: Vec<Peer>,
    pub own_domain: Option<String>,
    names: Names<PeerName>,
    homes: HashMap<String, Home>,
    /// False when a fault may have hidden a domain.
    complete: bool,
}

impl Peers {
    pub fn home(&self, domain: Option<&str>) -> Home {
        let otherwise = if self.complete { Home::Nobody } else { Home::Unknown };
        domain.and_then(|domain| self.homes.get(domain)).cloned().unwrap_or(otherwise)
    }

    /// The home of a group or a user, whose `peer` counts where the ID's domain does not say.
    pub fn read_home(&self, entry: &mut Table, domain: Option<&str>) -> Home {
        let home = self.home(domain);
        if !entry.has("peer") {
            return home;
        }
        let named = entry.parsed("peer");
        let named =
            named.filter(|name| self.names.check(name, &entry.place_of("peer"), entry.report));
        match (home, named.map(Home::Peer)) {
            (Home::Nobody | Home::Unknown, named) => named.unwrap_or(Home::Unknown),
            (home, named) => {
                if named.is_some_and(|named| named != home) {
                    entry.fault("peer", "the domain of `id` is not this peer's", "remove `peer`");
                }
                home
            }
        }
    }

    fn read_domains(
        &mut self,
        entry: &mut Table,
        name: Option<&PeerName>,
        used: &mut HashMap<String, Place>,
    ) -> Vec<String> {
        if !entry.has("domains") || entry.has("domain") {
            entry.require("domain", "\"mc.example.org\"");
        } else {
            entry.require_items("domains", "[\"mc.example.org\"]");
        }
        let first = entry
            .parsed_with("domain", values::host)
            .map(|domain| (domain, entry.place_of("domain")));
        let more = entry.list("domains", values::host).unwrap_or_default();
        let mut domains = Vec::new();
        for (domain, place) in first.into_iter().chain(more) {
            if self.own_domain.as_ref() == Some(&domain) {
                let problem = format!("{domain} is the gateway's own domain");
                entry.report.fault(
                    &place,
                    problem,
                    "give the gateway and each peer a domain of its own",
                );
            } else if !domains.contains(&domain)
                && entry.report.claim(
                    used,
                    domain.clone(),
                    &place,
                    format_args!("the domain {domain}"),
                )
            {
                self.homes.insert(domain.clone(), name.cloned().map_or(Home::Unknown, Home::Peer));
                domains.push(domain);
            }
        }
        self.complete &= !domains.is_empty() && !entry.has_faults();
        domains
    }
}

pub fn read(root: &mut Table, own_domain: Option<&str>, sip: &Sip) -> Peers {
    let own_domain = own_domain.map(str::to_owned);
    let mut peers = Peers {
        list: Vec::new(),
        names: Names::new(root, "peer"),
        homes: own_domain.iter().map(|domain| (domain.clone(), Home::Gateway)).collect(),
        complete: own_domain.is_some() && !root.misspells("peer"),
        own_domain,
    };
    let mut used = HashMap::new();
    peers.list = root.tables("peer", |entry| {
        let name = peers.names.declare(entry, "county");
        let domains = peers.read_domains(entry, name.as_ref(), &mut used);
        read_peer(entry, name, domains, sip)
    });
    peers
}

fn read_peer(
    entry: &mut Table,
    name: Option<PeerName>,
    domains: Vec<String>,
    sip: &Sip,
) -> Option<Peer> {
    let domain = domains.first().map(String::as_str);
    let (addresses, certificate_name) = read_hops(entry, domain, sip);
    let sources = entry.values("sources", values::network).unwrap_or_default();
    if sources.iter().any(|network| network.prefix_len() == 0) {
        entry.note("sources", "anyone may speak for this peer", "list only its own addresses");
    }
    let controlling_psi = psi(entry, "controlling_psi", "controlling", domain);
    let participating_psi = psi(entry, "participating_psi", "terminating", domain);
    let confirmation = [("receipt", Confirmation::Receipt), ("2xx", Confirmation::Response)];
    let confirmation = entry.choice("confirmation", &confirmation);
    let booleans =
        entry.choice("booleans", &[("wrapped", Booleans::Wrapped), ("bare", Booleans::Bare)]);
    let asserted = [("psi", AssertedIdentity::Psi), ("user", AssertedIdentity::User)];
    let asserted = entry.choice("asserted_identity", &asserted);
    let affiliation =
        [("gateway", AffiliationModel::Gateway), ("per-radio", AffiliationModel::PerRadio)];
    let affiliation = entry.choice("affiliation", &affiliation);
    Some(Peer {
        name: name?,
        domains,
        addresses,
        sources,
        certificate_name,
        controlling_psi: controlling_psi?,
        participating_psi: participating_psi?,
        confirmation: confirmation.unwrap_or(Confirmation::Receipt),
        booleans: booleans.unwrap_or(Booleans::Wrapped),
        asserted_identity: asserted.unwrap_or(AssertedIdentity::Psi),
        affiliation: affiliation.unwrap_or(AffiliationModel::Gateway),
    })
}

/// The next hops, and the name that the peer's certificate must carry.
fn read_hops(entry: &mut Table, domain: Option<&str>, sip: &Sip) -> (Vec<NextHop>, Option<String>) {
    entry.require_items("address", "\"udp:192.0.2.1:5060\"");
    let hops = entry.list("address", str::parse::<NextHop>).unwrap_or_default();
    hops.iter().for_each(|(hop, place)| sip.check_hop(hop, place, entry.report));
    let is_tls = |hop: &NextHop| hop.transport() == Transport::Tls;
    let has_tls = hops.iter().any(|(hop, _)| is_tls(hop));
    let name = entry.parsed_with("certificate_name", values::host);
    if name.is_some() && !has_tls {
        sip.require_certificates(
            "`certificate_name`",
            &entry.place_of("certificate_name"),
            entry.report,
        );
    }
    let name = name.or_else(|| domain.filter(|_| has_tls).map(str::to_owned));
    let hops = hops.into_iter().map(|(hop, place)| match &name {
        Some(name) if is_tls(&hop) => hop.with_server_name(name),
        Some(_) => {
            let problem = format!(
                "only its certificate speaks for this peer, so requests from {hop} are refused"
            );
            entry.report.note(&place, problem, "use tls: for all of its addresses");
            hop
        }
        None => hop,
    });
    (hops.collect(), name)
}
