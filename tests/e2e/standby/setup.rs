//! Getting onto PostgreSQL: moving a store over, several sets, TLS and the password.

use std::fs;
use std::net::TcpListener;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::pair::{api, config, radio, role, until_active};
use crate::support::{BASE, BOB, Cluster, Gateway, OWN, Peer, Repeater, iwf, wait_for};

/// The exit code, and all that the command printed.
fn run(gateway: &Gateway, arguments: &[&str]) -> (i32, String) {
    let output = iwf().args(arguments).arg("--config").arg(gateway.config_file()).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_sqlite_store_is_moved_over_whole() {
    let (cluster, peer, mut repeater) = (Cluster::start(&[]), Peer::start(), Repeater::new());
    let mut gateway = Gateway::start(&config(&peer, &repeater));
    peer.affiliate(OWN, BOB);
    let console = api(&gateway);
    console.cancel(&console.raise("zoë"), "a drill");
    peer.set_down(true);
    repeater.connect(gateway.link("site-1"));
    repeater.alarm(1, 9001);
    console.alert_that_is("sent");
    let store = format!("[store]\nurl = \"{}\"\n", cluster.url());
    assert!(run(&gateway, &["move-store"]).1.contains("has no [store]"));
    fs::write(gateway.config_file(), config(&peer, &repeater) + &store).unwrap();
    assert!(run(&gateway, &["move-store"]).1.contains("another gateway is using"));
    gateway.stop(Signal::SIGTERM);

    let exports = [&["history", "--json"][..], &["history", "--audit", "--json"]];
    let before = exports.map(|export| {
        let data_dir = gateway.folder().join("data");
        let output = iwf().args(export).arg("--data-dir").arg(data_dir).output().unwrap();
        (0, String::from_utf8(output.stdout).unwrap())
    });
    assert!(before.iter().all(|(_, text)| text.contains("a drill")));
    let (code, said) = run(&gateway, &["move-store"]);
    assert!(code == 0 && said.starts_with("Moved 2 alerts, "), "{said}");
    assert_eq!(exports.map(|export| run(&gateway, export)), before);
    assert!(run(&gateway, &["move-store"]).1.contains("there is no store at"));
    assert!(run(&gateway, &["backup", "copy"]).1.contains("pg_dump"));

    peer.take_messages();
    peer.set_down(false);
    gateway.restart();
    until_active(&api(&gateway));
    repeater.connect(gateway.link("site-1"));
    repeater.alarm(2, 42);
    let mut awaited = vec![radio(1), radio(2)];
    while !awaited.is_empty() {
        let message = peer.next_message();
        awaited.retain(|user| message.value("mcptt-calling-user-id") != Some(user));
    }
    assert_eq!(api(&gateway).metric("iwf_store_up"), 1.0);
}

#[test]
fn a_database_that_never_answers_stops_no_alert_and_a_store_left_behind_is_reported() {
    let (mute, peer, mut repeater) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Peer::start(), Repeater::new());
    let mut gateway = Gateway::start(&config(&peer, &repeater));
    gateway.stop(Signal::SIGTERM);
    let store = format!("[store]\nurl = 'postgres://iwf@{}/iwf'", mute.local_addr().unwrap());
    fs::write(gateway.config_file(), config(&peer, &repeater) + &store).unwrap();
    gateway.restart();
    repeater.connect(gateway.link("site-1"));
    repeater.alarm(1, 9001);
    assert_eq!(peer.next_message().value("mcptt-calling-user-id"), Some(radio(1).as_str()));
    assert_eq!(api(&gateway).call("GET", "/readyz", "").status(), 200);
    gateway.wait_for_log("does not answer in time");
    gateway.wait_for_log("run `iwf move-store`");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_set_of_a_newer_format_stops_the_start() {
    let cluster = Cluster::start(&[]);
    let mut gateway = Gateway::start(&format!("{BASE}[store]\nurl = '{}'", cluster.url()));
    gateway.wait_for_log("is now active");
    gateway.stop(Signal::SIGTERM);
    cluster.sql("UPDATE lease SET format = 99").unwrap();
    let (code, complaint) = run(&gateway, &["run"]);
    assert!(code == 1 && complaint.contains("upgrade iwf"), "{complaint}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn sets_in_one_database_know_nothing_of_each_other() {
    let (cluster, peer, repeater) = (Cluster::start(&[]), Peer::start(), Repeater::new());
    let gateways = ["north", "south"].map(|name| {
        let store = format!("[store]\nurl = \"{}\"\nname = \"{name}\"\n", cluster.url());
        (name, Gateway::start(&(config(&peer, &repeater) + &store)))
    });
    for (name, gateway) in &gateways {
        until_active(&api(gateway));
        api(gateway).raise(name);
    }
    for (name, gateway) in &gateways {
        let history = api(gateway).list("history");
        let users: Vec<_> = history.iter().map(|alert| alert["user"].as_str().unwrap()).collect();
        assert_eq!(users, [format!("sip:{name}@iwf.example.org")]);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_checks_the_server_and_no_fault_shows_the_password() {
    let certify = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (server, stranger) = (certify(), certify());
    let cluster = Cluster::start(&[
        ("server.crt", &server.cert.pem()),
        ("server.key", &server.signing_key.serialize_pem()),
        ("postgresql.conf", "ssl = on\n"),
    ]);
    let start = |url: String, trusted: String| {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("url"), url + "\n").unwrap();
        fs::write(folder.path().join("ca.crt"), trusted).unwrap();
        let store = "[store]\nurl_file = \"url\"\ntrusted = \"ca.crt\"\n";
        Gateway::start_in(folder, &(config(&Peer::start(), &Repeater::new()) + store))
    };

    for (url, trusted, cause) in [
        (cluster.url(), stranger.cert.pem(), "certificate"),
        (cluster.url().replace("127.0.0.1", "localhost"), server.cert.pem(), "not valid for name"),
        (cluster.url().replace("%402", "%403"), server.cert.pem(), "password authentication"),
    ] {
        let gateway = start(url, trusted);
        let fault = wait_for(cause, || {
            Some(api(&gateway).get("status")["faults"].to_string()).filter(|it| it.contains(cause))
        });
        assert_eq!(role(&api(&gateway)), "alone");
        let (code, complaint) = run(&gateway, &["history"]);
        assert!(code == 1 && complaint.contains(cause), "{complaint}");
        assert!(![fault, complaint, gateway.log()].concat().contains("hunter"));
    }
    let gateway = start(cluster.url() + "?sslmode=verify-full", server.cert.pem());
    until_active(&api(&gateway));
    let query = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
                 WHERE application_name = 'iwf'";
    assert_eq!(cluster.sql(query).unwrap(), ["t"]);
}
