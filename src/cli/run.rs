//! `iwf run`: the gateway, as a service.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{Failure, block_on, logging};
use crate::runtime::{GatewayHandle, Runtime};
use crate::{config, console};

const SIGXFSZ: i32 = 25;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The configuration file. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    logging: logging::Options,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let _log = logging::start(arguments.logging)?;
    block_on(serve(&arguments.config))
}

async fn serve(path: &Path) -> Result<(), Failure> {
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Past a limit on the size of files a write must fail, as on a full disk, and not kill.
    let _ignored = signal(SignalKind::from_raw(SIGXFSZ))?;
    let (runtime, handle) = Runtime::start(config::load(path)?).await?;
    let console = console::start(handle.clone(), console::Options::default())?;
    for listener in runtime.sip_listeners() {
        tracing::info!("SIP is on {listener}");
    }
    for link in &handle.config().links {
        if let Some(address) = runtime.link_address(&link.name) {
            tracing::info!("link {} is on {address}", link.name);
        }
    }
    tracing::info!("iwf {} is ready", env!("CARGO_PKG_VERSION"));
    notify_systemd(NotifyState::Ready);

    let follow_signals = async {
        loop {
            tokio::select! {
                _ = hangup.recv() => reload(path, &handle).await,
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = feed_watchdog() => {}
            }
        }
        tracing::info!("stopping");
        notify_systemd(NotifyState::Stopping);
        handle.stop().await;
    };
    tokio::join!(runtime.run(), follow_signals);
    console.stop();
    Ok(())
}

async fn reload(path: &Path, handle: &GatewayHandle) {
    let path = path.to_owned();
    let load = move || {
        config::load(&path).map(Arc::new).map_err(|faults| format!("{:.2000}", faults.to_string()))
    };
    let loaded =
        tokio::task::spawn_blocking(load).await.unwrap_or_else(|error| Err(error.to_string()));
    // A gateway that is stopping needs no settings.
    handle.reload(loaded).await.ok();
}

/// It shares the loop's thread, so a loop that hangs stops feeding it.
async fn feed_watchdog() {
    let Some(limit) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    notify_systemd(NotifyState::Watchdog);
    tokio::time::sleep(limit / 3).await;
}

fn notify_systemd(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot reach systemd: {error}");
    }
}
