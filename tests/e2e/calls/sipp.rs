//! An emergency call of three SIPp members: a peer's user calls, and two served clients answer.

use super::{OWN, group_of, info};
use crate::support::{BASE, BOB, Gateway, Outside, Peer, own_address, wait_for};

const CALLER: &str = "sip:dave@city.example.org";

/// Gives what the caller saw, and what each callee saw.
fn emergency_call(transport: &str, tng2: &str, then: impl Fn(&Peer)) -> [String; 3] {
    let (caller, callees) = (own_address(), [own_address(), own_address()]);
    let clients =
        [("sip:ann@iwf.example.org", callees[0]), ("sip:cat@iwf.example.org", callees[1])];
    let (peer, group) = (
        Peer::start(),
        group_of(&clients.map(|(user, at)| (user, format!("{transport}:{at}"))), &[CALLER, BOB]),
    );
    let gateway = Gateway::start(&format!(
        "{BASE}{}{group}[timers]\ntng2 = '{tng2}'\n\
         [[peer]]\nname = 'city'\ndomain = 'city.example.org'\naddress = '{transport}:{caller}'\n",
        peer.config()
    ));
    let sipp = |scenario, at, remote| Outside::sipp(scenario, transport, at, remote, &["-m", "1"]);
    let [ann, cat] = callees.map(|at| sipp("calls/callee.xml", at, None));
    let dave = sipp("calls/caller.xml", caller, Some(gateway.sip(transport)));
    wait_for("both to answer", || {
        [&ann, &cat].iter().all(|it| it.seen().contains("ACK")).then_some(())
    });
    then(&peer);
    [dave, ann, cat].each_mut().map(Outside::finish)
}

fn assert_seen(seen: &[String; 3], ending: &str) {
    let callees = format!("INVITE mcpttp.15 emergency=true alert=true\nACK\n{ending}\n");
    assert_eq!(*seen, [format!("{ending}\n"), callees.clone(), callees]);
}

#[test]
#[ignore = "needs SIPp"]
fn sipp_sees_the_re_invites_for_a_cancel() {
    let cancel = info(&[
        ("mcptt-request-uri", OWN),
        ("mcptt-calling-user-id", BOB),
        ("emergency-ind", "false"),
        ("alert-ind", "false"),
        ("originated-by", CALLER),
    ]);
    let parts = [("application/vnd.3gpp.mcptt-info+xml", cancel.as_str())];
    for transport in ["udp", "tcp"] {
        let seen = emergency_call(transport, "5m", |peer| {
            assert_eq!(
                peer.ask("MESSAGE", "sip:controlling@iwf.example.org", &[], &parts).status(),
                Some(200)
            );
        });
        assert_seen(&seen, "re-INVITE mcpttp.0 emergency=false alert=false");
    }
}

#[test]
#[ignore = "needs SIPp"]
fn sipp_sees_the_re_invites_for_tng2() {
    for transport in ["udp", "tcp"] {
        assert_seen(
            &emergency_call(transport, "1s", |_| {}),
            "re-INVITE mcpttp.0 emergency=false alert=",
        );
    }
}
