//! The block vectors and annotations beside the shared traces.

use super::examples::{BY_CONSOLE, block};
use super::*;
use crate::testing::{bytes, corpus_file, corpus_frames, decode};
use crate::{DecodeOptions, Direction, Format, RadioEvent, mmdvm};

fn lines(name: &str) -> Vec<String> {
    let text = String::from_utf8(corpus_file(name)).unwrap();
    let lines: Vec<_> = text.lines().filter(|it| !it.starts_with('#')).map(str::to_owned).collect();
    assert!(!lines.is_empty(), "{name} is empty");
    lines
}

fn read(format: Format, direction: Direction, input: &[u8]) -> Option<RadioEvent> {
    let (options, mut events) = (DecodeOptions { direction, sample_rate_hz: 8000 }, Vec::new());
    (format.decoder)(options).feed(None, input, &mut events);
    events.pop()
}

fn is_emergency(kind: &EventKind) -> bool {
    matches!(kind, EventKind::Emergency { .. })
}

#[test]
#[ignore = "needs IWF_CORPUS"]
fn another_encoders_blocks_are_coded_alike_and_mean_what_they_should() {
    for line in lines("generated/p25/signalling_blocks.tsv") {
        let [name, way, digits, air, record, meaning, _] = line.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("{line}")
        };
        assert_eq!(air::signalling_frame(Nac::DEFAULT, &[block(digits)]), bytes(air), "{name}");
        let expected = |kind: &EventKind| match kind {
            EventKind::Emergency { cause: Cause::ManDown, .. } => meaning == "ALERT man-down",
            EventKind::Emergency { cause: Cause::Call, .. } => {
                meaning.starts_with("emergency call")
            }
            EventKind::Emergency { .. } => meaning.starts_with("ALERT") && !meaning.contains("man"),
            EventKind::Cancel => meaning.starts_with("cancel"),
            kind if *kind == BY_CONSOLE => meaning.starts_with("acknowledges"),
            _ => meaning.starts_with("no alert"),
        };
        let direction = if way == "in" { Direction::Inbound } else { Direction::Outbound };
        let tunnelled = bytes(&format!("08310000001A 65 FD03 {record}"));
        for direction in [direction, Direction::Mixed] {
            for (format, input) in [(AIR_FORMAT, &bytes(air)), (v24::FORMAT, &tunnelled)] {
                let event = read(format, direction, input).unwrap();
                assert!(expected(&event.kind), "{name}, {direction:?}: {event:?}");
                assert_eq!(format!("{:06X}", event.unit.number.0), digits[14..20], "{name}");
            }
        }
    }
}

#[test]
#[ignore = "needs IWF_CORPUS"]
fn recorded_blocks_have_the_stated_crc_and_raise_nothing() {
    for line in lines("recorded/p25/outbound_blocks.tsv") {
        let block = block(&line[..24]);
        assert_eq!(signalling::is_intact(&block), line.contains("crc-ok"), "{line}");
        for direction in [Direction::Outbound, Direction::Mixed] {
            let event = read(AIR_FORMAT, direction, &air::signalling_frame(Nac::DEFAULT, &[block]));
            assert!(!event.is_some_and(|event| is_emergency(&event.kind)), "{line}");
        }
    }
}

#[test]
#[ignore = "needs IWF_CORPUS"]
fn recorded_frames_decode_to_what_another_decoder_made_of_them() {
    let mut compared = 0;
    for name in
        ["control_channel_c4fm", "control_channel_cqpsk", "trunked_voice_a", "trunked_voice_b"]
    {
        for line in lines(&format!("recorded/p25/{name}.air.hex")) {
            let words: Vec<&str> =
                line.split([' ', '=', ',']).filter(|it| !it.is_empty()).collect();
            let air = bytes(words[1]);
            let frame = AirFrame::new(&air).unwrap();
            assert_eq!(frame.identifier().unwrap().0.to_string(), words[4], "{line}");
            let stated = words[5..].iter().filter_map(|word| hex::decode(word).ok());
            for stated in stated.filter(|stated| stated.len() >= 9) {
                compared += 1;
                let received = match words[5] {
                    "LDU1" => frame.voice_link_control(),
                    "TDULC" => frame.terminator_link_control(),
                    _ => {
                        let mut blocks = (0..3).filter_map(|index| frame.block(index));
                        assert!(blocks.any(|(block, _)| block[..] == stated), "{line}");
                        continue;
                    }
                };
                let mut symbols = received.unwrap().0;
                link_control::correct(&mut symbols).unwrap();
                assert_eq!(symbols, examples::protect(&stated), "{line}");
            }
        }
    }
    assert!(compared > 150, "{compared}");
}

#[test]
#[ignore = "needs IWF_CORPUS"]
fn link_control_that_the_modems_firmware_missed_is_found_inside_its_frames() {
    // The modem lost the start of this emergency call, and flagged none of these frames as in sync.
    let frames = corpus_frames("generated/p25/alarm_retries_call_cancel.mmdvm.hex");
    let missed = frames.iter().filter(|frame| frame.get(2..4) != Some(&[0x30, 1]));
    let start = missed.clone().position(|frame| frame.get(10..12) == Some(&[0x29, 0x30])).unwrap();
    let (events, _) = decode(mmdvm::FORMAT, missed.skip(start).take(5));
    assert!(!events.is_empty());
    assert!(events.iter().all(|event| event.unit == examples::RADIO && is_emergency(&event.kind)));
}
