//! Puts commands on the slots of each station, no faster than the air carries them.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use super::packet::{Dmrd, FrameType};
use super::role::Station;
use crate::dmr::network::{Outputs, transmit};
use crate::dmr::recent::Recent;
use crate::dmr::slot::Envelope;
use crate::dmr::{BURST_PERIOD, DataType, Encoder};
use crate::pacing::{TransmitQueue, failed};
use crate::{Channel, Command, Destination, LinkOutput, Outcome, Talkgroup, Ticket};

/// The talkgroups whose slot is a setting.
pub(super) type FixedSlots = BTreeMap<Talkgroup, u8>;

pub(super) struct Sender {
    encoder: Encoder,
    /// For a talkgroup that has not been heard.
    home: Channel,
    fixed_slots: FixedSlots,
    /// Where each talkgroup was last heard: at one site, and at any.
    talkgroups: Recent<(Option<u32>, Talkgroup), Channel>,
    lanes: BTreeMap<(Station, u8), Lane>,
    /// One for each command in the lanes.
    jobs: BTreeMap<Ticket, Job>,
    last_stream: u32,
}

/// A command has a copy for each station, and one outcome.
struct Job {
    copies: BTreeMap<Station, Channel>,
    any_sent: bool,
}

/// One slot of one station.
#[derive(Default)]
struct Lane {
    queue: TransmitQueue,
    sending: Option<Sending>,
    next_burst_at: Option<Instant>,
}

struct Sending {
    ticket: Ticket,
    to: Option<SocketAddr>,
    datagrams: VecDeque<Vec<u8>>,
}

impl Lane {
    fn deadline(&self) -> Option<Instant> {
        if self.sending.is_some() { self.next_burst_at } else { self.queue.deadline() }
    }
}

impl Sender {
    pub(super) fn new(
        encoder: Encoder,
        home: Channel,
        fixed_slots: FixedSlots,
        first_stream: u32,
    ) -> Self {
        Self {
            encoder,
            home,
            fixed_slots,
            talkgroups: Recent::default(),
            lanes: BTreeMap::new(),
            jobs: BTreeMap::new(),
            last_stream: first_stream,
        }
    }

    pub(super) fn note_talkgroup(&mut self, talkgroup: Talkgroup, channel: Channel) {
        for site in [Some(channel.site), None] {
            self.talkgroups.insert((site, talkgroup), channel);
        }
    }

    pub(super) fn note_burst(&mut self, now: Instant, station: Station, heard: &Dmrd) {
        let in_call = matches!(
            heard.frame_type,
            FrameType::Voice(_)
                | FrameType::Data(DataType::VOICE_HEADER | DataType::PRIVACY_HEADER)
        );
        let lane = self.lanes.entry((station, heard.slot)).or_default();
        // A repeater discards what the network sends while a radio talks on the slot.
        if in_call { lane.queue.note_speech(now) } else { lane.queue.note_end_of_speech(now) }
    }

    pub(super) fn supports(&self, command: &Command) -> bool {
        self.encoder.supports(command)
    }

    pub(super) fn push(
        &mut self,
        ticket: Ticket,
        command: &Command,
        stations: &[Station],
        out: &mut Outputs,
    ) {
        let mut copies = BTreeMap::new();
        let mut refusal = None;
        for station in stations {
            let Some(channel) = self.channel(*station, command) else { continue };
            let lane = self.lanes.entry((*station, channel.slot)).or_default();
            refusal = lane.queue.push(ticket, command.clone());
            if refusal.is_none() {
                copies.insert(*station, channel);
            }
        }
        if copies.is_empty() {
            let absent = || failed(ticket, "the repeater that heard the radio is not logged in");
            out.push_back(refusal.unwrap_or_else(absent));
        } else {
            self.jobs.insert(ticket, Job { copies, any_sent: false });
        }
    }

    /// Where `station` is to transmit `command`, if at all.
    fn channel(&self, station: Station, command: &Command) -> Option<Channel> {
        match *command {
            Command::Acknowledge { channel, .. }
            | Command::Text { to: Destination::Unit(_, channel), .. } => match channel.slot {
                1 | 2 => station.site().is_none_or(|site| site == channel.site).then_some(channel),
                _ => Some(self.home),
            },
            Command::Alarm { talkgroup, .. }
            | Command::Text { to: Destination::Group(talkgroup), .. } => {
                let heard_at = |site| self.talkgroups.get(&(site, talkgroup?)).copied();
                let known =
                    heard_at(station.site()).or_else(|| heard_at(None)).unwrap_or(self.home);
                let fixed = talkgroup.and_then(|talkgroup| self.fixed_slots.get(&talkgroup));
                Some(Channel { slot: fixed.copied().unwrap_or(known.slot), ..known })
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.lanes.values().filter_map(Lane::deadline).min()
    }

    pub(super) fn send_due(&mut self, now: Instant, out: &mut Outputs) {
        if self.jobs.is_empty() {
            return;
        }
        let mut lanes = std::mem::take(&mut self.lanes);
        for ((station, _), lane) in &mut lanes {
            if lane.sending.is_none()
                && let Some((ticket, command)) = lane.queue.pop(now)
            {
                lane.sending = self.prepare(*station, ticket, &command);
            }
            let due = lane.next_burst_at.is_none_or(|at| now >= at);
            let Some(sending) = lane.sending.as_mut().filter(|_| due) else { continue };
            if let Some(datagram) = sending.datagrams.pop_front() {
                transmit(sending.to, datagram, out);
            }
            if let Some(sent) = lane.sending.take_if(|sending| sending.datagrams.is_empty()) {
                self.finish_copy(sent.ticket, *station, out);
            }
            lane.next_burst_at = Some(now + BURST_PERIOD);
            lane.queue.occupy(now, BURST_PERIOD);
        }
        self.lanes = lanes;
    }

    fn prepare(&mut self, station: Station, ticket: Ticket, command: &Command) -> Option<Sending> {
        let channel = *self.jobs.get(&ticket)?.copies.get(&station)?;
        let transmission = self.encoder.encode(command, channel.access_code as u8 & 0xF)?;
        let (repeater, to) = station.route(channel.site);
        let datagrams =
            transmission.bursts.into_iter().zip(0..).map(|((kind, burst), sequence)| {
                // Each CSBK is a stream of its own; a data header shares one with its blocks.
                self.last_stream =
                    self.last_stream.wrapping_add((kind != DataType::RATE_HALF).into());
                let envelope =
                    Envelope { addresses: transmission.addresses, stream: self.last_stream };
                let frame_type = FrameType::Data(kind);
                Dmrd { sequence, envelope, repeater, slot: channel.slot, frame_type, burst }.write()
            });
        Some(Sending { ticket, to, datagrams: datagrams.collect() })
    }

    fn finish_copy(&mut self, ticket: Ticket, station: Station, out: &mut Outputs) {
        let Some(job) = self.jobs.get_mut(&ticket) else { return };
        job.any_sent = true;
        job.copies.remove(&station);
        if job.copies.is_empty() {
            self.jobs.remove(&ticket);
            out.push_back(LinkOutput::Done { ticket, outcome: Outcome::Sent });
        }
    }

    /// Drops what waits for any station but these.
    pub(super) fn keep_only(&mut self, stations: &[Station], reason: &str, out: &mut Outputs) {
        let is_kept = |station: &Station| stations.binary_search(station).is_ok();
        if self.lanes.extract_if(.., |(station, _), _| !is_kept(station)).count() == 0 {
            return;
        }
        let ended = self.jobs.extract_if(.., |_, job| {
            job.copies.retain(|station, _| is_kept(station));
            job.copies.is_empty()
        });
        out.extend(ended.map(|(ticket, job)| match job.any_sent {
            true => LinkOutput::Done { ticket, outcome: Outcome::Sent },
            false => failed(ticket, reason),
        }));
    }
}
