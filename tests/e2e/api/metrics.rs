//! The metrics, and the files that name them.

use std::collections::BTreeSet;

use super::site::Site;
use crate::support::wait_for;
use crate::webhook::Receiver;

fn names_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("iwf_")).collect()
}

#[test]
fn an_alert_is_counted_and_timed() {
    let mut site = Site::start("");
    assert_eq!(site.api.metric("iwf_confirmation_seconds_count"), 0.0);
    site.press_emergency_button();
    site.confirm_alert();
    let confirmed = || site.api.metric(r#"iwf_open_alerts{state="confirmed"}"#);
    wait_for("the confirmation", || (confirmed() == 1.0).then_some(()));
    for series in [
        "iwf_alerts_raised_total",
        "iwf_alerts_confirmed_total",
        "iwf_unacknowledged_alerts",
        r#"iwf_confirmation_seconds_bucket{le="60.0"}"#,
        r#"iwf_link_up{link="site-1"}"#,
    ] {
        assert_eq!(site.api.metric(series), 1.0, "{series}");
    }
    assert!(!site.api.call("GET", "/metrics", "").body.contains("sip:"));
}

#[test]
fn the_rules_name_only_metrics_that_exist_and_the_manual_names_them_all() {
    let site = Site::start(&Receiver::start(200).settings());
    let text = site.api.call("GET", "/metrics", "").body;
    let samples = text.lines().filter(|line| !line.starts_with('#'));
    let served: BTreeSet<_> = samples.flat_map(names_in).collect();
    let in_rules = names_in(include_str!("../../../config/prometheus-rules.yml"));
    assert!(in_rules.len() > 5);
    assert_eq!(in_rules.difference(&served).collect::<Vec<_>>(), [&""; 0]);

    let families = served.iter().map(|name| {
        ["_bucket", "_count", "_sum"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name)
    });
    assert_eq!(names_in(include_str!("../../../docs/monitoring.md")), families.collect());
}
