mod link;
mod receiving;

use super::frame;
use crate::dmr::radio::{Call, Radio};
use crate::testing::bytes;
use crate::{Talkgroup, UnitNumber};

/// The worked example of a DMR alarm, from 100101 to 9001, on slot 2.
const DMR_ALARM: &str =
    "E0251A43 41f983790c5a290d05025de004cdff57d75df5dacbc345402648064606191c1395";

fn p25(kind: u8, air: &[u8]) -> Vec<u8> {
    frame::write(kind, &[&[1], air].concat())
}

fn p25_header(air: &str) -> Vec<u8> {
    p25(frame::P25_HEADER, &bytes(air))
}

/// The bursts of a call on slot 1, each with its signal strength.
fn dmr_call(make: fn(Talkgroup) -> Call) -> Vec<Vec<u8>> {
    let datagrams = Radio::new(UnitNumber(100_101)).call(&make(Talkgroup(9001)));
    let controls = [0x41, 0x20, 1, 2, 3, 4, 5, 0x42];
    let burst = |(control, datagram): (u8, Vec<u8>)| {
        frame::write(frame::DMR_SLOT_1, &[&[control], &datagram[20..53], &[0, 90]].concat())
    };
    controls.into_iter().zip(datagrams).map(burst).collect()
}
