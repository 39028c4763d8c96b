//! What the simulator does, and what the gateway must do in answer.

use iwf_adapters::dmr::radio::Call;
use iwf_adapters::tetra::radio::{self, Transmission};
use iwf_adapters::{EventKind, Position, Technology, UnitNumber};

use super::cast::{self, FIRE, FIRE_ON_DMR, RESCUE, RESCUE_ON_DMR, ROADS, ROADS_ON_TETRA, TUNNEL};
use super::stage::Stage;
use crate::cli::Failure;
use crate::simulator::{Alert, Deed, Seen, SerialServer};

type Played = Result<(), Failure>;

/// What coding a position twice may cost.
const POSITION_ERROR_M: f64 = 50.0;

pub async fn play(stage: &mut Stage) -> Played {
    start(stage).await?;
    dmr_emergency(stage).await?;
    alert_from_mcptt(stage).await?;
    own_group(stage).await?;
    alert_area(stage).await?;
    analog_emergency(stage).await
}

async fn start(stage: &mut Stage) -> Played {
    stage.chapter("The gateway starts").await;
    for group in [FIRE, ROADS] {
        let confirmed = accepted(Deed::ConfirmAffiliation(group.parse()?));
        stage.expect(&format!("the affiliation to {group}"), confirmed).await?;
    }
    stage.expect("the TETRA radio's set-up", |seen| *seen == Seen::TetraSetUp).await
}

async fn dmr_emergency(stage: &mut Stage) -> Played {
    let (unit, user) = (UnitNumber(100_101), "dmr-100101");
    stage.chapter("1. A DMR emergency. The radio is acknowledged once MCPTT has its alert").await;
    stage.cue("DMR radio 100101 sends an emergency alarm on talkgroup 9001");
    stage.simulator.dmr.alarm(unit, FIRE_ON_DMR)?;
    delivery(stage, user, FIRE, None).await?;
    stage.expect("the acknowledgement to the DMR radio", acknowledgement(unit)).await?;

    let position = Some(cast::position((51.5055, -0.0754))?);
    stage.cue("the radio makes an emergency call, which carries its GPS position");
    stage.simulator.dmr.call(unit, &Call { position, ..Call::emergency(FIRE_ON_DMR) })?;
    delivery(stage, user, FIRE, position).await?;
    stage.let_dmr_call_end().await;

    stage.cue("the MCPTT dispatcher cancels the alert");
    let id = format!("sip:{user}@{}", cast::GATEWAY_DOMAIN).parse()?;
    announce(stage, cast::cancel(id, FIRE.parse()?, "dispatcher")?).await?;
    stage.expect("the cancel's text on DMR", dmr_text("CANCELLED", "100101")).await
}

async fn alert_from_mcptt(stage: &mut Stage) -> Played {
    stage.chapter("2. An alert from MCPTT goes on the air").await;
    stage.cue("MCPTT user alice raises an alert");
    let alert = cast::fire_alert("alice", (51.5138, -0.0984))?;
    announce(stage, alert.clone()).await?;
    stage.expect("alice's alarm on DMR", alarm(Technology::Dmr)).await?;
    stage.expect("alice's text on DMR", dmr_text("EMERGENCY", "alice")).await?;

    stage.cue("alice cancels it");
    announce(stage, cast::cancel(alert.user, alert.group, "alice")?).await?;
    stage.expect("alice's cancel on DMR", dmr_text("CANCELLED", "alice")).await
}

async fn own_group(stage: &mut Stage) -> Played {
    let (unit, user) = (UnitNumber(100_102), "dmr-100102");
    stage.chapter("3. The gateway's own group, and a late alert for a member who joins").await;
    stage.cue("MCPTT user bob joins the group rescue");
    affiliate(stage, "bob").await?;
    stage.cue("DMR radio 100102 sends an emergency alarm on talkgroup 42");
    stage.simulator.dmr.alarm(unit, RESCUE_ON_DMR)?;
    stage.expect("bob's notification", notification("bob", user)).await?;
    stage.expect("the acknowledgement on the gateway's own group", acknowledgement(unit)).await?;

    stage.cue("MCPTT user carol joins late, while the alert is open");
    affiliate(stage, "carol").await?;
    stage.expect("carol's late alert", notification("carol", user)).await
}

async fn alert_area(stage: &mut Stage) -> Played {
    const ISSI: u32 = 2001;
    stage.chapter("4. A TETRA radio drives into an emergency alert area").await;
    let (lat, lon) = TUNNEL;
    let (outside, inside) = (cast::position((lat - 0.009, lon))?, cast::position(TUNNEL)?);
    for (position, place) in [(outside, "1 km south of"), (inside, "inside")] {
        stage.cue(&format!("TETRA radio {ISSI} reports a position {place} the area \"tunnel\""));
        stage.simulator.tetra.hear(radio::position(ISSI, SerialServer::ISSI, position))?;
    }
    delivery(stage, "tetra-2001", ROADS, Some(inside)).await?;
    stage.expect("the area's text to the TETRA radio", tetra_text(ISSI, "tunnel")).await?;
    stage.expect("the alert's text on TETRA", tetra_text(ROADS_ON_TETRA, "2001")).await?;
    stage.expect("the alarm on the analog channel", alarm(Technology::Mdc)).await
}

async fn analog_emergency(stage: &mut Stage) -> Played {
    const UNIT: u16 = 0x12AF;
    stage.chapter("5. An analog radio's emergency reaches MCPTT and the TETRA radios").await;
    stage.cue("analog radio 12AF sends an MDC-1200 emergency, as audio");
    stage.simulator.analog.emergency(UNIT)?;
    delivery(stage, "mdc-12AF", ROADS, None).await?;
    stage.expect("the analog radio's text on TETRA", tetra_text(ROADS_ON_TETRA, "12AF")).await?;
    stage.expect("the MDC-1200 acknowledgement", acknowledgement(UnitNumber(UNIT.into()))).await
}

/// A radio's alert reaches the MCPTT system, and the gateway takes the receipt.
async fn delivery(stage: &mut Stage, user: &str, group: &str, at: Option<Position>) -> Played {
    let is_near = |sent: Option<Position>| {
        at.is_none_or(|at| sent.is_some_and(|sent| sent.distance_m(&at) < POSITION_ERROR_M))
    };
    let is_it = |it: &Alert| is_alert(it, user, group) && is_near(it.position);
    let step = format!("the SIP {} of {user}", if at.is_some() { "position" } else { "alert" });
    stage.expect(&step, |seen| matches!(seen, Seen::Request(it) if is_it(it))).await?;
    let is_receipt = |seen: &Seen| matches!(seen, Seen::Accepted(Deed::Receipt(it)) if is_it(it));
    stage.expect(&format!("the receipt for {step}"), is_receipt).await
}

async fn announce(stage: &mut Stage, alert: Alert) -> Played {
    let step = format!("the gateway's 200 to the MESSAGE about {}", alert.user);
    stage.simulator.mcptt.announce(alert.clone());
    stage.expect(&step, accepted(Deed::Announce(alert))).await
}

async fn affiliate(stage: &mut Stage, name: &str) -> Played {
    let user = cast::mcptt_user(name)?;
    stage.simulator.mcptt.affiliate(user.clone(), RESCUE.parse()?);
    let affiliated = accepted(Deed::Affiliate(user, RESCUE.parse()?));
    stage.expect(&format!("the affiliation of {name}"), affiliated).await
}

fn is_alert(alert: &Alert, user: &str, group: &str) -> bool {
    alert.cancelled_by.is_none() && alert.user.short() == user && alert.group.as_str() == group
}

fn accepted(deed: Deed) -> impl Fn(&Seen) -> bool {
    move |seen| matches!(seen, Seen::Accepted(it) if *it == deed)
}

fn notification(member: &str, user: &str) -> impl Fn(&Seen) -> bool {
    move |seen| {
        matches!(seen, Seen::Notification(to, alert)
            if to.short() == member && is_alert(alert, user, RESCUE))
    }
}

fn alarm(technology: Technology) -> impl Fn(&Seen) -> bool {
    move |seen| {
        matches!(seen, Seen::Air(event) if event.unit.technology == technology
            && matches!(event.kind, EventKind::Emergency { .. }))
    }
}

fn acknowledgement(unit: UnitNumber) -> impl Fn(&Seen) -> bool {
    move |seen| {
        matches!(seen, Seen::Air(event)
            if event.unit.number == unit && matches!(event.kind, EventKind::Acknowledgement { .. }))
    }
}

fn dmr_text(start: &str, name: &str) -> impl Fn(&Seen) -> bool {
    move |seen| {
        let Seen::Air(event) = seen else { return false };
        matches!(&event.kind, EventKind::Text(it) if it.starts_with(start) && it.contains(name))
    }
}

fn tetra_text(ssi: u32, word: &str) -> impl Fn(&Seen) -> bool {
    move |seen| {
        matches!(seen, Seen::Tetra(Transmission::Text { to, text })
            if *to == ssi && text.contains(word))
    }
}
