//! A gateway that shares a PostgreSQL store with others: one is active, and the rest stand by.
//!
//! [`worker`] decides the role on the store's thread, and [`roles`] makes the loop follow it.

mod ears;
mod roles;
mod witness;
mod worker;

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, watch};

use self::ears::Ears;
use self::worker::{Brief, Worker};
use super::keeper::{Keeper, StoreReport};
use super::seed;
use super::sip::SipInput;
use crate::config::{Config, StoreSettings};
use crate::gateway::StoreMark;
use crate::procedures::{Changes, Journalled, Snapshot};
use crate::store::postgres::{Holder, Overheard};
use crate::store::{DATABASE_FILE, Journal, StoreError};

/// Each kind of order waits for its answer, so this is never reached.
const WAITING_ORDERS: usize = 16;
const WAITING_REPORTS: usize = 32;

/// From the loop to the store's thread.
#[derive(Debug)]
pub(super) enum Order {
    Commit(Arc<Changes>),
    /// Answered by [`Report::Relayed`], or by [`Report::Serve`].
    Relay(Vec<(Instant, Overheard)>),
    /// What follows from the last [`Report::Mail`] is stored.
    Taken,
    /// With every change that was not yet stored.
    SteppedDown(Changes),
    Leave,
}

#[derive(Debug)]
pub(super) enum Report {
    /// A standby is to serve, from this state.
    Serve(Snapshot, Duty),
    /// Answered by [`Order::SteppedDown`].
    StepDown,
    /// News of the duty that neither begins nor ends serving.
    Duty(Duty),
    Mail(Vec<Mail>),
    Relayed,
    /// The first of this gateway's relayed events that the active one has not yet taken.
    Untaken(Option<i64>),
    /// A fault, or its end.
    Database(Option<String>),
    Journal(Option<String>),
    /// The gateway must not start.
    Refused(String),
}

#[derive(Debug)]
pub(super) enum Mail {
    Overheard(Instant, Overheard),
    Journal(Journalled),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Duty {
    Active { until: Instant },
    Standby { active: Option<String> },
    Alone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SetRole {
    Active,
    Standby,
    /// It serves without the database, and so does not know whether another gateway does too.
    Alone,
}

/// The gateway's place in its set. This is the API's JSON form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SetView {
    pub name: String,
    pub node: String,
    pub role: SetRole,
    /// The node that is active, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub active: Option<String>,
}

impl SetView {
    /// Who serves instead, if this gateway does not.
    pub fn standby_notice(&self) -> Option<String> {
        (self.role == SetRole::Standby).then(|| match &self.active {
            Some(active) => format!("this gateway is a standby, and {active} is active"),
            None => "this gateway is a standby, and does not know which is active".to_owned(),
        })
    }
}

/// The loop's side of belonging to a set.
pub(super) struct Member {
    name: String,
    node: String,
    lease: Duration,
    orders: mpsc::Sender<Order>,
    duty: Duty,
    ears: Ears,
    /// Since when the loop has waited to learn whether a lease that ran out is still its own.
    in_doubt_since: Option<Instant>,
    held_sip: Vec<SipInput>,
    /// The commit after which the latest mail is stored.
    mail_stored_by: Option<StoreMark>,
    database_fault: Option<String>,
    journal_fault: Option<String>,
    /// What was wrong in the data folder at start.
    folder_fault: Option<String>,
}

impl Member {
    /// Fails only where running would do harm, as [`Keeper::start`] does.
    pub fn start(
        settings: &StoreSettings,
        config: watch::Receiver<Arc<Config>>,
    ) -> Result<(Self, Keeper), StoreError> {
        let current = Arc::clone(&config.borrow());
        let data_dir = &current.gateway.data_dir;
        let system_fault = |error| StoreError::Folder(data_dir.clone(), error);
        let (journal, damage) = match Journal::open(data_dir, Timestamp::now()) {
            Ok((journal, damage)) => (Some(journal), damage),
            Err(error) if error.is_of_the_disk() => (None, None),
            Err(error) => return Err(error),
        };
        let unmoved = Some(data_dir.join(DATABASE_FILE)).filter(|path| path.exists()).map(|path| {
            format!(
                "the alerts and affiliations in {} are not in use; stop the set's gateways, and \
                 run `iwf move-store`",
                path.display()
            )
        });
        let holder = Holder(seed().map_err(system_fault)?.cast_signed());
        let node = settings.node.clone().unwrap_or_else(|| usual_node_name(&current));
        let (orders, orders_end) = mpsc::channel(WAITING_ORDERS);
        let (reports_end, reports) = mpsc::channel::<StoreReport>(WAITING_REPORTS);
        let brief = Brief {
            settings: settings.clone(),
            config,
            holder,
            node: node.clone(),
            journal,
            orders: orders_end,
            reports: reports_end,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(system_fault)?;
        let work = move || {
            tokio::task::LocalSet::new().block_on(&runtime, Worker::new(brief).run());
            runtime.shutdown_background();
        };
        std::thread::Builder::new().name("store".into()).spawn(work).map_err(system_fault)?;

        let keeper = Keeper::of_set(orders.clone(), reports);
        let member = Self {
            name: settings.name.clone(),
            node,
            lease: settings.lease,
            orders,
            duty: Duty::Standby { active: None },
            ears: Ears::new(holder, Instant::now()),
            in_doubt_since: None,
            held_sip: Vec::new(),
            mail_stored_by: None,
            database_fault: None,
            journal_fault: None,
            folder_fault: damage.or(unmoved),
        };
        Ok((member, keeper))
    }

    pub fn view(&self) -> SetView {
        let (role, active) = match &self.duty {
            Duty::Active { .. } => (SetRole::Active, Some(self.node.clone())),
            Duty::Standby { active } => (SetRole::Standby, active.clone()),
            Duty::Alone => (SetRole::Alone, None),
        };
        SetView { name: self.name.clone(), node: self.node.clone(), role, active }
    }

    /// The gravest, if there are several.
    pub fn fault(&self) -> Option<String> {
        let database = self.database_fault.as_ref().map(|fault| match self.duty {
            Duty::Alone => format!("{fault}. This gateway serves alone, and may repeat alerts"),
            _ => fault.clone(),
        });
        database.or(self.journal_fault.clone()).or(self.folder_fault.clone())
    }

    /// Whether the lease has run out here, with no word yet of who has it. Nothing is sent then.
    /// If no word comes, the store's thread hangs, and serving is better than silence.
    pub fn is_in_doubt(&mut self, now: Instant) -> bool {
        matches!(self.duty, Duty::Active { until } if until <= now)
            && now < *self.in_doubt_since.get_or_insert(now) + 2 * self.lease
    }

    fn is_serving(&mut self, now: Instant) -> bool {
        !matches!(self.duty, Duty::Standby { .. }) && !self.is_in_doubt(now)
    }

    fn order(&self, order: Order) {
        if self.orders.try_send(order).is_err() {
            tracing::error!("the store's thread has ended; restart the gateway");
        }
    }
}

/// The machine's name, and the address at which peers reach this gateway.
fn usual_node_name(config: &Config) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let address = config.sip.listen.first().map(|listener| listener.address.to_string());
    format!("{} ({})", host.trim(), address.unwrap_or_default()).trim().to_owned()
}
