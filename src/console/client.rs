//! What the webhooks and the commands share as HTTP clients.

use std::error::Error;
use std::path::Path;

use reqwest::{Certificate, Client, ClientBuilder, Url, redirect};

/// A client that speaks to `url` alone: through no proxy, and following no redirect.
pub fn http_client(url: &Url, trusted: Option<&Path>) -> Result<ClientBuilder, String> {
    let builder = Client::builder()
        .user_agent(concat!("iwf/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .no_proxy();
    if url.scheme() == "http" {
        // A machine with no certificates installed can still use plain HTTP.
        return Ok(builder.tls_certs_only([]));
    }
    let Some(path) = trusted else { return Ok(builder) };
    let unreadable = |error: &dyn Error| format!("cannot read {}: {error}", path.display());
    let pem = std::fs::read(path).map_err(|error| unreadable(&error))?;
    let certificates = Certificate::from_pem_bundle(&pem).map_err(|error| unreadable(&error))?;
    Ok(builder.tls_certs_merge(certificates))
}

/// The root cause, without the URL, which may hold a key.
pub fn explain(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer came in time".to_owned();
    }
    let error = error.without_url();
    let mut cause: &dyn Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    cause.to_string()
}
