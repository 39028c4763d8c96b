//! Other people's traces, against the answers in their `index.json`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::iwf;

const DEGREES_ALLOWED: f64 = 0.0001;

/// An unknown key would be a claim that nothing checks.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub file: String,
    pub format: String,
    #[serde(default)]
    args: Vec<String>,
    pub emergencies: Vec<Emergency>,
    #[serde(default)]
    heard: Vec<String>,
    #[serde(default)]
    positions: Vec<Place>,
    #[serde(default)]
    cancels: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Emergency {
    pub unit: String,
    talkgroup: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Place {
    unit: String,
    lat: f64,
    lon: f64,
}

impl Entry {
    fn faults(&self, traces: &Path) -> Vec<String> {
        let file = traces.join(&self.file);
        let mut arguments = vec!["decode", "--json", "--format", &self.format];
        arguments.extend(self.args.iter().map(String::as_str).chain(file.to_str()));
        let run = iwf(&arguments, b"");
        if run.code != Some(0) {
            return vec![format!("exit {:?}: {}", run.code, run.stderr.trim())];
        }
        let events = run.events();
        let mut faults = Vec::new();
        let mut expect = |unit: &str, what: &str, holds: &dyn Fn(&Value) -> bool| {
            if !events.iter().any(|event| event["unit"] == unit && holds(event)) {
                faults.push(format!("{unit} has no {what}"));
            }
        };
        for Emergency { unit, talkgroup } in &self.emergencies {
            expect(unit, &format!("emergency on talkgroup {talkgroup:?}"), &|event| {
                let is_on = |talkgroup: &String| event["talkgroup"] == *talkgroup;
                event["event"] == "emergency" && talkgroup.as_ref().is_none_or(is_on)
            });
        }
        for unit in &self.heard {
            expect(unit, "event", &|_| true);
        }
        for unit in &self.cancels {
            expect(unit, "cancel", &|event| event["event"] == "cancel");
        }
        for Place { unit, lat, lon } in &self.positions {
            expect(unit, &format!("position at {lat}, {lon}"), &|event| {
                [("lat", lat), ("lon", lon)].into_iter().all(|(key, degrees)| {
                    event[key].as_f64().is_some_and(|it| (it - degrees).abs() <= DEGREES_ALLOWED)
                })
            });
        }
        let false_alerts: BTreeSet<_> = (events.iter())
            .filter(|event| event["event"] == "emergency")
            .filter(|event| !self.emergencies.iter().any(|it| event["unit"] == it.unit))
            .map(|event| format!("{} has a false emergency", event["unit"]))
            .collect();
        faults.into_iter().chain(false_alerts).collect()
    }
}

pub fn index() -> (PathBuf, Vec<Entry>) {
    let corpus = std::env::var_os("IWF_CORPUS").expect("IWF_CORPUS is not set");
    let traces = PathBuf::from(corpus).join("traces");
    let index = std::fs::read(traces.join("index.json")).unwrap();
    let entries: Vec<Entry> = serde_json::from_slice(&index).unwrap();
    assert!(!entries.is_empty());
    (traces, entries)
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn every_entry_of_the_index_holds() {
    let (traces, entries) = index();
    let failed: Vec<String> = (entries.iter())
        .map(|entry| (&entry.file, entry.faults(&traces)))
        .filter(|(_, faults)| !faults.is_empty())
        .map(|(file, faults)| format!("{file}: {}", faults.join("; ")))
        .collect();
    let (count, all) = (failed.len(), entries.len());
    assert!(failed.is_empty(), "{count} of {all} entries fail:\n{}", failed.join("\n"));
}

#[test]
#[ignore = "needs the traces in IWF_CORPUS"]
fn every_wrong_format_for_every_trace_gets_the_right_one_suggested() {
    let (traces, entries) = index();
    for Entry { file, format, .. } in entries {
        let path = traces.join(&file);
        for wrong in iwf_adapters::FORMATS.iter().filter(|wrong| wrong.name != format) {
            let said = iwf(&["decode", "--format", wrong.name, path.to_str().unwrap()], b"").stderr;
            let is_suggested = said.ends_with(&format!("use --format {format}\n"));
            assert!(is_suggested, "{file} as {}: {said}", wrong.name);
        }
    }
}
