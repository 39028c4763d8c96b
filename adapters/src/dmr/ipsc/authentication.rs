//! The digest that ends each MOTOTRBO packet on a system with an authentication key.

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use crate::Settings;

const KEY_DIGITS: usize = 40;
const DIGEST_BYTES: usize = 10;

#[derive(Clone)]
pub(super) struct Key(Hmac<Sha1>);

impl Key {
    /// `password`, as the repeaters' programming software takes it. A fault never repeats it.
    pub(super) fn configure(settings: &mut dyn Settings) -> Option<Self> {
        let key = Self::parse(settings.secret("password")?.trim());
        if key.is_none() {
            let remedy = "give the system's authentication key: 1 to 40 hex digits";
            settings.fault("password", "`password` is not an authentication key", remedy);
        }
        key
    }

    /// A short key has zeros put before it.
    pub(super) fn parse(digits: &str) -> Option<Self> {
        if !(1..=KEY_DIGITS).contains(&digits.len()) {
            return None;
        }
        let bytes = hex::decode(format!("{digits:0>KEY_DIGITS$}")).ok()?;
        Hmac::new_from_slice(&bytes).ok().map(Self)
    }

    /// The packet without its digest, if that is right.
    pub(super) fn verify<'a>(&self, signed: &'a [u8]) -> Option<&'a [u8]> {
        let (packet, digest) = signed.split_last_chunk::<DIGEST_BYTES>()?;
        self.0.clone().chain_update(packet).verify_truncated_left(digest).ok().map(|()| packet)
    }
}

pub(super) fn signed(key: Option<&Key>, mut packet: Vec<u8>) -> Vec<u8> {
    if let Some(Key(hmac)) = key {
        let digest = hmac.clone().chain_update(&packet).finalize().into_bytes();
        packet.extend(&digest[..DIGEST_BYTES]);
    }
    packet
}
