//! What the procedures send, before independent readers.

use std::path::PathBuf;
use std::process::Command;

use super::*;
use crate::sip::{Request, Response};

/// Every kind of message with a body that the procedures send outside a call.
fn tour() -> Vec<Sent> {
    let rights = "allow_cancel_alert = true\nallow_cancel_group_emergency = true";
    let mut rig = Rig::with(&[
        areas::AREAS,
        ("#bob", rights),
        ("#console", rights),
        ("#county", "confirmation = '2xx'"),
    ]);
    let steps: [fn(&mut Rig); 14] = [
        |rig| rig.affiliate(&[BOB, CAROL]),
        |rig| drop(clients::publish(rig, &[OWN, FIRE])),
        |rig| drop(rig.ask(DESK, "SUBSCRIBE", PARTICIPATING, &["Event: presence", FOR_EVER], &[])),
        |rig| rig.alarm(9001),
        |rig| rig.locate(-33.8568, -70.6483),
        |rig| rig.radio(9001, EventKind::Cancel),
        |rig| rig.radio(42, emergency(Cause::Call)),
        |rig| drop(rig.member_alert(CAROL, true)),
        |rig| drop(rig.member_alert(CAROL, false)),
        |rig| {
            drop(rig.tell(
                DESK,
                PARTICIPATING,
                &[
                    ("mcptt-request-uri", OWN),
                    ("emergency-ind", "false"),
                    ("alert-ind", "false"),
                    ("originated-by", RADIO),
                ],
            ))
        },
        |rig| {
            drop(rig.tell(
                DESK,
                PARTICIPATING,
                &[("mcptt-request-uri", OWN), ("emergency-ind", "false")],
            ))
        },
        |rig| drop(rig.act(Action::EndEmergency(FIRE.parse().unwrap()))),
        |rig| assert_eq!(areas::report(rig, 45.0, ""), Some(200)),
        |rig| assert_eq!(areas::report(rig, 46.0, ""), Some(200)),
    ];
    for step in steps {
        step(&mut rig);
        rig.accept_all();
    }
    rig.wire
}

#[test]
fn rsip_reads_every_message_that_we_send() {
    let messages: Vec<_> = tour().into_iter().filter(|sent| sent.method() == "MESSAGE").collect();
    assert!(messages.iter().any(|sent| sent.position().is_some()), "none was multipart");
    for sent in messages {
        let request = rsip::Request::try_from(sent.text.as_str()).unwrap();
        assert_eq!(request.body.len().to_string(), sent.header("Content-Length").unwrap());
        assert_eq!(request.uri.to_string(), sent.text.split(' ').nth(1).unwrap());
    }
}

#[test]
#[ignore = "needs xmllint and the schemas in IWF_CORPUS"]
fn xmllint_validates_every_body_that_we_send() {
    let schema = PathBuf::from(std::env::var_os("IWF_CORPUS").expect("IWF_CORPUS"))
        .join("mcptt/xsd/all.xsd");
    let folder = tempfile::tempdir().unwrap();
    let (mut files, mut all) = (Vec::new(), String::new());
    for sent in tour() {
        let request = Request::parse(&sent.text).map(|request| request.parts());
        let parts =
            request.or_else(|| Response::parse(&sent.text).map(|response| response.parts()));
        // The corpus has no schema for a filter.
        for part in
            parts.unwrap().unwrap().iter().filter(|part| !part.content_type.contains("filter"))
        {
            files.push(folder.path().join(format!("{}.xml", files.len())));
            std::fs::write(files.last().unwrap(), &part.bytes).unwrap();
            all += str::from_utf8(&part.bytes).unwrap();
        }
    }
    for element in [
        "alert-ind-rcvd",
        "emergency-ind-rcvd",
        "originated-by",
        "mc-org",
        "Report",
        "presence",
        "group-geo-area-ind",
        "emergency-alert-area-ind",
    ] {
        assert!(all.contains(&format!("<{element}")), "{element}");
    }
    let output = Command::new("xmllint")
        .args(["--noout", "--nonet", "--schema"])
        .arg(schema)
        .args(files)
        .output()
        .expect("xmllint");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
