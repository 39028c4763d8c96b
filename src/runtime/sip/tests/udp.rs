use tokio::net::UdpSocket;

use super::*;
use crate::sip::Transport;

pub async fn far_end(host: &str) -> (UdpSocket, NextHop) {
    let socket = UdpSocket::bind(format!("{host}:0")).await.unwrap();
    let hop = NextHop::new(Transport::Udp, socket.local_addr().unwrap());
    (socket, hop)
}

pub async fn expect_datagram(socket: &UdpSocket, expected: &[u8]) -> SocketAddr {
    let mut buffer = [0; 256];
    let (length, from) = soon(socket.recv_from(&mut buffer)).await.unwrap();
    assert_eq!(&buffer[..length], expected);
    from
}

#[tokio::test]
async fn a_request_leaves_from_the_listener_of_its_ip_version() {
    let mut sockets = bind(&["udp:127.0.0.1:0", "udp:[::1]:0"]);
    for (host, listener) in LOOPBACKS.into_iter().zip(sockets.listeners()) {
        let (peer, hop) = far_end(host).await;
        sockets.request(&hop);
        assert_eq!(expect_datagram(&peer, REQUEST).await, listener.address);
        assert_eq!(sockets.via_and_contact(&hop).0, format!("SIP/2.0/UDP {}", listener.address));
        peer.send_to(RESPONSE, listener.address).await.unwrap();
        assert_eq!(sockets.expect_message(RESPONSE).await.remote, peer.local_addr().unwrap());
    }
}

#[tokio::test]
async fn a_response_leaves_from_the_socket_that_took_the_request() {
    let mut sockets = bind(&["udp:127.0.0.1:0", "udp:127.0.0.2:0"]);
    let (peer, _) = far_end("127.0.0.1").await;
    for listener in sockets.listeners() {
        peer.send_to(REQUEST, listener.address).await.unwrap();
        let source = sockets.expect_message(REQUEST).await;
        sockets.respond(&source, source.remote);
        assert_eq!(expect_datagram(&peer, RESPONSE).await, listener.address);
    }
}

#[tokio::test]
async fn a_wildcard_is_advertised_as_a_real_address_or_the_one_set() {
    let (_peer, hop) = far_end("127.0.0.1").await;
    let mut settings = settings(&["udp:0.0.0.0:0"]);
    for (advertise, host) in [(None, "127.0.0.1"), (Some("iwf.example.org"), "iwf.example.org")] {
        settings.advertise = advertise.map(String::from);
        let sockets = SipSockets::bind(&settings).unwrap();
        let address = format!("{host}:{}", sockets.address().port());
        let expected = (format!("SIP/2.0/UDP {address}"), format!("<sip:{address}>"));
        assert_eq!(sockets.via_and_contact(&hop), expected);
    }
}

#[tokio::test]
async fn the_largest_datagram_is_taken_whole_without_yielding() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    assert_eq!(sockets.try_recv(), None);
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    peer.send_to(&vec![b'x'; 65_507], sockets.address()).unwrap();
    let started = std::time::Instant::now();
    let mut tries = std::iter::repeat_with(|| sockets.try_recv());
    let input = tries.find(|input| input.is_some() || started.elapsed() > PATIENCE).flatten();
    assert!(matches!(input, Some(SipInput::Message { bytes, .. }) if bytes.len() == 65_507));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_closed_port_fails_its_own_hop_and_costs_the_next_nothing() {
    for host in LOOPBACKS {
        let mut sockets = bind(&[&format!("udp:{host}:0")]);
        let (_held, closed) = closed_udp_port(host);
        let dead = NextHop::new(Transport::Udp, closed);
        let (peer, alive) = far_end(host).await;
        for _ in 0..3 {
            sockets.request(&dead);
            sockets.request(&alive);
            expect_datagram(&peer, REQUEST).await;
            assert!(sockets.expect_failure(&dead).await.starts_with("nothing listens on udp:"));
        }
        // A response that bounces is no hop's failure, and hides no datagram.
        sockets.respond(&Source::udp(closed), closed);
        peer.send_to(RESPONSE, sockets.address()).await.unwrap();
        sockets.expect_message(RESPONSE).await;
        sockets.quiet_during(tokio::time::sleep(SHORT)).await;
    }
}

#[tokio::test]
async fn a_hop_of_the_other_ip_version_fails_with_the_remedy() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    let (_peer, hop) = far_end("[::1]").await;
    sockets.request(&hop);
    sockets.request(&hop);
    assert!(sockets.expect_failure(&hop).await.ends_with("to `listen` in [sip]"));
    assert_eq!(sockets.try_recv(), None);
}

#[tokio::test]
async fn a_listener_that_cannot_open_names_the_remedy() {
    let fault = |listen: &str| SipSockets::bind(&settings(&[listen])).err().unwrap().to_string();
    let first = bind(&["udp:127.0.0.1:0", "tcp:127.0.0.1:0"]);
    for taken in first.listeners() {
        let advice =
            "the port is in use; stop the program that has it, or change `listen` in [sip]";
        assert_eq!(
            fault(&taken.to_string()),
            format!("cannot listen for SIP on {taken}: {advice}")
        );
    }
    assert!(fault("udp:203.0.113.7:0").contains("this machine has no such address; put one"));
    assert!(fault("tls:127.0.0.1:0").contains("add `certificate`, `key` and `trusted`"));
}

#[tokio::test]
async fn datagrams_that_had_to_wait_go_first_and_need_no_further_send() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    let (peer, hop) = far_end("127.0.0.1").await;
    let to = peer.local_addr().unwrap();
    sockets.datagrams.hold_back(to, RESPONSE.into());
    sockets.request(&hop);
    expect_datagram(&peer, RESPONSE).await;
    expect_datagram(&peer, REQUEST).await;
    sockets.datagrams.hold_back(to, RESPONSE.into());
    sockets.quiet_during(expect_datagram(&peer, RESPONSE)).await;
}
