//! Message bodies, alone or as `multipart/mixed` (RFC 5621).

use std::borrow::Cow;
use std::sync::LazyLock;

use bytes::Bytes;
use memchr::memmem;

use super::{Status, grammar};

/// The most parts in one message. MCPTT uses up to five.
pub const MAX_PARTS: usize = 32;
/// The most multipart bodies that may enclose a part.
pub const MAX_NESTING: usize = 4;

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

/// Why a body cannot be taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the body has no Content-Type")]
    NoContentType,
    #[error("the body is compressed; send it without a Content-Encoding")]
    Encoded,
    #[error("the multipart Content-Type names no boundary")]
    NoBoundary,
    #[error("the multipart boundary does not occur in the body")]
    BoundaryNotFound,
    #[error("a body part has no empty line after its headers")]
    NoEmptyLine,
    #[error("the body has more than {MAX_PARTS} parts")]
    TooManyParts,
    #[error("multipart bodies are nested more than {MAX_NESTING} deep")]
    TooDeep,
}

impl BodyError {
    /// The answer to a request with such a body.
    pub fn status(self) -> Status {
        match self {
            Self::Encoded => Status::UNSUPPORTED_MEDIA_TYPE,
            Self::TooManyParts | Self::TooDeep => Status::REQUEST_ENTITY_TOO_LARGE,
            _ => Status::BAD_REQUEST,
        }
    }
}

/// The parts of a body in order, with nested multiparts flattened.
pub(super) fn parts(content_type: &str, body: &Bytes) -> Result<Vec<Part>, BodyError> {
    let mut parts = Vec::new();
    collect(content_type, body.clone(), 0, &mut parts)?;
    Ok(parts)
}

fn collect(
    content_type: &str,
    body: Bytes,
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<(), BodyError> {
    let mut media_type = grammar::without_parameters(content_type).to_ascii_lowercase();
    media_type.retain(|character| !character.is_ascii_whitespace());
    if !media_type.starts_with("multipart/") {
        if parts.len() == MAX_PARTS {
            return Err(BodyError::TooManyParts);
        }
        parts.push(Part::new(media_type, body));
        return Ok(());
    }
    if depth == MAX_NESTING {
        return Err(BodyError::TooDeep);
    }
    let boundary = grammar::parameter(content_type, "boundary")
        .map(|value| grammar::quoted(value).unwrap_or_else(|| value.to_owned()))
        .filter(|boundary| !boundary.is_empty())
        .ok_or(BodyError::NoBoundary)?;
    for section in sections(&body, &boundary)? {
        let (head, content) = match grammar::split_at_empty_line(section) {
            Some(halves) => halves,
            // The delimiter took the empty line of a part with no content (RFC 2046 5.1.1).
            None if section.ends_with(b"\n") && is_only_headers(section) => (section, &[][..]),
            None => return Err(BodyError::NoEmptyLine),
        };
        let content_type = grammar::loose_fields(head)
            .find(|(name, _)| grammar::is_named(name, &["Content-Type", "c"]))
            .map_or(Cow::Borrowed("text/plain"), |(_, value)| String::from_utf8_lossy(value));
        collect(&content_type, body.slice_ref(content), depth + 1, parts)?;
    }
    Ok(())
}

fn is_only_headers(section: &[u8]) -> bool {
    let is_header =
        |line: &[u8]| line.get(..8).is_some_and(|start| start.eq_ignore_ascii_case(b"Content-"));
    section.split_inclusive(|&byte| byte == b'\n').all(is_header)
}

/// What lies between the delimiters. They alone end a part: its own Content-Length is often wrong.
/// A missing last delimiter is forgiven, since the message's length shows that nothing was cut off.
fn sections<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, BodyError> {
    let mut sections = Vec::new();
    let mut open = None;
    let mut line_start = 0;
    for line in body.split_inclusive(|&byte| byte == b'\n') {
        let after_boundary = (line.trim_ascii().strip_prefix(b"--"))
            .and_then(|rest| rest.strip_prefix(boundary.as_bytes()));
        if let Some(ending @ (b"" | b"--")) = after_boundary {
            sections.extend(open.map(|start| without_line_end(&body[start..line_start])));
            if !ending.is_empty() {
                open = Some(body.len());
                break;
            }
            open = Some(line_start + line.len());
        }
        line_start += line.len();
    }
    let rest = &body[open.ok_or(BodyError::BoundaryNotFound)?..];
    // A last delimiter that lacks the line end before it is still no part of the content.
    let last_delimiter = format!("--{boundary}--");
    sections.push(rest.trim_ascii_end().strip_suffix(last_delimiter.as_bytes()).unwrap_or(rest));
    sections.retain(|section| !section.trim_ascii().is_empty());
    Ok(sections)
}

fn without_line_end(bytes: &[u8]) -> &[u8] {
    bytes.strip_suffix(b"\r\n").or_else(|| bytes.strip_suffix(b"\n")).unwrap_or(bytes)
}

/// A boundary that occurs in none of `parts`.
pub(super) fn boundary(parts: &[Part]) -> Cow<'static, str> {
    const USUAL: &str = "iwf-boundary";
    static FINDER: LazyLock<memmem::Finder> = LazyLock::new(|| memmem::Finder::new(USUAL));
    let occurs =
        |finder: &memmem::Finder| parts.iter().any(|part| finder.find(&part.bytes).is_some());
    let mut boundary = Cow::Borrowed(USUAL);
    if !occurs(&FINDER) {
        return boundary;
    }
    while occurs(&memmem::Finder::new(&*boundary)) {
        // A digest of the parts is something that their author cannot have put in them.
        let fields = parts.iter().map(|part| &part.bytes[..]).chain([boundary.as_bytes()]);
        boundary = format!("{:032x}", super::tokens::digest(fields)).into();
    }
    boundary
}
