//! `iwf man`: the manual pages, made from the commands' own help.

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;
use clap_mangen::Man;

use super::{Failure, output};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Write iwf.1 and a page for each command to this folder, instead of printing iwf.1
    #[arg(long, value_name = "DIR")]
    directory: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let command = super::Arguments::command().disable_help_subcommand(true);
    let Some(directory) = &arguments.directory else {
        return output::print(|out| Man::new(command).render(out));
    };
    fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(command, directory))
        .map_err(|error| format!("cannot write to {}: {error}", directory.display()).into())
}
