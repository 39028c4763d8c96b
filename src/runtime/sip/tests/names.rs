use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use super::*;
use crate::runtime::sip::hosts::Resolver;

const NAME: &str = "peer.test";

fn addresses(list: &str) -> Vec<IpAddr> {
    list.split_whitespace().map(|address| address.parse().unwrap()).collect()
}

/// Sockets whose name server gives these answers, and then fails. An empty answer is a failure.
fn with_answers(answers: &[&str]) -> SipSockets {
    let answers = Mutex::new(answers.iter().map(|list| addresses(list)).collect::<VecDeque<_>>());
    let look_up =
        move |_: &str| answers.lock().unwrap().pop_front().ok_or(io::Error::other("down"));
    let pause = Duration::from_millis(1);
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    sockets.hosts.resolver = Resolver { look_up: Arc::new(look_up), refresh: pause, retry: pause };
    sockets
}

fn resolved(list: &str) -> SipInput {
    SipInput::Resolved { host: NAME.into(), addresses: addresses(list) }
}

fn named(hop: &NextHop) -> NextHop {
    format!("{}:{NAME}:{}", hop.transport(), hop.port()).parse().unwrap()
}

#[tokio::test]
async fn the_system_resolves_localhost_before_start_up_goes_on() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    sockets.watch_hosts(vec!["LocalHost".into()]);
    sockets.resolve_now().await;
    let Some(SipInput::Resolved { host, addresses }) = sockets.try_recv() else { panic!() };
    assert_eq!(host, "localhost");
    assert!(addresses.contains(&IpAddr::from([127, 0, 0, 1])));
}

#[tokio::test]
async fn only_changes_are_reported_and_the_last_good_answer_is_kept() {
    let both = "127.0.0.2 127.0.0.3";
    let mut sockets = with_answers(&[both, "127.0.0.3 127.0.0.2", "", both, "127.0.0.1"]);
    sockets.watch_hosts(vec![NAME.into()]);
    assert_eq!(soon(sockets.recv()).await, resolved(both));
    assert_eq!(soon(sockets.recv()).await, resolved("127.0.0.1"));
    sockets.quiet_during(tokio::time::sleep(SHORT)).await;
    let (peer, hop) = udp::far_end("127.0.0.1").await;
    sockets.request(&named(&hop));
    udp::expect_datagram(&peer, REQUEST).await;

    // After a reload, whoever keeps the addresses needs them again.
    sockets.watch_hosts(vec![NAME.into()]);
    assert_eq!(sockets.try_recv(), Some(resolved("127.0.0.1")));
}

#[tokio::test]
async fn a_request_waits_for_the_first_answer_and_takes_an_address_that_we_can_reach() {
    let mut sockets = with_answers(&["::1 127.0.0.1"]);
    let (peer, hop) = udp::far_end("127.0.0.1").await;
    sockets.request(&named(&hop));
    assert_eq!(soon(sockets.recv()).await, resolved("127.0.0.1 ::1"));
    udp::expect_datagram(&peer, REQUEST).await;
}

#[tokio::test]
async fn a_name_that_never_resolved_fails_its_requests() {
    let mut sockets = with_answers(&[]);
    let hop = format!("tcp:{NAME}").parse().unwrap();
    for _ in 0..2 {
        sockets.request(&hop);
        let reason = sockets.expect_failure(&hop).await;
        assert!(reason.starts_with("cannot resolve peer.test: down; check the name"), "{reason}");
    }
}

#[tokio::test]
async fn a_connection_tries_each_address() {
    let mut sockets = with_answers(&["127.0.0.2 127.0.0.1"]);
    let (listener, hop) = tcp::far_end("127.0.0.1").await;
    let refusing = tokio::net::TcpSocket::new_v4().unwrap();
    refusing.bind(([127, 0, 0, 2], hop.port()).into()).unwrap();
    sockets.request(&named(&hop));
    assert_eq!(soon(sockets.recv()).await, resolved("127.0.0.1 127.0.0.2"));
    expect_bytes(&mut tcp::accept(&listener).await, REQUEST).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn after_a_bounce_the_next_datagram_takes_the_next_address() {
    let mut sockets = with_answers(&["127.0.0.2 127.0.0.3"]);
    let (_held, closed) = closed_udp_port("127.0.0.2");
    let peer = tokio::net::UdpSocket::bind(("127.0.0.3", closed.port())).await.unwrap();
    let hop = format!("udp:{NAME}:{}", closed.port()).parse().unwrap();
    sockets.request(&hop);
    assert_eq!(soon(sockets.recv()).await, resolved("127.0.0.2 127.0.0.3"));
    sockets.expect_failure(&hop).await;
    sockets.request(&hop);
    udp::expect_datagram(&peer, REQUEST).await;
}
