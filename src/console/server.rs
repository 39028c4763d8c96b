//! Accepts connections, within limits that leave files and memory for the alerts.

use std::collections::HashMap;
use std::error::Error;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{self, JoinSet};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::stall::StallLimit;
use super::{Console, StartError, routes};
use crate::config::{HttpSettings, HttpTls};

const CONNECTIONS: usize = 256;
const CONNECTIONS_PER_ADDRESS: usize = 128;
const LONGEST_HEAD: usize = 32 * 1024;
/// How long a client may take over its handshake, its headers or its body, or stop reading.
pub const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(200);
const QUIET_AFTER_WARNING: Duration = Duration::from_mins(1);

pub struct Server {
    listener: std::net::TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
}

impl Server {
    pub fn bind(settings: &HttpSettings) -> Result<Self, StartError> {
        let tls = settings.tls.as_ref().map(acceptor).transpose()?;
        let listener =
            std::net::TcpListener::bind(settings.listen).map_err(|error| match error.kind() {
                io::ErrorKind::AddrInUse => StartError::InUse(settings.listen),
                _ => StartError::Listen(settings.listen, error),
            })?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        tracing::info!("the console is at {scheme}://{address}/");
        Ok(Self { listener, address, tls })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub async fn serve(self, console: Arc<Console>) {
        let Self { listener, mut tls, .. } = self;
        let listener = match TcpListener::from_std(listener) {
            Ok(listener) => listener,
            Err(error) => return tracing::error!("{}", StartError::System(error)),
        };
        let router = routes::router(&console);
        let mut config = console.gateway.config();
        let mut connections = Connections::default();
        loop {
            let (stream, client) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    connections.warn(&format!("{error}; raise the limit on open files"));
                    sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                    continue;
                }
            };
            let latest = console.gateway.config();
            if !Arc::ptr_eq(&latest, &config) {
                config = latest;
                renew(&mut tls, config.http.as_ref());
            }
            connections.admit(client.ip(), converse(stream, tls.clone(), router.clone()));
        }
    }
}

#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    clients: HashMap<task::Id, IpAddr>,
    warned_at: Option<Instant>,
}

impl Connections {
    fn admit(&mut self, client: IpAddr, conversation: impl Future<Output = ()> + Send + 'static) {
        while let Some(ended) = self.tasks.try_join_next_with_id() {
            self.clients.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
        let own = self.clients.values().filter(|other| **other == client).count();
        let all = self.clients.len();
        if all < CONNECTIONS && own < CONNECTIONS_PER_ADDRESS {
            self.clients.insert(self.tasks.spawn(conversation).id(), client);
        } else {
            self.warn(&format!("{all} are open, {own} of them from {client}; close some"));
        }
    }

    fn warn(&mut self, why: &str) {
        if self.warned_at.is_none_or(|at| at.elapsed() > QUIET_AFTER_WARNING) {
            self.warned_at = Some(Instant::now());
            tracing::warn!("the console is refusing connections: {why}");
        }
    }
}

async fn converse(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router) {
    // Without it, events are only a little later.
    stream.set_nodelay(true).ok();
    let stream = StallLimit::new(stream, CLIENT_PATIENCE);
    let Some(tls) = tls else { return answer(stream, router).await };
    match timeout(CLIENT_PATIENCE, tls.accept(stream)).await {
        Ok(Ok(stream)) => answer(stream, router).await,
        Ok(Err(error)) => tracing::debug!("an HTTPS handshake failed: {error}"),
        Err(_) => tracing::debug!("an HTTPS handshake took too long"),
    }
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(CLIENT_PATIENCE)
        .max_buf_size(LONGEST_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    if let Err(error) = served.await {
        tracing::debug!("an HTTP connection ended: {error}");
    }
}

fn acceptor(files: &HttpTls) -> Result<TlsAcceptor, StartError> {
    let load = || -> Result<ServerConfig, Box<dyn Error>> {
        let chain = CertificateDer::pem_file_iter(&files.certificate)?.collect::<Result<_, _>>()?;
        let key = PrivateKeyDer::from_pem_file(&files.key)?;
        let builder = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        Ok(builder
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?)
    };
    load()
        .map(|config| TlsAcceptor::from(Arc::new(config)))
        .map_err(|error| StartError::Tls(files.certificate.clone(), error.to_string()))
}

/// Takes up a renewed certificate after a reload. Only a restart turns TLS on or off.
fn renew(tls: &mut Option<TlsAcceptor>, settings: Option<&HttpSettings>) {
    let (Some(tls), Some(files)) = (tls, settings.and_then(|http| http.tls.as_ref())) else {
        return;
    };
    match acceptor(files) {
        Ok(renewed) => *tls = renewed,
        Err(error) => tracing::error!("{error}. The old certificate stays in use"),
    }
}
