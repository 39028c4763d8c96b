//! A live link to a station.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::frame::{self, Frame, OWN_ADDRESS, STATION_ADDRESS, control};
use super::records::{self, Records};
use crate::framing::Framer;
use crate::p25::{Encoder, Rules};
use crate::pacing::{TransmitQueue, failed};
use crate::{Command, Counters, Health, Link, LinkOutput, Outcome, Ticket};

const TICK: Duration = Duration::from_secs(1);
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// For the four records at 9600 bit/s, and for the station to key up and send the block.
const AIR_TIME: Duration = Duration::from_millis(200);
/// A station that starts the link this many times in a row does not hear the answers.
const UNHEARD_AT_STARTS: u8 = 3;

const CLOSED: &str = "the connection to the station is not open";
const TUNNEL_SILENT: &str = "nothing comes through the tunnel; check the router's `stun route` and its cable to the station";
const ADAPTER_SILENT: &str = "the V.24 adapter does not answer; check `device`, or set timeout = \
                              \"0s\" if its firmware is too old to report its status";
const STATION_SILENT: &str =
    "the V.24 adapter does not hear the station; check the cable and the station's V.24 settings";
const UNHEARD: &str = "the station keeps starting its link, so it does not hear the gateway; check \
                       the cable's transmit and clock lines";

#[derive(Debug, Clone, Copy)]
pub(super) struct Setup {
    pub(super) has_adapter: bool,
    pub(super) is_serial: bool,
    pub(super) timeout: Option<Duration>,
    pub(super) site: u8,
    pub(super) rt_rt: bool,
}

/// What is known since the port opened.
#[derive(Debug)]
struct Session {
    /// Set once a STUN frame has come, also where the adapter was expected.
    stun_group: Option<u8>,
    /// When anything last came, or the port opened.
    active_at: Instant,
    adapter_has_answered: bool,
    adapter_reports_station: bool,
    station_heard_at: Option<Instant>,
    starts_in_a_row: u8,
    next_tick: Instant,
    next_keep_alive: Instant,
}

pub(super) struct V24Link {
    setup: Setup,
    session: Option<Session>,
    framer: Framer,
    records: Records,
    encoder: Encoder,
    queue: TransmitQueue,
    outputs: VecDeque<LinkOutput>,
}

impl V24Link {
    pub(super) fn new(setup: Setup, rules: Rules, encoder: Encoder) -> Self {
        let (framer, records) = (Framer::new(frame::recognise), Records::new(rules));
        let (queue, outputs) = Default::default();
        Self { setup, session: None, framer, records, encoder, queue, outputs }
    }

    /// Why nothing can be transmitted.
    fn fault(&self) -> Option<&'static str> {
        let Some(session) = &self.session else { return Some(CLOSED) };
        let is_adapter = self.setup.has_adapter && session.stun_group.is_none();
        match (session.station_heard_at, is_adapter) {
            _ if session.starts_in_a_row >= UNHEARD_AT_STARTS => Some(UNHEARD),
            (Some(_), _) => None,
            (None, false) => Some(TUNNEL_SILENT),
            (None, true) if session.adapter_has_answered => Some(STATION_SILENT),
            (None, true) => self.setup.timeout.and(Some(ADAPTER_SILENT)),
        }
    }

    fn transmit(&mut self, bytes: Vec<u8>) {
        self.outputs.push_back(LinkOutput::Transmit { to: None, bytes });
    }

    fn receive(&mut self, now: Instant, frames: Vec<Vec<u8>>) {
        for bytes in &frames {
            let frame = Frame::read(bytes);
            self.note(now, frame);
            frame.record().into_iter().for_each(|record| self.records.receive(record));
        }
        let receiver = &mut self.records.receiver;
        if std::mem::take(&mut receiver.heard_speech) {
            self.queue.note_speech(now);
        }
        let events = receiver.events.drain(..).filter(|event| !self.encoder.is_echo(now, event));
        self.outputs.extend(events.map(LinkOutput::Event));
    }

    /// Learns the state of the link from a frame, and answers the station's start-up.
    fn note(&mut self, now: Instant, frame: Frame) {
        let Some(session) = &mut self.session else { return };
        session.active_at = now;
        match frame {
            Frame::Stun { group, control, .. } => {
                (session.stun_group, session.station_heard_at) = (Some(group), Some(now));
                let starts = session.starts_in_a_row.saturating_add(1);
                session.starts_in_a_row = if control == control::SABM { starts } else { 0 };
                if control == control::SABM {
                    self.transmit(frame::stun(group, STATION_ADDRESS, control::UA, &[]));
                } else if control == control::XID {
                    let identity = [0x01, 2 * self.setup.site + 1, 0xC2, 0, 0, 0, 0, 0xFF];
                    self.transmit(frame::stun(group, OWN_ADDRESS, control::XID, &identity));
                }
            }
            Frame::AdapterRecord(_) => session.station_heard_at = Some(now),
            Frame::AdapterStatus { station_is_connected } => {
                // Not all firmware sets the flag, so its absence alone does not outweigh traffic.
                if station_is_connected || session.adapter_reports_station {
                    session.station_heard_at = station_is_connected.then_some(now);
                }
                session.adapter_reports_station = station_is_connected;
                session.adapter_has_answered = true;
            }
            Frame::Other => {}
        }
    }

    fn tick(&mut self, now: Instant) {
        let frames = self.framer.tick();
        self.receive(now, frames);
        let Some(session) = &mut self.session else { return };
        session.next_tick = now + TICK;
        let is_old = |at: &Instant| self.setup.timeout.is_some_and(|timeout| now >= *at + timeout);
        session.station_heard_at.take_if(|at| is_old(at));
        if is_old(&session.active_at) {
            session.adapter_has_answered = false;
            let reason = self.fault().unwrap_or(CLOSED).to_owned();
            self.outputs.extend(self.queue.fail_all(&reason));
            self.session = None;
            return self.outputs.push_back(LinkOutput::Reopen { reason });
        }
        match session.stun_group {
            Some(group) if now >= session.next_keep_alive => {
                session.next_keep_alive = now + KEEP_ALIVE;
                self.transmit(frame::stun(group, OWN_ADDRESS, control::RR, &[]));
            }
            None if self.setup.has_adapter => self.transmit(frame::ADAPTER_POLL.into()),
            _ => {}
        }
    }

    /// Fails what can no longer be sent, and sends what is due.
    fn settle(&mut self, now: Instant) {
        if let Some(reason) = self.fault() {
            return self.outputs.extend(self.queue.fail_all(reason));
        }
        let Some((ticket, command)) = self.queue.pop(now) else { return };
        self.queue.occupy(now, AIR_TIME);
        let block = self.encoder.encode(now, &command);
        let group = self.session.as_ref().and_then(|session| session.stun_group);
        let rt_rt = self.setup.rt_rt;
        for record in block.iter().flat_map(|block| records::transmission(block, rt_rt)) {
            self.transmit(match group {
                Some(group) => frame::stun(group, STATION_ADDRESS, control::UI, &record),
                None => frame::adapter_record(&record),
            });
        }
        let outcome = block.map_or(Outcome::Unsupported, |_| Outcome::Sent);
        self.outputs.push_back(LinkOutput::Done { ticket, outcome });
    }
}

impl Link for V24Link {
    fn handle_opened(&mut self, now: Instant, _remote: Option<SocketAddr>) {
        self.framer.restart();
        self.session = Some(Session {
            stun_group: None,
            active_at: now,
            adapter_has_answered: false,
            adapter_reports_station: false,
            station_heard_at: None,
            starts_in_a_row: 0,
            next_tick: now + TICK,
            next_keep_alive: now + KEEP_ALIVE,
        });
        // Over TCP, a router gets the chance to speak first.
        if self.setup.is_serial {
            self.tick(now);
        }
    }

    fn handle_closed(&mut self, now: Instant) {
        let frames = self.framer.flush();
        self.session = None;
        self.receive(now, frames);
        self.settle(now);
    }

    fn handle_input(&mut self, now: Instant, _from: Option<SocketAddr>, bytes: &[u8]) {
        let frames = self.framer.push(bytes);
        self.receive(now, frames);
        self.settle(now);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        let refusal = match self.fault() {
            _ if !self.encoder.supports(&command) => {
                Some(LinkOutput::Done { ticket, outcome: Outcome::Unsupported })
            }
            Some(reason) => Some(failed(ticket, reason)),
            None => self.queue.push(ticket, command),
        };
        self.outputs.extend(refusal);
        self.settle(now);
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.session.as_ref().is_some_and(|session| now >= session.next_tick) {
            self.tick(now);
        }
        self.settle(now);
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        let next_tick = self.session.as_ref()?.next_tick;
        Some(self.queue.deadline().map_or(next_tick, |due| due.min(next_tick)))
    }

    fn health(&self) -> Health {
        let hearing = self.records.receiver.hearing;
        self.fault().map_or_else(|| hearing.health(), |reason| Health::Down(reason.to_owned()))
    }

    fn counters(&self) -> Counters {
        self.framer.counters() + self.records.receiver.counters
    }
}
