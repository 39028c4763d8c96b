//! A Kenwood base radio on a serial port, through the real gateway.

use tempfile::TempDir;

use crate::support::{BASE, BOB, FIRE, Gateway, Peer, SerialDevice, wait_for};

const EMERGENCY: &[u8] =
    b"$PKLDS,122434,A,4500.0000,N,03000.0000,W,001.1,194.9,130223,19.20,W00,100,1001,99,00,*6E\r\n";

fn start() -> (Gateway, Peer, SerialDevice) {
    let (peer, folder) = (Peer::start(), TempDir::new().unwrap());
    let device = SerialDevice::plug_in(&folder.path().join("radio"));
    let link = format!(
        "[[link]]\nname = 'uhf'\nkind = 'kenwood'\ndevice = 'radio'\ndefault_group = '{FIRE}'"
    );
    let gateway = Gateway::start_in(folder, &[BASE, &peer.config(), &link].concat());
    gateway.wait_for_log("link uhf is up");
    (gateway, peer, device)
}

/// Takes the gateway's next command, and tells it that it succeeded.
fn next_command(device: &SerialDevice) -> String {
    let mut command = Vec::new();
    wait_for("a command", || {
        command.extend(device.read());
        command.ends_with(b"\x03").then_some(())
    });
    device.write(b"\x020\x03");
    String::from_utf8(command).unwrap()
}

#[test]
fn an_emergency_reaches_the_peer_with_its_position_and_is_acknowledged() {
    let (gateway, peer, device) = start();
    device.write(b"\x02I110010011001001\x03\x02?strange\x03");
    device.write(EMERGENCY);
    let alert = peer.next_message();
    assert_eq!(alert.value("mcptt-request-uri"), Some(FIRE));
    let user = alert.value("mcptt-calling-user-id");
    assert_eq!(user, Some("sip:fleetsync-100-1001@iwf.example.org"));
    alert.assert_position(45.0, -30.0);
    assert_eq!(next_command(&device), "\x02F1001001EMERGENCY RECEIVED\x03");
    assert!(gateway.wait_for_log("unknown line").contains("?strange"));
}

#[test]
fn an_alert_from_mcptt_and_its_cancel_go_to_every_radio() {
    let (_gateway, peer, device) = start();
    peer.notify(FIRE, BOB, true);
    let alert = "\x02F0000000EMERGENCY bob, position unknown (County EMS)\x03";
    assert_eq!(next_command(&device), alert);
    peer.notify(FIRE, BOB, false);
    assert_eq!(next_command(&device), "\x02F0000000CANCELLED: emergency of bob\x03");
}
