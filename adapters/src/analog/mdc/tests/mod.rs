mod link;
mod signal;

use super::{FORMAT, Packet};
use crate::analog::audio::{Carriage, Writer};
use crate::{DecodeOptions, Direction, RadioEvent};

const EMERGENCY: Packet = Packet::emergency(0x1234);

fn pcm(samples: &[i16]) -> Vec<u8> {
    Writer::new(Carriage::Stream, 0).write(samples)
}

fn decode(rate_hz: u32, pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<RadioEvent> {
    let options = DecodeOptions { direction: Direction::Mixed, sample_rate_hz: rate_hz };
    let (mut decoder, mut events) = ((FORMAT.decoder)(options), Vec::new());
    pieces.into_iter().for_each(|piece| decoder.feed(None, piece.as_ref(), &mut events));
    decoder.finish(&mut events);
    events
}

fn events(packets: &[Packet]) -> Vec<RadioEvent> {
    packets.iter().map(|packet| packet.event().unwrap()).collect()
}
