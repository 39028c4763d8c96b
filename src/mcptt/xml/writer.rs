//! A document on one line. Names are constants, and every value is escaped.

/// Room for an alert's notification, so that writing one allocates once.
const USUAL_SIZE: usize = 768;

pub struct Writer(String);

impl Writer {
    /// Writes a whole document: `content` fills the root element.
    pub fn document(
        root: &'static str,
        attributes: &[(&'static str, &str)],
        content: impl FnOnce(&mut Self),
    ) -> String {
        let mut writer = Self(String::with_capacity(USUAL_SIZE));
        writer.0.push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        writer.element(root, attributes, content);
        writer.0
    }

    pub fn element(
        &mut self,
        name: &'static str,
        attributes: &[(&'static str, &str)],
        content: impl FnOnce(&mut Self),
    ) {
        self.begin_tag(name, attributes);
        self.0.push('>');
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    pub fn empty(&mut self, name: &'static str, attributes: &[(&'static str, &str)]) {
        self.begin_tag(name, attributes);
        self.0.push_str("/>");
    }

    /// An element that holds only text.
    pub fn leaf(&mut self, name: &'static str, text: &str) {
        self.element(name, &[], |writer| writer.text(text));
    }

    pub fn text(&mut self, text: &str) {
        self.escape(text, "\"");
    }

    fn begin_tag(&mut self, name: &str, attributes: &[(&str, &str)]) {
        self.0.extend(["<", name]);
        for (key, value) in attributes {
            self.0.extend([" ", key, "=\""]);
            self.escape(value, "&quot;");
            self.0.push('"');
        }
    }

    /// Line breaks are escaped too, so that no value can imitate a multipart boundary.
    fn escape(&mut self, text: &str, quote: &str) {
        let is_plain =
            |byte| matches!(byte, b' '..=b'~') & !matches!(byte, b'&' | b'<' | b'>' | b'"');
        // Without an early exit, the compiler checks many bytes at once.
        if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
            return self.0.push_str(text);
        }
        for character in text.chars() {
            match character {
                '&' => self.0.push_str("&amp;"),
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '"' => self.0.push_str(quote),
                '\t' => self.0.push_str("&#9;"),
                '\n' => self.0.push_str("&#10;"),
                '\r' => self.0.push_str("&#13;"),
                // XML 1.0 2.2 has no way to hold these.
                '\0'..' ' | '\u{fffe}' | '\u{ffff}' => {}
                _ => self.0.push(character),
            }
        }
    }
}
