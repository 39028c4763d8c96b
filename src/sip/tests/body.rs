//! Bodies, in the dialects that servers send.

use super::*;
use crate::sip::body::{BodyError, MAX_NESTING, MAX_PARTS};

const MIXED: &str = "Content-Type: multipart/mixed;boundary=b\r\n";
const PLAIN: &str = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n\
                     --b\r\nContent-Type: application/x+xml\r\n\r\n<a/>\r\n--b--\r\n";

fn parts(headers: &str, body: &str) -> Result<Vec<Part>, BodyError> {
    let length = format!("Length:   {}", body.len());
    Request::parse(incoming("MESSAGE", headers).replace("Length: 0", &length) + body)
        .unwrap()
        .parts()
}

#[test]
fn every_dialect_gives_the_same_parts() {
    let expected =
        [Part::new("application/sdp", "v=0\r\n"), Part::new("application/x+xml", "<a/>")];
    let nested = format!("--outer\r\n{MIXED}\r\n{PLAIN}\r\n--outer--");
    for (headers, body) in [
        (MIXED, PLAIN.into()),
        ("c: Multipart/Mixed ; charset=utf-8;\r\n BOUNDARY = \"b\"\r\n", PLAIN.into()),
        ("c: multipart/related;boundary=\"a; b\"\r\n", PLAIN.replace("--b", "--a; b")),
        ("c: multipart/mixed;boundary=--=_b--\r\n", PLAIN.replace("--b", "----=_b--")),
        ("c: multipart/mixed;boundary=outer\r\n", nested),
        (MIXED, format!("\r\n{PLAIN}")),
        (MIXED, format!("a preamble\r\n{PLAIN}an epilogue\r\n--b\r\n\r\nnot a part")),
        (MIXED, PLAIN.replace("--b\r\n", "--b \t\r\nContent-Length: 999\r\n")),
        (
            MIXED,
            PLAIN.replace(
                "Content-Type: application/x+xml",
                "content-type:\r\n Application/X+XML; a=b",
            ),
        ),
        (MIXED, PLAIN.replace("\r\n", "\n").replace("v=0\n", "v=0\r\n")),
        (MIXED, PLAIN.replace("--b--\r\n", "--b--")),
        (MIXED, PLAIN.replace("--b--", "--b")),
        (MIXED, PLAIN.replace("\r\n--b--\r\n", "")),
        (MIXED, PLAIN.replace("\r\n--b--", "--b--")),
    ] {
        assert_eq!(parts(headers, &body).as_deref(), Ok(&expected[..]), "{headers}{body}");
    }
}

#[test]
fn lone_empty_and_untyped_bodies_are_read() {
    assert_eq!(
        parts("c: Text/Plain; charset=x\r\n", "--b"),
        Ok(vec![Part::new("text/plain", "--b")])
    );
    assert_eq!(parts(MIXED, "\r\n"), Ok(vec![]));
    assert_eq!(
        parts(MIXED, "--b\r\n\r\n--bb\r\nx--b\r\n--b\r\nContent-Type: a/b\r\n\r\n--b--"),
        Ok(vec![Part::new("text/plain", "--bb\r\nx--b"), Part::new("a/b", "")])
    );
}

#[test]
fn a_body_that_cannot_be_taken_apart_has_its_status() {
    let many = |count| "--b\r\n\r\nx\r\n".repeat(count);
    let deep = |depth| {
        (1..depth).fold("\r\nx".to_owned(), |inner, level| {
            format!("c: multipart/mixed;boundary={level}\r\n\r\n--{level}\r\n{inner}")
        })
    };
    assert_eq!(parts(MIXED, &many(MAX_PARTS)).unwrap().len(), MAX_PARTS);
    assert_eq!(parts(MIXED, &format!("--b\r\n{}", deep(MAX_NESTING))).unwrap().len(), 1);
    for (headers, body, error, status) in [
        ("", "x", BodyError::NoContentType, 400),
        ("c: multipart/mixed\r\n", PLAIN, BodyError::NoBoundary, 400),
        (MIXED, "--c\r\n\r\nx", BodyError::BoundaryNotFound, 400),
        (MIXED, "--b\r\nContent-Type: a/b\r\n<a/>\r\n--b--", BodyError::NoEmptyLine, 400),
        (MIXED, &many(MAX_PARTS + 1), BodyError::TooManyParts, 413),
        (MIXED, &format!("--b\r\n{}", deep(MAX_NESTING + 1)), BodyError::TooDeep, 413),
        ("c: a/b\r\ne: gzip\r\n", "x", BodyError::Encoded, 415),
    ] {
        assert_eq!(parts(headers, body), Err(error));
        assert_eq!(error.status(), Status(status));
    }
}
