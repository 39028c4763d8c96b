//! A copy of the changes that a failed disk has not taken. It is kept in the system's memory, so it
//! outlasts a crash or a restart of the gateway, though not one of the machine.
//!
//! Each line of the file is one [`Changes`] as JSON, and later lines outweigh earlier ones.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use tempfile::NamedTempFile;
use uuid::Uuid;

use crate::procedures::Changes;

const SHARED_MEMORY: &str = "/dev/shm";

#[derive(Debug)]
pub struct RescueFile {
    folder: PathBuf,
    path: PathBuf,
    /// Absent until this run has written it, and after a write has failed.
    file: Option<File>,
    /// The latest time that this run may have stored. The clock may have been set back since.
    latest: SystemTime,
}

/// `runtime_directory` is systemd's variable of that name.
pub fn rescue_folder(runtime_directory: Option<OsString>) -> PathBuf {
    let given = runtime_directory.and_then(|list| std::env::split_paths(&list).next());
    let mut folders = given.into_iter().chain([SHARED_MEMORY.into()]);
    folders.find(|folder| folder.is_dir()).unwrap_or_else(std::env::temp_dir)
}

impl RescueFile {
    pub fn new(folder: PathBuf, data_dir: &Path) -> Self {
        let data_dir = std::path::absolute(data_dir).unwrap_or_else(|_| data_dir.to_owned());
        let name = Uuid::new_v5(&Uuid::NAMESPACE_URL, data_dir.as_os_str().as_encoded_bytes());
        let path = folder.join(format!("iwf-unstored-{name}.jsonl"));
        Self { path, folder, file: None, latest: UNIX_EPOCH }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What an earlier run left. `last_stored` gives the time of the store's latest change.
    pub fn read(&self, last_stored: impl FnOnce() -> Option<Timestamp>) -> io::Result<Changes> {
        let found = match fs::symlink_metadata(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Changes::default()),
            found => found?,
        };
        // Anyone may write in the folder, and must not raise or clear an alert that way.
        let own_user = tempfile::tempfile_in(&self.folder)?.metadata()?.uid();
        if !found.is_file() || found.uid() != own_user {
            return Err(io::Error::other("the gateway's user did not write it"));
        }
        // A run that looked in another folder may have cancelled what this would bring back.
        // A time in the future shows only that the clock was set back.
        let (written, now) = (found.modified()?, SystemTime::now());
        if last_stored().map(system_time).is_some_and(|at| written < at && at <= now) {
            return Err(io::Error::other("the store has been written since"));
        }
        let (mut changes, bytes) = (Changes::default(), fs::read(&self.path)?);
        // Nothing was done on the strength of a line that a crash cut short.
        for line in bytes.split_inclusive(|byte| *byte == b'\n').filter(|it| it.ends_with(b"\n")) {
            changes.append(serde_json::from_slice(line)?);
        }
        Ok(changes)
    }

    /// These changes go to the store, which must not then seem newer than the file.
    pub fn note_commit(&mut self, changes: &Changes) {
        let times = changes.audit.iter().map(|entry| system_time(entry.at));
        self.latest = times.fold(self.latest, SystemTime::max);
    }

    pub fn replace(&mut self, changes: &Changes) -> io::Result<()> {
        self.note_commit(changes);
        let written = NamedTempFile::new_in(&self.folder).and_then(|mut new| {
            new.write_all(&line_of(changes)?)?;
            Ok(new.persist(&self.path)?)
        });
        self.keep(written)
    }

    pub fn append(&mut self, changes: &Changes) -> io::Result<()> {
        let Some(mut file) = self.file.take() else { return self.replace(changes) };
        self.note_commit(changes);
        let written = line_of(changes).and_then(|line| file.write_all(&line));
        self.keep(written.map(|()| file))
    }

    /// A copy that lacks the latest changes could undo them after they are stored, so it goes.
    fn keep(&mut self, written: io::Result<File>) -> io::Result<()> {
        let at = self.latest.max(SystemTime::now());
        let written = written.and_then(|file| file.set_modified(at).map(|()| file));
        self.file = Some(written.inspect_err(|_| drop(self.remove()))?);
        Ok(())
    }

    pub fn remove(&mut self) -> io::Result<()> {
        self.file = None;
        match fs::remove_file(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }
}

fn system_time(at: Timestamp) -> SystemTime {
    UNIX_EPOCH + Duration::try_from(at.as_duration()).unwrap_or_default()
}

fn line_of(changes: &Changes) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(changes)?;
    line.push(b'\n');
    Ok(line)
}
