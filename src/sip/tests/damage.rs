//! Damaged messages cause no panic, no broken output and no leak.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;

const HEADERS: &str = "Contact: \"B, \\\"é\" <sip:bob@[2001:db8::9]:5070;lr>;+g.3gpp.mcptt\r\n\
    Record-Route: <sip:p1.test;lr>, <sip:p2.test>\r\nSupported: timer\r\n\
    Session-Expires: 100;refresher=uas\r\nWarning: 399 a \"b\"\r\nRetry-After: 1\r\n\
    Content-Type: multipart/mixed;boundary=\"b\"\r\n";
const BODY: &str = "--b\r\nContent-Type: a/b\r\n\r\nx\r\n--b\r\n\r\ny\r\n--b--\r\n";

/// Where to cut, how much, and what to put there.
fn edits() -> impl Strategy<Value = Vec<(Index, usize, Vec<u8>)>> {
    let syntax =
        ["", "\r", "\n", "\r\n", "\r\n ", "\0", "\"", "\\", "<", ">", ";", ",", ":", "%", "é"];
    let words =
        prop_oneof![select(syntax.to_vec()), Just("4294967295"), Just("99999999999999999999")];
    let new = prop_oneof![3 => words.prop_map(Vec::from), 1 => vec(any::<u8>(), 1..3)];
    vec((any::<Index>(), prop_oneof![4 => 0..2_usize, 1 => 0..60_usize], new), 1..4)
}

/// Does with each event what the gateway would.
fn serve(rig: &mut Rig, dialog: &mut Dialog) {
    let mut timer = SessionTimer::new(Duration::from_secs(1800));
    while let Some(event) = rig.endpoint.poll_event() {
        match event {
            Event::Request { id, request, .. } => {
                let _ = (request.parts(), request.dialog_id(), dialog.handle_request(&request));
                *dialog = Dialog::accept(&request, 1);
                let ok = timer.answer(rig.now, &request, dialog.response(Status::OK));
                rig.endpoint.respond(rig.now, id, SessionTimer::refusal(&request).unwrap_or(ok));
            }
            Event::Response { response, .. } => {
                let _ = (response.parts(), response.warning(), response.retry_after());
                dialog.handle_response(&response);
                timer.handle_response(rig.now, &response);
            }
            _ => {}
        }
    }
    rig.endpoint.send_request(rig.now, RequestId(8), &rig.hop, dialog.request(Method::Bye));
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_damaged_message_disturbs_nothing(
        kind in select(vec!["MESSAGE", "INVITE", "CANCEL", "NOTIFY", "180", "200", "422"]),
        transport in select(vec![Transport::Udp, Transport::Tcp]),
        edits in edits(),
    ) {
        let mut rig = Rig::new(transport);
        let mut dialog = Dialog::initiate("sip:psi@mc.test", "sip:a@iwf.test", "sip:b@mc.test", 1);
        let invite = rig.send(dialog.request(Method::Invite));
        let head = match kind.parse() {
            Ok(status) => reply(&invite, status, HEADERS),
            Err(_) => incoming(kind, HEADERS),
        };
        let length = format!("Length: {}", BODY.len());
        let mut bytes = (head.replace("Length: 0", &length) + BODY).into_bytes();
        for (at, cut, new) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + cut), new);
        }
        rig.receive(&bytes);
        serve(&mut rig, &mut dialog);
        while let Some(Transmit { bytes, .. }) = rig.endpoint.poll_transmit() {
            let text = String::from_utf8_lossy(&bytes);
            prop_assert!(!text.replace("\r\n", "").contains(['\r', '\n']), "{:?}", text);
            prop_assert_eq!(text.find("\r\n\r\n"), Some(text.len() - 4), "{:?}", text);
        }
        rig.run(300_000);
        prop_assert_eq!(rig.endpoint.open_transactions(), 0);
    }
}
