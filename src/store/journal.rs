//! What a gateway of a set keeps on its own disk: a copy of the live records, with which it can
//! start without the database, and the changes that it still owes to the database.

use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use rusqlite::{Connection, Transaction, params};

use super::{
    BUSY_TIMEOUT, FolderLock, Records, Replica, StateRecord, StoreError, lock_folder, set_aside,
};
use crate::procedures::{AuditEntry, Snapshot};

const JOURNAL_FILE: &str = "journal.sqlite3";
/// After a longer absence, the copy's alerts may well have been cancelled, and must not be sent.
const LONGEST_ABSENCE: Duration = Duration::from_mins(10);

const FORMAT: u32 = 1;
const TABLES: &str = "
    BEGIN;
    CREATE TABLE records (
        is_alert   INTEGER NOT NULL,
        key        TEXT NOT NULL,
        record     TEXT NOT NULL,
        -- Whether it has ended, and so is kept only until the database has it.
        has_ended  INTEGER NOT NULL,
        is_lasting INTEGER NOT NULL,
        is_owed    INTEGER NOT NULL,
        PRIMARY KEY (is_alert, key)
    ) STRICT;
    CREATE INDEX owed_records ON records (is_alert, key) WHERE is_owed;
    CREATE TABLE audit (sequence INTEGER PRIMARY KEY, record TEXT NOT NULL) STRICT;
    CREATE TABLE presence (seen_at INTEGER NOT NULL) STRICT;
    INSERT INTO presence VALUES (0);
    PRAGMA user_version = 1;
    COMMIT;";
const PUT: &str = "INSERT OR REPLACE INTO records VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
const REMOVE: &str = "DELETE FROM records WHERE is_alert = ?1 AND key = ?2";
/// States come first, so that the members are known when an alert is taken up.
const OWED: &str =
    "SELECT is_alert, record FROM records WHERE is_owed ORDER BY is_alert, key LIMIT ?1";
const LIVE: &str = "SELECT is_alert, record FROM records WHERE NOT has_ended LIMIT ?1";
const FORGET_STALE: &str = "
    DELETE FROM records WHERE NOT is_owed AND NOT is_lasting AND (SELECT seen_at FROM presence) < ?1";

#[derive(Debug)]
pub struct Journal {
    connection: Connection,
    _lock: FolderLock,
}

impl Journal {
    /// A damaged file is set aside, and the second value says so.
    pub fn open(data_dir: &Path, now: Timestamp) -> Result<(Self, Option<String>), StoreError> {
        let lock = lock_folder(data_dir)?;
        let path = data_dir.join(JOURNAL_FILE);
        let (connection, damage) = match connect(&path, now) {
            Ok(connection) => (connection, None),
            Err(error) if error.is_damage() => {
                let kept = set_aside(&path, now)
                    .map_err(|error| StoreError::Folder(data_dir.to_owned(), error))?;
                let damage = format!(
                    "the journal was damaged ({error}) and is kept as {}. Check for alerts that \
                     are missing, then restart the gateway to clear this fault",
                    kept.display()
                );
                (connect(&path, now)?, Some(damage))
            }
            Err(error) => return Err(error),
        };
        Ok((Self { connection, _lock: lock }, damage))
    }

    /// Keeps changes that the database lacks. Returns once they are on the disk.
    pub fn owe(&mut self, records: &Records, audit: &[AuditEntry]) -> Result<(), StoreError> {
        self.connection.pragma_update(None, "synchronous", "FULL")?;
        let transaction = self.connection.transaction()?;
        put(&transaction, records, true)?;
        for entry in audit {
            transaction
                .prepare_cached("INSERT INTO audit (record) VALUES (?1)")?
                .execute([serde_json::to_string(entry)?])?;
        }
        transaction.commit()?;
        Ok(self.connection.pragma_update(None, "synchronous", "NORMAL")?)
    }

    /// Notes records that the database has, and that are therefore owed no longer.
    pub fn copy(&mut self, records: &Records) -> Result<(), StoreError> {
        let transaction = self.connection.transaction()?;
        put(&transaction, records, false)?;
        Ok(transaction.commit()?)
    }

    /// The same, for all that the database has.
    pub fn replace_copy(&mut self, records: &Records) -> Result<(), StoreError> {
        let transaction = self.connection.transaction()?;
        transaction.execute("DELETE FROM records WHERE NOT is_owed", [])?;
        put(&transaction, records, false)?;
        Ok(transaction.commit()?)
    }

    pub fn owed_records(&mut self, most: u32) -> Result<Records, StoreError> {
        read(&self.connection, OWED, most)
    }

    /// The oldest lines.
    pub fn owed_audit(&mut self, most: u32) -> Result<Vec<AuditEntry>, StoreError> {
        let query = "SELECT record FROM audit ORDER BY sequence LIMIT ?1";
        let mut statement = self.connection.prepare_cached(query)?;
        let lines = statement.query_map([most], |row| row.get::<_, String>(0))?;
        lines.map(|line| Ok(serde_json::from_str(&line?)?)).collect()
    }

    /// Forgets the oldest lines.
    pub fn settle_audit(&mut self, count: u32) -> Result<(), StoreError> {
        let query = "DELETE FROM audit
                     WHERE sequence IN (SELECT sequence FROM audit ORDER BY sequence LIMIT ?1)";
        Ok(self.connection.execute(query, [count]).map(drop)?)
    }

    pub fn snapshot(&mut self) -> Result<Snapshot, StoreError> {
        let mut replica = Replica::default();
        replica.apply(read(&self.connection, LIVE, u32::MAX)?);
        Ok(replica.into_snapshot())
    }

    /// Notes that the gateway is running, and so has missed nothing that it could have known.
    pub fn note_presence(&mut self, now: Timestamp) -> Result<(), StoreError> {
        let query = "UPDATE presence SET seen_at = ?1";
        Ok(self.connection.execute(query, [now.as_second()]).map(drop)?)
    }
}

fn connect(path: &Path, now: Timestamp) -> Result<Connection, StoreError> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    connection.pragma_update(None, "synchronous", "NORMAL")?;
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        0 => connection.execute_batch(TABLES)?,
        FORMAT => {}
        found => return Err(StoreError::TooNew { found }),
    }
    connection.execute(FORGET_STALE, [(now - LONGEST_ABSENCE).as_second()])?;
    // Damage must show now, while the file can still be set aside.
    read(&connection, "SELECT is_alert, record FROM records LIMIT ?1", u32::MAX)?;
    Ok(connection)
}

fn put(transaction: &Transaction, records: &Records, is_owed: bool) -> Result<(), StoreError> {
    let write = |is_alert: bool, key: &str, record: String, has_ended: bool, is_lasting: bool| {
        match has_ended && !is_owed {
            true => transaction.prepare_cached(REMOVE)?.execute(params![is_alert, key]),
            false => transaction
                .prepare_cached(PUT)?
                .execute(params![is_alert, key, record, has_ended, is_lasting, is_owed]),
        }
    };
    for alert in &records.alerts {
        write(true, &alert.id.to_string(), serde_json::to_string(alert)?, !alert.is_live(), false)?;
    }
    for record @ StateRecord { key, state, .. } in &records.states {
        let is_lasting = state.as_ref().is_some_and(|state| state.is_lasting());
        write(false, key, serde_json::to_string(record)?, state.is_none(), is_lasting)?;
    }
    Ok(())
}

fn read(connection: &Connection, query: &str, most: u32) -> Result<Records, StoreError> {
    let mut records = Records::default();
    let mut statement = connection.prepare_cached(query)?;
    let mut rows = statement.query([most])?;
    while let Some(row) = rows.next()? {
        let record = row.get_ref(1)?.as_bytes().unwrap_or_default();
        match row.get(0)? {
            true => records.alerts.push(serde_json::from_slice(record)?),
            false => records.states.push(serde_json::from_slice(record)?),
        }
    }
    Ok(records)
}
