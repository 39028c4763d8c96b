//! Two real gateways, each the other's peer, over every transport.

use std::fs;

use iwf_adapters::{EventKind, RadioEvent};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

use crate::support::{Gateway, Repeater, iwf};

const DOMAINS: [&str; 2] = ["east.example.org", "west.example.org"];

struct Site {
    gateway: Gateway,
    repeater: Repeater,
    config: String,
}

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// A gateway that has no peer yet, with a certificate for `certified`.
fn site(domain: &str, listen: &str, certified: &str, authority: &CertifiedIssuer<KeyPair>) -> Site {
    let (folder, key, mut repeater) =
        (TempDir::new().unwrap(), KeyPair::generate().unwrap(), Repeater::new());
    let certificate =
        CertificateParams::new([certified.to_owned()]).unwrap().signed_by(&key, authority).unwrap();
    for (name, pem) in [
        ("own.crt", certificate.pem()),
        ("own.key", key.serialize_pem()),
        ("ca.crt", authority.pem()),
    ] {
        fs::write(folder.path().join(name), pem).unwrap();
    }
    let config = format!(
        "[gateway]\ndomain = '{domain}'\norganization = 'Fire of {domain}'\n[http]\nlisten = '127.0.0.1:0'\n\
         [sip]\nlisten = '{listen}:0'\ncertificate = 'own.crt'\nkey = 'own.key'\ntrusted = 'ca.crt'\n\
         [user_defaults]\nallow_alert = true\nallow_cancel_alert = true\n{}",
        repeater.config("site-1")
    );
    let gateway = Gateway::start_in(folder, &config);
    repeater.connect(gateway.link("site-1"));
    Site { gateway, repeater, config }
}

/// Talkgroup 1 is the group of the first domain, and talkgroup 2 that of the second.
fn join(site: &Site, other: &Site, other_domain: &str, (transport, host): (&str, &str)) {
    let port = other.gateway.sip(transport).port();
    let mut config = format!(
        "{}[[peer]]\nname = 'other'\ndomain = '{other_domain}'\naddress = '{transport}:{host}:{port}'\n",
        site.config
    );
    for (talkgroup, domain) in (1..).zip(DOMAINS) {
        config += &format!(
            "[[group]]\nid = 'sip:all@{domain}'\ntalkgroups = [{{ link = 'site-1', id = {talkgroup} }}]\n"
        );
        if domain != other_domain {
            config += &format!("members = ['sip:gateway@{other_domain}']\n");
        }
    }
    site.gateway.reload(&config);
}

fn pair(listen: &str, hop: (&str, &str), certified: [&str; 2]) -> [Site; 2] {
    let authority = authority();
    let [east, west] = [0, 1].map(|n| site(DOMAINS[n], listen, certified[n], &authority));
    join(&east, &west, DOMAINS[1], hop);
    join(&west, &east, DOMAINS[0], hop);
    [east, west]
}

fn carries_alerts_and_cancels_both_ways(listen: &str, hop: (&str, &str)) {
    let [mut east, mut west] = pair(listen, hop, DOMAINS);
    east.gateway.wait_for_log("is affiliated to sip:all@west");
    west.gateway.wait_for_log("is affiliated to sip:all@east");
    let is_text = |event: &RadioEvent| matches!(event.kind, EventKind::Text(_));
    let text = |text: String| EventKind::Text(text);

    // East is the controlling function the first time, and the participating one the second.
    for (unit, talkgroup) in [(101, 1), (102, 2)] {
        east.repeater.alarm(unit, talkgroup);
        east.repeater
            .wait_for_event(|event| matches!(event.kind, EventKind::Acknowledgement { .. }));
        let alarm =
            west.repeater.wait_for_event(|event| matches!(event.kind, EventKind::Emergency { .. }));
        assert_eq!(alarm.talkgroup.unwrap().0, talkgroup);
        let expected = format!("EMERGENCY dmr-{unit}, position unknown (Fire of east.example.org)");
        assert_eq!(west.repeater.wait_for_event(is_text).kind, text(expected));
        // The far repeater hands the alarm back, as real ones do.
        west.repeater.alarm(109_000, talkgroup);

        let cancelled = iwf()
            .args([
                "cancel",
                "--url",
                &east.gateway.wait_for_log("the console is at "),
                &latest_alert(&east.gateway),
            ])
            .output()
            .unwrap();
        assert!(cancelled.status.success(), "{cancelled:?}");
        for site in [&mut west, &mut east] {
            assert_eq!(
                site.repeater.wait_for_event(is_text).kind,
                text(format!("CANCELLED: emergency of dmr-{unit}"))
            );
        }
    }
    for site in [&mut east, &mut west] {
        assert_eq!(site.gateway.log().matches(" raised").count(), 2, "an alert looped");
        assert_eq!(
            site.repeater
                .take_events()
                .iter()
                .filter(|event| event.kind != EventKind::Heard)
                .count(),
            0
        );
    }
}

fn latest_alert(gateway: &Gateway) -> String {
    gateway.log().rsplit_once(" alert=").unwrap().1[..16].to_owned()
}

#[test]
fn over_udp() {
    carries_alerts_and_cancels_both_ways("udp:127.0.0.1", ("udp", "127.0.0.1"));
}

#[test]
fn over_tcp_by_host_name() {
    carries_alerts_and_cancels_both_ways("tcp:127.0.0.1", ("tcp", "localhost"));
}

#[test]
fn over_tls() {
    carries_alerts_and_cancels_both_ways("tls:127.0.0.1", ("tls", "127.0.0.1"));
}

#[test]
#[ignore = "needs IPv6 on loopback"]
fn over_ipv6() {
    carries_alerts_and_cancels_both_ways("udp:[::1]", ("udp", "[::1]"));
}

#[test]
fn a_valid_certificate_for_another_name_does_not_speak_for_the_peer() {
    let [east, west] =
        pair("tls:127.0.0.1", ("tls", "127.0.0.1"), [DOMAINS[0], "north.example.org"]);
    west.gateway.wait_for_log("PUBLISH got 403");
    assert!(east.gateway.wait_for_log("peer other is down").contains("certificate"));
}
