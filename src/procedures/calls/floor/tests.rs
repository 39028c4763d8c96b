use super::*;

const ANN: LegId = LegId(0);
const BOB: LegId = LegId(1);
const CAT: LegId = LegId(2);
const NAMES: [&str; 3] = ["ann", "bob", "cat"];

struct Scene {
    floor: Floor,
    now: Instant,
    in_emergency: Vec<LegId>,
}

impl Scene {
    fn of(legs: &[LegId]) -> Self {
        let floor = Floor::new(&Timers::default(), Indicator::NORMAL);
        let mut scene = Self { floor, now: Instant::now(), in_emergency: Vec::new() };
        legs.iter().for_each(|leg| scene.join(*leg, true));
        scene
    }

    fn with_ann_talking() -> Self {
        let mut scene = Self::of(&[ANN, BOB, CAT]);
        assert_eq!(scene.send(ANN, Kind::Request), "ann Granted 30, bob Taken ann, cat Taken ann");
        scene
    }

    fn join(&mut self, leg: LegId, may_talk: bool) {
        let user = format!("sip:{}@example.org", NAMES[leg.0 as usize]).parse().unwrap();
        self.floor.join(self.now, leg, user, may_talk);
    }

    fn send(&mut self, from: LegId, kind: Kind) -> String {
        let packet = Packet { indicator: Some(Indicator::EMERGENCY), ..Packet::new(kind) };
        self.floor.handle_packet(self.now, from, &packet, |leg| self.in_emergency.contains(&leg));
        self.heard()
    }

    fn wait(&mut self, millis: u64) -> String {
        self.now += Duration::from_millis(millis);
        self.floor.handle_timeout(self.now);
        self.heard()
    }

    fn speak(&mut self, leg: LegId) -> bool {
        self.floor.admit_speech(self.now, leg)
    }

    fn heard(&mut self) -> String {
        let describe = |(to, packet): (LegId, Packet)| {
            let number = packet.seconds.or(packet.cause.map(|cause| cause.0));
            let words = [
                Some(format!("{} {:?}", NAMES[to.0 as usize], packet.kind)),
                number.map(|number| number.to_string()),
                packet.talker.map(|talker| talker.short().to_owned()),
                packet.acked.map(|kind| format!("{kind:?}")),
                (packet.indicator == Some(Indicator::EMERGENCY)).then(|| "!".to_owned()),
            ];
            words.into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        std::iter::from_fn(|| self.floor.poll_packet()).map(describe).collect::<Vec<_>>().join(", ")
    }
}

#[test]
fn only_the_holder_is_relayed_and_only_until_the_release() {
    let mut scene = Scene::with_ann_talking();
    assert_eq!(scene.send(BOB, Kind::Request), "bob Deny 1");
    assert_eq!(scene.send(BOB, Kind::Release), "bob Taken ann");
    assert!(scene.speak(ANN) && !scene.speak(BOB));
    assert_eq!(scene.send(ANN, Kind::Release), "ann Idle, bob Idle, cat Idle");
    assert!(!scene.speak(ANN));
    assert_eq!(scene.floor.poll_deadline(), None);
}

#[test]
fn a_release_is_acknowledged_if_it_asks_and_so_is_its_repeat() {
    let mut scene = Scene::with_ann_talking();
    let release = Packet { wants_ack: true, ..Packet::new(Kind::Release) };
    for expected in ["ann Ack Release, ann Idle, bob Idle, cat Idle", "ann Ack Release, ann Idle"] {
        scene.floor.handle_packet(scene.now, ANN, &release, |_| false);
        assert_eq!(scene.heard(), expected);
    }
}

#[test]
fn a_repeated_request_is_granted_again_without_more_time() {
    let mut scene = Scene::with_ann_talking();
    scene.wait(2000);
    assert_eq!(scene.send(ANN, Kind::Request), "ann Granted 28");
}

#[test]
fn silence_frees_the_floor() {
    let mut scene = Scene::with_ann_talking();
    scene.wait(3000);
    assert!(scene.speak(ANN) && !scene.speak(BOB));
    assert_eq!(scene.wait(3999), "");
    assert_eq!(scene.wait(1), "ann Idle, bob Idle, cat Idle");
}

#[test]
fn a_long_burst_is_revoked_and_again_each_second_that_it_goes_on() {
    let mut scene = Scene::with_ann_talking();
    for _ in 0..29 {
        assert!(scene.wait(1000).is_empty() && scene.speak(ANN));
    }
    assert_eq!(scene.wait(1000), "ann Revoke 2, ann Idle, bob Idle, cat Idle");
    for expected in ["", "ann Revoke 2", ""] {
        scene.wait(500);
        assert!(!scene.speak(ANN));
        assert_eq!(scene.heard(), expected);
    }
}

#[test]
fn an_emergency_user_pre_empts_an_ordinary_talker_but_not_another_emergency() {
    let mut scene = Scene::with_ann_talking();
    scene.in_emergency = vec![BOB, CAT];
    assert_eq!(
        scene.send(BOB, Kind::Request),
        "ann Revoke 4, ann Taken bob, bob Granted 30, cat Taken bob"
    );
    assert!(scene.speak(BOB) && !scene.speak(ANN));
    assert_eq!(scene.send(CAT, Kind::Request), "cat Deny 1");
    assert_eq!(scene.send(ANN, Kind::Release), "ann Taken bob");
}

#[test]
fn the_emergency_bit_follows_the_call() {
    let mut scene = Scene::with_ann_talking();
    scene.floor.set_indicator(scene.now, Indicator::EMERGENCY);
    scene.floor.set_indicator(scene.now, Indicator::EMERGENCY);
    assert_eq!(scene.heard(), "ann Granted 30 !, bob Taken ann !, cat Taken ann !");
    assert_eq!(scene.send(ANN, Kind::Release), "ann Idle !, bob Idle !, cat Idle !");
    scene.floor.set_indicator(scene.now, Indicator::NORMAL);
    assert_eq!(scene.heard(), "ann Idle, bob Idle, cat Idle");
}

#[test]
fn a_lone_participant_gets_the_floor_only_with_the_call() {
    let mut scene = Scene::of(&[ANN]);
    assert_eq!(scene.send(ANN, Kind::Request), "ann Deny 3");
    scene.floor.request_implicitly(scene.now, ANN, |_| false);
    scene.join(BOB, true);
    scene.floor.request_implicitly(scene.now, BOB, |_| false);
    assert_eq!(scene.heard(), "ann Granted 30, bob Taken ann");
}

#[test]
fn a_talker_who_leaves_or_turns_listener_frees_the_floor() {
    let mut scene = Scene::with_ann_talking();
    scene.floor.leave(scene.now, ANN);
    assert_eq!(scene.heard(), "bob Idle, cat Idle");
    assert_eq!(scene.send(ANN, Kind::Request), "");
    scene.send(BOB, Kind::Request);
    scene.join(BOB, false);
    assert_eq!(scene.send(BOB, Kind::Request), "bob Idle, cat Idle, bob Deny 5");
}

#[test]
fn a_servers_packets_from_a_participant_change_nothing() {
    let mut scene = Scene::with_ann_talking();
    for kind in [Kind::Granted, Kind::Taken, Kind::Deny, Kind::Idle, Kind::Revoke, Kind::Ack] {
        assert_eq!(scene.send(BOB, kind), "");
    }
    assert_eq!(scene.floor.talker(), Some(ANN));
}
