//! Hamming (15,11) and its shortened form (13,9). A word's low four bits are its parity.

/// x^4 + x + 1.
const GENERATOR: u16 = 0b1_0011;

const fn syndrome(mut word: u16) -> u16 {
    while word > 0xF {
        word ^= GENERATOR << (word.ilog2() - 4);
    }
    word
}

/// The wrong bit, by syndrome.
const ERRORS: [u16; 16] = {
    let (mut errors, mut position) = ([0; 16], 0);
    while position < 15 {
        errors[syndrome(1 << position) as usize] = 1 << position;
        position += 1;
    }
    errors
};

pub(super) fn encode(data: u16) -> u16 {
    data << 4 | syndrome(data << 4)
}

/// The one bit whose change makes a code word, or zero if `word` is one.
pub(super) fn error(word: u16) -> u16 {
    ERRORS[usize::from(syndrome(word))]
}
