//! The task that joins one link's state machine to its ports and the clock.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use iwf_adapters::trace::Way;
use iwf_adapters::{Command, Counters, Health, Link, LinkOutput, LinkPlan, Outcome, Port, Ticket};
use tokio::io::ReadBuf;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{sleep, sleep_until, timeout};

use super::connection::Opener;
use super::endpoint::{Endpoint, FIRST_RETRY, PROBATION, PortEvent};
use super::keying::Key;
use super::outbox::Outbox;
use super::recorder::Recorder;
use super::stream::Purpose;
use super::transmitter::Transmitter;
use super::{LinkCounters, LinkError, LinkSpec, STOPPED, yield_turn};
use crate::gateway::LinkReport;

const LARGEST_DATAGRAM: usize = 65_535;
/// How many reads, and how many commands, are handled before other tasks get their turn.
const BATCH: usize = 32;
const SIGN_OFF_TIME: Duration = Duration::from_millis(500);
const PANICKED: &str = "the link met an internal fault and is starting again; please report it";

pub(super) struct Controls {
    pub(super) command_queue: mpsc::Receiver<(Ticket, Command)>,
    pub(super) stopped: oneshot::Receiver<()>,
    pub(super) tally: watch::Sender<LinkCounters>,
    pub(super) unrecorded: Arc<AtomicU64>,
}

pub(super) struct Driver {
    plan: LinkPlan,
    /// Absent at first, and after a panic.
    link: Option<Box<dyn Link>>,
    ports: Wiring,
    controls: Controls,
    buffer: Vec<u8>,
}

/// Everything around the link, which outlives it if it panics.
struct Wiring {
    main: Endpoint,
    transmitter: Transmitter,
    outbox: Outbox,
    recorder: Option<Recorder>,
    /// Whether the link was last told that its ports are open.
    is_open: bool,
    /// The link's health when its ports opened.
    health_at_opening: Option<Health>,
    /// Why the link asked for its ports to be opened again, until it has news.
    complaint: Option<String>,
    panicked_at: Option<Instant>,
    reported_health: Option<Health>,
    /// What links that panicked had counted, and what the present one has.
    earlier_counters: Counters,
    counters: Counters,
}

impl Driver {
    pub(super) fn new(
        spec: LinkSpec,
        outbox: Outbox,
        controls: Controls,
    ) -> Result<Self, LinkError> {
        let bind = |port: &Port, purpose| {
            Opener::bind(port.clone(), purpose).map(Endpoint::new).map_err(|(address, source)| {
                LinkError::Listen { link: spec.name.clone(), address, source }
            })
        };
        let ports = &spec.plan.ports;
        let main = bind(&ports.main, Purpose::Main)?;
        let transmit = ports.transmit.as_ref().map(|port| bind(port, Purpose::Transmit));
        let key = ports.keying.clone().map(|keying| Key::new(keying, Instant::now()));
        let ports = Wiring {
            main,
            transmitter: Transmitter::new(transmit.transpose()?, key),
            outbox,
            recorder: Recorder::start(&spec, Arc::clone(&controls.unrecorded)),
            is_open: false,
            health_at_opening: None,
            complaint: None,
            panicked_at: None,
            reported_health: None,
            earlier_counters: Counters::default(),
            counters: Counters::default(),
        };
        Ok(Self { plan: spec.plan, link: None, ports, controls, buffer: vec![0; LARGEST_DATAGRAM] })
    }

    pub(super) fn local_address(&self) -> Option<SocketAddr> {
        self.ports.main.opener().local_address()
    }

    /// Gives the reports for which the gateway had no room when it stopped the link.
    pub(super) async fn run(mut self) -> VecDeque<LinkReport> {
        let mut timer = Box::pin(sleep(Duration::ZERO));
        let mut room = Box::pin(self.ports.outbox.room());
        poll_fn(|cx| {
            if std::pin::Pin::new(&mut self.controls.stopped).poll(cx).is_ready() {
                return Poll::Ready(());
            }
            let now = Instant::now();
            // Starting the wait afresh gives back any place in the queue that it had reserved.
            room.set(self.ports.outbox.room());
            self.ports.outbox.release();
            let deadline = catch_unwind(AssertUnwindSafe(|| self.turn(cx, now)))
                .unwrap_or_else(|_| Some(self.recover(now)));
            if let Some(deadline) = deadline {
                timer.set(sleep_until(deadline.into()));
            }
            room.set(self.ports.outbox.room());
            let is_due = deadline.is_some() && timer.as_mut().poll(cx).is_ready();
            if is_due || room.as_mut().poll(cx).is_ready() {
                yield_turn(cx);
            }
            Poll::Pending
        })
        .await;
        drop(room);
        self.shut_down().await
    }

    /// Handles a bounded share of what is ready, and gives the time of the next turn.
    fn turn(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<Instant> {
        let Self { plan, link, ports, controls, buffer } = self;
        // A link that panics at every turn must not take the whole processor.
        let rebuild_at = ports.panicked_at.map(|panicked| panicked + FIRST_RETRY);
        if link.is_none() && rebuild_at.is_some_and(|at| now < at) {
            return rebuild_at;
        }
        let link = link.get_or_insert_with(|| (plan.build)(random_seed())).as_mut();
        ports.tell_port_state(link, now);

        for _ in 0..BATCH {
            if ports.outbox.is_held_up() || !ports.read(link, cx, now, buffer) {
                break;
            }
        }
        for _ in 0..BATCH {
            if ports.outbox.is_held_up() {
                break;
            }
            let Poll::Ready(Some((ticket, command))) = controls.command_queue.poll_recv(cx) else {
                break;
            };
            ports.command(link, now, ticket, command);
            yield_turn(cx);
        }
        if link.poll_deadline().is_some_and(|deadline| deadline <= now) {
            link.handle_timeout(now);
            ports.drain(link, now);
        }
        ports.transmitter.advance(cx, now, &mut ports.main);
        if ports.tell_port_state(link, now) {
            yield_turn(cx);
        }
        ports.report_answers();
        ports.report_health(link, now);
        ports.counters = link.counters();
        controls.tally.send_replace(ports.tally());

        let mended_at = ports.panicked_at.map(|panicked| panicked + PROBATION);
        let deadlines =
            [link.poll_deadline(), ports.main.deadline(), ports.transmitter.deadline(), mended_at];
        deadlines.into_iter().flatten().min()
    }

    /// The ports stay open, so that what arrives meanwhile waits for the new link.
    fn recover(&mut self, now: Instant) -> Instant {
        let ports = &mut self.ports;
        self.link = None;
        ports.is_open = false;
        ports.panicked_at = Some(now);
        ports.earlier_counters = ports.earlier_counters + std::mem::take(&mut ports.counters);
        ports.transmitter.abandon(PANICKED);
        ports.report_answers();
        ports.set_health(Health::Down(PANICKED.to_owned()));
        now + FIRST_RETRY
    }

    async fn shut_down(self) -> VecDeque<LinkReport> {
        let Self { link, mut ports, mut controls, .. } = self;
        if let Some(mut link) = link.filter(|_| ports.is_open) {
            // A panic here costs only the sign-off.
            let _ = catch_unwind(AssertUnwindSafe(|| {
                link.handle_shutdown(Instant::now());
                ports.drain(link.as_mut(), Instant::now());
            }));
        }
        let flushed = poll_fn(|cx| {
            ports.transmitter.advance(cx, Instant::now(), &mut ports.main);
            if ports.transmitter.is_idle() { Poll::Ready(()) } else { Poll::Pending }
        });
        timeout(SIGN_OFF_TIME, flushed).await.ok();
        controls.command_queue.close();
        while let Ok((ticket, _)) = controls.command_queue.try_recv() {
            ports.transmitter.expect(ticket);
        }
        ports.transmitter.abandon(STOPPED);
        ports.report_answers();
        if let Some(recorder) = ports.recorder {
            recorder.finish().await;
        }
        ports.outbox.into_held()
    }
}

impl Wiring {
    /// Gives false when there was nothing to read.
    fn read(
        &mut self,
        link: &mut dyn Link,
        cx: &mut Context<'_>,
        now: Instant,
        buffer: &mut [u8],
    ) -> bool {
        let mut buffer = ReadBuf::new(buffer);
        let Poll::Ready(event) = self.main.poll(cx, now, &mut buffer) else { return false };
        match event {
            PortEvent::Input(from) => self.input(link, now, from, buffer.filled()),
            PortEvent::Opened if self.is_open => self.closed(link, now),
            PortEvent::Opened | PortEvent::Closed => {}
        }
        self.tell_port_state(link, now);
        yield_turn(cx);
        true
    }

    fn input(&mut self, link: &mut dyn Link, now: Instant, from: Option<SocketAddr>, bytes: &[u8]) {
        let foreign = link.counters().foreign;
        // The input that makes a link panic is the one most worth recording.
        let handled = catch_unwind(AssertUnwindSafe(|| link.handle_input(now, from, bytes)));
        if let Some(recorder) = &self.recorder {
            let is_refused = handled.is_ok() && link.counters().foreign > foreign;
            recorder.record(
                now,
                if is_refused { Way::Refused } else { Way::Received },
                from,
                bytes,
            );
        }
        if let Err(panic) = handled {
            std::panic::resume_unwind(panic);
        }
        self.drain(link, now);
    }

    fn command(&mut self, link: &mut dyn Link, now: Instant, ticket: Ticket, command: Command) {
        self.transmitter.expect(ticket);
        if self.is_open {
            link.handle_command(now, ticket, command);
            self.drain(link, now);
        } else {
            let reason = self.main.fault().unwrap_or("the link is starting");
            self.transmitter.done(ticket, Outcome::Failed(reason.to_owned()));
        }
    }

    /// Tells the link if its main port has opened or closed, and gives whether it had.
    fn tell_port_state(&mut self, link: &mut dyn Link, now: Instant) -> bool {
        match (self.is_open, self.main.connection().map(|open| open.remote())) {
            (true, None) => self.closed(link, now),
            (false, Some(remote)) => {
                self.is_open = true;
                link.handle_opened(now, remote);
                self.health_at_opening = Some(link.health());
                self.drain(link, now);
            }
            (true, Some(_)) | (false, None) => return false,
        }
        true
    }

    fn closed(&mut self, link: &mut dyn Link, now: Instant) {
        self.is_open = false;
        link.handle_closed(now);
        self.drain(link, now);
        self.transmitter.abandon(self.main.fault().unwrap_or("the connection was replaced"));
    }

    fn drain(&mut self, link: &mut dyn Link, now: Instant) {
        let mut outcomes = Vec::new();
        while let Some(output) = link.poll_output() {
            match output {
                LinkOutput::Event(event) => self.outbox.event(now, event),
                LinkOutput::Done { ticket, outcome } => outcomes.push((ticket, outcome)),
                _ if !self.is_open => {}
                LinkOutput::Transmit { to, bytes } => {
                    if let Some(recorder) = &self.recorder {
                        let remote = self.main.connection().and_then(|open| open.remote());
                        recorder.record(now, Way::Sent, to.or(remote), &bytes);
                    }
                    self.transmitter.write(now, to, bytes);
                }
                LinkOutput::Key(keyed) => self.transmitter.key(keyed),
                LinkOutput::Reopen { reason } => {
                    self.main.close(now, reason.clone());
                    self.complaint = Some(reason);
                }
            }
        }
        // After the writes, whichever the link gave first.
        for (ticket, outcome) in outcomes {
            self.transmitter.done(ticket, outcome);
        }
    }

    fn report_answers(&mut self) {
        for (ticket, outcome) in self.transmitter.take_answers() {
            self.outbox.report(LinkReport::Done(ticket, outcome));
        }
    }

    fn report_health(&mut self, link: &dyn Link, now: Instant) {
        self.panicked_at = self.panicked_at.filter(|panicked| now < *panicked + PROBATION);
        if let Some(fault) = self.panicked_at.and(Some(PANICKED)).or(self.main.fault()) {
            return self.set_health(Health::Down(fault.to_owned()));
        }
        if !self.is_open {
            return;
        }
        let own = link.health();
        // A silent device keeps one explanation through every new try.
        if own == Health::Up || self.health_at_opening.as_ref() != Some(&own) {
            self.complaint = None;
        }
        let health = match (own, &self.complaint, self.transmitter.fault()) {
            (_, Some(complaint), _) => Health::Down(complaint.clone()),
            (Health::Up, None, Some(fault)) => {
                Health::Down(format!("it receives but cannot transmit: {fault}"))
            }
            (own, None, _) => own,
        };
        self.set_health(health);
    }

    /// A change waits while the gateway has no room, so that changes cannot pile up.
    fn set_health(&mut self, health: Health) {
        if self.reported_health.as_ref() != Some(&health) && !self.outbox.is_held_up() {
            self.reported_health = Some(health.clone());
            self.outbox.report(LinkReport::Health(health));
        }
    }

    fn tally(&self) -> LinkCounters {
        let mut signalling = self.earlier_counters + self.counters;
        signalling.foreign += self.main.opener().refused_callers();
        LinkCounters { signalling, shed: self.outbox.shed(), ..LinkCounters::default() }
    }
}

fn random_seed() -> u64 {
    getrandom::u64().unwrap_or_else(|_| fastrand::u64(..))
}
