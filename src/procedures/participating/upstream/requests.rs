//! The PUBLISH and the SUBSCRIBE with which one user affiliates to one group of a peer's.

use super::{Key, Stage};
use crate::config::Peer;
use crate::identity::ClientId;
use crate::mcptt::{Affiliation, Info, Pidf, filter, headers};
use crate::procedures::{Procedures, Purpose};
use crate::sip::{Dialog, Method, OutgoingRequest};

impl Procedures {
    pub(super) fn client_for(&self, (group, user): &Key) -> ClientId {
        let recorded =
            self.affiliations.get(group, user).and_then(|entry| entry.clients.last().cloned());
        recorded.unwrap_or_else(|| ClientId::derived_from(user))
    }

    /// The headers and the first body that PUBLISH and SUBSCRIBE share.
    fn presence_request(
        &self,
        request: OutgoingRequest,
        peer: &Peer,
        (group, user): &Key,
        expires: u32,
    ) -> OutgoingRequest {
        headers::presence(request, self.config.asserted_identity(peer, user), expires)
            .part(Info::about(group, user).to_part(peer.booleans))
    }

    pub(super) fn publish(&mut self, key: Key, expires: u32) {
        let (p_id, (group, user)) = (self.token(), &key);
        let Some(peer) = self.config.owner_of(group) else { return self.drop_upstream(&key) };
        let listed = (expires > 0).then(|| Affiliation::of(self.client_for(&key)));
        let pidf = Pidf::per_group(group, user, listed, Some(p_id));
        let (to, from) =
            (peer.controlling_psi.as_str(), self.config.sip.participating_psi.as_str());
        let request = OutgoingRequest::new(Method::Publish, to, from, to);
        let mut request = self.presence_request(request, peer, &key, expires).part(pidf.to_part());
        let Some((hop, entry)) =
            self.hop_of_peer(&peer.name).zip(self.upstream.entries.get_mut(&key))
        else {
            return;
        };
        entry.first_asked.get_or_insert(self.now.instant);
        if let Some(etag) = &entry.etag {
            request = request.header("SIP-If-Match", etag);
        }
        let id =
            self.outbox.request(hop, request, Purpose::Affiliation(group.clone(), user.clone()));
        (entry.stage, entry.is_notified) =
            (if expires > 0 { Stage::Publishing(id) } else { Stage::Leaving(id) }, false);
    }

    pub(super) fn subscribe(&mut self, key: Key, expires: u32) {
        let (config, unique) = (self.config.clone(), self.random.u64(..));
        let Some(peer) = config.owner_of(&key.0) else { return };
        let Some((hop, entry)) =
            self.hop_of_peer(&peer.name).zip(self.upstream.entries.get_mut(&key))
        else {
            return;
        };
        let (to, from) = (peer.controlling_psi.as_str(), &config.sip.participating_psi);
        let dialog =
            entry.dialog.get_or_insert_with(|| Dialog::initiate(to, from.as_str(), to, unique));
        self.upstream.by_dialog.insert(dialog.id(), key.clone());
        let request = dialog
            .request(Method::Subscribe)
            .contact(from.short(), "")
            .header("Accept", "application/pidf+xml");
        let request =
            self.presence_request(request, peer, &key, expires).part(filter::select_user(&key.1));
        let purpose = if expires > 0 {
            Purpose::Affiliation(key.0.clone(), key.1.clone())
        } else {
            Purpose::Farewell
        };
        let id = self.outbox.request(hop, request, purpose);
        if let Some(entry) = self.upstream.entries.get_mut(&key) {
            entry.stage = Stage::Subscribing(id);
        }
    }
}
