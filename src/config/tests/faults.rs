use proptest::prelude::*;

use super::*;

/// Each text has one fault, at the line that is marked with `#!`.
#[track_caller]
fn assert_one_fault_each(cases: &[(&str, &str)]) {
    for (text, words) in cases {
        let text = text.replace("DMR\n", &link("site", "dmr")).replace("P25\n", &link("p", "p25"));
        let line = text.lines().position(|line| line.contains("#!")).unwrap() + 11;
        assert_messages(&Site::new().faults(&text), &[(&format!("iwf.toml:{line}"), words)]);
    }
}

#[test]
fn wrong_keys_and_values() {
    assert_one_fault_each(&[
        ("alow_alert = true #!", "unknown key `alow_alert`; did you mean `allow_alert`?"),
        ("colour = 1 #!", "remove it, or use one of: id, name"),
        ("allow_alert = 'yes' #!", "true or false"),
        ("session = 'open' #!", "use one of \"prearranged\", \"chat\""),
        ("members = [\n'sip:a@mc.example.org',\n'bob', #!\n]", "\"bob\" is not a URI"),
        ("[timers]\ntng2 = 300 #!", "not a duration"),
        ("[timers]\ntng2 = '99ms' #!", "use \"100ms\" to \"7d\""),
        ("[positions]\nmin_move_m = nan #!", "out of range"),
        ("[calls]\nmedia_ports = '2000-1000' #!", "range of four or more ports"),
        ("[sip]\nlisten = [] #!", "is empty"),
        ("[sip]\nlisten = ['127.0.0.1:5060'] #!", "begin with udp:"),
        ("[http]\ntile_url = 'https://t.example/{z}/{x}.png' #!", "no {y}"),
        ("[[link]]\nname = 'a'\nkind = 'dmrr' #!\nlisten = 1", "did you mean `dmr`?"),
        ("[[link]]\nname = 'a'\nkind = 'mdc'\nunit_id = 0x0123 #!", "prefix such as 0x"),
        ("[[user]] #!\nalias = 'Bob'", "`id` is missing"),
        ("[store] #!\nlease = '2s'", "url_file"),
        ("[store]\nurl = 'mysql://iwf@db/iwf' #!", "not PostgreSQL's"),
        ("[store]\nurl = 'postgres://iwf:p@ss@db/iwf' #!", "%40"),
        ("[store]\nurl = 'postgres:///iwf' #!", "names no host"),
        ("[store]\nurl = 'postgres://db:port/iwf' #!", "bad port"),
        ("[store]\nurl = 'postgres://db/iwf?sslrootcert=ca.crt' #!", "`trusted`"),
        ("[store]\nurl = 'postgres://localhost/iwf'\nname = 'a\"b' #!", "letters, digits"),
    ]);
}

#[test]
fn things_given_twice() {
    let operator = |name| {
        format!("[[operator]]\nrole = 'viewer'\ntoken = '0123456789abcdef'\nname = '{name}'\n")
    };
    let client =
        |name| format!("[[user]]\nid = 'sip:{name}@iwf.example.org'\naddress = 'udp:127.0.0.1:9'");
    assert_one_fault_each(&[
        ("[[group]]\nid = 'sip:own@IWF.example.org' #!", "is also at line 8"),
        ("DMR\n[[link]]\nname = 'site' #!\nkind = 'p25'", "a link named `site` is also at line 12"),
        ("[[peer]]\nname = 'b'\ndomain = 'mc.example.org' #!\naddress = 'tcp:a.example'", "line 5"),
        (
            "[[peer]]\nname = 'b'\ndomain = 'iwf.example.org' #!\naddress = 'tcp:a.example'",
            "own domain",
        ),
        (
            &(operator("a") + &operator("b").replace("def'", "def' #!")),
            "same token is also at line 13",
        ),
        (
            "[sip]\nlisten = ['udp:0.0.0.0:5060']\nDMR\nlisten = '127.0.0.1:5060' #!",
            "UDP port 5060",
        ),
        ("[http]\nlisten = '127.0.0.1:5060' #!", "TCP port 5060"),
        ("DMR\ndevice = 'tty'\nP25\ndevice = 'tty' #!", "the device tty is also at line 15"),
        (&format!("{}\n{} #!", client("a"), client("b")), "a client at udp:127.0.0.1:9"),
        (
            "talkgroups = [{ link = 'site', id = 1 },\n{ link = 'site', id = 1 }] #!\nDMR\n",
            "talkgroup 1",
        ),
        (
            "DMR\nunit_id = 9\n[[user]]\nid = 'sip:a@mc.example.org'\nradio_id = 9 #!",
            "also at line 15",
        ),
    ]);
}

#[test]
fn references_to_nothing() {
    assert_one_fault_each(&[
        ("talkgroups = [{ link = 'sitte', id = 1 }] #!\nDMR\n", "did you mean `site`?"),
        ("talkgroups = [{ link = 'p', id = 65536 }] #!\nP25\n", "use 1 to 65535"),
        (
            "talkgroups = [{ link = 'm', id = 1 }] #!\n[[link]]\nname = 'm'\nkind = 'mdc'",
            "no talkgroups",
        ),
        ("members = ['sip:a@other.example'] #!", "neither in the gateway's domain"),
        (
            "[[group]]\nid = 'sip:a@other.example' #!\nmembers = ['sip:b@other.example']",
            "neither in",
        ),
        ("[[group]]\nid = 'tel:1'\npeer = 'city' #!", "no peer named `city`"),
        ("peer = 'county' #!", "not this peer's"),
        (
            "[[link]]\nname = 'a'\nkind = 'dmr'\ndefault_group = 'sip:x@iwf.example.org' #!",
            "has no group",
        ),
        (
            "[[user]]\nid = 'sip:a@mc.example.org'\nalert_group = 'sip:x@iwf.example.org' #!",
            "has no group",
        ),
        ("DMR\nidentity = 'sip:{unit}@mc.example.org' #!", "outside the gateway's domain"),
        ("DMR\nidentity = 'sip:radio@{domain}' #!", "not a template"),
        ("[provisioning]\nroster = 'none.csv' #!", "cannot read none.csv"),
    ]);
}

#[test]
fn unsafe_or_unreachable_settings() {
    assert_one_fault_each(&[
        ("[http]\nlisten = '0.0.0.0:8080' #!", "add an [[operator]]"),
        ("[[operator]]\nname = 'a'\nrole = 'viewer'\ntoken = 'short' #!", "shorter than 16"),
        ("[sip]\nlisten = ['udp:127.0.0.1', 'tls:127.0.0.1'] #!", "needs certificates"),
        (
            "[[peer]]\nname = 'b'\ndomain = 'b.example'\naddress = 'tls:b.example' #!",
            "needs certificates",
        ),
        ("[[peer]]\nname = 'b'\ndomain = 'b.example'\naddress = 'udp:[::1]' #!", "no UDP socket"),
        (
            "[[peer]]\nname = 'b'\ndomain = 'b.example'\naddress = 'udp:127.0.0.1' #!",
            "gateway itself",
        ),
        ("[[user]]\nid = 'sip:a@mc.example.org'\naddress = 'udp:127.0.0.1:9' #!", "its own domain"),
        (
            "[[user]]\nid = 'sip:a@iwf.example.org'\naddress = 'udp:127.0.0.1:5070' #!",
            "peer `county`",
        ),
    ]);
}

#[test]
fn one_slip_is_one_fault_however_much_depends_on_it() {
    let sound = format!(
        "{BASE}members = ['sip:bob@mc.example.org']\ntalkgroups = [{{ link = 'site', id = 1 }}]\n{}\
         [[group]]\nid = 'sip:fire@mc.example.org'\n[http]\nlisten = '0.0.0.0:80'\n\
         [[operator]]\nname = 'a'\nrole = 'viewer'\ntoken = '0123456789abcdef'",
        link("site", "dmr")
    );
    let site = Site::new();
    assert!(site.read(&sound).is_ok());
    for (right, wrong) in [
        ("[gateway]", "[gatway]"),
        ("domain = \"iwf", "domian = \"iwf"),
        ("\"iwf.example.org\"", "\"sip:iwf.example.org\""),
        ("[[peer]]", "[[peers]]"),
        ("domain = \"mc", "Domain = \"mc"),
        ("\"county\"", "true"),
        ("address =", "adress ="),
        ("[[link]]", "[[links]]"),
        ("name = \"site\"", "nmae = \"site\""),
        ("kind = \"dmr\"", "kind = \"nxdn\""),
        ("id = \"sip:own", "id = \"own"),
        ("[[operator]]", "[[operators]]"),
        ("token =", "tokn ="),
        ("1 }]", "1 }"),
        ("[[link]]", "[[link]"),
        ("\"county\"", "\"county"),
    ] {
        let faults = site.read(&sound.replacen(right, wrong, 1)).unwrap_err();
        assert_eq!(faults.len(), 1, "{wrong}: {faults:#?}");
    }
}

#[test]
fn all_faults_come_in_one_run_in_file_order() {
    let faults = Site::new().with("a.csv", "id\n0\n").faults(
        "[timers]\ntng2 = 'soon'\n[provisioning]\nroster = 'a.csv'\ntechnology = 'dmr'\n\
         [http]\nlisen = 1\n[sip]\nadvertise = 'a b'",
    );
    let places = ["iwf.toml:12", "iwf.toml:17", "iwf.toml:19", "a.csv:2"];
    assert_messages(&faults, &places.map(|place| (place, "; ")));
}

#[test]
fn syntax_errors_name_their_cause() {
    let faults = Site::new()
        .faults("name = “Fire”\n[[user]]\nid = sip:bob@mc.example.org\nalias = \"C:\\data\"");
    let expected = [
        ("iwf.toml:11", "straight quotes"),
        ("iwf.toml:13", "double quotes"),
        ("iwf.toml:14", "paths"),
    ];
    assert_messages(&faults, &expected);
}

#[test]
fn no_fault_shows_a_secret() {
    for line in [
        "token = 'hunter2'",
        "token = hunter2hunter2hunter2",
        "token = ['hunter2hunter2hunter2']",
        "token = 'hunter2hunter2hunter2\u{E9}'",
        "token_file = 'hunter2'",
        "token_env = 'hunter2'",
        "tokn = 'hunter2'",
        "token = 'hunter2hunter2hunter2'\ntoken_env = 'hunter2'",
        "token = '0123456789abcdef'\n[[webhook]]\nurl = 'ftp://a:hunter2@b'\nsecret = 's'",
    ] {
        let faults =
            Site::new().faults(&format!("[[operator]]\nname = 'a'\nrole = 'viewer'\n{line}"));
        assert!(faults.len() == 1 && !faults[0].contains("hunter2"), "{faults:?}");
    }
}

proptest! {
    #[test]
    fn a_damaged_file_loads_or_names_a_fault(start in 0..400_usize, length in 0..30_usize, new in "\\PC{0,4}") {
        let text = format!("{BASE}talkgroups = [{{ link = 'é', id = 1 }}]\n{}[timers]\ntng2 = '5m'", link("é", "dmr"));
        let damaged: String = text.chars().take(start).chain(new.chars()).chain(text.chars().skip(start + length)).collect();
        if let Err(faults) = Site::new().read(&damaged) {
            prop_assert!(!faults.is_empty() && faults.iter().all(|fault| fault.starts_with("iwf.toml:")));
        }
    }
}
