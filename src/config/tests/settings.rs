use std::time::Duration;

use iwf_adapters::{Talkgroup, UnitNumber};

use super::*;
use crate::config::{Acknowledge, AffiliationModel, AirGroup, Confirmation, Role, Timers};
use crate::mcptt::Booleans;

#[test]
fn a_domain_is_all_that_is_needed() {
    let site = Site::new();
    let (config, notes) = site.read("[gateway]\ndomain = \"IWF.Example.org\"").unwrap();
    assert_messages(&notes, &[]);
    assert_eq!(config.gateway.id.as_str(), "sip:gateway@iwf.example.org");
    assert_eq!(config.gateway.data_dir, site.0.path().join("data"));
    assert_eq!(texts(&config.sip.listen), ["udp:127.0.0.1:5060", "tcp:127.0.0.1:5060"]);
    assert_eq!(config.sip.participating_psi.as_str(), "sip:participating@iwf.example.org");
    assert_eq!(config.sip.controlling_psi.as_str(), "sip:controlling@iwf.example.org");
    assert_eq!((config.http, config.timers), (None, Timers::default()));
    let defaults = config.directory.user_defaults;
    assert_eq!((defaults.alert, defaults.location_report), (None, Some(true)));
}

#[test]
fn a_peer_has_defaults_and_can_change_them() {
    let config = Site::new().config(
        r#"[[peer]]
        name = "city"
        domain = "city.example.org"
        domains = ["Police.example.org"]
        address = ["tcp:127.0.0.1:5071", "udp:127.0.0.1:5071"]
        sources = ["192.0.2.0/28", "2001:db8::1"]
        confirmation = "2xx"
        booleans = "Bare"
        affiliation = "per-radio""#,
    );
    let [county, city] = &config.peers[..] else { panic!() };
    assert_eq!(county.controlling_psi.as_str(), "sip:controlling@mc.example.org");
    assert_eq!(county.participating_psi.as_str(), "sip:terminating@mc.example.org");
    assert_eq!((county.confirmation, county.booleans), (Confirmation::Receipt, Booleans::Wrapped));
    assert_eq!((city.confirmation, city.booleans), (Confirmation::Response, Booleans::Bare));
    assert_eq!(city.affiliation, AffiliationModel::PerRadio);
    assert_eq!(texts(&city.addresses), ["tcp:127.0.0.1:5071", "udp:127.0.0.1:5071"]);
    assert_eq!(texts(&city.sources), ["192.0.2.0/28", "2001:db8::1/128"]);
    assert_eq!(config.peer_of(&"sip:a@police.example.org".parse().unwrap()), Some(city));
}

#[test]
fn a_tls_peer_must_show_its_domain_unless_told_otherwise() {
    let pem = |label| format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n");
    let site = Site::new().with("a.crt", pem("CERTIFICATE")).with("a.key", pem("PRIVATE KEY"));
    let more = "[sip]\ncertificate = 'a.crt'\nkey = 'a.key'\ntrusted = 'a.crt'\n\
        [[peer]]\nname = 'city'\ndomain = 'city.example.org'\naddress = 'tls:127.0.0.1'\n";
    for (line, name) in
        [("", "city.example.org"), ("certificate_name = 'edge.example'", "edge.example")]
    {
        let config = site.config(&format!("{more}{line}"));
        assert_eq!(config.peers[0].certificate_name, None);
        assert_eq!(config.peers[1].certificate_name.as_deref(), Some(name));
        assert_eq!(config.peers[1].addresses[0].server_name(), name);
    }
    let swapped = site.faults(&more.replace("key = 'a.key'", "key = 'a.crt'"));
    assert_messages(&swapped, &[("iwf.toml:13", "a.crt holds no private key")]);
}

#[test]
fn timers_positions_and_calls_go_by_field_name() {
    let config = Site::new().config(
        "[timers]\ntng2 = '100ms'\nfloor_talk = '2m'\n[positions]\nmin_move_m = 5\n\
         area_margin_m = 7.5\n[calls]\nmedia_ports = '30000-30099'\nnormal_priority = 'mcpttq.1'",
    );
    let (tng2, floor_talk) = (Duration::from_millis(100), Duration::from_mins(2));
    assert_eq!(config.timers, Timers { tng2, floor_talk, ..Timers::default() });
    assert_eq!((config.positions.min_move_m, config.positions.area_margin_m), (5.0, 7.5));
    assert_eq!(config.calls.media_ports, 30_000..=30_099);
    assert_eq!(config.calls.normal_priority, "mcpttq.1");
}

#[test]
fn a_secret_comes_from_the_file_a_file_or_the_environment() {
    let config = Site::new().with("token", "\u{FEFF}from a file, sixteen or more\r\n").config(
        "[http]\nlisten = '0.0.0.0:8080'\n\
         [[operator]]\nname = 'a'\nrole = 'viewer'\ntoken = 'at least sixteen characters'\n\
         [[operator]]\nname = 'b'\nrole = 'dispatcher'\ntoken_file = 'token'\n\
         [[webhook]]\nurl = 'http://127.0.0.1:1/'\nsecret_env = 'CARGO_PKG_NAME'",
    );
    let operators: Vec<_> = config.operators.iter().map(|it| (it.role, &*it.token.0)).collect();
    let from_file = (Role::Dispatcher, "from a file, sixteen or more");
    assert_eq!(operators, [(Role::Viewer, "at least sixteen characters"), from_file]);
    assert_eq!(config.webhooks[0].secret.0, "iwf");
    assert!(!format!("{config:?}").contains("sixteen"));
}

#[test]
fn talkgroups_map_both_ways_and_a_peers_default_group_is_implied() {
    let config = Site::new().config(&format!(
        "{}[[link]]\nname = 'vhf'\nkind = 'mdc'\ndefault_group = 'sip:ems@mc.example.org'\n\
         acknowledge = 'never'\n\
         [[group]]\nid = 'sip:fire@mc.example.org'\ntalkgroups = [{{ link = 'site', id = 9001 }}]",
        link("site", "dmr")
    ));
    let air = |link: &str, talkgroup| [AirGroup { link: link.parse().unwrap(), talkgroup }];
    let (fire, ems) =
        (group(&config, "sip:fire@mc.example.org"), group(&config, "sip:ems@mc.example.org"));
    assert_eq!(fire.talkgroups, air("site", Some(Talkgroup(9001))));
    assert_eq!(config.group_on(&"site".parse().unwrap(), Talkgroup(9001)), Some(&fire.id));
    assert_eq!(ems.talkgroups, air("vhf", None));
    assert_eq!(texts(&ems.owner), ["county"]);
    assert_eq!(group(&config, "sip:own@iwf.example.org").talkgroups, []);
    assert_eq!(config.links[1].acknowledge, Acknowledge::Never);
}

#[test]
fn ids_without_a_domain_name_their_peer() {
    let config = Site::new().config(
        "members = ['tel:+15550100']\naffiliated = ['sip:bob@mc.example.org']\n\
         [[user]]\nid = 'tel:+15550100'\npeer = 'county'\n[[group]]\nid = 'tel:+15550199'\npeer = 'county'",
    );
    let own = group(&config, "sip:own@iwf.example.org");
    assert_eq!(texts(&own.members), ["sip:bob@mc.example.org", "tel:+15550100"]);
    assert_eq!(texts(&own.always_affiliated), ["sip:bob@mc.example.org"]);
    assert_eq!(config.peer_of(&"tel:+15550100".parse().unwrap()), config.peers.first());
    assert_eq!(config.owner_of(&"tel:+15550199".parse().unwrap()), config.peers.first());
}

#[test]
fn a_radio_id_is_reserved_on_each_link_that_can_send_under_it() {
    let config = Site::new().config(&format!(
        "{}unit_id = 900\n{}unit_id = 901\n{}unit_id = 'F000'\n{}\
         [[user]]\nid = 'sip:bob@mc.example.org'\nradio_id = 109001\n\
         radio_ids = [{{ link = 'p', id = 77 }}]",
        link("d", "dmr"),
        link("p", "p25"),
        link("m", "mdc"),
        link("t", "tetra"),
    ));
    let bob = "sip:bob@mc.example.org".parse().unwrap();
    let on_air: Vec<_> = config.links.iter().map(|link| config.air_id(link, &bob)).collect();
    assert_eq!(on_air, [109_001, 77, 0xF000, 0].map(UnitNumber));
    let reserved = config.directory.reserved_units.iter();
    let mut reserved = texts(reserved.map(|unit| format!("{}-{unit}", unit.technology)));
    reserved.sort();
    assert_eq!(reserved, ["dmr-109001", "dmr-900", "mdc-F000", "p25-77", "p25-901"]);
}

#[test]
fn a_links_fingerprint_follows_only_what_the_open_link_uses() {
    let fingerprint = |password: &str, more: &str| {
        let text = format!("{}password_file = 'password'\n{more}", link("site", "dmr"));
        Site::new().with("password", password).config(&text).links[0].fingerprint
    };
    let first = fingerprint("one", "");
    assert_eq!(first, fingerprint("one", "acknowledge = 'stored' # and a comment"));
    assert_ne!(first, fingerprint("two", ""));
    assert_ne!(first, fingerprint("one", "unit_id = 1"));
    assert_ne!(first, fingerprint("one", "record = 'traces'"));
}

#[test]
fn what_is_legal_but_probably_not_meant_is_a_note() {
    let notes = Site::new().notes(
        "members = ['sip:bob@mc.example.org', 'sip:carol@mc.example.org', 'sip:dmr-1@iwf.example.org']\n\
         [[link]]\nname = 'site'\nkind = 'dmr'\n\
         [[user]]\nid = 'sip:carol@mc.example.org'\nallow_alert = true\n\
         [[user]]\nid = 'sip:dave@mc.exmaple.org'",
    );
    assert_messages(
        &notes,
        &[
            ("iwf.toml:11", "sip:bob@mc.example.org may not raise an alert"),
            ("iwf.toml:12", "no emergency on the link `site` has a group"),
            ("iwf.toml:19", "neither in the gateway's domain nor in a peer's"),
        ],
    );
}

#[test]
fn the_store_has_tls_only_if_asked_and_never_shows_its_password() {
    use tokio_postgres::config::SslMode::{Disable, Require};

    let read = |url: &str| {
        let text = format!("gateway.domain = 'IWF.example.org'\nstore.url = '{url}'");
        crate::config::parse(&text, std::path::Path::new("iwf.toml")).map(|it| it.store.unwrap())
    };
    for (options, mode) in
        [("", Disable), ("?sslmode=require", Require), ("?sslmode=verify-ca", Require)]
    {
        let store = read(&format!("postgresql://iwf:hunter2@db/iwf{options}")).unwrap();
        assert_eq!((store.connection.get_ssl_mode(), &store.name[..]), (mode, "iwf.example.org"));
        assert!(!format!("{store:?}").contains("hunter"));
    }
    for url in ["postgres://iwf:x@hunter2@db", "postgres://db?hunter2=x", "password=hunter2"] {
        assert!(!read(url).unwrap_err().to_string().contains("hunter"), "{url}");
    }
}
