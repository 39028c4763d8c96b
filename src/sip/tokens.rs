//! Branches, tags and Call-IDs that cannot be guessed from earlier ones (RFC 3261 8.1.1.4, 19.3).

use sha2::{Digest, Sha256};

/// The first 128 bits of the SHA-256 of `fields`, each marked with its length.
pub fn digest<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> u128 {
    let mut hasher = Sha256::new();
    for field in fields {
        hasher.update((field.len() as u32).to_le_bytes());
        hasher.update(field);
    }
    let mut first = [0; 16];
    first.copy_from_slice(&hasher.finalize()[..16]);
    u128::from_le_bytes(first)
}

/// A stream of numbers that tell nothing about each other or the seed.
pub struct Tokens {
    seed: u64,
    drawn: u64,
    /// What is left of the last digest.
    spare: Option<u64>,
}

impl Tokens {
    pub fn new(seed: u64) -> Self {
        Self { seed, drawn: 0, spare: None }
    }

    pub fn wide(&mut self) -> u128 {
        self.drawn += 1;
        digest([&self.seed.to_le_bytes()[..], &self.drawn.to_le_bytes()])
    }

    pub fn narrow(&mut self) -> u64 {
        self.spare.take().unwrap_or_else(|| {
            let wide = self.wide();
            self.spare = Some((wide >> 64) as u64);
            wide as u64
        })
    }
}

/// The numbers in hexadecimal, sixteen digits each.
pub fn word(numbers: &[u64]) -> String {
    let mut word = String::with_capacity(16 * numbers.len());
    for &number in numbers {
        word.push_str(str::from_utf8(&hex(number)).unwrap_or_default());
    }
    word
}

/// Sixteen hexadecimal digits, without the cost of `format!`.
pub fn hex(number: u64) -> [u8; 16] {
    std::array::from_fn(|place| b"0123456789abcdef"[(number >> (60 - 4 * place)) as usize & 0xf])
}
