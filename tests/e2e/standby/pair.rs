//! Gateways `a` and `b` of one set, with one peer and one repeater between them.

use iwf_adapters::{EventKind, Talkgroup};

use crate::api::client::{Api, id_of};
use crate::support::{BASE, Cluster, GROUPS, Gateway, Peer, Repeater, wait_for};

pub const A: usize = 0;
pub const B: usize = 1;
pub const DEFAULT_GROUP: &str = "sip:all-hands@mc.example.org";

pub struct Pair {
    pub gateways: [Gateway; 2],
    pub peer: Peer,
    pub repeater: Repeater,
    pub cluster: Cluster,
}

pub fn radio(unit: u32) -> String {
    format!("sip:dmr-{unit}@iwf.example.org")
}

/// Radios are acknowledged once their alert is stored, which shows a test that it is.
pub fn config(peer: &Peer, repeater: &Repeater) -> String {
    let link = repeater.config("site-1")
        + &format!("acknowledge = 'stored'\ndefault_group = '{DEFAULT_GROUP}'\n");
    [BASE, &peer.config(), &link, GROUPS, "[http]\nlisten = \"127.0.0.1:0\"\n"].concat()
}

pub fn api(gateway: &Gateway) -> Api {
    Api::new(gateway.wait_for_log("console is at http://").trim_end_matches('/').parse().unwrap())
}

pub fn role(api: &Api) -> String {
    api.get("status")["set"]["role"].as_str().unwrap().to_owned()
}

#[track_caller]
pub fn until_active(api: &Api) {
    wait_for("the gateway to be active", || (role(api) == "active").then_some(()));
}

impl Pair {
    /// `more` continues the configuration from inside `[store]`.
    pub fn start(more: &str) -> Self {
        let cluster = Cluster::start(&[]);
        let url = cluster.url();
        Self::with(cluster, [&url, &url], more)
    }

    /// Returns once `a` is active and `b` stands by.
    pub fn with(cluster: Cluster, urls: [&str; 2], more: &str) -> Self {
        let (peer, repeater) = (Peer::start(), Repeater::new());
        let gateways = [(A, "a", "active"), (B, "b", "standby")].map(|(which, node, wanted)| {
            let store = format!("[store]\nurl = \"{}\"\nnode = \"{node}\"\n{more}", urls[which]);
            let gateway = Gateway::start(&(config(&peer, &repeater) + &store));
            wait_for(wanted, || (role(&api(&gateway)) == wanted).then_some(()));
            gateway
        });
        Self { gateways, peer, repeater, cluster }
    }

    pub fn api(&self, gateway: usize) -> Api {
        api(&self.gateways[gateway])
    }

    pub fn role(&self, gateway: usize) -> String {
        role(&self.api(gateway))
    }

    /// Waits until one is active and the other stands by, and says which is active.
    #[track_caller]
    pub fn settle(&self) -> usize {
        wait_for("one active gateway and one standby", || {
            match [self.role(A).as_str(), self.role(B).as_str()] {
                ["active", "standby"] => Some(A),
                ["standby", "active"] => Some(B),
                _ => None,
            }
        })
    }

    /// One alarm, never repeated, which these gateways hear.
    pub fn alarm(&mut self, hearers: &[usize], unit: u32, talkgroup: u32) {
        let datagram = self.repeater.radio(unit).alarm(Talkgroup(talkgroup));
        for hearer in hearers {
            self.repeater.connect(self.gateways[*hearer].link("site-1"));
            self.repeater.send(&datagram);
        }
    }

    #[track_caller]
    pub fn wait_for_acknowledgement(&mut self, unit: u32) {
        self.repeater.wait_for_event(|event| {
            matches!(event.kind, EventKind::Acknowledgement { .. }) && event.unit.number.0 == unit
        });
    }

    /// Whose alert the peer's next MESSAGE is.
    #[track_caller]
    pub fn next_alert(&self) -> String {
        let message = self.peer.next_message();
        assert_eq!(message.value("alert-ind"), Some("true"), "{}", message.text);
        message.value("mcptt-calling-user-id").unwrap().to_owned()
    }

    /// Passes over other messages, which may be repeats.
    #[track_caller]
    pub fn wait_for_alert(&self, unit: u32) {
        while self.peer.next_message().value("mcptt-calling-user-id") != Some(&radio(unit)) {}
    }

    /// Waits until the inbox is empty and each of these radios, and nobody else, has one open alert.
    #[track_caller]
    pub fn wait_for_open(&self, gateway: usize, units: &[u32]) -> Vec<String> {
        wait_for(&format!("the open alerts to be those of {units:?}"), || {
            let is_quiet = self.cluster.sql("SELECT id FROM inbox").is_ok_and(|it| it.is_empty());
            let mut open = self.api(gateway).list("alerts");
            open.sort_by_key(|alert| alert["user"].to_string());
            let users = open.iter().map(|alert| alert["user"].as_str().unwrap());
            let is_so = is_quiet && users.eq(units.iter().map(|unit| radio(*unit)));
            is_so.then(|| open.iter().map(id_of).collect())
        })
    }
}
