//! Alerts with SIPp as the MCPTT system, directly and through Kamailio.

use std::net::{SocketAddr, SocketAddrV4};

use iwf_adapters::EventKind;

use crate::support::{BASE, GROUPS, Gateway, Outside, Repeater, own_address, wait_for};

fn gateway(transport: &str, peer: SocketAddrV4) -> (Gateway, Repeater) {
    let peer = format!(
        "[[peer]]\nname = 'county'\ndomain = 'mc.example.org'\naddress = '{transport}:{peer}'\nsources = ['127.0.0.0/8']\n"
    );
    let mut repeater = Repeater::new();
    let users = "[[user]]\nid = 'sip:carol@mc.example.org'\nallow_alert = false\nallow_cancel_alert = false";
    let gateway =
        Gateway::start(&[BASE, &peer, &repeater.config("site-1"), GROUPS, users].concat());
    repeater.connect(gateway.link("site-1"));
    (gateway, repeater)
}

/// Waits until the server has logged `count` MESSAGEs, and gives them without the usual domains.
fn messages(server: &Outside, count: usize) -> Vec<String> {
    wait_for("MESSAGEs at SIPp", || {
        let seen = server
            .seen()
            .replace("sip:", "")
            .replace("@mc.example.org", "")
            .replace("@iwf.example.org", "");
        Some(seen.lines().map(str::to_owned).collect::<Vec<_>>())
            .filter(|lines| lines.len() >= count)
    })
}

fn accepts_a_radios_alert(server: &Outside, repeater: &mut Repeater) {
    repeater.alarm(100_101, 9001);
    repeater.wait_for_event(|event| matches!(event.kind, EventKind::Acknowledgement { .. }));
    assert_eq!(messages(server, 1), ["to=fire user=dmr-100101 alert=true receipt="]);
}

fn drives_alert_refusal_late_alert_and_cancel(
    server: &Outside,
    transport: &str,
    entry: SocketAddr,
) {
    let play = |scenario: &str, user: &str, alert: &str| {
        let keys = [
            "-m",
            "1",
            "-key",
            "user",
            &format!("sip:{user}@mc.example.org"),
            "-key",
            "alert",
            alert,
        ];
        Outside::sipp(scenario, transport, own_address(), Some(entry), &keys)
            .finish()
            .trim()
            .to_owned()
    };
    assert_eq!(play("sipp/alert.xml", "carol", "true"), "403 warning=100 alert=false");
    assert_eq!(play("sipp/alert.xml", "eve", "true"), "403 warning=120 alert=");
    assert_eq!(play("sipp/alert.xml", "bob", "true"), "200");
    assert_eq!(messages(server, 2)[1..], ["to=bob user= alert=true receipt=true"]);
    assert_eq!(play("sipp/publish.xml", "carol", ""), "200");
    assert_eq!(messages(server, 3)[2..], ["to=carol user=bob alert=true receipt="]);
    assert_eq!(play("sipp/alert.xml", "carol", "false"), "403 warning=100 alert=true");
    assert_eq!(play("sipp/alert.xml", "bob", "false"), "200");
    let expected =
        ["to=bob user= alert=false receipt=true", "to=carol user=bob alert=false receipt="];
    assert_eq!(messages(server, 5)[3..], expected);
}

#[test]
#[ignore = "needs SIPp"]
fn sipp_accepts_and_drives_alerts_over_udp_and_tcp() {
    for transport in ["udp", "tcp"] {
        let at = own_address();
        let server = Outside::sipp("sipp/server.xml", transport, at, None, &[]);
        let (gateway, mut repeater) = gateway(transport, at);
        accepts_a_radios_alert(&server, &mut repeater);
        drives_alert_refusal_late_alert_and_cancel(&server, transport, gateway.sip(transport));
    }
}

#[test]
#[ignore = "needs SIPp and Kamailio"]
fn the_same_holds_through_kamailio() {
    let (proxy, at) = (own_address(), own_address());
    let server = Outside::sipp("sipp/server.xml", "udp", at, None, &[]);
    let (gateway, mut repeater) = gateway("udp", proxy);
    let _kamailio = Outside::kamailio(proxy, gateway.sip("udp"), at);
    // An alert from before the gateway has found the proxy would rightly be sent to it twice.
    gateway.wait_for_log("peer county answers");
    accepts_a_radios_alert(&server, &mut repeater);
    drives_alert_refusal_late_alert_and_cancel(&server, "udp", proxy.into());
}
