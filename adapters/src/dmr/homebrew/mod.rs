//! The Homebrew protocol of MMDVM repeaters and their networks.

mod direct;
mod link;
mod master;
mod packet;
mod peer;
mod role;
mod sender;
mod stand_in;

#[cfg(test)]
mod tests;

pub(super) use packet::{Dmrd, FrameType};

use std::sync::Arc;
use std::time::Duration;

use self::direct::Direct;
use self::link::HomebrewLink;
use self::master::Master;
use self::packet::{Packet, Tag};
use self::peer::{Peer, Registration};
use self::role::Role;
use self::sender::{FixedSlots, Sender};
use super::receiver::{FrameDecoder, Receiver};
use super::{Encoder, LARGEST_ID, network};
use crate::{Channel, Format, Framing, LinkKind, LinkPlan, Port, Settings, Talkgroup, Technology};

pub(crate) const KIND: LinkKind = LinkKind { name: "dmr-homebrew", configure };

pub(crate) const FORMAT: Format = Format {
    name: KIND.name,
    framing: Framing::Frames,
    decoder: |_| FrameDecoder::boxed(read_datagram, packet::frame_length),
};

fn read_datagram(receiver: &mut Receiver, at: Option<Duration>, bytes: &[u8]) -> Option<()> {
    let packet = Packet::read(bytes)?;
    if packet.tag == Tag::Traffic {
        Dmrd::read(packet)?.deliver(at, receiver);
    }
    Some(())
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum RoleName {
    Direct,
    Master,
    Peer,
}

const ROLES: &[(&str, RoleName)] =
    &[("direct", RoleName::Direct), ("master", RoleName::Master), ("peer", RoleName::Peer)];

fn configure(settings: &mut dyn Settings) -> Option<LinkPlan> {
    let role = match settings.has("role") {
        true => settings.choice("role", ROLES),
        false => Some(RoleName::Direct),
    };
    let listen = settings.socket_address("listen");
    let remote = settings.host_and_port("remote");
    let password = settings.secret("password");
    let unit_id = settings.unit_id(Technology::Dmr);
    let repeater_id = settings.number("repeater_id", 1..=u32::MAX).or(unit_id.map(|id| id.0));
    let timeout = network::silence_timeout(settings);
    let encoder = Encoder::configure(settings, unit_id);
    let home = Channel {
        site: repeater_id.unwrap_or_default(),
        slot: settings.number("slot", 1..=2).unwrap_or(2),
        access_code: settings.number("colour_code", 0..=15).unwrap_or(1),
    };
    let fixed_slots = fixed_slots(settings);
    let registration = Registration::configure(settings, home);

    let role = role?;
    require_keys(settings, role, password.as_deref());
    let listen = listen.unwrap_or_else(|| network::any_port_towards(remote.as_deref()));
    let password = password.unwrap_or_default();
    Some(LinkPlan {
        ports: Port::Udp { listen, remote }.into(),
        technologies: vec![Technology::Dmr],
        unit_id,
        has_talkgroups: true,
        format: FORMAT.name,
        build: Arc::new(move |seed| {
            let role: Box<dyn Role> = match role {
                RoleName::Direct => Box::new(Direct::new(timeout)),
                RoleName::Master => Box::new(Master::new(password.clone(), timeout, seed)),
                RoleName::Peer => {
                    Box::new(Peer::new(registration.clone(), password.clone(), timeout))
                }
            };
            let first_stream = fastrand::Rng::with_seed(seed).u32(..);
            let sender = Sender::new(encoder.clone(), home, fixed_slots.clone(), first_stream);
            Box::new(HomebrewLink::new(role, sender, unit_id))
        }),
    })
}

/// Without these, an alarm for a talkgroup that has been quiet since the start could only guess.
fn fixed_slots(settings: &mut dyn Settings) -> FixedSlots {
    let mut slots = FixedSlots::new();
    for (key, slot) in [("slot_1_talkgroups", 1), ("slot_2_talkgroups", 2)] {
        for text in settings.texts(key).unwrap_or_default() {
            let Some(id) = text.trim().parse().ok().filter(|id| (1..=LARGEST_ID).contains(id))
            else {
                let remedy = "give numbers from 1 to 16777215";
                settings.fault(key, &format!("{text:?} is not a DMR talkgroup"), remedy);
                continue;
            };
            if slots.insert(Talkgroup(id), slot).is_some_and(|other| other != slot) {
                let remedy = "keep it in the list of the slot that its radios listen to";
                settings.fault(key, &format!("talkgroup {id} is on both slots"), remedy);
            }
        }
    }
    slots
}

fn require_keys(settings: &mut dyn Settings, role: RoleName, password: Option<&str>) {
    if role != RoleName::Peer {
        settings.require("listen", "\"127.0.0.1:62031\"");
    } else if !settings.has("unit_id") {
        settings.require("repeater_id", "310001");
    }
    if role != RoleName::Master {
        settings.require("remote", "\"127.0.0.1:62032\"");
    }
    match (role, password) {
        (RoleName::Direct, Some(_)) => settings.fault(
            "password",
            "a direct link has no login, so `password` would protect nothing",
            "remove it, or set role = \"master\" or \"peer\"",
        ),
        (RoleName::Master | RoleName::Peer, None | Some("")) => settings.fault(
            "password",
            "a master or peer link needs a password",
            "add password, password_file or password_env, with the same value at both ends",
        ),
        _ => {}
    }
}
