//! Server transactions (RFC 3261 17.2, RFC 6026 7.1), CANCEL (9.2), and the repetition of a 2xx
//! until its ACK (13.3.1.4).

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use bytes::Bytes;

use super::output::Outbox;
use super::reply::Reply;
use super::timers::{MAX_RINGING, Schedule, T2, T4, TRANSACTION_TIMEOUT, TRYING_DELAY, Timers};
use super::{Event, IncomingId, Method, OutgoingResponse, Request, Source, Status, tokens};

/// The most server transactions. Past it, or past [`MAX_SERVER_BYTES`], the oldest finished one is
/// forgotten. Only when none has finished is a request refused.
pub const MAX_SERVER_TRANSACTIONS: usize = 32_768;
/// The most that server transactions may hold in headers and responses.
pub const MAX_SERVER_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Not yet given a final response.
    Proceeding,
    /// An INVITE with a 2xx that awaits its ACK.
    Accepted,
    /// Any other final response has been sent.
    Completed,
    /// An INVITE whose ACK has come.
    Confirmed,
}

/// Identifies an INVITE without its branch: a digest of Call-ID and From tag, and the CSeq.
type InviteKey = (u128, u32);

struct Transaction {
    key: u128,
    invite: Option<InviteKey>,
    state: State,
    timers: Timers,
    reply: Reply,
    last_response: Option<Bytes>,
}

impl Transaction {
    fn size(&self) -> usize {
        self.reply.size() + self.last_response.as_ref().map_or(0, Bytes::len)
    }

    fn send(&mut self, response: OutgoingResponse, out: &mut Outbox) {
        let bytes = self.reply.encode(response, &out.advertised);
        out.send(self.reply.target(), bytes.clone());
        self.last_response = Some(bytes);
    }

    fn repeat(&self, out: &mut Outbox) {
        if let Some(bytes) = &self.last_response {
            out.send_again(self.reply.target(), bytes);
        }
    }
}

/// A request with the digests by which its transaction is found.
pub struct Arrival {
    pub source: Source,
    pub request: Request,
    /// The same for a request, its retransmissions, its CANCEL and the ACK of its refusal.
    branch: u128,
    invite: InviteKey,
}

impl Arrival {
    /// Besides the branch of RFC 3261 17.2.3, the Call-ID and CSeq must agree. That serves RFC 2543
    /// senders too, and keeps a reused branch from making a new request look like an old one.
    pub fn new(source: Source, request: Request, secret: u64) -> Self {
        let call_id = request.header("Call-ID").unwrap_or_default();
        let from_tag = request.tag("From").unwrap_or_default();
        let caller = tokens::digest([call_id.as_bytes(), from_tag.as_bytes()]);
        let cseq = request.number("CSeq").unwrap_or_default();
        let branch = tokens::digest([
            &secret.to_le_bytes()[..],
            source.transport.as_str().as_bytes(),
            source.remote.ip().to_string().as_bytes(),
            &request.via_port().unwrap_or_default().to_le_bytes(),
            request.branch(),
            &caller.to_le_bytes(),
            &cseq.to_le_bytes(),
        ]);
        Self { source, request, branch, invite: (caller, cseq) }
    }

    fn key(&self, method: &Method) -> u128 {
        tokens::digest([&self.branch.to_le_bytes()[..], method.as_str().as_bytes()])
    }

    /// The tag is the same for each retransmission, as a stateless answer needs (RFC 3261 8.2.7).
    fn reply(&self) -> Reply {
        Reply::new(&self.source, &self.request, self.branch as u64)
    }

    /// Answers without a transaction. An ACK is never answered.
    pub fn refuse(&self, response: OutgoingResponse, out: &mut Outbox) {
        if *self.request.method() != Method::Ack {
            let mut reply = self.reply();
            let bytes = reply.encode(response, &out.advertised);
            out.send(reply.target(), bytes);
        }
    }
}

#[derive(Default)]
pub struct Servers {
    transactions: HashMap<u64, Box<Transaction>>,
    by_key: HashMap<u128, u64>,
    invites: BTreeMap<InviteKey, u64>,
    /// Those that only absorb retransmissions, oldest first.
    finished: BTreeSet<u64>,
    schedule: Schedule,
    bytes: usize,
    last_serial: u64,
}

impl Servers {
    pub fn len(&self) -> usize {
        self.transactions.len()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.schedule.next()
    }

    /// Deals with the request if it is a retransmission.
    pub fn absorb(&mut self, arrival: &Arrival, out: &mut Outbox) -> bool {
        let serial = self.by_key.get(&arrival.key(arrival.request.method()));
        let Some(transaction) = serial.and_then(|serial| self.transactions.get_mut(serial)) else {
            return false;
        };
        transaction.reply.redirect(&arrival.source, &arrival.request);
        if matches!(transaction.state, State::Proceeding | State::Completed) {
            transaction.repeat(out);
        }
        true
    }

    /// Takes a new request that is well formed and admitted.
    pub fn handle_request(&mut self, now: Instant, arrival: Arrival, out: &mut Outbox) {
        match arrival.request.method() {
            Method::Ack => return self.handle_ack(now, arrival, out),
            Method::Cancel => return self.handle_cancel(now, &arrival, out),
            _ => {}
        }
        if let Some(refusal) = arrival.request.bad_extension().or_else(|| self.overlap(&arrival)) {
            arrival.refuse(refusal, out);
        } else if let Some(id) = self.open(now, &arrival, out) {
            out.report(Event::Request { id, source: arrival.source, request: arrival.request });
        }
    }

    /// Refuses an INVITE that came by a second path (RFC 3261 8.2.2.2), or before the last one in
    /// its dialog was answered (14.2).
    fn overlap(&self, arrival: &Arrival) -> Option<OutgoingResponse> {
        if *arrival.request.method() != Method::Invite {
            return None;
        }
        let (caller, cseq) = arrival.invite;
        let (&(_, earlier), serial) =
            self.invites.range((caller, 0)..=(caller, cseq)).next_back()?;
        match self.transactions.get(serial)?.state {
            State::Proceeding | State::Accepted if earlier == cseq => {
                Some(OutgoingResponse::new(Status::LOOP_DETECTED))
            }
            State::Proceeding => {
                let refusal = OutgoingResponse::new(Status::SERVER_INTERNAL_ERROR);
                Some(refusal.header("Retry-After", arrival.branch % 11))
            }
            _ => None,
        }
    }

    fn open(&mut self, now: Instant, arrival: &Arrival, out: &mut Outbox) -> Option<IncomingId> {
        while self.len() >= MAX_SERVER_TRANSACTIONS || self.bytes >= MAX_SERVER_BYTES {
            let Some(oldest) = self.finished.pop_first() else {
                out.counters.shed += 1;
                let busy = OutgoingResponse::new(Status::SERVICE_UNAVAILABLE);
                arrival.refuse(busy.header("Retry-After", 1), out);
                return None;
            };
            self.close(oldest);
        }
        self.last_serial += 1;
        let serial = self.last_serial;
        let key = arrival.key(arrival.request.method());
        let invite = (*arrival.request.method() == Method::Invite).then_some(arrival.invite);
        let timers = match invite {
            Some(invite) => {
                self.invites.insert(invite, serial);
                Timers { repeat: Some((now + TRYING_DELAY, TRYING_DELAY)), end: now + MAX_RINGING }
            }
            // By then the sender has given up, and a 408 would be of no use (RFC 4320 4.2).
            None => Timers::ending(now + TRANSACTION_TIMEOUT),
        };
        let (state, reply) = (State::Proceeding, arrival.reply());
        let transaction = Transaction { key, invite, state, timers, reply, last_response: None };
        self.by_key.insert(key, serial);
        self.schedule.insert(serial, &timers);
        self.bytes += transaction.size();
        self.transactions.insert(serial, Box::new(transaction));
        Some(IncomingId(serial))
    }

    /// Changes a transaction, and keeps the indexes true.
    fn update(&mut self, serial: u64, change: impl FnOnce(&mut Transaction)) {
        let Some(transaction) = self.transactions.get_mut(&serial) else { return };
        self.schedule.remove(serial, &transaction.timers);
        self.bytes -= transaction.size();
        change(transaction);
        self.bytes += transaction.size();
        self.schedule.insert(serial, &transaction.timers);
        if matches!(transaction.state, State::Completed | State::Confirmed) {
            self.finished.insert(serial);
        }
    }

    fn close(&mut self, serial: u64) {
        let Some(transaction) = self.transactions.remove(&serial) else { return };
        self.schedule.remove(serial, &transaction.timers);
        self.bytes -= transaction.size();
        self.finished.remove(&serial);
        self.by_key.remove(&transaction.key);
        if let Some(invite) = transaction.invite.filter(|k| self.invites.get(k) == Some(&serial)) {
            self.invites.remove(&invite);
        }
    }

    pub fn respond(
        &mut self,
        now: Instant,
        IncomingId(serial): IncomingId,
        response: OutgoingResponse,
        out: &mut Outbox,
    ) {
        let status = response.status;
        let mut is_over = false;
        self.update(serial, |transaction| {
            if transaction.state != State::Proceeding {
                return;
            }
            transaction.send(response, out);
            if !status.is_final() {
                transaction.timers.repeat = None;
                return;
            }
            transaction.reply.close();
            let (is_invite, is_reliable) =
                (transaction.invite.is_some(), transaction.reply.is_reliable());
            // A 2xx is repeated on any transport, because a later hop may be UDP.
            let accepted = is_invite && status.is_success();
            transaction.state = if accepted { State::Accepted } else { State::Completed };
            transaction.timers = Timers::awaiting(now, accepted || is_invite && !is_reliable);
            is_over = is_reliable && !is_invite;
        });
        if is_over {
            self.close(serial);
        }
    }

    fn handle_ack(&mut self, now: Instant, arrival: Arrival, out: &mut Outbox) {
        // The ACK of a refusal has the INVITE's branch; that of a 2xx has its own.
        let by_branch = self.by_key.get(&arrival.key(&Method::Invite));
        let by_dialog = || {
            let serial = self.invites.get(&arrival.invite)?;
            // Another tag is that of a 482, for a copy of the INVITE that came by a second path.
            let ours = self.transactions.get(serial)?.reply.to_tag.as_ref();
            let tags = ours.zip(arrival.request.tag("To"));
            tags.is_none_or(|(ours, acknowledged)| *ours == acknowledged).then_some(serial)
        };
        let Some(&serial) = by_branch.or_else(by_dialog) else { return };
        self.update(serial, |transaction| {
            transaction.timers = match transaction.state {
                State::Proceeding | State::Confirmed => return,
                State::Accepted => {
                    out.report(Event::Acknowledged {
                        id: IncomingId(serial),
                        ack: arrival.request,
                    });
                    Timers::ending(transaction.timers.end)
                }
                State::Completed if transaction.reply.is_reliable() => Timers::ending(now),
                State::Completed => Timers::ending(now + T4),
            };
            transaction.state = State::Confirmed;
            transaction.last_response = None;
        });
    }

    fn handle_cancel(&mut self, now: Instant, arrival: &Arrival, out: &mut Outbox) {
        let serial = self.by_key.get(&arrival.key(&Method::Invite)).copied();
        let Some((serial, invite)) = serial.and_then(|s| Some((s, self.transactions.get(&s)?)))
        else {
            return arrival.refuse(OutgoingResponse::new(Status::DOES_NOT_EXIST), out);
        };
        let unanswered = invite.state == State::Proceeding;
        let mut ok = OutgoingResponse::new(Status::OK);
        ok.to_tag.clone_from(&invite.reply.to_tag);
        if let Some(id) = self.open(now, arrival, out) {
            self.respond(now, id, ok, out);
        }
        if unanswered {
            self.abandon(now, IncomingId(serial), Status::REQUEST_TERMINATED, out);
        }
    }

    fn abandon(&mut self, now: Instant, id: IncomingId, status: Status, out: &mut Outbox) {
        self.respond(now, id, OutgoingResponse::new(status), out);
        out.report(Event::Cancelled { id });
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut Outbox) {
        while let Some(serial) = self.schedule.pop_due(now) {
            let Some(transaction) = self.transactions.get(&serial) else { continue };
            let id = IncomingId(serial);
            match (transaction.state, now >= transaction.timers.end) {
                (State::Proceeding, false) => {
                    self.respond(now, id, OutgoingResponse::new(Status::TRYING), out);
                }
                (_, false) => self.update(serial, |transaction| {
                    transaction.repeat(out);
                    transaction.timers.back_off(now, T2);
                }),
                (State::Proceeding, true) if transaction.invite.is_some() => {
                    self.abandon(now, id, Status::TEMPORARILY_UNAVAILABLE, out);
                }
                (state, true) => {
                    if state == State::Accepted {
                        out.report(Event::Unacknowledged { id });
                    }
                    self.close(serial);
                }
            }
        }
    }
}
