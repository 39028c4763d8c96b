//! The manual names only tests and pages that exist.

use std::fs;
use std::path::{Path, PathBuf};

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let within = |path: PathBuf| match path.is_dir() {
        true => files(&path, extension),
        false => Vec::from_iter(path.extension().is_some_and(|it| it == extension).then_some(path)),
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| within(entry.unwrap().path())).collect()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let paths = files(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]);
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
}

#[test]
fn each_test_that_the_manual_cites_exists() {
    let sources =
        ["src", "tests", "adapters/src"].into_iter().flat_map(|it| files(&root().join(it), "rs"));
    let code: String = sources.map(|path| fs::read_to_string(path).unwrap()).collect();
    let is_test = |name: &&str| {
        let is_word = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        is_word && name.matches('_').count() >= 5 && !name.starts_with("iwf_")
    };
    let mut cited = 0;
    for (path, text) in pages() {
        for name in text.split('`').filter(is_test) {
            assert!(code.contains(&format!("fn {name}(")), "{} cites {name}", path.display());
            cited += 1;
        }
    }
    assert!(cited > 0);
}

#[test]
fn each_link_in_the_manual_leads_somewhere() {
    let anchor = |heading: &str| {
        let kept = |c: &char| c.is_alphanumeric() || "-_ ".contains(*c);
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .chars()
            .filter(kept)
            .collect::<String>()
            .replace(' ', "-")
    };
    for (path, text) in pages() {
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, section) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let page = fs::read_to_string(&file).unwrap_or_default();
            let has_section =
                page.lines().any(|line| line.starts_with('#') && anchor(line) == section);
            assert!(
                file.exists() && (section.is_empty() || has_section),
                "{} links to {target}",
                path.display()
            );
        }
    }
}
