//! Recognising the commonest message, a bare 200 to a MESSAGE, at a fraction of the cost of a parse.

use super::MAX_MESSAGE_BYTES;
use super::grammar::{is_named, is_token_byte};
use super::message::MAX_HEADERS;

/// The top Via of a well-formed 200 to a MESSAGE that has no body and no folded line. Anything
/// else is left to the parser.
pub fn via_of_accepted_message(bytes: &[u8]) -> Option<&str> {
    let head = bytes.strip_prefix(b"SIP/2.0 200 ").filter(|_| bytes.len() <= MAX_MESSAGE_BYTES)?;
    let (_reason, mut rest) = split_line(str::from_utf8(head).ok()?)?;
    let (mut via, mut cseq, mut has_length) = (None, None, false);
    for _ in 0..MAX_HEADERS {
        if rest == "\r\n" {
            let (number, method) = str::split_once(cseq?, ' ')?;
            return via.filter(|_| method == "MESSAGE" && number.parse::<u32>().is_ok());
        }
        let line;
        (line, rest) = split_line(rest)?;
        let colon = line.bytes().position(|byte| !is_token_byte(byte)).filter(|&at| at > 0)?;
        let (name, value) = line.split_at(colon);
        let value = value.strip_prefix(':')?.trim_matches([' ', '\t']);
        match name.as_bytes() {
            name if is_named(name, &["Via", "v"]) => via = via.or(Some(value)),
            name if is_named(name, &["CSeq"]) => cseq = cseq.or(Some(value)),
            name if !is_named(name, &["Content-Length", "l"]) => {}
            _ if value == "0" && !has_length => has_length = true,
            _ => return None,
        }
    }
    None
}

fn split_line(text: &str) -> Option<(&str, &str)> {
    let (line, rest) = text.split_at(memchr::memchr2(b'\r', b'\n', text.as_bytes())?);
    Some((line, rest.strip_prefix("\r\n")?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::{Method, Response, Status};

    const OK: &str = "SIP/2.0 200 OK\r\nv: SIP/2.0/UDP a;branch=z9hG4bK1\r\nVia: SIP/2.0/UDP b\r\n\
                      To: <sip:b@c>;tag=1\r\nCSeq: 1 MESSAGE\r\nContent-Length: 0\r\n\r\n";

    #[test]
    fn whatever_is_skimmed_is_read_alike_by_the_parser() {
        assert_eq!(via_of_accepted_message(OK.as_bytes()), Some("SIP/2.0/UDP a;branch=z9hG4bK1"));
        let singles = (0..=u8::MAX).map(|byte| vec![byte]);
        let pieces = ["", "\r\n", "\r\n ", "l: 0\r\n", "l: 1\r\n", "CSeq: 2 INVITE\r\n"];
        for piece in singles.chain(pieces.map(Vec::from)) {
            for (at, replaced) in (0..OK.len()).flat_map(|at| [(at, 0), (at, 1)]) {
                let mut bytes = Vec::from(OK);
                bytes.splice(at..at + replaced, piece.iter().copied());
                let Some(via) = via_of_accepted_message(&bytes) else { continue };
                let read = Response::parse(&bytes).map(|it| {
                    let method = it.cseq().map(|(_, method)| method);
                    (it.status(), method, it.header("Via").map(String::from))
                });
                let skimmed = (Status::OK, Some(Method::Message), Some(via.to_owned()));
                assert_eq!(read, Some(skimmed), "{}", bytes.escape_ascii());
            }
        }
    }
}
