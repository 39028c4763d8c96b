//! Conversations that take the gateway deep into its procedures, for the fuzzer to vary.

use super::{ANY_LENGTH, STEPS, Step};
use crate::fuzzing::{Input, corpus, files_in, hex_fields, steps};

fn message(start: &str, headers: &str, content_type: &str, body: &str) -> Input {
    let method = start.split(' ').next().unwrap_or_default();
    let branch = body.bytes().map(u32::from).sum::<u32>();
    let text = format!(
        "{start} SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.20;branch=z9hG4bK{branch}\r\n\
         CSeq: 2 {method}\r\n{headers}Content-Type: application/{content_type}\r\n\
         {ANY_LENGTH}\r\n\r\n{body}"
    );
    text.into_bytes()
}

pub fn gateway_seeds() -> Vec<Input> {
    let texts = |folder: &str, part: &str| -> Vec<String> {
        let files = files_in(&corpus(folder), part);
        files.iter().map(|file| String::from_utf8_lossy(file).into_owned()).collect()
    };
    // The examples are the gateway's own requests to a peer, so they are also turned round.
    let mut requests: Vec<Input> = Vec::new();
    for text in texts("mcptt", ".sip") {
        let Some((before, after)) = text.split_once("Content-Length: ") else { continue };
        let text = format!("{before}{ANY_LENGTH}{}", after.trim_start_matches(char::is_numeric));
        let turned = text
            .replace("controlling@mc", "controlling@iwf")
            .replace("terminating@mc", "participating@iwf");
        let ours = turned.replace("fire@mc", "tg-42@iwf").replace("radio-1001@iwf", "bob@mc");
        let theirs = turned.replace("bob@mc", "gateway@iwf").replace("tg-42@iwf", "fire@mc");
        requests.extend([ours, theirs.replace("radio-1001@iwf", "bob@mc")].map(String::into_bytes));
    }
    let headers = "From: <sip:bob@mc.example.org>;tag=1\r\nTo: <sip:iwf.example.org>\r\nCall-ID: 1\r\n\
        Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"\r\n";
    for body in texts("mcptt/examples", "info-") {
        for function in ["participating", "controlling"] {
            let start = format!("MESSAGE sip:{function}@iwf.example.org");
            requests.push(message(&start, headers, "vnd.3gpp.mcptt-info+xml", &body));
        }
    }
    requests.dedup();

    let ok: &[u8] = b"\0SIP/2.0 200 OK\r\nSIP-ETag: 1\r\nExpires: 60\r\nContent-Length: 0\r\n\r\n";
    let mut seeds = Vec::new();
    for (number, request) in requests.iter().enumerate() {
        let from = [
            Step::FromPeer,
            Step::FromPeerOverTcp,
            Step::FromPeer,
            Step::FromPeer,
            Step::FromClient,
        ];
        let steps: [(Step, &[u8]); 6] = [
            (Step::Radio, &[0, 0, (number / 2 % 2) as u8]),
            (Step::Answer, ok),
            (from[number % from.len()], request),
            (Step::Answer, ok),
            (Step::Wait, &[30]),
            ([Step::Restart, Step::Operator, Step::Radio][number % 3], &[2]),
        ];
        seeds.push(steps::join(&steps, STEPS));
    }
    for (back, body) in
        (0..4).flat_map(|back| texts("mcptt", "notify.xml").into_iter().map(move |it| (back, it)))
    {
        let headers = "Event: presence\r\nSubscription-State: active;expires=9\r\n";
        let notify =
            [vec![back], message("NOTIFY sip:192.0.2.10", headers, "pidf+xml", &body)].concat();
        let refusal =
            [&[back][..], b"SIP/2.0 503 No\r\nRetry-After: 5\r\nWarning: 399 a \"120 no\"\r\n\r\n"]
                .concat();
        let steps = [
            (Step::Answer, ok),
            (Step::Answer, ok),
            (Step::InDialog, &*notify),
            (Step::Answer, &*refusal),
        ];
        seeds.push(steps::join(&steps, STEPS));
    }
    seeds.extend(call_seeds(&texts("mcptt/examples", "08-").concat()));
    let plain = files_in(&corpus("sip"), ".sip");
    seeds.extend(plain.iter().map(|request| steps::join(&[(Step::FromPeer, &**request)], STEPS)));
    seeds
}

/// A member starts a call, the others answer, and they talk and hang up.
fn call_seeds(example: &str) -> Vec<Input> {
    let invite = example
        .replace("terminating@mc", "controlling@iwf")
        .replace("bob@mc", "tg-42@iwf")
        .replace("radio-1001@iwf", "carol@mc")
        .replace(";isfocus", "")
        .replace("Content-Length: 1605", ANY_LENGTH);
    let sdp = invite.split("\r\n\r\n").nth(2).expect("the example has no SDP");
    let contact = "Contact: <sip:192.0.2.20>\r\n";
    let accept = format!(
        "\0SIP/2.0 200 OK\r\n{contact}Content-Type: application/sdp\r\n{ANY_LENGTH}\r\n\r\n{sdp}\r\n"
    );
    let speech = b"\x01\x80\x60\0\x01\0\0\0\0\0\0\0\x01speech";
    let floor = hex_fields(&files_in(&corpus("mcptt/examples"), "floor-packets"));
    let seed = |(number, packet): (usize, &Input)| {
        let in_dialog = |method: &str, back: u8| {
            let start = format!("{method} sip:192.0.2.10");
            [vec![back], message(&start, contact, "sdp", &format!("{sdp}\r\n"))].concat()
        };
        let ack = b"\0ACK sip:192.0.2.10 SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bKa\r\nCSeq: 1 ACK\r\n\r\n";
        let (packet, back) = ([&[0], &**packet].concat(), number as u8 / 3);
        let accept = [&[back], &accept.as_bytes()[1..]].concat();
        let last = in_dialog(["BYE", "INVITE", "UPDATE"][number % 3], back);
        let steps: [(Step, &[u8]); 7] = [
            (Step::FromPeer, invite.as_bytes()),
            (Step::Answer, &accept),
            (Step::InDialog, ack),
            (Step::Media, &packet),
            (Step::Media, speech),
            (Step::InDialog, &last),
            (Step::Wait, &[70]),
        ];
        steps::join(&steps, STEPS)
    };
    floor.iter().enumerate().map(seed).collect()
}
