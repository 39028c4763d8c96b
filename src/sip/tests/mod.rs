//! An endpoint on virtual time, facing a far end whose messages are plain text.

mod body;
mod client;
mod corpus;
mod damage;
mod dialog;
mod framing;
mod refusals;
mod server;
mod session;
mod writing;

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::*;

const PEER: &str = "192.0.2.9:40000";
const ID: RequestId = RequestId(7);

/// When a message is repeated with intervals that double up to T2, in milliseconds.
const UP_TO_T2: [u64; 10] = [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500];
const NEVER: [u64; 0] = [];

struct Rig {
    endpoint: Endpoint,
    start: Instant,
    now: Instant,
    source: Source,
    hop: NextHop,
    admits: bool,
}

impl Rig {
    fn new(transport: Transport) -> Self {
        let start = Instant::now();
        Self {
            endpoint: Endpoint::new(1, Advertised::fixed("192.0.2.1:5060".parse().unwrap())),
            start,
            now: start,
            source: Source::new(transport, PEER.parse().unwrap(), FlowId(3)),
            hop: NextHop::new(transport, "192.0.2.9:5070".parse().unwrap()),
            admits: true,
        }
    }

    fn udp() -> Self {
        Self::new(Transport::Udp)
    }

    fn receive(&mut self, message: impl AsRef<[u8]>) {
        let (bytes, admits) = (Bytes::copy_from_slice(message.as_ref()), self.admits);
        self.endpoint.handle_message(self.now, self.source.clone(), bytes, |_, _| admits);
    }

    /// Receives a request that must reach the application.
    #[track_caller]
    fn take(&mut self, message: &str) -> (IncomingId, Request) {
        self.receive(message);
        match self.event() {
            Event::Request { id, request, .. } => (id, request),
            other => panic!("{other:?}"),
        }
    }

    /// Receives a message that must be answered without the application.
    #[track_caller]
    fn answer_to(&mut self, message: &str) -> String {
        self.receive(message);
        assert!(self.endpoint.poll_event().is_none());
        self.sent()
    }

    fn send(&mut self, request: OutgoingRequest) -> String {
        self.endpoint.send_request(self.now, ID, &self.hop, request);
        self.sent()
    }

    fn respond(&mut self, id: IncomingId, response: OutgoingResponse) -> String {
        self.endpoint.respond(self.now, id, response);
        self.sent()
    }

    #[track_caller]
    fn sent(&mut self) -> String {
        let transmit = self.endpoint.poll_transmit().expect("nothing was sent");
        String::from_utf8(transmit.bytes.into()).unwrap()
    }

    #[track_caller]
    fn event(&mut self) -> Event {
        self.endpoint.poll_event().expect("nothing happened")
    }

    #[track_caller]
    fn outcome(&mut self) -> Result<Response, Failure> {
        match self.event() {
            Event::Response { id: ID, response } => Ok(response),
            Event::Failed { id: ID, failure } => Err(failure),
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    fn assert_quiet(&mut self) {
        let (transmit, event) = (self.endpoint.poll_transmit(), self.endpoint.poll_event());
        assert!(transmit.is_none() && event.is_none(), "{transmit:?} {event:?}");
    }

    /// Runs until a time in milliseconds, and returns what was sent, and when.
    fn run(&mut self, until: u64) -> Vec<(u64, String)> {
        let (end, mut sent) = (self.start + Duration::from_millis(until), Vec::new());
        while let Some(deadline) = self.endpoint.poll_deadline().filter(|&at| at <= end) {
            self.now = deadline;
            self.endpoint.handle_timeout(deadline);
            while let Some(Transmit { bytes, .. }) = self.endpoint.poll_transmit() {
                let at = (deadline - self.start).as_millis() as u64;
                sent.push((at, String::from_utf8_lossy(&bytes).into()));
            }
        }
        self.now = end;
        sent
    }

    /// Runs until a time, and returns when `message` was repeated. Nothing else may be sent.
    #[track_caller]
    fn repeats(&mut self, message: &str, until: u64) -> Vec<u64> {
        let (times, messages): (_, Vec<_>) = self.run(until).into_iter().unzip();
        assert!(messages.iter().all(|sent| sent == message), "{messages:?}");
        times
    }

    /// Checks that the last transaction ends at exactly this time, with nothing more sent.
    #[track_caller]
    fn assert_ends_at(&mut self, time: u64) {
        assert_eq!(self.run(time - 1), []);
        assert_ne!(self.endpoint.open_transactions(), 0);
        self.assert_quiet();
        assert_eq!(self.run(time), []);
        assert_eq!((self.endpoint.open_transactions(), self.endpoint.poll_deadline()), (0, None));
    }
}

fn outgoing(method: Method) -> OutgoingRequest {
    OutgoingRequest::new(method, "sip:psi@mc.test", "sip:alice@iwf.test", "sip:bob@mc.test")
}

/// A request from the far end. Each of `headers` ends with its line end.
fn incoming(method: &str, headers: &str) -> String {
    format!(
        "{method} sip:psi@iwf.test SIP/2.0\r\n\
         Via: SIP/2.0/UDP 192.0.2.9:5070;branch=z9hG4bKone\r\n\
         From: <sip:bob@mc.test>;tag=far\r\n\
         To: <sip:alice@iwf.test>\r\n\
         Call-ID: call\r\n\
         CSeq: 10 {method}\r\n\
         {headers}Content-Length: 0\r\n\r\n"
    )
}

/// The far end's response to `request`.
fn reply(request: &str, status: u16, headers: &str) -> String {
    let mut text = format!("SIP/2.0 {status} Any Phrase\r\n");
    for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
        let value = header(request, name);
        let tag = if name == "To" && !value.contains(";tag=") { ";tag=far" } else { "" };
        text += &format!("{name}: {value}{tag}\r\n");
    }
    format!("{text}{headers}Content-Length: 0\r\n\r\n")
}

fn first_line(message: &str) -> &str {
    message.lines().next().unwrap()
}

fn headers<'a>(message: &'a str, name: &str) -> Vec<&'a str> {
    let lines = message.lines().take_while(|line| !line.is_empty());
    lines.filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
}

#[track_caller]
fn header<'a>(message: &'a str, name: &str) -> &'a str {
    let [value] = headers(message, name)[..] else { panic!("not one {name} in {message}") };
    value
}

/// The same cases on every run.
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(3261);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
