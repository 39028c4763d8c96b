//! The settings of an `mdc1200` link.

use std::sync::Arc;
use std::time::Duration;

use super::FORMAT;
use super::link::MdcLink;
use crate::analog::audio::{Carriage, Codec, G711_RATE_HZ};
use crate::{Keying, KeyingLine, LinkPlan, Port, Ports, Settings, Technology, UnitNumber};

#[derive(Debug, Clone, Copy)]
pub(super) struct TransmitSettings {
    pub(super) carriage: Carriage,
    pub(super) level: f64,
    pub(super) key_delay: Duration,
    pub(super) key_hang: Duration,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct MdcSettings {
    pub(super) rate_hz: u32,
    pub(super) carriage: Carriage,
    /// Whether opening the port again can bring its audio back.
    pub(super) is_program: bool,
    /// Absent where the audio stops whenever the channel is idle.
    pub(super) timeout: Option<Duration>,
    pub(super) unit_id: Option<UnitNumber>,
    pub(super) transmit: Option<TransmitSettings>,
}

pub(super) fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let main = input(settings);
    let carriage = carriage(settings);
    let rate_hz = settings.number("sample_rate", 8000..=48_000).unwrap_or(G711_RATE_HZ);
    if matches!(carriage, Carriage::Rtp(Codec::Pcmu | Codec::Pcma)) && rate_hz != G711_RATE_HZ {
        let remedy = "remove `sample_rate`, or set encoding = \"l16\" or \"s16le\"";
        settings.fault("sample_rate", "G.711 has 8000 samples a second", remedy);
    }
    let transmit_port = local_port(settings, "transmit_pipe", "transmit_command");
    if transmit_port.is_some() && transmit_port == main {
        let problem = "the link would only hear itself";
        settings.fault("transmit_pipe", problem, "give each direction a port of its own");
    }
    let transmit_carriage = match (&transmit_port, carriage) {
        (Some(_), _) => Some(Carriage::Stream),
        (None, Carriage::Stream) => None,
        (None, network) => Some(network),
    };
    let transmit = transmit_settings(settings, transmit_carriage);
    let keying = keying(settings, transmit.is_some());
    let timeouts = Duration::from_secs(1)..=Duration::from_secs(86_400);
    let timeout = settings.duration_in("timeout", timeouts).unwrap_or(Duration::from_secs(10));
    let mdc = MdcSettings {
        rate_hz,
        carriage,
        is_program: matches!(main, Some(Port::Command(_))),
        timeout: (settings.flag("squelched") != Some(true)).then_some(timeout),
        unit_id: settings.unit_id(Technology::Mdc),
        transmit,
    };
    let transmit_port = transmit_port.filter(|_| transmit.is_some());
    Some(LinkPlan {
        ports: Ports {
            main: main?,
            transmit: transmit_port,
            keying,
            sample_rate_hz: Some(rate_hz),
        },
        technologies: vec![Technology::Mdc],
        unit_id: mdc.unit_id,
        has_talkgroups: false,
        format: FORMAT.name,
        build: Arc::new(move |seed| Box::new(MdcLink::new(mdc, seed))),
    })
}

fn input(settings: &mut dyn Settings) -> Option<Port> {
    let local = local_port(settings, "pipe", "command");
    let (listen, remote) = (settings.socket_address("listen"), settings.host_and_port("remote"));
    let remedy = "give one of `pipe`, `command` and `listen`";
    match (settings.has("pipe") || settings.has("command"), settings.has("listen")) {
        (false, false) => settings.fault("command", "the link has no source of audio", remedy),
        (true, true) => settings.fault("listen", "the link has two sources of audio", remedy),
        // Without it anyone who can reach the port could raise an alert.
        (false, true) => settings.require("remote", "\"192.0.2.7:5004\""),
        (true, false) => {
            for key in ["remote", "encoding", "payload_type"] {
                if settings.has(key) {
                    settings.fault(key, &format!("`{key}` is only for `listen`"), "remove it");
                }
            }
        }
    }
    local.or(listen.map(|listen| Port::Udp { listen, remote }))
}

fn local_port(
    settings: &mut dyn Settings,
    pipe_key: &'static str,
    command_key: &'static str,
) -> Option<Port> {
    let pipe = settings.text(pipe_key).map(|path| Port::Pipe(settings.resolve(&path)));
    let Some(mut words) = settings.texts(command_key) else { return pipe };
    if pipe.is_some() {
        let problem = format!("`{pipe_key}` and `{command_key}` are both given");
        settings.fault(command_key, &problem, "keep one");
    }
    match words.first_mut().filter(|program| !program.is_empty()) {
        Some(path) if path.contains('/') => *path = settings.resolve(path).display().to_string(),
        Some(_) => {}
        None => {
            let remedy = "list the program and its arguments, like [\"arecord\", \"-t\", \"raw\"]";
            settings.fault(command_key, &format!("`{command_key}` names no program"), remedy);
        }
    }
    Some(Port::Command(words))
}

fn carriage(settings: &mut dyn Settings) -> Carriage {
    let payload_type = settings.number("payload_type", 9..=127).unwrap_or(96);
    let encodings = [
        ("pcmu", Carriage::Rtp(Codec::Pcmu)),
        ("pcma", Carriage::Rtp(Codec::Pcma)),
        ("l16", Carriage::Rtp(Codec::L16 { payload_type })),
        ("s16le", Carriage::Datagrams),
    ];
    let chosen = settings.choice("encoding", &encodings).unwrap_or(Carriage::Rtp(Codec::Pcmu));
    if settings.has("listen") { chosen } else { Carriage::Stream }
}

fn transmit_settings(
    settings: &mut dyn Settings,
    carriage: Option<Carriage>,
) -> Option<TransmitSettings> {
    let mut time = |key| {
        let time = settings.duration_in(key, Duration::ZERO..=Duration::from_secs(2));
        time.unwrap_or(Duration::from_millis(250))
    };
    let (key_delay, key_hang) = (time("key_delay"), time("key_hang"));
    let level = f64::from(settings.number("level", 1..=100_u8).unwrap_or(50)) / 100.0;
    let listens_only = settings.flag("listen_only") == Some(true);
    let carriage = carriage.filter(|_| !listens_only)?;
    Some(TransmitSettings { carriage, level, key_delay, key_hang })
}

fn keying(settings: &mut dyn Settings, transmits: bool) -> Option<Keying> {
    let line = settings.choice("key_line", &[("rts", KeyingLine::Rts), ("dtr", KeyingLine::Dtr)]);
    let inverted = settings.flag("key_inverted");
    if line.is_some() || inverted.is_some() {
        settings.require("key_device", "\"/dev/ttyUSB0\"");
    }
    let device = settings.text("key_device")?;
    if !transmits {
        let remedy = "add `transmit_command` or `transmit_pipe`, or remove `key_device`";
        settings.fault("key_device", "the link has no audio to transmit", remedy);
    }
    Some(Keying {
        device: settings.resolve(&device),
        line: line.unwrap_or(KeyingLine::Rts),
        inverted: inverted.unwrap_or_default(),
    })
}
