//! The loader as a whole, on files in a scratch directory.

mod documents;
mod faults;
mod roster;
mod settings;

use std::sync::Arc;

use iwf_adapters::{LinkKind, LinkPlan, Port, Settings, Technology, UnitId};
use tempfile::TempDir;

use super::faults::Report;
use super::source::Source;
use super::{Config, Group, User, load};

/// Ten lines, so that a test's own text starts at line 11.
const BASE: &str = r#"[gateway]
domain = "iwf.example.org"
[[peer]]
name = "county"
domain = "mc.example.org"
address = "udp:127.0.0.1:5070"
[[group]]
id = "sip:own@iwf.example.org"
# Each test adds its own entries.

"#;

/// A link on the talkgroups of one technology, or on a channel without any. Four lines.
fn link(name: &str, technology: &str) -> String {
    let group = "default_group = \"sip:own@iwf.example.org\"";
    format!("[[link]]\nname = \"{name}\"\nkind = \"{technology}\"\n{group}\n")
}

const KINDS: [LinkKind; 4] = [
    LinkKind { name: "dmr", configure: |settings| plan(settings, Technology::Dmr) },
    LinkKind { name: "p25", configure: |settings| plan(settings, Technology::P25) },
    LinkKind { name: "tetra", configure: |settings| plan(settings, Technology::Tetra) },
    LinkKind { name: "mdc", configure: |settings| plan(settings, Technology::Mdc) },
];

fn plan(settings: &mut dyn Settings, technology: Technology) -> Option<LinkPlan> {
    settings.secret("password");
    let udp = settings.socket_address("listen").map(|listen| Port::Udp { listen, remote: None });
    let pipe = settings.text("device").map(|device| Port::Pipe(settings.resolve(&device)));
    let unit_id = settings.text("unit_id").map(|id| UnitId::parse(technology, &id).unwrap().number);
    Some(LinkPlan {
        ports: udp.or(pipe).unwrap_or(Port::Command(Vec::new())).into(),
        technologies: vec![technology],
        unit_id,
        has_talkgroups: technology != Technology::Mdc,
        format: "none",
        build: Arc::new(|_| unreachable!("these tests open no link")),
    })
}

struct Site(TempDir);

impl Site {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
        self
    }

    /// The configuration and its notes, or the faults. Messages leave out the directory.
    fn read(&self, text: &str) -> Result<(Config, Vec<String>), Vec<String>> {
        let (report, path) = (Report::default(), self.0.path().join("iwf.toml"));
        let config = load::read(&Source::new(&path, text), &KINDS, &report);
        let directory = format!("{}/", self.0.path().display());
        let short = |message: &str| message.replace(&directory, "");
        match report.finish(&path, config) {
            Ok((config, notes)) => {
                Ok((config, notes.iter().map(|it| short(&it.to_string())).collect()))
            }
            Err(faults) => Err(faults.to_string().lines().map(short).collect()),
        }
    }

    fn config(&self, more: &str) -> Config {
        self.read(&format!("{BASE}{more}")).unwrap().0
    }

    fn notes(&self, more: &str) -> Vec<String> {
        self.read(&format!("{BASE}{more}")).unwrap().1
    }

    fn faults(&self, more: &str) -> Vec<String> {
        self.read(&format!("{BASE}{more}")).unwrap_err()
    }
}

/// There are exactly these messages, in this order: each starts with its place and has its words.
#[track_caller]
fn assert_messages(messages: &[String], expected: &[(&str, &str)]) {
    let matches = |(message, (place, words)): (&String, &(&str, &str))| {
        message.starts_with(&format!("{place}: ")) && message.contains(words)
    };
    let all_match = messages.len() == expected.len() && messages.iter().zip(expected).all(matches);
    assert!(all_match, "expected {expected:#?}, and got {messages:#?}");
}

fn group<'a>(config: &'a Config, id: &str) -> &'a Group {
    config.group(&id.parse().unwrap()).unwrap()
}

fn user<'a>(config: &'a Config, id: &str) -> &'a User {
    config.user(&id.parse().unwrap()).unwrap()
}

fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
