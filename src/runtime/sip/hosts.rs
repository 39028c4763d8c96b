//! Host names, resolved off the loop. The last good answer outlives a name server's outage.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::mpsc;

use super::limits::WAITING_FOR_NAME;
use super::routes::Routes;
use super::{Inputs, SipInput, Task};
use crate::sip::NextHop;

type LookUp = dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync;

/// How names are looked up, and how often.
#[derive(Clone)]
pub struct Resolver {
    pub look_up: Arc<LookUp>,
    pub refresh: Duration,
    pub retry: Duration,
}

impl Default for Resolver {
    fn default() -> Self {
        Self {
            look_up: Arc::new(|host| {
                Ok((host, 0).to_socket_addrs()?.map(|found| found.ip().to_canonical()).collect())
            }),
            refresh: Duration::from_secs(30),
            retry: Duration::from_secs(2),
        }
    }
}

pub struct Answer {
    host: String,
    result: io::Result<Vec<IpAddr>>,
}

struct Host {
    /// The last good answer, sorted. Empty until there is one.
    addresses: Vec<IpAddr>,
    /// Why the last look-up failed, if it did.
    failure: Option<String>,
    held: Vec<(NextHop, Bytes)>,
    watcher: Task,
}

pub struct Hosts {
    pub resolver: Resolver,
    routes: Arc<Routes>,
    hosts: HashMap<String, Host>,
    sender: mpsc::Sender<Answer>,
    answers: mpsc::Receiver<Answer>,
}

impl Hosts {
    pub fn new(routes: Arc<Routes>) -> Self {
        let (sender, answers) = mpsc::channel(16);
        Self { resolver: Resolver::default(), routes, hosts: HashMap::new(), sender, answers }
    }

    pub fn watch(&mut self, mut names: Vec<String>, inputs: &mut Inputs) {
        names.iter_mut().for_each(|name| name.make_ascii_lowercase());
        names.sort();
        names.dedup();
        let is_dropped = |name: &String, host: &mut Host| {
            host.held.is_empty() && names.binary_search(name).is_err()
        };
        for (name, _) in self.hosts.extract_if(is_dropped) {
            self.routes.forget(&name);
        }
        for name in names {
            let fresh = self.start(&name);
            let Some(host) = self.hosts.get_mut(&name) else {
                self.hosts.insert(name, fresh);
                continue;
            };
            host.watcher = fresh.watcher;
            if !host.addresses.is_empty() {
                inputs.push(SipInput::Resolved { host: name, addresses: host.addresses.clone() });
            }
        }
    }

    fn start(&self, name: &str) -> Host {
        let watcher = Task::spawn(watch(name.into(), self.resolver.clone(), self.sender.clone()));
        Host { addresses: Vec::new(), failure: None, held: Vec::new(), watcher }
    }

    pub fn is_resolved(&self, name: &str) -> bool {
        self.hosts.get(name).is_some_and(|host| !host.addresses.is_empty())
    }

    /// Whether any name has had no answer at all.
    pub fn is_waiting(&self) -> bool {
        self.hosts.values().any(|host| host.addresses.is_empty() && host.failure.is_none())
    }

    /// Keeps a request until the first answer about its hop, which need not have been watched.
    pub fn hold(&mut self, hop: NextHop, bytes: Bytes, inputs: &mut Inputs) {
        let name = hop.host().to_owned();
        let mut host = self.hosts.remove(&name).unwrap_or_else(|| self.start(&name));
        host.held.push((hop, bytes));
        if host.held.len() > WAITING_FOR_NAME {
            host.failure = Some(failure(&name, &io::ErrorKind::TimedOut.into()));
        }
        host.fail_held(inputs);
        self.hosts.insert(name, host);
    }

    pub fn poll_answer(&mut self, cx: &mut Context) -> Poll<Answer> {
        ready!(self.answers.poll_recv(cx)).map_or(Poll::Pending, Poll::Ready)
    }

    pub fn try_answer(&mut self) -> Option<Answer> {
        self.answers.try_recv().ok()
    }

    /// Returns the requests that can now be sent.
    pub fn handle_answer(&mut self, answer: Answer, inputs: &mut Inputs) -> Vec<(NextHop, Bytes)> {
        let Answer { host: name, result } = answer;
        let Some(host) = self.hosts.get_mut(&name) else { return Vec::new() };
        match result {
            Ok(preferred_first) => {
                host.failure = None;
                let mut addresses = preferred_first.clone();
                addresses.sort();
                addresses.dedup();
                if addresses != host.addresses {
                    self.routes.set_addresses(&name, preferred_first);
                    host.addresses.clone_from(&addresses);
                    inputs.push(SipInput::Resolved { host: name, addresses });
                }
            }
            Err(error) => {
                let failure = failure(&name, &error);
                if host.failure.is_none() {
                    tracing::warn!(last_known = ?host.addresses, "{failure}");
                }
                host.failure = Some(failure);
                host.fail_held(inputs);
            }
        }
        std::mem::take(&mut host.held)
    }
}

impl Host {
    fn fail_held(&mut self, inputs: &mut Inputs) {
        if let Some(failure) = &self.failure {
            self.held.drain(..).for_each(|(hop, _)| inputs.fail(&hop, failure));
        }
    }
}

fn failure(name: &str, error: &io::Error) -> String {
    format!("cannot resolve {name}: {error}; check the name and this machine's name server")
}

async fn watch(host: String, resolver: Resolver, answers: mpsc::Sender<Answer>) {
    loop {
        let (name, look_up) = (host.clone(), resolver.look_up.clone());
        let result = match tokio::task::spawn_blocking(move || look_up(&name)).await {
            Ok(Ok(addresses)) if addresses.is_empty() => Err(io::Error::other("it has no address")),
            Ok(result) => result,
            Err(error) => Err(io::Error::other(error)),
        };
        let pause = if result.is_ok() { resolver.refresh } else { resolver.retry };
        if answers.send(Answer { host: host.clone(), result }).await.is_err() {
            return;
        }
        tokio::time::sleep(pause).await;
    }
}
