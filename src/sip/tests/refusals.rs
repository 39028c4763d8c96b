//! Requests that the endpoint refuses by itself (RFC 3261 8.2).

use super::*;
use crate::sip::message::MAX_HEADERS;

#[test]
fn each_fault_gets_its_status_and_leaves_no_state() {
    let too_many = format!("{}Call-ID", "Subject: x\r\n".repeat(MAX_HEADERS));
    for (old, new, status) in [
        ("Call-ID: call\r\n", "", 400),
        ("Call-ID: call", "Call-ID: a\r\nCall-ID: b", 400),
        ("From: <sip:bob@mc.test>", "From: <sip:bob@mc.test", 400),
        ("10 MESSAGE", "10 INVITE", 400),
        ("10 MESSAGE", "4294967296 MESSAGE", 400),
        ("Content-Length: 0", "Content-Length: 9", 400),
        ("Content-Length: 0", "Content-Length: -1", 400),
        ("Call-ID", "no colon\r\nCall-ID", 400),
        ("Call-ID", &too_many, 400),
        ("sip:psi@iwf.test", "<sip:psi@iwf.test>", 400),
        ("UDP 192.0.2.9:5070", "UDP", 400),
        ("\r\n", "\n", 400),
        ("sip:psi@iwf.test", "mailto:psi@iwf.test", 416),
        ("Call-ID", "Require: timer, 100rel\r\nCall-ID", 420),
        ("iwf.test SIP/2.0", "iwf.test SIP/3.0", 505),
    ] {
        let mut rig = Rig::udp();
        let refusal = rig.answer_to(&incoming("MESSAGE", "").replace(old, new));
        assert!(refusal.starts_with(&format!("SIP/2.0 {status} ")), "{new}: {refusal}");
        assert!(header(&refusal, "Via").contains("branch=z9hG4bKone"));
        if status == 420 {
            assert_eq!(header(&refusal, "Unsupported"), "100rel");
        } else {
            assert!(header(&refusal, "Warning").starts_with("399 192.0.2.1:5060 \""));
            assert_eq!(rig.endpoint.counters().malformed, 1);
        }
        assert_eq!(rig.endpoint.open_transactions(), 0);
    }
}

#[test]
fn a_stranger_gets_403_and_learns_nothing_else() {
    let mut rig = Rig { admits: false, ..Rig::udp() };
    let message = incoming("MESSAGE", "Require: 100rel\r\n");
    let refusal = rig.answer_to(&message);
    assert_eq!(first_line(&refusal), "SIP/2.0 403 Forbidden");
    assert_eq!(rig.answer_to(&message), refusal);
    let damaged = rig.answer_to(&message.replace("Length: 0", "Length: 9"));
    assert_eq!(
        (first_line(&damaged), headers(&damaged, "Warning")),
        (first_line(&refusal), vec![])
    );
    assert_eq!((rig.endpoint.counters().forbidden, rig.endpoint.open_transactions()), (3, 0));
}

#[test]
fn what_cannot_be_answered_is_counted_and_dropped() {
    let mut rig = Rig::udp();
    let message = incoming("MESSAGE", "");
    rig.receive("\r\n\r\n");
    rig.receive([0xff, 0, 1]);
    rig.receive(message.replace("Via", "Subject"));
    rig.receive(incoming("ACK", "").replace("Length: 0", "Length: 9"));
    rig.receive(reply(&message, 200, "").replace("Length: 0", "Length: 9"));
    rig.assert_quiet();
    assert_eq!(
        rig.endpoint.counters(),
        Counters { received: 4, malformed: 4, ..Counters::default() }
    );
}

#[test]
fn a_stream_that_cannot_be_framed_gets_513_or_400() {
    let message = incoming("MESSAGE", "");
    let endless = format!("Subject: {}", "x".repeat(MAX_MESSAGE_BYTES));
    for (length, status) in [
        ("Content-Length: 65536", 513),
        ("Content-Length: 99999999999999999999999", 513),
        (&endless, 513),
        ("Content-Length: 1\r\nl: 2", 400),
        ("Content-Length: 0\r\nl: 0\r\nc: text/plain", 400),
        ("Content-Length: five", 400),
        ("Content-Type: text/plain", 400),
    ] {
        let mut framer = Framer::default();
        framer.push((message.replace("Content-Length: 0", length) + &message).as_bytes());
        let Some(Frame::Last(head)) = framer.next_frame() else { panic!("{length}") };
        framer.push(message.as_bytes());
        assert_eq!(framer.next_frame(), None);
        let refusal = Rig::new(Transport::Tcp).answer_to(str::from_utf8(&head).unwrap());
        assert!(refusal.starts_with(&format!("SIP/2.0 {status} ")), "{length}: {refusal}");
    }
}
