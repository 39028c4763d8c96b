//! Server-sent events.

use serde_json::json;

use super::client::{Event, Events, id_of};
use super::openapi::check_schema;
use super::site::Site;

fn next_alert(events: &mut Events, state: &str) -> Event {
    let is_wanted = |event: &Event| {
        assert_ne!(event.name, "snapshot", "the stream did not resume");
        event.name == "alert" && event.data["state"] == state
    };
    events.find(is_wanted).unwrap()
}

#[test]
fn a_stream_starts_with_the_state_and_resumes_with_what_was_missed() {
    let site = Site::start("");
    let mut events = site.api.events();
    let (snapshot, status) = (events.next().unwrap(), events.next().unwrap());
    assert_eq!((&*snapshot.name, &snapshot.data), ("snapshot", &json!([])));
    check_schema("Status", &status.data);

    let ann = site.api.raise("ann");
    site.api.cancel(&ann, "");
    let seen = next_alert(&mut events, "cancelled");
    check_schema("Alert", &seen.data);
    drop(events);

    let ben = site.api.raise("ben");
    site.api.cancel(&ben, "while nobody listened");
    let mut resumed = site.api.with(&format!("Last-Event-ID: {}", seen.id)).events();
    let first = resumed.next().unwrap();
    assert_eq!((id_of(&first.data), &first.data["closed_at"]), (ben, &json!(null)));
    assert_eq!(next_alert(&mut resumed, "cancelled").data["note"], "while nobody listened");
}

#[test]
fn after_a_restart_a_stream_gets_the_state_again() {
    let mut site = Site::start("");
    let before = site.api.events().next().unwrap();
    let ann = site.api.raise("ann");
    site.kill();
    site.gateway.restart();
    let after = site.api.with(&format!("Last-Event-ID: {}", before.id)).events().next().unwrap();
    assert_eq!((&*after.name, id_of(&after.data[0])), ("snapshot", ann));
}
