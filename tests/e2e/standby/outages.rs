//! Without the database, alerts still flow, and are reconciled afterwards.

use nix::sys::signal::Signal;

use super::pair::{A, B, Pair, radio, until_active};
use super::wire::Wire;
use crate::api::client::id_of;
use crate::support::{BOB, Cluster, OWN, wait_for};

/// Waits until the audit trail says that each of these radios raised one alert, and no other did.
#[track_caller]
fn wait_for_trail(pair: &Pair, units: &[u32]) {
    let query = "SELECT user_id FROM audit JOIN alerts ON id = alert_id
                 WHERE step = 'raised' ORDER BY user_id";
    let wanted: Vec<_> = units.iter().map(|unit| radio(*unit)).collect();
    wait_for("the audit trail", || (pair.cluster.sql(query).ok()? == wanted).then_some(()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn through_a_restart_of_the_database_each_gateway_forwards_what_it_hears() {
    let mut pair = Pair::start("");
    pair.peer.set_down(true);
    pair.alarm(&[A], 1, 9001);
    pair.wait_for_acknowledgement(1);
    pair.cluster.crash();
    pair.peer.set_down(false);
    pair.wait_for_alert(1);
    for (hearers, unit) in [(&[A][..], 2), (&[B], 3), (&[A, B], 4)] {
        pair.alarm(hearers, unit, 9001);
        pair.wait_for_alert(unit);
    }
    for gateway in [A, B] {
        let status = pair.api(gateway).get("status");
        assert_eq!(status["set"]["role"], "alone");
        assert!(status["faults"][0].as_str().unwrap().contains("the database at 127.0.0.1:"));
        assert_eq!(pair.api(gateway).metric("iwf_store_up"), 0.0);
    }

    pair.cluster.resume();
    let active = pair.settle();
    pair.wait_for_open(active, &[1, 2, 3, 4]);
    wait_for_trail(&pair, &[1, 2, 3, 4, 4]);
    pair.gateways[active].stop(Signal::SIGTERM);
    until_active(&pair.api(1 - active));
    pair.wait_for_open(1 - active, &[1, 2, 3, 4]);
    assert_eq!(pair.api(1 - active).metric("iwf_store_up"), 1.0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_active_gateway_that_is_cut_off_serves_on_and_then_hands_in_its_journal() {
    let cluster = Cluster::start(&[]);
    let (wire, url) = (Wire::to(cluster.port), cluster.url());
    let by_wire = url.replace(&format!(":{}/", cluster.port), &format!(":{}/", wire.port));
    let mut pair = Pair::with(cluster, [&by_wire, &url], "");
    for unit in [1, 2] {
        pair.alarm(&[A], unit, 9001);
        pair.wait_for_alert(unit);
    }
    let before = pair.wait_for_open(A, &[1, 2]);

    wire.set_cut(true);
    pair.alarm(&[A], 3, 9001);
    pair.wait_for_alert(3);
    until_active(&pair.api(B));
    pair.gateways[A].wait_for_log("a serves alone");
    // Each cancels an alert that the other still holds open.
    pair.api(A).cancel(&before[0], "at a");
    pair.api(B).cancel(&before[1], "at b");
    assert_eq!(pair.api(A).post(&format!("alerts/{}/acknowledge", before[1]), "").status(), 200);
    pair.alarm(&[B], 4, 9001);
    pair.wait_for_alert(4);

    wire.set_cut(false);
    assert_eq!(pair.settle(), B);
    pair.wait_for_open(B, &[3, 4]);
    wait_for_trail(&pair, &[1, 2, 3, 4]);
    let note = |id: &String| pair.api(B).get(&format!("alerts/{id}"))["note"].clone();
    assert_eq!(before.iter().map(note).collect::<Vec<_>>(), ["at a", "at b"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_gateway_that_starts_without_the_database_reaches_members_and_survives_sigkill() {
    let mut pair = Pair::start("");
    pair.peer.affiliate(OWN, BOB);
    // Having taken over, b is sure to have read the affiliation.
    pair.gateways[A].stop(Signal::SIGTERM);
    until_active(&pair.api(B));
    pair.gateways[B].stop(Signal::SIGKILL);
    pair.cluster.crash();

    pair.peer.set_down(true);
    pair.gateways[B].restart();
    pair.alarm(&[B], 1, 42);
    pair.wait_for_acknowledgement(1);
    let id = id_of(&pair.api(B).list("alerts")[0]);
    pair.gateways[B].stop(Signal::SIGKILL);
    pair.peer.set_down(false);
    pair.gateways[B].restart();
    let notification = pair.peer.next_message();
    assert_eq!(notification.value("mcptt-request-uri"), Some(BOB));
    assert_eq!(notification.value("mcptt-calling-user-id"), Some(radio(1).as_str()));

    pair.cluster.resume();
    until_active(&pair.api(B));
    assert_eq!(pair.wait_for_open(B, &[1]), [id]);
    wait_for_trail(&pair, &[1]);
}
