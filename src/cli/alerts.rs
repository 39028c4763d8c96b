//! `iwf alerts`: the open alerts of a running gateway.

use super::Failure;
use super::listing::{FormArguments, Listing};
use super::output;
use super::remote::RemoteArguments;
use crate::config::Role;
use crate::procedures::AlertView;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    form: FormArguments,
    #[command(flatten)]
    remote: RemoteArguments,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let alerts: Vec<AlertView> = arguments.remote.connect(Role::Viewer)?.get("alerts")?;
    output::print(|out| {
        let mut listing = Listing::start(arguments.form.form(), out)?;
        alerts.iter().try_for_each(|alert| listing.add(alert))?;
        listing.finish("No open alerts.")
    })
}
