//! The MCPTT system `mc.example.org` and all its users. It accepts every request.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::Outcome;
use crate::gateway::{Gateway, member};
use crate::sip::{self, CONTROLLING, INFO, LOCATION, Message, PARTICIPATING, info};
use crate::wire::{Datagrams, Wire};

const CLIENT_ID: &str = "urn:uuid:00000000-0000-4000-8000-000000000001";

/// What the server under test has sent.
pub enum Heard {
    /// A radio's alert on one of the peer's groups, which has had its receipt.
    Alert {
        unit: u32,
        at: Instant,
    },
    /// The news, for a member, of another's alert or cancel.
    Notification {
        member: usize,
        sender: usize,
        is_raised: bool,
        bytes: usize,
    },
    Subscription,
    Other,
    Silence,
}

pub struct Peer {
    wire: Box<dyn Wire>,
    via: String,
}

pub fn settings(transport: &str, address: SocketAddr) -> String {
    format!(
        "[[peer]]\nname = 'county'\ndomain = 'mc.example.org'\naddress = '{transport}:{address}'\n"
    )
}

/// A gateway with these tables, and its peer over UDP.
pub fn with_gateway(tables: &str, files: &[(&str, &str)]) -> Outcome<(Gateway, Peer)> {
    let wire = Datagrams::bind()?;
    let address = wire.address()?;
    let gateway = Gateway::start(&(settings("udp", address) + tables), files)?;
    Ok((gateway, Peer::new(Box::new(wire), "udp", address)))
}

fn number_in<Number: std::str::FromStr>(user: &str, prefix: &str) -> Option<Number> {
    user.strip_prefix(prefix)?.split('@').next()?.parse().ok()
}

/// What a request says, and the request with which a server would follow its 200.
fn read(request: Message, via: &str) -> Option<(Heard, Option<String>)> {
    let at = Instant::now();
    if request.method() == "SUBSCRIBE" {
        return Some((Heard::Subscription, sip::notify(via, request)));
    }
    let is_raised = request.alert()?;
    let (to, user) = (request.value("<mcptt-request-uri")?, request.value("<mcptt-calling-user")?);
    if let Some(sender) = number_in(user, "sip:m") {
        let (member, bytes) = (number_in(to, "sip:m")?, request.0.len());
        return Some((Heard::Notification { member, sender, is_raised, bytes }, None));
    }
    let unit = number_in(user, "sip:dmr-").filter(|_| is_raised)?;
    let receipt = info(&[
        ("mcptt-request-uri", user),
        ("mcptt-calling-group-id", to),
        ("alert-ind", "true"),
        ("mcptt-client-id", request.value("<mcptt-client-id")?),
        ("alert-ind-rcvd", "true"),
    ]);
    Some((Heard::Alert { unit, at }, Some(sip::message(via, PARTICIPATING, &[(INFO, &receipt)]))))
}

impl Peer {
    pub fn new(wire: Box<dyn Wire>, transport: &str, address: SocketAddr) -> Self {
        Self { wire, via: format!("{} {address}", transport.to_uppercase()) }
    }

    /// Takes one message and answers it. A refusal of one of the peer's requests is an error.
    pub fn serve(&mut self) -> Outcome<Heard> {
        let Some(message) = self.wire.receive()?.map(Message) else { return Ok(Heard::Silence) };
        match message.status() {
            Some(..300) => return Ok(Heard::Other),
            Some(_) => return Err(format!("a request was refused:\n{}", message.0).into()),
            None => {}
        }
        let (heard, sequel) = read(message, &self.via).unwrap_or((Heard::Other, None));
        for reply in [Some(message.ok()), sequel].into_iter().flatten() {
            self.wire.send(&reply)?;
        }
        Ok(heard)
    }

    /// Serves until the server has said nothing for `quiet`, and counts the notifications.
    pub fn settle(&mut self, quiet: Duration) -> Outcome<usize> {
        let (mut notifications, mut spoke) = (0, Instant::now());
        loop {
            match self.serve()? {
                Heard::Silence if spoke.elapsed() >= quiet => return Ok(notifications),
                Heard::Silence => continue,
                Heard::Notification { .. } => notifications += 1,
                _ => {}
            }
            spoke = Instant::now();
        }
    }

    /// A member raises or cancels an alert on a group of the server's.
    pub fn alert(&mut self, group: &str, sender: usize, is_raised: bool) -> Outcome {
        let body = info(&[
            ("mcptt-request-uri", group),
            ("mcptt-calling-user-id", &member(sender)),
            ("alert-ind", &is_raised.to_string()),
            ("mcptt-client-id", CLIENT_ID),
        ]);
        let parts = [(INFO, body.as_str()), LOCATION];
        self.wire.send(&sip::message(&self.via, CONTROLLING, &parts[..=usize::from(is_raised)]))
    }

    /// A dispatcher has cancelled a radio's alert on a group of the peer's.
    pub fn cancel(&mut self, group: &str, unit: u32) -> Outcome {
        let body = info(&[
            ("mcptt-request-uri", "sip:gateway@iwf.example.org"),
            ("mcptt-calling-user-id", "sip:dispatcher@mc.example.org"),
            ("mcptt-calling-group-id", group),
            ("alert-ind", "false"),
            ("originated-by", &format!("sip:dmr-{unit}@iwf.example.org")),
        ]);
        self.wire.send(&sip::message(&self.via, PARTICIPATING, &[(INFO, &body)]))
    }
}
