//! Clients that are slow, or too many.

use std::io::{BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use super::http::{self, Message};
use super::site::Site;
use crate::support::wait_for;

fn stalled(site: &Site, start: &str) -> TcpStream {
    let mut stream = http::connect(site.api.address).unwrap();
    stream.write_all(start.as_bytes()).unwrap();
    stream
}

#[test]
fn stalled_clients_delay_no_alert_and_are_limited_and_dropped() {
    let mut site = Site::start("");
    let slow_body = "POST /api/v1/alerts HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{";
    let slow_body = stalled(&site, slow_body);
    let _never_read = stalled(&site, "GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let mut slow_heads: Vec<_> = (0..126).map(|_| stalled(&site, "GET / HTTP/1.1\r\n")).collect();
    let address = site.api.address;
    let probe = || http::send(address, "GET /healthz HTTP/1.1", &[], "").ok();
    assert!(probe().is_none(), "a 129th connection from one address was served");

    site.press_emergency_button();
    site.confirm_alert();

    assert_eq!(Message::read(&mut BufReader::new(slow_body)).unwrap().status(), 408);
    slow_heads[0].read_to_end(&mut Vec::new()).unwrap();
    wait_for("room for a connection", probe);
    site.api.alert_that_is("confirmed");
}

#[test]
fn a_port_in_use_is_one_message_with_the_remedy() {
    let mut site = Site::start("");
    site.kill();
    let _other = TcpListener::bind(site.api.address).unwrap();
    let run = site.command(&["run"]);
    assert_eq!(run.code, 1);
    assert_eq!(run.stderr.matches("change `listen` in [http]").count(), 1, "{}", run.stderr);
}
