use std::fmt::Display;

use super::{corpus, read, rows};
use crate::mcptt::sdp::Description;
use crate::mcptt::{Bodies, Info, Pidf, filter, location};
use crate::sip::{Part, Request, Response};

/// Each file's name, and then what it says. Without a second line, it has no body.
const EXAMPLES: &str = "
01-alert-to-controlling.sip
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org alert=true
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001 at=38.8977,-77.0365
02-cancel-to-controlling.sip
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org alert=false
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001
03-notification-to-member.sip
  to=sip:bob@mc.example.org from=sip:radio-1001@iwf.example.org group=sip:tg-42@iwf.example.org
  alert=true org=County Fire at=38.8977,-77.0365
04-receipt.sip info-alert-receipt.xml
  to=sip:bob@mc.example.org alert=true client=urn:uuid:8a1d6c52-0e4b-4f7a-b3c9-00000000b0b0
  alert-received=true
05-alert-refused.sip info-403-alert-refused.xml
  alert=false
06-publish-per-group.sip
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org entity=sip:fire@mc.example.org
  tuple=sip:radio-1001@iwf.example.org client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001
  p-id=pid-7c1e04b2
07-subscribe-per-group.sip
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org
  selects=sip:radio-1001@iwf.example.org
08-emergency-invite.sip
  session=Prearranged to=sip:bob@mc.example.org from=sip:radio-1001@iwf.example.org
  group=sip:tg-42@iwf.example.org emergency=true alert=true org=County Fire at=38.8977,-77.0365
  speech=192.0.2.10:20000 format=96 floor=192.0.2.10:20002 priority=5 ssrc=305419896
09-emergency-cancel-reinvite.sip
  session=Prearranged to=sip:bob@mc.example.org group=sip:tg-42@iwf.example.org emergency=false
  speech=192.0.2.10:20000 format=96 floor=192.0.2.10:20002 priority=5 ssrc=305419896
filter-one-user.xml
  selects=sip:radio-1001@iwf.example.org
info-403-cancel-refused.xml
  emergency=true alert=true
info-affiliation-per-group.xml
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org
info-affiliation-per-user.xml
  to=sip:bob@mc.example.org
info-alert-area-entered.xml
  to=sip:bob@mc.example.org alert-area=true
info-alert-notification.xml
  to=sip:bob@mc.example.org from=sip:radio-1001@iwf.example.org group=sip:tg-42@iwf.example.org
  alert=true org=County Fire
info-alert.xml
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org alert=true
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001
info-cancel-notification.xml
  to=sip:bob@mc.example.org from=sip:dispatch@mc.example.org group=sip:tg-42@iwf.example.org
  emergency=false alert=false originated-by=sip:radio-1001@iwf.example.org
info-cancel-own.xml
  to=sip:fire@mc.example.org from=sip:radio-1001@iwf.example.org alert=false
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001
info-cancel-receipt.xml
  to=sip:dispatch@mc.example.org emergency=false alert=false
  client=urn:uuid:c47e9b10-2d35-4a68-8f01-0000000d15b0 alert-received=true
info-cancel-third-party-with-emergency.xml
  to=sip:tg-42@iwf.example.org from=sip:dispatch@mc.example.org emergency=false alert=false
  originated-by=sip:radio-1001@iwf.example.org client=urn:uuid:c47e9b10-2d35-4a68-8f01-0000000d15b0
info-emergency-cancel-no-call.xml
  to=sip:tg-42@iwf.example.org from=sip:dispatch@mc.example.org emergency=false
  client=urn:uuid:c47e9b10-2d35-4a68-8f01-0000000d15b0
info-emergency-cancel-receipt.xml
  to=sip:dispatch@mc.example.org emergency=false
  client=urn:uuid:c47e9b10-2d35-4a68-8f01-0000000d15b0 emergency-received=true
info-emergency-cancel-reinvite.xml
  session=Prearranged to=sip:bob@mc.example.org group=sip:tg-42@iwf.example.org emergency=false
info-emergency-invite-to-member.xml
  session=Prearranged to=sip:bob@mc.example.org from=sip:radio-1001@iwf.example.org
  group=sip:tg-42@iwf.example.org emergency=true alert=true org=County Fire
info-group-area-entered.xml
  to=sip:bob@mc.example.org associated-group=sip:tg-42@iwf.example.org group-area=true
info-tng2-expiry-notification.xml
  to=sip:bob@mc.example.org group=sip:tg-42@iwf.example.org emergency=false
location-emergency.xml
  at=38.8977,-77.0365
location-no-fix.xml
location-periodic.xml
  at=38.8977,-77.0365 measured=2026-01-15T10:20:30Z
pidf-group-deaffiliate.xml
  entity=sip:fire@mc.example.org tuple=sip:radio-1001@iwf.example.org p-id=pid-90d3aa17
pidf-group-notify.xml
  entity=sip:fire@mc.example.org tuple=sip:radio-1001@iwf.example.org
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001 expires=2162-02-21T16:48:45Z
  p-id=pid-7c1e04b2
pidf-group-publish.xml
  entity=sip:fire@mc.example.org tuple=sip:radio-1001@iwf.example.org
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001 p-id=pid-7c1e04b2
pidf-user-notify.xml
  entity=sip:bob@mc.example.org tuple=urn:uuid:8a1d6c52-0e4b-4f7a-b3c9-00000000b0b0
  group=sip:tg-42@iwf.example.org status=Affiliated p-id=pid-51f0c6e9
pidf-user-publish.xml
  entity=sip:bob@mc.example.org tuple=urn:uuid:8a1d6c52-0e4b-4f7a-b3c9-00000000b0b0
  group=sip:tg-42@iwf.example.org p-id=pid-51f0c6e9
";

const CIMS: &str = "
alert-all-bare.xml
  to=tel:g005 from=tel:+82500000013 alert=true client=urn:uuid:1
cancel-prefixed.xml
  to=sip:g005@ptt.d emergency=false alert=false originated-by=tel:+8250&1
invite-from-handset.xml
  session=Prearranged to=tel:g006
";

const ELLA: &str = "
group-notify.xml
  entity=sip:group1@mcptt.example.com tuple=sip:alice@mcptt.example.com
  client=urn:uuid:00000000-0000-1000-8000-0123456789ab expires=2026-10-21T08:00:00Z
  p-id=6ba7b810-9dad-11d1-80b4-00c04fd430c8
group-publish.xml
  entity=sip:group1@mcptt.example.com tuple=sip:alice@mcptt.example.com
  client=urn:uuid:00000000-0000-1000-8000-0123456789ab
  client=urn:uuid:00000000-0000-1000-8000-0123456789cd p-id=6ba7b810-9dad-11d1-80b4-00c04fd430c8
";

const OPENMCX: &str = "
alert-area.xml
  to=sip:alice.mcptt@mcx.test alert-area=true
cancel-third-party.xml
  to=sip:operations@mcx.test alert=false originated-by=sip:bob.mcptt@mcx.test client=urn:uuid:1
receipt.xml
  to=sip:alice.mcptt@mcx.test from=sip:alice.mcptt@mcx.test group=sip:operations@mcx.test
  alert=true alert-received=true
";

const SIPP: &str = "
invite-template.txt
  session=Other speech=127.0.0.1:6000 floor=127.0.0.1:1234 priority=7 implicit-request=true
  unsupported=true
";

const VECTORCORE: &str = "
01- 02- 03- 04- 06- 07- 08- 10- 14- 15- 17-
05-
  entity=sip:bob@mcx.test tuple=sip:bob@mcx.test group=sip:fire@mcx.test status=Affiliated
  expires=2026-12-20T07:21:32Z p-id=sip:bob@mcx.test-1797747692
09-
  to=sip:bob@mcx.test from=sip:alice@mcx.test group=sip:fire@mcx.test alert=true
11-
  to=sip:alice@mcx.test group=sip:fire@mcx.test alert=true
  client=urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001 alert-received=true
12-
  to=sip:carol@mcx.test from=sip:alice@mcx.test group=sip:fire@mcx.test alert=false
13-
  to=sip:bob@mcx.test from=sip:alice@mcx.test group=sip:fire@mcx.test alert=false
16-
  alert=false
18-
  session=Prearranged to=sip:fire@mcx.test from=sip:alice@mcx.test group=sip:fire@mcx.test
  speech=127.0.0.1:28400 format=96 floor=127.0.0.1:28402
19-
  speech=127.0.0.1:28400 format=96 floor=127.0.0.1:28402 priority=0
";

/// Provisioning documents and tables, which have tests of their own.
fn is_a_message(name: &str) -> bool {
    let documents = ["group-document.xml", "user-profile.xml", "service-config.xml"];
    !documents.contains(&name) && !name.ends_with(".md") && !name.ends_with(".tsv")
}

fn expected(table: &str, name: &str) -> String {
    let names_it = |line: &&str| line.split(' ').any(|n| !n.is_empty() && name.starts_with(n));
    let mut lines = table.lines().skip_while(|line| line.starts_with(' ') || !names_it(line));
    assert!(lines.next().is_some(), "nothing is expected of {name}");
    let values = lines.take_while(|line| line.starts_with(' '));
    values.map(str::trim).collect::<Vec<_>>().join(" ")
}

fn parts(name: &str, bytes: Vec<u8>) -> Vec<Part> {
    let text = String::from_utf8(bytes).unwrap();
    if name.ends_with(".xml") {
        let roots = [
            ("mcpttinfo", "application/vnd.3gpp.mcptt-info+xml"),
            ("<location-info", "application/vnd.3gpp.mcptt-location-info+xml"),
            ("<filter-set", "application/simple-filter+xml"),
            ("<presence", "application/pidf+xml"),
        ];
        let (_, content_type) = roots.iter().find(|(root, _)| text.contains(root)).unwrap();
        return vec![Part::new(*content_type, text)];
    }
    let text = if name.ends_with(".txt") { filled_in(&text) } else { text };
    let request = || Request::parse(&text).unwrap().parts();
    Response::parse(&text).map_or_else(request, |response| response.parts()).unwrap()
}

/// What SIPp would send for a template.
fn filled_in(template: &str) -> String {
    let mut text = template.replace("\r\n", "\n").replace('\n', "\r\n");
    for (keys, value) in [
        ("remote_ip local_ip media_ip", "127.0.0.1"),
        ("remote_port local_port media_port", "6000"),
        ("transport", "UDP"),
        ("branch service call_number call_id cseq", "1"),
    ] {
        text = keys.split(' ').fold(text, |text, key| text.replace(&format!("[{key}]"), value));
    }
    let length = text.split_once("\r\n\r\n").unwrap().1.len();
    text.replace("[len]", &length.to_string())
}

#[derive(Default)]
struct Summary(Vec<String>);

impl Summary {
    fn of(bodies: Bodies) -> String {
        let mut summary = Self::default();
        summary.info(bodies.info.unwrap_or_default());
        if let Some(bytes) = bodies.location {
            let report = location::parse_report(&bytes).unwrap();
            summary.add("at", report.position.map(|at| format!("{:.4},{:.4}", at.lat(), at.lon())));
            summary.add("measured", report.measured_at);
        }
        if let Some(bytes) = bodies.pidf {
            summary.pidf(Pidf::parse(&bytes).unwrap());
        }
        summary.add("selects", bodies.filter.and_then(|bytes| filter::selected_user(&bytes)));
        if let Some(bytes) = bodies.sdp {
            summary.sdp(Description::parse(&bytes).unwrap());
        }
        summary.add("unsupported", bodies.unsupported.then_some(true));
        summary.0.join(" ")
    }

    fn add(&mut self, name: &str, value: Option<impl Display>) {
        self.0.extend(value.map(|value| format!("{name}={value}")));
    }

    fn info(&mut self, info: Info) {
        self.add("session", info.session_type.map(|kind| format!("{kind:?}")));
        self.add("to", info.request_uri);
        self.add("from", info.calling_user);
        self.add("group", info.calling_group);
        self.add("emergency", info.emergency);
        self.add("alert", info.alert);
        self.add("imminent-peril", info.imminent_peril);
        self.add("org", info.organization);
        self.add("associated-group", info.associated_group);
        self.add("originated-by", info.originated_by);
        self.add("client", info.client);
        self.add("alert-received", info.alert_received);
        self.add("emergency-received", info.emergency_received);
        self.add("alert-area", info.alert_area);
        self.add("group-area", info.group_area);
    }

    fn pidf(&mut self, pidf: Pidf) {
        self.add("entity", Some(pidf.entity));
        for tuple in pidf.tuples {
            self.add("tuple", Some(tuple.id));
            for affiliation in tuple.affiliations {
                self.add("client", affiliation.client);
                self.add("group", affiliation.group);
                self.add("status", affiliation.status.map(|status| format!("{status:?}")));
                self.add("expires", affiliation.expires);
            }
        }
        self.add("p-id", pidf.p_id);
    }

    fn sdp(&mut self, description: Description) {
        self.add("speech", Some(description.speech));
        self.add("format", description.formats.first().map(|format| format.payload_type));
        if let Some(floor) = description.floor {
            self.add("floor", Some(floor.address));
            self.add("priority", floor.priority);
            self.add("ssrc", floor.ssrc);
            self.add("implicit-request", floor.implicit_request.then_some(true));
        }
    }
}

#[test]
#[ignore = "needs the reference messages in IWF_CORPUS"]
fn every_example_and_every_dialect_is_read() {
    for (folder, table, count) in [
        ("examples", EXAMPLES, 36),
        ("thirdparty/cims", CIMS, 3),
        ("thirdparty/ella", ELLA, 2),
        ("thirdparty/openmcx", OPENMCX, 3),
        ("thirdparty/sipp", SIPP, 1),
        ("thirdparty/vectorcore", VECTORCORE, 19),
    ] {
        let files = std::fs::read_dir(corpus(folder)).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        let names: Vec<_> = names.filter(|name| is_a_message(name)).collect();
        assert_eq!(names.len(), count, "{folder}");
        for name in names {
            let bodies = Bodies::read(parts(&name, read(&format!("{folder}/{name}"))));
            assert_eq!(Summary::of(bodies.unwrap()), expected(table, &name), "{folder}/{name}");
        }
    }
}

#[test]
#[ignore = "needs the reference coordinates in IWF_CORPUS"]
fn every_reference_coordinate_is_coded() {
    let rows = rows("examples/coordinates.tsv");
    assert!(rows.len() > 1);
    for row in &rows[1..] {
        let (lat, lon): (f64, f64) = (row[0].parse().unwrap(), row[1].parse().unwrap());
        let codes = (row[2].parse().unwrap(), row[3].parse().unwrap());
        assert_eq!((location::encode_latitude(lat), location::encode_longitude(lon)), codes);
        assert!((location::decode_latitude(codes.0).unwrap() - lat).abs() < 1.1e-5, "{row:?}");
        assert!((location::decode_longitude(codes.1).unwrap() - lon).abs() < 2.2e-5, "{row:?}");
    }
}
