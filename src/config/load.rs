//! Reads the main file section by section, in the order in which they depend on each other.

use std::path::Path;

use iwf_adapters::{LINK_KINDS, LinkKind};
use toml::de::DeTable;

use super::faults::{Faults, Finding, Report};
use super::names::Resources;
use super::provisioning::Provisioning;
use super::sections::{areas, gateway, groups, http, links, peers, store, tuning, users};
use super::source::Source;
use super::table::Table;
use super::{Config, Directory};

const MOST_NOTES_LOGGED: usize = 20;

/// Reads a configuration and every file that it names, and logs the notes.
pub fn load(path: &Path) -> Result<Config, Faults> {
    let (config, notes) = load_with_notes(path)?;
    for note in notes.iter().take(MOST_NOTES_LOGGED) {
        tracing::warn!("{note}");
    }
    if notes.len() > MOST_NOTES_LOGGED {
        tracing::warn!("`iwf check` lists all {} notes about the configuration", notes.len());
    }
    Ok(config)
}

/// Also gives what is legal but probably not meant.
pub fn load_with_notes(path: &Path) -> Result<(Config, Vec<Finding>), Faults> {
    let report = Report::default();
    let config =
        Source::read(path, None, &report).and_then(|file| read(&file, LINK_KINDS, &report));
    report.finish(path, config)
}

/// Reads `text` as if it were the file at `path`.
pub fn parse(text: &str, path: &Path) -> Result<Config, Faults> {
    let report = Report::default();
    let config = read(&Source::new(path, text), LINK_KINDS, &report);
    report.finish(path, config).map(|(config, _)| config)
}

pub(super) fn read(source: &Source, kinds: &[LinkKind], report: &Report) -> Option<Config> {
    let (document, errors) = DeTable::parse_recoverable(&source.text);
    if !errors.is_empty() {
        // What the parser recovers is a guess, and checking it would report faults that are none.
        report_syntax(&errors, source, report);
        return None;
    }
    Table::read(source, report, (document.get_ref(), 0), |root| read_sections(root, kinds))
}

fn read_sections(root: &mut Table, kinds: &[LinkKind]) -> Option<Config> {
    let mut resources = Resources::default();
    let gateway = gateway::read(root);
    let domain = gateway.as_ref().map(|gateway| gateway.domain.as_str());
    let sip = gateway::read_sip(root, domain, &mut resources);
    let (http, operators) = http::read(root, &mut resources);
    let webhooks = http::read_webhooks(root);
    let peers = peers::read(root, domain, &sip);
    let links = links::read(root, kinds, domain, &mut resources);
    let provisioning = root.table("provisioning", Provisioning::read).unwrap_or_default();

    let mut directory = Directory::default();
    let mut groups = groups::Groups::new(&peers, &links);
    let mandatory_areas = groups.read(root, &provisioning, &mut directory);
    let areas = areas::read(root, mandatory_areas, &groups, &mut directory);
    users::read(root, &provisioning, &groups, &sip, &mut directory);
    groups.check_members(&directory, root.report);

    let timers = root.table("timers", tuning::timers).unwrap_or_default();
    let positions = root.table("positions", tuning::positions).unwrap_or_default();
    let calls = root.table("calls", tuning::calls).unwrap_or_default();
    let limits = root.table("limits", tuning::limits).unwrap_or_default();
    let store = root.table("store", |table| store::read(table, domain)).flatten();
    Some(Config {
        gateway: gateway?,
        sip: sip.settings?,
        http,
        operators,
        webhooks,
        timers,
        positions,
        calls,
        limits,
        store,
        peers: peers.list,
        links: links.list,
        areas,
        directory,
    })
}

fn report_syntax(errors: &[toml::de::Error], source: &Source, report: &Report) {
    let mut errors: Vec<_> =
        errors.iter().map(|error| (error.span().map_or(0, |span| span.start), error)).collect();
    errors.sort_by_key(|(offset, _)| *offset);
    errors.dedup_by_key(|(offset, _)| source.place(*offset));
    for (offset, error) in errors {
        let (message, line) = (error.message(), source.line_at(offset));
        let remedy = if line.contains(['“', '”', '‘', '’', '„']) {
            "use straight quotes, not a word processor's curly ones"
        } else if line.contains(['\u{A0}', '\u{200B}', '\u{FEFF}']) {
            "retype the spaces on this line, which holds a no-break or invisible one"
        } else if message.contains("duplicate") {
            "give each key and [table] once, and start each entry of a list with its own [[header]]"
        } else if line.contains('\\') {
            "write paths with / or in 'single quotes'"
        } else {
            "write key = value, with text in double quotes and every bracket closed"
        };
        report.fault(&source.place(offset), format!("not valid TOML: {message}"), remedy);
        if !is_confined_to(line) {
            break;
        }
    }
}

/// Whether the parser is in step again after a faulty line, so that its next error is a real one.
fn is_confined_to(line: &str) -> bool {
    let count = |marks: [char; 2]| line.matches(marks).count();
    line.contains('=') && count(['[', '{']) == 0 && count([']', '}']) == 0
}
