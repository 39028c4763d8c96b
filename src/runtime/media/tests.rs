use std::time::Duration;

use tokio::time::timeout;

use super::*;

const PATIENCE: Duration = Duration::from_secs(20);

/// Each test has its own loopback address, and so all the ports to itself.
fn media(host: u8, ports: RangeInclusive<u16>) -> (Media, IpAddr) {
    let [.., high, low] = std::process::id().to_be_bytes();
    let ip = IpAddr::from([127, 100 + host, high, low]);
    (Media::new(ports, move |_| ip), ip)
}

fn open(media: &mut Media, leg: u64) -> Result<u16, String> {
    let toward = "udp:127.0.0.1:5060".parse().unwrap();
    match media.execute(MediaCommand::Open { leg: LegId(leg), toward }) {
        Some(MediaReport::Opened(id, ports)) if id.0 == leg => ports.map(|p| p.speech.port()),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn a_port_that_another_program_holds_is_skipped_and_a_closed_one_is_free_at_once() {
    let (mut media, ip) = media(1, 19_001..=19_008);
    let _other = std::net::UdpSocket::bind((ip, 19_003)).unwrap();
    assert_eq!([open(&mut media, 1), open(&mut media, 2)], [Ok(19_004), Ok(19_006)]);
    assert!(open(&mut media, 3).unwrap_err().contains("calls.media_ports"));
    std::net::UdpSocket::bind((ip, 19_002)).expect("half a pair is not kept");
    tokio::task::yield_now().await;
    media.execute(MediaCommand::Close(LegId(1)));
    assert_eq!(open(&mut media, 4), Ok(19_004));
    drop(media);
    for port in 19_004..=19_007 {
        std::net::UdpSocket::bind((ip, port)).unwrap();
    }
}

#[tokio::test]
async fn datagrams_pass_both_ways_on_each_stream() {
    let (mut media, ip) = media(2, 19_000..=19_001);
    let member = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    open(&mut media, 7).unwrap();
    for (stream, port) in [(Stream::Speech, 19_000), (Stream::Floor, 19_001)] {
        let remote = member.local_addr().unwrap();
        let datagram = Datagram { leg: LegId(7), stream, remote, bytes: "hello".into() };
        media.execute(MediaCommand::Send(datagram.clone()));
        let received = timeout(PATIENCE, member.recv_from(&mut [0; 16])).await.unwrap().unwrap();
        assert_eq!(received, (5, (ip, port).into()));
        member.send_to(&[0; TOO_LONG + 1], (ip, port)).await.unwrap();
        member.send_to(b"hello", (ip, port)).await.unwrap();
        assert_eq!(timeout(PATIENCE, media.recv()).await, Ok(MediaReport::Received(datagram)));
    }
    assert_eq!(media.try_recv(), None);
}

#[tokio::test]
async fn calls_leave_half_of_the_open_files_alone() {
    let (mut media, _) = media(3, 19_000..=19_009);
    media.most_legs = most_legs("Max processes 9 9\nMax open files     8    4096   files\n");
    assert!(open(&mut media, 1).is_ok() && open(&mut media, 2).is_ok());
    assert!(open(&mut media, 3).unwrap_err().contains("open files"));
}
