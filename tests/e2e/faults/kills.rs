//! SIGKILL, again and again, while radios and a peer raise alerts and the peer cancels some.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{Site, acknowledged_radio, user_of};
use crate::support::{INFO, Message, iwf, notification_body, wait_for};

/// `IWF_KILLS` gives another number.
const KILLS: u32 = 25;
/// One of the peer's, on no talkgroup, so that the air is left to the acknowledgements.
const GROUP: &str = "sip:ems@mc.example.org";
const REQUESTS_IN_FLIGHT: usize = 8;

/// The peer's requests, and what the gateway has answered for.
struct Load {
    socket: UdpSocket,
    /// By Call-ID: the user, and whether it raises the alert.
    in_flight: HashMap<String, (String, bool)>,
    users: u32,
    to_cancel: VecDeque<String>,
    raised: BTreeSet<String>,
    perhaps_cancelled: BTreeSet<String>,
    cancelled: BTreeSet<String>,
}

impl Load {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let (in_flight, to_cancel, raised, perhaps_cancelled, cancelled) = Default::default();
        Self { socket, in_flight, users: 0, to_cancel, raised, perhaps_cancelled, cancelled }
    }

    fn send(&mut self, gateway: std::net::SocketAddr) {
        while self.in_flight.len() < REQUESTS_IN_FLIGHT {
            self.users += 1;
            let (user, is_raised) = match self.to_cancel.pop_front() {
                Some(user) => (user, false),
                None => (format!("sip:user-{}@mc.example.org", self.users), true),
            };
            self.perhaps_cancelled.extend((!is_raised).then(|| user.clone()));
            let (uri, from) = ("sip:participating@iwf.example.org", self.socket.local_addr());
            let body = notification_body(GROUP, &user, is_raised);
            let request = Message::request("MESSAGE", uri, from.unwrap(), &[], &[(INFO, &body)]);
            self.socket.send_to(request.text.as_bytes(), gateway).unwrap();
            self.in_flight.insert(request.header("Call-ID").unwrap().into(), (user, is_raised));
        }
    }

    /// Gives how many answers there were.
    fn receive(&mut self) -> u32 {
        let (mut buffer, mut answers) = ([0; 4096], 0);
        while let Ok(length) = self.socket.recv(&mut buffer) {
            let answer = Message { text: String::from_utf8_lossy(&buffer[..length]).into() };
            assert_eq!(answer.status(), Some(200), "{}", answer.text);
            let call = answer.header("Call-ID").unwrap();
            let Some((user, is_raised)) = self.in_flight.remove(call) else { continue };
            if is_raised && !self.raised.len().is_multiple_of(8) {
                self.to_cancel.push_back(user.clone());
            }
            if is_raised { &mut self.raised } else { &mut self.cancelled }.insert(user);
            answers += 1;
        }
        answers
    }
}

#[test]
fn nothing_that_was_acknowledged_is_lost_to_sigkill() {
    let kills = std::env::var("IWF_KILLS").map_or(KILLS, |count| count.parse().unwrap());
    let (mut site, mut load) = (Site::start(), Load::new());
    let (mut random, mut radios) = (fastrand::Rng::with_seed(1), BTreeSet::new());
    for round in 0..kills {
        // Every other round ends the moment a radio hears "received", the rest at a SIP answer.
        let (is_for_radio, answers_wanted) = (round % 2 == 0, random.u32(1..40));
        site.peer.set_down(round % 8 < 3);
        let (sip, mut answers) = (site.gateway.sip("udp"), 0);
        let pressed = [0, 1].map(|number| 200_000 + 2 * round + number);
        load.send(sip);
        pressed.into_iter().for_each(|radio| site.press(radio));
        wait_for("an acknowledgement", || {
            answers += load.receive();
            load.send(sip);
            let heard = site.repeater.take_events();
            let before = radios.len();
            radios.extend(heard.iter().filter_map(acknowledged_radio));
            if is_for_radio { radios.len() > before } else { answers >= answers_wanted }
                .then_some(())
        });
        site.kill();
        load.receive();
        load.in_flight.clear();
        radios.extend(site.repeater.take_events().iter().filter_map(acknowledged_radio));
        if round % 5 == 4 {
            kill_while_starting(&site, Duration::from_millis(random.u64(0..60)));
        }
        site.restart();
        assert!(!site.gateway.log().contains("damaged"));
    }

    site.peer.set_down(false);
    site.expect_alerts(radios.iter().copied());
    assert!(site.gateway.stop(Signal::SIGTERM).success());
    assert_eq!(site.query("PRAGMA integrity_check"), ["ok".to_owned()].into());
    let open = site.query("SELECT user_id FROM alerts WHERE closed_at IS NULL");
    let closed = site.query("SELECT user_id FROM alerts WHERE closed_at IS NOT NULL");
    let is_lost = |user: &&String| {
        !(open.contains(*user) || closed.contains(*user) && load.perhaps_cancelled.contains(*user))
    };
    let users: Vec<_> = radios.iter().copied().map(user_of).chain(load.raised.clone()).collect();
    assert_eq!(users.iter().filter(is_lost).collect::<Vec<_>>(), [""; 0], "these were lost");
    assert_eq!(&open & &load.cancelled, [].into(), "these were cancelled, and came back");
    assert!(!radios.is_empty() && !load.cancelled.is_empty());
    println!(
        "{kills} kills, and {} at start: {} radio alerts, {} SIP alerts and {} cancels acknowledged",
        kills / 5,
        radios.len(),
        load.raised.len(),
        load.cancelled.len()
    );
}

/// It may be recovering the database, or sending again what the last run left unfinished.
fn kill_while_starting(site: &Site, after: Duration) {
    let mut command = iwf();
    command.args(["run", "--config"]).arg(site.gateway.config_file()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    std::thread::sleep(after);
    child.kill().unwrap();
    child.wait().unwrap();
}
