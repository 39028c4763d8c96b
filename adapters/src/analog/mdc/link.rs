//! A live link to the audio of a base radio.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Packet;
use super::demodulator::Demodulator;
use super::settings::MdcSettings;
use super::transmitter::Transmitter;
use crate::analog::audio::{Audio, Carriage, Codec, Depacketizer, PcmReader, TraceAudio, Writer};
use crate::pacing::failed;
use crate::stand_in::Writes;
use crate::{Command, Counters, EventKind, Health, Link, LinkOutput, Outcome, StandIn, Ticket};

/// Audio that stops for this long may have been cut by a squelch, just after a burst.
const PAUSE: Duration = Duration::from_millis(100);

const CLOSED: &str = "the audio port is not open; check `pipe`, `command` or `listen`";
const SILENT: &str = "no audio arrives; check its source and `encoding`, or set squelched = true \
    if it stops while the channel is idle";

pub(super) struct MdcLink {
    settings: MdcSettings,
    is_open: bool,
    remote: Option<SocketAddr>,
    pcm: PcmReader,
    rtp: Depacketizer,
    demodulator: Demodulator,
    transmitter: Option<Transmitter>,
    /// Whether audio has come since the port opened or fell silent.
    has_audio: bool,
    silent_at: Option<Instant>,
    paused_at: Option<Instant>,
    foreign: u64,
    outputs: VecDeque<LinkOutput>,
}

impl MdcLink {
    pub(super) fn new(settings: MdcSettings, seed: u64) -> Self {
        // A link set to G.711 knows no dynamic type, and type 0 is never taken for linear.
        let linear_type = match settings.carriage {
            Carriage::Rtp(Codec::L16 { payload_type }) => payload_type,
            _ => 0,
        };
        Self {
            settings,
            is_open: false,
            remote: None,
            pcm: PcmReader::default(),
            rtp: Depacketizer::new(settings.rate_hz, Some(linear_type)),
            demodulator: Demodulator::new(),
            transmitter: settings.transmit.map(|it| Transmitter::new(it, settings.rate_hz, seed)),
            has_audio: false,
            silent_at: None,
            paused_at: None,
            foreign: 0,
            outputs: VecDeque::new(),
        }
    }

    /// Only the host counts, because many senders of audio use a new port each time.
    fn admits(&mut self, from: SocketAddr) -> bool {
        let host = from.ip().to_canonical();
        let is_remote = self.remote.is_some_and(|remote| remote.ip().to_canonical() == host);
        self.foreign += u64::from(!is_remote);
        if !is_remote && self.foreign.is_power_of_two() {
            tracing::warn!(%from, count = self.foreign, "dropped audio that is not from `remote`");
        }
        is_remote
    }

    fn audio(&mut self, bytes: &[u8]) -> Option<Audio> {
        let samples = match self.settings.carriage {
            Carriage::Rtp(_) => return self.rtp.read(bytes),
            Carriage::Datagrams => PcmReader::default().read(bytes),
            Carriage::Stream => self.pcm.read(bytes),
        };
        Some(Audio { rate_hz: self.settings.rate_hz, samples })
    }

    fn report(&mut self, now: Instant, packets: Vec<Packet>) {
        let is_echo = |packet| self.transmitter.as_ref().is_some_and(|it| it.is_echo(now, packet));
        let events =
            packets.into_iter().filter(|packet| !is_echo(*packet)).filter_map(Packet::event);
        let heard = events.filter(|event| {
            Some(event.unit.number) != self.settings.unit_id
                || matches!(event.kind, EventKind::Acknowledgement { .. })
        });
        self.outputs.extend(heard.map(LinkOutput::Event));
    }

    /// Tries a burst as it stands. If that fails, the rest of it may only be late.
    fn read_unfinished_burst(&mut self, now: Instant) {
        let mut finished = self.demodulator.clone();
        let packets = finished.finish();
        if !packets.is_empty() {
            self.demodulator = finished;
            self.report(now, packets);
        }
    }

    fn fail_all(&mut self, reason: &str) {
        if let Some(transmitter) = &mut self.transmitter {
            transmitter.fail_all(reason, &mut self.outputs);
        }
    }
}

impl Link for MdcLink {
    fn handle_opened(&mut self, now: Instant, remote: Option<SocketAddr>) {
        (self.is_open, self.remote) = (true, remote);
        self.silent_at = self.settings.timeout.map(|timeout| now + timeout);
    }

    fn handle_closed(&mut self, now: Instant) {
        let packets = self.demodulator.finish();
        self.report(now, packets);
        (self.is_open, self.has_audio, self.pcm, self.silent_at, self.paused_at) =
            Default::default();
        self.fail_all(CLOSED);
    }

    fn handle_input(&mut self, now: Instant, from: Option<SocketAddr>, bytes: &[u8]) {
        if from.is_some_and(|from| !self.admits(from)) {
            return;
        }
        let Some(audio) = self.audio(bytes) else { return };
        let packets = self.demodulator.read(&audio);
        self.report(now, packets);
        self.has_audio = true;
        self.silent_at = self.settings.timeout.map(|timeout| now + timeout);
        self.paused_at = self.demodulator.is_in_burst().then_some(now + PAUSE);
    }

    fn handle_command(&mut self, now: Instant, ticket: Ticket, command: Command) {
        match &mut self.transmitter {
            None => {
                self.outputs.push_back(LinkOutput::Done { ticket, outcome: Outcome::Unsupported })
            }
            Some(_) if !self.is_open => self.outputs.push_back(failed(ticket, CLOSED)),
            Some(transmitter) => {
                self.outputs.extend(transmitter.push(ticket, command));
                transmitter.advance(now, &mut self.outputs);
            }
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.paused_at.take_if(|at| *at <= now).is_some() {
            self.read_unfinished_burst(now);
        }
        if self.silent_at.take_if(|at| *at <= now).is_some() {
            // Whoever writes next starts with a whole sample.
            (self.has_audio, self.pcm) = Default::default();
            if self.settings.is_program {
                self.outputs.push_back(LinkOutput::Reopen { reason: SILENT.to_owned() });
            }
        }
        if let Some(transmitter) = &mut self.transmitter {
            transmitter.advance(now, &mut self.outputs);
        }
    }

    fn handle_shutdown(&mut self, _now: Instant) {
        self.fail_all("the gateway is stopping");
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        let transmit = self.transmitter.as_ref().and_then(Transmitter::deadline);
        [self.paused_at, self.silent_at, transmit].into_iter().flatten().min()
    }

    fn health(&self) -> Health {
        match self.is_open {
            false => Health::Down(CLOSED.to_owned()),
            true if !self.has_audio && self.settings.timeout.is_some() => {
                Health::Down(SILENT.to_owned())
            }
            true => self.demodulator.hearing.health(),
        }
    }

    fn counters(&self) -> Counters {
        Counters { foreign: self.foreign, ..self.demodulator.counters }
    }

    fn stand_in(&self) -> Box<dyn StandIn> {
        let writer = Writer::new(self.settings.carriage, 0);
        Box::new(Transcoder { audio: TraceAudio::new(self.settings.rate_hz), writer })
    }
}

/// Plays a trace's audio in the form that the link takes, whichever it was recorded in.
struct Transcoder {
    audio: TraceAudio,
    writer: Writer,
}

impl StandIn for Transcoder {
    fn play(&mut self, _now: Instant, piece: &[u8], out: &mut Writes) -> bool {
        const SAMPLES_PER_WRITE: usize = 4096;
        for audio in self.audio.read(piece) {
            out.extend(audio.samples.chunks(SAMPLES_PER_WRITE).map(|part| self.writer.write(part)));
        }
        true
    }
}
