//! Client transactions (RFC 3261 17.1, RFC 6026 7.2), with their ACKs (13.2.2.4) and CANCELs (9.1).

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use bytes::Bytes;

use super::outgoing::{Content, Envelope, Local};
use super::output::Outbox;
use super::timers::{MAX_RINGING, Schedule, T2, TRANSACTION_TIMEOUT, Timers};
use super::tokens::Tokens;
use super::{
    Event, Failure, Method, NextHop, OutgoingRequest, RequestId, Response, Target, Transport,
};

/// The most client transactions. Past it the oldest fails, so that a new request always goes out.
pub const MAX_CLIENT_TRANSACTIONS: usize = 65_536;
/// The most parties whose 2xx to one forked INVITE is acknowledged.
pub const MAX_FORKS: usize = 8;
/// The most that UDP carries over IPv4.
const MAX_DATAGRAM_BYTES: usize = 65_507;

/// The serial number finds the transaction, and the secret shows that the sender saw the request.
#[derive(Clone, Copy)]
pub struct Branch {
    pub secret: u64,
    pub serial: u64,
}

impl Branch {
    pub const COOKIE: &str = "z9hG4bK";

    pub fn parse(text: &str) -> Option<Self> {
        let (secret, serial) = text.get(Self::COOKIE.len()..)?.split_once('.')?;
        Some(Self { secret: u64::from_str_radix(secret, 16).ok()?, serial: serial.parse().ok()? })
    }
}

/// A CANCEL shares its INVITE's branch, and takes the odd serial number after it.
const CANCEL_OFFSET: u64 = 1;

struct Transaction {
    /// `None` once the outcome is reported, and for requests that the caller did not make.
    id: Option<RequestId>,
    method: Method,
    hop: NextHop,
    branch: Branch,
    /// Empty once it will not be sent again.
    bytes: Bytes,
    timers: Timers,
    invite: Option<Box<Invite>>,
}

impl Transaction {
    fn new(now: Instant, method: Method, hop: &NextHop, branch: Branch, bytes: Bytes) -> Self {
        let timers = Timers::awaiting(now, !hop.transport().is_reliable());
        Self { id: None, method, hop: hop.clone(), branch, bytes, timers, invite: None }
    }

    fn stop_repeating(&mut self) {
        self.timers.repeat = None;
        self.bytes = Bytes::new();
    }
}

struct Invite {
    state: InviteState,
    envelope: Envelope,
    local: Local,
    /// The ACK sent for each To tag.
    acks: Vec<(Option<String>, Bytes)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum InviteState {
    /// A CANCEL must wait for a provisional response (RFC 3261 9.1).
    Calling {
        cancel: bool,
    },
    Proceeding,
    Cancelling,
    /// Completed or Accepted: it acknowledges final responses until timer D or M.
    Answered,
}

pub struct Clients {
    pub tokens: Tokens,
    /// By serial number, so oldest first.
    transactions: BTreeMap<u64, Box<Transaction>>,
    by_id: HashMap<RequestId, u64>,
    by_hop: HashMap<NextHop, BTreeSet<u64>>,
    schedule: Schedule,
    last_serial: u64,
}

impl Clients {
    pub fn new(tokens: Tokens) -> Self {
        Self {
            tokens,
            transactions: BTreeMap::new(),
            by_id: HashMap::new(),
            by_hop: HashMap::new(),
            schedule: Schedule::default(),
            last_serial: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.transactions.len()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.schedule.next()
    }

    fn new_branch(&mut self) -> Branch {
        self.last_serial += 1 + CANCEL_OFFSET;
        Branch { secret: self.tokens.narrow(), serial: self.last_serial }
    }

    pub fn send(
        &mut self,
        now: Instant,
        id: Option<RequestId>,
        hop: &NextHop,
        request: OutgoingRequest,
        out: &mut Outbox,
    ) {
        let OutgoingRequest { method, mut envelope, content } = request;
        envelope.identify(&mut self.tokens);
        let (local, branch) = (out.advertised.toward(hop), self.new_branch());
        let bytes = envelope.encode(&method, (hop.transport(), &local, branch), &content);
        if hop.transport() == Transport::Udp && bytes.len() > MAX_DATAGRAM_BYTES {
            let failure = Failure::Transport("the request is too large for UDP; use TCP".into());
            return out.events.extend(id.map(|id| Event::Failed { id, failure }));
        }
        let invite = (method == Method::Invite).then(|| {
            let state = InviteState::Calling { cancel: false };
            Box::new(Invite { state, envelope, local, acks: Vec::new() })
        });
        let transaction = Transaction::new(now, method, hop, branch, bytes);
        self.open(branch.serial, Transaction { id, invite, ..transaction }, out);
    }

    fn open(&mut self, serial: u64, mut transaction: Transaction, out: &mut Outbox) {
        if self.len() >= MAX_CLIENT_TRANSACTIONS
            && let Some(&oldest) = self.transactions.keys().next()
        {
            out.counters.shed += 1;
            self.fail(oldest, Failure::Transport("too many requests are unanswered".into()), out);
        }
        out.send(Target::Hop(transaction.hop.clone()), transaction.bytes.clone());
        if transaction.timers.repeat.is_none() {
            transaction.stop_repeating();
        }
        self.by_id.extend(transaction.id.map(|id| (id, serial)));
        self.by_hop.entry(transaction.hop.clone()).or_default().insert(serial);
        self.schedule.insert(serial, &transaction.timers);
        self.transactions.insert(serial, Box::new(transaction));
    }

    /// Changes a transaction, and keeps the schedule true.
    fn update<T>(&mut self, serial: u64, change: impl FnOnce(&mut Transaction) -> T) -> Option<T> {
        let transaction = self.transactions.get_mut(&serial)?;
        self.schedule.remove(serial, &transaction.timers);
        let result = change(transaction);
        self.schedule.insert(serial, &transaction.timers);
        Some(result)
    }

    /// Forgets a transaction, and returns its ID if the caller still awaits the outcome.
    fn close(&mut self, serial: u64) -> Option<RequestId> {
        let transaction = self.transactions.remove(&serial)?;
        self.schedule.remove(serial, &transaction.timers);
        if let Some(open) = self.by_hop.get_mut(&transaction.hop) {
            open.remove(&serial);
            if open.is_empty() {
                self.by_hop.remove(&transaction.hop);
            }
        }
        self.by_id.remove(&transaction.id?);
        transaction.id
    }

    fn fail(&mut self, serial: u64, failure: Failure, out: &mut Outbox) {
        if let Some(id) = self.close(serial) {
            out.report(Event::Failed { id, failure });
        }
    }

    pub fn fail_hop(&mut self, hop: &NextHop, reason: &str, out: &mut Outbox) {
        for serial in self.by_hop.get(hop).cloned().unwrap_or_default() {
            // An answered INVITE stays, to acknowledge a 2xx repeated on a new connection.
            let invite = self.transactions.get(&serial).and_then(|t| t.invite.as_ref());
            if invite.is_none_or(|invite| invite.state != InviteState::Answered) {
                self.fail(serial, Failure::Transport(reason.into()), out);
            }
        }
    }

    pub fn stop_retransmitting(&mut self, id: RequestId) {
        if let Some(&serial) = self.by_id.get(&id) {
            self.update(serial, Transaction::stop_repeating);
        }
    }

    pub fn cancel(&mut self, now: Instant, id: RequestId, out: &mut Outbox) {
        if let Some(&serial) = self.by_id.get(&id) {
            self.cancel_invite(now, serial, out);
        }
    }

    fn cancel_invite(&mut self, now: Instant, serial: u64, out: &mut Outbox) {
        let cancel = self.update(serial, |Transaction { invite, hop, branch, timers, .. }| {
            let invite = invite.as_mut()?;
            if let InviteState::Calling { cancel } = &mut invite.state {
                *cancel = true;
            }
            (invite.state == InviteState::Proceeding).then(|| {
                invite.state = InviteState::Cancelling;
                *timers = Timers::ending(now + TRANSACTION_TIMEOUT);
                let via = (hop.transport(), &invite.local, *branch);
                let bytes = invite.envelope.encode(&Method::Cancel, via, &Content::default());
                Transaction::new(now, Method::Cancel, hop, *branch, bytes)
            })
        });
        if let Some(cancel) = cancel.flatten() {
            self.open(serial + CANCEL_OFFSET, cancel, out);
        }
    }

    pub fn handle_response(&mut self, now: Instant, response: Response, out: &mut Outbox) {
        let Some((_, method)) = response.cseq() else {
            out.counters.malformed += 1;
            return;
        };
        if let Some(branch) = response.with_branch(Branch::parse) {
            self.handle_response_to(now, (branch, method), response, out);
        }
    }

    /// A response that matches no transaction is dropped. That also does the work of timer K.
    pub fn handle_response_to(
        &mut self,
        now: Instant,
        (branch, method): (Branch, Method),
        response: Response,
        out: &mut Outbox,
    ) {
        let serial = branch.serial | if method == Method::Cancel { CANCEL_OFFSET } else { 0 };
        let is_ours = |t: &Transaction| t.branch.secret == branch.secret && t.method == method;
        if !self.transactions.get(&serial).is_some_and(|transaction| is_ours(transaction)) {
            return;
        }
        match (method == Method::Invite, response.status().is_final()) {
            (true, true) => self.handle_answer(now, serial, response, out),
            (true, false) => self.handle_progress(now, serial, out),
            (false, true) => {
                let id = self.close(serial);
                out.events.extend(id.map(|id| Event::Response { id, response }));
            }
            (false, false) => {
                self.update(serial, |transaction| {
                    transaction.timers.repeat = transaction.timers.repeat.map(|(at, _)| (at, T2));
                });
            }
        }
    }

    /// Takes a provisional response to an INVITE.
    fn handle_progress(&mut self, now: Instant, serial: u64, out: &mut Outbox) {
        let cancel_was_waiting = self.update(serial, |transaction| {
            let invite = transaction.invite.as_mut()?;
            let InviteState::Calling { cancel } = invite.state else { return None };
            invite.state = InviteState::Proceeding;
            transaction.stop_repeating();
            transaction.timers.end = now + MAX_RINGING;
            Some(cancel)
        });
        if cancel_was_waiting.flatten() == Some(true) {
            self.cancel_invite(now, serial, out);
        }
    }

    /// Takes a final response to an INVITE, and acknowledges it.
    fn handle_answer(&mut self, now: Instant, serial: u64, response: Response, out: &mut Outbox) {
        let accepted = response.status().is_success();
        let new_branch = self.new_branch();
        let unwanted_call = self.update(serial, |transaction| {
            let (invite, hop) = (transaction.invite.as_mut()?, transaction.hop.clone());
            let to_tag = response.tag("To");
            if let Some((_, ack)) = invite.acks.iter().find(|(tag, _)| *tag == to_tag) {
                out.send_again(Target::Hop(hop), ack);
                return None;
            }
            if invite.acks.len() == MAX_FORKS {
                return None;
            }
            let mut envelope = invite.envelope.clone();
            if accepted {
                envelope.follow(&response, envelope.to_tag.is_none());
            }
            envelope.to_tag.clone_from(&to_tag);
            let branch = if accepted { new_branch } else { transaction.branch };
            let via = (hop.transport(), &invite.local, branch);
            let ack = envelope.encode(&Method::Ack, via, &Content::default());
            out.send(Target::Hop(hop.clone()), ack.clone());
            invite.acks.push((to_tag, ack));

            if std::mem::replace(&mut invite.state, InviteState::Answered) == InviteState::Answered
            {
                return accepted.then_some((hop, envelope));
            }
            let lingers = accepted || !hop.transport().is_reliable();
            transaction.stop_repeating();
            transaction.timers.end = if lingers { now + TRANSACTION_TIMEOUT } else { now };
            None
        });
        if let Some(id) = self.transactions.get_mut(&serial).and_then(|t| t.id.take()) {
            self.by_id.remove(&id);
            out.report(Event::Response { id, response });
        }
        if let Some((hop, mut envelope)) = unwanted_call.flatten() {
            envelope.cseq += 1;
            let bye =
                OutgoingRequest { method: Method::Bye, envelope, content: Content::default() };
            self.send(now, None, &hop, bye, out);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut Outbox) {
        while let Some(serial) = self.schedule.pop_due(now) {
            let Some(transaction) = self.transactions.get(&serial) else { continue };
            let invite_state = transaction.invite.as_ref().map(|invite| invite.state);
            if now < transaction.timers.end {
                out.send_again(Target::Hop(transaction.hop.clone()), &transaction.bytes);
                let longest = if invite_state.is_some() { TRANSACTION_TIMEOUT } else { T2 };
                self.update(serial, |transaction| transaction.timers.back_off(now, longest));
            } else if invite_state == Some(InviteState::Proceeding) {
                self.cancel_invite(now, serial, out);
            } else {
                self.fail(serial, Failure::TimedOut, out);
            }
        }
    }
}
