//! Moving a SQLite store into a set, whole or not at all.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use jiff::Timestamp;
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use serde_json::Value;

use super::{Database, DatabaseError, Holder, storable};
use crate::config::StoreSettings;
use crate::store::{DATABASE_FILE, Store, StoreError, connect};

const PATIENCE: Duration = Duration::from_mins(1);
const PAGE: usize = 1000;

/// For each table: how it is read, and how a page of it is written from a JSON array of rows.
/// What the set already has stays, so that a move which was cut short can be run again.
const ALERTS: (&str, &str) = (
    "SELECT id, user_id, group_id, opened_at, closed_at, live, record FROM alerts",
    "INSERT INTO alerts
     SELECT r->>0, r->>1, r->>2, (r->>3)::int8, (r->>4)::int8, (r->>5)::bool, r->>6, version
     FROM lease, json_array_elements($1::text::json) r ON CONFLICT DO NOTHING",
);
const STATES: (&str, &str) = (
    "SELECT key, record FROM states",
    "INSERT INTO states SELECT sha256(convert_to(r->>0, 'UTF8')), r->>0, r->>1, 0, version
     FROM lease, json_array_elements($1::text::json) r ON CONFLICT DO NOTHING",
);
const AUDIT: (&str, &str) = (
    "SELECT sequence, at, alert_id, operator, step, detail FROM audit ORDER BY sequence",
    "INSERT INTO audit SELECT last + (r->>0)::int8, (r->>1)::int8, r->>2, r->>3, r->>4, r->>5
     FROM earlier, json_array_elements($1::text::json) r
     WHERE NOT EXISTS (
         SELECT FROM audit WHERE at = (r->>1)::int8 AND sequence <= last AND step = r->>4
             AND detail = r->>5 OFFSET 0)",
);
const BEGIN: &str = "
    BEGIN;
    UPDATE lease SET version = version + 1, epoch = epoch + 1;
    LOCK audit IN EXCLUSIVE MODE;
    CREATE TEMPORARY TABLE earlier AS SELECT coalesce(max(sequence), 0) AS last FROM audit";
/// A gateway that was active before must not resume, because it lacks these records.
const COMMIT: &str = "
    UPDATE lease SET holder = NULL, node = NULL;
    SELECT setval(pg_get_serial_sequence('audit', 'sequence'), max(sequence)) FROM audit;
    COMMIT";

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("there is no store at {0}; check `data_dir`")]
    Missing(PathBuf),
    #[error("{0} is active in the set; stop the set's gateways first")]
    Active(String),
    #[error("nothing was moved: {0}")]
    Damaged(String),
    #[error("the store was moved, but {0} cannot be renamed: {1}; rename it yourself")]
    Rename(PathBuf, io::Error),
    #[error(transparent)]
    Source(#[from] StoreError),
    #[error("the database in [store] has failed: {0}")]
    Target(#[from] DatabaseError),
}

#[derive(Debug)]
pub struct Imported {
    pub alerts: usize,
    pub states: usize,
    pub audit_lines: usize,
    /// Where the SQLite file is now, so that it is not taken for the store any more.
    pub kept_as: PathBuf,
}

pub async fn import(data_dir: &Path, settings: &StoreSettings) -> Result<Imported, ImportError> {
    let path = data_dir.join(DATABASE_FILE);
    if !path.exists() {
        return Err(ImportError::Missing(path));
    }
    let now = Timestamp::now();
    let opened = Store::open(data_dir, now)?;
    if let Some(damage) = opened.damage {
        return Err(ImportError::Damaged(damage));
    }
    let Store { connection, _lock, .. } = opened.store;
    let source = connection.map_or_else(|| connect(&path), Ok)?;
    let target = Database::open(settings, PATIENCE).await?;
    target.run(BEGIN).await?;
    if let Some(active) = target.lease(Holder(0)).await?.active {
        return Err(ImportError::Active(active));
    }
    let alerts = copy(&source, &target, ALERTS).await?;
    let states = copy(&source, &target, STATES).await?;
    let audit_lines = copy(&source, &target, AUDIT).await?;
    target.run(COMMIT).await?;

    drop(source);
    let kept_as =
        data_dir.join(format!("{DATABASE_FILE}.moved-{}", now.strftime("%Y%m%dT%H%M%SZ")));
    fs::rename(&path, &kept_as).map_err(|error| ImportError::Rename(path, error))?;
    Ok(Imported { alerts, states, audit_lines, kept_as })
}

/// Gives the number of rows read.
async fn copy(
    source: &Connection,
    target: &Database,
    (read, write): (&str, &'static str),
) -> Result<usize, ImportError> {
    let mut statement = source.prepare(read).map_err(StoreError::from)?;
    let columns = statement.column_count();
    let row_of = |row: &rusqlite::Row| -> rusqlite::Result<Value> {
        (0..columns).map(|column| row.get_ref(column).map(value_of)).collect()
    };
    let mut rows = statement.query_map([], row_of).map_err(StoreError::from)?;
    let mut count = 0;
    loop {
        let page: Result<Vec<Value>, _> = rows.by_ref().take(PAGE).collect();
        let page = page.map_err(StoreError::from)?;
        if page.is_empty() {
            return Ok(count);
        }
        count += page.len();
        target.query(write, &[&Value::from(page).to_string()]).await?;
    }
}

fn value_of(value: ValueRef) -> Value {
    match value {
        ValueRef::Integer(number) => number.into(),
        ValueRef::Text(text) => storable(&String::from_utf8_lossy(text)).into(),
        _ => Value::Null,
    }
}
