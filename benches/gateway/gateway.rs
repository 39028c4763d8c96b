//! The release binary, with its store, log and console on as in service.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;

use crate::Outcome;
use crate::process::{PATIENCE, Process, folder_on_disk, wait_for};

pub struct Gateway {
    pub process: Process,
    http: SocketAddr,
}

impl Gateway {
    /// `settings` go on from the `[sip]` table, and `files` are the names and texts that they need.
    pub fn start(settings: &str, files: &[(&str, &str)]) -> Outcome<Self> {
        let http = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        // The peers answer only during their turn, so the gateway must not check them between.
        let config = format!(
            "[gateway]\ndomain = 'iwf.example.org'\n[http]\nlisten = '{http}'\n\
             [timers]\npeer_check = '1h'\n[user_defaults]\nallow_alert = true\n\
             allow_cancel_alert = true\n[sip]\nlisten = 'udp:127.0.0.1:0'\n{settings}"
        );
        let folder = folder_on_disk()?;
        for (name, text) in files.iter().chain(&[("iwf.toml", config.as_str())]) {
            fs::write(folder.path().join(name), text)?;
        }
        let mut command = Command::new(env!("CARGO_BIN_EXE_iwf"));
        let mut process = Process::start(command.args(["run", "--config", "iwf.toml"]), folder)?;
        wait_for("the gateway", || Ok(process.log()?.contains(" is ready").then_some(())))?;
        Ok(Self { process, http })
    }

    pub fn link(&mut self) -> Outcome<SocketAddr> {
        let log = self.process.log()?;
        let (_, rest) = log.split_once("link site is on ").ok_or("the link did not start")?;
        Ok(rest.lines().next().unwrap_or_default().parse()?)
    }

    /// The sum of a metric over its labels.
    pub fn metric(&self, name: &str) -> Outcome<usize> {
        let mut stream = TcpStream::connect(self.http)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(
            format!("GET /metrics HTTP/1.0\r\nHost: {}\r\n\r\n", self.http).as_bytes(),
        )?;
        let mut page = String::new();
        stream.read_to_string(&mut page)?;
        let lines = page.lines().filter(|line| line.split([' ', '{']).next() == Some(name));
        let values = lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
        let sum = values.reduce(|sum, value| sum + value);
        Ok(sum.ok_or_else(|| format!("there is no metric {name}"))? as usize)
    }
}

pub fn member(number: usize) -> String {
    format!("sip:m{number}@mc.example.org")
}

/// A group of the gateway's own, to which the first `members` members are affiliated.
pub fn own_group(id: &str, members: usize) -> String {
    format!("[[group]]\nid = '{id}'\naffiliated = {:?}\n", Vec::from_iter((0..members).map(member)))
}

pub fn peer_group_id(talkgroup: u32) -> String {
    format!("sip:tg-{talkgroup}@mc.example.org")
}

pub fn peer_group(talkgroup: u32) -> String {
    format!("[[group]]\nid = '{}'\n{}", peer_group_id(talkgroup), on_air(talkgroup))
}

/// The line that gives the group above it a talkgroup.
pub fn on_air(talkgroup: u32) -> String {
    format!("talkgroups = [{{ link = 'site', id = {talkgroup} }}]\n")
}
