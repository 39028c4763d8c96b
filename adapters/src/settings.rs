//! How a link kind reads its part of the configuration.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use crate::{Port, Technology, UnitId, UnitNumber};

/// One `[[link]]` table. A reader gives `None` for an absent key, and also for a wrong value, which
/// it has then reported. A key that nobody asks for is reported as unknown.
pub trait Settings {
    fn has(&mut self, key: &'static str) -> bool;

    /// A string. An integer is given as its decimal digits.
    fn text(&mut self, key: &'static str) -> Option<String>;

    /// A value that people write in hex: `293` and `0x293` both give "293".
    fn hex_text(&mut self, key: &'static str) -> Option<String> {
        self.text(key)
    }

    /// An array of strings or integers.
    fn texts(&mut self, key: &'static str) -> Option<Vec<String>>;

    fn integer(&mut self, key: &'static str, range: RangeInclusive<i64>) -> Option<i64>;

    fn flag(&mut self, key: &'static str) -> Option<bool>;

    fn duration(&mut self, key: &'static str) -> Option<Duration>;

    /// The value of `key`, `key_file` or `key_env`.
    fn secret(&mut self, key: &'static str) -> Option<String>;

    /// A path as written in the configuration, made relative to its file.
    fn resolve(&self, path: &str) -> PathBuf;

    /// Reports a fault at `key`, or at the table if the key is absent.
    fn fault(&mut self, key: &'static str, problem: &str, remedy: &str);
}

impl dyn Settings + '_ {
    /// Reports `key` if it is absent. `example` is a value as it would be written in the file.
    pub fn require(&mut self, key: &'static str, example: &str) {
        if !self.has(key) {
            self.fault(key, &format!("`{key}` is missing"), &format!("add {key} = {example}"));
        }
    }

    pub fn number<T>(&mut self, key: &'static str, range: RangeInclusive<T>) -> Option<T>
    where
        T: Copy + Into<i64> + TryFrom<i64>,
    {
        let value = self.integer(key, (*range.start()).into()..=(*range.end()).into())?;
        T::try_from(value).ok()
    }

    /// An array of numbers, each decimal or with `0x` before it.
    pub(crate) fn numbers(
        &mut self,
        key: &'static str,
        range: RangeInclusive<u16>,
    ) -> Option<Vec<u16>> {
        let texts = self.texts(key)?;
        texts.iter().map(|text| self.checked_number(key, text, &range)).collect()
    }

    pub(crate) fn checked_number(
        &mut self,
        key: &'static str,
        text: &str,
        range: &RangeInclusive<u16>,
    ) -> Option<u16> {
        let number = match text.trim().to_lowercase().strip_prefix("0x") {
            Some(digits) => u16::from_str_radix(digits, 16),
            None => text.trim().parse(),
        };
        let number = number.ok().filter(|number| range.contains(number));
        if number.is_none() {
            let remedy = format!("give a number from {} to {}", range.start(), range.end());
            self.fault(key, &format!("`{key}` cannot have {text:?}"), &remedy);
        }
        number
    }

    pub(crate) fn duration_in(
        &mut self,
        key: &'static str,
        range: RangeInclusive<Duration>,
    ) -> Option<Duration> {
        let duration = self.duration(key)?;
        if !range.contains(&duration) {
            let remedy = format!("give a time from {:?} to {:?}", range.start(), range.end());
            self.fault(key, &format!("`{key}` is out of range"), &remedy);
        }
        Some(duration)
    }

    /// One of the named values, in any letter case.
    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text(key)?;
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
        if chosen.is_none() {
            let names: Vec<String> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
            let remedy = format!("use one of {}", names.join(", "));
            self.fault(key, &format!("`{key}` cannot be {text:?}"), &remedy);
        }
        chosen.map(|(_, value)| *value)
    }

    pub fn socket_address(&mut self, key: &'static str) -> Option<SocketAddr> {
        let text = self.text(key)?;
        let address = text.trim().parse().ok();
        if address.is_none() {
            let remedy = "write it like \"127.0.0.1:62031\" or \"[::1]:62031\"";
            self.fault(key, &format!("{text:?} is not an IP address and port"), remedy);
        }
        address
    }

    /// `HOST:PORT`, where the host may be a name.
    pub fn host_and_port(&mut self, key: &'static str) -> Option<String> {
        let text = self.text(key)?;
        self.checked_host_and_port(key, text.trim())
    }

    pub(crate) fn checked_host_and_port(
        &mut self,
        key: &'static str,
        text: &str,
    ) -> Option<String> {
        let named = text.rsplit_once(':').is_some_and(|(host, port)| {
            let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
            !host.is_empty() && is_name && port.parse::<u16>().is_ok()
        });
        if named || text.parse::<SocketAddr>().is_ok() {
            return Some(text.to_owned());
        }
        let remedy = "write it like \"192.0.2.7:4001\" or \"site-1.example.org:4001\"";
        self.fault(key, &format!("{text:?} is not a host and port"), remedy);
        None
    }

    /// `unit_id`, in the technology's own form.
    pub(crate) fn unit_id(&mut self, technology: Technology) -> Option<UnitNumber> {
        let text = self.text("unit_id")?;
        let remedy = "give an ID that no radio uses";
        UnitId::parse(technology, text.trim())
            .inspect_err(|error| self.fault("unit_id", &error.to_string(), remedy))
            .ok()
            .map(|unit| unit.number)
    }

    /// `device` and `baud`: a serial port, or `tcp:HOST:PORT` for a serial server.
    pub(crate) fn serial_port(&mut self, default_baud: u32) -> Option<Port> {
        self.require("device", "\"/dev/ttyUSB0\"");
        let baud = self.number("baud", 300..=4_000_000).unwrap_or(default_baud);
        let device = self.text("device")?;
        match device.strip_prefix("tcp:") {
            Some(server) => self.checked_host_and_port("device", server).map(Port::TcpClient),
            None => Some(Port::Serial { device: self.resolve(&device), baud }),
        }
    }
}
