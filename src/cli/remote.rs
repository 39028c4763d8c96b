//! How a command reaches a running gateway's API.

mod pinned;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Client, RequestBuilder, StatusCode, Url};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::runtime::{self, Runtime};

use super::Failure;
use super::output::printable;
use crate::config::{self, Config, Operator, Role};
use crate::console::{explain, http_client};

const USUAL_URL: &str = "http://127.0.0.1:8080/";
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reaching the gateway")]
pub struct RemoteArguments {
    /// The gateway's configuration, which gives its address, its certificate and a token
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The console's address [default: the configuration's, or else http://127.0.0.1:8080]
    #[arg(long, env = "IWF_URL", hide_env_values = true, value_parser = base_url)]
    url: Option<Url>,
    /// Use the token of this operator of the configuration
    #[arg(long, value_name = "NAME", requires = "config")]
    operator: Option<String>,
    /// An operator's token. Prefer the variable: other users can see a command line
    #[arg(long, env = "IWF_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A PEM file of certificate authorities to trust besides the system's
    #[arg(long, value_name = "FILE")]
    trusted: Option<PathBuf>,
}

pub struct Remote {
    base: Url,
    client: Client,
    runtime: Runtime,
}

impl RemoteArguments {
    /// `role` is the least that the command needs.
    pub fn connect(&self, role: Role) -> Result<Remote, Failure> {
        let config = self.config.as_deref().map(|path| load(path, "--url")).transpose()?;
        let (base, pinned) = match (&self.url, &config) {
            (Some(url), _) => (url.clone(), None),
            (None, Some(config)) => address_in(config)?,
            (None, None) => (Url::parse(USUAL_URL)?, None),
        };
        let mut builder = http_client(&base, self.trusted.as_deref())?.timeout(PATIENCE);
        if let Some(certificate) = pinned {
            builder = builder.tls_backend_preconfigured(pinned::trusting_only(certificate)?);
        }
        let operators = config.as_ref().map_or(&[][..], |config| &config.operators);
        if let Some(token) = self.token(operators, role)? {
            let value = HeaderValue::from_str(&format!("Bearer {}", token.trim()))
                .map_err(|_| "the token holds a character that no token has; copy it again")?;
            builder = builder.default_headers(HeaderMap::from_iter([(AUTHORIZATION, value)]));
        }
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Remote { base, client: builder.build().map_err(explain)?, runtime })
    }

    /// An action goes into the audit trail under the token's name, so that is never guessed.
    fn token<'a>(
        &'a self,
        operators: &'a [Operator],
        role: Role,
    ) -> Result<Option<&'a str>, String> {
        let names = |operators: &[&Operator]| {
            operators.iter().map(|operator| operator.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let all: Vec<_> = operators.iter().collect();
        let dispatchers: Vec<_> =
            operators.iter().filter(|it| it.role == Role::Dispatcher).collect();
        let operator = match (&self.operator, &self.token, role, &dispatchers[..]) {
            (Some(name), ..) => Some(all.iter().find(|it| it.name == *name).ok_or_else(|| {
                format!("the configuration has no operator {name:?}; it has: {}", names(&all))
            })?),
            (None, Some(token), ..) => return Ok(Some(token)),
            (None, None, Role::Viewer, _) | (None, None, _, []) => all.first(),
            (None, None, _, [only]) => Some(only),
            (None, None, _, several) => {
                return Err(format!("say who you are with --operator: {}", names(several)));
            }
        };
        Ok(operator.map(|operator| operator.token.0.as_str()))
    }
}

/// `instead` is the option that does without a configuration.
pub fn load(path: &Path, instead: &str) -> Result<Config, String> {
    config::load_with_notes(path)
        .map(|(config, _)| config)
        .map_err(|faults| format!("{faults}\nMend the configuration, or use {instead} instead."))
}

/// The console's address, and the certificate that it must show.
fn address_in(config: &Config) -> Result<(Url, Option<&Path>), Failure> {
    let http = config.http.as_ref().ok_or(
        "this gateway has no API; add [http] to its configuration and restart it. \
         `iwf history` works without",
    )?;
    let host = match http.listen {
        SocketAddr::V4(address) if address.ip().is_unspecified() => Ipv4Addr::LOCALHOST.into(),
        SocketAddr::V6(address) if address.ip().is_unspecified() => Ipv6Addr::LOCALHOST.into(),
        address => address.ip(),
    };
    let scheme = if http.tls.is_some() { "https" } else { "http" };
    let url = Url::parse(&format!("{scheme}://{}/", SocketAddr::new(host, http.listen.port())))?;
    Ok((url, http.tls.as_ref().map(|tls| tls.certificate.as_path())))
}

fn base_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(&format!("{}/", text.trim().trim_end_matches('/'))).ok();
    url.filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| format!("write it as {USUAL_URL}"))
}

impl Remote {
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, Failure> {
        self.send(self.client.get(self.url(path)))
    }

    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &Value) -> Result<T, Failure> {
        self.send(self.client.post(self.url(path)).json(body))
    }

    fn url(&self, path: &str) -> String {
        format!("{}api/v1/{path}", self.base)
    }

    fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Failure> {
        let exchange = async {
            let response = request.send().await?;
            Ok((response.status(), response.bytes().await?))
        };
        let origin = self.base.origin().ascii_serialization();
        let (status, body) = self.runtime.block_on(exchange).map_err(|error| {
            let why = explain(error);
            format!(
                "cannot reach the gateway at {origin}: {why}; check that it is running, and that \
                 --config or --url names it"
            )
        })?;
        let stranger = || {
            format!("{origin} answered {status}, but not as this version of iwf does; check --url")
        };
        if status.is_success() {
            return serde_json::from_slice(&body).map_err(|_| stranger().into());
        }
        let refusal: Value = serde_json::from_slice(&body).unwrap_or_default();
        Err(match (status, refusal["error"].as_str()) {
            (StatusCode::UNAUTHORIZED, _) => {
                "the gateway needs an operator's token that it knows; set IWF_TOKEN, or give \
                 --config"
                    .into()
            }
            (_, Some(error)) => printable(error).into(),
            (_, None) => stranger().into(),
        })
    }
}
