//! One failover after another, while radios and a peer raise alerts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use iwf_adapters::{EventKind, Talkgroup};
use nix::sys::signal::Signal;

use super::pair::{A, B, DEFAULT_GROUP, Pair, radio};
use crate::support::{BOB, INFO, Message, info, notification_body, wait_for};

const ALARM_SPACING: Duration = Duration::from_millis(50);
/// One alert comes from the peer for this many from radios.
const ALARMS_PER_NOTIFICATION: u32 = 4;
/// How long after it gets a radio's alert the peer cancels it, and tries again.
const CANCEL_AFTER: Duration = Duration::from_secs(1);
/// It leads to the link's default group, which is not on the air. One radio channel could not
/// carry the texts of so many alerts and cancels, and they would pile up without end.
const UNMAPPED: Talkgroup = Talkgroup(7);
const FIRST_UNIT: u32 = 200_000;
const SIGNALS: [Signal; 3] = [Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGTERM];

/// Each alarm is from a new radio, and is sent once, to both gateways. Each of the peer's alerts
/// is sent once too, to the gateway that was last known to be active.
struct Load {
    pair: Pair,
    began: Instant,
    alarms: u32,
    /// Where each gateway's link and SIP port are.
    ports: [(SocketAddr, SocketAddr); 2],
    active: usize,
    server: UdpSocket,
    /// By Call-ID, whose alert the peer has raised or cancelled, and how often it had got it by then.
    notified: BTreeMap<String, (String, bool, Option<usize>)>,
    cancels_due: VecDeque<(Instant, String)>,
    uncancelled: BTreeSet<String>,
    /// Whose alert got an acknowledgement on the air, or a 200.
    acknowledged: BTreeSet<String>,
    /// How often the peer got each radio's alert.
    delivered: BTreeMap<String, usize>,
}

impl Load {
    fn start() -> Self {
        let (pair, server) = (Pair::start(""), UdpSocket::bind("127.0.0.1:0").unwrap());
        server.set_nonblocking(true).unwrap();
        Self {
            ports: Self::ports_of(&pair),
            pair,
            began: Instant::now(),
            alarms: 0,
            active: A,
            server,
            notified: BTreeMap::new(),
            cancels_due: VecDeque::new(),
            uncancelled: BTreeSet::new(),
            acknowledged: BTreeSet::new(),
            delivered: BTreeMap::new(),
        }
    }

    fn ports_of(pair: &Pair) -> [(SocketAddr, SocketAddr); 2] {
        pair.gateways.each_ref().map(|gateway| (gateway.link("site-1"), gateway.sip("udp")))
    }

    fn send(&mut self) {
        while ALARM_SPACING * self.alarms < self.began.elapsed() {
            let repeater = &mut self.pair.repeater;
            let alarm = repeater.radio(FIRST_UNIT + self.alarms).alarm(UNMAPPED);
            for (link, _) in self.ports {
                repeater.connect(link);
                repeater.send(&alarm);
            }
            self.alarms += 1;
            if self.alarms.is_multiple_of(ALARMS_PER_NOTIFICATION) {
                self.notify(format!("sip:user-{}@mc.example.org", self.alarms), true);
            }
        }
    }

    fn notify(&mut self, user: String, is_raised: bool) {
        let (to, from) = ("sip:participating@iwf.example.org", self.server.local_addr().unwrap());
        let body = match is_raised {
            true => notification_body(DEFAULT_GROUP, &user, true),
            false => info(&[
                ("mcptt-calling-user-id", BOB),
                ("mcptt-calling-group-id", DEFAULT_GROUP),
                ("alert-ind", "false"),
                ("originated-by", &user),
            ]),
        };
        let request = Message::request("MESSAGE", to, from, &[], &[(INFO, &body)]);
        self.server.send_to(request.text.as_bytes(), self.ports[self.active].1).unwrap();
        let got = self.delivered.get(&user).copied();
        self.notified.insert(request.header("Call-ID").unwrap().to_owned(), (user, is_raised, got));
    }

    fn collect(&mut self) {
        let now = Instant::now();
        for message in self.pair.peer.take_messages() {
            let user = message.value("mcptt-calling-user-id").unwrap();
            *self.delivered.entry(user.to_owned()).or_default() += 1;
            if self.uncancelled.insert(user.to_owned()) {
                self.cancels_due.push_back((now + CANCEL_AFTER, user.to_owned()));
            }
        }
        while let Some((_, user)) = self.cancels_due.pop_front_if(|(due, _)| *due <= now) {
            if self.uncancelled.contains(&user) {
                self.cancels_due.push_back((now + CANCEL_AFTER, user.clone()));
                self.notify(user, false);
            }
        }
        for event in self.pair.repeater.take_events() {
            if let EventKind::Acknowledgement { .. } = event.kind {
                self.acknowledged.insert(radio(event.unit.number.0));
            }
        }
        let mut buffer = [0; 4096];
        while let Ok(length) = self.server.recv(&mut buffer) {
            let answer = Message { text: String::from_utf8_lossy(&buffer[..length]).into_owned() };
            match (answer.status(), &self.notified[answer.header("Call-ID").unwrap()]) {
                (Some(200), (user, true, _)) => self.acknowledged.insert(user.clone()),
                // An alert that came again after the cancel was sent needs another.
                (Some(200), (user, false, got)) if self.delivered.get(user) == got.as_ref() => {
                    self.uncancelled.remove(user)
                }
                _ => false,
            };
        }
    }

    #[track_caller]
    fn run_until(&mut self, what: &str, mut is_done: impl FnMut(&mut Self) -> bool) {
        wait_for(what, || {
            self.send();
            self.collect();
            is_done(self).then_some(())
        });
    }

    /// Gives the time from the signal until the peer has the next alarm.
    fn fail_over(&mut self, signal: Signal) -> Duration {
        let (old, new) = (self.active, A + B - self.active);
        // The signal must not always come at the same point between two renewals of the lease.
        let signal_at = Instant::now() + Duration::from_millis(fastrand::u64(500..1000));
        self.run_until("the time of the signal", |_| Instant::now() >= signal_at);
        let (signalled, next) = (Instant::now(), radio(FIRST_UNIT + self.alarms));
        self.pair.gateways[old].signal(signal);
        self.run_until("the takeover", |load| load.delivered.contains_key(&next));
        let takeover = signalled.elapsed();

        self.active = new;
        match signal {
            Signal::SIGSTOP => self.pair.gateways[old].signal(Signal::SIGCONT),
            _ => {
                self.pair.gateways[old].stop(Signal::SIGKILL);
                self.pair.gateways[old].restart();
            }
        }
        self.ports = Self::ports_of(&self.pair);
        self.run_until("a standby", |load| load.pair.role(old) == "standby");
        self.active = self.pair.settle();
        takeover
    }
}

/// Prints the figures, and gives the longest takeover.
fn fail_over_under_load(usual_count: usize) -> Duration {
    let count = std::env::var("IWF_FAILOVERS").map_or(usual_count, |count| count.parse().unwrap());
    let mut load = Load::start();
    let signals = SIGNALS.into_iter().cycle().take(count);
    let takeovers: Vec<_> = signals.map(|signal| (signal, load.fail_over(signal))).collect();

    let radios: Vec<_> = (0..load.alarms).map(|place| radio(FIRST_UNIT + place)).collect();
    wait_for("every radio's alert at the peer", || {
        load.collect();
        radios.iter().all(|radio| load.delivered.contains_key(radio)).then_some(())
    });
    let open = wait_for("every radio's alert to be cancelled, and to stay so", || {
        load.collect();
        let is_quiet = load.pair.cluster.sql("SELECT id FROM inbox").unwrap().is_empty();
        let open = load.pair.api(load.active).list("alerts");
        let open: Vec<_> = open.iter().map(|it| it["user"].as_str().unwrap().to_owned()).collect();
        (is_quiet && open.iter().all(|user| user.contains("@mc."))).then_some(open)
    });
    let stored = load.pair.cluster.sql("SELECT user_id FROM alerts").unwrap();
    let (stored, open_users) = (BTreeSet::from_iter(&stored), BTreeSet::from_iter(&open));
    let answered = load.acknowledged.iter().filter(|user| user.contains("@mc."));
    let lost = answered.clone().filter(|user| !open_users.contains(user));
    let lost: Vec<_> = lost.chain(radios.iter().filter(|radio| !stored.contains(radio))).collect();
    assert_eq!(lost, [""; 0]);
    assert_eq!(open.len(), open_users.len(), "someone has two alerts");
    let from_peer = answered.count();
    let on_air = load.acknowledged.len() - from_peer;
    assert!(from_peer > 0 && on_air > 0);

    for signal in SIGNALS {
        let of_signal = takeovers.iter().filter(|(by, _)| *by == signal);
        let mut times: Vec<_> = of_signal.map(|(_, time)| *time).collect();
        times.sort();
        let Some((median, longest)) = times.get(times.len() / 2).zip(times.last()) else {
            continue;
        };
        println!("{} by {signal}: median {median:.2?}, longest {longest:.2?}", times.len());
    }
    let duplicates = load.delivered.values().sum::<usize>() - radios.len();
    println!("{} alarms, {on_air} acknowledged, {duplicates} duplicates, none lost", radios.len());
    println!(
        "{} alerts of the peer's, {from_peer} answered with 200, none lost",
        load.alarms / ALARMS_PER_NOTIFICATION
    );
    let size = "SELECT sum(pg_total_relation_size(oid))::int8 / (SELECT count(*) FROM alerts)
                FROM pg_class WHERE relname IN ('alerts', 'audit', 'states')";
    println!("{} bytes of tables for each alert", load.pair.cluster.sql(size).unwrap()[0]);
    takeovers.into_iter().map(|(_, time)| time).max().unwrap_or_default()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn failovers_under_load_lose_no_alert() {
    fail_over_under_load(6);
}

#[test]
#[ignore = "a benchmark, which needs PostgreSQL"]
fn bench_fifty_failovers() {
    assert!(fail_over_under_load(50) < Duration::from_secs(5));
}
