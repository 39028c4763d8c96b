//! The MDC-1200 demodulator's speed, its false alarms in noise, and its sensitivity.
//!
//! `cargo bench -p iwf-adapters --bench mdc`

mod support;

use std::f64::consts::TAU;
use std::time::Duration;

use fastrand::Rng;
use iwf_adapters::analog::mdc::{FORMAT, Packet, burst};
use iwf_adapters::{DecodeOptions, Decoder, Direction, EventKind, RadioEvent};

use self::support::{Result, processor_time};

const TARGET: f64 = 100.0;
const RATES_HZ: [u32; 2] = [8000, 48_000];
const HOUR_S: u32 = 3600;
const BURSTS: u16 = 1000;
/// The noise is white, and its power is stated within a voice channel's width.
const NOISE_BANDWIDTH_HZ: f64 = 3000.0;
/// Leaves the strongest noise room not to clip.
const LEVEL: f64 = 0.05;

struct Channel {
    rate_hz: u32,
    decoder: Box<dyn Decoder>,
    random: Rng,
    events: Vec<RadioEvent>,
    played: Duration,
    used: Duration,
}

impl Channel {
    fn new(rate_hz: u32) -> Self {
        let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: rate_hz };
        let (decoder, random) = ((FORMAT.decoder)(options), Rng::with_seed(1));
        let (events, played, used) = Default::default();
        Self { rate_hz, decoder, random, events, played, used }
    }

    /// Adds Gaussian noise, and times the decoder alone, on reads of 20 ms.
    fn play(&mut self, samples: &[i16], snr_db: f64) -> Result<()> {
        let signal_power = (LEVEL * f64::from(i16::MAX)).powi(2) / 2.0;
        let widths = f64::from(self.rate_hz) / 2.0 / NOISE_BANDWIDTH_HZ;
        let deviation = (signal_power * widths / 10_f64.powf(snr_db / 10.0)).sqrt();
        let noisy = samples.iter().flat_map(|sample| {
            let (radius, angle) = (1.0 - self.random.f64(), self.random.f64());
            let noise = deviation * (-2.0 * radius.ln()).sqrt() * (TAU * angle).cos();
            ((f64::from(*sample) + noise) as i16).to_le_bytes()
        });
        let bytes: Vec<u8> = noisy.collect();
        let start = processor_time()?;
        for read in bytes.chunks(self.rate_hz as usize / 50 * 2) {
            self.decoder.feed(None, read, &mut self.events);
        }
        self.used += processor_time()? - start;
        self.played += Duration::from_secs(samples.len() as u64) / self.rate_hz;
        Ok(())
    }

    fn speed(&self) -> f64 {
        self.played.div_duration_f64(self.used)
    }
}

fn hour_of_noise(rate_hz: u32) -> Result<Channel> {
    let (mut channel, minute) = (Channel::new(rate_hz), vec![0; rate_hz as usize * 60]);
    (0..HOUR_S / 60).try_for_each(|_| channel.play(&minute, 0.0))?;
    Ok(channel)
}

/// One burst from each unit, with a pause of up to 50 ms after it. Even units send an emergency.
fn bursts(rate_hz: u32, snr_db: f64) -> Result<Channel> {
    let (mut channel, mut samples) = (Channel::new(rate_hz), Vec::new());
    for unit in 0..BURSTS {
        let packet = Packet { op: (unit % 2) as u8, ..Packet::emergency(unit) };
        samples.extend(burst(packet, rate_hz, LEVEL));
        samples.extend(vec![0; channel.random.usize(..rate_hz as usize / 20)]);
    }
    channel.play(&samples, snr_db)?;
    channel.decoder.finish(&mut channel.events);
    Ok(channel)
}

fn was_sent(event: &RadioEvent) -> bool {
    let unit = event.unit.number.0;
    let is_right_kind = match event.kind {
        EventKind::Emergency { .. } => unit.is_multiple_of(2),
        EventKind::Call => !unit.is_multiple_of(2),
        _ => false,
    };
    is_right_kind && unit < BURSTS.into()
}

fn main() -> Result<()> {
    let mut failures = Vec::new();
    for rate_hz in RATES_HZ {
        let (noise, busy) = (hour_of_noise(rate_hz)?, bursts(rate_hz, 10.0)?);
        println!(
            "{rate_hz} Hz: {:.0}x real time on noise, {:.0}x on bursts; an hour of noise gave {} \
             syncs and {} events",
            noise.speed(),
            busy.speed(),
            noise.decoder.counters().frames,
            noise.events.len(),
        );
        failures.extend((noise.speed().min(busy.speed()) < TARGET).then_some("too slow"));
        failures.extend((!noise.events.is_empty()).then_some("noise gave an event"));
    }
    for snr_db in [-6.0, -4.0, -3.0, -2.0, -1.0, 0.0, 2.0, 4.0, 10.0] {
        print!("SNR {snr_db:3} dB:");
        for rate_hz in RATES_HZ {
            let events = bursts(rate_hz, snr_db)?.events;
            let read = events.iter().filter(|event| was_sent(event)).count();
            print!("  {read:4} of {BURSTS} read and {} wrong at {rate_hz} Hz", events.len() - read);
            failures.extend((read < events.len()).then_some("a burst was misread"));
        }
        println!();
    }
    if failures.is_empty() { Ok(()) } else { Err(failures.join("; ").into()) }
}
