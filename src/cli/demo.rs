//! `iwf demo`: the real gateway between a simulated MCPTT system and simulated radios.

mod cast;
mod controls;
mod narration;
mod stage;
mod story;

use std::net::{Ipv4Addr, TcpListener};

use tokio::sync::mpsc;

use self::stage::Stage;
use super::interruption::Interruption;
use super::output::say;
use super::{Failure, block_on, logging};
use crate::runtime::Runtime;
use crate::simulator::Simulator;
use crate::{config, console};

const USUAL_CONSOLE_PORT: u16 = 8080;
const WAITING_PRESSES: usize = 16;

const INTRODUCTION: &str = "\
This is the real gateway, on loopback sockets. The MCPTT system and the radios are simulated, and
the radio traffic is made by our own encoders, not recorded off the air. A line that names the
gateway is printed only when that message, or its answer, has come from the gateway's socket.";

#[derive(Debug, clap::Args)]
#[command(mut_arg("log_level", |level| level.default_value("off")))]
pub struct Arguments {
    /// Take free ports, play the story and exit: 0 only if every step happened
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    logging: logging::Options,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let _log = logging::start(arguments.logging)?;
    block_on(demonstrate(arguments.once))
}

async fn demonstrate(once: bool) -> Result<(), Failure> {
    let mut interruption = Interruption::watch()?;
    let folder = tempfile::Builder::new().prefix("iwf-demo-").tempdir().map_err(|error| {
        format!("the demo cannot make its folder: {error}; set TMPDIR to one that can be written")
    })?;
    let mut simulator = Simulator::bind(cast::MCPTT_DOMAIN, cast::GATEWAY_DOMAIN).await?;
    let is_usual = !once && TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_CONSOLE_PORT)).is_ok();
    let settings = cast::settings(&simulator, if is_usual { USUAL_CONSOLE_PORT } else { 0 })?;
    let config = config::parse(&settings, &folder.path().join("iwf.toml"))?;
    let (runtime, gateway) = Runtime::start(config).await?;
    cast::connect(&mut simulator, &runtime, &gateway.config()).await?;

    let (press, presses) = mpsc::channel(WAITING_PRESSES);
    let demo_buttons = if once { Vec::new() } else { controls::buttons(&press) };
    let console = console::start(gateway.clone(), console::Options { demo_buttons })?;
    let url = format!("http://{}/", console.address().ok_or("the console has no address")?);
    if !once {
        say(format_args!("The console is at {url}\n"));
        controls::follow_keyboard(press)?;
    }
    say(INTRODUCTION);

    let mut stage = Stage::new(simulator, presses, !once);
    let show = async {
        let result = tokio::select! {
            result = perform(&mut stage, once, &url) => result,
            () = interruption.wait() => match once {
                true => Err("the demo was stopped before its end".into()),
                false => Ok(()),
            },
        };
        gateway.stop().await;
        result
    };
    let ((), result) = tokio::join!(runtime.run(), show);
    console.stop();
    result
}

async fn perform(stage: &mut Stage, once: bool, url: &str) -> Result<(), Failure> {
    match story::play(stage).await {
        Ok(()) => say(format_args!("\nAll {} steps happened.", stage.steps())),
        Err(missed) if once => return Err(missed),
        // Somebody at the console may have cancelled an alert that the story was about.
        Err(missed) => say(format_args!("\nThe story ends early, because {missed}")),
    }
    if once {
        return Ok(());
    }
    say(format_args!(
        "\nYour turn. Open {url} to acknowledge or cancel the open alerts,\n\
         and to press the simulator's buttons. Here, Enter presses a DMR radio's emergency button,\n\
         and Enter again cancels its alert. Ctrl-C ends the demo and removes its data.\n"
    ));
    loop {
        stage.watch().await;
    }
}
