//! The two makers' IP Site Connect protocols, to which the gateway only listens.

mod authentication;
mod hytera;
mod link;
mod membership;
mod mototrbo;
mod stand_in;

#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;

use self::authentication::Key;
use self::link::{IpscLink, Options};
use super::network::any_port_towards;
use super::receiver::FrameDecoder;
use crate::{Format, Framing, LinkKind, LinkPlan, Port, Settings, Technology};

pub(crate) const HYTERA_KIND: LinkKind =
    LinkKind { name: "dmr-hytera-ipsc", configure: configure_hytera };

pub(crate) const MOTOTRBO_KIND: LinkKind =
    LinkKind { name: "dmr-mototrbo-ipsc", configure: configure_mototrbo };

pub(crate) const HYTERA_FORMAT: Format = Format {
    name: HYTERA_KIND.name,
    framing: Framing::Frames,
    decoder: |_| FrameDecoder::boxed(hytera::read, |_| Some(hytera::TRAFFIC_BYTES)),
};

pub(crate) const MOTOTRBO_FORMAT: Format = Format {
    name: MOTOTRBO_KIND.name,
    framing: Framing::Frames,
    decoder: |_| FrameDecoder::boxed(mototrbo::read, mototrbo::frame_length),
};

fn configure_hytera(settings: &mut dyn Settings) -> Option<LinkPlan> {
    settings.require("listen", "\"127.0.0.1:50001\"");
    let listen = settings.socket_address("listen");
    let own_id = settings.unit_id(Technology::Dmr);
    let options = Options { read: hytera::read, own_id, key: None, peer_id: None };
    plan(settings, HYTERA_FORMAT, listen, options)
}

fn configure_mototrbo(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let is_peer = match settings.has("role") {
        true => settings.choice("role", &[("direct", false), ("peer", true)]),
        false => Some(false),
    };
    let listen = settings.socket_address("listen");
    let own_id = settings.unit_id(Technology::Dmr);
    let peer_id = settings.number("repeater_id", 1..=u32::MAX).or(own_id.map(|id| id.0));
    let key = Key::configure(settings);
    match is_peer {
        Some(true) if !settings.has("unit_id") => settings.require("repeater_id", "310001"),
        Some(false) if settings.has("repeater_id") => settings.fault(
            "repeater_id",
            "a direct link does not register, so `repeater_id` would do nothing",
            "remove it, or set role = \"peer\"",
        ),
        Some(false) => settings.require("listen", "\"127.0.0.1:50000\""),
        _ => {}
    }
    let peer_id = peer_id.filter(|_| is_peer == Some(true));
    plan(settings, MOTOTRBO_FORMAT, listen, Options { read: mototrbo::read, own_id, key, peer_id })
}

fn plan(
    settings: &mut dyn Settings,
    format: Format,
    listen: Option<SocketAddr>,
    options: Options,
) -> Option<LinkPlan> {
    settings.require("remote", "\"192.0.2.7:50000\"");
    let remote = settings.host_and_port("remote")?;
    let listen = listen.unwrap_or_else(|| any_port_towards(Some(&remote)));
    Some(LinkPlan {
        ports: Port::Udp { listen, remote: Some(remote) }.into(),
        technologies: vec![Technology::Dmr],
        unit_id: None,
        has_talkgroups: true,
        format: format.name,
        build: Arc::new(move |_| Box::new(IpscLink::new(options.clone()))),
    })
}
