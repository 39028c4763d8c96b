//! The real gateway, and the things around it: an MCPTT peer and a DMR repeater, all on loopback.
//!
//! The peer reads and writes SIP and XML as plain text, and shares no code with the gateway.

mod gateway;
mod message;
mod outside;
mod peer;
mod postgres;
mod repeater;
mod serial;
mod station;
mod wire;

use std::time::{Duration, Instant};

pub use gateway::{Gateway, iwf};
pub use message::{INFO, Message, alert_body, info, notification_body};
pub use outside::{Outside, own_address};
pub use peer::{Manner, Peer};
pub use postgres::Cluster;
pub use repeater::Repeater;
pub use serial::SerialDevice;
pub use station::Station;
pub use wire::{Wire, bytes};

/// How long a test waits for what must happen. It is generous, for a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A group of the [`Peer`]'s, and one of the gateway's own.
pub const FIRE: &str = "sip:fire@mc.example.org";
pub const OWN: &str = "sip:tg-42@iwf.example.org";
pub const BOB: &str = "sip:bob@mc.example.org";

/// The start of a configuration, with SIP on free ports.
pub const BASE: &str = r#"
[gateway]
domain = "iwf.example.org"
organization = "County Fire"

[sip]
listen = ["udp:127.0.0.1:0", "tcp:127.0.0.1:0"]
"#;

/// [`FIRE`] and [`OWN`] on talkgroups 9001 and 42 of the link `site-1`.
pub const GROUPS: &str = r#"
[[group]]
id = "sip:fire@mc.example.org"
talkgroups = [{ link = "site-1", id = 9001 }]

[[group]]
id = "sip:tg-42@iwf.example.org"
talkgroups = [{ link = "site-1", id = 42 }]
members = ["sip:bob@mc.example.org", "sip:carol@mc.example.org"]

[user_defaults]
allow_alert = true
allow_cancel_alert = true
"#;

/// A gateway with one peer, one repeater and [`GROUPS`], and `more` configuration after them.
pub fn site(more: &str) -> (Gateway, Peer, Repeater) {
    let (peer, mut repeater) = (Peer::start(), Repeater::new());
    let gateway =
        Gateway::start(&[BASE, &peer.config(), &repeater.config("site-1"), GROUPS, more].concat());
    repeater.connect(gateway.link("site-1"));
    (gateway, peer, repeater)
}

/// A gateway with one peer, and a link `site-1` with these keys. Unless they name a
/// `default_group`, it has [`GROUPS`].
pub fn linked(keys: &str) -> (Gateway, Peer) {
    let peer = Peer::start();
    let groups = if keys.contains("default_group") { "" } else { GROUPS };
    let link = format!("[[link]]\nname = 'site-1'\n{keys}");
    (Gateway::start(&[BASE, &peer.config(), &link, groups].concat()), peer)
}

/// Asks `check` again and again, until it gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(began.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
