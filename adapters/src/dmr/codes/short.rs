//! The codes of the slot type and EMB fields, which are small enough to search.

pub(crate) struct ShortCode<const WORDS: usize> {
    words: [u32; WORDS],
    corrects: u32,
}

/// Golay (20,8).
pub(crate) static SLOT_TYPE: ShortCode<256> =
    ShortCode::new(&[0x803DA, 0x40D99, 0x206CD, 0x10367, 0x08DC6, 0x04A97, 0x0293E, 0x018EB], 3);

/// Quadratic residue (16,7).
pub(crate) static EMB: ShortCode<128> =
    ShortCode::new(&[0x804F, 0x411E, 0x21B7, 0x11E2, 0x09C9, 0x04E5, 0x0273], 2);

impl<const WORDS: usize> ShortCode<WORDS> {
    /// `generator` has the code word of each data bit, most significant first.
    const fn new(generator: &[u32], corrects: u32) -> Self {
        let (mut words, mut data) = ([0; WORDS], 1_usize);
        while data < WORDS {
            let lowest = data.trailing_zeros() as usize;
            words[data] = words[data & (data - 1)] ^ generator[generator.len() - 1 - lowest];
            data += 1;
        }
        Self { words, corrects }
    }

    pub(crate) fn encode(&self, data: u8) -> u32 {
        self.words[usize::from(data) % WORDS]
    }

    /// The data, and how many bits were wrong.
    pub(crate) fn decode(&self, received: u32) -> Option<(u8, u32)> {
        let distances = self.words.iter().map(|word| (word ^ received).count_ones());
        (0..=u8::MAX).zip(distances).find(|(_, errors)| *errors <= self.corrects)
    }
}
