//! Two real gateways on one PostgreSQL store, through the failures of each.

mod failovers;
mod outages;
mod pair;
mod setup;
mod wire;

use std::net::{TcpListener, UdpSocket};

use iwf_adapters::dmr::radio::Call;
use iwf_adapters::{EventKind, Position, Talkgroup};
use nix::sys::signal::Signal;
use serde_json::json;

use self::pair::{A, B, Pair, radio, until_active};
use crate::support::{BOB, FIRE, Message, OWN, PATIENCE, Repeater, wait_for};

#[test]
#[ignore = "needs PostgreSQL"]
fn a_standby_is_silent_and_passes_on_what_it_hears() {
    let mut pair = Pair::start("");
    // The standby gets a peer, a repeater and a webhook of its own, at which nothing may arrive.
    let (bystander, mut far_site) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Repeater::new());
    let config = std::fs::read_to_string(pair.gateways[B].config_file()).unwrap();
    let config = config
        .replace(&pair.peer.address().to_string(), &bystander.local_addr().unwrap().to_string())
        .replace(&pair.repeater.config("site-1"), &far_site.config("site-1"));
    let receiver = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", receiver.local_addr().unwrap());
    let config =
        format!("{config}[[webhook]]\nurl = '{url}'\nsecret = 'a secret that is long enough'");
    pair.gateways[B].stop(Signal::SIGTERM);
    std::fs::write(pair.gateways[B].config_file(), config).unwrap();
    pair.gateways[B].restart();
    far_site.connect(pair.gateways[B].link("site-1"));

    let asker = UdpSocket::bind("127.0.0.1:0").unwrap();
    asker.set_read_timeout(Some(PATIENCE)).unwrap();
    for (gateway, status) in [(A, 200), (B, 503)] {
        let from = asker.local_addr().unwrap();
        let options = Message::request("OPTIONS", "sip:iwf.example.org", from, &[], &[]);
        asker.send_to(options.text.as_bytes(), pair.gateways[gateway].sip("udp")).unwrap();
        let mut buffer = [0; 2048];
        asker.recv(&mut buffer).unwrap();
        assert!(buffer.starts_with(format!("SIP/2.0 {status} ").as_bytes()));
        assert_eq!(pair.api(gateway).call("GET", "/readyz", "").status(), status);
        assert_eq!(pair.api(gateway).call("GET", "/healthz", "").status(), 200);
        assert_eq!(pair.api(gateway).get("status")["set"]["active"], "a");
    }
    let raise = pair.api(B).post("alerts", &format!("{{\"group\": \"{FIRE}\"}}"));
    for refusal in [raise, pair.api(B).call("GET", "/api/v1/alerts", "")] {
        assert!(refusal.status() == 503 && refusal.body.contains("a is active"), "{refusal:?}");
    }

    far_site.alarm(1, 9001);
    pair.alarm(&[A], 1, 9001);
    far_site.alarm(2, 9001);
    let position = Position::new(48.8584, 2.2945);
    assert_eq!([pair.next_alert(), pair.next_alert()], [radio(1), radio(2)]);
    far_site.call(2, &Call { position, ..Call::emergency(Talkgroup(9001)) });
    pair.peer.next_message().assert_position(48.8584, 2.2945);
    pair.wait_for_open(A, &[1, 2]);
    assert_eq!(pair.api(B).list("history").len(), 2);

    assert_eq!(pair.api(B).get("status")["faults"], json!([]));
    receiver.set_nonblocking(true).unwrap();
    assert!(receiver.accept().is_err());
    bystander.set_nonblocking(true).unwrap();
    assert!(bystander.recv(&mut [0; 64]).is_err());
    assert_eq!((far_site.take_events(), pair.peer.take_messages().len()), (vec![], 0));

    pair.gateways[A].stop(Signal::SIGTERM);
    wait_for("the webhook of the new active gateway", || receiver.accept().ok());
    assert_eq!(pair.api(B).metric("iwf_unacknowledged_alerts"), 2.0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_emergency_on_a_link_that_only_the_standby_has_is_delivered_and_reported() {
    let mut pair = Pair::start("");
    let config = std::fs::read_to_string(pair.gateways[B].config_file()).unwrap();
    pair.gateways[B].stop(Signal::SIGTERM);
    std::fs::write(pair.gateways[B].config_file(), config.replace("site-1", "annex")).unwrap();
    pair.gateways[B].restart();
    pair.repeater.connect(pair.gateways[B].link("annex"));
    pair.repeater.alarm(1, 9001);
    assert_eq!(pair.next_alert(), radio(1));
    pair.gateways[A].wait_for_log("on link annex, which this gateway lacks");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn after_sigkill_the_standby_has_the_alerts_the_affiliations_and_tng2() {
    let mut pair = Pair::start("[timers]\ntng2 = \"8s\"");
    pair.peer.affiliate(OWN, BOB);
    pair.repeater.connect(pair.gateways[A].link("site-1"));
    pair.repeater.call(1, &Call::emergency(Talkgroup(42)));
    assert_eq!(pair.peer.next_message().value("emergency-ind"), Some("true"));
    pair.peer.set_down(true);
    pair.alarm(&[A], 2, 9001);
    pair.wait_for_acknowledgement(2);
    pair.gateways[A].stop(Signal::SIGKILL);
    pair.peer.set_down(false);
    pair.alarm(&[B], 3, 42);

    let mut awaited = vec![
        ("mcptt-calling-user-id", radio(2), FIRE),
        ("mcptt-calling-user-id", radio(3), BOB),
        ("emergency-ind", "false".to_owned(), BOB),
    ];
    while !awaited.is_empty() {
        let message = pair.peer.next_message();
        awaited.retain(|(name, value, to)| {
            message.value(name) != Some(value) || message.value("mcptt-request-uri") != Some(to)
        });
    }
    pair.gateways[B].wait_for_log("timer TNG2 of ");
    pair.wait_for_open(B, &[1, 2, 3]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn sigterm_hands_over_without_waiting_for_the_lease() {
    // The lease is longer than the tests' patience.
    let mut pair = Pair::start("lease = \"1m\"");
    for (old, new, unit) in [(A, B, 1), (B, A, 2)] {
        pair.peer.set_down(true);
        pair.alarm(&[old], unit, 9001);
        pair.wait_for_acknowledgement(unit);
        assert!(pair.gateways[old].stop(Signal::SIGTERM).success());
        pair.peer.set_down(false);
        pair.wait_for_alert(unit);
        pair.gateways[old].restart();
        assert_eq!((pair.role(old), pair.role(new)), ("standby".into(), "active".into()));
    }
    pair.wait_for_open(A, &[1, 2]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_paused_gateway_wakes_to_send_nothing_stale_and_to_lose_nothing() {
    let mut pair = Pair::start("");
    pair.peer.set_down(true);
    pair.alarm(&[A], 1, 9001);
    pair.wait_for_acknowledgement(1);
    pair.gateways[A].signal(Signal::SIGSTOP);
    pair.alarm(&[A, B], 2, 9001);
    pair.alarm(&[A], 3, 9001);
    until_active(&pair.api(B));
    pair.peer.set_down(false);
    for alert in pair.wait_for_open(B, &[1, 2]) {
        wait_for("a confirmation", || {
            (pair.api(B).get(&format!("alerts/{alert}"))["state"] == "confirmed").then_some(())
        });
        pair.api(B).cancel(&alert, "dealt with");
    }
    pair.wait_for_open(B, &[]);
    pair.peer.take_messages();

    pair.gateways[A].signal(Signal::SIGCONT);
    assert_eq!(pair.next_alert(), radio(3));
    pair.gateways[A].wait_for_log("standby, and b is active");
    pair.wait_for_open(B, &[3]);
    assert_eq!(
        pair.cluster.sql("SELECT user_id FROM alerts WHERE closed_at IS NULL").unwrap(),
        [radio(3)]
    );
    assert_eq!(pair.peer.take_messages().len(), 0);
    let is_alarm = |kind: &EventKind| matches!(kind, EventKind::Emergency { .. });
    assert!(!pair.repeater.take_events().iter().any(|event| is_alarm(&event.kind)));
}
