//! `iwf demo`, as a newcomer runs it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{iwf, wait_for};

struct Demo {
    child: Child,
    /// Its working folder, and the one for its temporary files.
    home: TempDir,
    outputs: TempDir,
    /// How much of the story has been checked.
    read: usize,
}

impl Demo {
    fn start(arguments: &[&str], input: Stdio, output: Option<Stdio>) -> Self {
        let (home, outputs) = (TempDir::new().unwrap(), TempDir::new().unwrap());
        let file = |name| File::create(outputs.path().join(name)).unwrap();
        let mut command = iwf();
        command.arg("demo").args(arguments).current_dir(home.path()).env("TMPDIR", home.path());
        command.stdin(input).stdout(output.unwrap_or(file("out").into())).stderr(file("err"));
        Self { child: command.spawn().unwrap(), home, outputs, read: 0 }
    }

    fn printed(&self, name: &str) -> String {
        fs::read_to_string(self.outputs.path().join(name)).unwrap()
    }

    /// Waits for these words, in this order, and gives the rest of the last one's line.
    #[track_caller]
    fn expect(&mut self, words: &[&str]) -> String {
        for words in words {
            self.read += wait_for(words, || self.printed("out")[self.read..].find(words));
            self.read += words.len();
        }
        self.printed("out")[self.read..].lines().next().unwrap().to_owned()
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    #[track_caller]
    fn finish(&mut self) -> ExitStatus {
        let status = wait_for("the demo to exit", || self.child.try_wait().unwrap());
        assert_eq!(fs::read_dir(self.home.path()).unwrap().count(), 0, "files were left behind");
        status
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("{}{}", self.printed("out"), self.printed("err"));
        }
    }
}

#[track_caller]
fn ask(console: &str, method: &str, route: &str) -> String {
    let mut stream = TcpStream::connect(console).unwrap();
    let head = format!("Host: {console}\r\nConnection: close\r\nContent-Length: 0");
    write!(stream, "{method} /api/v1/{route} HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.starts_with("HTTP/1.1 2"), "{response}");
    response.split_once("\r\n\r\n").unwrap().1.to_owned()
}

#[test]
fn once_tells_the_whole_story_and_leaves_nothing() {
    let mut demo = Demo::start(&["--once"], Stdio::null(), None);
    assert!(demo.finish().success());
    demo.expect(&[
        "our own encoders",
        "emergency alarm on talkgroup 9001",
        "SIP alert of dmr-100101",
        "acknowledgement to radio 100101",
        "position 51.5055, -0.0754",
        "CANCELLED: emergency of dmr-100101",
        "emergency alarm to talkgroup 9001",
        "EMERGENCY alice",
        "CANCELLED: emergency of alice",
        "carol is notified: alert of dmr-100102",
        "SIP alert of tetra-2001",
        "acknowledgement to radio 12AF",
        "steps happened",
    ]);
    assert_eq!(demo.printed("err"), "");
}

#[test]
fn once_fails_when_it_is_cut_short() {
    let mut demo = Demo::start(&["--once"], Stdio::null(), None);
    demo.expect(&["The gateway starts"]);
    demo.signal(Signal::SIGINT);
    assert_eq!(demo.finish().code(), Some(1));
}

#[test]
fn a_closed_output_does_no_harm() {
    let closed = std::io::pipe().unwrap().1;
    let mut demo = Demo::start(&["--once"], Stdio::null(), Some(closed.into()));
    assert!(demo.finish().success());
}

#[test]
fn it_keeps_running_for_the_keyboard_and_the_console() {
    let mut demo = Demo::start(&[], Stdio::piped(), None);
    let console = demo.expect(&["The console is at http://"]).replace('/', "");
    demo.expect(&["steps happened", "Your turn"]);
    let alerts: Vec<Value> = serde_json::from_str(&ask(&console, "GET", "alerts")).unwrap();
    let users: Vec<_> = alerts.iter().map(|alert| alert["user"].as_str().unwrap()).collect();
    let open = ["dmr-100102", "tetra-2001", "mdc-12AF"];
    assert_eq!(users, open.map(|radio| format!("sip:{radio}@iwf.example.org")));

    let mut keyboard = demo.child.stdin.take().unwrap();
    for outcome in ["acknowledgement to radio 100103", "CANCELLED: emergency of dmr-100103"] {
        keyboard.write_all(b"\n").unwrap();
        demo.expect(&[outcome]);
    }
    drop(keyboard);

    let id = alerts[1]["id"].to_string().replace('"', "");
    ask(&console, "POST", &format!("alerts/{id}/cancel"));
    demo.expect(&["SIP cancel of tetra-2001", "CANCELLED: emergency of tetra-2001"]);
    let outcomes = [
        "acknowledgement to radio 100103",
        "text to 2002: \"EMERGENCY RECEIVED\"",
        "receipt for the cancel of tetra-2002",
        "acknowledgement to radio 3456",
        "EMERGENCY erin",
        "CANCELLED: emergency of erin",
    ];
    for (button, outcome) in outcomes.into_iter().enumerate() {
        ask(&console, "POST", &format!("demo/{button}"));
        demo.expect(&[outcome]);
    }
    demo.signal(Signal::SIGTERM);
    assert!(demo.finish().success());
    assert!(!demo.printed("out").contains("FAILED"));
}
