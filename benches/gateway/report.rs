//! Prints figures, and counts the targets that are met and missed.

use std::process::ExitCode;
use std::time::Duration;

#[derive(Default)]
pub struct Report {
    met: usize,
    missed: usize,
}

fn row(what: &str, value: f64, unit: &str) -> String {
    format!("  {what:<52}{value:>9.1} {unit:<2}")
}

impl Report {
    pub fn figure(&self, what: &str, value: f64, unit: &str) {
        println!("{}", row(what, value, unit));
    }

    /// A figure and its ratio to another, which may have a greatest value.
    pub fn ratio(&mut self, what: &str, value: f64, unit: &str, base: f64, most: Option<f64>) {
        let line = format!("{}  ratio {:5.2}", row(what, value, unit), value / base);
        match most {
            Some(most) => self.judge(&format!("{line}, target {most}"), value / base <= most),
            None => println!("{line}"),
        }
    }

    pub fn at_most(&mut self, what: &str, value: f64, unit: &str, most: f64) {
        self.judge(&format!("{}  target {most}", row(what, value, unit)), value <= most);
    }

    pub fn check(&mut self, what: &str, is_met: bool) {
        self.judge(&format!("  {what}"), is_met);
    }

    fn judge(&mut self, line: &str, is_met: bool) {
        println!("{line}: {}", if is_met { "met" } else { "MISSED" });
        *(if is_met { &mut self.met } else { &mut self.missed }) += 1;
    }

    pub fn finish(self) -> ExitCode {
        println!("\n{} targets met, {} missed", self.met, self.missed);
        ExitCode::from(u8::from(self.missed > 0))
    }
}

/// In microseconds, by nearest rank.
pub fn percentile(samples: &[Duration], percent: usize) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable();
    let rank = (sorted.len() * percent).div_ceil(100).max(1);
    sorted.get(rank - 1).map_or(f64::NAN, |time| time.as_secs_f64() * 1e6)
}
