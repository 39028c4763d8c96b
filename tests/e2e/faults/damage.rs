//! A damaged database: the file is kept, the damage is reported, and the gateway serves and stores.

use std::fs;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use nix::sys::signal::Signal;
use rusqlite::Connection;

use super::{Site, user_of};
use crate::support::wait_for;

const PAGE: usize = 4096;
const RUBBISH: u8 = 0xA5;

/// A stopped gateway, with the unconfirmed alert of radio 1 in the database's main file.
fn stopped_site() -> Site {
    let mut site = Site::start();
    site.peer.withhold_receipts(true);
    site.raise(1);
    site.gateway.stop(Signal::SIGTERM);
    site.query("SELECT 'closing the last connection empties the log' FROM alerts");
    site
}

fn first_page_of(site: &Site, name: &str) -> Range<usize> {
    let query = format!("SELECT '' || rootpage FROM sqlite_schema WHERE name = '{name}'");
    let number: usize = site.query(&query).first().unwrap().parse().unwrap();
    (number - 1) * PAGE..number * PAGE
}

#[track_caller]
fn expect_to_outlive(mut site: Site, damage: impl FnOnce(&mut Vec<u8>), survivors: &[u32]) {
    let mut bytes = fs::read(site.database_file()).unwrap();
    damage(&mut bytes);
    fs::write(site.database_file(), &bytes).unwrap();
    site.restart();
    site.raise(2);

    let report = site.gateway.wait_for_log(" is kept as ");
    let kept = fs::read(report.split(';').next().unwrap()).unwrap();
    let rubbish = |file: &[u8]| file.chunks(PAGE).position(|page| page == [RUBBISH; PAGE]);
    assert!(kept.len() >= bytes.len() && rubbish(&kept) == rubbish(&bytes));
    site.expect_to_survive_a_kill(survivors.iter().copied().chain([2]));
    assert!(!site.gateway.log().contains("damaged"));
}

#[test]
fn the_file_is_no_database() {
    expect_to_outlive(stopped_site(), |bytes| bytes.fill(RUBBISH), &[]);
}

#[test]
fn the_file_is_cut_short() {
    expect_to_outlive(stopped_site(), |bytes| bytes.truncate(PAGE + 100), &[]);
}

/// The audit trail is not read at start, so its damage shows only when it is written to.
#[test]
fn damage_to_another_table_or_an_index_costs_no_alert() {
    for name in ["states", "audit", "live_alerts"] {
        let site = stopped_site();
        let page = first_page_of(&site, name);
        expect_to_outlive(site, |bytes| bytes[page].fill(RUBBISH), &[1]);
    }
}

#[test]
fn an_alert_that_is_damaged_while_the_gateway_runs_is_stored_again() {
    let mut site = Site::start();
    site.raise(1);
    wait_for("the gateway to have no more to write", || {
        let steps = site.query("SELECT step FROM audit");
        (steps.contains("confirmed") && steps.contains("radio-acknowledged")).then_some(())
    });
    let page = first_page_of(&site, "alerts");
    // This moves the alert into the main file, and makes the gateway forget the pages it has read.
    let database = Connection::open(site.database_file()).unwrap();
    database.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
    drop(database);
    let file = fs::File::options().write(true).open(site.database_file()).unwrap();
    file.write_all_at(&[RUBBISH; PAGE], page.start as u64).unwrap();

    site.raise(2);
    site.gateway.wait_for_log(" is kept as ");
    let both = [1, 2].map(user_of).into();
    wait_for("both alerts", || (site.query("SELECT user_id FROM alerts") == both).then_some(()));
}
