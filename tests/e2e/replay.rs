//! `iwf replay`.

mod gateway;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use iwf_adapters::UnitNumber;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::decode::containers::pcap;
use crate::decode::{FIRE, Finished, hex_lines, iwf, radio, spawn};
use crate::support::{Station, wait_for};

/// A configuration and a trace, with the test in the gateway's place.
struct Bench {
    directory: TempDir,
    config: String,
    trace: String,
}

impl Bench {
    fn new(links: &str, trace: impl AsRef<[u8]>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let [config, path] = ["iwf.toml", "trace"].map(|name| directory.path().join(name));
        let head =
            "[gateway]\ndomain = 'iwf.example.org'\n[sip]\nlisten = ['udp:127.0.0.1:5060']\n";
        std::fs::write(&config, format!("{head}[[link]]\nname = 'site-1'\n{links}")).unwrap();
        std::fs::write(&path, trace).unwrap();
        Self { directory, config: config.display().to_string(), trace: path.display().to_string() }
    }

    /// A direct Homebrew link, and the socket on which it listens.
    fn homebrew(trace: impl AsRef<[u8]>) -> (Self, Station, SocketAddr) {
        let socket = Station::new();
        let (listen, remote) = (socket.address(), Station::new().address());
        let link = format!("kind = 'dmr-homebrew'\nlisten = '{listen}'\nremote = '{remote}'\n");
        (Self::new(&link, trace), socket, remote)
    }

    fn arguments<'a>(&'a self, more: &[&'a str]) -> Vec<&'a str> {
        [&["replay", "--config", &self.config], more, &[&self.trace]].concat()
    }
}

#[test]
fn a_recording_is_played_from_the_remote_address_at_its_own_pace_times_the_speed() {
    let alarms = [100_101, 100_102, 100_103, 100_104].map(|id| radio(id).alarm(FIRE));
    let [first, sent, refused, last] = alarms.each_ref().map(hex::encode);
    let (bench, gateway, remote) = Bench::homebrew(format!(
        "# iwf-recording format=dmr-homebrew\n@0 {first} # received 192.0.2.7:62032\n\
         @10 {sent} # sent 192.0.2.7:62032\n@20 {refused} # refused 192.0.2.8:62032\n\
         @100000 {last} # received 192.0.2.7:62032\n"
    ));
    let started = Instant::now();
    let child = spawn(&bench.arguments(&["--speed", "100", "--json"]));
    assert_eq!(gateway.expect(b""), (alarms[0].clone(), remote));
    gateway.send(remote, &radio(109_000).acknowledgement(UnitNumber(100_101)));
    assert_eq!(gateway.expect(b"").0, alarms[3]);
    assert!(started.elapsed() >= Duration::from_secs(1));

    let run = Finished::wait_for(child);
    assert_eq!(run.code, Some(0), "{run:?}");
    assert!(run.stderr.starts_with("at 0:00:00.0 of 0:01:40.0 (0%)\n"), "{run:?}");
    assert!(run.stderr.ends_with("2 events in emergency, 1 acknowledgement from the gateway\n"));
    assert!(run.events().iter().any(|it| it["direction"] == "sent" && it["by"] == "109000"));
}

#[test]
fn of_a_capture_only_radio_traffic_is_played_or_the_sender_that_is_named() {
    let alarms = [100_101, 100_102].map(|id| radio(id).alarm(FIRE));
    let capture = pcap([(53, b"a name".to_vec()), (1, alarms[0].clone()), (2, alarms[1].clone())]);
    let (bench, gateway, _) = Bench::homebrew(&capture);
    assert_eq!(iwf(&bench.arguments(&[]), b"").code, Some(0));
    assert_eq!(gateway.take_waiting(), alarms);

    let piped = ["replay", "--config", &bench.config, "--sender", "127.0.0.1:2", "-"];
    assert_eq!(iwf(&piped, &capture).code, Some(0));
    assert_eq!(gateway.take_waiting(), alarms[1..]);
}

#[test]
fn nothing_is_sent_from_a_trace_that_does_not_suit_the_link() {
    let alarm = radio(100_101).alarm(FIRE);
    let joined = hex_lines([&alarm]) + "# iwf-recording format=dmr-hytera-ipsc\n";
    let cases: [(String, &[&str], i32, &str); 6] = [
        (
            hex_lines([&alarm[20..53]]),
            &[],
            1,
            "holds dmr-burst, but link site-1 takes dmr-homebrew",
        ),
        (joined, &[], 1, "holds dmr-hytera-ipsc"),
        ("# empty\n".into(), &[], 1, "holds nothing"),
        ("# iwf-recording format=dmr-hytera-ipsc\n".into(), &[], 2, "no link takes this recording"),
        (hex_lines([&alarm]), &["--link", "site-2"], 2, "one of site-1 (dmr-homebrew)"),
        (hex_lines([&alarm]), &["--speed", "0"], 2, "give a number"),
    ];
    for (trace, more, code, message) in cases {
        let (bench, gateway, _) = Bench::homebrew(trace);
        let run = iwf(&bench.arguments(more), b"");
        assert!(run.code == Some(code) && run.stderr.contains(message), "{run:?}");
        assert!(gateway.take_waiting().is_empty());
    }
}

#[test]
fn a_far_end_that_is_still_there_or_a_gateway_that_is_not_is_a_failure_with_its_remedy() {
    let (bench, gateway, remote) = Bench::homebrew(hex_lines([radio(100_101).alarm(FIRE)]));
    let repeater = UdpSocket::bind(remote).unwrap();
    let run = iwf(&bench.arguments(&[]), b"");
    assert!(run.code == Some(1) && run.stderr.contains("stop the program that has it"), "{run:?}");

    drop((repeater, gateway));
    let run = iwf(&bench.arguments(&[]), b"");
    assert!(run.code == Some(1) && run.stderr.contains("a gateway is running"), "{run:?}");
}

#[test]
fn a_pseudo_terminal_takes_only_a_free_path_and_leaves_it_free_however_the_replay_ends() {
    let link = "kind = 'tetra-pei'\ndevice = 'radio'\n";
    let bench = Bench::new(link, iwf_adapters::tetra::radio::emergency(2001, 300));
    let device = bench.directory.path().join("radio");

    let mut child = spawn(&bench.arguments(&[]));
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(said.next().unwrap().unwrap().starts_with("waiting for the gateway to open"));
    assert!(device.read_link().unwrap().starts_with("/dev/pts"));
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!((child.wait().unwrap().code(), device.is_symlink()), (Some(1), false));

    let run = iwf(&bench.arguments(&["--wait", "0.1"]), b"");
    assert!(run.stderr.contains("did not connect within") && !device.is_symlink(), "{run:?}");

    std::fs::write(&device, "somebody's").unwrap();
    let run = iwf(&bench.arguments(&[]), b"");
    assert!(run.code == Some(1) && run.stderr.contains("a free path"), "{run:?}");
    assert_eq!(std::fs::read(&device).unwrap(), b"somebody's");
}

#[test]
fn a_connection_that_the_gateway_closes_is_awaited_again() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let bench = Bench::new(&format!("kind = 'p25-stun'\nremote = '{address}'\n"), "");
    let mut child = spawn(&["replay", "--config", &bench.config, "-"]);
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"# a tunnel's stream\n").unwrap();
    for byte in [1, 2] {
        assert!(said.any(|line| line.starts_with("waiting for the gateway to connect")));
        let mut connection = wait_for("the replay", || TcpStream::connect(address).ok());
        writeln!(stdin, "@0 {byte:02x}").unwrap();
        let mut received = [0];
        connection.read_exact(&mut received).unwrap();
        assert_eq!(received, [byte]);
    }
    child.kill().unwrap();
    child.wait().unwrap();
}
