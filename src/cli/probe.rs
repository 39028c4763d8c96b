//! `iwf probe`: commissions a peer without alarming anyone.

mod affiliation;
mod alert;
mod line;
mod report;
mod verdict;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use self::line::Line;
use self::report::Report;
use super::interruption::Interruption;
use super::{Failure, block_on};
use crate::config::{self, AffiliationModel, Config, Peer};
use crate::identity::{GroupId, PeerName, UserId};
use crate::runtime::seed;
use crate::runtime::sip::{Agent, BindError};

/// How long an interrupted probe waits for the receipt of its cancel.
const LAST_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The gateway's configuration. The probe uses its SIP ports, so the gateway must be stopped
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Probe only this peer [default: every peer]
    #[arg(long, value_name = "NAME")]
    peer: Option<PeerName>,
    /// Also raise and cancel a REAL alert on this group of a peer's. Its members will see it
    #[arg(long, value_name = "GROUP")]
    test_group: Option<GroupId>,
    /// The MCPTT ID that stands in for a radio [default: sip:probe@DOMAIN]
    #[arg(long, value_name = "ID")]
    user: Option<UserId>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let config = config::load(&arguments.config)?;
    block_on(probe(arguments, &config))
}

async fn probe(arguments: &Arguments, config: &Config) -> Result<(), Failure> {
    let (peers, radio) = (chosen_peers(arguments, config)?, stand_in(arguments, config)?);
    let mut interruption = Interruption::watch()?;
    let mut agent = Agent::bind(&config.sip, seed()?).map_err(explain)?;
    let named = peers.iter().flat_map(|peer| &peer.addresses).filter(|hop| hop.ip().is_none());
    agent.sockets.watch_hosts(named.map(|hop| hop.host().to_owned()).collect());

    let mut report = Report::default();
    for peer in peers {
        report.heading(format_args!("Peer {}", peer.name));
        let test_group = arguments.test_group.as_ref().filter(|it| owns(config, peer, it));
        let mut line = Line::new(&mut agent, &mut report, config, peer, radio.clone())?;
        let is_interrupted = tokio::select! {
            () = examine(&mut line, test_group, arguments.user.is_none()) => false,
            () = interruption.wait() => true,
        };
        if is_interrupted {
            line.report.fail("the probe was interrupted");
        }
        line.cancel_test_alert(LAST_WAIT).await;
        line.withdraw().await;
        if is_interrupted {
            break;
        }
    }
    agent.sockets.flush().await;
    report.finish()
}

/// Only the probe's own user is ever de-affiliated, and the gateway from a group that is not its.
async fn examine(line: &mut Line<'_>, test_group: Option<&GroupId>, is_own_radio: bool) {
    let (config, peer) = (line.config, line.peer);
    if !line.check_next_hops().await {
        return;
    }
    let is_per_radio = peer.affiliation == AffiliationModel::PerRadio;
    let member = if is_per_radio { line.radio.clone() } else { config.gateway.id.clone() };
    let mut groups: Vec<_> =
        config.directory.groups.keys().filter(|group| owns(config, peer, group)).collect();
    groups.sort();
    groups.extend(test_group.filter(|group| config.group(group).is_none()));
    if groups.is_empty() {
        line.report.note("no [[group]] is this peer's, so affiliation is not tested");
    }
    for group in groups {
        let is_for_probe = if is_per_radio { is_own_radio } else { config.group(group).is_none() };
        if is_for_probe {
            line.to_withdraw.insert((group.clone(), member.clone()));
        }
        line.check_affiliation(group, &member).await;
    }
    let Some(group) = test_group else {
        let untested = "no alert was sent; `--test-group` shows which `booleans` and \
            `confirmation` this peer needs";
        return line.report.note(untested);
    };
    // An alert affiliates its sender (TS 24.379 9.2.2.3.7).
    line.to_withdraw.extend(is_own_radio.then(|| (group.clone(), line.radio.clone())));
    let mut trials = Vec::new();
    for booleans in [peer.booleans, verdict::other(peer.booleans)] {
        let trial = line.try_alert(group, booleans).await;
        trials.push((booleans, trial));
        // A second alert must not join one that could not be cancelled.
        if !trial.leaves_form_open() || line.may_have_left_alert {
            break;
        }
    }
    verdict::give(line.report, peer, &trials);
}

fn owns(config: &Config, peer: &Peer, group: &GroupId) -> bool {
    config.owner_of(group).is_some_and(|owner| owner.name == peer.name)
}

fn chosen_peers<'a>(arguments: &Arguments, config: &'a Config) -> Result<Vec<&'a Peer>, Failure> {
    let is_chosen = |peer: &&Peer| arguments.peer.as_ref().is_none_or(|name| *name == peer.name);
    let peers: Vec<_> = config.peers.iter().filter(is_chosen).collect();
    let names: Vec<_> = config.peers.iter().map(|peer| peer.name.as_str()).collect();
    let fault = match (&arguments.peer, &arguments.test_group) {
        _ if names.is_empty() => "the configuration has no peer; add a [[peer]]".to_owned(),
        (Some(name), _) if peers.is_empty() => {
            format!("there is no peer {name}; choose one of: {}", names.join(", "))
        }
        (_, Some(group)) if !peers.iter().any(|peer| owns(config, peer, group)) => {
            format!("{group} is not a group of a probed peer; name one in that peer's `domain`")
        }
        _ => return Ok(peers),
    };
    Err(fault.into())
}

fn stand_in(arguments: &Arguments, config: &Config) -> Result<UserId, Failure> {
    let domain = &config.gateway.domain;
    match &arguments.user {
        None => Ok(format!("sip:probe@{domain}").parse()?),
        Some(user) if config.is_own_user(user) => Ok(user.clone()),
        Some(user) => Err(format!("{user} is not the gateway's; name an ID in {domain}").into()),
    }
}

/// Another port would not do: a peer sends receipts to the gateway's, and they would look lost.
fn explain(error: BindError) -> Failure {
    match error {
        BindError::Listen(listener, error) if error.kind() == ErrorKind::AddrInUse => format!(
            "{listener} is in use, so nothing was sent. The probe needs the gateway's own SIP port, \
             because the peer sends its receipts there. If the gateway is in service, `iwf status` \
             shows its peers and affiliations; otherwise stop it, probe, and start it again"
        )
        .into(),
        other => other.into(),
    }
}
