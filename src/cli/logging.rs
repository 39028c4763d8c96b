//! The log on standard error. A reader that stalls loses lines, and never delays an alert.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;

const WAITING_LINES: usize = 8192;
/// How long a line waits for others. Waking this thread for each costs the loop more than the line.
const GATHERING: Duration = Duration::from_millis(2);
const LONGEST_FLUSH: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Options {
    /// How each line of the log is written
    #[arg(long, value_enum, env = "IWF_LOG_FORMAT", default_value = "text")]
    log_format: Format,
    /// The least important lines to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", env = "IWF_LOG_LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Debug, Default)]
struct Tally {
    waiting: AtomicU64,
    lost: AtomicU64,
}

/// Dropping it waits a moment for the last lines.
pub struct Log(Arc<Tally>);

#[derive(Clone)]
struct Queue(SyncSender<Vec<u8>>, Arc<Tally>);

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.1.waiting.fetch_add(1, Ordering::Relaxed);
        if self.0.try_send(line.to_vec()).is_err() {
            self.1.waiting.fetch_sub(1, Ordering::Relaxed);
            self.1.lost.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start(options: Options) -> io::Result<Log> {
    let (sender, lines) = sync_channel(WAITING_LINES);
    let queue = Queue(sender, Arc::default());
    let (log, tally) = (Log(Arc::clone(&queue.1)), Arc::clone(&queue.1));
    std::thread::Builder::new().name("log".into()).spawn(move || write_lines(&lines, &tally))?;
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(options.log_level)
        .with_target(false)
        .with_writer(move || queue.clone());
    let installed = match options.log_format {
        Format::Text => subscriber.with_ansi(io::stderr().is_terminal()).try_init(),
        Format::Json => subscriber.json().flatten_event(true).try_init(),
    };
    installed.map(|()| log).map_err(io::Error::other)
}

fn write_lines(lines: &Receiver<Vec<u8>>, tally: &Tally) {
    for mut bytes in lines {
        std::thread::sleep(GATHERING);
        let more = lines.try_iter().take(WAITING_LINES).map(|line| bytes.extend(line)).count();
        // There is nowhere else to report a log that cannot be written.
        io::stderr().write_all(&bytes).ok();
        tally.waiting.fetch_sub(1 + more as u64, Ordering::Relaxed);
        let lost = tally.lost.swap(0, Ordering::Relaxed);
        if lost > 0 {
            tracing::warn!("{lost} lines of the log were lost, because it is read too slowly");
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let began = Instant::now();
        while self.0.waiting.load(Ordering::Relaxed) > 0 && began.elapsed() < LONGEST_FLUSH {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_finds_the_queue_full_is_counted_and_does_not_wait() {
        let (sender, lines) = sync_channel(2);
        let mut queue = Queue(sender, Arc::default());
        (0..5).for_each(|n| queue.write_all(&[n]).unwrap());
        assert_eq!(Vec::from_iter(lines.try_iter()), [[0], [1]]);
        assert_eq!(queue.1.lost.load(Ordering::Relaxed), 3);
    }
}
