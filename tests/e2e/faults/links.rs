//! A serial port that is unplugged, and a radio that is stuck.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use iwf_adapters::Talkgroup;
use iwf_adapters::tetra::radio::{self, Transmission};

use super::{Site, acknowledged_radio, user_of};
use crate::support::{PATIENCE, Repeater, wait_for};
use crate::tetra::{self, Attached, TALKGROUP};

const STUCK: u32 = 666;

fn received(radio: u32) -> Transmission {
    tetra::text(radio, "EMERGENCY RECEIVED")
}

#[test]
fn an_alert_outlives_its_serial_port_and_is_acknowledged_when_that_is_back() {
    let mut repeater = Repeater::new();
    let other_link = repeater.config("site-1") + "default_group = 'sip:ems@mc.example.org'";
    let (gateway, peer, device) = tetra::start(&(other_link + "\n[timers]\nreceipt = '200ms'"));
    repeater.connect(gateway.link("site-1"));
    peer.withhold_receipts(true);
    let attached = Attached::plug_in(device.clone());
    attached.hear(radio::emergency(2001, TALKGROUP));
    assert_eq!(peer.next_alert().0, "tetra-2001");

    // It goes in the middle of a message, which must not join what comes later.
    attached.hear(&radio::emergency(2002, TALKGROUP)[..20]);
    attached.unplug();
    peer.withhold_receipts(false);
    gateway.wait_for_log("air-failed: acknowledgement on tetra-1");
    repeater.alarm(100_101, 1);
    repeater.wait_for_event(|event| acknowledged_radio(event) == Some(100_101));

    let attached = Attached::plug_in(device);
    assert_eq!(attached.next_transmission(), received(2001));
    attached.hear(radio::emergency(2003, TALKGROUP));
    assert_eq!(attached.next_transmission(), received(2003));
    assert!(!gateway.log().contains("tetra-2002"));
}

/// About 2,000 alarms a second, which is 120 times what a time slot can carry.
fn flood(socket: &UdpSocket, alarm: &[u8], is_over: &AtomicBool) {
    let began = Instant::now();
    while !is_over.load(Ordering::Relaxed) && began.elapsed() < PATIENCE {
        (0..10).for_each(|_| _ = socket.send(alarm));
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_radio_that_repeats_its_alarm_without_end_is_one_alert_and_starves_nobody() {
    let mut site = Site::start();
    let (socket, is_over) = (site.repeater.socket(), AtomicBool::new(false));
    socket.connect(site.gateway.link("site-1")).unwrap();
    let alarm = site.repeater.radio(STUCK).alarm(Talkgroup(9001));
    std::thread::scope(|scope| {
        let flood = scope.spawn(|| flood(&socket, &alarm, &is_over));
        (0..10).for_each(|_| site.expect_acknowledgement(STUCK));
        for radio in 1..=5 {
            site.raise(radio);
            site.expect_alerts([radio]);
        }
        assert!(!flood.is_finished());
        is_over.store(true, Ordering::Relaxed);
    });
    let raised = format!("emergency alarm of {}", user_of(STUCK));
    assert_eq!(site.gateway.log().matches(&raised).count(), 1);
}

/// Each press is a new emergency, so nothing merges them, and each is owed an acknowledgement.
#[test]
fn a_radio_that_presses_and_cancels_without_end_starves_nobody() {
    let (gateway, peer, device) =
        tetra::start("cancel_statuses = [0x8001]\nacknowledge = 'stored'");
    let attached = Attached::plug_in(device);
    let bounce = [radio::emergency(STUCK, TALKGROUP), radio::cancel(STUCK, TALKGROUP)].concat();
    for presses in (20..=300).step_by(20) {
        attached.hear(bounce.repeat(20));
        let heard = || gateway.log().matches(&format!("from radio {STUCK} ")).count();
        wait_for("the presses to be heard", || (heard() >= presses).then_some(()));
    }
    attached.take_transmissions();
    attached.hear(radio::emergency(2001, TALKGROUP));
    while peer.next_alert().0 != "tetra-2001" {}
    let mut transmissions = std::iter::repeat_with(|| attached.next_transmission());
    let ahead = transmissions.position(|sent| sent == received(2001)).unwrap();
    assert!(ahead < 20, "{ahead} acknowledgements went first");
}
