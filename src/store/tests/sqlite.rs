use rusqlite::Connection;
use tempfile::TempDir;

use super::*;
use crate::store::{DATABASE_FILE, Opened, Store, StoreError};

suite!(Folder);

struct Folder(TempDir);

impl Folder {
    fn open(&self) -> Result<Opened, StoreError> {
        Store::open(self.0.path(), day(20))
    }

    /// The database, as another program would open it.
    fn database(&self) -> Connection {
        Connection::open(self.0.path().join(DATABASE_FILE)).unwrap()
    }
}

impl Engine for Folder {
    const REFUSE_AUDIT: &str =
        "CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(ABORT, 'no'); END";
    const SET_FORMAT_99: &str = "PRAGMA user_version = 99";

    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn commit(&self, changes: &Changes) -> Result<(), String> {
        self.open().and_then(|mut it| it.store.commit(changes)).map_err(|error| error.to_string())
    }

    fn expire(&self, horizon: Timestamp) -> bool {
        self.open().unwrap().store.expire(horizon).unwrap()
    }

    fn snapshot(&self) -> Snapshot {
        let Opened { snapshot, damage, .. } = self.open().unwrap();
        assert_eq!(damage, None);
        snapshot
    }

    fn history(&self) -> History {
        History::open(self.0.path()).unwrap()
    }

    fn execute(&self, sql: &str) -> Result<(), String> {
        self.database().execute_batch(sql).map_err(|error| error.to_string())
    }

    fn column(&self, query: &str) -> Vec<String> {
        let database = self.database();
        let mut statement = database.prepare(query).unwrap();
        statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }
}

#[test]
fn a_newer_format_stops_the_start() {
    let folder = Folder::holding(&Changes::default());
    folder.execute(Folder::SET_FORMAT_99).unwrap();
    assert!(!folder.open().unwrap_err().is_of_the_disk());
}

#[test]
fn two_gateways_cannot_open_one_folder() {
    let folder = Folder::holding(&Changes::default());
    let first = folder.open().unwrap();
    assert!(matches!(folder.open(), Err(StoreError::InUse(_))));
    drop(first);
    assert!(folder.open().is_ok());
}

#[test]
fn one_unreadable_record_costs_no_other() {
    let folder = Folder::holding(&every_record());
    folder.database().execute("UPDATE alerts SET record = '{' WHERE rowid = 1", []).unwrap();
    let damage = folder.open().unwrap().damage.unwrap();
    assert!(damage.contains("iwf.sqlite3.damaged-20260320T120000.000Z"), "{damage}");

    let mut others = format_1();
    others["alerts"].as_array_mut().unwrap().remove(0);
    assert_keeps(&folder.restored(), &others, "");
}
