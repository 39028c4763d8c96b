//! A peer that takes a TCP connection and stops reading it, as a server whose worker has hung.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::time::Duration;

use super::{acknowledged_radio, user_of};
use crate::support::{BASE, GROUPS, Gateway, Message, PATIENCE, Peer, Repeater};

fn answer(reader: &mut BufReader<&TcpStream>) -> Option<Message> {
    let mut request = Message { text: String::new() };
    while !request.text.ends_with("\r\n\r\n") {
        reader.read_line(&mut request.text).ok().filter(|length| *length > 0)?;
    }
    let length = request.header("Content-Length")?.parse().ok()?;
    reader.by_ref().take(length).read_to_string(&mut request.text).ok()?;
    reader.get_mut().write_all(request.response(200, &[]).text.as_bytes()).ok()?;
    Some(request)
}

/// Answers each request with 200, and passes on the user of each alert.
fn serve(stream: &TcpStream, alerts: &mpsc::Sender<String>) -> Option<()> {
    let mut reader = BufReader::new(stream);
    loop {
        let request = answer(&mut reader)?;
        if request.value("alert-ind") == Some("true") {
            alerts.send(request.value("mcptt-calling-user-id")?.to_owned()).ok()?;
        }
    }
}

/// Talkgroup 7 is a group of the stalled peer's, and 8 is the gateway's, with `members` behind it.
fn start(members: usize, peer_check: &str) -> (TcpListener, Peer, Repeater, Gateway) {
    let members = Vec::from_iter((0..members).map(|n| format!("sip:m{n}@stalled.example.org")));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let stalled = format!(
        r#"
        [[peer]]
        name = "stalled"
        domain = "stalled.example.org"
        address = "tcp:{}"
        confirmation = "2xx"

        [[group]]
        id = "sip:rescue@stalled.example.org"
        talkgroups = [{{ link = "site-1", id = 7 }}]

        [[group]]
        id = "sip:crowd@iwf.example.org"
        talkgroups = [{{ link = "site-1", id = 8 }}]
        affiliated = {members:?}

        [timers]
        peer_check = "{peer_check}"
        "#,
        listener.local_addr().unwrap()
    );
    let (peer, mut repeater) = (Peer::start(), Repeater::new());
    let config = [BASE, &peer.config(), &repeater.config("site-1"), GROUPS, &stalled];
    let gateway = Gateway::start(&config.concat());
    repeater.connect(gateway.link("site-1"));
    (listener, peer, repeater, gateway)
}

/// It answers its first check, because a peer that is down is sent too little to fill anything.
#[test]
fn a_fan_out_that_fills_its_buffers_has_it_cut_off_and_holds_up_no_other_peer() {
    let (listener, peer, mut repeater, gateway) = start(10_000, "10m");
    let (stream, _) = listener.accept().unwrap();
    answer(&mut BufReader::new(&stream)).unwrap();
    gateway.wait_for_log("peer stalled answers");
    repeater.alarm(1, 8);
    stream.peek(&mut [0]).unwrap();
    repeater.alarm(2, 9001);
    assert_eq!(peer.next_alert().0, "dmr-2");
    gateway.wait_for_log("the far end has stopped reading");
}

/// So little is sent that the system's buffers take it all, and no write ever fails.
#[test]
fn it_holds_up_no_other_peer_and_gets_its_alerts_on_a_new_connection() {
    let (listener, peer, mut repeater, gateway) = start(0, "1s");
    let _never_read = listener.accept().unwrap();

    repeater.alarm(1, 7);
    gateway.wait_for_log("peer stalled is down");
    repeater.alarm(2, 9001);
    assert_eq!(peer.next_alert().0, "dmr-2");
    let first = repeater.wait_for_event(|event| acknowledged_radio(event).is_some());
    assert_eq!(acknowledged_radio(&first), Some(2));

    let (sender, alerts) = mpsc::channel();
    std::thread::spawn(move || serve(&listener.accept().ok()?.0, &sender));
    assert_eq!(alerts.recv_timeout(PATIENCE + Duration::from_secs(20)), Ok(user_of(1)));
    repeater.wait_for_event(|event| acknowledged_radio(event) == Some(1));
    gateway.wait_for_log("peer stalled answers");
}
