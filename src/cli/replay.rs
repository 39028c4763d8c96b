//! `iwf replay`: plays a trace into a running gateway, in the place of a link's far end.

mod far_end;
mod player;
mod progress;
mod script;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use iwf_adapters::Format;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use self::player::Player;
use self::progress::Progress;
use self::script::Script;
use super::Failure;
use super::decode::input::{TraceArguments, format_named};
use super::decode::wrong_call;
use crate::config::{self, LinkSettings};

const CUES_READ_AHEAD: usize = 256;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The running gateway's configuration. It raises real alerts from what is played
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The link to play into, where more than one could take the trace
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// How many times faster than real time
    #[arg(long, value_name = "TIMES", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Shorten each longer silence in the trace to this
    #[arg(long, value_name = "SECONDS", default_value = "86400", value_parser = seconds)]
    longest_pause: Duration,
    /// In a packet capture, play only what came from this address and port
    #[arg(long, value_name = "ADDRESS")]
    sender: Option<SocketAddr>,
    /// Give up when the gateway has not connected or logged in after this long
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    wait: Duration,
    /// Print each event as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trace: TraceArguments,
}

fn speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.trim_end_matches(['x', 'X']).parse().ok();
    speed.filter(|speed| (0.01..=1e6).contains(speed)).ok_or("give a number from 0.01 to 1000000")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim_end_matches('s').parse().ok();
    let seconds = seconds.filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0 to 86400")
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let config = config::load(&arguments.config).map_err(|faults| faults.to_string())?;
    let mut input = arguments.trace.open()?;
    let link = choose_link(&config.links, arguments.link.as_deref(), input.recorded_format()?);
    let format = format_named(link.plan.format).ok_or("this link's traces cannot be read")?;
    let mut script = Script::new(&arguments, link, format);
    // Nothing is sent from a file until all of it is known to suit the link.
    let length = match arguments.trace.is_file() {
        true => Some(script.survey(arguments.trace.open()?)?),
        false => None,
    };
    let progress = Progress::new(script.options(), length, arguments.json);

    // On a thread of its own, because a pipe may be silent while the gateway needs answers.
    let (cues, queue) = mpsc::channel(CUES_READ_AHEAD);
    std::thread::Builder::new().spawn(move || script.read_into(input, &cues))?;

    let play = async {
        Player::connect(link, arguments.wait, progress).await?.play(queue, arguments.speed).await
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // Caught, so that the link to a pseudo-terminal is removed.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hang_up = signal(SignalKind::hangup())?;
        tokio::select! {
            played = play => return played,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hang_up.recv() => {}
        }
        Err("stopped before the end of the trace".into())
    })
}

fn choose_link<'a>(
    links: &'a [LinkSettings],
    name: Option<&str>,
    recorded: Option<Format>,
) -> &'a LinkSettings {
    let fits = |link: &&LinkSettings| match name {
        Some(name) => link.name.as_str() == name,
        None => recorded.is_none_or(|format| format.name == link.plan.format),
    };
    let problem = match (links.iter().filter(fits).collect::<Vec<_>>().as_slice(), name, recorded) {
        ([link], ..) => return link,
        _ if links.is_empty() => wrong_call("the configuration has no [[link]]; add one"),
        ([], Some(name), _) => format!("there is no link named {name:?}"),
        ([], None, Some(format)) => format!("no link takes this recording of {}", format.name),
        _ => "more than one link could take this trace".to_owned(),
    };
    let known: Vec<_> = links.iter().map(|link| format!("{} ({})", link.name, link.kind)).collect();
    wrong_call(&format!("{problem}; give --link one of {}", known.join(", ")))
}
