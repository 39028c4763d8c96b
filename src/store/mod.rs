//! Durable state and the audit trail: in SQLite, or in [`postgres`] for a set of gateways.

mod history;
mod journal;
pub mod postgres;
mod records;
mod rescue;
mod schema;
#[cfg(test)]
mod tests;

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use rusqlite::{Connection, ErrorCode, OpenFlags, params};
use serde::de::DeserializeOwned;

pub use self::history::{AlertSearch, AuditLine, AuditSearch, History, HistoryError};
pub use self::journal::Journal;
pub use self::records::{Records, Replica, StateRecord};
pub use self::rescue::{RescueFile, rescue_folder};
use crate::procedures::{Changes, Snapshot, StateKey};

pub const DATABASE_FILE: &str = "iwf.sqlite3";
const LOCK_FILE: &str = "iwf.lock";
/// How long to wait for another program's write lock before reporting a fault.
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(
        "another gateway is using the data folder {0}; stop it, or give this one its own `data_dir`"
    )]
    InUse(PathBuf),
    #[error(
        "the store has format {found}, and this version of iwf knows formats up to {}; upgrade iwf",
        schema::VERSION
    )]
    TooNew { found: u32 },
    #[error("cannot use the data folder {0}: {1}; make it writable, or change `data_dir`")]
    Folder(PathBuf, io::Error),
    #[error("{0}; check the disk that holds `data_dir`")]
    Database(#[from] rusqlite::Error),
    #[error("the database is damaged: {0}")]
    Damaged(String),
    #[error("the database in [store] cannot be used: {0}")]
    Refused(String),
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl StoreError {
    /// Whether the disk is full, read-only or failing, rather than the settings wrong.
    pub fn is_of_the_disk(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        match self {
            Self::Folder(_, error) => {
                matches!(error.kind(), StorageFull | QuotaExceeded | ReadOnlyFilesystem)
            }
            Self::Database(_) | Self::Damaged(_) => true,
            Self::InUse(_) | Self::TooNew { .. } | Self::Refused(_) => false,
        }
    }

    /// A connection that was made to a read-only disk stays read-only when the disk is mended.
    fn spoils_the_connection(&self) -> bool {
        let Self::Database(error) = self else { return false };
        !matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseBusy | ErrorCode::DiskFull))
    }

    pub fn is_damage(&self) -> bool {
        match self {
            Self::Database(error) => matches!(
                error.sqlite_error_code(),
                Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
            ),
            other => matches!(other, Self::Damaged(_)),
        }
    }
}

/// The one writer of a data folder.
#[derive(Debug)]
pub struct Store {
    path: PathBuf,
    /// Absent while the disk has failed, and made again at the next commit.
    connection: Option<Connection>,
    /// The system releases it when the process ends, however it ends.
    _lock: FolderLock,
}

#[derive(Debug)]
pub struct Opened {
    pub store: Store,
    pub snapshot: Snapshot,
    /// What was wrong with the database, and where the damaged file was kept.
    pub damage: Option<String>,
}

impl Store {
    /// Opens or creates the store. A damaged database is set aside, and a new one takes whatever
    /// could still be read from it.
    pub fn open(data_dir: &Path, now: Timestamp) -> Result<Opened, StoreError> {
        let lock = lock_folder(data_dir)?;
        let path = data_dir.join(DATABASE_FILE);
        let mut snapshot = Snapshot::default();
        let outcome = open_and_read(&path, &mut snapshot);
        let (mut store, mut damage) = (Self { path, connection: None, _lock: lock }, None);
        match outcome {
            Ok(connection) => store.connection = Some(connection),
            Err(error) if error.is_damage() => {
                (snapshot, damage) =
                    store.replace(&error, now).map(|(read, report)| (read, Some(report)))?;
            }
            // The stored alerts must go on although nothing can be written.
            Err(error @ StoreError::Database(_)) => {
                let connection = connect_without_writing(&store.path).map_err(|_| error)?;
                snapshot = Snapshot::default();
                read_snapshot(&connection, &mut snapshot)?;
            }
            Err(error) => return Err(error),
        }
        Ok(Opened { store, snapshot, damage })
    }

    /// Sets the damaged database aside for a new one. Gives what could still be read, and a report.
    pub fn replace(
        &mut self,
        cause: &StoreError,
        now: Timestamp,
    ) -> Result<(Snapshot, String), StoreError> {
        self.connection = None;
        let snapshot = salvage(&self.path);
        // The new one is complete before the old one goes, so a full disk or a crash loses nothing.
        let new = self.path.with_extension("new");
        let folder_fault = |error| StoreError::Folder(self.path.with_file_name(""), error);
        for extension in ["new-wal", "new-shm", "new"] {
            fs::remove_file(self.path.with_extension(extension)).ok();
        }
        let mut connection = connect(&new)?;
        Self::write(&mut connection, &snapshot.clone().into())?;
        connection.pragma_update(None, "journal_mode", "DELETE")?;
        drop(connection);
        let kept = set_aside(&self.path, now).map_err(folder_fault)?;
        fs::rename(&new, &self.path).map_err(folder_fault)?;
        let report = format!(
            "the store was damaged ({cause}) and is kept as {}; a new one holds the {} alerts that \
             could be read. Check for alerts that are missing, then restart the gateway to clear \
             this fault",
            kept.display(),
            snapshot.alerts.len(),
        );
        Ok((snapshot, report))
    }

    /// Returns once the changes are on the disk.
    pub fn commit(&mut self, changes: &Changes) -> Result<(), StoreError> {
        let mut connection = self.connection.take().map_or_else(|| connect(&self.path), Ok)?;
        let result = Self::write(&mut connection, changes);
        if !result.as_ref().is_err_and(StoreError::spoils_the_connection) {
            self.connection = Some(connection);
        }
        result
    }

    fn write(connection: &mut Connection, changes: &Changes) -> Result<(), StoreError> {
        let transaction = connection.transaction()?;
        for alert in changes.alerts.values() {
            transaction.prepare_cached(schema::PUT_ALERT)?.execute(params![
                alert.id.to_string(),
                alert.user.as_str(),
                alert.group.as_ref().map(|group| group.as_str()),
                alert.opened_at.as_microsecond(),
                alert.closed_at.map(Timestamp::as_microsecond),
                alert.is_live(),
                serde_json::to_string(alert)?,
            ])?;
        }
        for (key, state) in &changes.states {
            match state {
                Some(state) => transaction
                    .prepare_cached(schema::PUT_STATE)?
                    .execute([&key.0, &serde_json::to_string(state)?])?,
                None => transaction.prepare_cached(schema::REMOVE_STATE)?.execute([&key.0])?,
            };
        }
        for entry in &changes.audit {
            transaction.prepare_cached(schema::APPEND_AUDIT)?.execute(params![
                entry.at.as_microsecond(),
                entry.alert.map(|id| id.to_string()),
                entry.operator,
                entry.step,
                entry.detail,
            ])?;
        }
        Ok(transaction.commit()?)
    }

    /// Removes some of the history from before `horizon`, and says whether more remains.
    /// Nothing of a live alert is removed.
    pub fn expire(&mut self, horizon: Timestamp) -> Result<bool, StoreError> {
        let horizon = horizon.as_microsecond();
        let Some(connection) = &mut self.connection else { return Ok(false) };
        let transaction = connection.transaction()?;
        transaction.execute(schema::SET_HORIZON, [horizon])?;
        let removed = transaction.execute(schema::EXPIRE_ALERTS, [horizon])?
            + transaction.execute(schema::EXPIRE_AUDIT, [horizon])?;
        transaction.commit()?;
        Ok(removed > 0)
    }
}

/// When the latest line of the audit trail was written, if that can be read.
pub fn latest_audit_time(data_dir: &Path) -> Option<Timestamp> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY;
    let connection = Connection::open_with_flags(data_dir.join(DATABASE_FILE), flags).ok()?;
    let at = connection.query_row(schema::LATEST_AUDIT_TIME, [], |row| row.get(0)).ok()?;
    Timestamp::from_microsecond(at).ok()
}

#[derive(Debug)]
struct FolderLock(File);

impl Drop for FolderLock {
    /// Closing is not enough while a child process that is starting has the file too.
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

fn lock_folder(data_dir: &Path) -> Result<FolderLock, StoreError> {
    let folder_fault = |error| StoreError::Folder(data_dir.to_owned(), error);
    fs::create_dir_all(data_dir).map_err(folder_fault)?;
    let path = data_dir.join(LOCK_FILE);
    // A lock can be taken on a read-only disk too.
    let lock = File::open(&path).or_else(|_| File::create(&path)).map_err(folder_fault)?;
    match lock.try_lock() {
        Ok(()) => Ok(FolderLock(lock)),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(data_dir.to_owned())),
        Err(TryLockError::Error(error)) => Err(folder_fault(error)),
    }
}

fn connect(path: &Path) -> Result<Connection, StoreError> {
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    connection.pragma_update(None, "synchronous", "FULL")?;
    schema::migrate(&mut connection)?;
    Ok(connection)
}

/// Without locks SQLite needs no index file for its log, which a full disk has no room for. The
/// folder's lock keeps writers away.
fn connect_without_writing(path: &Path) -> Result<Connection, StoreError> {
    // Where there is no log, a read-only disk has no room for an empty one either.
    let has_log = path.with_file_name(format!("{DATABASE_FILE}-wal")).exists();
    let escape = |byte: &u8| format!("%{byte:02X}");
    let name: String = path.as_os_str().as_encoded_bytes().iter().map(escape).collect();
    let uri = format!("file:{name}?vfs=unix-none&immutable={}", !has_log);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let mut connection = Connection::open_with_flags(uri, flags)?;
    connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    schema::migrate(&mut connection)?;
    Ok(connection)
}

fn open_and_read(path: &Path, snapshot: &mut Snapshot) -> Result<Connection, StoreError> {
    let connection = connect(path)?;
    read_snapshot(&connection, snapshot).map(|()| connection)
}

/// Fills `snapshot` with as much as can be read, even when it then fails.
fn read_snapshot(connection: &Connection, snapshot: &mut Snapshot) -> Result<(), StoreError> {
    let Snapshot { alerts, states } = snapshot;
    let alerts = read_records(connection, schema::LIVE_ALERTS, |_, alert| alerts.push(alert));
    let states =
        read_records(connection, schema::STATES, |key, state| states.push((StateKey(key), state)));
    alerts.and(states)
}

/// Reads the alerts by their index and by their table, since either may be the damaged part.
fn salvage(path: &Path) -> Snapshot {
    let mut snapshot = Snapshot::default();
    let Ok(connection) = connect(path) else { return snapshot };
    read_snapshot(&connection, &mut snapshot).ok();
    let alerts = &mut snapshot.alerts;
    read_records(&connection, schema::LIVE_ALERTS_UNINDEXED, |_, alert| alerts.push(alert)).ok();
    alerts.sort_by_key(|alert| alert.id);
    alerts.dedup_by_key(|alert| alert.id);
    snapshot
}

fn read_records<T: DeserializeOwned>(
    connection: &Connection,
    query: &str,
    mut take: impl FnMut(String, T),
) -> Result<(), StoreError> {
    let mut statement = connection.prepare(query)?;
    let mut rows = statement.query([])?;
    let mut unreadable = None;
    while let Some(row) = rows.next()? {
        match serde_json::from_slice(row.get_ref(1)?.as_bytes().unwrap_or_default()) {
            Ok(record) => take(row.get(0)?, record),
            Err(error) => unreadable = Some(error),
        }
    }
    unreadable.map_or(Ok(()), |error| Err(error.into()))
}

/// Renames the database and its companions, and gives the new name.
fn set_aside(path: &Path, now: Timestamp) -> io::Result<PathBuf> {
    let name = path.file_name().unwrap_or_default().display();
    let kept = format!("{name}.damaged-{}", now.strftime("%Y%m%dT%H%M%S%.3fZ"));
    for suffix in ["-wal", "-shm", ""] {
        let from = path.with_file_name(format!("{name}{suffix}"));
        if from.exists() {
            fs::rename(from, path.with_file_name(format!("{kept}{suffix}")))?;
        }
    }
    Ok(path.with_file_name(kept))
}
