//! The gateway logs in to a master, as a repeater would.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::packet::{Packet, Tag, login_key};
use super::role::{Admission, Role, Station};
use super::stand_in::Network;
use crate::dmr::network::{KEEP_ALIVE, Outputs, same_endpoint, transmit};
use crate::{Channel, LinkOutput, Settings, StandIn};

const NO_ANSWER: &str = "the master does not answer; check `remote`, and that it is running";

/// What the master is told about us.
#[derive(Debug, Clone)]
pub(super) struct Registration {
    id: u32,
    configuration: String,
    options: Option<String>,
}

impl Registration {
    pub(super) fn configure(settings: &mut dyn Settings, home: Channel) -> Self {
        let callsign = settings.text("callsign").unwrap_or_else(|| "IWF".to_owned());
        if callsign.len() > 8 || !callsign.bytes().all(|byte| byte.is_ascii_graphic()) {
            let remedy = "use up to eight ASCII letters and digits";
            settings.fault("callsign", &format!("{callsign:?} does not fit a login"), remedy);
        }
        Self { options: settings.text("options"), ..Self::named(&callsign, home) }
    }

    /// For a repeater of which only the ID is known.
    pub(super) fn of(id: u32) -> Self {
        Self::named("REPLAY", Channel { site: id, ..Channel::default() })
    }

    fn named(callsign: &str, home: Channel) -> Self {
        let fields = [
            (callsign, 8),
            ("000000000", 9), // receive frequency
            ("000000000", 9), // transmit frequency
            ("00", 2),        // power
            (&format!("{:02}", home.access_code), 2),
            ("0.000000", 8),  // latitude
            ("00.000000", 9), // longitude
            ("000", 3),       // height
            ("", 20),         // place
            ("Emergency gateway", 19),
            ("3", 1),  // both slots
            ("", 124), // URL
            (concat!("iwf ", env!("CARGO_PKG_VERSION")), 40),
            ("MMDVM", 40),
        ];
        let configuration = fields.map(|(text, width)| format!("{text:width$.width$}")).concat();
        Self { id: home.site, configuration, options: None }
    }
}

/// Which answer is awaited.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// None, until the next attempt.
    Resting,
    Salt,
    Key,
    Configuration,
    Options,
    LoggedIn,
}

pub(super) struct Peer {
    registration: Registration,
    password: String,
    timeout: Duration,
    remote: Option<SocketAddr>,
    state: State,
    /// Why we are not logged in.
    trouble: &'static str,
    last_heard: Option<Instant>,
    /// When to ping, or to try again.
    next_step: Option<Instant>,
}

impl Peer {
    pub(super) fn new(registration: Registration, password: String, timeout: Duration) -> Self {
        Self {
            registration,
            password,
            timeout,
            remote: None,
            state: State::Resting,
            trouble: NO_ANSWER,
            last_heard: None,
            next_step: None,
        }
    }

    pub(super) fn awaits_salt(&self) -> bool {
        self.state == State::Salt
    }

    fn send(&self, tag: Tag, field: &[u8], out: &mut Outputs) {
        transmit(None, tag.write(&[&self.registration.id.to_be_bytes(), field]), out);
    }

    fn enter(&mut self, now: Instant, state: State) {
        tracing::debug!(from = ?self.state, to = ?state, "Homebrew login");
        self.state = state;
        self.next_step = Some(now + KEEP_ALIVE);
    }

    fn log_in(&mut self, now: Instant, out: &mut Outputs) {
        self.send(Tag::Login, &[], out);
        self.enter(now, State::Salt);
    }

    fn handle_accepted(&mut self, now: Instant, body: &[u8], out: &mut Outputs) {
        let next = match (self.state, body.get(..4), &self.registration.options) {
            (State::Salt, Some(salt), _) => {
                self.send(Tag::Key, &login_key(salt, &self.password), out);
                State::Key
            }
            (State::Key, ..) => {
                self.send(Tag::Configuration, self.registration.configuration.as_bytes(), out);
                State::Configuration
            }
            (State::Configuration, _, Some(options)) => {
                self.send(Tag::Options, options.as_bytes(), out);
                State::Options
            }
            (State::Configuration | State::Options, ..) => State::LoggedIn,
            _ => return,
        };
        self.enter(now, next);
    }

    fn handle_refused(&mut self, now: Instant, out: &mut Outputs) {
        self.trouble = match self.state {
            State::Resting => return,
            State::Salt => "the master refused our ID; have it allow this link's `repeater_id`",
            State::Key => "the master refused the password; set the same one at both ends",
            State::Configuration | State::Options => {
                "the master refused our configuration; check `callsign` and `options`"
            }
            State::LoggedIn => {
                "the master ended the session; if this lasts, check that it is running"
            }
        };
        match self.state {
            State::LoggedIn => self.log_in(now, out),
            _ => self.enter(now, State::Resting),
        }
    }
}

impl Role for Peer {
    fn open(&mut self, now: Instant, remote: Option<SocketAddr>, out: &mut Outputs) {
        self.remote = remote;
        self.last_heard = Some(now);
        self.log_in(now, out);
    }

    fn handle(
        &mut self,
        now: Instant,
        from: SocketAddr,
        packet: Option<Packet<'_>>,
        out: &mut Outputs,
    ) -> Admission {
        if !self.remote.is_some_and(|remote| same_endpoint(remote, from)) {
            return Admission::Foreign;
        }
        self.last_heard = Some(now);
        match packet {
            Some(Packet { tag: Tag::Accepted, body }) => self.handle_accepted(now, body, out),
            Some(Packet { tag: Tag::Refused | Tag::Closing, .. }) => self.handle_refused(now, out),
            _ => {}
        }
        Admission::From(Station::Master { own_id: self.registration.id })
    }

    fn handle_timeout(&mut self, now: Instant, out: &mut Outputs) {
        if self.next_step.take_if(|at| now >= *at).is_none() {
            return;
        }
        if self.last_heard.is_some_and(|at| now >= at + self.timeout) {
            // Opening the port again looks up the master's name, whose address may have changed.
            out.push_back(LinkOutput::Reopen { reason: NO_ANSWER.to_owned() });
            (self.trouble, self.last_heard) = (NO_ANSWER, Some(now));
            self.enter(now, State::Resting);
        } else if self.state == State::LoggedIn {
            self.send(Tag::Ping, &[], out);
            self.next_step = Some(now + KEEP_ALIVE);
        } else {
            self.log_in(now, out);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.next_step
    }

    fn sign_off(&mut self, out: &mut Outputs) {
        if self.state == State::LoggedIn {
            self.send(Tag::Logout, &[], out);
        }
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        Box::new(Network::new(self.password.clone()))
    }

    fn stations(&self) -> Result<Vec<Station>, String> {
        match self.state {
            State::LoggedIn => Ok(vec![Station::Master { own_id: self.registration.id }]),
            _ => Err(self.trouble.to_owned()),
        }
    }
}
