//! The thread that owns the store, so that the loop never waits for the disk.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, LazyLock, Once};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{mpsc, watch};

use super::set::{Order, Report};
use crate::config::Config;
use crate::procedures::{Changes, Snapshot};
use crate::store::{Opened, Store, StoreError};
use crate::time::Now;

/// How often old history is looked for, and the pause between two bites of it.
pub(super) const EXPIRY_INTERVAL: Duration = Duration::from_secs(10);
const EXPIRY_PAUSE: Duration = Duration::from_millis(20);
/// How far the wall clock may run ahead of the monotonic one before it counts as wrong.
const CLOCK_TOLERANCE: Duration = Duration::from_hours(1);

#[derive(Debug)]
pub(super) enum StoreReport {
    /// The store is open, at start or after it could not be.
    Opened {
        snapshot: Snapshot,
        damage: Option<String>,
    },
    /// The database proved damaged while in use. A new one has what could be read from it.
    Replaced(String),
    Committed(Result<(), String>),
    Set(Report),
}

pub(super) struct Keeper {
    commits: Commits,
    pub reports: mpsc::Receiver<StoreReport>,
}

enum Commits {
    Sqlite(SyncSender<Arc<Changes>>),
    Set(mpsc::Sender<Order>),
}

struct Worker {
    data_dir: PathBuf,
    store: Option<Store>,
    config: watch::Receiver<Arc<Config>>,
    reports: mpsc::Sender<StoreReport>,
}

impl Keeper {
    /// Fails only where running would do harm, or the settings are wrong. With a disk that has
    /// failed the gateway must still start, and the store is tried again at each commit.
    pub fn start(config: watch::Receiver<Arc<Config>>) -> Result<Self, StoreError> {
        let data_dir = config.borrow().gateway.data_dir.clone();
        let (report, reports) = mpsc::channel(2);
        let mut worker =
            Worker { data_dir: data_dir.clone(), store: None, config, reports: report };
        match Store::open(&data_dir, Timestamp::now()) {
            Ok(opened) => {
                let report = worker.adopt(opened);
                worker.reports.try_send(report).ok();
            }
            Err(error) if error.is_of_the_disk() => {
                tracing::error!("cannot open the store: {error}")
            }
            Err(error) => return Err(error),
        }
        let (commits, queue) = sync_channel(1);
        let thread = std::thread::Builder::new().name("store".into());
        thread
            .spawn(move || worker.run(&queue))
            .map_err(|error| StoreError::Folder(data_dir, error))?;
        Ok(Self { commits: Commits::Sqlite(commits), reports })
    }

    /// For the thread of a gateway that shares its store.
    pub fn of_set(orders: mpsc::Sender<Order>, reports: mpsc::Receiver<StoreReport>) -> Self {
        Self { commits: Commits::Set(orders), reports }
    }

    pub fn commit(&self, changes: Arc<Changes>) -> Result<(), String> {
        let is_sent = match &self.commits {
            Commits::Sqlite(queue) => queue.try_send(changes).is_ok(),
            Commits::Set(orders) => orders.try_send(Order::Commit(changes)).is_ok(),
        };
        is_sent.then_some(()).ok_or_else(|| "its thread has ended; restart the gateway".to_owned())
    }
}

/// The time, unless the wall clock has jumped ahead since the first call: a wrong date must not
/// wipe out the history.
fn unhurried_now() -> Timestamp {
    static FIRST: LazyLock<Now> = LazyLock::new(super::now);
    static WARNING: Once = Once::new();
    let (first, now) = (*FIRST, super::now());
    let latest = first.wall_after(now.since(first.instant) + CLOCK_TOLERANCE);
    if now.wall > latest {
        WARNING.call_once(|| {
            tracing::warn!(
                "the clock has jumped ahead to {}; history is removed as if it had not, until a restart",
                now.wall
            );
        });
    }
    now.wall.min(latest)
}

/// History from before this is removed.
pub(super) fn horizon(config: &Config) -> Option<Timestamp> {
    unhurried_now().checked_sub(config.gateway.retention?).ok()
}

impl Worker {
    fn run(mut self, queue: &Receiver<Arc<Changes>>) {
        let mut expire_at = Instant::now();
        loop {
            match queue.recv_timeout(expire_at.saturating_duration_since(Instant::now())) {
                Ok(changes) => {
                    let result = self.commit(&changes).map_err(|error| error.to_string());
                    drop(changes);
                    if self.reports.blocking_send(StoreReport::Committed(result)).is_err() {
                        return;
                    }
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if Instant::now() >= expire_at {
                expire_at =
                    Instant::now() + if self.expire() { EXPIRY_PAUSE } else { EXPIRY_INTERVAL };
            }
        }
    }

    fn adopt(&mut self, Opened { store, snapshot, damage }: Opened) -> StoreReport {
        self.store = Some(store);
        StoreReport::Opened { snapshot, damage }
    }

    fn commit(&mut self, changes: &Changes) -> Result<(), StoreError> {
        if let Some(store) = &mut self.store {
            return match store.commit(changes) {
                Err(error) if error.is_damage() => {
                    let (_, damage) = store.replace(&error, Timestamp::now())?;
                    self.reports.blocking_send(StoreReport::Replaced(damage)).ok();
                    store.commit(changes)
                }
                result => result,
            };
        }
        let report = self.adopt(Store::open(&self.data_dir, Timestamp::now())?);
        // A loop that is gone is noticed at the next report.
        self.reports.blocking_send(report).ok();
        self.commit(changes)
    }

    /// Says whether more old history remains.
    fn expire(&mut self) -> bool {
        let horizon = horizon(&self.config.borrow());
        let Some((store, horizon)) = self.store.as_mut().zip(horizon) else { return false };
        store.expire(horizon).unwrap_or_else(|error| {
            tracing::warn!("cannot remove old history: {error}");
            false
        })
    }
}
