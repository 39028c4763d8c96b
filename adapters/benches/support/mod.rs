//! What the benchmarks share.

use std::error::Error;
use std::fs;
use std::time::Duration;

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Unlike the clock, it does not count the time that other programs had.
pub fn processor_time() -> Result<Duration> {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?))
}
