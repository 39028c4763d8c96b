//! `iwf probe`, against servers of each kind.

use std::fs;
use std::net::UdpSocket;
use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::support::{BASE, BOB, FIRE, Gateway, Manner, Message, Peer, iwf};

const TEST: &str = "sip:test@mc.example.org";
const WITH_ALERT: &[&str] = &["--test-group", TEST];
const GATEWAY: &str = "sip:gateway@iwf.example.org";

struct Probe(Child, TempDir);

impl Probe {
    fn start(config: &str, arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("iwf.toml");
        fs::write(&file, config).unwrap();
        let mut command = iwf();
        command.args(["probe", "--config"]).arg(file).args(arguments);
        Self(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), folder)
    }

    /// Gives all that it printed.
    #[track_caller]
    fn expect(self, code: i32, words: &str) -> String {
        let output = self.0.wait_with_output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.code() == Some(code) && printed.contains(words), "{printed}");
        assert_eq!(fs::read_dir(self.1.path()).unwrap().count(), 1, "it made a store");
        printed
    }
}

/// `keys` continue the peer's table.
fn config(peer: &Peer, keys: &str) -> String {
    format!("{BASE}{}{keys}\n[[group]]\nid = '{FIRE}'\n[timers]\nreceipt = '2s'\n", peer.config())
}

fn server(manner: Manner) -> Peer {
    let peer = Peer::start();
    peer.behave(manner);
    peer
}

fn settings(booleans: &str, confirmation: &str) -> String {
    format!("\nbooleans = \"{booleans}\"\nconfirmation = \"{confirmation}\"\n")
}

/// Each alert and cancel that the peer got, with its form.
fn messages(peer: &Peer) -> Vec<String> {
    let describe = |message: &Message| {
        assert_eq!(message.value("mcptt-request-uri"), Some(TEST));
        let form = if message.text.contains("mcpttBoolean") { "wrapped" } else { "bare" };
        format!("{form} {}", message.value("alert-ind").unwrap())
    };
    peer.take_messages().iter().map(describe).collect()
}

const BOTH_FORMS: [&str; 4] = ["wrapped true", "wrapped false", "bare true", "bare false"];

/// The group and the user of each de-affiliation.
fn withdrawals(peer: &Peer) -> Vec<String> {
    let ended = peer.publications().into_iter().filter(|it| it.header("Expires") == Some("0"));
    let names = ["mcptt-request-uri", "mcptt-calling-user-id"];
    ended.map(|it| names.map(|name| it.value(name).unwrap()).join(" ")).collect()
}

#[test]
fn without_a_test_group_no_message_is_sent_and_the_affiliation_stays() {
    let peer = Peer::start();
    Probe::start(&config(&peer, ""), &[]).expect(0, &format!("{FIRE}: {GATEWAY} is affiliated"));
    assert_eq!((messages(&peer), withdrawals(&peer)), (vec![], vec![]));
    assert_eq!(peer.publications().len(), 1);
}

#[test]
fn a_conforming_server_gets_one_alert_and_its_cancel() {
    let peer = Peer::start();
    Probe::start(&config(&peer, ""), WITH_ALERT).expect(0, &settings("wrapped", "receipt"));
    assert_eq!(messages(&peer), BOTH_FORMS[..2]);
    let users = [GATEWAY, "sip:probe@iwf.example.org"];
    assert_eq!(withdrawals(&peer), users.map(|user| format!("{TEST} {user}")));
}

#[test]
fn a_server_that_ignores_wrapped_alerts_needs_bare_ones() {
    let peer = server(Manner { reads_only_bare: true, ..Manner::default() });
    let advice = settings("bare", "receipt");
    Probe::start(&config(&peer, ""), WITH_ALERT).expect(1, &advice);
    assert_eq!(messages(&peer), BOTH_FORMS);
    Probe::start(&config(&peer, &advice), WITH_ALERT).expect(0, &advice);
}

#[test]
fn a_notification_shows_that_a_server_without_receipts_understood() {
    let peer = server(Manner { notifies: true, ..Manner::default() });
    peer.withhold_receipts(true);
    let advice = settings("wrapped", "2xx");
    Probe::start(&config(&peer, ""), WITH_ALERT).expect(1, &advice);
    assert_eq!(messages(&peer), BOTH_FORMS[..2]);
    Probe::start(&config(&peer, &advice), WITH_ALERT).expect(0, &advice);
}

#[test]
fn a_2xx_alone_decides_nothing() {
    let peer = Peer::start();
    peer.withhold_receipts(true);
    let printed = Probe::start(&config(&peer, ""), WITH_ALERT).expect(1, "does not decide");
    assert!(!printed.contains("\nbooleans ="), "{printed}");
    assert_eq!(messages(&peer), BOTH_FORMS);
}

#[test]
fn a_refused_alert_needs_no_cancel_and_a_refused_cancel_is_told() {
    let peer = server(Manner { refuses: Some("true"), ..Manner::default() });
    Probe::start(&config(&peer, ""), WITH_ALERT).expect(1, "no test alert was accepted");
    assert_eq!(messages(&peer), ["wrapped true", "bare true"]);
    peer.behave(Manner { refuses: Some("false"), ..Manner::default() });
    Probe::start(&config(&peer, ""), WITH_ALERT).expect(1, "MAY STILL BE OPEN");
}

#[test]
fn an_interrupted_probe_cancels_its_alert_and_takes_no_real_one() {
    let peer = Peer::start();
    peer.withhold_receipts(true);
    let probe = Probe::start(&config(&peer, "").replace("'2s'", "'20s'"), WITH_ALERT);
    assert_eq!(peer.next_message().value("alert-ind"), Some("true"));
    assert_eq!(peer.alert("sip:tg-42@iwf.example.org", BOB, true).status(), Some(480));
    kill(Pid::from_raw(probe.0.id().cast_signed()), Signal::SIGINT).unwrap();
    assert!(probe.expect(1, "interrupted").contains(&format!("A REAL ALERT of {BOB}")));
    assert_eq!(messages(&peer), ["wrapped false"]);
}

#[test]
fn a_gateway_that_owns_the_group_passes_and_sees_the_alert_cancelled() {
    let free = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let table =
        |domain, at| format!("[[peer]]\nname = 'p'\ndomain = '{domain}'\naddress = 'udp:{at}'\n");
    let group = format!("[[group]]\nid = '{TEST}'\nmembers = ['{GATEWAY}']\n");
    let rights = "[user_defaults]\nallow_alert = true\nallow_cancel_alert = true\n";
    let base = BASE.replace("iwf.example", "mc.example");
    let owner =
        Gateway::start(&[base.as_str(), &table("iwf.example.org", free), &group, rights].concat());
    let ours = BASE.replace("udp:127.0.0.1:0", &format!("udp:{free}"));
    Probe::start(&(ours + &table("mc.example.org", owner.sip("udp"))), WITH_ALERT)
        .expect(0, &settings("wrapped", "receipt"));
    owner.wait_for_log("cancelled: the alert of sip:probe@iwf.example.org");
    assert!(!owner.log().contains("503 Service"));
}

#[test]
fn a_dead_hop_and_a_wrong_source_fail() {
    let (peer, dead) = (Peer::start(), Peer::start());
    dead.set_down(true);
    let hop = format!("\"udp:{}\"", peer.address());
    let hops = config(&peer, "").replace(&hop, &format!("['udp:{}', {hop}]", dead.address()));
    let printed = Probe::start(&hops, &[]).expect(1, &format!("{} is not reach", dead.address()));
    assert!(printed.contains("is affiliated"), "{printed}");
    Probe::start(&config(&peer, "sources = ['127.0.0.2/32']"), &[]).expect(1, "its `sources`");
}

#[test]
fn beside_a_running_gateway_or_with_a_wrong_name_nothing_is_sent() {
    let (peer, gateway) = (Peer::start(), Gateway::start(BASE));
    let usual = config(&peer, "");
    let taken = usual.replace("udp:127.0.0.1:0", &format!("udp:{}", gateway.sip("udp")));
    Probe::start(&taken, WITH_ALERT).expect(1, "`iwf status`");
    Probe::start(&usual, &["--peer", "city"]).expect(1, "choose one of: county");
    Probe::start(&usual, &["--test-group", "sip:x@iwf.example.org"]).expect(1, "not a group of");
    assert!(peer.publications().is_empty() && messages(&peer).is_empty());
}
