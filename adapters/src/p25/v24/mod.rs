//! A Quantar base station's V.24 port, through a Cisco router's STUN tunnel or the USB adapter.

mod frame;
mod link;
mod records;

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use self::frame::Frame;
use self::link::{Setup, V24Link};
use self::records::Records;
use super::{Encoder, Rules};
use crate::framing::Framer;
use crate::{
    Counters, Decoder, Format, Framing, LinkKind, LinkPlan, Port, RadioEvent, Settings, Technology,
};

pub(crate) const KIND: LinkKind = LinkKind { name: "p25-stun", configure };

pub(crate) const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Stream,
    decoder: |options| {
        let records = Records::new(Rules::new(options.direction));
        Box::new(TraceDecoder { framer: Framer::new(frame::recognise), records })
    },
};

fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let port = port(settings);
    let unit_id = settings.unit_id(Technology::P25);
    let rules = Rules::configure(settings);
    let encoder = Encoder::configure(settings, unit_id, &rules);
    let timeout = settings.duration("timeout").unwrap_or(Duration::from_secs(30));
    if !timeout.is_zero() && !(15..=3600).contains(&timeout.as_secs()) {
        let remedy = "give a time from \"15s\" to \"1h\", or \"0s\" for none";
        settings.fault("timeout", "`timeout` is out of range", remedy);
    }
    let site = settings.number("site", 1..=127).unwrap_or(1);
    let rt_rt = settings.flag("rt_rt").unwrap_or(false);

    let port = port?;
    let setup = Setup {
        has_adapter: settings.has("device"),
        is_serial: matches!(port, Port::Serial { .. }),
        timeout: Some(timeout).filter(|timeout| !timeout.is_zero()),
        site,
        rt_rt,
    };
    Some(LinkPlan {
        ports: port.into(),
        technologies: vec![Technology::P25],
        unit_id,
        has_talkgroups: true,
        format: FORMAT.name,
        build: Arc::new(move |_| Box::new(V24Link::new(setup, rules, encoder.clone()))),
    })
}

fn port(settings: &mut dyn Settings) -> Option<Port> {
    let (listen, remote) = (settings.socket_address("listen"), settings.host_and_port("remote"));
    let is_tunnel = settings.has("listen") || settings.has("remote");
    match (settings.has("device"), is_tunnel) {
        (true, false) => settings.serial_port(115_200),
        (true, true) => {
            let remedy = "keep `device` for the USB adapter, or `listen` and `remote` for a router";
            settings.fault("device", "a link cannot have both a device and a tunnel", remedy);
            settings.serial_port(115_200)
        }
        (false, true) => match listen {
            Some(listen) => Some(Port::TcpServer { listen, remote }),
            None => remote.map(Port::TcpClient),
        },
        (false, false) => {
            let remedy = "add listen = \"0.0.0.0:1994\" for a router, or device = \"/dev/ttyACM0\" \
                          for the USB adapter";
            settings.fault("listen", "the link has neither `listen` nor `device`", remedy);
            None
        }
    }
}

struct TraceDecoder {
    framer: Framer,
    records: Records,
}

impl TraceDecoder {
    fn read(&mut self, frames: Vec<Vec<u8>>, events: &mut Vec<RadioEvent>) {
        for record in frames.iter().filter_map(|bytes| Frame::read(bytes).record()) {
            self.records.receive(record);
        }
        events.append(&mut self.records.receiver.events);
    }
}

impl Decoder for TraceDecoder {
    fn feed(&mut self, _at: Option<Duration>, bytes: &[u8], events: &mut Vec<RadioEvent>) {
        let frames = self.framer.push(bytes);
        self.read(frames, events);
    }

    fn finish(&mut self, events: &mut Vec<RadioEvent>) {
        let frames = self.framer.flush();
        self.read(frames, events);
    }

    fn counters(&self) -> Counters {
        self.framer.counters() + self.records.receiver.counters
    }
}
