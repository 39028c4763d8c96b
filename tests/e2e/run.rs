//! `iwf run`: a DMR radio's emergency from the air to the peer and back, and life as a service.

use std::net::UdpSocket;

use iwf_adapters::dmr::radio::Call;
use iwf_adapters::{EventKind, Position, RadioEvent, Talkgroup};
use nix::sys::signal::Signal;

use crate::support::{BASE, BOB, FIRE, GROUPS, Gateway, Message, OWN, Peer, Repeater, iwf, site};

const RADIO: &str = "sip:dmr-100101@iwf.example.org";

fn is_acknowledgement(event: &RadioEvent) -> bool {
    matches!(event.kind, EventKind::Acknowledgement { .. })
}

fn is_text(event: &RadioEvent) -> bool {
    matches!(event.kind, EventKind::Text(_))
}

#[test]
fn an_alarm_reaches_the_peer_and_is_acknowledged_and_its_position_follows() {
    let (mut gateway, peer, mut repeater) = site("");
    repeater.alarm(100_101, 9001);
    let alert = peer.next_message();
    assert_eq!(alert.value("mcptt-request-uri"), Some(FIRE));
    assert_eq!(alert.value("mcptt-calling-user-id"), Some(RADIO));
    assert_eq!(alert.value("alert-ind"), Some("true"));
    assert_eq!(
        alert.value("mcptt-client-id"),
        Some("urn:uuid:0bfdbd5e-650b-5d06-a06e-0c954feb4920")
    );
    assert_eq!(repeater.wait_for_event(is_acknowledgement).unit.number.0, 100_101);

    let position = Position::new(-33.8568, -70.6483);
    repeater.call(100_101, &Call { position, ..Call::emergency(Talkgroup(9001)) });
    let (lat, lon) = peer.next_message().position().unwrap();
    assert!((lat + 33.8568).abs() < 1e-4 && (lon + 70.6483).abs() < 1e-4, "{lat}, {lon}");
    assert!(gateway.stop(Signal::SIGTERM).success());
    assert!(peer.take_messages().is_empty());
}

#[test]
fn a_200_without_a_receipt_is_not_acknowledged() {
    let (_gateway, peer, mut repeater) = site("[timers]\nreceipt = \"200ms\"");
    peer.withhold_receipts(true);
    repeater.alarm(100_101, 9001);
    assert_eq!(peer.next_message().value("mcptt-calling-user-id"), Some(RADIO));
    assert_eq!(peer.next_message().value("mcptt-calling-user-id"), Some(RADIO));
    assert_eq!(repeater.take_events(), []);
    peer.withhold_receipts(false);
    repeater.wait_for_event(is_acknowledgement);
}

#[test]
fn an_alert_survives_sigkill_while_the_peer_is_down() {
    let (peer, mut repeater) = (Peer::start(), Repeater::new());
    peer.set_down(true);
    let link = repeater.config("site-1") + "acknowledge = \"stored\"\n";
    let mut gateway = Gateway::start(&[BASE, &peer.config(), &link, GROUPS].concat());
    repeater.connect(gateway.link("site-1"));
    repeater.alarm(100_101, 9001);
    repeater.wait_for_event(is_acknowledgement);
    gateway.stop(Signal::SIGKILL);

    gateway.restart();
    peer.set_down(false);
    assert_eq!(peer.next_message().value("mcptt-calling-user-id"), Some(RADIO));
    gateway.wait_for_log("confirmed: ");
}

#[test]
fn an_alert_from_mcptt_and_its_cancel_go_on_the_air() {
    let (_gateway, peer, mut repeater) = site("");
    peer.notify(FIRE, BOB, true);
    let alarm = repeater.wait_for_event(|event| matches!(event.kind, EventKind::Emergency { .. }));
    assert_eq!((alarm.unit.number.0, alarm.talkgroup), (109_000, Some(Talkgroup(9001))));
    let text = |text: &str| EventKind::Text(text.to_owned());
    assert_eq!(
        repeater.wait_for_event(is_text).kind,
        text("EMERGENCY bob, position unknown (County EMS)")
    );
    peer.notify(FIRE, BOB, false);
    assert_eq!(repeater.wait_for_event(is_text).kind, text("CANCELLED: emergency of bob"));
}

#[test]
fn affiliations_and_open_alerts_survive_a_restart() {
    let (mut gateway, peer, mut repeater) = site("");
    peer.affiliate(OWN, BOB);
    assert_eq!(peer.alert(OWN, BOB, true).status(), Some(200));
    assert_eq!(peer.next_message().value("alert-ind-rcvd"), Some("true"));
    gateway.stop(Signal::SIGKILL);
    gateway.restart();

    repeater.connect(gateway.link("site-1"));
    repeater.alarm(100_101, 42);
    let notification = peer.next_message();
    assert_eq!(notification.value("mcptt-request-uri"), Some(BOB));
    assert_eq!(notification.value("mc-org"), Some("County Fire"));
    repeater.wait_for_event(is_acknowledgement);
    peer.affiliate(OWN, "sip:carol@mc.example.org");
    let late = [peer.next_message(), peer.next_message()];
    assert_eq!(late.each_ref().map(|it| it.value("mcptt-calling-user-id").unwrap()), [BOB, RADIO]);
}

#[test]
fn a_reload_routes_a_kept_alert_and_a_bad_file_changes_nothing() {
    let (gateway, peer, mut repeater) = site("");
    let before = std::fs::read_to_string(gateway.config_file()).unwrap();
    repeater.alarm(100_101, 7);
    gateway.wait_for_log("ERROR unroutable: ");

    gateway.reload("[gateway");
    assert!(gateway.wait_for_log("the old settings stay in force").contains("iwf.toml:1"));
    gateway.reload(&before.replace("iwf.example.org", "other.example.org"));
    gateway.wait_for_log("`domain` has changed");
    gateway.reload(
        &before
            .replace("unit_id = 109000", &format!("unit_id = 109000\ndefault_group = \"{FIRE}\"")),
    );
    assert_eq!(peer.next_message().value("mcptt-request-uri"), Some(FIRE));
    repeater.wait_for_event(is_acknowledgement);
}

#[test]
fn strangers_get_403() {
    let peer =
        "[[peer]]\nname = \"far\"\ndomain = \"mc.example.org\"\naddress = \"udp:127.0.0.2:5060\"";
    let gateway = Gateway::start(&[BASE, peer].concat());
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    let request =
        Message::request("OPTIONS", "sip:iwf.example.org", socket.local_addr().unwrap(), &[], &[]);
    socket.send_to(request.text.as_bytes(), gateway.sip("udp")).unwrap();
    let mut buffer = [0; 2048];
    let length = socket.recv(&mut buffer).unwrap();
    assert!(buffer[..length].starts_with(b"SIP/2.0 403 "));
}

#[test]
fn each_reason_not_to_start_is_one_message_with_its_remedy() {
    let gateway = Gateway::start(BASE);
    let failure = |name: &str, config: Option<String>| {
        let path = gateway.folder().join(name);
        if let Some(text) = config {
            std::fs::write(&path, text).unwrap();
        }
        let output = iwf().args(["run", "--config"]).arg(path).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!((output.status.code(), message.lines().count()), (Some(1), 1), "{message}");
        message
    };
    assert!(failure("same.toml", Some(BASE.into())).contains("its own `data_dir`"));
    let port = format!("udp:{}", gateway.sip("udp"));
    let clash = BASE
        .replace("udp:127.0.0.1:0", &port)
        .replace("[gateway]", "[gateway]\ndata_dir = \"other\"");
    let message = failure("clash.toml", Some(clash));
    assert!(message.contains(&port) && message.contains("stop the program"), "{message}");
    assert!(failure("missing.toml", None).contains("missing.toml"));
}
