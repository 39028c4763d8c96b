//! The one loop: it gives the gateway its inputs and the time, and carries out its outputs.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::oneshot;
use tokio::time::{sleep_until, timeout};

use super::handle::{Desk, Request};
use super::keeper::{Keeper, StoreReport};
use super::links::{LinkError, LinkSpec, Links};
use super::media::Media;
use super::rescue::{Refuge, uptime_since_earlier_run};
use super::set::Member;
use super::sip::{BindError, SipInput, SipSockets};
use super::{GatewayHandle, now, seed};
use crate::config::{Config, LinkSettings};
use crate::gateway::{Gateway, Legacy, LinkReport, Output};
use crate::identity::LinkName;
use crate::procedures::{ActionError, ActionResult, ActionTicket};
use crate::sip::Listener;
use crate::store::StoreError;
use crate::time::earliest;

/// How many inputs of one kind are taken before the others, and the outputs, get a turn.
const INPUTS_AT_ONCE: usize = 64;
const LONGEST_STOP: Duration = Duration::from_secs(3);
const LONGEST_SLEEP: Duration = Duration::from_mins(1);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Sip(#[from] BindError),
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(transparent)]
    System(#[from] std::io::Error),
}

pub struct Runtime {
    pub(super) config: Arc<Config>,
    pub(super) gateway: Gateway,
    pub(super) sockets: SipSockets,
    pub(super) links: Links,
    pub(super) desk: Desk,
    pub(super) started_at: Timestamp,
    /// What was wrong with the store when it was opened.
    pub(super) damage: Option<String>,
    pub(super) reload_fault: Option<String>,
    /// The links that a reload could not start, and when they are tried again.
    pub(super) unstarted: Option<(Vec<LinkName>, Instant)>,
    pub(super) media: Media,
    pub(super) keeper: Keeper,
    /// Absent if the store is shared, since the journal then keeps what it lacks.
    refuge: Option<Refuge>,
    /// Present if the store is shared.
    pub(super) member: Option<Member>,
    pub(super) actions: HashMap<ActionTicket, oneshot::Sender<ActionResult>>,
    actions_taken: u64,
}

pub(super) fn link_spec(link: &LinkSettings) -> LinkSpec {
    LinkSpec { name: link.name.clone(), plan: link.plan.clone(), recording: link.recording.clone() }
}

impl Runtime {
    /// Opens the store and every port. Nothing is served until [`Self::run`].
    pub async fn start(config: Config) -> Result<(Self, GatewayHandle), StartError> {
        let config = Arc::new(config);
        let (handle, desk) = GatewayHandle::new(Arc::clone(&config));
        let uptime = uptime_since_earlier_run(&config.gateway.data_dir);
        let (member, keeper) = match &config.store {
            None => (None, Keeper::start(desk.config.subscribe())?),
            Some(store) => {
                let (member, keeper) = Member::start(store, desk.config.subscribe())?;
                (Some(member), keeper)
            }
        };
        let sockets = SipSockets::bind(&config.sip)?;
        let (fixed, advertised) = (config.calls.media_address, sockets.advertised());
        let media = Media::new(config.calls.media_ports.clone(), move |hop| {
            fixed.unwrap_or_else(|| advertised.ip_toward(hop))
        });
        let mut links = Links::new();
        config.links.iter().try_for_each(|link| links.start(link_spec(link)))?;
        let mut runtime = Self {
            gateway: Gateway::new(
                now(),
                Arc::clone(&config),
                sockets.advertised(),
                [seed()?, seed()?],
            ),
            refuge: member.is_none().then(|| Refuge::of(&config.gateway.data_dir)),
            config,
            sockets,
            links,
            desk,
            started_at: Timestamp::now(),
            damage: None,
            reload_fault: None,
            unstarted: None,
            keeper,
            media,
            member,
            actions: HashMap::new(),
            actions_taken: 0,
        };
        runtime.watch_hosts();
        runtime.sockets.resolve_now().await;
        runtime.join_set().await?;
        runtime.take_legacy(uptime);
        Ok((runtime, handle))
    }

    fn take_legacy(&mut self, uptime: Option<Duration>) {
        let mut legacy = Legacy { uptime, ..Legacy::default() };
        match self.keeper.reports.try_recv() {
            Ok(StoreReport::Opened { snapshot, damage }) => {
                legacy.stored = snapshot;
                self.note_damage(damage);
            }
            Ok(report) => self.take_store_report(report),
            Err(_) => {}
        }
        let data_dir = &self.config.gateway.data_dir;
        match self.refuge.as_ref().map(|refuge| refuge.read(data_dir)).transpose() {
            Ok(rescued) => legacy.rescued = rescued.unwrap_or_default(),
            Err(fault) => self.note_damage(Some(fault)),
        }
        self.gateway.handle_start(now(), legacy);
    }

    fn note_damage(&mut self, damage: Option<String>) {
        if let Some(damage) = damage {
            self.gateway.handle_health(now(), Err(&damage));
            self.damage = Some(damage);
        }
    }

    pub fn sip_listeners(&self) -> Vec<Listener> {
        self.sockets.listeners()
    }

    pub fn link_address(&self, link: &LinkName) -> Option<SocketAddr> {
        self.links.local_address(link)
    }

    pub(super) fn watch_hosts(&mut self) {
        let named = self.config.next_hops().filter(|hop| hop.ip().is_none());
        self.sockets.watch_hosts(named.map(|hop| hop.host().to_owned()).collect());
        self.sockets.set_trusted(self.gateway.procedures().trusted_networks());
    }

    /// Returns after [`GatewayHandle::stop`], once what was heard is stored.
    pub async fn run(mut self) {
        let mut sleep = std::pin::pin!(sleep_until(Instant::now().into()));
        loop {
            let deadline = self.work().unwrap_or_else(|| Instant::now() + LONGEST_SLEEP);
            // A timer that fires early costs only a turn, which is cheaper than moving it.
            if sleep.is_elapsed() || deadline < sleep.deadline().into_std() {
                sleep.as_mut().reset(deadline.into());
            }
            tokio::select! {
                Some(report) = self.keeper.reports.recv() => self.take_store_report(report),
                (link, report) = self.links.recv() => self.take_link_report(&link, report),
                input = self.sockets.recv() => self.take_sip_input(input),
                report = self.media.recv() => self.gateway.handle_media(now(), report),
                request = self.desk.requests.recv() => match request {
                    Some(Request::Stop) | None => break,
                    Some(request) => self.take_request(request).await,
                },
                () = &mut sleep => {}
            }
            if self.take_waiting_inputs() {
                self.work();
                // The links and connections run on this thread too.
                tokio::task::yield_now().await;
            }
        }
        self.stop().await;
    }

    /// Says whether there were any.
    fn take_waiting_inputs(&mut self) -> bool {
        let mut taken = 0;
        if let Ok(report) = self.keeper.reports.try_recv() {
            self.take_store_report(report);
        }
        while taken < INPUTS_AT_ONCE
            && let Some((link, report)) = self.links.try_recv()
        {
            self.take_link_report(&link, report);
            taken += 1;
        }
        while taken < 2 * INPUTS_AT_ONCE
            && let Some(input) = self.sockets.try_recv()
        {
            self.take_sip_input(input);
            taken += 1;
        }
        // Media gets only what radios and SIP have left of the turn.
        while taken < INPUTS_AT_ONCE
            && let Some(report) = self.media.try_recv()
        {
            self.gateway.handle_media(now(), report);
            taken += 1;
        }
        taken > 0
    }

    /// Does what is due, and says when more will be.
    fn work(&mut self) -> Option<Instant> {
        let heartbeat = self.attend_to_set();
        if self.is_in_doubt() {
            return heartbeat;
        }
        let now = now();
        if self.gateway.poll_deadline().is_some_and(|due| due <= now.instant) {
            self.gateway.handle_timeout(now);
        }
        self.start_unstarted_links(now);
        while !self.is_in_doubt()
            && let Some(output) = self.gateway.poll_output(now)
        {
            match output {
                Output::Sip(transmit) => self.sockets.send(transmit),
                Output::Media(command) => {
                    if let Some(report) = self.media.execute(command) {
                        self.gateway.handle_media(now, report);
                    }
                }
                Output::Air { link, ticket, command } => self.links.command(&link, ticket, command),
                Output::Commit(changes) => {
                    self.refuge.iter_mut().for_each(|refuge| refuge.note_commit(&changes));
                    if let Err(error) = self.keeper.commit(changes) {
                        self.gateway.handle_committed(now, Err(error));
                    }
                }
                Output::Rescue(order) => {
                    if let Some(refuge) = &mut self.refuge {
                        refuge.execute(&order, &mut self.gateway);
                    }
                }
                // Whoever asked or listened may have gone.
                Output::ActionDone { ticket, result } => {
                    if let Some(reply) = self.actions.remove(&ticket) {
                        reply.send(*result).ok();
                    }
                }
                Output::Changed(view) => drop(self.desk.changes.send(view)),
            }
        }
        earliest([
            self.gateway.poll_deadline(),
            self.unstarted.as_ref().map(|(_, at)| *at),
            heartbeat,
        ])
    }

    pub(super) fn take_sip_input(&mut self, input: SipInput) {
        let Some(input) = self.hold_if_in_doubt(input) else { return };
        match input {
            SipInput::Message { source, bytes } => self.gateway.handle_sip(now(), source, bytes),
            SipInput::Failed { hop, reason } => {
                self.gateway.handle_sip_failure(now(), &hop, &reason)
            }
            SipInput::Resolved { host, addresses } => {
                self.gateway.handle_resolved(host, addresses);
                self.sockets.set_trusted(self.gateway.procedures().trusted_networks());
            }
        }
    }

    pub(super) fn take_store_report(&mut self, report: StoreReport) {
        match report {
            StoreReport::Committed(result) => self.gateway.handle_committed(now(), result),
            StoreReport::Replaced(damage) => {
                self.gateway.handle_store_replaced(now(), &damage);
                self.damage = Some(damage);
            }
            StoreReport::Set(report) => self.take_set_report(report),
            StoreReport::Opened { snapshot, damage } => {
                self.note_damage(damage);
                self.gateway.handle_restore(now(), snapshot);
            }
        }
    }

    async fn take_request(&mut self, request: Request) {
        match request {
            Request::Alerts(reply) => drop(reply.send(self.gateway.procedures().open_alerts())),
            Request::Status(reply) => drop(reply.send(self.status())),
            Request::Act { operator, action, reply } => {
                if let Some(reason) = self.why_not_serving() {
                    return drop(reply.send(Err(ActionError::NotServing(reason))));
                }
                self.actions_taken += 1;
                let ticket = ActionTicket(self.actions_taken);
                self.actions.insert(ticket, reply);
                self.gateway.handle_action(now(), ticket, &operator, action);
            }
            Request::Reload(config) => self.reload(config).await,
            Request::Stop => {}
        }
    }

    async fn stop(&mut self) {
        self.links.stop_all().await;
        while let Some((link, report)) = self.links.try_recv() {
            if !matches!(report, LinkReport::Health(_)) {
                self.take_link_report(&link, report);
            }
        }
        self.gateway.handle_stop(now());
        let settle = async {
            while let (deadline, false) = (self.work(), self.is_settled()) {
                let deadline = deadline.unwrap_or_else(|| Instant::now() + LONGEST_STOP);
                tokio::select! {
                    Some(report) = self.keeper.reports.recv() => self.take_store_report(report),
                    () = sleep_until(deadline.into()) => {}
                }
            }
        };
        if timeout(LONGEST_STOP, settle).await.is_err() || self.gateway.store_fault().is_some() {
            let is_rescued = self.gateway.store_fault().is_some()
                && self.refuge.as_ref().is_some_and(Refuge::is_sound);
            let hope = if is_rescued { "; they are kept until the machine restarts" } else { "" };
            tracing::error!("stopping, although the latest changes are not stored{hope}");
        }
        self.leave_set().await;
        self.sockets.flush().await;
    }
}
