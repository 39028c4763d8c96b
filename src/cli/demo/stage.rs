//! Runs the simulator, prints all that it sees, and lets the story wait for each step.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use iwf_adapters::dmr::BURST_PERIOD;
use tokio::sync::mpsc::Receiver;
use tokio::time::timeout;

use super::controls::Press;
use super::narration::describe;
use crate::cli::Failure;
use crate::cli::output::{printable, say};
use crate::simulator::{Seen, Simulator};

/// How long a step may take. It is generous, for a loaded machine.
const PATIENCE: Duration = Duration::from_secs(20);
const READING_TIME: Duration = Duration::from_millis(700);
const MOST_UNCLAIMED: usize = 256;

pub struct Stage {
    pub simulator: Simulator,
    presses: Receiver<Press>,
    is_watched: bool,
    began: Instant,
    /// What was seen since the latest cue, and has counted for no step.
    unclaimed: VecDeque<Seen>,
    steps: u32,
}

impl Stage {
    pub fn new(simulator: Simulator, presses: Receiver<Press>, is_watched: bool) -> Self {
        let (began, unclaimed) = (Instant::now(), VecDeque::new());
        Self { simulator, presses, is_watched, began, unclaimed, steps: 0 }
    }

    pub fn steps(&self) -> u32 {
        self.steps
    }

    pub async fn chapter(&mut self, title: &str) {
        if self.is_watched && self.steps > 0 {
            self.watch_until(READING_TIME, |_| false).await;
        }
        say(format_args!("\n{title}"));
    }

    /// Says what the simulator is made to do. Only what is seen from now on counts for a step.
    pub fn cue(&mut self, what: &str) {
        self.unclaimed.clear();
        self.line("simulator", what);
    }

    /// A radio that still transmits in emergency would raise a cancelled alert again.
    pub async fn let_dmr_call_end(&mut self) {
        while self.simulator.dmr.air.is_transmitting() {
            self.watch_until(BURST_PERIOD, |_| false).await;
        }
        self.watch_until(3 * BURST_PERIOD, |_| false).await;
    }

    pub async fn expect(
        &mut self,
        step: &str,
        is_step: impl Fn(&Seen) -> bool,
    ) -> Result<(), Failure> {
        if !self.watch_until(PATIENCE, is_step).await {
            let advice = "`--log-level info` shows the gateway's log";
            return Err(format!("this step did not happen: {step}; {advice}").into());
        }
        self.steps += 1;
        Ok(())
    }

    async fn watch_until(&mut self, limit: Duration, is_wanted: impl Fn(&Seen) -> bool) -> bool {
        let claim = async {
            loop {
                match self.unclaimed.iter().position(&is_wanted) {
                    Some(place) => return self.unclaimed.remove(place),
                    None => self.watch().await,
                }
            }
        };
        timeout(limit, claim).await.is_ok()
    }

    /// Narrates the next thing that happens.
    pub async fn watch(&mut self) {
        tokio::select! {
            seen = self.simulator.next() => {
                if let Some((between, what)) = describe(&seen) {
                    self.line(between, &what);
                }
                if self.unclaimed.len() == MOST_UNCLAIMED {
                    self.unclaimed.pop_front();
                }
                self.unclaimed.push_back(seen);
            }
            Some(press) = self.presses.recv() => {
                let done = press.perform(&mut self.simulator);
                self.line("simulator", &done.unwrap_or_else(|fault| fault.to_string()));
            }
        }
    }

    fn line(&self, between: &str, what: &str) {
        let seconds = self.began.elapsed().as_secs_f64();
        say(format_args!("{seconds:8.3} s  {between:<17}  {}", printable(what)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_what_was_seen_after_the_cue_counts_and_only_once() {
        let simulator = Simulator::bind("mc.example.org", "iwf.example.org").await.unwrap();
        let mut stage = Stage::new(simulator, tokio::sync::mpsc::channel(1).1, false);
        let brief = Duration::from_millis(10);
        stage.unclaimed.push_back(Seen::TetraSetUp);
        assert!(stage.watch_until(brief, |_| true).await);
        assert!(!stage.watch_until(brief, |_| true).await);
        stage.unclaimed.push_back(Seen::TetraSetUp);
        stage.cue("nothing");
        assert!(!stage.watch_until(brief, |_| true).await);
    }
}
