//! Client transactions (RFC 3261 17.1).

use super::*;
use crate::sip::client::MAX_CLIENT_TRANSACTIONS;

const CONTACT: &str = "Contact: <sip:bob@192.0.2.9:5070>\r\n";

fn sent(transport: Transport, method: Method) -> (Rig, String) {
    let mut rig = Rig::new(transport);
    let request = rig.send(outgoing(method));
    (rig, request)
}

#[test]
fn timers_a_b_e_and_f_repeat_over_udp_alone_and_give_up_at_32_seconds() {
    for (transport, method, expected) in [
        (Transport::Udp, Method::Message, &UP_TO_T2[..]),
        (Transport::Udp, Method::Invite, &[500, 1500, 3500, 7500, 15500, 31500]),
        (Transport::Tcp, Method::Message, &[]),
        (Transport::Tls, Method::Invite, &[]),
    ] {
        let (mut rig, request) = sent(transport, method);
        assert_eq!(rig.repeats(&request, 31_999), expected);
        rig.assert_ends_at(32_000);
        assert_eq!(rig.outcome().unwrap_err(), Failure::TimedOut);
        assert_eq!(rig.endpoint.counters().retransmissions, expected.len() as u64);
    }
}

#[test]
fn a_provisional_response_slows_timer_e_to_t2() {
    let (mut rig, request) = sent(Transport::Udp, Method::Message);
    rig.receive(reply(&request, 100, ""));
    assert_eq!(rig.repeats(&request, 10_000), [500, 4500, 8500]);
    rig.assert_quiet();
}

#[test]
fn a_final_response_is_reported_once() {
    let (mut rig, request) = sent(Transport::Udp, Method::Message);
    let headers = "Retry-After: 12 (busy);duration=5\r\n\
                   Warning: 301 a \"other\", 399 b \"120 no, \\\"never\\\"\"\r\n";
    rig.receive(reply(&request, 503, headers));
    rig.receive(reply(&request, 503, headers));
    let response = rig.outcome().unwrap();
    assert_eq!(response.status(), Status::SERVICE_UNAVAILABLE);
    assert_eq!(response.retry_after(), Some(Duration::from_secs(12)));
    assert_eq!(response.warning().unwrap(), "120 no, \"never\"");
    assert_eq!(rig.run(60_000), []);
    rig.assert_quiet();
}

#[test]
fn a_response_needs_the_whole_branch_and_the_method() {
    let (mut rig, request) = sent(Transport::Udp, Method::Message);
    let ok = reply(&request, 200, "");
    let secret = &ok.split_once("z9hG4bK").unwrap().1[..16];
    rig.receive(ok.replace(secret, "0000000000000000"));
    rig.receive(ok.replace("1 MESSAGE", "1 OPTIONS"));
    rig.receive(ok.replace("1 MESSAGE", "1 CANCEL"));
    rig.assert_quiet();
    rig.receive(ok.replace(";branch=", ";received=192.0.2.1 ; BRANCH = ").replace("Via:", "v:"));
    assert_eq!(rig.outcome().unwrap().status(), Status::OK);
}

#[test]
fn a_request_that_is_no_longer_repeated_still_has_its_outcome() {
    let (mut rig, _) = sent(Transport::Udp, Method::Message);
    rig.endpoint.stop_retransmitting(ID);
    rig.assert_ends_at(32_000);
    assert_eq!(rig.outcome().unwrap_err(), Failure::TimedOut);
}

#[test]
fn a_transport_failure_ends_only_its_own_hops_requests() {
    let (mut rig, _) = sent(Transport::Tcp, Method::Message);
    let other = "udp:192.0.2.9:5070".parse().unwrap();
    rig.endpoint.send_request(rig.now, RequestId(8), &other, outgoing(Method::Message));
    rig.sent();
    rig.endpoint.handle_transport_failure(rig.now, &rig.hop, "refused");
    assert_eq!(rig.outcome().unwrap_err(), Failure::Transport("refused".into()));
    rig.assert_quiet();
    assert_eq!(rig.endpoint.open_transactions(), 1);
}

#[test]
fn a_request_too_large_for_a_datagram_fails_at_once() {
    let mut rig = Rig::udp();
    let request = outgoing(Method::Message).part(Part::new("text/plain", vec![b'x'; 65_400]));
    rig.endpoint.send_request(rig.now, ID, &rig.hop, request);
    assert!(rig.outcome().unwrap_err().to_string().ends_with("use TCP"));
    rig.assert_quiet();
}

#[test]
fn at_the_limit_the_oldest_request_fails_and_the_new_one_goes_out() {
    let (mut rig, _) = sent(Transport::Tcp, Method::Message);
    for id in 0..MAX_CLIENT_TRANSACTIONS as u64 {
        rig.assert_quiet();
        rig.endpoint.send_request(
            rig.now,
            RequestId(100 + id),
            &rig.hop,
            outgoing(Method::Message),
        );
        assert!(rig.endpoint.poll_transmit().is_some());
    }
    assert!(matches!(rig.outcome(), Err(Failure::Transport(_))));
    assert_eq!(rig.endpoint.open_transactions(), MAX_CLIENT_TRANSACTIONS);
    assert_eq!(rig.endpoint.counters().shed, 1);
}

#[test]
fn a_refused_invite_is_acknowledged_on_its_branch_until_timer_d() {
    let (mut rig, invite) = sent(Transport::Udp, Method::Invite);
    rig.run(100);
    let busy = reply(&invite, 486, CONTACT);
    rig.receive(&busy);
    assert_eq!(rig.outcome().unwrap().status(), Status::BUSY_HERE);
    let ack = rig.sent();
    assert_eq!(first_line(&ack), "ACK sip:psi@mc.test SIP/2.0");
    assert_eq!(header(&ack, "Via"), header(&invite, "Via"));
    assert_eq!((header(&ack, "To"), header(&ack, "CSeq")), (header(&busy, "To"), "1 ACK"));
    assert_eq!(rig.answer_to(&busy), ack);
    rig.assert_ends_at(32_100);
    rig.assert_quiet();

    let (mut rig, invite) = sent(Transport::Tcp, Method::Invite);
    rig.receive(reply(&invite, 486, ""));
    rig.sent();
    assert_eq!((rig.run(0), rig.endpoint.open_transactions()), (vec![], 0));
}

#[test]
fn a_lost_ack_is_sent_again_until_timer_m() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let (mut rig, invite) = sent(transport, Method::Invite);
        rig.run(100);
        let ok = reply(&invite, 200, CONTACT);
        rig.receive(&ok);
        assert_eq!(rig.outcome().unwrap().status(), Status::OK);
        let ack = rig.sent();
        assert_eq!(first_line(&ack), "ACK sip:bob@192.0.2.9:5070 SIP/2.0");
        assert_ne!(header(&ack, "Via"), header(&invite, "Via"));
        rig.endpoint.handle_transport_failure(rig.now, &rig.hop, "closed");
        assert_eq!(rig.answer_to(&ok), ack);
        rig.assert_ends_at(32_100);
        rig.assert_quiet();
    }
}

#[test]
fn a_second_answer_to_a_forked_invite_is_hung_up_on() {
    let (mut rig, invite) = sent(Transport::Udp, Method::Invite);
    let ok = reply(&invite, 200, CONTACT);
    rig.receive(&ok);
    rig.outcome().unwrap();
    rig.sent();
    let ack = rig.answer_to(&ok.replace("tag=far", "tag=second"));
    let bye = rig.sent();
    assert_eq!((header(&ack, "CSeq"), header(&bye, "CSeq")), ("1 ACK", "2 BYE"));
    assert_eq!(header(&bye, "To"), "<sip:bob@mc.test>;tag=second");
    rig.receive(reply(&bye, 200, ""));
    rig.assert_quiet();
}

#[test]
fn a_cancel_waits_for_a_provisional_response_and_may_be_crossed() {
    for status in [487, 200] {
        let (mut rig, invite) = sent(Transport::Udp, Method::Invite);
        rig.endpoint.cancel(rig.now, ID);
        rig.assert_quiet();
        let cancel = rig.answer_to(&reply(&invite, 100, ""));
        assert_eq!(first_line(&cancel), "CANCEL sip:psi@mc.test SIP/2.0");
        assert_eq!(header(&cancel, "CSeq"), "1 CANCEL");
        for name in ["Via", "From", "To", "Call-ID"] {
            assert_eq!(header(&cancel, name), header(&invite, name));
        }
        assert_eq!(rig.repeats(&cancel, 600), [500]);
        rig.receive(reply(&cancel, 200, ""));
        rig.endpoint.cancel(rig.now, ID);
        rig.assert_quiet();
        rig.receive(reply(&invite, status, CONTACT));
        assert_eq!(rig.outcome().unwrap().status(), Status(status));
        assert_eq!(header(&rig.sent(), "CSeq"), "1 ACK");
        rig.assert_ends_at(32_600);
    }
}

#[test]
fn a_member_who_never_answers_is_cancelled_and_forgotten() {
    let (mut rig, invite) = sent(Transport::Tcp, Method::Invite);
    rig.receive(reply(&invite, 180, ""));

    let [(180_000, cancel)] = &rig.run(200_000)[..] else { panic!() };
    assert_eq!(header(cancel, "CSeq"), "1 CANCEL");
    rig.assert_ends_at(212_000);
    assert_eq!(rig.outcome().unwrap_err(), Failure::TimedOut);
    rig.assert_quiet();
}
