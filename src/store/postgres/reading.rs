//! Following the active gateway's commits.

use jiff::Timestamp;
use serde::de::DeserializeOwned;

use super::{Database, Outcome};
use crate::store::{Records, StateRecord};

const PAGE: usize = 2000;

/// Counts the commits. Each record bears that of the last commit that wrote it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub(super) i64);

impl Version {
    /// Older than any, so that everything is read anew.
    pub const UNKNOWN: Self = Self(-1);
}

const LIVE_ALERTS: &str = "
    SELECT version, id, record FROM alerts
    WHERE live AND (version, id) > ($1, $2) ORDER BY version, id LIMIT 2000";
const ALERTS: &str = "
    SELECT version, id, record FROM alerts
    WHERE (version, id) > ($1, $2) ORDER BY version, id LIMIT 2000";
const STATES: &str = "
    SELECT version, digest, record, key, changed_at FROM states
    WHERE (version, digest) > ($1, $2) ORDER BY version, digest LIMIT 2000";

impl Database {
    /// The records that have changed after `since`, oldest change first. Without it, all that are
    /// live. One that changes meanwhile may come twice.
    pub async fn records(&self, since: Option<Version>) -> Outcome<Records> {
        let mut records = Records::default();
        let first = since.map_or(0, |since| since.0 + 1);
        let query = if since.is_some() { ALERTS } else { LIVE_ALERTS };
        let mut next = Some((first, String::new()));
        while let Some((version, id)) = next {
            let rows = self.query_for(PAGE, query, &[&version, &id]).await?;
            for row in &rows {
                records.alerts.extend(readable(row.try_get(2)?));
            }
            next = end_of_full_page(&rows)?;
        }
        let mut next = Some((first, Vec::<u8>::new()));
        while let Some((version, digest)) = next {
            let rows = self.query_for(PAGE, STATES, &[&version, &digest]).await?;
            for row in &rows {
                records.states.push(StateRecord {
                    key: row.try_get(3)?,
                    state: row.try_get::<_, Option<&str>>(2)?.and_then(readable),
                    changed_at: Timestamp::from_microsecond(row.try_get(4)?).unwrap_or_default(),
                });
            }
            next = end_of_full_page(&rows)?;
        }
        Ok(records)
    }
}

fn end_of_full_page<Key: tokio_postgres::types::FromSqlOwned>(
    rows: &[tokio_postgres::Row],
) -> Outcome<Option<(i64, Key)>> {
    let Some(last) = rows.get(PAGE - 1) else { return Ok(None) };
    Ok(Some((last.try_get(0)?, last.try_get(1)?)))
}

/// One damaged record must not keep every gateway from the others.
pub(super) fn readable<T: DeserializeOwned>(record: &str) -> Option<T> {
    let report = |error| {
        tracing::error!("a record in the database is damaged, and is left out: {error}");
    };
    serde_json::from_str(record).map_err(report).ok()
}
