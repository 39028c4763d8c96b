//! A peer that takes a TCP connection and stops reading it, as a server whose worker has hung.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::time::Duration;

use super::{acknowledged_radio, user_of};
use crate::support::{BASE, GROUPS, Gateway, Message, PATIENCE, Peer, Repeater};

/// Answers each request with 200, and passes on the user of each alert.
fn serve(stream: &TcpStream, alerts: &mpsc::Sender<String>) -> Option<()> {
    let mut reader = BufReader::new(stream);
    loop {
        let mut request = Message { text: String::new() };
        while !request.text.ends_with("\r\n\r\n") {
            reader.read_line(&mut request.text).ok().filter(|length| *length > 0)?;
        }
        let length = request.header("Content-Length")?.parse().ok()?;
        reader.by_ref().take(length).read_to_string(&mut request.text).ok()?;
        reader.get_mut().write_all(request.response(200, &[]).text.as_bytes()).ok()?;
        if request.value("alert-ind") == Some("true") {
            alerts.send(request.value("mcptt-calling-user-id")?.to_owned()).ok()?;
        }
    }
}

/// So little is sent that the system's buffers take it all, and no write ever fails.
#[test]
fn it_holds_up_no_other_peer_and_gets_its_alerts_on_a_new_connection() {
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

        [timers]
        peer_check = "1s"
        "#,
        listener.local_addr().unwrap()
    );
    let (peer, mut repeater) = (Peer::start(), Repeater::new());
    let config = [BASE, &peer.config(), &repeater.config("site-1"), GROUPS, &stalled];
    let gateway = Gateway::start(&config.concat());
    repeater.connect(gateway.link("site-1"));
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
