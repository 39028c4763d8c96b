//! Reads the store while the gateway writes it: past alerts, the audit trail, and backups.

use std::fs::File;
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use rusqlite::backup::{Backup, StepResult};
use rusqlite::types::Type;
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, params};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::postgres::{DatabaseError, Reader};
use super::{BUSY_TIMEOUT, DATABASE_FILE, StoreError, schema};
use crate::config::Config;
use crate::procedures::{Alert, AlertId, AlertView, AuditEntry};

const ALERT: &str = "SELECT record FROM alerts WHERE id = ?1";
const ALERTS: &str = "
    SELECT record FROM alerts
    WHERE id < ?1 AND opened_at < ?3 AND (closed_at IS NULL OR closed_at >= ?2) ORDER BY id DESC";
const AUDIT: &str = "
    SELECT sequence, at, alert_id, operator, step, detail FROM audit
    WHERE sequence > ?1 AND at >= ?2 AND at < ?3";
/// Sorts after every alert's ID.
const BEYOND_IDS: &str = "g";

#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error("there is no store at {0}; check `data_dir`. A gateway makes one when it first runs")]
    Missing(PathBuf),
    #[error("cannot read {0}: {1}; run this as the user that runs the gateway")]
    Unreadable(PathBuf, String),
    #[error("{0} already exists; give the backup a new name")]
    Exists(PathBuf),
    #[error("cannot write the backup {0}: {1}; choose a folder that is writable and has room")]
    Unwritable(PathBuf, String),
    #[error("cannot read the database in [store]: {0}")]
    Database(#[from] DatabaseError),
    #[error("the store is in PostgreSQL; back it up with pg_dump")]
    NotSqlite,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<rusqlite::Error> for HistoryError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Store(error.into())
    }
}

#[derive(Debug, Default)]
pub struct AlertSearch {
    /// Words that must all occur among an alert's names, IDs and note, in any case.
    pub text: String,
    /// The alert's latest emergency began at or after this.
    pub since: Option<Timestamp>,
    /// Its first began before this.
    pub until: Option<Timestamp>,
    /// Only alerts older than this one, for the next page.
    pub before: Option<AlertId>,
}

#[derive(Debug, Default)]
pub struct AuditSearch {
    pub alert: Option<AlertId>,
    /// Words that must all occur in a line, in any case.
    pub text: String,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Only lines with a greater sequence number, for the next page.
    pub after: i64,
}

#[derive(Debug, Serialize)]
pub struct AuditLine {
    pub sequence: i64,
    #[serde(flatten)]
    pub entry: AuditEntry,
}

/// A reader of the store. It never holds up the writer.
pub enum History {
    Sqlite(Connection),
    Postgres(Box<Reader>),
}

impl History {
    pub fn of(config: &Config) -> Result<Self, HistoryError> {
        match &config.store {
            Some(settings) => Ok(Self::Postgres(Box::new(Reader::open(settings)?))),
            None => Self::open(&config.gateway.data_dir),
        }
    }

    pub fn open(data_dir: &Path) -> Result<Self, HistoryError> {
        let path = data_dir.join(DATABASE_FILE);
        // Not by opening it: closing any descriptor of the file would drop SQLite's locks on it.
        if matches!(path.try_exists(), Ok(false)) {
            return Err(HistoryError::Missing(path));
        }
        let connect = || -> rusqlite::Result<(Connection, u32)> {
            let connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            let format = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
            Ok((connection, format))
        };
        match connect() {
            Ok((_, found)) if found > schema::VERSION => Err(StoreError::TooNew { found }.into()),
            Ok((connection, _)) => Ok(Self::Sqlite(connection)),
            Err(error) => Err(match StoreError::from(error) {
                error if error.is_damage() => error.into(),
                StoreError::Database(error) => HistoryError::Unreadable(path, error.to_string()),
                error => error.into(),
            }),
        }
    }

    pub fn alert(&self, id: AlertId) -> Result<Option<AlertView>, HistoryError> {
        let id = id.to_string();
        let record: Option<String> = match self {
            Self::Sqlite(store) => store.query_row(ALERT, [id], |row| row.get(0)).optional()?,
            Self::Postgres(reader) => reader.alert(&id)?,
        };
        Ok(record.map(|record| view_of(record.as_bytes())).transpose()?)
    }

    /// Visits the alerts found, newest first, and gives the number that were too damaged to read.
    pub fn alerts(
        &self,
        search: &AlertSearch,
        mut visit: impl FnMut(AlertView) -> ControlFlow<()>,
    ) -> Result<usize, HistoryError> {
        let before = search.before.map_or_else(|| BEYOND_IDS.to_owned(), |id| id.to_string());
        let (since, until) = microseconds(search.since, search.until);
        let words = Words::new(&search.text);
        let mut unreadable = 0;
        let mut look_at = |record: &[u8]| {
            let alert = view_of(record).inspect_err(|_| unreadable += 1).ok();
            let is_found = |alert: &AlertView| {
                alert.raised_at.as_microsecond() >= since && words.occur_in(|| searched(alert))
            };
            alert.filter(is_found).map_or(ControlFlow::Continue(()), &mut visit)
        };
        match self {
            Self::Postgres(reader) => reader.alerts(before, (since, until), look_at)?,
            Self::Sqlite(store) => {
                let mut statement = store.prepare(ALERTS)?;
                let mut rows = statement.query(params![before, since, until])?;
                while let Some(row) = rows.next()?
                    && look_at(row.get_ref(0)?.as_bytes().unwrap_or_default()).is_continue()
                {
                }
            }
        }
        Ok(unreadable)
    }

    /// Visits the lines found, oldest first.
    pub fn audit(
        &self,
        search: &AuditSearch,
        mut visit: impl FnMut(AuditLine) -> ControlFlow<()>,
    ) -> Result<(), HistoryError> {
        let (since, until) = microseconds(search.since, search.until);
        let alert = search.alert.map(|id| id.to_string());
        let words = Words::new(&search.text);
        let mut look_at = |line: AuditLine| {
            let AuditEntry { operator, step, detail, .. } = &line.entry;
            let text = || format!("{} {step} {detail}", operator.as_deref().unwrap_or_default());
            if words.occur_in(text) { visit(line) } else { ControlFlow::Continue(()) }
        };
        let store = match self {
            Self::Sqlite(store) => store,
            Self::Postgres(reader) => {
                return Ok(reader.audit(search.after, (since, until), alert, look_at)?);
            }
        };
        let of_alert = if alert.is_some() { "alert_id = ?4" } else { "?4 IS NULL" };
        let mut statement = store.prepare(&format!("{AUDIT} AND {of_alert} ORDER BY sequence"))?;
        for line in statement.query_map(params![search.after, since, until, alert], line_of)? {
            if look_at(line?).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Copies the store as it is at one moment, and gives the number of alerts in the copy.
    /// The file appears only once it is whole, checked and on the disk.
    pub fn back_up(&self, target: &Path) -> Result<i64, HistoryError> {
        let Self::Sqlite(store) = self else { return Err(HistoryError::NotSqlite) };
        if target.exists() {
            return Err(HistoryError::Exists(target.to_owned()));
        }
        let folder = target.parent().filter(|folder| *folder != Path::new(""));
        let folder = folder.unwrap_or(Path::new("."));
        let unwritable = |why: String| HistoryError::Unwritable(target.to_owned(), why);
        let partial =
            NamedTempFile::new_in(folder).map_err(|e| unwritable(e.kind().to_string()))?;
        let (verdict, alerts) =
            Self::copy(store, partial.path()).map_err(|error| unwritable(error.to_string()))?;
        if verdict != "ok" {
            return Err(StoreError::Damaged(verdict).into());
        }
        let keep = || -> io::Result<()> {
            partial.as_file().sync_all()?;
            partial.persist_noclobber(target)?;
            File::open(folder)?.sync_all()
        };
        keep().map(|()| alerts).map_err(|error| unwritable(error.to_string()))
    }

    /// Gives the verdict of SQLite's check on the copy, and the number of alerts in it.
    fn copy(store: &Connection, path: &Path) -> Result<(String, i64), Box<dyn std::error::Error>> {
        let mut copy = Connection::open(path)?;
        // In one step, because each commit of the gateway's would start a stepwise copy again.
        if Backup::new(store, &mut copy)?.step(-1)? != StepResult::Done {
            return Err("another program has locked the store".into());
        }
        copy.pragma_update(None, "journal_mode", "DELETE")?;
        let verdict = copy.pragma_query_value(None, "quick_check", |row| row.get(0))?;
        Ok((verdict, copy.query_row("SELECT count(*) FROM alerts", [], |row| row.get(0))?))
    }
}

fn microseconds(since: Option<Timestamp>, until: Option<Timestamp>) -> (i64, i64) {
    (
        since.map_or(i64::MIN, Timestamp::as_microsecond),
        until.map_or(i64::MAX, Timestamp::as_microsecond),
    )
}

fn view_of(record: &[u8]) -> Result<AlertView, StoreError> {
    Ok(serde_json::from_slice::<Alert>(record)?.view())
}

fn line_of(row: &Row) -> rusqlite::Result<AuditLine> {
    let at = Timestamp::from_microsecond(row.get(1)?)
        .map_err(|e| rusqlite::Error::FromSqlConversionFailure(1, Type::Integer, e.into()))?;
    let alert = row.get::<_, Option<String>>(2)?.and_then(|id| id.parse().ok());
    let entry =
        AuditEntry { at, alert, operator: row.get(3)?, step: row.get(4)?, detail: row.get(5)? };
    Ok(AuditLine { sequence: row.get(0)?, entry })
}

/// The text of an alert that a search looks at.
fn searched(alert: &AlertView) -> String {
    let radio = alert.radio.as_ref();
    let parts = [
        Some(alert.user.as_str()),
        Some(alert.cause.words()),
        alert.alias.as_deref(),
        alert.organization.as_deref(),
        alert.group.as_ref().map(|group| group.as_str()),
        alert.peer.as_ref().map(|peer| peer.as_str()),
        radio.map(|radio| radio.technology.name()),
        radio.map(|radio| radio.unit.as_str()),
        radio.map(|radio| radio.link.as_str()),
        alert.acknowledged.as_ref().map(|acknowledged| acknowledged.by.as_str()),
        alert.cancelled_by.as_deref(),
        alert.note.as_deref(),
    ];
    format!("{} {}", alert.id, parts.into_iter().flatten().collect::<Vec<_>>().join(" "))
}

/// Matched here and not in SQL, whose `lower` knows only ASCII.
struct Words(Vec<String>);

impl Words {
    fn new(text: &str) -> Self {
        Self(text.split_whitespace().map(str::to_lowercase).collect())
    }

    fn occur_in(&self, text: impl FnOnce() -> String) -> bool {
        self.0.is_empty() || {
            let text = text().to_lowercase();
            self.0.iter().all(|word| text.contains(word))
        }
    }
}
