//! Keying a transmitter through a serial control line.

use std::time::Instant;

use iwf_adapters::{Keying, KeyingLine};
use tokio_serial::{SerialPort, SerialStream};

use super::endpoint::LONGEST_RETRY;
use super::stream::open_serial;

/// No data crosses the port, so any speed will do.
const BAUD: u32 = 9600;

pub(super) struct Key {
    settings: Keying,
    /// Held open, because opening a serial port raises its control lines.
    port: Option<SerialStream>,
    is_keyed: bool,
    fault: Option<String>,
    check_at: Instant,
}

impl Key {
    pub(super) fn new(settings: Keying, now: Instant) -> Self {
        Self { settings, port: None, is_keyed: false, fault: None, check_at: now }
    }

    pub(super) fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    pub(super) fn deadline(&self) -> Instant {
        self.check_at
    }

    /// Sets the line again now and then, so that an unplugged device shows before it is needed.
    pub(super) fn check(&mut self, now: Instant) {
        if self.check_at <= now {
            self.check_at = now + LONGEST_RETRY;
            self.set(self.is_keyed);
        }
    }

    /// A failure shows in [`Self::fault`].
    pub(super) fn set(&mut self, keyed: bool) {
        self.fault = self.drive_line(keyed).err();
        self.is_keyed = keyed && self.fault.is_none();
    }

    /// After a failure the port is closed, which drops its lines.
    fn drive_line(&mut self, keyed: bool) -> Result<(), String> {
        let Keying { device, line, inverted } = &self.settings;
        let mut port = self.port.take().map_or_else(|| open_serial(device, BAUD), Ok)?;
        let level = keyed != *inverted;
        match line {
            KeyingLine::Rts => port.write_request_to_send(level),
            KeyingLine::Dtr => port.write_data_terminal_ready(level),
        }
        .map_err(|error| {
            format!(
                "cannot key through {}: {error}; use a serial port that has control lines",
                device.display()
            )
        })?;
        self.port = Some(port);
        Ok(())
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        if self.is_keyed {
            self.set(false);
        }
    }
}
