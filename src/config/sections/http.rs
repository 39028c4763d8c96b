//! `[http]`, `[[operator]]` and `[[webhook]]`.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};

use iwf_adapters::Settings;

use super::pem;
use crate::config::names::{Protocol, Resources};
use crate::config::table::Table;
use crate::config::{HttpSettings, HttpTls, Operator, Role, Secret, Webhook, values};

const SHORTEST_SECRET: usize = 16;
const MAKE_A_SECRET: &str = "use the output of `openssl rand -hex 16`";

pub fn read(root: &mut Table, resources: &mut Resources) -> (Option<HttpSettings>, Vec<Operator>) {
    let mut has_operators = root.misspells("operator");
    let (mut names, mut tokens) = (HashMap::new(), HashMap::new());
    let operators = root.tables("operator", |entry| {
        has_operators = true;
        let name = entry.name("desk-1").filter(|name| {
            let what = format!("an operator named `{name}`");
            entry.report.claim(&mut names, name.clone(), &entry.place_of("name"), what)
        });
        entry.require("role", "\"dispatcher\" or \"viewer\"");
        let role =
            entry.choice("role", &[("dispatcher", Role::Dispatcher), ("viewer", Role::Viewer)]);
        let token = token(entry)?;
        entry.report.claim(&mut tokens, token.clone(), &entry.place_of("token"), "the same token");
        Some(Operator { name: name?, role: role?, token: Secret(token) })
    });
    let http = root.table("http", |http| read_http(http, has_operators, resources));
    if http.is_none() && has_operators {
        let problem = "operators have no console without [http]";
        root.note("operator", problem, "add [http] with listen = \"127.0.0.1:8080\"");
    }
    (http.flatten(), operators)
}

fn token(entry: &mut Table) -> Option<String> {
    entry.require("token", "\"at least sixteen characters\", or `token_file` or `token_env`");
    let token = entry.secret("token")?;
    let problem = if token.chars().count() < SHORTEST_SECRET {
        format!("the token is shorter than {SHORTEST_SECRET} characters")
    } else if token.trim() != token || !token.chars().all(|c| matches!(c, ' '..='~')) {
        "an HTTP header cannot carry this token: it is not plain ASCII, or is padded".to_owned()
    } else {
        return Some(token);
    };
    entry.fault("token", &problem, MAKE_A_SECRET);
    None
}

fn read_http(
    http: &mut Table,
    has_operators: bool,
    resources: &mut Resources,
) -> Option<HttpSettings> {
    let tls = pem::certificate_and_key(http).map(|(certificate, key)| HttpTls { certificate, key });
    let tile_url = http.parsed_with("tile_url", tile_url);
    let tile_attribution = http.label("tile_attribution");
    let listen = match http.has("listen") {
        true => http.socket_address("listen")?,
        false => SocketAddr::from((Ipv4Addr::LOCALHOST, 8080)),
    };
    resources.listen(Protocol::Tcp, listen, &http.place_of("listen"), http.report);
    let is_exposed = !listen.ip().to_canonical().is_loopback();
    if is_exposed && !has_operators {
        let problem = format!("anyone who reaches {listen} could see and cancel alerts");
        http.fault("listen", &problem, "add an [[operator]], or listen on 127.0.0.1");
    } else if is_exposed && tls.is_none() {
        let problem = "operators' tokens will cross the network unencrypted";
        http.note("listen", problem, "add `certificate` and `key` to [http]");
    }
    Some(HttpSettings { listen, tls, tile_url, tile_attribution })
}

fn tile_url(text: &str) -> Result<String, String> {
    match ["{z}", "{x}", "{y}"].into_iter().find(|part| !text.contains(part)) {
        Some(part) => Err(format!("the tile URL has no {part}")),
        None => values::web_url(text),
    }
}

pub fn read_webhooks(root: &mut Table) -> Vec<Webhook> {
    let mut urls = HashMap::new();
    root.tables("webhook", |entry| {
        entry.require("url", "\"https://cad.example.org/iwf\"");
        entry.require(
            "secret",
            "\"a key shared with the receiver\", or `secret_file` or `secret_env`",
        );
        let url = entry.parsed_with("url", values::web_url).filter(|url| {
            entry.report.claim(&mut urls, url.clone(), &entry.place_of("url"), "the same URL")
        });
        let trusted = pem::certificates(entry, "trusted");
        let secret = entry.secret("secret")?;
        if secret.len() < SHORTEST_SECRET {
            entry.note("secret", "a secret this short can be guessed", MAKE_A_SECRET);
        }
        Some(Webhook { url: url?, secret: Secret(secret), trusted })
    })
}
