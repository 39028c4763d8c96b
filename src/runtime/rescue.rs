//! Keeping what a failed store has not taken, and taking it up at the next start.

use std::path::Path;
use std::time::Duration;

use crate::gateway::{Gateway, Rescue};
use crate::procedures::Changes;
use crate::store::{DATABASE_FILE, RescueFile, latest_audit_time, rescue_folder};

pub(super) struct Refuge {
    file: RescueFile,
    has_failed: bool,
}

/// How long the machine has been up, if a gateway may have run on `data_dir` before that.
pub(super) fn uptime_since_earlier_run(data_dir: &Path) -> Option<Duration> {
    data_dir.join(DATABASE_FILE).metadata().ok()?;
    let text = std::fs::read_to_string("/proc/uptime").ok()?;
    Duration::try_from_secs_f64(text.split_whitespace().next()?.parse().ok()?).ok()
}

impl Refuge {
    pub fn of(data_dir: &Path) -> Self {
        let folder = rescue_folder(std::env::var_os("RUNTIME_DIRECTORY"));
        Self { file: RescueFile::new(folder, data_dir), has_failed: false }
    }

    /// What the last run left. The error is a fault to report.
    pub fn read(&self, data_dir: &Path) -> Result<Changes, String> {
        self.file.read(|| latest_audit_time(data_dir)).map_err(|error| {
            format!(
                "cannot take up the changes in {}, which the store lacks: {error}. Check for \
                 alerts that are missing, remove the file, and restart the gateway",
                self.file.path().display()
            )
        })
    }

    /// It writes to memory, so the loop can wait for it.
    pub fn execute(&mut self, order: &Rescue, gateway: &mut Gateway) {
        let result = match order {
            Rescue::Replace(changes) => self.file.replace(changes),
            Rescue::Append(changes) => self.file.append(changes),
            Rescue::Remove => self.file.remove(),
        };
        let had_failed = std::mem::replace(&mut self.has_failed, result.is_err());
        let Err(error) = result else { return };
        gateway.handle_rescue_failed();
        if !had_failed {
            let path = self.file.path().display();
            let fault = format!(
                "cannot write {path}: {error}; do not restart the gateway until its store works"
            );
            gateway.handle_health(super::now(), Err(&fault));
        }
    }

    pub fn note_commit(&mut self, changes: &Changes) {
        self.file.note_commit(changes);
    }

    pub fn is_sound(&self) -> bool {
        !self.has_failed
    }
}
