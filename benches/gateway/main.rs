//! The gateway's speed and memory, each beside its yardstick in the same run.
//!
//! `cargo bench --bench gateway -- NAME...` runs only the named measures. They need Linux, and
//! `docs/performance.md` describes them.

mod areas;
mod fan_out;
mod gateway;
// The library exports only `main`, so the index is compiled a second time.
#[path = "../../src/geometry/mod.rs"]
#[expect(unused, reason = "only the index is measured, and the module's tests do not run here")]
mod geometry;
mod kamailio;
mod latency;
mod memory;
mod peer;
mod process;
mod repeater;
mod report;
mod sip;
mod sustained;
mod wire;

use std::process::ExitCode;

use report::Report;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Measure = fn(&mut Report) -> Outcome;

const MEASURES: [(&str, Measure); 5] = [
    ("fan-out", fan_out::run),
    ("latency", latency::run),
    ("sustained", sustained::run),
    ("memory", memory::run),
    ("areas", areas::run),
];

fn main() -> ExitCode {
    let (flags, names): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with('-'));
    // `cargo test --all-targets` runs this program too, but without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return ExitCode::SUCCESS;
    }
    let known = MEASURES.map(|(name, _)| name);
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        eprintln!("there is no measure `{unknown}`; choose from {}", known.join(", "));
        return ExitCode::from(2);
    }
    let mut report = Report::default();
    for (name, measure) in MEASURES {
        if names.is_empty() || names.iter().any(|wanted| wanted == name) {
            println!("\n{name} (load average {})", process::load_average());
            if let Err(error) = measure(&mut report) {
                report.check(&format!("could not be measured: {error}"), false);
            }
        }
    }
    report.finish()
}
