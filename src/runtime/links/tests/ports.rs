use std::io::{Read, Write};
use std::os::unix::fs::symlink;

use iwf_adapters::{Keying, KeyingLine};
use nix::sys::stat::Mode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::*;

fn shell(script: &str) -> Port {
    Port::Command(["sh", "-c", script].map(String::from).into())
}

async fn assert_both_ways(links: &mut Links, far_end: &mut TcpStream) {
    far_end.write_all(b"E\x01").await.unwrap();
    assert_eq!(links.news().await, emergency(1));
    links.send("!");
    assert_eq!(links.outcome().await, Outcome::Sent);
    assert_eq!(soon(far_end.read_u8()).await.unwrap(), b'!');
}

#[tokio::test]
async fn udp_goes_on_after_sending_to_a_closed_port() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    links.send("heard");
    assert_eq!(links.outcome().await, Outcome::Sent);
    assert_eq!(datagram(&far_end).await, b"heard");
    drop(far_end);
    links.send("unheard");
    links.outcome().await;
    let other = UdpSocket::bind(ANY_PORT).await.unwrap();
    other.send_to(b"E\x02", links.local_address(&name()).unwrap()).await.unwrap();
    assert_eq!(links.next().await, emergency(2));
}

#[tokio::test]
async fn a_remote_that_cannot_be_reached_is_down_and_fails_commands() {
    let mut links = Links::of(spec(udp(Some("[::1]:9".into()))));
    links.until_down("both IPv4").await;
    links.send("lost");
    assert!(matches!(links.outcome().await, Outcome::Failed(_)));
}

#[tokio::test]
async fn a_serial_device_may_be_missing_plugged_in_unplugged_and_plugged_in_again() {
    let folder = tempfile::tempdir().unwrap();
    let device = folder.path().join("radio");
    let mut links = Links::of(spec(Port::Serial { device: device.clone(), baud: 9600 }));
    links.until_down("plug it in").await;
    for radio in 1..=2 {
        let (mut far_end, near_end) = tokio_serial::SerialStream::pair().unwrap();
        symlink(tokio_serial::SerialPort::name(&near_end).unwrap(), &device).unwrap();
        links.until_up().await;
        drop(near_end);
        AsyncWriteExt::write_all(&mut far_end, &[b'E', radio]).await.unwrap();
        assert_eq!(links.news().await, emergency(radio));
        links.send("\n");
        assert_eq!(links.outcome().await, Outcome::Sent);
        assert_eq!(soon(far_end.read_u8()).await.unwrap(), b'\n');
        std::fs::remove_file(&device).unwrap();
        drop(far_end);
        links.until_down("radio").await;
    }
}

#[tokio::test]
async fn a_tcp_client_connects_late_and_again() {
    let server = TcpSocket::new_v4().unwrap();
    server.bind(ANY_PORT.parse().unwrap()).unwrap();
    let mut links = Links::of(spec(Port::TcpClient(server.local_addr().unwrap().to_string())));
    links.until_down("cannot connect").await;
    let server = server.listen(1).unwrap();
    for _ in 0..2 {
        assert_both_ways(&mut links, &mut soon(server.accept()).await.unwrap().0).await;
        links.until_down("ended").await;
    }
}

#[tokio::test]
async fn a_tcp_server_takes_only_its_remote_and_prefers_the_newer_connection() {
    let remote = Some("127.0.0.1".to_owned());
    let mut links = Links::of(spec(Port::TcpServer { listen: ANY_PORT.parse().unwrap(), remote }));
    let address = links.local_address(&name()).unwrap();
    links.until_down("nothing has connected").await;
    let mut connections = Vec::new();
    for _ in 0..2 {
        let stranger = TcpSocket::new_v4().unwrap();
        stranger.bind("127.0.0.2:0".parse().unwrap()).unwrap();
        assert!(soon(stranger.connect(address).await.unwrap().read_u8()).await.is_err());
        let mut connection = TcpStream::connect(address).await.unwrap();
        assert_both_ways(&mut links, &mut connection).await;
        connections.push(connection);
    }
    assert!(soon(connections[0].read_u8()).await.is_err());
    assert_eq!(links.tally().signalling.foreign, 2);
}

#[tokio::test]
async fn a_far_end_that_stops_reading_is_still_heard_and_then_dropped() {
    let server = TcpListener::bind(ANY_PORT).await.unwrap();
    let mut links = Links::of(spec(Port::TcpClient(server.local_addr().unwrap().to_string())));
    let (mut far_end, _) = soon(server.accept()).await.unwrap();
    links.until_up().await;
    links.send(&"x".repeat(64 << 20));
    soon(far_end.readable()).await.unwrap();
    far_end.write_all(b"E\x01").await.unwrap();
    assert_eq!(links.next().await, emergency(1));
    assert!(matches!(links.outcome().await, Outcome::Failed(why) if why.contains("takes no data")));
    soon(server.accept()).await.unwrap();
}

#[tokio::test]
async fn writers_of_a_pipe_come_and_go_and_it_may_be_made_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("audio");
    let mut links = Links::of(spec(Port::Pipe(path.clone())));
    links.until_down("mkfifo").await;
    for _ in 0..2 {
        nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
        for radio in 1..=2 {
            let path = path.clone();
            let written = tokio::task::spawn_blocking(|| std::fs::File::create(path));
            soon(written).await.unwrap().unwrap().write_all(&[b'E', radio]).unwrap();
            assert_eq!(links.news().await, emergency(radio));
        }
        std::fs::remove_file(&path).unwrap();
    }
}

#[tokio::test]
async fn a_program_that_fails_is_explained_after_its_output_is_read() {
    let mut links = Links::of(spec(shell("printf EA; echo 'no such card' >&2; exit 3")));
    assert_eq!(links.news().await, emergency(b'A'));
    links.until_down("exit status: 3): no such card").await;
    let mut links = Links::of(spec(Port::Command(vec!["no-such-program; true".into()])));
    links.until_down("install it").await;
}

#[tokio::test]
async fn a_program_is_killed_when_its_link_stops() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("alive");
    nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
    let mut links = Links::of(spec(shell(&format!("exec sleep 60 >'{}'", path.display()))));
    let opened = tokio::task::spawn_blocking(|| std::fs::File::open(path));
    let mut alive = soon(opened).await.unwrap().unwrap();
    links.stop_all().await;
    let ended = tokio::task::spawn_blocking(move || alive.read(&mut [0]).unwrap());
    assert_eq!(soon(ended).await.unwrap(), 0);
}

#[tokio::test]
async fn a_failed_transmit_port_stops_no_reception_and_claims_no_success() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("speaker");
    nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
    let (mut links, far_end) =
        udp_pair(|spec| spec.plan.ports.transmit = Some(Port::Pipe(path.clone()))).await;
    links.send("lost");
    assert!(matches!(links.outcome().await, Outcome::Failed(why) if why.contains("reads it")));
    far_end.send(b"E\x01").await.unwrap();
    assert_eq!(links.news().await, emergency(1));

    let mut speaker = tokio::net::unix::pipe::OpenOptions::new().open_receiver(&path).unwrap();
    links.send("!");
    assert_eq!(links.outcome().await, Outcome::Sent);
    assert_eq!(soon(speaker.read_u8()).await.unwrap(), b'!');
    links.until_up().await;
}

#[tokio::test]
async fn a_transmitter_that_cannot_be_keyed_has_sent_nothing() {
    let keying = Keying { device: "/no/such/key".into(), line: KeyingLine::Rts, inverted: false };
    let far_end = UdpSocket::bind(ANY_PORT).await.unwrap();
    let mut spec = spec(udp(Some(far_end.local_addr().unwrap().to_string())));
    spec.plan.ports.keying = Some(keying);
    let mut links = Links::of(spec);
    links.until_down("cannot transmit: cannot open /no/such/key").await;
    links.send("unkeyed");
    assert!(matches!(links.outcome().await, Outcome::Failed(_)));
}
