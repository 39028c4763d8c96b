//! Bodies that the peers send, and the gateway's messages in a few words.

use super::*;

/// A pidf body with one tuple, which has an affiliation for each line of `attributes`.
pub fn presence(entity: &str, tuple: &str, attributes: &str) -> String {
    let affiliations: String =
        attributes.lines().map(|line| format!("<m:affiliation {line}/>")).collect();
    format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:m='urn:3gpp:ns:mcpttPresInfo:1.0' entity='{entity}'>\
         <tuple id='{tuple}'><status>{affiliations}</status></tuple><m:p-id>p-7</m:p-id></presence>"
    )
}

/// A location report, coded by TS 23.032 for the north-east.
pub fn location(lat: f64, lon: f64, more: &str) -> String {
    let (lat, lon) = ((lat * 8_388_608.0 / 90.0) as u32, (lon * 16_777_216.0 / 360.0) as u32);
    format!(
        "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report ReportType='Emergency'><CurrentLocation>\
         <CurrentCoordinate><longitude><threebytes>{lon}</threebytes></longitude><latitude><threebytes>{lat}\
         </threebytes></latitude></CurrentCoordinate>{more}</CurrentLocation></Report></location-info>"
    )
}

/// Each MESSAGE in a few words: to whom, about whom, and what it indicates.
pub fn gist(all: &[Sent]) -> Vec<String> {
    let short = |id: &str| id.trim_start_matches("sip:").split('@').next().unwrap().to_owned();
    let line = |sent: &Sent| {
        let mut words = vec![short(sent.value("mcptt-request-uri").unwrap_or(sent.method())) + ":"];
        words.extend(sent.value("mcptt-calling-user-id").map(short));
        for name in [
            "alert-ind",
            "emergency-ind",
            "imminentperil-ind",
            "originated-by",
            "alert-ind-rcvd",
            "emergency-ind-rcvd",
            "emergency-alert-area-ind",
            "group-geo-area-ind",
        ] {
            words.extend(
                sent.value(name)
                    .map(|value| format!("{}={}", name.replace("-ind", ""), short(value))),
            );
        }
        words.join(" ")
    };
    all.iter().map(line).collect()
}

/// The same, sorted, where the order among members is no promise.
pub fn sorted(all: &[Sent]) -> Vec<String> {
    let mut lines = gist(all);
    lines.sort();
    lines
}

/// A peer's NOTIFY for one of our subscriptions.
pub fn notify(subscribe: &Sent, is_affiliated: bool) -> Message {
    let header = |name| subscribe.header(name).unwrap();
    let headers = [
        &format!("From: {};tag=peer", header("To").split(';').next().unwrap()),
        &format!("To: {}", header("From")),
        &format!("Call-ID: {}", header("Call-ID")),
        &format!(
            "CSeq: {}{} NOTIFY",
            header("CSeq").split(' ').next().unwrap(),
            u8::from(!is_affiliated)
        ),
        "Event: presence",
        "Subscription-State: active",
    ];
    let [group, user] =
        ["mcptt-request-uri", "mcptt-calling-user-id"].map(|name| subscribe.value(name).unwrap());
    let body =
        presence(group, user, if is_affiliated { "expires='2162-01-01T00:00:00Z'" } else { "" });
    Message::request("NOTIFY", PARTICIPATING, subscribe.to, &headers, &[(PIDF, &body)])
}
