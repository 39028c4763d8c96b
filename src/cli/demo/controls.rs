//! What the viewer can make the simulator do, from the console or the terminal.

use std::io::{self, ErrorKind, IsTerminal, Read};
use std::thread;
use std::time::Duration;

use iwf_adapters::UnitNumber;
use iwf_adapters::tetra::radio;
use tokio::sync::mpsc::Sender;

use super::cast::{self, FIRE_ON_DMR, ROADS_ON_TETRA};
use crate::cli::Failure;
use crate::console::DemoButton;
use crate::simulator::Simulator;

/// These have no part in the story, so pressing their buttons cannot disturb it.
const DMR_RADIO: u32 = 100_103;
const TETRA_RADIO: u32 = 2002;
const ANALOG_RADIO: u16 = 0x3456;
const MCPTT_USER: &str = "erin";

/// A key that is held down, or `yes`, presses no faster than this.
const KEY_PERIOD: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy)]
pub enum Press {
    DmrEmergency,
    TetraEmergency,
    TetraCancel,
    AnalogEmergency,
    McpttAlert,
    DispatcherCancel,
    Enter,
}

pub fn buttons(presses: &Sender<Press>) -> Vec<DemoButton> {
    let button = |(label, press): (&str, Press)| {
        let presses = presses.clone();
        let press = Box::new(move || _ = presses.try_send(press));
        DemoButton { label: label.to_owned(), press }
    };
    Vec::from(
        [
            ("DMR emergency", Press::DmrEmergency),
            ("TETRA emergency", Press::TetraEmergency),
            ("TETRA cancel", Press::TetraCancel),
            ("Analog emergency", Press::AnalogEmergency),
            ("MCPTT alert", Press::McpttAlert),
            ("MCPTT dispatcher cancels", Press::DispatcherCancel),
        ]
        .map(button),
    )
}

/// Reads standard input on a thread of its own, until it ends.
pub fn follow_keyboard(presses: Sender<Press>) -> io::Result<()> {
    let follow = move || {
        // Then reading the terminal from the background fails, where it would stop the process.
        #[cfg(target_os = "linux")]
        nix::sys::signal::SigSet::from(nix::sys::signal::Signal::SIGTTIN).thread_block().ok();
        let mut typed = [0; 256];
        loop {
            match io::stdin().read(&mut typed) {
                Ok(0) => return,
                Ok(length) if typed[..length].contains(&b'\n') => {
                    presses.try_send(Press::Enter).ok();
                }
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) if io::stdin().is_terminal() => {}
                Err(_) => return,
            }
            thread::sleep(KEY_PERIOD);
        }
    };
    thread::Builder::new().name("keyboard".to_owned()).spawn(follow).map(drop)
}

impl Press {
    /// Does it, and says who did what.
    pub fn perform(self, simulator: &mut Simulator) -> Result<String, Failure> {
        let presses = |radio: String| format!("{radio} presses its emergency button");
        Ok(match self {
            Self::DmrEmergency => {
                simulator.dmr.alarm(UnitNumber(DMR_RADIO), FIRE_ON_DMR)?;
                presses(format!("DMR radio {DMR_RADIO}"))
            }
            Self::TetraEmergency => {
                simulator.tetra.hear(radio::emergency(TETRA_RADIO, ROADS_ON_TETRA))?;
                presses(format!("TETRA radio {TETRA_RADIO}"))
            }
            Self::TetraCancel => {
                simulator.tetra.hear(radio::cancel(TETRA_RADIO, ROADS_ON_TETRA))?;
                format!("TETRA radio {TETRA_RADIO} sends its cancel status")
            }
            Self::AnalogEmergency => {
                simulator.analog.emergency(ANALOG_RADIO)?;
                presses(format!("analog radio {ANALOG_RADIO:04X}"))
            }
            Self::McpttAlert => {
                simulator.mcptt.announce(cast::fire_alert(MCPTT_USER, (51.5079, -0.0877))?);
                format!("MCPTT user {MCPTT_USER} raises an alert")
            }
            Self::DispatcherCancel => match cancel_alerts(simulator, |_| true)? {
                0 => "the MCPTT system's groups have no alert to cancel".to_owned(),
                _ => "the MCPTT dispatcher cancels every alert on that system's groups".to_owned(),
            },
            Self::Enter => {
                let radio = format!("dmr-{DMR_RADIO}");
                match cancel_alerts(simulator, |user| user == radio)? {
                    0 => Self::DmrEmergency.perform(simulator)?,
                    _ => format!("the MCPTT dispatcher cancels the alert of {radio}"),
                }
            }
        })
    }
}

/// Says how many there were.
fn cancel_alerts(simulator: &mut Simulator, of: impl Fn(&str) -> bool) -> Result<usize, Failure> {
    let mut alerts = simulator.mcptt.open_alerts();
    alerts.retain(|(user, _)| of(user.short()));
    for (user, group) in &alerts {
        simulator.mcptt.announce(cast::cancel(user.clone(), group.clone(), "dispatcher")?);
    }
    Ok(alerts.len())
}
