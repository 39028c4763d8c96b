//! `iwf decode`.

pub mod containers;
pub mod corpus;

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{Talkgroup, UnitNumber};
use serde_json::{Value, json};

pub const FIRE: Talkgroup = Talkgroup(9001);
const HOMEBREW: [&str; 5] = ["decode", "--json", "--format", "dmr-homebrew", "-"];

/// How a run of `iwf` ended.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn wait_for(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Self { code: output.status.code(), stdout, stderr }
    }

    pub fn events(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub fn spawn(arguments: &[&str]) -> Child {
    let mut command = crate::support::iwf();
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command.spawn().unwrap()
}

/// Runs `iwf` to its end, with `input` as its standard input.
pub fn iwf(arguments: &[&str], input: &[u8]) -> Finished {
    let mut child = spawn(arguments);
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        // It may stop reading when it has seen that the input is wrong.
        scope.spawn(move || stdin.write_all(input).ok());
        Finished::wait_for(child)
    })
}

pub fn radio(id: u32) -> Radio {
    Radio::new(UnitNumber(id))
}

pub fn hex_lines(frames: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    frames.into_iter().map(|frame| hex::encode(frame) + "\n").collect()
}

#[test]
fn a_file_and_standard_input_give_the_same_event() {
    let trace =
        format!("# an alarm\n@1500 {}  # first copy\n", hex::encode(radio(100_101).alarm(FIRE)));
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(trace.as_bytes()).unwrap();
    let path = file.path().to_str().unwrap();
    let expected = json!({
        "event": "emergency", "technology": "dmr", "unit": "100101", "talkgroup": "9001",
        "cause": "alarm", "site": 310_001, "slot": 2, "access_code": 1, "at_ms": 1500,
    });
    assert_eq!(iwf(&HOMEBREW, trace.as_bytes()).events(), std::slice::from_ref(&expected));
    assert_eq!(iwf(&[&HOMEBREW[..4], &[path]].concat(), b"").events(), [expected]);

    let readable = iwf(&["decode", "--format", "dmr-homebrew", path], b"");
    let words: Vec<&str> = readable.stdout.split_whitespace().collect();
    assert_eq!(words.join(" "), "1.500 EMERGENCY dmr 100101 talkgroup 9001 slot 2 alarm");
}

#[test]
fn the_summary_counts_frames_read_corrected_and_rejected() {
    let mut frames = vec![radio(100_101).alarm(FIRE); 4];
    frames[1][21] ^= 0x10;
    frames[2][20..32].fill(0x5A);
    frames[3].truncate(40);
    let run = iwf(&HOMEBREW, (hex_lines(frames) + "not hex\n").as_bytes());
    assert_eq!((run.code, run.events().len()), (Some(0), 2));
    assert_eq!(
        run.stderr.lines().collect::<Vec<_>>(),
        [
            "standard input: line 5: 'n' is not a hex digit; start a comment with #",
            "4 frames read, 1 corrected, 2 rejected; 2 events, 2 in emergency; \
             1 damaged part of the file skipped",
        ]
    );
}

#[test]
fn a_trace_in_another_format_is_refused_with_the_name_of_the_right_one() {
    let datagrams = radio(100_101).call(&Call::routine(FIRE));
    let bursts = hex_lines(datagrams.iter().map(|datagram| &datagram[20..53]));
    let recording = "# iwf-recording format=dmr-hytera-ipsc\n@0 00  # received\n".to_owned();
    for (trace, right) in [
        (hex_lines(&datagrams), "dmr-homebrew"),
        (bursts, "dmr-burst"),
        (recording, "dmr-hytera-ipsc"),
    ] {
        for wrong in iwf_adapters::FORMATS.iter().filter(|format| format.name != right) {
            let run = iwf(&["decode", "--format", wrong.name, "-"], trace.as_bytes());
            let is_suggested = run.stderr.trim().ends_with(&format!("use --format {right}"));
            assert!(run.code == Some(1) && is_suggested, "{} {run:?}", wrong.name);
            assert_eq!(run.stdout, "");
        }
    }
}

#[test]
fn a_wrong_call_exits_with_2_and_an_unusable_file_with_1() {
    let cases: [(&[&str], &[u8], i32, &str); 8] = [
        (&["decode", "--format", "nxdn", "-"], b"", 2, "dmr-homebrew"),
        (&["decode", "--format", "dmr-burst"], b"", 2, "<FILE>"),
        (&["decode", "-"], b"00\n", 2, "add --format"),
        (&["decode", "--format", "dmr-burst", "absent.hex"], b"", 1, "check the path"),
        (&["decode", "--format", "dmr-burst", "."], b"", 1, "name a file"),
        (&HOMEBREW, b"", 1, "is empty"),
        (&HOMEBREW, b"\x1F\x8B\x08 and so on", 1, "gzip"),
        (&HOMEBREW, b"Dear reader,\nthis is no trace.\n", 1, "check that it is the right file"),
    ];
    for (arguments, input, code, remedy) in cases {
        let run = iwf(arguments, input);
        assert!(run.code == Some(code) && run.stderr.contains(remedy), "{arguments:?}: {run:?}");
        assert_eq!(run.stdout, "");
    }
}

#[test]
fn a_quiet_channel_is_no_failure() {
    let run = iwf(&HOMEBREW, hex_lines([b"RPTPING\0\0\0\x01"; 3]).as_bytes());
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), ""));
    assert!(run.stderr.starts_with("3 frames read, 0 corrected, 0 rejected; 0 events"));
}

#[test]
fn events_appear_while_the_input_is_open_and_a_closed_output_ends_it_quietly() {
    let mut child = spawn(&HOMEBREW);
    let mut stdin = child.stdin.take().unwrap();
    let line = hex_lines([radio(100_101).alarm(FIRE)]);
    stdin.write_all(line.as_bytes()).unwrap();
    let mut first = String::new();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut first).unwrap();
    assert!(first.contains("\"emergency\""));

    // Far more than a pipe holds, so only a program that has stopped reading refuses it.
    assert!((0..100_000).any(|_| stdin.write_all(line.as_bytes()).is_err()));
    let run = Finished::wait_for(child);
    assert_eq!((run.code, run.stderr.as_str()), (Some(0), ""));
}
