//! Request methods.

use std::fmt;

/// A request's method. Names are case-sensitive (RFC 3261 7.1).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    Message,
    Options,
    Publish,
    Subscribe,
    Notify,
    Invite,
    Ack,
    Bye,
    Cancel,
    Update,
    Info,
    Other(Box<str>),
}

impl Method {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Message => "MESSAGE",
            Self::Options => "OPTIONS",
            Self::Publish => "PUBLISH",
            Self::Subscribe => "SUBSCRIBE",
            Self::Notify => "NOTIFY",
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Bye => "BYE",
            Self::Cancel => "CANCEL",
            Self::Update => "UPDATE",
            Self::Info => "INFO",
            Self::Other(name) => name,
        }
    }
}

impl From<&str> for Method {
    fn from(name: &str) -> Self {
        use Method::*;
        [Message, Options, Publish, Subscribe, Notify, Invite, Ack, Bye, Cancel, Update, Info]
            .into_iter()
            .find(|known| known.as_str() == name)
            .unwrap_or_else(|| Other(name.into()))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
