//! A server as a child process, and what Linux says that it uses.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::Outcome;

/// How long anything may take before the measure is given up.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Beside the build, because `/tmp` may be in memory, where a commit costs nothing.
pub fn folder_on_disk() -> Outcome<TempDir> {
    Ok(TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))?)
}

pub fn load_average() -> String {
    let loads = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    loads.split(' ').next().unwrap_or_default().to_owned()
}

pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Outcome<Option<T>>) -> Outcome<T> {
    let began = Instant::now();
    while began.elapsed() < PATIENCE {
        if let Some(found) = attempt()? {
            return Ok(found);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Err(format!("gave up waiting for {what}").into())
}

pub struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    pub fn start(command: &mut Command, folder: TempDir) -> Outcome<Self> {
        command.current_dir(&folder).stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(File::create(folder.path().join("log"))?);
        let program = command.get_program().display().to_string();
        let child = command.spawn().map_err(|error| format!("cannot run {program}: {error}"))?;
        Ok(Self { child, folder })
    }

    /// Fails if the process has ended.
    pub fn log(&mut self) -> Outcome<String> {
        let log = fs::read_to_string(self.folder.path().join("log"))?;
        match self.child.try_wait()? {
            Some(status) => Err(format!("a server ended with {status}:\n{log:.2000}").into()),
            None => Ok(log),
        }
    }

    /// The scheduler's run time, in and out of the kernel, of all its threads and its children's.
    pub fn cpu_time(&self) -> Outcome<Duration> {
        let own = self.child.id().to_string();
        let mut nanoseconds = 0;
        for entry in fs::read_dir("/proc")? {
            let path = entry?.path();
            if path.ends_with(&own) || status(&path, "PPid:").is_some_and(|parent| parent == own) {
                for task in fs::read_dir(path.join("task"))? {
                    let figures = fs::read_to_string(task?.path().join("schedstat"))?;
                    nanoseconds += figures.split(' ').next().unwrap_or_default().parse::<u64>()?;
                }
            }
        }
        Ok(Duration::from_nanos(nanoseconds))
    }

    pub fn resident_mb(&self) -> Outcome<f64> {
        self.megabytes("VmRSS:")
    }

    pub fn peak_mb(&self) -> Outcome<f64> {
        self.megabytes("VmHWM:")
    }

    fn megabytes(&self, key: &str) -> Outcome<f64> {
        let path = format!("/proc/{}", self.child.id());
        let kibibytes = status(Path::new(&path), key).ok_or("the server has ended")?;
        Ok(kibibytes.parse::<f64>()? * 1024.0 / 1e6)
    }
}

fn status(process: &Path, key: &str) -> Option<String> {
    let text = fs::read_to_string(process.join("status")).ok()?;
    Some(text.split_once(key)?.1.split_whitespace().next()?.to_owned())
}

impl Drop for Process {
    fn drop(&mut self) {
        // Kamailio ends its workers only when it is asked to stop.
        if matches!(self.child.try_wait(), Ok(None)) {
            kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGTERM).ok();
            self.child.wait().ok();
        }
    }
}
