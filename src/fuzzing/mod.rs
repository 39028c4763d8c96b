//! The targets of `fuzz/run`. Each panics when its input shows a fault.

mod bodies;
mod files;
mod http;
mod radio;
mod sip;
mod steps;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs, process};

use iwf_adapters::FORMATS;

type Input = Vec<u8>;
type Run = dyn Fn(&[u8]) + Send + Sync;

struct Target {
    name: &'static str,
    run: Box<Run>,
    seeds: Box<dyn Fn() -> Vec<Input> + Send + Sync>,
}

impl Target {
    fn new(
        name: &'static str,
        run: impl Fn(&[u8]) + Send + Sync + 'static,
        seeds: impl Fn() -> Vec<Input> + Send + Sync + 'static,
    ) -> Self {
        Self { name, run: Box::new(run), seeds: Box::new(seeds) }
    }
}

fn targets() -> Vec<Target> {
    let mut targets = vec![
        Target::new("sip", sip::gateway, sip::gateway_seeds),
        Target::new("stored", sip::stored, sip::stored_seeds),
        Target::new("http", http::request, http::seeds),
        Target::new("framer", sip::framer, sip::framer_seeds),
        Target::new("xml", bodies::xml, bodies::xml_seeds),
        Target::new("media", bodies::media, bodies::media_seeds),
        Target::new("config", files::config, files::config_seeds),
        Target::new("roster", files::roster, files::roster_seeds),
        Target::new("documents", files::documents, files::document_seeds),
        Target::new("geojson", files::geojson, files::geojson_seeds),
        Target::new("trace", files::trace, files::trace_seeds),
        Target::new("blocks", radio::blocks, radio::block_seeds),
    ];
    targets.extend(FORMATS.iter().map(|format| {
        Target::new(format.name, |input| radio::format(format, input), || radio::seeds(format))
    }));
    targets
}

/// The one that `IWF_FUZZ_TARGET` names. Without that, the program lists them and ends.
static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let Ok(name) = env::var("IWF_FUZZ_TARGET") else {
        targets().iter().for_each(|target| println!("{}", target.name));
        process::exit(0);
    };
    targets().into_iter().find(|target| target.name == name).expect("no such target")
});

/// Writes the target's seeds to the folder that `IWF_FUZZ_SEEDS` names, if any.
pub fn prepare() {
    let target = &*TARGET;
    let Some(folder) = env::var_os("IWF_FUZZ_SEEDS").map(PathBuf::from) else { return };
    let seeds = (target.seeds)();
    assert!(!seeds.is_empty(), "{} has no seeds", target.name);
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(folder.join(format!("seed-{number}")), seed).expect("cannot write a seed");
    }
}

pub fn run(input: &[u8]) {
    (TARGET.run)(input);
}

fn corpus(path: &str) -> PathBuf {
    Path::new(&env::var_os("IWF_CORPUS").expect("IWF_CORPUS is not set")).join(path)
}

fn read(path: &Path) -> Vec<u8> {
    fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The contents of the files under `folder` whose names have `part` in them, in order of name.
fn files_in(folder: &Path, part: &str) -> Vec<Input> {
    let entries = fs::read_dir(folder).expect("cannot list the reference material");
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    let contents = |path: &PathBuf| match path.file_name() {
        _ if path.is_dir() => files_in(path, part),
        Some(name) if name.to_string_lossy().contains(part) => vec![read(path)],
        _ => Vec::new(),
    };
    paths.iter().flat_map(contents).collect()
}

/// Every field of the reference material's tables that is a run of hex digits.
fn hex_fields(tables: &[Input]) -> Vec<Input> {
    let fields = tables.iter().flat_map(|table| table.split(u8::is_ascii_whitespace));
    fields.filter_map(|field| hex::decode(field).ok()).filter(|bytes| bytes.len() > 7).collect()
}
