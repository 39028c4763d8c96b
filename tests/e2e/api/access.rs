//! Tokens, roles, and the guard that stands in for them on loopback.

use super::client::Api;
use super::openapi::DOCUMENT;
use super::site::{DISPATCHER, OPERATORS, Site, VIEWER};
use crate::support::wait_for;

/// The method and a path of every operation, and whether it needs a token.
fn operations(alert: &str) -> Vec<(String, String, bool)> {
    let mut all = Vec::new();
    for (path, methods) in DOCUMENT["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let needs_token = operation["security"].is_null();
            all.push((method.to_uppercase(), path.replace("{id}", alert), needs_token));
        }
    }
    all
}

fn assert_untouched(api: &Api) {
    let [alert] = &api.list("alerts")[..] else { panic!("one alert was open") };
    assert!(alert["acknowledged"].is_null(), "{alert}");
}

#[test]
fn every_route_with_data_needs_a_whole_token_and_a_viewer_cannot_act() {
    let site = Site::start(OPERATORS);
    let id = site.api.with_token(DISPATCHER).raise("ann");
    let strangers = [
        site.api.clone(),
        site.api.with_token(""),
        site.api.with_token(&DISPATCHER[..DISPATCHER.len() - 1]),
        site.api.with_token(&format!("{DISPATCHER}x")),
        site.api.with(&format!("Authorization: Basic {DISPATCHER}")),
    ];
    for (method, path, needs_token) in operations(&id) {
        for stranger in &strangers {
            let status = stranger.call(&method, &path, "").status();
            assert_eq!(status, if needs_token { 401 } else { 200 }, "{method} {path}");
        }
        if method == "POST" {
            assert_eq!(site.api.with_token(VIEWER).call("POST", &path, "").status(), 403, "{path}");
        }
    }
    assert_eq!(site.api.unchecked("GET", "/", "").status(), 200);
    assert_untouched(&site.api.with_token(VIEWER).with("Host: iwf.example.org"));
}

#[test]
fn without_operators_another_sites_host_or_origin_is_refused() {
    let site = Site::start("");
    let id = site.api.raise("ann");
    for header in [
        "Host: rebound.example.org",
        "Origin: http://other.example.org",
        "Origin: http://127.0.0.1:1",
        "Origin: null",
    ] {
        for (method, path, _) in operations(&id) {
            let status = site.api.with(header).call(&method, &path, "").status();
            assert_eq!(status, 403, "{method} {path} with {header}");
        }
    }
    assert_untouched(&site.api.with("Host: localhost:9000").with("Origin: http://localhost:9000"));
}

#[test]
fn a_reload_withdraws_a_token_and_ends_its_stream() {
    let site = Site::start(OPERATORS);
    let (old, new) = (site.api.with_token(DISPATCHER), site.api.with_token("a token made today"));
    let (withdrawn, mut kept) = (old.events(), site.api.with_token(VIEWER).events());
    site.reload(&OPERATORS.replace(DISPATCHER, "a token made today"));
    let status = |api: &Api| api.call("GET", "/api/v1/alerts", "").status();
    wait_for("the new token", || (status(&new) == 200).then_some(()));
    assert_eq!(status(&old), 401);
    new.raise("ann");
    assert!(kept.any(|event| event.name == "reload"));
    assert!(kept.any(|event| event.name == "alert"));
    assert_eq!(withdrawn.filter(|event| event.name == "alert").count(), 0);
}

#[test]
fn the_page_may_load_only_its_own_files_and_the_tiles() {
    let site = Site::start("tile_url = 'https://tiles.example.org/{z}/{x}/{y}.png?key=k'");
    let page = site.api.unchecked("GET", "/", "");
    let policy = page.header("content-security-policy");
    assert!(policy.starts_with("default-src 'none'; script-src 'self';"), "{policy}");
    assert!(policy.ends_with("img-src 'self' https://tiles.example.org"), "{policy}");
    assert_eq!(site.api.unchecked("GET", "/assets/..%2Fmod.rs", "").status(), 404);
}
