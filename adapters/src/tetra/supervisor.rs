//! Sets a radio up, and keeps it so.
//!
//! Nothing here sends `ATZ`, on which a Sepura radio can be programmed to reboot.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Ssi;
use super::line::Refusal;

/// A restart can pass unseen between two polls, so the routing is also sent again this often.
const POLLS_PER_REFRESH: u32 = 4;

const STATUSES_TO_BOTH: &str = "AT+CTSP=2,2,20";
const STATUSES_TO_PEI: &str = "AT+CTSP=1,2,20";
const LOCATIONS: &str = "AT+CTSP=1,3,10";
const CALLS: &str = "AT+CTSP=2,0,0";
const REGISTRATION: &str = "AT+CREG?";

/// What can carry an emergency comes first.
const ROUTING: [&str; 11] = [
    "ATE0",
    STATUSES_TO_BOTH,
    LOCATIONS,
    CALLS,
    "AT+CNUMF?",
    "AT+CTSP=1,3,130",
    "AT+CTSP=1,3,137",
    "AT+CTSP=1,3,138",
    "AT+CTSP=1,3,2",
    "AT+CTSP=1,3,9",
    "AT+CTOM?",
];

pub(super) struct Supervisor {
    select_group: Option<Ssi>,
    poll_interval: Duration,
    commands: VecDeque<String>,
    is_starting: bool,
    polls: u32,
    poll_at: Option<Instant>,
    /// The commands whose refusal has been logged.
    refused: Vec<String>,
    status_refusal: Option<Refusal>,
    is_registered: bool,
    is_trunked: bool,
}

impl Supervisor {
    pub(super) fn new(select_group: Option<Ssi>, poll_interval: Duration) -> Self {
        Self {
            select_group,
            poll_interval,
            commands: VecDeque::new(),
            is_starting: false,
            polls: 0,
            poll_at: None,
            refused: Vec::new(),
            status_refusal: None,
            is_registered: true,
            is_trunked: true,
        }
    }

    /// Begins the start-up, for a radio that may have forgotten everything.
    pub(super) fn start(&mut self) {
        let mut commands: Vec<String> = ROUTING.map(str::to_owned).into();
        if let Some(Ssi(group)) = self.select_group {
            commands.extend(["AT+CTSP=1,1,11".to_owned(), format!("AT+CTGS=1,{group}")]);
        }
        commands.extend([REGISTRATION, "AT+CMGS=?"].map(str::to_owned));
        *self = Self {
            commands: commands.into(),
            is_starting: true,
            refused: std::mem::take(&mut self.refused),
            ..Self::new(self.select_group, self.poll_interval)
        };
    }

    /// True until the start-up has had its last answer.
    pub(super) fn is_starting(&self) -> bool {
        self.is_starting
    }

    pub(super) fn next_command(&mut self, now: Instant) -> Option<String> {
        if self.commands.is_empty() {
            self.is_starting = false;
            if now < *self.poll_at.get_or_insert(now + self.poll_interval) {
                return None;
            }
            (self.poll_at, self.polls) = (None, self.polls.wrapping_add(1));
            if self.polls.is_multiple_of(POLLS_PER_REFRESH) || self.status_refusal.is_some() {
                self.commands.extend(ROUTING.map(str::to_owned));
            }
            self.commands.push_back(REGISTRATION.to_owned());
        }
        self.commands.pop_front()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.poll_at
    }

    /// No refusal stops the start-up: each maker refuses something.
    pub(super) fn handle_result(&mut self, command: &str, result: Result<(), Refusal>) {
        let refusal = result.err().filter(|refusal| *refusal != Refusal::ALREADY_REGISTERED);
        match (command, refusal) {
            (STATUSES_TO_BOTH, Some(_)) => {
                return self.commands.push_front(STATUSES_TO_PEI.to_owned());
            }
            (STATUSES_TO_BOTH | STATUSES_TO_PEI, _) => self.status_refusal = refusal,
            _ => {}
        }
        let Some(refusal) = refusal else { return };
        if self.refused.iter().any(|refused| refused == command) {
            return;
        }
        self.refused.push(command.to_owned());
        if matches!(command, STATUSES_TO_PEI | LOCATIONS | CALLS) || command.contains("CTGS") {
            tracing::warn!(command, %refusal, "a TETRA radio refused; emergencies may be missed");
        } else {
            tracing::info!(command, %refusal, "a TETRA radio refused an optional command");
        }
    }

    pub(super) fn handle_registration(&mut self, is_registered: bool) {
        // A radio that comes back to the network may have been off.
        if is_registered && !self.is_registered && !self.is_starting {
            self.start();
        }
        self.is_registered = is_registered;
    }

    pub(super) fn handle_mode(&mut self, is_trunked: bool) {
        self.is_trunked = is_trunked;
    }

    /// Why a radio that answers would still not pass on an alarm.
    pub(super) fn fault(&self) -> Option<String> {
        if let Some(refusal) = self.status_refusal {
            return Some(format!(
                "the radio will not pass statuses to its PEI ({refusal}), so alarms are missed; \
                 allow it in the radio's programming"
            ));
        }
        let unregistered = "the radio is not registered with its network; check its coverage";
        (self.is_trunked && !self.is_registered).then(|| unregistered.to_owned())
    }
}
