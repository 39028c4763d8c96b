//! An MCPTT system for `mc.example.org`, over UDP.
//!
//! It answers every request with 200, sends the receipt of each alert and cancel, and confirms
//! affiliations.

use std::collections::{HashSet, VecDeque};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use super::message::{INFO, info};
use super::{Message, alert_body, notification_body, wait_for};

const PARTICIPATING: &str = "sip:participating@iwf.example.org";
const CONTROLLING: &str = "sip:controlling@iwf.example.org";

pub struct Peer(Arc<Shared>);

struct Shared {
    socket: UdpSocket,
    state: Mutex<State>,
}

/// How a server differs from the usual one.
#[derive(Default)]
pub struct Manner {
    /// It answers a wrapped alert with 200, and ignores it.
    pub reads_only_bare: bool,
    /// It tells the gateway, as a member, of the gateway's own alerts.
    pub notifies: bool,
    /// It answers 403 to a MESSAGE with this `alert-ind`.
    pub refuses: Option<&'static str>,
}

#[derive(Default)]
struct State {
    manner: Manner,
    publications: Vec<Message>,
    /// Where the latest request came from.
    gateway: Option<SocketAddr>,
    is_down: bool,
    withholds_receipts: bool,
    /// The Via of each request so far, to tell retransmissions.
    seen: HashSet<String>,
    messages: VecDeque<Message>,
    responses: Vec<Message>,
}

impl Peer {
    pub fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let shared = Arc::new(Shared { socket, state: Mutex::default() });
        let weak = Arc::downgrade(&shared);
        std::thread::spawn(move || serve(&weak));
        Self(shared)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.socket.local_addr().unwrap()
    }

    /// Its `[[peer]]` table, to which more keys may be added.
    pub fn config(&self) -> String {
        format!(
            "\n[[peer]]\nname = \"county\"\ndomain = \"mc.example.org\"\naddress = \"udp:{}\"\n",
            self.address()
        )
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap()
    }

    /// While it is down it reads nothing.
    pub fn set_down(&self, is_down: bool) {
        self.state().is_down = is_down;
    }

    pub fn behave(&self, manner: Manner) {
        self.state().manner = manner;
    }

    /// Every PUBLISH so far.
    pub fn publications(&self) -> Vec<Message> {
        self.state().publications.clone()
    }

    pub fn withhold_receipts(&self, withholds: bool) {
        self.state().withholds_receipts = withholds;
    }

    /// The next MESSAGE from the gateway, without retransmissions.
    #[track_caller]
    pub fn next_message(&self) -> Message {
        wait_for("a MESSAGE at the peer", || self.state().messages.pop_front())
    }

    /// The radio, as in `dmr-100101`, and the group of the next MESSAGE that raises an alert.
    #[track_caller]
    pub fn next_alert(&self) -> (String, String) {
        let mut alert = self.next_message();
        while alert.value("alert-ind") != Some("true") {
            alert = self.next_message();
        }
        let user = alert.value("mcptt-calling-user-id").unwrap().trim_start_matches("sip:");
        let radio = user.trim_end_matches("@iwf.example.org");
        (radio.to_owned(), alert.value("mcptt-request-uri").unwrap().to_owned())
    }

    /// The MESSAGEs that have come and were not yet taken.
    pub fn take_messages(&self) -> Vec<Message> {
        self.state().messages.drain(..).collect()
    }

    /// Returns once it has read everything that was sent to it so far.
    pub fn wait_until_idle(&self) {
        let mark = Message { text: "SIP/2.0 100 Mark\r\n\r\n".to_owned() };
        self.0.socket.send_to(mark.text.as_bytes(), self.address()).unwrap();
        wait_for("the peer to catch up", || {
            self.state().responses.extract_if(.., |it| it.text == mark.text).next()
        });
    }

    /// Sends a request to the gateway, once that has spoken, and gives the final response.
    #[track_caller]
    pub fn ask(
        &self,
        method: &str,
        uri: &str,
        headers: &[&str],
        parts: &[(&str, &str)],
    ) -> Message {
        let gateway = wait_for("the gateway's first request", || self.state().gateway);
        let request = Message::request(method, uri, self.address(), headers, parts);
        self.0.socket.send_to(request.text.as_bytes(), gateway).unwrap();
        let is_answer = |response: &Message| {
            response.header("Call-ID") == request.header("Call-ID")
                && response.status() >= Some(200)
        };
        wait_for("a response", || self.state().responses.extract_if(.., |it| is_answer(it)).next())
    }

    /// Tells the gateway of a user's alert on one of the peer's groups, or of its cancel.
    #[track_caller]
    pub fn notify(&self, group: &str, user: &str, is_raised: bool) {
        let body = notification_body(group, user, is_raised);
        assert_eq!(self.ask("MESSAGE", PARTICIPATING, &[], &[(INFO, &body)]).status(), Some(200));
    }

    /// Raises or cancels a user's alert on one of the gateway's groups.
    #[track_caller]
    pub fn alert(&self, group: &str, user: &str, is_raised: bool) -> Message {
        self.ask("MESSAGE", CONTROLLING, &[], &[(INFO, &alert_body(group, user, is_raised))])
    }

    /// Affiliates a user to one of the gateway's groups.
    #[track_caller]
    pub fn affiliate(&self, group: &str, user: &str) {
        let who = info(&[("mcptt-request-uri", group), ("mcptt-calling-user-id", user)]);
        let parts = [(INFO, who.as_str()), ("application/pidf+xml", &presence(group, user))];
        let response =
            self.ask("PUBLISH", CONTROLLING, &["Event: presence", "Expires: 4294967295"], &parts);
        assert_eq!(response.status(), Some(200), "{}", response.text);
    }
}

fn presence(group: &str, user: &str) -> String {
    format!(
        "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{group}\"><tuple id=\"{user}\"><status>\
         <affiliation xmlns=\"urn:3gpp:ns:mcpttPresInfo:1.0\"/></status></tuple></presence>"
    )
}

fn serve(shared: &Weak<Shared>) {
    let mut buffer = vec![0; 65_536];
    while let Some(shared) = shared.upgrade() {
        let Ok((length, from)) = shared.socket.recv_from(&mut buffer) else { continue };
        let message = Message { text: String::from_utf8_lossy(&buffer[..length]).into_owned() };
        let mut state = shared.state.lock().unwrap();
        if state.is_down {
            continue;
        }
        if message.status().is_some() {
            state.responses.push(message);
            continue;
        }
        state.gateway = Some(from);
        let send = |message: Message| shared.socket.send_to(message.text.as_bytes(), from).ok();
        let is_refused =
            state.manner.refuses.is_some_and(|it| message.value("alert-ind") == Some(it));
        send(message.response(if is_refused { 403 } else { 200 }, &[]));
        if state.seen.insert(message.header("Via").unwrap().to_owned()) {
            let is_ignored = state.manner.reads_only_bare && message.text.contains("mcpttBoolean");
            if !is_refused && !is_ignored {
                follow_up(&message, shared.socket.local_addr().unwrap(), &state).map(send);
            }
            state.publications.extend((message.method() == "PUBLISH").then(|| message.clone()));
            state.messages.extend(Some(message).filter(|message| message.method() == "MESSAGE"));
        }
    }
}

/// The receipt of an alert or a cancel, or the NOTIFY of a subscription.
fn follow_up(request: &Message, own: SocketAddr, state: &State) -> Option<Message> {
    let (group, user) =
        (request.value("mcptt-request-uri")?, request.value("mcptt-calling-user-id")?);
    if request.method() == "SUBSCRIBE" {
        let headers = [
            &format!("From: {};tag=peer", request.header("To")?.split(';').next()?),
            &format!("To: {}", request.header("From")?),
            &format!("Call-ID: {}", request.header("Call-ID")?),
            &format!("CSeq: {} NOTIFY", request.header("CSeq")?.split(' ').next()?),
            "Event: presence",
            "Subscription-State: active",
        ];
        let body = presence(group, user);
        return Some(Message::request(
            "NOTIFY",
            PARTICIPATING,
            own,
            &headers,
            &[("application/pidf+xml", &body)],
        ));
    }
    if state.manner.notifies {
        let body = notification_body(group, user, request.value("alert-ind")? == "true");
        return Some(Message::request("MESSAGE", PARTICIPATING, own, &[], &[(INFO, &body)]));
    }
    let receipt = info(&[
        ("mcptt-request-uri", user),
        ("mcptt-calling-group-id", group),
        ("alert-ind", request.value("alert-ind")?),
        ("mcptt-client-id", request.value("mcptt-client-id")?),
        ("alert-ind-rcvd", "true"),
    ]);
    (!state.withholds_receipts)
        .then(|| Message::request("MESSAGE", PARTICIPATING, own, &[], &[(INFO, &receipt)]))
}
