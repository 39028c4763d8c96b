//! The character sets of radios.

/// Text for people: what precedes the first NUL, without the white space around it.
pub(crate) fn printable(text: &str) -> Option<String> {
    let text = text.split('\0').next().unwrap_or_default().trim();
    (!text.is_empty()).then(|| text.replace(char::is_control, " "))
}

pub(crate) fn utf16(bytes: &[u8], code_unit: fn([u8; 2]) -> u16) -> String {
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(code_unit).collect();
    String::from_utf16_lossy(&units)
}

pub(crate) fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}
