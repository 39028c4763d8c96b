use std::path::{Path, PathBuf};
use std::time::Duration;

use iwf_adapters::Position;

use super::*;
use crate::config::{AreaKind, Permissions, SessionKind};

const GROUP: &str = include_str!("../../../config/documents/group.xml");
const PROFILE: &str = include_str!("../../../config/documents/user-profile.xml");
const GEOJSON: &str = include_str!("../../../config/training-ground.geojson");
const DOCUMENTS: &str =
    "[provisioning]\nuser_profiles = ['users']\ngroup_documents = ['group.xml']\n";
const QUARRY: &str = "sip:quarry@iwf.example.org";
const SHOTFIRER: &str = "sip:shotfirer@mc.example.org";

fn site(group: &str, profile: &str) -> Site {
    Site::new().with("group.xml", group).with("users/a.XML", profile).with("users/._a.xml", [0])
}

fn area(shape: &str) -> String {
    format!(
        "[[area]]\nname = 'a'\nkind = 'emergency-alert'\ngroup = 'sip:ems@mc.example.org'\n{shape}"
    )
}

fn holds(config: &Config, area: usize, lat: f64, lon: f64) -> bool {
    config.areas[area].shape.contains(&Position::new(lat, lon).unwrap())
}

#[test]
fn a_group_document_gives_the_group_and_its_mandatory_area() {
    let config = site(GROUP, PROFILE).config(DOCUMENTS);
    let quarry = group(&config, QUARRY);
    assert_eq!(quarry.name.as_deref(), Some("Dale Quarry"));
    assert_eq!(texts(&quarry.members), ["sip:console-1@iwf.example.org", SHOTFIRER]);
    assert!(quarry.allow_alert && quarry.allow_emergency_call && !quarry.allow_imminent_peril_call);
    assert_eq!((quarry.session, quarry.disabled), (SessionKind::Chat, false));
    assert_eq!(quarry.max_call_duration, Some(Duration::from_mins(20)));
    assert_eq!(quarry.forbidden_deaffiliation, []);
    assert_eq!(texts(&quarry.forbidden_deaffiliation_if_last), ["sip:blast-warden@mc.example.org"]);
    assert_eq!((config.areas[0].kind, &config.areas[0].group), (AreaKind::Group, &quarry.id));
    assert!(holds(&config, 0, 54.075, -2.04) && !holds(&config, 0, 54.075, 2.04));
}

#[test]
fn a_permitted_area_counts_only_through_an_area_entry() {
    let site = site(&GROUP.replace("mandatory-", "permitted-"), PROFILE);
    assert!(site.config(DOCUMENTS).areas.is_empty());
    let config = site.config(&area("group_document = 'group.xml'"));
    assert!(holds(&config, 0, 54.075, -2.04) && !holds(&config, 0, 54.085, -2.04));
}

#[test]
fn a_profile_gives_the_user_and_the_group_that_they_may_alert() {
    let aliases = "<anyExt><FunctionalAliasList><entry><uri-entry>sip:fa@mc.example.org</uri-entry>\
        </entry></FunctionalAliasList></anyExt></OnNetwork>";
    let config = site(GROUP, &PROFILE.replace("</OnNetwork>", aliases)).config(DOCUMENTS);
    let shotfirer = user(&config, SHOTFIRER);
    assert_eq!(
        texts(shotfirer.alias.iter().chain(&shotfirer.organization)),
        ["Shotfirer", "Dale Quarry"]
    );
    assert_eq!(texts(&shotfirer.alert_group), [QUARRY]);
    assert_eq!(texts(&shotfirer.functional_aliases), ["sip:fa@mc.example.org"]);
    assert_eq!(shotfirer.max_affiliations, Some(8));
    let permissions =
        Permissions { alert: Some(true), cancel_alert: Some(false), ..Permissions::default() };
    assert_eq!(shotfirer.permissions, permissions);

    let any_group = PROFILE.replace("\"DedicatedGroup", "\"UseCurrentlySelectedGroup");
    assert_eq!(user(&site(GROUP, &any_group).config(DOCUMENTS), SHOTFIRER).alert_group, None);
}

#[test]
fn an_entry_overrides_only_the_values_that_it_gives() {
    let config = site(&GROUP.replace("console-1@iwf", "stranger@other"), PROFILE).config(&format!(
        "{DOCUMENTS}[[group]]\nid = '{QUARRY}'\nsession = 'prearranged'\nmembers = ['{SHOTFIRER}']\n\
         [[user]]\nid = '{SHOTFIRER}'\nallow_cancel_alert = true\nalert_group = ''"
    ));
    let (quarry, shotfirer) = (group(&config, QUARRY), user(&config, SHOTFIRER));
    assert_eq!(
        (quarry.session, quarry.name.as_deref()),
        (SessionKind::Prearranged, Some("Dale Quarry"))
    );
    assert_eq!(texts(&quarry.members), [SHOTFIRER]);
    assert_eq!(
        (shotfirer.permissions.alert, shotfirer.permissions.cancel_alert),
        (Some(true), Some(true))
    );
    assert_eq!(shotfirer.alert_group, None);
}

#[test]
fn of_two_profiles_the_preselected_one_counts() {
    let second = PROFILE.replace("Shotfirer", "Second");
    let faults = site(GROUP, PROFILE).with("users/b.xml", &second).faults(DOCUMENTS);
    assert_messages(&faults, &[("users/b.xml:12", "another profile at users/a.XML:12")]);
    let second = second.replace("<Status>", "<Pre-selected-indication/><Status>");
    let config = site(GROUP, PROFILE).with("users/b.xml", second).config(DOCUMENTS);
    assert_eq!(user(&config, SHOTFIRER).alias.as_deref(), Some("Second"));
}

#[test]
fn a_fault_in_a_document_names_its_line() {
    for (right, wrong, line, words) in [
        ("alert>true", "alert>yes", 16, "neither true nor false"),
        ("sip:shotfirer", "shotfirer", 9, "not a URI"),
        ("console-1@iwf", "console-1@other", 10, "neither in the gateway's domain"),
        ("quarry@iwf", "quarry@other", 6, "neither in the gateway's domain"),
        ("</list>", "</lst>", 11, "not well-formed XML"),
        ("Latitude>5", "Latitude>995", 30, "0 to 16777215"),
    ] {
        let faults = site(&GROUP.replacen(right, wrong, 1), PROFILE).faults(DOCUMENTS);
        assert_messages(&faults, &[(&format!("group.xml:{line}"), words)]);
    }
    let swapped = site(PROFILE, PROFILE).faults(DOCUMENTS);
    assert_messages(&swapped, &[("group.xml:3", "not <group>")]);
}

#[test]
fn a_group_that_refuses_alerts_is_noted() {
    let notes = site(&GROUP.replace("emergency-alert>", "other>"), PROFILE).notes(DOCUMENTS);
    assert_messages(&notes, &[("group.xml:6", "will be refused")]);
}

#[test]
fn circles_and_geojson_become_shapes() {
    let site = Site::new().with("a.geojson", format!("\u{FEFF}{GEOJSON}"));
    let circle = site.config(&area("circle = { lat = -33.8568, lon = 151, radius_m = 200 }"));
    assert!(holds(&circle, 0, -33.8558, 151.0) && !holds(&circle, 0, -33.8548, 151.0));
    assert_eq!(texts(&group(&circle, "sip:ems@mc.example.org").owner), ["county"]);
    let limits = format!(
        "geojson = 'a.geojson'\nlinks = ['d']\nusers = '{SHOTFIRER}'\n{}",
        link("d", "dmr")
    );
    let polygon = site.config(&area(&limits));
    assert!(holds(&polygon, 0, 53.961, -2.025) && !holds(&polygon, 0, 53.963, -2.025));
    assert_eq!((texts(&polygon.areas[0].links), polygon.areas[0].users.len()), (texts(["d"]), 1));
}

#[test]
fn a_faulty_area_is_named_with_its_cause() {
    let polygon = |ring: &str| format!(r#"{{"type":"Polygon","coordinates":[{ring}]}}"#);
    let site = Site::new()
        .with("bow.geojson", polygon("[[1,1],[2,2],[2,1],[1,2],[1,1]]"))
        .with("far.geojson", polygon("[[1,91],[2,92],[2,91],[1,91]]"))
        .with(
            "grid.geojson",
            polygon("[[530000,180000],[531000,180000],[531000,181000],[530000,180000]]"),
        );
    for (shape, place, words) in [
        ("", "iwf.toml:11", "no shape"),
        ("geojsno = 'a'", "iwf.toml:15", "did you mean `geojson`?"),
        ("circle = { lat = 91, lon = 0, radius_m = 5 }", "iwf.toml:15", "use -90 to 90"),
        ("circle = { lat = 1, lon = 1, radius = 5 }", "iwf.toml:15", "did you mean `radius_m`?"),
        ("circle = {}\ngeojson = 'a'", "iwf.toml:16", "more than one shape"),
        ("geojson = 'none.geojson'", "iwf.toml:15", "cannot read"),
        ("geojson = 'bow.geojson'", "iwf.toml:15", "crosses itself"),
        ("geojson = 'far.geojson'", "iwf.toml:15", "in far.geojson, the polygon is out of range"),
        ("geojson = 'grid.geojson'", "iwf.toml:15", "projected"),
    ] {
        assert_messages(&site.faults(&area(shape)), &[(place, words)]);
    }
}

#[test]
#[ignore = "needs the reference documents in IWF_CORPUS"]
fn other_implementations_documents_load() {
    let corpus =
        PathBuf::from(std::env::var_os("IWF_CORPUS").expect("set IWF_CORPUS")).join("mcptt");
    let files = |name: &str, folders: &[&str]| -> Vec<PathBuf> {
        folders.iter().map(|folder| corpus.join(Path::new(folder)).join(name)).collect()
    };
    let profiles =
        files("user-profile.xml", &["examples", "thirdparty/mcop", "thirdparty/vectorcore"]);
    let groups = files("group-document.xml", &["examples", "thirdparty/vectorcore"]);
    let config = Site::new().config(&format!(
        "[[peer]]\nname = 'b'\ndomains = ['mcx.test', 'organization.org']\naddress = 'tcp:127.0.0.1:9'\n\
         [provisioning]\nuser_profiles = {profiles:?}\ngroup_documents = {groups:?}\n{}",
        area(&format!("group_document = {:?}", groups[0]))
    ));
    let radio = user(&config, "sip:radio-1001@iwf.example.org");
    assert_eq!(
        (radio.permissions.alert, radio.permissions.cancel_group_emergency),
        (Some(true), Some(false))
    );
    assert_eq!(texts(&radio.emergency_call_group), ["sip:tg-42@iwf.example.org"]);
    assert_eq!(radio.alert_group, None);
    assert_eq!(user(&config, "sip:alice@mcx.test").organization.as_deref(), Some("VectorCore"));
    assert_eq!(
        user(&config, "sip:police_chief@organization.org").alias.as_deref(),
        Some("Police Chief")
    );
    let (own, fire) =
        (group(&config, "sip:tg-42@iwf.example.org"), group(&config, "sip:fire@mcx.test"));
    assert_eq!((own.members.len(), own.allow_alert, &own.owner), (2, true, &None));
    assert_eq!(own.max_call_duration, Some(Duration::from_hours(1)));
    assert_eq!(
        (fire.members.len(), fire.allow_emergency_call, fire.max_participants),
        (3, true, Some(200))
    );
    assert!(holds(&config, 0, 38.8977, -77.0365) && !holds(&config, 0, 39.0, -77.0365));
}
