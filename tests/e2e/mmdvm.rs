//! An MMDVM modem on a pseudo-terminal, with DMR and P25 radios.

use std::path::Path;

use iwf_adapters::{DecodeOptions, Direction, EventKind, FORMATS, RadioEvent, Technology};
use tempfile::TempDir;

use crate::p25::{RADIO, expect_alert, start};
use crate::support::{BOB, FIRE, Gateway, Peer, Wire, bytes, iwf, wait_for};

/// The worked examples: P25 unit 1234567 in group 1234 with NAC 293, and DMR unit 100101.
const P25_ALARM: &str =
    "5575F5FF77FF2937FA21452AEBB3054888BE94A6D2A22222BCB9961C888B3B830A0C888AE11D3C500000000002";
const DMR_ALARM: &str = "41f983790c5a290d05025de004cdff57d75df5dacbc345402648064606191c1395";

const POLL: [u8; 3] = [0xE0, 3, 1];

fn plug_in(folder: &Path, protocol: u8) -> Wire {
    let (version, status) = match protocol {
        1 => ("E00900 01 4D4D44564D".to_owned(), "E00C01 0A 00 00 00 0A0A 00 0A 00"),
        _ => {
            (format!("E01C00 02 0A {:036} 4D4D44564D", 0), "E01001 00000000 0A0A 00 0A 0000000000")
        }
    };
    let answer = move |input: &mut Vec<u8>| {
        let mut answers = Vec::new();
        while let [0xE0, length, kind, ..] = input[..]
            && input.len() >= length.into()
        {
            input.drain(..usize::from(length));
            answers.extend(match kind {
                0x00 => bytes(&version),
                0x01 => bytes(status),
                0x02 | 0x03 => vec![0xE0, 4, 0x70, kind],
                _ => Vec::new(),
            });
        }
        answers
    };
    Wire::serial(&folder.join("modem"), Box::new(answer))
}

fn site(protocol: u8, keys: &str) -> (Gateway, Peer, Wire) {
    let folder = TempDir::new().unwrap();
    let modem = plug_in(folder.path(), protocol);
    let (gateway, peer) = start(folder, &format!("kind = \"mmdvm\"\ndevice = \"modem\"\n{keys}"));
    modem.expect(&POLL);
    (gateway, peer, modem)
}

/// Waits for the gateway to transmit such an event.
#[track_caller]
fn on_air(modem: &Wire, technology: Technology, is_wanted: fn(&EventKind) -> bool) -> RadioEvent {
    let format = FORMATS.iter().find(|format| format.name == "mmdvm").unwrap();
    let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: 8000 };
    wait_for("a transmission", || {
        let mut events = Vec::new();
        (format.decoder)(options).feed(None, &modem.received(), &mut events);
        events.into_iter().find(|it| it.unit.technology == technology && is_wanted(&it.kind))
    })
}

fn acknowledged(modem: &Wire, technology: Technology) -> u32 {
    on_air(modem, technology, |kind| matches!(kind, EventKind::Acknowledgement { .. }))
        .unit
        .number
        .0
}

#[test]
fn alarms_in_both_modes_reach_the_peer_through_garbage_and_are_acknowledged() {
    for (protocol, nac) in [(1, "nac = 293"), (2, "nac = 0x293")] {
        let (_gateway, peer, modem) = site(protocol, &format!("unit_id = 109000\n{nac}"));
        modem.send(&bytes(&format!("00FF E0DE3101 55 E0313001 {P25_ALARM}")));
        expect_alert(&peer, RADIO, true);
        assert_eq!(acknowledged(&modem, Technology::P25), 1_234_567);

        modem.send(&bytes(&format!("E0251A43 {DMR_ALARM}")));
        expect_alert(&peer, "sip:dmr-100101@iwf.example.org", true);
        assert_eq!(acknowledged(&modem, Technology::Dmr), 100_101);
    }
}

#[test]
fn an_alert_from_mcptt_goes_on_the_air_in_both_modes() {
    let (_gateway, peer, modem) = site(2, "unit_id = 1234567");
    peer.notify(FIRE, BOB, true);
    modem.expect(&bytes(&format!("E0313100 {P25_ALARM}")));
    let alarm = on_air(&modem, Technology::Dmr, |it| matches!(it, EventKind::Emergency { .. }));
    assert_eq!((alarm.unit.number.0, alarm.talkgroup.unwrap().0), (1_234_567, 1234));
    on_air(
        &modem,
        Technology::Dmr,
        |it| matches!(it, EventKind::Text(text) if text.contains("bob")),
    );
}

#[test]
fn a_modem_that_is_unplugged_is_reported_and_started_again_when_it_is_back() {
    let (gateway, peer, modem) = site(2, "unit_id = 109000");
    gateway.wait_for_log("link site is up");
    drop(modem);
    wait_for("the fault", || gateway.log().rsplit("site is up").next()?.find("site is down"));
    let modem = plug_in(gateway.folder(), 1);
    modem.expect(&bytes("E01A02"));
    modem.send(&bytes(&format!("E0313001 {P25_ALARM}")));
    expect_alert(&peer, RADIO, true);
    assert_eq!(acknowledged(&modem, Technology::P25), 1_234_567);
}

/// Plays a trace into a gateway whose modem is missing.
fn replay(trace: &[u8]) -> (Gateway, Peer) {
    let keys = "kind = \"mmdvm\"\ndevice = \"modem\"\nunit_id = 109000";
    let (gateway, peer) = start(TempDir::new().unwrap(), keys);
    let file = gateway.folder().join("trace.hex");
    std::fs::write(&file, trace).unwrap();
    let mut command = iwf();
    command.args(["replay", "--speed", "5", "--config"]).args([gateway.config_file(), file]);
    let replay = command.output().unwrap();
    assert!(replay.status.success(), "{}", String::from_utf8_lossy(&replay.stderr));
    (gateway, peer)
}

#[test]
fn a_replay_stands_in_for_the_modem() {
    let (_gateway, peer) = replay(format!("E0313001{P25_ALARM}\n").as_bytes());
    expect_alert(&peer, RADIO, true);
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn retries_and_the_call_that_follows_are_one_alert_which_the_radio_cancels() {
    let corpus = std::env::var_os("IWF_CORPUS").expect("IWF_CORPUS is not set");
    let trace = Path::new(&corpus).join("traces/generated/p25/alarm_retries_call_cancel.mmdvm.hex");
    let (_gateway, peer) = replay(&std::fs::read(trace).unwrap());
    expect_alert(&peer, RADIO, true);
    expect_alert(&peer, RADIO, false);
    assert!(peer.take_messages().is_empty());
}
