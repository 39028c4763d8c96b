//! One member's side of a call, as plain text and bytes.

use std::net::SocketAddr;

use super::{Message, OWN, info};

const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
const SDP: &str = "application/sdp";

pub const EMERGENCY: &[(&str, &str)] = &[("emergency-ind", "true"), ("alert-ind", "false")];
pub const FLOOR_REQUEST: &[u8] = b"\x80\xcc\x00\x02SSRCMCPT";
pub const FLOOR_RELEASE: &[u8] = b"\x84\xcc\x00\x02SSRCMCPT";

#[derive(Debug, Clone)]
pub struct Phone {
    pub user: &'static str,
    pub sip: SocketAddr,
    /// For speech and for the floor.
    pub gateway_media: Option<[SocketAddr; 2]>,
    pub sdp: String,
    /// The From, To and Call-ID lines, once there is a dialog.
    dialog: Vec<String>,
    pub target: String,
    cseq: u32,
    invite_cseq: u32,
}

impl Phone {
    pub fn new(user: &'static str, sip: SocketAddr, media: [SocketAddr; 2]) -> Self {
        let (ip, speech, floor) = (media[0].ip(), media[0].port(), media[1].port());
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {speech} RTP/AVP 96\r\n\
             a=rtpmap:96 AMR-WB/16000\r\nm=application {floor} udp MCPTT\r\na=fmtp:MCPTT mc_priority=5\r\n"
        );
        let target = "sip:controlling@iwf.example.org".to_owned();
        Self {
            user,
            sip,
            gateway_media: None,
            sdp,
            dialog: Vec::new(),
            target,
            cseq: 0,
            invite_cseq: 0,
        }
    }

    /// Whether the message belongs to this phone's dialog.
    pub fn owns(&self, message: &Message) -> bool {
        self.dialog.contains(&format!("Call-ID: {}", message.header("Call-ID").unwrap()))
    }

    pub fn request(&mut self, method: &str, headers: &[&str], parts: &[(&str, &str)]) -> Message {
        self.cseq += u32::from(method != "ACK");
        if method == "INVITE" {
            self.invite_cseq = self.cseq;
        }
        let cseq = if method == "ACK" { self.invite_cseq } else { self.cseq };
        let own = [
            format!("CSeq: {cseq} {method}"),
            self.contact(),
            "Accept-Contact: *;+g.3gpp.mcptt".into(),
        ];
        let lines =
            self.dialog.iter().chain(&own).map(String::as_str).chain(headers.iter().copied());
        Message::request(method, &self.target, self.sip, &lines.collect::<Vec<_>>(), parts)
    }

    /// An INVITE, or in a dialog a re-INVITE. `elements` may name another group or user.
    pub fn invite(
        &mut self,
        headers: &[&str],
        elements: &[(&str, &str)],
        more: &[(&str, &str)],
    ) -> Message {
        let usual = [("mcptt-request-uri", OWN), ("mcptt-calling-user-id", self.user)];
        let usual =
            usual.iter().filter(|(name, _)| elements.iter().all(|(given, _)| given != name));
        let (sdp, info) =
            (self.sdp.clone(), info(&usual.chain(elements).copied().collect::<Vec<_>>()));
        self.request("INVITE", headers, &[&[(SDP, &*sdp), (INFO, &*info)], more].concat())
    }

    /// Takes the 200 to its INVITE.
    pub fn take_answer(&mut self, response: &Message) {
        self.follow_dialog(response, ["From", "To"]);
        self.follow_target(response);
    }

    /// The 200 to the gateway's INVITE.
    pub fn accept(&mut self, invite: &Message, headers: &[&str]) -> Message {
        let contact = self.contact();
        let head = invite
            .response(200, &[&[&*contact, "Content-Type: application/sdp"], headers].concat());
        self.follow_dialog(&head, ["To", "From"]);
        self.follow_target(invite);
        let ending = format!("Content-Length: {}\r\n\r\n{}", self.sdp.len(), self.sdp);
        Message { text: head.text.replace("Content-Length: 0\r\n\r\n", &ending) }
    }

    fn contact(&self) -> String {
        format!("Contact: <sip:phone@{}>", self.sip)
    }

    fn follow_dialog(&mut self, message: &Message, [ours, theirs]: [&str; 2]) {
        let line = |name, from| format!("{name}: {}", message.header(from).unwrap());
        self.dialog = vec![line("From", ours), line("To", theirs), line("Call-ID", "Call-ID")];
    }

    fn follow_target(&mut self, message: &Message) {
        let after = |start| {
            message.text.lines().find_map(|line| line.strip_prefix(start)?.split([' ', '>']).next())
        };
        self.target = after("Contact: <").unwrap().to_owned();
        let address =
            |start| format!("{}:{}", after("c=IN IP4 ").unwrap(), after(start).unwrap_or("0"));
        self.gateway_media =
            Some(["m=audio ", "m=application "].map(|it| address(it).parse().unwrap()));
    }
}

/// An RTP packet of payload type 96.
pub fn rtp(speech: &str) -> Vec<u8> {
    [b"\x80\x60\x00\x01TIMESSRC", speech.as_bytes()].concat()
}

/// A floor packet's name, with a mark if its emergency bit is set, or an RTP packet's speech.
pub fn meaning(packet: &[u8]) -> String {
    if &packet[8..12] != b"MCPT" {
        return String::from_utf8_lossy(&packet[12..]).into_owned();
    }
    let name = ["request", "granted", "taken", "deny", "release", "idle", "revoke"]
        [usize::from(packet[0] & 15)];
    let is_emergency = packet.chunks(4).any(|field| field == [13, 2, 0x10, 0]);
    format!("{name}{}", if is_emergency { "!" } else { "" })
}
