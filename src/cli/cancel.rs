//! `iwf cancel`: cancels an alert, and waits until the group's owner has agreed.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::json;

use super::Failure;
use super::output::{self, printable};
use super::remote::RemoteArguments;
use crate::config::Role;
use crate::procedures::{AlertId, AlertState, AlertView};

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The alert's ID, as `iwf alerts` lists it
    #[arg(value_parser = alert_id)]
    id: AlertId,
    /// Why, for the audit trail
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    note: Option<String>,
    /// Close it here even if the group's owner refuses or does not answer
    #[arg(long)]
    force: bool,
    /// How long to wait for the group's owner
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    wait: u16,
    #[command(flatten)]
    remote: RemoteArguments,
}

pub(super) fn alert_id(text: &str) -> Result<AlertId, &'static str> {
    text.trim().parse().map_err(|_| "an alert's ID is 16 hex digits; `iwf alerts` lists them")
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Arguments { id, note, force, wait, remote } = arguments;
    let gateway = remote.connect(Role::Dispatcher)?;
    let request = json!({ "note": note, "force": force });
    let mut alert: AlertView = gateway.post(&format!("alerts/{id}/cancel"), &request)?;
    let deadline = Instant::now() + Duration::from_secs((*wait).into());
    while alert.state == AlertState::Cancelling && Instant::now() < deadline {
        sleep(BETWEEN_LOOKS);
        alert = gateway.get(&format!("alerts/{id}"))?;
    }
    let what = format!("alert {id} of {}", printable(alert.user.as_str()));
    let why = match (alert.state, alert.cancel_refusal) {
        (AlertState::Cancelled, _) => {
            return output::print(|out| writeln!(out, "Cancelled {what}."));
        }
        (AlertState::Cancelling, _) => {
            let failure = alert.last_failure.map(|why| format!(" ({why})")).unwrap_or_default();
            format!("the cancel is not confirmed yet{failure}, and the gateway keeps trying")
        }
        (_, Some(refusal)) => format!("the cancel was refused: {}", refusal.reason),
        (_, None) => return Err(format!("{what} is still open: it has a NEW EMERGENCY").into()),
    };
    Err(format!("{what} is still open: {}; --force closes it here only", printable(&why)).into())
}
