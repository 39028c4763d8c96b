//! Sends each cue at its time, and answers the gateway meanwhile.

use std::io;
use std::pin::pin;
use std::time::{Duration, Instant};

use iwf_adapters::{StandIn, Writes};
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior, interval, sleep, sleep_until};

use super::far_end::{FarEnd, START_IT};
use super::progress::Progress;
use super::script::Cue;
use crate::cli::Failure;
use crate::config::LinkSettings;

const LARGEST_DATAGRAM: usize = 65_535;
const TICK: Duration = Duration::from_millis(100);
const LOGIN_POLL: Duration = Duration::from_millis(2);
/// Nothing tells a sender of datagrams that the gateway's socket is full.
const LEAST_DATAGRAM_GAP: Duration = Duration::from_millis(1);
/// After the last cue, for the acknowledgement of an alarm at the very end.
const LINGER: Duration = Duration::from_millis(1500);

pub(super) struct Player<'a> {
    link: &'a LinkSettings,
    /// For the gateway to connect or log in.
    wait: Duration,
    far_end: FarEnd,
    stand_in: Box<dyn StandIn>,
    progress: Progress,
    ticks: Interval,
    buffer: Vec<u8>,
    writes: Writes,
}

impl<'a> Player<'a> {
    pub(super) async fn connect(
        link: &'a LinkSettings,
        wait: Duration,
        progress: Progress,
    ) -> Result<Self, Failure> {
        let (far_end, stand_in) = take_place(link, wait).await?;
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let buffer = vec![0; LARGEST_DATAGRAM];
        Ok(Self { link, wait, far_end, stand_in, progress, ticks, buffer, writes: Writes::new() })
    }

    pub(super) async fn play(
        mut self,
        mut cues: mpsc::Receiver<Result<Cue, Failure>>,
        speed: f64,
    ) -> Result<(), Failure> {
        let gap = if self.far_end.is_datagrams() { LEAST_DATAGRAM_GAP } else { Duration::ZERO };
        // When the last cue was due, and its offset.
        let mut last: Option<(Instant, Duration)> = None;
        while let Some(Cue { offset, piece }) = self.serve_until(cues.recv()).await?.transpose()? {
            let due = last.map_or_else(Instant::now, |(due, last_offset)| {
                due + (offset - last_offset).div_f64(speed).max(gap)
            });
            self.progress.expect(offset, due, speed);
            self.serve_until(sleep_until(due.into())).await?;
            let held_up = self.send_when_ready(&piece.bytes).await?;
            last = Some((due + held_up, offset));
            self.progress.played(piece);
        }
        let ended = Instant::now();
        self.serve_until(sleep(LINGER)).await?;
        self.stand_in.sign_off(&mut self.writes);
        self.flush().await?;
        self.progress.finish(ended)
    }

    /// Gives how long the link took to become ready, by which the rest of the trace is put off.
    async fn send_when_ready(&mut self, bytes: &[u8]) -> Result<Duration, Failure> {
        let (offered, mut held_up, wait) = (Instant::now(), Duration::ZERO, self.wait);
        while !self.stand_in.play(Instant::now(), bytes, &mut self.writes) {
            if held_up > wait {
                return Err(format!("the link did not come up within {wait:?}; {START_IT}").into());
            }
            self.serve_until(sleep(LOGIN_POLL)).await?;
            held_up = offered.elapsed();
        }
        self.flush().await.map(|()| held_up)
    }

    async fn serve_until<T>(&mut self, end: impl Future<Output = T>) -> Result<T, Failure> {
        let mut end = pin!(end);
        loop {
            self.flush().await?;
            tokio::select! {
                biased;
                _ = self.ticks.tick() => {
                    self.stand_in.handle_tick(Instant::now(), &mut self.writes);
                    self.progress.tick();
                }
                received = self.far_end.receive(&mut self.buffer) => match received {
                    Ok(length) => {
                        let bytes = &self.buffer[..length];
                        self.stand_in.handle_input(Instant::now(), bytes, &mut self.writes);
                        self.progress.answered(bytes);
                    }
                    Err(error) if self.far_end.is_datagrams() => return Err(lost(error)),
                    Err(_) => self.reconnect().await?,
                },
                value = &mut end => return Ok(value),
            }
        }
    }

    /// A silence in the trace makes a link close its port, as it did in the incident.
    async fn reconnect(&mut self) -> Result<(), Failure> {
        self.progress.remark("the gateway closed the link");
        self.far_end.give_up_path();
        (self.far_end, self.stand_in) = take_place(self.link, self.wait).await?;
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), Failure> {
        for bytes in std::mem::take(&mut self.writes) {
            self.far_end.send(&bytes).await.map_err(lost)?;
        }
        Ok(())
    }
}

async fn take_place(
    link: &LinkSettings,
    wait: Duration,
) -> Result<(FarEnd, Box<dyn StandIn>), String> {
    let far_end = FarEnd::take_place(&link.plan.ports.main, wait).await;
    let far_end = far_end.map_err(|fault| format!("link {}: {fault}", link.name))?;
    Ok((far_end, (link.plan.build)(0).stand_in()))
}

fn lost(error: io::Error) -> Failure {
    format!("the gateway does not take the trace: {error}; {START_IT}").into()
}
