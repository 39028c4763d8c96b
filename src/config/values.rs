//! The written forms of single values. Each error says what the form is.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::IpNet;
use jiff::{Span, SpanRelativeTo};

pub(super) const DAY: Duration = Duration::from_hours(24);
pub(super) const YEAR: Duration = Duration::from_hours(365 * 24);
const LONGEST_LABEL: usize = 256;

/// Also reads `"1h 30m"`, and the xs:duration of 3GPP documents.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    // "5M" could be minutes or months, and "1:30" hours or minutes.
    let is_iso = text.starts_with('P');
    let is_clear = is_iso || !text.contains([':', 'M']);
    let span = text.parse::<Span>().ok().filter(|_| is_clear);
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
        .and_then(|duration| duration.try_into().ok())
        .ok_or_else(|| {
            format!(r#"{text:?} is not a duration such as "500ms", "30s", "5m", "1h" or "90d""#)
        })
}

pub(super) fn written_duration(duration: &Duration) -> String {
    let milliseconds = duration.as_millis();
    let (size, unit) = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s")]
        .into_iter()
        .find(|(size, _)| milliseconds >= *size && milliseconds.is_multiple_of(*size))
        .unwrap_or((1, "ms"));
    format!("\"{}{unit}\"", milliseconds / size)
}

/// A name on one line, fit for XML and for a radio's display.
pub(super) fn label(text: &str) -> Result<Option<String>, String> {
    let label = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if label.chars().count() > LONGEST_LABEL {
        return Err(format!("a name has at most {LONGEST_LABEL} characters"));
    }
    if label.contains(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}')) {
        return Err(format!("{label:?} holds a control character"));
    }
    Ok(Some(label).filter(|label| !label.is_empty()))
}

pub(super) fn path(text: &str) -> Result<&str, String> {
    if text.is_empty() || text.contains(char::is_control) {
        return Err(format!("{text:?} is not a path"));
    }
    Ok(text)
}

/// A host as it stands in a SIP URI, in lower case.
pub(super) fn host(text: &str) -> Result<String, String> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if let Ok(address) = bare.parse::<Ipv6Addr>() {
        return Ok(format!("[{address}]"));
    }
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    if text.len() <= 253 && text.split('.').all(is_label) {
        return Ok(text.to_ascii_lowercase());
    }
    Err(format!("{text:?} is not a plain name such as \"mc.example.org\", without scheme or port"))
}

pub(super) fn network(text: &str) -> Result<IpNet, String> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        format!("{text:?} is not an IP address, or a network such as \"192.0.2.0/28\"")
    })
}

pub(super) fn port_range(text: &str) -> Result<RangeInclusive<u16>, String> {
    let port = |text: &str| text.trim().parse::<u16>().ok().filter(|port| *port > 0);
    text.split_once('-')
        .and_then(|(first, last)| Some(port(first)?..=port(last)?))
        .filter(|ports| ports.len() >= 4)
        .ok_or_else(|| {
            format!("{text:?} is not a range of four or more ports, such as \"20000-20999\"")
        })
}

/// An r-value of RFC 4412 3.1.
pub(super) fn resource_priority(text: &str) -> Result<String, String> {
    let is_token = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    text.split_once('.')
        .filter(|(namespace, priority)| is_token(namespace) && is_token(priority))
        .map(|_| text.to_owned())
        .ok_or_else(|| format!("{text:?} is not a Resource-Priority such as \"mcpttp.15\""))
}

/// The error does not show the URL, which may hold a key.
pub(super) fn web_url(text: &str) -> Result<String, String> {
    reqwest::Url::parse(text)
        .ok()
        .filter(|url| {
            matches!(url.scheme(), "http" | "https") && !text.contains(char::is_whitespace)
        })
        .map(|_| text.to_owned())
        .ok_or_else(|| "this is not a URL that starts with https:// or http://".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_clear_unit() {
        for (text, milliseconds) in [
            ("500ms", 500),
            ("1.5s", 1500),
            ("5m", 300_000),
            ("1h30m", 5_400_000),
            ("90d", 7_776_000_000),
            ("PT1H", 3_600_000),
        ] {
            assert_eq!(duration(text), Ok(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in ["30", "", "-5s", "5M", "1:30", "1mo", "99999999999999999999d", "soon"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
