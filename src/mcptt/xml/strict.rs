//! What the reader forgives and another program's would not.

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

/// Whether a document that [`super::parse`] has read can be passed on as it is.
pub fn is_well_formed(text: &str) -> bool {
    let mut reader = NsReader::from_str(text);
    reader.config_mut().check_comments = true;
    let mut is_first = true;
    loop {
        let is_sound = match reader.read_event() {
            Ok(Event::Eof) => return text.chars().all(is_character),
            Ok(Event::Start(tag) | Event::Empty(tag)) => is_sound_tag(&reader, &tag),
            Ok(Event::GeneralRef(reference)) => {
                reference.resolve_char_ref().is_ok_and(|found| found.is_none_or(is_character))
            }
            Ok(Event::Decl(_)) => is_first,
            Ok(_) => true,
            Err(_) => false,
        };
        if !is_sound {
            return false;
        }
        is_first = false;
    }
}

fn is_sound_tag(reader: &NsReader<&[u8]>, tag: &BytesStart) -> bool {
    let is_declared = |(prefix, _)| !matches!(prefix, ResolveResult::Unknown(_));
    is_declared(reader.resolver().resolve_element(tag.name()))
        && tag.attributes().flatten().all(|attribute| {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            is_declared(reader.resolver().resolve_attribute(attribute.key))
                && !attribute.value.contains('<')
                && value.is_ok_and(|value| value.chars().all(is_character))
        })
}

/// XML 1.0 2.2.
fn is_character(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_every_parser_reads_is_well_formed() {
        let sound = "<?xml version='1.0'?><a xmlns:u='urn:u' u:b='&lt;'><u:c/>&#10;&amp;é</a>\r\n";
        assert!(is_well_formed(sound));
        for flawed in [
            "<a>&#1;</a>",
            "<a>\u{1}</a>",
            "<a/>\0",
            "<a><u:b/></a>",
            "<a u:b='1'/>",
            "<a b='<'/>",
            "<a b='&#1;'/>",
            "<a><!-- -- --></a>",
            " <?xml version='1.0'?><a/>",
        ] {
            assert!(!is_well_formed(flawed), "{flawed}");
        }
    }
}
