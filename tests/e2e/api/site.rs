//! A gateway with a console, a repeater, and a peer that sends each receipt only when told to.

use std::fs;
use std::net::TcpListener;
use std::path::PathBuf;

use iwf_adapters::Talkgroup;
use iwf_adapters::dmr::radio::Call;
use nix::sys::signal::Signal;

use super::client::Api;
use crate::support::{self, BASE, GROUPS, Gateway, INFO, Peer, Repeater, info};

pub const DISPATCHER: &str = "the first desk's token";
pub const VIEWER: &str = "the wall screen's token";
pub const OPERATORS: &str = r#"
[[operator]]
name = "desk-1"
role = "dispatcher"
token = "the first desk's token"

[[operator]]
name = "wall"
role = "viewer"
token = "the wall screen's token"
"#;
pub const AREAS: &str = r#"
[[area]]
name = "tunnel"
kind = "emergency-alert"
group = "sip:fire@mc.example.org"
circle = { lat = 51.5007, lon = -0.1216, radius_m = 200 }
"#;

pub struct Site {
    pub api: Api,
    pub gateway: Gateway,
    pub repeater: Repeater,
    peer: Peer,
    /// The configuration up to the end of `[http]`.
    base: String,
}

impl Site {
    /// `more` continues the configuration from inside `[http]`.
    pub fn start(more: &str) -> Self {
        // The commands find the port in the file, and the page needs the same one after a restart.
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (peer, mut repeater) = (Peer::start(), Repeater::new());
        peer.withhold_receipts(true);
        let http = format!("[http]\nlisten = '{address}'\n");
        let base = [BASE, &peer.config(), &repeater.config("site-1"), GROUPS, &http].concat();
        let gateway = Gateway::start(&format!("{base}{more}"));
        repeater.connect(gateway.link("site-1"));
        Self { api: Api::new(address), gateway, repeater, peer, base }
    }

    pub fn press_emergency_button(&mut self) {
        self.repeater.alarm(100_101, 9001);
    }

    pub fn start_emergency_call_on_own_group(&mut self) {
        self.repeater.call(100_102, &Call::emergency(Talkgroup(42)));
    }

    /// Waits for an alert to arrive at the peer, and sends its receipt.
    pub fn confirm_alert(&self) {
        self.confirm("true");
    }

    pub fn confirm_cancel(&self) {
        self.confirm("false");
    }

    fn confirm(&self, alert_ind: &str) {
        let mut messages = std::iter::repeat_with(|| self.peer.next_message()).take(10);
        let request = messages.find(|it| it.value("alert-ind") == Some(alert_ind)).unwrap();
        let value = |name| request.value(name).unwrap();
        let receipt = info(&[
            ("mcptt-request-uri", value("mcptt-calling-user-id")),
            ("mcptt-calling-group-id", value("mcptt-request-uri")),
            ("alert-ind", alert_ind),
            ("mcptt-client-id", value("mcptt-client-id")),
            ("alert-ind-rcvd", "true"),
        ]);
        self.peer.ask("MESSAGE", "sip:participating@iwf.example.org", &[], &[(INFO, &receipt)]);
    }

    pub fn configure(&self, more: &str) {
        fs::write(self.gateway.config_file(), format!("{}{more}", self.base)).unwrap();
    }

    pub fn reload(&self, more: &str) {
        self.configure(more);
        self.gateway.signal(Signal::SIGHUP);
    }

    pub fn kill(&mut self) {
        self.gateway.stop(Signal::SIGKILL);
    }

    pub fn data_dir(&self) -> PathBuf {
        self.gateway.folder().join("data")
    }

    /// Runs a command with `--config`.
    pub fn command(&self, arguments: &[&str]) -> Run {
        iwf(&[arguments, &["--config", self.gateway.config_file().to_str().unwrap()]].concat())
    }
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn iwf(arguments: &[&str]) -> Run {
    let mut command = support::iwf();
    let output = command.args(arguments).env_remove("IWF_URL").env_remove("IWF_TOKEN").output();
    let output = output.unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    Run { code: output.status.code().unwrap(), stdout, stderr }
}

impl Run {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn failed_with(self, message: &str) {
        assert!(self.code == 1 && self.stderr.contains(message), "{self:?}");
    }
}
