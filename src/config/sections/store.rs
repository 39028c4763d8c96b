//! `[store]`.

use std::net::IpAddr;
use std::time::Duration;

use iwf_adapters::Settings;
use tokio_postgres::config::{Host, SslMode};

use super::pem;
use crate::config::StoreSettings;
use crate::config::table::Table;

const USUAL_LEASE: Duration = Duration::from_secs(3);
/// With `iwf_` before it, the most that PostgreSQL allows in the name of a schema.
const LONGEST_NAME: usize = 59;
const EXAMPLE: &str = "\"postgres://iwf@127.0.0.1:5432/iwf\"";

pub fn read(store: &mut Table, domain: Option<&str>) -> Option<StoreSettings> {
    store.require("url", &format!("{EXAMPLE}, or `url_file` or `url_env`"));
    let name = store.parsed_with("name", set_name);
    let node = store.label("node");
    let lease = store.duration_in("lease", Duration::from_secs(1)..=Duration::from_mins(1));
    let trusted = pem::certificates(store, "trusted");
    let identity = pem::certificate_and_key(store);
    let url = store.secret("url")?;
    let mut connection =
        connection(url.trim()).map_err(|(what, remedy)| store.fault("url", what, remedy)).ok()?;

    // `prefer` would let whoever is in the way choose plain text, so TLS is either on or off.
    let has_files = trusted.is_some() || identity.is_some();
    match connection.get_ssl_mode() {
        SslMode::Disable if has_files => {
            let problem = "[store] has certificates, but its URL turns TLS off";
            store.fault("url", problem, "remove sslmode=disable, or the certificates");
        }
        SslMode::Prefer if has_files => _ = connection.ssl_mode(SslMode::Require),
        SslMode::Prefer => {
            connection.ssl_mode(SslMode::Disable);
            if !connection.get_hosts().iter().all(is_local) {
                let problem = "alerts will cross the network to the database unencrypted";
                store.note("url", problem, "add `trusted` to [store], or ?sslmode=require");
            }
        }
        _ => {}
    }
    let name = name.or_else(|| {
        let remedy = "give [store] a shorter `name`";
        set_name(domain?).map_err(|problem| store.fault("name", &problem, remedy)).ok()
    })?;
    let lease = lease.unwrap_or(USUAL_LEASE);
    Some(StoreSettings { connection, name, node, lease, trusted, identity })
}

/// No message may quote the URL, because any part of a faulty one could be the password.
fn connection(url: &str) -> Result<tokio_postgres::Config, (&'static str, &'static str)> {
    let Some(rest) = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://")) else {
        let remedy = "write postgres://USER@HOST:PORT/DATABASE, or remove [store] to use SQLite";
        return Err(("the URL is not PostgreSQL's", remedy));
    };
    if rest.matches('@').count() > 1 {
        return Err(("the URL has more than one @", "write an @ in the password as %40"));
    }
    if ["sslrootcert=", "sslcert=", "sslkey="].iter().any(|option| rest.contains(option)) {
        let remedy = "name them with `trusted`, `certificate` and `key` in [store]";
        return Err(("the URL names certificate files", remedy));
    }
    // Here `require` checks all that these do.
    let url = ["sslmode=verify-full", "sslmode=verify-ca"]
        .iter()
        .fold(url.to_owned(), |url, mode| url.replace(mode, "sslmode=require"));
    let remedy = "write postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=require, with the \
                  password percent-encoded";
    let connection: tokio_postgres::Config =
        url.parse().map_err(|_| ("the URL has a bad port, option or escape", remedy))?;
    let is_named = |host: &Host| !matches!(host, Host::Tcp(name) if name.is_empty());
    match connection.get_hosts() {
        hosts if !hosts.is_empty() && hosts.iter().all(is_named) => Ok(connection),
        _ => Err(("the URL names no host", "add one, or ?host=/run/postgresql for a local socket")),
    }
}

fn is_local(host: &Host) -> bool {
    let Host::Tcp(name) = host else { return true };
    name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

fn set_name(text: &str) -> Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    match (1..=LONGEST_NAME).contains(&text.len()) && text.chars().all(is_plain) {
        true => Ok(text.to_ascii_lowercase()),
        false => Err(format!(
            "the name of a set is 1 to {LONGEST_NAME} letters, digits, dots, dashes and underscores"
        )),
    }
}
