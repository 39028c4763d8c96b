//! Real faults, done to the real program. No acknowledged alert may be lost to any of them.

mod clock;
mod damage;
mod disk;
mod kills;
mod links;
mod stalled_peer;

use std::collections::BTreeSet;
use std::path::PathBuf;

use iwf_adapters::{EventKind, RadioEvent};
use nix::sys::signal::Signal;
use rusqlite::Connection;
use tempfile::TempDir;

use crate::support::{BASE, GROUPS, Gateway, Peer, Repeater, wait_for};

const STORE_FAILED: &str = "the store has failed";
const STORE_WORKS: &str = "the store works again";

/// A gateway that tells a radio "received" as soon as its alert is on disk, the earliest it may.
struct Site {
    gateway: Gateway,
    peer: Peer,
    repeater: Repeater,
}

fn acknowledged_radio(event: &RadioEvent) -> Option<u32> {
    matches!(event.kind, EventKind::Acknowledgement { .. }).then_some(event.unit.number.0)
}

fn user_of(radio: u32) -> String {
    format!("sip:dmr-{radio}@iwf.example.org")
}

impl Site {
    fn start() -> Self {
        Self::start_under(&[], TempDir::new().unwrap())
    }

    fn start_under(wrapper: &[&str], folder: TempDir) -> Self {
        let (peer, mut repeater) = (Peer::start(), Repeater::new());
        let config = [
            &BASE.replace("[gateway]", "[gateway]\nretention = '30d'"),
            &peer.config(),
            &repeater.config("site-1"),
            "acknowledge = 'stored'",
            GROUPS,
            "[timers]\nreceipt = '500ms'\nretry_max = '1s'\nrepeat_window = '1h'",
        ];
        let gateway = Gateway::start_under(wrapper, folder, &config.concat());
        repeater.connect(gateway.link("site-1"));
        Self { gateway, peer, repeater }
    }

    fn kill(&mut self) {
        self.gateway.stop(Signal::SIGKILL);
    }

    fn restart(&mut self) {
        self.gateway.restart();
        self.repeater.connect(self.gateway.link("site-1"));
    }

    fn database_file(&self) -> PathBuf {
        self.gateway.folder().join("data/iwf.sqlite3")
    }

    fn query(&self, query: &str) -> BTreeSet<String> {
        let database = Connection::open(self.database_file()).unwrap();
        let mut statement = database.prepare(query).unwrap();
        statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    fn press(&mut self, radio: u32) {
        self.repeater.alarm(radio, 9001);
    }

    #[track_caller]
    fn expect_acknowledgement(&mut self, radio: u32) {
        self.repeater.wait_for_event(|event| acknowledged_radio(event) == Some(radio));
    }

    #[track_caller]
    fn raise(&mut self, radio: u32) {
        self.press(radio);
        self.expect_acknowledgement(radio);
    }

    /// Waits until the peer has been sent each of these alerts, since it was last looked at.
    #[track_caller]
    fn expect_alerts(&self, radios: impl IntoIterator<Item = u32>) {
        let mut missing: BTreeSet<_> = radios.into_iter().map(user_of).collect();
        wait_for(&format!("the alerts of {missing:?}"), || {
            for alert in self.peer.take_messages() {
                assert_eq!(alert.value("alert-ind"), Some("true"));
                missing.remove(alert.value("mcptt-calling-user-id").unwrap());
            }
            missing.is_empty().then_some(())
        });
    }

    /// While receipts are withheld, a gateway that starts must send every stored alert again.
    #[track_caller]
    fn expect_to_survive_a_kill(&mut self, radios: impl IntoIterator<Item = u32>) {
        self.kill();
        self.peer.wait_until_idle();
        self.peer.take_messages();
        self.restart();
        self.expect_alerts(radios);
    }
}
