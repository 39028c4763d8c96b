use jiff::Timestamp;
use rusqlite::Connection;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{DATABASE_FILE, Opened, Store, StoreError, schema};
use crate::procedures::{Alert, AuditEntry, Changes, Snapshot, StateKey};

/// Every kind of record as format 1 wrote it. Users' databases hold these, so it never changes.
const FORMAT_1: &str = include_str!("format-1.json");

fn format_1() -> Value {
    serde_json::from_str(FORMAT_1).unwrap()
}

fn every_record() -> Changes {
    let records = format_1();
    let state = |(key, record): (&String, &Value)| {
        (StateKey(key.clone()), serde_json::from_value(record.clone()).unwrap())
    };
    Changes::from(Snapshot {
        alerts: serde_json::from_value(records["alerts"].clone()).unwrap(),
        states: records["states"].as_object().unwrap().iter().map(state).collect(),
    })
}

fn day(number: u8) -> Timestamp {
    format!("2026-03-{number:02}T12:00:00Z").parse().unwrap()
}

fn entry(at: Timestamp, alert: Option<&Alert>, detail: &str) -> AuditEntry {
    let (alert, detail) = (alert.map(|alert| alert.id), detail.to_owned());
    AuditEntry { at, alert, operator: None, step: "raised".to_owned(), detail }
}

fn close(alert: &mut Alert, at: Timestamp) {
    (alert.closed_at, alert.must_notify, alert.must_air) = (Some(at), false, false);
}

struct Folder(TempDir);

impl Folder {
    fn holding(changes: &Changes) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.open().unwrap().store.commit(changes).unwrap();
        folder
    }

    fn open(&self) -> Result<Opened, StoreError> {
        Store::open(self.0.path(), day(20))
    }

    /// What a gateway is given at start, in the form of the fixture.
    fn restored(&self) -> Value {
        let Opened { snapshot, damage, .. } = self.open().unwrap();
        assert_eq!(damage, None);
        let states = snapshot.states.into_iter().map(|(key, state)| (key.0, json!(state)));
        json!({ "alerts": snapshot.alerts, "states": Value::Object(states.collect()) })
    }

    /// The database, as another program would open it.
    fn database(&self) -> Connection {
        Connection::open(self.0.path().join(DATABASE_FILE)).unwrap()
    }

    fn column(&self, query: &str) -> Vec<String> {
        let database = self.database();
        let mut statement = database.prepare(query).unwrap();
        statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }
}

/// A record may have gained fields, but has lost and changed nothing.
#[track_caller]
fn assert_keeps(found: &Value, wanted: &Value, path: &str) {
    match (found, wanted) {
        (Value::Object(_), Value::Object(fields)) => {
            for (name, wanted) in fields {
                assert_keeps(&found[name], wanted, &format!("{path}/{name}"));
            }
        }
        (Value::Array(found), Value::Array(wanted)) if found.len() == wanted.len() => {
            for (at, (found, wanted)) in found.iter().zip(wanted).enumerate() {
                assert_keeps(found, wanted, &format!("{path}/{at}"));
            }
        }
        _ => assert_eq!(found, wanted, "at {path}"),
    }
}

/// A new field needs `#[serde(default)]`, or an upgrade would find every open alert damaged.
#[test]
fn every_record_of_format_1_is_read_stored_and_given_back() {
    assert_keeps(&Folder::holding(&every_record()).restored(), &format_1(), "");
}

#[test]
fn a_closed_alert_and_a_removed_state_are_not_given_back() {
    let (folder, mut later) = (Folder::holding(&every_record()), every_record());
    later.alerts.values_mut().skip(1).for_each(|alert| close(alert, day(2)));
    later.states.values_mut().skip(1).for_each(|state| *state = None);
    folder.open().unwrap().store.commit(&later).unwrap();

    let restored = folder.restored();
    assert_keeps(&restored["alerts"], &json!([format_1()["alerts"][0]]), "");
    assert_eq!(restored["states"].as_object().unwrap().len(), 1);
    assert_eq!(folder.column("SELECT id FROM alerts").len(), later.alerts.len());
}

#[test]
fn a_commit_that_fails_stores_none_of_its_changes() {
    let (folder, mut changes) = (Folder::holding(&Changes::default()), every_record());
    changes.audit.push(entry(day(1), None, "last"));
    let refuse = "CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(ABORT, 'no'); END";
    folder.database().execute_batch(refuse).unwrap();
    assert!(folder.open().unwrap().store.commit(&changes).is_err());
    assert_eq!(folder.restored(), json!({ "alerts": [], "states": {} }));
}

#[test]
fn the_audit_trail_is_append_only() {
    let audit = vec![entry(day(2), None, "first"), entry(day(1), None, "'); DROP TABLE audit;")];
    let folder = Folder::holding(&Changes { audit, ..Changes::default() });
    for change in ["UPDATE audit SET detail = ''", "DELETE FROM audit"] {
        let error = folder.database().execute(change, []).unwrap_err();
        assert_eq!(error.to_string(), "the audit trail is append-only");
    }
    let details = folder.column("SELECT detail FROM audit ORDER BY sequence");
    assert_eq!(details, ["first", "'); DROP TABLE audit;"]);
}

#[test]
fn expiry_removes_only_old_history_and_nothing_of_a_live_alert() {
    let mut changes = every_record();
    let mut alerts = changes.alerts.values_mut();
    let [old, recent, open] = [(); 3].map(|()| alerts.next().unwrap());
    close(old, day(2));
    close(recent, day(11));
    changes.audit = vec![
        entry(day(1), Some(old), "of an old alert"),
        entry(day(1), Some(recent), "of an alert that closed lately"),
        entry(day(1), Some(open), "of an open alert"),
        entry(day(1), None, "old"),
        entry(day(11), None, "recent"),
    ];
    let folder = Folder::holding(&changes);
    let mut store = folder.open().unwrap().store;
    while store.expire(day(10)).unwrap() {}

    // The last of them closed on the first day, but its cancel has still to go on the air.
    let kept: Vec<_> = changes.alerts.keys().skip(1).map(ToString::to_string).collect();
    assert_eq!(folder.column("SELECT id FROM alerts ORDER BY id"), kept);
    assert_eq!(
        folder.column("SELECT detail FROM audit ORDER BY sequence"),
        ["of an alert that closed lately", "of an open alert", "recent"]
    );
}

#[test]
fn a_newer_format_is_refused_and_left_as_it_is() {
    let (folder, newer) = (Folder::holding(&every_record()), schema::VERSION + 1);
    folder.database().pragma_update(None, "user_version", newer).unwrap();
    let error = folder.open().unwrap_err();
    assert!(matches!(error, StoreError::TooNew { found } if found == newer), "{error}");
    assert!(!error.is_of_the_disk());
    assert_eq!(folder.column("SELECT id FROM alerts").len(), every_record().alerts.len());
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
