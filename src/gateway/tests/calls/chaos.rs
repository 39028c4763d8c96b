//! Members act at random, and answer late, wrongly or never.

use std::time::{Duration, Instant};

use super::*;

const USERS: [&str; 3] = [BOB, CAROL, DAVE];
const MAY_DO_ALL: &str = "allow_cancel_alert = true\nallow_cancel_group_emergency = true\n\
    allow_imminent_peril_call = true\nallow_cancel_imminent_peril = true";
const RARE_CHECKS: &str = "[timers]\npeer_check = '1h'\naffiliation_refresh = '1d'";

struct Chaos {
    scene: Scene,
    random: fastrand::Rng,
    unanswered: Vec<(Instant, Sent)>,
    /// The last that each member accepted about each user's alert.
    beliefs: BTreeMap<(String, String), bool>,
}

impl Chaos {
    fn step(&mut self) {
        let (scene, user) = (&mut self.scene, USERS[self.random.usize(..3)]);
        let both_end = [END[0], ("alert-ind", "false")];
        let wishes = [&[], EMERGENCY, ALERT, END, &both_end, PERIL];
        match self.random.u8(..20) {
            0..4 => drop(scene.call(user, wishes[self.random.usize(..wishes.len())])),
            4 => drop(scene.offer(user, &[], ALERT)),
            5 => drop(scene.hang_up(user)),
            6 => drop(scene.phones.remove(user)),
            7 => drop(scene.member_alert(user, self.random.bool())),
            8 => scene.radio(42, emergency(Cause::Call)),
            9 => scene.affiliate(&[user]),
            10 | 11 => {
                // In short steps, so that each request's age is known.
                for _ in 0..[1, 2, 10, 90][self.random.usize(..4)] {
                    self.scene.wait(0.8);
                    self.collect();
                }
            }
            _ => {
                self.collect();
                if !self.unanswered.is_empty() {
                    let (_, sent) =
                        self.unanswered.remove(self.random.usize(..self.unanswered.len()));
                    let status =
                        [200, 200, 200, 200, 180, 408, 481, 486, 491][self.random.usize(..9)];
                    self.reply(&sent, status);
                }
            }
        }
    }

    /// A request that waits too long is lost.
    fn collect(&mut self) {
        let now = self.scene.now.instant;
        let new = self.scene.take().into_iter().filter(|sent| sent.method() != "ACK");
        self.unanswered.extend(new.map(|sent| (now, sent)));
        self.unanswered.retain(|(at, _)| now - *at < Duration::from_secs(20));
    }

    fn reply(&mut self, sent: &Sent, status: u16) {
        let member = sent.value("mcptt-request-uri");
        let about = sent.value("originated-by").or(sent.value("mcptt-calling-user-id"));
        if let (200, Some(member), Some(about), Some(said)) =
            (status, member, about, sent.value("alert-ind"))
        {
            self.beliefs.insert((member.to_owned(), about.to_owned()), said == "true");
        }
        match (sent.method(), status, member) {
            ("INVITE", 200, Some(_)) => self.scene.pick_up(sent),
            _ => self.scene.answer(sent, status),
        }
    }
}

#[test]
fn whatever_members_do_they_end_up_knowing_the_open_alerts_and_nothing_leaks() {
    let mut alerts_checked = 0;
    for seed in 0..40 {
        let kind = [CHAT, ("#own", "")][seed % 2];
        let scene =
            Scene::new(&[("#defaults", MAY_DO_ALL), kind, ("#end", RARE_CHECKS)], &[BOB, CAROL]);
        let random = fastrand::Rng::with_seed(seed as u64);
        let mut chaos = Chaos { scene, random, unanswered: Vec::new(), beliefs: BTreeMap::new() };
        for _ in 0..60 {
            chaos.step();
            chaos.collect();
        }
        for _ in 0..40 {
            for (_, sent) in std::mem::take(&mut chaos.unanswered) {
                chaos.reply(&sent, 200);
            }
            chaos.scene.wait(10.0);
            chaos.collect();
        }
        let Chaos { mut scene, beliefs, .. } = chaos;
        for (member, user) in
            [BOB, CAROL].into_iter().flat_map(|m| [BOB, CAROL, DAVE, RADIO].map(|u| (m, u)))
        {
            let is_open = scene.open().iter().any(|alert| alert.user.as_str() == user);
            let belief = beliefs.get(&(member.to_owned(), user.to_owned())) == Some(&true);
            assert!(
                member == user || belief == is_open,
                "seed {seed}: {member} on {user}, open: {is_open}"
            );
            alerts_checked += usize::from(is_open);
        }
        // Then they all vanish, and only the session timers can end the dialogs.
        scene.wait(1900.0);
        scene.assert_legs(0);
    }
    assert!(alerts_checked > 40, "{alerts_checked}");
}
