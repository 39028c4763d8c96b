//! Requests that belong to no procedure, and text that must stay text.

use super::*;
use crate::sip::{FlowId, Source, Transport};

#[test]
fn only_known_addresses_are_served() {
    let mut rig = Rig::with(&[("#county", "sources = ['198.51.100.0/28']")]);
    for (from, status) in [
        ("198.51.100.15:1", 200),
        ("198.51.100.16:1", 403),
        (COUNTY, 403),
        (DESK, 200),
        ("192.0.2.2:9", 200),
    ] {
        assert_eq!(
            rig.ask(from, "OPTIONS", PARTICIPATING, &[], &[]).status(),
            Some(status),
            "{from}"
        );
    }
}

#[test]
fn a_peer_or_client_that_is_reached_over_tls_is_not_heard_without_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let pem = |label| format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n");
    std::fs::write(&file, pem("CERTIFICATE") + &pem("PRIVATE KEY")).unwrap();
    let sip = format!("[sip]\ncertificate = {0:?}\nkey = {0:?}\ntrusted = {0:?}", file.path());
    let mut rig = Rig::unstarted(&[
        ("#end", &sip),
        ("udp:192.0.2.1:5060", "tls:192.0.2.1:5060"),
        ("udp:192.0.2.1:5080", "tls:192.0.2.1:5080"),
    ]);
    for (from, transport, name, is_heard) in [
        (COUNTY, Transport::Udp, None, false),
        (COUNTY, Transport::Tcp, None, false),
        (COUNTY, Transport::Tls, Some("*.example.org"), false),
        (COUNTY, Transport::Tls, Some("mc.example.org"), true),
        (DESK, Transport::Udp, None, false),
        (DESK, Transport::Tcp, None, false),
        (DESK, Transport::Tls, Some("desk.example.org"), true),
    ] {
        let mut source = Source::new(transport, from.parse().unwrap(), FlowId::default());
        source.certificate_names = name.map(String::from).into_iter().collect();
        let request = Message::request("OPTIONS", PARTICIPATING, source.remote, &[], &[]);
        rig.gateway.handle_sip(rig.now, source, request.text.into());
        let Some(crate::gateway::Output::Sip(answer)) = rig.gateway.poll_output(rig.now) else {
            panic!("no answer");
        };
        assert_eq!(answer.bytes.starts_with(b"SIP/2.0 200"), is_heard, "{from} {transport:?}");
    }
}

#[test]
fn of_two_peers_on_one_host_the_port_says_which_speaks() {
    let mut rig = Rig::with(&[("udp:192.0.2.2:5060", "udp:192.0.2.1:5062")]);
    for (from, status) in [(COUNTY, 403), ("192.0.2.1:5062", 200)] {
        assert_eq!(
            rig.ask(from, "MESSAGE", CONTROLLING, &[], &[(INFO, &alert_body(OWN, DAVE, true))])
                .status(),
            Some(status)
        );
    }
}

#[test]
fn each_wrong_request_gets_the_protocols_error_and_disturbs_nothing() {
    let mut rig = Rig::new();
    let alert = alert_body(OWN, BOB, true);
    let encrypted = alert.replacen("Normal", "Encrypted", 1);
    let doctype = format!("<!DOCTYPE x [<!ENTITY e 'e'>]>{alert}");
    let (nameless, pointless) =
        (info(&[("alert-ind", "true")]), info(&[("mcptt-request-uri", OWN)]));
    let starts_emergency = alert.replace("alert-ind", "emergency-ind");
    for (method, parts, status, header, holds) in [
        ("REGISTER", &[][..], 405, "Allow", "MESSAGE"),
        ("MESSAGE", &[("text/plain", "help")], 415, "Accept", "mcptt-info+xml"),
        ("MESSAGE", &[], 400, "Warning", "no body"),
        ("MESSAGE", &[(INFO, &alert[..90])], 400, "Warning", "XML"),
        ("MESSAGE", &[(INFO, &doctype)], 400, "Warning", "XML"),
        ("MESSAGE", &[(INFO, &nameless)], 400, "Warning", "mcptt-request-uri"),
        ("MESSAGE", &[(INFO, &pointless)], 400, "Warning", "indicated"),
        ("MESSAGE", &[(INFO, &encrypted)], 403, "Warning", "\"140 "),
        ("MESSAGE", &[(INFO, &starts_emergency)], 403, "Warning", "\"150 "),
        ("PUBLISH", &[(INFO, &alert)], 489, "Allow-Events", "presence"),
        ("NOTIFY", &[], 481, "Warning", "subscription"),
    ] {
        let response = rig.ask(COUNTY, method, CONTROLLING, &[], parts);
        assert_eq!(response.status(), Some(status), "{}", response.text);
        assert!(response.header(header).unwrap().contains(holds), "{}", response.text);
    }
    assert_eq!((rig.open(), rig.aired()), (vec![], vec![]));
}

#[test]
fn an_alert_sent_to_the_wrong_psi_is_not_lost() {
    let mut rig = Rig::new();
    rig.ask(COUNTY, "MESSAGE", PARTICIPATING, &[], &[(INFO, &alert_body(OWN, BOB, true))]);
    rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[], &[(INFO, &notification_body(FIRE, BOB, true))]);
    assert_eq!(rig.open().len(), 2);
}

#[test]
fn a_peers_text_adds_no_element_or_header() {
    let mut rig = Rig::new();
    rig.affiliate(&[DAVE]);
    let organization =
        "a&#13;&#10;X-Evil: 1&lt;/mc-org&gt;&lt;emergency-ind&gt;true&lt;/emergency-ind&gt;";
    let elements = [
        ("mcptt-request-uri", OWN),
        ("mcptt-calling-user-id", CAROL),
        ("alert-ind", "true"),
        ("mc-org", organization),
    ];
    rig.tell(COUNTY, CONTROLLING, &elements);
    let sent = rig.take().into_iter().find(|sent| sent.value("mc-org").is_some()).unwrap();
    assert_eq!((sent.header("X-Evil"), sent.value("emergency-ind")), (None, None));
    assert!(rig.audit.iter().all(|entry| !entry.detail.contains('\n')));
}

#[test]
fn a_user_who_is_named_only_in_the_asserted_identity_must_be_the_peers() {
    let mut rig = Rig::new();
    let body = info(&[("mcptt-request-uri", OWN), ("alert-ind", "true")]);
    for (user, status) in [(DAVE, 403), (BOB, 200)] {
        let identity = format!("P-Asserted-Identity: <{user}>");
        assert_eq!(
            rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[&identity], &[(INFO, &body)]).status(),
            Some(status)
        );
    }
    assert_eq!(rig.alert().user.as_str(), BOB);
}

#[test]
fn a_location_that_a_strict_parser_would_refuse_is_written_anew() {
    for (more, is_copied) in
        [("<anyExt>as it came</anyExt>", true), ("<u:x>as it came</u:x>", false)]
    {
        let mut rig = Rig::new();
        rig.affiliate(&[DAVE]);
        let parts =
            [(INFO, &*alert_body(OWN, BOB, true)), (LOCATION, &*location(45.0, 45.0, more))];
        rig.ask(COUNTY, "MESSAGE", CONTROLLING, &[], &parts);
        let sent = rig.take().into_iter().find(|sent| sent.position().is_some()).unwrap();
        assert_eq!(
            (sent.text.contains("as it came"), sent.position()),
            (is_copied, Some((45.0, 45.0)))
        );
    }
}
