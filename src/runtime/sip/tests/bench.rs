//! What a notification and its 200 cost in the endpoint and the sockets, beside bare UDP.

use std::net::UdpSocket;
use std::time::Instant;

use super::*;
use crate::sip::{Endpoint, Event, Method, OutgoingRequest, Part, RequestId, Transport};

const BURST: u64 = 1000;
const ROUNDS: usize = 100;

/// This thread's time on a CPU.
fn cpu_time() -> Duration {
    // The scheduler brings the figure up to date when the thread gives way.
    std::thread::yield_now();
    let figures = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap();
    Duration::from_nanos(figures.split(' ').next().unwrap().parse().unwrap())
}

fn roomy_socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Answers a burst with each request's own first headers.
fn answer_burst(members: &UdpSocket) {
    let mut buffer = [0; 2048];
    for _ in 0..BURST {
        let (length, from) = members.recv_from(&mut buffer).expect("raise net.core.rmem_max");
        let headers = buffer[..length].split_inclusive(|&byte| byte == b'\n').skip(1).take(6);
        let lines = [&b"SIP/2.0 200 OK\r\n"[..]].into_iter().chain(headers);
        let response = Vec::from_iter(lines.chain([&b"Content-Length: 0\r\n\r\n"[..]])).concat();
        members.send_to(&response, from).unwrap();
    }
}

fn notification(member: &str, body: &Bytes) -> OutgoingRequest {
    OutgoingRequest::new(Method::Message, member, "sip:controlling@iwf.example.org", member)
        .header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
        .header("P-Asserted-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt")
        .part(Part::new("application/vnd.3gpp.mcptt-info+xml", body.clone()))
        .part(Part::new("application/vnd.3gpp.mcptt-location-info+xml", body.clone()))
}

#[tokio::test]
#[ignore = "a benchmark: run it with --release and --nocapture"]
async fn cpu_per_notification() {
    let (members, bare) = (roomy_socket(), roomy_socket());
    let address = members.local_addr().unwrap();
    let hop = NextHop::new(Transport::Udp, address);
    let mut sockets = bind(&["udp:127.0.0.1:0"]);
    let mut endpoint = Endpoint::new(1, sockets.advertised());
    let (body, mut sample) = (Bytes::from(vec![b'x'; 400]), Bytes::new());
    let (mut ours, mut floor) = (Vec::new(), Vec::new());
    let mut buffer = [0; 2048];
    for _ in 0..ROUNDS {
        let (started, now) = (cpu_time(), Instant::now());
        for id in 0..BURST {
            let request = notification("sip:member@mc.example.org", &body);
            endpoint.send_request(now, RequestId(id), &hop, request);
            let transmit = endpoint.poll_transmit().unwrap();
            sample = transmit.bytes.clone();
            sockets.send(transmit);
        }
        let sending = cpu_time() - started;
        answer_burst(&members);
        let started = cpu_time();
        for _ in 0..BURST {
            let SipInput::Message { source, bytes } = sockets.recv().await else { panic!() };
            endpoint.handle_message(now, source, bytes, |_, _| true);
            assert!(matches!(endpoint.poll_event(), Some(Event::Response { .. })));
        }
        ours.push(sending + (cpu_time() - started));

        let started = cpu_time();
        (0..BURST).for_each(|_| _ = bare.send_to(&sample, address).unwrap());
        let sending = cpu_time() - started;
        answer_burst(&members);
        let started = cpu_time();
        (0..BURST).for_each(|_| _ = bare.recv_from(&mut buffer).unwrap());
        floor.push(sending + (cpu_time() - started));
    }
    let [ours, floor] = [ours, floor].map(|mut rounds| {
        rounds.sort();
        rounds[ROUNDS / 2].as_secs_f64() * 1e6 / BURST as f64
    });
    let (bytes, ratio) = (sample.len(), ours / floor);
    println!("{bytes} bytes: {ours:.1} µs; bare UDP {floor:.1} µs; ratio {ratio:.2}");
}
