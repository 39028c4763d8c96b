//! Runs each radio link in a task of its own, and carries its reports to the gateway.

mod connection;
mod driver;
mod endpoint;
mod keying;
mod outbox;
mod recorder;
mod stream;
#[cfg(test)]
mod tests;
mod transmitter;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use futures_util::future::join_all;
use iwf_adapters::{Command, Counters, LinkPlan, Outcome, Ticket};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

pub(crate) use self::connection::addresses_of;
use self::driver::{Controls, Driver};
use self::outbox::Outbox;
use crate::config::Recording;
use crate::gateway::LinkReport;
use crate::identity::LinkName;

const WAITING_COMMANDS: usize = 1024;
const STOPPED: &str = "the link is stopped";

#[derive(Debug, Clone)]
pub struct LinkSpec {
    pub name: LinkName,
    pub plan: LinkPlan,
    pub recording: Option<Recording>,
}

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("link {link} cannot listen on {address}: {source}; {}", listen_remedy(source))]
    Listen { link: LinkName, address: SocketAddr, source: io::Error },
    #[error("two links are named {0}; rename one of them")]
    Duplicate(LinkName),
}

fn listen_remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that uses the port, or change `listen`",
        io::ErrorKind::PermissionDenied => "give `listen` a port above 1023",
        _ => "set `listen` to an address that this machine has",
    }
}

/// What a link has counted since it started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LinkCounters {
    pub signalling: Counters,
    /// Routine events dropped under overload, and repeats thinned out of a flood.
    pub shed: u64,
    /// Reads and writes that are missing from the recording.
    pub unrecorded: u64,
}

struct Running {
    name: LinkName,
    address: Option<SocketAddr>,
    commands: mpsc::Sender<(Ticket, Command)>,
    reports: mpsc::Receiver<LinkReport>,
    counters: watch::Receiver<LinkCounters>,
    /// Counted by the recorder's thread.
    unrecorded: Arc<AtomicU64>,
    /// Dropping it stops the task.
    stop: oneshot::Sender<()>,
    /// Yields the reports for which `reports` had no room.
    task: JoinHandle<VecDeque<LinkReport>>,
}

impl Running {
    fn counters(&self) -> LinkCounters {
        LinkCounters {
            unrecorded: self.unrecorded.load(Ordering::Relaxed),
            ..*self.counters.borrow()
        }
    }

    /// Gives the reports that were not yet received, in order.
    async fn stop(mut self) -> Vec<(LinkName, LinkReport)> {
        drop(self.stop);
        let last = self.task.await.unwrap_or_default();
        let queued = std::iter::from_fn(|| self.reports.try_recv().ok());
        queued.chain(last).map(|report| (self.name.clone(), report)).collect()
    }
}

#[derive(Default)]
pub struct Links {
    running: Vec<Running>,
    /// Refusals of commands, and the last reports of stopped links.
    ready: VecDeque<(LinkName, LinkReport)>,
    /// Links are asked in turn, so that a busy one cannot starve another.
    turn: usize,
}

impl Links {
    pub fn new() -> Self {
        Self::default()
    }

    /// Binds the link's listening ports. Any other fault is reported as its health, and retried.
    pub fn start(&mut self, spec: LinkSpec) -> Result<(), LinkError> {
        if self.find(&spec.name).is_some() {
            return Err(LinkError::Duplicate(spec.name));
        }
        let (outbox, reports) = Outbox::new();
        let (commands, command_queue) = mpsc::channel(WAITING_COMMANDS);
        let (stop, stopped) = oneshot::channel();
        let (tally, counters) = watch::channel(LinkCounters::default());
        let name = spec.name.clone();
        let unrecorded = Arc::default();
        let controls =
            Controls { command_queue, stopped, tally, unrecorded: Arc::clone(&unrecorded) };
        let driver = Driver::new(spec, outbox, controls)?;
        let address = driver.local_address();
        let task = tokio::spawn(driver.run());
        self.running.push(Running {
            name,
            address,
            commands,
            reports,
            counters,
            unrecorded,
            stop,
            task,
        });
        Ok(())
    }

    /// Signs off and releases the ports. The link's last reports still come from [`Self::recv`].
    pub async fn stop(&mut self, name: &LinkName) {
        if let Some(index) = self.running.iter().position(|link| link.name == *name) {
            let last = self.running.remove(index).stop().await;
            self.ready.extend(last);
        }
    }

    pub async fn stop_all(&mut self) {
        let last = join_all(self.running.drain(..).map(Running::stop)).await;
        self.ready.extend(last.into_iter().flatten());
    }

    /// Every ticket is answered by one [`LinkReport::Done`].
    pub fn command(&mut self, name: &LinkName, ticket: Ticket, command: Command) {
        let reason = match self.find(name).map(|link| link.commands.try_send((ticket, command))) {
            Some(Ok(())) => return,
            Some(Err(TrySendError::Full(_))) => "too many commands are waiting for the link",
            Some(Err(TrySendError::Closed(_))) | None => STOPPED,
        };
        let outcome = Outcome::Failed(reason.to_owned());
        self.ready.push_back((name.clone(), LinkReport::Done(ticket, outcome)));
    }

    /// Cancel-safe. With no link running it waits for ever.
    pub async fn recv(&mut self) -> (LinkName, LinkReport) {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// A report that is already waiting. After [`Self::stop_all`], these are the last.
    pub fn try_recv(&mut self) -> Option<(LinkName, LinkReport)> {
        self.next_report(|reports| reports.try_recv().ok())
    }

    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<(LinkName, LinkReport)> {
        let report = self.next_report(|reports| match reports.poll_recv(cx) {
            Poll::Ready(report) => report,
            Poll::Pending => None,
        });
        report.map_or(Poll::Pending, Poll::Ready)
    }

    fn next_report(
        &mut self,
        mut take: impl FnMut(&mut mpsc::Receiver<LinkReport>) -> Option<LinkReport>,
    ) -> Option<(LinkName, LinkReport)> {
        self.ready.pop_front().or_else(|| {
            (0..self.running.len()).find_map(|_| {
                self.turn = (self.turn + 1) % self.running.len();
                let link = &mut self.running[self.turn];
                take(&mut link.reports).map(|report| (link.name.clone(), report))
            })
        })
    }

    pub fn counters(&self) -> Vec<(LinkName, LinkCounters)> {
        self.running.iter().map(|link| (link.name.clone(), link.counters())).collect()
    }

    /// Where the link listens, with the port that the system chose for port 0.
    pub fn local_address(&self, name: &LinkName) -> Option<SocketAddr> {
        self.find(name)?.address
    }

    fn find(&self, name: &LinkName) -> Option<&Running> {
        self.running.iter().find(|link| link.name == *name)
    }
}

/// Asks for another turn once the other tasks and the sockets have had theirs.
fn yield_turn(cx: &mut Context<'_>) {
    let _ = std::pin::pin!(tokio::task::yield_now()).poll(cx);
}
