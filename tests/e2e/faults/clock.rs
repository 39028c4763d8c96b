//! A wall clock that jumps. libfaketime moves it for the gateway's process alone.

use std::fs;

use jiff::{SignedDuration, Timestamp};
use tempfile::{NamedTempFile, TempDir};

use super::Site;
use crate::support::{BOB, FIRE, wait_for};

const LIBRARY: &str = "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1";

struct Clock(NamedTempFile);

impl Clock {
    fn with_site() -> (Self, Site) {
        let clock = Self(NamedTempFile::new().unwrap());
        clock.set(0);
        let file = format!("FAKETIME_TIMESTAMP_FILE={}", clock.0.path().display());
        let wrapper = ["env", LIBRARY, &file, "FAKETIME_NO_CACHE=1", "DONT_FAKE_MONOTONIC=1"];
        (clock, Site::start_under(&wrapper, TempDir::new().unwrap()))
    }

    fn set(&self, days: i64) {
        let next = NamedTempFile::new().unwrap();
        fs::write(&next, format!("{days:+}d\n")).unwrap();
        next.persist(self.0.path()).unwrap();
    }
}

/// Shows that the gateway's clock is as many days out as the test means it to be.
#[track_caller]
fn expect_logged_at(site: &Site, text: &str, days: i64) {
    site.gateway.wait_for_log(text);
    let log = site.gateway.log();
    let line = log.lines().find(|line| line.contains(text)).unwrap();
    let at: Timestamp = line.split(' ').next().unwrap().parse().unwrap();
    let error = at.duration_since(Timestamp::now()) - SignedDuration::from_hours(24 * days);
    assert!(error.abs() < SignedDuration::from_hours(1), "is libfaketime installed? {line}");
}

#[test]
#[ignore = "needs libfaketime"]
fn a_step_stops_no_retry_and_neither_clears_nor_repeats_an_alert() {
    let (clock, mut site) = Clock::with_site();
    site.peer.withhold_receipts(true);
    site.raise(1);
    for (radio, days) in [(2, -3650), (3, 3650), (4, 0)] {
        clock.set(days);
        site.raise(radio);
        expect_logged_at(&site, &format!("from radio {radio} "), days);
        site.raise(1);
        site.peer.wait_until_idle();
        site.peer.take_messages();
        site.expect_alerts(1..=radio);
    }
    assert!(!site.gateway.log().contains("raised-again"));
    for days in [-3650, 3650] {
        clock.set(days);
        site.expect_to_survive_a_kill(1..=4);
        expect_logged_at(&site, " is ready", days);
    }
}

#[test]
#[ignore = "needs libfaketime"]
fn a_step_past_the_retention_period_removes_no_history() {
    let (clock, site) = Clock::with_site();
    site.peer.notify(FIRE, BOB, true);
    site.peer.notify(FIRE, BOB, false);
    let history = || site.query("SELECT user_id FROM alerts WHERE NOT live");
    wait_for("the alert to be history", || history().contains(BOB).then_some(()));
    clock.set(3650);
    site.gateway.wait_for_log("the clock has jumped");
    assert!(history().contains(BOB));
}
