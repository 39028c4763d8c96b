use proptest::prelude::*;

use super::*;
use crate::sip::Part;

const SPEECH: &str = "m=audio 4000 RTP/AVP 0 97\na=rtpmap:97 AMR-WB/16000/1\n";
const FLOOR: &str = "m=application 4002 UDP MCPTT\n\
    a=fmtp:MCPTT mc_queueing;mc_priority=7;mc_granted;mc_implicit_request;mc_floor_ssrc=9\n";

fn read(streams: &str) -> Result<Description, SdpError> {
    let text = format!("v=0\no=- 1 1 IN IP4 192.0.2.9\ns=-\nc=IN IP4 192.0.2.9\nt=0 0\n{streams}");
    Description::parse(text.as_bytes())
}

fn ours(speech: &str) -> LocalDescription {
    let format = Format { payload_type: 96, parameters: Some("mode-change-capability=2".into()) };
    LocalDescription::new(speech.parse().unwrap(), 20_001, 77, format)
}

fn answer(local: &mut LocalDescription, streams: &str) -> String {
    let offer = read(streams).unwrap();
    text(local.answer(&offer, offer.formats[0].clone()))
}

fn text(part: Part) -> String {
    String::from_utf8(part.bytes.into()).unwrap().replace("\r\n", "|")
}

#[test]
fn an_offer_has_a_speech_line_and_a_floor_line() {
    assert_eq!(
        text(ours("[2001:db8::1]:20000").offer()),
        "v=0|o=- 77 1 IN IP6 2001:db8::1|s=-|c=IN IP6 2001:db8::1|t=0 0|\
         m=audio 20000 RTP/AVP 96|i=speech|a=rtpmap:96 AMR-WB/16000/1|\
         a=fmtp:96 mode-change-capability=2|a=sendrecv|\
         m=application 20001 udp MCPTT|a=fmtp:MCPTT mc_priority=5;mc_floor_ssrc=77|"
    );
}

#[test]
fn an_answer_keeps_the_order_of_the_offer_and_declines_other_streams() {
    let streams = format!("{FLOOR}m=video 5000 RTP/AVP 31\n{SPEECH}a=recvonly\n");
    assert_eq!(
        answer(&mut ours("192.0.2.1:20000"), &streams),
        "v=0|o=- 77 1 IN IP4 192.0.2.1|s=-|c=IN IP4 192.0.2.1|t=0 0|m=application 20001 udp MCPTT|\
         a=fmtp:MCPTT mc_priority=7;mc_implicit_request;mc_floor_ssrc=77|m=video 0 RTP/AVP 31|\
         m=audio 20000 RTP/AVP 97|i=speech|a=rtpmap:97 AMR-WB/16000/1|a=sendonly|"
    );
}

#[test]
fn a_declined_stream_has_every_field_even_if_the_offer_left_one_blank() {
    for (offered, declined) in
        [("video 5 RTP/AVP ", "video 0 RTP/AVP -"), ("video 5 \u{1} 31", "video 0 - 31")]
    {
        let answer = answer(&mut ours("192.0.2.1:20000"), &format!("m={offered}\n{SPEECH}"));
        assert!(answer.contains(&format!("|m={declined}|")), "{answer}");
    }
}

#[test]
fn an_answer_adds_no_floor_option() {
    let streams = format!("{SPEECH}m=application 4002 udp MCPTT\n");
    let answer = answer(&mut ours("192.0.2.1:20000"), &streams);
    assert!(answer.ends_with("|m=application 20001 udp MCPTT|"), "{answer}");
}

#[test]
fn a_later_offer_drops_the_implicit_request_and_only_a_change_raises_the_version() {
    let mut local = ours("192.0.2.1:20000");
    let answer = answer(&mut local, &format!("{SPEECH}{FLOOR}"));
    let expected = answer.replace("mc_implicit_request;", "").replace("77 1 IN", "77 2 IN");
    assert_eq!([text(local.offer()), text(local.offer())], [expected.clone(), expected]);
}

#[test]
fn each_stream_may_have_its_own_address() {
    let read = read(&format!("{SPEECH}c=IN IP6 2001:db8::9\n{FLOOR}")).unwrap();
    assert_eq!(read.speech.to_string(), "[2001:db8::9]:4000");
    let address = "192.0.2.9:4002".parse().unwrap();
    let floor = FloorStream { address, priority: Some(7), implicit_request: true, ssrc: Some(9) };
    assert_eq!(read.floor, Some(floor));
}

#[test]
fn only_amr_wb_is_a_format_and_its_packing_matters() {
    let formats = read(
        "m=audio 4000 RTP/AVP 8 96 97 98 99\na=rtpmap:96 AMR/8000\na=rtpmap:97 amr-wb/16000\n\
         a=fmtp:97 mode-set=2; octet-align=1\na=rtpmap:98 AMR-WB/16000\na=fmtp:98 octet-align=0\n",
    );
    let formats = formats.unwrap().formats;
    assert_eq!(formats.iter().map(|format| format.payload_type).collect::<Vec<_>>(), [97, 98, 99]);
    assert!(!formats[0].is_packed_like(&formats[1]) && formats[1].is_packed_like(&formats[2]));
}

#[test]
fn a_call_on_hold_receives_nothing() {
    for hold in ["a=sendonly\n", "a=inactive\n", "c=IN IP4 0.0.0.0\n"] {
        assert!(!read(&format!("{SPEECH}{hold}")).unwrap().direction.receives, "{hold}");
    }
}

#[test]
fn what_cannot_be_relayed_is_an_error() {
    for (streams, error) in [
        (FLOOR.to_owned(), SdpError::NoSpeech),
        (SPEECH.replace("AVP", "SAVP"), SdpError::NoSpeech),
        (SPEECH.replace("4000", "0"), SdpError::NoSpeech),
        (format!("{SPEECH}c=IN IP4 media.example.org\n"), SdpError::NoAddress),
        (format!("{SPEECH}c=IN IP4 239.1.1.1\n"), SdpError::NoAddress),
    ] {
        assert_eq!(read(&streams), Err(error), "{streams}");
    }
    assert!(matches!(Description::parse(b"hello"), Err(SdpError::Malformed(_))));
}

proptest! {
    #[test]
    fn our_answer_to_any_offer_can_be_read(lines in "([mac]=[ -~\r]{0,24}\n){0,4}") {
        if let Ok(offer) = read(&format!("{SPEECH}{lines}")) {
            let part = ours("192.0.2.1:20000").answer(&offer, offer.formats[0].clone());
            prop_assert_eq!(Description::parse(&part.bytes).unwrap().speech.port(), 20_000);
        }
    }
}
