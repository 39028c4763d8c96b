//! `iwf move-store`: from SQLite to PostgreSQL.

use std::path::PathBuf;

use super::check::counted;
use super::{Failure, block_on, output};
use crate::config;
use crate::store::postgres;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The configuration, whose `data_dir` holds the SQLite store and whose [store] names the new one
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let config = config::load(&arguments.config)?;
    let path = arguments.config.display();
    let store = config.store.ok_or(format!("{path} has no [store]; add one with the `url`"))?;
    block_on(async {
        let moved = postgres::import(&config.gateway.data_dir, &store).await?;
        output::print(|out| {
            writeln!(
                out,
                "Moved {}, {} and {} to the set {} at {}.\nThe old store is kept as {}.",
                counted(moved.alerts, "alert"),
                counted(moved.states, "state"),
                counted(moved.audit_lines, "audit line"),
                store.name,
                postgres::address(&store),
                moved.kept_as.display(),
            )
        })
    })
}
