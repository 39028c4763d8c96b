//! Tells other systems of each change, in order, with a signed POST.

mod courier;
mod queue;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, timeout_at};

use self::courier::Courier;
use self::queue::Queue;
use super::feed::{Change, Feed};
use crate::procedures::HealthState;
use crate::runtime::GatewayHandle;

/// How long a gateway that is stopping waits for its webhooks.
const LAST_CHANCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct WebhookView {
    /// Its place in the configuration, from 1.
    pub number: usize,
    /// Scheme, host and port. The rest of a URL may hold a key.
    pub origin: String,
    pub state: HealthState,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
    pub waiting: usize,
    pub delivered: u64,
    pub failures: u64,
    pub dropped: u64,
}

#[derive(Default)]
pub struct Webhooks(watch::Sender<Vec<Hook>>);

struct Hook {
    url: String,
    queue: watch::Sender<Queue>,
    courier: AbortHandle,
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.courier.abort();
    }
}

impl Webhooks {
    /// Follows the settings in force. A webhook keeps its queue for as long as it keeps its URL.
    pub fn configure(&self, gateway: &GatewayHandle, feed: &Feed) {
        let config = gateway.config();
        self.0.send_modify(|hooks| {
            let mut old = std::mem::take(hooks);
            for settings in &config.webhooks {
                hooks.push(match old.iter().position(|hook| hook.url == settings.url) {
                    Some(index) => old.swap_remove(index),
                    None => Hook::start(&settings.url, gateway, feed),
                });
            }
        });
    }

    /// Stops them all, because another gateway now tells the receivers.
    pub fn dismiss(&self) {
        self.0.send_replace(Vec::new());
    }

    pub fn tell(&self, changes: &[Change]) {
        self.for_each(|queue| changes.iter().for_each(|change| queue.add(change)));
    }

    pub fn owe_snapshots(&self) {
        self.for_each(Queue::owe_snapshot);
    }

    fn for_each(&self, change: impl Fn(&mut Queue)) {
        for hook in self.0.borrow().iter() {
            hook.queue.send_modify(&change);
        }
    }

    pub fn views(&self) -> Vec<WebhookView> {
        let view = |(number, hook): (_, &Hook)| hook.queue.borrow().view(number);
        (1..).zip(self.0.borrow().iter()).map(view).collect()
    }

    /// Waits a little for those that are working to deliver what they have.
    pub async fn finish(&self) {
        let deadline = Instant::now() + LAST_CHANCE;
        for hook in self.0.send_replace(Vec::new()) {
            let mut queue = hook.queue.subscribe();
            timeout_at(deadline, queue.wait_for(Queue::is_done_or_failing)).await.ok();
            let WebhookView { origin, waiting, .. } = hook.queue.borrow().view(0);
            if waiting > 0 {
                tracing::warn!(
                    "the webhook at {origin} missed {waiting} events; it is sent the open alerts \
                     at the next start"
                );
            }
        }
    }
}

impl Hook {
    fn start(url: &str, gateway: &GatewayHandle, feed: &Feed) -> Self {
        let origin = reqwest::Url::parse(url).map(|url| url.origin().ascii_serialization());
        let mut queue = Queue::new(origin.unwrap_or_default());
        let journal = feed.borrow();
        if journal.is_ready() {
            journal.open().into_iter().for_each(|after| queue.add(&Change { before: None, after }));
            queue.owe_snapshot();
        }
        let queue = watch::Sender::new(queue);
        let courier = Courier::new(url.to_owned(), queue.clone(), gateway.clone(), feed.clone());
        Self { url: url.to_owned(), queue, courier: tokio::spawn(courier.run()).abort_handle() }
    }
}
