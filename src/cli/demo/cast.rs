//! Who and what is in the demo, and the gateway's settings for them.

use iwf_adapters::tetra::radio::CANCEL_STATUS;
use iwf_adapters::{Position, Talkgroup};

use crate::cli::Failure;
use crate::config::Config;
use crate::identity::{GroupId, UserId};
use crate::runtime::Runtime;
use crate::simulator::{AUDIO_RATE_HZ, Alert, Simulator};

pub const MCPTT_DOMAIN: &str = "mc.example.org";
pub const GATEWAY_DOMAIN: &str = "iwf.example.org";

/// The MCPTT system's groups.
pub const FIRE: &str = "sip:fire@mc.example.org";
pub const ROADS: &str = "sip:roads@mc.example.org";
/// The gateway's own group.
pub const RESCUE: &str = "sip:rescue@iwf.example.org";

pub const FIRE_ON_DMR: Talkgroup = Talkgroup(9001);
pub const RESCUE_ON_DMR: Talkgroup = Talkgroup(42);
pub const ROADS_ON_TETRA: u32 = 300;

/// A latitude and a longitude.
pub type Place = (f64, f64);
pub const TUNNEL: Place = (51.5007, -0.1246);

pub fn position((lat, lon): Place) -> Result<Position, Failure> {
    Ok(Position::new(lat, lon).ok_or("the place is not on Earth")?)
}

pub fn mcptt_user(name: &str) -> Result<UserId, Failure> {
    Ok(format!("sip:{name}@{MCPTT_DOMAIN}").parse()?)
}

pub fn fire_alert(name: &str, at: Place) -> Result<Alert, Failure> {
    let (user, position) = (mcptt_user(name)?, Some(position(at)?));
    Ok(Alert { user, group: FIRE.parse()?, position, cancelled_by: None })
}

pub fn cancel(user: UserId, group: GroupId, by: &str) -> Result<Alert, Failure> {
    Ok(Alert { user, group, position: None, cancelled_by: Some(mcptt_user(by)?) })
}

pub fn settings(simulator: &Simulator, console_port: u16) -> Result<String, Failure> {
    let mcptt = *simulator.mcptt.listeners().first().ok_or("the MCPTT system has no port")?;
    let (dmr, analog) = (simulator.dmr.air.address()?, simulator.analog.air.address()?);
    let (tetra, (lat, lon)) = (simulator.tetra.address()?, TUNNEL);
    let (Talkgroup(fire), Talkgroup(rescue)) = (FIRE_ON_DMR, RESCUE_ON_DMR);
    Ok(format!(
        r#"
        [gateway]
        domain = "{GATEWAY_DOMAIN}"
        organization = "County Fire"
        data_dir = "data"

        [sip]
        listen = ["udp:127.0.0.1:0"]

        [http]
        listen = "127.0.0.1:{console_port}"

        [[peer]]
        name = "county"
        domain = "{MCPTT_DOMAIN}"
        address = "{mcptt}"
        controlling_psi = "sip:controlling@{MCPTT_DOMAIN}"
        participating_psi = "sip:participating@{MCPTT_DOMAIN}"

        [[link]]
        name = "dmr"
        kind = "dmr-homebrew"
        listen = "127.0.0.1:0"
        remote = "{dmr}"
        unit_id = 109000

        [[link]]
        name = "tetra"
        kind = "tetra-pei"
        device = "tcp:{tetra}"
        cancel_statuses = [{CANCEL_STATUS}]

        [[link]]
        name = "analog"
        kind = "mdc1200"
        listen = "127.0.0.1:0"
        remote = "{analog}"
        encoding = "l16"
        sample_rate = {AUDIO_RATE_HZ}
        squelched = true
        unit_id = "F000"
        default_group = "{ROADS}"

        [[group]]
        id = "{FIRE}"
        talkgroups = [{{ link = "dmr", id = {fire} }}]

        [[group]]
        id = "{ROADS}"
        talkgroups = [{{ link = "tetra", id = {ROADS_ON_TETRA} }}]

        [[group]]
        id = "{RESCUE}"
        talkgroups = [{{ link = "dmr", id = {rescue} }}]
        members = ["sip:bob@{MCPTT_DOMAIN}", "sip:carol@{MCPTT_DOMAIN}"]

        [[area]]
        name = "tunnel"
        kind = "emergency-alert"
        group = "{ROADS}"
        circle = {{ lat = {lat}, lon = {lon}, radius_m = 200 }}
        "#
    ))
}

/// Tells the simulator which ports the gateway has taken.
pub async fn connect(
    simulator: &mut Simulator,
    gateway: &Runtime,
    config: &Config,
) -> Result<(), Failure> {
    let sip = *gateway.sip_listeners().first().ok_or("the gateway has no SIP port")?;
    simulator.mcptt.connect(sip, config.sip.clone());
    for (link, air) in [("dmr", &simulator.dmr.air), ("analog", &simulator.analog.air)] {
        air.connect(gateway.link_address(&link.parse()?).ok_or("a link has no port")?).await?;
    }
    Ok(())
}
