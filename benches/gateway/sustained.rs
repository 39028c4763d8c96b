//! A thousand radio alerts a second for a minute, each cancelled by a dispatcher a second later.

use std::collections::VecDeque;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::Outcome;
use crate::gateway::{peer_group, peer_group_id};
use crate::peer::{self, Heard};
use crate::repeater::{FIRST_UNIT, Repeaters, alarm};
use crate::report::{Report, percentile};

const ALERTS: u32 = 60_000;
const SPACING: Duration = Duration::from_millis(1);
const OPEN_FOR: Duration = Duration::from_secs(1);
/// Each radio sends one frame for each of its alerts, ten seconds apart.
const RADIOS: u32 = 10_000;
const GROUPS: u32 = 100;
const SAMPLE_EVERY: Duration = Duration::from_secs(15);
/// How long stragglers are awaited.
const GRACE: Duration = Duration::from_secs(5);
/// SIP remembers each request for 32 s, so only the last sample can be level with the one before.
const MOST_GROWTH: f64 = 1.05;

fn talkgroup(unit: u32) -> u32 {
    1 + unit % GROUPS
}

pub fn run(report: &mut Report) -> Outcome {
    let repeaters = Repeaters::bind()?;
    let tables = repeaters.settings()? + &String::from_iter((1..=GROUPS).map(peer_group));
    let (mut gateway, mut peer) = peer::with_gateway(&tables, &[])?;
    repeaters.connect(gateway.link()?)?;
    peer.settle(Duration::from_secs(1))?;

    let (cpu_before, began) = (gateway.process.cpu_time()?, Instant::now());
    let press = |n: u32| -> Outcome<Instant> {
        let unit = FIRST_UNIT + n % RADIOS;
        let frame = alarm(unit, talkgroup(unit));
        sleep((SPACING * n).saturating_sub(began.elapsed()));
        let sent = Instant::now();
        repeaters.send(&frame).map(|()| sent)
    };
    let (mut arrivals, mut memory) = (vec![Vec::new(); RADIOS as usize], Vec::new());
    let sent = thread::scope(|scope| -> Outcome<Vec<Instant>> {
        let radios = scope.spawn(|| (0..ALERTS).map(press).collect());
        let mut open = VecDeque::<(u32, Instant)>::new();
        while began.elapsed() < SPACING * ALERTS + GRACE {
            if let Heard::Alert { unit, at } = peer.serve()? {
                let of_radio = &mut arrivals[(unit - FIRST_UNIT) as usize];
                // A radio's alerts are far apart, so one that follows closely is a retransmission.
                if of_radio.last().is_none_or(|last| at - *last > GRACE) {
                    of_radio.push(at);
                    open.push_back((unit, at));
                }
            }
            while let Some((unit, _)) = open.pop_front_if(|(_, at)| at.elapsed() >= OPEN_FOR) {
                peer.cancel(&peer_group_id(talkgroup(unit)), unit)?;
            }
            if began.elapsed() >= SAMPLE_EVERY * (memory.len() as u32 + 1) {
                memory.push(gateway.process.resident_mb()?);
            }
        }
        radios.join().map_err(|_| "the radios' thread failed")?
    })?;
    let cpu = gateway.process.cpu_time()? - cpu_before;

    let arrival = |n: usize| arrivals[n % RADIOS as usize].get(n / RADIOS as usize).copied();
    let delays = sent.iter().enumerate().filter_map(|(n, sent)| Some(arrival(n)? - *sent));
    let delays = Vec::from_iter(delays);
    let confirmed = gateway.metric("iwf_alerts_confirmed_total")?;
    let cancelled = gateway.metric("iwf_alerts_cancelled_total")?;
    let (arrived, left) = (delays.len(), gateway.metric("iwf_open_alerts")?);
    report.check(
        &format!(
            "Of {ALERTS} alerts, {arrived} arrived, {confirmed} were confirmed, \
             {cancelled} cancelled and {left} left open"
        ),
        [arrived, confirmed, cancelled] == [ALERTS as usize; 3] && left == 0,
    );
    report.figure("CPU for an alert and its cancel", cpu.as_secs_f64() * 1e6 / ALERTS as f64, "µs");
    report.figure("Radio frame to SIP alert, median", percentile(&delays, 50), "µs");
    report.figure("Radio frame to SIP alert, p99", percentile(&delays, 99), "µs");
    let [first, second, third, last] = memory[..] else { return Err("a sample is missing".into()) };
    report.figure("Memory after 15 s", first, "MB");
    report.figure("Memory after 30 s", second, "MB");
    report.figure("Memory after 45 s", third, "MB");
    report.ratio("Memory after 60 s, against 45 s", last, "MB", third, Some(MOST_GROWTH));
    Ok(())
}
