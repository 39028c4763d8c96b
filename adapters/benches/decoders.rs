//! How many times faster than a full channel each digital decoder is, by processor time.
//!
//! `IWF_CORPUS=DIRECTORY cargo bench -p iwf-adapters --bench decoders`

mod support;

use std::fs;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Duration;

use iwf_adapters::dmr::BURST_PERIOD;
use iwf_adapters::trace::{Item, Trace, TraceOptions};
use iwf_adapters::{DecodeOptions, Direction, FORMATS, Format, Framing};
use serde::Deserialize;

use self::support::{Result, processor_time};

const TARGET: f64 = 1000.0;
const MEASURED_FOR: Duration = Duration::from_millis(500);
/// 9600 bit/s: P25 on the air, and no less than the serial links carry.
const BYTES_PER_SECOND: u32 = 1200;
/// A serial port gives a stream a few bytes at a time.
const BYTES_PER_READ: usize = 32;
const OPTIONS: DecodeOptions = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: 8000 };

type Pieces = Vec<Vec<u8>>;

#[derive(Deserialize)]
struct Entry {
    file: PathBuf,
    format: String,
}

fn main() -> Result<()> {
    let corpus = std::env::var_os("IWF_CORPUS").ok_or("set IWF_CORPUS to the traces' folder")?;
    let traces = Path::new(&corpus).join("traces");
    let index: Vec<Entry> = serde_json::from_slice(&fs::read(traces.join("index.json"))?)?;
    let mut slow = Vec::new();
    println!("{:18} {:>7} {:>10} {:>10}", "format", "events", "as it is", "damaged");
    for format in FORMATS.iter().filter(|format| format.framing != Framing::Audio) {
        let mut pieces = Pieces::new();
        for entry in index.iter().filter(|entry| entry.format == format.name) {
            pieces.extend(read(&traces.join(&entry.file), *format)?);
        }
        let events = decode(*format, &pieces);
        if events == 0 {
            return Err(format!("no trace of {} gives an event", format.name).into());
        }
        let (clean, damaged) = (speed(*format, &pieces)?, speed(*format, &damage(pieces))?);
        println!("{:18} {events:7} {clean:9.0}x {damaged:9.0}x", format.name);
        slow.extend((clean.min(damaged) < TARGET).then_some(format.name));
    }
    if slow.is_empty() { Ok(()) } else { Err(format!("under {TARGET}x: {slow:?}").into()) }
}

fn read(path: &Path, format: Format) -> Result<Pieces> {
    let options = TraceOptions { format, decode: OPTIONS, port: None };
    let size = if format.framing == Framing::Stream { BYTES_PER_READ } else { usize::MAX };
    let mut pieces = Pieces::new();
    for item in Trace::open(fs::File::open(path)?, options)? {
        if let Item::Piece(piece) = item? {
            pieces.extend(piece.bytes.chunks(size).map(<[u8]>::to_vec));
        }
    }
    Ok(pieces)
}

/// One bit in a hundred is wrong, so that error correction has work to do.
fn damage(mut pieces: Pieces) -> Pieces {
    let mut random = fastrand::Rng::with_seed(1);
    for byte in pieces.iter_mut().flatten() {
        *byte ^= (0..8).fold(0, |errors, bit| errors | u8::from(random.u8(..100) == 0) << bit);
    }
    pieces
}

/// Gives the number of events.
fn decode(format: Format, pieces: &Pieces) -> usize {
    let (mut decoder, mut events) = ((format.decoder)(OPTIONS), Vec::new());
    for piece in pieces {
        decoder.feed(None, black_box(piece), &mut events);
    }
    decoder.finish(&mut events);
    black_box(events).len()
}

fn speed(format: Format, pieces: &Pieces) -> Result<f64> {
    let real_time = match format.name.starts_with("dmr-") {
        // Both slots are busy.
        true => BURST_PERIOD / 2 * u32::try_from(pieces.len())?,
        false => Duration::from_secs(pieces.concat().len() as u64) / BYTES_PER_SECOND,
    };
    let (start, mut rounds) = (processor_time()?, 0);
    loop {
        (0..100).for_each(|_| _ = decode(format, pieces));
        rounds += 100;
        let used = processor_time()? - start;
        if used >= MEASURED_FOR {
            return Ok((real_time * rounds).div_duration_f64(used));
        }
    }
}
