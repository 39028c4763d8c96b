//! How much the procedures hold, and how they make room for an emergency beyond that.

use super::audit::Step;
use super::{Alert, Origin, Procedures};

/// Each is far above real use. docs/security.md lists them.
#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    pub alerts: usize,
    /// The part that peers may open, so that neither they nor radios can crowd out the other.
    pub alerts_for_peers: usize,
    pub affiliations: usize,
    pub subscriptions: usize,
    /// Beyond this, only configured groups get a state.
    pub group_states: usize,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            alerts: 200_000,
            alerts_for_peers: 50_000,
            affiliations: 1_000_000,
            subscriptions: 200_000,
            group_states: 50_000,
        }
    }
}

impl Procedures {
    #[cfg(test)]
    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
    }

    /// Says whether one more alert fits. An operator, or a peer past its part, can be told to try
    /// again, but whoever has pressed a button here is never refused.
    pub(super) fn find_room_for(&mut self, origin: &Origin) -> bool {
        let Capacity { alerts, alerts_for_peers, .. } = self.capacity;
        match origin {
            Origin::Peer { .. } if self.ledger.count_from_peers() >= alerts_for_peers => false,
            _ if self.ledger.len() < alerts => true,
            Origin::Operator { .. } => false,
            Origin::Radio { .. } | Origin::Client | Origin::Peer { .. } => {
                // Finding them means looking at all, so many go at once.
                self.set_aside(alerts.div_ceil(100));
                true
            }
        }
    }

    /// Stops following the `count` alerts that matter least. Nobody is told of a cancel.
    fn set_aside(&mut self, count: usize) {
        // So many alerts can only come from forged radio IDs, which no roster lists.
        let is_known = |alert: &Alert| {
            !matches!(alert.origin, Origin::Radio { .. }) || self.config.user(&alert.user).is_some()
        };
        let weight =
            |it: &Alert| (it.is_open(), is_known(it), !it.is_delivered(), it.heard_at, it.id);
        let mut lightest: Vec<_> = self.ledger.all().map(weight).collect();
        if count < lightest.len() {
            lightest.select_nth_unstable(count);
        }
        for (.., id) in lightest.into_iter().take(count) {
            self.supersede_request(id);
            self.release_held_response(id, None);
            let Some(alert) = self.ledger.remove(id) else { continue };
            if let Some(group) = alert.group.as_ref().filter(|_| alert.is_open()) {
                self.undo_implicit_affiliation(group, &alert.user);
            }
            let note = "set aside without a cancel, because too many alerts are open".to_owned();
            self.keep_as_history(alert, Step::Fault, note);
        }
    }
}
