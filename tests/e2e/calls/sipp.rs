//! An emergency call of three SIPp members: a peer's user calls, and two served clients answer.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::{OWN, group_of, info};
use crate::support::{BASE, BOB, Gateway, Peer, wait_for};

const CALLER: &str = "sip:dave@city.example.org";

struct Sipp {
    child: Child,
    folder: PathBuf,
}

impl Sipp {
    fn start(gateway: &Gateway, scenario: &str, transport: &str, at: SocketAddrV4) -> Self {
        let (folder, ip) = (gateway.folder().join(at.ip().to_string()), at.ip().to_string());
        fs::create_dir(&folder).unwrap();
        let mut sipp = Command::new("sipp");
        sipp.arg("-sf")
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/calls").join(scenario));
        sipp.args(["-t", &format!("{}1", &transport[..1]), "-p", &at.port().to_string()]);
        sipp.args(["-i", &ip, "-mi", &ip, "-ci", &ip, "-bind_local", "-m", "1", "-nostdin"]);
        sipp.args(["-trace_logs", "-log_file", "seen", "-trace_err", "-error_file", "errors"]);
        sipp.args((scenario == "caller.xml").then(|| gateway.sip(transport).to_string()));
        sipp.current_dir(&folder)
            .stdout(Stdio::null())
            .stderr(File::create(folder.join("stderr")).unwrap());
        Self { child: sipp.spawn().expect("install SIPp"), folder }
    }

    /// What the scenario logged, once it has run to its end.
    fn seen(&mut self) -> String {
        assert!(wait_for("SIPp to finish", || self.child.try_wait().unwrap()).success());
        self.seen_so_far()
    }

    fn seen_so_far(&self) -> String {
        fs::read_to_string(self.folder.join("seen")).unwrap_or_default()
    }
}

impl Drop for Sipp {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        for name in ["stderr", "errors"].into_iter().filter(|_| std::thread::panicking()) {
            eprintln!(
                "SIPp's {name}: {}",
                fs::read_to_string(self.folder.join(name)).unwrap_or_default()
            );
        }
    }
}

/// A connection made only to find out would be one more for SIPp to serve.
fn is_listening(transport: &str, at: SocketAddrV4) -> bool {
    let local = format!(": {:08X}:{:04X} ", u32::from_ne_bytes(at.ip().octets()), at.port());
    fs::read_to_string(format!("/proc/net/{transport}")).unwrap().contains(&local)
}

/// Each run has loopback addresses of its own. Gives what the caller saw, and what each callee saw.
fn emergency_call(run: u8, transport: &str, tng2: &str, then: impl Fn(&Peer)) -> [String; 3] {
    let [.., high, low] = std::process::id().to_be_bytes();
    let [caller, callees @ ..] =
        [0, 1, 2].map(|n| SocketAddrV4::new(Ipv4Addr::new(127, 10 * run + n, high, low), 15_060));
    let clients =
        [("sip:ann@iwf.example.org", callees[0]), ("sip:cat@iwf.example.org", callees[1])];
    let (peer, group) = (
        Peer::start(),
        group_of(&clients.map(|(user, at)| (user, format!("{transport}:{at}"))), &[CALLER, BOB]),
    );
    let gateway = Gateway::start(&format!(
        "{BASE}{}{group}[timers]\ntng2 = '{tng2}'\n\
         [[peer]]\nname = 'city'\ndomain = 'city.example.org'\naddress = '{transport}:{caller}'\n",
        peer.config()
    ));
    let [ann, cat] = callees.map(|at| Sipp::start(&gateway, "callee.xml", transport, at));
    wait_for("SIPp to listen", || {
        callees.iter().all(|at| is_listening(transport, *at)).then_some(())
    });
    let dave = Sipp::start(&gateway, "caller.xml", transport, caller);
    wait_for("both to answer", || {
        [&ann, &cat].iter().all(|it| it.seen_so_far().contains("ACK")).then_some(())
    });
    then(&peer);
    [dave, ann, cat].each_mut().map(Sipp::seen)
}

fn assert_seen(seen: &[String; 3], ending: &str) {
    let callees = format!("INVITE mcpttp.15 emergency=true alert=true\nACK\n{ending}\n");
    assert_eq!(*seen, [format!("{ending}\n"), callees.clone(), callees]);
}

#[test]
#[ignore = "needs SIPp"]
fn sipp_sees_the_re_invites_for_a_cancel() {
    let cancel = info(&[
        ("mcptt-request-uri", OWN),
        ("mcptt-calling-user-id", BOB),
        ("emergency-ind", "false"),
        ("alert-ind", "false"),
        ("originated-by", CALLER),
    ]);
    let parts = [("application/vnd.3gpp.mcptt-info+xml", cancel.as_str())];
    for (run, transport) in [(1, "udp"), (2, "tcp")] {
        let seen = emergency_call(run, transport, "5m", |peer| {
            assert_eq!(
                peer.ask("MESSAGE", "sip:controlling@iwf.example.org", &[], &parts).status(),
                Some(200)
            );
        });
        assert_seen(&seen, "re-INVITE mcpttp.0 emergency=false alert=false");
    }
}

#[test]
#[ignore = "needs SIPp"]
fn sipp_sees_the_re_invites_for_tng2() {
    for (run, transport) in [(3, "udp"), (4, "tcp")] {
        assert_seen(
            &emergency_call(run, transport, "1s", |_| {}),
            "re-INVITE mcpttp.0 emergency=false alert=",
        );
    }
}
