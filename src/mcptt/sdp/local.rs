//! Our side of one dialog's offers and answers.

use std::net::SocketAddr;

use super::{Description, Direction, Format, SPEECH_CODEC, Stream};
use crate::mcptt::bodies::SDP_TYPE;
use crate::sip::Part;

/// The floor priority that we offer. The gateway ranks talkers by emergency, not by this number.
const OFFERED_PRIORITY: u8 = 5;

#[derive(Clone, Debug)]
pub struct LocalDescription {
    speech: SocketAddr,
    floor_port: u16,
    /// Our floor SSRC, which also numbers the session.
    ssrc: u32,
    format: Format,
    direction: Direction,
    streams: Vec<Stream>,
    priority: Option<u8>,
    names_ssrc: bool,
    version: u64,
    /// What was last written, from the `s=` line on.
    written: String,
}

impl LocalDescription {
    pub fn new(speech: SocketAddr, floor_port: u16, ssrc: u32, format: Format) -> Self {
        Self {
            speech,
            floor_port,
            ssrc,
            format,
            direction: Direction::BOTH,
            streams: vec![Stream::Speech, Stream::Floor],
            priority: Some(OFFERED_PRIORITY),
            names_ssrc: true,
            version: 0,
            written: String::new(),
        }
    }

    /// A later offer repeats what was agreed, but leaves any hold to the answer (RFC 6337 5.3).
    pub fn offer(&mut self) -> Part {
        self.direction = Direction::BOTH;
        self.write(false)
    }

    /// Takes `format` from the offer, and adds no floor option that was not offered. The floor is
    /// granted by a floor packet, never in the answer.
    pub fn answer(&mut self, offer: &Description, format: Format) -> Part {
        self.format = format;
        self.direction =
            Direction { sends: offer.direction.receives, receives: offer.direction.sends };
        self.streams.clone_from(&offer.streams);
        self.priority = offer.floor.and_then(|floor| floor.priority);
        self.names_ssrc = offer.floor.is_some_and(|floor| floor.ssrc.is_some());
        self.write(offer.floor.is_some_and(|floor| floor.implicit_request))
    }

    fn write(&mut self, implicit_request: bool) -> Part {
        let ip = self.speech.ip();
        let address = format!("IN {} {ip}", if ip.is_ipv4() { "IP4" } else { "IP6" });
        let mut lines = vec!["s=-".to_owned(), format!("c={address}"), "t=0 0".to_owned()];
        for stream in &self.streams {
            match stream {
                Stream::Speech => self.write_speech(&mut lines),
                Stream::Floor => self.write_floor(&mut lines, implicit_request),
                Stream::Declined(line) => lines.push(line.clone()),
            }
        }
        let text = lines.join("\r\n");
        // RFC 3264 8: the version rises only with a change.
        self.version += u64::from(text != self.written);
        let body = format!("v=0\r\no=- {} {} {address}\r\n{text}\r\n", self.ssrc, self.version);
        self.written = text;
        Part::new(SDP_TYPE, body)
    }

    fn write_speech(&self, lines: &mut Vec<String>) {
        let Format { payload_type, parameters } = &self.format;
        lines.push(format!("m=audio {} RTP/AVP {payload_type}", self.speech.port()));
        lines.push("i=speech".to_owned());
        lines.push(format!("a=rtpmap:{payload_type} {SPEECH_CODEC}/1"));
        lines.extend(parameters.as_ref().map(|text| format!("a=fmtp:{payload_type} {text}")));
        let named = Direction::NAMED.iter().find(|(_, direction)| *direction == self.direction);
        lines.extend(named.map(|(name, _)| format!("a={name}")));
    }

    fn write_floor(&self, lines: &mut Vec<String>, implicit_request: bool) {
        lines.push(format!("m=application {} udp MCPTT", self.floor_port));
        let options = [
            self.priority.map(|priority| format!("mc_priority={priority}")),
            implicit_request.then(|| "mc_implicit_request".to_owned()),
            self.names_ssrc.then(|| format!("mc_floor_ssrc={}", self.ssrc)),
        ];
        let options: Vec<_> = options.into_iter().flatten().collect();
        if !options.is_empty() {
            lines.push(format!("a=fmtp:MCPTT {}", options.join(";")));
        }
    }
}
