//! Bytes to a tree of elements.

use std::borrow::Cow;
use std::fmt::Display;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, Reader, XmlVersion};

use super::{Element, XmlError};

/// Every element keeps a copy of its namespace, so a long one would multiply the input.
const LONGEST_NAMESPACE: usize = 256;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub depth: usize,
    pub elements: usize,
}

impl Limits {
    /// For what arrives over the network.
    pub const BODY: Self = Self { depth: 32, elements: 10_000 };
    /// For provisioning files, which list every member of a group.
    pub const DOCUMENT: Self = Self { depth: 32, elements: 1_000_000 };
}

/// Reads a document and returns its root element.
pub fn parse(bytes: &[u8], limits: Limits) -> Result<Element, XmlError> {
    let text = decode(bytes)?;
    let mut reader = NsReader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    let mut tree = Tree { limits, open: Vec::new(), root: None, elements: 0 };
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = usize::try_from(reader.buffer_position()).unwrap_or(usize::MAX);
        line += line_breaks(text.as_bytes().get(counted..position).unwrap_or_default());
        counted = position;
        let at_line = |problem| XmlError { line, problem };
        match reader.read_resolved_event().map_err(describe).map_err(at_line)? {
            (_, Event::Eof) => return tree.finish().map_err(at_line),
            (namespace, event) => tree.handle(&event, &namespace, line).map_err(at_line)?,
        }
    }
}

struct Tree {
    limits: Limits,
    open: Vec<Element>,
    root: Option<Element>,
    elements: usize,
}

impl Tree {
    fn handle(
        &mut self,
        event: &Event,
        namespace: &ResolveResult,
        line: usize,
    ) -> Result<(), String> {
        match event {
            Event::Start(tag) => self.start(element(tag, namespace, line)?),
            Event::End(_) => self.end(),
            Event::Text(text) => self.add_text(&text.xml10_content()),
            Event::CData(text) => self.add_text(&text.xml10_content()),
            Event::GeneralRef(reference) => self.add_text(&resolve(reference)?),
            Event::DocType(_) => Err("a DOCTYPE is not allowed".into()),
            _ => Ok(()),
        }
    }

    fn start(&mut self, element: Element) -> Result<(), String> {
        self.elements += 1;
        if self.root.is_some() {
            return Err(format!("<{:.64}> follows the end of the root element", element.name));
        }
        if self.open.len() >= self.limits.depth {
            return Err(format!("elements are nested more than {} deep", self.limits.depth));
        }
        if self.elements > self.limits.elements {
            return Err(format!("there are more than {} elements", self.limits.elements));
        }
        self.open.push(element);
        Ok(())
    }

    fn end(&mut self) -> Result<(), String> {
        let element = self.open.pop().ok_or("an end tag has no start tag")?;
        match self.open.last_mut() {
            Some(parent) => parent.children.push(element),
            None => self.root = Some(element),
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) -> Result<(), String> {
        // Senders written in C may count their string's terminator into the body.
        let is_padding = |c: char| c.is_whitespace() || c == '\0';
        match self.open.last_mut() {
            Some(element) => element.text.push_str(text),
            None if text.chars().all(is_padding) => {}
            None => return Err("there is text outside the root element".into()),
        }
        Ok(())
    }

    fn finish(self) -> Result<Element, String> {
        match self.open.last() {
            Some(open) => Err(format!("<{:.64}> of line {} is never closed", open.name, open.line)),
            None => self.root.ok_or_else(|| "there is no XML element".into()),
        }
    }
}

fn element(tag: &BytesStart, namespace: &ResolveResult, line: usize) -> Result<Element, String> {
    let namespace = match namespace {
        ResolveResult::Bound(namespace) if namespace.0.len() > LONGEST_NAMESPACE => {
            return Err(format!("a namespace is longer than {LONGEST_NAMESPACE} bytes"));
        }
        ResolveResult::Bound(namespace) => Some(namespace.0.trim().to_owned()),
        ResolveResult::Unbound | ResolveResult::Unknown(_) => None,
    };
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(describe)?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(describe)?;
        attributes.push((attribute.key.0.to_owned(), value.into_owned()));
    }
    let name = tag.local_name().into_inner().to_owned();
    Ok(Element { name, namespace, attributes, text: String::new(), children: Vec::new(), line })
}

fn resolve(reference: &BytesRef) -> Result<String, String> {
    match reference.resolve_char_ref().map_err(describe)? {
        Some(character) => Ok(character.into()),
        None => resolve_xml_entity(reference)
            .map(String::from)
            .ok_or_else(|| format!("&{:.64}; is not an XML entity", &**reference)),
    }
}

/// The library's messages quote the input, which may be long.
fn describe(error: impl Display) -> String {
    format!("{:.200}", error.to_string())
}

fn line_breaks(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte == b'\n').count()
}

/// Finds the encoding as XML 1.0 appendix F does, except that valid UTF-8 outranks a declaration:
/// editors convert a file and leave its first line alone.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=255, ..]) => (UTF_16BE, 0),
        (None, _) if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        (None, _) => (declared_encoding(bytes).unwrap_or(UTF_8), 0),
    };
    let content = bytes.get(mark..).unwrap_or_default();
    let (text, has_errors) = encoding.decode_without_bom_handling(content);
    if has_errors {
        let readable = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        let problem = format!("the text is not valid {}", encoding.name());
        return Err(XmlError { line: 1 + line_breaks(readable.as_bytes()), problem });
    }
    Ok(text)
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let readable = bytes.utf8_chunks().next()?.valid();
    let Ok(Event::Decl(declaration)) = Reader::from_str(readable.trim_start()).read_event() else {
        return None;
    };
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes()).map(Encoding::output_encoding)
}
