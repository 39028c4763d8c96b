//! The signed webhook.

use std::io::{BufReader, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

use crate::api::client::id_of;
use crate::api::http::Message;
use crate::api::openapi::check_schema;
use crate::api::site::Site;
use crate::support::{self, BOB, FIRE, wait_for};

const SECRET: &str = "shared with the CAD system";
const KEY_IN_URL: &str = "key-that-is-secret";
/// In place of a status: the receiver takes the request and says nothing.
const HANG: u16 = 0;

/// A CAD system.
pub struct Receiver {
    address: SocketAddr,
    status: Arc<AtomicU16>,
    requests: mpsc::Receiver<(Message, u16)>,
}

impl Receiver {
    pub fn start(status: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, status) = (listener.local_addr().unwrap(), Arc::new(AtomicU16::new(status)));
        let (sender, requests) = mpsc::channel();
        let answer = Arc::clone(&status);
        thread::spawn(move || {
            let mut held = Vec::new();
            for mut stream in listener.incoming().flatten() {
                let Ok(request) = Message::read(&mut BufReader::new(&stream)) else { continue };
                let status = answer.load(Ordering::SeqCst);
                if status == HANG {
                    held.push(stream);
                } else {
                    let head = "Connection: close\r\nContent-Length: 0\r\n\r\n";
                    stream.write_all(format!("HTTP/1.1 {status} X\r\n{head}").as_bytes()).ok();
                }
                sender.send((request, status)).ok();
            }
        });
        Self { address, status, requests }
    }

    pub fn settings(&self) -> String {
        format!("[[webhook]]\nurl = 'http://{}/{KEY_IN_URL}'\nsecret = '{SECRET}'\n", self.address)
    }

    pub fn answer(&self, status: u16) {
        self.status.store(status, Ordering::SeqCst);
    }

    /// The next event that was answered with `status`, other than an update. Its signature is right.
    fn next(&self, status: u16) -> Value {
        loop {
            let (request, answered) = self.requests.recv_timeout(Duration::from_mins(1)).unwrap();
            let mut mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap();
            mac.update(format!("{}.{}", request.header("iwf-timestamp"), request.body).as_bytes());
            let signature = format!("sha256={}", hex::encode(mac.finalize().into_bytes()));
            assert_eq!(request.header("iwf-signature"), signature);
            let event = request.json();
            check_schema("WebhookEvent", &event);
            if answered == status && event["event"] != "updated" {
                return event;
            }
        }
    }

    fn expect(&self, kind: &str) -> Value {
        let event = self.next(200);
        assert_eq!(event["event"], kind, "{event}");
        event
    }
}

#[test]
fn each_change_and_an_escalation_are_told_in_order() {
    let cad = Receiver::start(200);
    let mut site =
        Site::start(&format!("{}[timers]\nescalate_unacknowledged = '1s'", cad.settings()));
    assert_eq!(cad.expect("snapshot")["alerts"], json!([]));
    site.press_emergency_button();
    let id = id_of(&cad.expect("raised")["alert"]);
    assert_eq!(cad.expect("escalated")["alert"]["escalated"], "unacknowledged");
    site.confirm_alert();
    cad.expect("confirmed");
    site.api.post(&format!("alerts/{id}/acknowledge"), "");
    cad.expect("acknowledged");
    site.api.cancel(&id, "found safe");
    site.confirm_cancel();
    assert_eq!(cad.expect("cancelled")["alert"]["note"], "found safe");
}

#[test]
fn a_failing_receiver_is_a_visible_fault_and_loses_nothing() {
    let cad = Receiver::start(200);
    let site = Site::start(&cad.settings());
    cad.expect("snapshot");
    cad.answer(503);
    let id = site.api.raise("ann");
    site.api.cancel(&id, "");
    let failed = cad.next(503);
    assert_eq!(cad.next(503), failed);
    let status = site.command(&["status"]);
    assert_eq!(status.code, 1);
    assert!(status.stdout.contains("is failing: it answered 503"), "{}", status.stdout);
    assert_eq!(site.api.metric(r#"iwf_webhook_up{webhook="1"}"#), 0.0);
    assert!(site.gateway.log().contains("is failing"));
    let shown = [status.stdout, site.api.get("status").to_string(), site.gateway.log()].concat();
    assert!(!shown.contains(KEY_IN_URL) && !shown.contains(SECRET));

    cad.answer(200);
    assert_eq!(cad.expect("raised"), failed);
    cad.expect("cancelled");
    assert_eq!(site.api.metric(r#"iwf_webhook_up{webhook="1"}"#), 1.0);
}

#[test]
fn an_event_that_is_always_rejected_does_not_hold_up_the_next() {
    let cad = Receiver::start(400);
    let site = Site::start(&cad.settings());
    let dropped = || site.api.metric(r#"iwf_webhook_dropped_total{webhook="1"}"#);
    wait_for("the snapshot to be given up", || (dropped() == 1.0).then_some(()));
    cad.answer(200);
    site.api.raise("ann");
    cad.expect("raised");
}

#[test]
fn a_receiver_that_hangs_delays_neither_alerts_nor_another_that_a_reload_adds() {
    let (hanging, added) = (Receiver::start(HANG), Receiver::start(200));
    let mut site = Site::start(&hanging.settings());
    hanging.next(HANG);
    site.press_emergency_button();
    site.confirm_alert();
    site.reload(&(hanging.settings() + &added.settings()));
    assert_eq!(added.expect("raised")["alert"]["radio"]["unit"], "100101");
}

#[test]
fn a_gateway_without_http_still_tells_its_webhooks() {
    let cad = Receiver::start(200);
    let (_gateway, peer, _) = support::site(&cad.settings());
    cad.expect("snapshot");
    peer.notify(FIRE, BOB, true);
    assert_eq!(cad.expect("raised")["alert"]["user"], BOB);
}

#[test]
fn an_alert_that_was_not_told_before_a_crash_is_told_after_it() {
    let cad = Receiver::start(503);
    let mut site = Site::start(&cad.settings());
    let id = site.api.raise("ann");
    site.kill();
    // A request of the old process may still be waiting to be read.
    let cad = Receiver::start(200);
    site.configure(&cad.settings());
    site.gateway.restart();
    assert_eq!(id_of(&cad.expect("raised")["alert"]), id);
    assert_eq!(id_of(&cad.expect("snapshot")["alerts"][0]), id);
}
