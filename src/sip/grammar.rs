//! Small pieces of header grammar (RFC 3261 25.1), for values that need no full parse.

/// Splits at each `separator` outside quotes and angle brackets, and trims the pieces.
pub fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_separator(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_ascii())
    })
}

fn find_separator(text: &str, separator: u8) -> Option<usize> {
    let first = memchr::memchr3(separator, b'"', b'<', text.as_bytes())?;
    if text.as_bytes()[first] == separator {
        return Some(first);
    }
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    text.bytes().position(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b'<' | b'>' if !quoted => bracketed = byte == b'<',
            _ => return byte == separator && !quoted && !bracketed,
        }
        false
    })
}

/// What comes before a value's parameters.
pub fn without_parameters(value: &str) -> &str {
    split(value, b';').next().unwrap_or_default()
}

/// The name and value of `name=value`. A lone name has an empty value.
pub fn name_and_value(parameter: &str) -> (&str, &str) {
    let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
    (name.trim_ascii(), value.trim_ascii())
}

/// The value of a header parameter, with any quotes still on it.
pub fn parameter<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    let mut parameters = split(value, b';').skip(1).map(name_and_value);
    parameters.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

/// The branch of the first hop in a Via header.
pub fn top_branch(via: &str) -> Option<&str> {
    parameter(split(via, b',').next()?, "branch")
}

/// The contents of the first quoted string in `text`.
pub fn quoted(text: &str) -> Option<String> {
    let mut characters = text.split_once('"')?.1.chars();
    let mut contents = String::new();
    while let Some(character) = characters.next() {
        match character {
            '"' => break,
            '\\' => contents.extend(characters.next()),
            _ => contents.push(character),
        }
    }
    Some(contents)
}

/// The URI of a `name-addr` or `addr-spec`.
pub fn address_uri(value: &str) -> &str {
    let address = without_parameters(value);
    let bracketed = address.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    bracketed.map_or(address, |(_, uri)| uri)
}

/// The number with which `text` begins, or `u32::MAX` if it is larger.
pub fn leading_number(text: &str) -> Option<u32> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    (digits > 0).then(|| text[..digits].parse().unwrap_or(u32::MAX))
}

/// The name and value of each field in a block of header lines, which may be folded, damaged, or
/// ended by LF alone. Folds stay in the value.
pub fn loose_fields(mut block: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let lines = std::iter::from_fn(move || {
        let is_folded = |end: usize| matches!(block.get(end + 1), Some(b' ' | b'\t'));
        let end = memchr::memchr_iter(b'\n', block).find(|&end| !is_folded(end));
        let line;
        (line, block) = block.split_at(end.map_or(block.len(), |end| end + 1));
        (!line.is_empty()).then_some(line)
    });
    lines.filter_map(|line| {
        let colon = memchr::memchr(b':', line)?;
        Some((line[..colon].trim_ascii(), line[colon + 1..].trim_ascii()))
    })
}

/// Whether `name` is one of `spellings`, in any case.
pub fn is_named(name: &[u8], spellings: &[&str]) -> bool {
    spellings.iter().any(|spelling| name.eq_ignore_ascii_case(spelling.as_bytes()))
}

/// Splits at the first empty line, which belongs to neither half.
pub fn split_at_empty_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut line_starts = [0].into_iter().chain(memchr::memchr_iter(b'\n', bytes).map(|at| at + 1));
    line_starts.find_map(|start| {
        let (head, rest) = bytes.split_at(start);
        Some((head, rest.strip_prefix(b"\r\n").or_else(|| rest.strip_prefix(b"\n"))?))
    })
}

pub fn is_token_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte)
}
