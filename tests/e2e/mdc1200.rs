//! MDC-1200 audio over RTP, pipes and programs, through the real gateway.

use std::fs;
use std::net::UdpSocket;

use iwf_adapters::analog::mdc::{FORMAT, Packet, burst};
use iwf_adapters::{DecodeOptions, Direction, EventKind, RadioEvent};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use tempfile::TempDir;

use crate::support::{BASE, BOB, FIRE, Gateway, Peer, iwf, wait_for};

const RATE_HZ: u32 = 16_000;
const ACKNOWLEDGEMENT: EventKind = EventKind::Acknowledgement { by: None };

fn start(folder: TempDir, ports: &str) -> (Gateway, Peer) {
    let peer = Peer::start();
    let link = format!(
        "[[link]]\nname = 'vhf'\nkind = 'mdc1200'\ndefault_group = '{FIRE}'\nunit_id = 'F000'\n\
         sample_rate = {RATE_HZ}\nsquelched = true\n{ports}"
    );
    (Gateway::start_in(folder, &[BASE, &peer.config(), &link].concat()), peer)
}

fn emergency() -> Vec<i16> {
    burst(Packet::emergency(0x12AF), RATE_HZ, 0.3)
}

fn emergency_pcm() -> Vec<u8> {
    emergency().into_iter().flat_map(i16::to_le_bytes).collect()
}

#[track_caller]
fn expect_alert(peer: &Peer) {
    let alert = peer.next_message();
    assert_eq!(alert.value("mcptt-request-uri"), Some(FIRE));
    assert_eq!(alert.value("mcptt-calling-user-id"), Some("sip:mdc-12AF@iwf.example.org"));
}

/// Listens to the audio that `next` gives until it holds a burst, and gives its ID and meaning.
fn next_burst(mut next: impl FnMut() -> Option<Vec<u8>>) -> (String, EventKind) {
    let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: RATE_HZ };
    let (mut decoder, mut events) = ((FORMAT.decoder)(options), Vec::<RadioEvent>::new());
    let event = wait_for("a burst", || {
        decoder.feed(None, &next()?, &mut events);
        events.pop()
    });
    (event.unit.to_string(), event.kind)
}

#[test]
fn over_rtp_alerts_go_both_ways_and_the_recording_can_be_decoded() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_nonblocking(true).unwrap();
    let remote = socket.local_addr().unwrap();
    let ports =
        format!("listen = '127.0.0.1:0'\nremote = '{remote}'\nencoding = 'l16'\nrecord = 'r'");
    let (mut gateway, peer) = start(TempDir::new().unwrap(), &ports);
    for (sequence, samples) in (0_u16..).zip(emergency().chunks(320)) {
        let mut packet = [[0x80, 96], sequence.to_be_bytes()].concat();
        packet.extend([u32::from(sequence) * 320, 7].map(u32::to_be_bytes).as_flattened());
        packet.extend(samples.iter().flat_map(|sample| sample.to_be_bytes()));
        socket.send_to(&packet, gateway.link("vhf")).unwrap();
    }
    expect_alert(&peer);
    let mut buffer = [0; 1500];
    let mut receive = || socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec());
    assert_eq!(next_burst(&mut receive), ("12AF".to_owned(), ACKNOWLEDGEMENT));

    peer.notify(FIRE, BOB, true);
    let (unit, kind) = next_burst(&mut receive);
    assert!(unit == "F000" && matches!(kind, EventKind::Emergency { .. }), "{unit} {kind:?}");

    assert!(gateway.stop(Signal::SIGTERM).success());
    let recording = fs::read_dir(gateway.folder().join("r")).unwrap().next().unwrap().unwrap();
    let decoded = iwf().arg("decode").arg(recording.path()).output().unwrap();
    let decoded = String::from_utf8(decoded.stdout).unwrap();
    let is_in_emergency = |line: &str| line.contains("EMERGENCY") && line.contains("12AF");
    assert!(decoded.lines().any(is_in_emergency), "{decoded}");
}

#[test]
fn an_emergency_from_a_pipe_is_acknowledged_through_a_program() {
    let folder = TempDir::new().unwrap();
    let (input, output) = (folder.path().join("in"), folder.path().join("out"));
    nix::unistd::mkfifo(&input, Mode::S_IRWXU).unwrap();
    let ports = format!("pipe = 'in'\ntransmit_command = ['tee', '{}']", output.display());
    let (_gateway, peer) = start(folder, &ports);
    fs::write(input, emergency_pcm()).unwrap();
    expect_alert(&peer);
    let mut position = 0;
    let played = next_burst(|| {
        let new = fs::read(&output).ok()?.split_off(position);
        position += new.len();
        Some(new)
    });
    assert_eq!(played, ("12AF".to_owned(), ACKNOWLEDGEMENT));
}

#[test]
fn an_emergency_in_the_last_of_a_programs_output_reaches_the_peer() {
    let folder = TempDir::new().unwrap();
    let audio = folder.path().join("audio");
    fs::write(&audio, emergency_pcm()).unwrap();
    let (_gateway, peer) = start(folder, &format!("command = ['cat', '{}']", audio.display()));
    expect_alert(&peer);
}
