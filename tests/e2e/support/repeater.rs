//! A DMR repeater on a direct Homebrew link.

use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};

use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{DecodeOptions, Decoder, Direction, FORMATS, RadioEvent, Talkgroup, UnitNumber};

use super::wait_for;

pub struct Repeater {
    socket: UdpSocket,
    gateway: Option<SocketAddr>,
    radios: Vec<(u32, Radio)>,
    decoder: Box<dyn Decoder>,
    heard: VecDeque<RadioEvent>,
}

impl Repeater {
    pub fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let format = FORMATS.iter().find(|format| format.name == "dmr-homebrew").unwrap();
        let decoder =
            (format.decoder)(DecodeOptions { direction: Direction::Mixed, sample_rate_hz: 0 });
        Self { socket, gateway: None, radios: Vec::new(), decoder, heard: VecDeque::new() }
    }

    /// Its `[[link]]` table, to which more keys may be added. The gateway is radio 109000.
    pub fn config(&self, name: &str) -> String {
        format!(
            "\n[[link]]\nname = \"{name}\"\nkind = \"dmr-homebrew\"\nrole = \"direct\"\n\
             listen = \"127.0.0.1:0\"\nremote = \"{}\"\nunit_id = 109000\n",
            self.socket.local_addr().unwrap()
        )
    }

    pub fn connect(&mut self, gateway: SocketAddr) {
        self.gateway = Some(gateway);
    }

    pub fn send(&self, datagram: &[u8]) {
        self.socket.send_to(datagram, self.gateway.unwrap()).unwrap();
    }

    /// For another thread to send by.
    pub fn socket(&self) -> UdpSocket {
        self.socket.try_clone().unwrap()
    }

    pub fn radio(&mut self, unit: u32) -> &mut Radio {
        let known = self.radios.iter().position(|(id, _)| *id == unit);
        let place = known.unwrap_or_else(|| {
            self.radios.push((unit, Radio::new(UnitNumber(unit))));
            self.radios.len() - 1
        });
        &mut self.radios[place].1
    }

    pub fn alarm(&mut self, unit: u32, talkgroup: u32) {
        let datagram = self.radio(unit).alarm(Talkgroup(talkgroup));
        self.send(&datagram);
    }

    pub fn call(&mut self, unit: u32, call: &Call) {
        self.radio(unit).call(call).iter().for_each(|datagram| self.send(datagram));
    }

    /// What the gateway has transmitted, and was not yet taken.
    pub fn take_events(&mut self) -> Vec<RadioEvent> {
        self.listen();
        self.heard.drain(..).collect()
    }

    /// The first transmission of the gateway's that `is_wanted`.
    #[track_caller]
    pub fn wait_for_event(&mut self, is_wanted: impl Fn(&RadioEvent) -> bool) -> RadioEvent {
        wait_for("a transmission", || {
            self.listen();
            self.heard.remove(self.heard.iter().position(&is_wanted)?)
        })
    }

    fn listen(&mut self) {
        let (mut buffer, mut events) = ([0; 2048], Vec::new());
        while let Ok(length) = self.socket.recv(&mut buffer) {
            self.decoder.feed(None, &buffer[..length], &mut events);
        }
        self.heard.extend(events);
    }
}
