//! An alert on a large group: CPU for each notification, and the time to the last member.

use std::net::TcpListener;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::gateway::{Gateway, own_group};
use crate::peer::{self, Heard, Peer};
use crate::process::{PATIENCE, Process};
use crate::report::{Report, percentile};
use crate::wire::{self, Datagrams};
use crate::{Outcome, kamailio};

const GROUP: &str = "sip:all@iwf.example.org";
const MEMBERS: usize = 1000;
const MANY_MEMBERS: usize = 10_000;
const ROUNDS: usize = 50;
/// Longer than the gateway holds back its last commit, so that no server works in another's turn.
const PAUSE: Duration = Duration::from_millis(40);
/// Kamailio frees a transaction 5 s after its answer, and that is part of the cost.
const AFTERMATH: Duration = Duration::from_millis(5500);
const IDLING: Duration = Duration::from_secs(2);

/// A server whose group has `members` besides the sender.
struct Contender {
    process: Process,
    peer: Peer,
    members: usize,
    times_to_last: Vec<Duration>,
    repeats: usize,
    bytes: usize,
}

impl Contender {
    fn new(process: Process, mut peer: Peer, members: usize) -> Outcome<Self> {
        peer.settle(Duration::from_millis(300))?;
        Ok(Self { process, peer, members, times_to_last: Vec::new(), repeats: 0, bytes: 0 })
    }

    fn kamailio() -> Outcome<Self> {
        let mut wire = Datagrams::bind()?;
        let address = wire.address()?;
        let (process, remote) = kamailio::start(MEMBERS, address)?;
        wire.remote = Some(remote);
        Self::new(process, Peer::new(Box::new(wire), "udp", address), MEMBERS)
    }

    fn over_udp(members: usize) -> Outcome<Self> {
        let (gateway, peer) = peer::with_gateway(&own_group(GROUP, members + 1), &[])?;
        Self::new(gateway.process, peer, members)
    }

    fn over_stream(transport: &str) -> Outcome<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let address = listener.local_addr()?;
        let (tls, [certificate, key, trusted]) = wire::certificates()?;
        let settings = "certificate = 'own.pem'\nkey = 'key.pem'\ntrusted = 'ca.pem'\n".to_owned()
            + &peer::settings(transport, address)
            + &own_group(GROUP, MEMBERS + 1);
        let files = [("own.pem", &*certificate), ("key.pem", &key), ("ca.pem", &trusted)];
        let gateway = Gateway::start(&settings, &files)?;
        let wire = wire::accept(&listener, (transport == "tls").then_some(tls))?;
        Self::new(gateway.process, Peer::new(wire, transport, address), MEMBERS)
    }

    /// Each round has its own sender, so that no alert is a repeat of another.
    fn take_turn(&mut self, round: usize) -> Outcome {
        let mut is_told = Vec::from_iter((0..=self.members).map(|member| member == round));
        let (mut untold, began) = (self.members, Instant::now());
        self.peer.alert(GROUP, round, true)?;
        while untold > 0 {
            match self.peer.serve()? {
                Heard::Notification { member, sender, is_raised: true, bytes }
                    if sender == round && is_told.get(member) == Some(&false) =>
                {
                    (is_told[member], self.bytes) = (true, bytes);
                    untold -= 1;
                }
                Heard::Notification { .. } => self.repeats += 1,
                _ if began.elapsed() > PATIENCE => {
                    return Err(format!("{untold} members were never told").into());
                }
                _ => {}
            }
        }
        self.times_to_last.push(began.elapsed());
        self.repeats += self.peer.settle(PAUSE)?;
        Ok(())
    }
}

/// The seconds of CPU that each server uses during `work`, and the seconds that it takes.
fn cpu_during(
    contenders: &mut [Contender],
    work: impl FnOnce(&mut [Contender]) -> Outcome,
) -> Outcome<(Vec<f64>, f64)> {
    let read = |all: &[Contender]| -> Outcome<Vec<Duration>> {
        all.iter().map(|contender| contender.process.cpu_time()).collect()
    };
    let (before, began) = (read(contenders)?, Instant::now());
    work(contenders)?;
    let used = read(contenders)?.into_iter().zip(before).map(|(after, before)| after - before);
    Ok((used.map(|time| time.as_secs_f64()).collect(), began.elapsed().as_secs_f64()))
}

pub fn run(report: &mut Report) -> Outcome {
    let mut contenders = [
        Contender::kamailio()?,
        Contender::over_udp(MEMBERS)?,
        Contender::over_stream("tcp")?,
        Contender::over_stream("tls")?,
        Contender::over_udp(MANY_MEMBERS)?,
    ];
    let (idle, idle_seconds) = cpu_during(&mut contenders, |_| {
        sleep(IDLING);
        Ok(())
    })?;
    let (busy, busy_seconds) = cpu_during(&mut contenders, |contenders| {
        for round in 0..ROUNDS {
            contenders.iter_mut().try_for_each(|contender| contender.take_turn(round))?;
        }
        sleep(AFTERMATH);
        for contender in contenders {
            contender.repeats += contender.peer.settle(PAUSE)?;
        }
        Ok(())
    })?;

    // Kamailio's timers run while it waits for the others, and that is not held against it.
    let cpu_ms = |n: usize| (busy[n] - idle[n] * busy_seconds / idle_seconds) * 1e3 / ROUNDS as f64;
    let each_us = |n: usize| cpu_ms(n) * 1e3 / contenders[n].members as f64;
    let last_ms = |n: usize| percentile(&contenders[n].times_to_last, 50) / 1e3;
    let [kamailio, udp, tcp, tls, many] = std::array::from_fn(|n| n);
    let (theirs, ours) = (&contenders[kamailio], &contenders[udp]);
    println!(
        "  {ROUNDS} alerts each; {} bytes from Kamailio, {} from iwf",
        theirs.bytes, ours.bytes
    );

    let rivals = [(udp, "UDP"), (tcp, "TCP"), (tls, "TLS")];
    report.figure("CPU per notification, Kamailio over UDP", each_us(kamailio), "µs");
    for (n, name) in rivals {
        let what = format!("CPU per notification, iwf over {name}");
        report.ratio(&what, each_us(n), "µs", each_us(kamailio), (n == udp).then_some(0.6));
    }
    report.figure("Time to the last of 1,000, Kamailio over UDP", last_ms(kamailio), "ms");
    for (n, name) in rivals {
        let what = format!("Time to the last of 1,000, iwf over {name}");
        report.ratio(&what, last_ms(n), "ms", last_ms(kamailio), (n == udp).then_some(1.0));
    }
    report.ratio("CPU for 10,000, against 1,000", cpu_ms(many), "ms", cpu_ms(udp), Some(12.0));
    let what = "Time to the last of 10,000, against 1,000";
    report.ratio(what, last_ms(many), "ms", last_ms(udp), Some(12.0));
    let repeats: usize = contenders[udp..].iter().map(|contender| contender.repeats).sum();
    let what = format!("Retransmissions: {repeats} from iwf, {} from Kamailio", theirs.repeats);
    report.check(&what, repeats == 0);
    Ok(())
}
