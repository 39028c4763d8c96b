//! The thread that speaks to the database: it holds or awaits the lease, and so decides the role.
//!
//! | From | When | To |
//! |---|---|---|
//! | Standby | The lease is free | Active |
//! | Standby | The database is out of reach, for a whole lease or with an emergency waiting | Alone |
//! | Active | A write is fenced | Standby |
//! | Active | The connection fails, and so does a new one | Alone |
//! | Alone | The database is back, and nobody else has held the lease | Active |
//! | Alone | The database is back otherwise | Standby |

mod active;
mod standby;

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout_at;

use super::{Duty, Order, Report};
use crate::config::{Config, StoreSettings};
use crate::procedures::{AuditEntry, Changes};
use crate::runtime::keeper::StoreReport;
use crate::store::postgres::{
    self, Database, DatabaseError, Epoch, Holder, Letter, LetterId, Overheard, Version,
};
use crate::store::{Journal, Records, Replica, StoreError};

/// How often the lease and the inbox are looked at.
const TICK: Duration = Duration::from_millis(100);
const PRESENCE_INTERVAL: Duration = Duration::from_secs(30);
/// How many records or lines of the journal go to the database at once.
const JOURNAL_PAGE: u32 = 500;

type Outcome<T = ()> = Result<T, DatabaseError>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Role {
    /// A standby that has not yet tried the database.
    Starting,
    Standby,
    Active(Epoch),
    /// `may_resume` if it was active, and the lease may still be its own.
    Alone {
        may_resume: bool,
    },
}

/// What the thread is started with.
pub struct Brief {
    pub settings: StoreSettings,
    pub config: watch::Receiver<Arc<Config>>,
    pub holder: Holder,
    pub node: String,
    pub journal: Option<Journal>,
    pub orders: mpsc::Receiver<Order>,
    pub reports: mpsc::Sender<StoreReport>,
}

pub struct Worker {
    brief: Brief,
    role: Role,
    database: Option<Database>,
    /// While the gateway is alone, no commit waits for a try to connect.
    connecting: Option<JoinHandle<Outcome<Database>>>,
    /// Since when the database is out of reach, and how many tries have failed.
    outage: Option<(Instant, u32)>,
    /// After an outage, the gateway that was active gets a head start.
    acquire_from: Instant,
    is_journal_failing: bool,
    /// The commit that the loop waits for, and whether an earlier try may have written it.
    commit: Option<(Arc<Changes>, bool)>,
    relay: Option<Vec<(Instant, Overheard)>>,
    /// Changes that neither the database nor the journal could take.
    stray: Option<(Records, Vec<AuditEntry>)>,
    owes_audit: bool,
    replica: Option<(Replica, Version)>,
    /// The letters that the loop has, and whether it has stored what follows from them.
    delivered: Option<(Vec<LetterId>, bool)>,
    renewed_at: (Instant, Timestamp),
    expire_at: Instant,
    is_leaving: bool,
}

impl Worker {
    pub fn new(brief: Brief) -> Self {
        let now = Instant::now();
        Self {
            brief,
            role: Role::Starting,
            database: None,
            connecting: None,
            outage: None,
            acquire_from: now,
            is_journal_failing: false,
            commit: None,
            relay: None,
            stray: None,
            owes_audit: true,
            replica: None,
            delivered: None,
            renewed_at: (now, Timestamp::now()),
            expire_at: now,
            is_leaving: false,
        }
    }

    pub async fn run(mut self) {
        let (mut tick_at, mut presence_at) = (Instant::now(), Instant::now());
        while !self.is_leaving {
            let is_tick = Instant::now() >= tick_at;
            self.turn(is_tick).await;
            if is_tick {
                tick_at = Instant::now() + TICK;
            }
            if Instant::now() >= presence_at {
                presence_at = Instant::now() + PRESENCE_INTERVAL;
                self.in_journal(|journal| journal.note_presence(Timestamp::now())).await.ok();
            }
            if let Ok(order) = timeout_at(tick_at.into(), self.brief.orders.recv()).await {
                self.take_order(order);
            }
        }
        if let Some(database) = &self.database
            && let Err(error) = database.release(self.brief.holder).await
        {
            tracing::warn!("the lease could not be given up, and will run out: {error}");
        }
    }

    fn take_order(&mut self, order: Option<Order>) {
        match order {
            Some(Order::Commit(changes)) => self.commit = Some((changes, false)),
            // A gateway that has begun to serve has taken these up itself.
            Some(Order::Relay(_)) if self.is_serving() => {}
            Some(Order::Relay(events)) => self.relay = Some(events),
            Some(Order::Taken) => {
                self.delivered.iter_mut().for_each(|(_, is_taken)| *is_taken = true)
            }
            Some(Order::SteppedDown(_)) => {}
            Some(Order::Leave) | None => self.is_leaving = true,
        }
    }

    fn is_serving(&self) -> bool {
        matches!(self.role, Role::Active(_) | Role::Alone { .. })
    }

    fn patience(&self) -> Duration {
        self.brief.settings.lease / 2
    }

    /// A failure counts only if a new connection fails too. The first may be no more than a
    /// timeout that ran out while this process was paused.
    async fn turn(&mut self, is_tick: bool) {
        if let Some(database) = self.database.take() {
            match self.attend(&database, is_tick).await {
                Ok(()) => self.database = Some(database),
                Err(error) => tracing::warn!("the connection to the database failed: {error}"),
            }
        }
        if self.database.is_none()
            && let Some(connected) = self.connect(is_tick).await
        {
            let rejoin = async |worker: &mut Self| {
                let database = connected?;
                worker.rejoin(&database).await?;
                worker.attend(&database, true).await.map(|()| database)
            };
            match rejoin(self).await {
                Ok(database) => self.note_recovery(database).await,
                Err(error) => self.note_outage(error).await,
            }
        }
        if let Role::Alone { .. } = self.role
            && let Some((changes, _)) = self.commit.take()
        {
            let records = Records::of(&changes, Timestamp::now());
            let result = self.owe(&records, &changes.audit).await;
            drop(changes);
            self.send(StoreReport::Committed(result)).await;
        }
    }

    async fn connect(&mut self, is_tick: bool) -> Option<Outcome<Database>> {
        let (settings, patience) = (self.brief.settings.clone(), self.patience());
        let opening = async move { Database::open(&settings, patience).await };
        if !matches!(self.role, Role::Alone { .. }) {
            return Some(opening.await);
        }
        match self.connecting.take_if(|task| task.is_finished()) {
            Some(task) => task.await.ok(),
            None if is_tick && self.connecting.is_none() => {
                self.connecting = Some(spawn_local(async move {
                    tokio::time::sleep(TICK).await;
                    opening.await
                }));
                None
            }
            None => None,
        }
    }

    async fn rejoin(&mut self, database: &Database) -> Outcome {
        // The database may be another one now, or one restored from a backup.
        self.replica.iter_mut().for_each(|(_, version)| *version = Version::UNKNOWN);
        if self.outage.is_some() {
            // A database that only reads, as one with a full disk does, is not back.
            database.post(self.brief.holder, &Letter::Overheard(Vec::new())).await?;
            self.acquire_from = Instant::now() + self.patience();
        }
        match self.role {
            Role::Active(_) | Role::Alone { may_resume: true } => self.resume(database).await,
            _ => Ok(()),
        }
    }

    async fn attend(&mut self, database: &Database, is_tick: bool) -> Outcome {
        if let Role::Alone { .. } = self.role
            && is_tick
            && (Instant::now() >= self.acquire_from
                || database.lease(self.brief.holder).await?.active.is_some())
        {
            self.step_down().await;
        }
        if let Role::Active(epoch) = self.role
            && !self.lead(database, epoch, is_tick).await?
        {
            self.step_down().await;
        }
        if !self.is_serving() {
            self.stand_by(database).await?;
        }
        if is_tick {
            self.pay_audit(database).await?;
        }
        Ok(())
    }

    async fn note_recovery(&mut self, database: Database) {
        self.database = Some(database);
        if self.outage.take().is_some() {
            self.tell(Report::Database(None)).await;
        }
    }

    async fn note_outage(&mut self, error: DatabaseError) {
        let (since, failures) = self.outage.get_or_insert((Instant::now(), 0));
        *failures = failures.saturating_add(1);
        let is_long = *failures > 2 && since.elapsed() >= self.brief.settings.lease;
        if self.role == Role::Starting && matches!(error, DatabaseError::TooNew(_)) {
            self.is_leaving = true;
            return self.tell(Report::Refused(error.to_string())).await;
        }
        let address = postgres::address(&self.brief.settings);
        self.tell(Report::Database(Some(format!("the database at {address} has failed: {error}"))))
            .await;

        let is_urgent = |(_, heard): &(_, Overheard)| super::witness::is_urgent(&heard.event);
        let unsent = self.relay.take();
        let has_emergency = unsent.iter().flatten().any(is_urgent);
        match self.role {
            Role::Alone { .. } => return,
            Role::Standby if !is_long && !has_emergency => {
                if unsent.is_some() {
                    self.tell(Report::Relayed).await;
                }
                return;
            }
            Role::Active(_) => self.role = Role::Alone { may_resume: true },
            Role::Starting | Role::Standby => {
                let snapshot = match self.replica.take() {
                    Some((replica, _)) => replica.into_snapshot(),
                    None => self.in_journal(Journal::snapshot).await.unwrap_or_default(),
                };
                self.role = Role::Alone { may_resume: false };
                return self.tell(Report::Serve(snapshot, Duty::Alone)).await;
            }
        }
        self.tell(Report::Duty(Duty::Alone)).await;
    }

    /// Makes the loop stop serving, and keeps whatever it had not stored.
    async fn step_down(&mut self) {
        // What a paused gateway changed is as old as the pause.
        let is_alone = matches!(self.role, Role::Alone { .. });
        let changed_at = if is_alone { Timestamp::now() } else { self.renewed_at.1 };
        (self.role, self.commit, self.delivered) = (Role::Standby, None, None);
        self.tell(Report::StepDown).await;
        let unstored = loop {
            match self.brief.orders.recv().await {
                Some(Order::SteppedDown(unstored)) => break unstored,
                Some(Order::Leave) | None => return self.is_leaving = true,
                Some(_) => {}
            }
        };
        let records = Records::of(&unstored, changed_at);
        if self.owe(&records, &unstored.audit).await.is_err() {
            let (stray_records, stray_audit) = self.stray.get_or_insert_default();
            stray_records.alerts.extend(records.alerts);
            stray_records.states.extend(records.states);
            stray_audit.extend(unstored.audit);
        }
    }

    async fn owe(&mut self, records: &Records, audit: &[AuditEntry]) -> Result<(), String> {
        self.owes_audit = true;
        self.in_journal(|journal| journal.owe(records, audit)).await
    }

    /// A page at a time, so that the trail of a long outage delays no alert.
    async fn pay_audit(&mut self, database: &Database) -> Outcome {
        if !self.owes_audit {
            return Ok(());
        }
        let lines = self.in_journal(|journal| journal.owed_audit(JOURNAL_PAGE)).await;
        let lines = lines.unwrap_or_default();
        if !lines.is_empty() {
            database.append_missing(&lines).await?;
        }
        self.owes_audit = !lines.is_empty()
            && self.in_journal(|journal| journal.settle_audit(JOURNAL_PAGE)).await.is_ok();
        Ok(())
    }

    /// Gives the journal's records to `pay`, for as long as that says that it took them.
    async fn pay_records(&mut self, pay: impl AsyncFn(&Records) -> Outcome<bool>) -> Outcome<bool> {
        while let Ok(records) = self.in_journal(|journal| journal.owed_records(JOURNAL_PAGE)).await
            && !records.is_empty()
        {
            if !pay(&records).await? {
                return Ok(false);
            }
            if self.in_journal(|journal| journal.copy(&records)).await.is_err() {
                break;
            }
        }
        Ok(true)
    }

    /// Opens the journal if need be, and tells the loop when it fails or works again.
    async fn in_journal<T>(
        &mut self,
        step: impl FnOnce(&mut Journal) -> Result<T, StoreError>,
    ) -> Result<T, String> {
        let result = match &mut self.brief.journal {
            Some(journal) => step(journal),
            None => {
                let data_dir = self.brief.config.borrow().gateway.data_dir.clone();
                Journal::open(&data_dir, Timestamp::now())
                    .and_then(|(journal, _)| step(self.brief.journal.insert(journal)))
            }
        };
        let result = result.map_err(|error| error.to_string());
        if std::mem::replace(&mut self.is_journal_failing, result.is_err()) != result.is_err() {
            self.tell(Report::Journal(result.as_ref().err().cloned())).await;
        }
        result
    }

    async fn tell(&mut self, report: Report) {
        self.send(StoreReport::Set(report)).await;
    }

    /// A loop that hangs fills the queue, which stops the renewals, and so a standby takes over.
    async fn send(&mut self, report: StoreReport) {
        self.is_leaving |= self.brief.reports.send(report).await.is_err();
    }
}
