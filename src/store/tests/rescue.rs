use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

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

#[test]
fn a_file_that_is_older_than_the_store_is_refused() {
    let (folder, data_dir) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let mut store = Store::open(data_dir.path(), day(1)).unwrap().store;
    open(&folder).replace(&every_record()).unwrap();
    for (minutes, is_read) in [(-1, true), (1, false)] {
        let at = Timestamp::now() + jiff::SignedDuration::from_mins(minutes);
        store.commit(&Changes { audit: vec![entry(at, None, "")], ..Changes::default() }).unwrap();
        assert_eq!(open(&folder).read(|| latest_audit_time(data_dir.path())).is_ok(), is_read);
    }
}
