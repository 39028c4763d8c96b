//! XML as a small tree of elements: read leniently and within limits, and written compactly.

mod reader;
mod strict;
mod writer;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

pub use reader::{Limits, parse};
pub use strict::is_well_formed;
pub(super) use writer::Writer;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct XmlError {
    pub line: usize,
    pub problem: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    name: String,
    /// `None` when none is declared, or the prefix is unbound.
    namespace: Option<String>,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
    line: usize,
}

impl Element {
    /// The name without its prefix.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn namespace(&self) -> Option<&str> {
        self.namespace.as_deref()
    }

    /// The line of the start tag, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The element's own text, trimmed.
    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// The trimmed value of the attribute that has this name and no prefix.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.trim())
    }

    /// An element with no namespace passes for any; one in another namespace never does.
    pub fn is(&self, namespace: &str, name: &str) -> bool {
        self.name == name && self.namespace().is_none_or(|own| own.eq_ignore_ascii_case(namespace))
    }

    /// Every child element, whatever its name.
    pub fn elements(&self) -> impl Iterator<Item = &Self> {
        self.children.iter()
    }

    pub fn children(&self, namespace: &str, name: &str) -> impl Iterator<Item = &Self> {
        self.elements().filter(move |child| child.is(namespace, name))
    }

    pub fn child(&self, namespace: &str, name: &str) -> Option<&Self> {
        self.children(namespace, name).next()
    }

    /// Follows the first child of each name in turn.
    pub fn find(&self, namespace: &str, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |element, name| element.child(namespace, name))
    }
}

/// Reads an `xs:boolean`, in any letter case.
pub fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Reads an `xs:dateTime`. One without a zone is taken as UTC.
pub(super) fn date_time(text: &str) -> Option<Timestamp> {
    let in_utc = || TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    text.parse().ok().or_else(in_utc)
}

#[cfg(test)]
mod tests;
