//! Base stations that reach the gateway over UDP: a DMR repeater, and an analog channel as RTP.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use iwf_adapters::analog::mdc::{self, Packet};
use iwf_adapters::dmr::BURST_PERIOD;
use iwf_adapters::dmr::radio::{Call, Radio};
use iwf_adapters::{
    DecodeOptions, Decoder, Direction, FORMATS, Format, RadioEvent, Talkgroup, UnitNumber,
};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep_until};

use super::{FREE_PORT, Fault};

pub const AUDIO_RATE_HZ: u32 = 16_000;
const AUDIO_PERIOD: Duration = Duration::from_millis(20);
const SAMPLES_PER_PACKET: u32 = AUDIO_RATE_HZ / 50;
/// RTP version 2, and a dynamic payload type.
const RTP_START: [u8; 2] = [0x80, 96];
const RTP_SOURCE: u32 = 1;
/// With this many datagrams waiting the channel is busy, and a radio cannot transmit.
const MOST_WAITING: usize = 256;

/// Sends datagrams at the pace of the air, and decodes what the gateway transmits.
pub struct Air {
    socket: UdpSocket,
    decoder: Box<dyn Decoder>,
    period: Duration,
    waiting: VecDeque<Vec<u8>>,
    free_at: Instant,
    heard: VecDeque<RadioEvent>,
}

impl Air {
    async fn bind(format: &Format, period: Duration) -> io::Result<Self> {
        let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: AUDIO_RATE_HZ };
        Ok(Self {
            socket: UdpSocket::bind(FREE_PORT).await?,
            decoder: (format.decoder)(options),
            period,
            waiting: VecDeque::new(),
            free_at: Instant::now(),
            heard: VecDeque::new(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub async fn connect(&self, gateway: SocketAddr) -> io::Result<()> {
        self.socket.connect(gateway).await
    }

    pub fn is_transmitting(&self) -> bool {
        !self.waiting.is_empty()
    }

    fn transmit(&mut self, datagrams: impl IntoIterator<Item = Vec<u8>>) -> Result<(), Fault> {
        if self.waiting.len() >= MOST_WAITING {
            return Err("the channel is busy".into());
        }
        self.waiting.extend(datagrams);
        Ok(())
    }

    pub(super) async fn next(&mut self) -> RadioEvent {
        let mut buffer = [0; 2048];
        loop {
            if let Some(event) = self.heard.pop_front() {
                return event;
            }
            let next = async {
                sleep_until(self.free_at).await;
                self.socket.send(self.waiting.front().map_or(&[], Vec::as_slice)).await
            };
            tokio::select! {
                received = self.socket.recv(&mut buffer) => if let Ok(length) = received {
                    let mut events = Vec::new();
                    self.decoder.feed(None, &buffer[..length], &mut events);
                    self.heard.extend(events);
                },
                // One that cannot be sent is lost, as on the air.
                _ = next, if self.is_transmitting() => {
                    self.waiting.pop_front();
                    self.free_at = Instant::now() + self.period;
                }
            }
        }
    }
}

/// A Homebrew repeater, and the radios in its coverage.
pub struct Repeater {
    pub air: Air,
    radios: HashMap<UnitNumber, Radio>,
}

impl Repeater {
    pub(super) async fn bind() -> Result<Self, Fault> {
        let format = FORMATS.iter().find(|format| format.name == "dmr-homebrew");
        let air = Air::bind(format.ok_or("there is no Homebrew decoder")?, BURST_PERIOD).await?;
        Ok(Self { air, radios: HashMap::new() })
    }

    fn radio(&mut self, unit: UnitNumber) -> &mut Radio {
        self.radios.entry(unit).or_insert_with(|| Radio::new(unit))
    }

    pub fn alarm(&mut self, unit: UnitNumber, talkgroup: Talkgroup) -> Result<(), Fault> {
        let datagram = self.radio(unit).alarm(talkgroup);
        self.air.transmit([datagram])
    }

    pub fn call(&mut self, unit: UnitNumber, call: &Call) -> Result<(), Fault> {
        let datagrams = self.radio(unit).call(call);
        self.air.transmit(datagrams)
    }
}

/// A receiver's audio, as 16-bit samples in RTP.
pub struct AudioChannel {
    pub air: Air,
    packets_sent: u32,
}

impl AudioChannel {
    pub(super) async fn bind() -> io::Result<Self> {
        Ok(Self { air: Air::bind(&mdc::FORMAT, AUDIO_PERIOD).await?, packets_sent: 0 })
    }

    pub fn emergency(&mut self, unit: u16) -> Result<(), Fault> {
        let audio = mdc::burst(Packet::emergency(unit), AUDIO_RATE_HZ, 0.3);
        let packet = |samples: &[i16]| {
            self.packets_sent = self.packets_sent.wrapping_add(1);
            let timestamp = self.packets_sent.wrapping_mul(SAMPLES_PER_PACKET);
            let mut packet = [RTP_START, (self.packets_sent as u16).to_be_bytes()].concat();
            packet.extend([timestamp, RTP_SOURCE].map(u32::to_be_bytes).as_flattened());
            packet.extend(samples.iter().flat_map(|sample| sample.to_be_bytes()));
            packet
        };
        self.air.transmit(audio.chunks(SAMPLES_PER_PACKET as usize).map(packet))
    }
}
