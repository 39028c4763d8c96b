//! `iwf backup`: a consistent copy of the store, while the gateway runs.

use std::path::PathBuf;

use jiff::Timestamp;

use super::check::counted;
use super::history::StoreArguments;
use super::{Failure, output};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    store: StoreArguments,
    /// A new file, or a folder in which to make one that is named by the time
    target: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let mut target = arguments.target.clone();
    if target.is_dir() {
        target.push(Timestamp::now().strftime("iwf-%Y%m%dT%H%M%SZ.sqlite3").to_string());
    }
    let alerts = counted(arguments.store.open()?.back_up(&target)?.try_into()?, "alert");
    output::print(|out| writeln!(out, "Wrote {} with {alerts}.", target.display()))
}
