//! One suite for both engines, and what only one of them has.

/// Makes a test of each function of [`suite`].
macro_rules! suite {
    ([$($attribute:tt)*] $engine:ty: $name:ident $($others:ident)*) => {
        #[test]
        $($attribute)*
        fn $name() {
            suite::$name::<$engine>();
        }
        suite!([$($attribute)*] $engine: $($others)*);
    };
    ([$($attribute:tt)*] $engine:ty:) => {};
    ($(#[$attribute:meta])? $engine:ty) => {
        suite!([$(#[$attribute])?] $engine:
            every_record_of_format_1_is_read_stored_and_given_back
            a_closed_alert_and_a_removed_state_are_not_given_back
            a_commit_that_fails_stores_none_of_its_changes
            the_audit_trail_is_append_only
            expiry_removes_only_old_history_and_nothing_of_a_live_alert
            a_newer_format_is_refused_and_left_as_it_is
            odd_text_fails_no_commit
            everything_is_given_back_and_found_in_order
        );
    };
}

#[path = "../../../tests/e2e/support/postgres.rs"]
mod cluster;
mod journal;
mod postgres;
mod rescue;
mod sqlite;
mod suite;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{AuditLine, History};
use crate::procedures::{Alert, AlertView, AuditEntry, Changes, Snapshot, StateKey};

/// Each call opens the store anew, as a restart does.
trait Engine: Sized {
    const REFUSE_AUDIT: &str;
    const SET_FORMAT_99: &str;

    fn new() -> Self;
    fn commit(&self, changes: &Changes) -> Result<(), String>;
    fn expire(&self, horizon: Timestamp) -> bool;
    fn snapshot(&self) -> Snapshot;
    fn history(&self) -> History;
    /// Runs SQL as another program would.
    fn execute(&self, sql: &str) -> Result<(), String>;
    fn column(&self, query: &str) -> Vec<String>;

    fn holding(changes: &Changes) -> Self {
        let store = Self::new();
        store.commit(changes).unwrap();
        store
    }

    fn restored(&self) -> Value {
        as_fixture(self.snapshot())
    }
}

fn as_fixture(snapshot: Snapshot) -> Value {
    let states = snapshot.states.into_iter().map(|(key, state)| (key.0, json!(state)));
    json!({ "alerts": snapshot.alerts, "states": Value::Object(states.collect()) })
}

/// Every kind of record as format 1 wrote it. Users' databases hold these, so it never changes.
const FORMAT_1: &str = include_str!("../format-1.json");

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
