//! A device on a serial port, played through a pseudo-terminal.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};

/// Dropping it unplugs the device.
pub struct SerialDevice {
    master: PtyMaster,
    path: PathBuf,
}

impl SerialDevice {
    /// Makes the port appear at `path`. Write to it only once the gateway has opened it.
    pub fn plug_in(path: &Path) -> Self {
        // A child that inherited it would keep the device plugged in.
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let master = posix_openpt(flags).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        std::os::unix::fs::symlink(ptsname_r(&master).unwrap(), path).unwrap();
        Self { master, path: path.to_owned() }
    }

    pub fn write(&self, bytes: &[u8]) {
        (&self.master).write_all(bytes).unwrap();
    }

    /// What the gateway has written since the last call. It does not wait.
    pub fn read(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        // It always ends in an error: there is no more yet, or the port is not open.
        (&self.master).read_to_end(&mut bytes).ok();
        bytes
    }
}

impl Drop for SerialDevice {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
