//! Session timers (RFC 4028).

use super::*;
use SessionAction::{Expire, Refresh};

fn timer() -> SessionTimer {
    SessionTimer::new(Duration::from_secs(1800))
}

fn response(status: u16, headers: &str) -> Response {
    Response::parse(reply(&incoming("INVITE", ""), status, headers)).unwrap()
}

/// Each action if nothing else happens, with its time in seconds.
fn actions(mut timer: SessionTimer, start: Instant) -> Vec<(u64, SessionAction)> {
    let next = || {
        let at = timer.poll_deadline()?;
        assert_eq!(timer.handle_timeout(at - Duration::from_millis(1)), None);
        Some(((at - start).as_secs(), timer.handle_timeout(at).unwrap()))
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn the_refresher_acts_at_half_time_and_both_sides_hang_up_shortly_before_the_end() {
    for (headers, expected) in [
        ("Session-Expires: 600;refresher=uac\r\n", &[(300, Refresh), (568, Expire)][..]),
        ("x: 90 ; refresher=UAS\r\n", &[(60, Expire)]),
        ("Session-Expires: 0;refresher=uac\r\n", &[(45, Refresh), (60, Expire)]),
        ("", &[(900, Refresh), (1768, Expire)]),
    ] {
        let (mut timer, now) = (timer(), Instant::now());
        assert_eq!(timer.poll_deadline(), None);
        assert!(!timer.handle_response(now, &response(200, headers)));
        assert_eq!(actions(timer, now), expected, "{headers}");
    }
}

#[test]
fn a_refresh_keeps_the_refresher_and_restarts_the_timer() {
    let (mut rig, mut timer) = (Rig::udp(), timer());
    let ok = response(200, "Session-Expires: 600;refresher=uac\r\n");
    timer.handle_response(rig.now, &ok);
    let refresh = rig.send(timer.offer(outgoing(Method::Update)));
    assert_eq!(header(&refresh, "Session-Expires"), "600;refresher=uac");
    timer.handle_response(rig.now + Duration::from_secs(300), &ok);
    assert_eq!(actions(timer, rig.now), [(600, Refresh), (868, Expire)]);
}

#[test]
fn a_422_raises_the_offer_but_cannot_make_it_loop() {
    let (mut rig, mut timer) = (Rig::udp(), timer());
    let too_small = response(422, "Min-SE: 3600\r\n");
    assert!(timer.handle_response(rig.now, &too_small));
    let invite = rig.send(timer.offer(outgoing(Method::Invite)));
    let offer = ["Supported", "Session-Expires", "Min-SE"].map(|name| header(&invite, name));
    assert_eq!(offer, ["timer", "3600", "3600"]);
    assert!(!timer.handle_response(rig.now, &too_small));
}

#[test]
fn our_answer_chooses_the_interval_and_a_refresher_that_can_refresh() {
    for (offer, answer, first) in [
        ("k: timer\r\nx: 600\r\n", "600;refresher=uac", (568, Expire)),
        ("k: timer\r\nx: 600;refresher=uas\r\n", "600;refresher=uas", (300, Refresh)),
        ("Require: timer\r\nx: 7200\r\nMin-SE: 3600\r\n", "3600;refresher=uac", (3568, Expire)),
        ("x: 600\r\n", "600;refresher=uas", (300, Refresh)),
        ("", "1800;refresher=uas", (900, Refresh)),
    ] {
        let (mut rig, mut timer) = (Rig::udp(), timer());
        let (id, invite) = rig.take(&incoming("INVITE", offer));
        assert!(SessionTimer::refusal(&invite).is_none());
        let ok = rig.respond(id, timer.answer(rig.now, &invite, OutgoingResponse::new(Status::OK)));
        assert_eq!(header(&ok, "Session-Expires"), answer);
        assert_eq!(headers(&ok, "Require") == ["timer"], offer.contains("timer"));
        assert_eq!(actions(timer, rig.now)[0], first);
    }
}

#[test]
fn an_interval_under_90_seconds_gets_422() {
    let mut rig = Rig::udp();
    let (id, invite) = rig.take(&incoming("INVITE", "Supported: timer\r\nSession-Expires: 89\r\n"));
    let refusal = rig.respond(id, SessionTimer::refusal(&invite).unwrap());
    assert!(refusal.starts_with("SIP/2.0 422 "));
    assert_eq!(header(&refusal, "Min-SE"), "90");
}
