//! Questions that the procedures ask of the configuration.

use iwf_adapters::{Talkgroup, UnitId, UnitNumber};

use super::{AssertedIdentity, Config, Group, LinkSettings, Peer, User};
use crate::identity::{GroupId, LinkName, PeerName, UserId};
use crate::sip::NextHop;

impl Config {
    pub fn peer(&self, name: &PeerName) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.name == *name)
    }

    pub fn link(&self, name: &LinkName) -> Option<&LinkSettings> {
        self.links.iter().find(|link| link.name == *name)
    }

    pub fn group(&self, id: &GroupId) -> Option<&Group> {
        self.directory.groups.get(id)
    }

    pub fn user(&self, id: &UserId) -> Option<&User> {
        self.directory.users.get(id)
    }

    /// The peer that controls a group. A group in a peer's domain needs no entry of its own.
    pub fn owner_of(&self, id: &GroupId) -> Option<&Peer> {
        match self.group(id) {
            Some(group) => self.peer(group.owner.as_ref()?),
            None => self.peer_of_domain(id.domain()?),
        }
    }

    pub fn own_group(&self, id: &GroupId) -> Option<&Group> {
        self.group(id).filter(|group| group.owner.is_none())
    }

    pub fn is_routable(&self, id: &GroupId) -> bool {
        self.own_group(id).is_some() || self.owner_of(id).is_some()
    }

    /// The addresses of all peers and served clients.
    pub fn next_hops(&self) -> impl Iterator<Item = &NextHop> {
        let clients = self.directory.clients.iter().filter_map(|id| self.client_address(id));
        self.peers.iter().flat_map(|peer| &peer.addresses).chain(clients)
    }

    /// The P-Asserted-Identity of a request to a peer for one of our users.
    pub fn asserted_identity<'a>(&'a self, peer: &Peer, user: &'a UserId) -> &'a str {
        match peer.asserted_identity {
            AssertedIdentity::Psi => self.sip.participating_psi.as_str(),
            AssertedIdentity::User => user.as_str(),
        }
    }

    /// The peer that serves a user.
    pub fn peer_of(&self, id: &UserId) -> Option<&Peer> {
        let by_domain = id.domain().and_then(|domain| self.peer_of_domain(domain));
        by_domain.or_else(|| self.peer(self.user(id)?.peer.as_ref()?))
    }

    fn peer_of_domain(&self, domain: &str) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.domains.iter().any(|own| own == domain))
    }

    pub fn is_own_user(&self, id: &UserId) -> bool {
        id.domain() == Some(&self.gateway.domain)
    }

    /// Where a SIP client that the gateway serves is.
    pub fn client_address(&self, id: &UserId) -> Option<&NextHop> {
        self.user(id)?.address.as_ref()
    }

    pub fn group_on(&self, link: &LinkName, talkgroup: Talkgroup) -> Option<&GroupId> {
        self.directory.talkgroups.get(&(link.clone(), talkgroup))
    }

    /// A radio's MCPTT ID: the roster's, else the link's template, else the usual form.
    pub fn radio_user(&self, link: &LinkSettings, unit: UnitId) -> Option<UserId> {
        let listed = self.directory.radios.get(&unit).cloned();
        listed.or_else(|| usual_id(Some(link), unit, &self.gateway.domain))
    }

    /// The ID under which a user's alert goes out on a link. A link that has none transmits under
    /// its attached radio's own, and ignores the zero.
    pub fn air_id(&self, link: &LinkSettings, user: &UserId) -> UnitNumber {
        let reserved = self.user(user).into_iter().flat_map(|user| &user.air_ids);
        reserved
            .filter(|(name, _)| *name == link.name)
            .map(|(_, number)| *number)
            .chain(link.plan.unit_id)
            .next()
            .unwrap_or(UnitNumber(0))
    }
}

/// The MCPTT ID of a radio to which the roster gives none.
pub(super) fn usual_id(link: Option<&LinkSettings>, unit: UnitId, domain: &str) -> Option<UserId> {
    link.and_then(|link| link.identity.as_ref()?.fill(unit, domain))
        .or_else(|| format!("sip:{}-{unit}@{domain}", unit.technology).parse().ok())
}
