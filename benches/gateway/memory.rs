//! Resident memory, of an idle gateway and of one that serves a whole region.

use std::time::{Duration, Instant};

use iwf_adapters::Talkgroup;
use iwf_adapters::dmr::radio::Call;

use crate::Outcome;
use crate::gateway::{Gateway, on_air, own_group, peer_group};
use crate::peer::{self, Heard, Peer};
use crate::process::PATIENCE;
use crate::repeater::{self, FIRST_UNIT, Repeaters};
use crate::report::Report;

const RADIOS: u32 = 100_000;
/// Those with odd talkgroups are the peer's, and the others the gateway's own.
const GROUPS: u32 = 10_000;
const MEMBERS_PER_OWN_GROUP: usize = 10;
const ALERTS: u32 = 1000;
/// Fewer than a link holds of routine traffic before it sheds some.
const CALLS_AT_ONCE: usize = 200;
const MOST_BATCHES: usize = 5 * RADIOS as usize / CALLS_AT_ONCE;

pub fn run(report: &mut Report) -> Outcome {
    let repeaters = Repeaters::bind()?;
    let (gateway, mut peer) = peer::with_gateway(&(repeaters.settings()? + &peer_group(1)), &[])?;
    peer.settle(Duration::from_secs(2))?;
    report.at_most("Idle, with a link, a peer and a group", gateway.process.peak_mb()?, "MB", 25.0);
    drop(gateway);

    let (gateway, _peer) = serve_a_region(&repeaters)?;
    let (radios, alerts) = (gateway.metric("iwf_radios")?, gateway.metric("iwf_open_alerts")?);
    if (radios, alerts) != (RADIOS as usize, ALERTS as usize) {
        return Err(format!("the gateway holds {radios} radios and {alerts} alerts").into());
    }
    let what = "100,000 radios, 10,000 groups and 1,000 open alerts";
    report.figure(what, gateway.process.resident_mb()?, "MB");
    report.at_most("The same at its peak since the start", gateway.process.peak_mb()?, "MB", 250.0);
    Ok(())
}

fn talkgroup(unit: u32) -> u32 {
    1 + unit % GROUPS
}

fn group(talkgroup: u32) -> String {
    if talkgroup % 2 == 1 {
        return peer_group(talkgroup);
    }
    own_group(&format!("sip:tg-{talkgroup}@iwf.example.org"), MEMBERS_PER_OWN_GROUP)
        + &on_air(talkgroup)
}

/// Every radio is in the roster and has been heard, and each of the peer's groups is affiliated.
fn serve_a_region(repeaters: &Repeaters) -> Outcome<(Gateway, Peer)> {
    let units = FIRST_UNIT..FIRST_UNIT + RADIOS;
    let rows = units.clone().map(|unit| format!("{unit},Engine {unit},County Fire\n"));
    let roster = "id,alias,organization\n".to_owned() + &String::from_iter(rows);
    let tables = "[provisioning]\nroster = 'radios.csv'\n".to_owned()
        + &repeaters.settings()?
        + &String::from_iter((1..=GROUPS).map(group));
    let (mut gateway, mut peer) = peer::with_gateway(&tables, &[("radios.csv", &roster)])?;
    repeaters.connect(gateway.link()?)?;

    let (mut subscriptions, began) = (0, Instant::now());
    while subscriptions < GROUPS / 2 {
        subscriptions += u32::from(matches!(peer.serve()?, Heard::Subscription));
        if began.elapsed() > PATIENCE {
            return Err(format!("only {subscriptions} groups were affiliated").into());
        }
    }
    // On a loaded machine the link sheds some calls, so the radios call until all are known.
    let everyone = Vec::from_iter(units.clone());
    for (n, batch) in everyone.chunks(CALLS_AT_ONCE).cycle().take(MOST_BATCHES).enumerate() {
        let has_gone_round = n > 0 && batch.first() == everyone.first();
        if has_gone_round && gateway.metric("iwf_radios")? == everyone.len() {
            break;
        }
        for &unit in batch {
            let frames = repeater::call(unit, &Call::routine(Talkgroup(talkgroup(unit))));
            frames.iter().take(1).try_for_each(|header| repeaters.send(header))?;
        }
        while !matches!(peer.serve()?, Heard::Silence) {}
    }
    for unit in units.take(ALERTS as usize) {
        repeaters.send(&repeater::alarm(unit, talkgroup(unit)))?;
    }
    peer.settle(Duration::from_secs(1))?;
    Ok((gateway, peer))
}
