//! Independent SIP programs: SIPp and Kamailio, each on a loopback address of its own.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::wait_for;

/// An address that no other test uses, for a program that cannot choose a free port.
pub fn own_address() -> SocketAddrV4 {
    static TAKEN: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    SocketAddrV4::new(Ipv4Addr::new(127, TAKEN.fetch_add(1, Ordering::Relaxed), high, low), 15_060)
}

/// A connection made only to find out would be one more for the program to serve.
fn wait_until_listening(transport: &str, at: SocketAddrV4) {
    let local = format!(": {:08X}:{:04X} ", u32::from_ne_bytes(at.ip().octets()), at.port());
    let table = format!("/proc/net/{transport}");
    wait_for("a listener", || fs::read_to_string(&table).unwrap().contains(&local).then_some(()));
}

pub struct Outside {
    child: Child,
    folder: TempDir,
}

impl Outside {
    /// Plays a scenario from `tests/e2e`. With `remote` it calls that, and otherwise it answers.
    pub fn sipp(
        scenario: &str,
        transport: &str,
        at: SocketAddrV4,
        remote: Option<SocketAddr>,
        more: &[&str],
    ) -> Self {
        let ip = at.ip().to_string();
        let mut sipp = Command::new("sipp");
        sipp.arg("-sf").arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e").join(scenario));
        sipp.args(["-t", &format!("{}1", &transport[..1]), "-p", &at.port().to_string()]);
        sipp.args(["-i", &ip, "-mi", &ip, "-ci", &ip, "-bind_local", "-nostdin"]).args(more);
        sipp.args(["-trace_logs", "-log_file", "seen", "-trace_err", "-error_file", "errors"]);
        let sipp = Self::start(sipp.args(remote.map(|remote| remote.to_string())));
        if remote.is_none() {
            wait_until_listening(transport, at);
        }
        sipp
    }

    /// A record-routing proxy between the gateway and everyone else, who is at `others`.
    pub fn kamailio(at: SocketAddrV4, gateway: SocketAddr, others: SocketAddrV4) -> Self {
        let mut kamailio = Command::new("/usr/sbin/kamailio");
        kamailio
            .arg("-f")
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/sipp/proxy.cfg"));
        kamailio.args(["-DD", "-E", "-n", "1", "-Y", ".", "-w", ".", "-l", &format!("udp:{at}")]);
        kamailio.args([
            "-A",
            &format!("GATEWAY=\"sip:{gateway}\""),
            "-A",
            &format!("OTHERS=\"sip:{others}\""),
        ]);
        let kamailio = Self::start(&mut kamailio);
        wait_until_listening("udp", at);
        kamailio
    }

    fn start(command: &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        command.current_dir(&folder).stdout(Stdio::null());
        command.stderr(File::create(folder.path().join("stderr")).unwrap());
        let child =
            command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { child, folder }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap_or_default()
    }

    /// What the scenario has logged so far.
    pub fn seen(&self) -> String {
        self.read("seen")
    }

    /// What the scenario logged, once it has run to its end.
    #[track_caller]
    pub fn finish(&mut self) -> String {
        assert!(wait_for("SIPp to finish", || self.child.try_wait().unwrap()).success());
        self.seen()
    }
}

impl Drop for Outside {
    fn drop(&mut self) {
        // Kamailio must be asked, so that it ends its workers too.
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGTERM).ok();
        }
        self.child.wait().ok();
        for name in ["stderr", "errors", "seen"].into_iter().filter(|_| std::thread::panicking()) {
            eprintln!("The outside program's {name}: {}", self.read(name));
        }
    }
}
