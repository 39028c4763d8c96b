use super::*;

fn waiting(links: &mut Links) -> Vec<LinkReport> {
    std::iter::from_fn(|| links.try_recv()).map(|(_, report)| report).collect()
}

#[tokio::test]
async fn a_stuck_radio_does_not_starve_another() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    let flood = 20_000;
    far_end.send(&b"E\x01".repeat(flood)).await.unwrap();
    far_end.send(b"E\x02").await.unwrap();
    let mut ahead = 0;
    while links.next().await != emergency(2) {
        ahead += 1;
    }
    assert_eq!(ahead, 20);
    assert_eq!(links.tally().shed, flood as u64 - 20);
}

#[tokio::test]
async fn thinning_never_hides_a_cancel_or_the_press_after_it() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    let (presses, cancels) = (b"E\x01".repeat(100), b"C\x01".repeat(100));
    far_end.send(&[&presses[..], &cancels, &presses, &cancels].concat()).await.unwrap();
    until(|| links.tally().signalling.frames == 400).await;
    let mut reports = waiting(&mut links);
    reports.dedup();
    let cancel = || LinkReport::Event(event(EventKind::Cancel, 1));
    assert_eq!(reports, [emergency(1), cancel(), emergency(1), cancel()]);
}

#[tokio::test]
async fn under_overload_routine_events_are_shed_and_emergencies_wait() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    let from_every_radio = |what| (0..=255).flat_map(|radio| [what, radio]).collect::<Vec<u8>>();
    far_end.send(&from_every_radio(b'R').repeat(4)).await.unwrap();
    for _ in 0..10 {
        far_end.send(&from_every_radio(b'E')).await.unwrap();
    }
    until(|| links.tally().signalling.frames >= 8 * 256).await;
    assert_eq!(links.tally().shed, 3 * 256);
    assert_eq!(links.tally().signalling.frames, 8 * 256, "reading waits for the gateway");
    for radio in 0..=255 {
        assert_eq!(links.next().await, LinkReport::Event(event(EventKind::Call, radio)));
    }
    for radio in (0..10).flat_map(|_| 0..=255) {
        assert_eq!(links.next().await, emergency(radio));
    }
}

#[tokio::test]
async fn a_busy_link_does_not_starve_another_and_loses_nothing_when_stopped() {
    let (mut links, far_end) = udp_pair(|_| {}).await;
    let quiet: LinkName = "quiet".parse().unwrap();
    links.start(LinkSpec { name: quiet.clone(), ..spec(udp(None)) }).unwrap();
    links.until_up().await;
    far_end.send(&b"E\x01C\x01".repeat(1000)).await.unwrap();
    far_end.send_to(b"E\x02", links.local_address(&quiet).unwrap()).await.unwrap();
    until(|| links.counters().iter().all(|(_, link)| link.signalling.frames > 0)).await;
    assert!([links.next().await, links.next().await].contains(&emergency(2)));
    links.stop_all().await;
    assert_eq!(waiting(&mut links).len(), 1999);
}
