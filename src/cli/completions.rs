//! `iwf completions`: the script that teaches a shell the commands.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Failure, output};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Not straight to standard output: the generator panics when a write fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut super::Arguments::command(), "iwf", &mut script);
    output::print(|out| out.write_all(&script))
}
