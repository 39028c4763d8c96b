//! `GET /api/v1/events`. Each stream reads the journal at its own pace, so none has a queue.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::Console;
use super::access::Caller;
use super::feed::{Journal, News};
use crate::config::Config;

/// The status comes from the gateway's loop, so it also shows that the loop is alive.
const STATUS_INTERVAL: Duration = Duration::from_secs(2);

type Events = Vec<Result<Event, axum::Error>>;

pub async fn stream(
    State(console): State<Arc<Console>>,
    _: Caller,
    headers: HeaderMap,
) -> impl IntoResponse {
    let last_id = headers.get("last-event-id").and_then(|id| id.to_str().ok());
    let follower = Follower {
        last_id: last_id.unwrap_or_default().to_owned(),
        journal: console.feed.subscribe(),
        config: console.gateway.config(),
        status_due: Instant::now(),
        headers,
        console,
    };
    let batches = stream::unfold(follower, |mut follower| async {
        Some((stream::iter(follower.next().await?), follower))
    });
    // nginx would otherwise hold events back until it had a buffer full.
    ([("x-accel-buffering", "no")], Sse::new(batches.flatten()))
}

struct Follower {
    console: Arc<Console>,
    headers: HeaderMap,
    journal: watch::Receiver<Journal>,
    last_id: String,
    config: Arc<Config>,
    status_due: Instant,
}

impl Follower {
    /// `None` ends the stream: the gateway has stopped answering, or the token was withdrawn.
    async fn next(&mut self) -> Option<Events> {
        self.journal.wait_for(Journal::is_ready).await.ok()?;
        loop {
            let mut events = self.reload()?;
            events.extend(self.alerts());
            // Alerts do not wait for the status, unless they would keep it away for good.
            let grace = if events.is_empty() { Duration::ZERO } else { STATUS_INTERVAL / 2 };
            if Instant::now() >= self.status_due + grace {
                events.push(self.status().await?);
            }
            if !events.is_empty() {
                return Some(events);
            }
            tokio::select! {
                changed = self.journal.changed() => changed.ok()?,
                () = sleep_until(self.status_due) => {}
                () = self.console.gateway.stopped() => return None,
            }
        }
    }

    fn reload(&mut self) -> Option<Events> {
        let config = self.console.gateway.config();
        if Arc::ptr_eq(&config, &self.config) {
            return Some(Vec::new());
        }
        self.config = config;
        Caller::identify(&self.console, &self.headers).ok()?;
        Some(vec![Ok(Event::default().event("reload").data("{}"))])
    }

    fn alerts(&mut self) -> Events {
        let journal = self.journal.borrow_and_update();
        let news = journal.since(&self.last_id);
        self.last_id = journal.latest_id();
        let event = |name, id: &str| Event::default().event(name).id(id);
        match news {
            News::Snapshot(open) => vec![event("snapshot", &self.last_id).json_data(open)],
            News::Changes(changes) => {
                changes.iter().map(|(id, alert)| event("alert", id).json_data(alert)).collect()
            }
        }
    }

    async fn status(&mut self) -> Option<Result<Event, axum::Error>> {
        let mut status = self.console.status().await.ok()?;
        // A large site has thousands of groups, nearly all with nothing to report.
        let groups = &mut status.gateway.groups;
        groups.retain(|group| group.emergency || group.imminent_peril || group.fault.is_some());
        self.status_due = Instant::now() + STATUS_INTERVAL;
        Some(Event::default().event("status").json_data(status))
    }
}
