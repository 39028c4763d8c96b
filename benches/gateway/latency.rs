//! From a radio's frame going in to its SIP alert coming out, on a quiet and on a busy gateway.

use std::collections::HashMap;
use std::net::UdpSocket;
use std::ops::Range;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tempfile::TempDir;

use crate::Outcome;
use crate::gateway::{own_group, peer_group};
use crate::peer::{self, Heard, Peer};
use crate::process::{PATIENCE, folder_on_disk};
use crate::repeater::{FIRST_UNIT, Repeaters, alarm};
use crate::report::{Report, percentile};

const TALKGROUP: u32 = 1;
const LARGE_GROUP: &str = "sip:all@iwf.example.org";
const MEMBERS: usize = 10_000;
const BLOCKS: u32 = 10;
const ALARMS_PER_BLOCK: u32 = 100;
/// The quiet before each alarm and each yardstick, so that both find the cores and the disk equally
/// asleep.
const GAP: Duration = Duration::from_millis(30);
/// The gateway commits an alert's receipt 25 ms after it, and only then is it quiet.
const AFTERMATH: Duration = Duration::from_millis(28);
/// About the size of an alert, on the disk and on the wire.
const RECORD: [u8; 1000] = [b'x'; 1000];

/// The least that any gateway must do: one durable commit, and a datagram each way.
struct Yardstick {
    database: Connection,
    _folder: TempDir,
    socket: UdpSocket,
    commits: Vec<Duration>,
    totals: Vec<Duration>,
}

impl Yardstick {
    fn new() -> Outcome<Self> {
        let folder = folder_on_disk()?;
        let database = Connection::open(folder.path().join("yardstick.sqlite3"))?;
        database.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE alerts (record)",
        )?;
        // A commit costs more while the log file still grows, and that would flatter the gateway.
        database.execute_batch(
            "INSERT INTO alerts VALUES (zeroblob(5000000)); PRAGMA wal_checkpoint(RESTART)",
        )?;
        let (socket, echo) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
        socket.connect(echo.local_addr()?)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        echo.set_read_timeout(Some(PATIENCE))?;
        thread::spawn(move || {
            let mut buffer = RECORD;
            while let Ok((length, from)) = echo.recv_from(&mut buffer) {
                echo.send_to(&buffer[..length], from).ok();
            }
        });
        Ok(Self { database, _folder: folder, socket, commits: Vec::new(), totals: Vec::new() })
    }

    fn measure(&mut self) -> Outcome {
        let began = Instant::now();
        self.database.prepare_cached("INSERT INTO alerts VALUES (?1)")?.execute([&RECORD[..]])?;
        self.commits.push(began.elapsed());
        self.socket.send(&RECORD)?;
        self.socket.recv(&mut [0; RECORD.len()])?;
        self.totals.push(began.elapsed());
        Ok(())
    }
}

/// Keeps a fan-out running, by raising an alert and cancelling it in turn.
#[derive(Default)]
struct Crowd {
    untold: usize,
    is_raised: bool,
}

/// Sends an alarm from each of `units`, and gives their delays. With no yardstick to measure
/// between them, the crowd keeps the gateway busy.
fn block(
    (repeaters, peer): (&Repeaters, &mut Peer),
    crowd: &mut Crowd,
    units: Range<u32>,
    mut yardstick: Option<&mut Yardstick>,
) -> Outcome<Vec<Duration>> {
    let (is_busy, count, began) = (yardstick.is_none(), units.len(), Instant::now());
    let press = move |unit| -> Outcome<(u32, Instant)> {
        let frame = alarm(unit, TALKGROUP);
        if let Some(yardstick) = &mut yardstick {
            sleep(AFTERMATH + GAP);
            yardstick.measure()?;
        }
        sleep(GAP);
        let sent = Instant::now();
        repeaters.send(&frame)?;
        Ok((unit, sent))
    };
    thread::scope(|scope| {
        let radios = scope.spawn(|| units.map(press).collect::<Outcome<Vec<_>>>());
        let mut arrivals = HashMap::new();
        while arrivals.len() < count || crowd.untold > 0 {
            if is_busy && crowd.untold == 0 {
                *crowd = Crowd { untold: MEMBERS, is_raised: !crowd.is_raised };
                peer.alert(LARGE_GROUP, 0, crowd.is_raised)?;
            }
            match peer.serve()? {
                Heard::Alert { unit, at } => _ = arrivals.entry(unit).or_insert(at),
                Heard::Notification { is_raised, .. } if is_raised == crowd.is_raised => {
                    crowd.untold = crowd.untold.saturating_sub(1);
                }
                _ if began.elapsed() > PATIENCE => return Err("an alert never came".into()),
                _ => {}
            }
        }
        peer.settle(Duration::from_millis(100))?;
        let sent = radios.join().map_err(|_| "the radios' thread failed")??;
        let delay = |(unit, sent)| Ok(*arrivals.get(&unit).ok_or("an alert is missing")? - sent);
        sent.into_iter().map(delay).collect()
    })
}

pub fn run(report: &mut Report) -> Outcome {
    let repeaters = Repeaters::bind()?;
    let tables =
        repeaters.settings()? + &peer_group(TALKGROUP) + &own_group(LARGE_GROUP, MEMBERS + 1);
    let (mut gateway, mut peer) = peer::with_gateway(&tables, &[])?;
    repeaters.connect(gateway.link()?)?;
    peer.settle(Duration::from_secs(1))?;

    let (mut yardstick, mut crowd) = (Yardstick::new()?, Crowd::default());
    let (mut quiet, mut busy) = (Vec::new(), Vec::new());
    let units = |n: u32| FIRST_UNIT + n * ALARMS_PER_BLOCK..FIRST_UNIT + (n + 1) * ALARMS_PER_BLOCK;
    for n in 0..BLOCKS {
        quiet.extend(block((&repeaters, &mut peer), &mut crowd, units(n), Some(&mut yardstick))?);
        busy.extend(block((&repeaters, &mut peer), &mut crowd, units(BLOCKS + n), None)?);
    }

    println!("  {} alarms each", quiet.len());
    for (name, percent) in [("median", 50), ("p99", 99)] {
        let [commit, floor, quiet, busy] = [&yardstick.commits, &yardstick.totals, &quiet, &busy]
            .map(|samples| percentile(samples, percent));
        report.figure(&format!("One commit, {name}"), commit, "µs");
        report.figure(&format!("One commit and a UDP round trip, {name}"), floor, "µs");
        report.ratio(&format!("Radio frame to SIP alert, {name}"), quiet, "µs", floor, Some(2.0));
        let what = format!("The same during a fan-out to 10,000, {name}");
        report.ratio(&what, busy, "µs", quiet, (percent == 99).then_some(10.0));
    }
    Ok(())
}
