//! What a store must do, whichever engine it is.

use std::ops::ControlFlow;

use super::*;
use crate::store::{AlertSearch, AuditSearch};

/// A new field needs `#[serde(default)]`, or an upgrade would find every open alert damaged.
pub fn every_record_of_format_1_is_read_stored_and_given_back<E: Engine>() {
    assert_keeps(&E::holding(&every_record()).restored(), &format_1(), "");
}

pub fn a_closed_alert_and_a_removed_state_are_not_given_back<E: Engine>() {
    let (store, mut later) = (E::holding(&every_record()), every_record());
    later.alerts.values_mut().skip(1).for_each(|alert| close(alert, day(2)));
    later.states.values_mut().skip(1).for_each(|state| *state = None);
    store.commit(&later).unwrap();

    let restored = store.restored();
    assert_keeps(&restored["alerts"], &json!([format_1()["alerts"][0]]), "");
    assert_eq!(restored["states"].as_object().unwrap().len(), 1);
    assert_eq!(store.column("SELECT id FROM alerts").len(), later.alerts.len());
}

pub fn a_commit_that_fails_stores_none_of_its_changes<E: Engine>() {
    let (store, mut changes) = (E::holding(&Changes::default()), every_record());
    changes.audit.push(entry(day(1), None, "last"));
    store.execute(E::REFUSE_AUDIT).unwrap();
    assert!(store.commit(&changes).is_err());
    assert_eq!(store.restored(), json!({ "alerts": [], "states": {} }));
}

pub fn the_audit_trail_is_append_only<E: Engine>() {
    let audit = vec![entry(day(2), None, "first"), entry(day(1), None, "'); DROP TABLE audit;")];
    let store = E::holding(&Changes { audit, ..Changes::default() });
    for change in ["UPDATE audit SET detail = ''", "DELETE FROM audit"] {
        let error = store.execute(change).unwrap_err();
        assert!(error.contains("the audit trail is append-only"), "{error}");
    }
    let details = store.column("SELECT detail FROM audit ORDER BY sequence");
    assert_eq!(details, ["first", "'); DROP TABLE audit;"]);
}

pub fn expiry_removes_only_old_history_and_nothing_of_a_live_alert<E: Engine>() {
    let mut changes = every_record();
    let mut alerts = changes.alerts.values_mut();
    let [old, recent, open] = [(); 3].map(|()| alerts.next().unwrap());
    close(old, day(2));
    close(recent, day(11));
    changes.audit = vec![
        entry(day(1), Some(old), "of an old alert"),
        entry(day(1), Some(recent), "of an alert that closed lately"),
        entry(day(1), Some(open), "of an open alert"),
        entry(day(1), None, "old"),
        entry(day(11), None, "recent"),
    ];
    let store = E::holding(&changes);
    while store.expire(day(10)) {}

    // The last of them closed on the first day, but its cancel has still to go on the air.
    let kept: Vec<_> = changes.alerts.keys().skip(1).map(ToString::to_string).collect();
    assert_eq!(store.column("SELECT id FROM alerts ORDER BY id"), kept);
    assert_eq!(
        store.column("SELECT detail FROM audit ORDER BY sequence"),
        ["of an alert that closed lately", "of an open alert", "recent"]
    );
}

pub fn a_newer_format_is_refused_and_left_as_it_is<E: Engine>() {
    let store = E::holding(&every_record());
    store.execute(E::SET_FORMAT_99).unwrap();
    let error = store.commit(&Changes::default()).unwrap_err();
    assert!(error.contains("format 99") && error.contains("upgrade iwf"), "{error}");
    assert_eq!(store.column("SELECT id FROM alerts").len(), every_record().alerts.len());
}

pub fn odd_text_fails_no_commit<E: Engine>() {
    let mut changes = every_record();
    let alias = "nul \0, quote \", backslash \\, Zoë 🚒";
    changes.alerts.values_mut().for_each(|alert| alert.alias = Some(alias.to_owned()));
    let long_key: String = (0..20_000).map(|_| fastrand::alphanumeric()).collect();
    let state = changes.states.values().next().unwrap().clone();
    changes.states.insert(StateKey(long_key.clone()), state);
    changes.audit.push(entry(day(1), None, alias));
    let restored = E::holding(&changes).restored();
    assert_eq!(restored["alerts"][0]["alias"], alias);
    assert!(restored["states"][long_key].is_object());
}

/// There are more of each than any engine reads at once.
pub fn everything_is_given_back_and_found_in_order<E: Engine>() {
    let (model, mut changes) = (every_record(), Changes::default());
    for number in 1..=2100 {
        let mut alert = model.alerts.values().next().unwrap().clone();
        alert.id = format!("{number:x}").parse().unwrap();
        alert.alias = Some(format!("Émile {number}."));
        changes.audit.push(entry(
            day(1 + u8::from(number > 2000)),
            Some(&alert),
            &number.to_string(),
        ));
        changes.alerts.insert(alert.id, alert);
        let state = model.states.values().next().unwrap().clone();
        changes.states.insert(StateKey(number.to_string()), state);
    }
    let store = E::holding(&changes);
    let restored = store.restored();
    assert_eq!(restored["alerts"].as_array().unwrap().len(), 2100);
    assert_eq!(restored["states"].as_object().unwrap().len(), 2100);

    let (history, ids) = (store.history(), Vec::from_iter(changes.alerts.keys().copied()));
    let alerts = |search: AlertSearch| {
        let mut found = Vec::new();
        let visit = |alert: AlertView| {
            found.insert(0, alert.id);
            ControlFlow::Continue(())
        };
        assert_eq!(history.alerts(&search, visit).unwrap(), 0);
        found
    };
    assert_eq!(alerts(AlertSearch::default()), ids);
    assert_eq!(alerts(AlertSearch { before: Some(ids[3]), ..Default::default() }), ids[..3]);
    assert_eq!(
        alerts(AlertSearch { text: "émile 2100.".into(), ..Default::default() }),
        ids[2099..]
    );
    assert_eq!(history.alert(ids[7]).unwrap().unwrap().alias.unwrap(), "Émile 8.");

    let lines = |search: AuditSearch| {
        let mut found = Vec::new();
        let visit = |line: AuditLine| {
            found.push(line.entry);
            ControlFlow::Continue(())
        };
        history.audit(&search, visit).unwrap();
        found
    };
    let trail = &changes.audit;
    assert_eq!(lines(AuditSearch::default()), *trail);
    assert_eq!(lines(AuditSearch { alert: Some(ids[4]), ..Default::default() }), trail[4..5]);
    assert_eq!(lines(AuditSearch { since: Some(day(2)), ..Default::default() }), trail[2000..]);
    assert_eq!(
        lines(AuditSearch { until: Some(day(2)), after: 1990, ..Default::default() }),
        trail[1990..2000]
    );
}
