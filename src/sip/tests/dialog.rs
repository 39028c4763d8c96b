//! Dialogs (RFC 3261 12, 14).

use super::*;

const ROUTED: &str = "Record-Route: <sip:p1.test;lr>, \"Two, too\" <sip:p2.test;lr>;x=y\r\n\
                      Record-Route: <sip:p3.test;lr>\r\n\
                      Contact: <sip:bob@192.0.2.9:5070;transport=udp>;+g.3gpp.mcptt\r\n";
const ROUTES: [&str; 3] =
    ["<sip:p1.test;lr>", "\"Two, too\" <sip:p2.test;lr>;x=y", "<sip:p3.test;lr>"];

fn initiate() -> Dialog {
    Dialog::initiate("sip:psi@mc.test", "sip:alice@iwf.test", "sip:bob@mc.test", 5)
}

/// A call that we made, with our INVITE and ACK.
fn called(headers: &str) -> (Rig, Dialog, String, String) {
    let (mut rig, mut dialog) = (Rig::udp(), initiate());
    let invite = rig.send(dialog.request(Method::Invite));
    assert!(!dialog.can_invite());
    rig.receive(reply(&invite, 200, headers));
    dialog.handle_response(&rig.outcome().unwrap());
    let ack = rig.sent();
    (rig, dialog, invite, ack)
}

/// The far end's request in the dialog of our request `ours`.
fn within(ours: &str, method: &str, cseq: u32, headers: &str) -> String {
    incoming(method, headers)
        .replace("<sip:alice@iwf.test>", header(ours, "From"))
        .replace("Call-ID: call", &format!("Call-ID: {}", header(ours, "Call-ID")))
        .replace("CSeq: 10", &format!("CSeq: {cseq}"))
}

fn handle(dialog: &mut Dialog, request: String) -> Result<(), Status> {
    let request = Request::parse(request).unwrap();
    assert_eq!(request.dialog_id(), Some(dialog.id()));
    dialog.handle_request(&request)
}

#[test]
fn the_caller_follows_record_route_in_reverse() {
    let (mut rig, mut dialog, invite, ack) = called(ROUTED);
    let bye = rig.send(dialog.request(Method::Bye));
    for (request, cseq) in [(&ack, "1 ACK"), (&bye, "2 BYE")] {
        assert!(first_line(request).ends_with(" sip:bob@192.0.2.9:5070;transport=udp SIP/2.0"));
        assert_eq!(headers(request, "Route"), [ROUTES[2], ROUTES[1], ROUTES[0]]);
        assert_eq!(header(request, "To"), "<sip:bob@mc.test>;tag=far");
        assert_eq!(header(request, "From"), header(&invite, "From"));
        assert_eq!(header(request, "CSeq"), cseq);
    }
}

#[test]
fn the_called_side_repeats_record_route_and_follows_it_in_order() {
    let mut rig = Rig::udp();
    let (id, invite) = rig.take(&incoming("INVITE", ROUTED));
    let mut dialog = Dialog::accept(&invite, 5);
    let ok = rig.respond(id, dialog.response(Status::OK));
    assert_eq!(headers(&ok, "Record-Route").join(", "), ROUTES.join(", "));
    let bye = rig.send(dialog.request(Method::Bye));
    assert_eq!(first_line(&bye), "BYE sip:bob@192.0.2.9:5070;transport=udp SIP/2.0");
    assert_eq!(headers(&bye, "Route"), ROUTES);
    assert_eq!(
        (header(&bye, "From"), header(&bye, "To")),
        (header(&ok, "To"), header(&ok, "From"))
    );
    assert_eq!(header(&bye, "Call-ID"), "call");
}

#[test]
fn a_strict_router_is_put_in_the_request_line() {
    let (.., ack) =
        called("Record-Route: <sip:p2.test;lr>, <sip:p1.test>\r\nm: sip:bob@pc.test\r\n");
    assert_eq!(first_line(&ack), "ACK sip:p1.test SIP/2.0");
    assert_eq!(headers(&ack, "Route"), ["<sip:p2.test;lr>", "<sip:bob@pc.test>"]);
}

#[test]
fn a_re_invite_moves_the_target_and_not_the_route() {
    let (mut rig, mut dialog, invite, _) = called(ROUTED);
    let moved =
        |user| format!("Contact: <sip:{user}@pc.test>\r\nRecord-Route: <sip:p9.test;lr>\r\n");
    assert_eq!(handle(&mut dialog, within(&invite, "INVITE", 1, &moved("one"))), Ok(()));
    let again = rig.send(dialog.request(Method::Invite));
    assert_eq!(first_line(&again), "INVITE sip:one@pc.test SIP/2.0");
    rig.receive(reply(&again, 200, &moved("two")));
    dialog.handle_response(&rig.outcome().unwrap());
    for request in [rig.sent(), rig.send(dialog.request(Method::Bye))] {
        assert!(first_line(&request).ends_with(" sip:two@pc.test SIP/2.0"));
        assert_eq!(headers(&request, "Route").len(), 3);
    }
}

#[test]
fn a_request_out_of_order_or_from_another_fork_is_refused() {
    let (_, mut dialog, invite, _) = called(ROUTED);
    let bye = |cseq| within(&invite, "BYE", cseq, "");
    let forked = bye(99).replace("tag=far", "tag=other");
    assert_eq!(handle(&mut dialog, forked), Err(Status::DOES_NOT_EXIST));
    assert_eq!(handle(&mut dialog, within(&invite, "INFO", 5, "")), Ok(()));
    assert_eq!(handle(&mut dialog, bye(4)), Err(Status::SERVER_INTERNAL_ERROR));
    assert_eq!(handle(&mut dialog, bye(6)), Ok(()));
}

#[test]
fn crossed_re_invites_get_491_and_the_next_is_taken() {
    let (mut rig, mut dialog, ..) = called(ROUTED);
    let ours = rig.send(dialog.request(Method::Invite));
    assert_eq!(handle(&mut dialog, within(&ours, "INVITE", 1, "")), Err(Status::REQUEST_PENDING));
    assert_eq!(handle(&mut dialog, within(&ours, "UPDATE", 2, "")), Ok(()));
    assert!(!dialog.can_invite());
    rig.receive(reply(&ours, 491, ""));
    dialog.handle_response(&rig.outcome().unwrap());
    assert_eq!(headers(&rig.sent(), "Route"), headers(&ours, "Route"));
    assert!(dialog.can_invite());
    assert_eq!(handle(&mut dialog, within(&ours, "INVITE", 3, "")), Ok(()));
}

#[test]
fn after_glare_the_caller_waits_longer_than_the_called_side() {
    let accepted = Dialog::accept(&Request::parse(incoming("INVITE", "")).unwrap(), 5);
    for (mut dialog, range) in [(initiate(), 2100..=4000), (accepted, 0..=2000)] {
        let delays = std::collections::BTreeSet::from_iter((0..200).map(|_| {
            dialog.request(Method::Invite);
            dialog.glare_delay().as_millis()
        }));
        assert!(delays.len() > 50 && delays.iter().all(|delay| range.contains(delay)));
    }
}

#[test]
fn a_notify_may_overtake_the_response_to_its_subscribe() {
    let (mut rig, mut dialog) = (Rig::udp(), initiate());
    let subscribe = rig.send(dialog.request(Method::Subscribe));
    assert_eq!(handle(&mut dialog, within(&subscribe, "NOTIFY", 1, ROUTED)), Ok(()));
    rig.receive(reply(&subscribe, 200, ""));
    dialog.handle_response(&rig.outcome().unwrap());
    let refresh = rig.send(dialog.request(Method::Subscribe));
    assert_eq!(headers(&refresh, "Route"), ROUTES);
    assert_eq!(header(&refresh, "To"), "<sip:bob@mc.test>;tag=far");
}

#[test]
fn a_stored_dialog_goes_on_where_it_stopped() {
    let (_, dialog, invite, _) = called(ROUTED);
    let stored = serde_json::to_string(&(dialog.id(), &dialog)).unwrap();
    let (id, restored): (DialogId, Dialog) = serde_json::from_str(&stored).unwrap();
    assert_eq!((&id, &restored), (&dialog.id(), &dialog));
    let tag = header(&invite, "From").split_once(';').unwrap().1;
    assert_eq!(id.to_string(), format!("{};{tag}", header(&invite, "Call-ID")));
}
