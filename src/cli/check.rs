//! `iwf check`: reads a configuration without starting anything.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use super::Failure;
use crate::config::{self, Config};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let loaded = config::load_with_notes(&arguments.config);
    let mut out = BufWriter::new(io::stdout().lock());
    let written = match &loaded {
        Ok((config, notes)) => notes
            .iter()
            .try_for_each(|note| writeln!(out, "note: {note}"))
            .and_then(|()| writeln!(out, "{} is valid.", arguments.config.display()))
            .and_then(|()| summarize(config, &mut out)),
        Err(faults) => writeln!(out, "{faults}"),
    };
    // A reader such as `head` may leave early, and the exit code must still be the verdict.
    match (loaded, written.and_then(|()| out.flush())) {
        (Err(faults), _) => Err(format!("found {}", counted(faults.count(), "fault")).into()),
        (_, Err(error)) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn summarize(config: &Config, out: &mut impl Write) -> io::Result<()> {
    let mut row = |label: &str, text: String| writeln!(out, "  {label:<8} {text}");
    let Config { gateway, directory, .. } = config;
    row("gateway", format!("{}, with its data in {}", gateway.domain, gateway.data_dir.display()))?;
    row("SIP", listed(&config.sip.listen))?;
    if let Some(http) = &config.http {
        let scheme = if http.tls.is_some() { "https" } else { "http" };
        let operators = counted(config.operators.len(), "operator");
        row("console", format!("{scheme}://{}/ with {operators}", http.listen))?;
    }
    for peer in &config.peers {
        let (domains, addresses) = (listed(&peer.domains), listed(&peer.addresses));
        row("peer", format!("{}: {domains} at {addresses}", peer.name))?;
    }
    for link in &config.links {
        row("link", format!("{}: {}", link.name, link.kind))?;
    }
    let own = directory.groups.values().filter(|group| group.owner.is_none()).count();
    let groups = counted(directory.groups.len(), "group");
    let talkgroups = counted(directory.talkgroups.len(), "talkgroup");
    row("groups", format!("{groups} ({own} of its own) on {talkgroups}"))?;
    let (radios, clients) = (directory.radios.len(), directory.clients.len());
    let others = directory.users.len().saturating_sub(radios + clients);
    let users = [(radios, "roster radio"), (clients, "SIP client"), (others, "other user")];
    row("users", listed(&users.map(|(count, what)| counted(count, what))))?;
    let extras = [(config.areas.len(), "area"), (config.webhooks.len(), "webhook")];
    row("also", listed(&extras.map(|(count, what)| counted(count, what))))
}

pub(super) fn counted(count: usize, what: &str) -> String {
    format!("{count} {what}{}", if count == 1 { "" } else { "s" })
}

fn listed(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
