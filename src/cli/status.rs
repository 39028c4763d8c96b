//! `iwf status`: the health of a running gateway.

use std::io::{self, Write};

use super::Failure;
use super::check::counted;
use super::output::{self, local_time, printable, word};
use super::remote::RemoteArguments;
use crate::config::Role;
use crate::console::Status;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Print the API's JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: RemoteArguments,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let status: Status = arguments.remote.connect(Role::Viewer)?.get("status")?;
    output::print(|out| match arguments.json {
        true => writeln!(out, "{}", output::json(&status)?),
        false => describe(&status, out),
    })?;
    if status.gateway.healthy {
        return Ok(());
    }
    Err(format!("the gateway has {}", counted(status.gateway.faults.len(), "fault")).into())
}

fn describe(Status { gateway, webhooks }: &Status, out: &mut dyn Write) -> io::Result<()> {
    let verdict = if gateway.healthy { "healthy" } else { "NOT HEALTHY" };
    let (version, since) = (printable(&gateway.version), local_time(gateway.started_at));
    writeln!(out, "{} is {verdict}: iwf {version} since {since}", printable(&gateway.domain))?;
    let alerts = counted(gateway.open_alerts, "open alert");
    writeln!(out, "{alerts}, {} heard\n", counted(gateway.radios, "radio"))?;

    let mut rows = Vec::new();
    let mut row = |part: &str, name: &str, state: String, detail: String| {
        rows.push(vec![part.to_owned(), name.to_owned(), state, detail]);
    };
    for link in &gateway.links {
        let detail = format!("{}: {} frames, {} rejected", link.kind, link.frames, link.rejected);
        row("link", link.name.as_str(), word(link.state), detail);
    }
    for peer in &gateway.peers {
        row("peer", peer.name.as_str(), word(peer.state), peer.address.clone());
    }
    for hook in webhooks {
        let counts = format!("{} delivered, {} waiting", hook.delivered, hook.waiting);
        let detail = format!("{}: {counts}, {} dropped", hook.origin, hook.dropped);
        row("webhook", &hook.number.to_string(), word(hook.state), detail);
    }
    let state = if gateway.store.fault.is_some() { "down" } else { "up" };
    row("store", "", state.to_owned(), String::new());
    if let Some(set) = &gateway.set {
        let detail =
            set.standby_notice().unwrap_or_else(|| format!("this gateway is {}", set.node));
        row("set", &set.name, word(set.role), detail);
    }
    for group in gateway.groups.iter().filter(|group| group.emergency || group.imminent_peril) {
        let state = if group.emergency { "emergency" } else { "imminent peril" };
        row("group", group.id.short(), state.to_owned(), group.id.to_string());
    }
    output::table(out, &["PART", "NAME", "STATE", "DETAIL"], &rows)?;
    gateway.faults.iter().try_for_each(|fault| writeln!(out, "\nfault: {}", printable(fault)))
}
