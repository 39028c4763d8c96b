use std::time::Duration;

use tempfile::TempDir;

use super::*;
use crate::store::{Journal, Records};

fn open(folder: &TempDir, now: Timestamp) -> Journal {
    let (journal, damage) = Journal::open(folder.path(), now).unwrap();
    assert_eq!(damage, None);
    journal
}

#[test]
fn what_is_owed_stays_until_the_database_has_it() {
    let (folder, mut ended) = (TempDir::new().unwrap(), every_record());
    ended.alerts.values_mut().for_each(|alert| close(alert, day(2)));
    ended.states.values_mut().for_each(|state| *state = None);
    let audit = ["first", "second"].map(|detail| entry(day(1), None, detail));
    let mut journal = open(&folder, day(1));
    journal.copy(&Records::of(&every_record(), day(1))).unwrap();
    journal.owe(&Records::of(&ended, day(2)), &audit).unwrap();
    drop(journal);

    let mut journal = open(&folder, day(20));
    assert_eq!(as_fixture(journal.snapshot().unwrap()), json!({ "alerts": [], "states": {} }));
    let owed = journal.owed_records(100).unwrap();
    assert_eq!(json!(owed), json!(Records::of(&ended, day(2))));
    journal.copy(&owed).unwrap();
    assert!(journal.owed_records(100).unwrap().is_empty());
    journal.settle_audit(1).unwrap();
    assert_eq!(journal.owed_audit(100).unwrap(), audit[1..]);
}

#[test]
fn after_a_long_absence_only_the_affiliations_of_the_copy_are_trusted() {
    let folder = TempDir::new().unwrap();
    let mut journal = open(&folder, day(1));
    journal.replace_copy(&Records::of(&every_record(), day(1))).unwrap();
    journal.note_presence(day(1)).unwrap();
    drop(journal);
    let soon = open(&folder, day(1) + Duration::from_mins(5)).snapshot().unwrap();
    assert_keeps(&as_fixture(soon), &format_1(), "");

    let Snapshot { alerts, states } = open(&folder, day(2)).snapshot().unwrap();
    assert!(alerts.is_empty() && !states.is_empty());
    assert!(states.iter().all(|(key, _)| key.0.starts_with("affiliation ")));
}

#[test]
fn a_damaged_journal_is_set_aside() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("journal.sqlite3"), [7; 4096]).unwrap();
    let (mut journal, damage) = Journal::open(folder.path(), day(1)).unwrap();
    assert!(damage.unwrap().contains("journal.sqlite3.damaged-"));
    journal.owe(&Records::of(&every_record(), day(1)), &[]).unwrap();
}
