//! What user profiles and group documents have in common.
//!
//! Elements go by their local names, because servers export them in the wrong namespaces.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use crate::config::faults::{Place, Report};
use crate::config::source::Source;
use crate::config::values;
use crate::mcptt::xml::{self, Element, Limits, XmlError};

pub struct Document<'a> {
    source: Source,
    pub root: Element,
    pub report: &'a Report,
}

impl<'a> Document<'a> {
    pub fn open(
        path: &Path,
        root_name: &str,
        named_at: &Place,
        report: &'a Report,
    ) -> Option<Self> {
        let source = Source::read(path, Some(named_at), report)?;
        match xml::parse(source.text.as_bytes(), Limits::DOCUMENT) {
            Ok(root) if root.name() == root_name => return Some(Self { source, root, report }),
            Ok(root) => {
                let problem = format!("the root element is <{}>, not <{root_name}>", root.name());
                let remedy =
                    "list user profiles in `user_profiles`, and groups in `group_documents`";
                report.fault(&source.line(root.line()), problem, remedy);
            }
            Err(XmlError { line, problem }) => {
                let problem = format!("not well-formed XML: {problem}");
                report.fault(
                    &source.line(line),
                    problem,
                    "correct it, or export the document again",
                );
            }
        }
        None
    }

    pub fn place(&self, element: &Element) -> Place {
        self.source.line(element.line())
    }

    pub fn fault(&self, element: &Element, problem: impl Display) {
        self.report.fault(&self.place(element), problem, format!("correct <{}>", element.name()));
    }

    /// `text` is the element's own, or one of its attributes.
    pub fn parse<T, E: Display>(
        &self,
        element: &Element,
        text: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        parse(text).map_err(|error| self.fault(element, error)).ok()
    }

    /// The text of the first element at `path`.
    pub fn value<T, E: Display>(
        &self,
        parent: &Element,
        path: &[&str],
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        let element = *all(parent, path).first()?;
        self.parse(element, element.text(), parse)
    }

    pub fn label(&self, parent: &Element, path: &[&str]) -> Option<String> {
        self.value(parent, path, values::label).flatten()
    }

    pub fn number(&self, parent: &Element, path: &[&str]) -> Option<u32> {
        self.value(parent, path, |text| {
            text.parse().map_err(|_| format!("{text:?} is not a whole number"))
        })
    }

    pub fn flag(&self, parent: &Element, name: &str) -> Option<bool> {
        self.value(parent, &[name], boolean)
    }

    /// The `uri-entry` of each `entry` in the lists.
    pub fn uris<T: FromStr<Err: Display>>(&self, lists: Vec<&Element>) -> Vec<T> {
        let entries = lists.into_iter().flat_map(|list| all(list, &["entry", "uri-entry"]));
        entries.filter_map(|uri| self.parse(uri, uri.text(), str::parse)).collect()
    }

    /// An action of the `ruleset`. One rule that grants it is enough (RFC 4745 10.2).
    pub fn permission(&self, parent: &Element, name: &str) -> Option<bool> {
        let mut found = all(parent, &["ruleset", "rule", "actions", name]);
        found.extend(all(parent, &[name]));
        found.into_iter().filter_map(|action| self.parse(action, action.text(), boolean)).max()
    }
}

fn boolean(text: &str) -> Result<bool, String> {
    xml::boolean(text).ok_or_else(|| format!("{text:?} is neither true nor false"))
}

/// Every element at `path`. Later releases put theirs in `anyExt`, which is looked through.
pub fn all<'e>(parent: &'e Element, path: &[&str]) -> Vec<&'e Element> {
    let Some((name, rest)) = path.split_first() else { return vec![parent] };
    let below = |child: &'e Element| match child.name() {
        own if own == *name => all(child, rest),
        "anyExt" => all(child, path),
        _ => Vec::new(),
    };
    parent.elements().flat_map(below).collect()
}
