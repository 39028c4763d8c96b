//! A TETRA radio on a serial port, through the real gateway.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use iwf_adapters::Position;
use iwf_adapters::tetra::radio::{self, Radio, Transmission};
use tempfile::TempDir;

use crate::support::{BASE, BOB, FIRE, Gateway, PATIENCE, Peer, SerialDevice, wait_for};

const ATTACHED: u32 = 9000;
pub const TALKGROUP: u32 = 300;
const USER: Option<&str> = Some("sip:tetra-2001@iwf.example.org");

/// The attached radio, which answers commands until it is unplugged.
pub struct Attached {
    heard: Sender<Vec<u8>>,
    sent: Receiver<Transmission>,
    thread: JoinHandle<()>,
}

impl Attached {
    /// Like a real one, it passes on nothing until it has been set up.
    pub fn plug_in(path: PathBuf) -> Self {
        let ((heard, air), (transmit, sent)) = (mpsc::channel::<Vec<u8>>(), mpsc::channel());
        let (device, mut radio) = (SerialDevice::plug_in(&path), Radio::new(ATTACHED));
        let (set_up, is_set_up) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            loop {
                device.write(&radio.answer(&device.read()));
                radio.take_transmissions().into_iter().for_each(|it| _ = transmit.send(it));
                if radio.is_set_up() {
                    set_up.send(()).ok();
                }
                match air.recv_timeout(Duration::from_millis(2)) {
                    Ok(bytes) => device.write(&bytes),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        });
        wait_for("the radio to be set up", || is_set_up.try_recv().ok());
        Self { heard, sent, thread }
    }

    pub fn hear(&self, bytes: impl Into<Vec<u8>>) {
        self.heard.send(bytes.into()).unwrap();
    }

    #[track_caller]
    pub fn next_transmission(&self) -> Transmission {
        self.sent.recv_timeout(PATIENCE).unwrap()
    }

    pub fn take_transmissions(&self) -> Vec<Transmission> {
        self.sent.try_iter().collect()
    }

    pub fn unplug(self) {
        drop(self.heard);
        self.thread.join().unwrap();
    }
}

pub fn text(to: u32, text: &str) -> Transmission {
    Transmission::Text { to, text: text.to_owned() }
}

/// A gateway whose radio is not plugged in yet. `more` continues the link's table.
pub fn start(more: &str) -> (Gateway, Peer, PathBuf) {
    let (peer, folder) = (Peer::start(), TempDir::new().unwrap());
    let device = folder.path().join("radio");
    let config = format!(
        r#"
        [[group]]
        id = "{FIRE}"
        talkgroups = [{{ link = "tetra-1", id = {TALKGROUP} }}]

        [[link]]
        name = "tetra-1"
        kind = "tetra-pei"
        device = "radio"
        baud = 9600
        "#
    );
    (Gateway::start_in(folder, &[BASE, &peer.config(), &config, more].concat()), peer, device)
}

#[test]
fn an_alarm_reaches_the_peer_and_is_acknowledged_located_and_cancelled() {
    let (_gateway, peer, device) = start("cancel_statuses = [0x8001]");
    let attached = Attached::plug_in(device);
    attached.hear("\r\n+CTSDSR: 13,2001,0,300,0,16\r\n0000\r\n");
    let alert = peer.next_message();
    assert_eq!(alert.value("mcptt-request-uri"), Some(FIRE));
    assert_eq!(
        (alert.value("mcptt-calling-user-id"), alert.value("alert-ind")),
        (USER, Some("true"))
    );
    assert_eq!(attached.next_transmission(), text(2001, "EMERGENCY RECEIVED"));

    attached.hear("\r\n+CTSDSR: 12,2001,0,9000,0,84\r\n0A0FFE950249F6C106802\r\n");
    peer.next_message().assert_position(51.50073, -0.12463);
    attached.hear(radio::cancel(2001, TALKGROUP));
    let cancel = peer.next_message();
    assert_eq!(
        (cancel.value("mcptt-calling-user-id"), cancel.value("alert-ind")),
        (USER, Some("false"))
    );
}

#[test]
fn an_alert_from_mcptt_and_its_cancel_go_on_the_air() {
    let (_gateway, peer, device) = start("");
    let attached = Attached::plug_in(device);
    peer.notify(FIRE, BOB, true);
    assert_eq!(attached.next_transmission(), Transmission::Status { to: TALKGROUP, status: 0 });
    let words = "EMERGENCY bob, position unknown (County EMS)";
    assert_eq!(attached.next_transmission(), text(TALKGROUP, words));
    peer.notify(FIRE, BOB, false);
    assert_eq!(attached.next_transmission(), text(TALKGROUP, "CANCELLED: emergency of bob"));
}

#[test]
fn the_radio_may_be_missing_at_first_and_unplugged_later() {
    let (gateway, peer, device) = start("");
    assert!(gateway.wait_for_log("link tetra-1 is down: ").contains("plug it in"));
    peer.notify(FIRE, BOB, true);
    let attached = Attached::plug_in(device.clone());
    assert_eq!(attached.next_transmission(), Transmission::Status { to: TALKGROUP, status: 0 });

    attached.unplug();
    let is_down_again = |log: &str| Some(log.rsplit_once("tetra-1 is up")?.1.contains("is down"));
    wait_for("the link to be down", || is_down_again(&gateway.log())?.then_some(()));
    let attached = Attached::plug_in(device);
    attached.hear(radio::emergency(2001, TALKGROUP));
    assert_eq!(peer.next_message().value("mcptt-calling-user-id"), USER);
    while attached.next_transmission() != text(2001, "EMERGENCY RECEIVED") {}
}

#[test]
fn a_radio_that_drives_into_an_emergency_alert_area_raises_an_alert() {
    let (_gateway, peer, device) = start(&format!(
        r#"
        [[area]]
        name = "tunnel"
        kind = "emergency-alert"
        group = "{FIRE}"
        circle = {{ lat = 51.5007, lon = -0.1246, radius_m = 200 }}
        "#
    ));
    let attached = Attached::plug_in(device);
    for lat in [51.4900, 51.4950, 51.4985, 51.4995] {
        attached.hear(radio::position(2001, ATTACHED, Position::new(lat, -0.1246).unwrap()));
    }
    let alert = peer.next_message();
    assert_eq!(alert.value("mcptt-request-uri"), Some(FIRE));
    assert_eq!(
        (alert.value("mcptt-calling-user-id"), alert.value("alert-ind")),
        (USER, Some("true"))
    );
    alert.assert_position(51.4995, -0.1246);
    let aired = [(); 3].map(|()| attached.next_transmission());
    assert!(aired.contains(&Transmission::Status { to: TALKGROUP, status: 0 }), "{aired:?}");
    assert!(aired.contains(&text(2001, "Entered emergency alert area tunnel")), "{aired:?}");
}

#[test]
fn an_emergency_position_sent_to_a_location_server_joins_the_radios_alert() {
    let (_gateway, peer, device) = start("default_group = \"sip:other@mc.example.org\"");
    let attached = Attached::plug_in(device);
    attached.hear(radio::emergency(2001, TALKGROUP));
    peer.next_message();
    attached.next_transmission();
    attached.hear(radio::emergency_position(2001, 7777, Position::new(51.5, -0.1).unwrap()));
    let update = peer.next_message();
    update.assert_position(51.5, -0.1);
    assert!(!update.text.contains("sip:other@"), "{}", update.text);
}
