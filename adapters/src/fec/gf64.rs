//! Reed-Solomon decoding over GF(64) with x^6 + x + 1. A binary BCH code of length 63 is the part
//! of such a code whose symbols are all 0 or 1, so the same decoder serves it.

const ORDER: usize = 63;
const MOST_ROOTS: usize = 22;

/// The lowest term is first.
type Polynomial = [u8; MOST_ROOTS + 1];

/// The powers of 2, twice over so that two logarithms may be added.
const POWERS: [u8; 2 * ORDER] = {
    let (mut powers, mut exponent) = ([1; 2 * ORDER], 1);
    while exponent < 2 * ORDER {
        let last = powers[exponent - 1];
        powers[exponent] = (last << 1) ^ ((last >> 5) * 0b100_0011);
        exponent += 1;
    }
    powers
};

const LOGARITHMS: [usize; 64] = {
    let (mut logarithms, mut exponent) = ([0; 64], 0);
    while exponent < ORDER {
        logarithms[POWERS[exponent] as usize] = exponent;
        exponent += 1;
    }
    logarithms
};

/// `value` times 2 to the `exponent`, which is at most 63.
fn scale(value: u8, exponent: usize) -> u8 {
    if value == 0 { 0 } else { POWERS[LOGARITHMS[usize::from(value)] + exponent] }
}

fn multiply(left: u8, right: u8) -> u8 {
    if right == 0 { 0 } else { scale(left, LOGARITHMS[usize::from(right)]) }
}

fn divide(dividend: u8, divisor: u8) -> u8 {
    scale(dividend, ORDER - LOGARITHMS[usize::from(divisor)])
}

/// The value at 2 to the `exponent`.
fn evaluate(terms: &[u8], exponent: usize) -> u8 {
    terms.iter().rev().fold(0, |sum, term| scale(sum, exponent) ^ term)
}

/// One term of the product of two polynomials.
fn product_term(left: &Polynomial, right: &Polynomial, power: usize) -> u8 {
    (0..=power).fold(0, |sum, index| sum ^ multiply(left[index], right[power - index]))
}

/// Berlekamp-Massey: the polynomial whose roots mark the errors, and how many it claims.
fn error_locator(syndromes: &Polynomial, roots: usize) -> (Polynomial, usize) {
    let mut locator = Polynomial::default();
    locator[0] = 1;
    let (mut correction, mut errors) = (locator, 0);
    for step in 0..roots {
        correction.rotate_right(1);
        let (before, discrepancy) = (locator, product_term(&locator, syndromes, step));
        for (term, change) in locator.iter_mut().zip(correction) {
            *term ^= multiply(change, discrepancy);
        }
        if discrepancy != 0 && 2 * errors <= step {
            errors = step + 1 - errors;
            correction = before.map(|term| divide(term, discrepancy));
        }
    }
    (locator, errors)
}

/// Corrects up to `ROOTS / 2` symbols, and gives how many. `word` has up to 63 symbols of six bits,
/// the highest power first, and the code's roots are 2^1 to 2^ROOTS.
pub(crate) fn correct<const ROOTS: usize>(word: &mut [u8]) -> Option<u32> {
    const { assert!(ROOTS <= MOST_ROOTS) };
    let mut syndromes = Polynomial::default();
    for symbol in &*word {
        for (syndrome, root) in syndromes.iter_mut().zip(1..=ROOTS) {
            *syndrome = scale(*syndrome, root) ^ symbol;
        }
    }
    if syndromes == Polynomial::default() {
        return Some(0);
    }
    let (locator, errors) = error_locator(&syndromes, ROOTS);
    let is_wrong = |power: &usize| evaluate(&locator[..=errors], ORDER - power) == 0;
    let wrong: Vec<usize> = (0..word.len()).filter(is_wrong).collect();
    if 2 * errors > ROOTS || wrong.len() != errors {
        return None;
    }
    // Forney's formula.
    let evaluator: Vec<u8> = (0..errors).map(|n| product_term(&locator, &syndromes, n)).collect();
    let derivative: Vec<u8> = (1..=errors).map(|n| locator[n] * (n % 2) as u8).collect();
    for power in wrong {
        let at = ORDER - power;
        word[word.len() - 1 - power] ^= divide(evaluate(&evaluator, at), evaluate(&derivative, at));
    }
    Some(errors as u32)
}
