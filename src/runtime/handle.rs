//! How other threads ask the loop for the gateway's state, and tell it to act.

use std::sync::Arc;

use tokio::sync::{broadcast, mpsc, oneshot, watch};

use super::{SetView, StatusView};
use crate::config::Config;
use crate::procedures::{Action, ActionResult, AlertView};

/// How many requests may wait for the loop. Further callers wait their turn.
const WAITING_REQUESTS: usize = 64;
/// How far a follower of changes may fall behind before it is told that it lagged.
const WAITING_CHANGES: usize = 4096;

#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("the gateway is stopping")]
pub struct Stopped;

#[derive(Debug, Clone)]
pub struct GatewayHandle {
    requests: mpsc::Sender<Request>,
    changes: broadcast::Sender<Arc<AlertView>>,
    config: watch::Receiver<Arc<Config>>,
    set: watch::Receiver<Option<SetView>>,
}

#[derive(Debug)]
pub(super) enum Request {
    Alerts(oneshot::Sender<Vec<AlertView>>),
    Status(oneshot::Sender<StatusView>),
    Act { operator: String, action: Action, reply: oneshot::Sender<ActionResult> },
    Reload(Result<Arc<Config>, String>),
    Stop,
}

/// The loop's end of a [`GatewayHandle`].
#[derive(Debug)]
pub(super) struct Desk {
    pub requests: mpsc::Receiver<Request>,
    pub changes: broadcast::Sender<Arc<AlertView>>,
    pub config: watch::Sender<Arc<Config>>,
    pub set: watch::Sender<Option<SetView>>,
}

impl GatewayHandle {
    pub(super) fn new(config: Arc<Config>) -> (Self, Desk) {
        let (requests, requests_end) = mpsc::channel(WAITING_REQUESTS);
        let changes = broadcast::Sender::new(WAITING_CHANGES);
        let (config_end, config) = watch::channel(config);
        let (set_end, set) = watch::channel(None);
        let desk = Desk {
            requests: requests_end,
            changes: changes.clone(),
            config: config_end,
            set: set_end,
        };
        (Self { requests, changes, config, set }, desk)
    }

    /// The open alerts, oldest first.
    pub async fn alerts(&self) -> Result<Vec<AlertView>, Stopped> {
        self.ask(Request::Alerts).await
    }

    pub async fn status(&self) -> Result<StatusView, Stopped> {
        self.ask(Request::Status).await
    }

    /// Returns once the action is in the store.
    pub async fn act(&self, operator: &str, action: Action) -> Result<ActionResult, Stopped> {
        self.ask(|reply| Request::Act { operator: operator.to_owned(), action, reply }).await
    }

    /// Each alert as it is after a change. The same view may come twice.
    pub fn changes(&self) -> broadcast::Receiver<Arc<AlertView>> {
        self.changes.subscribe()
    }

    /// The gateway's place in its set, if it has one. A change of role replaces the open alerts.
    pub fn set(&self) -> watch::Receiver<Option<SetView>> {
        self.set.clone()
    }

    /// The settings in force, which a reload replaces.
    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&self.config.borrow())
    }

    /// Puts new settings in force, or reports why there are none.
    pub async fn reload(&self, config: Result<Arc<Config>, String>) -> Result<(), Stopped> {
        self.requests.send(Request::Reload(config)).await.map_err(|_| Stopped)
    }

    /// Asks the loop to finish its commits and stop.
    pub async fn stop(&self) {
        // A loop that is gone has stopped already.
        self.requests.send(Request::Stop).await.ok();
    }

    /// Returns when the loop has ended.
    pub async fn stopped(&self) {
        self.requests.closed().await;
    }

    async fn ask<T>(
        &self,
        request: impl FnOnce(oneshot::Sender<T>) -> Request,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        self.requests.send(request(reply)).await.map_err(|_| Stopped)?;
        answer.await.map_err(|_| Stopped)
    }
}
