//! `iwf status`, `alerts`, `cancel`, `history`, `backup`, `completions` and `man`.

use std::fs;

use serde_json::Value;

use crate::api::client::id_of;
use crate::api::site::{OPERATORS, Site, VIEWER, iwf};
use crate::support::wait_for;

fn ids(json: &str) -> Vec<String> {
    serde_json::from_str::<Vec<Value>>(json).unwrap().iter().map(id_of).collect()
}

#[test]
fn status_exits_0_when_healthy_and_1_when_the_gateway_is_gone() {
    let mut site = Site::start(OPERATORS);
    let text = wait_for("health", || {
        let run = site.command(&["status"]);
        (run.code == 0).then_some(run.stdout)
    });
    assert!(text.starts_with("iwf.example.org is healthy"), "{text}");
    assert!(text.contains("site-1") && text.contains("county"), "{text}");

    let url = format!("http://{}", site.api.address);
    iwf(&["status", "--url", &url]).failed_with("IWF_TOKEN");
    let json = iwf(&["status", "--url", &url, "--token", VIEWER, "--json"]).succeeded();
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["healthy"], true);
    site.kill();
    site.command(&["status"]).failed_with("check that it is running");
}

#[test]
fn cancel_succeeds_only_when_the_alert_is_closed() {
    let second =
        "[[operator]]\nname = 'desk-2'\nrole = 'dispatcher'\ntoken = 'the second desk, too'";
    let mut site = Site::start(&format!("{OPERATORS}\n{second}"));
    site.press_emergency_button();
    site.confirm_alert();
    let id = id_of(&site.api.with_token(VIEWER).alert_that_is("confirmed"));
    let table = site.command(&["alerts"]).succeeded();
    assert!(table.contains(&id) && table.contains("dmr-100101"), "{table}");

    let cancel = |more: &[&str]| site.command(&[&["cancel", &id], more].concat());
    cancel(&[]).failed_with("--operator: desk-1, desk-2");
    cancel(&["--operator", "wall"]).failed_with("only a dispatcher");
    cancel(&["--operator", "desk-2", "--wait", "0"]).failed_with("not confirmed yet");
    cancel(&["--operator", "desk-2", "--force", "--note", "found"]).succeeded();
    cancel(&["--operator", "desk-2"]).failed_with("no open alert");
    assert_eq!(site.command(&["cancel", "ann"]).code, 2);
    assert_eq!(site.command(&["alerts", "--json"]).succeeded(), "[]\n");
    let timeline = site.command(&["history", "--alert", &id]).succeeded();
    assert!(timeline.contains("desk-2") && timeline.contains("cancel-requested"), "{timeline}");
}

#[test]
fn history_keeps_text_as_text_in_every_form_and_needs_no_running_gateway() {
    let note = "=HYPERLINK(\"x\"),\u{1B}[2J\u{9B}\nnext";
    let mut site = Site::start("[[user]]\nid = 'sip:ann@iwf.example.org'\nalias = '@Änn'");
    let [ann, ben] = ["ann", "ben"].map(|user| site.api.raise(user));
    site.api.cancel(&ann, note);
    site.kill();
    let history = |more: &[&str]| {
        let text = site.command(&[&["history"], more].concat()).succeeded();
        assert!(!text.contains(['\u{1B}', '\u{9B}']), "{text:?}");
        text
    };
    assert_eq!(history(&[]).lines().count(), 3);
    assert_eq!(ids(&history(&["--json", "--since", "1h"])), [&*ben, &ann]);
    assert_eq!(ids(&history(&["--json", "--limit", "1"])), [ben]);
    assert_eq!(history(&["--until", "2001-01-01"]), "Nothing found.\n");
    let found: Value = serde_json::from_str(&history(&["--format", "json", "änn"])).unwrap();
    assert_eq!((&found[0]["note"], &found[1]), (&note.into(), &Value::Null));

    let csv = history(&["--csv", "änn"]);
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let row = reader.records().next().unwrap().unwrap();
    let titles = reader.headers().unwrap();
    let cell = |title| &row[titles.iter().position(|known| known == title).unwrap()];
    assert_eq!((cell("id"), cell("alias")), (&*ann, "'@Änn"));
    assert_eq!(cell("note"), r#"'=HYPERLINK("x"),\u{1b}[2J\u{9b}\nnext"#);
    assert!(history(&["--audit", "--csv", "raised"]).contains(&ann));
    site.command(&["history", "--alert", "1"]).failed_with("no alert");
}

#[test]
fn a_backup_of_a_running_gateway_restores_its_open_alerts() {
    let mut site = Site::start("");
    let folder = tempfile::tempdir().unwrap();
    let backup = folder.path().join("copy.sqlite3");
    let target = backup.to_str().unwrap();
    let ann = site.api.raise("ann");
    assert!(site.command(&["backup", target]).succeeded().contains("with 1 alert."));
    site.api.raise("ben");
    site.command(&["backup", target]).failed_with("already exists");
    site.command(&["backup", &format!("{target}.d/copy")]).failed_with("cannot write");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

    site.kill();
    fs::remove_dir_all(site.data_dir()).unwrap();
    site.command(&["history"]).failed_with("there is no store");
    fs::create_dir(site.data_dir()).unwrap();
    fs::copy(backup, site.data_dir().join("iwf.sqlite3")).unwrap();
    site.gateway.restart();
    assert_eq!(ids(&site.command(&["alerts", "--json"]).succeeded()), [ann]);
}

#[test]
fn completions_and_manual_pages_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(iwf(&["completions", shell]).succeeded().contains("data-dir"), "{shell}");
    }
    assert!(iwf(&["man"]).succeeded().contains(r"iwf\-history(1)"));
    let folder = tempfile::tempdir().unwrap();
    iwf(&["man", "--directory", folder.path().to_str().unwrap()]).succeeded();
    let page = fs::read_to_string(folder.path().join("iwf-cancel.1")).unwrap();
    assert!(page.contains(r"\-\-force"), "{page}");
}
