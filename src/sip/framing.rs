//! Cuts a TCP or TLS stream into messages (RFC 3261 18.3).

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;

use super::grammar;

/// The largest message, headers and body together.
pub const MAX_MESSAGE_BYTES: usize = 64 * 1024;

const HEAD_END: &[u8] = b"\r\n\r\n";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Bytes),
    /// The head of a message that is too long, or whose length is unknown. It can be refused, but
    /// nothing after it can be read.
    Last(Bytes),
}

/// Holds at most one incomplete message, provided that it is drained after each `push`.
#[derive(Default)]
pub struct Framer {
    buffer: BytesMut,
    /// How much of the buffer is known not to hold the end of the head.
    searched: usize,
    /// The whole length of the first message, once its head is complete.
    length: Option<usize>,
    broken: bool,
    /// Line feeds since the last message or ping.
    line_feeds: usize,
    pinged: bool,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        if !self.broken {
            self.buffer.extend_from_slice(bytes);
        }
    }

    /// Whether a message has begun and not ended.
    pub fn is_mid_message(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// Whether a keep-alive of two line ends has come since the last call (RFC 5626 4.4.1).
    pub fn take_ping(&mut self) -> bool {
        std::mem::take(&mut self.pinged)
    }

    pub fn next_frame(&mut self) -> Option<Frame> {
        let length = match self.length {
            Some(length) => length,
            None => {
                let head = self.head_length()?;
                match message_length(&self.buffer[..head]) {
                    Some(length) if length <= MAX_MESSAGE_BYTES && self.ends_head(head) => length,
                    _ => {
                        self.broken = true;
                        let rest = std::mem::take(&mut self.buffer);
                        return Some(Frame::Last(rest.freeze().slice(..head)));
                    }
                }
            }
        };
        self.length = Some(length);
        // A copy, so that a body that is kept does not keep the whole buffer.
        let message = Bytes::copy_from_slice(self.buffer.get(..length)?);
        self.buffer.advance(length);
        self.length = None;
        Some(Frame::Message(message))
    }

    fn ends_head(&self, length: usize) -> bool {
        self.buffer[..length].ends_with(HEAD_END)
    }

    fn skip_keep_alives(&mut self) {
        let length = keep_alive_length(&self.buffer);
        self.line_feeds += memchr::memchr_iter(b'\n', &self.buffer[..length]).count();
        self.buffer.advance(length);
        self.pinged |= self.line_feeds >= 2;
        self.line_feeds = if self.buffer.is_empty() { self.line_feeds % 2 } else { 0 };
    }

    /// The length of the head once it has ended, or reached the limit without ending.
    fn head_length(&mut self) -> Option<usize> {
        self.skip_keep_alives();
        let window = &self.buffer[..self.buffer.len().min(MAX_MESSAGE_BYTES)];
        let from = std::mem::take(&mut self.searched);
        match memmem::find(&window[from..], HEAD_END) {
            Some(at) => Some(from + at + HEAD_END.len()),
            None if window.len() == MAX_MESSAGE_BYTES => Some(MAX_MESSAGE_BYTES),
            None => {
                self.searched = window.len().saturating_sub(HEAD_END.len());
                None
            }
        }
    }
}

/// How many line ends come before the message (RFC 3261 7.5, RFC 5626 4.4.1).
pub(super) fn keep_alive_length(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()
}

/// The length of the message that has this head. Without a Content-Length it is known only if
/// nothing announces a body.
pub(super) fn message_length(head: &[u8]) -> Option<usize> {
    let (mut declared, mut has_body) = (None, false);
    for (name, value) in grammar::loose_fields(head) {
        has_body |= grammar::is_named(name, &["Content-Type", "c"]);
        if grammar::is_named(name, &["Content-Length", "l"]) {
            if declared.is_some() || !value.iter().all(u8::is_ascii_digit) {
                return None;
            }
            declared = Some(grammar::leading_number(str::from_utf8(value).ok()?)?);
        }
    }
    let body = declared.or((!has_body).then_some(0))?;
    Some(head.len().saturating_add(body as usize))
}
