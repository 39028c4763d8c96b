//! A port that is opened again, with back-off, whenever it fails.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use tokio::io::ReadBuf;

use super::connection::{Connection, Opener};

pub(super) const FIRST_RETRY: Duration = Duration::from_millis(250);
pub(super) const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// A port that failed counts as mended once it has stayed open this long. A program that ends at
/// once would otherwise be reported as up and down again at every try.
pub(super) const PROBATION: Duration = Duration::from_secs(1);

pub(super) enum PortEvent {
    /// Also when a connection takes the place of another.
    Opened,
    /// The bytes are in the caller's buffer.
    Input(Option<SocketAddr>),
    /// The connection ended, or could not be opened.
    Closed,
}

pub(super) struct Endpoint {
    opener: Arc<Opener>,
    connection: Option<Connection>,
    next: BoxFuture<'static, Result<Connection, String>>,
    opened_at: Option<Instant>,
    retry: Duration,
    /// When `next` stops waiting and tries.
    retry_at: Option<Instant>,
    fault: Option<String>,
}

impl Endpoint {
    pub(super) fn new(opener: Opener) -> Self {
        let opener = Arc::new(opener);
        let fault = opener.local_address().filter(|_| opener.is_server()).map(|address| {
            format!("nothing has connected to {address}; point the far end at this address")
        });
        Self {
            next: open_after(&opener, Duration::ZERO),
            opener,
            connection: None,
            opened_at: None,
            retry: FIRST_RETRY,
            retry_at: None,
            fault,
        }
    }

    pub(super) fn opener(&self) -> &Opener {
        &self.opener
    }

    pub(super) fn connection(&mut self) -> Option<&mut Connection> {
        self.connection.as_mut()
    }

    pub(super) fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    /// When [`Self::poll`] must be called to end a probation.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.fault.as_ref().and(self.opened_at).map(|opened| opened + PROBATION)
    }

    pub(super) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        now: Instant,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<PortEvent> {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.fault = None;
        }
        let read = self.connection.as_mut().map(|open| open.poll_read(cx, buffer));
        let opened = match read {
            Some(Poll::Ready(Ok(from))) => {
                self.fault = None;
                return Poll::Ready(PortEvent::Input(from));
            }
            Some(Poll::Ready(Err(fault))) => Err(fault),
            Some(Poll::Pending) | None => ready!(self.next.as_mut().poll(cx)),
        };
        Poll::Ready(match opened {
            Ok(connection) => {
                self.next = Box::pin(Arc::clone(&self.opener).successor(&connection));
                (self.connection, self.opened_at) = (Some(connection), Some(now));
                self.retry_at = None;
                if self.opener.is_server() {
                    self.fault = None;
                }
                PortEvent::Opened
            }
            Err(fault) => {
                self.close(now, fault);
                PortEvent::Closed
            }
        })
    }

    pub(super) fn close(&mut self, now: Instant, fault: String) {
        let open_for = self.opened_at.take().map(|opened| now.duration_since(opened));
        if self.opener.is_server() || open_for.is_some_and(|time| time >= LONGEST_RETRY) {
            self.retry = FIRST_RETRY;
        }
        self.connection = None;
        self.fault = Some(fault);
        self.next = open_after(&self.opener, self.retry);
        self.retry_at = Some(now + self.retry);
        self.retry = LONGEST_RETRY.min(self.retry * 2);
    }

    /// Cuts the back-off short, because something waits to be sent.
    pub(super) fn hurry(&mut self, now: Instant) {
        if self.retry_at.take().is_some_and(|retry_at| now < retry_at) {
            self.next = open_after(&self.opener, Duration::ZERO);
        }
    }
}

fn open_after(
    opener: &Arc<Opener>,
    delay: Duration,
) -> BoxFuture<'static, Result<Connection, String>> {
    let opener = Arc::clone(opener);
    let due = tokio::time::Instant::now() + delay;
    Box::pin(async move {
        if !delay.is_zero() {
            tokio::time::sleep_until(due).await;
        }
        opener.open().await
    })
}
