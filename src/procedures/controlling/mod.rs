//! The controlling role, for the gateway's own groups (TR 24.883 112.1.3).
//!
//! Peers reach it over SIP. The gateway's own radios and clients reach the same steps in memory.

mod alert;
mod cancel;
mod publish;

pub(super) use publish::unknown_etag;

use super::Procedures;
use super::dispatch::{Denial, Handled, Incoming};
use crate::identity::{GroupId, UserId};
use crate::mcptt::headers::FeatureTags;
use crate::mcptt::{Info, Warning};
use crate::sip::Status;

impl Procedures {
    /// 112.1.3.1 steps 2 to 4.
    pub(super) fn handle_peer_request(&mut self, incoming: &Incoming, info: &Info) -> Handled {
        if !FeatureTags::of(&incoming.request).icsi {
            return Err(Denial::forbidden("Accept-Contact lacks the MCPTT g.3gpp.icsi-ref tag"));
        }
        let (group, user) = self.named_group_and_user(incoming)?;
        if self.config.own_group(&group).is_none() {
            return Err(Denial::new(Status::NOT_FOUND, Warning::GroupUnknown));
        }
        match info.alert {
            Some(true) => self.handle_peer_alert(incoming, info, &group, &user),
            Some(false) => self.handle_cancel(incoming, info, &group, &user),
            None => self.handle_priority_cancel(incoming, info, &group, &user),
        }
    }

    /// The group and the user of a peer's request.
    pub(super) fn named_group_and_user(
        &self,
        incoming: &Incoming,
    ) -> Result<(GroupId, UserId), Denial> {
        let info = incoming.bodies.info.as_ref();
        let group = (info.and_then(Info::request_group))
            .ok_or_else(|| Denial::bad_request("mcptt-request-uri must name the group"))?;
        Ok((group, self.named_user(incoming)?))
    }

    /// A peer speaks only for its own users. Some name theirs only in P-Asserted-Identity.
    pub(super) fn named_user(&self, incoming: &Incoming) -> Result<UserId, Denial> {
        let asserted = || incoming.request.address("P-Asserted-Identity")?.parse().ok();
        let user = (incoming.bodies.info.as_ref().and_then(|info| info.calling_user.clone()))
            .or_else(asserted)
            .ok_or_else(|| Denial::bad_request("mcptt-calling-user-id must name the user"))?;
        match incoming.sender.speaks_for(&self.config, &user) {
            true => Ok(user),
            false => Err(Denial::forbidden("the user is not in a domain of this peer")),
        }
    }
}

/// What every receipt holds (6.3.3.1.20). The group is our addition, so that it cannot be ambiguous.
pub(super) fn receipt(request: &Info, group: &GroupId) -> Info {
    Info { calling_group: Some(group.clone()), client: request.client.clone(), ..Info::default() }
}
