use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use super::*;
use crate::sip::Transport;

pub async fn far_end(host: &str) -> (TcpListener, NextHop) {
    let listener = TcpListener::bind(format!("{host}:0")).await.unwrap();
    let hop = NextHop::new(Transport::Tcp, listener.local_addr().unwrap());
    (listener, hop)
}

pub async fn accept(listener: &TcpListener) -> TcpStream {
    soon(listener.accept()).await.unwrap().0
}

/// A connection from `host` that has delivered one request.
async fn visit(sockets: &mut SipSockets, host: &str) -> (TcpStream, Source) {
    let mut stream = closed_tcp_port(host).0.connect(sockets.address()).await.unwrap();
    stream.write_all(REQUEST).await.unwrap();
    let source = sockets.expect_message(REQUEST).await;
    (stream, source)
}

async fn expect_open(sockets: &mut SipSockets, stream: &mut TcpStream) {
    stream.write_all(b"\r\n\r\n").await.unwrap();
    sockets.quiet_during(expect_bytes(stream, b"\r\n")).await;
}

fn flood(sockets: &mut SipSockets, to: &Target, mebibytes: usize) {
    let bytes = Bytes::from(vec![b'x'; 32 << 10]);
    for _ in 0..mebibytes * 32 {
        sockets.send(Transmit { to: to.clone(), bytes: bytes.clone() });
    }
}

#[tokio::test]
async fn requests_share_one_connection_though_we_listen_only_on_udp() {
    for host in LOOPBACKS {
        let mut sockets = bind(&["udp:127.0.0.1:0"]);
        let (listener, hop) = far_end(host).await;
        sockets.request(&hop);
        let mut stream = accept(&listener).await;
        sockets.request(&hop);
        expect_bytes(&mut stream, &REQUEST.repeat(2)).await;
        stream.write_all(&[RESPONSE, REQUEST].concat()).await.unwrap();
        sockets.expect_message(RESPONSE).await;
        let source = sockets.expect_message(REQUEST).await;
        assert_eq!(NextHop::new(source.transport, source.remote), hop);
        sockets.respond(&source, source.remote);
        expect_bytes(&mut stream, RESPONSE).await;
        let ours = sockets.address();
        let expected = (format!("SIP/2.0/TCP {ours}"), format!("<sip:{ours}>"));
        assert_eq!(sockets.via_and_contact(&hop), expected);
    }
}

#[tokio::test]
async fn a_connection_comes_from_the_address_on_which_we_listen() {
    let mut sockets = bind(&["tcp:127.0.0.2:0"]);
    let (listener, hop) = far_end("127.0.0.1").await;
    sockets.request(&hop);
    assert_eq!(accept(&listener).await.peer_addr().unwrap().ip(), sockets.address().ip());
}

#[tokio::test]
async fn an_accepted_connection_carries_responses_and_requests_to_its_own_port() {
    for host in LOOPBACKS {
        let mut sockets = bind(&[&format!("tcp:{host}:0")]);
        let mut stream = TcpStream::connect(sockets.address()).await.unwrap();
        stream.write_all(REQUEST).await.unwrap();
        let source = sockets.expect_message(REQUEST).await;
        sockets.respond(&source, source.remote);
        sockets.request(&NextHop::new(Transport::Tcp, source.remote));
        expect_bytes(&mut stream, &[RESPONSE, REQUEST].concat()).await;
    }
}

#[tokio::test]
async fn a_refused_connection_fails_and_the_next_request_tries_again() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    let (port, address) = closed_tcp_port("127.0.0.1");
    let hop = NextHop::new(Transport::Tcp, address);
    sockets.request(&hop);
    assert!(sockets.expect_failure(&hop).await.contains("refused"));
    let listener = port.listen(1).unwrap();
    sockets.request(&hop);
    expect_bytes(&mut accept(&listener).await, REQUEST).await;
}

#[tokio::test]
async fn a_close_is_a_failure_only_while_a_request_is_unanswered() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    sockets.streams.limits.linger = SHORT;
    let (listener, hop) = far_end("127.0.0.1").await;
    for (answer, fails) in [(RESPONSE, false), (b"SIP/2.0 100 Trying\r\nl: 0\r\n\r\n", true)] {
        sockets.request(&hop);
        let mut stream = accept(&listener).await;
        expect_bytes(&mut stream, REQUEST).await;
        stream.write_all(answer).await.unwrap();
        stream.shutdown().await.unwrap();
        sockets.expect_message(answer).await;
        if fails {
            assert!(sockets.expect_failure(&hop).await.ends_with("closed the connection"));
        }
        sockets.quiet_during(expect_closed(&mut stream)).await;
    }
}

#[tokio::test]
async fn a_response_falls_back_to_a_new_connection_but_not_for_a_stranger() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    sockets.streams.limits.linger = SHORT;
    for (host, is_trusted) in [("127.0.0.1", true), ("127.0.0.2", false)] {
        let (listener, _) = far_end(host).await;
        let (mut stream, source) = visit(&mut sockets, host).await;
        stream.shutdown().await.unwrap();
        sockets.quiet_during(expect_closed(&mut stream)).await;
        sockets.respond(&source, listener.local_addr().unwrap());
        if is_trusted {
            expect_bytes(&mut accept(&listener).await, RESPONSE).await;
        } else {
            assert!(tokio::time::timeout(SHORT, listener.accept()).await.is_err());
        }
    }
}

#[tokio::test]
async fn an_oversized_message_can_be_refused_before_its_connection_closes() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    let (mut stream, _) = visit(&mut sockets, "127.0.0.2").await;
    let head = b"MESSAGE sip:a@example.org SIP/2.0\r\nContent-Length: 70000\r\n\r\n";
    let oversized = [&head[..], &[b'x'; 70_000], REQUEST].concat();
    let (written, source) =
        tokio::join!(stream.write_all(&oversized), sockets.expect_message(head));
    written.unwrap();
    sockets.respond(&source, source.remote);
    sockets.quiet_during(expect_bytes(&mut stream, RESPONSE)).await;
    sockets.quiet_during(expect_closed(&mut stream)).await;
}

#[tokio::test]
async fn a_slow_sender_is_cut_and_an_idle_one_is_not() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    sockets.streams.limits.slow_sender = SHORT;
    let (mut idle, _) = visit(&mut sockets, "127.0.0.1").await;
    let (mut slow, _) = visit(&mut sockets, "127.0.0.1").await;
    let trickle = async {
        while slow.write_all(b"x").await.is_ok() {
            tokio::time::sleep(SHORT / 10).await;
        }
    };
    sockets.quiet_during(trickle).await;
    expect_open(&mut sockets, &mut idle).await;
}

#[tokio::test]
async fn a_peer_that_stops_reading_is_cut_and_delays_no_other() {
    for is_cut_by_size in [true, false] {
        let mut sockets = bind(&["udp:127.0.0.1:0"]);
        let (reader, healthy) = far_end("127.0.0.1").await;
        sockets.request(&healthy);
        let mut stream = accept(&reader).await;
        let (_never_read, stuck) = far_end("127.0.0.1").await;
        let limits = &mut sockets.streams.limits;
        if is_cut_by_size {
            (limits.unsent_bytes, limits.slow_reader) = (40 << 20, PATIENCE * 2);
        } else {
            limits.slow_reader = SHORT;
        }
        flood(&mut sockets, &Target::Hop(stuck.clone()), 48);
        sockets.request(&healthy);
        expect_bytes(&mut stream, &REQUEST.repeat(2)).await;
        assert!(sockets.expect_failure(&stuck).await.contains("stopped reading"));
    }
}

#[tokio::test]
async fn a_stranger_may_leave_little_unread() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    let (mut stream, source) = visit(&mut sockets, "127.0.0.2").await;
    flood(&mut sockets, &Target::Reply(source.clone(), source.remote), 1);
    expect_closed(&mut stream).await;
}

#[tokio::test]
async fn strangers_push_out_only_each_other() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    let limits = &mut sockets.streams.limits;
    (limits.strangers, limits.accepted) = (2, 2);
    let (mut peer, _) = visit(&mut sockets, "127.0.0.1").await;
    let mut strangers = Vec::new();
    for _ in 0..6 {
        strangers.push(visit(&mut sockets, "127.0.0.2").await.0);
    }
    visit(&mut sockets, "127.0.0.1").await;
    expect_open(&mut sockets, &mut peer).await;
    for stranger in &mut strangers[..4] {
        expect_closed(stranger).await;
    }
    for stranger in &mut strangers[4..] {
        expect_open(&mut sockets, stranger).await;
    }
}

#[tokio::test]
async fn at_a_limit_the_quietest_connection_makes_room() {
    let mut sockets = bind(&["tcp:127.0.0.1:0"]);
    let limits = &mut sockets.streams.limits;
    (limits.accepted, limits.accepted_per_address, limits.opened) = (3, 2, 1);
    let (mut oldest, _) = visit(&mut sockets, "127.0.0.2").await;
    sockets.set_trusted(vec!["127.0.0.0/8".parse().unwrap()]);
    let (mut busy, _) = visit(&mut sockets, "127.0.0.1").await;
    let (mut quiet, _) = visit(&mut sockets, "127.0.0.1").await;
    expect_open(&mut sockets, &mut busy).await;
    let _third_from_one_address = visit(&mut sockets, "127.0.0.1").await;
    expect_closed(&mut quiet).await;
    let _fourth_in_all = visit(&mut sockets, "127.0.0.3").await;
    expect_closed(&mut oldest).await;
    expect_open(&mut sockets, &mut busy).await;

    let ((_one, first), (_two, second)) = (far_end("127.0.0.1").await, far_end("127.0.0.1").await);
    sockets.request(&first);
    sockets.request(&second);
    assert!(sockets.expect_failure(&first).await.starts_with("too many connections"));
}

#[tokio::test]
async fn a_flush_delivers_what_was_sent_and_outwaits_no_stuck_peer() {
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    sockets.streams.limits.slow_reader = PATIENCE * 2;
    let ((listener, hop), (_never_read, stuck)) =
        (far_end("127.0.0.1").await, far_end("127.0.0.1").await);
    flood(&mut sockets, &Target::Hop(stuck), 48);
    sockets.request(&hop);
    soon(sockets.flush()).await;
    drop(sockets);
    let mut stream = accept(&listener).await;
    expect_bytes(&mut stream, REQUEST).await;
    expect_closed(&mut stream).await;
}
