//! The names of users, groups, clients, links and peers.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

const LONGEST_ID: usize = 512;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct IdError {
    text: String,
    expected: &'static str,
}

/// Declares a string that is cheap to clone and has passed `$check`.
macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident, $check:path, $expected:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                $check(text.trim()).map(|checked| Self(checked.into())).ok_or_else(|| IdError {
                    text: text.chars().take(LONGEST_ID).collect(),
                    expected: $expected,
                })
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

identifier!(
    /// An MCPTT ID.
    UserId, uri, "a URI such as sip:bob@mc.example.org"
);
identifier!(
    /// An MCPTT group ID.
    GroupId, uri, "a URI such as sip:fire@mc.example.org"
);
identifier!(
    /// A public service identity: the address of an MCPTT function.
    Psi, uri, "a URI such as sip:controlling@mc.example.org"
);
identifier!(
    /// An MCPTT client ID, which names one device.
    ClientId, client_id, "a client ID such as urn:uuid:3f2c1a90-5b7e-4c11-9d42-000000001001"
);
identifier!(LinkName, name, "a name of 1 to 64 characters without slashes");
identifier!(PeerName, name, "a name of 1 to 64 characters without slashes");

impl UserId {
    /// Stands for a user whom a message does not name (RFC 3323).
    pub fn anonymous() -> Self {
        Self("sip:anonymous@anonymous.invalid".into())
    }

    /// Sorts before every real ID, to begin a range.
    pub fn least() -> Self {
        Self("".into())
    }

    /// The ID under which a gateway of this user's domain affiliates.
    pub fn gateway(&self) -> Option<Self> {
        Some(Self(format!("sip:gateway@{}", self.domain()?).into()))
    }

    pub fn domain(&self) -> Option<&str> {
        domain_of(&self.0)
    }

    /// The part that a person would say: `bob` in `sip:bob@mc.example.org`.
    pub fn short(&self) -> &str {
        short_form(&self.0)
    }
}

impl GroupId {
    pub fn domain(&self) -> Option<&str> {
        domain_of(&self.0)
    }

    pub fn short(&self) -> &str {
        short_form(&self.0)
    }
}

impl Psi {
    /// The user part, which still names the function after a proxy has rewritten the host.
    pub fn short(&self) -> &str {
        short_form(&self.0)
    }
}

impl ClientId {
    /// The same UUID for the same user on every run and every gateway (RFC 9562, version 5).
    pub fn derived_from(user: &UserId) -> Self {
        Self(Uuid::new_v5(&Uuid::NAMESPACE_URL, user.0.as_bytes()).urn().to_string().into())
    }
}

/// Whether the text can stand in a SIP header as it is.
fn is_one_word(text: &str) -> bool {
    let is_allowed = |c: char| !c.is_control() && !c.is_whitespace() && !"<>\"".contains(c);
    (1..=LONGEST_ID).contains(&text.len()) && text.chars().all(is_allowed)
}

/// Scheme and host compare without case, and the user part with it (RFC 3261 19.1.4).
fn uri(text: &str) -> Option<String> {
    let (scheme, rest) = text.split_once(':').filter(|_| is_one_word(text))?;
    let scheme = scheme.to_ascii_lowercase();
    if rest.is_empty() || !matches!(scheme.as_str(), "sip" | "sips" | "tel" | "urn") {
        return None;
    }
    match rest.split_once('@') {
        Some((user, host)) if user.is_empty() || host.is_empty() || host.contains('@') => None,
        Some((user, host)) => Some(format!("{scheme}:{user}@{}", host.to_ascii_lowercase())),
        None => Some(format!("{scheme}:{rest}")),
    }
}

fn client_id(text: &str) -> Option<String> {
    let is_uuid = text.get(..9).is_some_and(|start| start.eq_ignore_ascii_case("urn:uuid:"));
    is_one_word(text).then(|| if is_uuid { text.to_ascii_lowercase() } else { text.to_owned() })
}

fn name(text: &str) -> Option<String> {
    let is_allowed = |c: char| !c.is_control() && !"/\\".contains(c);
    ((1..=64).contains(&text.chars().count()) && text.chars().all(is_allowed))
        .then(|| text.to_owned())
}

fn domain_of(uri: &str) -> Option<&str> {
    let (_, host) = uri.split_once('@')?;
    match host.find(']') {
        Some(end) => host.get(..=end),
        None => host.split([':', ';', '?']).next(),
    }
}

fn short_form(uri: &str) -> &str {
    let rest = uri.split_once(':').map_or(uri, |(_, rest)| rest);
    rest.split_once('@').map_or(rest, |(user, _)| user)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scheme_and_host_lose_their_case_and_the_user_keeps_it() {
        let user: UserId = " SIP:Bob@MC.Example.org:5060 ".parse().unwrap();
        assert_eq!(user.as_str(), "sip:Bob@mc.example.org:5060");
        assert_eq!((user.short(), user.domain()), ("Bob", Some("mc.example.org")));
    }

    #[test]
    fn text_that_could_add_a_header_is_no_id() {
        for text in ["sip:a@b\r\nX: y", "sip:a@b>;x", "bob@example.org", "sip:", "sip:a@b@c"] {
            assert!(text.parse::<UserId>().is_err(), "{text}");
        }
    }
}
