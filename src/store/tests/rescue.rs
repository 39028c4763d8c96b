use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;

use super::*;
use crate::store::{RescueFile, Store, latest_audit_time, rescue_folder};

fn open(folder: &TempDir) -> RescueFile {
    RescueFile::new(folder.path().to_owned(), Path::new("/var/lib/iwf"))
}

#[test]
fn the_next_run_reads_the_latest_of_each_record_but_no_line_that_was_cut_short() {
    let (folder, mut ended) = (TempDir::new().unwrap(), every_record());
    ended.alerts.values_mut().for_each(|alert| close(alert, day(2)));
    ended.states.values_mut().for_each(|state| *state = None);
    let mut file = open(&folder);
    assert!(file.read(|| None).unwrap().is_empty());
    file.replace(&every_record()).unwrap();
    file.append(&ended).unwrap();
    assert_eq!(json!(open(&folder).read(|| None).unwrap()), json!(ended));
    assert_eq!(file.path().metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let whole = fs::read(file.path()).unwrap();
    fs::write(file.path(), &whole[..whole.len() - 9]).unwrap();
    assert_keeps(
        &as_fixture(open(&folder).read(|| None).unwrap().into_snapshot()),
        &format_1(),
        "",
    );
    let other = RescueFile::new(folder.path().to_owned(), Path::new("/var/lib/other"));
    assert!(other.read(|| None).unwrap().is_empty());
    file.remove().unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_line_of_the_first_format_is_read() {
    let folder = TempDir::new().unwrap();
    let file = open(&folder);
    let line = json!({
        "alerts": { format_1()["alerts"][0]["id"].as_str().unwrap(): format_1()["alerts"][0] },
        "states": { "subscription a": null },
        "audit": [{ "at": "2026-03-01T12:00:00Z", "step": "raised", "detail": "text" }],
    });
    fs::write(file.path(), format!("{line}\n")).unwrap();
    assert_keeps(&json!(file.read(|| None).unwrap()), &line, "");
}

#[test]
fn a_link_in_its_place_is_neither_read_nor_written_through() {
    let (folder, elsewhere) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (mut file, mut target) = (open(&folder), open(&elsewhere));
    target.replace(&every_record()).unwrap();
    symlink(target.path(), file.path()).unwrap();
    assert!(file.read(|| None).is_err());
    file.append(&Changes::default()).unwrap();
    assert_eq!(target.read(|| None).unwrap().len(), every_record().len());
}

#[test]
fn it_goes_in_the_first_runtime_directory_if_that_exists() {
    let folder = TempDir::new().unwrap();
    let list = format!("{}:/run/other", folder.path().display());
    assert_eq!(rescue_folder(Some(list.into())), folder.path());
    assert!(rescue_folder(Some(folder.path().join("missing").into())).is_dir());
}

fn audit_in(minutes: i64) -> Changes {
    let at = Timestamp::now() + jiff::SignedDuration::from_mins(minutes);
    Changes { audit: vec![entry(at, None, "")], ..Changes::default() }
}

#[test]
fn a_file_that_is_older_than_the_store_is_refused_unless_the_clock_is_older_too() {
    let (folder, data_dir) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let mut store = Store::open(data_dir.path(), day(1)).unwrap().store;
    let mut file = open(&folder);
    file.replace(&every_record()).unwrap();
    let written = SystemTime::now() - Duration::from_secs(120);
    fs::File::open(file.path()).unwrap().set_modified(written).unwrap();
    for (minutes, is_read) in [(-3, true), (-1, false), (1, true)] {
        store.commit(&audit_in(minutes)).unwrap();
        assert_eq!(open(&folder).read(|| latest_audit_time(data_dir.path())).is_ok(), is_read);
    }
}

#[test]
fn a_clock_that_is_set_back_does_not_make_the_file_older_than_what_its_run_stored() {
    let folder = TempDir::new().unwrap();
    let mut file = open(&folder);
    file.note_commit(&audit_in(60));
    for _ in 0..2 {
        file.append(&audit_in(0)).unwrap();
        let written = file.path().metadata().unwrap().modified().unwrap();
        assert!(written > SystemTime::now() + Duration::from_secs(59 * 60));
    }
}
