//! What is wrong with a configuration, and where.

use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::hash::Hash;
use std::path::Path;
use std::sync::Arc;

use crate::geometry::{Shape, ShapeFault};

/// A line of a file, or the file as a whole.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Place {
    pub file: Arc<Path>,
    pub line: Option<usize>,
}

impl Place {
    /// How a message at `other` refers to this place.
    pub fn seen_from(&self, other: &Self) -> String {
        match self.line {
            Some(line) if self.file == other.file => format!("line {line}"),
            _ => self.to_string(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

/// A fault, or a note about something that is legal but probably not meant.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    place: Place,
    problem: String,
    remedy: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}; {}", self.place, self.problem, self.remedy)
    }
}

/// Every fault of a configuration, one to a line, in file order.
#[derive(Clone, PartialEq, Eq)]
pub struct Faults(Vec<Finding>);

impl Faults {
    pub fn count(&self) -> usize {
        self.0.len()
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for fault in &self.0 {
            write!(f, "{separator}{fault}")?;
            separator = "\n";
        }
        Ok(())
    }
}

impl fmt::Debug for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Faults {}

/// Collects findings while the files are read.
#[derive(Default)]
pub(super) struct Report {
    faults: RefCell<Vec<Finding>>,
    notes: RefCell<Vec<Finding>>,
}

impl Report {
    pub fn fault(&self, place: &Place, problem: impl fmt::Display, remedy: impl fmt::Display) {
        self.faults.borrow_mut().push(finding(place, &problem, &remedy));
    }

    pub fn note(&self, place: &Place, problem: impl fmt::Display, remedy: impl fmt::Display) {
        self.notes.borrow_mut().push(finding(place, &problem, &remedy));
    }

    /// Passes a shape on, or reports its faults with `context` before each.
    pub fn shape(
        &self,
        shape: Result<Shape, Vec<ShapeFault>>,
        place: &Place,
        context: &str,
    ) -> Option<Arc<Shape>> {
        for ShapeFault { problem, remedy } in shape.as_ref().err().into_iter().flatten() {
            self.fault(place, format!("{context}{problem}"), remedy);
        }
        shape.ok().map(Arc::new)
    }

    pub fn fault_count(&self) -> usize {
        self.faults.borrow().len()
    }

    /// Records where `key` is first used. A second use is a fault, and gives false.
    pub fn claim<K: Hash + Eq>(
        &self,
        used: &mut HashMap<K, Place>,
        key: K,
        place: &Place,
        what: impl fmt::Display,
    ) -> bool {
        match used.entry(key) {
            Entry::Vacant(entry) => {
                entry.insert(place.clone());
                true
            }
            Entry::Occupied(first) => {
                let problem = format!("{what} is also at {}", first.get().seen_from(place));
                self.fault(place, problem, "change or remove one of the two");
                false
            }
        }
    }

    /// `value` with the notes, unless there was a fault. `value` is absent only after one.
    pub fn finish<T>(self, main: &Path, value: Option<T>) -> Result<(T, Vec<Finding>), Faults> {
        let faults = in_file_order(self.faults.into_inner(), main);
        match value {
            Some(value) if faults.is_empty() => {
                Ok((value, in_file_order(self.notes.into_inner(), main)))
            }
            _ => Err(Faults(faults)),
        }
    }
}

fn finding(place: &Place, problem: &dyn fmt::Display, remedy: &dyn fmt::Display) -> Finding {
    let one_line = |text: &dyn fmt::Display| text.to_string().replace(char::is_control, " ");
    Finding { place: place.clone(), problem: one_line(problem), remedy: one_line(remedy) }
}

fn in_file_order(mut findings: Vec<Finding>, main: &Path) -> Vec<Finding> {
    findings.sort_by_cached_key(|Finding { place, .. }| {
        (*place.file != *main, Arc::clone(&place.file), place.line)
    });
    findings.dedup();
    findings
}

/// The known name that `written` is most likely a slip for.
pub(super) fn nearest<'a>(
    written: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
    let written: String = plain(written).chars().take(80).collect();
    let scored = known.into_iter().filter_map(|name| {
        let candidate = plain(name);
        let distance = strsim::osa_distance(&written, &candidate);
        let shorter = written.len().min(candidate.len());
        let is_part = written.starts_with(&candidate) || candidate.starts_with(&written);
        (distance <= (shorter / 3).clamp(1, 3) || (is_part && shorter >= 3))
            .then_some((distance, name))
    });
    scored.min_by_key(|(distance, _)| *distance).map(|(_, name)| name)
}

/// The remedy for a name that is not among `known`.
pub(super) fn suggestion(written: &str, known: &[&str], when_none: &str) -> String {
    match nearest(written, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() || known.len() > 30 => when_none.to_owned(),
        None => format!("{when_none}, or use one of: {}", known.join(", ")),
    }
}
