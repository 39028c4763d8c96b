//! The names and the configuration that the tests start from.

pub const FIRE: &str = "sip:fire@mc.example.org";
pub const OWN: &str = "sip:tg-42@iwf.example.org";
pub const RADIO: &str = "sip:dmr-100101@iwf.example.org";
pub const GATEWAY: &str = "sip:gateway@iwf.example.org";
pub const CONSOLE: &str = "sip:console@iwf.example.org";
pub const BOB: &str = "sip:bob@mc.example.org";
pub const CAROL: &str = "sip:carol@mc.example.org";
/// A member behind the second peer.
pub const DAVE: &str = "sip:dave@city.example.org";

pub const COUNTY: &str = "192.0.2.1:5060";
pub const CITY: &str = "192.0.2.2:5060";
pub const DESK: &str = "192.0.2.1:5080";
pub const PARTICIPATING: &str = "sip:participating@iwf.example.org";
pub const CONTROLLING: &str = "sip:controlling@iwf.example.org";
pub const LOCATION: &str = "application/vnd.3gpp.mcptt-location-info+xml";
pub const PIDF: &str = "application/pidf+xml";
pub const FOR_EVER: &str = "Expires: 4294967295";

/// A test adds keys at a marker such as `#county`.
const CONFIG: &str = r#"
[gateway]
domain = "iwf.example.org"
organization = "County Fire"
[user_defaults]
allow_alert = true
#defaults
[[peer]]
name = "county"
domain = "mc.example.org"
address = "udp:192.0.2.1:5060"
#county
[[peer]]
name = "city"
domain = "city.example.org"
address = "udp:192.0.2.2:5060"
[[link]]
name = "site-1"
kind = "dmr-homebrew"
role = "direct"
listen = "127.0.0.1:62031"
remote = "127.0.0.1:62032"
unit_id = 109000
#site-1
[[link]]
name = "site-2"
kind = "dmr-homebrew"
role = "direct"
listen = "127.0.0.1:62033"
remote = "127.0.0.1:62034"
unit_id = 109001
[[group]]
id = "sip:fire@mc.example.org"
talkgroups = [{ link = "site-1", id = 9001 }, { link = "site-2", id = 9001 }]
[[group]]
id = "sip:ems@mc.example.org"
talkgroups = [{ link = "site-1", id = 9002 }]
[[group]]
id = "sip:tg-42@iwf.example.org"
talkgroups = [{ link = "site-1", id = 42 }]
members = ["sip:bob@mc.example.org", "sip:carol@mc.example.org", "sip:dave@city.example.org", "sip:console@iwf.example.org"]
#own
[[user]]
id = "sip:bob@mc.example.org"
organization = "County EMS"
#bob
[[user]]
id = "sip:console@iwf.example.org"
address = "udp:192.0.2.1:5080"
#console
#end
"#;

pub fn config(changes: &[(&str, &str)]) -> String {
    changes.iter().fold(CONFIG.to_owned(), |text, (old, new)| {
        assert!(text.contains(old), "{old}");
        let marker = if old.starts_with('#') { format!("\n{old}") } else { String::new() };
        text.replacen(old, &format!("{new}{marker}"), 1)
    })
}
