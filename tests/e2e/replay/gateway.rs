//! Replays into the real gateway.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{Channel, EventKind, Position, Talkgroup, UnitNumber, tetra};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::decode::containers::wav;
use crate::decode::{Finished, corpus, hex_lines, iwf, spawn};
use crate::ipsc::MOTOTRBO_HEADER;
use crate::support::{
    BASE, FIRE, GROUPS, Gateway, Message, Peer, Repeater, Station, linked, wait_for,
};

/// The keys of a link of `kind` whose far end is not there.
fn vacant(kind: &str, port: &str) -> String {
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let port = match port {
        "udp" => format!("listen = '127.0.0.1:0'\nremote = '{}'", Station::new().address()),
        "server" => format!("device = 'tcp:{tcp}'"),
        "terminal" => "device = 'radio'".to_owned(),
        other => other.to_owned(),
    };
    format!("kind = '{kind}'\ndefault_group = '{FIRE}'\n{port}\n")
}

/// The gateway's configuration, with the port that its link was given.
fn config(gateway: &Gateway) -> String {
    let mut text = fs::read_to_string(gateway.config_file()).unwrap();
    if text.contains("listen = '127.0.0.1:0'") {
        text = text.replace("'127.0.0.1:0'", &format!("'{}'", gateway.link("site-1")));
    }
    let path = gateway.folder().join("replay.toml");
    fs::write(&path, text).unwrap();
    path.display().to_string()
}

fn replay(gateway: &Gateway, trace: impl AsRef<[u8]>) {
    let file = gateway.folder().join("trace");
    fs::write(&file, trace).unwrap();
    let run = iwf(
        &["replay", "--config", &config(gateway), "--speed", "20", file.to_str().unwrap()],
        b"",
    );
    assert_eq!(run.code, Some(0), "{run:?}");
}

/// What a dispatcher would have seen.
fn story(messages: &[Message]) -> Vec<String> {
    let names = ["mcptt-calling-user-id", "mcptt-request-uri", "alert-ind"];
    let line = |it: &Message| format!("{:?} {:?}", names.map(|name| it.value(name)), it.position());
    let mut lines: Vec<String> = messages.iter().map(line).collect();
    lines.sort();
    lines
}

#[test]
fn an_incident_is_reproduced_in_a_fresh_gateway_from_its_recording_alone() {
    let (peer, mut repeater) = (Peer::start(), Repeater::new());
    let link = repeater.config("site-1") + "record = 'recordings'\n";
    let mut first = Gateway::start(&[BASE, &peer.config(), &link, GROUPS].concat());
    repeater.connect(first.link("site-1"));
    Station::new().send(first.link("site-1"), &repeater.radio(100_666).alarm(Talkgroup(9001)));
    repeater.alarm(100_101, 9001);
    repeater.wait_for_event(|event| matches!(event.kind, EventKind::Acknowledgement { .. }));
    let position = Position::new(48.85837, 2.29448);
    repeater.call(100_101, &Call { position, ..Call::emergency(Talkgroup(9001)) });
    repeater.call(100_102, &Call::routine(Talkgroup(9001)));
    repeater.alarm(100_103, 9001);
    let original = story(&[(); 3].map(|()| peer.next_message()));
    assert!(original[1].contains("48.858"), "{original:?}");
    first.stop(Signal::SIGTERM);
    let recording = fs::read(first.folder().join("recordings/site-1.000001.hex")).unwrap();

    let (second, peer) = linked(&(vacant("dmr-homebrew", "udp") + "unit_id = 109000\n"));
    replay(&second, recording);
    let mut replayed = Vec::new();
    wait_for("the position and both radios", || {
        replayed.extend(story(&peer.take_messages()));
        original[1..].iter().all(|line| replayed.contains(line)).then_some(())
    });
    assert!(replayed.iter().all(|line| original.contains(line)), "{replayed:?}");
}

#[test]
fn each_homebrew_login_is_made_afresh_and_each_repeater_keeps_its_id() {
    let alarm = |unit, site| {
        Radio::on(UnitNumber(unit), Channel { site, slot: 1, access_code: 3 })
            .alarm(Talkgroup(9001))
    };
    let old_logout = b"RPTCL\0\0\0\x07".to_vec();
    let trace = hex_lines([alarm(100_101, 7), old_logout, alarm(100_102, 8)]);
    for (role, sites) in [("master", [7, 8]), ("peer", [109_000; 2])] {
        let login = format!("role = '{role}'\npassword = 'new'\nunit_id = 109000\n");
        let (gateway, peer) = linked(&(vacant("dmr-homebrew", "udp") + &login));
        // It goes on answering for as long as its input is open.
        let mut child = spawn(&["replay", "--config", &config(&gateway), "--json", "-"]);
        child.stdin.as_mut().unwrap().write_all(trace.as_bytes()).unwrap();
        let users = BTreeSet::from([(); 2].map(|()| peer.next_alert().0));
        assert_eq!(users, ["dmr-100101", "dmr-100102"].map(String::from).into());

        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let events = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        let answers: Vec<_> =
            events.filter(|it| it["event"] == "acknowledgement").take(2).collect();
        for (unit, site) in ["100101", "100102"].into_iter().zip(sites) {
            assert!(
                answers.iter().any(|it| it["unit"] == unit && it["site"] == site),
                "{answers:?}"
            );
        }
        assert_eq!(Finished::wait_for(child).code, Some(0));
    }
}

#[test]
fn a_mototrbo_trace_is_signed_for_the_link_that_takes_it() {
    let login = "role = 'peer'\nrepeater_id = 1000\npassword = 'abc'\n";
    let (gateway, peer) = linked(&(vacant("dmr-mototrbo-ipsc", "udp") + login));
    replay(&gateway, MOTOTRBO_HEADER);
    assert_eq!(peer.next_alert().0, "dmr-100101");
}

#[test]
fn a_serial_link_is_reached_through_a_pseudo_terminal_or_as_its_serial_server() {
    for port in ["terminal", "server"] {
        let (gateway, peer) = linked(&vacant("tetra-pei", port));
        replay(&gateway, tetra::radio::emergency(2001, 9001));
        assert_eq!(peer.next_alert(), ("tetra-2001".into(), FIRE.into()));
    }
}

#[test]
fn audio_is_played_into_a_pipe_or_as_rtp_but_only_at_the_links_rate() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("audio");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    for port in ["udp", &format!("pipe = '{}'", pipe.display())] {
        let (gateway, peer) = linked(&vacant("mdc1200", port));
        replay(&gateway, wav(8000));
        assert_eq!(peer.next_alert().0, "mdc-1234");

        let run = iwf(&["replay", "--config", &config(&gateway), "-"], &wav(48_000));
        assert!(run.code == Some(1) && run.stderr.contains("takes 8000 Hz"), "{run:?}");
    }
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn every_emergency_in_the_index_becomes_an_alert_when_its_trace_is_replayed() {
    let (traces, entries) = corpus::index();
    let check = |entry: &corpus::Entry| {
        let trace = fs::read(traces.join(&entry.file)).unwrap();
        let port = match entry.format.as_str() {
            "mdc1200" => {
                let rate = u32::from_le_bytes(*trace[24..].first_chunk().unwrap());
                vacant("mdc1200", "udp") + &format!("encoding = 'l16'\nsample_rate = {rate}\n")
            }
            "p25-stun" => vacant("p25-stun", "listen = '127.0.0.1:0'"),
            kind if kind.starts_with("dmr-") => vacant(kind, "udp"),
            kind => vacant(kind, "terminal"),
        };
        let (gateway, peer) = linked(&port);
        replay(&gateway, trace);
        let mut expected: BTreeSet<_> = entry.emergencies.iter().map(|it| &*it.unit).collect();
        while !expected.is_empty() {
            let user = peer.next_alert().0;
            let unit = user.split_once('-').unwrap().1;
            assert!(entry.emergencies.iter().any(|it| it.unit == unit), "{}: {user}", entry.file);
            expected.remove(unit);
        }
    };
    let is_played = |it: &&corpus::Entry| !it.emergencies.is_empty() || it.format == "p25-stun";
    let played: Vec<_> = entries.iter().filter(is_played).collect();
    for batch in played.chunks(6) {
        std::thread::scope(|scope| {
            for entry in batch {
                let thread = std::thread::Builder::new().name(entry.file.clone());
                thread.spawn_scoped(scope, || check(entry)).unwrap();
            }
        });
    }
}
