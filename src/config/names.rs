//! Things that one entry declares and no other may: names, ports and devices.

use std::collections::HashMap;
use std::fmt::Display;
use std::hash::Hash;
use std::net::SocketAddr;
use std::path::Path;
use std::str::FromStr;

use super::faults::{Place, Report, suggestion};
use super::table::Table;

/// The names of the peers, or of the links, with those of faulty entries among them.
pub(super) struct Names<T> {
    section: &'static str,
    declared: HashMap<T, Place>,
    /// False when a fault may have hidden a name. An unknown one is then no news.
    complete: bool,
}

impl<T: FromStr<Err: Display> + Display + Hash + Eq + Clone> Names<T> {
    pub fn new(root: &Table, section: &'static str) -> Self {
        Self { section, declared: HashMap::new(), complete: !root.misspells(section) }
    }

    pub fn declare(&mut self, entry: &mut Table, example: &str) -> Option<T> {
        let name = entry.required::<T>("name", example).filter(|name| {
            let what = format!("a {} named `{name}`", self.section);
            entry.report.claim(&mut self.declared, name.clone(), &entry.place_of("name"), what)
        });
        self.complete &= name.is_some();
        name
    }

    pub fn check(&self, name: &T, place: &Place, report: &Report) -> bool {
        let is_declared = self.declared.contains_key(name);
        if !is_declared && self.complete {
            let mut names: Vec<String> = self.declared.keys().map(T::to_string).collect();
            names.sort();
            let names: Vec<&str> = names.iter().map(String::as_str).collect();
            let section = self.section;
            let remedy = suggestion(&name.to_string(), &names, &format!("add a [[{section}]]"));
            report.fault(place, format!("there is no {section} named `{name}`"), remedy);
        }
        is_declared
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Protocol {
    Udp,
    Tcp,
}

/// The ports and devices that the gateway will open.
#[derive(Default)]
pub(super) struct Resources {
    sockets: HashMap<(Protocol, u16), Vec<(SocketAddr, Place)>>,
    devices: HashMap<String, Place>,
}

impl Resources {
    /// Port 0 asks for any free port, and so clashes with nothing.
    pub fn listen(&mut self, protocol: Protocol, on: SocketAddr, place: &Place, report: &Report) {
        let others = self.sockets.entry((protocol, on.port())).or_default();
        let overlaps = |other: &SocketAddr| {
            let is_wildcard = on.ip().is_unspecified() || other.ip().is_unspecified();
            on.ip() == other.ip() || (is_wildcard && on.is_ipv4() == other.is_ipv4())
        };
        match others.iter().find(|(other, _)| on.port() != 0 && overlaps(other)) {
            Some((_, first)) => {
                let protocol = format!("{protocol:?}").to_uppercase();
                let (port, first) = (on.port(), first.seen_from(place));
                let problem = format!("{protocol} port {port} is also listened on at {first}");
                report.fault(place, problem, "give each listener a port of its own");
            }
            None => others.push((on, place.clone())),
        }
    }

    pub fn open(&mut self, device: String, place: &Place, report: &Report) {
        let what = format!("the device {device}");
        report.claim(&mut self.devices, device, place, what);
    }
}

/// One name for a device, also when it is given through a link such as `/dev/serial/by-id`.
pub(super) fn device_name(path: &Path) -> String {
    path.canonicalize().as_deref().unwrap_or(path).display().to_string()
}
