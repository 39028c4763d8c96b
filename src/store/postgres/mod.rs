//! The store that a set of gateways shares, in PostgreSQL.
//!
//! Each write of a gateway's is a single statement. So no transaction is ever open while the
//! database waits for a gateway, and a paused one holds no lock.

mod history;
mod import;
mod inbox;
mod lease;
mod reading;
mod schema;
mod tls;
mod writing;

use std::cell::RefCell;
use std::collections::HashMap;
use std::error::Error;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_postgres::config::{Host, TargetSessionAttrs};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row, Statement};

pub(super) use self::history::Reader;
pub use self::import::import;
pub use self::inbox::{Letter, LetterId, Overheard};
pub use self::lease::{Epoch, Holder, Lease};
pub use self::reading::Version;
use crate::config::StoreSettings;

/// How much longer a statement may take for each row that it carries.
const TIME_PER_ROW: Duration = Duration::from_micros(500);

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    #[error("{}; {}", describe(.0), remedy(.0))]
    Postgres(#[from] tokio_postgres::Error),
    #[error("it does not answer in time; check PostgreSQL and the network")]
    Silent,
    #[error(
        "it has format {0}, and this version of iwf knows formats up to {known}; upgrade iwf",
        known = schema::FORMAT
    )]
    TooNew(i32),
    #[error("its encoding is {0}; create it with ENCODING 'UTF8'")]
    Encoding(String),
    #[error("TLS cannot be set up: {0}; check `trusted`, `certificate` and `key` in [store]")]
    Tls(String),
    #[error("a record cannot be written or read: {0}")]
    Record(#[from] serde_json::Error),
    #[error(
        "it has no set named {0}; check `name` in [store]. A gateway makes one when it first runs"
    )]
    NoSuchSet(String),
    #[error("{0}; raise the limit on open files")]
    System(#[from] std::io::Error),
}

fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

fn remedy(error: &tokio_postgres::Error) -> &'static str {
    match error.code() {
        Some(&SqlState::INVALID_PASSWORD | &SqlState::INVALID_AUTHORIZATION_SPECIFICATION) => {
            "check the user and password in `url`, and pg_hba.conf"
        }
        Some(&SqlState::INVALID_CATALOG_NAME) => "create the database, or correct `url`",
        Some(&SqlState::INSUFFICIENT_PRIVILEGE) => "make the user the database's owner",
        Some(&SqlState::READ_ONLY_SQL_TRANSACTION) => "give `url` the primary server",
        None if error.to_string().contains("TLS") => {
            "check that PostgreSQL has ssl = on, and a certificate for the host in `url` from an \
             authority in `trusted`"
        }
        _ => "check PostgreSQL, the network and `url` in [store]",
    }
}

type Outcome<T> = Result<T, DatabaseError>;

/// One connection, to the tables of one set.
pub struct Database {
    client: Client,
    carrier: JoinHandle<()>,
    statements: RefCell<HashMap<&'static str, Statement>>,
    patience: Duration,
}

impl Drop for Database {
    fn drop(&mut self) {
        self.carrier.abort();
    }
}

/// Where the database is, without the password.
pub fn address(settings: &StoreSettings) -> String {
    let connection = &settings.connection;
    let port = |place| connection.get_ports().get(place).or(connection.get_ports().first());
    let hosts = connection.get_hosts().iter().enumerate().map(|(place, host)| match host {
        Host::Tcp(name) => format!("{name}:{}", port(place).unwrap_or(&5432)),
        Host::Unix(folder) => folder.display().to_string(),
    });
    hosts.collect::<Vec<_>>().join(", ")
}

impl Database {
    /// Connects, and makes the set's tables if there are none.
    pub async fn open(settings: &StoreSettings, patience: Duration) -> Outcome<Self> {
        let database = Self::connect(settings, patience).await?;
        database.migrate(settings).await?;
        Ok(database)
    }

    /// No step waits longer than `patience` for an answer.
    async fn connect(settings: &StoreSettings, patience: Duration) -> Outcome<Self> {
        let mut connection = settings.connection.clone();
        if connection.get_application_name().is_none() {
            connection.application_name("iwf");
        }
        connection.target_session_attrs(TargetSessionAttrs::ReadWrite);
        // A first host that is silent must leave time for the second.
        let hosts = u32::try_from(connection.get_hosts().len()).unwrap_or(u32::MAX);
        connection.connect_timeout(patience / hosts.max(1));
        let connecting = connection.connect(tls::connector(settings)?);
        let (client, carrier) = within(patience, connecting).await?;
        if let Some(other) = carrier.parameter("server_encoding")
            && !matches!(other, "UTF8" | "SQL_ASCII")
        {
            return Err(DatabaseError::Encoding(other.to_owned()));
        }
        // Its failure shows in the next statement.
        let carrier = tokio::spawn(async move { drop(carrier.await) });
        let database = Self { client, carrier, statements: RefCell::default(), patience };
        database.run(&schema::session(settings)).await?;
        Ok(database)
    }

    async fn run(&self, script: &str) -> Outcome<()> {
        within(self.patience, self.client.batch_execute(script)).await
    }

    async fn query(&self, sql: &'static str, values: &[&(dyn ToSql + Sync)]) -> Outcome<Vec<Row>> {
        self.query_for(0, sql, values).await
    }

    /// For a statement that writes or reads about `rows` rows.
    async fn query_for(
        &self,
        rows: usize,
        sql: &'static str,
        values: &[&(dyn ToSql + Sync)],
    ) -> Outcome<Vec<Row>> {
        let prepared = self.statements.borrow().get(sql).cloned();
        let statement = match prepared {
            Some(statement) => statement,
            None => {
                let statement = within(self.patience, self.client.prepare(sql)).await?;
                self.statements.borrow_mut().insert(sql, statement.clone());
                statement
            }
        };
        let patience = self.patience + TIME_PER_ROW * u32::try_from(rows).unwrap_or(u32::MAX);
        within(patience, self.client.query(&statement, values)).await
    }
}

async fn within<T>(
    patience: Duration,
    step: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Outcome<T> {
    Ok(tokio::time::timeout(patience, step).await.map_err(|_| DatabaseError::Silent)??)
}

/// PostgreSQL's text cannot hold a NUL, and one in a name must not fail a commit for ever.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{FFFD}")
}
