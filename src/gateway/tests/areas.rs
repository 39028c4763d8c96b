//! Areas, for radios and for served clients.

use std::time::Duration;

use super::*;

/// Both are 1 km in radius. A thousandth of a degree of latitude is 111 m.
pub const AREAS: (&str, &str) = (
    "#end",
    "[[area]]\nname = 'tunnel'\nkind = 'emergency-alert'\ngroup = 'sip:fire@mc.example.org'\n\
     circle = { lat = 45.0, lon = 45.0, radius_m = 1000 }\n#tunnel\n\
     [[area]]\nname = 'depot'\nkind = 'group'\ngroup = 'sip:tg-42@iwf.example.org'\n\
     circle = { lat = 46.0, lon = 45.0, radius_m = 1000 }",
);

pub fn report(rig: &mut Rig, lat: f64, more: &str) -> Option<u16> {
    rig.ask(DESK, "MESSAGE", PARTICIPATING, &[], &[(LOCATION, &location(lat, 45.0, more))]).status()
}

#[test]
fn entering_raises_an_alert_with_the_position_and_leaving_does_not_cancel() {
    let mut rig = Rig::with(&[AREAS]);
    rig.locate(45.0, 45.0);
    let alert = rig.one();
    assert_eq!(
        (alert.value("mcptt-request-uri"), alert.position()),
        (Some(FIRE), Some((45.0, 45.0)))
    );
    rig.confirm(&alert);
    let aired = rig.aired();
    assert_eq!(aired[0], "site-1 to 100101: Entered emergency alert area tunnel");
    assert!(!aired.iter().any(|line| line.contains(" ack ")), "the radio sent no alarm");

    rig.locate(45.1, 45.0);
    assert!(rig.aired().contains(&"site-1 to 100101: Left emergency alert area tunnel".into()));
    assert!(rig.accept_all().iter().all(|sent| sent.value("alert-ind") == Some("true")));
    rig.alarm(9001);
    assert_eq!(rig.alert().emergencies, 2);
}

#[test]
fn a_radio_that_is_already_in_emergency_raises_no_second_alert() {
    let mut rig = Rig::with(&[AREAS]);
    rig.alarm(42);
    rig.locate(45.0, 45.0);
    assert_eq!(rig.alert().group.unwrap().as_str(), OWN);
}

#[test]
fn jitter_and_a_restart_raise_nothing_again_but_a_real_return_does() {
    let mut rig = Rig::with(&[AREAS, ("#county", "confirmation = '2xx'")]);
    rig.locate(45.0089, 45.0);
    rig.radio(9001, EventKind::Cancel);
    rig.accept_all();
    rig.wait(0.1);
    rig.crash();
    for lat in [45.0089, 45.0092, 45.0089, 45.0091, 45.0] {
        rig.locate(lat, 45.0);
    }
    assert_eq!(rig.open(), []);
    rig.locate(45.0094, 45.0);
    rig.locate(45.0089, 45.0);
    assert_eq!(rig.open().len(), 1);
}

#[test]
fn a_stale_or_vague_fix_and_someone_elses_area_change_nothing() {
    let mut rig = Rig::with(&[
        AREAS,
        ("#tunnel", "links = ['site-2']\nusers = ['sip:dmr-7@iwf.example.org']"),
    ]);
    let here = Position::new(45.0, 45.0).unwrap();
    let (mut stale, mut vague) = (here, here);
    (stale.age, vague.accuracy_m) = (Some(Duration::from_mins(5)), Some(2000.0));
    for (link, position) in [("site-2", stale), ("site-2", vague), ("site-1", here)] {
        rig.hear(link, 100_101, None, EventKind::Position(position));
    }
    assert_eq!(rig.open(), []);
    rig.hear("site-2", 100_101, None, EventKind::Position(here));
    rig.hear("site-1", 7, None, EventKind::Position(here));
    assert_eq!(rig.open().len(), 2);
}

#[test]
fn a_group_area_affiliates_a_radio_with_a_late_alert_until_it_leaves() {
    let mut rig = Rig::with(&[AREAS, ("#bob", "allow_cancel_alert = true")]);
    rig.member_alert(BOB, true);
    rig.aired();
    let private = |rig: &mut Rig| {
        let lines = rig.aired().into_iter();
        Vec::from_iter(
            lines.filter_map(|line| Some(line.strip_prefix("site-1 to 100101: ")?.to_owned())),
        )
    };
    rig.locate(46.0, 45.0);
    assert_eq!(
        private(&mut rig),
        [
            "Entered the area of group tg-42",
            "EMERGENCY bob, position unknown (County EMS) on tg-42"
        ]
    );
    rig.wait(0.1);
    rig.crash();
    rig.member_alert(BOB, false);
    assert_eq!(
        (private(&mut rig), rig.group(OWN).affiliated),
        (vec!["CANCELLED: emergency of bob".into()], 2)
    );
    rig.locate(47.0, 45.0);
    rig.member_alert(BOB, true);
    assert_eq!(
        (private(&mut rig), rig.group(OWN).affiliated),
        (vec!["Left the area of group tg-42".into()], 1)
    );
}

#[test]
fn a_peers_notice_for_a_radio_has_the_same_effect() {
    let mut rig = Rig::with(&[("#site-1", "default_group = 'sip:fire@mc.example.org'")]);
    let mut notice = |user, indication: &[(&str, &str)]| {
        let status = rig
            .tell(COUNTY, PARTICIPATING, &[&[("mcptt-request-uri", user)], indication].concat())
            .status();
        (status.unwrap(), rig.open().len(), rig.group(OWN).affiliated)
    };
    assert_eq!(notice(BOB, &[("emergency-alert-area-ind", "true")]), (404, 0, 0));
    assert_eq!(notice(RADIO, &[("emergency-alert-area-ind", "true")]), (200, 1, 0));
    assert_eq!(notice(RADIO, &[("emergency-alert-area-ind", "false")]), (200, 1, 0));
    assert_eq!(
        notice(RADIO, &[("associated-group-id", OWN), ("group-geo-area-ind", "true")]),
        (200, 1, 1)
    );
    assert_eq!(
        notice(RADIO, &[("associated-group-id", OWN), ("group-geo-area-ind", "false")]),
        (200, 1, 0)
    );
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}

#[test]
fn a_client_is_sent_a_notice_on_each_entry_and_exit_and_reacts_by_itself() {
    let mut rig = Rig::with(&[AREAS]);
    assert_eq!(report(&mut rig, 45.0, ""), Some(200));
    let notice = rig.one();
    assert!(
        notice.text.starts_with("MESSAGE sip:console@iwf.example.org ")
            && notice.to.to_string() == DESK
    );
    assert_eq!(notice.header("P-Asserted-Identity"), Some("<sip:participating@iwf.example.org>"));
    assert_eq!(notice.header("P-Asserted-Service"), Some("urn:urn-7:3gpp-service.ims.icsi.mcptt"));
    assert_eq!(notice.text.matches(";require;explicit\r\n").count(), 2);
    rig.answer(&notice, 200);
    assert_eq!(gist(&[notice]), ["console: emergency-alert-area=true"]);

    report(&mut rig, 46.0, "");
    let sent = rig.accept_all();
    assert_eq!(
        gist(&sent),
        ["console: emergency-alert-area=false", "console: group-geo-area=true"]
    );
    assert_eq!(sent[1].value("associated-group-id"), Some(OWN));
    report(&mut rig, 46.0, "");
    report(&mut rig, 47.0, "");
    assert_eq!(gist(&rig.accept_all()), ["console: group-geo-area=false"]);
    assert_eq!((rig.open(), rig.group(OWN).affiliated), (vec![], 0));
}

#[test]
fn a_notice_is_retried_until_its_200_also_across_a_restart_and_only_while_true() {
    let mut rig = Rig::with(&[AREAS]);
    report(&mut rig, 45.0, "");
    for (status, wait) in [(480, 1.0), (403, 2.0)] {
        let notice = rig.one();
        rig.answer(&notice, status);
        rig.wait(wait);
    }
    rig.one();
    rig.crash();
    let notice = rig.one();
    rig.answer(&notice, 480);
    report(&mut rig, 44.0, "");
    rig.wait(100.0);
    rig.assert_quiet();

    report(&mut rig, 45.0, "");
    let entry = rig.one();
    report(&mut rig, 44.0, "");
    rig.answer(&entry, 200);
    assert_eq!(gist(&rig.accept_all()), ["console: emergency-alert-area=false"]);
    rig.wait(0.1);
    rig.crash();
    rig.assert_quiet();
}

#[test]
fn a_location_report_is_authorised_and_checked() {
    let mut rig = Rig::with(&[AREAS, ("#console", "allow_location_report = false")]);
    assert_eq!(report(&mut rig, 45.0, ""), Some(403));
    rig.assert_quiet();

    let mut rig = Rig::with(&[AREAS]);
    assert_eq!(
        report(
            &mut rig,
            45.0,
            "<anyExt><locTimestamp>2026-01-01T11:00:00Z</locTimestamp></anyExt>"
        ),
        Some(200)
    );
    assert_eq!(
        rig.ask(DESK, "MESSAGE", PARTICIPATING, &[], &[(LOCATION, "<location-info")]).status(),
        Some(400)
    );
    rig.assert_quiet();
}

#[test]
fn an_area_gives_its_group_to_an_alert_that_had_none() {
    let mut rig = Rig::with(&[AREAS]);
    rig.alarm(7);
    rig.locate(45.0, 45.0);
    rig.one().assert_position(45.0, 45.0);
    assert_eq!(rig.alert().state, AlertState::Sent);
}

#[test]
fn a_notice_that_names_no_group_means_the_links_only_one() {
    let mut rig = Rig::new();
    rig.hear("site-2", 100_101, None, EventKind::Heard);
    rig.tell(
        COUNTY,
        PARTICIPATING,
        &[("mcptt-request-uri", RADIO), ("emergency-alert-area-ind", "true")],
    );
    assert_eq!(gist(&rig.take()), ["fire: dmr-100101 alert=true"]);
}
