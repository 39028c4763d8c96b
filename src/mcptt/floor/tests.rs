use std::process::Command;

use proptest::prelude::*;

use super::*;
use crate::mcptt::corpus_tests::rows;

const TALKER: &str = "sip:radio-1001@iwf.example.org";

fn emergency(kind: Kind) -> Packet {
    Packet { ssrc: 0x1234_5678, indicator: Some(Indicator::EMERGENCY), ..Packet::new(kind) }
}

fn worked_examples() -> [(Packet, &'static str); 8] {
    let taken = Packet {
        talker: TALKER.parse().ok(),
        may_request: Some(true),
        sequence: Some(7),
        talker_ssrc: Some(0x0bad_cafe),
        ..emergency(Kind::Taken)
    };
    let ack = Packet {
        source: Some(CONTROLLING_FUNCTION),
        acked: Some(Kind::Release),
        indicator: None,
        ..emergency(Kind::Ack)
    };
    [
        (
            Packet { priority: Some(5), ..emergency(Kind::Request) },
            "80cc0004123456784d435054000205000d021000",
        ),
        (
            Packet { seconds: Some(30), priority: Some(5), ..emergency(Kind::Granted) },
            "81cc0005123456784d4350540102001e000205000d021000",
        ),
        (
            taken,
            "82cc000f123456784d435054041e7369703a726164696f2d31303031406977662e6578616d706c652e6f72\
             6705020001080200070d0210000e060badcafe0000",
        ),
        (
            Packet { cause: Some(Cause::DENY_TAKEN), ..emergency(Kind::Deny) },
            "83cc0004123456784d435054020200010d021000",
        ),
        (
            Packet { wants_ack: true, ..emergency(Kind::Release) },
            "94cc0003123456784d4350540d021000",
        ),
        (
            Packet {
                sequence: Some(8),
                indicator: Some(Indicator::NORMAL),
                ..emergency(Kind::Idle)
            },
            "85cc0004123456784d435054080200080d028000",
        ),
        (
            Packet { cause: Some(Cause::REVOKE_PRE_EMPTED), ..emergency(Kind::Revoke) },
            "86cc0004123456784d435054020200040d021000",
        ),
        (ack, "8acc0004123456784d4350540a0200020c020400"),
    ]
}

fn parse(text: &str) -> Option<Packet> {
    Packet::parse(&hex::decode(text.replace(' ', "")).unwrap())
}

#[test]
fn the_worked_examples_are_written_and_read() {
    for (packet, text) in worked_examples() {
        assert_eq!(hex::encode(packet.to_bytes()), text);
        assert_eq!(parse(text), Some(packet));
    }
}

#[test]
fn unknown_fields_and_padding_are_skipped() {
    for text in [
        "80cc0005 12345678 4d435054 66030102 03000000 0d021000",
        "80cc0005 12345678 4d435054 c0000201 02000000 0d021000",
        "a0cc0004 12345678 4d435054 0d021000 00000004",
        "80cc0003 12345678 4d435054 0d021000 81c90000",
    ] {
        assert_eq!(parse(text), Some(emergency(Kind::Request)), "{text}");
    }
}

#[test]
fn other_packets_are_no_floor_packets() {
    for text in [
        "80c90002 12345678 4d435054",
        "40cc0002 12345678 4d435054",
        "80cc0002 12345678 4d435043",
        "88cc0002 12345678 4d435054",
        "80cc0004 12345678 4d435054 0d021000",
        "80cc0003 12345678 4d435054 0d091000",
        "a0cc0003 12345678 4d435054 000000ff",
        "80cc0000",
    ] {
        assert_eq!(parse(text), None, "{text}");
    }
}

#[test]
fn an_id_too_long_for_its_field_is_left_out() {
    let talker = format!("sip:{}@example.org", "a".repeat(300)).parse().ok();
    let bytes = Packet { talker, ..emergency(Kind::Taken) }.to_bytes();
    assert_eq!(Packet::parse(&bytes), Some(emergency(Kind::Taken)));
}

proptest! {
    #[test]
    fn whatever_is_read_can_be_written(first: u8, words in prop::collection::vec(0..16_u8, 0..40)) {
        let header = [first, 204, 0, 2 + words.len() as u8 / 4, 0, 0, 0, 1];
        if let Some(packet) = Packet::parse(&[&header[..], b"MCPT", &words].concat()) {
            prop_assert_eq!(Packet::parse(&packet.to_bytes()), Some(packet));
        }
    }
}

#[test]
#[ignore = "needs the reference packets in IWF_CORPUS"]
fn the_reference_packets_and_another_servers_are_read() {
    let read = |name| -> Vec<_> {
        rows(name)
            .iter()
            .filter(|row| row[0] != "name")
            .map(|row| parse(&row[row.len() - 1]))
            .collect()
    };
    assert_eq!(
        read("examples/floor-packets.tsv"),
        worked_examples().map(|(packet, _)| Some(packet))
    );
    let [Some(granted), Some(taken)] = &read("thirdparty/vectorcore/floor-packets.tsv")[..] else {
        panic!("two packets were expected");
    };
    assert_eq!((granted.kind, granted.seconds), (Kind::Granted, Some(30)));
    assert_eq!(
        (granted.talker_ssrc, granted.indicator),
        (Some(0x1234_5678), Some(Indicator::NORMAL))
    );
    assert_eq!(
        (taken.kind, taken.talker.clone()),
        (Kind::Taken, "sip:alice@mcx.test".parse().ok())
    );
}

#[test]
#[ignore = "needs tshark and text2pcap"]
fn tshark_decodes_each_packet_as_what_it_is() {
    let with_cause = |kind, cause| Packet { cause: Some(cause), ..emergency(kind) };
    let [request, granted, taken, deny, release, idle, revoke, ack] =
        worked_examples().map(|(packet, _)| packet);
    let peril = Packet { indicator: Some(Indicator::IMMINENT_PERIL), ..idle.clone() };
    let padded = Packet { talker: "sip:bob@example.org".parse().ok(), ..taken.clone() };
    let cases: [(Packet, &[&str]); 13] = [
        (request, &["Floor Request", "Floor Priority: 5", "Emergency call"]),
        (granted, &["Floor Granted", "Duration: 30", "Emergency call"]),
        (taken, &["Floor Taken", TALKER, "Sequence Number: 7", "Emergency call"]),
        (padded, &["Floor Taken", "sip:bob@example.org", "Sequence Number: 7"]),
        (deny, &["Floor Deny", "Another MCPTT client has permission"]),
        (with_cause(Kind::Deny, Cause::DENY_ONLY_PARTICIPANT), &["Only one participant"]),
        (with_cause(Kind::Deny, Cause::DENY_RECEIVE_ONLY), &["Receive only"]),
        (release, &["Floor Release", "ack req"]),
        (idle, &["Floor Idle", "Normal call"]),
        (peril, &["Floor Idle", "Imminent peril call"]),
        (revoke, &["Floor Revoke", "pre-empted"]),
        (with_cause(Kind::Revoke, Cause::REVOKE_TOO_LONG), &["too long"]),
        (ack, &["Floor Ack", "controlling MCPTT function", "Floor Release"]),
    ];
    let folder = tempfile::tempdir().unwrap();
    let line = |(packet, _): &(Packet, _)| {
        let bytes: String = packet.to_bytes().iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("0000{bytes}\n")
    };
    std::fs::write(folder.path().join("hex"), cases.iter().map(line).collect::<String>()).unwrap();
    let run = |program: &str, arguments: &str| {
        let mut command = Command::new(program);
        let output = command.args(arguments.split(' ')).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    run("text2pcap", "-u 20001,20003 hex capture");
    let decoded = run("tshark", "-n -r capture -d udp.port==20001,rtcp -O rtcp");
    let frames: Vec<_> = decoded.trim().split("\n\n").collect();
    assert_eq!(frames.len(), cases.len(), "{decoded}");
    for (frame, (_, phrases)) in frames.iter().zip(cases) {
        assert!(!frame.contains("Malformed") && !frame.contains("Expert Info"), "{frame}");
        for phrase in phrases {
            assert!(frame.to_lowercase().contains(&phrase.to_lowercase()), "{phrase} in {frame}");
        }
    }
}
