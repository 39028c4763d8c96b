//! Session timers (RFC 4028), which end a call whose far side has vanished.

use std::time::{Duration, Instant};

use super::message::Fields;
use super::{OutgoingRequest, OutgoingResponse, Request, Response, Status, grammar};

/// The shortest session interval, in seconds (RFC 4028 4).
pub const MIN_SESSION_SECONDS: u32 = 90;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionAction {
    /// Send a re-INVITE or UPDATE, with [`SessionTimer::offer`].
    Refresh,
    /// Send a BYE.
    Expire,
}

/// One call's timer. Every INVITE and UPDATE in the call passes through it, in both directions.
#[derive(Clone, Debug)]
pub struct SessionTimer {
    seconds: u32,
    /// The largest Min-SE that the path has asked for.
    min_seconds: Option<u32>,
    /// Whether we are the refresher, once that is agreed.
    we_refresh: Option<bool>,
    refresh_at: Option<Instant>,
    expire_at: Option<Instant>,
}

impl SessionTimer {
    /// A timer that proposes `interval`. It runs from the first 2xx.
    pub fn new(interval: Duration) -> Self {
        let seconds = u32::try_from(interval.as_secs()).unwrap_or(u32::MAX);
        Self {
            seconds: seconds.max(MIN_SESSION_SECONDS),
            min_seconds: None,
            we_refresh: None,
            refresh_at: None,
            expire_at: None,
        }
    }

    /// Adds the timer's headers to our INVITE or UPDATE (7.1, 7.4).
    pub fn offer(&self, request: OutgoingRequest) -> OutgoingRequest {
        let refresher = self.we_refresh.map_or("", refresher_parameter);
        let request = request
            .header("Supported", "timer")
            .header("Session-Expires", format_args!("{}{refresher}", self.seconds));
        match self.min_seconds {
            Some(seconds) => request.header("Min-SE", seconds),
            None => request,
        }
    }

    /// Takes the final response to an offer (7.2, 7.3). Returns true if it asked for a longer
    /// interval, and the request should be made again.
    pub fn handle_response(&mut self, now: Instant, response: &Response) -> bool {
        if response.status().is_success() {
            // If the far side has no timers we refresh anyway, to learn whether it is still there.
            let agreed = response.number("Session-Expires").unwrap_or(self.seconds);
            self.start(now, agreed, uac_refreshes(response).unwrap_or(true));
        } else if response.status() == Status::SESSION_INTERVAL_TOO_SMALL
            && let Some(least) = response.number("Min-SE").filter(|&least| least > self.seconds)
        {
            (self.seconds, self.min_seconds) = (least, Some(least));
            return true;
        }
        false
    }

    /// The 422 for an INVITE or UPDATE whose interval is too short (9).
    pub fn refusal(request: &Request) -> Option<OutgoingResponse> {
        let too_short = request.number("Session-Expires")? < MIN_SESSION_SECONDS;
        (too_short && supports_timer(request)).then(|| {
            OutgoingResponse::new(Status::SESSION_INTERVAL_TOO_SMALL)
                .header("Min-SE", MIN_SESSION_SECONDS)
        })
    }

    /// Adds the timer's headers to our 2xx for an INVITE or UPDATE, and restarts the timer (9).
    pub fn answer(
        &mut self,
        now: Instant,
        request: &Request,
        response: OutgoingResponse,
    ) -> OutgoingResponse {
        self.min_seconds = self.min_seconds.max(request.number("Min-SE"));
        let asked = request.number("Session-Expires").unwrap_or(u32::MAX);
        let seconds = asked.min(self.seconds).max(self.min_seconds.unwrap_or(0));
        let supported = supports_timer(request);
        let they_refresh = supported && uac_refreshes(request).unwrap_or(true);
        self.start(now, seconds, !they_refresh);
        let value = format!("{}{}", self.seconds, refresher_parameter(they_refresh));
        let response = response.header("Session-Expires", value);
        if supported { response.header("Require", "timer") } else { response }
    }

    fn start(&mut self, now: Instant, seconds: u32, we_refresh: bool) {
        self.seconds = seconds.max(MIN_SESSION_SECONDS);
        self.we_refresh = Some(we_refresh);
        let interval = Duration::from_secs(self.seconds.into());
        self.refresh_at = now.checked_add(interval / 2).filter(|_| we_refresh);
        // A little early, so that the BYE still passes firewalls (10).
        self.expire_at = now.checked_add(interval - Duration::from_secs(32).min(interval / 3));
    }

    pub fn poll_deadline(&self) -> Option<Instant> {
        self.refresh_at.or(self.expire_at)
    }

    /// What is due at `now`. Each action is given once.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<SessionAction> {
        let refresh = self.refresh_at.take_if(|at| *at <= now).map(|_| SessionAction::Refresh);
        self.expire_at.take_if(|at| *at <= now).map(|_| SessionAction::Expire).or(refresh)
    }
}

fn refresher_parameter(uac_refreshes: bool) -> &'static str {
    if uac_refreshes { ";refresher=uac" } else { ";refresher=uas" }
}

fn uac_refreshes(message: &Fields) -> Option<bool> {
    let value = message.header("Session-Expires")?;
    Some(grammar::parameter(&value, "refresher")?.eq_ignore_ascii_case("uac"))
}

fn supports_timer(request: &Request) -> bool {
    let mut tags = ["Supported", "Require"].into_iter().flat_map(|name| request.list(name));
    tags.any(|tag| tag.eq_ignore_ascii_case("timer"))
}
