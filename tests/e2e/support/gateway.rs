//! `iwf run` as a child process, in a folder of its own.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::wait_for;

pub fn iwf() -> Command {
    Command::new(env!("CARGO_BIN_EXE_iwf"))
}

pub struct Gateway {
    child: Child,
    folder: TempDir,
    wrapper: Vec<String>,
}

impl Gateway {
    /// Returns once the gateway is ready.
    pub fn start(config: &str) -> Self {
        Self::start_in(TempDir::new().unwrap(), config)
    }

    /// The same, in a folder that holds the files which the configuration names.
    pub fn start_in(folder: TempDir, config: &str) -> Self {
        Self::start_under(&[], folder, config)
    }

    /// The same, by way of a program such as `env`, which must become the gateway's process.
    pub fn start_under(wrapper: &[&str], folder: TempDir, config: &str) -> Self {
        fs::write(folder.path().join("iwf.toml"), config).unwrap();
        let wrapper: Vec<_> = wrapper.iter().map(ToString::to_string).collect();
        let mut gateway = Self { child: spawn(&wrapper, folder.path()), folder, wrapper };
        gateway.wait_until_ready();
        gateway
    }

    fn wait_until_ready(&mut self) {
        wait_for("the gateway to be ready", || {
            assert_eq!(self.child.try_wait().unwrap(), None, "the gateway did not start");
            self.log().contains(" is ready").then_some(())
        });
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder().join("iwf.toml")
    }

    /// The log since the latest start.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder().join("log")).unwrap()).into_owned()
    }

    /// What follows `text` on the first line of the log that has it.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        wait_for(&format!("{text:?} in the log"), || {
            Some(self.log().split_once(text)?.1.split_once('\n')?.0.to_owned())
        })
    }

    /// Where it listens for `transport`: `udp`, `tcp` or `tls`.
    pub fn sip(&self, transport: &str) -> SocketAddr {
        self.wait_for_log(&format!("SIP is on {transport}:")).parse().unwrap()
    }

    /// Where a link with `listen = "127.0.0.1:0"` listens.
    pub fn link(&self, name: &str) -> SocketAddr {
        self.wait_for_log(&format!("link {name} is on ")).parse().unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_for("the gateway to exit", || self.child.try_wait().unwrap())
    }

    /// Starts it again after [`Self::stop`]. Ports given as 0 will be new ones.
    pub fn restart(&mut self) {
        self.child = spawn(&self.wrapper, self.folder());
        self.wait_until_ready();
    }

    pub fn reload(&self, config: &str) {
        fs::write(self.config_file(), config).unwrap();
        self.signal(Signal::SIGHUP);
    }
}

fn spawn(wrapper: &[String], folder: &Path) -> Child {
    let mut command = iwf();
    if let Some((program, arguments)) = wrapper.split_first() {
        command = Command::new(program);
        command.args(arguments).arg(iwf().get_program());
    }
    command.args(["run", "--config"]).arg(folder.join("iwf.toml")).env("RUNTIME_DIRECTORY", folder);
    command.stdin(Stdio::null()).stderr(File::create(folder.join("log")).unwrap()).spawn().unwrap()
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("The gateway's log:\n{}", self.log());
        }
    }
}
