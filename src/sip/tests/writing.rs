//! What we write, as exact text and as another library reads it.

use proptest::prelude::*;
use rsip::prelude::*;

use super::*;

fn alert() -> OutgoingRequest {
    outgoing(Method::Message)
        .header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
        .part(Part::new("application/vnd.3gpp.mcptt-info+xml", "<info/>"))
        .part(Part::new("application/vnd.3gpp.mcptt-location-info+xml", "<location/>"))
}

const ALERT_BODY: &str = "--iwf-boundary\r\n\
    Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<info/>\r\n--iwf-boundary\r\n\
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n<location/>\r\n\
    --iwf-boundary--\r\n";

#[test]
fn rsip_reads_our_messages() {
    for (transport, expected) in [
        (Transport::Udp, rsip::Transport::Udp),
        (Transport::Tcp, rsip::Transport::Tcp),
        (Transport::Tls, rsip::Transport::Tls),
    ] {
        let text = Rig::new(transport).send(alert());
        let message = rsip::Request::try_from(text.as_str()).unwrap();
        assert_eq!(message.method, rsip::Method::Message);
        assert_eq!(message.uri.to_string(), "sip:psi@mc.test");
        let via = message.via_header().unwrap().typed().unwrap();
        assert_eq!((via.transport, via.uri.to_string()), (expected, "192.0.2.1:5060".into()));
        assert!(via.branch().unwrap().to_string().starts_with("z9hG4bK"));
        let from = message.from_header().unwrap().typed().unwrap();
        assert_eq!((from.uri.user(), from.tag().is_some()), (Some("alice"), true));
        let to = message.to_header().unwrap().typed().unwrap();
        assert_eq!((to.uri.user(), to.tag()), (Some("bob"), None));
        let cseq = message.cseq_header().unwrap().typed().unwrap();
        assert_eq!((cseq.seq, cseq.method), (1, rsip::Method::Message));
        assert_eq!(message.max_forwards_header().unwrap().num().unwrap(), 70);
        assert_eq!(message.body, ALERT_BODY.as_bytes());
        assert_eq!(header(&text, "Content-Length"), ALERT_BODY.len().to_string());
        assert_eq!(header(&text, "Content-Type"), "multipart/mixed;boundary=iwf-boundary");
    }
}

#[test]
fn each_request_has_its_own_branch_tag_and_call_id() {
    let mut rig = Rig::udp();
    let (first, second) = (rig.send(alert()), rig.send(alert()));
    for name in ["Via", "From", "Call-ID"] {
        assert_ne!(header(&first, name), header(&second, name));
    }
}

#[test]
fn ipv6_addresses_are_bracketed_except_in_received() {
    let mut rig = Rig::new(Transport::Tcp);
    rig.endpoint = Endpoint::new(1, Advertised::fixed("[2001:db8::1]:5060".parse().unwrap()));
    rig.source.remote = "[2001:db8::9]:40000".parse().unwrap();
    let invite = rig.send(outgoing(Method::Invite).contact("psi", "+g.3gpp.mcptt"));
    assert!(header(&invite, "Via").starts_with("SIP/2.0/TCP [2001:db8::1]:5060;branch="));
    let contact = "<sip:psi@[2001:db8::1]:5060;transport=tcp>;+g.3gpp.mcptt";
    assert_eq!(header(&invite, "Contact"), contact);
    let (id, _) = rig.take(&incoming("MESSAGE", ""));
    let ok = rig.respond(id, OutgoingResponse::new(Status::OK));
    assert!(header(&ok, "Via").ends_with(";received=2001:db8::9"));
}

fn header_names(message: &str) -> Vec<&str> {
    let head = message.split_once("\r\n\r\n").unwrap().0;
    assert!(!head.replace("\r\n", "").contains(|c: char| c.is_ascii_control()), "{head:?}");
    head.lines().skip(1).map(|line| line.split_once(':').unwrap().0).collect()
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn no_text_adds_a_header(text in "(\r\n|\r|\n|\0|Evil: 1|[<>\"\\\\; é]){0,12}") {
        let mut rig = Rig::udp();
        let uri = format!("sip:{text}@mc.test");
        let request = OutgoingRequest::new(Method::Message, &uri, &uri, &uri)
            .contact(&text, &text)
            .header("Subject", &text)
            .part(Part::new(text.clone(), "x"));
        let request = rig.send(request);
        prop_assert_eq!(first_line(&request).split(' ').count(), 3);
        prop_assert_eq!(header(&request, "To").matches(['<', '>', '"']).count(), 2);
        prop_assert_eq!(
            header_names(&request).join(" "),
            "Via Max-Forwards From To Call-ID CSeq Contact Subject Content-Type Content-Length"
        );

        let (id, _) = rig.take(&incoming("MESSAGE", ""));
        let response = rig.respond(id, OutgoingResponse::new(Status::FORBIDDEN).warning(&text));
        let names = header_names(&response).join(" ");
        prop_assert_eq!(names, "Via From Call-ID CSeq To Warning Content-Length");
        let warning = Response::parse(response).unwrap().warning().unwrap();
        prop_assert_eq!(warning, text.replace(char::is_control, " "));
    }

    #[test]
    fn no_content_adds_a_part(text in "(\r\n|--|--iwf-boundary|Content-Type: a/b|x){0,12}") {
        let parts = [Part::new("a/first", text.clone()), Part::new("a/second", text)];
        let request = parts.iter().cloned().fold(outgoing(Method::Message), OutgoingRequest::part);
        prop_assert_eq!(Request::parse(Rig::udp().send(request)).unwrap().parts().unwrap(), parts);
    }
}
