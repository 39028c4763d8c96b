//! The dispatcher's page, which is part of the binary.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{Html, IntoResponse};

use super::Console;
use super::error::ApiError;

/// The page runs only its own scripts, and the browser refuses to turn any text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'; img-src 'self'";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = embedded![
    "actions.js",
    "alarm.js",
    "alerts.css",
    "api.js",
    "cards.js",
    "dialogs.js",
    "dom.js",
    "frame.css",
    "groups.js",
    "health.js",
    "history.js",
    "icon.svg",
    "layers.js",
    "main.js",
    "map.css",
    "map.js",
    "mercator.js",
    "situation.js",
    "state.js",
    "stream.js",
    "timeline.js",
    "viewport.js",
    "words.js",
];

pub async fn index(State(console): State<Arc<Console>>) -> impl IntoResponse {
    let config = console.gateway.config();
    let tiles = config.http.as_ref().and_then(|http| http.tile_url.as_deref());
    let policy = match tiles.and_then(|url| reqwest::Url::parse(url).ok()) {
        Some(url) => format!("{POLICY} {}", url.origin().ascii_serialization()),
        None => POLICY.to_owned(),
    };
    ([(header::CONTENT_SECURITY_POLICY, policy)], Html(include_str!("page/index.html")))
}

pub async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, ApiError> {
    let (_, text) = ASSETS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| ApiError::not_found("the page has no such file"))?;
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(header::CONTENT_TYPE, kind)], *text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_of_the_page_is_served() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/console/page");
        for file in std::fs::read_dir(folder).unwrap() {
            let name = file.unwrap().file_name();
            let is_served = name == "index.html" || ASSETS.iter().any(|(known, _)| name == *known);
            assert!(is_served, "add {name:?} to ASSETS");
        }
    }
}
