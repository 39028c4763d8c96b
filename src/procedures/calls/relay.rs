//! A call's media plane: its ports, its floor packets, and the talker's RTP (TS 24.380 6.3).

use std::net::SocketAddr;

use bytes::Bytes;

use super::leg::{Remote, Stage};
use super::{Datagram, LegId, MediaCommand, MediaReport, Ports, Stream};
use crate::identity::GroupId;
use crate::mcptt::floor::Packet;
use crate::mcptt::sdp::LocalDescription;
use crate::procedures::{Procedures, Timer};
use crate::time::Now;

const RTP_HEADER_BYTES: usize = 12;
const MARKER: u8 = 0x80;

impl Remote {
    /// The one address that a stream goes to and is taken from (RFC 4961).
    fn address_of(&self, stream: Stream) -> Option<SocketAddr> {
        match stream {
            Stream::Speech => Some(self.description.speech),
            Stream::Floor => self.description.floor.map(|floor| floor.address),
        }
        .filter(|address| !address.ip().is_unspecified())
    }
}

impl Procedures {
    pub fn handle_media(&mut self, now: Now, report: MediaReport) {
        self.now = now;
        match report {
            MediaReport::Opened(id, Ok(ports)) => self.take_ports(id, ports),
            MediaReport::Opened(id, Err(problem)) => {
                tracing::warn!("a member is left out of a call: {problem}");
                self.drop_for_want_of_ports(id);
            }
            MediaReport::Received(datagram) => self.take_datagram(&datagram),
        }
    }

    fn take_ports(&mut self, id: LegId, mut ports: Ports) {
        let Some(leg) = self.calls.legs.get_mut(&id) else { return };
        let Some(call) = self.calls.by_group.get(&leg.group) else { return };
        let behind_nat = self.config.sip.advertise.as_ref().and_then(|host| host.parse().ok());
        if let Some(ip) = behind_nat.filter(|_| self.config.calls.media_address.is_none()) {
            ports.speech.set_ip(ip);
        }
        leg.local =
            Some(LocalDescription::new(ports.speech, ports.floor, leg.ssrc, call.format.clone()));
        match std::mem::replace(&mut leg.stage, Stage::Joined) {
            Stage::Calling(offer) => self.answer_offer(id, *offer),
            stage => {
                leg.stage = stage;
                self.step_leg(id);
            }
        }
    }

    /// A member without a floor stream cannot ask for the floor, and only listens.
    pub(super) fn join_floor(&mut self, id: LegId, wants_floor: bool) {
        let Some(group) = self.calls.legs.get(&id).map(|leg| leg.group.clone()) else { return };
        let (now, urgent) = (self.now.instant, self.urgent_contenders(&group, id));
        let (Some(leg), Some(call)) =
            (self.calls.legs.get(&id), self.calls.by_group.get_mut(&group))
        else {
            return;
        };
        let description = leg.remote.as_ref().map(|remote| &remote.description);
        let may_talk = description.is_some_and(|it| it.direction.sends && it.floor.is_some());
        let is_new = call.floor.join(now, id, leg.user.clone(), may_talk);
        if wants_floor {
            call.floor.request_implicitly(now, id, |leg| urgent.contains(&leg));
        } else if is_new {
            call.floor.announce_to(now, id);
        }
        self.flush_floor(&group);
    }

    /// Which of the talker and `asking` are in emergency.
    fn urgent_contenders(&self, group: &GroupId, asking: LegId) -> Vec<LegId> {
        let talker = self.calls.by_group.get(group).and_then(|call| call.floor.talker());
        talker.into_iter().chain([asking]).filter(|leg| self.is_in_emergency(*leg)).collect()
    }

    fn take_datagram(&mut self, Datagram { leg: id, stream, remote, bytes }: &Datagram) {
        let source = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        let Some(leg) = self.calls.legs.get(id) else { return };
        if leg.remote.as_ref().and_then(|remote| remote.address_of(*stream)) != Some(source) {
            return tracing::debug!(%source, "dropped media from an address that {} did not name", leg.user);
        }
        let (now, group) = (self.now.instant, leg.group.clone());
        let urgent = self.urgent_contenders(&group, *id);
        let Some(call) = self.calls.by_group.get_mut(&group) else { return };
        match stream {
            Stream::Floor => {
                if let Some(packet) = Packet::parse(bytes) {
                    call.floor.handle_packet(now, *id, &packet, |leg| urgent.contains(&leg));
                }
            }
            Stream::Speech if is_rtp(bytes) && call.floor.admit_speech(now, *id) => {
                self.relay_speech(&group, *id, bytes)
            }
            Stream::Speech => {}
        }
        self.flush_floor(&group);
    }

    fn relay_speech(&mut self, group: &GroupId, talker: LegId, packet: &Bytes) {
        let remote_of = |id: &LegId| self.calls.legs.get(id)?.remote.as_ref();
        let Some((call, source)) = self.calls.by_group.get(group).zip(remote_of(&talker)) else {
            return;
        };
        let speech_types = [source.format.payload_type, call.format.payload_type];
        for id in call.members.values().filter(|id| **id != talker) {
            if let Some(listener) = remote_of(id).filter(|it| it.description.direction.receives) {
                let bytes = numbered(packet, speech_types, listener.format.payload_type);
                let (stream, remote) = (Stream::Speech, listener.description.speech);
                self.calls.media.push_back(MediaCommand::Send(Datagram {
                    leg: *id,
                    stream,
                    remote,
                    bytes,
                }));
            }
        }
    }

    pub(in crate::procedures) fn handle_floor_timeout(&mut self, group: &GroupId) {
        if let Some(call) = self.calls.by_group.get_mut(group) {
            call.floor.handle_timeout(self.now.instant);
            self.flush_floor(group);
        }
    }

    /// Sends the floor's packets and sets its timer.
    pub(super) fn flush_floor(&mut self, group: &GroupId) {
        let Some(call) = self.calls.by_group.get_mut(group) else { return };
        while let Some((id, packet)) = call.floor.poll_packet() {
            if let Some(leg) = self.calls.legs.get(&id)
                && let Some(member) = &leg.remote
                && let Some(remote) = member.address_of(Stream::Floor)
            {
                let ssrc =
                    member.description.floor.and_then(|floor| floor.ssrc).unwrap_or(leg.ssrc);
                let bytes = Packet { ssrc, ..packet }.to_bytes();
                self.calls.media.push_back(MediaCommand::Send(Datagram {
                    leg: id,
                    stream: Stream::Floor,
                    remote,
                    bytes,
                }));
            }
        }
        match call.floor.poll_deadline() {
            Some(deadline) => self.agenda.set(Timer::Floor(group.clone()), deadline),
            None => self.agenda.stop(&Timer::Floor(group.clone())),
        }
    }
}

/// Version 2, and no RTCP that strayed to this port (RFC 5761 4).
fn is_rtp(packet: &[u8]) -> bool {
    packet.len() >= RTP_HEADER_BYTES && packet[0] >> 6 == 2 && !(192..=223).contains(&packet[1])
}

/// The packet as it came, unless the listener knows its format by another number (RFC 3264 5.1).
fn numbered(packet: &Bytes, speech_types: [u8; 2], listeners_type: u8) -> Bytes {
    let payload_type = packet[1] & !MARKER;
    if payload_type == listeners_type || !speech_types.contains(&payload_type) {
        return packet.clone();
    }
    let mut copy = packet.to_vec();
    copy[1] = packet[1] & MARKER | listeners_type;
    copy.into()
}
