//! An MMDVM modem on a serial port, which receives and transmits DMR and P25.

mod encoders;
mod frame;
mod link;
mod receiver;
mod sender;
mod setup;
mod stand_in;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::encoders::Encoders;
use self::link::ModemLink;
use self::receiver::{Receiver, TraceDecoder};
use self::sender::Sender;
use self::setup::Setup;
use crate::p25::{Nac, Rules};
use crate::{Format, Framing, LinkKind, LinkPlan, Settings, Technology};

pub(crate) const KIND: LinkKind = LinkKind { name: "mmdvm", configure };

pub(crate) const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Stream,
    decoder: |options| Box::new(TraceDecoder::new(Rules::new(options.direction))),
};

fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let port = settings.serial_port(115_200);
    let setup = Setup::configure(settings);
    let technologies: Vec<Technology> = setup.modes.iter().map(|mode| mode.technology()).collect();
    let unit_id = settings.unit_id(technologies.first().copied().unwrap_or(Technology::Dmr));
    if setup.duplex && !settings.has("unit_id") {
        let problem = "a duplex modem transmits whenever a DMR radio wakes it";
        settings.fault("duplex", problem, "add a `unit_id`, or remove `duplex` to only listen");
    }
    let mut rules = Rules::configure(settings);
    rules.nac = Nac::configure(settings, "nac").filter(|nac| !nac.means_any());
    let encoders = Encoders::configure(settings, &setup, unit_id, &rules);
    Some(LinkPlan {
        ports: port?.into(),
        technologies,
        unit_id,
        has_talkgroups: true,
        format: FORMAT.name,
        build: Arc::new(move |_| {
            Box::new(ModemLink::new(
                setup.clone(),
                Receiver::new(rules),
                Sender::new(encoders.clone(), setup.duplex),
            ))
        }),
    })
}
