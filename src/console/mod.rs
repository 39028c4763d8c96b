//! The dispatcher's page, the HTTP API, the metrics and the webhooks.
//!
//! They run on a thread of their own, and reach the gateway only through its handle, so that no
//! client or receiver can delay an alert.

mod access;
mod actions;
mod client;
mod error;
mod events;
mod feed;
mod metrics;
mod page;
mod queries;
mod routes;
mod server;
mod stall;
mod survey;
mod webhook;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use tokio::sync::{Semaphore, oneshot};

pub use self::client::{explain, http_client};
use self::feed::Feed;
use self::server::Server;
pub use self::survey::Status;
use self::survey::Survey;
pub use self::webhook::WebhookView;
use self::webhook::Webhooks;
use crate::runtime::GatewayHandle;

/// Searches of the history that may run at once. Each can keep a core busy.
const SEARCHES: usize = 1;
/// For reading the store and looking up names.
const BLOCKING_THREADS: usize = 8;

#[derive(Default)]
pub struct Options {
    /// Without any, the route that presses them does not exist.
    pub demo_buttons: Vec<DemoButton>,
}

pub struct DemoButton {
    pub label: String,
    /// Runs on the console's thread, so it must not block.
    pub press: Box<dyn Fn() + Send + Sync>,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "the console cannot listen on {0}, because another program does; stop that program, or \
         change `listen` in [http]"
    )]
    InUse(SocketAddr),
    #[error(
        "the console cannot listen on {0}: {1}; set `listen` in [http] to an address of this \
         machine, with a port above 1023"
    )]
    Listen(SocketAddr, io::Error),
    #[error(
        "the console cannot serve HTTPS with {0}: {1}; check that `certificate` and `key` in \
         [http] are PEM files that belong together"
    )]
    Tls(PathBuf, String),
    #[error("the console cannot start: {0}; raise the limits on threads and open files")]
    System(#[from] io::Error),
}

pub struct Running {
    address: Option<SocketAddr>,
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Running {
    /// Where HTTP is served, if it is.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Returns once the webhooks have had a moment to deliver what waits.
    pub fn stop(self) {
        drop(self.stop);
        if self.thread.join().is_err() {
            tracing::error!("the console had failed; report this with the log");
        }
    }
}

/// What the request handlers share.
struct Console {
    gateway: GatewayHandle,
    feed: Feed,
    survey: Survey,
    webhooks: Webhooks,
    searches: Arc<Semaphore>,
    /// Whether only this machine can connect, which a reload does not change.
    is_loopback: bool,
    options: Options,
}

/// Serves HTTP if `[http]` is set, and runs the webhooks.
pub fn start(gateway: GatewayHandle, options: Options) -> Result<Running, StartError> {
    let config = gateway.config();
    let server = config.http.as_ref().map(Server::bind).transpose()?;
    let address = server.as_ref().map(Server::address);
    let console = Arc::new(Console {
        feed: Feed::default(),
        survey: Survey::new(gateway.clone()),
        webhooks: Webhooks::default(),
        searches: Arc::new(Semaphore::new(SEARCHES)),
        is_loopback: address.is_some_and(|address| address.ip().to_canonical().is_loopback()),
        options,
        gateway,
    });
    let changes = console.gateway.changes();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(BLOCKING_THREADS)
        .build()?;
    let (stop, stopping) = oneshot::channel();
    let thread = thread::Builder::new().name("console".to_owned()).spawn(move || {
        runtime.block_on(async {
            if let Some(server) = server {
                tokio::spawn(server.serve(Arc::clone(&console)));
            }
            feed::follow(&console, changes, stopping).await;
            console.webhooks.finish().await;
        });
        runtime.shutdown_background();
    })?;
    Ok(Running { address, stop, thread })
}
