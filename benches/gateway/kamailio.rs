//! Kamailio, set up to fan an alert out as the gateway does.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use crate::Outcome;
use crate::process::{Process, folder_on_disk, wait_for};

/// Returns once it listens.
pub fn start(members: usize, peer: SocketAddr) -> Outcome<(Process, SocketAddr)> {
    let address = UdpSocket::bind("127.0.0.1:0")?.local_addr()?;
    let mut command = Command::new("/usr/sbin/kamailio");
    command.args(["-f", concat!(env!("CARGO_MANIFEST_DIR"), "/benches/gateway/kamailio.cfg")]);
    // One worker and the TLSF allocator cost it the least CPU.
    command.args(["-DD", "-E", "-n", "1", "-x", "tlsf", "-m", "512", "-Y", ".", "-w", "."]);
    command.args(["-l", &format!("udp:{address}"), "-A", &format!("MEMBERS={members}")]);
    command.args(["-A", &format!("NEXT_HOP=\"sip:{peer}\"")]);
    let mut process = Process::start(&mut command, folder_on_disk()?)?;
    wait_for("Kamailio", || Ok(process.log()?.contains("is ready").then_some(())))?;
    Ok((process, address))
}
