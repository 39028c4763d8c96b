//! Streams, cut anywhere.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

fn frames<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Frame>, Framer) {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for piece in pieces {
        framer.push(piece);
        frames.extend(std::iter::from_fn(|| framer.next_frame()));
    }
    (frames, framer)
}

fn message(length_name: &str, body: &str) -> String {
    incoming("MESSAGE", "").replace("Content-Length: 0", &format!("{length_name}{}", body.len()))
        + body
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn messages_come_out_whole_however_the_stream_is_cut(
        messages in vec((0..4_usize, "(Content-Length|l|L) ?:( |\r\n\t)?0?", "(\r\n|l: 9|x){0,9}"), 1..5),
        sizes in vec(prop_oneof![1..4_usize, 1..400_usize], 1..9),
    ) {
        let (mut stream, mut expected) = (String::new(), Vec::new());
        for (line_ends, length_name, body) in messages {
            let message = message(&length_name, &body);
            stream += &("\r\n".repeat(line_ends) + &message);
            expected.push(Frame::Message(message.into()));
        }
        let mut rest = stream.as_bytes();
        let pieces = sizes.iter().cycle().map_while(|&size| {
            rest.split_off(..size.min(rest.len())).filter(|piece| !piece.is_empty())
        });
        let (frames, framer) = frames(pieces);
        prop_assert_eq!(frames, expected);
        prop_assert!(!framer.is_mid_message());
    }

    #[test]
    fn any_bytes_are_framed_alike_whole_and_one_by_one(stream in "(\r\n|\r|\n|l: ?[0-9]|c:| |x){0,40}") {
        let stream = stream.as_bytes();
        prop_assert_eq!(frames([stream]).0, frames(stream.chunks(1)).0);
    }
}

#[test]
fn the_largest_message_passes_and_one_byte_more_does_not() {
    let room = MAX_MESSAGE_BYTES - message("l:", "").len() - "0000".len();
    let largest = message("l:", &"x".repeat(room));
    assert_eq!(largest.len(), MAX_MESSAGE_BYTES);
    assert_eq!(frames(largest.as_bytes().chunks(999)).0, [Frame::Message(largest.clone().into())]);
    Rig::new(Transport::Tcp).take(&largest);
    let larger = message("l:", &"x".repeat(room + 1));
    assert!(matches!(frames(larger.as_bytes().chunks(999)).0[..], [Frame::Last(_)]));
}

#[test]
fn only_two_line_ends_between_messages_are_a_ping() {
    let message = message("l:", "\r\n\r\n");
    for (stream, is_ping) in
        [("\r\n\r\n".into(), true), ("\r\n".into(), false), (format!("\r\n{message}\r\n"), false)]
    {
        for size in [1, 1000] {
            let (_, mut framer) = frames(stream.as_bytes().chunks(size));
            assert_eq!((framer.take_ping(), framer.take_ping()), (is_ping, false));
        }
    }
}
