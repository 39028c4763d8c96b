//! The tables and their statements. Times are microseconds since 1970, and records are JSON.

use rusqlite::Connection;

use super::StoreError;

/// Entry n takes a database from format n to format n + 1. A released entry never changes.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE alerts (
        id        TEXT PRIMARY KEY,
        user_id   TEXT NOT NULL,
        group_id  TEXT,
        opened_at INTEGER NOT NULL,
        closed_at INTEGER,
        live      INTEGER NOT NULL,
        record    TEXT NOT NULL
    ) STRICT;
    CREATE INDEX live_alerts ON alerts (id) WHERE live;

    CREATE TABLE states (key TEXT PRIMARY KEY, record TEXT NOT NULL) STRICT;

    CREATE TABLE audit (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        at       INTEGER NOT NULL,
        alert_id TEXT,
        operator TEXT,
        step     TEXT NOT NULL,
        detail   TEXT NOT NULL
    ) STRICT;
    CREATE INDEX audit_of_alert ON audit (alert_id) WHERE alert_id IS NOT NULL;

    CREATE TABLE retention (horizon INTEGER NOT NULL) STRICT;
    INSERT INTO retention VALUES (0);

    CREATE TRIGGER audit_is_never_changed BEFORE UPDATE ON audit
    BEGIN SELECT RAISE(ABORT, 'the audit trail is append-only'); END;
    CREATE TRIGGER audit_is_only_expired BEFORE DELETE ON audit
    WHEN old.at >= (SELECT horizon FROM retention)
    BEGIN SELECT RAISE(ABORT, 'the audit trail is append-only'); END;
"];

pub const VERSION: u32 = MIGRATIONS.len() as u32;

pub const LIVE_ALERTS: &str = "SELECT id, record FROM alerts WHERE live ORDER BY id";
pub const LIVE_ALERTS_UNINDEXED: &str =
    "SELECT id, record FROM alerts NOT INDEXED WHERE live ORDER BY rowid DESC";
pub const STATES: &str = "SELECT key, record FROM states ORDER BY key";
pub const LATEST_AUDIT_TIME: &str = "SELECT at FROM audit ORDER BY sequence DESC LIMIT 1";
pub const PUT_ALERT: &str = "
    INSERT INTO alerts (id, user_id, group_id, opened_at, closed_at, live, record)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
    ON CONFLICT (id) DO UPDATE SET group_id = ?3, closed_at = ?5, live = ?6, record = ?7";
pub const PUT_STATE: &str =
    "INSERT INTO states (key, record) VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET record = ?2";
pub const REMOVE_STATE: &str = "DELETE FROM states WHERE key = ?1";
pub const APPEND_AUDIT: &str =
    "INSERT INTO audit (at, alert_id, operator, step, detail) VALUES (?1, ?2, ?3, ?4, ?5)";

// Each takes a few rows from the old end, so that an alert's commit never waits long behind it.
pub const SET_HORIZON: &str = "UPDATE retention SET horizon = ?1";
pub const EXPIRE_ALERTS: &str = "
    DELETE FROM alerts WHERE rowid IN (
        SELECT rowid FROM (SELECT rowid, closed_at FROM alerts WHERE NOT live ORDER BY rowid LIMIT 200)
        WHERE closed_at < ?1)";
pub const EXPIRE_AUDIT: &str = "
    DELETE FROM audit WHERE sequence IN (
        SELECT sequence FROM (
            SELECT sequence, at FROM audit
            WHERE NOT EXISTS (SELECT 1 FROM alerts WHERE id = alert_id)
            ORDER BY sequence LIMIT 1000)
        WHERE at < ?1)";

pub fn migrate(connection: &mut Connection) -> Result<(), StoreError> {
    let found: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if found > VERSION {
        return Err(StoreError::TooNew { found });
    }
    for (format, migration) in (1u32..).zip(MIGRATIONS).skip(found as usize) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", format)?;
        transaction.commit()?;
    }
    Ok(())
}
