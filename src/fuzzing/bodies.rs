//! XML and the MCPTT bodies, SDP, and floor control.

use super::{Input, corpus, files_in, hex_fields};
use crate::mcptt::floor::Packet;
use crate::mcptt::sdp::{Description, LocalDescription};
use crate::mcptt::xml::{self, Limits};
use crate::mcptt::{ACCEPTED_TYPES, Bodies, Booleans, Info, Pidf, filter, location};
use crate::sip::Part;

/// Whatever was read can be passed on, and then reads the same.
pub fn xml(input: &[u8]) {
    if xml::parse(input, Limits::BODY).is_err() {
        return;
    }
    if let Ok(text) = str::from_utf8(input) {
        assert!(!xml::is_well_formed(text) || !text.contains('\0'));
    }
    // By design, the writer leaves out characters that XML cannot hold, and unknown session types.
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && *byte != b'#' || b" \r\n".contains(byte);
    let is_plain = input.iter().all(is_plain);
    if let Some(info) = Info::parse(input).ok().filter(|_| is_plain) {
        let info = Info { session_type: None, ..info };
        for booleans in [Booleans::Wrapped, Booleans::Bare] {
            assert_eq!(Info::parse(&info.to_part(booleans).bytes).as_ref(), Ok(&info));
        }
    }
    if let Some(pidf) = Pidf::parse(input).ok().filter(|_| is_plain) {
        let written = pidf.to_part().bytes;
        assert_eq!(Pidf::parse(&written).map(|pidf| pidf.to_part().bytes), Ok(written));
    }
    if let Some(position) = location::parse_report(input).ok().and_then(|it| it.position) {
        let again = location::parse_report(location::emergency_report(&position).as_bytes());
        let again = again.ok().and_then(|report| report.position).expect("a position was lost");
        assert!((again.lat() - position.lat()).abs() + (again.lon() - position.lon()).abs() < 1e-4);
    }
    if let Some(user) = filter::selected_user(input).filter(|_| is_plain) {
        assert_eq!(filter::selected_user(&filter::select_user(&user).bytes), Some(user));
    }
    let content_type = ACCEPTED_TYPES.split(", ").nth(2).expect("no such type");
    Bodies::read(vec![Part::new(content_type, input.to_vec())]).ok();
}

pub fn xml_seeds() -> Vec<Input> {
    files_in(&corpus("mcptt"), ".xml")
}

pub fn media(input: &[u8]) {
    if let Some(packet) = Packet::parse(input) {
        let written = packet.to_bytes();
        assert_eq!(Packet::parse(&written).map(|packet| packet.to_bytes()), Some(written));
    }
    let Ok(offer) = Description::parse(input) else { return };
    for format in &offer.formats {
        let mut local =
            LocalDescription::new(([192, 0, 2, 1], 4000).into(), 4002, 1, format.clone());
        for ours in [local.answer(&offer, format.clone()), local.offer()] {
            let ours = Description::parse(&ours.bytes).expect("our own SDP is unreadable");
            assert_eq!(ours.speech.port(), 4000);
        }
    }
}

pub fn media_seeds() -> Vec<Input> {
    let description = |message: &Input| {
        let (_, rest) = str::from_utf8(message).ok()?.split_once("v=0")?;
        Some(format!("v=0{}", rest.split("\r\n--").next()?).into_bytes())
    };
    let mut seeds = hex_fields(&files_in(&corpus("mcptt"), "floor-packets"));
    seeds.extend(files_in(&corpus("mcptt"), ".sip").iter().filter_map(description));
    seeds
}
