use std::time::Duration;

use proptest::prelude::*;

use super::{ALARM, message};
use crate::testing::{Harness, configure, corpus_file};
use crate::tetra::KIND;
use crate::tetra::radio::{self, Radio, Transmission};
use crate::{
    Channel, Command, Destination, EventKind, Health, LinkOutput, Outcome, Talkgroup, Technology,
    Ticket, UnitId, UnitNumber,
};

const DEVICE: (&str, &str) = ("device", "/dev/ttyUSB0");
const OWN: u32 = 9000;
const SECOND: Duration = Duration::from_secs(1);
const GROUP: Option<Talkgroup> = Some(Talkgroup(9001));
const RAISE: Command = Command::Alarm { from: UnitNumber(0), talkgroup: GROUP };

fn acknowledge(ssi: u32) -> Command {
    let unit = UnitId::new(Technology::Tetra, ssi);
    Command::Acknowledge { unit, talkgroup: GROUP, channel: Channel::default() }
}

fn text(text: &str) -> Command {
    Command::Text { from: UnitNumber(0), to: Destination::Group(GROUP), text: text.to_owned() }
}

struct Bench {
    link: Harness,
    radio: Radio,
    /// The starts of commands that get another answer than the radio's.
    overrides: Vec<(&'static str, &'static str)>,
    written: String,
}

impl Bench {
    fn unstarted(settings: &[(&str, &str)]) -> Self {
        let link = Harness::open(KIND, &[&[DEVICE], settings].concat());
        Self { link, radio: Radio::new(OWN), overrides: Vec::new(), written: String::new() }
    }

    fn started(settings: &[(&str, &str)]) -> Self {
        let mut bench = Self::unstarted(settings);
        bench.converse();
        bench.written.clear();
        bench
    }

    fn converse(&mut self) {
        while let Some(sent) = self.link.sent.pop() {
            assert_eq!(self.link.sent, [], "two commands at once");
            let command = String::from_utf8(sent.bytes).unwrap();
            match self.overrides.iter().find(|(start, _)| command.starts_with(start)) {
                Some((_, answer)) => self.link.input(format!("\r\n{answer}\r\n").as_bytes()),
                None => self.link.input(&self.radio.answer(command.as_bytes())),
            }
            self.written += &command;
            assert!(self.written.len() < 100_000, "the link never stops writing");
        }
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds * 10 {
            self.link.advance(SECOND / 10);
            self.converse();
        }
    }

    fn command(&mut self, command: Command) -> Ticket {
        let ticket = self.link.command(command);
        self.converse();
        ticket
    }

    fn hear(&mut self, bytes: impl AsRef<[u8]>) -> Vec<EventKind> {
        self.link.input(bytes.as_ref());
        self.converse();
        self.link.events.drain(..).map(|event| event.kind).collect()
    }

    fn outcome(&self, ticket: Ticket) -> Option<&Outcome> {
        self.link.outcomes.get(&ticket)
    }

    fn is_down(&self, cause: &str) -> bool {
        matches!(self.link.link.health(), Health::Down(reason) if reason.contains(cause))
    }
}

#[test]
fn start_up_survives_refused_and_unanswered_commands() {
    let mut bench = Bench::unstarted(&[("select_group", "300")]);
    bench.overrides = vec![
        ("ATE0", "ERROR"),
        ("AT+CTSP=2,2", "+CME ERROR: 3"),
        ("AT+CTSP=1,3,10", ""),
        ("AT+CTSP=1,3,13", "+CME ERROR: 35"),
    ];
    bench.run(3);
    for command in ["AT+CTSP=1,2,20\r", "AT+CTSP=2,0,0\r", "AT+CTSP=1,3,9\r", "AT+CTGS=1,300\r"] {
        assert_eq!(bench.written.matches(command).count(), 1, "{command} in {:?}", bench.written);
    }
    bench.run(120);
    assert_eq!(bench.link.link.health(), Health::Up);
    assert_eq!(bench.link.others, []);
    assert!(!bench.written.contains("ATZ"));
}

#[test]
fn start_up_is_repeated_after_a_restart_whether_or_not_it_shows() {
    let mut bench = Bench::started(&[]);
    bench.radio = Radio::new(OWN);
    bench.run(6);
    assert!(bench.radio.is_set_up());

    bench.radio = Radio::new(OWN);
    bench.radio.answer(b"ATE0\r");
    bench.run(21);
    assert!(bench.radio.is_set_up());
}

#[test]
fn a_silent_radio_is_reported_reopened_and_set_up_again() {
    let mut bench = Bench::started(&[]);
    bench.overrides = vec![("", "")];
    let waiting = [bench.command(RAISE), bench.command(text("x"))];
    bench.run(9);
    assert!(bench.is_down("does not answer"));
    assert!(matches!(bench.link.others[..], [LinkOutput::Reopen { .. }]));
    for ticket in waiting.into_iter().chain([bench.command(RAISE)]) {
        assert!(matches!(bench.outcome(ticket), Some(Outcome::Failed(_))));
    }
    assert_eq!(bench.hear(radio::emergency(2001, 9001)), [ALARM]);

    (bench.overrides, bench.radio) = (Vec::new(), Radio::new(OWN));
    bench.run(3);
    assert!(bench.radio.is_set_up());
    assert_eq!(bench.link.link.health(), Health::Up);
}

#[test]
fn a_radio_that_cannot_hear_alarms_is_down() {
    let mut bench = Bench::started(&[]);
    bench.overrides = vec![("AT+CREG?", "+CREG: 2\r\nOK")];
    bench.run(6);
    assert!(bench.is_down("not registered"));
    bench.hear("+CTOM: 1\r\n");
    assert_eq!(bench.link.link.health(), Health::Up);

    bench.overrides = vec![("AT+CTSP", "+CME ERROR: 3")];
    bench.run(21);
    assert!(bench.is_down("will not pass statuses"));
    bench.overrides = vec![("AT+CTSP", "+CME ERROR: 38")];
    bench.run(6);
    assert_eq!(bench.link.link.health(), Health::Up);
}

/// What is written for an alarm and a text with reference 0x2A.
fn worked_example() -> String {
    let mut bench = Bench::started(&[]);
    for _ in 1..0x2A {
        bench.command(text("earlier"));
    }
    bench.written.clear();
    for command in [RAISE, text("EMERGENCY 2001")] {
        let ticket = bench.command(command);
        assert_eq!(bench.outcome(ticket), Some(&Outcome::Sent));
    }
    bench.written
}

#[test]
fn status_and_text_are_sent_as_in_the_worked_examples() {
    let expected = "AT+CTSDS=13,0\rAT+CMGS=9001,16\r\n0000\x1A\
        AT+CTSDS=12,0,0,0,0\rAT+CMGS=9001,144\r\n89062A01454D455247454E43592032303031\x1A";
    assert_eq!(worked_example(), expected);
}

#[test]
#[ignore = "needs the traces that IWF_CORPUS names"]
fn status_and_text_are_sent_as_another_encoder_sends_them() {
    assert_eq!(worked_example().as_bytes(), corpus_file("generated/tetra/send_to_radio.pei"));
}

#[test]
fn a_text_that_asks_for_a_report_gets_one_unless_it_is_to_a_group() {
    let mut bench = Bench::started(&[]);
    bench.hear(message("12,23404,0,9001,0,112", "82040801476A61746A616A676A61"));
    assert_eq!(bench.written, "");
    bench.hear(message("12,23404,0,9000,0,112", "82040801476A61746A616A676A61"));
    assert_eq!(bench.written, "AT+CTSDS=12,0,0,0,0\rAT+CMGS=23404,32\r\n82100008\x1A");
}

#[test]
fn only_the_addressed_radios_report_makes_a_text_delivered() {
    let mut bench = Bench::started(&[]);
    let tickets = [2001, 2002, 2003, 2004].map(|ssi| bench.command(acknowledge(ssi)));
    let text = "EMERGENCY RECEIVED".to_owned();
    assert_eq!(bench.radio.take_transmissions()[0], Transmission::Text { to: 2001, text });
    bench.hear(message("12,2002,0,9000,0,32", "89100001"));
    bench.hear(message("12,2001,0,9000,0,32", "89102101"));
    assert!(bench.link.outcomes.is_empty());

    bench.hear(message("12,2001,0,9000,0,32", "89100001"));
    bench.hear(radio::status(2002, OWN, 0x7E02));
    bench.hear(message("12,2003,0,9000,0,32", "89104B03"));
    bench.run(11);
    assert!(matches!(
        tickets.map(|ticket| bench.outcome(ticket).unwrap()),
        [Outcome::Delivered, Outcome::Delivered, Outcome::Failed(_), Outcome::Sent]
    ));
}

#[test]
fn a_message_that_the_radio_took_may_still_fail() {
    for (answer, is_sent) in [
        ("+CMGS: 0\r\nOK", true),
        ("+CMGS: 0,4,1\r\nOK", true),
        ("+CMGS: 0\r\nOK\r\n+CMGS: 0,5,1", false),
        ("+CMGS: 0\r\nOK\r\n+CME ERROR: 42", false),
        ("+CME ERROR: 30", false),
        ("+CME ERROR: 42", false),
        ("", false),
    ] {
        let mut bench = Bench::started(&[]);
        bench.overrides = vec![("AT+CMGS=9", answer)];
        let ticket = bench.command(text("x"));
        bench.run(11);
        assert_eq!(*bench.outcome(ticket).unwrap() == Outcome::Sent, is_sent, "{answer}");
    }
}

#[test]
fn a_busy_radio_is_asked_again_and_a_closed_port_fails_what_waits() {
    let mut bench = Bench::started(&[]);
    bench.overrides = vec![("AT+CMGS", "+CME ERROR: 42")];
    let ticket = bench.command(RAISE);
    bench.overrides.clear();
    bench.run(1);
    assert_eq!(bench.outcome(ticket), Some(&Outcome::Sent));

    let waiting = [bench.link.command(RAISE), bench.link.command(RAISE)];
    bench.link.call(|link, now| link.handle_closed(now));
    assert!(
        waiting.iter().all(|ticket| matches!(bench.outcome(*ticket), Some(Outcome::Failed(_))))
    );
}

#[test]
fn a_fleets_own_statuses_are_settings() {
    let mut bench = Bench::started(&[
        ("emergency_statuses", "0x8010"),
        ("cancel_statuses", "32769"),
        ("acknowledge_status", "65024"),
        ("alarm_status", "none"),
    ]);
    assert_eq!(bench.hear(radio::status(2001, 9001, 0x8010)), [ALARM]);
    assert_eq!(bench.hear(radio::emergency(2001, 9001)), [ALARM]);
    assert_eq!(bench.hear(radio::cancel(2001, 9001)), [EventKind::Cancel]);
    let ticket = bench.command(RAISE);
    assert_eq!(bench.outcome(ticket), Some(&Outcome::Unsupported));
    bench.command(acknowledge(2001));
    assert_eq!(bench.written, "AT+CTSDS=13,0\rAT+CMGS=2001,16\r\nFE00\x1A");

    for wrong in [("cancel_statuses", "0"), ("acknowledge_status", "0"), ("alarm_status", "65536")]
    {
        assert!(configure(KIND, &[DEVICE, wrong]).unwrap_err()[0].starts_with(wrong.0));
    }
}

#[test]
fn the_attached_radio_is_neither_a_caller_nor_a_talkgroup() {
    let mut bench = Bench::started(&[]);
    assert_eq!(bench.hear(radio::emergency(OWN, 9001)), []);
    bench.link.input(&radio::emergency(2001, OWN));
    assert_eq!(bench.link.events[0].talkgroup, None);
}

#[test]
fn an_emergency_without_a_caller_is_raised_but_not_acknowledged_to_everyone() {
    let mut bench = Bench::started(&[]);
    bench.link.input(message("13,,,9001,0,16", "0000").as_bytes());
    let event = bench.link.events.remove(0);
    assert_eq!((event.kind, event.talkgroup), (ALARM, GROUP));
    let ticket = bench.command(acknowledge(event.unit.number.0));
    assert_eq!(bench.outcome(ticket), Some(&Outcome::Unsupported));
}

#[test]
fn a_consoles_status_to_a_group_acknowledges_only_when_it_can_mean_one_radio() {
    let mut bench = Bench::started(&[("consoles", "7000"), ("cancel_statuses", "32769")]);
    let acknowledges = |bench: &mut Bench, by| {
        matches!(bench.hear(radio::status(by, 9001, 0xFE00))[0], EventKind::Acknowledgement { .. })
    };
    bench.hear([radio::emergency(2001, 9001), radio::emergency(2002, 9001)].concat());
    assert!(!acknowledges(&mut bench, 7000));
    bench.hear(radio::cancel(2002, 9001));
    assert!(!acknowledges(&mut bench, 2003));
    assert!(acknowledges(&mut bench, 7000));

    bench.hear(radio::emergency(2001, 9001));
    bench.run(601);
    bench.hear(radio::emergency(2002, 9001));
    assert!(acknowledges(&mut bench, 7000));
}

proptest! {
    #![proptest_config(crate::testing::seeded(100))]

    #[test]
    fn no_text_adds_a_command_or_outgrows_the_radio(
        words in "(\r|\n|\x1A|\x1B|ATZ|.){0,200}",
        coding in "latin-1|utf-16",
    ) {
        let mut bench = Bench::started(&[("text_coding", &coding)]);
        bench.command(text(&words));
        let sent = bench.written.strip_prefix("AT+CTSDS=12,0,0,0,0\rAT+CMGS=9001,").unwrap();
        let (bits, digits) = sent.strip_suffix('\x1A').unwrap().split_once("\r\n").unwrap();
        let bytes = hex::decode(digits).unwrap();
        prop_assert_eq!(bits.parse(), Ok(bytes.len() * 8));
        prop_assert!(bytes.len() <= 130);
    }
}
