//! `[[link]]`: the keys that every kind has. Each kind reads its own.

use std::collections::{BTreeSet, HashMap};

use iwf_adapters::{LinkKind, LinkPlan, Port, Settings, Technology, UnitId};

use crate::config::faults::{Place, Report, suggestion};
use crate::config::names::{Names, Protocol, Resources, device_name};
use crate::config::table::Table;
use crate::config::{Acknowledge, IdentityTemplate, LinkSettings, Recording};
use crate::identity::LinkName;

/// The keys that only the procedures use, so that a change leaves the link open.
const NOT_IN_FINGERPRINT: [&str; 3] = ["default_group", "acknowledge", "identity"];

pub struct Links {
    pub list: Vec<LinkSettings>,
    /// In step with `list`.
    pub places: Vec<LinkPlaces>,
    pub names: Names<LinkName>,
    /// False when a link was left out of `list` for a fault.
    pub complete: bool,
    index: HashMap<LinkName, usize>,
}

pub struct LinkPlaces {
    pub entry: Place,
    pub default_group: Place,
    pub unit_id: Place,
}

impl Links {
    /// The link that an entry at `place` names. Absent after a fault, here or in the link.
    pub fn named(&self, name: &LinkName, place: &Place, report: &Report) -> Option<&LinkSettings> {
        self.names.check(name, place, report);
        self.list.get(*self.index.get(name)?)
    }
}

pub fn read(
    root: &mut Table,
    kinds: &[LinkKind],
    domain: Option<&str>,
    resources: &mut Resources,
) -> Links {
    let mut names = Names::new(root, "link");
    let mut complete = !root.misspells("link");
    let links = root.tables("link", |entry| {
        let name = names.declare(entry, "site-1");
        let link = read_link(entry, name, kinds, domain, resources);
        complete &= link.is_some();
        let (default_group, unit_id) = (entry.place_of("default_group"), entry.place_of("unit_id"));
        Some((link?, LinkPlaces { entry: entry.place(), default_group, unit_id }))
    });
    let (list, places): (Vec<_>, _) = links.into_iter().unzip();
    let index = list.iter().enumerate().map(|(index, link)| (link.name.clone(), index)).collect();
    Links { list, places, names, complete, index }
}

fn read_link(
    entry: &mut Table,
    name: Option<LinkName>,
    kinds: &[LinkKind],
    domain: Option<&str>,
    resources: &mut Resources,
) -> Option<LinkSettings> {
    let default_group = entry.parsed("default_group");
    let acknowledge = [
        ("delivered", Acknowledge::Delivered),
        ("stored", Acknowledge::Stored),
        ("never", Acknowledge::Never),
    ];
    let acknowledge = entry.choice("acknowledge", &acknowledge).unwrap_or(Acknowledge::Delivered);
    let identity = entry.parsed_with("identity", |text| template(text, domain));
    let recording = recording(entry);
    let Some(kind) = kind(entry, kinds) else {
        entry.skip_the_rest();
        return None;
    };
    let plan = (kind.configure)(entry)?;
    if plan.unit_id.is_some() && plan.technologies.contains(&Technology::Mdc) {
        entry.refuse_hex("unit_id");
    }
    let is_ambiguous = |IdentityTemplate(text): &_| !text.contains("{technology}");
    if plan.technologies.len() > 1 && identity.as_ref().is_some_and(is_ambiguous) {
        let problem = "radios of two technologies with the same number would be one user";
        entry.note("identity", problem, "put {technology} in `identity`");
    }
    claim_ports(entry, &plan, resources);
    Some(LinkSettings {
        name: name?,
        kind: kind.name,
        plan,
        default_group,
        acknowledge,
        identity,
        recording,
        fingerprint: entry.fingerprint(&NOT_IN_FINGERPRINT),
    })
}

fn kind(entry: &mut Table, kinds: &[LinkKind]) -> Option<LinkKind> {
    entry.require("kind", "\"dmr-homebrew\"");
    let written = entry.text("kind")?;
    let kind = kinds.iter().find(|kind| kind.name.eq_ignore_ascii_case(written.trim()));
    if kind.is_none() {
        let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
        let remedy = suggestion(&written, &names, "remove the link");
        entry.fault("kind", &format!("there is no link kind {written:?}"), &remedy);
    }
    kind.copied()
}

fn template(text: &str, domain: Option<&str>) -> Result<IdentityTemplate, String> {
    let template = IdentityTemplate(text.to_owned());
    let domain = domain.unwrap_or_default();
    let sample = template.fill(UnitId::new(Technology::Dmr, 1), domain);
    match sample.filter(|id| text.contains("{unit}") && !id.as_str().contains(['{', '}'])) {
        _ if domain.is_empty() => Ok(template),
        Some(id) if id.domain() == Some(domain) => Ok(template),
        Some(_) => Err(format!("{text:?} puts radios outside the gateway's domain, {domain}")),
        None => Err(format!(
            "{text:?} is not a template such as \"sip:{{technology}}-{{unit}}@{{domain}}\""
        )),
    }
}

fn recording(entry: &mut Table) -> Option<Recording> {
    let megabytes: Option<u32> = entry.number("record_file_mb", 1..=4096);
    let files = entry.number("record_files", 1..=10_000);
    if megabytes.or(files).is_some() {
        entry.require("record", "\"recordings\"");
    }
    Some(Recording {
        directory: entry.directory("record")?,
        file_bytes: u64::from(megabytes.unwrap_or(10)) << 20,
        files: files.unwrap_or(10),
    })
}

fn claim_ports(entry: &mut Table, plan: &LinkPlan, resources: &mut Resources) {
    let (listen_at, device_at) = (entry.place_of("listen"), entry.place_of("device"));
    let report = entry.report;
    let mut paths: BTreeSet<_> = plan.ports.keying.iter().map(|keying| &keying.device).collect();
    let mut devices = BTreeSet::new();
    let transmit = plan.ports.transmit.iter().filter(|port| **port != plan.ports.main);
    for port in transmit.chain([&plan.ports.main]) {
        match port {
            Port::Udp { listen, .. } => {
                resources.listen(Protocol::Udp, *listen, &listen_at, report)
            }
            Port::TcpServer { listen, .. } => {
                resources.listen(Protocol::Tcp, *listen, &listen_at, report);
            }
            Port::Serial { device: path, .. } | Port::Pipe(path) => paths.extend([path]),
            Port::TcpClient(server) => devices.extend([format!("tcp:{}", server.to_lowercase())]),
            Port::Command(_) => {}
        }
    }
    for path in paths {
        if !path.exists() {
            let problem = format!("{} is not there now", path.display());
            report.note(&device_at, problem, "the link stays down until it is");
        }
        devices.insert(device_name(path));
    }
    for device in devices {
        resources.open(device, &device_at, report);
    }
}
