//! ICMP errors for the datagrams that we sent (RFC 3261 18.4), from Linux's error queue.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::sys::socket::sockopt::{Ipv4RecvErr, Ipv6RecvErr};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt};
use tokio::io::Interest;
use tokio::sync::mpsc;

use super::bind::Udp;
use super::{Note, Task};

const V4_UNREACHABLE: u8 = 3;
const V4_FRAGMENTATION_NEEDED: u8 = 4;
const V6_UNREACHABLE: u8 = 1;

/// Reports each address at which a request was not delivered.
pub fn watch(socket: Arc<Udp>, is_ipv4: bool, notes: mpsc::Sender<Note>) -> Task {
    let enabled = if is_ipv4 {
        setsockopt(&socket.direct, Ipv4RecvErr, &true)
    } else {
        setsockopt(&socket.direct, Ipv6RecvErr, &true)
    };
    if let Err(error) = enabled {
        tracing::debug!(%error, "no ICMP errors; an absent UDP peer is found by its silence");
    }
    Task::spawn(async move {
        while socket.readiness.ready(Interest::ERROR).await.is_ok() {
            socket.clear(Interest::ERROR);
            // A burst to one dead address bounces once for each datagram.
            let mut last = None;
            while let Ok(bounce) = next_bounce(&socket.direct) {
                if let Some((address, error)) = bounce
                    && last.replace(address) != Some(address)
                    && notes.send(Note::Unreachable(address, error)).await.is_err()
                {
                    return;
                }
                tokio::task::coop::consume_budget().await;
            }
        }
    })
}

/// Takes one error from the queue. `None` is one that says nothing about a hop.
fn next_bounce(socket: &UdpSocket) -> nix::Result<Option<(SocketAddr, io::Error)>> {
    let (mut start, mut control) = ([0; 4], vec![0; 256]);
    let mut buffers = [IoSliceMut::new(&mut start)];
    let flags = MsgFlags::MSG_ERRQUEUE;
    let message =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut buffers, Some(&mut control), flags)?;
    let error = message.cmsgs().into_iter().flatten().find_map(|control| match control {
        ControlMessageOwned::Ipv4RecvErr(error, _) => {
            let is_fatal = error.ee_code != V4_FRAGMENTATION_NEEDED;
            (error.ee_type == V4_UNREACHABLE && is_fatal).then_some(error.ee_errno)
        }
        ControlMessageOwned::Ipv6RecvErr(error, _) => {
            (error.ee_type == V6_UNREACHABLE).then_some(error.ee_errno)
        }
        _ => None,
    });
    let address = message.address.and_then(|address| {
        let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
        v4.or(address.as_sockaddr_in6().map(|&v6| SocketAddr::from(v6)))
    });
    let was_response = start == *b"SIP/";
    let error = error.map(|number| io::Error::from_raw_os_error(number.cast_signed()));
    Ok(address.zip(error).filter(|_| !was_response))
}
