//! `[provisioning]`: rosters of radios, and 3GPP user profiles and group documents.

mod cells;
mod columns;
mod document;
mod group_document;
mod profile;
mod roster;

use std::path::{Path, PathBuf};

use iwf_adapters::{Settings, Technology};

pub(super) use group_document::{GroupDocument, read as read_group_document};
pub(super) use roster::Radios;

use super::faults::{Place, Report};
use super::sections::groups::Groups;
use super::source::{Source, report_unreadable};
use super::table::Table;
use super::{Directory, values};

/// Files, each with the line that names it.
type Files = Vec<(PathBuf, Place)>;

#[derive(Default)]
pub(super) struct Provisioning {
    rosters: Files,
    options: roster::Options,
    user_profiles: Files,
    group_documents: Files,
    /// A directory of documents could not be listed.
    incomplete: bool,
}

impl Provisioning {
    pub fn read(table: &mut Table) -> Self {
        let technologies = Technology::ALL.map(|technology| (technology.name(), technology));
        let technology = table.choice("technology", &technologies);
        let technology_is_faulty = table.has_faults() || table.misspells("technology");
        let ignored = table.texts("ignore_columns").unwrap_or_default();
        Self {
            rosters: paths(table, "roster"),
            options: roster::Options { technology, technology_is_faulty, ignored },
            user_profiles: documents(table, "user_profiles"),
            group_documents: documents(table, "group_documents"),
            incomplete: table.has_faults() || table.misspells("group_documents"),
        }
    }

    /// The groups of each file in turn, and `None` where a fault may have hidden some.
    pub fn group_documents<'a>(
        &'a self,
        report: &'a Report,
    ) -> impl Iterator<Item = Option<Vec<GroupDocument>>> + 'a {
        let files = self.group_documents.iter();
        let groups = files.map(|(path, place)| read_group_document(path, place, report));
        groups.chain(self.incomplete.then_some(None))
    }

    pub fn add_profiles(&self, groups: &Groups, directory: &mut Directory, report: &Report) {
        let files = self.user_profiles.iter();
        let profiles = files.filter_map(|(path, place)| profile::read(path, place, report));
        profile::add(profiles.collect(), groups, directory, report);
    }

    pub fn add_rosters(
        &self,
        groups: &Groups,
        directory: &mut Directory,
        report: &Report,
    ) -> Radios {
        let mut radios = Radios::default();
        for (path, place) in &self.rosters {
            if let Some(source) = Source::read(path, Some(place), report) {
                let options = &self.options;
                let roster = roster::Roster { source: &source, options, groups, report };
                roster.add_to(directory, &mut radios);
            }
        }
        radios
    }
}

fn paths(table: &mut Table, key: &'static str) -> Files {
    let source = table.source;
    let read = |text: &str| values::path(text).map(|path| source.resolve(path));
    without_repeats(table.list(key, read).unwrap_or_default())
}

/// A file that is named twice is read once.
fn without_repeats(mut files: Files) -> Files {
    files.sort_by(|(one, _), (other, _)| one.cmp(other));
    files.dedup_by(|(one, _), (other, _)| one == other);
    files
}

/// The files named, and the `.xml` files of the directories named.
fn documents(table: &mut Table, key: &'static str) -> Files {
    let mut files = Files::new();
    for (path, place) in paths(table, key) {
        match path.is_dir().then(|| xml_files(&path)) {
            None => files.push((path, place)),
            Some(Err(error)) => report_unreadable(&path, &error, &place, table.report),
            Some(Ok(found)) if found.is_empty() => {
                let problem = format!("{} holds no .xml file", path.display());
                table.report.note(&place, problem, "put the documents directly in it");
            }
            Some(Ok(found)) => files.extend(found.into_iter().map(|path| (path, place.clone()))),
        }
    }
    without_repeats(files)
}

/// Leaves out hidden files, such as the `._` ones that macOS adds to a copy.
fn xml_files(directory: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.ends_with(".xml") && !name.starts_with('.') {
            files.push(entry.path());
        }
    }
    Ok(files)
}
