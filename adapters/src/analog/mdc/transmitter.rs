//! Keys the transmitter, plays one burst, and releases it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::settings::TransmitSettings;
use super::{Packet, burst};
use crate::analog::audio::{Carriage, Writer};
use crate::pacing::{TransmitQueue, failed};
use crate::{Command, LinkOutput, Outcome, Ticket};

/// Ten milliseconds of linear audio at 48 kHz still fit one Ethernet frame.
const MOST_SAMPLES_PER_DATAGRAM: usize = 480;
const DATAGRAMS_PER_SECOND: usize = 50;
/// The channel is left free between bursts, so that radios can be heard.
const GAP: Duration = Duration::from_millis(300);
/// How long after its end our own burst may still come back through a receiver and its buffers.
const ECHO_TIME: Duration = Duration::from_secs(3);

struct Playing {
    ticket: Ticket,
    /// Each with its time.
    writes: VecDeque<(Instant, Vec<u8>)>,
    end: Instant,
}

pub(super) struct Transmitter {
    settings: TransmitSettings,
    rate_hz: u32,
    writer: Writer,
    queue: TransmitQueue,
    playing: Option<Playing>,
    last_end: Option<Instant>,
    /// What was sent lately, and until when it could be heard.
    echoes: Vec<(Packet, Instant)>,
}

/// MDC has no texts, and an alarm needs an ID to go under.
fn packet(command: &Command) -> Option<Packet> {
    match command {
        Command::Acknowledge { unit, .. } => {
            unit.number.0.try_into().ok().map(Packet::acknowledgement)
        }
        Command::Alarm { from, .. } if from.0 != 0 => from.0.try_into().ok().map(Packet::emergency),
        Command::Alarm { .. } | Command::Text { .. } => None,
    }
}

impl Transmitter {
    pub(super) fn new(settings: TransmitSettings, rate_hz: u32, seed: u64) -> Self {
        let writer = Writer::new(settings.carriage, seed);
        let (queue, playing, last_end, echoes) = Default::default();
        Self { settings, rate_hz, writer, queue, playing, last_end, echoes }
    }

    /// Gives the outcome if it is already known.
    pub(super) fn push(&mut self, ticket: Ticket, command: Command) -> Option<LinkOutput> {
        match packet(&command) {
            Some(_) => self.queue.push(ticket, command),
            None => Some(LinkOutput::Done { ticket, outcome: Outcome::Unsupported }),
        }
    }

    /// Our own acknowledgement, heard back, must not pass for another console's.
    pub(super) fn is_echo(&self, now: Instant, heard: Packet) -> bool {
        self.echoes.iter().any(|(sent, until)| *sent == heard && now < *until)
    }

    pub(super) fn advance(&mut self, now: Instant, out: &mut VecDeque<LinkOutput>) {
        if self.playing.is_none()
            && let Some((ticket, command)) = self.queue.pop(now)
            && let Some(packet) = packet(&command)
        {
            self.playing = Some(self.prepare(now, ticket, packet));
            out.push_back(LinkOutput::Key(true));
        }
        let Some(playing) = &mut self.playing else { return };
        while let Some((_, bytes)) = playing.writes.pop_front_if(|(due, _)| *due <= now) {
            out.push_back(LinkOutput::Transmit { to: None, bytes });
        }
        if let Some(Playing { ticket, .. }) = self.playing.take_if(|playing| playing.end <= now) {
            out.extend([
                LinkOutput::Key(false),
                LinkOutput::Done { ticket, outcome: Outcome::Sent },
            ]);
            self.queue.occupy(now, GAP);
        }
    }

    fn samples_in(&self, time: Duration) -> usize {
        (time.as_micros() * u128::from(self.rate_hz) / 1_000_000) as usize
    }

    fn prepare(&mut self, now: Instant, ticket: Ticket, packet: Packet) -> Playing {
        let TransmitSettings { carriage, level, key_delay, key_hang } = self.settings;
        let silence = |time| vec![0; self.samples_in(time)];
        let samples = [silence(key_delay), burst(packet, self.rate_hz, level), silence(key_hang)];
        let (samples, rate_hz) = (samples.concat(), self.rate_hz);
        let time_of = |sample: usize| now + Duration::from_secs(sample as u64) / rate_hz;
        let end = time_of(samples.len());

        let idle = self.last_end.replace(end).map_or(0, |last| self.samples_in(now - last));
        self.writer.pause(idle as u32);
        // A sound card paces itself, and would run dry if it were fed just in time.
        let size = match carriage {
            Carriage::Stream => samples.len(),
            _ => MOST_SAMPLES_PER_DATAGRAM.min(rate_hz as usize / DATAGRAMS_PER_SECOND),
        };
        let writes = samples.chunks(size).enumerate().map(|(index, part)| {
            let bytes = self.writer.write(part);
            (time_of(index * size), bytes)
        });
        let writes = writes.collect();
        self.echoes.retain(|(_, until)| now < *until);
        self.echoes.push((packet, end + ECHO_TIME));
        Playing { ticket, writes, end }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match &self.playing {
            Some(playing) => Some(playing.writes.front().map_or(playing.end, |(due, _)| *due)),
            None => self.queue.deadline(),
        }
    }

    pub(super) fn fail_all(&mut self, reason: &str, out: &mut VecDeque<LinkOutput>) {
        if let Some(playing) = self.playing.take() {
            out.extend([LinkOutput::Key(false), failed(playing.ticket, reason)]);
        }
        out.extend(self.queue.fail_all(reason));
    }
}
