//! The drivers against real ports, with a link whose protocol is two bytes: what, and which radio.

mod overload;
mod ports;
mod recording;

use std::sync::Arc;
use std::time::{Duration, Instant};

use iwf_adapters::{
    Cause, Channel, Destination, EventKind, Health, Link, LinkOutput, Port, Ports, RadioEvent,
    Technology, UnitId, UnitNumber,
};
use tokio::net::UdpSocket;

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);
const ANY_PORT: &str = "127.0.0.1:0";
const EMERGENCY: EventKind = EventKind::Emergency { cause: Cause::Alarm, position: None };

fn event(kind: EventKind, radio: u8) -> RadioEvent {
    let unit = UnitId::new(Technology::Dmr, radio.into());
    RadioEvent { unit, talkgroup: None, channel: Channel::default(), kind }
}

fn emergency(radio: u8) -> LinkReport {
    LinkReport::Event(event(EMERGENCY, radio))
}

#[derive(Default)]
struct Probe {
    unread: Vec<u8>,
    outputs: VecDeque<LinkOutput>,
    counters: Counters,
}

impl Link for Probe {
    fn handle_opened(&mut self, _: Instant, _: Option<SocketAddr>) {}

    fn handle_closed(&mut self, _: Instant) {}

    fn handle_input(&mut self, _: Instant, _: Option<SocketAddr>, bytes: &[u8]) {
        self.unread.extend(bytes);
        let whole: Vec<u8> = self.unread.drain(..self.unread.len() & !1).collect();
        for frame in whole.chunks(2) {
            self.counters.frames += 1;
            self.outputs.push_back(match frame[0] {
                b'E' => LinkOutput::Event(event(EMERGENCY, frame[1])),
                b'C' => LinkOutput::Event(event(EventKind::Cancel, frame[1])),
                b'R' => LinkOutput::Event(event(EventKind::Call, frame[1])),
                b'O' => LinkOutput::Reopen { reason: "confused".into() },
                b'F' => return self.counters.foreign += 1,
                _ => panic!("a fault in the link"),
            });
        }
    }

    /// Sends a text as it is, and never answers another command.
    fn handle_command(&mut self, _: Instant, ticket: Ticket, command: Command) {
        if let Command::Text { text, .. } = command {
            self.outputs.extend([
                LinkOutput::Key(true),
                LinkOutput::Transmit { to: None, bytes: text.into() },
                LinkOutput::Key(false),
                LinkOutput::Done { ticket, outcome: Outcome::Sent },
            ]);
        }
    }

    fn handle_timeout(&mut self, _: Instant) {}

    fn handle_shutdown(&mut self, _: Instant) {
        self.outputs.push_back(LinkOutput::Transmit { to: None, bytes: b"bye".into() });
    }

    fn poll_output(&mut self) -> Option<LinkOutput> {
        self.outputs.pop_front()
    }

    fn poll_deadline(&self) -> Option<Instant> {
        None
    }

    fn health(&self) -> Health {
        Health::Up
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}

const UNANSWERED: Command = Command::Alarm { from: UnitNumber(1), talkgroup: None };

fn name() -> LinkName {
    "site".parse().unwrap()
}

fn spec(ports: impl Into<Ports>) -> LinkSpec {
    let plan = LinkPlan {
        ports: ports.into(),
        technologies: vec![Technology::Dmr],
        unit_id: None,
        has_talkgroups: false,
        format: "probe",
        build: Arc::new(|_| Box::new(Probe::default())),
    };
    LinkSpec { name: name(), plan, recording: None }
}

fn udp(remote: Option<String>) -> Port {
    Port::Udp { listen: ANY_PORT.parse().unwrap(), remote }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it did not happen in time")
}

async fn until(mut holds: impl FnMut() -> bool) {
    soon(async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
}

impl Links {
    fn of(spec: LinkSpec) -> Self {
        let mut links = Self::new();
        links.start(spec).unwrap();
        links
    }

    async fn next(&mut self) -> LinkReport {
        soon(self.recv()).await.1
    }

    /// The next report that is not about health.
    async fn news(&mut self) -> LinkReport {
        loop {
            match self.next().await {
                LinkReport::Health(_) => {}
                report => return report,
            }
        }
    }

    async fn until_up(&mut self) {
        while self.next().await != LinkReport::Health(Health::Up) {}
    }

    async fn until_down(&mut self, words: &str) {
        loop {
            match self.next().await {
                LinkReport::Health(Health::Down(why)) if why.contains(words) => return,
                report => println!("{report:?}"),
            }
        }
    }

    fn send(&mut self, text: &str) {
        let (from, to) = (UnitNumber(1), Destination::Group(None));
        self.command(&name(), Ticket(1), Command::Text { from, to, text: text.into() });
    }

    async fn outcome(&mut self) -> Outcome {
        match self.news().await {
            LinkReport::Done(_, outcome) => outcome,
            other => panic!("{other:?} is no outcome"),
        }
    }

    fn tally(&self) -> LinkCounters {
        self.counters()[0].1
    }
}

/// A UDP link that is up, and its far end.
async fn udp_pair(adjust: impl FnOnce(&mut LinkSpec)) -> (Links, UdpSocket) {
    let far_end = UdpSocket::bind(ANY_PORT).await.unwrap();
    let mut spec = spec(udp(Some(format!("localhost:{}", far_end.local_addr().unwrap().port()))));
    adjust(&mut spec);
    let mut links = Links::of(spec);
    far_end.connect(links.local_address(&name()).unwrap()).await.unwrap();
    assert!(matches!(links.next().await, LinkReport::Health(_)));
    (links, far_end)
}

async fn datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    soon(socket.recv_buf(&mut bytes)).await.unwrap();
    bytes
}

#[tokio::test]
async fn a_port_in_use_is_an_error_with_its_remedy() {
    let taken = std::net::UdpSocket::bind(ANY_PORT).unwrap();
    let listen = taken.local_addr().unwrap();
    let error = Links::new().start(spec(Port::Udp { listen, remote: None })).unwrap_err();
    let message = error.to_string();
    assert!(message.contains(&listen.to_string()) && message.contains("change `listen`"));
}

#[tokio::test]
async fn stopping_signs_off_answers_every_ticket_and_frees_the_port() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    let address = links.local_address(&name()).unwrap();
    let tickets = 3 * WAITING_COMMANDS as u64;
    (1..tickets).for_each(|ticket| links.command(&name(), Ticket(ticket), UNANSWERED));
    tokio::task::yield_now().await;
    links.stop(&name()).await;
    links.command(&name(), Ticket(0), UNANSWERED);

    assert_eq!(datagram(&far_end).await, b"bye");
    std::net::UdpSocket::bind(address).unwrap();
    let mut failed: Vec<u64> = std::iter::from_fn(|| links.try_recv())
        .map(|(_, report)| match report {
            LinkReport::Done(Ticket(ticket), Outcome::Failed(_)) => ticket,
            other => panic!("{other:?}"),
        })
        .collect();
    failed.sort_unstable();
    assert_eq!(failed, Vec::from_iter(0..tickets));
}

#[tokio::test]
async fn a_link_that_panics_fails_its_commands_and_hears_the_next_emergency() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    links.command(&name(), Ticket(7), UNANSWERED);
    links.send("after it");
    assert_eq!(links.outcome().await, Outcome::Sent);
    far_end.send(b"!!").await.unwrap();
    far_end.send(b"E\x01").await.unwrap();
    assert!(matches!(links.next().await, LinkReport::Done(Ticket(7), Outcome::Failed(_))));
    links.until_down("internal fault").await;
    let reports = [links.next().await, links.next().await];
    assert!(reports.contains(&emergency(1)) && reports.contains(&LinkReport::Health(Health::Up)));
}

#[tokio::test]
async fn what_arrives_while_a_link_reopens_is_not_lost() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    far_end.send(b"O?").await.unwrap();
    links.until_down("confused").await;
    far_end.send(b"E\x01").await.unwrap();
    assert_eq!(links.news().await, emergency(1));
    links.until_up().await;
}
