//! The files that users bring: settings, rosters, 3GPP documents, areas and traces.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use iwf_adapters::trace::{Decoders, Heading, Item, Trace, TraceOptions, likely_format};
use iwf_adapters::{FORMATS, Position};

use super::{Input, corpus, files_in, radio, read};
use crate::config;
use crate::geometry::{AreaIndex, Shape};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config");

const RECORDING: &str = "# iwf-recording format=mmdvm sample-rate=8000 start=2026-03-01T12:00:00Z
@5 e00300  # received 192.0.2.1:62031
@9 e00301  # sent 192.0.2.1:62031
";

/// It holds the files that the example configurations name.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = tempfile::tempdir().expect("cannot make a folder").keep();
    fs::create_dir(folder.join("documents")).expect("cannot make a folder");
    for name in [
        "radios.csv",
        "training-ground.geojson",
        "documents/group.xml",
        "documents/user-profile.xml",
    ] {
        fs::copy(Path::new(EXAMPLES).join(name), folder.join(name)).expect("cannot copy");
    }
    folder
});

fn load(text: &str) {
    if let Err(faults) = config::parse(text, &FOLDER.join("iwf.toml")) {
        assert!(!faults.to_string().is_empty(), "refused without a reason");
    }
}

fn load_provisioning(key: &str, input: &[u8]) {
    fs::write(FOLDER.join("input"), input).expect("cannot write the input");
    load(&format!("{}\n[provisioning]\n{key}", super::sip::SETTINGS));
}

pub fn config(input: &[u8]) {
    // No path may lead out of the folder.
    let text = String::from_utf8_lossy(input);
    load(&text.replace("\"/", "\"").replace("'/", "'").replace("../", ""));
}

pub fn config_seeds() -> Vec<Input> {
    let examples = files_in(Path::new(EXAMPLES), ".toml");
    let variants = examples.iter().flat_map(|example| {
        let text = String::from_utf8_lossy(example);
        let is_setting = |line: &&str| line.contains(" = ") || line.starts_with('[');
        let enabled = text.lines().map(|line| line.trim_start_matches("# "));
        [text.lines().collect::<Vec<_>>(), enabled.collect()].map(|lines| {
            let lines = lines.into_iter().filter_map(|line| line.split('#').next());
            lines.filter(is_setting).map(str::trim).collect::<Vec<_>>().join("\n")
        })
    });
    let own = [super::sip::SETTINGS, include_str!("links.toml")].map(str::to_owned);
    variants.chain(own).map(String::into_bytes).collect()
}

pub fn roster(input: &[u8]) {
    load_provisioning("roster = \"input\"", input);
}

pub fn roster_seeds() -> Vec<Input> {
    let text =
        String::from_utf8_lossy(&read(&FOLDER.join("radios.csv"))).replace("quarry", "tg-42");
    let utf16 = format!("\u{FEFF}{}", text.replace(',', "\t"));
    vec![
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("sep=;\r\nRadios\r\n\r\n{}", text.replace(',', ";")).into_bytes(),
        b"Radio ID,Type,Name\n05AF,MDC,A\n100-1001,FleetSync,B\n1234567.0,P25,C\n".to_vec(),
        text.into_bytes(),
    ]
}

pub fn documents(input: &[u8]) {
    load_provisioning("user_profiles = [\"input\"]\ngroup_documents = [\"input\"]", input);
}

pub fn document_seeds() -> Vec<Input> {
    let others = ["user-profile.xml", "group-document"].map(|it| files_in(&corpus("mcptt"), it));
    [files_in(Path::new(EXAMPLES), ".xml"), others.concat()].concat()
}

pub fn geojson(input: &[u8]) {
    let shape = match Shape::from_geojson(&String::from_utf8_lossy(input)) {
        Ok(shape) => Arc::new(shape),
        Err(faults) => return assert!(!faults.is_empty(), "refused without a reason"),
    };
    shape.outline();
    let index = AreaIndex::new(vec![Arc::clone(&shape)]);
    for (lat, lon) in [(1.5, 1.5), (54.07, -2.04), (90.0, 0.0), (-1.5, 180.0), (1.5, -179.5)] {
        let position = Position::new(lat, lon).expect("not a position");
        assert_eq!(index.containing(&position).count() == 1, shape.contains(&position));
        assert!(shape.distance_outside_m(&position) >= 0.0);
    }
}

pub fn geojson_seeds() -> Vec<Input> {
    let mut seeds = files_in(Path::new(EXAMPLES), ".geojson");
    seeds.extend([
        br#"{"type":"Polygon","coordinates":[[[0,0],[9,0],[9,9],[0,9],[0,0]],[[2,2],[2,3],[3,3],[2,2]]]}"#.into(),
        br#"{"type":"MultiPolygon","coordinates":[[[[179,-2],[-179,-2],[-179,2],[179,2],[179,-2]]]]}"#.into(),
        br#"{"type":"Feature","properties":{"radius":9},"geometry":{"type":"Point","coordinates":[1.5,1.5]}}"#.into(),
        br#"{"type":"GeometryCollection","geometries":[{"type":"LineString","coordinates":[[0,1],[2,1],[2,3],[0,1]]}]}"#.into(),
    ]);
    seeds
}

/// The first byte chooses the format.
pub fn trace(input: &[u8]) {
    let Some((&choice, file)) = input.split_first() else { return };
    let format = FORMATS[usize::from(choice) % FORMATS.len()];
    let options = TraceOptions { format, decode: radio::options(0), port: None };
    if let Some(heading) = Heading::at_start_of(file) {
        let again = Heading::at_start_of(heading.to_string().as_bytes());
        assert_eq!(again.map(|again| again.format), Some(heading.format));
    }
    let mut decoders = Decoders::new(format, options.decode);
    for item in Trace::open(file, options).into_iter().flatten() {
        if let Ok(Item::Piece(piece)) = item {
            decoders.feed(&piece).iter().for_each(|decoded| radio::check(&decoded.event));
        }
    }
    decoders.finish();
    if choice == u8::MAX {
        likely_format(file, options);
    }
}

pub fn trace_seeds() -> Vec<Input> {
    let mut files =
        [".wav", "alarm.hex", ".pei"].map(|it| files_in(&corpus("traces"), it)).concat();
    files.iter_mut().for_each(|file| file.truncate(600));
    files.extend(captures());
    files.push(RECORDING.into());
    let with_formats =
        |file: Input| (0..FORMATS.len() as u8).map(move |it| [&[it], &*file].concat());
    files.into_iter().flat_map(with_formats).collect()
}

/// A pcap and a pcapng file for each kind of packet.
fn captures() -> Vec<Input> {
    let ethernet = "000000000001000000000002";
    let addresses = "c0000201c0000202";
    let ipv6 = format!("60000000000c1140{:032x}{:032x}", 1, 2);
    let (udp, tcp) = ("f24ff250000c0000444d5244", "0fa10fa20000000100000001501800ff00000000e00300");
    let packets = [
        (1, format!("{ethernet}8100000108004500002000000000401100 00{addresses}{udp}")),
        (1, format!("{ethernet}86dd{ipv6}{udp}")),
        (101, format!("4500002b000000004006 0000{addresses}{tcp}")),
        (
            113,
            format!("0000030400060000000000000000 0800 4500002000002000401100 00{addresses}{udp}"),
        ),
    ];
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Input>();
    let files = packets.into_iter().flat_map(|(link, digits)| {
        let mut packet = hex::decode(digits.replace(' ', "")).expect("not hex");
        let length = packet.len() as u32;
        let record = [words(&[1, 0, length, length]), packet.clone()].concat();
        packet.resize(packet.len().next_multiple_of(4), 0);
        let size = packet.len() as u32 + 32;
        let block = [words(&[6, size, 0, 0, 1, length, length]), packet, words(&[size])].concat();
        let section = words(&[0x0A0D_0D0A, 28, 0x1A2B_3C4D, 1, u32::MAX, u32::MAX, 28]);
        let interface = words(&[1, 32, link, 0, 0x1_0009, 9, 0, 32]);
        [
            [words(&[0xA1B2_C3D4, 0x4_0002, 0, 0, 65_535, link]), record.repeat(2)].concat(),
            [section, interface, block.repeat(2)].concat(),
        ]
    });
    files.collect()
}
