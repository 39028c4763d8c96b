//! The HTTP API: what a dispatcher's programs can see and do.

mod access;
pub mod client;
mod events;
pub mod http;
mod limits;
mod metrics;
pub mod openapi;
pub mod site;
mod tls;

use iwf_adapters::{EventKind, RadioEvent};
use serde_json::{Value, json};

use self::client::id_of;
use self::site::{DISPATCHER, OPERATORS, Site};
use crate::support::{FIRE, OWN, wait_for};

#[test]
fn a_radios_alert_is_listed_acknowledged_and_cancelled_under_the_operators_name() {
    let mut site = Site::start(OPERATORS);
    let api = site.api.with_token(DISPATCHER);
    assert_eq!(api.get("alerts"), json!([]));
    site.press_emergency_button();
    site.confirm_alert();
    let alert = api.alert_that_is("confirmed");
    assert_eq!(alert["user"], "sip:dmr-100101@iwf.example.org");
    assert_eq!(alert["group"], FIRE);
    let id = id_of(&alert);

    let acknowledged = api.post(&format!("alerts/{id}/acknowledge"), "").json();
    assert_eq!(acknowledged["acknowledged"]["by"], "desk-1");
    assert_eq!(api.post(&format!("alerts/{id}/cancel"), "").json()["state"], "cancelling");
    site.confirm_cancel();
    wait_for("the alert to close", || api.list("alerts").is_empty().then_some(()));
    assert_eq!(api.get(&format!("alerts/{id}"))["cancelled_by"], "desk-1");
    assert_eq!(api.post(&format!("alerts/{id}/cancel"), "").status(), 404);

    let timeline = wait_for("the last step", || {
        let lines = api.list(&format!("audit?alert={id}"));
        lines.iter().any(|line| line["step"] == "cancelled").then_some(lines)
    });
    assert_eq!(timeline[0]["step"], "raised");
    for step in ["acknowledged", "cancel-requested"] {
        let is_theirs = |line: &Value| line["step"] == step && line["operator"] == "desk-1";
        assert!(timeline.iter().any(is_theirs), "{step} in {timeline:?}");
    }
    let second = api.list(&format!("audit?alert={id}&limit=1&after={}", timeline[0]["sequence"]));
    assert_eq!(second, timeline[1..2]);
}

#[test]
fn an_operators_alert_reaches_the_peer_even_with_a_bad_position() {
    let site = Site::start("");
    let raise = |lat: f64, group| {
        let body = json!({ "group": group, "lat": lat, "lon": 2.25 }).to_string();
        site.api.post("alerts", &body).json()
    };
    assert_eq!(raise(48.5, OWN)["lat"], 48.5);
    let alert = raise(91.0, FIRE);
    assert_eq!((&alert["cause"], &alert["lat"]), (&json!("operator"), &Value::Null));
    site.confirm_alert();
    let first = &site.api.get(&format!("audit?alert={}", id_of(&alert)))[0];
    assert_eq!(first["operator"], "local");
    assert!(first["detail"].as_str().unwrap().contains("position was not valid"), "{first}");
}

#[test]
fn an_operators_alert_and_its_cancel_reach_the_radios() {
    let mut site = Site::start("");
    let says = |word: &'static str| move |event: &RadioEvent| matches!(&event.kind, EventKind::Text(text) if text.to_lowercase().contains(word));
    let id = site.api.raise("ann");
    site.repeater.wait_for_event(says("ann"));
    site.api.cancel(&id, "");
    site.repeater.wait_for_event(says("cancel"));
}

#[test]
fn a_bad_request_is_explained_and_changes_nothing() {
    let site = Site::start("");
    let id = site.api.raise("ann");
    let cancel = format!("alerts/{id}/cancel");
    let long_note = json!({ "note": "x".repeat(501) }).to_string();
    let foreign = json!({ "group": OWN, "user": "sip:bob@mc.example.org" }).to_string();
    for (path, body, status, cause) in [
        ("alerts", "", 400, "`group`"),
        ("alerts", r#"{"group": "fire"}"#, 400, "not a URI"),
        ("alerts", r#"{"group": "sip:none@iwf.example.org"}"#, 404, "no group"),
        ("alerts", &foreign, 400, "not in the gateway's domain"),
        ("alerts/xyz/acknowledge", "", 404, "no alert xyz"),
        ("alerts/1/cancel", "", 404, "no open alert"),
        ("groups/sip:none@iwf.example.org/end-emergency", "", 404, "no group"),
        (&format!("{cancel}?emergencies=2"), "", 409, "new emergency"),
        (&format!("alerts/{id}/acknowledge?emergencies=2"), "", 409, "new emergency"),
        (&format!("alerts/{id}/acknowledge?emergencies=x"), "", 400, "emergencies"),
        (&cancel, "note=safe", 400, "JSON"),
        (&cancel, r#"{"notes": "safe"}"#, 400, "`notes`"),
        (&cancel, &long_note, 400, "500 characters"),
        (&cancel, &" ".repeat(17_000), 413, "longer than"),
    ] {
        let response = site.api.post(path, body);
        assert_eq!(response.status(), status, "{path}: {response:?}");
        assert!(response.body.contains(cause), "{path}: {response:?}");
    }
    for query in ["limit=0", "limit=1001", "since=yesterday", "before=z", "txt=a"] {
        assert_eq!(site.api.call("GET", &format!("/api/v1/history?{query}"), "").status(), 400);
    }
    assert_eq!(site.api.unchecked("GET", &format!("/api/v1/{cancel}"), "").status(), 405);
    assert_eq!(site.api.unchecked("POST", "/api/v1/demo/0", "").status(), 404);
    assert_eq!(site.api.list("alerts").iter().map(id_of).collect::<Vec<_>>(), [id]);
}

#[test]
fn history_is_searched_by_words_and_time_and_in_pages() {
    let site = Site::start("");
    let [ann, ben, cat] = ["ann", "ben", "cat"].map(|user| site.api.raise(user));
    site.api.cancel(&ben, "Übung: 100% safe");
    let found = |query: &str| -> Vec<_> {
        site.api.list(&format!("history?{query}")).iter().map(id_of).collect()
    };
    assert_eq!(found("limit=2"), [&*cat, &ben]);
    assert_eq!(found(&format!("before={ben}")), [&*ann]);
    assert_eq!(found("text=SAFE+%C3%BCbung"), [&*ben]);
    assert_eq!(found("text=%25"), [&*ben]);
    assert!(found("text=safe+ann").is_empty());
    let raised_at = site.api.get(&format!("alerts/{ben}"))["raised_at"].clone();
    assert_eq!(found(&format!("since={}", raised_at.as_str().unwrap())), [&*cat, &ben]);
    assert_eq!(found(&format!("until={}", raised_at.as_str().unwrap())), [&*ann]);
}

#[test]
fn a_groups_emergency_is_ended_and_its_alert_stays_open() {
    let mut site = Site::start("");
    let is_in_emergency = |site: &Site| {
        site.api.list("groups").iter().any(|it| it["id"] == OWN && it["emergency"] == true)
    };
    site.start_emergency_call_on_own_group();
    wait_for("the group's emergency", || is_in_emergency(&site).then_some(()));
    let path = format!("groups/{}/end-emergency", OWN.replace('@', "%40"));
    assert_eq!(site.api.post(&path, "").status(), 204);
    assert!(!is_in_emergency(&site));
    assert_eq!(site.api.list("alerts").len(), 1);
    let is_recorded = |line: &Value| line["step"] == "group-state" && line["operator"] == "local";
    assert!(site.api.list("audit").iter().any(is_recorded));
}

#[test]
fn every_route_that_reads_answers_as_the_served_document_says() {
    let site = Site::start(site::AREAS);
    assert_eq!(site.api.get("openapi.json"), *openapi::DOCUMENT);
    let id = site.api.raise("ann");
    for (path, methods) in openapi::DOCUMENT["paths"].as_object().unwrap() {
        if methods["get"].is_object() && !path.ends_with("events") {
            assert_eq!(site.api.call("GET", &path.replace("{id}", &id), "").status(), 200);
        }
    }
    assert_eq!(site.api.get("areas")[0]["outline"]["radius_m"], 200.0);
}
