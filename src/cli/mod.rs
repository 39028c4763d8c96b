//! The command line: one file for each command.

mod alerts;
mod backup;
mod cancel;
mod check;
mod completions;
mod decode;
mod demo;
mod history;
mod interruption;
mod listing;
mod logging;
mod man;
mod move_store;
mod output;
mod probe;
mod remote;
mod replay;
mod run;
mod status;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};

/// Carries emergency alerts between land mobile radio and 3GPP MCPTT.
#[derive(Debug, Parser)]
#[command(name = "iwf", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Show the gateway at work, with a simulated MCPTT system and simulated radios
    Demo(demo::Arguments),
    /// Run the gateway
    Run(run::Arguments),
    /// Report every fault in a configuration, without starting anything
    Check(check::Arguments),
    /// Test a peer without alarming anyone, and say which settings it needs
    Probe(probe::Arguments),
    /// Print the radio events in a trace
    Decode(decode::Arguments),
    /// Play a trace into a running gateway's link
    Replay(replay::Arguments),
    /// Show the health of a running gateway, and exit 1 if it has a fault
    Status(status::Arguments),
    /// List the open alerts of a running gateway
    Alerts(alerts::Arguments),
    /// Cancel an alert, for MCPTT users and radios
    Cancel(cancel::Arguments),
    /// Search past alerts, or print the audit trail
    History(history::Arguments),
    /// Copy the store, also while the gateway runs
    Backup(backup::Arguments),
    /// Move a SQLite store to the PostgreSQL database in [store]
    MoveStore(move_store::Arguments),
    /// Print a shell's completion script
    Completions(completions::Arguments),
    /// Print or write the manual pages
    Man(man::Arguments),
}

/// Why a command failed, with the remedy. It is printed to standard error, and the exit code is 1.
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Runs a command on one thread. A name look-up that hangs does not delay the exit.
fn block_on(command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_timeout(Duration::from_millis(100));
    result
}

/// Runs the `iwf` program with the process's arguments.
pub fn main() -> ExitCode {
    let result: Result<(), Failure> = match Arguments::parse().command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Probe(arguments) => probe::run(&arguments),
        Command::Decode(arguments) => decode::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Alerts(arguments) => alerts::run(&arguments),
        Command::Cancel(arguments) => cancel::run(&arguments),
        Command::History(arguments) => history::run(&arguments),
        Command::Backup(arguments) => backup::run(&arguments),
        Command::MoveStore(arguments) => move_store::run(&arguments),
        Command::Completions(arguments) => completions::run(&arguments),
        Command::Man(arguments) => man::run(&arguments),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("iwf: {failure}");
            ExitCode::FAILURE
        }
    }
}
