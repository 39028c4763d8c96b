//! `[timers]`, `[positions]`, `[calls]` and `[limits]`.

use std::net::IpAddr;
use std::time::Duration;

use iwf_adapters::Settings;

use crate::config::table::Table;
use crate::config::values::{self, DAY};
use crate::config::{CallSettings, LimitSettings, PositionSettings, Timers};

pub const SHORTEST_TIMER: Duration = Duration::from_millis(100);

pub fn timers(table: &mut Table) -> Timers {
    let hour = Duration::from_hours(1);
    let mut timers = Timers::default();
    for (key, timer, longest) in [
        ("tng2", &mut timers.tng2, DAY * 7),
        ("repeat_window", &mut timers.repeat_window, hour),
        ("receipt", &mut timers.receipt, hour),
        ("retry_max", &mut timers.retry_max, hour),
        ("position_max_age", &mut timers.position_max_age, DAY),
        ("position_interval", &mut timers.position_interval, hour),
        ("radio_silence", &mut timers.radio_silence, DAY * 7),
        ("peer_check", &mut timers.peer_check, hour),
        ("affiliation_refresh", &mut timers.affiliation_refresh, DAY),
        ("escalate_unconfirmed", &mut timers.escalate_unconfirmed, DAY),
        ("escalate_unacknowledged", &mut timers.escalate_unacknowledged, DAY),
        ("floor_silence", &mut timers.floor_silence, hour),
        ("floor_talk", &mut timers.floor_talk, hour),
    ] {
        *timer = table.duration_in(key, SHORTEST_TIMER..=longest).unwrap_or(*timer);
    }
    timers
}

pub fn positions(table: &mut Table) -> PositionSettings {
    let mut positions = PositionSettings::default();
    for (key, metres) in [
        ("min_move_m", &mut positions.min_move_m),
        ("area_margin_m", &mut positions.area_margin_m),
        ("area_accuracy_m", &mut positions.area_accuracy_m),
    ] {
        *metres = table.float(key, 0.0..=100_000.0).unwrap_or(*metres);
    }
    positions
}

pub fn calls(table: &mut Table) -> CallSettings {
    let media_address = table.parsed_with("media_address", |text| {
        let address = text.parse::<IpAddr>().ok().filter(|address| !address.is_unspecified());
        address.ok_or_else(|| format!("{text:?} is not one IP address of this machine"))
    });
    let mut calls = CallSettings { media_address, ..CallSettings::default() };
    if let Some(ports) = table.parsed_with("media_ports", values::port_range) {
        calls.media_ports = ports;
    }
    for (key, priority) in [
        ("emergency_priority", &mut calls.emergency_priority),
        ("imminent_peril_priority", &mut calls.imminent_peril_priority),
        ("normal_priority", &mut calls.normal_priority),
    ] {
        if let Some(value) = table.parsed_with(key, values::resource_priority) {
            *priority = value;
        }
    }
    calls
}

pub fn limits(table: &mut Table) -> LimitSettings {
    let (table, defaults): (&mut dyn Settings, _) = (table, LimitSettings::default());
    let rate = table.number("requests_per_second", 1..=1_000_000);
    LimitSettings {
        requests_per_second: rate.unwrap_or(defaults.requests_per_second),
        admit_alerts: table.flag("admit_alerts").unwrap_or(defaults.admit_alerts),
    }
}
