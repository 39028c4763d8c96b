//! One incident in each kind of file.

use std::process::Command;

use iwf_adapters::Position;
use iwf_adapters::analog::mdc;
use iwf_adapters::dmr::radio::Call;

use super::{FIRE, HOMEBREW, hex_lines, iwf, radio};

const INCIDENT: [&str; 5] = ["emergency", "emergency", "emergency", "position", "emergency"];

fn datagrams() -> Vec<Vec<u8>> {
    let (mut radio, position) = (radio(100_101), Position::new(48.85837, 2.29448));
    [vec![radio.alarm(FIRE)], radio.call(&Call { position, ..Call::emergency(FIRE) })].concat()
}

fn events(arguments: &[&str], file: &[u8]) -> Vec<String> {
    let run = iwf(arguments, file);
    assert!(run.code == Some(0) && run.stderr.contains(" 0 rejected"), "{run:?}");
    run.events().iter().map(|event| event["event"].as_str().unwrap().to_owned()).collect()
}

/// An Ethernet frame from port `from` of 127.0.0.1 to its port 62031.
fn frame(from: u16, datagram: &[u8]) -> Vec<u8> {
    let length = datagram.len() as u16;
    let ip = [0x0800, 0x4500, length + 28, 0, 0, 0x4011, 0, 0x7F00, 1, 0x7F00, 1];
    let words = ip.into_iter().chain([from, 62031, length + 8, 0]).flat_map(u16::to_be_bytes);
    [vec![0; 12], words.collect(), datagram.to_vec()].concat()
}

/// Each datagram with its source port, 60 ms apart.
pub fn pcap(datagrams: impl IntoIterator<Item = (u16, Vec<u8>)>) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4_u32, 0x0002_0004, 0, 0, 65535, 1].map(u32::to_be_bytes).concat();
    for ((from, datagram), index) in datagrams.into_iter().zip(0..) {
        let frame = frame(from, &datagram);
        let (microseconds, length) = (index * 60_000, frame.len() as u32);
        let header =
            [1_800_000_000 + microseconds / 1_000_000, microseconds % 1_000_000, length, length];
        file.extend(header.map(u32::to_be_bytes).concat().into_iter().chain(frame));
    }
    file
}

fn pcapng(datagrams: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], mut data: Vec<u8>| {
        data.resize(data.len().next_multiple_of(4), 0);
        let length = (12 + 4 * words.len() + data.len()) as u32;
        let head = [kind, length].into_iter().chain(words.iter().copied());
        head.flat_map(u32::to_le_bytes).chain(data).chain(length.to_le_bytes()).collect::<Vec<_>>()
    };
    let mut file = block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1, u32::MAX, u32::MAX], Vec::new());
    file.extend(block(1, &[1, 65535], Vec::new()));
    for frame in datagrams.iter().map(|datagram| frame(62032, datagram)) {
        file.extend(block(6, &[0, 0, 0, frame.len() as u32, frame.len() as u32], frame));
    }
    file
}

/// An MDC emergency from radio 1234, between two short silences.
pub fn wav(rate_hz: u32) -> Vec<u8> {
    let burst = mdc::burst(mdc::Packet::emergency(0x1234), rate_hz, 0.5);
    let samples = [vec![0; 800], burst, vec![0; 800]].concat();
    let length = 2 * samples.len() as u32;
    let [riff, wave, format, data] =
        [b"RIFF", b"WAVE", b"fmt ", b"data"].map(|it| u32::from_le_bytes(*it));
    let header = [
        riff,
        length + 36,
        wave,
        format,
        16,
        0x1_0001,
        rate_hz,
        2 * rate_hz,
        0x10_0002,
        data,
        length,
    ];
    let samples = samples.into_iter().flat_map(i16::to_le_bytes);
    header.into_iter().flat_map(u32::to_le_bytes).chain(samples).collect()
}

#[test]
fn audio_is_read_from_wav_or_raw_and_is_no_other_format() {
    let (file, mdc) = (wav(22_050), ["decode", "--json", "--format", "mdc1200", "-"]);
    assert_eq!(events(&mdc, &file), ["emergency"]);
    assert_eq!(
        events(&[&mdc[..], &["--sample-rate", "22050"]].concat(), &file[44..]),
        ["emergency"]
    );
    let run = iwf(&HOMEBREW, &file);
    assert!(run.code == Some(1) && run.stderr.contains("use --format mdc1200"), "{run:?}");
}

#[test]
fn hex_raw_pcap_and_pcapng_give_the_same_events() {
    let datagrams = datagrams();
    let windows_text =
        "\u{FEFF}".to_owned() + &hex_lines(&datagrams).to_uppercase().replace('\n', "\r\n");
    for file in [
        hex_lines(&datagrams).into_bytes(),
        windows_text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        datagrams.concat(),
        datagrams.iter().flat_map(|datagram| &datagram[..53]).copied().collect(),
        pcap(datagrams.iter().map(|datagram| (62032, datagram.clone()))),
        pcapng(&datagrams),
    ] {
        assert_eq!(events(&HOMEBREW, &file), INCIDENT);
    }
    let bursts: Vec<u8> =
        datagrams.iter().flat_map(|datagram| &datagram[20..53]).copied().collect();
    assert_eq!(events(&["decode", "--json", "--format", "dmr-burst", "-"], &bursts), INCIDENT);
}

#[test]
fn a_capture_gives_times_and_addresses_and_can_be_narrowed_to_a_port() {
    let file = pcap([(53, b"no radio".to_vec()), (62032, radio(100_101).alarm(FIRE))]);
    let run = iwf(&[&HOMEBREW[..], &["--port", "62032"]].concat(), &file);
    let event = &run.events()[0];
    assert_eq!(event["time"], "2027-01-15T08:00:00.060Z");
    assert_eq!([&event["source"], &event["destination"]], ["127.0.0.1:62032", "127.0.0.1:62031"]);
    assert!(run.stderr.starts_with("1 frame read"));
}

#[test]
fn a_capture_that_is_cut_short_gives_what_it_has_and_says_so() {
    let file = pcap(datagrams().into_iter().map(|datagram| (62032, datagram)));
    let run = iwf(&HOMEBREW, &file[..file.len() - 10]);
    assert_eq!((run.code, run.events().len()), (Some(0), INCIDENT.len() - 1));
    assert!(run.stderr.contains("cut short or damaged after packet 14"), "{run:?}");
}

#[test]
fn a_recording_names_its_own_format_and_each_events_direction() {
    let alarm = hex::encode(radio(100_101).alarm(FIRE));
    let answer = hex::encode(radio(109_000).acknowledgement(iwf_adapters::UnitNumber(100_101)));
    let recording = format!(
        "# iwf-recording format=dmr-homebrew start=2027-01-15T08:00:00Z\n\
         @0 {alarm}  # received 127.0.0.1:62032\n@250 {answer}  # sent 127.0.0.1:62032\n"
    );
    let events = iwf(&["decode", "--json", "-"], recording.as_bytes()).events();
    assert_eq!([&events[0]["direction"], &events[1]["direction"]], ["received", "sent"]);
    assert_eq!([&events[1]["by"], &events[1]["time"]], ["109000", "2027-01-15T08:00:00.250Z"]);
}

#[test]
#[ignore = "needs text2pcap, from Wireshark"]
fn wiresharks_own_files_give_the_same_events() {
    let directory = tempfile::tempdir().unwrap();
    let [dump, capture] = ["dump", "capture"].map(|name| directory.path().join(name));
    let line = |datagram: &Vec<u8>| {
        datagram.iter().fold("000000".to_owned(), |line, byte| format!("{line} {byte:02x}")) + "\n"
    };
    std::fs::write(&dump, datagrams().iter().map(line).collect::<String>()).unwrap();
    for options in ["-F pcap", "-F nsecpcap -l 101", "-F pcapng", "-F pcapng -6 ::1,::1"] {
        let mut text2pcap = Command::new("text2pcap");
        text2pcap.args(options.split(' ')).args(["-u", "62032,62031"]).args([&dump, &capture]);
        assert!(text2pcap.output().unwrap().status.success(), "{options}");
        assert_eq!(events(&HOMEBREW, &std::fs::read(&capture).unwrap()), INCIDENT, "{options}");
    }
}
