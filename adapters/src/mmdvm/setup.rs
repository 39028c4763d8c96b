//! What the modem is told when it starts.

use std::time::Duration;

use super::frame::{self, Mode, Protocol};
use crate::{Settings, Technology};

/// The value of a DC offset that shifts nothing.
const CENTRE: u8 = 128;
/// The frequency command must name one for paging, which is never used.
const PAGING_HZ: u32 = 433_000_000;
const FULL_POWER: u8 = 0xFF;

#[derive(Debug, Clone)]
pub(super) struct Setup {
    pub(super) modes: Vec<Mode>,
    /// False where `modes` is the default, of which the modem need have only one.
    needs_every_mode: bool,
    pub(super) duplex: bool,
    pub(super) colour_code: u8,
    inversions: u8,
    tx_delay: Duration,
    rx_level: u8,
    tx_level: u8,
    /// To receive on, and to transmit on. Only a hotspot board tunes itself.
    frequencies_hz: Option<(u32, u32)>,
}

/// What a modem says of itself.
#[derive(Debug, Clone)]
pub(super) struct Version {
    pub(super) protocol: Protocol,
    /// Those of the link's modes that the modem has.
    pub(super) modes: Vec<Mode>,
    pub(super) description: String,
}

impl Setup {
    pub(super) fn configure(settings: &mut dyn Settings) -> Self {
        let inversions = [("invert_rx", 0x01), ("invert_tx", 0x02), ("invert_ptt", 0x04)]
            .map(|(key, bit)| if settings.flag(key) == Some(true) { bit } else { 0 });
        let mut level = |key| {
            let percent: u16 = settings.number(key, 1..=100).unwrap_or(50);
            (percent * 255).div_ceil(100) as u8
        };
        let (rx_level, tx_level) = (level("rx_level"), level("tx_level"));
        let [rx_hz, tx_hz] = ["frequency_hz", "tx_frequency_hz"]
            .map(|key| settings.number(key, 100_000_000..=1_000_000_000));
        if tx_hz.is_some() {
            settings.require("frequency_hz", "435000000");
        }
        let tx_delay =
            settings.duration_in("tx_delay", Duration::ZERO..=Duration::from_millis(500));
        Self {
            modes: modes(settings),
            needs_every_mode: settings.has("modes"),
            duplex: settings.flag("duplex").unwrap_or(false),
            colour_code: settings.number("colour_code", 0..=15).unwrap_or(1),
            inversions: inversions.iter().sum(),
            tx_delay: tx_delay.unwrap_or(Duration::from_millis(100)),
            rx_level,
            tx_level,
            frequencies_hz: rx_hz.map(|rx_hz| (rx_hz, tx_hz.unwrap_or(rx_hz))),
        }
    }

    /// Reads the answer to the version request, or says why this modem will not do.
    pub(super) fn read_version(&self, data: &[u8]) -> Result<Version, String> {
        let (protocol, capabilities, text) = match *data {
            [1, ref text @ ..] => (Protocol::One, u8::MAX, text),
            [2, capabilities, ..] => (Protocol::Two, capabilities, data.get(20..).unwrap_or(&[])),
            _ => {
                return Err("the modem speaks neither protocol 1 nor 2; load other firmware".into());
            }
        };
        let (modes, missing): (Vec<Mode>, Vec<Mode>) =
            self.modes.iter().partition(|mode| capabilities & mode.bit() != 0);
        match missing.first().filter(|_| self.needs_every_mode || modes.is_empty()) {
            Some(mode) => Err(format!(
                "the modem's firmware has no {}; load other firmware, or change `modes`",
                mode.technology()
            )),
            None => Ok(Version { protocol, modes, description: text.escape_ascii().to_string() }),
        }
    }

    /// The frames that start the modem. Each must be accepted before the next is sent.
    pub(super) fn commands(&self, version: &Version) -> Vec<Vec<u8>> {
        let tuning = self.frequencies_hz.map(|(rx_hz, tx_hz)| {
            let [rx, tx, paging] = [rx_hz, tx_hz, PAGING_HZ].map(u32::to_le_bytes);
            frame::write(
                frame::SET_FREQUENCY,
                &[&[0][..], &rx, &tx, &[FULL_POWER], &paging].concat(),
            )
        });
        tuning.into_iter().chain([self.configuration(version)]).collect()
    }

    /// Also puts the modem in the idle mode. Offsets count from the start of the frame.
    fn configuration(&self, version: &Version) -> Vec<u8> {
        let (length, tx_delay, rx_level, colour_code, centred) = match version.protocol {
            Protocol::One => (26, 5, 7, 9, [11, 16, 17]),
            Protocol::Two => (40, 6, 10, 29, [8, 9, 31]),
        };
        let mut frame = frame::write(frame::SET_CONFIGURATION, &vec![0; length - 3]);
        frame[3] = self.inversions | if self.duplex { 0 } else { 0x80 };
        frame[4] = version.modes.iter().map(|mode| mode.bit()).sum();
        frame[tx_delay] = (self.tx_delay.as_millis() / 10) as u8;
        frame[rx_level] = self.rx_level;
        frame[colour_code] = self.colour_code;
        // DMR's and P25's.
        (frame[13], frame[15]) = (self.tx_level, self.tx_level);
        centred.into_iter().for_each(|offset| frame[offset] = CENTRE);
        frame
    }
}

fn modes(settings: &mut dyn Settings) -> Vec<Mode> {
    let Some(names) = settings.texts("modes") else { return Mode::ALL.into() };
    let is_named =
        |mode: &Mode, name: &String| Technology::named(name.trim()) == Some(mode.technology());
    let is_known = |name| Mode::ALL.iter().any(|mode| is_named(mode, name));
    if names.is_empty() || !names.iter().all(is_known) {
        let remedy = "give [\"dmr\"], [\"p25\"] or [\"dmr\", \"p25\"]";
        settings.fault("modes", &format!("`modes` cannot be {names:?}"), remedy);
    }
    Mode::ALL.into_iter().filter(|mode| names.iter().any(|name| is_named(mode, name))).collect()
}
