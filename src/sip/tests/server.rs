//! Server transactions (RFC 3261 17.2), and where responses go (18.2, RFC 3581).

use super::*;
use crate::sip::server::{MAX_SERVER_BYTES, MAX_SERVER_TRANSACTIONS};

fn answered(transport: Transport, method: &str, status: Status) -> (Rig, IncomingId, String) {
    let mut rig = Rig::new(transport);
    let (id, _) = rig.take(&incoming(method, ""));
    let response = rig.respond(id, OutgoingResponse::new(status));
    (rig, id, response)
}

fn ack(response: &str, branch: &str) -> String {
    let ack = incoming("ACK", "").replace("z9hG4bKone", branch);
    ack.replace("<sip:alice@iwf.test>", header(response, "To"))
}

#[test]
fn a_repeated_request_gets_the_same_response_until_timer_j() {
    let (mut rig, message) = (Rig::udp(), incoming("MESSAGE", ""));
    let (id, _) = rig.take(&message);
    rig.receive(&message);
    assert_eq!(rig.run(1000), []);
    rig.assert_quiet();
    let ok = rig.respond(id, OutgoingResponse::new(Status::OK));
    rig.endpoint.respond(rig.now, id, OutgoingResponse::new(Status::FORBIDDEN));
    assert_eq!(rig.answer_to(&message), ok);
    rig.assert_ends_at(33_000);

    let (rig, ..) = answered(Transport::Tcp, "MESSAGE", Status::OK);
    assert_eq!(rig.endpoint.open_transactions(), 0);
}

#[test]
fn a_new_request_on_an_old_branch_is_not_taken_for_a_repeat() {
    let (mut rig, ..) = answered(Transport::Udp, "MESSAGE", Status::OK);
    let message = incoming("MESSAGE", "");
    rig.take(&message.replace("CSeq: 10", "CSeq: 11"));
    rig.take(&message.replace("Call-ID: call", "Call-ID: other"));
    rig.source = Source::udp("192.0.2.66:40000".parse().unwrap());
    rig.take(&message);
}

#[test]
fn a_request_that_is_never_answered_is_forgotten() {
    let mut rig = Rig::udp();
    rig.take(&incoming("MESSAGE", ""));
    rig.assert_ends_at(32_000);

    let mut rig = Rig::new(Transport::Tcp);
    let (id, _) = rig.take(&incoming("INVITE", ""));
    let [(200, trying), (180_000, refusal)] = &rig.run(180_000)[..] else { panic!() };
    assert_eq!(first_line(trying), "SIP/2.0 100 Trying");
    assert_eq!(header(trying, "To"), "<sip:alice@iwf.test>");
    assert_eq!(first_line(refusal), "SIP/2.0 480 Temporarily Unavailable");
    assert!(matches!(rig.event(), Event::Cancelled { id: cancelled } if cancelled == id));
    rig.assert_ends_at(212_000);
}

#[test]
fn a_response_goes_to_the_senders_address_and_the_port_that_its_via_asks_for() {
    for (transport, via, port, echoed) in [
        (Transport::Udp, "192.0.2.9:5070", 5070, "192.0.2.9:5070"),
        (Transport::Udp, "pc.test", 5060, "pc.test;received=192.0.2.9"),
        (Transport::Udp, "10.0.0.1:9;rport", 40000, "10.0.0.1:9;received=192.0.2.9;rport=40000"),
        (Transport::Udp, "192.0.2.9;rport", 40000, "192.0.2.9;received=192.0.2.9;rport=40000"),
        (
            Transport::Udp,
            "192.0.2.9;received=10.0.0.1;maddr=10.0.0.2",
            5060,
            "192.0.2.9;maddr=10.0.0.2",
        ),
        (Transport::Tcp, "192.0.2.9:9;rport", 9, "192.0.2.9:9;received=192.0.2.9;rport=40000"),
        (Transport::Tls, "192.0.2.9", 5061, "192.0.2.9"),
    ] {
        let mut rig = Rig::new(transport);
        let message = incoming("MESSAGE", "v: SIP/2.0/TCP c.test\r\n").replace(
            "192.0.2.9:5070;branch=z9hG4bKone",
            &format!("{via}, SIP/2.0/UDP b.test;rport"),
        );
        let (id, _) = rig.take(&message);
        rig.endpoint.respond(rig.now, id, OutgoingResponse::new(Status::OK));
        let Transmit { to, bytes } = rig.endpoint.poll_transmit().unwrap();
        assert_eq!(to, Target::Reply(rig.source, ([192, 0, 2, 9], port).into()), "{via}");
        let top = format!("SIP/2.0/UDP {echoed}, SIP/2.0/UDP b.test;rport");
        assert_eq!(headers(str::from_utf8(&bytes).unwrap(), "Via"), [&top, "SIP/2.0/TCP c.test"]);
    }
}

#[test]
fn timers_g_and_h_repeat_a_refusal_over_udp_alone() {
    for (transport, expected) in [(Transport::Udp, &UP_TO_T2[..]), (Transport::Tcp, &NEVER)] {
        let (mut rig, _, busy) = answered(transport, "INVITE", Status::BUSY_HERE);
        assert_eq!(rig.repeats(&busy, 31_999), expected);
        rig.assert_ends_at(32_000);
        rig.assert_quiet();
    }
}

#[test]
fn the_ack_of_a_refusal_is_absorbed_until_timer_i() {
    let (mut rig, _, busy) = answered(Transport::Udp, "INVITE", Status::BUSY_HERE);
    assert_eq!(rig.answer_to(&incoming("INVITE", "")), busy);
    assert_eq!(rig.repeats(&busy, 1000), [500]);
    rig.receive(ack(&busy, "z9hG4bKone"));
    rig.receive(ack(&busy, "z9hG4bKone"));
    rig.receive(incoming("INVITE", ""));
    rig.assert_ends_at(6000);

    let (mut rig, _, busy) = answered(Transport::Tcp, "INVITE", Status::BUSY_HERE);
    rig.receive(ack(&busy, "z9hG4bKone"));
    assert_eq!((rig.run(0), rig.endpoint.open_transactions()), (vec![], 0));
}

#[test]
fn a_2xx_is_repeated_on_every_transport_and_a_lost_ack_is_reported() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let (mut rig, id, ok) = answered(transport, "INVITE", Status::OK);
        assert_eq!(rig.repeats(&ok, 31_999), UP_TO_T2);
        rig.assert_ends_at(32_000);
        assert!(matches!(rig.event(), Event::Unacknowledged { id: lost } if lost == id));
    }
}

#[test]
fn the_ack_of_a_2xx_is_reported_once_and_the_invite_is_absorbed_until_timer_l() {
    let (mut rig, id, ok) = answered(Transport::Udp, "INVITE", Status::OK);
    rig.receive(ack(&ok, "z9hG4bKtwo").replace("CSeq: 10", "CSeq: 9"));
    assert_eq!(rig.repeats(&ok, 1000), [500]);
    rig.receive(ack(&ok, "z9hG4bKtwo"));
    assert!(matches!(rig.event(), Event::Acknowledged { id: acked, .. } if acked == id));
    rig.receive(ack(&ok, "z9hG4bKtwo"));
    rig.receive(incoming("INVITE", ""));
    rig.assert_ends_at(32_000);
    rig.assert_quiet();
}

#[test]
fn a_cancel_ends_only_an_invite_that_is_still_ringing() {
    let cancel = incoming("CANCEL", "");
    let (mut rig, id, ringing) = answered(Transport::Udp, "INVITE", Status::RINGING);
    rig.receive(&cancel);
    assert!(matches!(rig.event(), Event::Cancelled { id: cancelled } if cancelled == id));
    let (ok, terminated) = (rig.sent(), rig.sent());
    assert_eq!((first_line(&ok), header(&ok, "CSeq")), ("SIP/2.0 200 OK", "10 CANCEL"));
    assert_eq!(first_line(&terminated), "SIP/2.0 487 Request Terminated");
    assert_eq!([header(&ok, "To"), header(&terminated, "To")], [header(&ringing, "To"); 2]);
    assert_eq!(rig.answer_to(&cancel), ok);
    rig.endpoint.respond(rig.now, id, OutgoingResponse::new(Status::OK));
    rig.assert_quiet();

    let (mut rig, ..) = answered(Transport::Udp, "INVITE", Status::OK);
    assert_eq!(first_line(&rig.answer_to(&cancel)), "SIP/2.0 200 OK");
    rig.assert_quiet();
    assert!(rig.answer_to(&cancel.replace("bKone", "bKtwo")).starts_with("SIP/2.0 481 "));
}

#[test]
fn an_invite_that_overlaps_another_is_refused() {
    let (mut rig, ..) = answered(Transport::Udp, "INVITE", Status::RINGING);
    let by_another_path = incoming("INVITE", "").replace("bKone", "bKtwo");
    assert!(rig.answer_to(&by_another_path).starts_with("SIP/2.0 482 "));
    let too_early = rig.answer_to(&by_another_path.replace("CSeq: 10", "CSeq: 11"));
    assert!(too_early.starts_with("SIP/2.0 500 "));
    assert!(header(&too_early, "Retry-After").parse::<u32>().unwrap() <= 10);
}

#[test]
fn the_ack_of_a_refused_copy_does_not_stop_the_2xx() {
    let (mut rig, _, ok) = answered(Transport::Udp, "INVITE", Status::OK);
    let refusal = rig.answer_to(&incoming("INVITE", "").replace("bKone", "bKtwo"));
    rig.receive(ack(&refusal, "z9hG4bKtwo"));
    rig.assert_quiet();
    assert_eq!(rig.repeats(&ok, 1000), [500]);
}

#[test]
fn at_the_limits_finished_transactions_make_room_and_only_then_is_a_request_refused() {
    for (padding, limit) in [(0, MAX_SERVER_TRANSACTIONS), (60_000, MAX_SERVER_BYTES / 60_000)] {
        let mut rig = Rig::udp();
        let call_id = "x".repeat(padding);
        let numbered = |n: usize| incoming("MESSAGE", "").replace("call", &format!("{n}{call_id}"));
        let (first, _) = rig.take(&numbered(0));
        let refused = (1..=limit).find(|&n| {
            rig.receive(numbered(n));
            rig.endpoint.poll_event().is_none()
        });
        assert!(refused.unwrap() >= limit - 2);
        let refusal = rig.sent();
        assert_eq!(first_line(&refusal), "SIP/2.0 503 Service Unavailable");
        assert_eq!((header(&refusal, "Retry-After"), rig.endpoint.counters().shed), ("1", 1));
        rig.respond(first, OutgoingResponse::new(Status::OK));
        rig.take(&numbered(limit));
    }
}
