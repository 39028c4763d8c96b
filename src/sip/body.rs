//! Message bodies, alone or as `multipart/mixed` (RFC 5621).

use std::borrow::Cow;

use bytes::Bytes;

/// A lone body, or one part of a multipart body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// The media type, in lower case and without parameters.
    pub content_type: Cow<'static, str>,
    pub bytes: Bytes,
}

impl Part {
    pub fn new(content_type: impl Into<Cow<'static, str>>, bytes: impl Into<Bytes>) -> Self {
        Self { content_type: content_type.into(), bytes: bytes.into() }
    }
}
