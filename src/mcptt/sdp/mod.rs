//! Session descriptions: one speech stream and one floor control stream (TS 24.379 6.2.1,
//! TS 24.380 14), offered and answered as RFC 3264 has it.

mod local;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use sdp_types::{Media, Session};

pub use local::LocalDescription;

const SPEECH_CODEC: &str = "AMR-WB/16000";
const DYNAMIC_PAYLOAD_TYPES: RangeInclusive<u8> = 96..=127;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    #[error("the SDP cannot be read: {0}")]
    Malformed(String),
    #[error("the SDP has no RTP/AVP audio stream; turn off media protection towards the gateway")]
    NoSpeech,
    #[error("the SDP does not name one IP address for each stream")]
    NoAddress,
}

/// One way of carrying AMR-WB (RFC 4867).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format {
    pub payload_type: u8,
    parameters: Option<String>,
}

impl Format {
    /// Whether speech can pass from one to the other with its payload as it is (RFC 4867 8.3.1).
    pub fn is_packed_like(&self, other: &Self) -> bool {
        ["octet-align", "crc", "robust-sorting", "interleaving"]
            .iter()
            .all(|name| self.packing(name) == other.packing(name))
    }

    fn packing(&self, name: &str) -> Option<&str> {
        parameter(self.parameters.as_deref()?, name).filter(|value| *value != "0")
    }
}

/// Seen from the side that wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Direction {
    pub sends: bool,
    pub receives: bool,
}

impl Direction {
    const BOTH: Self = Self { sends: true, receives: true };
    const NAMED: [(&str, Self); 4] = [
        ("sendrecv", Self::BOTH),
        ("sendonly", Self { sends: true, receives: false }),
        ("recvonly", Self { sends: false, receives: true }),
        ("inactive", Self { sends: false, receives: false }),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FloorStream {
    pub address: SocketAddr,
    pub priority: Option<u8>,
    /// The sender asks for the floor along with the call.
    pub implicit_request: bool,
    /// What we must put in the floor packets that we send there.
    pub ssrc: Option<u32>,
}

/// An answer, and every later offer, has the same streams in the same order (RFC 3264 6, 8).
#[derive(Clone, Debug, PartialEq, Eq)]
enum Stream {
    Speech,
    Floor,
    /// With the `m=` line that declines it.
    Declined(String),
}

/// The far side's offer or answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description {
    pub speech: SocketAddr,
    /// In order of preference. Other codecs are left out.
    pub formats: Vec<Format>,
    pub direction: Direction,
    pub floor: Option<FloorStream>,
    streams: Vec<Stream>,
}

impl Description {
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        let session = Session::parse(bytes.trim_ascii())
            .map_err(|error| SdpError::Malformed(error.to_string()))?;
        let open = || session.medias.iter().enumerate().filter(|(_, media)| media.port != 0);
        // Of several audio streams, the one with our codec is the speech.
        let (speech_at, speech) = open()
            .filter(|(_, media)| is_kind(media, "audio", "RTP/AVP"))
            .min_by_key(|(_, media)| formats(media).is_empty())
            .ok_or(SdpError::NoSpeech)?;
        let floor = open().find(|(_, media)| {
            is_kind(media, "application", "udp") && media.fmt.trim().eq_ignore_ascii_case("MCPTT")
        });
        let streams = session.medias.iter().enumerate().map(|(at, media)| match floor {
            _ if at == speech_at => Stream::Speech,
            Some((floor_at, _)) if at == floor_at => Stream::Floor,
            _ => Stream::Declined(declined(media)),
        });
        let speech_address = address(&session, speech)?;
        let mut direction = direction(&session, speech);
        // The older way to put a call on hold (RFC 3264 8.4).
        direction.receives &= !speech_address.ip().is_unspecified();
        Ok(Self {
            speech: speech_address,
            formats: formats(speech),
            direction,
            floor: floor.map(|(_, media)| floor_stream(&session, media)).transpose()?,
            streams: streams.collect(),
        })
    }
}

/// RFC 3264 6. The line needs each of its fields, even where the offer left one blank.
fn declined(media: &Media) -> String {
    let [kind, protocol, formats] = [&media.media, &media.proto, &media.fmt].map(|field| {
        let field = printable(field).trim().to_owned();
        if field.is_empty() { "-".to_owned() } else { field }
    });
    format!("m={kind} 0 {protocol} {formats}")
}

fn is_kind(media: &Media, kind: &str, protocol: &str) -> bool {
    media.media.eq_ignore_ascii_case(kind) && media.proto.eq_ignore_ascii_case(protocol)
}

fn address(session: &Session, media: &Media) -> Result<SocketAddr, SdpError> {
    let connection = media.connections.first().or(session.connection.as_ref());
    let ip = connection.and_then(|line| line.connection_address.trim().parse::<IpAddr>().ok());
    let ip = ip.filter(|ip| !ip.is_multicast()).ok_or(SdpError::NoAddress)?;
    Ok(SocketAddr::new(ip.to_canonical(), media.port))
}

fn direction(session: &Session, media: &Media) -> Direction {
    let named =
        media.attributes.iter().chain(&session.attributes).find_map(|line| {
            Direction::NAMED.iter().find(|(name, _)| line.attribute.trim() == *name)
        });
    named.map_or(Direction::BOTH, |(_, direction)| *direction)
}

fn formats(media: &Media) -> Vec<Format> {
    let read = |number: &str| {
        let payload_type = number.parse().ok().filter(|n| DYNAMIC_PAYLOAD_TYPES.contains(n))?;
        // Some servers name no codec, since MCPTT has only the one.
        let codec = format_attribute(media, "rtpmap", number).unwrap_or(SPEECH_CODEC);
        let parameters = format_attribute(media, "fmtp", number).map(printable);
        (codec.strip_suffix("/1").unwrap_or(codec).eq_ignore_ascii_case(SPEECH_CODEC))
            .then_some(Format { payload_type, parameters })
    };
    media.fmt.split_whitespace().filter_map(read).collect()
}

fn floor_stream(session: &Session, media: &Media) -> Result<FloorStream, SdpError> {
    let options = format_attribute(media, "fmtp", "MCPTT").unwrap_or_default();
    Ok(FloorStream {
        address: address(session, media)?,
        priority: parameter(options, "mc_priority").and_then(|value| value.parse().ok()),
        implicit_request: parameter(options, "mc_implicit_request").is_some(),
        ssrc: parameter(options, "mc_floor_ssrc").and_then(|value| value.parse().ok()),
    })
}

/// What follows the format in `a=NAME:FORMAT …`.
fn format_attribute<'a>(media: &'a Media, name: &str, format: &str) -> Option<&'a str> {
    let lines = media.attributes.iter().filter(|line| line.attribute.eq_ignore_ascii_case(name));
    lines
        .filter_map(|line| line.value.as_deref()?.trim().split_once(' '))
        .find_map(|(subject, rest)| subject.eq_ignore_ascii_case(format).then(|| rest.trim()))
}

/// The value of a format parameter, which is empty for a flag.
fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    let pairs = parameters.split([';', ' ']).map(|item| item.split_once('=').unwrap_or((item, "")));
    pairs.into_iter().find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}

/// The far side's text, made fit to repeat in a line of ours.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "")
}
