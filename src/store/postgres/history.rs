//! Reading past alerts and the audit trail, for callers that may block.

use std::ops::ControlFlow;
use std::time::Duration;

use jiff::Timestamp;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::Row;

use super::{Database, DatabaseError, Outcome};
use crate::config::StoreSettings;
use crate::procedures::AuditEntry;
use crate::store::AuditLine;

const PATIENCE: Duration = Duration::from_secs(10);

const ALERT: &str = "SELECT record FROM alerts WHERE id = $1";
const ALERTS: &str = "
    SELECT id, record FROM alerts
    WHERE id < $1 AND opened_at < $3 AND (closed_at IS NULL OR closed_at >= $2)
    ORDER BY id DESC LIMIT 500";
const AUDIT: &str = "
    SELECT sequence, at, alert_id, operator, step, detail FROM audit
    WHERE sequence > $1 AND at >= $2 AND at < $3 AND $4::text IS NULL ORDER BY sequence LIMIT 1000";
const AUDIT_OF_ALERT: &str = "
    SELECT sequence, at, alert_id, operator, step, detail FROM audit
    WHERE sequence > $1 AND at >= $2 AND at < $3 AND alert_id = $4 ORDER BY sequence LIMIT 1000";

/// It reads a page at a time, so a slow caller holds nothing in the database.
pub struct Reader {
    database: Database,
    runtime: Runtime,
}

impl Reader {
    pub fn open(settings: &StoreSettings) -> Outcome<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let database = runtime.block_on(Database::connect(settings, PATIENCE))?;
        match runtime.block_on(database.format())? {
            0 => Err(DatabaseError::NoSuchSet(settings.name.clone())),
            _ => Ok(Self { database, runtime }),
        }
    }

    pub fn alert(&self, id: &str) -> Outcome<Option<String>> {
        let rows = self.runtime.block_on(self.database.query(ALERT, &[&id]))?;
        Ok(rows.first().map(|row| row.try_get(0)).transpose()?)
    }

    pub fn alerts(
        &self,
        mut before: String,
        (since, until): (i64, i64),
        mut visit: impl FnMut(&[u8]) -> ControlFlow<()>,
    ) -> Outcome<()> {
        loop {
            let rows =
                self.runtime.block_on(self.database.query(ALERTS, &[&before, &since, &until]))?;
            for row in &rows {
                if visit(row.try_get::<_, &str>(1)?.as_bytes()).is_break() {
                    return Ok(());
                }
            }
            let Some(last) = rows.last() else { return Ok(()) };
            before = last.try_get(0)?;
        }
    }

    pub fn audit(
        &self,
        mut after: i64,
        (since, until): (i64, i64),
        alert: Option<String>,
        mut visit: impl FnMut(AuditLine) -> ControlFlow<()>,
    ) -> Outcome<()> {
        let query = if alert.is_some() { AUDIT_OF_ALERT } else { AUDIT };
        loop {
            let rows = self
                .runtime
                .block_on(self.database.query(query, &[&after, &since, &until, &alert]))?;
            for row in &rows {
                if visit(line_of(row)?).is_break() {
                    return Ok(());
                }
            }
            let Some(last) = rows.last() else { return Ok(()) };
            after = last.try_get(0)?;
        }
    }
}

fn line_of(row: &Row) -> Outcome<AuditLine> {
    let entry = AuditEntry {
        at: Timestamp::from_microsecond(row.try_get(1)?).unwrap_or_default(),
        alert: row.try_get::<_, Option<&str>>(2)?.and_then(|id| id.parse().ok()),
        operator: row.try_get(3)?,
        step: row.try_get(4)?,
        detail: row.try_get(5)?,
    };
    Ok(AuditLine { sequence: row.try_get(0)?, entry })
}
