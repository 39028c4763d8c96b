//! Asks the gateway's loop for its state, no more often however many clients ask.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

use super::error::ApiError;
use super::{Console, WebhookView};
use crate::procedures::AlertView;
use crate::runtime::{GatewayHandle, StatusView, Stopped};

const SHORTEST_GAP: Duration = Duration::from_millis(20);
/// A slow answer is followed by this many times as long a rest, up to `LONGEST_GAP`.
const REST_FACTOR: u32 = 4;
const LONGEST_GAP: Duration = Duration::from_millis(500);
const LOOP_PATIENCE: Duration = Duration::from_secs(5);

/// The gateway's status, with the webhooks' faults among its own.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    #[serde(flatten)]
    pub gateway: StatusView,
    pub webhooks: Vec<WebhookView>,
}

impl Console {
    pub(super) async fn status(&self) -> Result<Status, ApiError> {
        let mut gateway = StatusView::clone(&*self.survey.status().await?);
        let webhooks = self.webhooks.views();
        gateway.faults.extend(webhooks.iter().filter_map(|webhook| webhook.fault.clone()));
        gateway.healthy &= gateway.faults.is_empty();
        Ok(Status { gateway, webhooks })
    }
}

pub struct Survey {
    gateway: GatewayHandle,
    status: Question<StatusView>,
    alerts: Question<Vec<AlertView>>,
}

impl Survey {
    pub fn new(gateway: GatewayHandle) -> Self {
        Self { gateway, status: Question::new(), alerts: Question::new() }
    }

    pub async fn status(&self) -> Result<Arc<StatusView>, ApiError> {
        self.status.ask(self.gateway.status()).await
    }

    pub async fn alerts(&self) -> Result<Arc<Vec<AlertView>>, ApiError> {
        self.alerts.ask(self.gateway.alerts()).await
    }
}

/// Callers that wait together share one answer, which is never older than their question.
struct Question<T>(Mutex<Latest<T>>);

struct Latest<T> {
    answer: Option<(Instant, Arc<T>)>,
    rest_until: Instant,
}

impl<T> Question<T> {
    fn new() -> Self {
        Self(Mutex::new(Latest { answer: None, rest_until: Instant::now() }))
    }

    async fn ask(
        &self,
        question: impl Future<Output = Result<T, Stopped>>,
    ) -> Result<Arc<T>, ApiError> {
        let wanted_at = Instant::now();
        let answer = async {
            let mut latest = self.0.lock().await;
            if let Some((_, answer)) = latest.answer.as_ref().filter(|(at, _)| *at > wanted_at) {
                return Ok(Arc::clone(answer));
            }
            sleep_until(latest.rest_until).await;
            let asked_at = Instant::now();
            // Set first, because a client that hangs up ends this future.
            latest.rest_until = asked_at + SHORTEST_GAP;
            let answer = Arc::new(question.await?);
            latest.rest_until += (asked_at.elapsed() * REST_FACTOR).min(LONGEST_GAP);
            latest.answer = Some((asked_at, Arc::clone(&answer)));
            Ok(answer)
        };
        timeout(LOOP_PATIENCE, answer).await.unwrap_or_else(|_| {
            Err(ApiError::unavailable("the gateway is not answering; restart it if this lasts"))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn a_crowd_shares_answers_and_a_later_caller_gets_a_new_one() {
        let (question, asked) = (Question::new(), Cell::new(0));
        let ask = || {
            question.ask(async {
                asked.set(asked.get() + 1);
                tokio::task::yield_now().await;
                Ok(asked.get())
            })
        };
        join_all((0..20).map(|_| ask())).await;
        // The first caller's question may be on its way before the others come.
        let for_the_crowd = asked.get();
        assert!(for_the_crowd <= 2, "{for_the_crowd}");
        assert_eq!(*ask().await.unwrap(), for_the_crowd + 1);
    }
}
