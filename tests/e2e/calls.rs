//! Group calls through the real program: speech on real ports, and SIPp as the members.

mod phone;
mod sipp;

use std::net::{SocketAddr, UdpSocket};

use iwf_adapters::EventKind;
use nix::sys::signal::Signal;

use self::phone::{EMERGENCY, FLOOR_RELEASE, FLOOR_REQUEST, Phone, meaning, rtp};
use crate::support::{BASE, Gateway, Message, OWN, PATIENCE, Repeater, info, wait_for};

const SPEECH: usize = 0;
const FLOOR: usize = 1;

/// A SIP client that the gateway serves.
struct Member {
    phone: Phone,
    sip: UdpSocket,
    media: [UdpSocket; 2],
}

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn receive(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut buffer = [0; 8192];
    let (length, from) = socket.recv_from(&mut buffer).expect("a datagram");
    (buffer[..length].to_vec(), from)
}

impl Member {
    fn new(user: &'static str) -> Self {
        let (sip, media) = (socket(), [socket(), socket()]);
        let addresses = media.each_ref().map(|socket| socket.local_addr().unwrap());
        Self { phone: Phone::new(user, sip.local_addr().unwrap(), addresses), sip, media }
    }

    fn send(&self, gateway: &Gateway, message: &Message) {
        self.sip.send_to(message.text.as_bytes(), gateway.sip("udp")).unwrap();
    }

    /// Passes over retransmissions, and over whatever else comes first.
    fn expect(&self, start: &str) -> Message {
        let next = || Message { text: String::from_utf8(receive(&self.sip).0).unwrap() };
        wait_for(start, || Some(next()).filter(|message| message.text.starts_with(start)))
    }

    fn transmit(&self, stream: usize, packet: &[u8]) {
        self.media[stream].send_to(packet, self.phone.gateway_media.unwrap()[stream]).unwrap();
    }

    fn hear(&self, stream: usize) -> Vec<u8> {
        let (packet, from) = receive(&self.media[stream]);
        assert_eq!(from, self.phone.gateway_media.unwrap()[stream]);
        packet
    }
}

/// The group [`OWN`], with these served clients affiliated to it. More keys may be added.
fn group_of(clients: &[(&str, String)], more_members: &[&str]) -> String {
    let entry = |(user, address): &(&str, String)| {
        format!("[[user]]\nid = '{user}'\naddress = '{address}'\n")
    };
    let users: Vec<_> = clients.iter().map(|(user, _)| *user).collect();
    format!(
        "{}[user_defaults]\nallow_alert = true\nallow_cancel_alert = true\nallow_emergency_call = true\n\
         allow_cancel_group_emergency = true\n[[group]]\nid = '{OWN}'\nmembers = {:?}\naffiliated = {users:?}\n",
        clients.iter().map(entry).collect::<String>(),
        [&users, more_members].concat(),
    )
}

#[test]
fn speech_reaches_the_listeners_from_the_floor_holder_alone() {
    let mut members =
        ["sip:ann@iwf.example.org", "sip:bob@iwf.example.org", "sip:cat@iwf.example.org"]
            .map(Member::new);
    let clients = members.each_ref().map(|it| (it.phone.user, format!("udp:{}", it.phone.sip)));
    let mut repeater = Repeater::new();
    let talkgroup = "talkgroups = [{ link = 'site-1', id = 42 }]";
    let mut gateway = Gateway::start(
        &[BASE, &repeater.config("site-1"), &group_of(&clients, &[]), talkgroup].concat(),
    );

    let [ann, listeners @ ..] = &mut members;
    let invite = ann.phone.invite(&[], &[EMERGENCY[0], ("alert-ind", "true")], &[]);
    ann.send(&gateway, &invite);
    ann.phone.take_answer(&ann.expect("SIP/2.0 200"));
    let ack = ann.phone.request("ACK", &[], &[]);
    ann.send(&gateway, &ack);
    for listener in listeners {
        let answer = listener.phone.accept(&listener.expect("INVITE"), &[]);
        listener.send(&gateway, &answer);
    }
    repeater.wait_for_event(|event| matches!(event.kind, EventKind::Emergency { .. }));

    let [ann, bob, cat] = &members;
    let floors = || members.each_ref().map(|member| meaning(&member.hear(FLOOR)));
    assert_eq!(floors(), ["idle!"; 3]);
    ann.transmit(FLOOR, FLOOR_REQUEST);
    assert_eq!(floors(), ["granted!", "taken!", "taken!"]);
    // Whatever was wrongly relayed would reach a listener before what is rightly relayed later.
    for round in 0..20 {
        cat.transmit(SPEECH, &rtp("out of turn"));
        socket().send_to(&rtp("a stranger"), ann.phone.gateway_media.unwrap()[SPEECH]).unwrap();
        let packet = rtp(&format!("ann {round}"));
        ann.transmit(SPEECH, &packet);
        assert_eq!([bob.hear(SPEECH), cat.hear(SPEECH)], [packet.clone(), packet]);
    }
    ann.transmit(FLOOR, FLOOR_RELEASE);
    assert_eq!(floors(), ["idle!"; 3]);
    bob.transmit(FLOOR, FLOOR_REQUEST);
    assert_eq!(floors(), ["taken!", "granted!", "taken!"]);
    bob.transmit(SPEECH, &rtp("bob"));
    assert_eq!([ann, cat].map(|listener| meaning(&listener.hear(SPEECH))), ["bob"; 2]);

    assert!(gateway.stop(Signal::SIGTERM).success());
    for member in &members {
        assert!(member.phone.owns(&member.expect("BYE")));
    }
}
