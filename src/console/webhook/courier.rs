//! Delivers one webhook's events, one at a time, until each is accepted.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use reqwest::{Client, StatusCode, Url, header};
use serde_json::json;
use sha2::Sha256;
use tokio::sync::watch;
use tokio::time::sleep;

use super::queue::{Event, Queue};
use crate::config::{Config, Webhook};
use crate::console::feed::Feed;
use crate::console::{explain, http_client};
use crate::runtime::GatewayHandle;

const RECEIVER_PATIENCE: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// How often an event is tried when the receiver says that the event itself is at fault.
const TRIES_WHEN_REJECTED: u32 = 3;
const REJECTIONS: [StatusCode; 4] = [
    StatusCode::BAD_REQUEST,
    StatusCode::CONFLICT,
    StatusCode::PAYLOAD_TOO_LARGE,
    StatusCode::UNPROCESSABLE_ENTITY,
];

pub struct Courier {
    url: String,
    queue: watch::Sender<Queue>,
    gateway: GatewayHandle,
    feed: Feed,
    /// With the settings from which it was made.
    client: Option<(Arc<Config>, Client)>,
}

impl Courier {
    pub fn new(
        url: String,
        queue: watch::Sender<Queue>,
        gateway: GatewayHandle,
        feed: Feed,
    ) -> Self {
        Self { url, queue, gateway, feed, client: None }
    }

    pub async fn run(mut self) {
        let mut queue = self.queue.subscribe();
        while queue.wait_for(Queue::has_work).await.is_ok() {
            let mut event = None;
            self.queue.send_modify(|queue| event = queue.take());
            if let Some(event) = event {
                self.deliver(&event).await;
            }
        }
    }

    async fn deliver(&mut self, event: &Event) {
        let body = self.body(event);
        let (mut pause, mut rejections) = (FIRST_PAUSE, 0);
        loop {
            let why = match self.post(body.clone()).await {
                Ok(status) if status.is_success() => {
                    return self.queue.send_modify(Queue::note_delivery);
                }
                Ok(status) => {
                    rejections += u32::from(REJECTIONS.contains(&status));
                    format!("it answered {status}")
                }
                Err(why) => why,
            };
            self.queue.send_modify(|queue| queue.note_failure(&why));
            if rejections == TRIES_WHEN_REJECTED {
                return self.queue.send_modify(|queue| queue.give_up(event));
            }
            pause = pause.min(self.gateway.config().timers.retry_max);
            sleep(pause).await;
            pause *= 2;
        }
    }

    fn body(&self, event: &Event) -> Bytes {
        let mut body = json!({
            "id": format!("{:032x}", fastrand::u128(..)),
            "event": event.kind,
            "at": event.at,
            "gateway": self.gateway.config().gateway.domain,
        });
        match &event.alert {
            Some(alert) => body["alert"] = json!(alert),
            None => body["alerts"] = json!(self.feed.borrow().open()),
        }
        body.to_string().into()
    }

    /// Signs afresh at each try, so that a corrected secret takes effect and the time is true.
    async fn post(&mut self, body: Bytes) -> Result<StatusCode, String> {
        let config = self.gateway.config();
        let settings = config.webhooks.iter().find(|webhook| webhook.url == self.url);
        let settings = settings.ok_or("it is no longer configured")?;
        let time = Timestamp::now().as_second().to_string();
        let request = self
            .client(&config, settings)?
            .post(&settings.url)
            .header(header::CONTENT_TYPE, "application/json")
            .header("iwf-signature", signature(&settings.secret.0, &time, &body)?)
            .header("iwf-timestamp", time)
            .body(body);
        request.send().await.map(|response| response.status()).map_err(explain)
    }

    fn client(&mut self, config: &Arc<Config>, settings: &Webhook) -> Result<&Client, String> {
        let current = match self.client.take().filter(|(from, _)| Arc::ptr_eq(from, config)) {
            Some(current) => current,
            None => {
                let url = Url::parse(&self.url).map_err(|error| error.to_string())?;
                let builder = http_client(&url, settings.trusted.as_deref())?;
                (Arc::clone(config), builder.timeout(RECEIVER_PATIENCE).build().map_err(explain)?)
            }
        };
        Ok(&self.client.insert(current).1)
    }
}

fn signature(secret: &str, time: &str, body: &[u8]) -> Result<String, String> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).map_err(|e| e.to_string())?;
    let digest = mac.chain_update(time).chain_update(".").chain_update(body).finalize();
    Ok(format!("sha256={}", hex::encode(digest.into_bytes())))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From `printf '1700000000.{}' | openssl dgst -sha256 -hmac secret`.
    #[test]
    fn the_signature_is_the_one_that_openssl_makes() {
        let expected = "sha256=b8569b78799ff9e3cbff0fc2d63a33a2b57f3282abd07c37ae5e8e7d79a5f163";
        assert_eq!(signature("secret", "1700000000", b"{}").unwrap(), expected);
    }
}
