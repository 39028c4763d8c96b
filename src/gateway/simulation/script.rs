//! What people do and what breaks, chosen at random. A few users act often, so that acts collide.

use std::time::Duration;

use iwf_adapters::{Cause, EventKind, Position, Technology, UnitId};

use super::cast::{Group, Key, Receipts, Reception, Site, Who};
use super::host::{CrashPoint, Doom};
use super::stage::{Event, Stage, Weather};

#[derive(Debug, Clone)]
pub enum Act {
    /// A radio transmits on the talkgroup of `key`, or with no talkgroup.
    Radio {
        key: Key,
        site: Site,
        names_talkgroup: bool,
        kind: EventKind,
    },
    /// A SIP user raises an alert.
    Raise(Key, Option<Position>),
    Cancel(Key, Who),
    OperatorRaises(Key),
    OperatorAcknowledges(Key),
    OperatorCancels(Key),
    Crash(Doom),
    StartGateway,
    StopPeer(Duration),
    StartPeer,
    Partition(Duration),
    Unplug(Site, Duration),
    Plug(Site),
    FailStore(Duration),
    HangStore(Duration),
    /// The faults stop.
    Calm,
}

struct Writer<'a> {
    stage: &'a mut Stage,
    at: Duration,
}

/// Schedules a story, and says when its last act is.
pub fn write(stage: &mut Stage) -> Duration {
    let mut writer = Writer { stage, at: Duration::ZERO };
    writer.stage.weather = Weather {
        loss: writer.pick([0, 15, 30, 45]),
        duplication: writer.pick([0, 10, 30]),
        delay: writer.pick([0, 10, 40]),
        overload: writer.pick([0, 0, 15]),
    };
    // One radio on two groups makes a receipt without a group ambiguous.
    let is_ambiguous = writer.stage.variant.receipts == Receipts::WithoutGroup;
    let [first, second] = match writer.stage.chance(if is_ambiguous { 50 } else { 10 }) {
        true => [Group::Fire, Group::Ems].map(|group| Key { user: Who::Radio1, group }),
        false => [writer.key(), writer.key()],
    };
    let is_hurried = writer.stage.chance(50);
    let fault_chance = writer.pick([10, 30, 60]);
    for turn in 0..writer.stage.random.u8(4..13) {
        let gap = match is_hurried {
            true => writer.pick([0..30, 0..300, 0..700, 0..2000]),
            false => writer.pick([0..30, 0..700, 0..3000, 0..7000, 9000..14000]),
        };
        writer.at += writer.stage.millis(gap);
        if writer.stage.chance(fault_chance) {
            writer.fault();
        }
        let key = writer.pick([first, first, second]);
        match writer.stage.random.u8(..10) {
            _ if turn == 0 => writer.raise(key),
            0..4 => writer.raise(key),
            4..8 => writer.cancel(key),
            _ => writer.routine(key),
        }
    }
    let calm = writer.stage.millis(5000..9000);
    writer.after(calm, Act::Calm);
    writer.at + calm
}

impl Writer<'_> {
    fn pick<T, const N: usize>(&mut self, choices: [T; N]) -> T {
        self.stage.random.choice(choices).unwrap()
    }

    fn after(&mut self, delay: Duration, act: Act) {
        self.stage.schedule(self.at + delay, Event::Act(act));
    }

    fn key(&mut self) -> Key {
        use {Group::*, Who::*};
        let (user, group) = self.pick([
            (Radio1, Fire),
            (Radio1, Fire),
            (Radio1, Fire),
            (Radio1, Ems),
            (Radio1, Own),
            (Radio1, Own),
            (Radio2, Fire),
            (Radio2, Own),
            (Stray, Unmapped),
            (Console, Fire),
            (Console, Own),
            (Gateway, Fire),
            (Bob, Own),
            (Bob, Own),
            (Dave, Fire),
            (Dave, Fire),
        ]);
        Key { user, group }
    }

    fn position(&mut self) -> Position {
        Position::new(48.0 + f64::from(self.stage.random.u8(..)) / 100.0, 2.0).unwrap()
    }

    fn transmit(&mut self, delay: Duration, key: Key, kind: EventKind) {
        let (home, away) = match key.user {
            Who::Radio2 => (Site::South, Site::North),
            _ => (Site::North, Site::South),
        };
        let names_talkgroup = kind != EventKind::Cancel || self.stage.chance(70);
        self.after(delay, Act::Radio { key, site: home, names_talkgroup, kind: kind.clone() });
        if self.stage.chance(10) {
            let lag = self.stage.millis(0..100);
            self.after(delay + lag, Act::Radio { key, site: away, names_talkgroup, kind });
        }
    }

    fn raise(&mut self, key: Key) {
        let position = self.stage.chance(30).then(|| self.position());
        if key.user == Who::Gateway || key.user.is_radio() && self.stage.chance(5) {
            if key.group != Group::Unmapped {
                self.after(Duration::ZERO, Act::OperatorRaises(key));
            }
        } else if key.user.is_radio() {
            let mut delay = Duration::ZERO;
            for _ in 0..self.pick([1, 1, 2, 3]) {
                let cause = self.pick([Cause::Alarm, Cause::Alarm, Cause::ManDown, Cause::Call]);
                self.transmit(delay, key, EventKind::Emergency { cause, position });
                delay += self.stage.millis(60..2000);
            }
        } else {
            self.after(Duration::ZERO, Act::Raise(key, position));
        }
    }

    fn cancel(&mut self, key: Key) {
        let other = if key.group.is_peers() { Who::Dispatcher } else { Who::Bob };
        let is_served = self.stage.variant.reception(key.group) == Reception::Takes;
        let act = match self.pick([key.user, key.user, key.user, other, Who::Console, Who::Gateway])
        {
            Who::Gateway => Act::OperatorCancels(key),
            by if by.is_radio() => return self.transmit(Duration::ZERO, key, EventKind::Cancel),
            by if is_served && key.group != Group::Unmapped => Act::Cancel(key, by),
            _ => Act::OperatorCancels(key),
        };
        self.after(Duration::ZERO, act);
    }

    fn routine(&mut self, key: Key) {
        if self.stage.chance(25) {
            return self.after(Duration::ZERO, Act::OperatorAcknowledges(key));
        }
        let key = if key.user.is_radio() { key } else { Key { user: Who::Radio2, ..key } };
        let (position, console) = (self.position(), UnitId::new(Technology::Dmr, 900));
        let kind = self.pick([
            EventKind::Call,
            EventKind::Call,
            EventKind::Affiliation,
            EventKind::Deregistration,
            EventKind::Position(position),
            EventKind::Position(position),
            EventKind::Acknowledgement { by: Some(console) },
            EventKind::Status(1),
        ]);
        self.transmit(Duration::ZERO, key, kind);
    }

    fn fault(&mut self) {
        let length = self.pick([50..1000, 50..1000, 1000..8000, 8000..40000]);
        let length = self.stage.millis(length);
        let outputs = CrashPoint::AfterOutputs(self.stage.random.u8(..4));
        let point = self.pick([
            CrashPoint::Anywhere,
            CrashPoint::BeforeCommit,
            CrashPoint::BeforeReport,
            outputs,
            outputs,
        ]);
        let spared_commits = self.pick([0, 0, 0, 1, 2, 3]);
        let act = match self.stage.random.u8(..12) {
            0..5 => Act::Crash(Doom { point, spared_commits, downtime: length }),
            5..7 => Act::StopPeer(length),
            7 => Act::Partition(length),
            8..10 => Act::Unplug(self.pick(Site::ALL), length),
            10 => Act::FailStore(length),
            _ => Act::HangStore(length),
        };
        let delay = self.pick([0..1, 0..1, 0..50, 0..1500]);
        let delay = self.stage.millis(delay);
        self.after(delay, act);
    }
}
