//! Group calls. A test that sets one up ends by checking that no dialog and no port is left.

mod chaos;
mod dialogs;
mod emergency;
mod media;
mod news;
#[path = "../../../../tests/e2e/calls/phone.rs"]
mod phone;
mod sessions;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};

use self::phone::*;
use super::*;
use crate::procedures::{Datagram, LegId, MediaCommand, MediaReport, Ports, Stream};

const ALERT: &[(&str, &str)] = &[("emergency-ind", "true"), ("alert-ind", "true")];
const END: &[(&str, &str)] = &[("emergency-ind", "false")];
const PERIL: &[(&str, &str)] = &[("imminentperil-ind", "true")];
const MAY_CALL: (&str, &str) = ("#defaults", "allow_emergency_call = true");
const BOB_MAY_END: (&str, &str) =
    ("#bob", "allow_cancel_group_emergency = true\nallow_cancel_alert = true");
const CHAT: (&str, &str) = ("#own", "session = 'chat'");

/// The media ports, in memory.
#[derive(Default)]
pub struct MediaPorts {
    open: BTreeSet<LegId>,
    are_exhausted: bool,
    sent: Vec<Datagram>,
}

impl MediaPorts {
    pub fn execute(&mut self, command: MediaCommand) -> Option<MediaReport> {
        match command {
            MediaCommand::Open { leg, .. } if self.are_exhausted => {
                return Some(MediaReport::Opened(leg, Err("none is free".to_owned())));
            }
            MediaCommand::Open { leg, .. } => {
                assert!(self.open.insert(leg));
                let port = 2 * leg.0 as u16;
                let ports = Ports { speech: ([192, 0, 2, 10], port).into(), floor: port + 1 };
                return Some(MediaReport::Opened(leg, Ok(ports)));
            }
            MediaCommand::Send(datagram) => self.sent.push(datagram),
            MediaCommand::Close(leg) => drop(self.open.remove(&leg)),
        }
        None
    }
}

struct Scene {
    rig: Rig,
    phones: BTreeMap<&'static str, Phone>,
}

impl Deref for Scene {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl DerefMut for Scene {
    fn deref_mut(&mut self) -> &mut Rig {
        &mut self.rig
    }
}

/// A member's speech and floor addresses.
fn media_of(user: &str) -> [SocketAddr; 2] {
    let place = [BOB, CAROL, DAVE, CONSOLE].iter().position(|it| *it == user).unwrap() as u16;
    [0, 1].map(|n| ([192, 0, 2, 99], 4000 + 2 * place + n).into())
}

fn phone_of(user: &'static str) -> Phone {
    let sip = if user == CONSOLE { DESK } else { peer_of(user) };
    Phone::new(user, sip.parse().unwrap(), media_of(user))
}

impl Scene {
    /// Everyone may call in emergency, and `affiliated` are affiliated.
    fn new(changes: &[(&str, &str)], affiliated: &[&str]) -> Self {
        let mut rig = Rig::with(&[&[MAY_CALL], changes].concat());
        rig.affiliate(affiliated);
        Self { rig, phones: BTreeMap::new() }
    }

    /// Bob has called, Carol has answered, and Dave has declined.
    fn in_call(changes: &[(&str, &str)], elements: &[(&str, &str)]) -> Self {
        let mut scene = Self::new(changes, &[BOB, CAROL, DAVE]);
        assert_eq!(scene.call(BOB, elements).status(), Some(200));
        let [carols, daves] = scene.requests();
        scene.pick_up(&carols);
        scene.answer(&daves, 486);
        scene.agree();
        scene.heard();
        scene
    }

    fn phone(&mut self, user: &'static str) -> &mut Phone {
        self.phones.entry(user).or_insert_with(|| phone_of(user))
    }

    fn submit(&mut self, user: &'static str, request: Message) -> Message {
        let from = self.phone(user).sip.to_string();
        self.exchange(&from, request)
    }

    /// Sends an INVITE or a re-INVITE, and leaves the ACK to the test.
    fn offer(
        &mut self,
        user: &'static str,
        headers: &[&str],
        elements: &[(&str, &str)],
    ) -> Message {
        let place = location(48.0, 2.0, "");
        let more = [(LOCATION, place.as_str())];
        let has_alert = elements.contains(&("alert-ind", "true"));
        let invite = self.phone(user).invite(headers, elements, &more[..usize::from(has_alert)]);
        let response = self.submit(user, invite);
        if response.status() == Some(200) {
            self.phone(user).take_answer(&response);
        }
        response
    }

    fn acknowledge(&mut self, user: &'static str) {
        let (ack, from) = (self.phone(user).request("ACK", &[], &[]), self.phone(user).sip);
        self.send(&from.to_string(), ack);
    }

    fn call_with(
        &mut self,
        user: &'static str,
        headers: &[&str],
        elements: &[(&str, &str)],
    ) -> Message {
        let response = self.offer(user, headers, elements);
        if response.status() == Some(200) {
            self.acknowledge(user);
        }
        response
    }

    fn call(&mut self, user: &'static str, elements: &[(&str, &str)]) -> Message {
        self.call_with(user, &[], elements)
    }

    fn hang_up(&mut self, user: &'static str) -> Option<u16> {
        let bye = self.phone(user).request("BYE", &[], &[]);
        let status = self.submit(user, bye).status();
        self.phones.remove(user);
        status
    }

    fn addressee(&self, sent: &Sent) -> &'static str {
        let named = [BOB, CAROL, DAVE, CONSOLE]
            .into_iter()
            .find(|it| sent.value("mcptt-request-uri") == Some(it));
        named
            .or_else(|| self.phones.values().find(|phone| phone.owns(sent)).map(|phone| phone.user))
            .unwrap()
    }

    fn pick_up_with(&mut self, invite: &Sent, headers: &[&str]) {
        let user = self.addressee(invite);
        let response = self.phone(user).accept(invite, headers);
        self.send(&invite.to.to_string(), response);
    }

    fn pick_up(&mut self, invite: &Sent) {
        self.pick_up_with(invite, &[]);
    }

    /// The new requests but ACKs, by addressee.
    fn take_requests(&mut self) -> Vec<Sent> {
        let mut all = self.take();
        all.retain(|sent| sent.method() != "ACK");
        all.sort_by_key(|sent| self.addressee(sent));
        all
    }

    #[track_caller]
    fn requests<const N: usize>(&mut self) -> [Sent; N] {
        self.take_requests().try_into().unwrap_or_else(|all| panic!("not {N} requests: {all:#?}"))
    }

    /// A request's method, addressee, indications and Resource-Priority.
    fn line(&self, sent: &Sent) -> String {
        let user = self.addressee(sent).trim_start_matches("sip:").split('@').next().unwrap();
        let gist = gist(std::slice::from_ref(sent)).remove(0);
        let priority =
            sent.header("Resource-Priority").map(|it| format!(" {it}")).unwrap_or_default();
        format!("{} {user}:{}{priority}", sent.method(), gist.split_once(':').unwrap().1)
    }

    /// Accepts everything until the gateway is quiet, and gives a line for each request.
    fn agree(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        while let all @ [_, ..] = &self.take_requests()[..] {
            for sent in all {
                lines.push(self.line(sent));
                match sent.method() {
                    "INVITE" => self.pick_up(sent),
                    _ => self.answer(sent, 200),
                }
            }
        }
        lines
    }

    /// The same, and then long enough for any notice that waited for an INVITE.
    fn agree_for_good(&mut self) -> Vec<String> {
        let mut lines = self.agree();
        for _ in 0..5 {
            self.wait(1.0);
            lines.extend(self.agree());
        }
        lines
    }

    fn count_on_wire(&self, method: &str) -> usize {
        self.wire.iter().filter(|sent| sent.method() == method).count()
    }

    fn transmit_from(
        &mut self,
        user: &'static str,
        stream: Stream,
        remote: SocketAddr,
        bytes: &[u8],
    ) {
        let leg = LegId((self.phone(user).gateway_media.unwrap()[0].port() / 2).into());
        let (datagram, now) =
            (Datagram { leg, stream, remote, bytes: bytes.to_vec().into() }, self.now);
        self.gateway.handle_media(now, MediaReport::Received(datagram));
        self.wait(0.0);
    }

    fn press(&mut self, user: &'static str, packet: &[u8]) -> Vec<String> {
        let from = media_of(user)[1];
        self.transmit_from(user, Stream::Floor, from, packet);
        self.heard()
    }

    fn say(&mut self, user: &'static str, speech: &str) -> Vec<String> {
        let from = media_of(user)[0];
        self.transmit_from(user, Stream::Speech, from, &rtp(speech));
        self.heard()
    }

    /// The media since the last call, by listener.
    fn heard(&mut self) -> Vec<String> {
        let mut sent = std::mem::take(&mut self.media.sent);
        sent.sort_by_key(|datagram| datagram.remote.port() / 2);
        let line = |Datagram { remote, bytes, stream, .. }| {
            assert_eq!(remote.port() % 2 == 0, stream == Stream::Speech);
            let listener =
                ["bob", "carol", "dave", "console"][usize::from(remote.port() - 4000) / 2];
            format!("{listener} {}", meaning(&bytes))
        };
        sent.into_iter().map(line).collect()
    }

    #[track_caller]
    fn assert_legs(&self, count: usize) {
        assert_eq!(
            (self.gateway.procedures().open_dialogs(), self.media.open.len()),
            (count, count)
        );
    }

    #[track_caller]
    fn finish(mut self) {
        for user in self.phones.keys().copied().collect::<Vec<_>>() {
            self.hang_up(user);
        }
        self.assert_legs(0);
    }
}

/// The status, the MCPTT warning's number, and the state in the body.
fn verdict(response: &Message) -> String {
    let text = response.header("Warning").and_then(|it| it.split('"').nth(1)?.get(..3));
    let number = text.filter(|it| it.parse::<u16>().is_ok()).map(|it| format!(" {it}"));
    let state = |name| Some(format!(" {name}={}", response.value(&format!("{name}-ind"))?));
    let states: String =
        ["alert", "emergency", "imminentperil"].into_iter().filter_map(state).collect();
    format!("{}{}{states}", response.status().unwrap(), number.unwrap_or_default())
}
